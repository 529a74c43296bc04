; A domain as people write them for PlanSys2 or ROSPlan. Nothing in it is special to mptp.
(define (domain patrol)
  (:requirements :typing :durative-actions :numeric-fluents)
  (:types robot place)
  (:predicates (robot_at ?r - robot ?p - place) (inspected ?p - place) (has_charger ?p - place))
  (:functions (battery ?r - robot)            ; in metres
              (distance ?from ?to - place))

  (:durative-action drive
    :parameters (?r - robot ?from ?to - place)
    :duration (= ?duration 30)
    :condition (and (at start (robot_at ?r ?from))
                    (at start (>= (battery ?r) (distance ?from ?to))))
    :effect (and (at start (not (robot_at ?r ?from)))
                 (at end (robot_at ?r ?to))
                 (at end (decrease (battery ?r) (distance ?from ?to)))))

  (:durative-action inspect
    :parameters (?r - robot ?p - place)
    :duration (= ?duration 10)
    :condition (over all (robot_at ?r ?p))
    :effect (at end (inspected ?p)))

  (:durative-action charge
    :parameters (?r - robot ?p - place)
    :duration (= ?duration 120)
    :condition (and (at start (has_charger ?p)) (over all (robot_at ?r ?p)))
    :effect (at end (assign (battery ?r) 60))))
