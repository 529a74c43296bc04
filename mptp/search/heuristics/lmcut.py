"""LM-cut (Helmert and Domshlak, 2009), and the length of a relaxed plan."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.search.heuristics.relaxation import Graph

_UNSEEN, _NEAR_GOAL, _NEAR_START = 0, 1, 2
_FREE = 1e-12


class Scratch(NamedTuple):
    level: Array  # by proposition: its h-max
    achiever: Array
    zone: Array
    stack: Array
    cost: Array  # by operator: what is left of its cost
    missing: Array
    supporter: Array
    cut: Array
    heap: Heap


def scratch_for(graph: Graph) -> Scratch:
    propositions, operators = len(graph.needed_by.starts) - 1, len(graph.needs.starts) - 1
    achiever, zone, stack = np.empty((3, propositions), np.int64)
    missing, supporter, cut = np.empty((3, operators), np.int64)
    heap = new_heap(2 * (len(graph.gives.items) + propositions))
    return Scratch(np.empty(propositions), achiever, zone, stack, np.empty(operators), missing, supporter, cut, heap)


@inner
def _offer(graph: Graph, work: Scratch, operator: int) -> None:
    level = work.level[work.supporter[operator]] + work.cost[operator]
    for index in range(graph.gives.starts[operator], graph.gives.starts[operator + 1]):
        given = graph.gives.items[index]
        if level < work.level[given]:
            work.level[given], work.achiever[given] = level, operator
            push(work.heap, level, given)


@inner
def _explore(graph: Graph, work: Scratch, holding: Array, costs: Array) -> None:
    """h-max of every proposition, and each operator's dearest precondition as its supporter."""
    for operator in range(len(costs)):
        work.cost[operator], work.supporter[operator] = costs[operator], -1
        work.missing[operator] = graph.needs.starts[operator + 1] - graph.needs.starts[operator]
    for proposition in range(len(holding)):
        work.level[proposition], work.achiever[proposition] = 0.0 if holding[proposition] else math.inf, -1
        if holding[proposition]:
            push(work.heap, 0.0, proposition)
    while work.heap.size[0]:
        level, proposition = pop(work.heap)
        if level > work.level[proposition]:
            continue
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            operator = graph.needed_by.items[index]
            work.missing[operator] -= 1
            if not work.missing[operator] and work.cost[operator] < math.inf:
                work.supporter[operator] = proposition
                _offer(graph, work, operator)


@inner
def _resupport(graph: Graph, work: Scratch, operator: int) -> None:
    for index in range(graph.needs.starts[operator], graph.needs.starts[operator + 1]):
        if work.level[graph.needs.items[index]] > work.level[work.supporter[operator]]:
            work.supporter[operator] = graph.needs.items[index]
    _offer(graph, work, operator)


@inner
def _lower_levels(graph: Graph, work: Scratch) -> None:
    """Bring h-max up to date after costs fell."""
    while work.heap.size[0]:
        level, proposition = pop(work.heap)
        if level > work.level[proposition]:
            continue
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            if work.supporter[graph.needed_by.items[index]] == proposition:
                _resupport(graph, work, graph.needed_by.items[index])


@inner
def _mark_goal_zone(graph: Graph, work: Scratch) -> None:
    for proposition in range(len(work.zone)):
        work.zone[proposition] = _UNSEEN
    work.zone[graph.goal], work.stack[0], height = _NEAR_GOAL, graph.goal, 1
    while height:
        height -= 1
        proposition = work.stack[height]
        for index in range(graph.given_by.starts[proposition], graph.given_by.starts[proposition + 1]):
            operator = graph.given_by.items[index]
            supporter = work.supporter[operator]
            if supporter >= 0 and work.cost[operator] <= _FREE and work.zone[supporter] == _UNSEEN:
                work.zone[supporter], work.stack[height] = _NEAR_GOAL, supporter
                height += 1


@inner
def _find_cut(graph: Graph, work: Scratch, holding: Array) -> int:
    """The operators that lead from the start's side into the goal zone. Returns their number."""
    height = size = 0
    for proposition in range(len(holding)):
        if holding[proposition] and work.zone[proposition] == _UNSEEN:
            work.zone[proposition], work.stack[height] = _NEAR_START, proposition
            height += 1
    while height:
        height -= 1
        proposition = work.stack[height]
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            operator = graph.needed_by.items[index]
            if work.supporter[operator] != proposition:
                continue
            crosses = False
            for entry in range(graph.gives.starts[operator], graph.gives.starts[operator + 1]):
                crosses |= work.zone[graph.gives.items[entry]] == _NEAR_GOAL
            if crosses:
                work.cut[size] = operator
                size += 1
                continue
            for entry in range(graph.gives.starts[operator], graph.gives.starts[operator + 1]):
                given = graph.gives.items[entry]
                if work.zone[given] == _UNSEEN:
                    work.zone[given], work.stack[height] = _NEAR_START, given
                    height += 1
    return size


@kernel
def lm_cut(graph: Graph, work: Scratch, holding: Array, costs: Array) -> float:
    """Admissible; infinite if even the relaxation has no plan."""
    _explore(graph, work, holding, costs)
    if work.level[graph.goal] == math.inf:
        return math.inf
    total = 0.0
    while work.level[graph.goal] > 1e-9:
        _mark_goal_zone(graph, work)
        size = _find_cut(graph, work, holding)
        if not size:
            break
        least = math.inf
        for index in range(size):
            least = min(least, work.cost[work.cut[index]])
        total += least
        for index in range(size):
            work.cost[work.cut[index]] -= least
            _resupport(graph, work, work.cut[index])
        _lower_levels(graph, work)
    return total


@kernel
def relaxed_plan_cost(graph: Graph, work: Scratch, holding: Array, costs: Array) -> float:
    """The FF heuristic over h-max achievers. Not admissible."""
    _explore(graph, work, holding, costs)
    if work.level[graph.goal] == math.inf:
        return math.inf
    total, work.stack[0], height = 0.0, graph.goal, 1
    for proposition in range(len(work.zone)):
        work.zone[proposition] = _UNSEEN
    while height:
        height -= 1
        operator = work.achiever[work.stack[height]]
        if operator < 0:
            continue
        total += work.cost[operator]
        work.cost[operator] = 0.0
        for index in range(graph.needs.starts[operator], graph.needs.starts[operator + 1]):
            needed = graph.needs.items[index]
            if work.zone[needed] == _UNSEEN:
                work.zone[needed], work.stack[height] = _NEAR_GOAL, needed
                height += 1
    return total
