(define (problem delivery)
  (:domain delivery)
  (:objects
    dock - place
    alice bob carol dan - person
    fridge1 fridge2 fridge3 newsstand1 newsstand2 newsstand3 urn1 urn2 urn3 shelf1 shelf2 - source
    juice newspaper coffee book - item)
  (:init
    (beside dock) (= (act-cost) 0)
    (stocks fridge1 juice) (stocks fridge2 juice) (stocks fridge3 juice)
    (stocks newsstand1 newspaper) (stocks newsstand2 newspaper) (stocks newsstand3 newspaper)
    (stocks urn1 coffee) (stocks urn2 coffee) (stocks urn3 coffee)
    (stocks shelf1 book) (stocks shelf2 book)
    (wants alice juice) (wants bob newspaper) (wants carol coffee) (wants dan book))
  (:goal (and (has alice juice) (has bob newspaper)))
  (:metric minimize (act-cost)))
