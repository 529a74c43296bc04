"""Finds the durative actions whose end can be added right after their start, with no plan lost.

That saves the search from trying the end in every later place. It is safe if nothing that can happen while the action
runs shares a resource with its end, for then the end can be moved up the sequence without a change to the temporal
network. Likewise if nothing shares one with its start, which can then be moved down. What can happen meanwhile is
overestimated from the pairs of facts that can hold together (the h² of Haslum and Geffner, 2000).
"""

from collections import defaultdict
from typing import NamedTuple

from mptp.base.clock import Budget
from mptp.pddl.logic import bits
from mptp.pddl.task import Action
from mptp.pddl.timed_task import Durative
from mptp.search.temporal.happenings import Happenings
from mptp.search.temporal.interference import Footprint

_MOST_ACTIONS = 2000  # the pairs of more durative actions than this would take many seconds


class _Operator(NamedTuple):
    """An event over bit sets of literals. A literal says that a fact is true, or that it is false."""

    needs: int
    may_add: int
    deletes: int
    stops: int  # the running facts of the actions during which it cannot happen


def compressible(happenings: Happenings, budget: Budget) -> set[Durative]:
    """The actions that can be added whole."""
    timed = happenings.timed
    interference = happenings.interference
    if len(timed.duratives) > _MOST_ACTIONS:
        return set()
    couplings = set(interference.coupled.values())
    footprints = {action: interference.footprint_during(action, couplings) for action in timed.task.actions}
    # By resource, as bit sets of running facts: the actions during which another event may change it, or use it at all.
    changed_during = defaultdict[int, int](int)
    used_during = defaultdict[int, int](int)
    for action, meanwhile in _possible_during(happenings, budget).items():
        footprint = footprints[action]
        for resource in footprint.writes:
            changed_during[resource] |= meanwhile
        for resource in footprint.writes | footprint.reads | footprint.watches:
            used_during[resource] |= meanwhile

    def is_undisturbed(footprint: Footprint, durative: Durative) -> bool:
        disturbed = [used_during[resource] for resource in footprint.writes]
        disturbed += [changed_during[resource] for resource in footprint.reads | footprint.watches]
        return not any(each >> durative.running_fact & 1 for each in disturbed)

    found = set()
    for durative in timed.duratives:
        halves = (durative.start, durative.end)
        if interference.entangled.isdisjoint(halves) and any(is_undisturbed(footprints[h], durative) for h in halves):
            found.add(durative)
    return found


def _possible_during(happenings: Happenings, budget: Budget) -> dict[Action, int]:
    """For each event that can happen, a bit set that holds the running facts of the other actions that may run then."""
    literals = _Literals(happenings)
    operators = {action: literals.operator(action) for action in happenings.timed.task.actions}
    reached = literals.initial
    partners = defaultdict(int, dict.fromkeys(bits(reached), reached))  # by literal: those that can hold with it
    possible: dict[Action, int] = {}
    has_grown = True
    while has_grown:
        has_grown = False
        for action, operator in operators.items():
            beside = reached
            for literal in bits(operator.needs):
                beside &= partners[literal]
            if operator.needs & ~beside or possible.get(action) == beside:
                continue
            budget.check()
            has_grown = True
            possible[action] = beside
            reached |= operator.may_add
            afterwards = beside & ~operator.deletes & ~operator.stops | operator.may_add
            for literal in bits(operator.may_add):
                for other in bits(afterwards & ~partners[literal]):
                    partners[other] |= 1 << literal
                partners[literal] |= afterwards
    return {action: beside & ~operators[action].stops for action, beside in possible.items()}


class _Literals:
    """Numbers the literals. A true fact keeps its bit, and a false one has that bit shifted past all the facts."""

    def __init__(self, happenings: Happenings) -> None:
        self._happenings = happenings
        timed = happenings.timed
        self._shift = len(timed.task.facts)
        self._running = sum(1 << durative.running_fact for durative in timed.duratives)
        self._needed_false = 0  # only these facts get a second literal
        for action in timed.task.actions:
            self._needed_false |= action.condition.false & ~self._running
        self.initial = self._of(timed.task.initial.facts, ~timed.task.initial.facts)
        self._protectors = defaultdict[int, int](int)  # by literal: the running facts of those that need it over all
        for durative in timed.duratives:
            for literal in bits(self._of(durative.invariant.true, durative.invariant.false)):
                self._protectors[literal] |= 1 << durative.running_fact

    def _of(self, true: int, false: int) -> int:
        return true | (false & self._needed_false) << self._shift

    def operator(self, action: Action) -> _Operator:
        happenings = self._happenings
        is_entangled = action in happenings.interference.entangled
        may_add, may_delete = action.touched
        deletes = self._of(action.delete & ~may_add, action.add)
        needs = self._of(action.condition.true, action.condition.false)
        stops = 0
        own = happenings.starts.get(action) or happenings.ends.get(action)
        if own is not None:
            stops = 1 << own.running_fact
            if action is own.start and not is_entangled:
                needs |= self._of(own.invariant.true & ~may_add, own.invariant.false & ~may_delete)
            if action is own.end and is_entangled:
                needs = self._of(own.at_end.true, own.at_end.false)
        if happenings.exclusive and action not in happenings.timed.moments:
            stops = self._running
        if not is_entangled:
            for literal in bits(deletes):
                stops |= self._protectors[literal]
        return _Operator(needs, self._of(may_add, may_delete), deletes, stops)
