; Walk, jump and push among bodies with heights. Where things stand is the attachment's business.
(define (domain bodies)
  (:requirements :typing :numeric-fluents :negative-preconditions :conditional-effects :equality)
  (:types region surface - object  movable - surface)
  (:constants ground - surface)
  (:predicates (robot_in ?r - region) (on ?s - surface) (hands_free) (holding ?m - movable))
  (:functions
    (act-cost) (external)
    (walking ?r - region) (jumping ?s - surface)
    (grasping ?m - movable) (pushing ?m - movable) (releasing ?m - movable))

  (:action move
    :parameters (?to - region)
    :precondition (hands_free)
    :effect (and (forall (?r - region) (not (robot_in ?r))) (robot_in ?to)
                 (assign (walking ?to) 1) (increase (act-cost) (external))))

  (:action jump
    :parameters (?from ?to - surface)
    :precondition (and (hands_free) (on ?from) (not (= ?from ?to)))
    :effect (and (forall (?r - region) (not (robot_in ?r))) (not (on ?from)) (on ?to)
                 (assign (jumping ?to) 1) (increase (act-cost) (external))))

  (:action grasp
    :parameters (?m - movable)
    :precondition (and (hands_free) (not (on ?m)))
    :effect (and (forall (?r - region) (not (robot_in ?r))) (not (hands_free)) (holding ?m)
                 (assign (grasping ?m) 1) (increase (act-cost) (external))))

  (:action push
    :parameters (?m - movable)
    :precondition (holding ?m)
    :effect (and (assign (pushing ?m) 1) (increase (act-cost) (external))))

  (:action release
    :parameters (?m - movable)
    :precondition (holding ?m)
    :effect (and (not (holding ?m)) (hands_free)
                 (assign (releasing ?m) 1) (increase (act-cost) (external)))))
