"""The heuristic for tasks that are too large for a table.

LM-cut alone is weak on travel, because without deletes the robot stays in every place that it has visited. So the
actions' costs may be partitioned: the tour bound gets the travel, and LM-cut the rest. Since no cost is counted twice,
the sum of the two is admissible. Of all such partitions and LM-cut alone, the one that is highest at the start is used.
"""

import math
from typing import NamedTuple

from mptp.base import clock
from mptp.base.compiled import Array
from mptp.pddl.task import State, Task
from mptp.search.heuristics.ff import relaxed_plan_cost
from mptp.search.heuristics.hmax import workspace_for
from mptp.search.heuristics.lmcut import lm_cut
from mptp.search.heuristics.relaxation import Relaxation
from mptp.search.heuristics.tour_bound import TourBound
from mptp.search.oracle import START, Oracle
from mptp.search.routes import Routes, position_groups, routes_of_calls, routes_of_facts


class _Partition(NamedTuple):
    lm_cut_costs: Array
    """For each operator, the share of its cost that LM-cut gets."""
    tour_bound: TourBound | None
    """Bounds the other share, if there is one."""


class Estimates:
    """The heuristic of a projected task, from its delete relaxation."""

    def __init__(self, task: Task, oracle: Oracle) -> None:
        self._task = task
        self._relaxation = Relaxation(task)
        self._workspace = workspace_for(self._relaxation.graph)
        self._cache: dict[tuple[State, int], float] = {}

        groups = position_groups(task)
        all_routes = []
        origins = [{START}] * len(task.actions)
        if oracle.has_places:
            all_routes.append(routes_of_calls(task, oracle, groups))
            origins = all_routes[0].origins
        least_costs = _least_costs(task, oracle, origins)

        ones = [1.0] * len(task.actions)
        self._unit_costs = self._operator_costs(ones, least_costs)
        if oracle.can_fall:
            # No cost can be bounded. With free actions, LM-cut still finds the dead ends.
            zeros = [0.0] * len(task.actions)
            partitions = [_Partition(self._operator_costs(zeros, least_costs), None)]
        else:
            all_routes += [routes_of_facts(task, least_costs, group) for group in groups]
            partitions = [_Partition(self._relaxation.operator_costs(least_costs), None)]
            partitions += [self._partition_by(routes, least_costs) for routes in all_routes]
        self._partition = max(partitions, key=lambda partition: self._evaluate(task.initial, START, partition))

    def cost(self, state: State, place: int) -> float:
        """A bound on the cost to go, which is infinite at a dead end. It is admissible unless the cost can fall."""
        bound = self._cache.get((state, place))
        if bound is None:
            bound = self._evaluate(state, place, self._partition)
            self._cache[state, place] = bound
        return bound

    def steps(self, state: State, place: int) -> float:
        """The number of actions in a relaxed plan, which is the FF heuristic. It is not admissible."""
        holding = self._relaxation.holding(state)
        return relaxed_plan_cost(self._relaxation.graph, self._workspace, holding, self._unit_costs)

    def _evaluate(self, state: State, place: int, partition: _Partition) -> float:
        if self._task.is_goal(state):
            return 0.0
        holding = self._relaxation.holding(state)
        bound = lm_cut(self._relaxation.graph, self._workspace, holding, partition.lm_cut_costs)
        if partition.tour_bound is not None and bound < math.inf:
            bound += partition.tour_bound.cost(state, place, holding)
        return bound

    def _partition_by(self, routes: Routes, least_costs: list[float]) -> _Partition:
        clock.check()
        residual_costs = self._operator_costs(routes.residual, least_costs)
        return _Partition(residual_costs, TourBound(self._relaxation.graph, routes))

    def _operator_costs(self, costs: list[float], least_costs: list[float]) -> Array:
        """These costs of actions for the relaxation: none is negative, and an impossible action stays impossible."""
        usable = []
        for cost, least_cost in zip(costs, least_costs, strict=True):
            if least_cost < math.inf:
                usable.append(max(cost, 0.0))
            else:
                usable.append(math.inf)
        return self._relaxation.operator_costs(usable)


def _least_costs(task: Task, oracle: Oracle, origins: list[set[int]]) -> list[float]:
    """For each action, its least cost from any of its origins but at least 0. It is infinite if it is impossible."""
    least_costs = []
    for action in clock.checking(task.actions):
        costs = [oracle.least_cost(action, origin) for origin in origins[action.index]]
        least_costs.append(max(min(costs, default=math.inf), 0.0))
    return least_costs
