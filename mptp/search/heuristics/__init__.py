"""Estimates of the cost to go. One is admissible if it never exceeds the true cost, which A* needs for a proof.

| module | estimate | admissible |
| --- | --- | --- |
| `table` | the exact cost to go of a small task, with every call at its lower bound | yes |
| `estimates` | for larger tasks, a combination of the four below | its `cost` is, its `steps` is not |
| `hmax` | the dearest chain of actions that the goal needs | yes |
| `lmcut` | a sum over sets of actions of which every plan needs one | yes |
| `ff` | the cost of one relaxed plan | no |
| `tour_bound` | the travel to the places that must still be visited | yes |
"""
