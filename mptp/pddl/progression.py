"""Progression: the problem that is left once some actions have been carried out.

The actions' starts and ends and the timed literals are applied to the initial state in the order of time. This works
on the syntax and not on a ground task, so that every search can read the result.
"""

from __future__ import annotations

import operator
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from mptp.base.records import PlannedAction
from mptp.pddl import syntax
from mptp.pddl.syntax import Arithmetic, Atom, Binding, Domain, Effect, Fluent, Not, Problem, Schema, Update
from mptp.pddl.task import Bridge

_TIMED_LITERALS = -1  # in place of an action's index; it sorts before the actions of the same time
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TESTS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge, ">": operator.gt}

_Change = tuple[Atom | Not | Update, Binding]


class _Event(NamedTuple):
    time: float
    action_index: int
    is_end: bool


def problem_after(
    domain: Domain,
    problem: Problem,
    bridge: Bridge,
    done: Sequence[PlannedAction],
    now: float,
    broken_off: Sequence[PlannedAction] = (),
) -> Problem:
    """The problem that starts at the time `now`, after the actions `done`.

    Its clock and its metric start from 0 again. The actions' conditions are taken to have held.
    Each action in `broken_off` has the duration and the answers of the part that was carried out, and as its start the
    time at which it was given up. It changes no fact, but uses up what that part did, such as a battery's charge.
    """
    state = _state_after(domain, problem, bridge, done, broken_off, now)
    values = {fluent: value for fluent, value in state.values.items() if fluent != syntax.DURATION}
    metric = problem.metric
    if metric is not None:
        spent = state.amount(metric, {})
        if spent:
            metric = Arithmetic("-", (metric, spent))
    timed = [(time - now, effect) for time, effect in problem.timed if time > now]
    return replace(problem, facts=state.facts, values=values, timed=timed, metric=metric)


def _state_after(
    domain: Domain,
    problem: Problem,
    bridge: Bridge,
    done: Sequence[PlannedAction],
    broken_off: Sequence[PlannedAction],
    now: float,
) -> State:
    state = State(domain, problem, dict(problem.facts), dict(problem.values))
    by_name = {schema.name: schema for schema in domain.schemas}
    schemas = [by_name[action.name] for action in done]
    events = _events(schemas, problem, done, now)
    events += [_Event(action.start, len(done) + index, is_end=True) for index, action in enumerate(broken_off)]
    running: dict[int, State] = {}  # by action: the state in which it started
    clock = 0.0
    for time, index, is_end in sorted(events):
        for other in running:
            state = state.after_continuous_effects(schemas[other], done[other], time - clock)
        clock = time
        if index == _TIMED_LITERALS:
            due = [effect for due_time, effect in problem.timed if due_time == time]
            state = state.after(state.changes(due, {}, start=state))
            continue
        if index >= len(done):
            action = broken_off[index - len(done)]
            state = state.after_part_of(by_name[action.name], action, bridge)
            continue
        schema = schemas[index]
        state = state.with_values_of(done[index], bridge)
        if is_end:
            start = running.pop(index)
            due = [effect for effect in schema.effects if effect.time == "at end"]
        else:
            start = state
            due = [effect for effect in schema.effects if effect.time in ("", "at start")]
            if schema.duration is not None:
                running[index] = start
        binding = syntax.binding_of(schema.parameters, done[index].args)
        state = state.after(state.changes(due, binding, start), ignored=bridge.triggers)
    return state


def _events(schemas: list[Schema], problem: Problem, done: Sequence[PlannedAction], now: float) -> list[_Event]:
    """The starts, the ends and the timed literals that have happened. `schemas` are those of the actions `done`."""
    events = {_Event(time, _TIMED_LITERALS, is_end=False) for time, _ in problem.timed if time <= now}
    for index, action in enumerate(done):
        events.add(_Event(action.start, index, is_end=False))
        if schemas[index].duration is not None:
            events.add(_Event(action.start + action.duration, index, is_end=True))
    return list(events)


class State:
    """The facts and values at one time. A fluent with no value counts as 0."""

    def __init__(self, domain: Domain, problem: Problem, facts: dict[Atom, None], values: dict[Fluent, float]) -> None:
        self._domain = domain
        self._problem = problem
        self.facts = facts
        self.values = values
        self._derived_facts: set[Atom] = set()
        self._derived_predicates: set[str] = set()  # those whose facts have been derived, or are being derived

    def with_values_of(self, action: PlannedAction, bridge: Bridge) -> State:
        """This state, with the action's duration and the answers that it was given."""
        answers = {Fluent(name): value for name, value in action.values.items() if name in bridge.answers}
        return self.with_values(answers | {syntax.DURATION: action.duration})

    def with_values(self, values: dict[Fluent, float]) -> State:
        """This state, with these values in place of its own."""
        return State(self._domain, self._problem, self.facts, self.values | values)

    def after_continuous_effects(self, schema: Schema, action: PlannedAction, seconds: float) -> State:
        """The state after the action's continuous effects have run for so long."""
        effects = [effect for effect in schema.effects if effect.time == "over all"]
        if not effects:
            return self
        binding = syntax.binding_of(schema.parameters, action.args)
        return self.after(self.changes(effects, binding, start=self), factor=seconds)

    def after_part_of(self, schema: Schema, action: PlannedAction, bridge: Bridge) -> State:
        """The state after those of the action's effects that grow with its duration or with its answers.

        The answers themselves stay those of the last whole action, since a share of a trace is no trace.
        """
        measures = {syntax.DURATION.name, *bridge.answers}
        growing = []
        for effect in schema.effects:
            change = effect.change
            is_added = isinstance(change, Update) and change.operator in ("increase", "decrease")
            if is_added and effect.time != "over all" and measures & syntax.fluents_read(effect):
                growing.append(effect)
        state = self.with_values_of(action, bridge).after_continuous_effects(schema, action, action.duration)
        binding = syntax.binding_of(schema.parameters, action.args)
        state = state.after(state.changes(growing, binding, start=state))
        answers = map(Fluent, bridge.answers)
        return state.with_values({each: self.values.get(each, 0.0) for each in answers})

    def changes(self, effects: list[Effect], binding: Binding, start: State) -> list[_Change]:
        """The changes whose conditions hold. Those that are `at start` read the state `start`."""
        changes = []
        for effect in effects:
            for inner in self._problem.bindings(binding, effect.parameters):
                if all(self.holds(condition, inner, start) for condition in effect.conditions):
                    changes.append((effect.change, inner))
        return changes

    def after(self, changes: list[_Change], ignored: Collection[str] = (), factor: float = 1.0) -> State:
        """The state after simultaneous changes. Amounts are multiplied by `factor`; `ignored` functions stay."""
        facts = dict(self.facts)
        values = dict(self.values)
        for change, binding in changes:
            if isinstance(change, Not):
                assert isinstance(change.body, Atom)
                facts.pop(syntax.bound(change.body, binding), None)
        for change, binding in changes:
            if isinstance(change, Atom):
                facts[syntax.bound(change, binding)] = None
            elif isinstance(change, Update) and change.fluent.name not in ignored:
                fluent = syntax.bound(change.fluent, binding)
                amount = factor * self.amount(change.value, binding)
                values[fluent] = _updated(values.get(fluent, 0.0), change.operator, amount)
        return State(self._domain, self._problem, facts, values)

    def amount(self, expression: syntax.Expression, binding: Binding) -> float:
        """The expression's value in this state."""
        if isinstance(expression, Fluent):
            return self.values.get(syntax.bound(expression, binding), 0.0)
        if not isinstance(expression, Arithmetic):
            return expression
        operands = [self.amount(operand, binding) for operand in expression.operands]
        if expression.operator == "-" and len(operands) == 1:
            return -operands[0]
        return reduce(_ARITHMETIC[expression.operator], operands)

    def holds(self, formula: syntax.Formula, binding: Binding, start: State) -> bool:
        """Whether the formula is true in this state. Its parts that are `at start` read the state `start`."""
        match formula:
            case Atom("=", (left, right)):
                return binding.get(left, left) == binding.get(right, right)
            case Atom(name) if name in self._domain.rules:
                self._derive(name)
                return syntax.bound(formula, binding) in self._derived_facts
            case Atom():
                return syntax.bound(formula, binding) in self.facts
            case Not(body):
                return not self.holds(body, binding, start)
            case syntax.Timed("at start", body):
                return start.holds(body, binding, start)
            case syntax.Timed(_, body):
                return self.holds(body, binding, start)
            case syntax.Compare(test, left, right):
                return _TESTS[test](self.amount(left, binding), self.amount(right, binding))
            case syntax.Junction(connective, parts):
                truths = (self.holds(part, binding, start) for part in parts)
            case syntax.Quantified(connective, parameters, body):
                truths = (self.holds(body, inner, start) for inner in self._problem.bindings(binding, parameters))
        if connective in ("and", "forall"):
            return all(truths)
        return any(truths)

    def _derive(self, predicate: str) -> None:
        """Apply the rules of this predicate, and of those in a cycle with it, until nothing more follows."""
        if predicate in self._derived_predicates:
            return
        cycle = self._domain.recursion.get(predicate, frozenset({predicate}))
        self._derived_predicates |= cycle
        ground_rules = []
        for name in cycle:
            for rule in self._domain.rules[name]:
                for binding in self._problem.bindings({}, rule.parameters):
                    ground_rules.append((Atom(name, tuple(binding.values())), rule.body, binding))
        while True:
            fresh = []
            for atom, body, binding in ground_rules:
                if atom not in self._derived_facts and self.holds(body, binding, self):
                    fresh.append(atom)
            if not fresh:
                return
            self._derived_facts.update(fresh)


def _updated(old: float, update: str, amount: float) -> float:
    if update == "assign":
        return amount
    combine = _ARITHMETIC[syntax.UPDATE_ARITHMETIC[update]]
    return combine(old, amount)
