(define (problem p) (:domain visits) (:objects r0 r1 r2 - region)
(:init (robot_in r0)
(= (act-cost) 0))
(:goal (and (visited r1) (visited r2))) (:metric minimize (act-cost)))
