"""A* over a roadmap in belief space. A node keeps several labels, so a path can detour to a landmark and come back."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.ekf import Covariance, trace
from mptp.motion.terrain import Terrain, cross
from mptp.world.scene import CLEAR

COST, LENGTH, HEADING, TRACE, _SPREAD, _COVARIANCE, _COLUMNS = 0, 1, 2, 3, 4, 8, 14  # the lag is in 5 to 7
_LEVER = 9.0  # m²: a heading error counts as the position error that it causes over 3 m
_NEAR_TIE = 0.5  # metres; ends all over a region cost much the same, and the next motion decides between them
_MOST_LABELS = 2_500_000
_WORTH_RETURNING = 0.7  # a further outcome must have at most this share of the last one's trace


class Query(NamedTuple):
    control: float
    uncertainty: float
    risk: float
    ratio: float  # a dearer label survives only if its spread is below this share of its rival's,
    worth: float  # and if the spread that it saves, at this price, pays for the difference
    bound: float  # on the trace at the end
    patience: float  # after the cheapest end, search on for this much cost for each unit of its trace


class Labels(NamedTuple):
    values: Array  # rows as COST to _COVARIANCE say
    links: Array  # rows: node, parent label

    def as_starts(self, labels: Array) -> Array:
        return np.column_stack([self.links[labels, 0], self.values[labels, HEADING], self.values[labels, _COVARIANCE:]])

    def path(self, label: int) -> tuple[int, ...]:
        nodes = []
        while label >= 0:
            node, label = self.links[label].tolist()
            nodes.append(node)
        return tuple(nodes[::-1])


class Found(NamedTuple):
    labels: Labels
    ends: list[int]  # labels that end the motion within its bound: cheapest first, each better localised
    least_trace: float  # at any end, within the bound or not

    def cost(self, finish: Array) -> float:
        ends = self.ends[:1]
        return float((self.labels.values[ends, COST] + finish[self.labels.links[ends, 0]]).min(initial=math.inf))


def search_labels(terrain: Terrain, query: Query, starts: Array, to_go: Array, finish: Array) -> Found:
    """From any row (node, heading, covariance) of `starts`.

    By node, `to_go` guides the search and `finish` is the cost of ending there.
    """
    capacity = min(40 * len(to_go) + len(starts) + 1000, _MOST_LABELS)
    while True:
        labels = Labels(np.empty((capacity, _COLUMNS)), np.empty((capacity, 2), np.int64))
        rivals, ends = np.full((len(to_go), 4), math.inf), np.empty(64, np.int64)
        count, found, least = _search(
            terrain, query, starts, to_go, finish, labels, new_heap(2 * capacity), rivals, ends
        )
        if count < capacity:
            return Found(Labels(labels.values[:count], labels.links[:count]), ends[:found].tolist(), least)
        if capacity == _MOST_LABELS:  # memory is spent, so keep fewer labels a node
            query = query._replace(ratio=query.ratio**2)
        capacity = min(6 * capacity, _MOST_LABELS)


@inner
def _beats(query: Query, cost: float, spread: float, other_cost: float, other_spread: float) -> bool:
    return cost <= other_cost and (
        query.ratio * spread <= other_spread or cost + query.worth * spread <= other_cost + query.worth * other_spread
    )


@inner
def _store(labels: Labels, label: int, node: int, parent: int, head: tuple[float, ...], p: Covariance) -> None:
    labels.links[label, 0], labels.links[label, 1] = node, parent
    for column in range(_COVARIANCE):
        labels.values[label, column] = head[column]
    for column in range(6):
        labels.values[label, _COVARIANCE + column] = p[column]


@kernel
def _search(
    terrain: Terrain,
    query: Query,
    starts: Array,
    to_go: Array,
    finish: Array,
    labels: Labels,
    heap: Heap,
    rivals: Array,  # by node: cost and spread of the last label expanded, and of the best one offered
    ends: Array,
) -> tuple[int, int, float]:
    graph, values = terrain.graph, labels.values
    count, found, least, limit, wanted = 0, 0, math.inf, math.inf, query.bound
    for index in range(len(starts)):
        row = starts[index]
        node, p = int(row[0]), (row[2], row[3], row[4], row[5], row[6], row[7])
        spread = p[0] + p[3] + _LEVER * p[5]
        _store(labels, count, node, -count - 1, (0.0, 0.0, row[1], trace(p), spread, 0.0, 0.0, 0.0), p)
        push(heap, to_go[node], count)
        count += 1
    while heap.size[0] and found < len(ends):
        key, label = pop(heap)
        if key > limit:
            break
        if label < 0:
            if values[~label, TRACE] <= wanted:
                limit = min(limit, key + _NEAR_TIE * query.control + query.patience * values[~label, TRACE])
                ends[found], wanted = ~label, _WORTH_RETURNING * values[~label, TRACE] - 1e-300
                found += 1
            continue
        node, cost, spread = labels.links[label, 0], values[label, COST], values[label, _SPREAD]
        if finish[node] < math.inf:
            least = min(least, values[label, TRACE])
            if values[label, TRACE] <= wanted:
                push(heap, cost + finish[node], ~label)
        if _beats(query, rivals[node, 0], rivals[node, 1], cost, spread):
            continue
        rivals[node, 0], rivals[node, 1] = cost, spread
        row = values[label]
        lag, p = (row[5], row[6], row[7]), (row[8], row[9], row[10], row[11], row[12], row[13])
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            head, length = graph.heads[edge], graph.shapes[edge, 0]
            through = cost + query.control * length
            if graph.doors[edge] != CLEAR and graph.doors[edge] != terrain.door:
                continue
            if through + to_go[head] >= limit or through >= rivals[head, 2] + query.worth * rivals[head, 3]:
                continue
            q, later, uncertainty, hazard = cross(terrain, edge, values[label, HEADING], p, lag, query.risk)
            through += query.uncertainty * uncertainty + hazard
            spread = q[0] + q[3] + _LEVER * q[5]
            if not spread < math.inf:
                continue
            if _beats(query, rivals[head, 0], rivals[head, 1], through, spread) or _beats(
                query, rivals[head, 2], rivals[head, 3], through, spread
            ):
                # Near a bound, a label that is only a little better localised may be the one that meets it.
                if finish[head] == math.inf or query.bound == math.inf or trace(q) >= least or least <= query.bound:
                    continue
            elif through + query.worth * spread < rivals[head, 2] + query.worth * rivals[head, 3]:
                rivals[head, 2], rivals[head, 3] = through, spread
            if count == len(values):
                return count, found, least
            summary = through, values[label, LENGTH] + length, graph.shapes[edge, 1], trace(q), spread, *later
            _store(labels, count, head, label, summary, q)
            push(heap, through + to_go[head], count)
            count += 1
    return count, found, least
