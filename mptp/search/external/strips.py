"""The *plain form* of a ground task: STRIPS with action costs, which every classical planner takes.

Each value of a number becomes a fact, and so does the place of the last motion where the task's own facts leave it
open. An action becomes one operator for each of its cases (`cases.py`) and each place at which its motion can start.
The plain form has the same plans at the same costs, with one more free step at the end that declares the goal reached.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mptp.base.errors import InputError
from mptp.pddl import logic
from mptp.pddl.logic import Condition, Sum, Variable
from mptp.pddl.task import Action, Task
from mptp.search.external.cases import Case, CaseSplitter, too_large
from mptp.search.oracle import START, Oracle
from mptp.search.routes import origins_of_calls, position_groups
from mptp.search.space import Space

_MAX_OPERATORS = 200_000
_COST_DIGITS = 6  # of the dearest operator, in whole units; a long plan's cost still fits in 32 bits
_ROUNDING = 1e-6  # in units; a cost that is whole but for a rounding error must not lose a unit


class Operator(NamedTuple):
    """A STRIPS action. Its sets of facts are bit sets."""

    action: Action | None
    """The task's action for which it stands, or None if it only declares the goal reached."""
    origin: int
    """The place at which its motion starts, if it has one."""
    true: int
    """The facts that must be true before it."""
    false: int
    """The facts that must be false before it."""
    add: int
    """The facts that it makes true."""
    delete: int
    """The facts that it makes false."""
    base_cost: float
    """Its cost without that of its motion."""


@dataclass
class Strips:
    """A task's plain form. It leaves out the motions' costs, which change from one round of PETLON to the next."""

    facts: list[str]
    """The facts' names. The task's own facts come first, and keep their numbers."""
    operators: list[Operator]
    """The operators. An operator's number is its index here."""
    initial: int
    """The bit set of the facts that are true at first."""
    goal: int
    """The bit of the one fact that says that the goal was reached."""

    def costs(self, maintained: Oracle) -> dict[int, float]:
        """The maintained cost for each operator's number, without the operators that are known to be infeasible."""
        costs = {}
        for number, operator in enumerate(self.operators):
            cost = _cost_of(operator, maintained)
            if cost < math.inf:
                costs[number] = max(cost, 0.0)
        return costs

    def plan(self, numbers: list[int]) -> list[Action]:
        """The task's actions for a sequence of operators."""
        actions = [self.operators[number].action for number in numbers]
        return [action for action in actions if action is not None]


def _cost_of(operator: Operator, maintained: Oracle) -> float:
    action = operator.action
    if action is None or action.call is None:
        return operator.base_cost
    motion_cost = maintained.between[operator.origin][maintained.destination[action.index]]
    if motion_cost == math.inf:
        return math.inf
    return operator.base_cost + maintained.slope[action.index] * motion_cost


def in_whole_units(costs: dict[int, float]) -> tuple[dict[int, int], float]:
    """The costs as whole numbers of a unit, and that unit. They are rounded down, so that bounds stay true."""
    dearest = max(costs.values(), default=0.0) or 1.0
    unit = 10.0 ** (math.floor(math.log10(dearest)) + 1 - _COST_DIGITS)
    return {number: math.floor(cost / unit + _ROUNDING) for number, cost in costs.items()}, unit


def compile_strips(space: Space) -> Strips:
    """The plain form of the space's task. Raises InputError if there is none, or if it would be too large."""
    if space.oracle.can_fall:
        raise _no_plain_form("its metric can fall")
    if space.task.answers_kept:
        raise _no_plain_form("its conditions depend on the motions' costs")
    return _Compiler(space.task, space.oracle).compile()


def _no_plain_form(cause: str) -> InputError:
    return InputError(f"this task has no plain form for another planner: {cause}; use the builtin task planner")


class _Compiler:
    """Makes the operators, and the new facts as they are needed."""

    def __init__(self, task: Task, oracle: Oracle) -> None:
        self._task = task
        self._oracle = oracle
        self._splitter = CaseSplitter(task)
        self._names = ["-".join((atom.name, *atom.args)) for atom in task.facts]
        self._new_facts: dict[Hashable, int] = {}
        self._origins, _ = origins_of_calls(task, oracle, position_groups(task))
        # Mostly the task's own facts say where the robot is, and a second fact for it would only slow a planner.
        self._ambiguous_places: set[int] = set()
        for action in task.actions:
            if action.call and len(self._origins[action.index]) > 1:
                self._ambiguous_places |= self._origins[action.index]

    def compile(self) -> Strips:
        task = self._task
        goal_reached = self._new_fact("goal", "goal-reached")
        operators = []
        for case in self._splitter.cases(task.goal, [task.goal]):
            true = case.true | self._value_facts(case.values)
            operators.append(Operator(None, START, true, case.false, add=goal_reached, delete=0, base_cost=0.0))
        for action in task.actions:
            for case in self._splitter.cases(action.condition, _parts_read_by(action)):
                operators += self._operators(action, case)
                if len(operators) > _MAX_OPERATORS:
                    raise too_large(f"more than {_MAX_OPERATORS:,} operators")
        initial_values = dict(zip(task.variables, task.initial.values, strict=True))
        initial = task.initial.facts | self._value_facts(initial_values) | self._place_fact(START)
        return Strips(self._names, operators, initial, goal_reached)

    def _operators(self, action: Action, case: Case) -> list[Operator]:
        """The operators for one case of an action: one for each origin of its motion."""
        state = case.example_state(self._task)
        free_motion = (0.0,) * len(self._task.answers)
        applied = action.apply(state, free_motion)
        if applied is None:
            return []
        next_state, base_cost = applied

        old_values = {}
        new_values = {}
        for variable, _ in action.assignments:
            value = next_state.values[variable.slot]
            if value == case.values[variable]:
                continue
            if value not in self._splitter.domains[variable]:
                return []  # no reachable state has this value, so none is in this case
            old_values[variable] = case.values[variable]
            new_values[variable] = value
        add = action.add | self._value_facts(new_values)
        delete = action.delete | self._value_facts(old_values)
        for switch in action.switches:
            if switch.condition.holds(*state):
                add |= switch.add
                delete |= switch.delete

        operators = []
        for origin, here, there in self._motions(action):
            true = case.true | self._value_facts(case.values) | here
            added = add | there
            deleted = (delete | here) & ~added
            operators.append(Operator(action, origin, true, case.false, added, deleted, base_cost))
        return operators

    def _motions(self, action: Action) -> Iterator[tuple[int, int, int]]:
        """For each place at which the action can start: that place, the fact of being there, and that of arriving."""
        if action.call is None:
            yield START, 0, 0
            return
        destination = self._oracle.destination[action.index]
        for origin in sorted(self._origins[action.index]):
            yield origin, self._place_fact(origin), self._place_fact(destination)

    def _place_fact(self, place: int) -> int:
        """The bit of the fact that the robot is at the place, or 0 if no such fact is needed."""
        if place not in self._ambiguous_places:
            return 0
        return self._new_fact(place, f"at-place-{place}")

    def _value_facts(self, values: dict[Variable, float]) -> int:
        """The bit set of the facts that the variables have these values."""
        facts = 0
        for variable, value in values.items():
            facts |= self._new_fact((variable, value), f"{variable.name}-is-{value:g}")
        return facts

    def _new_fact(self, key: Hashable, name: str) -> int:
        """The bit of a fact that the task does not have. It is made when its key is first seen."""
        if key not in self._new_facts:
            self._new_facts[key] = 1 << len(self._names)
            self._names.append(name)
        return self._new_facts[key]


def _parts_read_by(action: Action) -> list[Condition | Sum]:
    """All that must be known to say exactly what the action does."""
    parts: list[Condition | Sum] = [action.condition]
    parts += [switch.condition for switch in action.switches]
    parts.append(action.cost)
    for variable, new_value in action.assignments:
        parts += [logic.single(variable), new_value]  # the old value too, since its fact must be deleted
    return parts
