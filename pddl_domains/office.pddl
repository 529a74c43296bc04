; Collect documents from cubicles, then take them to the lift.
(define (domain office)
  (:requirements :typing :durative-actions :numeric-fluents :adl)
  (:types robot region)
  (:predicates
    (robot_in ?v - robot ?r - region)
    (collected ?r - region)
    (is_lift ?r - region)
    (reached ?r - region))
  (:functions
    (act-cost) (goal-trace)
    (get ?r - region)                 ; documents waiting in a region
    (triggered ?from ?to - region)    ; raising it asks for a motion
    (external) (bound))               ; the motion's cost, and the covariance trace at its end

  (:durative-action goto_region
    :parameters (?v - robot ?from ?to - region)
    :duration (= ?duration 100)
    :condition (and (at start (robot_in ?v ?from))
                    (at start (not (= ?from ?to)))
                    (at start (not (is_lift ?to))))
    :effect (and (at start (not (robot_in ?v ?from)))
                 (at start (increase (triggered ?from ?to) 1))
                 (at end (robot_in ?v ?to))
                 (at end (assign (triggered ?from ?to) 0))
                 (at end (increase (act-cost) (external)))
                 (at end (increase (goal-trace) (bound)))))

  (:durative-action collect_document
    :parameters (?v - robot ?r - region)
    :duration (= ?duration 20)
    :condition (and (at start (> (get ?r) 0))
                    (at start (not (collected ?r)))
                    (over all (robot_in ?v ?r)))
    :effect (and (at end (collected ?r))
                 (at end (increase (act-cost) 4))))

  (:durative-action goto_lift
    :parameters (?v - robot ?from ?to - region)
    :duration (= ?duration 100)
    :condition (and (at start (robot_in ?v ?from))
                    (at start (not (= ?from ?to)))
                    (at start (is_lift ?to))
                    (at start (forall (?r - region) (or (<= (get ?r) 0) (collected ?r)))))
    :effect (and (at start (not (robot_in ?v ?from)))
                 (at start (increase (triggered ?from ?to) 1))
                 (at end (robot_in ?v ?to))
                 (at end (reached ?to))
                 (at end (assign (triggered ?from ?to) 0))
                 (at end (increase (act-cost) (external)))
                 (at end (increase (goal-trace) (bound))))))
