# A hall of 40 x 24 m for a robot with a short laser and no landmarks. It is drawn to show the effect: the middle is
# blind, and buttresses along two walls tell how far along them the robot is.
format: 1
map:
  bounds: [0, 0, 40, 24]
  obstacles:
    - [[6, 0], [6.6, 0], [6.6, 0.6], [6, 0.6]]
    - [[13, 0], [13.6, 0], [13.6, 0.6], [13, 0.6]]
    - [[20, 0], [20.6, 0], [20.6, 0.6], [20, 0.6]]
    - [[27, 0], [27.6, 0], [27.6, 0.6], [27, 0.6]]
    - [[34, 0], [34.6, 0], [34.6, 0.6], [34, 0.6]]
    - [[0, 6], [0.6, 6], [0.6, 6.6], [0, 6.6]]
    - [[0, 12], [0.6, 12], [0.6, 12.6], [0, 12.6]]
    - [[0, 18], [0.6, 18], [0.6, 18.6], [0, 18.6]]
robot: {start: [2, 20, 0], clearance: 0.1}
laser: {range: 3.5}
regions:
  entrance: {point: [2, 20]}
  stage: {point: [36, 3], heading: 1.57}
