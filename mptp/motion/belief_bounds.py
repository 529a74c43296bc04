"""Lower bounds on the cost of a motion that count its uncertainty and risk. No walk on the roadmap costs less.

They come from A* on an easier motion. The robot starts with no uncertainty, its turns add none, and the risk term has
no lag (belief/steps.py). Each node keeps one covariance, which is below (belief/loewner.py) that of every label that
was popped there so far. A label whose covariance is not above it lowers it, and drives on with the lowered one.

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
from mptp.motion.edge_cache import EdgeCache, EdgeWeights, edge_weights
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR

_NEAREST = 8  # targets of each place; a good route seldom drives to one that is further off
_LABELS_PER_MOTION = 5000
_LABELS_PER_SECOND = 100_000  # of the time limit, for all motions together; that takes about a tenth of it
_SHRINK = 0.97  # a merged covariance is scaled by this, so that nearly equal labels need not follow it
_ROUNDING = 1e-6  # the share taken off what the belief adds


class _Motion(NamedTuple):
    """One motion, as the kernel takes it."""

    origins: Ints1D
    """The nodes on which it may start."""
    covariance: Covariance
    """The covariance with which it starts."""
    door: int
    """The door that is open."""
    goal_costs: Floats1D
    """For each node, the weighted goal term of ending there, or infinity."""
    to_go: Floats1D
    """For each node, the least cost from there by the control and goal terms."""


class _Labels(NamedTuple):
    """The kernel's memory. Labels are numbered as they are made."""

    heap: Heap
    """The open labels, by cost plus cost to go."""
    nodes: Ints1D
    """For each label, its node."""
    covariances: Floats2D
    """For each label, its covariance."""
    merged: Floats2D
    """For each node, the covariance that is below those popped there. It starts with NaN if none was."""


def with_belief(bounds: Array, finder: Pathfinder, targets: Sequence[Target], start: Belief, budget: Budget) -> Array:
    """The bounds of `between_places` by paths, raised by what the belief must add on the way to the nearest targets.

    The finder's weights must be those of the price.
    """
    if not targets or finder.roadmap.surroundings.model.turn_drift:  # that drift does not keep the order
        return bounds
    places = [(np.array([start.node]), start.covariance, start.door)]
    for target in targets:
        places.append((target.nodes, ZERO_MATRIX, target.door))
    label_count = min(_LABELS_PER_MOTION, _LABELS_PER_SECOND * budget.seconds / (_NEAREST * len(places)))
    weights = edge_weights(finder.weights)
    cache = finder.edge_cache
    node_count = len(finder.roadmap.points)

    def raised_from(place: int) -> Array:
        budget.check()
        origins, covariance, door = places[place]
        row = bounds[place].copy()
        size = int(label_count) + len(origins)
        labels = _Labels(new_heap(size), np.empty(size, np.int64), np.empty((size, 6)), np.empty((node_count, 6)))
        for number in np.argsort(row, kind="stable")[: _NEAREST + 1]:  # one of them is the place itself
            if row[number] == math.inf:
                break
            target = targets[number]
            goal_costs = np.full(node_count, math.inf)
            goal_costs[target.nodes] = finder.weights.goal * target.misses
            motion = _Motion(origins, covariance, door, goal_costs, finder.tree(target, door).costs)
            labels.heap.size[0] = 0
            labels.merged[:, 0] = math.nan
            excess = _least_cost(cache, finder.edge_costs, weights, motion, labels) - row[number]
            row[number] += _saturated(max(excess, 0.0), weights.risk) * (1 - _ROUNDING)
        return row

    return np.array(on_all_cores(raised_from, range(len(places))))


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
    for origin in motion.origins:
        _open(labels, count, motion.to_go[origin], origin, motion.covariance)
        count += 1

    cheapest_arrival = math.inf
    while labels.heap.size[0] > 0:
        key, number = pop(labels.heap)
        node = labels.nodes[number]
        if key >= cheapest_arrival:
            break
        if count + graph.starts[node + 1] - graph.starts[node] > len(labels.nodes):
            return key
        cost = key - motion.to_go[node]
        cheapest_arrival = min(cheapest_arrival, cost + motion.goal_costs[node])

        covariance = covariance_at(labels.covariances[number], 0)
        merged = covariance_at(labels.merged[node], 0)
        if is_below(merged, covariance):
            continue
        if not math.isnan(merged[0]):
            covariance = weighted_sum(_SHRINK, below_both(merged, covariance), 0.0, ZERO_MATRIX)
        for column, value in enumerate(covariance):
            labels.merged[node, column] = value

        for edge in range(graph.starts[node], graph.starts[node + 1]):
            if graph.doors[edge] != CLEAR and graph.doors[edge] != motion.door:
                continue
            head = graph.heads[edge]
            at_head, belief_cost = _cross_without_turn_or_lag(cache, weights, motion.door, edge, covariance)
            if not is_below(covariance_at(labels.merged[head], 0), at_head):
                _open(labels, count, cost + edge_costs[edge] + belief_cost + motion.to_go[head], head, at_head)
                count += 1
    return cheapest_arrival


@inner
def _open(labels: _Labels, number: int, key: float, node: int, covariance: Covariance) -> None:
    labels.nodes[number] = node
    for column, value in enumerate(covariance):
        labels.covariances[number, column] = value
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
