"""Where a motion starts, which is a belief, and where it is to end, which is a target."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from msgspec import UNSET

from mptp.base.compiled import Array
from mptp.belief.ekf import Covariance
from mptp.motion.points import distances_to
from mptp.motion.roadmap import Roadmap
from mptp.motion.sites import Site
from mptp.world.scene import CLEAR

CERTAIN: Covariance = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # the covariance of a robot that knows its pose exactly


class Belief(NamedTuple):
    """The robot's state between two motions: a Gaussian over its pose, and which door it has opened."""

    node: int
    """The roadmap's node that is the mean of its position."""
    door: int = CLEAR
    """The door that is open during the next motion, or CLEAR."""
    heading: float = 0.0
    """The mean of its heading."""
    covariance: Covariance = CERTAIN
    """The covariance of its pose."""


@dataclass(frozen=True, eq=False)
class Target:
    """A region to drive to, or a door to drive up to and open. Targets are compared by identity."""

    name: str
    """The name of the region or the door."""
    nodes: Array
    """The roadmap's nodes on which the motion may end, with the most central one first."""
    point: Array
    """The region's point, or the middle of the door."""
    misses: Array
    """For each of `nodes`, the goal term of ending there: how far it is from a region's point, or 0 at a door."""
    max_trace: float | None
    """The limit that the user has set on the trace at the motion's end, if any."""
    door: int = CLEAR
    """The door that the motion opens, or CLEAR if the target is a region."""
    facing: float = math.nan
    """The heading to end with, or NaN if any will do."""

    @property
    def bound(self) -> float:
        """The largest trace that it admits. A region admits `max_trace` itself, but a door needs less."""
        if self.max_trace is None:
            return math.inf
        if self.door == CLEAR:
            return self.max_trace
        return math.nextafter(self.max_trace, 0.0)


def region_target(roadmap: Roadmap, name: str, max_trace: float | None, one_pose: bool, inset: float) -> Target:
    """The target for driving to a region. `max_trace` applies if the region has none of its own.

    It always has the region's most central node, and with `one_pose` no other. Otherwise it also has all nodes that
    lie at least `inset` metres inside the region.
    """
    region = roadmap.world.regions[name]
    nodes, point = roadmap.regions[name]
    if one_pose:
        nodes = nodes[:1]
    if inset and region.polygon and len(nodes) > 1:
        depths = shapely.distance(shapely.LinearRing(region.polygon), shapely.points(roadmap.points[nodes]))
        is_central = (roadmap.points[nodes] == roadmap.points[nodes[0]]).all(axis=1)
        nodes = nodes[(depths >= inset) | is_central]

    facing = math.nan
    if region.heading is not UNSET:
        facing = math.remainder(region.heading, math.tau)
    misses = distances_to(roadmap.points[nodes], point)
    return Target(name, nodes, point, misses, region.max_trace or max_trace, facing=facing)


def door_target(roadmap: Roadmap, room: str, name: str, one_pose: bool) -> Target:
    """The target for approaching a door from a room. With `one_pose`, it has only the node nearest to the door.

    If the door is not one of the room's, the target has no nodes, so that no motion can reach it.
    """
    world = roadmap.world
    nowhere = Site(nodes=np.empty(0, int), point=np.zeros(2))
    nodes, point = roadmap.approaches.get((room, name), nowhere)
    if one_pose:
        nodes = nodes[:1]
    misses = np.zeros(len(nodes))
    return Target(name, nodes, point, misses, world.doors[name].max_trace, door=world.door_number(name))
