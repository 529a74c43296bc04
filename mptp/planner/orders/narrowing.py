"""Tasks with only some of their ground actions, which are quick to ground however large the whole is.

A schema is narrowed by one more condition, on a predicate that never changes. So the grounder needs no option for it,
and every plan of the narrow task is one of the whole.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from mptp.pddl.syntax import Atom, Domain, Junction, Problem, Schema
from mptp.pddl.task import Action


class Name(NamedTuple):
    """A ground action, in a form that is the same in every grounding of a task."""

    schema: str
    args: tuple[str, ...]


def name_of(action: Action) -> Name:
    """The name of an instantaneous action, or of the durative one that this event starts."""
    return Name(action.schema.name, action.args)


def narrowed(
    domain: Domain, problem: Problem, schema: Schema, terms: tuple[str, ...], allowed: Iterable[tuple[str, ...]]
) -> tuple[Domain, Problem]:
    """The task in which these terms of the schema take only the allowed objects."""
    predicate = f"{schema.name} may take"  # no PDDL name holds a space
    guarded = replace(schema, condition=Junction("and", (Atom(predicate, terms), schema.condition)))
    schemas = [guarded if each is schema else each for each in domain.schemas]
    facts = problem.facts | dict.fromkeys(Atom(predicate, args) for args in allowed)
    return replace(domain, schemas=schemas), replace(problem, facts=facts)


def with_only(domain: Domain, problem: Problem, names: list[Name]) -> tuple[Domain, Problem]:
    """The task that has no ground actions but these."""
    for schema in list(domain.schemas):
        parameters = tuple(each.name for each in schema.parameters)
        allowed = [name.args for name in names if name.schema == schema.name]
        domain, problem = narrowed(domain, problem, schema, parameters, allowed)
    return domain, problem
