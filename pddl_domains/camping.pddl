; Bring supplies to the store room. What spoils can be taken only with a cooler in hand.
(define (domain camping)
  (:requirements :typing :adl :numeric-fluents)
  (:types place item)
  (:constants cooler - item)
  (:predicates
    (beside ?p - place)
    (stocks ?p - place ?i - item)
    (spoils ?i - item)
    (is_store ?p - place)
    (holding ?i - item)
    (stored ?i - item))
  (:functions (act-cost) (triggered ?from ?to - place) (external))

  (:action move
    :parameters (?from ?to - place)
    :precondition (and (beside ?from) (not (= ?from ?to)))
    :effect (and (not (beside ?from)) (beside ?to)
                 (assign (triggered ?from ?to) 1) (increase (act-cost) (external))))

  (:action fetch
    :parameters (?i - item ?p - place)
    :precondition (and (beside ?p) (stocks ?p ?i) (imply (spoils ?i) (holding cooler)))
    :effect (and (holding ?i) (increase (act-cost) 1)))

  (:action store
    :parameters (?i - item ?p - place)
    :precondition (and (beside ?p) (is_store ?p) (holding ?i))
    :effect (and (not (holding ?i)) (stored ?i) (increase (act-cost) 1))))
