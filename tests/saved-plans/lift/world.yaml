attachments:
  position: at
laser:
  range: 6
map:
  bounds:
  - 0
  - 0
  - 4
  - 3
regions:
  desk:
    point:
    - 1
    - 1
  high:
    point:
    - 3
    - 1
  low:
    point:
    - 3
    - 1
robot:
  start:
  - 1
  - 1
  - 0
