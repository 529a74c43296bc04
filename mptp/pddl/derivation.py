"""Checks a domain's derived predicates, and finds those that are defined through one another."""

from collections.abc import Iterator

from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Domain, Formula, fluents_read


def atoms_in(formula: Formula, is_positive: bool = True) -> Iterator[tuple[Atom, bool]]:
    match formula:
        case Atom():
            yield formula, is_positive
        case syntax.Not(body):
            yield from atoms_in(body, not is_positive)
        case syntax.Quantified(_, _, body) | syntax.Timed(_, body):
            yield from atoms_in(body, is_positive)
        case syntax.Junction(_, parts):
            for part in parts:
                yield from atoms_in(part, is_positive)


def supports(domain: Domain) -> dict[str, set[str]]:
    """For each derived predicate, the predicates and functions on which it depends at any remove."""
    uses = {
        name: {each for rule in rules for each in (*(a.name for a, _ in atoms_in(rule.body)), *fluents_read(rule.body))}
        for name, rules in domain.rules.items()
    }
    reached: dict[str, set[str]] = {name: set() for name in uses}
    for name, found in reached.items():
        pending = [name]
        while pending:
            fresh = uses.get(pending.pop(), set()) - found
            found |= fresh
            pending += fresh
    return reached


def recursive_groups(domain: Domain) -> dict[str, frozenset[str]]:
    """For each recursive predicate, all that are in one cycle with it. Refuses a cycle through a negation."""
    reached = supports(domain)
    groups = {name: frozenset(n for n in found if name in reached.get(n, ())) for name, found in reached.items()}
    for name, rules in domain.rules.items():
        for rule in rules:
            for atom in (a for a, is_positive in atoms_in(rule.body) if not is_positive and a.name in groups[name]):
                cause = f"{name!r} is derived from the negation of {atom.name!r}, which depends on {name!r} in turn"
                raise rule.node.error(f"{cause}; negation must be stratified")
    return {name: group for name, group in groups.items() if group}
