; Nothing here or in the domain knows of floors. The world says where each place is.
(define (problem hotel)
  (:domain delivery)
  (:objects dock - place  desk kitchen linen - source  room_103 room_201 - person  breakfast towels letter - item)
  (:init (beside dock) (= (act-cost) 0)
         (stocks kitchen breakfast) (stocks linen towels) (stocks desk letter)
         (wants room_103 breakfast) (wants room_201 towels) (wants room_201 letter))
  (:goal (and (has room_103 breakfast) (has room_201 towels) (has room_201 letter) (beside dock)))
  (:metric minimize (act-cost)))
