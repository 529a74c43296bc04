"""Exact collision and line-of-sight tests against a world's walls and doors.

Walls and doors are capsules (see floors.py). They are cut into short pieces and filed in a uniform grid of buckets, so
a test looks only at the pieces near its segment. A disc that is swept along a segment touches a piece if the two
segments are no further apart than the sum of their radii. A line of sight is a sweep of radius 0.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.compiled import Array, Floats2D, Ints1D, inner, kernel
from mptp.world.floors import (
    FIRST_END,
    KIND,
    RADIUS,
    SECOND_END,
    X0,
    X1,
    Y0,
    Y1,
    Floor,
    capsules_along,
    map_at,
    maps_of,
)
from mptp.world.model import World

CLEAR, SOLID = -1, -2  # what a sweep meets, unless it is just one door: then the door's number
_TOUCH = 1e-9  # metres within which shapes touch, whatever the rounding
_MOST_BUCKETS = 1_000_000  # which keeps their index at 8 MB
_LEAST_BUCKET_SIZE = 0.5  # metres


class Scene(NamedTuple):
    """A world's walls and doors as short capsules, each filed in the square bucket that holds its middle.

    Buckets are numbered row by row, so the pieces of neighbouring buckets in one row follow one another.
    """

    pieces: Floats2D  # rows (x0, y0, x1, y1, radius, door or SOLID), in bucket order
    starts: Ints1D  # by bucket: its first piece
    x: float  # the grid's lowest corner
    y: float
    size: float  # a bucket's side, which is also the greatest length of a piece
    columns: int
    rows: int
    overhang: float  # how far a piece may extend from its middle


def build_scene(world: World) -> Scene:
    """The world's walls and doors: what the eye meets, and what the robot can collide with."""
    return _scene_of(world, world.floor.capsules)


def build_barriers(world: World) -> Scene:
    """The world's walls, doors and keepouts: what stops a planned path."""
    return _scene_of(world, world.barriers)


def build_keepouts(world: World) -> Scene:
    """The outlines of the world's keepouts alone. There may be none."""
    outlines = world.forbidden.capsules if world.forbidden else capsules_along([])
    return _scene_of(replace(world, doors={}), outlines)


def _scene_of(world: World, walls: Array) -> Scene:
    """File these capsules and the world's doors in buckets."""
    capsules = np.concatenate([walls, door_capsules(world)])
    kinds = np.concatenate([np.full(len(walls), SOLID), np.arange(len(world.doors))])

    corners = np.concatenate([capsules[:, FIRST_END], capsules[:, SECOND_END], world.floor.frame.corners])
    low = corners.min(axis=0)
    extent = np.ptp(corners, axis=0)
    # Buckets grow on a huge map, so that there are neither too many of them nor too many pieces.
    size = max(
        _LEAST_BUCKET_SIZE,
        longest_side(world.floor, extent) / math.sqrt(_MOST_BUCKETS),
        lengths_of(capsules).sum() / limits.MAP_OUTLINE,
    )
    columns, rows = (extent / size).astype(int) + 1

    pieces = split(np.column_stack([capsules, kinds]), size)
    middles = (pieces[:, FIRST_END] + pieces[:, SECOND_END]) / 2
    cells = np.maximum(middles - low, 0) // size
    column = np.minimum(cells[:, 0], columns - 1)
    row = np.minimum(cells[:, 1], rows - 1)
    order, starts = sort_into_buckets((row * columns + column).astype(int), columns * rows)
    overhang = size / 2 + pieces[:, RADIUS].max(initial=0.0) + _TOUCH
    return Scene(pieces[order], starts, float(low[0]), float(low[1]), size, int(columns), int(rows), overhang)


def longest_side(floor: Floor, extent: Array) -> float:
    """The side by which buckets are sized. A building's row of floors counts as if they were packed into a square."""
    width, height = extent
    return max(width / math.sqrt(len(maps_of(floor))), height)


def sort_into_buckets(buckets: Array, bucket_count: int) -> tuple[Array, Array]:
    """The order that sorts items by their buckets, and where in it each bucket starts and the last one ends."""
    order = np.argsort(buckets, kind="stable")
    starts = np.searchsorted(buckets[order], np.arange(bucket_count + 1))
    return order, starts


def door_capsules(world: World) -> Array:
    """One capsule for each door, in the order of the doors' numbers."""
    segments = [door.segment for door in world.doors.values()]
    capsules = capsules_along(segments)
    capsules[:, RADIUS] = [map_at(world.floor, first_end).door_thickness / 2 for first_end, _ in segments]
    return capsules


def lengths_of(capsules: Array) -> Array:
    """The length of each capsule's segment."""
    along = capsules[:, SECOND_END] - capsules[:, FIRST_END]
    return np.hypot(*along.T)


def split(capsules: Array, longest: float) -> Array:
    """The same shapes in pieces of at most that length. Columns after the fourth are copied."""
    counts = np.maximum(np.ceil(lengths_of(capsules) / longest), 1).astype(int)
    pieces = np.repeat(capsules, counts, axis=0)
    origins = pieces[:, FIRST_END].copy()
    steps = (pieces[:, SECOND_END] - origins) / np.repeat(counts, counts)[:, None]
    rank = ranks(counts)[:, None]
    pieces[:, FIRST_END] = origins + rank * steps
    pieces[:, SECOND_END] = origins + (rank + 1) * steps
    return pieces


def ranks(counts: Array) -> Array:
    """The numbers from 0 to count - 1 for each count in turn: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def obstructions(scene: Scene, starts: Array, ends: Array, radius: float) -> Array:
    """For each segment, what a disc that is swept along it touches: CLEAR, SOLID or a door."""
    segments = np.column_stack(np.broadcast_arrays(starts, ends)).astype(float, order="C")
    met = np.empty(len(segments), np.int64)
    _obstructions(scene, segments, float(radius), met)
    return met


def fits(world: World, scene: Scene, points: Array, radius: float) -> Array:
    """For each point, whether a disc can stand there with the doors shut. `scene` has the world's barriers."""
    free = ~world.bars(points)
    free[free] = obstructions(scene, points[free], points[free], radius) == CLEAR
    return free


@kernel
def _obstructions(scene: Scene, segments: Floats2D, radius: float, met: Ints1D) -> None:
    for i in range(len(segments)):
        met[i] = obstruction(scene, segments[i, 0], segments[i, 1], segments[i, 2], segments[i, 3], radius)


@inner
def offset_from_segment(x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """The vector to (x, y) from the nearest point of the segment from the origin to (dx, dy)."""
    along = x * dx + y * dy
    squared_length = dx * dx + dy * dy
    if along <= 0:
        share = 0.0
    elif along >= squared_length:
        share = 1.0
    else:
        share = along / squared_length
    return x - share * dx, y - share * dy


@inner
def _is_near(x: float, y: float, dx: float, dy: float, distance: float) -> bool:
    """Whether (x, y) is within the distance of the segment from the origin to (dx, dy)."""
    away_x, away_y = offset_from_segment(x, y, dx, dy)
    return away_x * away_x + away_y * away_y <= distance * distance


@inner
def obstruction(scene: Scene, x0: float, y0: float, x1: float, y1: float, radius: float) -> int:
    """What a disc touches on its way from (x0, y0) to (x1, y1).

    The answer is CLEAR for nothing, a door's number for that door alone, and SOLID for a wall or for two doors.
    This is the planner's hottest loop, so it is kept in one piece.
    """
    pieces = scene.pieces
    met = CLEAR
    margin = radius + scene.overhang  # a piece whose middle is further from the sweep cannot touch it
    if y1 < y0:  # rows are visited upwards
        x0, x1 = x1, x0
        y0, y1 = y1, y0
    dx = x1 - x0
    dy = y1 - y0
    scale = 1 / scene.size
    length = math.sqrt(dx * dx + dy * dy)
    slope = dx / dy if dy > _TOUCH else 0.0

    first_row = max(int((y0 - margin - scene.y) * scale), 0)
    end_row = min(int((y1 + margin - scene.y) * scale) + 1, scene.rows)
    for row in range(first_row, end_row):
        # Where the sweep enters and leaves this row, widened by the margin, tells which of its buckets matter.
        bottom = scene.y + row * scene.size - y0
        enter_x = x0 + slope * max(bottom - margin, 0.0)
        leave_x = x1 - slope * max(dy - bottom - scene.size - margin, 0.0)
        first_column = min(max(int((min(enter_x, leave_x) - margin - scene.x) * scale), 0), scene.columns)
        end_column = min(max(int((max(enter_x, leave_x) + margin - scene.x) * scale) + 1, 0), scene.columns)
        row_start = row * scene.columns
        for i in range(scene.starts[row_start + first_column], scene.starts[row_start + end_column]):
            # The piece runs from a to b, as seen from the sweep's start.
            ax = pieces[i, X0] - x0
            ay = pieces[i, Y0] - y0
            bx = pieces[i, X1] - x0
            by = pieces[i, Y1] - y0
            near = radius + pieces[i, RADIUS] + _TOUCH

            # Cross products give each end's distance to the left of the sweep, times the sweep's length.
            a_side = dx * ay - dy * ax
            b_side = dx * by - dy * bx
            if min(a_side, b_side) > near * length or max(a_side, b_side) < -near * length:
                continue

            # Segments cross if each has its ends on both sides of the other. If not, they are nearest at an end.
            ex = bx - ax
            ey = by - ay
            crosses = a_side * b_side < 0 and (ey * ax - ex * ay) * (ex * (dy - ay) - ey * (dx - ax)) < 0
            if (
                crosses
                or _is_near(ax, ay, dx, dy, near)
                or _is_near(bx, by, dx, dy, near)
                or _is_near(-ax, -ay, ex, ey, near)
                or _is_near(dx - ax, dy - ay, ex, ey, near)
            ):
                kind = int(pieces[i, KIND])
                if kind == SOLID or (met != CLEAR and met != kind):
                    return SOLID
                met = kind
    return met
