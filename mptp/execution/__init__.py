"""Monte Carlo simulation of a plan: a robot drives it many times under noise, and the runs that fail are counted.

A controller drives the runs, and `runs` holds and summarises their results. There are two:

- `tracking` steers along the planned path. `fleet` does so for several robots, and `separation` says if two touch.
- `reactive` finds its own way to each action's target. It divides a plan into `legs`, and on each leg its
  `control_loop` follows a `navigation_function` while `avoidance` corrects the steps.

Both drive the same simulated `robot`, which has its random numbers from `noise`. It sees with a `landmark_sensor` and a
laser `scanner`, whose scans go to Nav2's `amcl` or to the tuned `particle_filter`. Those match them to one of the
`grids`, which is that of the robot's floor. `lifts` says where a plan rides, and when a robot has a lift.
"""
