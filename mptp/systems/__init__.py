"""All that is special to one kind of world. Each has `attachment.py`, and `planning.py` with a function `plan`."""
