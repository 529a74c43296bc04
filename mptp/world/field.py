"""A distance field: the nearest wall from every point of a fine lattice. Doors are left out.

Each wall marks the lattice points along it with its number, and a distance transform (voronoi.py) spreads the marks.
A point's distance is then measured to the marked wall's own capsule. Where neighbouring lattice points have opposite
walls, the skeleton of the free space (its medial axis) passes between them.

The field only proposes samples and prices risk. Whether something is free is always decided by the scene.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, Ints2D, inner, kernel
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
    JoinedFloor,
    capsules_along,
)
from mptp.world.scene import lengths_of, offset_from_segment, ranks
from mptp.world.schema import Polygon
from mptp.world.voronoi import spread_marks

_X, _Y, ROOM = range(3)  # the skeleton's columns
_SPACING = 0.05  # metres; a gap that leaves the robot less slack than this cannot be driven under noise anyway
_MOST_POINTS = 6_000_000  # which keeps the lattice's arrays near 200 MB
_MOST_POINTS_OF_BUILDING = 30_000_000  # and those of all floors together near 1 GB
_MOST_POINTS_ALONG_SIDES = 1e5  # along the width and the height together, which limits a long and thin map
_TINY = 1e-300  # keeps a divisor from being zero
_ROUNDING = 1e-6  # metres, since distances are kept in single precision
_NOTICED = 2.5  # metres from an added obstacle beyond which it is no danger
_OPPOSED = -0.2  # the cosine below which two walls count as lying on either side of a point


class Field(NamedTuple):
    """A square lattice, which may be turned, with the nearest wall of each of its points."""

    capsules: Floats2D  # the walls
    nearest: Annotated[Array, np.int32, 2]  # [row, column]: a capsule's number
    x: float  # the lattice's first point
    y: float
    dx: float  # the step from one column to the next; that from row to row is (-dy, dx)
    dy: float

    @property
    def spacing(self) -> float:
        """The distance between neighbouring lattice points."""
        return math.hypot(self.dx, self.dy)

    def points(self, indices: Array) -> Array:
        """The positions of lattice points, from their flat indices."""
        row, column = np.divmod(indices, self.nearest.shape[1])
        x = self.x + column * self.dx - row * self.dy
        y = self.y + column * self.dy + row * self.dx
        return np.column_stack([x, y])

    def cells(self, points: Array) -> Array:
        """The (row, column) of the lattice points nearest to these positions."""
        axes = [[-self.dy, self.dx], [self.dx, self.dy]]
        local = (points - (self.x, self.y)) @ axes / self.spacing**2
        last = np.array(self.nearest.shape) - 1
        return np.clip(np.rint(local), 0, last).astype(int)


def room_at(field: Field, points: Array) -> Array:
    """Each point's distance from the nearest wall."""
    rows, columns = field.cells(points).T
    capsules = field.capsules[field.nearest[rows, columns]]
    along = capsules[:, SECOND_END] - capsules[:, FIRST_END]
    offsets = points - capsules[:, FIRST_END]
    squared_lengths = np.maximum((along * along).sum(axis=1), _TINY)
    shares = np.clip((offsets * along).sum(axis=1) / squared_lengths, 0, 1)
    away = offsets - shares[:, None] * along
    return np.hypot(*away.T) - capsules[:, RADIUS]


def with_obstacles(field: Field, outlines: list[Polygon]) -> Field:
    """A copy of the field with more obstacles. Only the lattice points near them are updated."""
    added = capsules_along(outlines, closed=True)
    ends = np.stack([field.cells(added[:, FIRST_END]), field.cells(added[:, SECOND_END])])
    margin = int(_NOTICED / field.spacing)
    windows = np.hstack([ends.min(axis=0) - margin, ends.max(axis=0) + margin + 1])
    rows, columns = field.nearest.shape
    field = field._replace(capsules=np.concatenate([field.capsules, added]), nearest=field.nearest.copy())
    _update_nearest(field, np.clip(windows, 0, (rows, columns, rows, columns)))
    return field


@kernel
def _update_nearest(field: Field, windows: Ints2D) -> None:
    """Let each of the field's last capsules take the lattice points in its window to which it is the nearest.

    A window is a row (first row, first column, end row, end column).
    """
    for index in range(len(windows)):
        added = len(field.capsules) - len(windows) + index
        for row in range(windows[index, 0], windows[index, 2]):
            for column in range(windows[index, 1], windows[index, 3]):
                x = field.x + column * field.dx - row * field.dy
                y = field.y + column * field.dy + row * field.dx
                old_distance = away_from(field.capsules, field.nearest[row, column], x, y)[0]
                new_distance = away_from(field.capsules, added, x, y)[0]
                if new_distance < old_distance:
                    field.nearest[row, column] = added


def build_field(floor: Floor, keepouts: Array | None = None) -> Field:
    """The distance field of a floor. `keepouts` are capsules that are to count as its walls too."""
    if isinstance(floor, ClutteredFloor):
        return with_obstacles(build_field(floor.floor, keepouts), floor.outlines)
    capsules = floor.capsules
    if keepouts is not None:
        capsules = np.concatenate([keepouts, capsules])
    if isinstance(floor, JoinedFloor):
        return _field_with_spacing(capsules, floor.frame, _joined_spacing(floor))
    return _field_with_spacing(capsules, floor.frame, _spacing_on(floor))


def field_of(capsules: Array, frame: Frame, resolution: float | None = None) -> Field:
    """The distance field of some capsules, over a frame. `resolution` is that of the grid map they outline, if any."""
    return _field_with_spacing(capsules, frame, _spacing(frame, resolution))


def _field_with_spacing(capsules: Array, frame: Frame, spacing: float) -> Field:
    shape = (round(frame.height / spacing) + 1, round(frame.width / spacing) + 1)
    dx = spacing * math.cos(frame.yaw)
    dy = spacing * math.sin(frame.yaw)
    field = Field(capsules, np.full(shape, -1, np.int32), float(frame.x), float(frame.y), dx, dy)
    points, owners = points_along(capsules, spacing)
    rows, columns = field.cells(points).T
    field.nearest[rows, columns] = owners
    return field._replace(nearest=spread_marks(field.nearest))


def points_along(capsules: Array, spacing: float) -> tuple[Array, Array]:
    """Points about that far apart from end to end of each capsule, and for each point its capsule's number."""
    wanted = lengths_of(capsules) / spacing
    affordable_share = min(1.0, _MOST_POINTS / wanted.sum())
    counts = np.ceil(wanted * affordable_share).astype(int) + 2
    owners = np.repeat(np.arange(len(capsules)), counts)
    shares = ranks(counts) / (counts[owners] - 1)
    along = capsules[:, SECOND_END] - capsules[:, FIRST_END]
    return capsules[owners, FIRST_END] + along[owners] * shares[:, None], owners


def _joined_spacing(floor: JoinedFloor) -> float:
    """The finest spacing that any of a building's floors would have alone, or a multiple if memory forbids that."""
    spacing = min(_spacing_on(part) for part in floor.parts)
    finest = math.sqrt(floor.frame.width * floor.frame.height / _MOST_POINTS_OF_BUILDING)
    return spacing * math.ceil(finest / spacing)


def _spacing_on(floor: Floor) -> float:
    if isinstance(floor, GridFloor):
        return _spacing(floor.frame, floor.resolution)
    return _spacing(floor.frame, None)


def _spacing(frame: Frame, resolution: float | None) -> float:
    """The lattice's spacing: near _SPACING, unless the map is too large for that."""
    finest = max(
        math.sqrt(frame.width * frame.height / _MOST_POINTS),
        (frame.width + frame.height) / _MOST_POINTS_ALONG_SIDES,
    )
    if resolution is None:
        return max(_SPACING, finest)
    # On a grid, the middle of every gap between cells lies on a lattice of half cells: take a part or a multiple.
    half_cell = resolution / 2
    if half_cell > _SPACING and finest < _SPACING / 2:
        return half_cell / math.ceil(half_cell / _SPACING)
    return half_cell * max(math.floor(0.8 * _SPACING / half_cell), math.ceil(finest / half_cell))


def survey(field: Field, least: float, most: float) -> tuple[Array, Array]:
    """Each lattice point's distance from the walls, and the skeleton's points as rows (x, y, distance).

    The skeleton is kept where its distance from the walls lies between `least` and `most`.
    """
    distances = np.empty(field.nearest.shape, np.float32)
    skeleton = np.empty((field.nearest.size // 2 + 1, 3))
    found = _survey(field, float(least), float(most), distances, skeleton)
    return distances, skeleton[:found]


@inner
def away_from(capsules: Array, i: int, x: float, y: float) -> tuple[float, float, float]:
    """The distance of a point from capsule i, and the unit vector that leads away from it."""
    x0 = capsules[i, X0]
    y0 = capsules[i, Y0]
    dx, dy = offset_from_segment(x - x0, y - y0, capsules[i, X1] - x0, capsules[i, Y1] - y0)
    distance = math.sqrt(dx * dx + dy * dy) + _TINY
    return distance - capsules[i, RADIUS], dx / distance, dy / distance


@inner
def keeps_clear(room: float, other_room: float, squared_length: float, radius: float) -> bool:
    """Whether the whole chord between two points with this much room keeps the radius from every obstacle.

    The free discs round the two points overlap, and by Pythagoras their union is narrowest at the chord's middle.
    """
    least = min(room, other_room)
    return least > 0 and least * least - squared_length / 4 > (radius + _ROUNDING) * (radius + _ROUNDING)


@inner
def nearest_capsule(field: Field, x: float, y: float) -> int:
    """The number of the wall that is nearest to the lattice point next to (x, y)."""
    offset_x = x - field.x
    offset_y = y - field.y
    scale = 1 / (field.dx * field.dx + field.dy * field.dy)
    row = int((offset_y * field.dx - offset_x * field.dy) * scale + 0.5)
    column = int((offset_x * field.dx + offset_y * field.dy) * scale + 0.5)
    row = min(max(row, 0), field.nearest.shape[0] - 1)
    column = min(max(column, 0), field.nearest.shape[1] - 1)
    return field.nearest[row, column]


@kernel
def _survey(
    field: Field, least: float, most: float, distances: Annotated[Array, np.float32, 2], skeleton: Floats2D
) -> int:
    """Fill `distances` and `skeleton`, and return how many points of the skeleton were found."""
    found = 0
    nearest = field.nearest
    for row in range(nearest.shape[0]):
        for column in range(nearest.shape[1]):
            x = field.x + column * field.dx - row * field.dy
            y = field.y + column * field.dy + row * field.dx
            own = nearest[row, column]
            distance, ux, uy = away_from(field.capsules, own, x, y)
            distances[row, column] = distance
            # The skeleton passes here if the neighbour below, or to the left, has a wall on the opposite side.
            for other in (nearest[max(row - 1, 0), column], nearest[row, max(column - 1, 0)]):
                if other == own or distance <= 0 or distance > most or found == len(skeleton):
                    continue
                other_distance, vx, vy = away_from(field.capsules, other, x, y)
                cosine = ux * vx + uy * vy
                if cosine < _OPPOSED and distance + other_distance > 2 * least:
                    shift = (other_distance - distance) / (2 - 2 * cosine)  # to where both walls are equally far
                    skeleton[found, _X] = x + shift * (ux - vx)
                    skeleton[found, _Y] = y + shift * (uy - vy)
                    skeleton[found, ROOM] = (distance + other_distance) / 2
                    found += 1
    return found
