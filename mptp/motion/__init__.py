"""The roadmap, the searches over it and the cost functions. Knows no PDDL."""
