"""A domain and a problem as written, before grounding. Equality ignores places."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

from mptp.pddl.tokens import Node


class Parameter(NamedTuple):
    name: str
    types: tuple[str, ...]  # several for `either`


@dataclass(frozen=True, slots=True)
class Atom:
    name: str  # "=" for the equality of objects
    args: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Fluent:
    name: str
    args: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Arithmetic:
    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Compare:
    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True)
class Not:
    body: Formula


@dataclass(frozen=True, slots=True)
class Junction:
    operator: str  # "and" or "or"
    parts: tuple[Formula, ...]


@dataclass(frozen=True, slots=True)
class Quantified:
    operator: str  # "forall" or "exists"
    parameters: tuple[Parameter, ...]
    body: Formula


@dataclass(frozen=True, slots=True)
class Timed:
    time: str  # "at start", "over all" or "at end"
    body: Formula


@dataclass(frozen=True, slots=True)
class Update:
    operator: str
    fluent: Fluent
    value: Expression


Expression = float | Fluent | Arithmetic
Formula = Atom | Compare | Not | Junction | Quantified | Timed

ALWAYS = Junction("and", ())
DURATION = Fluent("?duration")
TOTAL_TIME = Fluent("total-time")


@dataclass(frozen=True, slots=True)
class Effect:
    """One change, with the `forall`, `when` and time that enclose it."""

    change: Atom | Not | Update
    parameters: tuple[Parameter, ...] = ()
    conditions: tuple[Formula, ...] = ()
    time: str = ""  # empty in an instantaneous action; "over all" if it is continuous, and then its value is a rate


@dataclass(frozen=True, slots=True)
class Schema:
    name: str
    parameters: tuple[Parameter, ...]
    condition: Formula
    effects: tuple[Effect, ...]
    duration: tuple[Compare, ...] | None  # constraints on ?duration; None if instantaneous
    node: Node = field(compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Rule:
    """One way in which a derived predicate holds."""

    parameters: tuple[Parameter, ...]
    body: Formula
    node: Node = field(compare=False, repr=False)


@dataclass
class Domain:
    name: str
    node: Node = field(compare=False, repr=False)
    types: dict[str, set[str]] = field(default_factory=lambda: {"object": set()})  # each type's parents
    constants: dict[str, set[str]] = field(default_factory=dict)
    predicates: dict[str, tuple[Parameter, ...]] = field(default_factory=dict)
    functions: dict[str, tuple[Parameter, ...]] = field(default_factory=dict)
    schemas: list[Schema] = field(default_factory=list)
    rules: dict[str, list[Rule]] = field(default_factory=dict)  # by derived predicate
    recursion: dict[str, frozenset[str]] = field(default_factory=dict)  # the predicates in one cycle with each
    clashes: list[str] = field(default_factory=list, compare=False, repr=False)  # arguments that break their types
    # Names that actions use and leave for the problem to declare.
    borrowed: dict[str, Node] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_timed(self) -> bool:
        return any(schema.duration is not None for schema in self.schemas)

    @property
    def root(self) -> str:
        """The type of everything. It has no name if the user has made `object` a subtype."""
        return "" if self.types["object"] else "object"

    def ancestors(self, types: set[str]) -> set[str]:
        found, fresh = {self.root}, set(types) - {self.root}
        while fresh:
            found |= fresh
            fresh = {parent for name in fresh for parent in self.types[name]} - found
        return found


@dataclass
class Problem:
    name: str
    node: Node = field(compare=False, repr=False)
    objects: dict[str, set[str]] = field(default_factory=dict)  # with the domain's constants and all inherited types
    facts: dict[Atom, None] = field(default_factory=dict)  # a set that keeps its order
    values: dict[Fluent, float] = field(default_factory=dict)
    timed: list[tuple[float, Effect]] = field(default_factory=list)  # what changes by itself, and when
    goal: Formula = ALWAYS
    metric: Expression | None = None
    maximize: bool = False
    declarations: dict[str, Node] = field(default_factory=dict, compare=False, repr=False)

    def of_types(self, types: tuple[str, ...]) -> list[str]:
        return [name for name, own in self.objects.items() if not own.isdisjoint(types)]

    def bindings(self, binding: dict[str, str], parameters: tuple[Parameter, ...]) -> Iterator[dict[str, str]]:
        """This one, extended in every way."""
        names, choices = [each.name for each in parameters], [self.of_types(each.types) for each in parameters]
        return (binding | dict(zip(names, chosen, strict=True)) for chosen in product(*choices))


def bound(part: Any, binding: dict[str, str]) -> Any:
    """An atom or a fluent, with objects for its variables."""
    return type(part)(part.name, tuple(binding.get(arg, arg) for arg in part.args))


def fluents_read(part: Schema | Effect | Formula | Expression | None) -> set[str]:
    """Names of the functions whose values `part` reads."""
    found: set[str] = set()
    pending: list[object] = [part]
    while pending:
        match pending.pop():
            case Fluent(name):
                found.add(name)
            case Arithmetic(_, parts) | Junction(_, parts):
                pending += parts
            case Compare(_, left, right):
                pending += [left, right]
            case Not(body) | Quantified(_, _, body) | Timed(_, body):
                pending.append(body)
            case Effect(change, _, conditions):
                pending += [*conditions, change.value if isinstance(change, Update) else None]
            case Schema(_, _, condition, effects, duration):
                pending += [condition, *effects, *(limit.right for limit in duration or ())]
    return found


def required_atoms(formula: Formula, time: str = "at start") -> list[tuple[Atom, str]]:
    """The atoms that must be true for `formula` to hold, each with its time."""
    match formula:
        case Atom(name) if name != "=":
            return [(formula, time)]
        case Timed(inner, body):
            return required_atoms(body, inner)
        case Junction("and", parts):
            return [found for part in parts for found in required_atoms(part, time)]
    return []


def functions_written(domain: Domain) -> set[str]:
    return {e.change.fluent.name for s in domain.schemas for e in s.effects if isinstance(e.change, Update)}
