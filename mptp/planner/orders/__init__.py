"""From a PDDL task to a vehicle routing problem, and from its routes back to a plan.

An *order* is a fact of the goal that one robot can meet by itself, by a few *steps*: whole actions, each at one place.
Structure is recognised, never names, and nothing here needs to be right: the routes are replayed through the real task.

| module | job |
| --- | --- |
| `driving` | the action that drives, read without grounding it |
| `narrowing` | tasks with only some of their ground actions |
| `steps` | what one robot can do, and in which windows |
| `chains` | the steps that meet each goal |
| `gauges` | loads, slots and batteries, and what refills them |
| `survey` | those three, for each robot alone |
| `logistics` | the whole task: its orders, its robots and their ends |
| `dispatching` | the routing model on a table of drives, and the actions of its routes |
| `bound` | a lower bound for a task that is too large to ground |
| `replay` | those actions as a plan of the real task |
"""
