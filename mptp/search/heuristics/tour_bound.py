"""Held and Karp's bound on visiting the places that every plan must still visit."""

import math

import numpy as np

from mptp.base.compiled import Array, inner, kernel
from mptp.search.heuristics.relaxation import Graph
from mptp.search.routes import Routes, shortest_legs

_FIRST_ROUNDS, _LATER_ROUNDS = 600, 40  # subgradient steps; later states start from the first one's prices


class TourBound:
    """Admissible for the share of the cost that `routes.legs` covers."""

    def __init__(self, graph: Graph, routes: Routes) -> None:
        count = len(routes.legs)
        self._graph = graph
        self._destination = np.full(len(graph.needs.starts) - 1, -1)
        self._destination[: len(routes.destination)] = routes.destination
        shortest = shortest_legs(routes.legs)
        ends = sorted(routes.ends)
        self._only_end = ends[0] if len(ends) == 1 else -1
        self._to_end = shortest[:, ends].min(axis=1, initial=math.inf)
        # A toll for entering each place cancels along a path, and takes out most of the asymmetry.
        both_ways = np.isfinite(shortest + shortest.T)
        one_way = np.where(both_ways, shortest, 0.0)
        toll = (one_way - one_way.T).sum(axis=0) / (2 * both_ways.sum(axis=0))
        levelled = shortest + toll[:, None] - toll
        self._between, self._from = np.minimum(levelled, levelled.T), shortest - toll
        self._finish = self._to_end + toll
        self._labels = np.empty((len(graph.needed_by.starts) + 1, count // 62 + 1), np.int64)
        self._queue = np.empty((2, len(graph.needed_by.starts)), np.int64)
        self._stops, self._links = np.empty(count, np.int64), np.empty((2, count), np.int64)
        self._prices, self._work = np.zeros(count), np.empty((3, count))
        self._rounds = _FIRST_ROUNDS

    def __call__(self, holding: Array, place: int) -> float:
        """For a state that is not a goal."""
        count = _required(
            self._graph, self._destination, holding, self._labels, self._queue, self._only_end, self._stops
        )
        if count <= 0:
            return math.inf if count < 0 else self._to_end[place]
        stops = self._stops[:count]
        work, links = self._work, self._links
        bound = _held_karp(
            stops, self._between, self._from[place], self._finish, self._prices, self._rounds, work, links
        )
        if self._rounds == _FIRST_ROUNDS and bound < math.inf:
            # The first state's prices are a good start for all later ones.
            self._prices[stops], self._rounds = work[2, :count], _LATER_ROUNDS
        return bound


@kernel
def _required(
    graph: Graph, destination: Array, holding: Array, labels: Array, queue: Array, skip: int, stops: Array
) -> int:
    """Writes to `stops` the places that every relaxed plan moves to; returns their number, or -1 if there is no plan.

    A proposition's label is the bit set of the places that all ways to it visit (Zhu and Givan, 2003).
    """
    count, words = len(holding), labels.shape[1]
    waiting, state, offered = queue[0], queue[1], labels[count]  # state: 0 unreached, 1 waiting, 2 done
    first = last = 0
    for proposition in range(count):
        state[proposition] = holding[proposition]
        for word in range(words):
            labels[proposition, word] = 0 if holding[proposition] else -1
        if holding[proposition]:
            waiting[last] = proposition
            last += 1
    while first != last:
        proposition, first = waiting[first], (first + 1) % (count + 1)
        state[proposition] = 2
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            operator, ready = graph.needed_by.items[index], True
            for word in range(words):
                offered[word] = 0
            for entry in range(graph.needs.starts[operator], graph.needs.starts[operator + 1]):
                ready &= state[graph.needs.items[entry]] != 0
                for word in range(words):
                    offered[word] |= labels[graph.needs.items[entry], word]
            if not ready:
                continue
            if destination[operator] >= 0:
                offered[destination[operator] // 62] |= 1 << destination[operator] % 62
            for entry in range(graph.gives.starts[operator], graph.gives.starts[operator + 1]):
                given, changed = graph.gives.items[entry], False
                for word in range(words):
                    changed |= labels[given, word] & ~offered[word] != 0
                    labels[given, word] &= offered[word]
                if changed and state[given] != 1:
                    state[given], waiting[last], last = 1, given, (last + 1) % (count + 1)
    if not state[graph.goal]:
        return -1
    found = 0
    for place in range(len(stops)):
        if labels[graph.goal, place // 62] >> place % 62 & 1 and place != skip:
            stops[found] = place
            found += 1
    return found


@inner
def _priced_tree(stops: Array, between: Array, enter: Array, leave: Array, work: Array, links: Array) -> float:
    """A least spanning tree, with one way in and one way out, at the prices in work[0]. Degrees go to links[1]."""
    count, price, reach, nearest, degree = len(stops), work[0], work[1], links[0], links[1]
    total, newest = 0.0, 0
    for i in range(count):
        reach[i], nearest[i], degree[i] = math.inf, 0, 0
        total -= 2 * price[i]
    for _ in range(count - 1):
        nearest[newest], closest, row = -1, -1, between[stops[newest]]
        for i in range(count):
            if nearest[i] >= 0:
                length = row[stops[i]] + price[newest] + price[i]
                if length < reach[i]:
                    reach[i], nearest[i] = length, newest
                if closest < 0 or reach[i] < reach[closest]:
                    closest = i
        total += reach[closest]
        degree[closest] += 1
        degree[nearest[closest]] += 1
        newest = closest
    for ends in (enter, leave):
        best = 0
        for i in range(count):
            if ends[stops[i]] + price[i] < ends[stops[best]] + price[best]:
                best = i
        total += ends[stops[best]] + price[best]
        degree[best] += 1
    return total


@kernel
def _held_karp(
    stops: Array, between: Array, enter: Array, leave: Array, prices: Array, rounds: int, work: Array, links: Array
) -> float:
    """Raises the tree's bound by subgradient steps on the prices. The best prices go to work[2]."""
    count, best = len(stops), -math.inf
    step, shrink = 0.08, 0.01 ** (1 / rounds)
    for i in range(count):
        work[0, i] = prices[stops[i]]
    for _ in range(rounds):
        bound, excess = _priced_tree(stops, between, enter, leave, work, links), 0
        if bound > best:
            best = bound
            for i in range(count):
                work[2, i] = work[0, i]
        for i in range(count):
            excess += (links[1, i] - 2) * (links[1, i] - 2)
        if not excess or bound == math.inf:
            break
        for i in range(count):
            work[0, i] += step * abs(best) / excess * (links[1, i] - 2)
        step *= shrink
    return max(best, 0.0)
