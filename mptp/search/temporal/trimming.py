"""Removes the actions that a plan can do without, by trying the plan without each in turn.

Under a makespan an action that runs beside others costs nothing, so a search has no reason to leave it out. The result
is never dearer. No single action can be dropped from it, and no action together with the next one that undoes it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mptp.base.clock import Budget
from mptp.pddl.logic import EPSILON, Variable, bits
from mptp.pddl.task import Action
from mptp.search.temporal.happenings import Happenings, PartialPlan


class _Changes(NamedTuple):
    """What a whole action leaves changed once it has ended."""

    adds: int
    deletes: int
    numbers: set[Variable]

    def may_undo(self, earlier: "_Changes") -> bool:
        """Whether it may put back something that the earlier action changed."""
        return bool(self.adds & earlier.deletes or self.deletes & earlier.adds or self.numbers & earlier.numbers)


def without_needless_actions(
    happenings: Happenings, plan: PartialPlan, budget: Budget, may_drop: Callable[[Action], bool] = lambda action: True
) -> PartialPlan:
    """The whole plan `plan`, less the actions that it does not need. Each event keeps its `not_before` time.

    `may_drop` is asked about instantaneous actions and the starts of durative ones. Trimming is a last touch, so it
    may take a little longer than the budget, and then keeps what it has gained.
    """
    cost = happenings.cost(plan)
    while True:
        shorter = _trimmed_once(happenings, plan, cost, budget.extended(), may_drop)
        if shorter is None:
            return plan
        plan = shorter
        cost = min(cost, happenings.cost(plan))


def _trimmed_once(
    happenings: Happenings, plan: PartialPlan, cost: float, budget: Budget, may_drop: Callable[[Action], bool]
) -> PartialPlan | None:
    """The plan without one action or one pair, at no more than this cost. None if there is no such plan."""
    prefixes = [happenings.root]
    for event in plan.events:
        longer = happenings.after(prefixes[-1], event.action, event.earliest)
        if longer is None:
            return None
        prefixes.append(longer)
    for dropped in _candidates(happenings, plan, may_drop):
        if budget.spent:
            break
        shorter = _replayed_without(happenings, plan, dropped, prefixes[min(dropped)])
        if shorter is not None and happenings.cost(shorter) <= cost + EPSILON:
            return shorter
    return None


def _candidates(happenings: Happenings, plan: PartialPlan, may_drop: Callable[[Action], bool]) -> Iterator[set[int]]:
    """Sets of actions to drop, by the numbers of their first events: single ones from the last back, and then pairs."""
    changes: dict[int, _Changes] = {}
    for number, event in enumerate(plan.events):
        if event.start < 0 and not event.is_timed_literal and may_drop(event.action):
            changes[number] = _changes(happenings, event.action)
    for number in _sole_makers_of_goals(happenings, plan):
        changes.pop(number, None)
    for number in reversed(changes):
        yield {number}
    for first in changes:
        for second in changes:
            if second > first and changes[second].may_undo(changes[first]):
                yield {first, second}
                break


def _sole_makers_of_goals(happenings: Happenings, plan: PartialPlan) -> set[int]:
    """The first events of the actions that alone add some fact which the goal needs, and which is false at first."""
    open_goals = happenings.timed.task.goal.true & ~happenings.root.facts
    makers = defaultdict[int, set[int]](set)
    for number, event in enumerate(plan.events):
        for fact in bits(event.action.touched[0] & open_goals):
            makers[fact].add(number if event.start < 0 else event.start)
    return {min(numbers) for numbers in makers.values() if len(numbers) == 1}


def _changes(happenings: Happenings, action: Action) -> _Changes:
    adds, deletes = action.touched
    numbers = {variable for variable, _ in action.assignments}
    durative = happenings.starts.get(action)
    if durative is not None:
        end_adds, end_deletes = durative.end.touched
        only_while_running = adds & durative.end.delete | deletes & durative.end.add
        adds = (adds | end_adds) & ~only_while_running
        deletes = (deletes | end_deletes) & ~only_while_running
        numbers.update(variable for variable, _ in durative.end.assignments)
        numbers.update(variable for variable, _ in durative.flows)
    return _Changes(adds, deletes, numbers)


def _replayed_without(
    happenings: Happenings, plan: PartialPlan, dropped: set[int], prefix: PartialPlan
) -> PartialPlan | None:
    """Adds to `prefix` the rest of the plan's events, but for the dropped actions' own. None if one cannot happen."""
    for number in range(len(prefix.events), len(plan.events)):
        event = plan.events[number]
        if number in dropped or event.start in dropped:
            continue
        longer = happenings.after(prefix, event.action, event.earliest)
        if longer is None:
            return None
        prefix = longer
    return prefix
