"""Reads conditions, expressions and effects, checking every name against its declaration."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from mptp.base.errors import InputError, unknown
from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Domain, Effect, Expression, Fluent, Formula, Junction, Not, Parameter, Problem
from mptp.pddl.tokens import Node

log = logging.getLogger(__name__)

COMPARISONS = ("<", "<=", "=", ">=", ">")
_UPDATES = ("assign", "increase", "decrease", "scale-up", "scale-down")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_UNSUPPORTED = {
    ":axiom": "axioms of PDDL 1.2, unlike :derived,",
    ":process": "processes",
    ":event": "events",
    ":constraints": "trajectory constraints",
    ":task": "hierarchical tasks",
    ":method": "hierarchical tasks",
    ":htn": "hierarchical tasks",
    "preference": "preferences",
    "is-violated": "preferences",
    "#t": "uses of time outside an effect such as (increase (x) (* #t rate))",
    "oneof": "nondeterministic effects",
    "probabilistic": "probabilistic effects",
}


def refusal(node: Node, kind: str, known: Sequence[str]) -> InputError:
    """The error for a word that is either a feature outside our PDDL or plainly unknown."""
    if node.word in _UNSUPPORTED:
        return node.error(f"{_UNSUPPORTED[node.word]} ({node.word}) are not supported")
    return node.error(unknown(kind, node.word, known)) if node.word else node.expected(f"a {kind}")


def number(node: Node) -> float | None:
    if not _NUMBER.fullmatch(node.word):
        return None
    if not math.isfinite(value := float(node.word)):
        raise node.error(f"the number {node.word[:30]} is too large")
    return value


def typed_names(items: Sequence[Node]) -> Iterator[tuple[Node, list[Node]]]:
    """Each entry of `a b - type c` with the words of its type."""
    waiting: list[Node] = []
    rest = iter(items)
    for item in rest:
        if item.word[:1] in tuple("\u2010\u2011\u2012\u2013\u2014\u2212"):
            raise item.error(f"{item.word[0]!r} is a word processor's dash; a type follows a plain '-'")
        if not item.word.startswith("-"):
            waiting.append(item)
            continue
        kind = next(rest, None) if item.word == "-" else replace(item, word=item.word[1:])
        if kind is None:
            raise item.error("expected a type after '-'")
        kinds = list(kind.items[1:]) if kind.head == "either" and kind.items[1:] else [kind]
        for each in kinds:
            each.name("a type")
        yield from ((name, kinds) for name in waiting)
        waiting = []
    yield from ((name, []) for name in waiting)


def known_types(kinds: list[Node], domain: Domain) -> tuple[str, ...]:
    for kind in kinds:
        if kind.word not in domain.types:
            raise kind.error(unknown("type", kind.word, domain.types))
    return tuple(kind.word for kind in kinds) or (domain.root,)


def parameters(items: Sequence[Node], domain: Domain, distinct: bool = True) -> tuple[Parameter, ...]:
    found: list[Parameter] = []
    for name, kinds in typed_names(items):
        if not name.word.startswith("?") or name.word == "?":
            raise name.expected("a variable such as ?x")
        if distinct and any(name.word == other.name for other in found):
            raise name.error(f"the variable {name.word} is declared twice")
        found.append(Parameter(name.word, known_types(kinds, domain)))
    return tuple(found)


def time_of(node: Node) -> str:
    """`at start`, `over all` or `at end` if the node is such an annotation and not a predicate called `at`."""
    if len(node.items) == 3 and not node.items[2].word:
        time = f"{node.head} {node.items[1].word}"
        if time in ("at start", "over all", "at end"):
            return time
    return "over all" if node.head == "overall" and len(node.items) == 2 and not node.items[1].word else ""


@dataclass(frozen=True)
class Scope:
    """What the names mean at one place of a file."""

    domain: Domain
    problem: Problem | None = None
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)  # with their types
    durative: bool = False
    in_metric: bool = False

    def within(self, declared: tuple[Parameter, ...]) -> Scope:
        return replace(self, variables=self.variables | dict(declared))

    def condition(self, node: Node, needs_time: bool = False) -> Formula:
        items, head = node.listed("a condition"), node.head
        if not items:
            return syntax.ALWAYS
        if time := time_of(node):
            if not needs_time:
                raise node.error(f"({time} ...) belongs at the top of a durative action's condition")
            return syntax.Timed(time, self.condition(items[-1]))
        if head in ("and", "or"):
            return Junction(head, tuple([self.condition(item, needs_time) for item in items[1:]]))
        if head == "not":
            return Not(self.condition(node.operands(1)[0], needs_time))
        if head == "imply":
            premise, conclusion = node.operands(2)
            return Junction("or", (Not(self.condition(premise, needs_time)), self.condition(conclusion, needs_time)))
        if head in ("forall", "exists"):
            names, body = node.operands(2)
            declared = parameters(names.listed("variables"), self.domain)
            return syntax.Quantified(head, declared, self.within(declared).condition(body, needs_time))
        test = self._comparison(node) if head in COMPARISONS else self.atom(node)
        if needs_time:
            raise node.error("a durative action's condition needs (at start ...), (over all ...) or (at end ...)")
        return test

    def _comparison(self, node: Node) -> Formula:
        left, right = node.operands(2)
        if node.head == "=" and not (self._is_numeric(left) or self._is_numeric(right)):
            return Atom("=", (self._term(left), self._term(right)))
        return syntax.Compare(node.head, self.expression(left), self.expression(right))

    def _is_numeric(self, node: Node) -> bool:
        if node.word in (self.problem.objects if self.problem else self.domain.constants):
            return False
        return node.word in ("", "?duration") or node.word in self.domain.functions or number(node) is not None

    def expression(self, node: Node) -> Expression:
        if (value := number(node)) is not None:
            return value
        name = node.word or node.head
        if name in ("+", "-", "*", "/") and not node.word:
            operands = tuple([self.expression(item) for item in node.items[1:]])
            if len(operands) < (2 if name == "/" else 1):
                raise node.error(f"{name!r} needs two operands")
            return syntax.Arithmetic(name, operands)
        if name == "?duration" and self.durative:
            return syntax.DURATION
        if name == "total-time" and name not in self.domain.functions:
            if not self.in_metric:
                raise node.error("total-time can be read only in the metric")
            return syntax.TOTAL_TIME
        if len(node.items) == 1 and (value := number(node.items[0])) is not None:
            return value
        return self.fluent(node)

    def fluent(self, node: Node) -> Fluent:
        items = (node,) if node.word else node.items
        if items and items[0].word == "total-cost":
            self.domain.functions.setdefault("total-cost", ())
        return Fluent(*self._application(node, items, "function", self.domain.functions))

    def atom(self, node: Node) -> Atom:
        return Atom(*self._application(node, node.listed("a predicate"), "predicate", self.domain.predicates))

    def _application(
        self, node: Node, items: Sequence[Node], kind: str, table: dict[str, tuple[Parameter, ...]]
    ) -> tuple[str, tuple[str, ...]]:
        if not items:
            raise node.expected(f"a {kind}")
        name = items[0].word
        if name not in table:
            if name in self.domain.functions or name in self.domain.predicates:
                raise items[0].error(f"{name!r} is not a {kind}, but a {kind} is needed here")
            raise refusal(items[0], kind, list(table))
        if len(items) - 1 != len(table[name]):
            count = len(table[name])
            raise node.error(f"{name!r} takes {count} argument{'s' * (count != 1)}, not {len(items) - 1}")
        args = tuple([self._term(item) for item in items[1:]])
        for item, wanted in zip(items[1:], table[name], strict=True):
            if self._breaks(item.word, wanted.types):
                clash = f"{item.place}: {name!r} expects a {' or '.join(wanted.types)} here, not {item.word!r}"
                self.domain.clashes.append(clash + "".join(f", a {t}" for t in self.variables.get(item.word, ())[:1]))
                log.warning(self.domain.clashes[-1])
        return name, args

    def _breaks(self, term: str, wanted: tuple[str, ...]) -> bool:
        """A variable does if no type is both of its kind and of the one that is wanted."""
        domain = self.domain
        if own := self.variables.get(term):
            lineages = (domain.ancestors({kind}) for kind in domain.types)
            return not any(each.intersection(own) and each.intersection(wanted) for each in lineages)
        if self.problem:
            return self.problem.objects[term].isdisjoint(wanted)
        return term in domain.constants and domain.ancestors(domain.constants[term]).isdisjoint(wanted)

    def basic_atom(self, node: Node) -> Atom:
        if node.head in self.domain.rules:
            raise node.error(f"{node.head!r} is derived, so only its rules can make it true or false")
        return self.atom(node)

    def _term(self, node: Node) -> str:
        if node.word.startswith("?"):
            if node.word not in self.variables:
                raise node.error(unknown("variable", node.word, self.variables))
        elif self.problem is None:
            if node.name("an object or a variable") not in self.domain.constants:
                self.domain.borrowed.setdefault(node.word, node)
        elif node.name("an object") not in self.problem.objects:
            raise node.error(unknown("object", node.word, self.problem.objects))
        return node.word

    def effects(self, node: Node, outer: Effect | None = None) -> list[Effect]:
        """The changes under `node`, flat. `outer` carries the enclosing variables, conditions and time."""
        outer = outer or Effect(Atom("", ()))
        items, head = node.listed("an effect"), node.head
        untimed = self.durative and not outer.time
        if not items or head == "and":
            return [effect for item in items[1:] for effect in self.effects(item, outer)]
        if time := time_of(node):
            if not untimed or time == "over all":
                raise node.error(f"({time} ...) cannot stand here; a durative action's effects are at start or at end")
            return self.effects(items[-1], replace(outer, time=time))
        if head == "forall":
            names, body = node.operands(2)
            declared = parameters(names.listed("variables"), self.domain)
            if reused := self.variables.keys() & {each.name for each in declared}:
                raise names.error(f"the variable {min(reused)} is already in use; give it another name")
            return self.within(declared).effects(body, replace(outer, parameters=outer.parameters + declared))
        if head == "when":
            test, body = node.operands(2)
            condition = self.condition(test, untimed)
            if outer.time:
                condition = syntax.Timed(outer.time, condition)
            return self.effects(body, replace(outer, conditions=(*outer.conditions, condition)))
        if untimed and head in ("increase", "decrease") and (rate := self._rate(node.operands(2)[1])) is not None:
            if outer.conditions:
                raise node.error("a continuous effect under (when ...) is not supported")
            return [replace(outer, change=syntax.Update(head, self.fluent(items[1]), rate), time="over all")]
        change = self._change(node)
        if untimed:
            raise node.error("a durative action's effect needs (at start ...) or (at end ...)")
        return [replace(outer, change=change)]

    def _rate(self, node: Node) -> Expression | None:
        """What multiplies #t, as in (* #t rate) or (/ #t seconds). None if the expression is no multiple of #t."""
        if node.word == "#t":
            return 1.0
        items = node.items[1:]
        rates = {place: rate for place, rate in enumerate(map(self._rate, items)) if rate is not None}
        is_product = node.head == "*" and len(rates) == 1
        is_quotient = node.head == "/" and len(items) > 1 and list(rates) == [0]
        is_negation = node.head == "-" and len(items) == len(rates) == 1
        if not (is_product or is_quotient or is_negation):
            return None
        operands = [rates[place] if place in rates else self.expression(item) for place, item in enumerate(items)]
        if any(syntax.DURATION.name in syntax.fluents_read(operand) for operand in operands):
            raise node.error("a rate that reads ?duration is not supported")
        if is_product and len(items) == 2 and items[min(rates)].word == "#t":
            return operands[1 - min(rates)]
        return syntax.Arithmetic(node.head, tuple(operands))

    def _change(self, node: Node) -> Atom | Not | syntax.Update:
        if node.head == "not":
            return Not(self.basic_atom(node.operands(1)[0]))
        is_atom = node.head in self.domain.predicates and all(item.word for item in node.items)
        if node.head in _UPDATES and not is_atom:
            target, value = node.operands(2)
            return syntax.Update(node.head, self.fluent(target), self.expression(value))
        return self.basic_atom(node)
