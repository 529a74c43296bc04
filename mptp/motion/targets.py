"""Where a motion starts and where it is to end."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from msgspec import UNSET

from mptp.base.compiled import Array
from mptp.belief.ekf import Covariance
from mptp.motion.roadmap import Roadmap
from mptp.world.scene import CLEAR

CERTAIN: Covariance = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Belief(NamedTuple):
    node: int
    door: int = CLEAR  # the one that is open for the next motion
    heading: float = 0.0
    covariance: Covariance = CERTAIN


@dataclass(frozen=True, eq=False)
class Target:
    name: str
    nodes: Array
    point: Array
    misses: Array  # by entry of `nodes`: the goal term
    max_trace: float | None
    door: int = CLEAR  # the one that it opens
    facing: float = math.nan  # the heading to end with, if any

    @property
    def bound(self) -> float:
        """The largest trace that it admits. A door admits none that equals its `max_trace`."""
        if self.max_trace is None:
            return math.inf
        return self.max_trace if self.door == CLEAR else math.nextafter(self.max_trace, 0.0)


def region_target(roadmap: Roadmap, name: str, max_trace: float | None, one_pose: bool, inset: float) -> Target:
    """Its nodes lie at least `inset` inside the region, but for the most central one."""
    nodes, point = roadmap.regions[name]
    nodes = nodes[:1] if one_pose else nodes
    if inset and len(nodes) > 1:
        border = shapely.LinearRing(roadmap.world.regions[name].polygon)
        nodes = nodes[(shapely.distance(border, shapely.points(roadmap.points[nodes])) >= inset) | (nodes == nodes[0])]
    misses = np.hypot(*(roadmap.points[nodes] - point).T)
    region = roadmap.world.regions[name]
    facing = math.nan if region.heading is UNSET else math.remainder(region.heading, math.tau)
    return Target(name, nodes, point, misses, region.max_trace or max_trace, facing=facing)


def door_target(roadmap: Roadmap, room: str, name: str, one_pose: bool) -> Target:
    """It has no nodes if the door is not one of the room's."""
    nodes, point = roadmap.approaches.get((room, name), (np.empty(0, int), np.zeros(2)))
    nodes, world = nodes[:1] if one_pose else nodes, roadmap.world
    return Target(name, nodes, point, np.zeros(len(nodes)), world.doors[name].max_trace, world.door_number(name))
