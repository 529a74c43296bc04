"""Work on top of the planner: simulating, comparing, studying and validating its plans."""
