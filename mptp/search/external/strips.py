"""A ground task as plain STRIPS, which every classical planner takes.

The place of the last motion and each value of a number become facts. Disjunctions, comparisons and conditional
effects are split into cases.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mptp.base.errors import InputError
from mptp.pddl import logic
from mptp.pddl.logic import AnyOf, Condition, Sum, Variable, bits
from mptp.pddl.task import Action, State, Task
from mptp.search.routes import origins_of_calls, position_groups
from mptp.search.space import Space

_MOST_OPERATORS = 200_000
_MOST_STATES = 200_000


class Operator(NamedTuple):
    action: Action | None  # None only declares the goal reached
    origin: int
    true: int
    false: int
    add: int
    delete: int
    base: float  # its cost, without its motion's


class _Case(NamedTuple):
    true: int
    false: int
    values: dict[Variable, float]


@dataclass
class Strips:
    facts: list[str]
    operators: list[Operator]
    initial: int
    goal: int

    def costs(self, guessed: Space) -> dict[int, float]:
        """The maintained costs by operator, without those that are known to be infeasible."""
        oracle, costs = guessed.oracle, {}
        for number, operator in enumerate(self.operators):
            action, cost = operator.action, operator.base
            if action and action.call:
                leg = oracle.between[operator.origin][oracle.destination[action.index]]
                cost = cost + oracle.slope[action.index] * leg if leg < math.inf else leg
            if cost < math.inf:
                costs[number] = max(cost, 0.0)
        return costs

    def plan(self, numbers: list[int]) -> list[Action]:
        return [action for number in numbers if (action := self.operators[number].action)]


def compile_strips(guessed: Space) -> Strips:
    task, oracle = guessed.task, guessed.oracle
    if task.answers_kept or oracle.can_fall:
        cause = "its metric can fall" if oracle.can_fall else "its conditions depend on the motions' costs"
        raise InputError(f"this task has no plain form for another planner: {cause}; use the builtin task planner")
    names = ["-".join((atom.name, *atom.args)) for atom in task.facts]
    extra: dict[Hashable, int] = {}

    def bit(key: Hashable, name: str) -> int:
        if key not in extra:
            extra[key] = 1 << len(names)
            names.append(name)
        return extra[key]

    def valued(values: dict[Variable, float]) -> int:
        return sum(bit((variable, value), f"{variable.name}-is-{value:g}") for variable, value in values.items())

    domains, origins = _domains(task), origins_of_calls(task, oracle, position_groups(task))[0]
    # Mostly the task's own facts say where the robot is, and a second fact for it would only slow a planner.
    unclear = {place for a in task.actions if a.call and len(origins[a.index]) > 1 for place in origins[a.index]}

    def at(place: int) -> int:
        return bit(place, f"at-place-{place}") if place in unclear else 0

    done, operators = bit("done", "goal-reached"), []
    for case in _cases(task, [task.goal], task.goal, domains):
        operators.append(Operator(None, 0, case.true | valued(case.values), case.false, done, 0, 0.0))
    for action in task.actions:
        parts: list[Condition | Sum] = [
            action.condition,
            *(switch.condition for switch in action.switches),
            action.cost,
        ]
        parts += [part for variable, amount in action.assignments for part in (logic.single(variable), amount)]
        for case in _cases(task, parts, action.condition, domains):
            state = _state(task, case)
            if not (applied := action.apply(state, (0.0,) * len(task.answers))):
                continue
            changed = {
                v: applied[0].values[v.slot]
                for v, _ in action.assignments
                if applied[0].values[v.slot] != case.values[v]
            }
            if any(value not in domains[variable] for variable, value in changed.items()):
                continue
            fired = [switch for switch in action.switches if switch.condition.holds(*state)]
            add, delete = action.add | valued(changed), action.delete | valued({v: case.values[v] for v in changed})
            for switch in fired:
                add, delete = add | switch.add, delete | switch.delete
            for origin in sorted(origins[action.index]) if action.call else [0]:
                here, there = (at(origin), at(oracle.destination[action.index])) if action.call else (0, 0)
                true, added = case.true | valued(case.values) | here, add | there
                operators.append(
                    Operator(action, origin, true, case.false, added, (delete | here) & ~added, applied[1])
                )
            if len(operators) > _MOST_OPERATORS:
                raise _too_large(f"more than {_MOST_OPERATORS:,} operators")
    initial = task.initial.facts | valued(dict(zip(task.variables, task.initial.values, strict=True))) | at(0)
    return Strips(names, operators, initial, done)


def _too_large(cause: str) -> InputError:
    return InputError(f"this task's plain form would take {cause}; use the builtin task planner")


def _domains(task: Task) -> dict[Variable, list[float]]:
    """The values that each variable takes on the way to a goal."""
    states, seen, answers = [task.initial], {task.initial}, (0.0,) * len(task.answers)
    for state in states if task.variables else ():
        for action in () if task.is_goal(state) else task.applicable(state):
            if (applied := action.apply(state, answers)) and applied[0] not in seen:
                seen.add(applied[0])
                states.append(applied[0])
        if len(states) > _MOST_STATES:
            raise _too_large("too many values of its numeric fluents")
    return {variable: sorted({state.values[variable.slot] for state in states}) for variable in task.variables}


def _state(task: Task, case: _Case) -> State:
    return State(case.true, tuple(case.values.get(v, task.initial.values[v.slot]) for v in task.variables))


def _cases(task: Task, parts: list, needed: Condition, domains: dict[Variable, list[float]]) -> Iterator[_Case]:
    """Partial states in which `needed` holds and every part is decided."""
    pending = [_Case(needed.true, needed.false, {})]
    for _ in range(20 * _MOST_OPERATORS):
        if not pending:
            return
        case = pending.pop()
        if _verdict(task, needed, case, domains) is False:
            continue
        verdicts = (_verdict(task, part, case, domains) for part in parts)
        unknown = next((each for each in verdicts if not isinstance(each, bool)), None)
        if unknown is None:
            yield case
        elif isinstance(unknown, Variable):
            pending += [case._replace(values={**case.values, unknown: value}) for value in domains[unknown]]
        else:
            pending += [case._replace(true=case.true | 1 << unknown), case._replace(false=case.false | 1 << unknown)]
    raise _too_large("too many cases")


def _verdict(
    task: Task, part: Condition | Sum, case: _Case, domains: dict[Variable, list[float]]
) -> bool | int | Variable:
    """A condition's truth, or True for a sum that is known; else a fact or a variable to split on."""
    if isinstance(part, Sum):
        facts, variables = logic.reads(part)
        unknowns = [
            *bits(facts & ~(case.true | case.false)),
            *(v for v in variables if v in domains and v not in case.values),
        ]
        return unknowns[0] if unknowns else True  # type: ignore[return-value]
    if part.true & case.false or part.false & case.true:
        return False
    verdicts: list[bool | int | Variable] = [*bits((part.true | part.false) & ~(case.true | case.false))]
    for test in part.tests:
        if isinstance(test, AnyOf):
            options = [_verdict(task, option, case, domains) for option in test.options]
            verdicts.append(
                any(each is True for each in options) or next((e for e in options if e is not False), False)
            )
        elif (known := _verdict(task, test.amount, case, domains)) is not True:
            verdicts.append(known)
        else:
            try:
                verdicts.append(test.holds(*_state(task, case)))
            except ZeroDivisionError:
                return False
    return not any(each is False for each in verdicts) and next((each for each in verdicts if each is not True), True)
