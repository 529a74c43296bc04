"""Which events must keep their order, under the rules of PDDL 2.1 (Fox and Long, 2003).

A resource is a fact or a number. Two events interfere if one changes a resource that the other reads or changes, and
then they lie a separation apart. An invariant (`over all`) holds on the open interval, so a start or an end only
watches the resources in it: it keeps its order with the events that change them, but may share their instant.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import chain, product
from typing import NamedTuple

from mptp.pddl import logic
from mptp.pddl.logic import Condition, Sum, Variable, bits
from mptp.pddl.task import Action
from mptp.pddl.timed_task import Durative, TimedTask

Resources = frozenset[int]  # facts by their numbers, and numbers as `resource_of` gives them
_Literal = tuple[int, bool]  # a resource and a truth; a change of a number counts as making it both true and false


def resource_of(variable: Variable) -> int:
    """The number as a resource. It is negative, unlike a fact."""
    return ~variable.slot


def resources_in(*parts: Condition | Sum) -> Resources:
    """The resources on which these conditions and expressions depend."""
    facts, variables = logic.reads(*parts)
    return frozenset([*bits(facts), *map(resource_of, variables)])


def expressions_of(action: Action) -> list[Condition | Sum]:
    """All that an event evaluates, besides its condition."""
    new_values = [amount for _, amount in action.assignments]
    return [action.cost, *new_values, *(switch.condition for switch in action.switches)]


class Footprint(NamedTuple):
    """The resources that an event uses. Each is in the first of these sets that applies, and in no other."""

    writes: Resources
    reads: Resources
    watches: Resources

    def interferes_with(self, other: "Footprint") -> bool:
        """Whether the two events cannot share an instant."""
        return bool(self.writes & (other.writes | other.reads) or other.writes & self.reads)


class Interference:
    """The footprints of a task's events."""

    def __init__(self, timed: TimedTask) -> None:
        self._timed = timed
        self._private = frozenset(map(resource_of, (timed.duration, *timed.answers)))  # each action has its own
        self.flowing = frozenset(map(resource_of, timed.flowing))  # the numbers that change continuously
        self.invariants = {each: resources_in(each.invariant) - self._private for each in timed.duratives}
        # The resources in each invariant's comparisons and disjunctions, which hold or fail only together.
        self.coupled = {
            each: resources_in(Condition(tests=each.invariant.tests)) - self._private
            for each in timed.duratives
            if each.invariant.tests
        }
        self._driven_by = defaultdict[int, set[int]](set)  # by resource: the flowing numbers whose rates read it
        for durative in timed.duratives:
            for variable, rate in durative.flows:
                for resource in resources_in(rate):
                    self._driven_by[resource].add(resource_of(variable))
        self.footprints: dict[Action, Footprint] = {}
        for durative in timed.duratives:
            self.footprints[durative.start] = self._of_start(durative)
            self.footprints[durative.end] = self._of_end(durative)
        for action in timed.task.actions:
            if action not in self.footprints:
                reads = resources_in(action.condition, *expressions_of(action))
                self.footprints[action] = self._footprint(_changed_by(action), reads, frozenset())

    def _of_start(self, durative: Durative) -> Footprint:
        start = durative.start
        invariant = self.invariants[durative]
        limits = [amount for _, amount in durative.limits]
        reads = resources_in(start.condition) - invariant
        reads |= resources_in(durative.at_start, *limits, *expressions_of(start))
        writes = _changed_by(start) | _flowing_in(durative)
        # An action may start again at the instant at which it ends, so its start only watches whether it runs.
        running = {durative.running_fact}
        return self._footprint(writes - running, reads - running, invariant | running)

    def _of_end(self, durative: Durative) -> Footprint:
        reads = resources_in(durative.at_end, *expressions_of(durative.end))
        return self._footprint(_changed_by(durative.end) | _flowing_in(durative), reads, self.invariants[durative])

    def _footprint(self, writes: Resources, reads: Resources, watches: Resources) -> Footprint:
        """An event that uses a flowing number or changes its rate brings it up to date, and so writes it."""
        if self.flowing:
            writes = writes.union(*(self._driven_by.get(each, ()) for each in writes))
            writes |= (reads | watches) & self.flowing
        return Footprint(writes, reads - writes - self._private, watches - writes - reads)

    def footprint_during(self, action: Action, couplings: Collection[Resources]) -> Footprint:
        """The event's footprint while actions run whose invariants couple these sets of resources.

        To change one resource of a set is to watch the others. Else `(or p q)` could lose p before it has gained q.
        """
        footprint = self.footprints[action]
        while True:
            watches = footprint.watches.union(*(each for each in couplings if each & footprint.writes))
            wider = self._footprint(footprint.writes, footprint.reads, watches)
            if wider.writes == footprint.writes:
                return wider
            footprint = wider

    @cached_property
    def entangled(self) -> set[Action]:
        """The events that may break an invariant which another event mends at the same instant.

        The events of one instant can mostly be put in an order that keeps every invariant: what supplies one goes
        before the start, and what breaks one goes after the end. That fails only if these rules form a cycle, as when
        two robots lift a table and each needs the other to hold on. So this is what is left once the events that need
        no other to go first have been taken away, again and again.
        """
        events = set(self._timed.task.actions)
        while True:
            left = set(self._needing_another_first(events))
            if left == events:
                return events
            events = left

    def _needing_another_first(self, events: set[Action]) -> Iterator[Action]:
        """Those of the events that another of them may have to precede within an instant."""
        makers = defaultdict[_Literal, list[Action]](list)
        for event in events:
            for literal in self._made_by(event):
                makers[literal].append(event)
        first = defaultdict[Action, list[list[Action]]](list)  # by event: groups of events that may have to go first
        ends_hurt_by = defaultdict[_Literal, list[Action]](list)
        for durative in self._timed.duratives:
            for resource, truth in self._needed_by(durative):
                if resource in self.footprints[durative.start].watches:
                    first[durative.start].append(makers[resource, truth])
                if resource in self.footprints[durative.end].watches and durative.end in events:
                    ends_hurt_by[resource, not truth].append(durative.end)
        couplings = set(self.coupled.values())
        for event in events:
            groups = first[event] + [ends_hurt_by[literal] for literal in self._made_by(event)]
            writes = self.footprints[event].writes
            for coupled in couplings:
                if coupled & writes:
                    groups += [makers[literal] for literal in product(coupled - writes, (True, False))]
            if any(self._may_coincide(event, other) for other in chain.from_iterable(groups)):
                yield event

    def _made_by(self, event: Action) -> list[_Literal]:
        adds, deletes = event.touched
        numbers = [resource for resource in self.footprints[event].writes if resource < 0]
        return _literals(adds, deletes, numbers)

    def _needed_by(self, durative: Durative) -> list[_Literal]:
        return _literals(durative.invariant.true, durative.invariant.false, self.coupled.get(durative, ()))

    def _may_coincide(self, one: Action, other: Action) -> bool:
        return one is not other and not self.footprints[one].interferes_with(self.footprints[other])


def _literals(true: int, false: int, either: Collection[int]) -> list[_Literal]:
    return [*product(bits(true), [True]), *product(bits(false), [False]), *product(either, (True, False))]


def _changed_by(action: Action) -> Resources:
    adds, deletes = action.touched
    return frozenset([*bits(adds | deletes), *(resource_of(variable) for variable, _ in action.assignments)])


def _flowing_in(durative: Durative) -> Resources:
    return frozenset(resource_of(variable) for variable, _ in durative.flows)
