"""The greedy motion search of Thomas, Mastrogiovanni and Baglietto (2021), Algorithm 2.

From each node it drives to the unvisited neighbour with the best score: a weighted sum of the edge's length, the trace
at its end, its hazard and the straight line from there to the target. At a dead end, where the paper's search stops,
this one backs up, which makes it a depth-first search. So it finds a path if there is one, but that path may be far
from the cheapest, and may break the target's trace bound. On another floor, the straight line goes through a lift.
"""

import math

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, kernel
from mptp.belief.ekf import Covariance, trace
from mptp.belief.steps import NO_LAG
from mptp.belief.track import HEADING, LENGTH
from mptp.motion.edge_cache import EdgeCache, EdgeWeights, cross, edge_cache_of, edge_weights
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.rides import straight_lines
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR
from mptp.world.travel import travel_of

# A node, and the heading and the covariance with which the robot would get there. Plain tuples are quickest to make.
_Arrival = tuple[int, float, Covariance]

# What the kernel writes for an edge: the six entries of the covariance at its end, and then its score.
_SCORE = 6


def search_greedily(finder: Pathfinder, start: Belief, target: Target) -> tuple[int, ...] | None:
    """The nodes from the start to the first of the target's nodes that the search meets. None if it meets none."""
    roadmap = finder.roadmap
    weights = finder.weights
    cache = edge_cache_of(roadmap)
    weights_of_edges = edge_weights(weights)
    ends = set(target.nodes.tolist())
    # The part of the score that depends only on the neighbour. It is made infinite once the neighbour is visited.
    node_scores = straight_lines(travel_of(roadmap.world), roadmap.points, target.point)
    node_scores[np.isfinite(node_scores)] *= weights.goal

    path: list[int] = []
    # Entry n holds the candidates for `path[n]` that have not been tried, with the best one last.
    untried = [[(start.node, start.heading, start.covariance)]]
    while untried:
        if not untried[-1]:  # a dead end
            untried.pop()
            if path:
                path.pop()
            continue
        arrival = untried[-1].pop()
        node = arrival[0]
        if node_scores[node] == math.inf:
            continue
        node_scores[node] = math.inf
        path.append(node)
        if node in ends:
            return tuple(path)
        untried.append(_ranked_neighbours(cache, finder.edge_costs, weights_of_edges, start.door, node_scores, arrival))
    return None


def _ranked_neighbours(
    cache: EdgeCache, edge_costs: Array, weights: EdgeWeights, door: int, node_scores: Array, arrival: _Arrival
) -> list[_Arrival]:
    """The unvisited neighbours that the robot can drive to from here, with the best one last."""
    node, heading, covariance = arrival
    graph = cache.graph
    edges = slice(graph.starts[node], graph.starts[node + 1])
    heads = graph.heads[edges]
    outcomes = np.empty((len(heads), _SCORE + 1))
    _score_edges(cache, edge_costs, door, weights, edges.start, heading, covariance, outcomes)

    scores = outcomes[:, _SCORE] + node_scores[heads]
    best_first = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
    order = best_first[::-1]
    shapes = graph.shapes[edges][order]
    headings = np.where(shapes[:, LENGTH] == 0, heading, shapes[:, HEADING]).tolist()  # a ride keeps the heading
    covariances = map(tuple, outcomes[order, :_SCORE].tolist())
    return list(zip(heads[order].tolist(), headings, covariances, strict=True))


@kernel
def _score_edges(
    cache: EdgeCache,
    edge_costs: Floats1D,
    door: int,
    weights: EdgeWeights,
    first_edge: int,
    heading: float,
    covariance: Covariance,
    outcomes: Floats2D,
) -> None:
    """Fill a row of `outcomes` for each edge from `first_edge` on. An edge through a shut door scores infinity."""
    graph = cache.graph
    for row in range(len(outcomes)):
        edge = first_edge + row
        at_end, _, _, hazard = cross(cache, door, edge, heading, covariance, NO_LAG, weights.risk > 0)
        for column in range(_SCORE):
            outcomes[row, column] = at_end[column]
        outcomes[row, _SCORE] = edge_costs[edge] + weights.uncertainty * trace(at_end) + weights.risk * hazard
        if graph.doors[edge] != CLEAR and graph.doors[edge] != door:
            outcomes[row, _SCORE] = math.inf
