"""The least that a motion can cost between any two places. All that depends on the belief is left out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, on_all_cores
from mptp.motion.graph import drives_from
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR

Bound = Callable[[Array, int, Target], float]  # from any of some nodes, with a door open

_PIVOTS = 10  # more barely tighten the estimates


def by_paths(finder: Pathfinder) -> Bound:
    cost, roadmap = finder.cost, finder.roadmap

    def bound(nodes: Array, door: int, target: Target) -> float:
        if not len(nodes) or not len(target.nodes):
            return math.inf
        if cost.ignores_length:
            if door < 0 and roadmap.rooms[target.nodes[0]] not in roadmap.rooms[nodes]:
                return math.inf
            if door >= 0 and finder.tree(target, door)[0][nodes].min() == math.inf:
                return math.inf
            lines = np.hypot(*(roadmap.points[nodes] - roadmap.points[target.nodes[0]]).T)
            return cost.flat + cost.straight * float(lines.min())
        least = float(finder.tree(target, door)[0][nodes].min())
        return 0.0 if least < math.inf and (cost.function or not cost.weights.control) else least

    return bound


def by_pivots(finder: Pathfinder) -> Bound:
    """For targets with one node, and with no path searched (Goldberg and Harrelson, 2005).

    No path between two nodes is shorter than the difference of their distances from a third, with all doors open.
    """
    cost, points = finder.cost, finder.roadmap.points
    graph = finder.roadmap.graph._replace(doors=np.full_like(finder.roadmap.graph.doors, CLEAR))
    pivot, columns = finder.roadmap.start, []
    for _ in range(_PIVOTS + 1):
        distances = drives_from(graph, pivot)[0]
        columns.append(np.where(np.isfinite(distances), distances, 0.0))
        pivot = int(np.min(columns, axis=0).argmax())
    from_pivots = np.array(columns).T[:, 1:]

    def bound(nodes: Array, door: int, target: Target) -> float:
        if not len(nodes) or not len(target.nodes):
            return math.inf
        line = math.dist(points[nodes[0]], points[target.nodes[0]])
        driven = max(line, float(abs(from_pivots[nodes[0]] - from_pivots[target.nodes[0]]).max(initial=0)) - 1e-9)
        fixed = cost.flat + cost.straight * line + cost.weights.goal * float(target.misses[0])
        return fixed + cost.weights.control * driven

    return bound


def between_places(bound: Bound, targets: Sequence[Target], start: Belief, budget: Budget) -> Array:
    """[place, target]. Place 0 is the start, and place n + 1 is target n."""
    places = [(np.array([start.node]), start.door), *((target.nodes, target.door) for target in targets)]

    def column(target: Target) -> list[float]:
        budget.check()
        return [bound(nodes, door, target) for nodes, door in places]

    return np.array(on_all_cores(column, targets)).reshape(len(targets), len(places)).T
