attachments:
  position: robot_at
laser:
  range: 8
map:
  bounds:
  - 0
  - 0
  - 7
  - 5
regions:
  east:
    point:
    - 6
    - 2
  north:
    point:
    - 5
    - 4
  west:
    point:
    - 1
    - 2
robot:
  clearance: 0.05
robots:
  a:
    start:
    - 1
    - 2
    - 0
  b:
    speed: 0.8
    start:
    - 6
    - 2
    - 3.14
