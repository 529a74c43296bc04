"""mptp in the place of POPF, the planner that PlanSys2 and ROSPlan start as a program."""
