"""The motion model, the sensor model, the EKF and collision risk. Knows no PDDL."""
