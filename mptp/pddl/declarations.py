"""Reads the smallest parts of PDDL: numbers, lists of typed names, and parameters."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mptp.base.errors import InputError, unknown
from mptp.pddl.syntax import Domain, Parameter
from mptp.pddl.tokens import Node

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_TYPOGRAPHIC_DASHES = tuple("\u2010\u2011\u2012\u2013\u2014\u2212")
# Words of other dialects of PDDL, each with the feature that it belongs to.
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
    if node.word:
        return node.error(unknown(kind, node.word, known))
    return node.expected(f"a {kind}")


def number(node: Node) -> float | None:
    """The node's value, or None if it is no number."""
    if not _NUMBER.fullmatch(node.word):
        return None
    value = float(node.word)
    if not math.isfinite(value):
        raise node.error(f"the number {node.word[:30]} is too large")
    return value


def typed_names(items: Sequence[Node]) -> Iterator[tuple[Node, list[Node]]]:
    """Each name of a list such as `a b - type c` with its types: none, one, or several for `either`."""
    untyped: list[Node] = []
    rest = iter(items)
    for item in rest:
        if item.word.startswith(_TYPOGRAPHIC_DASHES):
            raise item.error(f"{item.word[0]!r} is a word processor's dash; a type follows a plain '-'")
        if not item.word.startswith("-"):
            untyped.append(item)
            continue
        types = _types_after(item, rest)
        for name in untyped:
            yield name, types
        untyped = []
    for name in untyped:
        yield name, []


def _types_after(dash: Node, rest: Iterator[Node]) -> list[Node]:
    if dash.word == "-":
        written = next(rest, None)
    else:
        written = replace(dash, word=dash.word[1:])  # `-type`, with no space
    if written is None:
        raise dash.error("expected a type after '-'")
    types = [written]
    if written.head == "either" and len(written.items) > 1:
        types = list(written.items[1:])
    for node in types:
        node.name("a type")
    return types


def known_types(types: list[Node], domain: Domain) -> tuple[str, ...]:
    """The names of these types, which the domain must declare. No type at all means the type of everything."""
    if not types:
        return (domain.root,)
    for node in types:
        if node.word not in domain.types:
            raise node.error(unknown("type", node.word, domain.types))
    return tuple(node.word for node in types)


def parameters(items: Sequence[Node], domain: Domain, distinct: bool = True) -> tuple[Parameter, ...]:
    """The variables of a list such as `?from ?to - region`. If `distinct`, none may appear twice."""
    found: list[Parameter] = []
    for name, types in typed_names(items):
        if not name.word.startswith("?") or name.word == "?":
            raise name.expected("a variable such as ?x")
        if distinct and any(name.word == other.name for other in found):
            raise name.error(f"the variable {name.word} is declared twice")
        found.append(Parameter(name.word, known_types(types, domain)))
    return tuple(found)
