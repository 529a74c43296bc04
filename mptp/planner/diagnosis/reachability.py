"""Relaxed reachability: what could come true if nothing were ever deleted and every numeric test passed.

What is out of reach here is out of reach of every plan.
"""

from collections.abc import Collection, Iterable

from mptp.pddl.logic import AnyOf, Condition
from mptp.pddl.task import Action, Task


def may_reach_goal(task: Task, without: Collection[Action] = ()) -> bool:
    """Whether the goal is within reach of the actions other than these."""
    allowed = [action for action in task.actions if action not in without]
    return may_hold(task.goal, reachable_facts(task.initial.facts, allowed))


def reachable_facts(facts: int, actions: Iterable[Action]) -> int:
    """The bit set of all facts that these actions can add, starting from these."""
    waiting = list(actions)
    while True:
        still_waiting = []
        for action in waiting:
            if may_hold(action.condition, facts):
                added, _ = action.touched
                facts |= added
            else:
                still_waiting.append(action)
        if len(still_waiting) == len(waiting):
            return facts
        waiting = still_waiting


def may_hold(condition: Condition, facts: int) -> bool:
    """Whether the condition could hold once these facts are within reach."""
    if condition.true & ~facts:
        return False
    disjunctions = [test for test in condition.tests if isinstance(test, AnyOf)]
    return all(any(may_hold(option, facts) for option in test.options) for test in disjunctions)
