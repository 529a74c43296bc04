"""Task search: it finds a sequence of actions, and asks an attachment what the motions among them cost.

It knows no robots and no maps. To read it, start with `attachment.py` (the questions), `space.py` (the states) and
`best_first.py` (A*). `strategies.py`, `petlon.py` and `tour.py` are the planners that are built from those.
"""
