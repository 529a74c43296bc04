"""Reads conditions and numeric expressions by recursive descent, checking every name against its declaration.

An argument of the wrong type is only a warning, since many published domains have some.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mptp.base.errors import unknown
from mptp.pddl import syntax
from mptp.pddl.declarations import number, parameters, refusal
from mptp.pddl.syntax import Atom, Domain, Expression, Fluent, Formula, Junction, Not, Parameter, Problem
from mptp.pddl.tokens import Node, wrong_arity

log = logging.getLogger(__name__)

COMPARISONS = ("<", "<=", "=", ">=", ">")


def time_of(node: Node) -> str:
    """`at start`, `over all` or `at end` if the node is such an annotation, and else an empty string.

    An annotation ends in a list, which tells it from an atom of a predicate called `at`.
    """
    items = node.items
    if len(items) == 3 and not items[2].word:
        time = f"{node.head} {items[1].word}"
        if time in ("at start", "over all", "at end"):
            return time
    if node.head == "overall" and len(items) == 2 and not items[1].word:
        return "over all"
    return ""


@dataclass(frozen=True)
class Scope:
    """What the names mean at one place of a file. Its methods read what stands there."""

    domain: Domain
    problem: Problem | None = None  # None while the domain is being read
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)  # with their types
    durative: bool = False  # inside a durative action, where ?duration can be read
    in_metric: bool = False  # inside the metric, where total-time can be read

    def within(self, declared: tuple[Parameter, ...]) -> Scope:
        """The scope inside an action, a rule or a quantifier that declares these variables."""
        return replace(self, variables=self.variables | dict(declared))

    def condition(self, node: Node, needs_time: bool = False) -> Formula:
        """Read a condition. With `needs_time`, every test in it must stand under an annotation such as `at start`."""
        items = node.listed("a condition")
        if not items:
            return syntax.ALWAYS
        time = time_of(node)
        if time:
            if not needs_time:
                raise node.error(f"({time} ...) belongs at the top of a durative action's condition")
            return syntax.Timed(time, self.condition(items[-1]))
        head = node.head
        if head in ("and", "or"):
            parts = [self.condition(item, needs_time) for item in items[1:]]
            return Junction(head, tuple(parts))
        if head == "not":
            (body,) = node.operands(1)
            return Not(self.condition(body, needs_time))
        if head == "imply":
            premise, conclusion = node.operands(2)
            premise_fails = Not(self.condition(premise, needs_time))
            return Junction("or", (premise_fails, self.condition(conclusion, needs_time)))
        if head in ("forall", "exists"):
            names, body = node.operands(2)
            declared = parameters(names.listed("variables"), self.domain)
            return syntax.Quantified(head, declared, self.within(declared).condition(body, needs_time))
        test = self._test(node)
        if needs_time:
            raise node.error("a durative action's condition needs (at start ...), (over all ...) or (at end ...)")
        return test

    def _test(self, node: Node) -> Atom | syntax.Compare:
        """An atom, an equality of objects, or a comparison of numbers."""
        if node.head not in COMPARISONS:
            return self.atom(node)
        left, right = node.operands(2)
        if node.head != "=" or self._is_numeric(left) or self._is_numeric(right):
            return syntax.Compare(node.head, self.expression(left), self.expression(right))
        return Atom("=", (self._argument(left), self._argument(right)))

    def _is_numeric(self, node: Node) -> bool:
        objects = self.problem.objects if self.problem else self.domain.constants
        if node.word in objects:
            return False
        if not node.word or node.word == "?duration":
            return True
        return node.word in self.domain.functions or number(node) is not None

    def expression(self, node: Node) -> Expression:
        """Read a numeric expression."""
        value = number(node)
        if value is not None:
            return value
        if node.head in ("+", "-", "*", "/"):
            operands = [self.expression(item) for item in node.items[1:]]
            fewest = 2 if node.head == "/" else 1
            if len(operands) < fewest:
                raise node.error(f"{node.head!r} needs two operands")
            return syntax.Arithmetic(node.head, tuple(operands))
        name = node.word or node.head
        if name == "?duration" and self.durative:
            return syntax.DURATION
        if name == "total-time" and name not in self.domain.functions:
            if not self.in_metric:
                raise node.error("total-time can be read only in the metric")
            return syntax.TOTAL_TIME
        if len(node.items) == 1:
            value = number(node.items[0])  # a number in parentheses
            if value is not None:
                return value
        return self.fluent(node)

    def fluent(self, node: Node) -> Fluent:
        """Read a fluent. One without arguments needs no parentheses, and `total-cost` needs no declaration."""
        items = (node,) if node.word else node.items
        if items and items[0].word == "total-cost":
            self.domain.functions.setdefault("total-cost", ())
        name, args = self._name_and_arguments(node, items, "function", self.domain.functions)
        return Fluent(name, args)

    def atom(self, node: Node) -> Atom:
        """Read an atom."""
        name, args = self._name_and_arguments(node, node.listed("a predicate"), "predicate", self.domain.predicates)
        return Atom(name, args)

    def basic_atom(self, node: Node) -> Atom:
        """Read an atom that an effect or the initial state sets, and that therefore must not be derived."""
        if node.head in self.domain.rules:
            raise node.error(f"{node.head!r} is derived, so only its rules can make it true or false")
        return self.atom(node)

    def _name_and_arguments(
        self, node: Node, items: Sequence[Node], kind: str, signatures: dict[str, tuple[Parameter, ...]]
    ) -> tuple[str, tuple[str, ...]]:
        """Read the use of a predicate or a function, as `kind` says, and check it against its signature."""
        if not items:
            raise node.expected(f"a {kind}")
        name = items[0].word
        if name not in signatures:
            if name in self.domain.functions or name in self.domain.predicates:
                raise items[0].error(f"{name!r} is not a {kind}, but a {kind} is needed here")
            raise refusal(items[0], kind, list(signatures))
        signature = signatures[name]
        given = items[1:]
        if len(given) != len(signature):
            raise node.error(wrong_arity(name, len(signature), len(given)))
        args = tuple([self._argument(item) for item in given])
        for item, parameter in zip(given, signature, strict=True):
            if self._has_wrong_type(item.word, parameter.types):
                self._warn_of_type(name, item, parameter.types)
        return name, args

    def _argument(self, node: Node) -> str:
        """Read a variable or an object. A domain may name objects that only the problem declares."""
        if node.word.startswith("?"):
            if node.word not in self.variables:
                raise node.error(unknown("variable", node.word, self.variables))
        elif self.problem is None:
            if node.name("an object or a variable") not in self.domain.constants:
                self.domain.borrowed.setdefault(node.word, node)
        elif node.name("an object") not in self.problem.objects:
            raise node.error(unknown("object", node.word, self.problem.objects))
        return node.word

    def _has_wrong_type(self, argument: str, wanted: tuple[str, ...]) -> bool:
        domain = self.domain
        if argument in self.variables:
            return not _share_a_subtype(domain, self.variables[argument], wanted)
        if self.problem:
            return self.problem.objects[argument].isdisjoint(wanted)
        return argument in domain.constants and domain.ancestors(domain.constants[argument]).isdisjoint(wanted)

    def _warn_of_type(self, name: str, argument: Node, wanted: tuple[str, ...]) -> None:
        clash = f"{argument.place}: {name!r} expects a {' or '.join(wanted)} here, not {argument.word!r}"
        if argument.word in self.variables:
            clash += f", a {self.variables[argument.word][0]}"
        self.domain.clashes.append(clash)
        log.warning(clash)


def _share_a_subtype(domain: Domain, first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether an object could have one of the first types and also one of the second."""
    for name in domain.types:
        ancestors = domain.ancestors({name})
        if ancestors.intersection(first) and ancestors.intersection(second):
            return True
    return False
