"""What a laser's beam can hit, as straight segments, and where it does."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array, inner
from mptp.world.floors import ENDS, KIND, X0, X1, Y0, Y1, ClutteredFloor, Floor, GridFloor, capsules_along
from mptp.world.model import World
from mptp.world.scene import SOLID, ranks, split
from mptp.world.schema import Point, Polygon

_BUCKET = 0.5  # metres; smaller ones take longer to step through than their few segments save
_MOST_BUCKETS = 4_000_000
_STAIRS = 1.1  # cells by which a slanted wall's outline strays from its line


class Surfaces(NamedTuple):
    """Filed in every square bucket that they may touch."""

    segments: Array  # rows as a scene's pieces, in bucket order
    starts: Array  # by bucket: its first segment
    x: float
    y: float
    size: float
    columns: int
    rows: int


def build_surfaces(world: World, clutter: Sequence[Polygon] = ()) -> Surfaces:
    """There are none if the world has no laser."""
    if world.laser is None:
        return Surfaces(np.empty((0, 6)), np.zeros(2, np.int64), 0.0, 0.0, 1.0, 1, 1)
    return surfaces_of(world.floor, [door.segment for door in world.doors.values()], clutter)


def surfaces_of(floor: Floor, doors: Sequence[tuple[Point, Point]] = (), clutter: Sequence[Polygon] = ()) -> Surfaces:
    groups = {SOLID: np.concatenate([outlines(floor), capsules_along(clutter, closed=True)])}
    groups |= {number: _around([door], floor.door_thickness / 2) for number, door in enumerate(doors)}
    segments = np.concatenate([np.column_stack([rows, np.full(len(rows), kind)]) for kind, rows in groups.items()])
    corners = np.concatenate([segments[:, ENDS].reshape(-1, 2), floor.frame.corners])
    low, extent = corners.min(axis=0) - _BUCKET / 3, np.ptp(corners, axis=0) + _BUCKET
    size = max(_BUCKET, extent.max() / math.sqrt(_MOST_BUCKETS))
    segments, (columns, rows) = split(segments, size), (extent / size).astype(int) + 1
    cells = ((segments[:, ENDS].reshape(-1, 2, 2) - low) // size).astype(int)
    first, spans = cells.min(axis=1), np.ptp(cells, axis=1) + 1
    owners, rank = np.repeat(np.arange(len(segments)), spans.prod(axis=1)), ranks(spans.prod(axis=1))
    buckets = (first[owners, 1] + rank // spans[owners, 0]) * columns + first[owners, 0] + rank % spans[owners, 0]
    order = np.argsort(buckets, kind="stable")
    starts = np.searchsorted(buckets[order], np.arange(columns * rows + 1))
    return Surfaces(segments[owners[order]], starts, float(low[0]), float(low[1]), float(size), int(columns), int(rows))


def outlines(floor: Floor) -> Array:
    """The faces of what is on the map, as capsules of no radius."""
    if isinstance(floor, ClutteredFloor):  # what was found on the way is not on the robot's map
        return outlines(floor.floor)
    if isinstance(floor, GridFloor):
        return _straightened(floor)
    rings = capsules_along([floor.frame.corners.tolist(), *floor.drawing.obstacles], closed=True)
    return np.concatenate([rings, _around(floor.drawing.walls, floor.drawing.wall_thickness / 2)])


def _around(lines: Sequence[Sequence[tuple[float, float]]], radius: float) -> Array:
    if not radius:
        return capsules_along(lines)
    return _segments(shapely.get_rings([shapely.LineString(line).buffer(radius, 2) for line in lines] or [None]))


def _straightened(floor: GridFloor) -> Array:
    """The occupied cells' outlines without their stairs, whose steps would seem to tell how far along a wall one is."""
    from contourpy import contour_generator  # which only a laser on a ROS map needs

    occupied = np.pad(floor.occupancy == 100, 1)
    rows, columns = (np.flatnonzero(occupied.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return np.empty((0, 5))
    box = occupied[rows[0] - 1 : rows[-1] + 2, columns[0] - 1 : columns[-1] + 2]
    # Just under a half, so that cells that meet at a corner make one wall.
    traced: Any = contour_generator(z=box, line_type="ChunkCombinedOffset").lines(0.49)
    [points], [offsets] = traced
    points = floor.whole.to_world((points + np.array([columns[0], rows[0]]) - 1.5) * floor.resolution)
    rings = shapely.linestrings(points, indices=np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)))
    straight = shapely.simplify(rings, _STAIRS * floor.resolution, preserve_topology=False)
    return _segments(np.where(shapely.length(rings) > 12 * floor.resolution, straight, rings))  # a speck would vanish


def _segments(lines: Array) -> Array:
    points, owners = shapely.get_coordinates(lines, return_index=True)
    return np.column_stack([points[:-1], points[1:], np.zeros(len(points[1:]))])[owners[:-1] == owners[1:]]


@inner
def cast(
    surfaces: Surfaces, door: int, x: float, y: float, cos: float, sin: float, reach: float
) -> tuple[float, float, float]:
    """The distance to the first surface and its unit normal, or infinity beyond `reach`. `door` is the open one."""
    segments, size = surfaces.segments, surfaces.size
    across, up = (x - surfaces.x) / size, (y - surfaces.y) / size
    if not (0 <= across < surfaces.columns and 0 <= up < surfaces.rows):
        return math.inf, 0.0, 0.0
    column, row, wide, tall = int(across), int(up), size / (abs(cos) + 1e-300), size / (abs(sin) + 1e-300)
    to_column = wide * (column + 1 - across if cos >= 0 else across - column)
    to_row = tall * (row + 1 - up if sin >= 0 else up - row)
    best, hit = reach, -1
    while True:
        bucket = row * surfaces.columns + column
        for i in range(surfaces.starts[bucket], surfaces.starts[bucket + 1]):
            ax, ay, bx, by = segments[i, X0] - x, segments[i, Y0] - y, segments[i, X1] - x, segments[i, Y1] - y
            left, right = cos * ay - sin * ax, cos * by - sin * bx
            if (left > 0) != (right > 0):
                distance = (ax * by - ay * bx) / (right - left)
                if 0 < distance < best and segments[i, KIND] != door:
                    best, hit = distance, i
        if best <= min(to_column, to_row):
            break
        if to_column < to_row:
            column, to_column = column + (1 if cos >= 0 else -1), to_column + wide
        else:
            row, to_row = row + (1 if sin >= 0 else -1), to_row + tall
        if not (0 <= column < surfaces.columns and 0 <= row < surfaces.rows):
            break
    if hit < 0:
        return math.inf, 0.0, 0.0
    dx, dy = segments[hit, X1] - segments[hit, X0], segments[hit, Y1] - segments[hit, Y0]
    length = math.sqrt(dx * dx + dy * dy)
    return best, dy / length, -dx / length
