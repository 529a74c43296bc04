"""From PDDL text to a ground task. Nothing here knows of robots.

`reader` turns text into the trees of `syntax`, with the help of `tokens`, `declarations`, `formulas` and `effects`.
`grounder` turns those into a `task`, with the help of `reachability`, `instantiation` and `composition`.
Where actions may overlap, `splitting` and `timed_task` keep the start and the end of an action apart.
"""
