"""One-way zones for the reactive controller: neither its navigation function nor a swerve goes against one."""

import math
from typing import Annotated, NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array, Floats2D, inner
from mptp.execution.lattice import Lattice
from mptp.world.one_way import OneWayZone

_NO_RULE = -1
_COS, _SIN, _NEXT = range(3)
_SLACK = 0.02  # radians beyond a right angle, so that the lattice's few directions can cross a zone


class OneWayCells(NamedTuple):
    """The headings against which no step goes. Both arrays are empty where there is no one-way zone."""

    lattice: Lattice
    first_rules: Annotated[Array, np.int32, 1]  # for each cell, a row of `rules`, or _NO_RULE
    rules: Floats2D  # rows of a heading's cosine and sine, and the row of the cell's next rule where zones overlap


def one_way_cells(lattice: Lattice, zones: list[OneWayZone]) -> OneWayCells:
    """The rules that these zones lay on the cells inside them and along their outlines."""
    cell_count = lattice.rows * lattice.columns if zones else 0
    first_rules = np.full(cell_count, _NO_RULE, np.int32)
    rules: list[tuple[float, float, float]] = []
    for zone in zones:
        shape = zone.shape.buffer(lattice.spacing, join_style="mitre")
        low, high = np.reshape(shape.bounds, (2, 2))
        cells = lattice.cells_within(low, high)
        cells = cells[shapely.contains_xy(shape, *lattice.points(cells).T)]
        earlier_rules, choices = np.unique(first_rules[cells], return_inverse=True)
        first_rules[cells] = len(rules) + choices
        rules += [(*zone.direction, earlier) for earlier in earlier_rules]
    return OneWayCells(lattice, first_rules, np.array(rules, float).reshape(-1, 3))


@inner
def is_wrong_way(one_way: OneWayCells, cell: int, cos: float, sin: float) -> bool:
    """Whether a step in this direction goes against a one-way zone at this cell."""
    if not 0 <= cell < len(one_way.first_rules):
        return False
    rule = int(one_way.first_rules[cell])
    while rule != _NO_RULE:
        if cos * one_way.rules[rule, _COS] + sin * one_way.rules[rule, _SIN] < -_SLACK:
            return True
        rule = int(one_way.rules[rule, _NEXT])
    return False


@inner
def is_wrong_step(one_way: OneWayCells, x: float, y: float, dx: float, dy: float) -> bool:
    """Whether the step by (dx, dy) from (x, y) goes against a one-way zone at any cell along it."""
    length = math.sqrt(dx * dx + dy * dy)
    if len(one_way.rules) == 0 or length == 0:
        return False
    x0, y0, spacing, _, columns = one_way.lattice
    count = int(length / spacing) + 1
    for index in range(count + 1):
        row = int((y + dy * index / count - y0) / spacing + 0.5)
        column = int((x + dx * index / count - x0) / spacing + 0.5)
        if is_wrong_way(one_way, row * columns + column, dx / length, dy / length):
            return True
    return False
