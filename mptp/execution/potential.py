"""A navigation function: the least weighted distance to a target over a lattice. Its only minimum is the target."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.world.field import keeps_clear
from mptp.world.floors import RADIUS, X0, X1, Y0, Y1, Frame
from mptp.world.scene import offset_from_segment, split

SPACING = 0.04  # metres; fine enough to thread a gap 10 cm wider than the robot
_MOST_POINTS = 3_000_000  # which keeps one function near 50 MB
_COMFORT = 0.6  # metres from the robot's edge within which an obstacle makes driving dearer
_TIGHT, _SQUEEZING = 0.15, 50.0  # within this many metres noise matters, and a long way round is better
_CROWDING, _STRAYING = 8.0, 1.5  # what a metre costs extra against an obstacle, and far from the planned path


class Lattice(NamedTuple):
    x: float
    y: float
    spacing: float
    rows: int
    columns: int

    def points(self, cells: Array) -> Array:
        return np.column_stack(np.divmod(cells, self.columns)[::-1]) * self.spacing + (self.x, self.y)

    def cells_within(self, low: Array, high: Array) -> Array:
        last = self.columns - 1, self.rows - 1
        first, end = (
            np.clip(np.rint((np.array(c) - (self.x, self.y)) / self.spacing), 0, last).astype(int) for c in (low, high)
        )
        return (np.arange(first[1], end[1] + 1)[:, None] * self.columns + np.arange(first[0], end[0] + 1)).ravel()


class Potential(NamedTuple):
    lattice: Lattice
    room: Array  # by cell: the distance to the nearest known obstacle, up to some cap
    values: Array  # infinite outside the target's connected component
    onward: Array  # the next cell downhill, or -1 at the bottom


def lattice_over(frame: Frame) -> Lattice:
    low, size = frame.corners.min(axis=0), np.ptp(frame.corners, axis=0)
    spacing = max(SPACING, math.sqrt(size.prod() / _MOST_POINTS), size.sum() / 1e5)
    columns, rows = (np.ceil(size / spacing) + 3).astype(int).tolist()
    return Lattice(float(low[0]) - spacing, float(low[1]) - spacing, float(spacing), rows, columns)


def distances(lattice: Lattice, capsules: Array, cap: float, known: Array | None = None) -> Array:
    """From each cell to the nearest capsule, exact up to `cap`; or the lesser of that and `known`."""
    room = np.full(lattice.rows * lattice.columns, cap, np.float32) if known is None else known.copy()
    _lower(lattice, split(capsules, 4 * cap), float(cap), room)
    return room


def room_cap(radius: float) -> float:
    return radius + _COMFORT


def build_potential(
    lattice: Lattice, room: Array, radius: float, straying: Array, cells: Array, offsets: Array
) -> Potential:
    """To the cheapest of `cells`. `straying` is the distance from the planned path, up to 1."""
    values, onward = np.full(len(room), math.inf), np.full(len(room), -1, np.int32)
    prices = 1 + _CROWDING * np.clip(1 - (room - radius) / _COMFORT, 0, 1) ** 2 + _STRAYING * straying
    prices += _SQUEEZING * np.clip(1 - (room - radius) / _TIGHT, 0, 1) ** 2
    np.minimum.at(values, cells, offsets)
    potential = Potential(lattice, room, values, onward)
    _spread(potential, prices.astype(np.float32), float(radius), new_heap(len(room) + len(cells)))
    return potential


@kernel
def _lower(lattice: Lattice, capsules: Array, cap: float, room: Array) -> None:
    x0, y0, spacing, rows, columns = lattice
    for i in range(len(capsules)):
        ax, ay, bx, by, reach = (
            capsules[i, X0] - x0,
            capsules[i, Y0] - y0,
            capsules[i, X1] - x0,
            capsules[i, Y1] - y0,
            cap + capsules[i, RADIUS],
        )
        for row in range(
            max(int((min(ay, by) - reach) / spacing), 0), min(int((max(ay, by) + reach) / spacing) + 2, rows)
        ):
            for column in range(
                max(int((min(ax, bx) - reach) / spacing), 0), min(int((max(ax, bx) + reach) / spacing) + 2, columns)
            ):
                dx, dy = offset_from_segment(column * spacing - ax, row * spacing - ay, bx - ax, by - ay)
                cell = row * columns + column
                room[cell] = min(room[cell], math.sqrt(dx * dx + dy * dy) - capsules[i, RADIUS])


@kernel
def _spread(potential: Potential, prices: Array, radius: float, heap: Heap) -> None:
    """Dijkstra over the eight neighbours and the eight knight's moves, which keep the paths from looking square."""
    (_, _, spacing, rows, columns), room, values, onward = potential
    for cell in range(len(values)):
        if values[cell] < math.inf:
            push(heap, values[cell], cell)
    while heap.size[0]:
        value, cell = pop(heap)
        if value > values[cell]:
            continue
        row, column = cell // columns, cell % columns
        for down in range(max(-2, -row), min(3, rows - row)):
            for across in range(max(-2, -column), min(3, columns - column)):
                squared, other = down * down + across * across, cell + down * columns + across
                if squared == 4 or squared == 8 or values[other] <= value:
                    continue
                through = value + spacing * math.sqrt(squared) * (prices[cell] + prices[other]) / 2
                if through < values[other] and keeps_clear(
                    room[cell], room[other], squared * spacing * spacing, radius
                ):
                    if heap.size[0] < len(heap.keys):
                        push(heap, through, other)
                    values[other], onward[other] = through, cell


@inner
def downhill(
    potential: Potential, x: float, y: float, radius: float, stride: float, search: int
) -> tuple[float, float, int]:
    """The point to head for, at most a stride away, and 1 if it is the bottom; -1 if no cell nearby has a value."""
    (x0, y0, spacing, rows, columns), room, values, onward = potential
    near_row, near_column = int((y - y0) / spacing + 0.5), int((x - x0) / spacing + 0.5)
    cell, gap = -1, math.inf
    for width in (0, search):
        for row in range(max(near_row - width, 0), min(near_row + width + 1, rows)):
            for column in range(max(near_column - width, 0), min(near_column + width + 1, columns)):
                squared = (x0 + column * spacing - x) ** 2 + (y0 + row * spacing - y) ** 2
                if squared < gap and values[row * columns + column] < math.inf:
                    cell, gap = row * columns + column, squared
        if cell >= 0:
            break
    if cell < 0:
        return x, y, -1
    own, is_on_cell = room[cell] - math.sqrt(gap), gap <= spacing * spacing
    while onward[cell] >= 0:
        ahead = onward[cell]
        squared = (x0 + ahead % columns * spacing - x) ** 2 + (y0 + ahead // columns * spacing - y) ** 2
        # From a cell, the next one is always safe. Further ones are taken while the straight line to them is.
        if not is_on_cell and (squared > stride * stride or not keeps_clear(own, room[ahead], squared, radius)):
            break
        cell, is_on_cell = ahead, False
    return x0 + cell % columns * spacing, y0 + cell // columns * spacing, int(onward[cell] < 0)
