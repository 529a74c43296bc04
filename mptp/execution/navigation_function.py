"""A navigation function: the least weighted distance to a target from each cell of a lattice, by Dijkstra's algorithm.

It has no local minimum, so a robot that always heads downhill reaches the target from anywhere in the target's
connected component of the free space. Every link that it uses keeps the robot's radius from the known obstacles. A
metre weighs more near an obstacle, and far from the planned path.

A cell is a point of the lattice, and has the number row × columns + column. Its clearance is its distance from the
nearest known obstacle. Obstacles are capsules: segments with a radius, as rows (x0, y0, x1, y1, radius).
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.world.field import keeps_clear
from mptp.world.floors import RADIUS, X0, X1, Y0, Y1, Frame
from mptp.world.scene import offset_from_segment, split

BYTES_PER_CELL = 16  # of one navigation function
_FINEST_SPACING = 0.04  # metres; fine enough to thread a gap 10 cm wider than the robot
_MOST_CELLS = 3_000_000  # which keeps one function near 50 MB
_MOST_ROWS_AND_COLUMNS = 1e5  # together, which limits the lattice of a floor that is long and thin

# A metre weighs 1, plus three penalties. The first two rise with the square as the robot's edge nears an obstacle.
_NEAR = 0.6  # metres within which the robot would rather keep away
_NEAR_PENALTY = 8.0
_TIGHT = 0.15  # metres within which noise matters, so that even a long way round is better
_TIGHT_PENALTY = 50.0
_OFF_PATH = 1.0  # metres from the planned path up to which the third rises in proportion
_OFF_PATH_PENALTY = 1.5  # for each of those metres

# What `downhill` says of the point that it returns.
UNREACHABLE, ON_THE_WAY, AT_MINIMUM = range(3)
_NO_CELL = -1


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


class NavigationFunction(NamedTuple):
    """The navigation function of one target. Each array has an entry for each cell."""

    lattice: Lattice
    clearances: Array  # exact up to the distance at which an obstacle stops mattering
    values: Array  # the cost to go, which is infinite outside the target's connected component
    next_cells: Array  # the next cell downhill, or _NO_CELL at a minimum


def lattice_over(frame: Frame) -> Lattice:
    """The finest affordable lattice that covers a floor's frame, with a cell to spare on every side."""
    low = frame.corners.min(axis=0)
    size = np.ptp(frame.corners, axis=0)
    spacing = max(_FINEST_SPACING, math.sqrt(size.prod() / _MOST_CELLS), size.sum() / _MOST_ROWS_AND_COLUMNS)
    columns, rows = (np.ceil(size / spacing) + 3).astype(int).tolist()
    return Lattice(float(low[0]) - spacing, float(low[1]) - spacing, float(spacing), rows, columns)


def clearances_from(lattice: Lattice, capsules: Array, radius: float, earlier: Array | None = None) -> Array:
    """Each cell's clearance from these obstacles, as far as it matters to a robot of this radius.

    `earlier` is the clearance from other obstacles, if these are added to them.
    """
    return _distances(lattice, capsules, radius + _NEAR, earlier)


def build_navigation_function(
    lattice: Lattice, clearances: Array, radius: float, planned_path: Array, goal_cells: Array, goal_costs: Array
) -> NavigationFunction:
    """The function that leads a robot of this radius to the best of `goal_cells`, where stopping costs `goal_costs`.

    `planned_path` is given as capsules, and may be empty.
    """
    gaps = clearances - radius
    nearness = np.clip(1 - gaps / _NEAR, 0, 1)
    tightness = np.clip(1 - gaps / _TIGHT, 0, 1)
    off_path = _distances(lattice, planned_path, _OFF_PATH)
    weights = 1 + _NEAR_PENALTY * nearness**2 + _OFF_PATH_PENALTY * off_path + _TIGHT_PENALTY * tightness**2

    cell_count = len(clearances)
    values = np.full(cell_count, math.inf)
    np.minimum.at(values, goal_cells, goal_costs)
    function = NavigationFunction(lattice, clearances, values, np.full(cell_count, _NO_CELL, np.int32))
    _dijkstra(function, weights.astype(np.float32), float(radius), new_heap(cell_count + len(goal_cells)))
    return function


def _distances(lattice: Lattice, capsules: Array, cap: float, earlier: Array | None = None) -> Array:
    """From each cell to the nearest capsule, but at most `cap`, and at most that cell's entry in `earlier`."""
    distances = np.full(lattice.rows * lattice.columns, cap, np.float32) if earlier is None else earlier.copy()
    # The kernel visits a box round each capsule, and that of a long, slanted one would be mostly far from it.
    pieces = split(capsules, 4 * cap)
    _lower_distances(lattice, pieces, float(cap), distances)
    return distances


@kernel
def _lower_distances(lattice: Lattice, capsules: Array, cap: float, distances: Array) -> None:
    """Lower the entry of each cell within `cap` of a capsule to its distance from that capsule."""
    x0, y0, spacing, rows, columns = lattice
    for i in range(len(capsules)):
        # The capsule's ends a and b, measured from cell 0.
        ax = capsules[i, X0] - x0
        ay = capsules[i, Y0] - y0
        bx = capsules[i, X1] - x0
        by = capsules[i, Y1] - y0
        reach = cap + capsules[i, RADIUS]
        first_row = max(int((min(ay, by) - reach) / spacing), 0)
        end_row = min(int((max(ay, by) + reach) / spacing) + 2, rows)
        first_column = max(int((min(ax, bx) - reach) / spacing), 0)
        end_column = min(int((max(ax, bx) + reach) / spacing) + 2, columns)
        for row in range(first_row, end_row):
            for column in range(first_column, end_column):
                dx, dy = offset_from_segment(column * spacing - ax, row * spacing - ay, bx - ax, by - ay)
                distance = math.sqrt(dx * dx + dy * dy) - capsules[i, RADIUS]
                cell = row * columns + column
                distances[cell] = min(distances[cell], distance)


@kernel
def _dijkstra(function: NavigationFunction, weights: Array, radius: float, heap: Heap) -> None:
    """Spread the values from the goal cells, which already have theirs, and fill in `next_cells`.

    A cell is linked to its eight neighbours and by the eight knight's moves, which keep the paths from looking square.
    """
    lattice, clearances, values, next_cells = function
    _, _, spacing, rows, columns = lattice
    for cell in range(len(values)):
        if values[cell] < math.inf:
            push(heap, values[cell], cell)

    while heap.size[0] > 0:
        value, cell = pop(heap)
        if value > values[cell]:  # a cheaper way to it was found after this entry was pushed
            continue
        row = cell // columns
        column = cell % columns
        for row_step in range(max(-2, -row), min(3, rows - row)):
            for column_step in range(max(-2, -column), min(3, columns - column)):
                squared_steps = row_step * row_step + column_step * column_step
                neighbour = cell + row_step * columns + column_step
                is_two_links = squared_steps == 4 or squared_steps == 8  # in one direction, straight or diagonal
                if is_two_links or values[neighbour] <= value:
                    continue
                length = spacing * math.sqrt(squared_steps)
                new_value = value + length * (weights[cell] + weights[neighbour]) / 2
                if new_value >= values[neighbour]:
                    continue
                if keeps_clear(clearances[cell], clearances[neighbour], squared_steps * spacing * spacing, radius):
                    values[neighbour] = new_value
                    next_cells[neighbour] = cell
                    if heap.size[0] < len(heap.keys):
                        push(heap, new_value, neighbour)


@inner
def _nearest_reachable_cell(lattice: Lattice, values: Array, x: float, y: float, search: int) -> tuple[int, float]:
    """The nearest cell with a finite value, up to `search` rows and columns away, and its squared distance."""
    x0, y0, spacing, rows, columns = lattice
    own_row = int((y - y0) / spacing + 0.5)
    own_column = int((x - x0) / spacing + 0.5)
    nearest = _NO_CELL
    least_squared = math.inf
    for width in (0, search):  # nearly always, the point's own cell will do
        for row in range(max(own_row - width, 0), min(own_row + width + 1, rows)):
            for column in range(max(own_column - width, 0), min(own_column + width + 1, columns)):
                cell = row * columns + column
                squared = (x0 + column * spacing - x) ** 2 + (y0 + row * spacing - y) ** 2
                if squared < least_squared and values[cell] < math.inf:
                    nearest = cell
                    least_squared = squared
        if nearest != _NO_CELL:
            break
    return nearest, least_squared


@inner
def downhill(
    function: NavigationFunction, x: float, y: float, radius: float, stride: float, search: int
) -> tuple[float, float, int]:
    """The point that a robot at (x, y) should head for, and whether that is ON_THE_WAY or AT_MINIMUM.

    It is the furthest cell down the function, within a stride, to which the straight line is clear. The descent starts
    from the nearest cell that has a value. If there is none within `search` cells, the answer is UNREACHABLE.
    """
    lattice, clearances, values, next_cells = function
    x0, y0, spacing, _, columns = lattice
    cell, squared_offset = _nearest_reachable_cell(lattice, values, x, y, search)
    if cell == _NO_CELL:
        return x, y, UNREACHABLE

    own_clearance = clearances[cell] - math.sqrt(squared_offset)  # at least
    must_advance = squared_offset <= spacing * spacing  # the robot is as good as on the cell, whose link is clear
    while next_cells[cell] != _NO_CELL:
        ahead = next_cells[cell]
        squared = (x0 + ahead % columns * spacing - x) ** 2 + (y0 + ahead // columns * spacing - y) ** 2
        is_in_reach = squared <= stride * stride and keeps_clear(own_clearance, clearances[ahead], squared, radius)
        if not (is_in_reach or must_advance):
            break
        cell = ahead
        must_advance = False

    status = AT_MINIMUM if next_cells[cell] == _NO_CELL else ON_THE_WAY
    return x0 + cell % columns * spacing, y0 + cell // columns * spacing, status
