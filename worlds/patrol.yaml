# The ROS map's two rooms, for a domain that only says where the robot is.
format: 1
map: floor.yaml
robot: {start: [0, 1, 0], radius: 0.2, clearance: 0.1}
laser: {range: 8}
regions:
  dock: {point: [0, 1]}
  kitchen: {polygon: [[3.5, 5], [8, 5], [8, 7.5], [3.5, 7.5]]}
  office: {point: [11, 6.5]}
attachments: {position: robot_at, length: distance}
