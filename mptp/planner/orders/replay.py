"""Merges the robots' lists of actions into one plan of the real task, which is the judge of the routes.

Actions are added whole, in the order of their estimated times. One that cannot be added yet, as at a busy station,
lets the others go first. Timed literals are added only once an action needs them, so that each still sets its deadline.
"""

from collections import deque
from typing import NamedTuple

from mptp.base.clock import Budget
from mptp.pddl.task import Action
from mptp.planner.orders.narrowing import Name, name_of
from mptp.search.temporal.happenings import Happenings, PartialPlan

_ROUNDING = 0.01  # seconds


class Entry(NamedTuple):
    """Something that a robot does, by any one of some ground actions, at about these times."""

    start: float
    end: float
    names: tuple[Name, ...]


def replayed(happenings: Happenings, itineraries: list[list[Entry]], budget: Budget) -> PartialPlan | None:
    """The plan with all these entries and all timed literals, or None if the task does not allow it."""
    actions = {name_of(action): action for action in happenings.timed.task.actions}
    queues = [deque(entries) for entries in itineraries]
    plan = happenings.root
    while any(queues):
        budget.check()
        for queue in sorted(filter(None, queues), key=lambda queue: queue[0].start):
            options = [actions[name] for name in queue[0].names if name in actions]
            longer = _with_one_of(happenings, plan, options, queue[0].end)
            if longer is not None:
                plan = longer
                queue.popleft()
                break
        else:
            return None
    for literal, _ in happenings.literals_ahead(plan):
        longer = happenings.after(plan, literal)
        if longer is None:
            return None
        plan = longer
    return plan


def _with_one_of(happenings: Happenings, plan: PartialPlan, options: list[Action], until: float) -> PartialPlan | None:
    """The plan with the first of these actions that fits, after as few of the timed literals up to then as it takes."""
    literals = happenings.literals_ahead(plan)
    while True:
        for action in options:
            longer = happenings.whole(plan, action)
            if longer is not None:
                return longer
        literal, time = next(literals, (None, 0.0))
        if literal is None or time > until + _ROUNDING:
            return None
        longer = happenings.after(plan, literal)
        if longer is None:
            return None
        plan = longer
