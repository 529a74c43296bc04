"""Says what stands in the way when a task has no plan. `no_plan.py` is the way in."""
