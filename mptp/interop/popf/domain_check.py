"""PlanSys2 checks a domain by asking for a plan for a problem that holds nothing, not even a goal."""

from pathlib import Path

from mptp.pddl.reader import read_source
from mptp.pddl.tokens import parse


def is_domain_check(problem: Path) -> bool:
    """Whether the problem is `(define (problem NAME) (:domain NAME))`."""
    root = parse(read_source(problem))
    return [node.head for node in root.items[1:]] == ["problem", ":domain"]
