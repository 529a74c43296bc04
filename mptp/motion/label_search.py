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

This file has the loop, for one *group* of stages. walk_search.py makes the groups and runs them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, Floats1D, Ints1D, inner, kernel
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.belief.ekf import trace, turned, wrapped
from mptp.belief.laser import arrival_hazard
from mptp.belief.steps import NO_LAG, ROW, may_hit_in_turn, turn_hazard
from mptp.belief.track import COS, HEADING, LENGTH, SIN
from mptp.motion.edge_cache import EdgeCache, EdgeWeights, cross
from mptp.motion.labels import (
    NONE,
    Label,
    LabelStore,
    empty_store,
    least_key,
    pop_label,
    push_label,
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

_LABELS_PER_ADVANCE = 50_000  # after so many a group pauses, so that its caller can look at the clock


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


class Best(NamedTuple):
    """The best values that the kernel has met. They are arrays so that it can change them."""

    cost: Floats1D
    """Its one element is the cost that a walk must beat: the caller's limit, and later the incumbent's cost."""
    traces: Floats1D
    """For each target, the least trace with which it was reached."""
    misses: Floats1D
    """Its one element counts the exits that were cheap enough, but missed their trace bound."""


class Problem(NamedTuple):
    """What a search is to solve, and how finely."""

    cache: EdgeCache
    routes: RouteGraph
    weights: EdgeWeights
    thinning: Thinning
    groups: Ints1D
    """For each stage, the number of the group that searches it. The last is that of FINISHED."""
    headroom: int
    """An upper bound both on the labels and on the records that popping one label can add."""


class Group:
    """The search of some of the stages, or of all. It shares nothing with other groups that either of them changes."""

    def __init__(self, problem: Problem, number: int, limit: float, blocks: Array) -> None:
        self._problem = problem
        self._number = number
        self._records = no_records(blocks)
        self.store = empty_store()
        self.outbox = empty_store()
        """The labels that have entered a stage of another group."""
        self.best = Best(np.array([limit], float), np.full(len(problem.routes.bounds), math.inf), np.zeros(1))
        self.has_finished = False
        """Whether the label that was popped last has finished the route."""

    def advance(self, last_key: float) -> int:
        """Pop the labels whose keys are at most `last_key`, or some of them if they are many. Returns how many."""
        first = int(self.store.popped[0])
        headroom = self._problem.headroom
        last_number = first + _LABELS_PER_ADVANCE
        while self.has_work(last_key) and self.store.popped[0] < last_number:
            self.store = with_room_for_labels(self.store, headroom)
            self.outbox = with_room_for_labels(self.outbox, 1)
            self._records = with_room_for_records(self._records, headroom)
            memory = (self.store, self.outbox, self._records, self.best)
            self.has_finished = _search(self._problem, self._number, *memory, last_key, last_number)
        return int(self.store.popped[0]) - first

    def has_work(self, last_key: float) -> bool:
        """Whether `advance` would pop a label."""
        key = least_key(self.store)
        return not self.has_finished and key <= last_key and key < math.inf

    @property
    def size(self) -> int:
        """The bytes that its largest arrays take."""
        store = self.store
        return store.floats.nbytes + store.integers.nbytes + store.history.nbytes + self._records.inverses.nbytes


def first_label(start: Belief) -> Label:
    """The label of a robot that has not moved yet."""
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


def headroom_for(cache: EdgeCache, routes: RouteGraph) -> int:
    """The `headroom` of a Problem."""
    most_edges = int(np.diff(cache.graph.starts).max())
    most_ways_in = int(np.diff(cache.graph.incoming.starts).max())
    most_exits = int(np.diff(routes.first_exits).max())
    return block_size(most_edges, most_ways_in) + most_edges + most_exits


@kernel
def _search(
    problem: Problem,
    group: int,
    store: LabelStore,
    outbox: LabelStore,
    records: Records,
    best: Best,
    last_key: float,
    last_number: int,
) -> bool:
    """The main loop of A*. It returns True when it has popped a finished label.

    Otherwise it pauses, and the next call carries on: at the `last_key` or `last_number`, or when an array is full.
    """
    cache, routes, weights, thinning, groups, headroom = problem
    graph = cache.graph
    ratio = thinning.ratio
    turns_have_risk = weights.risk > 0 and cache.rows.shape[1] > ROW
    for number in range(store.popped[0], min(last_number, len(store.history))):
        open_count = store.heap.size[0]
        key = store.heap.keys[0]
        if open_count == 0 or key > last_key:
            break
        store_is_full = open_count + headroom >= len(store.heap.keys)
        outbox_is_full = outbox.heap.size[0] == len(outbox.heap.keys)
        if store_is_full or outbox_is_full or records.used[0] + headroom >= len(records.inverses):
            break

        # Step 1: pop the most promising label, and stop if it has finished.
        label = pop_label(store)
        if groups[label.stage] != group:
            push_label(outbox, key, label)
            continue
        if label.stage == FINISHED:
            return True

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
            cos = shapes[way_out, COS]
            sin = shapes[way_out, SIN]
            is_ride = shapes[way_out, LENGTH] == 0
            if is_ride:  # which keeps the heading
                heading = label.heading
                cos = math.cos(heading)
                sin = math.sin(heading)
            turn = heading - label.heading
            here, near, far = spreads_on_entering(cache.model, label.covariance, turn, cos, sin)
            spreads = (factor * here, factor * near, factor * far)
            may_enter = breaks_a_record(records.inverses, block + SPREADS * way_out, spreads, ratio)
            if turns_have_risk:
                cost = label.cost
                if is_near_a_wall:
                    cost += weights.risk * label.survival * _hazard_of_turn(cache, door, label, heading)
                index = block + block_size(edge_count, way_in_count) + way_out
                may_enter = may_enter_after_turn(records.inverses, index, cost, may_enter)
            if not (may_enter or (is_ride and not _came_by_ride(cache, label))):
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
    return False


@inner
def _take_exits(
    cache: EdgeCache, routes: RouteGraph, risk_weight: float, store: LabelStore, best: Best, label: Label, number: int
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
def _came_by_ride(cache: EdgeCache, label: Label) -> bool:
    """Whether the last edge that the label took was a ride."""
    incoming = cache.graph.incoming
    for entry in range(incoming.starts[label.node], incoming.starts[label.node + 1]):
        if incoming.neighbours[entry] == label.previous_node:
            return cache.graph.shapes[incoming.edges[entry], LENGTH] == 0
    return False


@inner
def _hazard_of_turn(cache: EdgeCache, door: int, label: Label, facing: float) -> float:
    """The hazard of the label's turn to this heading. Any edge that leaves the node knows the walls there."""
    edge = cache.graph.starts[label.node]
    if edge == cache.graph.starts[label.node + 1]:
        return 0.0
    turn = wrapped(facing - label.heading)
    row = cache.first_rows[door, edge]
    return turn_hazard(cache.model, label.covariance, label.lag, label.heading, turn, cache.rows, row)
