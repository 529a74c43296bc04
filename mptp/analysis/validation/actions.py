"""Has unified-planning's validator judge a plan's actions, given the attachment's answers that the plan records.

Each action becomes a few ground steps, and each claim about it a step with no effect, so that the first step that
does not apply names the fault. Only what the plan touches is translated, which keeps large problems quick.
"""

from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from typing import Any

from unified_planning.engines.plan_validator import SequentialPlanValidator
from unified_planning.environment import Environment
from unified_planning.model import Fluent as UpFluent
from unified_planning.model import InstantaneousAction
from unified_planning.model import Problem as UpProblem
from unified_planning.plans import ActionInstance, SequentialPlan

from mptp.analysis.validation import Fault
from mptp.base.errors import unknown
from mptp.base.records import PlannedAction, PlanRecord
from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Domain, Effect, Fluent, Not, Problem, Schema, Update
from mptp.pddl.task import Bridge

Binding = dict[str, str]
_SLACK = 1e-6


def first_fault(domain: Domain, problem: Problem, steps: "Steps", plan: PlanRecord) -> Fault | None:
    schemas = {schema.name: schema for schema in domain.schemas}
    for index, action in enumerate(plan.actions):
        if cause := _misnamed(action, schemas, problem):
            return Fault(index, cause)
    steps.add_all(plan)
    return steps.judge()


def _misnamed(action: PlannedAction, schemas: dict[str, Schema], problem: Problem) -> str:
    if action.name not in schemas:
        return unknown("action", action.name, schemas)
    parameters = schemas[action.name].parameters
    if len(parameters) != len(action.args):
        return f"it takes {len(parameters)} arguments"
    for parameter, arg in zip(parameters, action.args, strict=True):
        if problem.objects.get(arg, set()).isdisjoint(parameter.types):
            return f"{arg!r} is not an object of type {' or '.join(parameter.types)}"
    return ""


class Steps:
    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge) -> None:
        self._problem, self._bridge, self._environment = problem, bridge, Environment()
        self._up, self._make = UpProblem("plan", self._environment), self._environment.expression_manager
        self._starts_at_zero = {*bridge.answers, syntax.TOTAL_TIME.name}
        self._domain, self._is_timed = domain, domain.is_timed
        self._derived: dict[Atom, Any] = {}
        self._open: tuple[frozenset[str], list[Atom]] = frozenset(), []  # a recursion, and its facts so far
        self._plan: list[Any] = []
        self._moment = self._rounds = 0  # the steps before the present state, and those that have derived facts in it
        changes = [effect.change for schema in domain.schemas for effect in schema.effects]
        changes += [effect.change for _, effect in problem.timed]
        self._starts_at_zero.update(change.fluent.name for change in changes if isinstance(change, Update))
        self._changing = {getattr(change, "body", change).name for change in changes if not isinstance(change, Update)}  # type: ignore[union-attr]
        self._fluents: dict[Atom | Fluent, Any] = {}
        self._faults: dict[Any, Fault] = {}
        self._constants: dict[str, float] = {}
        self._free_from, self._metric = 0.0, problem.metric or syntax.TOTAL_TIME
        self._before = self._fluent(Fluent("metric before", ()), 0.0)

    def add_all(self, plan: PlanRecord) -> None:
        schemas = {schema.name: schema for schema in self._domain.schemas}
        for index, action in enumerate(plan.actions):
            self._add(index, action, schemas[action.name])
        self.finish(plan)

    def _add(self, index: int, action: PlannedAction, schema: Schema) -> None:
        make, binding = self._make, dict(zip((p.name for p in schema.parameters), action.args, strict=True))
        answers = {name: action.values[name] for name in self._bridge.answers if name in action.values}
        self._constants = {}
        self._next_moment()
        self._step(index, "it starts before the last action ends", action.start >= self._free_from - _SLACK).add_effect(
            self._before, self._amount(self._metric, {})
        )
        self._constants, self._free_from = (
            {**answers, syntax.DURATION.name: action.duration},
            action.start + action.duration,
        )
        limits = [
            self._within(limit.operator, self._number(action.duration), limit.right, binding)
            for limit in schema.duration or ()
        ]
        self._step(index, f"the domain does not allow its duration of {action.duration:g}", make.And(limits))
        self._check_call(index, action, schema, binding)
        for time in ("",) if schema.duration is None else ("at start", "at end"):
            self._next_moment()
            cause = {"": "its precondition", "at start": "its condition at the start"}.get(
                time, "its condition over all or at the end"
            )
            step = self._step(index, f"{cause} does not hold", self._holds(schema.condition, binding, time))
            for effect in schema.effects:
                self._add_effect(step, effect, binding, time, index)
        closing = self._step(index, "", True)
        closing.add_increase_effect(
            self._fluent(syntax.TOTAL_TIME), self._number(action.duration if self._is_timed else 1)
        )
        for name, value in answers.items():
            if not any(
                isinstance(e.change, Update) and e.change.fluent.name == name and e.time != "at start"
                for e in schema.effects
            ):
                closing.add_effect(self._fluent(Fluent(name)), self._number(value))
        self._constants = {}
        rise = make.Plus(self._before, self._number(action.cost))
        self._step(
            index,
            f"its cost of {action.cost:g} is not what it adds to the metric",
            self._within("=", rise, self._metric, {}, action.cost),
        )

    def _check_call(self, index: int, action: PlannedAction, schema: Schema, binding: Binding) -> None:
        asks = self._asks(schema, binding, action.region or action.door)
        if not action.values.keys().isdisjoint(self._bridge.answers):
            self._step(index, "the domain does not ask for this motion here", asks)
        else:
            self._step(index, "it lacks the motion that the domain asks for", self._make.Not(asks))

    def finish(self, plan: PlanRecord) -> None:
        self._next_moment()
        self._step(len(plan.actions), "the goal does not hold at the end", self._holds(self._problem.goal, {}))
        total = self._within("=", self._number(plan.cost), self._metric, {}, plan.cost)
        self._step(len(plan.actions), f"its cost of {plan.cost:g} is not the metric's final value", total)

    def judge(self) -> Fault | None:
        validator = SequentialPlanValidator(environment=self._environment)
        validator.skip_checks = True
        result = validator.validate(self._up, SequentialPlan(self._plan, self._environment))
        return self._faults[result.inapplicable_action] if result.inapplicable_action else None

    def _step(self, index: int, cause: str, condition: Any) -> Any:
        step = InstantaneousAction(f"step{len(self._faults)}", _env=self._environment)
        step.add_precondition(condition)
        self._up.add_action(step)
        self._plan.append(ActionInstance(step))
        self._faults[self._plan[-1]] = Fault(index, cause or "its effects are undefined")
        return step

    def _asks(self, schema: Schema, binding: Binding, target: str | None) -> Any:
        options = []
        for effect in schema.effects:
            change = effect.change
            if (
                isinstance(change, Update)
                and change.fluent.name in self._bridge.triggers
                and change.operator in ("assign", "increase")
            ):
                for inner in self._problem.bindings(binding, effect.parameters):
                    if target in (None, *[inner.get(arg, arg) for arg in change.fluent.args[-1:]]):
                        raised = syntax.Compare(">", change.value, 0.0)
                        options.append(
                            self._make.And([self._holds(each, inner) for each in (*effect.conditions, raised)])
                        )
        return self._make.Or(options)

    def _add_effect(self, step: Any, effect: Effect, binding: Binding, time: str, index: int) -> None:
        make, change = self._make, effect.change
        for inner in (
            self._problem.bindings(binding, effect.parameters) if effect.time == time or time == "at start" else ()
        ):
            # An end effect's conditions on the start are noted then, in a fact of their own.
            noted = (
                self._fluent(Atom(f"noted {index} {id(effect)}", tuple(inner.values())))
                if effect.time == "at end" and effect.conditions
                else True
            )
            when = make.And([self._holds(each, inner, time) for each in effect.conditions]).simplify()
            if effect.time != time:
                if noted is not True:
                    step.add_effect(noted, when)
            elif not isinstance(change, Update):
                atom = change.body if isinstance(change, Not) else change
                step.add_effect(self._fluent(syntax.bound(atom, inner)), atom is change, make.And(when, noted))
            elif not when.is_false():
                try:
                    target, amount = self._fluent(syntax.bound(change.fluent, inner)), self._amount(change.value, inner)
                except LookupError:
                    step.add_precondition(make.Not(make.And(when, noted)))
                    continue
                scaling = {"scale-up": make.Times, "scale-down": make.Div}.get(change.operator)
                add = {"increase": step.add_increase_effect, "decrease": step.add_decrease_effect}.get(
                    change.operator, step.add_effect
                )
                add(target, scaling(target, amount) if scaling else amount, make.And(when, noted))

    def _holds(self, formula: syntax.Formula, binding: Binding, time: str = "", wanted: bool = True) -> Any:
        """Parts that are timed for the other end of the action count as true."""
        make = self._make
        match formula:
            case Atom("=", (left, right)):
                return make.Bool((binding.get(left, left) == binding.get(right, right)) == wanted)
            case Atom():
                truth = self._truth(syntax.bound(formula, binding))
                return truth if wanted else make.Not(truth)
            case Not(body):
                return self._holds(body, binding, time, not wanted)
            case syntax.Timed(when, body):
                is_now = not time or (when == "at start") == (time == "at start")
                return self._holds(body, binding, time, wanted) if is_now else make.TRUE()
            case syntax.Compare(operator, left, right):
                tests = {"<": make.LT, "<=": make.LE, ">": make.GT, ">=": make.GE, "=": make.Equals}
                try:
                    test = tests[operator](self._amount(left, binding), self._amount(right, binding))
                except LookupError:
                    return make.FALSE()
                return test if wanted else make.Not(test)
            case syntax.Junction(operator, parts):
                holding = (self._holds(part, binding, time, wanted) for part in parts)
            case syntax.Quantified(operator, parameters, body):
                holding = (
                    self._holds(body, inner, time, wanted) for inner in self._problem.bindings(binding, parameters)
                )
        return self._joined(holding, (operator in ("and", "forall")) == wanted)

    def _joined(self, parts: Iterable[Any], is_all: bool) -> Any:
        kept = []
        for part in parts:
            if part.is_bool_constant() and part.bool_constant_value() != is_all:
                return part
            kept += [] if part.is_bool_constant() else [part]
        return (self._make.And if is_all else self._make.Or)(kept)

    def _truth(self, atom: Atom) -> Any:
        """A derived fact is worked out by steps of its own, just before it is read."""
        if atom.name not in self._domain.rules:
            return self._fluent(atom) if atom.name in self._changing else self._make.Bool(atom in self._problem.facts)
        if atom not in self._derived:
            self._derived[atom] = self._fluent(Atom(f"derived {self._moment} {atom.name}", atom.args))
            if atom.name in self._open[0]:
                self._open[1].append(atom)
            else:
                outer, self._open = self._open, (self._domain.recursion.get(atom.name, frozenset()), [atom])
                bodies = {self._derived[each]: self._by_rules(each) for each in self._open[1]}
                self._open, step = outer, InstantaneousAction(f"round{len(self._plan)}", _env=self._environment)
                for fluent, body in bodies.items():
                    step.add_effect(fluent, True, body)
                self._up.add_action(step)
                at = self._moment + self._rounds
                self._plan[at:at] = [ActionInstance(step) for _ in bodies]  # each round derives one more, or none will
                self._rounds += len(bodies)
        return self._derived[atom]

    def _next_moment(self) -> None:
        self._moment, self._rounds, self._derived = len(self._plan), 0, {}

    def _by_rules(self, atom: Atom) -> Any:
        bodies = (
            self._holds(rule.body, dict(zip((p.name for p in rule.parameters), atom.args, strict=True)))
            for rule in self._domain.rules[atom.name]
            if all(
                self._problem.objects[a].intersection(p.types) for p, a in zip(rule.parameters, atom.args, strict=True)
            )
        )
        return self._joined(bodies, False)

    def _within(
        self, operator: str, stated: Any, expression: syntax.Expression, binding: Binding, size: float = 1.0
    ) -> Any:
        make, slack = self._make, self._number(_SLACK * max(1.0, abs(size)))
        try:
            excess = make.Minus(stated, self._amount(expression, binding))
        except LookupError:
            return make.FALSE()
        return make.And(
            operator[0] == ">" or make.LE(excess, slack), operator[0] == "<" or make.GE(make.Plus(excess, slack), 0)
        )

    def _amount(self, expression: syntax.Expression, binding: Binding) -> Any:
        """Raises LookupError if it reads a fluent that has no value."""
        make = self._make
        if isinstance(expression, float):
            return self._number(expression)
        if isinstance(expression, Fluent):
            known = self._constants.get(expression.name)
            return self._fluent(syntax.bound(expression, binding)) if known is None else self._number(known)
        operands = [self._amount(operand, binding) for operand in expression.operands]
        join = {"+": make.Plus, "-": make.Minus, "*": make.Times, "/": make.Div}[expression.operator]
        return (
            make.Minus(0, operands[0]) if expression.operator == "-" and len(operands) == 1 else reduce(join, operands)
        )

    def _number(self, value: float) -> Any:
        return self._make.Real(Fraction(repr(float(value))))

    def _fluent(self, key: Atom | Fluent, value: float | None = None) -> Any:
        if isinstance(key, Fluent) and key.name in self._bridge.answers:
            key = Fluent(key.name)
        if key not in self._fluents:
            types, initial = self._environment.type_manager, key in self._problem.facts
            if isinstance(key, Fluent):
                default = 0.0 if key.name in self._starts_at_zero else value
                if (number := self._problem.values.get(key, default)) is None:
                    raise LookupError
                initial = self._number(number)
            kind = types.BoolType() if isinstance(key, Atom) else types.RealType()
            fluent = UpFluent(f"fluent{len(self._fluents)}", kind, environment=self._environment)
            self._fluents[key] = self._up.add_fluent(fluent, default_initial_value=initial)()
        return self._fluents[key]
