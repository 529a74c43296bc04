"""The baseline: a global planner like Nav2's NavFn on an inflated costmap, with the settings that Nav2 ships.

Dijkstra's algorithm spreads a potential from the goal, interpolating between neighbours so that diagonals cost what they
should, and the path runs down its gradient (Konolige, 2000). Unlike in Nav2, unknown cells are obstacles and are inflated
too, because the judge counts touching one as a failure.
"""

import heapq
import math
from itertools import pairwise

import numpy as np
from scipy import ndimage

from benchmarks.amcl import kernel
from benchmarks.blind_robot import RADIUS
from benchmarks.grid import Grid

INFLATION_RADIUS = 0.7
COST_SCALING_FACTOR = 3.0
_INSCRIBED_RADIUS = RADIUS + 0.01  # with Nav2's footprint padding
_HIGHEST_COST = 252  # of a cell that the robot may enter
_COST_NEUTRAL = 50
_COST_FACTOR = 0.8
_PATH_STEP = 0.5  # in cells
_SPACING = 0.1  # of the returned points, in metres


def drives_between(grid: Grid, stops: list[np.ndarray]) -> list[np.ndarray]:
    """A line of the world's points from each stop to the next."""
    costs = step_costs(grid)
    stride = max(round(_SPACING / (_PATH_STEP * grid.resolution)), 1)
    drives = []
    for start, goal in pairwise(stops):
        start_cell = _cell_of(grid, start)
        potential = potentials(costs, _cell_of(grid, goal), start_cell, math.inf)
        if math.isinf(potential[start_cell]):
            raise ValueError(f"the costmap has no path from {start} to {goal}")
        # NavFn puts a cell at its corner, which cancels the half cell by which AMCL is off.
        points = _descent(potential, start_cell)[stride:-stride:stride, ::-1] * grid.resolution
        drives.append(np.vstack([start, grid.to_world(points), goal]))
    return drives


def step_costs(grid: Grid) -> np.ndarray:
    """What NavFn charges for crossing each cell of the inflation layer's costmap."""
    costs = np.floor(_HIGHEST_COST * np.exp(-COST_SCALING_FACTOR * (grid.room - _INSCRIBED_RADIUS)))
    costs[grid.room > INFLATION_RADIUS + 1e-6] = 0
    costs = np.floor(_COST_NEUTRAL + _COST_FACTOR * costs)
    costs[grid.room <= _INSCRIBED_RADIUS] = np.inf
    return costs


def _cell_of(grid: Grid, point: np.ndarray) -> tuple[int, int]:
    column, row = np.rint(grid.from_world(point) / grid.resolution)
    return int(row), int(column)


@kernel
def potentials(costs: np.ndarray, source: tuple[int, int], target: tuple[int, int], most: float) -> np.ndarray:
    """The cost from the source to each cell, until the target is reached or the cost passes `most`.

    Cells that are not reached have infinity. So must the costs of the outermost cells.
    """
    potential = np.full(costs.shape, np.inf)
    potential[source] = 0.0
    queue = [(0.0, source)]
    while queue:
        value, cell = heapq.heappop(queue)
        if cell == target or value > most:
            break
        if value > potential[cell]:
            continue
        row, column = cell
        for neighbour in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            if potential[neighbour] > value and costs[neighbour] < np.inf:
                offered = _interpolated(potential, neighbour, costs[neighbour])
                if offered < potential[neighbour]:
                    potential[neighbour] = offered
                    heapq.heappush(queue, (offered, neighbour))
    return potential


@kernel
def _interpolated(potential: np.ndarray, cell: tuple[int, int], cost: float) -> float:
    """A cell's potential from its lower neighbour on each axis, by NavFn's quadratic fit to a plane wave."""
    row, column = cell
    across = min(potential[row, column - 1], potential[row, column + 1])
    along = min(potential[row - 1, column], potential[row + 1, column])
    gap = abs(across - along) / cost
    if gap >= 1:
        return min(across, along) + cost
    return min(across, along) + cost * (0.7040 + 0.5307 * gap - 0.2301 * gap**2)


def _descent(potential: np.ndarray, start: tuple[int, int]) -> np.ndarray:
    """Rows and columns down the gradient. Beside an obstacle, or where that stalls, it goes to the lowest cell near."""
    points = [np.array(start, float)]
    while True:
        here = points[-1]
        row, column = np.rint(here).astype(int)
        if potential[row, column] == 0:
            return np.array(points)
        ahead = _down_the_gradient(potential, here)
        if ahead is None:
            around = potential[row - 1 : row + 2, column - 1 : column + 2]
            ahead = np.add((row - 1.0, column - 1.0), np.unravel_index(around.argmin(), around.shape))
        points.append(ahead)


def _down_the_gradient(potential: np.ndarray, here: np.ndarray) -> np.ndarray | None:
    corner = here.astype(int) - 1
    patch = potential[corner[0] : corner[0] + 4, corner[1] : corner[1] + 4]
    if np.isinf(patch).any():
        return None

    def sampled(values: np.ndarray, point: np.ndarray) -> float:
        return ndimage.map_coordinates(values, (point - corner)[:, None], order=1)[0]

    gradient = np.array([sampled(each, here) for each in np.gradient(patch)])
    ahead = here - _PATH_STEP * gradient / max(np.hypot(*gradient), 1e-9)
    if sampled(patch, ahead) > sampled(patch, here) - 1:
        return None
    return ahead
