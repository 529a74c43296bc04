"""The ground task. Every action is one step: a durative action's start and end are already composed."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from mptp.pddl.logic import EPSILON, TRUE, Condition, Positive, Sum, Variable, bits
from mptp.pddl.syntax import Atom, Schema


class Call(NamedTuple):
    """A question to an attachment: the fluent that an action made positive, and its objects."""

    fluent: str
    args: tuple[str, ...]


class Bridge(NamedTuple):
    """The functions that call an attachment, and those that it writes, of which the first is its cost."""

    triggers: tuple[str, ...] = ()
    answers: tuple[str, ...] = ()
    boundable: tuple[str, ...] = ()  # the answers that the attachment can bound, if more than the first


class State(NamedTuple):
    facts: int  # a bit set
    values: tuple[float, ...]


class Switch(NamedTuple):
    """A conditional change of facts."""

    condition: Condition
    add: int
    delete: int


@dataclass(eq=False, slots=True)
class Action:
    """All conditions and expressions read the state before the action, followed by the attachment's answers."""

    schema: Schema
    args: tuple[str, ...]
    condition: Condition
    add: int
    delete: int
    switches: tuple[Switch, ...]
    assignments: tuple[tuple[Variable, Sum], ...]
    duration: Sum
    cost: Sum  # the rise of the metric, or its fall if it is maximised
    call: Call | None = None
    answer_condition: Condition = TRUE  # what can be tested only after the call
    index: int = -1

    def __str__(self) -> str:
        return f"({' '.join((self.schema.name, *self.args))})"

    @property
    def touched(self) -> tuple[int, int]:
        """The facts that it may add, and those that it may delete."""
        add, delete = self.add, self.delete
        for switch in self.switches:
            add, delete = add | switch.add, delete | switch.delete
        return add, delete

    def apply(self, state: State, answers: tuple[float, ...] = ()) -> tuple[State, float] | None:
        """The next state and the cost, given that `condition` holds. None if the rest fails or is undefined."""
        facts, values = state
        known = values + answers
        add, delete = self.add, self.delete
        try:
            if self.answer_condition.tests and not self.answer_condition.holds(facts, known):
                return None
            for switch in self.switches:
                if switch.condition.holds(facts, known):
                    add, delete = add | switch.add, delete | switch.delete
            if self.assignments:
                changed = list(values)
                for variable, amount in self.assignments:
                    # Rounding lets sums taken in different orders meet in one state.
                    changed[variable.slot] = round(amount.value(facts, known), 12)
                values = tuple(changed)
                if not math.isfinite(sum(values)):
                    return None
            return State(facts & ~delete | add, values), self.cost.value(facts, known)
        except ZeroDivisionError:
            return None


@dataclass(eq=False)
class Task:
    facts: list[Atom]
    variables: list[Variable]
    answers: list[Variable]  # the one that is bounded first; their slots follow the variables'
    actions: list[Action]
    initial: State
    goal: Condition
    initial_metric: float
    maximize: bool
    answers_read: set[str] = field(default_factory=set)  # the answers on which anything depends
    answers_kept: set[str] = field(default_factory=set)  # those on which more than the cost depends
    undefined: list[str] = field(default_factory=list)  # static fluents that were read and have no value
    bridge: Bridge = field(default_factory=Bridge)

    def is_goal(self, state: State) -> bool:
        return _holds(self.goal, state)

    def applicable(self, state: State) -> list[Action]:
        watched, by_fact, unconditional = self._watchers
        candidates = [action for fact in bits(state.facts & watched) for action in by_fact[fact]]
        return [action for action in candidates + unconditional if _holds(action.condition, state)]

    @cached_property
    def _watchers(self) -> tuple[int, dict[int, list[Action]], list[Action]]:
        """Each action filed under the required fact that the fewest actions require."""
        uses = Counter(fact for action in self.actions for fact in bits(action.condition.true))
        by_fact: dict[int, list[Action]] = {}
        for action in self.actions:
            by_fact.setdefault(min(bits(action.condition.true), key=uses.__getitem__, default=-1), []).append(action)
        unconditional = by_fact.pop(-1, [])
        return sum(1 << fact for fact in by_fact), by_fact, unconditional

    @cached_property
    def spans(self) -> dict[Variable, tuple[float, float]]:
        """For each variable an interval that it never leaves. Answers are never negative."""
        spans = {v: (x, x) for v, x in zip(self.variables, self.initial.values, strict=True)}
        spans |= dict.fromkeys(self.answers, (0.0, math.inf))
        assignments = [(action, *each) for action in self.actions for each in action.assignments]
        widened = True
        while widened:
            widened = False
            for action, variable, amount in assignments:
                low, high = amount.span(spans.__getitem__)
                low = max(low, guaranteed_floor(action.condition, amount))
                floor, ceiling = spans[variable]
                if low < floor or high > ceiling:
                    # Stopping at 0 before giving up keeps the sign, which is what the costs need.
                    lowered = floor if low >= floor else 0.0 if low >= -EPSILON and floor > 0 else -math.inf
                    spans[variable] = lowered, math.inf if high > ceiling else ceiling
                    widened = True
        return spans


def guaranteed_floor(condition: Condition, amount: Sum) -> float:
    """What a precondition such as `fuel >= 5` says of a new value such as `fuel - 5`."""
    tested = [test.amount for test in condition.tests if isinstance(test, Positive)]
    return max(
        (gap.constant for gap in (amount.plus(each, -1.0) for each in tested) if not gap.terms), default=-math.inf
    )


def _holds(condition: Condition, state: State) -> bool:
    try:
        return condition.holds(*state)
    except ZeroDivisionError:
        return False
