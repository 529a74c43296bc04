; Deliveries with a load limit, time windows and a battery. Nothing in it is special to mptp.
(define (domain warehouse)
  (:requirements :typing :durative-actions :numeric-fluents :timed-initial-literals)
  (:types robot place order)
  (:predicates
    (robot_at ?r - robot ?p - place)
    (order_at ?o - order ?p - place)
    (bound_for ?o - order ?p - place)
    (carries ?r - robot ?o - order)
    (idle ?r - robot)             ; it handles one order at a time
    (in_time ?o - order)
    (delivered ?o - order)
    (plug_free ?p - place))
  (:functions
    (load ?r - robot)
    (capacity)
    (battery ?r - robot)          ; the metres that it can still drive
    (distance ?from ?to - place)) ; comes from the map

  (:durative-action drive
    :parameters (?r - robot ?from ?to - place)
    :duration (= ?duration 1)
    :condition (and (at start (robot_at ?r ?from)) (at start (>= (battery ?r) (distance ?from ?to))))
    :effect (and (at start (not (robot_at ?r ?from))) (at end (robot_at ?r ?to))
                 (at start (decrease (battery ?r) (distance ?from ?to)))))

  (:durative-action pick
    :parameters (?r - robot ?o - order ?p - place)
    :duration (= ?duration 5)
    :condition (and (over all (robot_at ?r ?p)) (at start (order_at ?o ?p)) (at start (< (load ?r) (capacity)))
                    (at start (idle ?r)))
    :effect (and (at start (not (order_at ?o ?p))) (at start (increase (load ?r) 1)) (at end (carries ?r ?o))
                 (at start (not (idle ?r))) (at end (idle ?r))))

  (:durative-action drop
    :parameters (?r - robot ?o - order ?p - place)
    :duration (= ?duration 5)
    :condition (and (over all (robot_at ?r ?p)) (at start (carries ?r ?o)) (at start (bound_for ?o ?p))
                    (at start (idle ?r)) (at end (in_time ?o)))
    :effect (and (at start (not (carries ?r ?o))) (at end (decrease (load ?r) 1)) (at end (delivered ?o))
                 (at start (not (idle ?r))) (at end (idle ?r))))

  (:durative-action charge
    :parameters (?r - robot ?p - place)
    :duration (= ?duration 10)
    :condition (and (over all (robot_at ?r ?p)) (at start (plug_free ?p)))
    :effect (and (at start (not (plug_free ?p))) (at end (plug_free ?p)) (at end (assign (battery ?r) 100)))))
