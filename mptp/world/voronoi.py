"""The nearest marked cell of a grid, by lower envelopes of parabolas (Felzenszwalb and Huttenlocher, 2012).

scipy.ndimage has this too, but takes longer to load than this takes to run on a room.
"""

import numpy as np

from mptp.base.compiled import Array, kernel, on_all_cores

_ROWS_AT_ONCE = 256  # a thread's share
_FAR = 1 << 29  # rows; further than any mark, and its square still fits


def spread_marks(marks: Array) -> Array:
    """For each cell the value of the nearest one that is not negative."""
    rows = np.arange(len(marks), dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(marks >= 0, rows, -_FAR))
    after = np.minimum.accumulate(np.where(marks >= 0, rows, _FAR)[::-1])[::-1]
    sources, nearest = np.where(rows - before <= after - rows, before, after), np.empty_like(marks)

    def spread(first: int) -> None:
        hull, heights = np.empty((2, marks.shape[1]), np.int64)
        _along_rows(marks, sources, first, hull, heights, nearest[first : first + _ROWS_AT_ONCE])

    on_all_cores(spread, range(0, len(marks), _ROWS_AT_ONCE))
    return nearest


@kernel
def _along_rows(marks: Array, sources: Array, first: int, hull: Array, heights: Array, nearest: Array) -> None:
    """`sources` has the row of the nearest mark in each cell's column. `hull` holds the columns that may be nearest."""
    for row in range(first, first + len(nearest)):
        size = 0
        for column in range(marks.shape[1]):
            if abs(sources[row, column]) == _FAR:
                continue
            height = (sources[row, column] - row) ** 2
            while size > 1:
                left, right = hull[size - 1] - hull[size - 2], column - hull[size - 1]
                if (left + right) * (heights[size - 1] - left * right) <= right * heights[size - 2] + left * height:
                    break
                size -= 1
            hull[size], heights[size] = column, height
            size += 1
        at = 0
        for column in range(marks.shape[1]):
            while (
                at + 1 < size
                and heights[at + 1] + (hull[at + 1] - column) ** 2 < heights[at] + (hull[at] - column) ** 2
            ):
                at += 1
            nearest[row - first, column] = marks[sources[row, hull[at]], hull[at]]
