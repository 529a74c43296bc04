"""The ground task that the searches work on: states, actions without variables, and a goal.

Every action is one step, since a durative action's start and end are already composed. Facts and variables that
never change are not part of a state.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from mptp.pddl.logic import EPSILON, TRUE, Condition, Positive, Range, Sum, Variable, bits
from mptp.pddl.syntax import Atom, Schema

# New values are rounded, so that sums taken in different orders meet in one state.
_DECIMALS = 12


class Call(NamedTuple):
    """A question to an attachment: the fluent that an action made positive, and its objects."""

    fluent: str
    args: tuple[str, ...]


class Bridge(NamedTuple):
    """The PDDL functions through which a domain talks to an attachment."""

    triggers: tuple[str, ...] = ()  # an action that makes one of these positive calls the attachment
    answers: tuple[str, ...] = ()  # the attachment writes these, and the first is its cost
    boundable: tuple[str, ...] = ()  # the answers that the attachment can bound, if more than the first


class State(NamedTuple):
    """The facts that hold, and the values of the variables."""

    facts: int  # a bit set
    values: tuple[float, ...]  # by the variables' slots


class Switch(NamedTuple):
    """A conditional change of facts."""

    condition: Condition
    add: int
    delete: int


@dataclass(eq=False, slots=True)
class Action:
    """A schema with objects for its parameters.

    All its conditions and expressions read the state before the action, followed by the attachment's answers.
    """

    schema: Schema
    args: tuple[str, ...]
    condition: Condition
    add: int  # the bits of the facts that it always adds; adding wins over deleting
    delete: int
    switches: tuple[Switch, ...]
    assignments: tuple[tuple[Variable, Sum], ...]  # each variable that it changes, with the new value
    duration: Sum
    cost: Sum  # the rise of the metric, or its fall if it is maximised
    call: Call | None = None
    answer_condition: Condition = TRUE  # what can be tested only after the call
    index: int = -1  # in the task's list of actions

    def __str__(self) -> str:
        return f"({' '.join((self.schema.name, *self.args))})"

    @property
    def touched(self) -> tuple[int, int]:
        """The facts that it may add, and those that it may delete."""
        add = self.add
        delete = self.delete
        for switch in self.switches:
            add |= switch.add
            delete |= switch.delete
        return add, delete

    def apply(self, state: State, answers: tuple[float, ...] = ()) -> tuple[State, float] | None:
        """The next state and the cost, given that `condition` holds. None if the rest fails or is undefined."""
        facts, values = state
        known = values + answers
        add = self.add
        delete = self.delete
        try:
            if self.answer_condition.tests and not self.answer_condition.holds(facts, known):
                return None
            for switch in self.switches:
                if switch.condition.holds(facts, known):
                    add |= switch.add
                    delete |= switch.delete
            if self.assignments:
                changed = list(values)
                for variable, amount in self.assignments:
                    changed[variable.slot] = round(amount.value(facts, known), _DECIMALS)
                values = tuple(changed)
                if not math.isfinite(sum(values)):
                    return None
            return State((facts & ~delete) | add, values), self.cost.value(facts, known)
        except ZeroDivisionError:
            return None


class _ActionIndex(NamedTuple):
    """The actions, each filed under one fact that it requires, so that a state need not test them all."""

    key_facts: int  # the bits of the facts under which anything is filed
    by_fact: dict[int, list[Action]]
    unfiled: list[Action]  # those that require no fact


@dataclass(eq=False)
class Task:
    """A planning task with no variables left in its actions or its goal."""

    facts: list[Atom]  # by the position of their bits
    variables: list[Variable]  # by slot
    answers: list[Variable]  # the one that is bounded first; their slots follow the variables'
    actions: list[Action]
    initial: State
    goal: Condition
    initial_metric: float  # the metric before the first action
    maximize: bool
    answers_read: set[str] = field(default_factory=set)  # the answers on which anything depends
    answers_kept: set[str] = field(default_factory=set)  # those on which more than the cost depends
    undefined: list[str] = field(default_factory=list)  # static fluents that were read and have no value
    bridge: Bridge = field(default_factory=Bridge)

    def is_goal(self, state: State) -> bool:
        """Whether the goal holds in this state."""
        return _holds(self.goal, state)

    def applicable(self, state: State) -> list[Action]:
        """The actions whose conditions hold in this state."""
        key_facts, by_fact, unfiled = self._index
        candidates: list[Action] = []
        for fact in bits(state.facts & key_facts):
            candidates += by_fact[fact]
        candidates += unfiled
        return [action for action in candidates if _holds(action.condition, state)]

    @cached_property
    def _index(self) -> _ActionIndex:
        """Each action is filed under the required fact that the fewest actions require."""
        uses = Counter[int]()
        for action in self.actions:
            uses.update(bits(action.condition.true))
        by_fact: dict[int, list[Action]] = {}
        unfiled = []
        for action in self.actions:
            if action.condition.true:
                rarest = min(bits(action.condition.true), key=uses.__getitem__)
                by_fact.setdefault(rarest, []).append(action)
            else:
                unfiled.append(action)
        return _ActionIndex(sum(1 << fact for fact in by_fact), by_fact, unfiled)

    @cached_property
    def spans(self) -> dict[Variable, Range]:
        """For each variable an interval that it never leaves. Answers are never negative.

        The intervals start at the initial values, and are widened until no assignment leads out of them.
        """
        spans = {}
        for variable, value in zip(self.variables, self.initial.values, strict=True):
            spans[variable] = (value, value)
        for answer in self.answers:
            spans[answer] = (0.0, math.inf)
        while True:
            before = dict(spans)
            for action in self.actions:
                for variable, amount in action.assignments:
                    low, high = amount.span(spans.__getitem__)
                    low = max(low, guaranteed_floor(action.condition, amount))
                    spans[variable] = _widened(spans[variable], low, high)
            if spans == before:
                return spans

    def metric_after(self, cost: float) -> float | None:
        """The metric's value after actions of this total cost; None if that is not finite."""
        if not math.isfinite(cost):
            return None
        if self.maximize:
            return float(self.initial_metric - cost)
        return float(self.initial_metric + cost)


def _widened(span: Range, low: float, high: float) -> Range:
    """The span, grown to hold `low` and `high`. An end that must move jumps to infinity, so that widening stops."""
    floor, ceiling = span
    if low < floor:
        # Stopping at 0 before giving up keeps the sign, which is what the costs need.
        if low >= -EPSILON and floor > 0:
            floor = 0.0
        else:
            floor = -math.inf
    if high > ceiling:
        ceiling = math.inf
    return floor, ceiling


def guaranteed_floor(condition: Condition, amount: Sum) -> float:
    """The least value of `amount` that the condition allows: `fuel >= 5` shows that `fuel - 5` is at least 0."""
    floor = -math.inf
    for test in condition.tests:
        if isinstance(test, Positive):
            gap = amount.plus(test.amount, -1.0)
            if not gap.terms:
                floor = max(floor, gap.constant)
    return floor


def _holds(condition: Condition, state: State) -> bool:
    """A condition that divides by zero is false."""
    try:
        return condition.holds(*state)
    except ZeroDivisionError:
        return False
