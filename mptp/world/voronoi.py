"""The nearest marked cell of a grid, by lower envelopes of parabolas (Felzenszwalb and Huttenlocher, 2012).

This is an exact Euclidean distance transform in two passes. The first finds the nearest mark within each column. Along
a row, the squared distance to each column's mark is then a parabola, and the second pass finds the lowest at each cell.

scipy.ndimage has this too, but takes longer to load than this takes to run on a room.
"""

from typing import Annotated

import numpy as np

from mptp.base.compiled import Array, Ints1D, kernel, on_all_cores

_ROWS_AT_ONCE = 256  # a thread's share
_FAR = 1 << 29  # rows; further than any mark, and its square still fits


def spread_marks(marks: Array) -> Array:
    """For each cell, the value of the nearest cell that is marked: one that is not negative."""
    rows = np.arange(len(marks), dtype=np.int32)[:, None]
    mark_before = np.maximum.accumulate(np.where(marks >= 0, rows, -_FAR))
    mark_after = np.minimum.accumulate(np.where(marks >= 0, rows, _FAR)[::-1])[::-1]
    sources = np.where(rows - mark_before <= mark_after - rows, mark_before, mark_after)
    nearest = np.empty_like(marks)

    def spread(first: int) -> None:
        envelope, heights = np.empty((2, marks.shape[1]), np.int64)
        _along_rows(marks, sources, first, envelope, heights, nearest[first : first + _ROWS_AT_ONCE])

    on_all_cores(spread, range(0, len(marks), _ROWS_AT_ONCE))
    return nearest


@kernel
def _along_rows(
    marks: Annotated[Array, np.int32, 2],
    sources: Annotated[Array, np.int32, 2],
    first: int,
    envelope: Ints1D,
    heights: Ints1D,
    nearest: Annotated[Array, np.int32, 2],
) -> None:
    """The second pass, for the rows from `first` on.

    `sources` has the row of the nearest mark in each cell's column. `envelope` and `heights` are working space for a
    stack of parabolas: the column of each one's vertex, and its squared distance there.
    """
    for row in range(first, first + len(nearest)):
        size = 0
        for column in range(marks.shape[1]):
            if abs(sources[row, column]) == _FAR:
                continue
            height = (sources[row, column] - row) ** 2
            # Drop the top parabola while its two neighbours leave it lowest nowhere.
            while size > 1:
                left = envelope[size - 1] - envelope[size - 2]
                right = column - envelope[size - 1]
                if (left + right) * (heights[size - 1] - left * right) <= right * heights[size - 2] + left * height:
                    break
                size -= 1
            envelope[size] = column
            heights[size] = height
            size += 1

        lowest = 0
        for column in range(marks.shape[1]):
            while lowest + 1 < size:
                this_one = heights[lowest] + (envelope[lowest] - column) ** 2
                next_one = heights[lowest + 1] + (envelope[lowest + 1] - column) ** 2
                if next_one >= this_one:
                    break
                lowest += 1
            nearest[row - first, column] = marks[sources[row, envelope[lowest]], envelope[lowest]]
