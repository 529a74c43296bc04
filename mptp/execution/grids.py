"""The grids in which a localiser looks up its laser's returns: one for each floor, as a real robot has a map of each.

So a floor's grid is as fine in a building as it would be alone, and is turned as that floor's map is.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D
from mptp.world.schema import Point

# The columns of a layout: where the grid's corner is, its size, and where its values begin. The last two say how the
# grid is turned and scaled, in the form that suits the localiser.
CORNER_X, CORNER_Y, COLUMNS, ROWS, FIRST_VALUE, OWN_FIRST, OWN_SECOND = range(7)


class Grids(NamedTuple):
    """Grids of numbers, in the order of the floors."""

    values: Annotated[Array, np.float32, 1]  # grid after grid, and in each row after row
    layouts: Floats2D  # for each grid, with the columns above


def one_grid(values: Array, corner: Point, own: tuple[float, float]) -> Grids:
    """The grid with these values, which are indexed [row, column]."""
    rows, columns = values.shape
    return Grids(values.astype(np.float32).ravel(), np.array([[*corner, columns, rows, 0, *own]], float))


def blank_grid() -> Grids:
    """A grid that is the same everywhere, for a floor with nothing to match or a robot that matches nothing."""
    return one_grid(np.zeros((1, 1)), (0.0, 0.0), (1.0, 0.0))


def side_by_side(grids: Sequence[Grids], offsets: Sequence[Point]) -> Grids:
    """Single grids as one set, each moved by its offset."""
    layouts = np.concatenate([grid.layouts for grid in grids])
    layouts[:, [CORNER_X, CORNER_Y]] += offsets
    layouts[1:, FIRST_VALUE] = np.cumsum([len(grid.values) for grid in grids[:-1]])
    return Grids(np.concatenate([grid.values for grid in grids]), layouts)
