"""The nearest wall from every point of a fine lattice, and the skeleton of the free space. Doors are left out.

The field only proposes samples and prices risk. Whether something is free is always decided by the scene.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel
from mptp.world.floors import (
    FIRST_END,
    RADIUS,
    SECOND_END,
    X0,
    X1,
    Y0,
    Y1,
    ClutteredFloor,
    Floor,
    Frame,
    GridFloor,
    capsules_along,
)
from mptp.world.scene import offset_from_segment, ranks
from mptp.world.schema import Polygon
from mptp.world.voronoi import spread_marks

_X, _Y, ROOM = range(3)  # the skeleton's columns
_SPACING = 0.05  # metres; a gap that leaves the robot less slack than this cannot be driven under noise anyway
_MOST_POINTS = 6_000_000  # which keeps the lattice's arrays near 200 MB
_ROUNDING = 1e-6  # metres, since distances are kept in single precision
_NOTICED = 2.5  # metres from an added obstacle beyond which it is no danger
_OPPOSED = -0.2  # the cosine below which two walls count as lying on either side of a point


class Field(NamedTuple):
    capsules: Array
    nearest: Array  # [row, column]: a capsule's number
    x: float  # the lattice's first point, and the step from one column to the next
    y: float
    dx: float
    dy: float

    @property
    def spacing(self) -> float:
        return math.hypot(self.dx, self.dy)

    def points(self, indices: Array) -> Array:
        """The positions of lattice points, from their flat indices."""
        row, column = np.divmod(indices, self.nearest.shape[1])
        return np.column_stack([self.x + column * self.dx - row * self.dy, self.y + column * self.dy + row * self.dx])

    def cells(self, points: Array) -> Array:
        """The (row, column) of the lattice points nearest to these positions."""
        local = (points - (self.x, self.y)) @ [[-self.dy, self.dx], [self.dx, self.dy]] / self.spacing**2
        return np.clip(np.rint(local), 0, np.array(self.nearest.shape) - 1).astype(int)


def room_at(field: Field, points: Array) -> Array:
    """Each point's distance from the nearest wall."""
    capsules = field.capsules[field.nearest[tuple(field.cells(points).T)]]
    along, offsets = capsules[:, SECOND_END] - capsules[:, FIRST_END], points - capsules[:, FIRST_END]
    shares = np.clip((offsets * along).sum(axis=1) / np.maximum((along * along).sum(axis=1), 1e-300), 0, 1)
    return np.hypot(*(offsets - shares[:, None] * along).T) - capsules[:, RADIUS]


def with_obstacles(field: Field, outlines: list[Polygon]) -> Field:
    """Only the lattice near them learns of them."""
    capsules = np.concatenate([field.capsules, added := capsules_along(outlines, closed=True)])
    ends, margin = np.stack([field.cells(added[:, end]) for end in (FIRST_END, SECOND_END)]), _NOTICED / field.spacing
    windows = np.hstack([ends.min(axis=0) - int(margin), ends.max(axis=0) + int(margin) + 1])
    field = field._replace(capsules=capsules, nearest=field.nearest.copy())
    _offer(field, np.clip(windows, 0, field.nearest.shape * 2))
    return field


@kernel
def _offer(field: Field, windows: Array) -> None:
    """The last capsules, each to its window of first row, first column and their ends."""
    for index in range(len(windows)):
        offered = len(field.capsules) - len(windows) + index
        for row in range(windows[index, 0], windows[index, 2]):
            for column in range(windows[index, 1], windows[index, 3]):
                x, y = field.x + column * field.dx - row * field.dy, field.y + column * field.dy + row * field.dx
                own = away_from(field.capsules, field.nearest[row, column], x, y)[0]
                if away_from(field.capsules, offered, x, y)[0] < own:
                    field.nearest[row, column] = offered


def build_field(floor: Floor) -> Field:
    if isinstance(floor, ClutteredFloor):
        return with_obstacles(build_field(floor.floor), floor.outlines)
    return field_of(floor.capsules, floor.frame, floor.resolution if isinstance(floor, GridFloor) else None)


def field_of(capsules: Array, frame: Frame, resolution: float | None = None) -> Field:
    spacing = _spacing(frame, resolution)
    shape = round(frame.height / spacing) + 1, round(frame.width / spacing) + 1
    step = spacing * math.cos(frame.yaw), spacing * math.sin(frame.yaw)
    field = Field(capsules, np.full(shape, -1, np.int32), float(frame.x), float(frame.y), *step)
    along = capsules[:, SECOND_END] - capsules[:, FIRST_END]
    wanted = np.hypot(*along.T) / spacing
    counts = np.ceil(wanted * min(1.0, _MOST_POINTS / wanted.sum())).astype(int) + 2
    owners = np.repeat(np.arange(len(capsules)), counts)
    marks = capsules[owners, FIRST_END] + along[owners] * (ranks(counts) / (counts[owners] - 1))[:, None]
    field.nearest[tuple(field.cells(marks).T)] = owners
    return field._replace(nearest=spread_marks(field.nearest))


def _spacing(frame: Frame, resolution: float | None) -> float:
    """On a grid, the middle of every gap between cells lies on a lattice of half cells."""
    coarsest = max(math.sqrt(frame.width * frame.height / _MOST_POINTS), (frame.width + frame.height) / 1e5)
    if resolution is None:
        return max(_SPACING, coarsest)
    half = resolution / 2
    if half > _SPACING and coarsest < _SPACING / 2:
        return half / math.ceil(half / _SPACING)
    return half * max(math.floor(0.8 * _SPACING / half), math.ceil(coarsest / half))


def survey(field: Field, least: float, most: float) -> tuple[Array, Array]:
    """Each lattice point's distance from the walls, and the skeleton's points as rows (x, y, distance).

    The skeleton is kept where its distance from the walls lies between `least` and `most`.
    """
    distances, skeleton = np.empty(field.nearest.shape, np.float32), np.empty((field.nearest.size // 2 + 1, 3))
    return distances, skeleton[: _survey(field, float(least), float(most), distances, skeleton)]


@inner
def away_from(capsules: Array, i: int, x: float, y: float) -> tuple[float, float, float]:
    """The distance of a point from capsule i, and the unit vector that leads away from it."""
    x0, y0 = capsules[i, X0], capsules[i, Y0]
    dx, dy = offset_from_segment(x - x0, y - y0, capsules[i, X1] - x0, capsules[i, Y1] - y0)
    distance = math.sqrt(dx * dx + dy * dy) + 1e-300
    return distance - capsules[i, RADIUS], dx / distance, dy / distance


@inner
def keeps_clear(room: float, other_room: float, squared_length: float, radius: float) -> bool:
    """Whether the whole chord between two points with this much room keeps the radius from every obstacle."""
    least = min(room, other_room)
    return least > 0 and least * least - squared_length / 4 > (radius + _ROUNDING) * (radius + _ROUNDING)


@inner
def nearest_capsule(field: Field, x: float, y: float) -> int:
    x, y, scale = x - field.x, y - field.y, 1 / (field.dx * field.dx + field.dy * field.dy)
    row = min(max(int((y * field.dx - x * field.dy) * scale + 0.5), 0), field.nearest.shape[0] - 1)
    column = min(max(int((x * field.dx + y * field.dy) * scale + 0.5), 0), field.nearest.shape[1] - 1)
    return field.nearest[row, column]


@kernel
def _survey(field: Field, least: float, most: float, distances: Array, skeleton: Array) -> int:
    found, nearest = 0, field.nearest
    for row in range(nearest.shape[0]):
        for column in range(nearest.shape[1]):
            x, y = field.x + column * field.dx - row * field.dy, field.y + column * field.dy + row * field.dx
            own = nearest[row, column]
            distance, ux, uy = away_from(field.capsules, own, x, y)
            distances[row, column] = distance
            for other in (nearest[max(row - 1, 0), column], nearest[row, max(column - 1, 0)]):
                if other == own or distance <= 0 or distance > most or found == len(skeleton):
                    continue
                opposite, vx, vy = away_from(field.capsules, other, x, y)
                cosine = ux * vx + uy * vy
                if cosine < _OPPOSED and distance + opposite > 2 * least:
                    shift = (opposite - distance) / (2 - 2 * cosine)  # to where both walls are equally far
                    skeleton[found, _X], skeleton[found, _Y] = x + shift * (ux - vx), y + shift * (uy - vy)
                    skeleton[found, ROOM] = (distance + opposite) / 2
                    found += 1
    return found
