"""Ground conditions and numeric expressions, in a normal form that is quick to evaluate.

A state is given as `facts`, an integer with one bit for each fact, and `values`, a number for each variable.
A `Condition` is a conjunction of facts, negated facts and further tests. A `Sum` is a constant plus weighted terms.
The functions that build them fold constants, so what is plainly impossible is the one object `FALSE`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

EPSILON = 1e-9  # numbers closer than this compare equal, so that 0.1 + 0.2 is 0.3
_CACHED_CLOSURES = 1024  # states for which a set of recursive rules remembers what it derives

Values = Sequence[float]
Range = tuple[float, float]  # the least and the greatest value

_UNBOUNDED = (-math.inf, math.inf)


@dataclass(eq=False, slots=True)
class Variable:
    """A fluent that changes, or an attachment's answer. `slot` is its index among the values."""

    name: str
    slot: int = -1

    def value(self, facts: int, values: Values) -> float:
        """Its value in this state."""
        return values[self.slot]


@dataclass(frozen=True, slots=True)
class Operation:
    """A term that is not linear: a product, a quotient or a maximum."""

    operator: str  # "*", "/" or "max"
    left: Sum
    right: Sum

    def value(self, facts: int, values: Values) -> float:
        """Its value in this state. Raises ZeroDivisionError for a divisor of 0."""
        left = self.left.value(facts, values)
        right = self.right.value(facts, values)
        if self.operator == "*":
            return left * right
        if self.operator == "/":
            return left / right
        return max(left, right)


@dataclass(frozen=True, slots=True)
class Guarded:
    """A term that is `amount` where the condition holds, and else 0."""

    condition: Condition
    amount: Sum

    def value(self, facts: int, values: Values) -> float:
        """Its value in this state."""
        if self.condition.holds(facts, values):
            return self.amount.value(facts, values)
        return 0.0


class Fixpoint:
    """Rules that depend on one another. `closure(facts, values)` is `facts` with all that the rules derive.

    `facts` and `variables` are what the rules read of a state.
    """

    def __init__(self, rules: dict[int, Condition]) -> None:
        """`rules` has, for each derived fact's bit, the condition under which it holds. No state has those bits."""
        self._rules = [(bit, body) for bit, body in rules.items() if body is not FALSE]
        facts_read, self.variables = reads(*rules.values())
        derived_facts = sum(rules)
        self.facts = facts_read & ~derived_facts
        self.closure = lru_cache(_CACHED_CLOSURES)(self._closure)

    def _closure(self, facts: int, values: Values) -> int:
        waiting = self._rules
        while True:
            still_waiting = []
            for bit, body in waiting:
                if body.holds(facts, values):
                    facts |= bit
                else:
                    still_waiting.append((bit, body))
            if len(still_waiting) == len(waiting):
                return facts
            waiting = still_waiting


@dataclass(frozen=True, slots=True)
class Derived:
    """A term that is 1 where the rules derive the fact with this bit, and else 0."""

    rules: Fixpoint
    bit: int

    def value(self, facts: int, values: Values) -> float:
        """Its value in this state."""
        # Leaving out what the rules do not read lets more states share an entry of the cache.
        values_read = tuple(values) if self.rules.variables else ()
        closure = self.rules.closure(facts & self.rules.facts, values_read)
        return float(bool(closure & self.bit))


Term = Variable | Operation | Guarded | Derived


class Sum(NamedTuple):
    """A numeric expression: `constant` plus each term times its factor."""

    constant: float
    terms: tuple[tuple[Term, float], ...] = ()

    def value(self, facts: int, values: Values) -> float:
        """Its value in this state."""
        total = self.constant
        for term, factor in self.terms:
            total += factor * term.value(facts, values)
        return total

    def plus(self, other: Sum, factor: float = 1.0) -> Sum:
        """This sum plus `factor` times the other. Terms that cancel are dropped."""
        terms = self.terms
        if other.terms:
            merged = dict(terms)
            for term, weight in other.terms:
                merged[term] = merged.get(term, 0.0) + factor * weight
            terms = tuple([(term, weight) for term, weight in merged.items() if weight])
        return Sum(self.constant + factor * other.constant, terms)

    def combined(self, operator: str, other: Sum) -> Sum:
        """The result of "+", "-", "*", "/" or "max". Raises ZeroDivisionError for a constant divisor of 0."""
        if operator == "+":
            return self.plus(other)
        if operator == "-":
            return self.plus(other, -1.0)
        operation = Operation(operator, self, other)
        if not (self.terms or other.terms):
            return Sum(operation.value(0, ()))
        if operator == "*" and not self.terms:
            return ZERO.plus(other, self.constant)
        if operator == "*" and not other.terms:
            return ZERO.plus(self, other.constant)
        if operator == "/" and not other.terms:
            return ZERO.plus(self, 1 / other.constant)
        return single(operation)

    def only_if(self, condition: Condition) -> Sum:
        """An expression with this value where the condition holds, and 0 elsewhere."""
        if condition == TRUE:
            return self
        if condition == FALSE or self == ZERO:
            return ZERO
        return single(Guarded(condition, self))

    def span(self, span_of: Callable[[Variable], Range]) -> Range:
        """An interval that holds the value, given one for each variable."""
        low = high = self.constant
        for term, factor in self.terms:
            ends = [factor * end for end in _span(term, span_of)]
            low += min(ends)
            high += max(ends)
        return low, high


def _span(term: Term, span_of: Callable[[Variable], Range]) -> Range:
    if isinstance(term, Variable):
        return span_of(term)
    if isinstance(term, Derived):
        return 0.0, 1.0
    if isinstance(term, Guarded):
        low, high = term.amount.span(span_of)
        return min(low, 0.0), max(high, 0.0)
    return _operation_span(term.operator, term.left.span(span_of), term.right.span(span_of))


def _operation_span(operator: str, left: Range, right: Range) -> Range:
    """Interval arithmetic for a maximum, a product or a quotient."""
    if operator == "max":
        return max(left[0], right[0]), max(left[1], right[1])
    if operator == "/":
        right = _reciprocal_span(*right)
        if right == _UNBOUNDED:
            return _UNBOUNDED
    # Here 0 times infinity is 0, since an infinite end is never reached.
    corners = [a * b if a and b else 0.0 for a, b in product(left, right)]
    return min(corners), max(corners)


def _reciprocal_span(low: float, high: float) -> Range:
    if low < 0 <= high or high == 0:
        return _UNBOUNDED
    if low == 0:
        return 1 / high, math.inf
    return 1 / high, 1 / low


def single(term: Term) -> Sum:
    """The sum that is just this term."""
    return Sum(0.0, ((term, 1.0),))


@dataclass(frozen=True, slots=True)
class Positive:
    """The test that `amount` > 0, or that `amount` ≥ 0 if it is not strict."""

    amount: Sum
    strict: bool

    def holds(self, facts: int, values: Values) -> bool:
        """Whether it is true in this state, with a tolerance of `EPSILON`."""
        if self.strict:
            return self.amount.value(facts, values) > EPSILON
        return self.amount.value(facts, values) > -EPSILON


@dataclass(frozen=True, slots=True)
class AnyOf:
    """A disjunction. With no options it is false."""

    options: tuple[Condition, ...]

    def holds(self, facts: int, values: Values) -> bool:
        """Whether it is true in this state."""
        return any(option.holds(facts, values) for option in self.options)


class Condition(NamedTuple):
    """A conjunction of facts, negated facts and tests."""

    true: int = 0  # the bits of the facts that must hold
    false: int = 0  # the bits of those that must not
    tests: tuple[Positive | AnyOf, ...] = ()  # comparisons and disjunctions

    def holds(self, facts: int, values: Values) -> bool:
        """Whether it is true in this state."""
        if facts & self.true != self.true or facts & self.false:
            return False
        if not self.tests:
            return True
        return all(test.holds(facts, values) for test in self.tests)


ZERO = Sum(0.0)
TRUE = Condition()
FALSE = Condition(tests=(AnyOf(()),))


def positive(amount: Sum, strict: bool) -> Condition:
    """The condition that `amount` > 0, or that `amount` ≥ 0 if not strict."""
    test = Positive(amount, strict)
    if amount.terms:
        return Condition(tests=(test,))
    return TRUE if test.holds(0, ()) else FALSE


def all_of(parts: Iterable[Condition]) -> Condition:
    """The conjunction of the parts. Those after a false one are not looked at."""
    true = false = 0
    tests: list[Positive | AnyOf] = []
    for part in parts:
        if part is FALSE:
            return FALSE
        true |= part.true
        false |= part.false
        tests += part.tests
    if true & false:
        return FALSE
    return Condition(true, false, tuple(tests))


def any_of(parts: Iterable[Condition]) -> Condition:
    """The disjunction of the parts. Those after a true one are not looked at."""
    options = []
    for part in parts:
        if part == TRUE:
            return TRUE
        if part is not FALSE:
            options.append(part)
    if not options:
        return FALSE
    if len(options) == 1:
        return options[0]
    return Condition(tests=(AnyOf(tuple(options)),))


def negated(condition: Condition) -> Condition:
    """The opposite condition, by De Morgan's laws."""
    options = [Condition(false=1 << fact) for fact in bits(condition.true)]
    options += [Condition(true=1 << fact) for fact in bits(condition.false)]
    for test in condition.tests:
        if isinstance(test, Positive):
            options.append(positive(ZERO.plus(test.amount, -1.0), not test.strict))
        else:
            options.append(all_of(map(negated, test.options)))
    return any_of(options)


def bits(mask: int) -> Iterator[int]:
    """The positions of the set bits, lowest first: the numbers of the facts in a bit set."""
    while mask:
        lowest = mask & -mask  # in two's complement this keeps only the lowest set bit
        yield lowest.bit_length() - 1
        mask ^= lowest


def reads(*parts: Condition | Sum) -> tuple[int, list[Variable]]:
    """The facts and the variables on which the parts depend."""
    facts = 0
    variables = []
    pending: list[object] = list(parts)
    while pending:
        part = pending.pop()
        if isinstance(part, Condition):
            facts |= part.true | part.false
            pending += part.tests
        elif isinstance(part, Sum):
            pending += [term for term, _ in part.terms]
        elif isinstance(part, Variable):
            variables.append(part)
        elif isinstance(part, Positive):
            pending.append(part.amount)
        elif isinstance(part, AnyOf):
            pending += part.options
        elif isinstance(part, Guarded):
            pending += [part.condition, part.amount]
        elif isinstance(part, Derived):
            facts |= part.rules.facts
            variables += part.rules.variables
        elif isinstance(part, Operation):
            pending += [part.left, part.right]
    return facts, variables
