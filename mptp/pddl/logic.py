"""Ground conditions and numeric expressions, kept in a normal form that folds constants as it is built."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

EPSILON = 1e-9  # numbers closer than this compare equal, so that 0.1 + 0.2 is 0.3

Values = Sequence[float]
Range = tuple[float, float]


@dataclass(eq=False, slots=True)
class Variable:
    """A fluent that changes, or an attachment's answer. `slot` is its index among the values."""

    name: str
    slot: int = -1

    def value(self, facts: int, values: Values) -> float:
        return values[self.slot]


@dataclass(frozen=True, slots=True)
class Operation:
    """What is not linear: a product, a quotient or a maximum."""

    operator: str
    left: Sum
    right: Sum

    def value(self, facts: int, values: Values) -> float:
        left, right = self.left.value(facts, values), self.right.value(facts, values)
        return left * right if self.operator == "*" else left / right if self.operator == "/" else max(left, right)


@dataclass(frozen=True, slots=True)
class Guarded:
    """`amount` where the condition holds, else 0."""

    condition: Condition
    amount: Sum

    def value(self, facts: int, values: Values) -> float:
        return self.amount.value(facts, values) if self.condition.holds(facts, values) else 0.0


class Fixpoint:
    """Recursive rules: for each derived fact's bit, the condition under which it holds. No state has those bits."""

    def __init__(self, rules: dict[int, Condition]) -> None:
        self._rules = [(bit, body) for bit, body in rules.items() if body is not FALSE]
        facts, self.variables = reads(*rules.values())
        self.facts = facts & ~sum(rules)
        self.closure = lru_cache(1024)(self._closure)

    def _closure(self, facts: int, values: Values) -> int:
        waiting, before = self._rules, -1
        while facts != before:
            before = facts
            for bit, body in (waiting := [rule for rule in waiting if not facts & rule[0]]):
                facts |= bit if body.holds(facts, values) else 0
        return facts


@dataclass(frozen=True, slots=True)
class Derived:
    """1 where the rules derive this fact, else 0."""

    rules: Fixpoint
    bit: int

    def value(self, facts: int, values: Values) -> float:
        closure = self.rules.closure(facts & self.rules.facts, tuple(values) if self.rules.variables else ())
        return float(bool(closure & self.bit))


Term = Variable | Operation | Guarded | Derived


class Sum(NamedTuple):
    constant: float
    terms: tuple[tuple[Term, float], ...] = ()

    def value(self, facts: int, values: Values) -> float:
        total = self.constant
        for term, factor in self.terms:
            total += factor * term.value(facts, values)
        return total

    def plus(self, other: Sum, factor: float = 1.0) -> Sum:
        terms = self.terms
        if other.terms:
            merged = dict(terms)
            for term, weight in other.terms:
                merged[term] = merged.get(term, 0.0) + factor * weight
            terms = tuple([entry for entry in merged.items() if entry[1]])
        return Sum(self.constant + factor * other.constant, terms)

    def combined(self, operator: str, other: Sum) -> Sum:
        """Raises ZeroDivisionError for a constant divisor of 0."""
        if operator in "+-":
            return self.plus(other, 1.0 if operator == "+" else -1.0)
        operation = Operation(operator, self, other)
        if not (self.terms or other.terms):
            return Sum(operation.value(0, ()))
        if operator == "*" and not self.terms:
            return ZERO.plus(other, self.constant)
        if operator != "max" and not other.terms:
            return ZERO.plus(self, other.constant if operator == "*" else 1 / other.constant)
        return single(operation)

    def only_if(self, condition: Condition) -> Sum:
        if condition == TRUE:
            return self
        return ZERO if condition == FALSE or self == ZERO else single(Guarded(condition, self))

    def span(self, span_of: Callable[[Variable], Range]) -> Range:
        """An interval that holds the value, given one for each variable."""
        low = high = self.constant
        for term, factor in self.terms:
            ends = [factor * end for end in _span(term, span_of)]
            low, high = low + min(ends), high + max(ends)
        return low, high


def _span(term: Term, span_of: Callable[[Variable], Range]) -> Range:
    if isinstance(term, Variable):
        return span_of(term)
    if isinstance(term, Derived):
        return 0.0, 1.0
    if isinstance(term, Guarded):
        low, high = term.amount.span(span_of)
        return min(low, 0.0), max(high, 0.0)
    left, right = term.left.span(span_of), term.right.span(span_of)
    if term.operator == "max":
        return max(left[0], right[0]), max(left[1], right[1])
    if term.operator == "/":
        if right[0] < 0 <= right[1] or right[1] == 0:
            return -math.inf, math.inf
        right = 1 / right[1], 1 / right[0] if right[0] else math.inf
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def single(term: Term) -> Sum:
    return Sum(0.0, ((term, 1.0),))


@dataclass(frozen=True, slots=True)
class Positive:
    """`amount` > 0, or ≥ 0 if not strict."""

    amount: Sum
    strict: bool

    def holds(self, facts: int, values: Values) -> bool:
        return self.amount.value(facts, values) > (EPSILON if self.strict else -EPSILON)


@dataclass(frozen=True, slots=True)
class AnyOf:
    options: tuple[Condition, ...]

    def holds(self, facts: int, values: Values) -> bool:
        return any(option.holds(facts, values) for option in self.options)


class Condition(NamedTuple):
    """A conjunction. `true` and `false` are bit sets of facts."""

    true: int = 0
    false: int = 0
    tests: tuple[Positive | AnyOf, ...] = ()

    def holds(self, facts: int, values: Values) -> bool:
        if facts & self.true != self.true or facts & self.false:
            return False
        return not self.tests or all(test.holds(facts, values) for test in self.tests)


ZERO = Sum(0.0)
TRUE = Condition()
FALSE = Condition(tests=(AnyOf(()),))


def positive(amount: Sum, strict: bool) -> Condition:
    test = Positive(amount, strict)
    if amount.terms:
        return Condition(tests=(test,))
    return TRUE if test.holds(0, ()) else FALSE


def all_of(parts: Iterable[Condition]) -> Condition:
    true = false = 0
    tests: list[Positive | AnyOf] = []
    for part in parts:
        if part is FALSE:
            return FALSE
        true, false = true | part.true, false | part.false
        tests += part.tests
    return FALSE if true & false else Condition(true, false, tuple(tests))


def any_of(parts: Iterable[Condition]) -> Condition:
    options = []
    for part in parts:
        if part == TRUE:
            return TRUE
        if part is not FALSE:
            options.append(part)
    if len(options) < 2:
        return options[0] if options else FALSE
    return Condition(tests=(AnyOf(tuple(options)),))


def negated(condition: Condition) -> Condition:
    options = [Condition(false=1 << fact) for fact in bits(condition.true)]
    options += [Condition(true=1 << fact) for fact in bits(condition.false)]
    for test in condition.tests:
        if isinstance(test, Positive):
            options.append(positive(ZERO.plus(test.amount, -1.0), not test.strict))
        else:
            options.append(all_of(map(negated, test.options)))
    return any_of(options)


def bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def reads(*parts: Condition | Sum) -> tuple[int, list[Variable]]:
    """The facts and the variables on which the parts depend."""
    facts, variables = 0, []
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
