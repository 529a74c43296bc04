"""Finds paths on one roadmap for one cost function, and keeps what later questions can use again.

Shortest paths come from Dijkstra's algorithm (graph.py), and are exact. Paths for which the belief counts come from the
label search (label_search.py), and depend on a `ratio` between 0 and 1: the nearer it is to 1, the less the search
thins its labels (thinning.py), and the slower and more exact it is. A search's *slack* is 1 less its ratio.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.costs import CostModel
from mptp.motion.edge_cache import EdgeCache, bare_edge_cache, edge_cache_of
from mptp.motion.graph import PathTree, shortest_paths, trail
from mptp.motion.label_search import Effort, Path
from mptp.motion.measures import Measure, edge_metres
from mptp.motion.roadmap import Roadmap
from mptp.motion.route_graph import FINISHED, Exit, RouteGraph, Stage, build_route_graph
from mptp.motion.targets import Belief, Target
from mptp.motion.walk_search import Walk, search_walk
from mptp.world.scene import CLEAR
from mptp.world.travel import travel_of

_SLACKS_IN_MARGIN = 10  # thinning happens on every edge of a walk, so it can lose several times its slack


def bound_margin(slack: float) -> float:
    """If a search with this slack misses a trace bound by more than this factor, the bound counts as out of reach."""
    return 1 + _SLACKS_IN_MARGIN * slack


class Pathfinder:
    """The searches on a roadmap for a cost function. They give paths of nodes, which a Navigator turns into drives."""

    def __init__(self, roadmap: Roadmap, cost: CostModel) -> None:
        self.roadmap = roadmap
        self.cost = cost
        self.weights = cost.path_weights
        """The weights that its searches minimise, which may differ from those of the price."""
        self.edge_costs = self.weights.control * edge_metres(roadmap, cost.measure)
        """For each edge, the weighted control term."""
        self._turn_cost = 0.0
        if cost.measure is Measure.SLOWED:
            self._turn_cost = self.weights.control * travel_of(roadmap.world).metres_per_radian
        # Both are keyed by the target and the open door. An lru_cache on a method would be a reference cycle, which
        # would keep each replan's roadmap alive until the garbage collector runs.
        self._trees: dict[tuple[Target, int], PathTree] = {}
        self._single_motions: dict[tuple[Target, int], RouteGraph] = {}

    @cached_property
    def edge_cache(self) -> EdgeCache:
        """What the label search reads about the edges. If the cost ignores the belief, no step is described."""
        if self.cost.reads_belief:
            return edge_cache_of(self.roadmap)
        return bare_edge_cache(self.roadmap)

    def tree(self, target: Target, door: int) -> PathTree:
        """The cheapest paths from all nodes to the target with this door open, by the control and goal terms alone."""
        key = (target, door)
        if key not in self._trees:
            goal_costs = self.weights.goal * target.misses
            self._trees[key] = shortest_paths(self.roadmap.graph, self.edge_costs, target.nodes, goal_costs, door)
        return self._trees[key]

    def can_reach(self, belief: Belief, target: Target) -> bool:
        """Whether any path leads to the target, however uncertain it leaves the robot."""
        return self.tree(target, belief.door).costs[belief.node] < math.inf

    def shortest(self, belief: Belief, target: Target) -> Path:
        """The path of `tree` from where the robot is. The target must be one that it `can_reach`."""
        return trail(self.tree(target, belief.door).next_nodes, belief.node)

    def route_graph(self, stages: Sequence[Stage]) -> RouteGraph:
        """The route graph of these stages. It is quickest to make if most exits lead to later stages."""
        return build_route_graph(self.roadmap.graph, self.edge_costs, self._turn_cost, self.cost, stages)

    def chain(self, door: int, targets: Sequence[Target]) -> RouteGraph:
        """The route graph for driving to these targets one after another. `door` is open during the first motion."""
        stages = []
        for next_stage, target in enumerate(targets, start=1):
            is_last = next_stage == len(targets)
            stages.append(Stage(door, [Exit(target, FINISHED if is_last else next_stage)]))
            door = target.door
        return self.route_graph(stages)

    def search(self, routes: RouteGraph, start: Belief, ratio: float, effort: Effort, limit: float = math.inf) -> Walk:
        """The cheapest walk through the route graph that the label search finds below the cost `limit`."""
        return search_walk(self.edge_cache, routes, self.weights, [start], ratio, limit, effort)

    def front(self, start: Belief, target: Target, ratio: float, effort: Effort, whole: bool) -> list[Path]:
        """Paths on the Pareto front of cost and final trace, for one motion. Empty if none keeps the trace bound.

        The first is the cheapest. Only with `whole` do others follow, each of which ends with a clearly lower trace.
        """
        key = (target, start.door)
        if key not in self._single_motions:
            self._single_motions[key] = self.chain(start.door, [target])
        routes = self._single_motions[key]

        paths = []
        while True:
            walk = self.search(routes, start, ratio, effort)
            paths += walk.paths
            if not whole or not walk.paths or walk.least_traces[0] == 0:
                return paths
            # Search again, for a trace that is lower by half the slack than any that this search has seen.
            routes = routes._replace(bounds=walk.least_traces * (1 + ratio) / 2)

    def least_traces(self, start: Belief, targets: Sequence[Target], slack: float, effort: Effort) -> Array:
        """For each target, the least trace with which any walk reaches it, whichever others it visits on the way."""
        # The only thing that a visit changes is which door is open, so there is one stage for each door.
        doors = list(dict.fromkeys([start.door, CLEAR, *(target.door for target in targets)]))
        exits = [Exit(target, doors.index(target.door)) for target in targets]
        routes = self.route_graph([Stage(door, exits) for door in doors])
        # No exit leads to FINISHED, so with a heuristic of 0 the search goes on until thinning leaves no label.
        routes = routes._replace(to_go=np.zeros_like(routes.to_go), bounds=routes.bounds * bound_margin(slack))
        return self.search(routes, start, 1 - slack, effort).least_traces
