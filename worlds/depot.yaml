# A small depot, drawn to show a site's rules. The laser sees only the racks' end frames, so the racks are keepouts.
format: 1
map:
  bounds: [0, 0, 16, 11]
  obstacles:
    - [[6, 2.2], [6.2, 2.2], [6.2, 3], [6, 3]]
    - [[12.8, 2.2], [13, 2.2], [13, 3], [12.8, 3]]
    - [[6, 5.1], [6.2, 5.1], [6.2, 5.9], [6, 5.9]]
    - [[12.8, 5.1], [13, 5.1], [13, 5.9], [12.8, 5.9]]
    - [[6, 8], [6.2, 8], [6.2, 8.8], [6, 8.8]]
    - [[12.8, 8], [13, 8], [13, 8.8], [12.8, 8.8]]
robot:
  start: [1.5, 1.5, 0]
  footprint: [[0.5, 0.25], [-0.4, 0.25], [-0.4, -0.25], [0.5, -0.25]]
  clearance: 0.1
  speed: 0.8
  turn_rate: 1.0
laser: {range: 12}
amcl: tuned
zones:
  rack_a: {polygon: [[6, 2.2], [13, 2.2], [13, 3], [6, 3]], keepout: true}
  rack_b: {polygon: [[6, 5.1], [13, 5.1], [13, 5.9], [6, 5.9]], keepout: true}
  rack_c: {polygon: [[6, 8], [13, 8], [13, 8.8], [6, 8.8]], keepout: true}
  aisle: {polygon: [[6, 3], [13, 3], [13, 5.1], [6, 5.1]], one_way: 0}    # eastwards only
  crossing: {polygon: [[0, 4.7], [6, 4.7], [6, 6.3], [0, 6.3]], speed: 0.2}    # people cross here
regions:
  dock: {point: [1.5, 1.5]}
  bolts: {point: [8.5, 4.05]}
  paint: {point: [10, 6.95]}
  packing: {point: [2, 9.3]}
attachments: {position: robot_at, length: distance}
