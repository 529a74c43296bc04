"""The route graph, which tells the label search which motions may follow one another.

It is a small automaton beside the roadmap. A *stage* is one of its states, such as "A has been visited and B has not".
An *exit* of a stage is a motion that may come next: it names a target and the stage that follows. A search starts in
stage 0 and drives along the roadmap. On a node of an exit's target it may take that exit, which ends the motion. The
route is complete when it reaches the stage FINISHED.

One motion is one stage with one exit. A fixed order of motions is a chain of stages, and a free order branches.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, Ints2D
from mptp.motion.costs import CostModel
from mptp.motion.graph import Graph, shortest_paths
from mptp.motion.targets import Target

FINISHED = -1  # the stage after the last motion; as an index, it picks the last row of `RouteGraph.to_go`
TARGET, NEXT_STAGE = range(2)  # the columns of `RouteGraph.exits`

_LEAST_GAIN = 1e-9  # a cost to go must fall by this much to be passed on, so that rounding cannot keep a cycle going


class Exit(NamedTuple):
    """A motion that leaves a stage."""

    target: Target
    """Where the motion ends."""
    stage: int = FINISHED
    """The number of the stage that follows it."""
    toll: float = 0.0
    """What taking the exit costs on top of the motion, such as the cost of the task's actions that go with it."""


class Stage(NamedTuple):
    """A state of the route between two motions."""

    door: int
    """The door that is open while the robot drives in this stage, or CLEAR."""
    exits: list[Exit]
    """The motions that may come next."""


class RouteGraph(NamedTuple):
    """Stages and their exits as arrays for the kernel. Exits and targets are numbered as they first appear."""

    doors: Ints1D
    """For each stage, the open door."""
    first_exits: Ints1D
    """The exits of stage s are those in `range(first_exits[s], first_exits[s + 1])`."""
    exits: Ints2D
    """For each exit, a row with the columns TARGET and NEXT_STAGE."""
    tolls: Floats1D
    """For each exit, its toll."""
    goal_costs: Floats2D
    """[node, target]: the weighted goal term of ending there. It is infinite if the node is not one of the target's."""
    bounds: Floats1D
    """For each target, the largest trace with which a motion may end there."""
    is_motion: Annotated[Array, np.bool_, 1]
    """For each target, whether it ends a real motion. A target with no name only marks the start."""
    facings: Floats1D
    """For each target, the heading to end with, or NaN if any will do."""
    to_go: Floats2D
    """[stage, node]: a lower bound on the cost from there to FINISHED. This is the heuristic of the A* search."""
    edge_costs: Floats1D
    """For each edge of the roadmap, the weighted control term."""
    turn_cost: float
    """The cost of turning by a radian. It is 0 unless the search is for the quickest way."""


def build_route_graph(
    graph: Graph, edge_costs: Array, turn_cost: float, cost: CostModel, stages: Sequence[Stage]
) -> RouteGraph:
    """The route graph of these stages. `edge_costs` holds what each edge of the roadmap costs at the least."""
    exits = [each for stage in stages for each in stage.exits]
    targets = list(dict.fromkeys(each.target for each in exits))
    target_numbers = {target: number for number, target in enumerate(targets)}
    exit_rows = [(target_numbers[each.target], each.stage) for each in exits]
    exit_counts = [len(stage.exits) for stage in stages]

    node_count = len(graph.starts) - 1
    goal_costs = np.full((node_count, len(targets)), math.inf)
    for target, number in target_numbers.items():
        goal_costs[target.nodes, number] = cost.weights.goal * target.misses

    return RouteGraph(
        doors=np.array([stage.door for stage in stages]),
        first_exits=np.cumsum([0, *exit_counts]),
        exits=np.array(exit_rows, np.int64).reshape(-1, 2),
        tolls=np.array([each.toll for each in exits], float),
        goal_costs=goal_costs,
        bounds=np.array([cost.bound(target) for target in targets], float),
        is_motion=np.array([bool(target.name) for target in targets], bool),
        facings=np.array([target.facing for target in targets], float),
        to_go=_costs_to_go(graph, edge_costs, stages, goal_costs, target_numbers),
        edge_costs=edge_costs,
        turn_cost=float(turn_cost),
    )


def _costs_to_go(
    graph: Graph, edge_costs: Array, stages: Sequence[Stage], goal_costs: Array, target_numbers: dict[Target, int]
) -> Array:
    """[stage, node]: the cost of the cheapest way to FINISHED if the belief cost nothing.

    It works backwards, with one run of Dijkstra's algorithm for a stage whenever a stage after it has become cheaper.
    The highest stage goes first, so if all exits lead to higher stages, each is searched only once.
    """
    predecessors = defaultdict(set)
    for number, stage in enumerate(stages):
        for each in stage.exits:
            predecessors[each.stage].add(number)

    node_count = len(goal_costs)
    to_go = np.full((len(stages) + 1, node_count), math.inf)
    to_go[FINISHED] = 0.0
    out_of_date = set(predecessors[FINISHED])
    while out_of_date:
        number = max(out_of_date)
        out_of_date.remove(number)
        stage = stages[number]

        by_exit = np.full(node_count, math.inf)  # the cost to go from each node, if an exit is taken right there
        for target, next_stage, toll in stage.exits:
            ends = target.nodes
            by_this_exit = goal_costs[ends, target_numbers[target]] + toll + to_go[next_stage, ends]
            by_exit[ends] = np.minimum(by_exit[ends], by_this_exit)

        improved = np.flatnonzero(by_exit < to_go[number] - _LEAST_GAIN)
        if len(improved):
            tree = shortest_paths(graph, edge_costs, improved, by_exit[improved], stage.door, known=to_go[number])
            to_go[number] = tree.costs
            out_of_date |= predecessors[number]
    return to_go
