"""The h-max values of the delete relaxation, on which LM-cut and FF build. h-max is admissible.

A proposition that holds has the value 0. Any other has the least, over the operators that give it, of the operator's
cost plus the value of its dearest precondition. That precondition is the operator's *supporter*. The values are found
as in Dijkstra's algorithm, except that an operator waits until all its preconditions are settled.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Ints1D, inner
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.search.heuristics.relaxation import Graph

NONE = -1
"""Stands for no operator or no proposition."""


class Workspace(NamedTuple):
    """The arrays in which h-max, LM-cut and FF work, since kernels cannot allocate."""

    hmax: Floats1D
    """For each proposition, its value. It is infinite if the proposition cannot be reached."""
    achiever: Ints1D
    """For each proposition, the operator that gave it its value, or NONE."""
    cost: Floats1D
    """For each operator, what is left of its cost."""
    unsettled: Ints1D
    """For each operator, how many of its preconditions have no final value yet."""
    supporter: Ints1D
    """For each operator, its dearest precondition, or NONE if the operator cannot be applied."""
    heap: Heap
    """The propositions whose values have fallen, the least value first."""
    mark: Ints1D
    """For each proposition, what a depth-first search of LM-cut or FF has noted of it."""
    stack: Ints1D
    """The propositions that such a search has yet to expand."""
    cut: Ints1D
    """The operators of LM-cut's current cut."""


def workspace_for(graph: Graph) -> Workspace:
    """A workspace of the right size for this graph."""
    propositions = graph.proposition_count
    operators = graph.operator_count
    return Workspace(
        hmax=np.empty(propositions),
        achiever=np.empty(propositions, np.int64),
        cost=np.empty(operators),
        unsettled=np.empty(operators, np.int64),
        supporter=np.empty(operators, np.int64),
        heap=new_heap(2 * (len(graph.gives.items) + propositions)),
        mark=np.empty(propositions, np.int64),
        stack=np.empty(propositions, np.int64),
        cut=np.empty(operators, np.int64),
    )


@inner
def compute_hmax(graph: Graph, work: Workspace, holding: Array, costs: Array) -> None:
    """Fill in the values, achievers and supporters, from the propositions that hold and the operators' costs."""
    for operator in range(len(costs)):
        work.cost[operator] = costs[operator]
        work.supporter[operator] = NONE
        work.unsettled[operator] = graph.needs.starts[operator + 1] - graph.needs.starts[operator]
    for proposition in range(len(holding)):
        work.achiever[proposition] = NONE
        work.hmax[proposition] = math.inf
        if holding[proposition]:
            work.hmax[proposition] = 0.0
            push(work.heap, 0.0, proposition)
    while work.heap.size[0]:
        value, proposition = pop(work.heap)
        if value > work.hmax[proposition]:
            continue  # it was queued again with a lower value
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            operator = graph.needed_by.items[index]
            work.unsettled[operator] -= 1
            if work.unsettled[operator] == 0 and work.cost[operator] < math.inf:
                work.supporter[operator] = proposition  # the last to be settled is the dearest
                _lower_effects(graph, work, operator)


@inner
def update_operator(graph: Graph, work: Workspace, operator: int) -> None:
    """After the operator or its supporter became cheaper, choose its supporter anew and lower its effects' values."""
    for index in range(graph.needs.starts[operator], graph.needs.starts[operator + 1]):
        needed = graph.needs.items[index]
        if work.hmax[needed] > work.hmax[work.supporter[operator]]:
            work.supporter[operator] = needed
    _lower_effects(graph, work, operator)


@inner
def propagate_updates(graph: Graph, work: Workspace) -> None:
    """Bring all values up to date after calls of `update_operator`, which is quicker than computing them anew."""
    while work.heap.size[0]:
        value, proposition = pop(work.heap)
        if value > work.hmax[proposition]:
            continue
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            operator = graph.needed_by.items[index]
            if work.supporter[operator] == proposition:
                update_operator(graph, work, operator)


@inner
def _lower_effects(graph: Graph, work: Workspace, operator: int) -> None:
    """Lower the value of each of the operator's effects to what it costs by this operator, and queue those."""
    value = work.hmax[work.supporter[operator]] + work.cost[operator]
    for index in range(graph.gives.starts[operator], graph.gives.starts[operator + 1]):
        given = graph.gives.items[index]
        if value < work.hmax[given]:
            work.hmax[given] = value
            work.achiever[given] = operator
            push(work.heap, value, given)
