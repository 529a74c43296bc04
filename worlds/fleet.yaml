# Two halls and a lane between them, drawn so that robots have to take turns in it.
format: 1
map:
  bounds: [0, 0, 22, 10]
  obstacles:
    - [[9, 0], [13, 0], [13, 4.3], [9, 4.3]]
    - [[9, 5.7], [13, 5.7], [13, 10], [9, 10]]
    - [[3.5, 6.5], [6, 6.5], [6, 7.5], [3.5, 7.5]]
    - [[16, 2.5], [19, 2.5], [19, 3.5], [16, 3.5]]
robot: {radius: 0.2, clearance: 0.1, speed: 0.5}
robots:
  ada: {start: [1.2, 2, 0]}
  bob: {start: [1.2, 3, 0], speed: 0.8}
  cy: {start: [20.5, 5, 3.14], radius: 0.3}
laser: {range: 8}
regions:
  west: {polygon: [[0.6, 1], [2.6, 1], [2.6, 4], [0.6, 4]]}
  east: {point: [20.5, 5]}
  store: {point: [2, 8.8]}
  lab: {point: [7.5, 1.2]}
  bench: {point: [7.5, 8.8]}
  desk: {point: [15, 8.8]}
  shelf: {point: [20.5, 8.8]}
  printer: {point: [17.5, 1.2]}
attachments: {position: robot_at}
