"""How sure of its pose a robot can be at best when it sets off along an edge, whatever walk brought it there.

An edge's *floor* is a covariance that is below (belief/loewner.py) that of every walk which has just turned into it.
Zero is a floor. A walk reaches an edge by another edge, unless it starts there, and the filter keeps the order of
covariances. So driving each edge before from its floor, turning, and going below all results gives a floor again. Each
sweep of that over the nodes raises the floors by one more edge's worth of noise, and they are true after any number.
"""

import math
from collections.abc import Sequence

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, Floats2D, Ints1D, inner, kernel
from mptp.belief.ekf import Covariance, covariance_at, motion_noise, wrapped
from mptp.belief.loewner import below_both, is_below
from mptp.belief.steps import NO_LAG
from mptp.belief.track import HEADING, LENGTH
from mptp.motion.edge_cache import EdgeCache, cross
from mptp.motion.points import distances_to
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR

_SWEEPS = 8  # later ones add little, since the robot may drive up from a landmark
_NO_LENGTH = 1e-6  # metres below which an edge has no heading to speak of


def floors_near(
    cache: EdgeCache, points: Array, targets: Sequence[Target], start: Belief, turn_count: float, budget: Budget
) -> Array:
    """A floor for each edge. They are raised around the targets, as far out as working out so many turns allows."""
    graph = cache.graph
    distances = np.full(len(points), math.inf)
    may_face = np.zeros(len(points), np.int64)
    for target in targets:
        np.minimum(distances, distances_to(points, target.point), out=distances)
        may_face[target.nodes] |= not math.isnan(target.facing)
    nearest_first = np.argsort(distances, kind="stable")
    turns_at = np.diff(graph.starts) * np.diff(graph.incoming.starts)
    is_affordable = _SWEEPS * np.cumsum(turns_at[nearest_first]) <= turn_count
    nodes = nearest_first[is_affordable][::-1].copy()

    floors = np.zeros((len(graph.heads), 6))
    for _ in range(_SWEEPS):
        budget.check()
        _sweep(cache, nodes, may_face, start.node, start.covariance, floors)
    return floors


@kernel
def _sweep(
    cache: EdgeCache, nodes: Ints1D, may_face: Ints1D, start: int, start_covariance: Covariance, floors: Floats2D
) -> None:
    """Work out anew the floors of the edges that leave these nodes.

    Where the robot `may_face` a target's heading, it can turn in parts, which adds less noise. No turn counts there.
    """
    graph = cache.graph
    for node in nodes:
        ways_out = range(graph.starts[node], graph.starts[node + 1])
        is_first = True
        if node == start:
            for way_out in ways_out:
                store(floors, way_out, start_covariance)
            is_first = False
        for entry in range(graph.incoming.starts[node], graph.incoming.starts[node + 1]):
            way_in = graph.incoming.edges[entry]
            arrived = _at_head(cache, way_in, covariance_at(floors[way_in], 0))
            for way_out in ways_out:
                floor = arrived
                if not may_face[node]:
                    floor = turned_into(cache, arrived, way_in, way_out)
                if not is_first:
                    floor = _lowered(covariance_at(floors[way_out], 0), floor)
                store(floors, way_out, floor)
            is_first = False


@inner
def _at_head(cache: EdgeCache, edge: int, covariance: Covariance) -> Covariance:
    """A covariance that is below the one at the edge's head, whichever door is open."""
    heading = cache.graph.shapes[edge, HEADING]
    at_head = cross(cache, CLEAR, edge, heading, covariance, NO_LAG, False)[0]
    for door in range(len(cache.first_rows) - 1):
        if cache.first_rows[door, edge] != cache.first_rows[CLEAR, edge]:
            at_head = _lowered(at_head, cross(cache, door, edge, heading, covariance, NO_LAG, False)[0])
    return at_head


@inner
def _lowered(floor: Covariance, covariance: Covariance) -> Covariance:
    if is_below(floor, covariance):  # which is quicker to find out
        return floor
    return below_both(floor, covariance)


@inner
def turned_into(cache: EdgeCache, covariance: Covariance, way_in: int, way_out: int) -> Covariance:
    """The covariance with the noise that the turn between two edges adds to the heading. The rest is left out."""
    shapes = cache.graph.shapes
    if min(shapes[way_in, LENGTH], shapes[way_out, LENGTH]) < _NO_LENGTH:
        return covariance
    turn = wrapped(shapes[way_out, HEADING] - shapes[way_in, HEADING])
    heading_noise, _, _ = motion_noise(cache.model, turn, 0.0)
    xx, xy, xt, yy, yt, tt = covariance
    return xx, xy, xt, yy, yt, tt + heading_noise


@inner
def store(covariances: Array, row: int, covariance: Covariance) -> None:
    """Write the covariance into a row of the array."""
    for column, value in enumerate(covariance):
        covariances[row, column] = value
