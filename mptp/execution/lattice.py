"""The grid of cells on which the reactive controller finds its way. A cell's number is row × columns + column."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.world.floors import Frame

_FINEST_SPACING = 0.04  # metres; fine enough to thread a gap 10 cm wider than the robot
_MOST_CELLS = 3_000_000  # which keeps one function near 50 MB
_MOST_ROWS_AND_COLUMNS = 1e5  # together, which limits the lattice of a floor that is long and thin


class Lattice(NamedTuple):
    """A square grid of cells, aligned with the axes."""

    x: float  # the position of cell 0
    y: float
    spacing: float  # metres between neighbouring cells
    rows: int
    columns: int

    def points(self, cells: Array) -> Array:
        """The positions of these cells, as rows (x, y)."""
        rows, columns = np.divmod(cells, self.columns)
        return np.column_stack([columns, rows]) * self.spacing + (self.x, self.y)

    def cells_within(self, low: Array, high: Array) -> Array:
        """The cells of the rectangle with these two corners (x, y), each of which is rounded to its nearest cell."""
        first_column, first_row = self._nearest_column_and_row(low)
        last_column, last_row = self._nearest_column_and_row(high)
        rows = np.arange(first_row, last_row + 1)
        columns = np.arange(first_column, last_column + 1)
        return (rows[:, None] * self.columns + columns).ravel()

    def _nearest_column_and_row(self, point: Array) -> Array:
        unbounded = np.rint((point - (self.x, self.y)) / self.spacing)
        return np.clip(unbounded, 0, (self.columns - 1, self.rows - 1)).astype(int)


def lattice_over(frame: Frame) -> Lattice:
    """The finest affordable lattice that covers a floor's frame, with a cell to spare on every side."""
    low = frame.corners.min(axis=0)
    size = np.ptp(frame.corners, axis=0)
    spacing = max(_FINEST_SPACING, math.sqrt(size.prod() / _MOST_CELLS), size.sum() / _MOST_ROWS_AND_COLUMNS)
    columns, rows = (np.ceil(size / spacing) + 3).astype(int).tolist()
    return Lattice(float(low[0]) - spacing, float(low[1]) - spacing, float(spacing), rows, columns)
