(define (problem camping)
  (:domain camping)
  (:objects hall store_room fridge1 fridge2 cupboard1 cupboard2 newsstand1 newsstand2 - place
            hot_dog newspaper - item)
  (:init
    (beside hall) (is_store store_room) (spoils hot_dog) (= (act-cost) 0)
    (stocks fridge1 hot_dog) (stocks fridge2 hot_dog)
    (stocks cupboard1 cooler) (stocks cupboard2 cooler)
    (stocks newsstand1 newspaper) (stocks newsstand2 newspaper))
  (:goal (and (stored hot_dog) (stored newspaper)))
  (:metric minimize (act-cost)))
