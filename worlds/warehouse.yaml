# Racks with one-lane aisles, between the robots' bays and the packing benches. It is drawn small, to plan quickly.
format: 1
map:
  bounds: [0, 0, 12, 11.8]
  obstacles:
    - [[4, 0], [8, 0], [8, 1.1], [4, 1.1]]
    - [[4, 2.3], [8, 2.3], [8, 3.9], [4, 3.9]]
    - [[4, 5.1], [8, 5.1], [8, 6.7], [4, 6.7]]
    - [[4, 7.9], [8, 7.9], [8, 9.5], [4, 9.5]]
    - [[4, 10.7], [8, 10.7], [8, 11.8], [4, 11.8]]
robot: {radius: 0.25, clearance: 0.1, speed: 0.5}
robots:
  ada: {start: [1, 1, 0]}
  bob: {start: [1, 2.4, 0]}
  cy: {start: [1, 3.8, 0]}
  dot: {start: [1, 5.2, 0]}
  eve: {start: [1, 6.6, 0]}
  fay: {start: [1, 8, 0]}
  gus: {start: [1, 9.4, 0]}
  hal: {start: [1, 10.8, 0]}
landmarks:
  tag1: [0, 3.1]
  tag2: [0, 8.7]
  tag3: [4, 1.1]
  tag4: [4, 3.9]
  tag5: [4, 6.7]
  tag6: [4, 9.5]
  tag7: [8, 2.3]
  tag8: [8, 5.1]
  tag9: [8, 7.9]
  tag10: [8, 10.7]
  tag11: [12, 3.1]
  tag12: [12, 8.7]
regions:
  bay1: {point: [1, 1]}
  bay2: {point: [1, 2.4]}
  bay3: {point: [1, 3.8]}
  bay4: {point: [1, 5.2]}
  bay5: {point: [1, 6.6]}
  bay6: {point: [1, 8]}
  bay7: {point: [1, 9.4]}
  bay8: {point: [1, 10.8]}
  a1: {point: [5, 1.7]}
  a2: {point: [7, 1.7]}
  b1: {point: [5, 4.5]}
  b2: {point: [7, 4.5]}
  c1: {point: [5, 7.3]}
  c2: {point: [7, 7.3]}
  d1: {point: [5, 10.1]}
  d2: {point: [7, 10.1]}
  pack1: {point: [11, 1]}
  pack2: {point: [11, 2.4]}
  pack3: {point: [11, 3.8]}
  pack4: {point: [11, 5.2]}
  pack5: {point: [11, 6.6]}
  pack6: {point: [11, 8]}
  pack7: {point: [11, 9.4]}
  pack8: {point: [11, 10.8]}
  charger: {point: [2.6, 11.1]}
attachments: {position: robot_at, length: distance}
