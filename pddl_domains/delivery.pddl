; Fetch items from any of their sources and deliver them to people.
(define (domain delivery)
  (:requirements :typing :numeric-fluents :negative-preconditions :equality)
  (:types source person - place  item)
  (:predicates
    (beside ?p - place)
    (stocks ?s - source ?i - item)
    (holding ?i - item)
    (wants ?p - person ?i - item)
    (has ?p - person ?i - item))
  (:functions (act-cost) (triggered ?from ?to - place) (external))

  (:action move
    :parameters (?from ?to - place)
    :precondition (and (beside ?from) (not (= ?from ?to)))
    :effect (and (not (beside ?from)) (beside ?to)
                 (assign (triggered ?from ?to) 1) (increase (act-cost) (external))))

  (:action fetch
    :parameters (?i - item ?s - source)
    :precondition (and (beside ?s) (stocks ?s ?i) (not (holding ?i)))
    :effect (and (holding ?i) (increase (act-cost) 1)))

  (:action deliver
    :parameters (?i - item ?p - person)
    :precondition (and (beside ?p) (holding ?i) (wants ?p ?i))
    :effect (and (not (holding ?i)) (has ?p ?i) (increase (act-cost) 1))))
