# Drawn to show an effect. Obstacles that the planner does not know of stand in a hallway, and the last closes it.
# The longer way leads through a door, so taking it needs a new plan.
format: 1
map:
  bounds: [0, 0, 24, 10]
  walls:
    - [[0, 5], [1.5, 5]]
    - [[3, 5], [5, 5]]
  obstacles:
    - [[5, 4], [19, 4], [19, 7], [5, 7]]
robot: {start: [1.5, 2, 0], clearance: 0.1}
sensor: {range: 6}
landmarks:
  {a: [0, 3], b: [4, 0], c: [7, 4], d: [11, 0], e: [14, 4], f: [18, 0], g: [24, 4], h: [20, 10], i: [16, 7],
   j: [12, 10], k: [8, 7], l: [3, 10], m: [0, 7]}
regions:
  lobby: {point: [1.5, 2]}
  lab: {point: [22, 2]}
  annex: {point: [2, 8]}
doors:
  side_door: {between: [lobby, annex], segment: [[1.5, 5], [3, 5]], max_trace: 0.75}
unknown_obstacles:
  - [[7, 1], [8.5, 1], [8.5, 2.6], [7, 2.6], [7, 2.3], [8.2, 2.3], [8.2, 1.3], [7, 1.3]]   # a cup facing the robot
  - [[11, 2.4], [12, 2.4], [12, 3.4], [11, 3.4]]
  - [[16.5, 0], [17, 0], [17, 4], [16.5, 4]]
moving_obstacles:
  - {route: [[21, 9], [21, 4.5]], radius: 0.25, speed: 0.3}
