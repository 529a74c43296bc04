"""The least that a motion can cost between any two places."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mptp.clock import Budget
from mptp.compiled import Array, on_all_cores
from mptp.motion.labels import COST, LENGTH, TRACE, Query, search_labels
from mptp.motion.paths import CLOSE, Pathfinder
from mptp.motion.targets import CERTAIN, Belief, Target

_TRUSTED = 0.9  # the share of a best case's belief cost that is counted, since the label search is not exact
_CLEAR_MISS = 1.05


class BestCases(NamedTuple):
    """[place, target]. Place 0 is the start, and place n + 1 is target n."""

    costs: Array
    traces: Array  # the least at the target, where that is over its bound; else NaN


def certain_cost(finder: Pathfinder, nodes: Array, door: int, target: Target) -> float:
    """A true lower bound for a motion from any of the nodes: it leaves out all that depends on the belief."""
    cost, roadmap = finder.cost, finder.roadmap
    if not len(nodes) or not len(target.nodes):
        return math.inf
    if cost.ignores_length:
        if door < 0 and roadmap.rooms[target.nodes[0]] not in roadmap.rooms[nodes]:
            return math.inf
        if door >= 0 and finder.tree(target, door)[0][nodes].min() == math.inf:
            return math.inf
        return cost.flat + cost.straight * np.hypot(*(roadmap.points[nodes] - roadmap.points[target.nodes[0]]).T).min()
    least = float(finder.tree(target, door)[0][nodes].min())
    return 0.0 if least < math.inf and (cost.function or not cost.weights.control) else least


def estimated_cost(finder: Pathfinder, nodes: Array, door: int, target: Target) -> float:
    """A lower bound that searches no path, for a target with one node: the straight line, or the pivots' bound."""
    cost, points = finder.cost, finder.roadmap.points
    if not len(nodes) or not len(target.nodes):
        return math.inf
    line = math.dist(points[nodes[0]], points[target.nodes[0]])
    gaps = abs(finder.pivot_distances[nodes[0]] - finder.pivot_distances[target.nodes[0]])
    driven = max(line, float(gaps.max(initial=0.0)) - 1e-9)
    return (
        cost.flat + cost.straight * line + cost.weights.control * driven + cost.weights.goal * float(target.misses[0])
    )


def between_places(bound: Callable[..., float], finder: Pathfinder, start: Belief, budget: Budget) -> Array:
    """[place, target]"""
    targets = finder.targets
    places = [(np.array([start.node]), start.door), *((target.nodes, target.door) for target in targets)]

    def column(target: Target) -> list[float]:
        budget.check()
        return [bound(finder, nodes, door, target) for nodes, door in places]

    return np.array(on_all_cores(column, targets)).reshape(len(targets), len(places)).T


def best_cases(finder: Pathfinder, start: Belief, targets: list[Target], budget: Budget) -> BestCases:
    """Each place is left from its best node, at its best heading, with no uncertainty.

    The filter is monotone, so no real motion is cheaper or better localised, up to the label search's own error.
    """
    origins = [(np.array([start.node]), start)]
    origins += [(target.nodes, Belief(-1, target.door, math.nan, CERTAIN)) for target in targets]
    for door in {belief.door for _, belief in origins}:
        finder.terrain(door)

    def row(origin: tuple[Array, Belief]) -> Array:
        budget.check()
        costs, traces, cheapest = _arrivals(finder, finder.quick, *origin, targets)
        bounds = np.array([finder.cost.bound(target) for target in targets])
        over = np.isfinite(cheapest) & (cheapest > _CLEAR_MISS * bounds)
        for fine in (False, True):
            if (over & (traces < CLOSE * bounds if fine else True)).any():
                thorough, traces, _ = _arrivals(finder, finder.thorough(math.inf, fine), *origin, targets)
                costs[over] = thorough[over]
                over &= np.isinf(costs)
        return np.array([costs, np.where(over, traces, math.nan)])

    return BestCases(*np.stack(on_all_cores(row, origins), axis=1))


def _arrivals(finder: Pathfinder, query: Query, nodes: Array, belief: Belief, targets: list[Target]) -> Array:
    """By target: the least cost within its bound, the least trace, and the trace of the cheapest arrival."""
    count, cost = len(finder.roadmap.points), finder.cost
    nowhere = np.zeros(count), np.full(count, math.inf)
    labels = search_labels(
        finder.terrain(belief.door), query, nodes, belief.heading, belief.covariance, *nowhere
    ).labels
    wanted = np.zeros(count, bool)
    wanted[np.concatenate([target.nodes for target in targets])] = True
    arrived = np.flatnonzero(wanted[labels.links[:, 0]])
    at, values = labels.links[arrived, 0], labels.values[arrived]
    believed = values[:, COST] - query.control * values[:, LENGTH]
    # The search adds hazards up, but a motion's risk never passes 1.
    believed = np.minimum(believed, query.risk * -np.expm1(-believed / query.risk)) if query.risk else believed
    prices = cost.weights.control * values[:, LENGTH] + _TRUSTED * believed
    result, finish = np.full((3, len(targets)), math.inf), np.empty(count)
    for index, target in enumerate(targets):
        finish[at] = math.inf
        finish[target.nodes] = cost.weights.goal * target.misses
        if (own := np.isfinite(finish[at])).any():
            totals, traces = prices[own] + finish[at[own]], values[own, TRACE]
            within = traces <= _CLEAR_MISS * cost.bound(target)
            result[:, index] = totals.min(initial=math.inf, where=within), traces.min(), traces[totals.argmin()]
    return result
