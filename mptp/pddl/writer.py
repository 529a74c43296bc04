"""Writes a formula, an expression or an update as PDDL text, for messages."""

import re
from collections.abc import Iterable

from mptp.pddl import syntax
from mptp.pddl.syntax import Expression, Formula, Parameter, Update


def write(part: Formula | Expression | Update, binding: dict[str, str] | None = None) -> str:
    """The PDDL text of `part`. Each variable that `binding` names is replaced by its object."""
    if binding:
        return re.sub(r"\?[^\s()]+", lambda found: binding.get(found[0], found[0]), write(part))
    match part:
        case syntax.DURATION:
            return "?duration"
        case syntax.Atom(name, args) | syntax.Fluent(name, args):
            return parenthesised(name, *args)
        case syntax.Arithmetic(operator, parts) | syntax.Junction(operator, parts):
            return parenthesised(operator, *map(write, parts))
        case syntax.Compare(operator, left, right) | Update(operator, left, right):
            return parenthesised(operator, write(left), write(right))
        case syntax.Not(body):
            return parenthesised("not", write(body))
        case syntax.Quantified(operator, declared, body):
            return parenthesised(operator, parenthesised(*typed_names(declared)), write(body))
        case syntax.Timed(time, body):
            return parenthesised(time, write(body))
    return repr(part).removesuffix(".0")


def typed_names(declared: Iterable[Parameter]) -> list[str]:
    """Each parameter as `?name - type`, or as its bare name if it has no type."""
    words = []
    for name, types in declared:
        kind = types[0] if len(types) == 1 else parenthesised("either", *types)
        words.append(f"{name} - {kind}".removesuffix(" - "))
    return words


def parenthesised(*words: str) -> str:
    """The words as one PDDL list."""
    return f"({' '.join(words)})"
