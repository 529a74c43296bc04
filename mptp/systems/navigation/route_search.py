"""Finds one robot's best order of actions and its paths on the roadmap, in two steps.

1. The task search chooses an order, pricing each motion by a rough search of its own.
2. A detour on one motion may pay on the next, so the route is then searched as a whole (route_graph_search.py): over
   all orders that could still win if they are few enough, and else for the one order in hand.

Step 1 alone is exact where no motion depends on the one before. Otherwise only step 2 over all orders proves a plan
optimal, or proves that there is none.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

from mptp.base.clock import ORDERING_SHARE
from mptp.base.errors import CutShortError, LimitError
from mptp.base.reasons import Reason
from mptp.motion.navigator import ROUGH
from mptp.planner.diagnosis.no_plan import Evidence, is_ruled_out, no_plan
from mptp.planner.drive_calls import LENGTH
from mptp.planner.task_search import TaskSearch
from mptp.search.heuristics.table import Table
from mptp.search.result import SearchResult
from mptp.search.space import Node
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import Itinerary
from mptp.systems.navigation.mending import Mended
from mptp.systems.navigation.route_graph_search import RouteGraphSearch
from mptp.systems.navigation.touches import drop_unused_doors

_PROVED_IN_A_REPLAN = 2  # drives left; for more, the search of all orders would keep a robot waiting too long
_LABELS_FOR_A_NEW_ORDER = 200_000
_UNCERTAINTY_BUILDS_UP = (
    "each stop can be reached within its max_trace, but not all in one route, since the uncertainty builds up. "
    "Add landmarks or raise the bounds."
)


class RouteSearch:
    """The two steps, and what may be claimed after them."""

    def __init__(self, search: TaskSearch, navigation: Navigation, itinerary: Itinerary) -> None:
        self._search = search
        self._navigation = navigation
        self._itinerary = itinerary
        self._robot = navigation.robot
        self._job = search.job
        self._budget = search.budget
        self._incumbent = search.incumbent
        self._is_greedy = search.job.settings.motion_search == "greedy"
        self._stopped: CutShortError | None = None
        """Why the task search last stopped before its end, if it did."""
        self._for_belief = 0.0
        """How far the belief has raised the lower bound above that by lengths."""
        self.needed_slack = 1 - ROUGH
        """After `run`: the label search's slack that keeps the belief tolerance on this route."""

    def run(self, former: Mended | None = None) -> SearchResult[Node]:
        """Leave the best plan in the itinerary and return it, or raise NoPlanError or LimitError.

        A replan that has its `former` plan to fall back on gives step 1 only a few labels. One whose former
        plan could not be mended goes beyond those only until it has a plan.
        """
        if former:
            self._robot.navigator.effort.labels = _LABELS_FOR_A_NEW_ORDER
        self._incumbent.is_exact = self._is_exact()
        self._search_task(self._has_done_its_part)
        if former and self._stopped and self._stopped.reason is Reason.LABEL_LIMIT:
            if self._incumbent.best is None:
                return self.adopt(former)
            return self._result(Reason.TOO_MANY_ORDERS)
        if self._incumbent.best is None:
            self._raise_if_no_plan_is_proved()
        if self._incumbent.is_exact:
            return self._result(self._stopped.reason if self._stopped else None)

        routes = RouteGraphSearch(self._search, self._navigation, self._itinerary)
        reason = self._search_all_orders(routes)
        if reason and self._stopped and self._should_resume(routes):
            self._search_task(self._has_a_plan_at_half_time)
        if self._incumbent.best is None:
            raise self._stopped or CutShortError(reason or Reason.NO_ROUTE_FOUND)
        bound = -math.inf
        if reason and not self._is_greedy:
            with self._job.timing("search", "Searching the whole route"), self._budget.catching_interrupts():
                bound = routes.bound_with_belief()  # first, since the search may use up the time
                drop_unused_doors(self._itinerary, self._robot)
                routes.search_this_order()
        self.needed_slack = routes.needed_slack
        if bound > self._incumbent.lower_bound:
            self._for_belief = bound - self._incumbent.lower_bound
            self._incumbent.lower_bound = bound

        if not self._incumbent.is_beaten_by(self._incumbent.lower_bound):
            return self._result(None)
        if reason and self._budget.spent:
            return self._result(self._budget.reason)
        return self._result(self._beyond_proof() or reason)

    def adopt(self, former: Mended) -> SearchResult[Node]:
        """Take a replan's mended plan in place of a search."""
        self._incumbent.is_exact = False
        self._incumbent.best = former.last
        self._search.bound(self._navigation)
        if not self._incumbent.is_beaten_by(self._incumbent.lower_bound):
            return self._result(None)
        return self._result(Reason.MENDED)

    def _result(self, reason: Reason | None) -> SearchResult[Node]:
        reasons = [reason] if reason else []
        return replace(self._incumbent.result(*reasons), for_belief=self._for_belief)

    def _is_exact(self) -> bool:
        """Whether each drive has one best path, whatever came before. Then the task search is all that is needed."""
        takes_shortest_paths = self._robot.cost.ignores_length or not self._is_greedy
        has_one_best_path = takes_shortest_paths and not self._navigation.has_trade_offs
        return has_one_best_path and not self._navigation.tracks_belief and self._has_only_points()

    def _has_only_points(self) -> bool:
        return all(len(target.nodes) <= 1 for target in self._robot.places)

    def _beyond_proof(self) -> Reason | None:
        """Why even a search of all orders would prove nothing."""
        if self._is_greedy:
            return Reason.GREEDY_MOTIONS
        if self._robot.cost.function:
            return Reason.OWN_COST
        if self._navigation.bounds_length:
            return Reason.LENGTH_METRIC
        if self._job.settings.observations == "sampled" and self._navigation.tracks_belief:
            return Reason.SAMPLED_OBSERVATIONS
        return None

    def _tries_to_prove(self) -> bool:
        drives_left = sum(1 for action in self._job.former if action.trajectory)
        is_wanted = self._job.wants_proof and drives_left <= _PROVED_IN_A_REPLAN
        return is_wanted and self._job.settings.strategy != "tour" and not self._beyond_proof()

    def _is_small(self) -> bool:
        """Whether the task has so few states that they are tabulated. Then step 2 can afford all orders."""
        return self._search.space is not None and isinstance(self._search.space.heuristic, Table)

    def _has_done_its_part(self) -> bool:
        """Whether step 2 should take over: from any plan if it can try all orders, or after many missed bounds."""
        if self._incumbent.is_exact:
            return False
        if self._incumbent.best is None:
            # Once there are more misses than places, rough searches are unlikely to find any plan.
            return self._robot.navigator.missed_bounds > len(self._robot.places)
        if self._job.former and self._robot.navigator.effort.spent > _LABELS_FOR_A_NEW_ORDER:
            return True
        if self._job.settings.strategy == "auto" and self._is_small() and self._tries_to_prove():
            return True
        return not self._is_greedy and self._budget.is_past(ORDERING_SHARE)

    def _has_a_plan_at_half_time(self) -> bool:
        return self._incumbent.best is not None and self._budget.is_past(ORDERING_SHARE)

    def _should_resume(self, routes: RouteGraphSearch) -> bool:
        """Whether the task search gave way to a step 2 that has come to nothing."""
        return self._incumbent.best is None or (self._tries_to_prove() and not routes.has_tried_all_orders)

    def _search_task(self, is_enough: Callable[[], bool]) -> None:
        before = self._incumbent.best
        self._stopped = None
        try:
            for reason in self._search.run(self._navigation, is_enough).reasons:
                self._stopped = CutShortError(reason)
        except CutShortError as stop:
            if self._incumbent.is_exact or self._search.space is None or self._budget.spent:
                raise
            self._stopped = stop
        if self._incumbent.best is not before:
            with self._job.timing("search", "Tracing the paths"):
                self._itinerary.settle()

    def _raise_if_no_plan_is_proved(self) -> None:
        """The task search found no plan. Raise unless a search of whole routes still might."""
        task = self._search.task
        has_missed_bounds = self._robot.navigator.missed_bounds > 0
        with self._job.timing("search", "Finding what stands in the way"), self._budget.catching_interrupts():
            if has_missed_bounds:
                self._robot.survey()
            if self._stopped:
                self._robot.is_forbidden.clear()  # not every drive has been offered to the cost function
            hindrances = self._navigation.hindrances()
        # Between points the shortest ways were among those tried, so a condition on lengths hides no better one.
        tested_answers = set(task.answers_kept)  # the motions' results on which some condition depends
        if self._has_only_points():
            tested_answers.discard(LENGTH)
        other_paths_may_help = bool(self._stopped or has_missed_bounds or tested_answers)
        if is_ruled_out(task, hindrances) or self._incumbent.is_exact or not other_paths_may_help:
            raise no_plan(self._job, task, Evidence(hindrances))
        if self._stopped and self._job.settings.strategy == "tour":
            raise self._stopped

    def _search_all_orders(self, routes: RouteGraphSearch) -> Reason | None:
        """Step 2, if it is due. Returns why the plan is not proved optimal, or None if it is."""
        had_plan = self._incumbent.best is not None
        can_prove = self._tries_to_prove() and (self._is_small() or not self._stopped)
        if had_plan and not can_prove:
            return self._stopped.reason if self._stopped else Reason.ONE_ORDER
        with self._job.timing("search", "Searching whole routes"), self._budget.catching_interrupts():
            reason = routes.search_all_orders()
        if routes.is_impossible:
            self._raise_no_route()
        if self._is_greedy and self._incumbent.best and not had_plan:
            raise LimitError("The greedy motion search found no plan, but there is one. Try --motion-search labels.")
        return reason

    def _raise_no_route(self) -> NoReturn:
        if self._robot.navigator.missed_bounds:
            raise no_plan(self._job, self._search.task, Evidence(cause=_UNCERTAINTY_BUILDS_UP))
        raise no_plan(self._job, self._search.task)
