"""Lower bounds on the cost of a motion that count its uncertainty and risk. No walk on the roadmap costs less.

They come from A* on an easier motion. The robot sets off as sure as any walk could make it (belief_floors.py), and the
risk term has no lag (belief/steps.py). A label is a robot that has turned into an edge and is about to drive it. Each
edge keeps one covariance, which is below (belief/loewner.py) that of every label that was popped there so far. A label
whose covariance is not above it lowers it, and drives on with the lowered one.

So where the label search thins labels out, this one merges them. For any real walk it holds a label that is no dearer
and no less sure, since the filter keeps the order of covariances and every cost term rises with them. The least key on
the open list is therefore a bound at all times, and the search may stop early.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, inner, kernel, on_all_cores
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.ekf import ZERO_MATRIX, Covariance, covariance_at, predict_step, trace
from mptp.belief.loewner import below_both, is_below, weighted_sum
from mptp.belief.steps import NO_LAG, corrected, step_hazard
from mptp.belief.track import COS, LENGTH, SIN
from mptp.motion.belief_floors import floors_near, store, turned_into
from mptp.motion.edge_cache import EdgeCache, EdgeWeights, edge_weights
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR

_NEAREST = 8  # targets of each place; a good route seldom drives to one that is further off
# The labels of one motion's search are the least of these three.
_MOST_LABELS = 100_000
_LABELS_PER_PLACE = 2000  # so that a small task is not kept waiting
_LABELS_PER_SECOND = 150_000  # of the time limit, shared among the places; all motions then take about a tenth of it
_TURNS_PER_LABEL = 3  # for the floors around one place
_SHRINK = 0.97  # a merged covariance is scaled by this, so that nearly equal labels need not follow it
_ROUNDING = 1e-6  # the share taken off what the belief adds


class _Motion(NamedTuple):
    """One motion, as the kernel takes it."""

    first_edges: Ints1D
    """The edges along which it may set off."""
    first_covariances: Floats2D
    """For each of them, the covariance with which it does."""
    door: int
    """The door that is open."""
    goal_costs: Floats1D
    """For each node, the weighted goal term of ending there, or infinity."""
    to_go: Floats1D
    """For each node, the least cost from there by the control and goal terms."""


class _Labels(NamedTuple):
    """The kernel's memory. Labels are numbered as they are made."""

    heap: Heap
    """The open labels, by cost plus cost to go. Both leave out what the belief adds on the label's own edge."""
    edges: Ints1D
    """For each label, its edge."""
    covariances: Floats2D
    """For each label, its covariance at the edge's tail."""
    merged: Floats2D
    """For each edge, the covariance that is below those popped there. It starts with NaN if none was."""


def with_belief(bounds: Array, finder: Pathfinder, targets: Sequence[Target], start: Belief, budget: Budget) -> Array:
    """The bounds of `between_places` by paths, raised by what the belief must add on the way to the nearest targets.

    The finder's weights must be those of the price.
    """
    if not targets or finder.roadmap.surroundings.model.turn_drift:  # that drift does not keep the order
        return bounds
    places = [(np.array([start.node]), start.door)]
    for target in targets:
        places.append((target.nodes, target.door))
    label_count = min(_MOST_LABELS, _LABELS_PER_PLACE * len(places), _LABELS_PER_SECOND * budget.seconds / len(places))
    weights = edge_weights(finder.weights)
    cache = finder.edge_cache
    points = finder.roadmap.points
    tails = cache.graph.tails
    floors = floors_near(cache, points, targets, start, _TURNS_PER_LABEL * label_count * len(places), budget)
    is_near = _near_pairs(bounds)

    def raised_from(place: int) -> Array:
        origins, door = places[place]
        first_edges = np.flatnonzero(np.isin(tails, origins) & np.isin(cache.graph.doors, (CLEAR, door)))
        first_covariances = floors[first_edges]
        if place == 0:
            first_covariances[:] = start.covariance
        size = int(label_count) + len(first_edges)
        labels = _Labels(new_heap(size), np.empty(size, np.int64), np.empty((size, 6)), np.empty_like(floors))
        row = bounds[place].copy()
        for number in np.flatnonzero(is_near[place]).tolist():
            budget.check()
            target = targets[number]
            goal_costs = np.full(len(points), math.inf)
            goal_costs[target.nodes] = finder.weights.goal * target.misses
            without_driving = goal_costs[origins].min()
            if without_driving <= row[number]:
                continue
            motion = _Motion(first_edges, first_covariances, door, goal_costs, finder.tree(target, door).costs)
            labels.heap.size[0] = 0
            labels.merged[:, 0] = math.nan
            excess = min(without_driving, _least_cost(cache, finder.edge_costs, weights, motion, labels)) - row[number]
            row[number] += _saturated(max(excess, 0.0), weights.risk) * (1 - _ROUNDING)
        return row

    return np.array(on_all_cores(raised_from, range(len(places))))


def _near_pairs(bounds: Array) -> Array:
    """[place, target]: whether there is a way, and either is among the nearest to the other.

    The tour bound takes the cheaper direction of each pair, so it gains nothing unless both are raised.
    """
    ranks = bounds.argsort(axis=1, kind="stable").argsort(axis=1)
    is_near = ranks <= _NEAREST  # one of them is the place itself
    is_near[1:] |= is_near[1:].T
    return is_near & np.isfinite(bounds)


def _saturated(excess: float, risk_weight: float) -> float:
    """The least that a motion costs beyond its shortest path, if that is `excess` with a hazard h priced as h.

    The risk term is really 1 − exp(−h), which takes the most off if the whole excess is hazard.
    """
    if risk_weight == 0:
        return excess
    return -risk_weight * math.expm1(-excess / risk_weight)


@kernel
def _least_cost(
    cache: EdgeCache, edge_costs: Floats1D, weights: EdgeWeights, motion: _Motion, labels: _Labels
) -> float:
    """The least key on the open list when no label can beat the cheapest arrival, or when the labels run out."""
    graph = cache.graph
    count = 0
    for edge in motion.first_edges:
        key = edge_costs[edge] + motion.to_go[graph.heads[edge]]
        _open(labels, count, key, edge, covariance_at(motion.first_covariances[count], 0))
        count += 1

    cheapest_arrival = math.inf
    while labels.heap.size[0] > 0:
        key, number = pop(labels.heap)
        edge = labels.edges[number]
        head = graph.heads[edge]
        if key >= cheapest_arrival:
            break
        if count + graph.starts[head + 1] - graph.starts[head] > len(labels.edges):
            return key

        covariance = covariance_at(labels.covariances[number], 0)
        merged = covariance_at(labels.merged[edge], 0)
        if is_below(merged, covariance):
            continue
        if not math.isnan(merged[0]):
            covariance = weighted_sum(_SHRINK, below_both(merged, covariance), 0.0, ZERO_MATRIX)
        store(labels.merged, edge, covariance)

        at_head, belief_cost = _cross_without_turn_or_lag(cache, weights, motion.door, edge, covariance)
        cost = key - motion.to_go[head] + belief_cost
        cheapest_arrival = min(cheapest_arrival, cost + motion.goal_costs[head])
        for way_out in range(graph.starts[head], graph.starts[head + 1]):
            if graph.doors[way_out] != CLEAR and graph.doors[way_out] != motion.door:
                continue
            next_key = cost + edge_costs[way_out] + motion.to_go[graph.heads[way_out]]
            turned = turned_into(cache, at_head, edge, way_out)
            if next_key < cheapest_arrival and not is_below(covariance_at(labels.merged[way_out], 0), turned):
                _open(labels, count, next_key, way_out, turned)
                count += 1
    return cheapest_arrival


@inner
def _open(labels: _Labels, number: int, key: float, edge: int, covariance: Covariance) -> None:
    labels.edges[number] = edge
    store(labels.covariances, number, covariance)
    push(labels.heap, key, number)


@inner
def _cross_without_turn_or_lag(
    cache: EdgeCache, weights: EdgeWeights, door: int, edge: int, covariance: Covariance
) -> tuple[Covariance, float]:
    """The covariance at the edge's head, and the weighted uncertainty and hazard. Compare `cross` in edge_cache.py."""
    shapes = cache.graph.shapes
    first_row = cache.first_rows[door, edge]
    step_count = cache.graph.steps[edge]
    length = shapes[edge, LENGTH] / max(step_count, 1)
    cost = 0.0
    for row in range(first_row, first_row + step_count):
        prior = predict_step(cache.model, covariance, 0.0, length, shapes[edge, COS], shapes[edge, SIN])
        covariance = corrected(prior, cache.rows, row)
        cost += weights.uncertainty * trace(covariance) * length
        if weights.risk > 0:
            hazard, _lag = step_hazard(cache.model, prior, prior, NO_LAG, length, cache.rows, row)
            cost += weights.risk * hazard
    return covariance, cost
