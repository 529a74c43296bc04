# Drawn to show an effect: the nearest fridge comes before any cooler, and the nearest cooler is behind a wall.
format: 1
map:
  bounds: [0, 0, 18, 12]
  walls:
    - [[0, 7], [7, 7], [7, 10.2]]
    - [[12, 12], [12, 7], [15, 7]]
    - [[16.5, 7], [18, 7]]
    - [[6, 0], [6, 3.5]]
    - [[12, 0], [12, 3.5]]
robot: {start: [2, 5.5, 0], clearance: 0.25}
sensor: {range: 6}
landmarks: {door: [0, 4], clock: [6, 6.9], poster: [9, 0], window: [9, 12], sign: [14, 6.9], lamp: [18, 9]}
regions:
  hall: {point: [2, 5.5]}
  store_room: {point: [15, 10]}
  fridge1: {point: [3.5, 1.5]}
  fridge2: {point: [15, 1.5]}
  cupboard1: {point: [2, 8.5]}
  cupboard2: {point: [9, 1.5]}
  newsstand1: {point: [10.5, 10.5]}
  newsstand2: {point: [17, 5]}
planner: {cost: petlon}
