"""Two ways to rewrite part of a domain: its positive atoms, and its fluents."""

from collections.abc import Callable
from dataclasses import is_dataclass, replace
from typing import Any

from mptp.pddl.syntax import Atom, Fluent, Formula, Junction, Quantified, Timed


def with_atoms_replaced(formula: Formula, replacement: Callable[[Atom], Formula]) -> Formula:
    """The formula with something else for each atom that stands under no `not`."""
    match formula:
        case Atom():
            return replacement(formula)
        case Junction(operator, parts):
            return Junction(operator, tuple(with_atoms_replaced(part, replacement) for part in parts))
        case Quantified() | Timed():
            return replace(formula, body=with_atoms_replaced(formula.body, replacement))
    return formula


def with_fluents_replaced(part: Any, replacement: Callable[[Fluent], Fluent]) -> Any:
    """A schema, a rule, a formula or an expression, with something else for each fluent in it."""
    if isinstance(part, Fluent):
        return replacement(part)
    if type(part) is tuple:
        return tuple(with_fluents_replaced(each, replacement) for each in part)
    if not is_dataclass(part) or isinstance(part, type):
        return part
    names = [name for name in part.__dataclass_fields__ if name != "node"]
    return replace(part, **{name: with_fluents_replaced(getattr(part, name), replacement) for name in names})
