"""The problem that is left once some actions have been carried out. It works on the syntax, which all searches read."""

import operator
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from mptp.base.records import PlannedAction
from mptp.pddl import syntax
from mptp.pddl.syntax import Arithmetic, Atom, Domain, Effect, Fluent, Not, Problem, Schema, Update
from mptp.pddl.task import Bridge

Binding = dict[str, str]
_TIMED_LITERALS = -1  # in place of an action's index
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TESTS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge, ">": operator.gt}
_UPDATES = {"increase": "+", "decrease": "-", "scale-up": "*", "scale-down": "/"}


def problem_after(
    domain: Domain, problem: Problem, bridge: Bridge, done: Sequence[PlannedAction], now: float
) -> Problem:
    """Its clock and its metric start from 0 again. The actions' conditions are taken to have held."""
    state = _State(domain, problem, dict(problem.facts), dict(problem.values))
    schemas = {each.name: each for each in domain.schemas}
    running: dict[int, _State] = {}  # by action: the state in which it started
    clock = 0.0
    for time, index, is_end in _events(schemas, problem, done, now):
        for each in running:
            state = state.flowed(schemas[done[each].name], done[each], time - clock)
        clock = time
        if index == _TIMED_LITERALS:
            due = [effect for at, effect in problem.timed if at == time]
            state = state.after(list(state.changes(due, {}, state)), ())
            continue
        action = done[index]
        schema = schemas[action.name]
        answers = {Fluent(name): value for name, value in action.values.items() if name in bridge.answers}
        state = _State(domain, problem, state.facts, state.values | answers | {syntax.DURATION: action.duration})
        start = state
        if is_end:
            start = running.pop(index)
        elif schema.duration is not None:
            running[index] = state
        due = [each for each in schema.effects if each.time != "over all" and (each.time == "at end") == is_end]
        state = state.after(list(state.changes(due, _binding(schema, action), start)), bridge.triggers)
    values = {fluent: value for fluent, value in state.values.items() if fluent != syntax.DURATION}
    metric = problem.metric
    if metric is not None and (spent := state.amount(metric, {})):
        metric = Arithmetic("-", (metric, spent))
    timed = [(time - now, effect) for time, effect in problem.timed if time > now]
    return replace(problem, facts=state.facts, values=values, timed=timed, metric=metric)


def _events(
    schemas: dict[str, Schema], problem: Problem, done: Sequence[PlannedAction], now: float
) -> list[tuple[float, int, bool]]:
    """In the order of time: each event's time, its action's index, and whether it is an end."""
    events = {(time, _TIMED_LITERALS, False) for time, _ in problem.timed if time <= now}
    for index, action in enumerate(done):
        events.add((action.start, index, False))
        if schemas[action.name].duration is not None:
            events.add((action.start + action.duration, index, True))
    return sorted(events)


def _binding(schema: Schema, action: PlannedAction) -> Binding:
    return dict(zip((each.name for each in schema.parameters), action.args, strict=True))


class _State:
    def __init__(self, domain: Domain, problem: Problem, facts: dict[Atom, None], values: dict[Fluent, float]) -> None:
        self._domain, self._problem, self.facts, self.values = domain, problem, facts, values
        self._derived, self._closed = set[Atom](), set[str]()

    def flowed(self, schema: Schema, action: PlannedAction, seconds: float) -> "_State":
        """After the action's continuous effects have run for so long."""
        flows = [each for each in schema.effects if each.time == "over all"]
        if not flows:
            return self
        return self.after(list(self.changes(flows, _binding(schema, action), self, seconds)), ())

    def changes(
        self, effects: list[Effect], binding: Binding, start: "_State", factor: float = 1.0
    ) -> Iterator[tuple[Any, Binding, float]]:
        """Each with the factor on its amount."""
        for effect in effects:
            for inner in self._problem.bindings(binding, effect.parameters):
                if all(self._holds(each, inner, start) for each in effect.conditions):
                    yield effect.change, inner, factor

    def after(self, changes: list[tuple[Any, Binding, float]], ignored: Collection[str]) -> "_State":
        gone = {syntax.bound(change.body, binding) for change, binding, _ in changes if isinstance(change, Not)}
        facts, values = {fact: None for fact in self.facts if fact not in gone}, dict(self.values)
        for change, binding, factor in changes:
            if isinstance(change, Atom):
                facts[syntax.bound(change, binding)] = None
            elif isinstance(change, Update) and change.fluent.name not in ignored:
                fluent, amount = syntax.bound(change.fluent, binding), factor * self.amount(change.value, binding)
                join = _ARITHMETIC.get(_UPDATES.get(change.operator, ""))
                values[fluent] = join(values.get(fluent, 0.0), amount) if join else amount
        return _State(self._domain, self._problem, facts, values)

    def amount(self, expression: syntax.Expression, binding: Binding) -> float:
        if isinstance(expression, Fluent):
            return self.values.get(syntax.bound(expression, binding), 0.0)
        if not isinstance(expression, Arithmetic):
            return expression
        operands = [self.amount(each, binding) for each in expression.operands]
        if expression.operator == "-" and len(operands) == 1:
            return -operands[0]
        return reduce(_ARITHMETIC[expression.operator], operands)

    def _holds(self, formula: syntax.Formula, binding: Binding, start: "_State") -> bool:
        match formula:
            case Atom("=", (left, right)):
                return binding.get(left, left) == binding.get(right, right)
            case Atom(name):
                return syntax.bound(formula, binding) in (
                    self._derive(name) if name in self._domain.rules else self.facts
                )
            case Not(body):
                return not self._holds(body, binding, start)
            case syntax.Timed(time, body):
                return (start if time == "at start" else self)._holds(body, binding, start)
            case syntax.Compare(test, left, right):
                return _TESTS[test](self.amount(left, binding), self.amount(right, binding))
            case syntax.Junction(kind, parts):
                truths = (self._holds(part, binding, start) for part in parts)
            case syntax.Quantified(kind, parameters, body):
                truths = (self._holds(body, inner, start) for inner in self._problem.bindings(binding, parameters))
        return all(truths) if kind in ("and", "forall") else any(truths)

    def _derive(self, name: str) -> set[Atom]:
        if name not in self._closed:
            self._closed |= (cycle := self._domain.recursion.get(name, frozenset()) | {name})
            cases = [
                (Atom(each, tuple(binding.values())), rule.body, binding)
                for each in cycle
                for rule in self._domain.rules[each]
                for binding in self._problem.bindings({}, rule.parameters)
            ]
            while fresh := [a for a, body, b in cases if a not in self._derived and self._holds(body, b, self)]:
                self._derived.update(fresh)
        return self._derived
