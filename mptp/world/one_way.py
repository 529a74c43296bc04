"""One-way zones: inside one, no step of the robot's centre goes against the zone's heading.

A step goes against a heading if it is more than a right angle from it. So a zone may be crossed, and its outline is
not part of it.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.world.model import World

NO_ZONE = -1

_ROUNDING = 1e-7  # metres
# Radians beyond the right angle that are let pass on lanes, so that a lane may cross a zone whose heading is 1.57.
# Off lanes there is no such slack, since a path could use it to zigzag up the zone.
_SLACK_ON_LANES = 0.01


class OneWayZone(NamedTuple):
    """A zone that has a `one_way` heading."""

    name: str
    shape: shapely.Polygon
    direction: tuple[float, float]  # the cosine and the sine of its heading


def one_way_zones(world: World) -> list[OneWayZone]:
    """The world's one-way zones, in the file's order."""
    zones = []
    for name, zone in world.zones.items():
        if zone.one_way is not None:
            direction = (math.cos(zone.one_way), math.sin(zone.one_way))
            zones.append(OneWayZone(name, shapely.Polygon(zone.polygon), direction))
    return zones


def opposing_zones(world: World, starts: Array, ends: Array, tolerance: float = _ROUNDING) -> Array:
    """For each straight move, the index among `one_way_zones` of one that it goes against, or NO_ZONE.

    A move is let pass if it goes back by no more than `tolerance` metres, or enters the zone by no more.
    """
    starts, ends = np.broadcast_arrays(starts, ends)
    opposing = np.full(len(starts), NO_ZONE)
    zones = one_way_zones(world)
    if not zones:
        return opposing

    moves = ends - starts
    allowance = np.full(len(moves), tolerance)
    if world.lanes:
        allowance += _SLACK_ON_LANES * np.hypot(*moves.T) * world.are_on_lane_floors(starts)
    left, bottom = np.minimum(starts, ends).T.copy()
    right, top = np.maximum(starts, ends).T.copy()
    for index, zone in enumerate(zones):
        x_min, y_min, x_max, y_max = zone.shape.bounds
        near = np.flatnonzero((left < x_max) & (right > x_min) & (bottom < y_max) & (top > y_min))
        backwards = near[moves[near] @ zone.direction < -allowance[near]]
        inside = zone.shape.buffer(-tolerance)
        shapely.prepare(inside)
        lines = shapely.linestrings(np.stack([starts[backwards], ends[backwards]], axis=1))
        opposing[backwards[shapely.intersects(inside, lines)]] = index
    return opposing


def goes_wrong_way(world: World, starts: Array, ends: Array) -> Array:
    """For each straight move, whether it goes against any one-way zone."""
    return opposing_zones(world, starts, ends) != NO_ZONE
