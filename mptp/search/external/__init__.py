"""Other people's task planners, which PETLON can use in place of the built-in search. Each is an optional extra.

`task_planners.py` picks one by name. They all get the task as plain STRIPS (`strips.py`), which is written as PDDL for
ENHSP and Fast Downward (`pddl_planners.py`), and as an answer-set program for clingo (`asp.py`).
"""
