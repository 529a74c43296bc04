"""The landmark-cut heuristic, LM-cut (Helmert and Domshlak, 2009). It is admissible.

Picture each operator as arrows from its h-max supporter to its effects. The *goal zone* holds the propositions from
which free arrows lead to the goal. The *cut* is the set of operators whose arrows enter that zone from the start's
side. Every relaxed plan uses one of them, so the least of their costs is added to the bound and taken off each of them.
This repeats until the goal is free.
"""

import math
from typing import Annotated

import numpy as np

from mptp.base.compiled import Array, Floats1D, inner, kernel
from mptp.search.heuristics.hmax import NONE, Workspace, compute_hmax, propagate_updates, update_operator
from mptp.search.heuristics.relaxation import Graph

# The marks of propositions.
_UNSEEN = 0
_GOAL_ZONE = 1
_START_SIDE = 2

# Subtracting costs leaves rounding errors, so anything below these counts as 0.
_FREE_OPERATOR = 1e-12
_FREE_GOAL = 1e-9


@kernel
def lm_cut(graph: Graph, work: Workspace, holding: Annotated[Array, np.uint8, 1], costs: Floats1D) -> float:
    """A lower bound on the cost from the propositions that hold. It is infinite if even the relaxation has no plan."""
    compute_hmax(graph, work, holding, costs)
    if work.hmax[graph.goal] == math.inf:
        return math.inf
    bound = 0.0
    while work.hmax[graph.goal] > _FREE_GOAL:
        _mark_goal_zone(graph, work)
        cut_size = _find_cut(graph, work, holding)
        if cut_size == 0:
            break
        cheapest = math.inf
        for index in range(cut_size):
            cheapest = min(cheapest, work.cost[work.cut[index]])
        bound += cheapest
        for index in range(cut_size):
            operator = work.cut[index]
            work.cost[operator] -= cheapest
            update_operator(graph, work, operator)
        propagate_updates(graph, work)
    return bound


@inner
def _mark_goal_zone(graph: Graph, work: Workspace) -> None:
    """Search backwards from the goal along free operators."""
    for proposition in range(len(work.mark)):
        work.mark[proposition] = _UNSEEN
    work.mark[graph.goal] = _GOAL_ZONE
    work.stack[0] = graph.goal
    height = 1
    while height:
        height -= 1
        proposition = work.stack[height]
        for index in range(graph.given_by.starts[proposition], graph.given_by.starts[proposition + 1]):
            operator = graph.given_by.items[index]
            supporter = work.supporter[operator]
            if supporter != NONE and work.cost[operator] <= _FREE_OPERATOR and work.mark[supporter] == _UNSEEN:
                work.mark[supporter] = _GOAL_ZONE
                work.stack[height] = supporter
                height += 1


@inner
def _find_cut(graph: Graph, work: Workspace, holding: Array) -> int:
    """Search forwards up to the goal zone. Writes the operators that enter it to `work.cut`, and returns how many."""
    cut_size = 0
    height = 0
    for proposition in range(len(holding)):
        if holding[proposition] and work.mark[proposition] == _UNSEEN:
            work.mark[proposition] = _START_SIDE
            work.stack[height] = proposition
            height += 1
    while height:
        height -= 1
        proposition = work.stack[height]
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            operator = graph.needed_by.items[index]
            if work.supporter[operator] != proposition:
                continue
            first_effect = graph.gives.starts[operator]
            end_of_effects = graph.gives.starts[operator + 1]
            enters_goal_zone = False
            for effect in range(first_effect, end_of_effects):
                enters_goal_zone |= work.mark[graph.gives.items[effect]] == _GOAL_ZONE
            if enters_goal_zone:
                work.cut[cut_size] = operator
                cut_size += 1
                continue
            for effect in range(first_effect, end_of_effects):
                given = graph.gives.items[effect]
                if work.mark[given] == _UNSEEN:
                    work.mark[given] = _START_SIDE
                    work.stack[height] = given
                    height += 1
    return cut_size
