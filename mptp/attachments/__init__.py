"""The only place where PDDL meets geometry."""
