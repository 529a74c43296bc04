"""The least that a motion can cost between any two places."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, on_all_cores
from mptp.motion.labels import COST, LENGTH, TRACE, Query, search_labels
from mptp.motion.paths import CLOSE, Pathfinder, is_risky
from mptp.motion.targets import Belief, Target

_TRUSTED = 0.9  # the share of a best case's belief cost that is counted, since the label search is not exact
_CLEAR_MISS = 1.05
_REFINEMENTS, _MOST_REFINED = 3, 40  # passes; and places, beyond which no plan is proved anyway
_WORTH_REFINING = 0.015  # the share of a leg's cost that the belief on leaving must be worth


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


class _Arrivals(NamedTuple):
    """By target, from one place."""

    costs: Array  # the least within the bound
    least_traces: Array
    cheapest_traces: Array
    risky: Array
    beliefs: list[Array]  # of the arrivals that a motion might choose, as starts for a label search


def best_cases(finder: Pathfinder, start: Belief, budget: Budget) -> BestCases:
    """At first each place is left from its best node, at its best heading, with no uncertainty.

    The filter is monotone, so no real motion is cheaper or better localised, up to the label search's own error.
    Where places are dark that is far too hopeful, so they are then left with the beliefs of those best arrivals.
    """
    targets = finder.targets
    doors = [start.door, *(target.door for target in targets)]
    starts = [np.array([Belief(node, 0, math.nan).as_start for node in each.nodes]).reshape(-1, 8) for each in targets]
    for door in set(doors):
        finder.terrain(door)

    def from_place(place: int) -> tuple[_Arrivals, Array]:
        budget.check()
        return _within_bounds(finder, starts[place - 1] if place else np.array([start.as_start]), doors[place])

    rows = on_all_cores(from_place, range(len(doors)))
    costs, traces = np.array([row.costs for row, _ in rows]), np.array([missed for _, missed in rows])
    for _ in range(_REFINEMENTS if len(targets) <= _MOST_REFINED else 0):
        starts = [
            np.concatenate([row.beliefs[t] for place, (row, _) in enumerate(rows) if place != t + 1])
            for t in range(len(targets))
        ]
        spreads = [np.median(each[:, [2, 5, 7]].sum(axis=1)) for each in starts if len(each)]
        if not spreads or finder.quick.worth * np.mean(spreads) < _WORTH_REFINING * _typical(costs):
            break
        rows, before = on_all_cores(from_place, range(len(doors))), _typical(costs)
        refined = np.array([row.costs for row, _ in rows])
        costs = np.maximum(costs, np.where(np.isfinite(refined), refined, 0.0))  # only pass one may rule a leg out
        if _typical(costs) < 1.02 * before:
            break
    return BestCases(costs, traces)


def _typical(costs: Array) -> float:
    return float(np.mean(costs[np.isfinite(costs)])) if np.isfinite(costs).any() else 0.0


def _within_bounds(finder: Pathfinder, starts: Array, door: int) -> tuple[_Arrivals, Array]:
    """Searches harder where the cheapest arrival is risky or misses its bound. Also gives the traces that still do."""
    found, bounds = (
        _arrivals(finder, finder.quick, starts, door),
        np.array([finder.cost.bound(t) for t in finder.targets]),
    )
    over, traces = (
        np.isfinite(found.cheapest_traces) & (found.cheapest_traces > _CLEAR_MISS * bounds),
        found.least_traces,
    )
    risky = found.risky & (len(finder.targets) <= _MOST_REFINED)
    for fine in (False, True):
        if (over & (traces < CLOSE * bounds) if fine else over | risky).any():
            thorough = _arrivals(finder, finder.thorough(math.inf, fine), starts, door)
            for index in np.flatnonzero(over | (thorough.costs < found.costs)):
                found.costs[index], found.beliefs[index] = thorough.costs[index], thorough.beliefs[index]
            over, traces = over & np.isinf(found.costs), thorough.least_traces
    return found, np.where(over, traces, math.nan)


def _arrivals(finder: Pathfinder, query: Query, starts: Array, door: int) -> _Arrivals:
    count, cost, targets = len(finder.roadmap.points), finder.cost, finder.targets
    labels = search_labels(finder.terrain(door), query, starts, np.zeros(count), np.full(count, math.inf)).labels
    wanted = np.zeros(count, bool)
    wanted[np.concatenate([target.nodes for target in targets])] = True
    arrived = np.flatnonzero(wanted[labels.links[:, 0]])
    at, values = labels.links[arrived, 0], labels.values[arrived]
    believed = values[:, COST] - query.control * values[:, LENGTH]
    # The search adds hazards up, but a motion's risk never passes 1.
    believed = np.minimum(believed, query.risk * -np.expm1(-believed / query.risk)) if query.risk else believed
    prices = cost.weights.control * values[:, LENGTH] + _TRUSTED * believed
    result, finish, beliefs = np.full((3, len(targets)), math.inf), np.empty(count), []
    risky = np.zeros(len(targets), bool)
    for index, target in enumerate(targets):
        finish[at] = math.inf
        finish[target.nodes] = cost.weights.goal * target.misses
        if len(own := np.flatnonzero(np.isfinite(finish[at]))):
            totals, traces = prices[own] + finish[at[own]], values[own, TRACE]
            within = traces <= _CLEAR_MISS * cost.bound(target)
            result[:, index] = totals.min(initial=math.inf, where=within), traces.min(), traces[totals.argmin()]
            risky[index] = is_risky(query, *values[own[totals.argmin()], [COST, LENGTH]])
            slack = 2 * query.control + finder.quick.worth * traces[totals.argmin()]
            own = own[within & (totals <= result[0, index] + slack)]
        beliefs.append(labels.as_starts(arrived[own]))
    return _Arrivals(result[0], result[1], result[2], risky, beliefs)
