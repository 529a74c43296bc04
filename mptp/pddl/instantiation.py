"""Turns lifted formulas into ground ones, as they read at one moment of an action."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import reduce

from mptp.base import limits
from mptp.pddl import logic, syntax
from mptp.pddl.logic import FALSE, TRUE, ZERO, Condition, Sum, Variable
from mptp.pddl.reachability import Binding, Objects, Reachability, bound
from mptp.pddl.syntax import Atom, Domain, Expression, Fluent, Formula, Problem
from mptp.pddl.task import Bridge
from mptp.pddl.tokens import Node
from mptp.pddl.writer import write

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!="}


class Undefined(ArithmeticError):
    """An expression read a static fluent that has no value."""


class Vocabulary:
    """Numbers the facts and fluents that can change, and knows the values of all others."""

    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge) -> None:
        self.problem = problem
        self.objects = Objects(problem)
        self.reachable = Reachability(domain, problem, self.objects)
        self.facts: dict[Atom, int] = {}
        self.variables: dict[Fluent, Variable] = {}
        self.answers = {name: Variable(name) for name in bridge.answers}
        self.undefined: dict[str, None] = {}
        self._starts_at_zero = syntax.functions_written(domain)

    def bit(self, atom: Atom) -> int:
        """The fact's bit, or 0 if it never changes."""
        if atom not in self.facts:
            if atom not in (self.reachable.deleted if atom in self.problem.facts else self.reachable.added):
                return 0
            if len(self.facts) == limits.GROUND_FACTS:
                raise self.problem.node.error(f"more than the limit of {limits.GROUND_FACTS:,} facts can change")
            self.facts[atom] = 1 << len(self.facts)
        return self.facts[atom]

    def variable(self, fluent: Fluent) -> Variable:
        if fluent.name in self.answers:
            fluent = Fluent(fluent.name)  # an answer has one value, whatever its arguments
        if fluent not in self.variables:
            self.variables[fluent] = Variable(fluent.name)
        return self.variables[fluent]

    def amount(self, fluent: Fluent) -> Sum:
        if fluent in self.reachable.written or fluent.name in self.answers or fluent == syntax.TOTAL_TIME:
            return logic.single(self.variable(fluent))
        if fluent in self.problem.values or fluent.name in self._starts_at_zero:
            return Sum(self.problem.values.get(fluent, 0.0))
        self.undefined[write(fluent)] = None
        raise Undefined(write(fluent))


@dataclass
class Moment:
    """What has changed since the action began, as conditions and expressions on the state before it."""

    vocabulary: Vocabulary
    node: Node
    added: dict[int, Condition] = field(default_factory=dict)
    deleted: dict[int, Condition] = field(default_factory=dict)
    amounts: dict[Variable, Sum] = field(default_factory=dict)
    duration: Sum = ZERO
    later: Moment | None = None  # what `over all` and `at end` read

    def condition(self, formula: Formula, binding: Binding, wanted: bool = True) -> Condition:
        """The condition under which `formula` has the truth value `wanted`."""
        if isinstance(formula, Atom):
            return self._literal(Atom(formula.name, bound(formula.args, binding)), wanted)
        if isinstance(formula, syntax.Not):
            return self.condition(formula.body, binding, not wanted)
        if isinstance(formula, syntax.Timed):
            moment = self if formula.time == "at start" else self.later or self
            return moment.condition(formula.body, binding, wanted)
        if isinstance(formula, syntax.Compare):
            return self.comparison(formula, binding, wanted)
        join = logic.all_of if (formula.operator in ("and", "forall")) == wanted else logic.any_of
        if isinstance(formula, syntax.Junction):
            return join(self.condition(part, binding, wanted) for part in formula.parts)
        bindings = self.vocabulary.objects.extend(binding, formula.parameters, self.node)
        return join(self.condition(formula.body, inner, wanted) for inner in bindings)

    def _literal(self, atom: Atom, wanted: bool) -> Condition:
        bit = self.vocabulary.bit(atom)
        if not bit:
            holds = atom.args[0] == atom.args[1] if atom.name == "=" else atom in self.vocabulary.problem.facts
            return TRUE if holds == wanted else FALSE
        if bit not in self.added and bit not in self.deleted:
            return Condition(true=bit) if wanted else Condition(false=bit)
        kept = logic.all_of([Condition(true=bit), logic.negated(self.deleted.get(bit, FALSE))])
        now = logic.any_of([self.added.get(bit, FALSE), kept])
        return now if wanted else logic.negated(now)

    def comparison(self, formula: syntax.Compare, binding: Binding, wanted: bool = True) -> Condition:
        try:
            excess = self.amount(formula.left, binding).plus(self.amount(formula.right, binding), -1.0)
        except ArithmeticError:
            return FALSE
        operator = formula.operator if wanted else _OPPOSITE[formula.operator]
        strict = "=" not in operator or operator == "!="
        above, below = logic.positive(excess, strict), logic.positive(ZERO.plus(excess, -1.0), strict)
        if operator[0] in "<>":
            return above if operator[0] == ">" else below
        return logic.any_of([above, below]) if strict else logic.all_of([above, below])

    def amount(self, expression: Expression, binding: Binding) -> Sum:
        """Raises ArithmeticError if the value is undefined."""
        if isinstance(expression, float):
            return Sum(expression)
        if isinstance(expression, Fluent):
            if expression.name == syntax.DURATION.name:
                return self.duration
            before = self.vocabulary.amount(Fluent(expression.name, bound(expression.args, binding)))
            return self.amounts.get(before.terms[0][0], before) if before.terms else before  # type: ignore[arg-type]
        operands = [self.amount(operand, binding) for operand in expression.operands]
        if expression.operator == "-" and len(operands) == 1:
            operands.insert(0, ZERO)
        result = reduce(lambda left, right: left.combined(expression.operator, right), operands)
        if not math.isfinite(result.constant + sum(factor for _, factor in result.terms)):
            raise OverflowError
        return result
