"""The syntax trees of a domain and a problem, as written and before grounding.

An argument is a string: a variable such as `?x`, or the name of an object. Two trees are equal if they say the same,
wherever in a file they stand.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

from mptp.pddl.tokens import Node

Binding = dict[str, str]  # the object for which each variable stands


class Parameter(NamedTuple):
    """A typed variable, such as `?r - region`."""

    name: str
    types: tuple[str, ...]  # several for `either`


@dataclass(frozen=True, slots=True)
class Atom:
    """A predicate with its arguments, such as `(robot_in ?r)`. One without variables is a fact."""

    name: str  # "=" for the equality of objects
    args: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Fluent:
    """A numeric function with its arguments, such as `(fuel ?truck)`."""

    name: str
    args: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Arithmetic:
    """A sum, difference, product or quotient, taken from left to right. A minus with one operand negates it."""

    operator: str  # "+", "-", "*" or "/"
    operands: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Compare:
    """A comparison of two numbers."""

    operator: str  # "<", "<=", "=", ">=" or ">"
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True)
class Not:
    """The negation of a formula. As an effect, it deletes an atom."""

    body: Formula


@dataclass(frozen=True, slots=True)
class Junction:
    """A conjunction or a disjunction."""

    operator: str  # "and" or "or"
    parts: tuple[Formula, ...]


@dataclass(frozen=True, slots=True)
class Quantified:
    """A formula that must hold for all objects of the parameters' types, or for some."""

    operator: str  # "forall" or "exists"
    parameters: tuple[Parameter, ...]
    body: Formula


@dataclass(frozen=True, slots=True)
class Timed:
    """A part of a durative action's condition, with the time at which it must hold."""

    time: str  # "at start", "over all" or "at end"
    body: Formula


@dataclass(frozen=True, slots=True)
class Update:
    """An effect on a fluent, such as `(decrease (fuel) 5)`."""

    operator: str  # "assign", or a key of UPDATE_ARITHMETIC
    fluent: Fluent
    value: Expression


Expression = float | Fluent | Arithmetic
Formula = Atom | Compare | Not | Junction | Quantified | Timed

ALWAYS = Junction("and", ())  # the empty condition
DURATION = Fluent("?duration")
TOTAL_TIME = Fluent("total-time")
# How each update, other than `assign`, combines the old value with the given one.
UPDATE_ARITHMETIC = {"increase": "+", "decrease": "-", "scale-up": "*", "scale-down": "/"}


@dataclass(frozen=True, slots=True)
class Effect:
    """One change, with the `forall`, `when` and time that enclose it."""

    change: Atom | Not | Update
    parameters: tuple[Parameter, ...] = ()
    conditions: tuple[Formula, ...] = ()
    time: str = ""  # empty in an instantaneous action; "over all" if it is continuous, and then its value is a rate


@dataclass(frozen=True, slots=True)
class Schema:
    """An action with variables. Each choice of objects for its parameters makes one ground action."""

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
    """What a domain file declares. The reader fills it in section by section."""

    name: str
    node: Node = field(compare=False, repr=False)
    types: dict[str, set[str]] = field(default_factory=lambda: {"object": set()})  # each type's parents
    constants: dict[str, set[str]] = field(default_factory=dict)  # with their declared types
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
        """Whether any action is durative."""
        return any(schema.duration is not None for schema in self.schemas)

    @property
    def root(self) -> str:
        """The type of everything. It has no name if the user has made `object` a subtype."""
        return "" if self.types["object"] else "object"

    def ancestors(self, types: set[str]) -> set[str]:
        """These types and all their supertypes."""
        found = {self.root}
        pending = list(types)
        while pending:
            name = pending.pop()
            if name not in found:
                found.add(name)
                pending += self.types[name]
        return found


@dataclass
class Problem:
    """What a problem file declares: the objects, the initial state, the goal and the metric."""

    name: str
    node: Node = field(compare=False, repr=False)
    objects: dict[str, set[str]] = field(default_factory=dict)  # with the domain's constants and all inherited types
    facts: dict[Atom, None] = field(default_factory=dict)  # a set that keeps its order
    values: dict[Fluent, float] = field(default_factory=dict)  # at the start
    timed: list[tuple[float, Effect]] = field(default_factory=list)  # what changes by itself, and when
    goal: Formula = ALWAYS
    metric: Expression | None = None
    maximize: bool = False
    # Where each object is declared, and under ":metric" where the metric is.
    declarations: dict[str, Node] = field(default_factory=dict, compare=False, repr=False)

    def of_types(self, types: tuple[str, ...]) -> list[str]:
        """The objects that have at least one of these types."""
        return [name for name, own in self.objects.items() if not own.isdisjoint(types)]

    def bindings(self, binding: Binding, parameters: tuple[Parameter, ...]) -> Iterator[Binding]:
        """`binding`, extended by every choice of objects for the parameters."""
        names = [parameter.name for parameter in parameters]
        choices = [self.of_types(parameter.types) for parameter in parameters]
        for chosen in product(*choices):
            yield binding | dict(zip(names, chosen, strict=True))


def binding_of(parameters: tuple[Parameter, ...], args: Sequence[str]) -> Binding:
    """The binding that gives each parameter its argument."""
    return {parameter.name: arg for parameter, arg in zip(parameters, args, strict=True)}


def bound(part: Any, binding: Binding) -> Any:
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
                pending += conditions
                if isinstance(change, Update):
                    pending.append(change.value)
            case Schema(_, _, condition, effects, duration):
                pending += [condition, *effects]
                if duration is not None:
                    pending += [limit.right for limit in duration]
    return found


def required_atoms(formula: Formula, time: str = "at start") -> list[tuple[Atom, str]]:
    """The atoms that must be true for `formula` to hold, each with its time."""
    match formula:
        case Atom(name) if name != "=":
            return [(formula, time)]
        case Timed(inner, body):
            return required_atoms(body, inner)
        case Junction("and", parts):
            found = []
            for part in parts:
                found += required_atoms(part, time)
            return found
    return []


def functions_written(domain: Domain) -> set[str]:
    """Names of the functions that some action changes."""
    names = set()
    for schema in domain.schemas:
        for effect in schema.effects:
            if isinstance(effect.change, Update):
                names.add(effect.change.fluent.name)
    return names
