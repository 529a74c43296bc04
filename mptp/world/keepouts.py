"""Keepouts: floor that no part of the robot may enter. They are zones, and the cells of 100 in the `keepout` mask.

A world has two geometries. Its *walls* are what a beam or the eye meets, and what the robot can collide with. Its
*barriers* are what stops a planned path: the walls and the keepouts. So a keepout hides nothing, helps no localiser and
adds no risk. Like a floor, the keepouts give their outlines as capsules, and tell which points lie behind those.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from mptp.world.floors import ENDS, OCCUPIED, Array, Floor, GridFloor, border_capsules, capsules_along
from mptp.world.masks import Mask
from mptp.world.schema import Point, Zone

_INSET = 1e-3  # the share of a cell's side by which its probes stay inside it, so that rounding decides nothing
_MOST_PROBES = 9  # along a cell's side; under a coarser mask, a copy of the walls is not recognised


@dataclass(frozen=True, eq=False)
class Keepouts:
    """All keepouts of a world."""

    zones: dict[str, shapely.Polygon]
    mask: Mask | None
    capsules: Array  # their outlines, but for those off the floor or within its walls

    def encloses(self, points: Array) -> Array:
        """Which points lie inside a keepout."""
        is_inside = np.zeros(len(points), bool)
        if self.mask:
            is_inside |= self.mask.values_at(points) == OCCUPIED
        for shape in self.zones.values():
            is_inside |= shapely.contains_xy(shape, points[:, 0], points[:, 1])
        return is_inside

    def name_at(self, point: Point) -> str:
        """Words for the keepout that is nearest to the point: a zone's name, or the mask's file and the place."""
        spot = shapely.Point(point)
        gaps = {name: shape.distance(spot) for name, shape in self.zones.items()}
        least_gap = 0.0
        if not self.encloses(np.array([point]))[0]:
            least_gap = shapely.distance(spot, _lines(self.capsules)).min(initial=math.inf)
        nearest = min(gaps, key=gaps.__getitem__, default="")
        if self.mask and gaps.get(nearest, math.inf) > least_gap + 1e-9:
            return f"the keepout of the mask {Path(self.mask.path).name} at ({point[0]:.1f}, {point[1]:.1f})"
        return f"the keepout zone {nearest!r}"


def keepouts_on(floor: Floor, zones: dict[str, Zone], mask: Mask | None) -> Keepouts | None:
    """The keepouts among these zones and in this mask, or None if there is none."""
    forbidden = {name: zone.polygon for name, zone in zones.items() if zone.keepout}
    outlines = capsules_along(forbidden.values(), closed=True)
    if mask and (mask.values == OCCUPIED).any():
        outlines = np.concatenate([outlines, _outline_of(mask, floor)])
    elif not forbidden:
        return None
    shapes = {name: shapely.Polygon(polygon) for name, polygon in forbidden.items()}
    return Keepouts(shapes, mask, _clipped(outlines, shapely.Polygon(floor.frame.corners)))


def _outline_of(mask: Mask, floor: Floor) -> Array:
    """The border of the mask's cells of 100. Masks are often painted on a copy of the map, whose walls are left out."""
    black = mask.values == OCCUPIED
    padded = np.pad(black, 1)
    is_surrounded = padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
    rows, columns = np.nonzero(black & ~is_surrounded)
    is_in_wall = _are_in_walls(np.column_stack([columns, rows]), mask, floor)
    counted = black.copy()
    counted[rows[is_in_wall], columns[is_in_wall]] = False
    return border_capsules(black, mask.frame, mask.resolution, counted)


def _are_in_walls(cells: Array, mask: Mask, floor: Floor) -> Array:
    """For each of the mask's cells (column, row), whether a grid map blocks all of it anyway."""
    if not isinstance(floor, GridFloor):
        return np.zeros(len(cells), bool)
    # Probes that are no further apart than the map's cells meet every one of those that lies under the mask's cell.
    probes = math.ceil(mask.resolution / floor.resolution) + 1
    if probes > _MOST_PROBES:
        return np.zeros(len(cells), bool)
    shares = np.linspace(_INSET, 1 - _INSET, probes)
    is_in_wall = np.ones(len(cells), bool)
    for across in shares:
        for up in shares:
            is_in_wall &= floor.encloses(mask.frame.to_world(np.add(cells, (across, up)) * mask.resolution))
    return is_in_wall


def _clipped(capsules: Array, area: shapely.Polygon) -> Array:
    """The parts of these outlines that lie in a convex area."""
    ends = capsules[:, ENDS].reshape(-1, 2)
    is_within = shapely.intersects_xy(area, *ends.T).reshape(-1, 2).all(axis=1)
    parts = shapely.intersection(_lines(capsules[~is_within]), area)
    cut = capsules_along(part.coords for part in parts if part.length > 0)
    return np.concatenate([capsules[is_within], cut])


def _lines(capsules: Array) -> Array:
    return np.asarray(shapely.linestrings(capsules[:, ENDS].reshape(-1, 2, 2)))
