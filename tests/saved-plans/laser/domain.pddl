; The smallest domain that moves a robot: visit some regions, in any order.
(define (domain visits)
  (:requirements :typing :numeric-fluents)
  (:types region)
  (:predicates (robot_in ?r - region) (visited ?r - region))
  (:functions (act-cost) (triggered ?from ?to - region) (external))

  (:action goto
    :parameters (?from ?to - region)
    :precondition (robot_in ?from)
    :effect (and (not (robot_in ?from)) (robot_in ?to) (visited ?to)
                 (assign (triggered ?from ?to) 1)       ; ask for the motion
                 (increase (act-cost) (external)))))    ; and pay for it
