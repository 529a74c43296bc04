"""Exact tests of sweeps and sight lines against a world's walls and doors."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.compiled import Array, inner, kernel
from mptp.world.floors import FIRST_END, KIND, RADIUS, SECOND_END, X0, X1, Y0, Y1, capsules_along
from mptp.world.model import World

CLEAR, SOLID = -1, -2  # what a sweep meets, unless it is just one door: then the door's number
_TOUCH = 1e-9  # metres within which shapes touch, whatever the rounding
_MOST_BUCKETS = 1_000_000  # which keeps their index at 8 MB


class Scene(NamedTuple):
    """Short capsules, filed in square buckets by their middles."""

    pieces: Array  # rows (x0, y0, x1, y1, radius, door or SOLID), in bucket order
    starts: Array  # by bucket: its first piece
    x: float
    y: float
    size: float
    columns: int
    rows: int
    overhang: float  # how far a piece may extend from its middle


def build_scene(world: World) -> Scene:
    capsules = np.concatenate([world.floor.capsules, door_capsules(world)])
    kinds = np.concatenate([np.full(len(capsules) - len(world.doors), SOLID), np.arange(len(world.doors))])
    corners = np.concatenate([capsules[:, FIRST_END], capsules[:, SECOND_END], world.floor.frame.corners])
    low, extent = corners.min(axis=0), np.ptp(corners, axis=0)
    lengths = np.hypot(*(capsules[:, SECOND_END] - capsules[:, FIRST_END]).T)
    size = max(0.5, extent.max() / math.sqrt(_MOST_BUCKETS), lengths.sum() / limits.MAP_OUTLINE)
    pieces = split(np.column_stack([capsules, kinds]), size)
    columns, rows = (extent / size).astype(int) + 1
    cells = np.maximum((pieces[:, FIRST_END] + pieces[:, SECOND_END]) / 2 - low, 0) // size
    buckets = (np.minimum(cells[:, 1], rows - 1) * columns + np.minimum(cells[:, 0], columns - 1)).astype(int)
    order = np.argsort(buckets, kind="stable")
    starts = np.searchsorted(buckets[order], np.arange(columns * rows + 1))
    overhang = size / 2 + pieces[:, RADIUS].max(initial=0.0) + _TOUCH
    return Scene(pieces[order], starts, float(low[0]), float(low[1]), size, int(columns), int(rows), overhang)


def door_capsules(world: World) -> Array:
    return capsules_along([door.segment for door in world.doors.values()], world.floor.door_thickness / 2)


def split(capsules: Array, longest: float) -> Array:
    """The same shapes in pieces of at most that length. Columns after the fourth are copied."""
    counts = np.maximum(np.ceil(np.hypot(*(capsules[:, SECOND_END] - capsules[:, FIRST_END]).T) / longest), 1).astype(
        int
    )
    pieces = np.repeat(capsules, counts, axis=0)
    share = (pieces[:, SECOND_END] - pieces[:, FIRST_END]) / np.repeat(counts, counts)[:, None]
    rank = ranks(counts)[:, None]
    pieces[:, FIRST_END], pieces[:, SECOND_END] = (
        pieces[:, FIRST_END] + rank * share,
        pieces[:, FIRST_END] + (rank + 1) * share,
    )
    return pieces


def ranks(counts: Array) -> Array:
    """0 to count - 1, for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def obstructions(scene: Scene, starts: Array, ends: Array, radius: float) -> Array:
    """For each segment, what a disc that is swept along it touches: CLEAR, SOLID or a door."""
    segments = np.column_stack(np.broadcast_arrays(starts, ends)).astype(float, order="C")
    met = np.empty(len(segments), np.int64)
    _obstructions(scene, segments, float(radius), met)
    return met


def fits(world: World, scene: Scene, points: Array, radius: float) -> Array:
    """Where a disc can stand, with the doors shut."""
    free = ~world.floor.encloses(points)
    free[free] = obstructions(scene, points[free], points[free], radius) == CLEAR
    return free


@kernel
def _obstructions(scene: Scene, segments: Array, radius: float, met: Array) -> None:
    for i in range(len(segments)):
        met[i] = obstruction(scene, segments[i, 0], segments[i, 1], segments[i, 2], segments[i, 3], radius)


@inner
def offset_from_segment(x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """The vector to (x, y) from the nearest point of the segment from the origin to (dx, dy)."""
    along, length = x * dx + y * dy, dx * dx + dy * dy
    share = 0.0 if along <= 0 else 1.0 if along >= length else along / length
    return x - share * dx, y - share * dy


@inner
def _is_near(x: float, y: float, dx: float, dy: float, distance: float) -> bool:
    away_x, away_y = offset_from_segment(x, y, dx, dy)
    return away_x * away_x + away_y * away_y <= distance * distance


@inner
def obstruction(scene: Scene, x0: float, y0: float, x1: float, y1: float, radius: float) -> int:
    pieces, met, margin = scene.pieces, CLEAR, radius + scene.overhang
    if y1 < y0:
        x0, y0, x1, y1 = x1, y1, x0, y0
    dx, dy, scale = x1 - x0, y1 - y0, 1 / scene.size
    length, slope = math.sqrt(dx * dx + dy * dy), dx / dy if dy > _TOUCH else 0.0
    for row in range(
        max(int((y0 - margin - scene.y) * scale), 0), min(int((y1 + margin - scene.y) * scale) + 1, scene.rows)
    ):
        bottom = scene.y + row * scene.size - y0
        enter = x0 + slope * max(bottom - margin, 0.0)
        leave = x1 - slope * max(dy - bottom - scene.size - margin, 0.0)
        first = min(max(int((min(enter, leave) - margin - scene.x) * scale), 0), scene.columns)
        last = min(max(int((max(enter, leave) + margin - scene.x) * scale) + 1, 0), scene.columns)
        for i in range(scene.starts[row * scene.columns + first], scene.starts[row * scene.columns + last]):
            ax, ay, bx, by = pieces[i, X0] - x0, pieces[i, Y0] - y0, pieces[i, X1] - x0, pieces[i, Y1] - y0
            near = radius + pieces[i, RADIUS] + _TOUCH
            a_side, b_side = dx * ay - dy * ax, dx * by - dy * bx
            if min(a_side, b_side) > near * length or max(a_side, b_side) < -near * length:
                continue
            ex, ey = bx - ax, by - ay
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
