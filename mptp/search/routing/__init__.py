"""Vehicle routing: who serves which order, and when. It knows neither PDDL nor maps, and ignores collisions.

`model.py` states the problem and its answer, and `solver.py` has the one function that solves it. That packs the model
into arrays (`tables.py`) for `ruin_and_recreate.py`, which calls on `insertion.py`, `charging.py` and `timing.py`.
`neighbours.py` makes single moves, for a tour that no table can price.
"""
