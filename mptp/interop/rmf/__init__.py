"""Turns a building of Open-RMF into a world: `building_file` reads it, and `conversion` writes the world."""
