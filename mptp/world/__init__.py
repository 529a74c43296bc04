"""Maps, regions, landmarks and doors, and the files they come from. Knows no PDDL."""
