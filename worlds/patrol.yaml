# The ROS map's two rooms, for a domain that only says where the robot is.
format: 1
map: floor.yaml
robot: {start: [0, 1, 0], radius: 0.2, clearance: 0.1}
sensor: {range: 5}
landmarks: {tag1: [2, 4], tag2: [6.5, 2.4], tag3: [5, 8], tag4: [11, 8], tag5: [11, 0]}
regions:
  dock: {point: [0, 1]}
  kitchen: {polygon: [[3.5, 5], [8, 5], [8, 7.5], [3.5, 7.5]]}
  office: {point: [11, 6.5]}
attachments: {position: robot_at, length: distance}
