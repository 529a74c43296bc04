"""Proposes paths on a roadmap for a cost function, by whichever search that cost needs."""

import math
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.costs import CostModel
from mptp.motion.graph import drives_from, shortest_paths, trail
from mptp.motion.greedy import search_greedily
from mptp.motion.labels import COST, LENGTH, TRACE, Found, Query, search_labels
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target
from mptp.motion.terrain import Terrain, build_terrain, with_door_open
from mptp.world.scene import CLEAR

Path = tuple[int, ...]

_QUICK, _BOUNDED, _FINE = 0.8, 0.7, 0.93  # the ratios of the three passes of the label search
PIVOTS = 10
_PRICELESS = 1e9
_WORTH_A_BRANCH = 0.1  # metres that another end in a region must save on some next motion
CLOSE = 1.3  # a trace within this factor of its bound deserves the fine pass


def is_risky(query: Query, cost: Array, length: Array) -> Array:
    """Whether so much of a path's cost is belief that a detour dearer than the quick pass tries may well pay."""
    return (query.risk > 0) & (cost > 1.3 * query.control * length + 0.004 * query.risk)


class Proposal(NamedTuple):
    paths: list[Path]
    least_trace: float = math.inf  # that was seen at the target


class Pathfinder:
    def __init__(
        self, roadmap: Roadmap, cost: CostModel, targets: list[Target], greedy: bool, whole_front: bool
    ) -> None:
        """With `whole_front` it proposes every trade of cost against trace, not only those likely to pay."""
        self.roadmap, self.cost, self._greedy, self._whole_front = roadmap, cost, greedy, whole_front
        self.targets = targets
        self.weights = weights = cost.path_weights
        self._lengths = weights.control * roadmap.graph.shapes[:, 0]
        # What a unit of spread will cost further on: it lasts some metres, and makes passages risky.
        worth = 3 * weights.uncertainty + 0.03 * weights.risk
        self.quick = Query(weights.control, weights.uncertainty, weights.risk, _QUICK, worth, math.inf, 3 * worth)
        self.terrain, self.tree = cache(self._terrain), cache(self._tree)
        self._tree_from, self._onward = lru_cache(64)(self._spread), cache(self._onward_costs)

    def _terrain(self, door: int) -> Terrain:
        return build_terrain(self.roadmap) if door == CLEAR else with_door_open(self.roadmap, self.terrain(CLEAR), door)

    def _tree(self, target: Target, door: int) -> tuple[Array, Array]:
        """By node, the least control and goal cost to the target, and the next node on that way."""
        return shortest_paths(self.roadmap.graph, self._lengths, target.nodes, self.weights.goal * target.misses, door)

    @cached_property
    def pivot_distances(self) -> Array:
        """[node, pivot], with all doors open, from a few nodes far apart (Goldberg and Harrelson, 2005).

        By the triangle inequality, no path between two nodes is shorter than the difference of their distances.
        """
        graph = self.roadmap.graph._replace(doors=np.full_like(self.roadmap.graph.doors, CLEAR))
        pivot, columns = self.roadmap.start, []
        for _ in range(PIVOTS + 1):
            distances = drives_from(graph, pivot)[0]
            columns.append(np.where(np.isfinite(distances), distances, 0.0))
            pivot = int(np.min(columns, axis=0).argmax())
        return np.array(columns).T[:, 1:]

    def _spread(self, node: int, door: int) -> tuple[Array, Array]:
        return shortest_paths(self.roadmap.graph, self._lengths, np.array([node]), np.zeros(1), door)

    def _onward_costs(self, target: Target) -> Array:
        """[next target, node of this one], with a first row of zeros for stopping."""
        # A door is approached in order to pass it, so what counts is the way to its very front.
        others = [other for other in self.targets if other is not target and len(other.nodes)]
        trees = (
            self.tree(o, target.door) if o.door == CLEAR else self._tree_from(int(o.nodes[0]), target.door)
            for o in others
        )
        rows = [costs[target.nodes] for costs, _ in trees]
        return np.array([np.zeros(len(target.nodes)), *rows])

    def _useful_ends(self, target: Target, costs: Array) -> list[int]:
        """The cheapest of the target's nodes, and those from which some next motion makes up for their cost."""
        totals = costs + self._onward(target)
        totals = totals[np.isfinite(totals).any(axis=1)]
        chosen = [int(costs.argmin())]
        while True:
            savings = totals[:, chosen].min(axis=1) - totals.min(axis=1)
            if savings.max() <= _WORTH_A_BRANCH * self.weights.control:
                return chosen
            chosen.append(int(totals[savings.argmax()].argmin()))

    def thorough(self, bound: float, fine: bool) -> Query:
        return self.quick._replace(ratio=_FINE if fine else _BOUNDED, worth=_PRICELESS, bound=bound)

    def propose(self, belief: Belief, target: Target) -> Proposal:
        to_go, onward = self.tree(target, belief.door)
        if to_go[belief.node] == math.inf:
            return Proposal([])
        if self._greedy:
            return Proposal(self._greedy_paths(belief, target))
        if self.cost.reads_belief:
            return self._label_paths(belief, target, to_go)
        if len(target.nodes) == 1:
            return Proposal([trail(onward, belief.node)])
        costs, back = self._tree_from(belief.node, belief.door)
        ends = self._useful_ends(target, costs[target.nodes] + self.weights.goal * target.misses)
        return Proposal([trail(back, int(node))[::-1] for node in target.nodes[ends]])

    def _greedy_paths(self, belief: Belief, target: Target) -> list[Path]:
        distances = np.hypot(*(self.roadmap.points - target.point).T)
        is_end = np.zeros(len(distances), bool)
        is_end[target.nodes] = True
        start = belief.node, belief.heading, belief.covariance
        path = search_greedily(self.terrain(belief.door), self.weights, start, distances, is_end)
        return [path] if path else []

    def _label_paths(self, belief: Belief, target: Target, to_go: Array) -> Proposal:
        finish, start = np.full(len(to_go), math.inf), np.array([belief.as_start])
        finish[target.nodes] = self.weights.goal * target.misses
        bound = self.cost.bound(target)

        def run(query: Query) -> Found:
            return search_labels(self.terrain(belief.door), query, start, to_go, finish)

        found = run(self.thorough(bound, False)._replace(patience=_PRICELESS) if self._whole_front else self.quick)
        traces = found.labels.values[:, TRACE]
        if not self._whole_front and not (found.ends and traces[found.ends[0]] <= bound):
            found = run(self.thorough(bound, False))
        elif not self._whole_front and is_risky(self.quick, *found.labels.values[found.ends[0], [COST, LENGTH]]):
            again = run(self.thorough(bound, False))
            found = min((found, again), key=lambda each: each.cost(finish))
        if not found.ends and found.least_trace < CLOSE * bound:
            found = run(self.thorough(bound, True))
        ends = found.ends if self._whole_front else found.ends[:1] + found.ends[1:][-1:]
        if ends and self._whole_front:
            arrived = np.flatnonzero(np.isfinite(finish[found.labels.links[:, 0]]))
            ends = list(dict.fromkeys([*ends, int(arrived[found.labels.values[arrived, TRACE].argmin()])]))
        if ends and len(target.nodes) > 1:
            ends += [label for label in self._other_ends(found, target, finish, bound) if label not in ends]
        return Proposal([found.labels.path(label) for label in ends], found.least_trace)

    def _other_ends(self, found: Found, target: Target, finish: Array, bound: float) -> list[int]:
        values, nodes = found.labels.values, found.labels.links[:, 0]
        arrived = np.flatnonzero(np.isfinite(finish[nodes]) & (values[:, TRACE] <= bound))
        totals = np.where(
            nodes[arrived] == target.nodes[:, None], values[arrived, COST] + finish[nodes[arrived]], math.inf
        )
        return arrived[totals.argmin(axis=1)[self._useful_ends(target, totals.min(axis=1))]].tolist()
