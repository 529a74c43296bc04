"""Numbers that depend on when things happen, and the linear program that chooses those times.

A continuous effect, or a duration that the planner chooses, makes a number a linear function of the events' times.
Conditions on such a number become rows of a linear program (as in Coles et al., 2010, POPF).
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from mptp.base import clock
from mptp.base.errors import InputError

_UNBOUNDED = 3  # as a status of linprog

Amount = Any  # a float or a Linear
Solution = dict[Hashable, float]  # a value for each unknown


class NotLinearError(Exception):
    """A number that depends on the schedule is multiplied by another, or decides a choice."""


class Linear:
    """A constant plus multiples of unknowns. It does sums as a float does, so ground expressions take it as it is.

    A result in which no unknown is left is a plain float.
    """

    __slots__ = ("constant", "terms")

    def __init__(self, terms: Mapping[Hashable, float], constant: float = 0.0) -> None:
        self.terms = terms  # the factor on each unknown
        self.constant = constant

    def __add__(self, other: Amount) -> Amount:
        if not isinstance(other, Linear):
            return Linear(self.terms, self.constant + other)
        terms = dict(self.terms)
        for unknown, factor in other.terms.items():
            terms[unknown] = terms.get(unknown, 0.0) + factor
            if not terms[unknown]:
                del terms[unknown]
        constant = self.constant + other.constant
        if not terms:
            return constant
        return Linear(terms, constant)

    def __mul__(self, factor: Amount) -> Amount:
        if isinstance(factor, Linear):
            raise NotLinearError
        if not factor:
            return 0.0
        return Linear({unknown: each * factor for unknown, each in self.terms.items()}, self.constant * factor)

    def __sub__(self, other: Amount) -> Amount:
        return self + other * -1.0

    def __rsub__(self, other: Amount) -> Amount:
        return self * -1.0 + other

    def __truediv__(self, divisor: Amount) -> Amount:
        return self * (1 / divisor)

    def _refuse(self, other: Amount) -> Amount:
        raise NotLinearError

    __radd__ = __add__
    __rmul__ = __mul__
    __gt__ = __lt__ = __rtruediv__ = _refuse


def difference(later: Hashable, earlier: Hashable) -> Linear:
    """One unknown less another, such as the time between two events."""
    return Linear({later: 1.0, earlier: -1.0})


def evaluated(amount: Amount, solution: Mapping[Hashable, float]) -> float:
    """The amount's value. An unknown that the solution lacks counts as 0."""
    if not isinstance(amount, Linear):
        return float(amount)
    return amount.constant + sum(factor * solution.get(unknown, 0.0) for unknown, factor in amount.terms.items())


def minimised(objective: Linear, rows: Sequence[Linear]) -> Solution | None:
    """The unknowns that make the objective least, with every row and every unknown at least 0.

    None if there are none. Raises InputError if the objective has no least value.
    """
    with clock.setup:
        import numpy as np  # plain tasks load neither
        from scipy.optimize import linprog
    columns: dict[Hashable, int] = {}
    for row in (objective, *rows):
        for unknown in row.terms:
            columns.setdefault(unknown, len(columns))
    matrix = np.zeros((len(rows) + 1, len(columns)))
    for number, row in enumerate((objective, *rows)):
        for unknown, factor in row.terms.items():
            matrix[number, columns[unknown]] = factor
    result = linprog(c=matrix[0], A_ub=-matrix[1:], b_ub=[row.constant for row in rows])
    if result.status == _UNBOUNDED:
        cause = "the metric has no best value, since it improves without end as an action lasts longer"
        raise InputError(f"{cause}; give that action a longest duration")
    if not result.success:
        return None
    return dict(zip(columns, result.x.tolist(), strict=True))
