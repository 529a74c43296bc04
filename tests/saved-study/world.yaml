format: 1
map: {bounds: [0, 0, 6, 3], walls: [[[3, 0], [3, 1]], [[3, 2], [3, 2.2]]]}
robot: {start: [1, 1, 0], clearance: 0.05}
sensor: {range: 5}
landmarks: {mark: [2, 0]}
regions: {a: {point: [1, 1]}, b: {polygon: [[4, 1], [5, 1], [5, 2]], max_trace: 2}}
doors: {d: {between: [a, b], segment: [[3, 1], [3, 2]]}}
planner: {max_trace: 1}
