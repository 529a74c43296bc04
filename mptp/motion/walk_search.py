"""Runs the label search (label_search.py) on all cores, and reads the best walk off its history.

A label competes only with labels of its own stage, so stages need not share one open list. They are sorted into
*layers*, such that every exit leads to a later layer, and each layer is cut into *groups* with open lists of their own.

The groups then run side by side, in rounds. In one round a layer pops a *band* of keys, but none above the least that
is open in an earlier layer. Keys never fall along a walk, so nothing cheaper can still arrive. Each stage thus meets
its labels in the order of plain A*, and the walk is the same. The early layers are a few bands ahead, and so pop some
labels that A* would not. In return all cores work, each on a few stages at a time, which fit its cache.

A route graph that is small, or has a cycle, is one group.
"""

import math
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.compiled import Array, on_all_cores
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.base.settings import Weights
from mptp.motion.edge_cache import EdgeCache, edge_weights
from mptp.motion.label_search import Effort, Group, Path, Problem, first_label, headroom_for
from mptp.motion.labels import NONE, Batch, batch_of, least_key, parent_and_move, taken_from, with_batch
from mptp.motion.route_graph import FINISHED, NEXT_STAGE, RouteGraph
from mptp.motion.targets import Belief
from mptp.motion.thinning import Thinning

_TIGHT_LIMIT = 1.5  # times the least cost; under a looser limit, labels differ too little in their allowances
_BAND = 0.003  # the least width of a band, as a share of its first key
_MOST_BANDS = 60  # up to a limit; in thinner ones the cores would mostly wait for one another
_FEW_EDGES = 50_000  # in all stages together; a search of fewer is over before it pays to share it out
_GROUPS_IN_A_LAYER = 8  # whatever the number of cores, so that the work that is counted does not depend on it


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


def search_walk(
    cache: EdgeCache,
    routes: RouteGraph,
    weights: Weights,
    starts: Sequence[Belief],
    ratio: float,
    limit: float,
    effort: Effort,
) -> Walk:
    """The cheapest walk through the route graph that survives thinning at `ratio` and costs less than `limit`.

    It may set off with any of the `starts`, which are all on one node. Raises a LimitError if the effort or the memory
    runs out first.
    """
    if limit < _TIGHT_LIMIT * routes.to_go[0, starts[0].node]:
        spent_before = effort.spent
        walk = _Search(cache, routes, weights, Thinning(float(ratio), float(limit)), limit).run(starts, effort)
        if walk is not None:
            return walk
        effort.spent = spent_before  # a failed try at saving labels must not cost a proof
    walk = _Search(cache, routes, weights, Thinning(float(ratio), math.inf), limit).run(starts, effort)
    assert walk is not None
    return walk


class _Search:
    """The groups of one search."""

    def __init__(
        self, cache: EdgeCache, routes: RouteGraph, weights: Weights, thinning: Thinning, limit: float
    ) -> None:
        self._routes = routes
        self._limit = limit
        self._least_band = 0.0
        self._thins_by_allowance = thinning.limit < math.inf
        self._group_numbers = np.empty(len(routes.to_go), np.int64)
        headroom = headroom_for(cache, routes)
        problem = Problem(cache, routes, edge_weights(weights), thinning, self._group_numbers, headroom)
        blocks = np.zeros(routes.to_go.shape, np.int32)

        self._groups: list[Group] = []
        self._layers: list[list[Group]] = []
        for layer in _grouped_stages(routes, len(cache.graph.heads)):
            first = len(self._groups)
            for stages in layer:
                self._group_numbers[stages] = len(self._groups)
                self._groups.append(Group(problem, len(self._groups), limit, blocks))
            self._layers.append(self._groups[first:])

    def run(self, starts: Sequence[Belief], effort: Effort) -> Walk | None:
        """None if it thins by allowances and a trace bound is missed, which a label that it dropped might have kept."""
        first_node = starts[0].node
        if self._limit < math.inf:
            self._least_band = (self._limit - self._routes.to_go[0, first_node]) / _MOST_BANDS
        for start in starts:
            self._deliver(batch_of(0.0, first_label(start)))
        last_group = self._group_of(FINISHED)
        while not last_group.has_finished:
            shares = self._next_round()
            if not shares:
                return Walk(math.inf, [], [], self._least_traces())
            self._advance(shares, effort)
            if self._thins_by_allowance and any(group.best.misses[0] for group in shares):
                return None
        exits, paths = _split_into_motions(first_node, self._moves())
        return Walk(float(last_group.best.cost[0]), exits, paths, self._least_traces())

    def _group_of(self, stage: int) -> Group:
        return self._groups[self._group_numbers[stage]]

    def _next_round(self) -> dict[Group, float]:
        """For each group that has work, the last key that it may pop."""
        shares: dict[Group, float] = {}
        earlier = math.inf  # the least key in the layers so far
        for layer in self._layers:
            least = min(least_key(group.store) for group in layer)
            last_key = min(self._end_of_band(least), earlier, layer[0].best.cost[0])
            shares |= {group: last_key for group in layer if group.has_work(last_key)}
            earlier = min(earlier, least)
        return shares

    def _end_of_band(self, first_key: float) -> float:
        if len(self._groups) == 1:
            return math.inf
        return first_key + max(_BAND * abs(first_key), self._least_band)

    def _advance(self, shares: dict[Group, float], effort: Effort) -> None:
        """Let these groups run side by side for a while, and then tell the others what they have found."""
        groups = list(shares)
        counts = on_all_cores(lambda group: group.advance(shares[group]), groups)
        effort.spend(sum(counts))
        # Twice the size, since an array and its copy both exist while it is enlarged.
        if 2 * sum(group.size for group in self._groups) > limits.SEARCH_BYTES:
            raise CutShortError(Reason.MEMORY_LIMIT)

        best_cost = min(group.best.cost[0] for group in groups)
        for group in self._groups:
            group.best.cost[0] = min(group.best.cost[0], best_cost)
        batches = [taken_from(group.outbox) for group in groups if group.outbox.heap.size[0]]
        if batches:
            self._deliver(Batch(*map(np.concatenate, zip(*batches, strict=True))))

    def _deliver(self, batch: Batch) -> None:
        """Put each label on the open list of its stage's group."""
        numbers = self._group_numbers[batch.stages]
        for number in np.unique(numbers):
            group = self._groups[number]
            group.store = with_batch(group.store, batch.only(numbers == number))

    def _least_traces(self) -> Array:
        return np.min([group.best.traces for group in self._groups], axis=0)

    def _moves(self) -> list[int]:
        """The moves that lead from the start to the finished label. A label's parent is in the stage that it left."""
        group = self._group_of(FINISHED)
        parent, move = parent_and_move(group.store, int(group.store.popped[0]) - 1)
        stage_of_exit = _stages_of_exits(self._routes)
        moves = []
        while parent != NONE:
            moves.append(move)
            if move < 0:
                group = self._group_of(stage_of_exit[~move])
            parent, move = parent_and_move(group.store, parent)
        return moves[::-1]


def _stages_of_exits(routes: RouteGraph) -> Array:
    """For each exit, the stage that it leaves."""
    return np.repeat(np.arange(len(routes.doors)), np.diff(routes.first_exits))


def _grouped_stages(routes: RouteGraph, edge_count: int) -> list[list[list[int]]]:
    """For each layer, and for each of its groups, the stages."""
    stages = [*range(len(routes.doors)), FINISHED]
    as_one_group = [[stages]]
    if len(routes.doors) == 1 or len(routes.doors) * edge_count <= _FEW_EDGES:
        return as_one_group
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(stages, ()))
    for stage, next_stage in zip(_stages_of_exits(routes).tolist(), routes.exits[:, NEXT_STAGE].tolist(), strict=True):
        sorter.add(next_stage, stage)
    try:
        sorter.prepare()
    except CycleError:
        return as_one_group

    layers = []
    while sorter.is_active():
        ready = sorted(sorter.get_ready())
        sorter.done(*ready)
        count = min(len(ready), _GROUPS_IN_A_LAYER)
        layers.append([ready[first::count] for first in range(count)])
    return layers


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
