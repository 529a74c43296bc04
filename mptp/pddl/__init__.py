"""From PDDL text to a ground task, and back. Knows no robots."""
