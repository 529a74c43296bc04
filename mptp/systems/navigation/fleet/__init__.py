"""Plans in which drives overlap other actions: several robots, or one with a clock to keep."""
