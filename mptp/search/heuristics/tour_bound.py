"""Held and Karp's lower bound on the travel to the places that every plan must still visit. It is admissible.

A path through these *stops* is a spanning tree of them, with one way in from the robot and one way out to an end. So
the cheapest such tree costs no more than the path. On a path each stop has exactly two edges. Adding a *penalty* to
every edge at a stop, and taking it off the total twice, therefore changes the cost of no path, but it does change which
tree is cheapest. Subgradient steps on the penalties push the tree towards a path, and so raise the bound.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, inner, kernel
from mptp.pddl.task import State
from mptp.search.heuristics.relaxation import Graph
from mptp.search.heuristics.required_places import NO_PLAN, find_required_places, labels_for
from mptp.search.oracle import NOWHERE
from mptp.search.routes import Routes, shortest_legs

# Subgradient steps. Later states need few, because they start from the penalties of the first.
_FIRST_ITERATIONS = 600
_LATER_ITERATIONS = 40

_FIRST_STEP = 0.08  # as a share of the bound
_STEP_DECAY = 0.01  # the last step as a share of the first
_IN_TREE = -1


class _Tree(NamedTuple):
    """The arrays in which the kernels work. Each has an entry for each stop, in the order of the stops."""

    penalty: Floats1D
    best_penalty: Floats1D
    """The penalties that gave the highest bound."""
    distance: Floats1D
    """The penalised length of the stop's shortest edge to the growing tree."""
    nearest: Ints1D
    """The stop at the other end of that edge, or _IN_TREE once this stop has joined."""
    degree: Ints1D
    """The number of edges at the stop."""


class TourBound:
    """Bounds the share of a plan's cost that `routes.legs` covers."""

    def __init__(self, graph: Graph, routes: Routes) -> None:
        self._graph = graph
        self._routes = routes
        self._destination = np.full(graph.operator_count, NOWHERE)
        self._destination[: len(routes.destination)] = routes.destination
        self._fixed_end = min(routes.fixed_end, default=NOWHERE)

        shortest = shortest_legs(routes.legs)
        self._to_end = shortest[:, sorted(routes.ends)].min(axis=1, initial=math.inf)
        # A tree's edges have no direction, so each gets the lesser of its two costs. That loses less if the costs are
        # first levelled by a potential, which is taken off on entering a stop and added again on leaving it.
        potential = _levelling_potential(shortest)
        levelled = shortest + potential[:, None] - potential
        self._between = np.minimum(levelled, levelled.T)
        self._way_in = shortest - potential
        self._way_out = self._to_end + potential

        place_count = len(routes.legs)
        self._labels = labels_for(graph, place_count)
        self._stops = np.empty(place_count, np.int64)
        self._tree = _Tree(
            penalty=np.empty(place_count),
            best_penalty=np.empty(place_count),
            distance=np.empty(place_count),
            nearest=np.empty(place_count, np.int64),
            degree=np.empty(place_count, np.int64),
        )
        self._first_penalties = np.zeros(place_count)
        self._iterations = _FIRST_ITERATIONS

    def cost(self, state: State, attached_place: int, holding: Array) -> float:
        """The least travel from a state that is not a goal. `holding` is the same state in the relaxation."""
        place = self._routes.place(state, attached_place)
        if place == NOWHERE:
            return 0.0
        # A fixed end is no stop, because the way out leads there.
        count = find_required_places(
            self._graph, self._destination, holding, self._labels, self._fixed_end, self._stops
        )
        if count == NO_PLAN:
            return math.inf
        if count == 0:
            return self._to_end[place]
        stops = self._stops[:count]
        way_in = self._way_in[place]
        bound = _held_karp(
            stops, self._between, way_in, self._way_out, self._first_penalties, self._iterations, self._tree
        )
        if self._iterations == _FIRST_ITERATIONS and bound < math.inf:
            self._first_penalties[stops] = self._tree.best_penalty[:count]
            self._iterations = _LATER_ITERATIONS
        return bound


def _levelling_potential(shortest: Array) -> Array:
    """For each place, half of the mean amount by which going there costs more than coming back."""
    is_two_way = np.isfinite(shortest + shortest.T)
    costs = np.where(is_two_way, shortest, 0.0)
    return (costs - costs.T).sum(axis=0) / (2 * is_two_way.sum(axis=0))


@kernel
def _held_karp(
    stops: Ints1D,
    between: Floats2D,
    way_in: Floats1D,
    way_out: Floats1D,
    first_penalties: Floats1D,
    iterations: int,
    tree: _Tree,
) -> float:
    """The highest bound that subgradient steps find. The arrays before `iterations` are indexed by place."""
    count = len(stops)
    for i in range(count):
        tree.penalty[i] = first_penalties[stops[i]]
    best = -math.inf
    step = _FIRST_STEP
    decay = _STEP_DECAY ** (1 / iterations)
    for _ in range(iterations):
        bound = _cheapest_tree(stops, between, way_in, way_out, tree)
        if bound > best:
            best = bound
            for i in range(count):
                tree.best_penalty[i] = tree.penalty[i]
        # The subgradient is each stop's degree less 2. If it is 0, the tree is a path and the bound is tight.
        squared_norm = 0
        for i in range(count):
            excess = tree.degree[i] - 2
            squared_norm += excess * excess
        if squared_norm == 0 or bound == math.inf:
            break
        for i in range(count):
            tree.penalty[i] += step * abs(best) / squared_norm * (tree.degree[i] - 2)
        step *= decay
    return max(best, 0.0)


@inner
def _cheapest_tree(stops: Array, between: Array, way_in: Array, way_out: Array, tree: _Tree) -> float:
    """The bound at the current penalties, by Prim's algorithm. It also fills in the degrees."""
    penalty, _, distance, nearest, degree = tree
    count = len(stops)
    total = 0.0
    for i in range(count):
        distance[i] = math.inf
        nearest[i] = 0
        degree[i] = 0
        total -= 2 * penalty[i]

    newest = 0
    for _edge in range(count - 1):
        nearest[newest] = _IN_TREE
        from_newest = between[stops[newest]]
        closest = -1  # none yet
        for i in range(count):
            if nearest[i] != _IN_TREE:
                length = from_newest[stops[i]] + penalty[newest] + penalty[i]
                if length < distance[i]:
                    distance[i] = length
                    nearest[i] = newest
                if closest < 0 or distance[i] < distance[closest]:
                    closest = i
        total += distance[closest]
        degree[closest] += 1
        degree[nearest[closest]] += 1
        newest = closest

    for way in (way_in, way_out):
        cheapest = 0
        for i in range(count):
            if way[stops[i]] + penalty[i] < way[stops[cheapest]] + penalty[cheapest]:
                cheapest = i
        total += way[stops[cheapest]] + penalty[cheapest]
        degree[cheapest] += 1
    return total
