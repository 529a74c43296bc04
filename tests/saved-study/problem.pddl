(define (problem hop) (:domain visits) (:objects a b - region)
  (:init (robot_in a)) (:goal (visited b)) (:metric minimize (act-cost)))
