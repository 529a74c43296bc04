"""The attachment interface, the task search and its heuristics. Knows no robots."""
