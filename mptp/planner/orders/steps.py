"""What one robot can do: its whole actions, each with its place, its net effect and its windows in time."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from mptp.pddl.logic import Condition, Positive, Sum, Variable, bits
from mptp.pddl.syntax import Atom
from mptp.pddl.task import Action
from mptp.pddl.timed_task import Durative, TimedTask
from mptp.planner.orders.driving import Driving

Window = tuple[float, float]
_ALWAYS = [(0.0, math.inf)]


@dataclass(eq=False)
class Step:
    """An instantaneous action, or a durative one from its start to its end. Facts are bit sets."""

    events: tuple[Action, ...]
    durative: Durative | None
    place: str | None
    """Where the robot has to be, or for a drive where it arrives. None if that does not matter."""
    is_drive: bool
    needs: Condition
    adds: int
    deletes: int
    locks: int
    """The facts that it takes at its start and gives back at its end."""

    @property
    def tests(self) -> list[Positive]:
        """Its comparisons of numbers."""
        return [test for event in self.events for test in event.condition.tests if isinstance(test, Positive)]

    @cached_property
    def assignments(self) -> dict[Variable, Sum]:
        """The new value of each number that it changes."""
        return {variable: amount for event in self.events for variable, amount in event.assignments}


class Repertoire:
    """The steps of a task that has been ground for one robot."""

    def __init__(self, timed: TimedTask, driving: Driving, robot: str) -> None:
        self.timed = timed
        self.robot = robot
        self.atoms = timed.task.facts
        self.bit = {atom: 1 << number for number, atom in enumerate(self.atoms)}
        self.facts, self.values = timed.task.initial
        self._driving = driving
        position = driving.position
        self._positions = 0
        self.of_drives = 0
        """The facts that follow from where the robot drives."""
        for atom, bit in self.bit.items():
            if atom.name == position.name and position.subject(atom) not in (None, robot):
                continue  # the predicate may place other things too
            if atom.name == position.name:
                self._positions |= bit
            if atom.name in driving.predicates:
                self.of_drives |= bit
        self._changes = defaultdict[int, list[tuple[float, bool]]](list)
        for literal, time in timed.moments.items():
            for fact in bits(literal.add | literal.delete):
                self._changes[fact].append((time, bool(literal.add >> fact & 1)))
        self.of_the_clock = sum(1 << fact for fact in self._changes)
        """The facts that timed literals change."""
        halves = {half for each in timed.duratives for half in (each.start, each.end)}
        instants = [each for each in timed.task.actions if each not in halves and each not in timed.moments]
        self.steps = [self._step((each.start, each.end), each) for each in timed.duratives]
        self.steps += [self._step((each,), None) for each in instants]

    def value(self, amount: Sum) -> float:
        """What the expression comes to at the start; 0 if it is undefined."""
        try:
            return amount.value(self.facts, self.values)
        except ZeroDivisionError:
            return 0.0

    def seconds(self, step: Step) -> float:
        """The step's least duration, without any drive."""
        if step.durative is None or step.is_drive:
            return 0.0
        return max([0.0, *(self.value(amount) for sign, amount in step.durative.limits if sign[0] != "<")])

    def station(self, step: Step) -> Atom | None:
        """A fact by which the step keeps other robots from such work while it runs."""
        locks = [self.atoms[fact] for fact in bits(step.locks & ~self.of_drives)]
        return next((atom for atom in locks if self.robot not in atom.args), None)

    def windows(self, step: Step) -> list[Window]:
        """The spans of time in which the timed literals let the step start."""
        windows = _ALWAYS
        for event, delay in zip(step.events, (0.0, self.seconds(step)), strict=False):
            for facts, truth in ((event.condition.true, True), (event.condition.false, False)):
                for fact in bits(facts & self.of_the_clock):
                    spans = [(first - delay, last - delay) for first, last in self._spans(fact, truth)]
                    windows = _common(windows, spans)
        return windows

    def _spans(self, fact: int, truth: bool) -> list[Window]:
        """When the fact has this truth value, if only the timed literals change it."""
        changes = [(0.0, bool(self.facts >> fact & 1)), *self._changes[fact]]
        spans = []
        since = None
        for time, value in changes:
            if value == truth and since is None:
                since = time
            elif value != truth and since is not None:
                spans.append((since, time))
                since = None
        if since is not None:
            spans.append((since, math.inf))
        return spans

    def _step(self, events: tuple[Action, ...], durative: Durative | None) -> Step:
        start = events[0]
        end = events[-1]
        true = start.condition.true
        false = start.condition.false
        adds, deletes = start.touched
        locks = 0
        if durative:
            true |= end.condition.true & ~adds
            false |= end.condition.false & ~deletes
            locks = deletes & end.add & true | adds & end.delete & false
            adds = (adds & ~end.delete | end.touched[0]) & ~locks
            deletes = (deletes | end.touched[1]) & ~locks
            locks &= ~(1 << durative.running_fact)
        is_drive = start.schema.name == self._driving.schema.name
        places = [self._driving.position.region(self.atoms[fact]) for fact in bits(true & self._positions)]
        if is_drive:
            places = [self._driving.destination(start.args)]
        place = places[0] if places else None
        return Step(events, durative, place, is_drive, Condition(true, false), adds, deletes & ~adds, locks)


def _common(some: list[Window], others: list[Window]) -> list[Window]:
    overlaps = [(max(one[0], other[0]), min(one[1], other[1])) for one in some for other in others]
    return [(first, last) for first, last in overlaps if first <= last]
