; Visit rooms along a corridor. An automatic door is a short cut, but opens only for a well localised robot.
(define (domain corridor)
  (:requirements :typing :durative-actions :numeric-fluents :negative-preconditions :equality)
  (:types room door)
  (:predicates
    (robot_in ?r - room)
    (visited ?r - room)
    (hasdoor ?r - room ?d - door))
  (:functions
    (act-cost)
    (triggered ?from ?to - room)      ; raising it asks for a motion to a room
    (expanded ?r - room ?d - door)    ; raising it asks for a motion to a door, which then opens for one motion
    (external))                       ; the motion's cost

  (:durative-action goto_room
    :parameters (?from ?to - room)
    :duration (= ?duration 100)
    :condition (and (at start (robot_in ?from))
                    (at start (not (= ?from ?to))))
    :effect (and (at start (not (robot_in ?from)))
                 (at start (increase (triggered ?from ?to) 1))
                 (at end (robot_in ?to))
                 (at end (visited ?to))
                 (at end (assign (triggered ?from ?to) 0))
                 (at end (increase (act-cost) (external)))))

  (:durative-action goto_door
    :parameters (?r - room ?d - door)
    :duration (= ?duration 40)
    :condition (and (over all (robot_in ?r))
                    (at start (hasdoor ?r ?d)))
    :effect (and (at start (increase (expanded ?r ?d) 1))
                 (at end (assign (expanded ?r ?d) 0))
                 (at end (increase (act-cost) (external))))))
