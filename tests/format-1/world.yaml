format: 1
map: {bounds: [0, 0, 4, 3], wall_thickness: 0.1, walls: [[[2, 2.5], [2, 3]]]}
robot: {start: [1, 1, 0], radius: 0.2}
landmarks: {mark: [2, 0]}
regions: {a: {point: [1, 1]}, b: {point: [3, 1]}}
planner: {cost: mptp, max_trace: 1}
