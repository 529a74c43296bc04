"""Turns lifted formulas into ground ones, as they read at one moment of an action."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import reduce

from mptp.base import limits
from mptp.pddl import logic, syntax
from mptp.pddl.derivation import supports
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
        self.domain, self.problem = domain, problem
        self.derived: dict[Atom, Condition] = {}  # as they read before an action
        self.objects = Objects(problem)
        self.reachable = Reachability(domain, problem, self.objects)
        self.facts: dict[Atom, int] = {}
        self.names: dict[int, str] = {}  # by bit
        self.supports = supports(domain)
        self.variables: dict[Fluent, Variable] = {}
        self.answers = {name: Variable(name) for name in bridge.answers}
        self.undefined: dict[str, None] = {}
        self._starts_at_zero = syntax.functions_written(domain)

    def bit(self, atom: Atom) -> int:
        """The fact's bit, or 0 if it never changes."""
        changes = self.reachable.deleted if atom in self.problem.facts else self.reachable.added
        if atom not in self.facts and atom not in changes:
            return 0
        return self.numbered(atom)

    def numbered(self, atom: Atom) -> int:
        if atom not in self.facts:
            if len(self.facts) == limits.GROUND_FACTS:
                raise self.problem.node.error(f"more than the limit of {limits.GROUND_FACTS:,} facts can change")
            self.facts[atom] = 1 << len(self.facts)
            self.names[self.facts[atom]] = atom.name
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
    _derived: dict[Atom, Condition] = field(default_factory=dict)
    _open: dict[str, list[Atom]] = field(default_factory=dict)  # the recursion that is being ground, and its agenda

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
        if atom.name in self.vocabulary.domain.rules:
            return self._derivation(atom) if wanted else logic.negated(self._derivation(atom))
        bit = self.vocabulary.bit(atom)
        if not bit:
            holds = atom.args[0] == atom.args[1] if atom.name == "=" else atom in self.vocabulary.problem.facts
            return TRUE if holds == wanted else FALSE
        if bit not in self.added and bit not in self.deleted:
            return Condition(true=bit) if wanted else Condition(false=bit)
        kept = logic.all_of([Condition(true=bit), logic.negated(self.deleted.get(bit, FALSE))])
        now = logic.any_of([self.added.get(bit, FALSE), kept])
        return now if wanted else logic.negated(now)

    def _derivation(self, atom: Atom) -> Condition:
        """A rule's body stands in for its head. Only recursion needs a fixpoint in each state."""
        vocabulary = self.vocabulary
        changed = {vocabulary.names[bit] for bit in (*self.added, *self.deleted)} | {v.name for v in self.amounts}
        known = vocabulary.derived if changed.isdisjoint(vocabulary.supports[atom.name]) else self._derived
        if atom.name in self._open:
            self._open[atom.name].append(atom)
            return Condition(true=vocabulary.numbered(atom))
        if atom not in known and atom.name not in vocabulary.domain.recursion:
            known[atom] = self._body(atom)
        elif atom not in known:
            outer, agenda, bodies = self._open, [atom], dict[Atom, Condition]()
            self._open = dict.fromkeys(vocabulary.domain.recursion[atom.name], agenda)
            for each in agenda:
                if each not in bodies:
                    bodies[each] = self._body(each)
            self._open, rules = outer, logic.Fixpoint({vocabulary.numbered(a): body for a, body in bodies.items()})
            for each in bodies:
                term = logic.Derived(rules, vocabulary.numbered(each))
                known[each] = logic.positive(
                    logic.single(term) if rules.facts or rules.variables else Sum(term.value(0, ())), strict=True
                )
        return known[atom]

    def _body(self, atom: Atom) -> Condition:
        return logic.any_of(
            self.condition(rule.body, {p.name: arg for p, arg in zip(rule.parameters, atom.args, strict=True)})
            for rule in self.vocabulary.domain.rules[atom.name]
            if all(a in self.vocabulary.objects.of(p.types) for p, a in zip(rule.parameters, atom.args, strict=True))
        )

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
