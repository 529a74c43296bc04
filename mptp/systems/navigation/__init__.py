"""A robot that drives between regions and through doors, in belief space."""
