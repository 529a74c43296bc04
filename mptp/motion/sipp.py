"""The soonest way through a graph among other moving discs: safe-interval search (Phillips and Likhachev, 2011)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.track import COS, LENGTH, SIN
from mptp.motion.graph import Graph, shortest_paths
from mptp.world.scene import CLEAR

FOREVER = 1e9
TIME, X, Y, SAFETY_RADIUS = range(
    4
)  # a knot's columns. A disc moves and grows evenly between knots, and is gone after the last
_ARRIVED, _SAFE_UNTIL, _LEFT, _FINED = range(4)  # a label's seconds; _LEFT is when it left its parent
_NODE, _PARENT, _RIVAL = range(3)
_MOST_LABELS = 300_000
_SAME_FINE = 0.5  # seconds
_STRIDE = 0.1  # metres' worth of time between the departures that are tried


class Traffic(NamedTuple):
    knots: Array
    firsts: Array  # by disc, and one more
    horizon: float  # after which nothing changes


class Trip(NamedTuple):
    """What is asked of a disc that stands at node 0."""

    since: float
    earliest: float  # departure
    stay: float  # at the end
    pace: float  # seconds a metre
    may_wait: bool  # once it has left


def traffic_of(discs: Sequence[Array]) -> Traffic:
    knots = np.concatenate([np.empty((0, 4)), *discs])
    horizon = knots[knots[:, TIME] < FOREVER, TIME].max(initial=0.0)
    return Traffic(knots, np.cumsum([0, *map(len, discs)]), float(horizon))


def earliest_arrival(
    graph: Graph, fines: Array, spots: Array, ends: Array, tolls: Array, trip: Trip, traffic: Traffic
) -> tuple[Array, int, float] | None:
    """Knots from the departure to one of the `ends`, which end, and the arrival time with all fines and the toll.

    `spots` has a row (x, y, halo) for each node. `fines` are by edge and `tolls` by end, both in seconds.
    """
    to_go = shortest_paths(graph, graph.shapes[:, LENGTH] * trip.pace + fines, ends, tolls, CLEAR)[0]
    finish, size = np.full(len(spots), math.inf), min(_MOST_LABELS, 2000 * len(spots))
    finish[ends] = tolls
    times, links = np.zeros((size, 4)), np.empty((size, 3), np.int64)
    label = _search(
        graph, fines, spots, to_go, finish, trip, traffic, times, links, np.full(len(spots), -1), new_heap(size)
    )
    if label < 0:
        return None
    knots, end = [(times[label, _ARRIVED], *spots[links[label, _NODE]])], int(links[label, _NODE])
    total = times[label, _ARRIVED] + times[label, _FINED] + finish[end]
    while (parent := links[label, _PARENT]) >= 0:
        knots.append((times[label, _LEFT], *spots[links[parent, _NODE]]))
        if parent and times[parent, _ARRIVED] < times[label, _LEFT]:
            knots.append((times[parent, _ARRIVED], *spots[links[parent, _NODE]]))
        label = parent
    return np.array(knots[::-1]), ends.tolist().index(end), float(total)


@inner
def _contact(traffic: Traffic, start: float, end: float, spot: tuple[float, ...], rate: tuple[float, ...]) -> float:
    """The first time in this span at which a disc (x, y, halo) that changes at this rate touches another."""
    knots, first = traffic.knots, math.inf
    for disc in range(len(traffic.firsts) - 1):
        k, last = traffic.firsts[disc], traffic.firsts[disc + 1] - 1
        high = last
        while k < high:
            middle = (k + high) // 2
            k, high = (middle + 1, high) if knots[middle + 1, TIME] <= start else (k, middle)
        while k < last and knots[k, TIME] <= min(end, first):
            now, span = max(start, knots[k, TIME]), max(knots[k + 1, TIME] - knots[k, TIME], 1e-12)
            own, share = now - start, (now - knots[k, TIME]) / span
            dx, dy = knots[k + 1, X] - knots[k, X], knots[k + 1, Y] - knots[k, Y]
            grown = knots[k + 1, SAFETY_RADIUS] - knots[k, SAFETY_RADIUS]
            x, y = (
                spot[0] + rate[0] * own - knots[k, X] - share * dx,
                spot[1] + rate[1] * own - knots[k, Y] - share * dy,
            )
            reach = spot[2] + rate[2] * own + knots[k, SAFETY_RADIUS] + share * grown
            vx, vy, growth = rate[0] - dx / span, rate[1] - dy / span, rate[2] + grown / span
            clear, half = x * x + y * y - reach * reach, x * vx + y * vy - reach * growth
            square = half * half - (vx * vx + vy * vy - growth * growth) * clear
            closing = math.sqrt(square) - half if square >= 0 else 0.0
            meeting = now if clear < 0 else now + clear / closing if closing > 0 else math.inf
            if meeting <= min(end, knots[k + 1, TIME]):
                first = min(first, meeting)
            k += 1
    return first


@inner
def _safe_until(traffic: Traffic, spots: Array, node: int, time: float) -> float:
    return _contact(traffic, time, FOREVER, (spots[node, 0], spots[node, 1], spots[node, 2]), (0.0, 0.0, 0.0))


@inner
def _covered_until(times: Array, links: Array, label: int, time: float, fined: float, but: int) -> float:
    """The end of a stay among these rivals that spans the time and is fined no more; -1 if there is none."""
    while label >= 0:
        spans = times[label, _ARRIVED] <= time <= times[label, _SAFE_UNTIL]
        if spans and label != but and times[label, _FINED] <= fined:
            return times[label, _SAFE_UNTIL]
        label = links[label, _RIVAL]
    return -1.0


@kernel
def _search(
    graph: Graph,
    fines: Array,
    spots: Array,
    to_go: Array,
    finish: Array,
    trip: Trip,
    traffic: Traffic,
    times: Array,
    links: Array,
    newest: Array,
    heap: Heap,
) -> int:
    stride, count, best, least = _STRIDE * trip.pace, 1, -1, math.inf
    times[0, _ARRIVED], times[0, _SAFE_UNTIL] = trip.earliest, _safe_until(traffic, spots, 0, trip.since)
    links[0, _NODE], links[0, _PARENT], links[0, _RIVAL], newest[0] = 0, -1, -1, 0
    if times[0, _SAFE_UNTIL] >= trip.earliest:
        push(heap, trip.earliest + to_go[0], 0)
    while heap.size[0]:
        bound, label = pop(heap)
        node, time = links[label, _NODE], times[label, _ARRIVED]
        if bound >= least - 1e-9:
            break
        if _covered_until(times, links, newest[node], time, times[label, _FINED], label) >= times[label, _SAFE_UNTIL]:
            continue
        total = time + times[label, _FINED] + finish[node]
        if total < least and _safe_until(traffic, spots, node, time) >= time + trip.stay:
            best, least = label, total
        latest = min(times[label, _SAFE_UNTIL], max(time, traffic.horizon + stride))
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            head, seconds, leaving = graph.heads[edge], graph.shapes[edge, LENGTH] * trip.pace, time
            growth, fined = (spots[head, 2] - spots[node, 2]) / seconds, times[label, _FINED] + fines[edge]
            rate = graph.shapes[edge, COS] / trip.pace, graph.shapes[edge, SIN] / trip.pace, growth
            while leaving <= (latest if trip.may_wait or not label else time) and to_go[head] < math.inf:
                arrival, spot = leaving + seconds, (spots[node, 0], spots[node, 1], spots[node, 2])
                until = _covered_until(times, links, newest[head], arrival, fined + _SAME_FINE * (fined > 0), -1)
                if until < 0 and _contact(traffic, leaving, arrival, spot, rate) == math.inf:
                    if count == len(times):
                        return best
                    until = _safe_until(traffic, spots, head, arrival)
                    # One that cannot wait covers only near ties, until all is still.
                    until = until if trip.may_wait or arrival > traffic.horizon else min(until, arrival + 2 * stride)
                    times[count, _ARRIVED], times[count, _SAFE_UNTIL], times[count, _LEFT] = arrival, until, leaving
                    links[count, _NODE], links[count, _PARENT], links[count, _RIVAL] = head, label, newest[head]
                    push(heap, arrival + fined + to_go[head], count)
                    times[count, _FINED], newest[head], count = fined, count, count + 1
                leaving = max(leaving, until - seconds) + stride
    return best
