"""A* in belief space, over walks on the roadmap, for one motion or for a whole route.

A state of the search is a *label* (labels.py): a node, a stage of the route graph (route_graph.py), the cost so far and
the robot's covariance. One node can have many labels, and a walk may pass a node twice, as when the robot detours to
a landmark and comes back. Each round of the search pops the label with the least cost plus cost to go, and then

1. stops, if the label has finished the route;
2. takes every *exit*: it ends each motion that may end on this node, if the trace is within the target's bound;
3. drives every edge that the thinning rule (thinning.py) lets it enter, running the Kalman filter along the edge.

A motion costs a weighted sum of its metres (*control*), the distance from its end to the target's point (*goal*), the
covariance's trace summed along it (*uncertainty*), and its chance of failing (*risk*). An edge's *hazard* is the
expected number of failures on it, so the robot gets through with the chance exp(−hazard).

The cost to go leaves out uncertainty and risk, so it is admissible. Where the cost ignores the belief, the walk that
is found is therefore the cheapest on the roadmap. Otherwise thinning may drop a slightly cheaper one, the more rarely
the nearer its ratio is to 1. docs/model.md says what that means for a plan that is called optimal.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.clock import Budget
from mptp.base.compiled import Array, Floats1D, inner, kernel
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.base.settings import Weights
from mptp.belief.ekf import trace, turned, wrapped
from mptp.belief.laser import arrival_hazard
from mptp.belief.steps import NO_LAG, ROW, may_hit_in_turn, turn_hazard
from mptp.belief.track import COS, HEADING, SIN
from mptp.motion.edge_cache import EdgeCache, EdgeWeights, cross, edge_weights
from mptp.motion.labels import (
    NONE,
    Label,
    LabelStore,
    moves_to_last_label,
    pop_label,
    push_label,
    store_with,
    with_room_for_labels,
)
from mptp.motion.route_graph import FINISHED, NEXT_STAGE, TARGET, RouteGraph
from mptp.motion.targets import Belief
from mptp.motion.thinning import (
    SPREADS,
    Records,
    Thinning,
    block_size,
    breaks_a_record,
    handicap,
    may_enter_after_turn,
    no_records,
    spreads_on_entering,
    with_room_for_records,
)
from mptp.world.scene import CLEAR

Path = tuple[int, ...]
"""The nodes of one motion, from its start to its end."""

_LABELS_PER_CALL = 100_000  # after so many the kernel returns, so that Python can look at the clock
_TIGHT_LIMIT = 1.5  # times the least cost; under a looser limit, labels differ too little in their allowances


class Walk(NamedTuple):
    """What a label search has found."""

    cost: float
    """The cost of the walk, tolls included. It is infinite if none was found, and the two lists are then empty."""
    exits: list[int]
    """The exits of the route graph that the walk takes, by their numbers."""
    paths: list[Path]
    """For each of those exits, the path that leads to it from the one before."""
    least_traces: Array
    """For each target, the least trace with which any label reached it, whether within its bound or not."""


@dataclass
class Effort:
    """How much searching is allowed. It is counted in labels as well as in seconds, so that runs can be repeated."""

    budget: Budget
    """The time that is left."""
    labels: float = math.inf
    """The most labels that may be popped, by all searches that share this effort."""
    spent: int = 0
    """The labels that have been popped so far."""

    def spend(self, labels: int) -> None:
        """Count these labels, and raise a LimitError if the time or the labels have run out."""
        self.spent += labels
        self.budget.check()
        if self.spent > self.labels:
            raise CutShortError(Reason.LABEL_LIMIT)


class _Best(NamedTuple):
    """The best values that the kernel has met. They are arrays so that it can change them."""

    cost: Floats1D
    """Its one element is the cost that a walk must beat: the caller's limit, and later the incumbent's cost."""
    traces: Floats1D
    """For each target, the least trace with which it was reached."""
    misses: Floats1D
    """Its one element counts the exits that were cheap enough, but missed their trace bound."""


def search_walk(
    cache: EdgeCache, routes: RouteGraph, weights: Weights, start: Belief, ratio: float, limit: float, effort: Effort
) -> Walk:
    """The cheapest walk through the route graph that survives thinning at `ratio` and costs less than `limit`.

    Raises a LimitError if the effort or the memory runs out first.
    """
    if limit < _TIGHT_LIMIT * routes.to_go[0, start.node]:
        spent_before = effort.spent
        walk = _thinned_search(cache, routes, weights, start, Thinning(float(ratio), float(limit)), limit, effort)
        if walk is not None:
            return walk
        effort.spent = spent_before  # a failed try at saving labels must not cost a proof
    walk = _thinned_search(cache, routes, weights, start, Thinning(float(ratio), math.inf), limit, effort)
    assert walk is not None
    return walk


def _thinned_search(
    cache: EdgeCache,
    routes: RouteGraph,
    weights: Weights,
    start: Belief,
    thinning: Thinning,
    limit: float,
    effort: Effort,
) -> Walk | None:
    """None if it thins by allowances and a trace bound is missed, which a label that it dropped might have kept."""
    store = store_with(_first_label(start))
    records = no_records(*routes.to_go.shape)
    best = _Best(np.array([limit], float), np.full(len(routes.bounds), math.inf), misses=np.zeros(1))
    headroom = _most_added_in_one_round(cache, routes)

    cost = math.nan
    while math.isnan(cost):
        store = with_room_for_labels(store, headroom)
        records = with_room_for_records(records, headroom)
        _check_memory(store, records)
        popped_before = int(store.popped[0])
        cost = _search(cache, routes, edge_weights(weights), thinning, store, records, best, headroom)
        effort.spend(int(store.popped[0]) - popped_before)
        if best.misses[0] and thinning.limit < math.inf:
            return None

    if cost == math.inf:
        return Walk(cost, [], [], best.traces)
    exits, paths = _split_into_motions(start.node, moves_to_last_label(store))
    return Walk(cost, exits, paths, best.traces)


def _first_label(start: Belief) -> Label:
    return Label(
        cost=0.0,
        heading=wrapped(start.heading),
        survival=1.0,
        lag=NO_LAG,
        covariance=start.covariance,
        parent=NONE,
        move=start.node,
        node=start.node,
        stage=0,
        previous_node=NONE,
    )


def _most_added_in_one_round(cache: EdgeCache, routes: RouteGraph) -> int:
    """An upper bound both on the labels and on the records that popping one label can add."""
    most_edges = int(np.diff(cache.graph.starts).max())
    most_ways_in = int(np.diff(cache.graph.incoming.starts).max())
    most_exits = int(np.diff(routes.first_exits).max())
    return block_size(most_edges, most_ways_in) + most_edges + most_exits


def _check_memory(store: LabelStore, records: Records) -> None:
    size = store.floats.nbytes + store.integers.nbytes + store.history.nbytes + records.inverses.nbytes
    if 2 * size > limits.SEARCH_BYTES:  # twice, since an array and its copy both exist while it is enlarged
        raise CutShortError(Reason.MEMORY_LIMIT)


def _split_into_motions(start_node: int, moves: list[int]) -> tuple[list[int], list[Path]]:
    """The exits among these moves, and the path that leads up to each."""
    exits = []
    paths = []
    path = [start_node]
    for move in moves:
        if move >= 0:
            path.append(move)
        else:
            exits.append(~move)
            paths.append(tuple(path))
            path = [path[-1]]
    return exits, paths


@kernel
def _search(
    cache: EdgeCache,
    routes: RouteGraph,
    weights: EdgeWeights,
    thinning: Thinning,
    store: LabelStore,
    records: Records,
    best: _Best,
    headroom: int,
) -> float:
    """The main loop of A*.

    It returns the walk's cost when it pops a finished label, and infinity when no label is left. It returns NaN when
    it pauses, and the next call then carries on. It pauses so that Python can look at the clock, and when the store or
    the records have less than `headroom` to spare.
    """
    graph = cache.graph
    ratio = thinning.ratio
    turns_have_risk = weights.risk > 0 and cache.rows.shape[1] > ROW
    for _ in range(_LABELS_PER_CALL):
        open_count = store.heap.size[0]
        number = store.popped[0]  # of the label that is popped next
        if open_count == 0:
            return math.inf
        store_is_full = open_count + headroom >= len(store.heap.keys) or number == len(store.history)
        if store_is_full or records.used[0] + headroom >= len(records.inverses):
            break

        # Step 1: pop the most promising label, and stop if it has finished.
        label = pop_label(store)
        if label.stage == FINISHED:
            return label.cost

        # Find the thinning records of its node. `Records` says how a block of them is laid out.
        first_edge = graph.starts[label.node]
        edge_count = graph.starts[label.node + 1] - first_edge
        first_way_in = graph.incoming.starts[label.node]
        way_in_count = graph.incoming.starts[label.node + 1] - first_way_in
        if records.blocks[label.stage, label.node] == 0:  # this is the first visit to the node in this stage
            records.blocks[label.stage, label.node] = records.used[0]
            records.used[0] += block_size(edge_count, way_in_count)
            if turns_have_risk:
                records.used[0] += edge_count
        block = records.blocks[label.stage, label.node]

        # Step 2: take the exits. Motions of no length could follow one another for ever, so a label that has just
        # taken one must break a record before it takes another. It enters no edge, so its spreads are plain variances.
        may_exit = True
        has_just_exited = label.move < 0
        if has_just_exited:
            way_in = 0  # which of the node's neighbours it came from; `way_in_count` if it has not driven yet
            while way_in < way_in_count and graph.incoming.neighbours[first_way_in + way_in] != label.previous_node:
                way_in += 1
            x_variance, _, _, _, _, heading_variance = label.covariance
            spreads = (trace(label.covariance), heading_variance, x_variance)
            may_exit = breaks_a_record(records.inverses, block + SPREADS * (edge_count + way_in), spreads, ratio)
        if may_exit:
            _take_exits(cache, routes, weights.risk, store, best, label, number)

        # Step 3: drive the edges. As a function of its own, this loop would make the search a tenth slower.
        door = routes.doors[label.stage]
        factor = handicap(thinning, label.cost + routes.to_go[label.stage, label.node], weights.risk > 0)
        shapes = graph.shapes[first_edge : first_edge + edge_count]
        is_near_a_wall = False
        if turns_have_risk and edge_count > 0:
            row = cache.first_rows[door, first_edge]
            is_near_a_wall = may_hit_in_turn(cache.model, label.covariance, label.lag, cache.rows, row)
        for way_out in range(edge_count):
            heading = shapes[way_out, HEADING]
            turn = heading - label.heading
            cos = shapes[way_out, COS]
            sin = shapes[way_out, SIN]
            here, near, far = spreads_on_entering(cache.model, label.covariance, turn, cos, sin)
            spreads = (factor * here, factor * near, factor * far)
            may_enter = breaks_a_record(records.inverses, block + SPREADS * way_out, spreads, ratio)
            if turns_have_risk:
                cost = label.cost
                if is_near_a_wall:
                    cost += weights.risk * label.survival * _hazard_of_turn(cache, door, label, heading)
                index = block + block_size(edge_count, way_in_count) + way_out
                may_enter = may_enter_after_turn(records.inverses, index, cost, may_enter)
            if not may_enter:
                continue

            # The filter is the slow part, so first see whether a shut door rules the edge out, or its length alone.
            edge = first_edge + way_out
            if graph.doors[edge] != CLEAR and graph.doors[edge] != door:
                continue
            head = graph.heads[edge]
            to_go = routes.to_go[label.stage, head]
            cost = label.cost + routes.edge_costs[edge]
            if routes.turn_cost > 0:
                cost += routes.turn_cost * abs(wrapped(turn))
            if cost + to_go >= best.cost[0]:
                continue

            covariance, lag, uncertainty, hazard = cross(
                cache, door, edge, label.heading, label.covariance, label.lag, weights.risk > 0
            )
            survival = label.survival
            if hazard != 0:
                survival *= math.exp(-hazard)
            chance_of_failing_here = label.survival - survival
            cost += weights.uncertainty * uncertainty + weights.risk * chance_of_failing_here
            if cost + to_go < best.cost[0]:
                child = Label(
                    cost=cost,
                    heading=heading,
                    survival=survival,
                    lag=lag,
                    covariance=covariance,
                    parent=number,
                    move=head,
                    node=head,
                    stage=label.stage,
                    previous_node=label.node,
                )
                push_label(store, cost + to_go, child)
    return math.nan


@inner
def _take_exits(
    cache: EdgeCache, routes: RouteGraph, risk_weight: float, store: LabelStore, best: _Best, label: Label, number: int
) -> None:
    """Push a child of the label, which has this number, for each motion that may end on its node."""
    model = cache.model
    for exit_number in range(routes.first_exits[label.stage], routes.first_exits[label.stage + 1]):
        target = routes.exits[exit_number, TARGET]
        goal_cost = routes.goal_costs[label.node, target]
        if goal_cost == math.inf:
            continue

        heading = routes.facings[target]
        if math.isnan(heading):
            heading = label.heading
        covariance = turned(model, label.covariance, label.heading, heading)
        end_trace = trace(covariance)
        best.traces[target] = min(best.traces[target], end_trace)

        cost = label.cost + goal_cost + routes.tolls[exit_number]
        if routes.is_motion[target]:  # with a laser, a motion also fails if it ends too far off
            hazard = arrival_hazard(model, covariance)
            if heading != label.heading:
                hazard += _hazard_of_turn(cache, routes.doors[label.stage], label, heading)
            cost += risk_weight * label.survival * (1 - math.exp(-hazard))
        next_stage = routes.exits[exit_number, NEXT_STAGE]
        key = cost + routes.to_go[next_stage, label.node]
        if key >= best.cost[0]:
            continue
        if end_trace > routes.bounds[target]:
            best.misses[0] += 1
        else:
            if next_stage == FINISHED:
                best.cost[0] = key
            child = Label(
                cost=cost,
                heading=heading,
                survival=1.0,  # each motion has a risk of its own
                lag=NO_LAG,
                covariance=covariance,
                parent=number,
                move=~exit_number,
                node=label.node,
                stage=next_stage,
                previous_node=label.previous_node,
            )
            push_label(store, key, child)


@inner
def _hazard_of_turn(cache: EdgeCache, door: int, label: Label, facing: float) -> float:
    """The hazard of the label's turn to this heading. Any edge that leaves the node knows the walls there."""
    edge = cache.graph.starts[label.node]
    if edge == cache.graph.starts[label.node + 1]:
        return 0.0
    turn = wrapped(facing - label.heading)
    row = cache.first_rows[door, edge]
    return turn_hazard(cache.model, label.covariance, label.lag, label.heading, turn, cache.rows, row)
