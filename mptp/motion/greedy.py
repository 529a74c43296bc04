"""The motion search of Thomas et al. (2021), Algorithm 2: always take the best neighbour that is still unvisited."""

import math

import numpy as np

from mptp.base.compiled import Array, kernel
from mptp.base.settings import Weights
from mptp.belief.ekf import Covariance, trace
from mptp.belief.steps import NO_LAG
from mptp.belief.track import HEADING, LENGTH
from mptp.motion.edge_cache import EdgeCache, cross, edge_cache_of
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR


def search_greedily(roadmap: Roadmap, weights: Weights, start: Belief, target: Target) -> tuple[int, ...] | None:
    """The nodes up to the first end. At a dead end, where the paper's search stops, this one backs up."""
    terrain, graph, distances = edge_cache_of(roadmap), roadmap.graph, np.hypot(*(roadmap.points - target.point).T)
    visited, ends = np.zeros(len(distances), bool), set(target.nodes.tolist())
    prices = weights.control, weights.uncertainty, weights.risk
    path: list[int] = []
    choices = [[(start.node, start.heading, start.covariance)]]
    while choices:
        if not choices[-1]:
            choices.pop()
            del path[-1:]
            continue
        node, heading, covariance = choices[-1].pop()
        if visited[node]:
            continue
        visited[node] = True
        path.append(node)
        if node in ends:
            return tuple(path)
        edges = slice(*graph.starts[node : node + 2])
        heads, offers = graph.heads[edges], np.empty((edges.stop - edges.start, 7))
        _offer(terrain, start.door, prices, edges.start, heading, covariance, offers)
        scores = np.where(visited[heads], math.inf, offers[:, 6] + weights.goal * distances[heads])
        order = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()][::-1]
        options = (
            heads[order].tolist(),
            graph.shapes[edges, HEADING][order].tolist(),
            map(tuple, offers[order, :6].tolist()),
        )
        choices.append(list(zip(*options, strict=True)))
    return None


@kernel
def _offer(
    terrain: EdgeCache,
    door: int,
    prices: tuple[float, float, float],
    first: int,
    heading: float,
    p: Covariance,
    out: Array,
) -> None:
    """For each edge from `first` on: the covariance at its end, and its price."""
    graph = terrain.graph
    for index in range(len(out)):
        edge = first + index
        q, _, _, hazard = cross(terrain, door, edge, heading, p, NO_LAG, prices[2] > 0)
        for column in range(6):
            out[index, column] = q[column]
        out[index, 6] = prices[0] * graph.shapes[edge, LENGTH] + prices[1] * trace(q) + prices[2] * hazard
        if graph.doors[edge] != CLEAR and graph.doors[edge] != door:
            out[index, 6] = math.inf
