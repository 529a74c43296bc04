# A table with ten cubes and two blocks, and a basket for each colour. The arm reaches over the table, not the blocks.
format: 1
map:
  bounds: [0, 0, 8, 6]
  obstacles:
    - [[2, 2.5], [6, 2.5], [6, 3.5], [2, 3.5]]                # the table
    - [[0.8, 0.6], [1.2, 0.6], [1.2, 1], [0.8, 1]]            # the baskets' stands
    - [[6.8, 5], [7.2, 5], [7.2, 5.4], [6.8, 5.4]]
robot:
  start: [0.7, 5, 0]
  radius: 0.25
  clearance: 0.1
  start_std: [0.01, 0.01, 0.01]
  alphas: [0.0001, 0.0001, 0.0001, 0.0001]
sensor: {range: 8, range_std: 0.02, bearing_std: 0.01}
landmarks: {west: [0, 3], east: [8, 3], south: [4, 0], north: [4, 6]}
regions: {}
manipulation:
  reach: 1.2
  blocks:
    - [[2.6, 2.55], [3.8, 2.55], [3.8, 2.7], [2.6, 2.7]]
    - [[4.2, 3.3], [5.4, 3.3], [5.4, 3.45], [4.2, 3.45]]
  baskets: {red_basket: [1, 0.8], blue_basket: [7, 5.2]}
  cubes:
    blue1: [2.22, 2.58]
    blue2: [5.39, 2.59]
    blue3: [5.41, 3.04]
    blue4: [5.93, 3.42]
    blue5: [2.58, 3.19]
    red1: [4.53, 2.80]
    red2: [5.23, 2.56]
    red3: [4.89, 2.71]
    red4: [3.22, 2.93]
    red5: [4.73, 2.90]
planner: {strategy: tour}
