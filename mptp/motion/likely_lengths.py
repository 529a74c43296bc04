"""How long the paths between places will be, for a robot that shuns narrow doors and dark floor. These are guesses.

The label search finds such a path for one belief, which is too slow for all pairs of places. So each edge gets one
price for all, that for a robot which has driven some way on edges like it. Dijkstra's algorithm does the rest.
"""

import math
from collections.abc import Sequence

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, Floats1D, Ints1D, kernel, on_all_cores
from mptp.belief.ekf import Covariance
from mptp.belief.steps import NO_LAG
from mptp.belief.track import HEADING
from mptp.motion.edge_cache import EdgeCache, EdgeWeights, cross, edge_weights
from mptp.motion.graph import shortest_paths
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.points import distances_to
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR

_CROSSINGS = 3  # of an edge, after which a belief has nearly settled if there is anything to see


def likely_lengths(finder: Pathfinder, starts: Sequence[Belief], targets: Sequence[Target], budget: Budget) -> Array:
    """[origin, target] in metres, with all doors open. The origins are the starts, and then the targets' centres."""
    roadmap = finder.roadmap
    building = roadmap.world.building
    graph = roadmap.graph.with_doors_open
    prices = finder.edge_costs.copy()
    _add_belief_costs(finder.edge_cache, edge_weights(finder.weights), starts[0].covariance, prices)
    # A target with no nodes can never be reached, so any node may stand in as its centre.
    centres = [target.nodes[0] if len(target.nodes) else 0 for target in targets]
    origins = np.array([*(start.node for start in starts), *centres], int)

    def lengths_to(target: Target) -> Array:
        budget.check()
        tree = shortest_paths(graph, prices, target.nodes, np.zeros(len(target.nodes)), CLEAR)
        to_next = distances_to(roadmap.points, roadmap.points[tree.next_nodes])
        if building:
            to_next[building.are_rides(roadmap.points, roadmap.points[tree.next_nodes])] = 0.0
        lengths = np.where(np.isfinite(tree.costs[origins]), 0.0, math.inf)
        _add_path_lengths(tree.next_nodes, to_next, origins, lengths)
        return lengths

    return np.array(on_all_cores(lengths_to, targets)).reshape(len(targets), len(origins)).T


@kernel
def _add_belief_costs(cache: EdgeCache, weights: EdgeWeights, first: Covariance, prices: Floats1D) -> None:
    """Add to each edge's price what its uncertainty and its risk cost on the last crossing."""
    for edge in range(len(prices)):
        heading = cache.graph.shapes[edge, HEADING]
        covariance = first
        lag = NO_LAG
        uncertainty = hazard = 0.0
        for _ in range(_CROSSINGS):
            covariance, lag, uncertainty, hazard = cross(cache, CLEAR, edge, heading, covariance, lag, True)
        prices[edge] += weights.uncertainty * uncertainty + weights.risk * (1 - math.exp(-hazard))


@kernel
def _add_path_lengths(next_nodes: Ints1D, to_next: Floats1D, origins: Ints1D, lengths: Floats1D) -> None:
    for number, node in enumerate(origins):
        while next_nodes[node] >= 0:
            lengths[number] += to_next[node]
            node = next_nodes[node]
