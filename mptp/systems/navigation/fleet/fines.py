"""What it costs a robot to leave its own path in order to give way.

The safe-interval search knows no beliefs. These fines stand in for what they would say: each metre off the path costs a
little, and more where a wall is near enough to hit.
"""

import math

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, kernel
from mptp.belief.track import LENGTH
from mptp.motion.graph import Graph
from mptp.systems.navigation.fleet.local_graphs import LocalGraph
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.field import Field, away_from, nearest_capsule

_STRAYING = 0.5  # the fine on a metre off the path, where nothing says how well the robot would be localised
_STRAYING_WITHOUT_BELIEF = 0.01
_SPOTS = 4  # on an edge, at which its room is measured
_LESS_SURE = 2.0  # the factor on the variance, since the turns of a detour make the robot less sure than on its path
_LEAST_VARIANCE = 1e-12


def fines_on(robot: MotionService, graph: Graph, local: LocalGraph, covariances: Array) -> Array:
    """In metres, by edge: nothing along the path, and elsewhere the more the nearer a wall is.

    `covariances` has the robot's covariance at each point.
    """
    tails = graph.tails
    heads = graph.heads
    if local.origins is not None:
        tails = local.origins[tails]
        heads = local.origins[heads]
    is_off_the_path = (np.maximum(tails, heads) > local.ends[0]) | (heads != tails + 1)

    collision_chances = np.zeros(len(tails))
    field = robot.roadmap.surroundings.wall_field
    spreads = np.ascontiguousarray(covariances[:, :2, :2].reshape(-1, 4))
    _collision_chances(field, local.points, graph, spreads, robot.world.robot.width / 2, collision_chances)

    weights = robot.cost.path_weights
    straying = _STRAYING if robot.cost.reads_belief else _STRAYING_WITHOUT_BELIEF
    per_metre = straying + weights.risk / weights.control * collision_chances
    return is_off_the_path * graph.shapes[:, LENGTH] * per_metre


@kernel
def _collision_chances(
    field: Field, points: Floats2D, graph: Graph, covariances: Floats2D, radius: float, chances: Floats1D
) -> None:
    """For each edge, a bound on the chance of being in a wall, as the mean over some spots on it.

    `covariances` has a row (xx, xy, yx, yy) for each point.
    """
    for tail in range(len(points)):
        xx, xy, _, yy = covariances[tail]
        for edge in range(graph.starts[tail], graph.starts[tail + 1]):
            head = graph.heads[edge]
            for spot in range(_SPOTS):
                share = spot / (_SPOTS - 1)
                x = points[tail, 0] + share * (points[head, 0] - points[tail, 0])
                y = points[tail, 1] + share * (points[head, 1] - points[tail, 1])
                room, normal_x, normal_y = away_from(field.capsules, nearest_capsule(field, x, y), x, y)
                towards_wall = xx * normal_x**2 + 2 * xy * normal_x * normal_y + yy * normal_y**2
                variance = _LESS_SURE * towards_wall + _LEAST_VARIANCE
                chances[edge] += math.exp(-((room - radius) ** 2) / (2 * variance)) / 2 / _SPOTS
