"""Numbers that depend on when things happen, and the linear program that chooses those times."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from mptp.base import clock


class NotLinearError(Exception):
    """A number that depends on the schedule is multiplied by another, or decides a choice."""


class Linear:
    """A constant plus multiples of unknowns. It does sums as a float does, so ground expressions take it as it is."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: Mapping[Hashable, float], constant: float = 0.0) -> None:
        self.terms, self.constant = terms, constant

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Linear):
            return Linear(self.terms, self.constant + other)
        terms = {key: self.terms.get(key, 0.0) + other.terms.get(key, 0.0) for key in {**self.terms, **other.terms}}
        terms = {key: factor for key, factor in terms.items() if factor}
        return Linear(terms, self.constant + other.constant) if terms else self.constant + other.constant

    def __mul__(self, factor: Any) -> Any:
        if isinstance(factor, Linear):
            raise NotLinearError
        return (
            Linear({key: each * factor for key, each in self.terms.items()}, self.constant * factor) if factor else 0.0
        )

    def __sub__(self, other: Any) -> Any:
        return self + other * -1.0

    def __truediv__(self, divisor: Any) -> Any:
        return self * (1 / divisor)

    def _refuse(self, other: Any) -> Any:
        raise NotLinearError

    __radd__, __rmul__ = __add__, __mul__
    __gt__ = __lt__ = __rtruediv__ = _refuse


Amount = Any  # a float or a Linear


def evaluated(amount: Amount, solution: Mapping[Hashable, float]) -> float:
    if not isinstance(amount, Linear):
        return float(amount)
    return amount.constant + sum(factor * solution.get(key, 0.0) for key, factor in amount.terms.items())


def minimised(objective: Linear, rows: Sequence[Linear]) -> dict[Hashable, float] | None:
    """With every row and every unknown at least 0. None if that cannot be, or if the objective has no least value."""
    with clock.setup:
        import numpy as np  # plain tasks load neither
        from scipy.optimize import linprog
    keys = {key: None for row in (objective, *rows) for key in row.terms}
    columns, matrix = {key: column for column, key in enumerate(keys)}, np.zeros((len(rows) + 1, len(keys)))
    for number, row in enumerate((objective, *rows)):
        matrix[number, [columns[key] for key in row.terms]] = list(row.terms.values())
    result = linprog(matrix[0], -matrix[1:], [row.constant for row in rows])
    return dict(zip(keys, result.x.tolist(), strict=True)) if result.status == 0 else None
