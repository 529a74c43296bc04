"""A robot with an arm that moves cubes to baskets."""
