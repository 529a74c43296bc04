"""The FF heuristic (Hoffmann and Nebel, 2001): the cost of one plan of the delete relaxation.

The plan is traced back from the goal through each proposition's h-max achiever. It need not be the cheapest relaxed
plan, so the heuristic is not admissible. It guides only the greedy search.
"""

import math
from typing import Annotated

import numpy as np

from mptp.base.compiled import Array, Floats1D, kernel
from mptp.search.heuristics.hmax import NONE, Workspace, compute_hmax
from mptp.search.heuristics.relaxation import Graph

# The marks of propositions.
_UNSEEN = 0
_NEEDED = 1


@kernel
def relaxed_plan_cost(graph: Graph, work: Workspace, holding: Annotated[Array, np.uint8, 1], costs: Floats1D) -> float:
    """The cost of a relaxed plan from the propositions that hold, or infinity if there is none."""
    compute_hmax(graph, work, holding, costs)
    if work.hmax[graph.goal] == math.inf:
        return math.inf
    for proposition in range(len(work.mark)):
        work.mark[proposition] = _UNSEEN
    total = 0.0
    work.stack[0] = graph.goal
    height = 1
    while height:
        height -= 1
        operator = work.achiever[work.stack[height]]
        if operator == NONE:
            continue  # the proposition holds already
        total += work.cost[operator]
        work.cost[operator] = 0.0  # an operator that achieves several propositions is paid for once
        for index in range(graph.needs.starts[operator], graph.needs.starts[operator + 1]):
            needed = graph.needs.items[index]
            if work.mark[needed] == _UNSEEN:
                work.mark[needed] = _NEEDED
                work.stack[height] = needed
                height += 1
    return total
