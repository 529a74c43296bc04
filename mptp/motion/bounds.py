"""Lower bounds on the cost of a motion, from which the task search makes its heuristics.

They leave out uncertainty and risk, which are never negative, so no motion along the roadmap's links costs less.
A motion that has been pulled taut (shortcuts.py) leaves the links, and may.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, on_all_cores
from mptp.belief.track import LENGTH
from mptp.motion.graph import cheapest_paths_from, shortest_paths
from mptp.motion.measures import Measure, edge_metres
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.rides import straight_line, straight_lines
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR
from mptp.world.travel import travel_of

Bound = Callable[[Array, int, Target], float]
"""`bound(nodes, door, target)` is a lower bound on a motion from any of the nodes to the target, with the door open."""

_PIVOTS = 10  # more barely tighten the bounds
_ROUNDING = 1e-9  # metres taken off a difference of distances, so that rounding cannot lift it above the truth


def by_paths(finder: Pathfinder) -> Bound:
    """A bound from the shortest paths themselves. It is infinite exactly where there is no path."""
    return partial(_bound_by_paths, finder)


def _bound_by_paths(finder: Pathfinder, nodes: Array, door: int, target: Target) -> float:
    cost = finder.cost
    if len(nodes) == 0 or len(target.nodes) == 0:
        return math.inf

    if cost.ignores_length:
        if not _has_path(finder, nodes, door, target):
            return math.inf
        points = finder.roadmap.points
        lines = straight_lines(travel_of(finder.roadmap.world), points[nodes], points[target.nodes[0]])
        return cost.flat + cost.straight * float(lines.min())

    least = float(finder.tree(target, door).costs[nodes].min())
    if least == math.inf:
        return math.inf
    if cost.function or cost.weights.control == 0:  # the search's weights are then not those of the price
        return 0.0
    return least


def _has_path(finder: Pathfinder, nodes: Array, door: int, target: Target) -> bool:
    """Whether any of the nodes leads to the target. With all doors shut and no one-way link, that takes no search."""
    if door == CLEAR and finder.roadmap.is_two_way:
        rooms = finder.roadmap.rooms
        return rooms[target.nodes[0]] in rooms[nodes]
    return finder.tree(target, door).costs[nodes].min() < math.inf


def by_pivots(finder: Pathfinder) -> Bound:
    """A weaker bound that searches no path to any target: the ALT heuristic (Goldberg and Harrelson, 2005).

    By the triangle inequality, a path is at least as long as what it gains towards a third node, and as what it adds to
    the distance from that node. A few *pivots* serve as that third node. (The paper calls them landmarks, which here
    are what the robot sees.) It reads only the first of the nodes and the first of the target's, so it needs a cost
    with `one_pose`.
    """
    cost = finder.cost
    points = finder.roadmap.points
    travel = travel_of(finder.roadmap.world)
    potentials = _potentials(finder.roadmap, cost.measure)

    def bound(nodes: Array, door: int, target: Target) -> float:
        if len(nodes) == 0 or len(target.nodes) == 0:
            return math.inf
        start = nodes[0]
        end = target.nodes[0]
        straight = straight_line(travel, points[start], points[end], cost.measure is not Measure.LENGTH)
        if straight == math.inf:
            return math.inf
        by_triangle = float(np.fmax.reduce(potentials[start] - potentials[end], initial=0)) - _ROUNDING
        least_length = max(straight, by_triangle)
        for_any_path = cost.flat + cost.straight * straight + cost.weights.goal * float(target.misses[0])
        return for_any_path + cost.weights.control * least_length

    return bound


def _potentials(roadmap: Roadmap, measure: Measure) -> Array:
    """[node, column]: numbers that fall along a path by no more than its length. They are NaN where there is no path.

    Each pivot has two columns, with all doors open: the distance to it, and minus the distance from it. It is the node
    that is farthest from the start and from the pivots before it. A ride counts as in the `measure`.
    """
    graph = roadmap.graph.with_doors_open
    metres = np.where(graph.is_ride, edge_metres(roadmap, measure), graph.shapes[:, LENGTH])
    from_nearest = np.nan_to_num(cheapest_paths_from(graph, metres, roadmap.start).costs, posinf=0.0)
    columns = []
    for _ in range(_PIVOTS):
        pivot = int(from_nearest.argmax())
        from_pivot = cheapest_paths_from(graph, metres, pivot).costs
        to_pivot = from_pivot
        if not roadmap.is_two_way:
            to_pivot = shortest_paths(graph, metres, np.array([pivot]), np.zeros(1), CLEAR).costs
        columns += [to_pivot, -from_pivot]
        from_nearest = np.minimum(from_nearest, from_pivot)
    potentials = np.column_stack(columns)
    return np.where(np.isfinite(potentials), potentials, math.nan)


def between_places(bound: Bound, targets: Sequence[Target], start: Belief, budget: Budget) -> Array:
    """[place, target]: the bound on a motion from each place to each target.

    A *place* is where a motion can begin. Place 0 is the start, and place n + 1 is where a motion to target n ends.
    """
    places = [(np.array([start.node]), start.door)]
    for target in targets:
        places.append((target.nodes, target.door))

    def bounds_to(target: Target) -> list[float]:
        budget.check()
        return [bound(nodes, door, target) for nodes, door in places]

    by_target = np.array(on_all_cores(bounds_to, targets)).reshape(len(targets), len(places))
    return by_target.T
