"""Checks a result file without the grounder or any search. `verdict.py` is the outline."""

from typing import NamedTuple

TOLERANCE = 1e-6  # by how much a number in a plan may be off; a share of its size if that is above 1


class Fault(NamedTuple):
    """A reason why a plan is invalid."""

    step: int  # from 0; the number of actions if the fault is the whole plan's
    cause: str  # in words


def differs(stated: float, true: float) -> bool:
    """Whether the number that a plan states is further from the true one than rounding explains. NaN always is."""
    return not abs(stated - true) <= TOLERANCE * max(1.0, abs(true))
