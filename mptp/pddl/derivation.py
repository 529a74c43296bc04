"""Checks a domain's derived predicates, and finds those that are defined through one another.

Negation must be stratified: no predicate may depend on its own negation. The rules then have one least fixpoint.
"""

from collections.abc import Iterator

from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Domain, Formula, Rule, fluents_read


def atoms_in(formula: Formula, is_positive: bool = True) -> Iterator[tuple[Atom, bool]]:
    """Each atom of the formula, and whether it stands under an even number of negations."""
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
    uses = {name: _names_read(rules) for name, rules in domain.rules.items()}
    return {name: _reached_from(name, uses) for name in uses}


def _names_read(rules: list[Rule]) -> set[str]:
    names = set[str]()
    for rule in rules:
        names.update(atom.name for atom, _ in atoms_in(rule.body))
        names.update(fluents_read(rule.body))
    return names


def _reached_from(name: str, uses: dict[str, set[str]]) -> set[str]:
    reached = set[str]()
    pending = [name]
    while pending:
        fresh = uses.get(pending.pop(), set()) - reached
        reached |= fresh
        pending += fresh
    return reached


def recursive_groups(domain: Domain) -> dict[str, frozenset[str]]:
    """For each recursive predicate, all that are in one cycle with it. Refuses a cycle through a negation."""
    depends_on = supports(domain)
    groups = {}
    for name, rules in domain.rules.items():
        cycle = frozenset(other for other in depends_on[name] if name in depends_on.get(other, ()))
        for rule in rules:
            _check_stratified(name, rule, cycle)
        if cycle:
            groups[name] = cycle
    return groups


def _check_stratified(name: str, rule: Rule, cycle: frozenset[str]) -> None:
    for atom, is_positive in atoms_in(rule.body):
        if not is_positive and atom.name in cycle:
            cause = f"{name!r} is derived from the negation of {atom.name!r}, which depends on {name!r} in turn"
            raise rule.node.error(f"{cause}; negation must be stratified")
