# Four rooms in a row. A crate stands in each doorway and must be pushed aside.
format: 1
map:
  bounds: [0, 0, 20, 7]
  walls:
    - [[5, 0], [5, 1.55]]
    - [[5, 3.45], [5, 7]]
    - [[10, 0], [10, 3.55]]
    - [[10, 5.45], [10, 7]]
    - [[15, 0], [15, 2.05]]
    - [[15, 3.95], [15, 7]]
robot: {start: [1.5, 5, 0], radius: 0.25, start_std: [0.02, 0.02, 0.01], alphas: [0.0005, 0.0002, 0.001, 0.0001]}
sensor: {range: 7, range_std: 0.05, bearing_std: 0.02}
landmarks:
  {a: [2.5, 0], b: [2.5, 7], c: [7.5, 0], d: [7.5, 7], e: [12.5, 0], f: [12.5, 7], g: [17.5, 0], h: [17.5, 7]}
regions:
  goal: {point: [18.5, 5]}
bodies:
  crate1: {polygon: [[4.85, 2.1], [5.15, 2.1], [5.15, 2.9], [4.85, 2.9]], height: 0.6, movable: true}
  crate2: {polygon: [[9.85, 4.1], [10.15, 4.1], [10.15, 4.9], [9.85, 4.9]], height: 0.6, movable: true}
  crate3: {polygon: [[14.85, 2.6], [15.15, 2.6], [15.15, 3.4], [14.85, 3.4]], height: 0.6, movable: true}
  spare: {polygon: [[7.2, 5.4], [7.8, 5.4], [7.8, 6], [7.2, 6]], height: 0.6, movable: true}
