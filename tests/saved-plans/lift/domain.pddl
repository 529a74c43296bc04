(define (domain floors) (:types place) (:predicates (at ?p - place) (linked ?a ?b - place))
  (:durative-action move :parameters (?a ?b - place) :duration (= ?duration 45)
    :condition (and (at start (at ?a)) (at start (linked ?a ?b))) :effect (and (at start (not (at ?a))) (at end (at ?b)))))
