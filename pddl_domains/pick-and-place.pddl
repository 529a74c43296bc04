; Put every cube in the basket of its colour. The attachment works out the base, arm and gripper motions.
(define (domain pick-and-place)
  (:requirements :typing :numeric-fluents :negative-preconditions)
  (:types cube basket)
  (:predicates (belongs ?c - cube ?b - basket) (sorted ?c - cube))
  (:functions (act-cost) (triggered ?c - cube ?b - basket) (external))

  (:action pick_and_place
    :parameters (?c - cube ?b - basket)
    :precondition (and (belongs ?c ?b) (not (sorted ?c)))
    :effect (and (sorted ?c) (assign (triggered ?c ?b) 1) (increase (act-cost) (external)))))
