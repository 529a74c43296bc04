"""Checks a result file without the grounder or any search."""

from typing import NamedTuple


class Fault(NamedTuple):
    step: int  # from 0; the number of actions if the fault is the whole plan's
    cause: str


def differs(stated: float, true: float) -> bool:
    return not abs(stated - true) <= 1e-6 * max(1.0, abs(true))
