"""Turns formulas with variables into ground conditions and expressions.

What never changes is replaced by its value. A formula that is read in the middle or at the end of an action is
regressed through the effects so far, so that the result speaks only of the state before the action.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from mptp.base import limits
from mptp.pddl import logic, syntax
from mptp.pddl.derivation import supports
from mptp.pddl.logic import FALSE, TRUE, ZERO, Condition, Sum, Variable
from mptp.pddl.reachability import Objects, Reachability, bound
from mptp.pddl.syntax import Atom, Binding, Domain, Expression, Fluent, Formula, Problem
from mptp.pddl.task import Bridge
from mptp.pddl.tokens import Node
from mptp.pddl.writer import write

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!="}


class Undefined(ArithmeticError):
    """An expression read a static fluent that has no value."""


class Vocabulary:
    """Numbers the facts and fluents that can change, and knows the values of all others."""

    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge) -> None:
        self.domain = domain
        self.problem = problem
        self.derived: dict[Atom, Condition] = {}  # as they read before an action
        self.objects = Objects(problem)
        self.reachable = Reachability(domain, problem, self.objects)
        self.facts: dict[Atom, int] = {}  # each with its bit
        self.names: dict[int, str] = {}  # each fact's predicate, by bit
        self.supports = supports(domain)
        self.variables: dict[Fluent, Variable] = {}
        self.answers = {name: Variable(name) for name in bridge.answers}
        self.undefined: dict[str, None] = {}  # the static fluents that were read and have no value
        self._starts_at_zero = syntax.functions_written(domain)

    def bit(self, atom: Atom) -> int:
        """The fact's bit, or 0 if it never changes."""
        bit = self.facts.get(atom)
        if bit is not None:
            return bit
        if atom in self.problem.facts:
            can_change = atom in self.reachable.deleted
        else:
            can_change = atom in self.reachable.added
        return self.numbered(atom) if can_change else 0

    def numbered(self, atom: Atom) -> int:
        """The fact's bit. It is given the next free one if it has none yet."""
        if atom not in self.facts:
            if len(self.facts) == limits.GROUND_FACTS:
                raise self.problem.node.error(f"more than the limit of {limits.GROUND_FACTS:,} facts can change")
            self.facts[atom] = 1 << len(self.facts)
            self.names[self.facts[atom]] = atom.name
        return self.facts[atom]

    def variable(self, fluent: Fluent) -> Variable:
        """The variable for this ground fluent, made on first use."""
        if fluent.name in self.answers:
            fluent = Fluent(fluent.name)  # an answer has one value, whatever its arguments
        if fluent not in self.variables:
            self.variables[fluent] = Variable(fluent.name)
        return self.variables[fluent]

    def amount(self, fluent: Fluent) -> Sum:
        """The fluent's variable if it can change, and else its constant value. Raises Undefined if it has none."""
        if fluent in self.reachable.written or fluent.name in self.answers or fluent == syntax.TOTAL_TIME:
            return logic.single(self.variable(fluent))
        if fluent in self.problem.values or fluent.name in self._starts_at_zero:
            return Sum(self.problem.values.get(fluent, 0.0))
        self.undefined[write(fluent)] = None
        raise Undefined(write(fluent))


@dataclass
class Moment:
    """A point within an action, at which formulas can be read. A new one is the point before the action.

    It holds what has changed since the action began, as conditions and expressions on the state before it.
    """

    vocabulary: Vocabulary
    node: Node  # what an error points at
    added: dict[int, Condition] = field(default_factory=dict)  # by bit, when the fact has been added
    deleted: dict[int, Condition] = field(default_factory=dict)  # by bit, when it has been deleted; adding wins
    amounts: dict[Variable, Sum] = field(default_factory=dict)  # the new values of the variables that have changed
    duration: Sum = ZERO  # what ?duration stands for
    later: Moment | None = None  # what `over all` and `at end` read
    _derived: dict[Atom, Condition] = field(default_factory=dict)  # the derived facts that the changes may affect
    _cycle: frozenset[str] = frozenset()  # the recursive predicates whose rules are being ground
    _agenda: list[Atom] = field(default_factory=list)  # the facts of those predicates that the rules have asked for

    def condition(self, formula: Formula, binding: Binding, wanted: bool = True) -> Condition:
        """The condition under which `formula` has the truth value `wanted`."""
        if isinstance(formula, Atom):
            return self._literal(Atom(formula.name, bound(formula.args, binding)), wanted)
        if isinstance(formula, syntax.Not):
            return self.condition(formula.body, binding, not wanted)
        if isinstance(formula, syntax.Timed):
            if formula.time != "at start" and self.later is not None:
                return self.later.condition(formula.body, binding, wanted)
            return self.condition(formula.body, binding, wanted)
        if isinstance(formula, syntax.Compare):
            return self.comparison(formula, binding, wanted)
        # By De Morgan's laws, a conjunction is false if any part is, and a disjunction if all are.
        is_conjunction = formula.operator in ("and", "forall")
        join = logic.all_of if is_conjunction == wanted else logic.any_of
        if isinstance(formula, syntax.Junction):
            return join(self.condition(part, binding, wanted) for part in formula.parts)
        bindings = self.vocabulary.objects.extend(binding, formula.parameters, self.node)
        return join(self.condition(formula.body, inner, wanted) for inner in bindings)

    def _literal(self, atom: Atom, wanted: bool) -> Condition:
        if atom.name in self.vocabulary.domain.rules:
            is_true = self._derivation(atom)
        else:
            bit = self.vocabulary.bit(atom)
            if not bit:
                return TRUE if self._is_always_true(atom) == wanted else FALSE
            if bit not in self.added and bit not in self.deleted:
                return Condition(true=bit) if wanted else Condition(false=bit)
            is_kept = logic.all_of([Condition(true=bit), logic.negated(self.deleted.get(bit, FALSE))])
            is_true = logic.any_of([self.added.get(bit, FALSE), is_kept])
        if wanted:
            return is_true
        return logic.negated(is_true)

    def _is_always_true(self, static_fact: Atom) -> bool:
        if static_fact.name == "=":
            return static_fact.args[0] == static_fact.args[1]
        return static_fact in self.vocabulary.problem.facts

    def _derivation(self, atom: Atom) -> Condition:
        """When a derived fact holds. Its rules' bodies stand in for it; only recursion needs a fixpoint."""
        if atom.name in self._cycle:
            self._agenda.append(atom)
            return Condition(true=self.vocabulary.numbered(atom))
        known = self._known_derivations(atom.name)
        if atom not in known:
            if atom.name in self.vocabulary.domain.recursion:
                known.update(self._recursive_derivations(atom))
            else:
                known[atom] = self._body(atom)
        return known[atom]

    def _known_derivations(self, predicate: str) -> dict[Atom, Condition]:
        """The cache for this predicate. All moments share one, unless they have changed something that it reads."""
        vocabulary = self.vocabulary
        changed = {vocabulary.names[bit] for bit in (*self.added, *self.deleted)}
        changed.update(variable.name for variable in self.amounts)
        if changed.isdisjoint(vocabulary.supports[predicate]):
            return vocabulary.derived
        return self._derived

    def _recursive_derivations(self, first: Atom) -> dict[Atom, Condition]:
        """The conditions for this fact and for all of its cycle on which it depends. They share one fixpoint."""
        bodies = self._bodies_in_cycle(first)
        rules = logic.Fixpoint({self.vocabulary.numbered(atom): body for atom, body in bodies.items()})
        derivations = {}
        for atom in bodies:
            term = logic.Derived(rules, self.vocabulary.numbered(atom))
            if rules.facts or rules.variables:
                truth = logic.single(term)
            else:
                truth = Sum(term.value(0, ()))  # the same in every state
            derivations[atom] = logic.positive(truth, strict=True)
        return derivations

    def _bodies_in_cycle(self, first: Atom) -> dict[Atom, Condition]:
        outer_cycle = self._cycle
        outer_agenda = self._agenda
        self._cycle = self.vocabulary.domain.recursion[first.name]
        self._agenda = [first]
        bodies = {}
        for atom in self._agenda:  # which grows as the bodies ask for more facts
            if atom not in bodies:
                bodies[atom] = self._body(atom)
        self._cycle = outer_cycle
        self._agenda = outer_agenda
        return bodies

    def _body(self, atom: Atom) -> Condition:
        """The condition that some rule for this derived fact applies."""
        rules = [rule for rule in self.vocabulary.domain.rules[atom.name] if self._types_fit(rule, atom)]
        return logic.any_of(self.condition(rule.body, syntax.binding_of(rule.parameters, atom.args)) for rule in rules)

    def _types_fit(self, rule: syntax.Rule, atom: Atom) -> bool:
        pairs = zip(rule.parameters, atom.args, strict=True)
        return all(arg in self.vocabulary.objects.of(parameter.types) for parameter, arg in pairs)

    def comparison(self, formula: syntax.Compare, binding: Binding, wanted: bool = True) -> Condition:
        """The condition under which the comparison has the truth value `wanted`. An undefined one has neither."""
        try:
            left = self.amount(formula.left, binding)
            right = self.amount(formula.right, binding)
        except ArithmeticError:
            return FALSE
        operator = formula.operator if wanted else _OPPOSITE[formula.operator]
        strict = operator in ("<", ">", "!=")
        excess = left.plus(right, -1.0)
        above = logic.positive(excess, strict)
        if operator in (">", ">="):
            return above
        below = logic.positive(ZERO.plus(excess, -1.0), strict)
        if operator in ("<", "<="):
            return below
        if operator == "=":
            return logic.all_of([above, below])
        return logic.any_of([above, below])

    def amount(self, expression: Expression, binding: Binding) -> Sum:
        """The expression's value at this moment. Raises ArithmeticError if it is undefined."""
        if isinstance(expression, float):
            return Sum(expression)
        if isinstance(expression, Fluent):
            return self._fluent_amount(expression, binding)
        operands = [self.amount(operand, binding) for operand in expression.operands]
        if expression.operator == "-" and len(operands) == 1:
            operands.insert(0, ZERO)
        result = operands[0]
        for operand in operands[1:]:
            result = result.combined(expression.operator, operand)
        if not math.isfinite(result.constant + sum(factor for _, factor in result.terms)):
            raise OverflowError
        return result

    def _fluent_amount(self, fluent: Fluent, binding: Binding) -> Sum:
        if fluent.name == syntax.DURATION.name:
            return self.duration
        before = self.vocabulary.amount(Fluent(fluent.name, bound(fluent.args, binding)))
        if not before.terms:
            return before
        variable, _ = before.terms[0]
        assert isinstance(variable, Variable)
        return self.amounts.get(variable, before)
