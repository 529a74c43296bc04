"""Bounds from the delete relaxation, for tasks too large to tabulate."""

import math

from mptp.base.compiled import Array
from mptp.pddl.task import State, Task
from mptp.search.heuristics.lmcut import lm_cut, relaxed_plan_cost, scratch_for
from mptp.search.heuristics.relaxation import Relaxation
from mptp.search.heuristics.tour_bound import TourBound
from mptp.search.oracle import Oracle
from mptp.search.routes import Routes, position_groups, routes_of_calls, routes_of_facts


class Estimates:
    """LM-cut, or a tour bound plus LM-cut on the costs that the tour leaves: whichever is higher at the start.

    `cost` is admissible and `steps` is not.
    """

    def __init__(self, task: Task, oracle: Oracle) -> None:
        self._task = task
        self._relaxation = relaxation = Relaxation(task)
        self._scratch = scratch_for(relaxation.graph)
        self._known: dict[tuple[State, int], float] = {}
        groups = position_groups(task)
        candidates = [routes_of_calls(task, oracle, groups)] if len(oracle.between) > 1 else []
        origins = candidates[0].origins if candidates else [{0}] * len(task.actions)
        floors = [min((oracle.floor(a, place) for place in origins[a.index]), default=math.inf) for a in task.actions]
        self._unit = relaxation.costs([1.0 if floor < math.inf else math.inf for floor in floors])
        if oracle.can_fall:
            floors, groups, candidates = [0.0 if floor < math.inf else floor for floor in floors], [], []
        floors = [max(floor, 0.0) for floor in floors]
        candidates += [routes_of_facts(task, floors, mask) for mask in groups]
        options: list[tuple[Array, Routes | None, TourBound | None]] = [(relaxation.costs(floors), None, None)]
        for routes in candidates:
            residual = [
                max(cost, 0.0) if floor < math.inf else floor
                for cost, floor in zip(routes.residual, floors, strict=True)
            ]
            options.append((relaxation.costs(residual), routes, TourBound(relaxation.graph, routes)))
        self._chosen = max(options, key=lambda option: self._evaluate(task.initial, 0, *option))

    def cost(self, state: State, place: int) -> float:
        if (known := self._known.get((state, place))) is None:
            known = self._known[state, place] = self._evaluate(state, place, *self._chosen)
        return known

    def steps(self, state: State, place: int) -> float:
        return relaxed_plan_cost(self._relaxation.graph, self._scratch, self._relaxation.holding(state), self._unit)

    def _evaluate(self, state: State, place: int, costs: Array, routes: Routes | None, tour: TourBound | None) -> float:
        if self._task.is_goal(state):
            return 0.0
        holding = self._relaxation.holding(state)
        bound = lm_cut(self._relaxation.graph, self._scratch, holding, costs)
        if routes and tour and bound < math.inf and (place := routes.place(state, place)) >= 0:
            bound += tour(holding, place)
        return bound
