"""The outline of a navigation search: an order from rough motions, then whole routes, and what may be claimed."""

from collections.abc import Callable

from mptp.base.clock import FOR_ORDERS
from mptp.base.errors import CutShortError, LimitError, NoPlanError
from mptp.motion.navigator import ROUGH
from mptp.output.reasons import in_words
from mptp.planner.diagnosis import no_plan
from mptp.planner.position import LENGTH
from mptp.planner.searching import Search
from mptp.search.heuristics.table import Table
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.diagnosis import no_route
from mptp.systems.navigation.itinerary import Itinerary
from mptp.systems.navigation.tidying import drop_unused_doors
from mptp.systems.navigation.whole_routes import WholeRoutes


class Finding:
    """Without `proves`, only the task search chooses the order."""

    def __init__(self, search: Search, navigation: Navigation, itinerary: Itinerary, proves: bool) -> None:
        self._search, self._navigation, self._itinerary = search, navigation, itinerary
        self._job, self._state, self._budget = search.job, search.state, search.budget
        self._is_greedy, self._is_tour = (
            search.job.settings.motion_search == "greedy",
            search.job.settings.strategy == "tour",
        )
        self._obstacle = self._beyond_proof()
        self._proves = proves and not self._obstacle and not self._is_tour
        self._gave_up: LimitError | None = None

    def run(self) -> float:
        """Leaves the best plan on the roadmap in the itinerary, or raises. Returns the slack that its belief needs."""
        state, budget = self._state, self._budget
        state.is_exact = self._is_exact()
        self._search_task(self._has_a_start if not state.is_exact else lambda: False)
        if state.best is None:
            self._rule_out()
        if state.is_exact:
            return 1 - ROUGH
        routes, doubt = WholeRoutes(self._search, self._navigation, self._itinerary), self._search.cut_short
        if state.best is None or (self._proves and (self._is_small() or not doubt)):
            doubt = self._search_orders(routes)
        elif not doubt:
            doubt = "Only the order that the task search chose was searched as a whole"
        if doubt and self._search.cut_short and (state.best is None or (self._proves and not routes.has_ordered)):
            self._search_task(lambda: state.best is not None and budget.share_spent > FOR_ORDERS)
        if state.best is None:
            raise self._gave_up or LimitError(f"{doubt}. It is not proved that none does; try looser bounds.")
        if doubt and not self._is_greedy:
            with self._job.timing("search", "Searching the whole route"), budget.catching_interrupts():
                drop_unused_doors(self._itinerary, self._navigation.navigator.roadmap)
                routes.this_order()
        doubt = in_words(budget.reason, self._job.settings) if doubt and budget.spent else self._obstacle or doubt
        self._search.cut_short = doubt if state.is_beaten_by(state.lower_bound) else ""
        return routes.needed_slack

    def _is_exact(self) -> bool:
        """Whether a call's one outcome is as good as any other way could be."""
        navigation = self._navigation
        is_shortest = navigation.navigator.cost.ignores_length or not self._is_greedy
        return is_shortest and not navigation.tracks_belief and all(len(t.nodes) < 2 for t in navigation.places)

    def _beyond_proof(self) -> str:
        if self._is_greedy:
            return "The greedy motion search makes no detours"
        if self._navigation.navigator.cost.function:
            return "Your cost function prices paths that the weights choose"
        if self._navigation.bounds_length:
            return (
                f"The metric counts only the length of paths that the cost {self._navigation.navigator.cost.name} chose"
            )
        if self._job.settings.observations == "sampled" and self._navigation.tracks_belief:
            return "Paths are chosen on expected observations and priced on sampled ones"
        return ""

    def _is_small(self) -> bool:
        return self._search.space is not None and isinstance(self._search.space.heuristic, Table)

    def _has_a_start(self) -> bool:
        """Whether the rough search has done its part: any plan, if whole routes can take over, or many misses."""
        if self._state.best is None:
            return self._navigation.navigator.misses > len(self._navigation.places)
        if self._proves and self._job.settings.strategy == "auto" and self._is_small():
            return True
        return self._budget.share_spent > FOR_ORDERS and not self._is_greedy

    def _search_task(self, is_enough: Callable[[], bool]) -> None:
        before, self._gave_up = self._state.best, None
        try:
            self._search.run(self._navigation, is_enough)
        except CutShortError as error:
            if self._state.is_exact or self._search.space is None or self._budget.spent:
                raise
            self._gave_up, self._search.cut_short = error, in_words(error.reason, self._job.settings)
        if self._state.best is not before:
            with self._job.timing("search", "Tracing the paths"):
                self._itinerary.settle()

    def _rule_out(self) -> None:
        """Raises NoPlanError if the task itself, a wall or one bound leaves no plan."""
        navigation, task = self._navigation, self._search.task
        with self._job.timing("search", "Finding what stands in the way"), self._budget.catching_interrupts():
            if navigation.navigator.misses:
                navigation.survey()
        if error := no_route(self._job, task, navigation):
            raise error
        # Between points, the shortest ways were among those tried, so lengths hide no better one.
        tried = {LENGTH} if all(len(target.nodes) < 2 for target in navigation.places) else set()
        could_matter = navigation.navigator.misses or task.answers_kept - tried
        if self._state.is_exact or not (self._gave_up or could_matter):
            raise no_plan(self._job, task)
        if self._is_tour and self._gave_up:
            raise self._gave_up

    def _search_orders(self, routes: WholeRoutes) -> str:
        had_plan = self._state.best is not None
        with self._job.timing("search", "Searching whole routes"), self._budget.catching_interrupts():
            doubt = routes.all_orders()
        if routes.is_impossible and self._navigation.navigator.misses:
            raise NoPlanError(
                "No plan: each stop can be reached within its max_trace, but not all in one route, since the "
                "uncertainty builds up. Add landmarks or raise the bounds."
            )
        if routes.is_impossible:
            raise no_plan(self._job, self._search.task)
        if self._is_greedy and self._state.best and not had_plan:
            raise LimitError("The greedy motion search found no plan, but there is one. Try --motion-search labels.")
        return doubt
