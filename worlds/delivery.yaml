# Seven rooms on both sides of a hall, with four people and several sources of each item.
format: 1
map:
  bounds: [0, 0, 28, 15]
  walls:
    - [[0, 9], [4.5, 9]]
    - [[6, 9], [8, 9]]
    - [[9.5, 9], [18.5, 9]]
    - [[20, 9], [22, 9]]
    - [[23.5, 9], [28, 9]]
    - [[7, 9], [7, 15]]
    - [[14, 9], [14, 15]]
    - [[21, 9], [21, 15]]
    - [[0, 6], [1, 6]]
    - [[2.5, 6], [13, 6]]
    - [[14.5, 6], [25.5, 6]]
    - [[27, 6], [28, 6]]
    - [[9, 0], [9, 6]]
    - [[19, 0], [19, 6]]
robot: {start: [11, 7.5, 0], clearance: 0.25}
sensor: {range: 6}
landmarks:
  hall1: [1.8, 8.9]
  hall2: [5.2, 6.1]
  hall3: [8.8, 6.1]
  hall4: [13.8, 8.9]
  hall5: [19.2, 6.1]
  hall6: [22.8, 6.1]
  hall7: [26.2, 8.9]
  room1: [4, 15]
  room2: [10, 15]
  room3: [18, 15]
  room4: [24, 15]
  room5: [4, 0]
  room6: [14, 0]
  room7: [24, 0]
regions:
  dock: {point: [11, 7.5]}
  alice: {point: [12.5, 13]}
  bob: {point: [21, 2]}
  carol: {point: [2, 13]}
  dan: {point: [26, 13]}
  fridge1: {point: [8, 4.5]}
  fridge2: {point: [15, 13.5]}
  fridge3: {point: [17.5, 1.5]}
  newsstand1: {point: [1, 7.5]}
  newsstand2: {point: [15.5, 10.2]}
  newsstand3: {point: [27, 7.5]}
  urn1: {point: [2, 1.5]}
  urn2: {point: [10.5, 2]}
  urn3: {point: [22.5, 13.5]}
  shelf1: {point: [5.5, 13.5]}
  shelf2: {point: [26.5, 1.5]}
planner: {cost: petlon}
