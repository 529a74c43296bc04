"""The facts and numbers of a partial plan while one event changes them. A number may depend on the schedule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mptp.pddl.composition import SHORTEST_DURATION
from mptp.pddl.logic import EPSILON, Condition, Positive
from mptp.pddl.task import Action
from mptp.pddl.timed_task import Durative, TimedTask
from mptp.search.temporal.linear import Amount, Linear

_STRICTLY = 1e-6  # by how much a linear program keeps a strict inequality
_DECIMALS = 12  # rounding lets sums that are taken in different orders meet in one state


class Running(NamedTuple):
    """A durative action that has started and not yet ended."""

    durative: Durative
    start: int  # the number of its start among the plan's events
    least: float  # its shortest duration
    most: float  # and its longest
    duration: Amount  # what it reads as ?duration: an unknown if that matters and is not fixed
    answers: tuple[float, ...]  # what the attachment told it


@dataclass(slots=True)
class Valuation:
    """A working copy of a state. A test that depends on the schedule passes, and is noted in `rows`."""

    timed: TimedTask
    facts: int
    values: list[Amount]
    rows: list[Linear]  # each must be at least 0

    def adopt(self, duration: Amount, answers: Sequence[float]) -> None:
        """Let expressions read this duration and these answers, which are one action's own."""
        self.values[self.timed.duration.slot] = duration
        for variable, answer in zip(self.timed.answers, answers, strict=True):
            self.values[variable.slot] = answer

    def require(self, condition: Condition) -> bool:
        """Whether the condition can hold."""
        if self.facts & condition.true != condition.true or self.facts & condition.false:
            return False
        for test in condition.tests:
            if isinstance(test, Positive):
                amount = test.amount.value(self.facts, self.values)
                if isinstance(amount, Linear):
                    self.rows.append(amount - _STRICTLY if test.strict else amount)
                    continue
            if not test.holds(self.facts, self.values):
                return False
        return True

    def keeps_invariant(self, running: Running) -> bool:
        """Whether the invariant of this running action can hold."""
        invariant = running.durative.invariant
        if invariant.tests:
            self.adopt(running.duration, running.answers)
        return self.require(invariant)

    def apply(self, action: Action) -> Amount:
        """Carry out the action's effects, which all read the state before it. Returns its cost."""
        facts = self.facts
        values = self.values
        adds = action.add
        deletes = action.delete
        for switch in action.switches:
            if switch.condition.holds(facts, values):
                adds |= switch.add
                deletes |= switch.delete
        cost = action.cost.value(facts, values)
        new_values: list[Amount] = [amount.value(facts, values) for _, amount in action.assignments]
        for (variable, _), value in zip(action.assignments, new_values, strict=True):
            values[variable.slot] = value if isinstance(value, Linear) else round(value, _DECIMALS)
        self.facts = facts & ~deletes | adds
        return cost

    def started(
        self, durative: Durative, number: int, answers: tuple[float, ...], reads_duration: bool
    ) -> Running | None:
        """The action as it runs if it starts now, as the event `number`. None if its limits leave it no duration."""
        self.adopt(0.0, answers)
        floors, ceilings = self._limits(durative)
        least = max((each for each in floors if not isinstance(each, Linear)), default=SHORTEST_DURATION)
        most = min((each for each in ceilings if not isinstance(each, Linear)), default=math.inf)
        if least < 0 or most < least - EPSILON:
            return None
        unknown = Linear({("duration", number): 1.0})
        rows = [unknown - each for each in floors if isinstance(each, Linear)]
        rows += [each - unknown for each in ceilings if isinstance(each, Linear)]
        self.rows += rows
        if rows or (reads_duration and most > least):
            return Running(durative, number, least, most, unknown, answers)
        return Running(durative, number, least, most, least, answers)

    def _limits(self, durative: Durative) -> tuple[list[Amount], list[Amount]]:
        """The values that the duration must reach, and those that it must not pass."""
        floors = []
        ceilings = []
        for sign, amount in durative.limits:
            value = amount.value(self.facts, self.values)
            if sign == ">":
                floors.append(value + SHORTEST_DURATION)
            elif sign == "<":
                ceilings.append(value - SHORTEST_DURATION)
            if sign in ("=", ">="):
                floors.append(value)
            if sign in ("=", "<="):
                ceilings.append(value)
        return floors, ceilings
