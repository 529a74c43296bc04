"""Plans drives on a clock, for several robots or for one, by decoupling the task from the paths.

Each round has two steps:

1. Order the task on a table of drives, with no robot in another's way (proposals.py).
2. Fit that order to the floor, which gives a *draft*: paths and times that keep the robots apart (fitting.py).

The tables then learn what the drives really came to (tables.py), and the most promising draft so far is refined. The
first round uses a true relaxation, so its lower bound and its "no plan" hold for every plan. The rest is a heuristic: a
plan is optimal only if it meets that bound.
"""

import contextlib
import math

from mptp.base import limits, progress
from mptp.base.clock import IMPROVING_SHARE, Budget
from mptp.base.errors import CutShortError, LimitError, NoPlanError, NoWayError
from mptp.base.reasons import Reason
from mptp.motion.costs import CostModel
from mptp.output.reasons import limit_error
from mptp.pddl import logic
from mptp.pddl.timed_task import TimedTask
from mptp.planner.job import Job
from mptp.planner.orders.driving import MisfitError
from mptp.planner.orders.logistics import Logistics
from mptp.planner.overlaps import refusing_nonlinear
from mptp.planner.solution import Solution, meets_bound
from mptp.search.result import SearchResult
from mptp.search.temporal.happenings import PartialPlan
from mptp.systems.navigation.fleet.dispatcher import Dispatcher, logistics_of
from mptp.systems.navigation.fleet.fitting import Fitting, Setback
from mptp.systems.navigation.fleet.grounding import ground_drives, requests_in
from mptp.systems.navigation.fleet.job_checks import check_jobs
from mptp.systems.navigation.fleet.known_ways import KnownWays
from mptp.systems.navigation.fleet.obstructions import Obstructions
from mptp.systems.navigation.fleet.prioritized_planning import Draft
from mptp.systems.navigation.fleet.proposals import NarrowProposals, Proposals
from mptp.systems.navigation.fleet.routes import Router
from mptp.systems.navigation.fleet.tables import Tables
from mptp.systems.navigation.fleet.timetable import Timetable
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.requests import Request

_MOST_GROUND_DRIVES = 3000  # of a routing problem; with more, a drive is ground only when a route uses it
_ROUNDS = 6  # not counting those that only show a leg to be impossible
_IDLE_ROUNDS = 2  # in a row that may fail to improve on a plan
_WAITING_SHARE = 0.3  # of the time limit


def plan_fleet(job: Job, cost: CostModel, prices: CostModel, reserve: float, budget: Budget) -> SearchResult[Solution]:
    """The best plan whose paths `cost` chooses, stated at `prices`.

    It would still hold if each drive took longer by the share `reserve`. The bound and "no plan" speak of such plans.
    """

    def planned(timed: TimedTask, requests: list[Request], is_narrow: bool) -> SearchResult[Solution]:
        robots = [MotionService(job, name, requests, cost, budget, prices) for name in job.robots]
        with job.timing("search", "Sharing out the work"), budget.catching_interrupts():
            rounds = _Rounds(job, timed, requests, robots, reserve, budget, logistics, is_narrow)
            with job.searching(budget, timed.task, rounds.standing):
                return rounds.run()

    with refusing_nonlinear(job):
        logistics = logistics_of(job)
        if logistics and logistics.drive_count > _MOST_GROUND_DRIVES:
            try:
                with budget.in_force(), job.timing("search", "Finding the orders"):
                    tasks = [survey.repertoire.timed for survey in logistics.surveys]
                return planned(tasks[0], [each for task in tasks for each in requests_in(job, task)], is_narrow=True)
            except MisfitError as error:
                if logistics.drive_count > limits.GROUND_FACTS:
                    cause = f"its {logistics.drive_count:,} drives are too many for the general search"
                    raise LimitError(f"No plan was found: the task could not be routed, and {cause}. {error}") from None
                logistics = None
        with budget.in_force(), job.timing("search", "Grounding the task"):
            timed, requests = ground_drives(job)
        return planned(timed, requests, is_narrow=False)


def is_large_delivery(job: Job, budget: Budget) -> bool:
    """Whether the task is too large to ground, and has orders of several stops, which only routing does well."""
    logistics = logistics_of(job)
    if logistics is None or logistics.drive_count <= _MOST_GROUND_DRIVES:
        return False
    try:
        with budget.in_force():
            ways = [logistics.surveys[0].chains.ways[goal] for goal in logistics.orders]
    except MisfitError:
        return False
    return any(len(chain) > 1 for chains in ways for chain in chains)


class _Rounds:
    """The loop over orders, with the best timetable so far."""

    def __init__(
        self,
        job: Job,
        timed: TimedTask,
        requests: list[Request],
        robots: list[MotionService],
        reserve: float,
        budget: Budget,
        logistics: Logistics | None,
        is_narrow: bool,
    ) -> None:
        """If `is_narrow`, `timed` is only a sample of the task, and each order brings its own ground actions."""
        self._job = job
        self._timed = timed
        self._robots = robots
        self._budget = budget
        _, priced = logic.reads(*(action.cost for action in timed.task.actions))
        metric_reads_cost = any(variable.name == job.names.cost for variable in priced)
        known_ways = KnownWays()
        self._routers = [Router(robot, metric_reads_cost, known_ways) for robot in robots]
        self._tables = Tables(robots)
        self._obstructions = Obstructions(job, timed, requests, robots, self._tables, is_narrow)
        if job.legend and not job.origin:
            check_jobs(job.legend, robots, self._tables.relaxed)
        self._reserve = reserve
        self._is_narrow = is_narrow
        self._dispatcher = Dispatcher(job, logistics, self._tables, reserve, budget) if logistics else None
        self._proposals: Proposals | NarrowProposals
        if self._dispatcher and is_narrow:
            self._proposals = NarrowProposals(job, self._tables.relaxed, reserve, budget, self._dispatcher)
        else:
            self._proposals = Proposals(job, timed, self._tables.relaxed, reserve, budget, self._dispatcher)
        self._best: Timetable | None = None
        self._unrefined: list[Draft] = []

    def run(self) -> SearchResult[Solution]:
        """The best plan. Raises NoPlanError or LimitError if there is none, which name the orders that are late."""
        try:
            return self._best_plan()
        except NoWayError:
            raise
        except (NoPlanError, LimitError, CutShortError) as error:
            if self._dispatcher is None or self._obstructions.impasse:
                raise
            shortfall = self._dispatcher.shortfall()
            if not shortfall:
                raise
            if isinstance(error, CutShortError):
                raise LimitError(f"{limit_error(error, self._job.settings)} {shortfall}") from None
            raise type(error)(f"{error} {shortfall}") from None

    def _best_plan(self) -> SearchResult[Solution]:
        reason = Reason.DECOUPLED_DRIVES
        try:
            self._try_orders()
            while self._refine_a_draft():
                pass
        except CutShortError as stop:
            if self._best is None and self._obstructions.impasse is None:
                raise
            reason = stop.reason
        if self._budget.interrupted:
            reason = Reason.INTERRUPTED
        if self._best is None:
            self._raise_if_too_slow()
            raise self._obstructions.nothing_found(self._budget)
        best = self._best.trimmed(self._budget)
        solution = Solution(
            best.actions,
            self._timed.task.initial_metric,
            self._proposals.expansions,
            samples=len(self._robots[0].roadmap.points),
            cost_function=self._robots[0].prices.name,
            is_exclusive=self._proposals.happenings.exclusive,
        )
        lower_bound = self._proposals.lower_bound
        if meets_bound(best.cost - best.happenings.separation_cost(best.plan), lower_bound):
            return SearchResult(solution, lower_bound)
        return SearchResult(solution, lower_bound, (reason,))

    def standing(self) -> tuple[float, float]:
        """The cost of the best timetable so far, and the lower bound."""
        if self._best is None:
            return math.inf, self._proposals.lower_bound
        return self._best.cost, self._proposals.lower_bound

    def _try_orders(self) -> None:
        plan = self._proposals.first()
        if plan is None and self._dispatcher and self._is_narrow:
            raise self._dispatcher.failure()
        if plan is None:
            raise self._obstructions.no_order(self._proposals.happenings)
        # The relaxation knows neither shut doors nor the user's prices, so with those it is a poor guide.
        is_thorough = bool(self._robots[0].world.doors or self._robots[0].prices.function)
        rounds = 0
        last_gain = 0  # the round that found the best plan
        while plan is not None:
            best = self._best
            impossible_legs = self._obstructions.impossible_legs
            self._fit(plan)
            if self._obstructions.impossible_legs == impossible_legs:
                rounds += 1
            # If there is time, the first draft waits for a rival, since refining takes longer than a round.
            if best is not None or (self._unrefined and self._budget.is_past(_WAITING_SHARE)):
                self._refine_a_draft()
            if self._best is not best:
                last_gain = rounds
            if self._best is not None and rounds - last_gain == _IDLE_ROUNDS:
                return
            if rounds == _ROUNDS or self._to_beat() <= self._proposals.lower_bound:
                return
            if self._best is not None and self._budget.is_past(IMPROVING_SHARE):
                return
            is_urgent = self._best is None and self._obstructions.impasse is None
            plan = self._proposals.next(self._tables.estimated, self._to_beat(), is_urgent, is_thorough)
            if plan is None and is_urgent:
                plan = self._proposals.next(self._tables.hopeful, math.inf, is_urgent, is_thorough=True)
            is_thorough = False

    def _fit(self, plan: PartialPlan) -> None:
        """Make a draft of this order, or let later orders learn from its failure."""
        has_plan = self._best is not None
        fitting = Fitting(self._proposals, self._routers, self._tables, self._obstructions, self._budget, has_plan)
        outcome = fitting.draft(plan)
        if isinstance(outcome, Draft):
            self._offer(outcome.timetable)
            self._unrefined.append(outcome)
            for drive, seconds in outcome.delays.items():
                self._tables.add_delay(outcome.timetable.order.legs[drive], seconds)
        elif outcome is Setback.LATE and self._dispatcher:
            self._dispatcher.allow_for_delays()

    def _refine_a_draft(self) -> bool:
        """Refine the most promising draft, and say whether there was one that could beat the best plan."""
        self._unrefined = [draft for draft in self._unrefined if draft.unhindered_cost < self._to_beat()]
        if not self._unrefined or self._budget.is_past(IMPROVING_SHARE):
            return False
        self._unrefined.sort(key=lambda draft: draft.unhindered_cost + draft.timetable.cost)
        self._offer(self._unrefined.pop(0).refined())
        return True

    def _to_beat(self) -> float:
        """The cost below which a plan would be better by more than its separations."""
        if self._best is None:
            return math.inf
        return self._best.cost - self._best.happenings.separation_cost(self._best.plan)

    def _offer(self, outcome: Timetable) -> None:
        if self._best is None or outcome.cost < self._best.cost:
            self._best = outcome
            progress.show("Sharing out the work", at_once=True)

    def _raise_if_too_slow(self) -> None:
        """Raise NoPlanError if the speed limits leave no plan, whatever the paths."""
        has_limits = any(robot.travel.has_limits for robot in self._robots)
        if self._obstructions.impasse or self._is_narrow or not has_limits:
            return
        with contextlib.suppress(CutShortError):
            table = self._tables.with_speed_limits()
            self._proposals = Proposals(self._job, self._timed, table, self._reserve, self._budget, self._dispatcher)
            if self._proposals.first() is None:
                error = self._obstructions.no_order(self._proposals.happenings)
                raise type(error)(f"{error} The drives take too long under the speed limits.")
