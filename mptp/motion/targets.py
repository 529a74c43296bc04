"""Where a motion starts and where it is to end."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.belief.ekf import Covariance, cholesky, plus_outer
from mptp.motion.roadmap import Roadmap
from mptp.world.scene import CLEAR

CERTAIN: Covariance = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Belief(NamedTuple):
    node: int
    door: int = CLEAR  # the one that is open for the next motion
    heading: float = 0.0
    covariance: Covariance = CERTAIN

    @property
    def as_start(self) -> tuple[float, ...]:
        return float(self.node), self.heading, *self.covariance

    def rounded(self, tolerance: float) -> "Belief":
        """The belief that stands for all whose variances differ by less than about this share."""
        if tolerance < 1e-9:
            return self
        p, grain = self.covariance, math.log1p(tolerance)
        x, y, t = (math.sqrt(max(p[index], 1e-18)) for index in (0, 3, 5))
        # Rounding the correlations' Cholesky factor, not the correlations, keeps the result a covariance.
        root = cholesky((1.0, p[1] / (x * y), p[2] / (x * t), 1.0, p[4] / (y * t), 1.0))
        _, xy, xt, yy, yt, tt = (round(entry / grain) * grain for entry in root)
        x, y, t = (math.exp(round(2 * math.log(deviation) / grain) * grain / 2) for deviation in (x, y, t))
        covariance = plus_outer(
            plus_outer(plus_outer(CERTAIN, (x, xy * y, xt * t)), (0, yy * y, yt * t)), (0, 0, tt * t)
        )
        return Belief(self.node, self.door, round(self.heading / (2 * grain)) * 2 * grain, covariance)


@dataclass(frozen=True, eq=False)
class Target:
    name: str
    nodes: Array
    point: Array
    misses: Array  # by entry of `nodes`: the goal term
    max_trace: float | None
    door: int = CLEAR  # the one that it opens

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
    return Target(name, nodes, point, misses, roadmap.world.regions[name].max_trace or max_trace)


def door_target(roadmap: Roadmap, room: str, name: str, one_pose: bool) -> Target:
    """It has no nodes if the door is not one of the room's."""
    nodes, point = roadmap.approaches.get((room, name), (np.empty(0, int), np.zeros(2)))
    nodes, world = nodes[:1] if one_pose else nodes, roadmap.world
    return Target(name, nodes, point, np.zeros(len(nodes)), world.doors[name].max_trace, world.door_number(name))
