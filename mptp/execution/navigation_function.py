"""A navigation function: the least weighted distance to a target from each cell of a lattice, by Dijkstra's algorithm.

It has no local minimum, so a robot that always heads downhill reaches the target from anywhere in the target's
connected component of the free space. Every link that it uses keeps the robot's radius from the known obstacles. A
metre weighs more near an obstacle, and far from the planned path. No link goes against a one-way zone. Where the path
is a lane, the function leads into a narrow band round it and never out of that, so an obstacle on it leaves no way.

A cell is a point of the lattice, and has the number row × columns + column. Its clearance is its distance from the
nearest known obstacle. Obstacles are capsules: segments with a radius, as rows (x0, y0, x1, y1, radius).
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, inner, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.execution.lattice import Lattice
from mptp.execution.one_way_cells import OneWayCells, is_wrong_step, is_wrong_way
from mptp.world.field import keeps_clear
from mptp.world.floors import RADIUS, X0, X1, Y0, Y1
from mptp.world.scene import offset_from_segment, split

BYTES_PER_CELL = 16  # of one navigation function

# A metre weighs 1, plus three penalties. The first two rise with the square as the robot's edge nears an obstacle.
_NEAR = 0.6  # metres within which the robot would rather keep away
_NEAR_PENALTY = 8.0
_TIGHT = 0.15  # metres within which noise matters, so that even a long way round is better
_TIGHT_PENALTY = 50.0
_OFF_PATH = 1.0  # metres from the planned path up to which the third rises in proportion
_OFF_PATH_PENALTY = 1.5  # for each of those metres

_LANE_BAND = 0.15  # metres to each side of a lane
_OFF_LANE = 3.0  # metres from a lane beyond which a robot is not led back to it

# What `downhill` says of the point that it returns.
UNREACHABLE, ON_THE_WAY, AT_MINIMUM = range(3)
_NO_CELL = -1


class NavigationFunction(NamedTuple):
    """The navigation function of one target. Each array has an entry for each cell."""

    lattice: Lattice
    clearances: Annotated[Array, np.float32, 1]  # exact up to the distance at which an obstacle stops mattering
    values: Floats1D  # the cost to go, which is infinite outside the target's connected component
    next_cells: Annotated[Array, np.int32, 1]  # the next cell downhill, or _NO_CELL at a minimum
    one_way: OneWayCells


def clearances_from(lattice: Lattice, capsules: Array, radius: float, earlier: Array | None = None) -> Array:
    """Each cell's clearance from these obstacles, as far as it matters to a robot of this radius.

    `earlier` is the clearance from other obstacles, if these are added to them.
    """
    return _distances(lattice, capsules, radius + _NEAR, earlier)


def build_navigation_function(
    one_way: OneWayCells,
    clearances: Array,
    radius: float,
    planned_path: Array,
    is_lane: bool,
    goal_cells: Array,
    goal_costs: Array,
) -> NavigationFunction:
    """The function that leads a robot of this radius to the best of `goal_cells`, where stopping costs `goal_costs`.

    `planned_path` is given as capsules, and may be empty. With `is_lane` the robot must keep to it.
    """
    lattice = one_way.lattice
    gaps = clearances - radius
    nearness = np.clip(1 - gaps / _NEAR, 0, 1)
    tightness = np.clip(1 - gaps / _TIGHT, 0, 1)
    off_path = _distances(lattice, planned_path, _OFF_PATH)
    weights = 1 + _NEAR_PENALTY * nearness**2 + _OFF_PATH_PENALTY * off_path + _TIGHT_PENALTY * tightness**2

    cell_count = len(clearances)
    is_on_lane = np.ones(cell_count, bool)
    if is_lane:
        is_on_lane = off_path <= max(_LANE_BAND, 2 * lattice.spacing)
        weights[_distances(lattice, planned_path, _OFF_LANE) >= _OFF_LANE] = math.inf

    values = np.full(cell_count, math.inf)
    np.minimum.at(values, goal_cells, goal_costs)
    function = NavigationFunction(lattice, clearances, values, np.full(cell_count, _NO_CELL, np.int32), one_way)
    _dijkstra(function, is_on_lane, weights.astype(np.float32), float(radius), new_heap(cell_count + len(goal_cells)))
    return function


def _distances(lattice: Lattice, capsules: Array, cap: float, earlier: Array | None = None) -> Array:
    """From each cell to the nearest capsule, but at most `cap`, and at most that cell's entry in `earlier`."""
    distances = np.full(lattice.rows * lattice.columns, cap, np.float32) if earlier is None else earlier.copy()
    # The kernel visits a box round each capsule, and that of a long, slanted one would be mostly far from it.
    pieces = split(capsules, 4 * cap)
    _lower_distances(lattice, pieces, float(cap), distances)
    return distances


@kernel
def _lower_distances(
    lattice: Lattice, capsules: Floats2D, cap: float, distances: Annotated[Array, np.float32, 1]
) -> None:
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
def _dijkstra(
    function: NavigationFunction,
    is_on_lane: Annotated[Array, np.bool_, 1],
    weights: Annotated[Array, np.float32, 1],
    radius: float,
    heap: Heap,
) -> None:
    """Spread the values from the goal cells, which already have theirs, and fill in `next_cells`.

    A cell is linked to its eight neighbours and by the eight knight's moves, which keep the paths from looking square.
    No link leads from a cell that `is_on_lane` to one that is not.
    """
    lattice, clearances, values, next_cells, one_way = function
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
                # The robot would drive from the neighbour to the cell.
                if is_on_lane[neighbour] and not is_on_lane[cell]:
                    continue
                cos = -column_step * spacing / length
                sin = -row_step * spacing / length
                if is_wrong_way(one_way, neighbour, cos, sin) or is_wrong_way(one_way, cell, cos, sin):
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
    lattice, clearances, values, next_cells, one_way = function
    x0, y0, spacing, _, columns = lattice
    cell, squared_offset = _nearest_reachable_cell(lattice, values, x, y, search)
    if cell == _NO_CELL:
        return x, y, UNREACHABLE

    own_clearance = clearances[cell] - math.sqrt(squared_offset)  # at least
    must_advance = squared_offset <= spacing * spacing  # the robot is as good as on the cell, whose link is clear
    while next_cells[cell] != _NO_CELL:
        ahead = next_cells[cell]
        dx = x0 + ahead % columns * spacing - x
        dy = y0 + ahead // columns * spacing - y
        squared = dx**2 + dy**2
        is_in_reach = squared <= stride * stride and keeps_clear(own_clearance, clearances[ahead], squared, radius)
        is_in_reach = is_in_reach and not is_wrong_step(one_way, x, y, dx, dy)
        if not (is_in_reach or must_advance):
            break
        cell = ahead
        must_advance = False

    status = AT_MINIMUM if next_cells[cell] == _NO_CELL else ON_THE_WAY
    return x0 + cell % columns * spacing, y0 + cell // columns * spacing, status
