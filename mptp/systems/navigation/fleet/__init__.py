"""Drives on a clock, for several robots or for one. `planning.py` is the outline."""
