# A small hotel, drawn to show floors and lifts. The guests' lift is near and slow; the service lift is far and quick.
format: 1
floors:
  lobby:
    map:
      bounds: [0, 0, 18, 10]
      walls:
        - [[3.4, 7.6], [3, 7.6], [3, 10]]             # the guests' lift
        - [[5, 7.6], [5.4, 7.6], [5.4, 10]]
        - [[15.6, 10], [15.6, 7.6], [16, 7.6]]        # the service lift
        - [[17.6, 7.6], [18, 7.6]]
        - [[12, 0], [12, 4.2]]                        # the kitchen
        - [[12, 6], [12, 10]]
      obstacles:
        - [[6.5, 7], [10, 7], [10, 7.8], [6.5, 7.8]]  # the desk
        - [[5, 2], [8, 2], [8, 3], [5, 3]]            # a sofa
        - [[14, 0], [18, 0], [18, 1], [14, 1]]        # the stove
  first:
    map: &rooms
      bounds: [0, 0, 18, 10]
      walls:
        - [[3.4, 7.6], [3, 7.6], [3, 10]]
        - [[5, 7.6], [5.4, 7.6], [5.4, 10]]
        - [[15.6, 10], [15.6, 7.6], [16, 7.6]]
        - [[17.6, 7.6], [18, 7.6]]
        - [[5.4, 7.6], [9.6, 7.6]]                    # the linen store
        - [[11.2, 7.6], [15.6, 7.6]]
        - [[0, 4.6], [2.2, 4.6]]                      # three rooms
        - [[3.8, 4.6], [8.2, 4.6]]
        - [[9.8, 4.6], [14.2, 4.6]]
        - [[15.8, 4.6], [18, 4.6]]
        - [[6, 0], [6, 4.6]]
        - [[12, 0], [12, 4.6]]
      obstacles:
        - [[0, 7.6], [3, 7.6], [3, 10], [0, 10]]      # the stairs
        - [[0, 0], [2, 0], [2, 2], [0, 2]]            # the beds
        - [[6, 0], [8, 0], [8, 2], [6, 2]]
        - [[12, 0], [14, 0], [14, 2], [12, 2]]
  second:
    map: *rooms
lifts:
  guests: {stops: {lobby: [4.2, 8.8], first: [4.2, 8.8], second: [4.2, 8.8]}, seconds: 30}
  service: {stops: {lobby: [16.8, 8.8], first: [16.8, 8.8], second: [16.8, 8.8]}, seconds: 20}
robot: {start: [1.5, 1.5, 0], floor: lobby, clearance: 0.15}
laser: {range: 12}
amcl: tuned
regions:
  dock: {point: [1.5, 1.5]}
  desk: {point: [8.2, 6.2]}
  kitchen: {point: [15.5, 2.5]}
  linen: {floor: first, point: [10.4, 8.8]}
  room_103: {floor: first, point: [15, 3]}
  room_201: {floor: second, point: [3, 3]}
