"""The kinds of map: a drawing, an occupancy grid, several side by side, and any of them with more obstacles.

Each gives its obstacles' outlines as capsules, and tells which points lie behind those outlines.

A capsule is a row (x0, y0, x1, y1, radius): all points within the radius of a segment.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from mptp.world.schema import Drawing, Point, Polygon

Array = NDArray[Any]
FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # a grid cell's occupancy, as ROS has it
X0, Y0, X1, Y1, RADIUS, KIND = range(6)  # a capsule's columns; only a scene's pieces have the last
FIRST_END = slice(X0, X1)
SECOND_END = slice(X1, RADIUS)
ENDS = slice(X0, RADIUS)

_OCCUPIED_SHADE = np.uint8(45)
_UNKNOWN_SHADE = np.uint8(215)
_FREE_SHADE = np.uint8(255)


class Frame(NamedTuple):
    """A rectangle that may be turned: its first corner, its yaw and its size."""

    x: float
    y: float
    yaw: float
    width: float
    height: float

    @property
    def _axes(self) -> Array:
        return np.array([[math.cos(self.yaw), math.sin(self.yaw)], [-math.sin(self.yaw), math.cos(self.yaw)]])

    def to_world(self, points: Array) -> Array:
        """Points that are given along the rectangle's sides, in the world's coordinates."""
        return points @ self._axes + (self.x, self.y)

    def to_local(self, points: Array) -> Array:
        """The inverse of `to_world`."""
        return (points - (self.x, self.y)) @ self._axes.T

    @property
    def corners(self) -> Array:
        """The four corners in the world's coordinates, anticlockwise."""
        return self.to_world(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (self.width, self.height))


def capsules_along(lines: Iterable[Sequence[Point]], radius: float = 0.0, closed: bool = False) -> Array:
    """A capsule for each segment of the lines. If they are `closed`, each also returns to its first point."""
    capsules = []
    for line in lines:
        points = list(line)
        if closed:
            points.append(line[0])
        for start, end in pairwise(points):
            capsules.append((*start, *end, radius))
    return np.array(capsules, float).reshape(-1, 5)


@dataclass(frozen=True)
class DrawnFloor:
    """A floor whose walls and obstacles are drawn in the world file."""

    drawing: Drawing

    @property
    def frame(self) -> Frame:
        """The drawing's bounds."""
        left, bottom, right, top = self.drawing.bounds
        return Frame(left, bottom, 0.0, right - left, top - bottom)

    @property
    def door_thickness(self) -> float:
        """Doors are as thick as the walls."""
        return self.drawing.wall_thickness

    @cached_property
    def capsules(self) -> Array:
        """The outlines of the bounds and of the obstacles, and then the walls."""
        outlines = capsules_along([self.frame.corners.tolist(), *self.drawing.obstacles], closed=True)
        return np.concatenate([outlines, capsules_along(self.drawing.walls, self.drawing.wall_thickness / 2)])

    @cached_property
    def _obstacles(self) -> Any:
        union = shapely.union_all([shapely.Polygon(outline) for outline in self.drawing.obstacles])
        shapely.prepare(union)
        return union

    def encloses(self, points: Array) -> Array:
        """Which points lie beyond an outline: outside the map or inside an obstacle."""
        bounds = self.drawing.bounds
        outside = ((points < bounds[:2]) | (points > bounds[2:])).any(axis=1)
        return outside | shapely.contains_xy(self._obstacles, points[:, 0], points[:, 1])


@dataclass(frozen=True, eq=False)
class GridFloor:
    """A floor that is given as an occupancy grid."""

    occupancy: Array  # as ROS has it: row 0 at the bottom; 0 free, up to 100 occupied, -1 unknown
    resolution: float  # a cell's side in metres
    origin: tuple[float, float, float]  # the position and the yaw of the first cell's corner
    unknown_is_free: bool = False
    door_thickness: float = 0.1
    remark: str = ""  # for errors about blocked places: a setting of the map that is likely to blame

    @property
    def whole(self) -> Frame:
        """The rectangle of all cells."""
        rows, columns = self.occupancy.shape
        return Frame(*self.origin, columns * self.resolution, rows * self.resolution)

    @cached_property
    def free(self) -> Array:
        """Which cells are free. One between the thresholds of a `scale` or `raw` map counts as unknown."""
        if self.unknown_is_free:
            return self.occupancy < OCCUPIED
        return self.occupancy == FREE

    @cached_property
    def frame(self) -> Frame:
        """The smallest part of the grid that holds all free cells."""
        rows = np.flatnonzero(self.free.any(axis=1))
        columns = np.flatnonzero(self.free.any(axis=0))
        if not len(rows):
            return self.whole
        low = np.array([columns[0], rows[0]]) * self.resolution
        high = np.array([columns[-1] + 1, rows[-1] + 1]) * self.resolution
        x, y = self.whole.to_world(low).tolist()
        width, height = (high - low).tolist()
        return Frame(x, y, self.origin[2], width, height)

    def shades(self, most: int) -> Array:
        """A grey picture with at most so many pixels a side. Each is its darkest cell, so thin walls stay."""
        shades = np.where(self.free, _FREE_SHADE, _UNKNOWN_SHADE)
        shades[self.occupancy == OCCUPIED] = _OCCUPIED_SHADE
        stride = max(shades.shape) // most + 1
        if stride > 1:
            for axis in (0, 1):
                shades = np.minimum.reduceat(shades, np.arange(0, shades.shape[axis], stride), axis)
        return shades

    @property
    def outline_cells(self) -> int:
        """The length, in cells, of the border between free and blocked cells."""
        return sum(int(np.count_nonzero(np.diff(self.free, axis=axis))) for axis in (0, 1))

    @cached_property
    def capsules(self) -> Array:
        """The straight runs of the border between free and blocked cells."""
        return border_capsules(self.free, self.whole, self.resolution)

    def encloses(self, points: Array) -> Array:
        """Which points lie beyond an outline: outside the map or in a blocked cell."""
        cells = np.floor(self.whole.to_local(points) / self.resolution).astype(int)
        on_map: Any = ((cells >= 0) & (cells < self.free.shape[::-1])).all(axis=1)
        is_free = np.zeros(len(points), bool)
        is_free[on_map] = self.free[cells[on_map, 1], cells[on_map, 0]]
        return ~is_free


def border_capsules(cells: Array, frame: Frame, resolution: float, counted: Array | None = None) -> Array:
    """The straight runs of the border round the true `cells` of a grid. With `counted`, only beside those of them."""
    padded = np.pad(cells, 1)
    padded_counted = padded if counted is None else np.pad(counted, 1)
    horizontal = _ends_of_horizontal_borders(padded, padded_counted)
    vertical = _ends_of_horizontal_borders(padded.T, padded_counted.T)[:, ::-1]
    ends = frame.to_world(np.concatenate([horizontal, vertical]) * resolution).reshape(-1, 4)
    return np.column_stack([ends, np.zeros(len(ends))])


def _ends_of_horizontal_borders(padded: Array, counted: Array) -> Array:
    """The (column, row) at which each run of border between two rows starts, each followed by where it ends."""
    is_border = padded[1:] != padded[:-1]
    is_border &= counted[1:] | counted[:-1]
    rows, columns = np.nonzero(is_border[:, 1:] != is_border[:, :-1])
    return np.column_stack([columns, rows])


@dataclass(frozen=True, eq=False)
class ClutteredFloor:
    """A floor with more obstacles on it, such as those that the robot found on its way."""

    floor: "Floor"
    outlines: list[Polygon]

    @property
    def frame(self) -> Frame:
        """The frame of the floor beneath."""
        return self.floor.frame

    @property
    def door_thickness(self) -> float:
        """The thickness of doors on the floor beneath."""
        return self.floor.door_thickness

    @cached_property
    def capsules(self) -> Array:
        """The floor's capsules, and then the outlines of the added obstacles."""
        return np.concatenate([self.floor.capsules, capsules_along(self.outlines, closed=True)])

    def encloses(self, points: Array) -> Array:
        """Which points lie beyond an outline of the floor, or inside an added obstacle."""
        clutter = shapely.union_all([shapely.Polygon(outline) for outline in self.outlines])
        return self.floor.encloses(points) | shapely.contains_xy(clutter, points[:, 0], points[:, 1])


@dataclass(frozen=True, eq=False)
class JoinedFloor:
    """The floors of a building, side by side in one plane. Nothing between them is free."""

    parts: list["Floor"]  # from left to right, each moved to its place
    borders: Array  # the x between each part and the next

    @cached_property
    def frame(self) -> Frame:
        """The box round the frames of all parts."""
        corners = np.concatenate([part.frame.corners for part in self.parts])
        left, bottom = corners.min(axis=0).tolist()
        width, height = np.ptp(corners, axis=0).tolist()
        return Frame(left, bottom, 0.0, width, height)

    @property
    def door_thickness(self) -> float:
        """That of the thickest doors. `map_at` gives the floor of one door."""
        return max(part.door_thickness for part in self.parts)

    @cached_property
    def capsules(self) -> Array:
        """Those of each part in turn."""
        return np.concatenate([part.capsules for part in self.parts])

    def encloses(self, points: Array) -> Array:
        """Which points lie beyond an outline of the part in whose strip they are."""
        numbers = strip_numbers(self.borders, points)
        is_enclosed = np.ones(len(points), bool)
        for number in np.unique(numbers):
            is_here = numbers == number
            is_enclosed[is_here] = self.parts[number].encloses(points[is_here])
        return is_enclosed


Floor = DrawnFloor | GridFloor | ClutteredFloor | JoinedFloor


def strip_numbers(borders: Array, points: Array) -> Array:
    """For each row (x, y, ...), how many of the borders lie to its left."""
    return np.searchsorted(borders, points[:, 0])


def maps_of(floor: Floor) -> list[DrawnFloor | GridFloor]:
    """The drawings and grids of which a floor is made, without any added obstacles. A building has one a floor."""
    if isinstance(floor, ClutteredFloor):
        return maps_of(floor.floor)
    if isinstance(floor, JoinedFloor):
        return [each for part in floor.parts for each in maps_of(part)]
    return [floor]


def map_at(floor: Floor, point: Sequence[float]) -> DrawnFloor | GridFloor:
    """The one of `maps_of` to which this point belongs."""
    if isinstance(floor, ClutteredFloor):
        return map_at(floor.floor, point)
    if isinstance(floor, JoinedFloor):
        return map_at(floor.parts[int(np.searchsorted(floor.borders, point[0]))], point)
    return floor
