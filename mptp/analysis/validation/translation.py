"""Translates PDDL's conditions, numbers and effects into a ground problem and plan of unified-planning.

The plan consists of *steps*, each an action of its own. A step that does not apply stands for a fault of the plan that
is being checked. Only the facts and numbers that some step touches become fluents, which keeps large problems quick.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

from unified_planning.engines.plan_validator import SequentialPlanValidator
from unified_planning.environment import Environment
from unified_planning.model import Fluent as UpFluent
from unified_planning.model import InstantaneousAction
from unified_planning.model import Problem as UpProblem
from unified_planning.plans import ActionInstance, SequentialPlan

from mptp.analysis.validation import TOLERANCE, Fault
from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Domain, Effect, Fluent, Not, Problem, Update
from mptp.pddl.task import Bridge

Binding = dict[str, str]  # the object for each variable
Node = Any  # an expression of unified-planning, or a plain truth value


class _Recursion(NamedTuple):
    """Derived predicates that depend on one another, and so are worked out together."""

    predicates: frozenset[str]
    facts: list[Atom]  # those of their facts that have been read so far


class _NumberedProblem(UpProblem):
    """A problem whose names are numbered, and so never clash. Checking each against all others takes quadratic time."""

    def has_name(self, name: str) -> bool:
        return False


def binding_of(parameters: Sequence[syntax.Parameter], args: Sequence[str]) -> Binding:
    """Give each parameter the argument at its place."""
    return {parameter.name: arg for parameter, arg in zip(parameters, args, strict=True)}


class Translation:
    """A growing problem and plan of unified-planning. Its subclasses decide which steps the plan has.

    Where a method takes a `time`, that is "at start" or "at end" of a durative action, or "" if time does not matter.
    """

    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge) -> None:
        self._domain = domain
        self._problem = problem
        self._bridge = bridge
        self._environment = Environment()
        self._make = self._environment.expression_manager
        self._up_problem = _NumberedProblem("plan", self._environment)
        self._up_plan: list[Any] = []
        self._fluents: dict[Atom | Fluent, Node] = {}
        self._faults: dict[Any, Fault] = {}  # for each step, what it means if the step does not apply
        self._constants: dict[str, float] = {}  # by name, the numbers that the present action fixes, such as ?duration

        self._derived: dict[Atom, Node] = {}  # the derived facts that have been read in the present state
        self._recursion = _Recursion(frozenset(), [])  # the one that is being worked out
        self._moment = 0  # the number of steps before the present state
        self._rounds = 0  # the number of steps that derive facts in the present state

        self._changing_predicates: set[str] = set()
        self._starts_at_zero = {*bridge.answers, syntax.TOTAL_TIME.name}  # unless the problem gives them a value
        effects = [effect for schema in domain.schemas for effect in schema.effects]
        effects += [effect for _, effect in problem.timed]
        for effect in effects:
            if isinstance(effect.change, Update):
                self._starts_at_zero.add(effect.change.fluent.name)
            else:
                self._changing_predicates.add(_atom_of(effect.change).name)

    def judge(self) -> Fault | None:
        """Run the validator, and return the fault of the first step that does not apply."""
        validator = SequentialPlanValidator(environment=self._environment)
        validator.skip_checks = True
        result = validator.validate(self._up_problem, SequentialPlan(self._up_plan, self._environment))
        if not result.inapplicable_action:
            return None
        return self._faults[result.inapplicable_action]

    def _step(self, index: int, cause: str, condition: Node) -> Any:
        """Append a step, which blames the action at `index` if its condition fails. The caller may give it effects."""
        step = InstantaneousAction(f"step{len(self._faults)}", _env=self._environment)
        step.add_precondition(condition)
        self._up_problem.add_action(step)
        instance = ActionInstance(step)
        self._up_plan.append(instance)
        self._faults[instance] = Fault(index, cause or "its effects are undefined")
        return step

    def _next_moment(self) -> None:
        """Note that the state may have changed, so that derived facts are worked out anew."""
        self._moment = len(self._up_plan)
        self._rounds = 0
        self._derived = {}

    def _add_effect(self, step: Any, effect: Effect, binding: Binding, time: str, index: int) -> None:
        """Give the step what the effect does at this time of the action at `index`."""
        if effect.time != time and time != "at start":
            return
        # An effect at the end may have conditions on the start. The start notes them in a fact of their own.
        needs_note = effect.time == "at end" and bool(effect.conditions)
        for inner in self._problem.bindings(binding, effect.parameters):
            held_at_start: Node = True
            if needs_note:
                held_at_start = self._fluent(Atom(f"noted {index} {id(effect)}", tuple(inner.values())))
            holds_now = self._make.And([self._holds(each, inner, time) for each in effect.conditions]).simplify()
            if effect.time != time:
                if needs_note:
                    step.add_effect(held_at_start, holds_now)
                continue
            condition = self._make.And(holds_now, held_at_start)
            if not isinstance(effect.change, Update):
                fact = self._fluent(syntax.bound(_atom_of(effect.change), inner))
                step.add_effect(fact, not isinstance(effect.change, Not), condition)
            elif not holds_now.is_false():
                self._add_update(step, effect.change, inner, condition)

    def _add_update(self, step: Any, update: Update, binding: Binding, condition: Node) -> None:
        try:
            target = self._fluent(syntax.bound(update.fluent, binding))
            amount = self._amount(update.value, binding)
        except LookupError:  # it reads a number that has no value, so it must not happen
            step.add_precondition(self._make.Not(condition))
            return
        match update.operator:
            case "increase":
                step.add_increase_effect(target, amount, condition)
            case "decrease":
                step.add_decrease_effect(target, amount, condition)
            case "scale-up":
                step.add_effect(target, self._make.Times(target, amount), condition)
            case "scale-down":
                step.add_effect(target, self._make.Div(target, amount), condition)
            case _:
                step.add_effect(target, amount, condition)

    def _holds(self, formula: syntax.Formula, binding: Binding, time: str = "", wanted: bool = True) -> Node:
        """The test that the formula has the `wanted` truth value. Parts for the action's other end count as passed."""
        match formula:
            case Atom("=", (left, right)):
                are_equal = binding.get(left, left) == binding.get(right, right)
                return self._make.Bool(are_equal == wanted)
            case Atom():
                truth = self._truth(syntax.bound(formula, binding))
                return truth if wanted else self._make.Not(truth)
            case Not(body):
                return self._holds(body, binding, time, not wanted)
            case syntax.Timed(when, body):
                if time and (when == "at start") != (time == "at start"):
                    return self._make.TRUE()
                return self._holds(body, binding, time, wanted)
            case syntax.Compare():
                return self._comparison(formula, binding, wanted)
            case syntax.Junction(operator, parts):
                tests = (self._holds(part, binding, time, wanted) for part in parts)
            case syntax.Quantified(operator, parameters, body):
                bindings = self._problem.bindings(binding, parameters)
                tests = (self._holds(body, inner, time, wanted) for inner in bindings)
        is_conjunction = operator in ("and", "forall")
        return self._joined(tests, needs_all=is_conjunction == wanted)  # De Morgan's laws

    def _comparison(self, compare: syntax.Compare, binding: Binding, wanted: bool) -> Node:
        """A comparison with a number that has no value fails, and so does its negation."""
        make = self._make
        relations = {"<": make.LT, "<=": make.LE, ">": make.GT, ">=": make.GE, "=": make.Equals}
        try:
            left = self._amount(compare.left, binding)
            right = self._amount(compare.right, binding)
        except LookupError:
            return make.FALSE()
        test = relations[compare.operator](left, right)
        return test if wanted else make.Not(test)

    def _joined(self, tests: Iterable[Node], needs_all: bool) -> Node:
        """The conjunction or disjunction of the tests. It reads no further than to a constant that decides it."""
        undecided = []
        for test in tests:
            if not test.is_bool_constant():
                undecided.append(test)
            elif test.bool_constant_value() != needs_all:
                return test
        if needs_all:
            return self._make.And(undecided)
        return self._make.Or(undecided)

    def _truth(self, fact: Atom) -> Node:
        """The truth of a ground fact in the present state."""
        if fact.name in self._domain.rules:
            return self._derived_truth(fact)
        if fact.name in self._changing_predicates:
            return self._fluent(fact)
        return self._make.Bool(fact in self._problem.facts)

    def _derived_truth(self, fact: Atom) -> Node:
        """A derived fact has a new fluent in each state, which steps of its own set just before it is read."""
        if fact not in self._derived:
            self._derived[fact] = self._fluent(Atom(f"derived {self._moment} {fact.name}", fact.args))
            if fact.name in self._recursion.predicates:
                self._recursion.facts.append(fact)
            else:
                self._derive(fact)
        return self._derived[fact]

    def _derive(self, fact: Atom) -> None:
        """Insert the steps that find the least fixed point of the rules for this fact and its recursion."""
        outer = self._recursion
        self._recursion = _Recursion(self._domain.recursion.get(fact.name, frozenset()), [fact])
        bodies = {}
        for each in self._recursion.facts:  # the list grows while the rules are read
            bodies[self._derived[each]] = self._follows_from_rules(each)
        self._recursion = outer

        one_round = InstantaneousAction(f"round{len(self._up_plan)}", _env=self._environment)
        for fluent, body in bodies.items():
            one_round.add_effect(fluent, True, body)
        self._up_problem.add_action(one_round)
        # Each round derives at least one more fact, or no later one will. So a round for each fact is enough.
        place = self._moment + self._rounds
        self._up_plan[place:place] = [ActionInstance(one_round) for _ in bodies]
        self._rounds += len(bodies)

    def _follows_from_rules(self, fact: Atom) -> Node:
        rules = [rule for rule in self._domain.rules[fact.name] if self._have_types(fact.args, rule.parameters)]
        bodies = (self._holds(rule.body, binding_of(rule.parameters, fact.args)) for rule in rules)
        return self._joined(bodies, needs_all=False)

    def _have_types(self, args: Sequence[str], parameters: Sequence[syntax.Parameter]) -> bool:
        pairs = zip(args, parameters, strict=True)
        return all(self._problem.objects[arg].intersection(parameter.types) for arg, parameter in pairs)

    def _within(
        self, operator: str, stated: Node, expression: syntax.Expression, binding: Binding, size: float = 1.0
    ) -> Node:
        """The test `stated operator expression`, with the tolerance for numbers of this `size`."""
        make = self._make
        tolerance = self._number(TOLERANCE * max(1.0, abs(size)))
        try:
            excess = make.Minus(stated, self._amount(expression, binding))
        except LookupError:
            return make.FALSE()
        tests = []
        if not operator.startswith(">"):
            tests.append(make.LE(excess, tolerance))
        if not operator.startswith("<"):
            tests.append(make.GE(make.Plus(excess, tolerance), 0))
        return make.And(tests)

    def _amount(self, expression: syntax.Expression, binding: Binding) -> Node:
        """The value of a numeric expression. Raises LookupError if it reads a fluent that has no value."""
        make = self._make
        if isinstance(expression, float):
            return self._number(expression)
        if isinstance(expression, Fluent):
            if expression.name in self._constants:
                return self._number(self._constants[expression.name])
            return self._fluent(syntax.bound(expression, binding))
        operands = [self._amount(operand, binding) for operand in expression.operands]
        if expression.operator == "-" and len(operands) == 1:
            return make.Minus(0, operands[0])
        operations = {"+": make.Plus, "-": make.Minus, "*": make.Times, "/": make.Div}
        return reduce(operations[expression.operator], operands)

    def _number(self, value: float) -> Node:
        """The number as an exact fraction of its decimal digits, so that 0.1 + 0.2 is 0.3."""
        return self._make.Real(Fraction(repr(float(value))))

    def _fluent(self, key: Atom | Fluent, default: float | None = None) -> Node:
        """The fluent for a ground fact or number, made at its first use. Raises LookupError if it has no value."""
        if isinstance(key, Fluent) and key.name in self._bridge.answers:
            key = Fluent(key.name)  # an answer is one number, whatever its arguments
        if key not in self._fluents:
            types = self._environment.type_manager
            if isinstance(key, Fluent):
                kind = types.RealType()
                initial = self._number(self._initial_value(key, default))
            else:
                kind = types.BoolType()
                initial = key in self._problem.facts
            fluent = UpFluent(f"fluent{len(self._fluents)}", kind, environment=self._environment)
            self._fluents[key] = self._up_problem.add_fluent(fluent, default_initial_value=initial)()
        return self._fluents[key]

    def _initial_value(self, fluent: Fluent, default: float | None) -> float:
        if fluent.name in self._starts_at_zero:
            default = 0.0
        value = self._problem.values.get(fluent, default)
        if value is None:
            raise LookupError
        return value


def _atom_of(literal: Atom | Not) -> Atom:
    """The fact that an effect adds or deletes."""
    atom = literal.body if isinstance(literal, Not) else literal
    assert isinstance(atom, Atom)
    return atom
