"""The numbers that limit one robot's route, and the steps that refill them.

A *gauge* reads a number as what is left: of room, whether the domain counts the load up or the room down, or of charge.
It must never fall below 0. The gauge that drives use up, or else one that a step can refill, is the *battery*.
"""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from mptp.pddl.logic import Positive, Sum, Variable
from mptp.planner.orders.chains import Chain
from mptp.planner.orders.steps import Repertoire, Step

_STRICTLY = 1e-6


class Gauge(NamedTuple):
    """What is left is `sign` times the number, less `floor`."""

    variable: Variable
    sign: float
    floor: float

    def left(self, value: float) -> float:
        """What is left when the number has this value."""
        return self.sign * value - self.floor


class Refill(NamedTuple):
    """A step that fills the battery, in `seconds` and so many more for each unit that is gained."""

    step: Step
    full: float
    seconds: float
    seconds_per_unit: float
    is_partial: bool
    """Whether it may stop before the battery is full."""
    portion: float = math.inf
    """The most that it gains at one go."""


class Gauges:
    """One robot's battery, if it has one, and its loads."""

    def __init__(self, repertoire: Repertoire, chains: list[Chain]) -> None:
        self._repertoire = repertoire
        work = dict.fromkeys(step for chain in chains for step in chain if not step.is_drive)
        spare = [step for step in repertoire.steps if step not in work and not step.is_drive]
        drives = [step for step in repertoire.steps if step.is_drive]
        of_drives = self._gauges(drives)
        of_work = [gauge for gauge in self._gauges(list(work)) if self._can_bind(gauge, chains)]
        refilled = [gauge for gauge in of_work if self._is_only_used_up(gauge, chains) and self._refills(gauge, spare)]
        self.battery = next(iter([*of_drives, *refilled]), None)
        self.refills = self._refills(self.battery, spare) if self.battery else []
        self.loads = [gauge for gauge in of_work if not self.battery or gauge.variable is not self.battery.variable]

    def at_first(self, gauge: Gauge) -> float:
        """What is left at the start."""
        return gauge.left(self._repertoire.values[gauge.variable.slot])

    def used(self, gauge: Gauge, step: Step) -> float:
        """What the step takes from the gauge, without any drive."""
        if step.is_drive:
            return 0.0
        return -gauge.sign * self._change(gauge.variable, step)

    def _change(self, variable: Variable, step: Step) -> float:
        repertoire = self._repertoire
        change = self._rate(variable, step) * repertoire.seconds(step)
        if variable in step.assignments:
            change += repertoire.value(step.assignments[variable]) - repertoire.values[variable.slot]
        return change

    def _rate(self, variable: Variable, step: Step) -> float:
        """By how much the number changes for each second that the step lasts."""
        flows = step.durative.flows if step.durative else []
        rate = sum(self._repertoire.value(amount) for each, amount in flows if each is variable)
        if variable in step.assignments:
            rate += _factor(step.assignments[variable], self._repertoire.timed.duration)
        return rate

    def _gauges(self, steps: list[Step]) -> list[Gauge]:
        """One for each number that these steps test, and move towards failing that test. The highest floor counts."""
        floors: dict[tuple[Variable, float], float] = {}
        for step in steps:
            for variable, sign, floor in self._floors(step):
                floors[variable, sign] = max(floor, floors.get((variable, sign), -math.inf))
        return [Gauge(variable, sign, floor) for (variable, sign), floor in floors.items()]

    def _floors(self, step: Step) -> Iterator[Gauge]:
        flowing = [variable for variable, _ in step.durative.flows] if step.durative else []
        for variable in [*step.assignments, *flowing]:
            for event in step.events:
                for test in event.condition.tests:
                    if not isinstance(test, Positive) or not _factor(test.amount, variable):
                        continue
                    sign = math.copysign(1.0, _factor(test.amount, variable))
                    change = sign * self._change(variable, step)
                    if change > 0 or (change == 0 and not step.is_drive):
                        continue
                    floor = sign * self._root(test.amount, variable) + _STRICTLY * test.strict
                    is_tested_after = event is not step.events[0] and variable not in dict(event.assignments)
                    yield Gauge(variable, sign, floor if is_tested_after else floor + change)

    def _root(self, amount: Sum, variable: Variable) -> float:
        """The value of the number at which the expression is 0."""
        return self._repertoire.values[variable.slot] - self._repertoire.value(amount) / _factor(amount, variable)

    def _can_bind(self, gauge: Gauge, chains: list[Chain]) -> bool:
        """A test that a drop has something to drop never does."""
        used = [list(accumulate(self.used(gauge, step) for step in chain)) for chain in chains]
        return sum(max(0.0, *each) for each in used) > self.at_first(gauge)

    def _is_only_used_up(self, gauge: Gauge, chains: list[Chain]) -> bool:
        return all(self.used(gauge, step) >= 0 for chain in chains for step in chain)

    def _refills(self, gauge: Gauge, steps: list[Step]) -> list[Refill]:
        return [refill for step in steps if step.place and (refill := self._refill(gauge, step))]

    def _refill(self, gauge: Gauge, step: Step) -> Refill | None:
        variable = gauge.variable
        repertoire = self._repertoire
        seconds = repertoire.seconds(step)
        limits = step.durative.limits if step.durative else []
        amount = step.assignments.get(variable)
        rate = gauge.sign * self._rate(variable, step)
        if amount is not None and not _factor(amount, variable):  # it sets the number
            full = gauge.left(repertoire.value(amount))
            per_unit = max([0.0, *(-gauge.sign * _factor(limit, variable) for _, limit in limits)])
            fixed = max(seconds - per_unit * (full - self.at_first(gauge)), 0.0)
            return Refill(step, full, fixed, per_unit, is_partial=False)
        # Otherwise it adds to the number, until a test fails or its duration would be 0.
        bounds = [*(test.amount for test in step.tests), *(limit for _, limit in limits)]
        tops = [self._root(each, variable) for each in bounds if gauge.sign * _factor(each, variable) < 0]
        full = min(map(gauge.left, tops), default=math.inf)
        is_fixed = any(sign == "=" for sign, _ in limits)
        if rate > 0 and not is_fixed:
            longest = [limit.constant for sign, limit in limits if sign[0] == "<" and not limit.terms]
            return Refill(step, full, 0.0, 1 / rate, is_partial=True, portion=rate * min(longest, default=math.inf))
        if rate > 0 and any(_factor(limit, variable) for _, limit in limits):
            return Refill(step, full, 0.0, 1 / rate, is_partial=False)
        gain = -self.used(gauge, step)
        if gain > 0:
            return Refill(step, full, 0.0, seconds / gain, is_partial=True, portion=gain)
        return None


def _factor(amount: Sum, variable: Variable) -> float:
    return sum(factor for term, factor in amount.terms if term is variable)
