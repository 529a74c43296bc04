"""A* over walks on a roadmap in belief space, for one motion or for many at once.

Labels belong to directed links, since a turn's noise depends on the way in. One rule thins them: a label enters a link
only if one of its spreads is below `ratio` times the least with which a cheaper label did. The spreads are the trace,
the position's variance straight ahead, which tells how errors of position and heading combine, and that far away.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.clock import Budget
from mptp.base.compiled import Array, inner, kernel
from mptp.base.errors import CutShortError
from mptp.base.heap import Heap, pop, push
from mptp.base.reasons import Reason
from mptp.base.settings import Weights
from mptp.belief.ekf import Covariance, Vector, covariance_at, trace, turned, vector_at, wrapped
from mptp.belief.laser import arrival_hazard
from mptp.belief.steps import NO_LAG
from mptp.belief.track import COS, HEADING, LENGTH, SIN
from mptp.motion.edge_cache import EdgeCache, cross
from mptp.motion.targets import Belief
from mptp.world.scene import CLEAR

Path = tuple[int, ...]

FINISHED = -1  # the stage after the last motion
TARGET, NEXT = range(2)  # an exit's columns
_COST, _HEADING, _SAFE, _LAG, _COVARIANCE, _VALUES = 0, 1, 2, 3, 6, 12  # a label's; _SAFE is 1 less its motion's risk
_NODE, _STAGE, _BEHIND, _PARENT, _MOVE, _PLACES = range(6)  # _MOVE is the node that it drove to, or ~exit
_POPPED, _USED = range(2)
_AHEAD = 3.0  # metres: about as far as the next gap that the robot must hit
_FAR = 15.0  # metres: a long dark stretch, after which little but the heading matters
_SLICE = 100_000  # labels between two looks at the clock


class RouteGraph(NamedTuple):
    """The motions that may follow one another. A walk starts in stage 0, and each exit that it takes ends a motion."""

    doors: Array  # by stage: the open one
    firsts: Array  # the exits of stage s are firsts[s] to firsts[s + 1]
    exits: Array
    tolls: Array  # by exit
    finish: Array  # [node, target]: the cost of ending there
    bounds: Array  # by target, on the trace
    is_motion: Array  # by target; one that only marks the start is none
    facings: Array  # by target: the heading to end with, or NaN
    to_go: Array  # [stage, node]: a lower bound; the last row is that of FINISHED


class Walk(NamedTuple):
    cost: float  # infinite if there is none
    exits: list[int]
    paths: list[Path]  # by exit
    least_traces: Array  # by target: the least that was seen there, within its bound or not


@dataclass
class Effort:
    """Counted in labels as well as in seconds, so that runs repeat."""

    budget: Budget
    labels: float = math.inf
    spent: int = 0

    def spend(self, labels: int) -> None:
        self.spent += labels
        self.budget.check()
        if self.spent > self.labels:
            raise CutShortError(Reason.LABEL_LIMIT)


class _Work(NamedTuple):
    values: Array  # by slot, for the labels in the heap
    places: Array
    heap: Heap  # beyond its size, its items are the free slots
    trails: Array  # by popped label: parent and move
    blocks: Array  # [stage, node]: where its links' records start in `records`, or 0
    records: Array  # 1 over each least spread, so that 0 admits all
    counts: Array
    limit: Array  # one element
    least_traces: Array


def search_walk(
    terrain: EdgeCache, course: RouteGraph, weights: Weights, start: Belief, ratio: float, limit: float, effort: Effort
) -> Walk:
    """The cheapest walk through the course that is found below the limit."""
    graph = terrain.graph
    room = 6 * int(np.diff(graph.starts).max()) + int(np.diff(course.firsts).max()) + 3  # that one label can need
    work = _Work(
        np.empty((1, _VALUES)),
        np.empty((1, _PLACES), np.int32),
        Heap(np.zeros(1), np.zeros(1, np.int64), np.ones(1, np.int64)),
        np.empty((0, 2), np.int32),
        np.zeros(course.to_go.shape, np.int32),
        np.zeros(1, np.float32),
        np.array([0, 1]),
        np.array([limit], float),
        np.full(len(course.bounds), math.inf),
    )
    work.values[0] = 0.0, wrapped(start.heading), 1.0, *NO_LAG, *start.covariance
    work.places[0] = start.node, 0, -1, -1, start.node
    prices, cost = (float(weights.control), float(weights.uncertainty), float(weights.risk)), math.nan
    while math.isnan(cost):
        work, before = _with_room(work, room), int(work.counts[_POPPED])
        cost = _search(terrain, course, prices, ratio, work, room)
        effort.spend(int(work.counts[_POPPED]) - before)
    exits, paths, label = [], [[start.node]], int(work.counts[_POPPED]) - 1
    moves = []
    while cost < math.inf and label > 0:
        label, move = work.trails[label].tolist()
        moves.append(move)
    for move in reversed(moves):
        if move < 0:
            exits.append(~move)
            paths.append(paths[-1][-1:])
        else:
            paths[-1].append(move)
    return Walk(cost, exits, [tuple(path) for path in paths[:-1]], work.least_traces)


def _with_room(work: _Work, room: int) -> _Work:
    def grown(array: Array, used: int, spare: int) -> Array:
        if used + room < len(array):
            return array
        larger = np.zeros((2 * used + spare + room, *array.shape[1:]), array.dtype)
        larger[: len(array)] = array
        return larger

    keys, items, size = work.heap
    values, places, keys = (grown(each, size[0], 8000) for each in (work.values, work.places, keys))
    heap = Heap(keys, np.concatenate([items, np.arange(len(items), len(keys))]), size)
    trails, records = grown(work.trails, work.counts[_POPPED], 8000), grown(work.records, work.counts[_USED], 50_000)
    if 2 * sum(each.nbytes for each in (values, places, trails, records)) > limits.SEARCH_BYTES:
        raise CutShortError(Reason.MEMORY_LIMIT)
    return work._replace(values=values, places=places, heap=heap, trails=trails, records=records)


@inner
def _offer(work: _Work, key: float, place: tuple[Any, ...], head: Vector, lag: Vector, p: Covariance) -> None:
    slot = work.heap.items[work.heap.size[0]]
    for column, value in enumerate(head + lag + p):
        work.values[slot, column] = value
    for column, number in enumerate(place):
        work.places[slot, column] = number
    push(work.heap, key, slot)


@inner
def _improves(records: Array, first: int, spreads: Vector, ratio: float) -> bool:
    at = np.uint64(first)  # spares the test for a negative index
    a, b, c = records[at], records[at + np.uint64(1)], records[at + np.uint64(2)]
    if not (spreads[0] * a < ratio) | (spreads[1] * b < ratio) | (spreads[2] * c < ratio):
        return False
    for index, spread in enumerate(spreads):
        if spread * records[first + index] < ratio:
            records[first + index] = 1 / abs(spread)
    return True


@kernel
def _search(terrain: EdgeCache, course: RouteGraph, prices: Vector, ratio: float, work: _Work, room: int) -> float:
    """The cost of the last label popped, which is finished; infinity if none is left; NaN if it needs another call."""
    graph, model, heap, counts, records = terrain.graph, terrain.model, work.heap, work.counts, work.records
    for _ in range(_SLICE):
        if not heap.size[0]:
            return math.inf
        label = counts[_POPPED]
        if heap.size[0] + room >= len(heap.keys) or label == len(work.trails) or counts[_USED] + room >= len(records):
            break
        slot = pop(heap)[1]
        heap.items[heap.size[0]], counts[_POPPED] = slot, label + 1
        row, place = work.values[slot], work.places[slot]
        (cost, heading, safe), lag, p = vector_at(row, _COST), vector_at(row, _LAG), covariance_at(row, _COVARIANCE)
        node, stage, behind = np.int64(place[_NODE]), np.int64(place[_STAGE]), np.int64(place[_BEHIND])
        work.trails[label, 0], work.trails[label, 1] = place[_PARENT], place[_MOVE]
        if stage == FINISHED:
            return cost
        first, end, door = graph.starts[node], graph.starts[node + 1], course.doors[stage]
        if not work.blocks[stage, node]:
            work.blocks[stage, node] = counts[_USED]
            counts[_USED] += 6 * (end - first) + 3
        block = np.int64(work.blocks[stage, node])
        if place[_MOVE] < 0:  # motions of no length could follow one another for ever, so the rule holds for them too
            way_in = first
            while way_in < end and graph.heads[way_in] != behind:
                way_in += 1
            may_end = _improves(records, block + 3 * (end + way_in - 2 * first), (trace(p), p[5], p[0]), ratio)
        else:
            may_end = True
        for way_out in range(course.firsts[stage], course.firsts[stage + 1] if may_end else 0):
            target, onward = course.exits[way_out, TARGET], course.exits[way_out, NEXT]
            if course.finish[node, target] < math.inf:
                facing = heading if math.isnan(course.facings[target]) else course.facings[target]
                q = turned(model, p, heading, facing)
                work.least_traces[target] = min(work.least_traces[target], trace(q))
                total = cost + course.finish[node, target] + course.tolls[way_out]
                total += prices[2] * safe * (1 - math.exp(-arrival_hazard(model, q))) * course.is_motion[target]
                key = total + course.to_go[onward, node]
                if key < work.limit[0] and trace(q) <= course.bounds[target]:
                    work.limit[0] = key if onward == FINISHED else work.limit[0]
                    _offer(work, key, (node, onward, behind, label, ~way_out), (total, facing, 1.0), NO_LAG, q)
        for edge in range(first, end):
            turn = abs(graph.shapes[edge, HEADING] - heading)
            squared = min(turn, 2 * math.pi - turn) ** 2
            position, facing = p[0] + p[3] + model.alpha4 * squared, p[5] + model.alpha1 * squared
            swing = graph.shapes[edge, COS] * p[4] - graph.shapes[edge, SIN] * p[2]
            spreads = position + facing, position + _AHEAD * (2 * swing + _AHEAD * facing), position + _FAR**2 * facing
            if not _improves(records, block + 3 * (edge - first), spreads, ratio):
                continue
            head, total = graph.heads[edge], cost + prices[0] * graph.shapes[edge, LENGTH]
            if total + course.to_go[stage, head] >= work.limit[0] or graph.doors[edge] not in (CLEAR, door):
                continue
            q, later, uncertainty, hazard = cross(terrain, door, edge, heading, p, lag, prices[2] > 0)
            safer = safe * math.exp(-hazard) if hazard else safe
            total += prices[1] * uncertainty + prices[2] * (safe - safer)
            key = total + course.to_go[stage, head]
            if key < work.limit[0]:
                _offer(
                    work, key, (head, stage, node, label, head), (total, graph.shapes[edge, HEADING], safer), later, q
                )
    return math.nan
