laser:
  range: 6
map:
  bounds:
  - 0
  - 0
  - 7
  - 5
  walls:
  - - - 3.5
      - 0
    - - 3.5
      - 3
regions:
  r0:
    point:
    - 1
    - 1
  r1:
    heading: 1.5
    point:
    - 6
    - 1
  r2:
    polygon:
    - - 5
      - 3.5
    - - 6.5
      - 3.5
    - - 6.5
      - 4.5
    - - 5
      - 4.5
robot:
  clearance: 0.1
  start:
  - 1
  - 1
  - 0
