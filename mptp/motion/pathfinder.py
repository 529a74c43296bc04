"""Paths on a roadmap for a cost function: for one motion, or for a course of many."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.belief.track import LENGTH
from mptp.motion.costs import CostModel
from mptp.motion.edge_cache import EdgeCache, bare_edge_cache, edge_cache_of
from mptp.motion.graph import shortest_paths, trail
from mptp.motion.label_search import FINISHED, Effort, Path, RouteGraph, Walk, search_walk
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR


def bound_margin(slack: float) -> float:
    """A bound that a search with this slack misses by more than this factor is taken to be out of reach."""
    return 1 + 10 * slack


class Exit(NamedTuple):
    target: Target
    stage: int = FINISHED  # the next one
    toll: float = 0.0


class Stage(NamedTuple):
    door: int  # the open one
    exits: list[Exit]


class Pathfinder:
    def __init__(self, roadmap: Roadmap, cost: CostModel) -> None:
        self.roadmap, self.cost, self.weights = roadmap, cost, cost.path_weights
        self._lengths = self.weights.control * roadmap.graph.shapes[:, LENGTH]
        # Caches of bound methods would be cycles, which keep each replan's roadmap until Python looks for them.
        self._trees, self._legs = (
            dict[tuple[Target, int], tuple[Array, Array]](),
            dict[tuple[Target, int], RouteGraph](),
        )

    @cached_property
    def terrain(self) -> EdgeCache:
        return edge_cache_of(self.roadmap) if self.cost.reads_belief else bare_edge_cache(self.roadmap)

    def tree(self, target: Target, door: int) -> tuple[Array, Array]:
        """By node, the least control and goal cost to the target, and the next node on that way."""
        if (key := (target, door)) not in self._trees:
            misses = self.weights.goal * target.misses
            self._trees[key] = shortest_paths(self.roadmap.graph, self._lengths, target.nodes, misses, door)
        return self._trees[key]

    def shortest(self, belief: Belief, target: Target) -> Path:
        return trail(self.tree(target, belief.door)[1], belief.node)

    def route_graph(self, stages: Sequence[Stage]) -> RouteGraph:
        """It is quickest to make if most exits lead to later stages."""
        exits = [each for stage in stages for each in stage.exits]
        targets = {target: number for number, target in enumerate(dict.fromkeys(each.target for each in exits))}
        finish = np.full((len(self.roadmap.points), len(targets)), math.inf)
        for target, number in targets.items():
            finish[target.nodes, number] = self.cost.weights.goal * target.misses
        to_go, earlier = np.full((len(stages) + 1, len(finish)), math.inf), defaultdict(set)
        for number, stage in enumerate(stages):
            for each in stage.exits:
                earlier[each.stage].add(number)
        to_go[FINISHED], stale = 0.0, set(earlier[FINISHED])
        while stale:
            stale.remove(number := max(stale))
            offsets, (door, ways) = np.full(len(finish), math.inf), stages[number]
            for target, onward, toll in ways:
                ends = target.nodes
                offsets[ends] = np.minimum(offsets[ends], finish[ends, targets[target]] + toll + to_go[onward, ends])
            if len(ends := np.flatnonzero(offsets < to_go[number] - 1e-9)):
                lowered = shortest_paths(self.roadmap.graph, self._lengths, ends, offsets[ends], door, to_go[number])
                to_go[number], stale = lowered[0], stale | earlier[number]
        return RouteGraph(
            np.array([stage.door for stage in stages]),
            np.cumsum([0, *(len(stage.exits) for stage in stages)]),
            np.array([(targets[each.target], each.stage) for each in exits], np.int64).reshape(-1, 2),
            np.array([each.toll for each in exits], float),
            finish,
            np.array([self.cost.bound(target) for target in targets], float),
            np.array([bool(target.name) for target in targets], bool),
            np.array([target.facing for target in targets], float),
            to_go,
        )

    def chain(self, door: int, targets: Sequence[Target]) -> RouteGraph:
        """The course of these motions, one after another."""
        doors, onward = [door, *(target.door for target in targets)], [*range(1, len(targets)), FINISHED]
        return self.route_graph([Stage(doors[n], [Exit(target, onward[n])]) for n, target in enumerate(targets)])

    def search(self, course: RouteGraph, start: Belief, ratio: float, effort: Effort, limit: float = math.inf) -> Walk:
        return search_walk(self.terrain, course, self.weights, start, ratio, limit, effort)

    def front(self, start: Belief, target: Target, ratio: float, effort: Effort, whole: bool) -> list[Path]:
        """The cheapest path within the bound. If `whole`, then each that ends clearly better localised."""
        if (key := (target, start.door)) not in self._legs:
            self._legs[key] = self.chain(start.door, [target])
        course, paths = self._legs[key], list[Path]()
        while (walk := self.search(course, start, ratio, effort)).paths:
            paths += walk.paths
            if not whole or not walk.least_traces[0]:
                break
            course = course._replace(bounds=walk.least_traces * (1 + ratio) / 2)
        return paths

    def least_traces(self, start: Belief, targets: Sequence[Target], slack: float, effort: Effort) -> Array:
        """By target, over all walks from the start, whatever they stop for."""
        doors = list(dict.fromkeys([start.door, CLEAR, *(target.door for target in targets)]))
        exits = [Exit(target, doors.index(target.door)) for target in targets]
        course = self.route_graph([Stage(door, exits) for door in doors])
        course = course._replace(to_go=np.zeros_like(course.to_go), bounds=course.bounds * bound_margin(slack))
        return self.search(course, start, 1 - slack, effort).least_traces
