# Drawn to show an effect: a short, dark, narrow passage, and a longer way past landmarks.
format: 1
map:
  bounds: [0, 0, 22, 12]
  obstacles:
    - [[6, 0], [16, 0], [16, 2.1], [6, 2.1]]
    - [[6, 3.9], [16, 3.9], [16, 8.5], [6, 8.5]]
robot:
  start: [2, 3, 0]
  radius: 0.2
  clearance: 0.1
sensor: {range: 4}
landmarks:
  dock: [0, 3]
  west: [6, 7]
  north1: [6, 12]
  north2: [9, 8.5]
  north3: [12.5, 12]
  north4: [15, 8.5]
  east: [16, 6.5]
  bench: [22, 3]
regions:
  home: {point: [2, 3]}
  lab: {point: [20, 3]}
planner:
  max_trace: 3
  weights: {control: 1, goal: 1, uncertainty: 1}
