"""Ray casting for the laser: the surfaces that a beam can hit, as straight segments, and where it hits them.

The segments are filed in a uniform grid of buckets. A beam visits the buckets in the order in which it crosses them
(Amanatides and Woo, 1987), and stops in the first that holds a hit.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array, Floats2D, Ints1D, inner
from mptp.world.floors import (
    ENDS,
    KIND,
    OCCUPIED,
    X0,
    X1,
    Y0,
    Y1,
    DrawnFloor,
    Floor,
    GridFloor,
    capsules_along,
    map_at,
    maps_of,
)
from mptp.world.model import World
from mptp.world.scene import SOLID, longest_side, ranks, sort_into_buckets, split
from mptp.world.schema import Point, Polygon

_BUCKET = 0.5  # metres; smaller ones take longer to step through than their few segments save
_MOST_BUCKETS = 4_000_000
_STAIRS = 1.1  # cells by which a slanted wall's outline strays from its line
_SPECK = 12  # cells; an outline no longer than this would vanish if it were straightened
_CONTOUR_LEVEL = 0.49  # just under a half, so that cells that meet at a corner make one wall
_TINY = 1e-300  # keeps a divisor from being zero


class Surfaces(NamedTuple):
    """Short segments, each filed in every square bucket that it may touch. Buckets are numbered row by row."""

    segments: Floats2D  # rows as a scene's pieces, in bucket order
    starts: Ints1D  # by bucket: its first segment
    x: float  # the grid's lowest corner
    y: float
    size: float  # a bucket's side
    columns: int
    rows: int


def build_surfaces(world: World, clutter: Sequence[Polygon] = ()) -> Surfaces:
    """The surfaces of the world's map and doors, and of some clutter. There are none if the world has no laser."""
    if world.laser is None:
        return Surfaces(np.empty((0, 6)), np.zeros(2, np.int64), 0.0, 0.0, 1.0, 1, 1)
    return surfaces_of(world.floor, [door.segment for door in world.doors.values()], clutter)


def surfaces_of(floor: Floor, doors: Sequence[tuple[Point, Point]] = (), clutter: Sequence[Polygon] = ()) -> Surfaces:
    """The surfaces of a floor, of the doors' segments and of some clutter."""
    by_kind = {SOLID: np.concatenate([outlines(floor), capsules_along(clutter, closed=True)])}
    for number, door in enumerate(doors):
        by_kind[number] = _around([door], map_at(floor, door[0]).door_thickness / 2)
    segments = np.concatenate([np.column_stack([group, np.full(len(group), kind)]) for kind, group in by_kind.items()])

    corners = np.concatenate([segments[:, ENDS].reshape(-1, 2), floor.frame.corners])
    low = corners.min(axis=0) - _BUCKET / 3  # keeps walls at round coordinates off the buckets' borders
    extent = np.ptp(corners, axis=0) + _BUCKET
    size = max(_BUCKET, longest_side(floor, extent) / math.sqrt(_MOST_BUCKETS))
    columns, rows = (extent / size).astype(int) + 1

    segments = split(segments, size)
    owners, row, column = _cells_of_bounding_boxes(segments, low, size)
    order, starts = sort_into_buckets(row * columns + column, columns * rows)
    return Surfaces(segments[owners[order]], starts, float(low[0]), float(low[1]), float(size), int(columns), int(rows))


def _cells_of_bounding_boxes(segments: Array, low: Array, size: float) -> tuple[Array, Array, Array]:
    """For every bucket that a segment's bounding box meets: the segment's number, and the bucket's row and column."""
    end_cells = ((segments[:, ENDS].reshape(-1, 2, 2) - low) // size).astype(int)
    first_column, first_row = end_cells.min(axis=1).T
    widths, heights = (np.ptp(end_cells, axis=1) + 1).T
    counts = widths * heights
    owners = np.repeat(np.arange(len(segments)), counts)
    up, across = np.divmod(ranks(counts), widths[owners])
    return owners, first_row[owners] + up, first_column[owners] + across


def outlines(floor: Floor) -> Array:
    """The faces of what is on the map, as capsules of no radius."""
    return np.concatenate([_faces(each) for each in maps_of(floor)])  # what was found on the way is on no map


def _faces(floor: DrawnFloor | GridFloor) -> Array:
    if isinstance(floor, GridFloor):
        return _straightened(floor)
    rings = capsules_along([floor.frame.corners.tolist(), *floor.drawing.obstacles], closed=True)
    return np.concatenate([rings, _around(floor.drawing.walls, floor.drawing.wall_thickness / 2)])


def _around(lines: Sequence[Sequence[tuple[float, float]]], radius: float) -> Array:
    """The outlines of lines that are thickened by the radius."""
    if not radius or not lines:
        return capsules_along(lines)
    thickened = [shapely.LineString(line).buffer(radius, quad_segs=2) for line in lines]
    return _segments(shapely.get_rings(thickened))


def _straightened(floor: GridFloor) -> Array:
    """The occupied cells' outlines without their stairs, whose steps would seem to tell how far along a wall one is."""
    from contourpy import contour_generator  # which only a laser on a ROS map needs

    occupied = np.pad(floor.occupancy == OCCUPIED, 1)
    rows = np.flatnonzero(occupied.any(axis=1))
    columns = np.flatnonzero(occupied.any(axis=0))
    if not len(rows):
        return np.empty((0, 5))
    box = occupied[rows[0] - 1 : rows[-1] + 2, columns[0] - 1 : columns[-1] + 2]
    traced: Any = contour_generator(z=box, line_type="ChunkCombinedOffset").lines(_CONTOUR_LEVEL)
    [points], [ring_starts] = traced
    # The padding and the box's rim each shift by a cell, and a cell's centre lies half a cell in.
    in_cells = points + np.array([columns[0], rows[0]]) - 1.5
    points = floor.whole.to_world(in_cells * floor.resolution)
    ring_of_point = np.repeat(np.arange(len(ring_starts) - 1), np.diff(ring_starts))
    rings = shapely.linestrings(points, indices=ring_of_point)
    straight = shapely.simplify(rings, _STAIRS * floor.resolution, preserve_topology=False)
    return _segments(np.where(shapely.length(rings) > _SPECK * floor.resolution, straight, rings))


def _segments(lines: Array) -> Array:
    """The segments of shapely's lines, as capsules of no radius."""
    points, owners = shapely.get_coordinates(lines, return_index=True)
    pairs = np.column_stack([points[:-1], points[1:], np.zeros(len(points[1:]))])
    return pairs[owners[:-1] == owners[1:]]


@inner
def cast(
    surfaces: Surfaces, door: int, x: float, y: float, cos: float, sin: float, reach: float
) -> tuple[float, float, float]:
    """The distance from (x, y) along (cos, sin) to the first surface, and that surface's unit normal.

    The distance is infinite if nothing lies within `reach`. The beam passes through `door`, which is the open one.
    """
    segments = surfaces.segments
    size = surfaces.size
    across = (x - surfaces.x) / size
    up = (y - surfaces.y) / size
    if not (0 <= across < surfaces.columns and 0 <= up < surfaces.rows):
        return math.inf, 0.0, 0.0
    column = int(across)
    row = int(up)

    # Distances along the beam: to cross a whole column or row, and to get to the next one.
    per_column = size / (abs(cos) + _TINY)
    per_row = size / (abs(sin) + _TINY)
    if cos >= 0:
        column_step = 1
        to_column = per_column * (column + 1 - across)
    else:
        column_step = -1
        to_column = per_column * (across - column)
    if sin >= 0:
        row_step = 1
        to_row = per_row * (row + 1 - up)
    else:
        row_step = -1
        to_row = per_row * (up - row)

    best = reach
    hit = -1
    while True:
        bucket = row * surfaces.columns + column
        for i in range(surfaces.starts[bucket], surfaces.starts[bucket + 1]):
            # The segment runs from a to b, as seen from the laser. It is hit if its ends are on either side.
            ax = segments[i, X0] - x
            ay = segments[i, Y0] - y
            bx = segments[i, X1] - x
            by = segments[i, Y1] - y
            a_side = cos * ay - sin * ax
            b_side = cos * by - sin * bx
            if (a_side > 0) != (b_side > 0):
                distance = (ax * by - ay * bx) / (b_side - a_side)
                if 0 < distance < best and segments[i, KIND] != door:
                    best = distance
                    hit = i
        if best <= min(to_column, to_row):  # no later bucket can hold a nearer hit
            break
        if to_column < to_row:
            column += column_step
            to_column += per_column
        else:
            row += row_step
            to_row += per_row
        if not (0 <= column < surfaces.columns and 0 <= row < surfaces.rows):
            break

    if hit < 0:
        return math.inf, 0.0, 0.0
    dx = segments[hit, X1] - segments[hit, X0]
    dy = segments[hit, Y1] - segments[hit, Y0]
    length = math.sqrt(dx * dx + dy * dy)
    return best, dy / length, -dx / length
