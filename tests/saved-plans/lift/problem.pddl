(define (problem up) (:domain floors) (:objects desk low high - place)
  (:init (at desk) (linked desk low) (linked low high)) (:goal (at high)) (:metric minimize (total-time)))
