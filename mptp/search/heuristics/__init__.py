"""Estimates of the cost to go. Each says whether it is admissible."""
