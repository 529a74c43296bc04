"""The kinds of map. Each gives its obstacles' outlines as capsules.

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
UNKNOWN = -1
X0, Y0, X1, Y1, RADIUS, KIND = range(6)  # a capsule's columns; only a scene's pieces have the last
FIRST_END, SECOND_END, ENDS = slice(X0, X1), slice(X1, RADIUS), slice(X0, RADIUS)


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
        return points @ self._axes + (self.x, self.y)

    def to_local(self, points: Array) -> Array:
        return (points - (self.x, self.y)) @ self._axes.T

    @property
    def corners(self) -> Array:
        return self.to_world(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (self.width, self.height))


def capsules_along(lines: Iterable[Sequence[Point]], radius: float = 0.0, closed: bool = False) -> Array:
    pairs = (pair for line in lines for pair in pairwise([*line, line[0]] if closed else line))
    return np.array([(*a, *b, radius) for a, b in pairs], float).reshape(-1, 5)


@dataclass(frozen=True)
class DrawnFloor:
    drawing: Drawing

    @property
    def frame(self) -> Frame:
        left, bottom, right, top = self.drawing.bounds
        return Frame(left, bottom, 0.0, right - left, top - bottom)

    @property
    def door_thickness(self) -> float:
        return self.drawing.wall_thickness

    @cached_property
    def capsules(self) -> Array:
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
    occupancy: Array  # as ROS has it: row 0 at the bottom; 0 free, up to 100 occupied, -1 unknown
    resolution: float
    origin: tuple[float, float, float]
    unknown_is_free: bool = False
    door_thickness: float = 0.1
    remark: str = ""  # for errors about blocked places: a setting of the map that is likely to blame

    @property
    def whole(self) -> Frame:
        rows, columns = self.occupancy.shape
        return Frame(*self.origin, columns * self.resolution, rows * self.resolution)

    @cached_property
    def free(self) -> Array:
        """A cell between the thresholds of a `scale` or `raw` map is not known to be free, and counts as unknown."""
        return self.occupancy < 100 if self.unknown_is_free else self.occupancy == 0

    @cached_property
    def frame(self) -> Frame:
        """The part that holds all free cells."""
        rows, columns = (np.flatnonzero(self.free.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return self.whole
        low, high = np.array([[columns[0], rows[0]], [columns[-1] + 1, rows[-1] + 1]]) * self.resolution
        x, y = self.whole.to_world(low).tolist()
        return Frame(x, y, self.origin[2], *(high - low).tolist())

    def shades(self, most: int) -> Array:
        """As a grey picture with at most so many pixels a side. Each is its darkest cell, so thin walls stay."""
        shades = np.where(self.occupancy == 100, np.uint8(45), np.where(self.free, np.uint8(255), np.uint8(215)))
        for axis in (0, 1) if (stride := max(shades.shape) // most + 1) > 1 else ():
            shades = np.minimum.reduceat(shades, np.arange(0, shades.shape[axis], stride), axis)
        return shades

    @property
    def outline_cells(self) -> int:
        return sum(int(np.count_nonzero(np.diff(self.free, axis=axis))) for axis in (0, 1))

    @cached_property
    def capsules(self) -> Array:
        """The straight runs of the border between free and blocked cells."""
        padded, runs = np.pad(self.free, 1), []
        for cells, order in ((padded, slice(None)), (padded.T, slice(None, None, -1))):
            border = cells[1:] != cells[:-1]
            line, along = np.nonzero(border[:, 1:] != border[:, :-1])
            runs.append(np.column_stack([along, line])[:, order])
        ends = self.whole.to_world(np.concatenate(runs) * self.resolution).reshape(-1, 4)
        return np.column_stack([ends, np.zeros(len(ends))])

    def encloses(self, points: Array) -> Array:
        """Which points lie beyond an outline: outside the map or in a blocked cell."""
        cells = np.floor(self.whole.to_local(points) / self.resolution).astype(int)
        inside: Any = ((cells >= 0) & (cells < self.free.shape[::-1])).all(axis=1)
        inside[inside] = self.free[cells[inside, 1], cells[inside, 0]]
        return ~inside


@dataclass(frozen=True, eq=False)
class ClutteredFloor:
    """A floor with more obstacles on it."""

    floor: "Floor"
    outlines: list[Polygon]

    @property
    def frame(self) -> Frame:
        return self.floor.frame

    @property
    def door_thickness(self) -> float:
        return self.floor.door_thickness

    @cached_property
    def capsules(self) -> Array:
        return np.concatenate([self.floor.capsules, capsules_along(self.outlines, closed=True)])

    def encloses(self, points: Array) -> Array:
        clutter = shapely.union_all([shapely.Polygon(outline) for outline in self.outlines])
        return self.floor.encloses(points) | shapely.contains_xy(clutter, points[:, 0], points[:, 1])


Floor = DrawnFloor | GridFloor | ClutteredFloor
