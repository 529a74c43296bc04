# Five rooms along a corridor, and two robots that start in it.
format: 1
map:
  bounds: [0, 0, 21, 11]
  walls:
    - [[0, 4], [2.7, 4]]
    - [[4.3, 4], [9.7, 4]]
    - [[11.3, 4], [16.7, 4]]
    - [[18.3, 4], [21, 4]]
    - [[7, 0], [7, 4]]
    - [[14, 0], [14, 4]]
    - [[0, 7], [5.2, 7]]
    - [[6.8, 7], [14.2, 7]]
    - [[15.8, 7], [21, 7]]
    - [[10.5, 7], [10.5, 11]]
robot: {radius: 0.2, clearance: 0.1, speed: 0.6}
robots:
  Ada: {start: [1, 5.5, 0]}
  Bob: {start: [20, 5.5, 3.14]}
laser: {range: 10}
regions:
  Pharmacy: {point: [3.5, 1.5]}
  Kitchen: {point: [10.5, 1.5]}
  Lab: {point: [17.5, 1.5]}
  Ward 1: {point: [6, 9.5]}
  Ward 2: {point: [15, 9.5]}
