"""A number for every point of the floor, and its exact mean along a straight segment.

A *layer* takes its numbers from the cells of a mask and from polygons, and has the greatest of those that apply. It is
0 where none does. Along a segment the number changes only on the side of a cell or of a polygon. So the segment is cut
there, and each piece counts with the number at its middle. Nothing is sampled, and no zone is too thin to count.
Where many cells are alike, one piece spans them all.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy  # which loads `ndimage` only when it is used
import shapely

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, inner, kernel
from mptp.world.floors import FIRST_END, X0, X1, Y0, Y1, capsules_along
from mptp.world.masks import Mask
from mptp.world.schema import Polygon

NO_MASK = Mask("", np.zeros((0, 0), np.int8), 1.0, (0.0, 0.0, 0.0))

_WIDEST_MARGIN = 100  # cells, which fits in a byte
_LEAST_PIECE = 1e-9  # as a share of the segment
# A number is read so many metres beside its point. Along a border, rounding would else choose between the two sides.
_NUDGE_X = 1e-7
_NUDGE_Y = 0.618e-7

Segment = tuple[float, float, float, float]
"""The x and y of its start, and the offset from there to its end."""


class Layer(NamedTuple):
    """A mask and some polygons, as kernels take them."""

    cells: Annotated[Array, np.int8, 2]
    """The mask's values, with row 0 at the bottom."""
    margins: Annotated[Array, np.int8, 2]
    """For each cell, how many rings of cells round it have its value."""
    by_value: Floats1D
    """For each value that a cell may have, its number. That of 0 is 0, and that of the unknown, -1, comes last."""
    to_cells: Floats2D
    """The 2 × 3 matrix that turns (x, y, 1) into a column and a row."""
    numbers: Floats1D
    """For each polygon, its number."""
    boxes: Floats2D
    """For each polygon, the box round it, with the columns X0, Y0, X1 and Y1."""
    first_sides: Ints1D
    """The sides of polygon p are those in `range(first_sides[p], first_sides[p + 1])`."""
    sides: Floats2D
    """For each side, its two ends, with the same columns."""


_margins: WeakKeyDictionary[Mask, Array] = WeakKeyDictionary()


def layer_of(mask: Mask, by_value: Array, polygons: Sequence[Polygon] = (), numbers: Sequence[float] = ()) -> Layer:
    """The layer in which a cell has the entry of `by_value` for its value, and each polygon its entry of `numbers`."""
    x, y, yaw = mask.origin
    rotation = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    boxes = [(*np.min(polygon, axis=0), *np.max(polygon, axis=0)) for polygon in polygons]
    cells = np.ascontiguousarray(mask.values, np.int8)
    if mask not in _margins:
        _margins[mask] = _margins_of(cells)
    return Layer(
        cells=cells,
        margins=_margins[mask],
        by_value=by_value,
        to_cells=np.column_stack([rotation, -rotation @ (x, y)]) / mask.resolution,
        numbers=np.array(numbers, float),
        boxes=np.array(boxes, float).reshape(-1, 4),
        first_sides=np.cumsum([0, *map(len, polygons)]),
        sides=capsules_along(polygons, closed=True),
    )


def _margins_of(cells: Array) -> Array:
    """Each cell's distance, in a king's moves, from the nearest that is on the rim or touches another value."""
    margins = np.zeros_like(cells)
    if min(cells.shape) < 3:
        return margins
    rows, columns = cells.shape
    is_among_equals = np.ones((rows - 2, columns - 2), bool)
    for row, column in np.ndindex(3, 3):
        is_among_equals &= cells[row : rows - 2 + row, column : columns - 2 + column] == cells[1:-1, 1:-1]
    margins[1:-1, 1:-1][is_among_equals] = _WIDEST_MARGIN
    _spread_distances(margins)
    return margins


@kernel
def _spread_distances(distances: Annotated[Array, np.int8, 2]) -> None:
    """The two sweeps of Rosenfeld and Pfaltz's distance transform, up the rows and then down."""
    row_count, column_count = distances.shape
    for way in (1, -1):
        for row in range(1, row_count - 1):
            for column in range(1, column_count - 1):
                i = row if way > 0 else row_count - 1 - row
                j = column if way > 0 else column_count - 1 - column
                in_last_row = min(distances[i - way, j - 1], distances[i - way, j], distances[i - way, j + 1])
                distances[i, j] = min(distances[i, j], in_last_row + 1, distances[i, j - way] + 1)


def means_and_peaks(layer: Layer, starts: Array, ends: Array, floors: Array) -> tuple[Array, Array]:
    """The layer's mean and its greatest number along each segment, on which it counts as at least that of `floors`."""
    means = np.empty(len(starts))
    peaks = np.empty(len(starts))
    _fill(layer, np.hstack([starts, ends - starts], dtype=float), floors, means, peaks)
    return means, peaks


def least_within(layer: Layer, points: Array, radius: float) -> Array:
    """For each point, a lower bound on the layer's number everywhere within this distance of it."""
    least = np.zeros(len(points))
    if layer.cells.size:
        numbers, rank_of_value = np.unique(layer.by_value, return_inverse=True)
        # A window covers the whole cells within the radius. Moving it by the rest of the radius covers the others.
        rest, whole_cells = math.modf(radius * math.hypot(*layer.to_cells[0, :2]))
        window = 2 * min(int(whole_cells), max(layer.cells.shape)) + 1
        ranks = scipy.ndimage.minimum_filter(rank_of_value.astype(np.int8)[layer.cells], window, mode="constant")
        ranks = np.pad(ranks, 1)  # outside the mask is the lowest rank, which is that of 0
        in_cells = points @ layer.to_cells[:, :2].T + layer.to_cells[:, 2] + 1
        least[:] = math.inf
        for shift in product((-rest, 0.0, rest), repeat=2):
            columns, rows = np.clip(in_cells + shift, 0, np.subtract(ranks.shape[::-1], 1)).astype(int).T
            least = np.minimum(least, numbers[ranks[rows, columns]])
    for number, (first, end) in zip(layer.numbers, pairwise(layer.first_sides), strict=True):
        core = shapely.Polygon(layer.sides[first:end, FIRST_END]).buffer(-radius, join_style="mitre")
        is_inside = shapely.contains_xy(core, *points.T)
        least[is_inside] = np.maximum(least[is_inside], number)
    return least


@kernel
def _fill(layer: Layer, segments: Floats2D, floors: Floats1D, means: Floats1D, peaks: Floats1D) -> None:
    for k in range(len(segments)):
        segment = (segments[k, 0], segments[k, 1], segments[k, 2], segments[k, 3])
        means[k], peaks[k] = mean_and_peak(layer, segment, floors[k])


@inner
def mean_and_peak(layer: Layer, segment: Segment, floor: float) -> tuple[float, float]:
    """The same for one segment. A place on it is a share of the way, from 0 to 1."""
    x, y, dx, dy = segment
    to_cells = layer.to_cells
    column = to_cells[0, 0] * (x + _NUDGE_X) + to_cells[0, 1] * (y + _NUDGE_Y) + to_cells[0, 2]
    row = to_cells[1, 0] * (x + _NUDGE_X) + to_cells[1, 1] * (y + _NUDGE_Y) + to_cells[1, 2]
    columns_crossed = to_cells[0, 0] * dx + to_cells[0, 1] * dy
    rows_crossed = to_cells[1, 0] * dx + to_cells[1, 1] * dy
    row_count, column_count = layer.cells.shape

    mean = 0.0
    peak = 0.0
    done = 0.0
    at_side = 0.0  # the next place where the segment crosses a polygon's side
    of_polygons = 0.0  # the polygons' number up to there
    while done < 1 - _LEAST_PIECE:
        beyond = done + _LEAST_PIECE
        if at_side <= beyond:
            at_side = _next_side(layer, segment, beyond)
            middle = (done + at_side) / 2
            of_polygons = _of_polygons(layer, x + middle * dx + _NUDGE_X, y + middle * dy + _NUDGE_Y)
        margin = _entry_at(layer.margins, column + beyond * columns_crossed, row + beyond * rows_crossed)
        at_column = _next_grid_line(column, columns_crossed, column_count, beyond, margin)
        at_row = _next_grid_line(row, rows_crossed, row_count, beyond, margin)
        cut = min(at_side, at_column, at_row)

        middle = (done + cut) / 2
        value = _entry_at(layer.cells, column + middle * columns_crossed, row + middle * rows_crossed)
        number = max(floor, of_polygons, layer.by_value[value])
        mean += number * (cut - done)
        peak = max(peak, number)
        done = cut
    return mean, peak


@inner
def _next_grid_line(start: float, change: float, count: int, after: float, skipped: int) -> float:
    """The next place, after `skipped` others, at which `start` + place × `change` is a whole number up to `count`."""
    here = start + after * change
    if change > 0 and here < count:
        return max((max(math.floor(here) + 1 + skipped, 0) - start) / change, after)
    if change < 0 and here > 0:
        return max((min(math.ceil(here) - 1 - skipped, count) - start) / change, after)
    return 1.0


@inner
def _entry_at(grid: Array, column: float, row: float) -> int:
    """The entry of the cell that holds this spot, or 0 outside the grid."""
    row_count, column_count = grid.shape
    if 0 <= column < column_count and 0 <= row < row_count:
        return grid[int(row), int(column)]
    return 0


@inner
def _next_side(layer: Layer, segment: Segment, after: float) -> float:
    """The first place after this one at which the segment crosses a polygon's side, or 1."""
    x, y, dx, dy = segment
    sides = layer.sides
    first = 1.0
    for polygon in range(len(layer.numbers)):
        if not _meets_box(layer.boxes, polygon, segment):
            continue
        for side in range(layer.first_sides[polygon], layer.first_sides[polygon + 1]):
            # Each is how far an end of the side lies to the left of the segment's line, times the segment's length.
            left_of_start = dx * (sides[side, Y0] - y) - dy * (sides[side, X0] - x)
            left_of_end = dx * (sides[side, Y1] - y) - dy * (sides[side, X1] - x)
            if left_of_start * left_of_end > 0 or left_of_start == left_of_end:
                continue
            share = left_of_start / (left_of_start - left_of_end)
            crossing_x = sides[side, X0] + share * (sides[side, X1] - sides[side, X0])
            crossing_y = sides[side, Y0] + share * (sides[side, Y1] - sides[side, Y0])
            place = ((crossing_x - x) * dx + (crossing_y - y) * dy) / (dx * dx + dy * dy)
            if after < place < first:
                first = place
    return first


@inner
def _of_polygons(layer: Layer, x: float, y: float) -> float:
    """The greatest number of a polygon that holds the point. A ray from inside one crosses an odd count of sides."""
    sides = layer.sides
    greatest = 0.0
    for polygon in range(len(layer.numbers)):
        if not _meets_box(layer.boxes, polygon, (x, y, 0.0, 0.0)):
            continue
        is_inside = False
        for side in range(layer.first_sides[polygon], layer.first_sides[polygon + 1]):
            if (sides[side, Y0] > y) == (sides[side, Y1] > y):
                continue
            share = (y - sides[side, Y0]) / (sides[side, Y1] - sides[side, Y0])
            if x < sides[side, X0] + share * (sides[side, X1] - sides[side, X0]):
                is_inside = not is_inside
        if is_inside:
            greatest = max(greatest, layer.numbers[polygon])
    return greatest


@inner
def _meets_box(boxes: Array, polygon: int, segment: Segment) -> bool:
    """Whether the box round the segment overlaps that round the polygon."""
    x, y, dx, dy = segment
    if max(x, x + dx) < boxes[polygon, X0] or min(x, x + dx) > boxes[polygon, X1]:
        return False
    return max(y, y + dy) >= boxes[polygon, Y0] and min(y, y + dy) <= boxes[polygon, Y1]
