; Jobs at places, for any robot. Nothing in it is special to mptp.
(define (domain fleet)
  (:requirements :typing :durative-actions)
  (:types robot place)
  (:predicates (robot_at ?r - robot ?p - place) (done ?p - place))

  (:durative-action drive
    :parameters (?r - robot ?from ?to - place)
    :duration (= ?duration 1)
    :condition (at start (robot_at ?r ?from))
    :effect (and (at start (not (robot_at ?r ?from))) (at end (robot_at ?r ?to))))

  (:durative-action work
    :parameters (?r - robot ?p - place)
    :duration (= ?duration 10)
    :condition (over all (robot_at ?r ?p))
    :effect (at end (done ?p))))
