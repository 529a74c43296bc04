"""What a robot knows of its pose as it drives, and how likely it is to fail. Nothing here knows of PDDL.

A belief is a Gaussian over the pose (x, y, heading). `ekf` has the filter's equations. `landmarks` and `laser` say what
the two sensors see. `steps` sums that up for one step of a drive, and `track` follows the belief along a whole drive.
"""
