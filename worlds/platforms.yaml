# The goal is on a stage too high to jump onto. A box half as high can be pushed next to it.
format: 1
map:
  bounds: [0, 0, 12, 8]
  walls: [[[5, 0], [5, 3.5]]]
robot:
  start: [1, 6.5, 0]
  radius: 0.2
  jump_height: 0.3
  jump_gap: 0.5
  start_std: [0.02, 0.02, 0.01]
  alphas: [0.0005, 0.0002, 0.001, 0.0001]
sensor: {range: 8, range_std: 0.05, bearing_std: 0.02}
landmarks: {a: [0, 4], b: [3, 8], c: [7, 8], d: [7, 0], e: [2, 0]}
regions:
  goal: {point: [10.5, 2]}
bodies:
  stage: {polygon: [[9, 0.2], [11.8, 0.2], [11.8, 5], [9, 5]], height: 0.5}
  box: {polygon: [[2, 2], [3, 2], [3, 3], [2, 3]], height: 0.25, movable: true}
