"""Plans drives on a clock, for several robots or for one, by decoupling the task from the paths.

Each round has three steps:

1. Order the task on a table of drives, with no robot in another's way (proposals.py).
2. Search each robot's paths for that order, through its motion service (order.py, routes.py).
3. Time the drives so that the robots keep apart (prioritized_planning.py). Robots that would stay in the way get one
   more drive (dodging.py). Where priorities fail, all robots' moves are searched together (taking_turns.py).

The tables then learn what the drives really came to (tables.py). The first round uses a true relaxation, so its lower
bound and its "no plan" hold for every plan. The rest is a heuristic: a plan is optimal only if it meets that bound.
"""

import contextlib
import math

from mptp.base import limits, progress
from mptp.base.clock import IMPROVING_SHARE, Budget
from mptp.base.errors import CutShortError, LimitError, NoPlanError, NoWayError
from mptp.base.reasons import Reason
from mptp.execution.separation import WIDEST_DEVIATIONS
from mptp.motion.costs import CostModel
from mptp.motion.navigator import Drive
from mptp.output.reasons import limit_error
from mptp.pddl import logic
from mptp.pddl.timed_task import TimedTask
from mptp.planner.diagnosis.no_plan import Evidence, Hindrance, is_ruled_out, no_plan
from mptp.planner.job import Job
from mptp.planner.orders.driving import MisfitError
from mptp.planner.orders.logistics import Logistics
from mptp.planner.overlaps import refusing_nonlinear
from mptp.planner.solution import Solution, meets_bound
from mptp.search.result import SearchResult
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.systems.navigation.fleet.dispatcher import Dispatcher, logistics_of
from mptp.systems.navigation.fleet.dodging import departures, has_idle_dodge, returns, with_places_vacated
from mptp.systems.navigation.fleet.grounding import ground_drives, requests_in
from mptp.systems.navigation.fleet.job_checks import check_jobs
from mptp.systems.navigation.fleet.known_ways import KnownWays
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.passing import Impasse, impasse_of
from mptp.systems.navigation.fleet.prioritized_planning import MARGINS, best_timetable
from mptp.systems.navigation.fleet.proposals import NarrowProposals, Proposals
from mptp.systems.navigation.fleet.queues import one_at_a_time
from mptp.systems.navigation.fleet.routes import Router
from mptp.systems.navigation.fleet.tables import Tables
from mptp.systems.navigation.fleet.taking_turns import Failure, timetable_by_turns
from mptp.systems.navigation.fleet.timetable import Timetable
from mptp.systems.navigation.fleet.timing import Conflict
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.obstacles import hindrances
from mptp.systems.navigation.requests import Request

_MOST_GROUND_DRIVES = 3000  # of a routing problem; with more, a drive is ground only when a route uses it
_ROUNDS = 6  # not counting those that only show a leg to be impossible
_IDLE_ROUNDS = 2  # in a row that may fail to improve on a plan
_DODGES_A_ROBOT = 4  # extra drives that are tried in one round, for robots that would stay in the way


def plan_fleet(job: Job, cost: CostModel, prices: CostModel, reserve: float, budget: Budget) -> SearchResult[Solution]:
    """The best plan whose paths `cost` chooses, stated at `prices`.

    It would still hold if each drive took longer by the share `reserve`. The bound and "no plan" speak of such plans.
    """

    def planned(timed: TimedTask, requests: list[Request], is_narrow: bool) -> SearchResult[Solution]:
        robots = [MotionService(job, name, requests, cost, budget, prices) for name in job.robots]
        with job.timing("search", "Sharing out the work"), budget.catching_interrupts():
            rounds = _Rounds(job, timed, [] if is_narrow else requests, robots, reserve, budget, logistics, is_narrow)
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
    """The loop over orders, with the best timetable so far and with what has gone wrong."""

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
        self._requests = requests
        self._robots = robots
        self._budget = budget
        _, priced = logic.reads(*(action.cost for action in timed.task.actions))
        metric_reads_cost = any(variable.name == job.names.cost for variable in priced)
        known_ways = KnownWays()
        self._routers = [Router(robot, metric_reads_cost, known_ways) for robot in robots]
        self._margins = MARGINS if robots[0].cost is robots[0].prices else (WIDEST_DEVIATIONS, *MARGINS)
        self._tables = Tables(robots)
        self._surveyed = set[int]()
        self._raise_if_ruled_out()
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
        self._impasse: Impasse | None = None
        self._dodges_left = 0
        self._failed_drive = ""
        self._has_new_impossible_leg = False
        self._was_late = False  # whether the robots held one another up for too long in this round

    def run(self) -> SearchResult[Solution]:
        """The best plan. Raises NoPlanError or LimitError if there is none, which name the orders that are late."""
        try:
            return self._best_plan()
        except NoWayError:
            raise
        except (NoPlanError, LimitError, CutShortError) as error:
            shortfall = self._dispatcher.shortfall() if self._dispatcher and not self._impasse else ""
            if not shortfall:
                raise
            if isinstance(error, CutShortError):
                raise LimitError(f"{limit_error(error, self._job.settings)} {shortfall}") from None
            raise type(error)(f"{error} {shortfall}") from None

    @property
    def _actual(self) -> Happenings:
        """The task of the last order, with no time reserve."""
        happenings = self._proposals.happenings
        if not self._reserve:
            return happenings
        return Happenings(self._proposals.unslowed, self._job.separation, happenings.exclusive)

    def _best_plan(self) -> SearchResult[Solution]:
        reason = Reason.DECOUPLED_DRIVES
        try:
            self._try_orders()
        except CutShortError as stop:
            if self._best is None and self._impasse is None:
                raise
            reason = stop.reason
        if self._budget.interrupted:
            reason = Reason.INTERRUPTED
        if self._best is None:
            self._raise_if_too_slow()
            raise self._nothing_found()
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
            raise self._no_plan()
        # The relaxation knows neither shut doors nor the user's prices, so with those it is a poor guide.
        is_thorough = bool(self._robots[0].world.doors or self._robots[0].prices.function)
        rounds = 0
        last_gain = 0  # the round that found the best plan
        while plan is not None:
            self._has_new_impossible_leg = False
            self._was_late = False
            self._dodges_left = _DODGES_A_ROBOT * len(self._robots)
            best = self._best
            self._carry_out(plan)
            if not self._has_new_impossible_leg:
                rounds += 1
            if self._best is not best:
                last_gain = rounds
            if self._best is not None and rounds - last_gain == _IDLE_ROUNDS:
                return
            if rounds == _ROUNDS or self._to_beat() <= self._proposals.lower_bound:
                return
            if self._best is not None and self._budget.is_past(IMPROVING_SHARE):
                return
            is_urgent = self._best is None and self._impasse is None
            plan = self._proposals.next(self._tables.estimated, self._to_beat(), is_urgent, is_thorough)
            if plan is None and is_urgent:
                plan = self._proposals.next(self._tables.hopeful, math.inf, is_urgent, is_thorough=True)
            is_thorough = False

    def _to_beat(self) -> float:
        """The cost below which a plan would be better by more than its separations."""
        if self._best is None:
            return math.inf
        return self._best.cost - self._best.happenings.separation_cost(self._best.plan)

    def _carry_out(self, plan: PartialPlan, dodged: tuple[Conflict, ...] = (), lengthens: Order | None = None) -> bool:
        """Give an order its paths and times, and say whether that worked.

        If it `lengthens` another order, its further drives only make room. The last of them dodge these conflicts.
        """
        happenings = self._proposals.happenings
        order = Order(plan, happenings, self._actual, self._tables.relaxed, self._routers)
        in_turn = one_at_a_time(order, happenings)
        is_reordered = in_turn is not plan
        if is_reordered:
            plan = in_turn
            order = Order(plan, happenings, self._actual, self._tables.relaxed, self._routers)
        paths = order.routes_alone()
        self._learn(order, paths)
        if len(paths) < len(order.legs):
            return False
        shorter = None if lengthens else order.without_idle_drive(paths)
        if shorter is not None and self._carry_out(shorter):
            return True
        fits_as_before = lengthens and not is_reordered and order.keep_haste(lengthens)
        if not (fits_as_before or order.make_haste()):
            for drive, path in order.routes_alone().items():
                self._tables.learn(self._tables.hopeful, order.legs[drive], path)
            return False
        if not lengthens:
            longer = with_places_vacated(order, happenings, self._proposals.moves)
            if longer is not plan:
                if self._carry_out(longer, lengthens=order):
                    return True
                if self._was_late:  # which it would be without those drives too
                    return False
        outcome = best_timetable(order, self._margins, self._budget)
        if isinstance(outcome, Conflict) and outcome.is_late and order.hurry_more():
            outcome = best_timetable(order, self._margins, self._budget)
        if isinstance(outcome, Conflict):
            return self._resolve(order, outcome, dodged)
        if outcome is None or has_idle_dodge(outcome, len(dodged)):
            return False
        self._offer(outcome)
        return True

    def _resolve(self, order: Order, conflict: Conflict, dodged: tuple[Conflict, ...]) -> bool:
        """Find a plan for an order that priorities could not time, and say whether that worked."""
        happenings = self._proposals.happenings
        moves = self._proposals.moves
        if conflict.is_late and not conflict.is_parked:
            self._was_late = True
            self._tables.allow_for_giving_way(order.legs[conflict.drive].place)
            if self._dispatcher:
                self._dispatcher.allow_for_queues()
            return False
        if self._best is not None and self._budget.is_past(IMPROVING_SHARE):
            return False
        self._note_impasse(order, conflict, is_exhausted=False)
        has_recurred = any((conflict.drive, conflict.other) == (each.drive, each.other) for each in dodged)
        leaving = [] if has_recurred else departures(order, conflict, happenings, moves)
        if conflict.is_parked and self._dodge(order, leaving, (*dodged, conflict)):
            return True
        outcome = timetable_by_turns(order, self._budget)
        if isinstance(outcome, Timetable):
            if has_idle_dodge(outcome, len(dodged)):
                return False
            self._offer(outcome)
            return True
        if outcome is Failure.EXHAUSTED and not dodged:
            self._note_impasse(order, conflict, is_exhausted=True)
        if not conflict.is_parked and self._dodge(order, leaving, (*dodged, conflict)):
            return True
        return not has_recurred and self._dodge(order, returns(order, conflict, happenings, moves), (*dodged, conflict))

    def _dodge(self, order: Order, longer_plans: list[PartialPlan], dodged: tuple[Conflict, ...]) -> bool:
        for longer in longer_plans:
            if self._dodges_left == 0:
                break
            self._dodges_left -= 1
            if self._carry_out(longer, dodged, lengthens=order):
                return True
        return False

    def _offer(self, outcome: Timetable) -> None:
        if self._best is None or outcome.cost < self._best.cost:
            self._best = outcome
            progress.show("Sharing out the work", at_once=True)

    def _learn(self, order: Order, paths: dict[int, Drive]) -> None:
        """Enter each robot's drives in the table, up to the first that has no path."""
        for drives in order.drives_of:
            for drive in drives:
                if drive not in paths:
                    self._give_up(order, drive)
                    break
                self._tables.learn(self._tables.estimated, order.legs[drive], paths[drive])

    def _give_up(self, order: Order, drive: int) -> None:
        """A drive has no path within its bound. Find out whether any walk at all could have one."""
        leg = order.legs[drive]
        robot = order.robot_of(drive)
        self._has_new_impossible_leg |= self._tables.give_up(leg)
        self._failed_drive = f"that of {robot.name or 'the robot'} to {order.targets[drive].name}"
        if leg.robot not in self._surveyed:
            self._surveyed.add(leg.robot)
            robot.survey()
            for target in robot.out_of_reach:
                self._tables.rule_out(leg.robot, robot.places[target])
            self._raise_if_ruled_out()

    def _note_impasse(self, order: Order, conflict: Conflict, is_exhausted: bool) -> None:
        if self._best is not None or (self._impasse is not None and not is_exhausted):
            return
        self._impasse = impasse_of(order, conflict, self._proposals.moves, is_exhausted)
        if self._impasse.is_proved and not self._is_narrow:
            raise no_plan(self._job, self._timed.task, Evidence(cause=self._impasse.cause))

    def _hindrances(self) -> list[Hindrance]:
        spot = self._tables.relaxed.spot
        return hindrances((self._robots[spot(self._timed.calls[each.action])[0]], each) for each in self._requests)

    def _raise_if_ruled_out(self) -> None:
        """Raise NoPlanError if the task itself, a wall or a bound leaves no plan."""
        found = self._hindrances()
        if is_ruled_out(self._timed.task, found):
            raise no_plan(self._job, self._timed.task, Evidence(found, has_clock=True, tried_overlaps=True))

    def _raise_if_too_slow(self) -> None:
        """Raise NoPlanError if the speed limits leave no plan, whatever the paths."""
        if self._impasse or self._is_narrow or not any(robot.travel.has_limits for robot in self._robots):
            return
        with contextlib.suppress(CutShortError):
            table = self._tables.with_speed_limits()
            self._proposals = Proposals(self._job, self._timed, table, self._reserve, self._budget, self._dispatcher)
            if self._proposals.first() is None:
                error = self._no_plan()
                raise type(error)(f"{error} The drives take too long under the speed limits.")

    def _no_plan(self) -> NoPlanError:
        happenings = self._proposals.happenings
        evidence = Evidence(has_clock=True, was_late=happenings.was_late, tried_overlaps=not happenings.exclusive)
        return no_plan(self._job, self._timed.task, evidence)

    def _nothing_found(self) -> LimitError:
        if self._impasse and self._budget.spent:
            error = limit_error(CutShortError(self._budget.reason), self._job.settings)
            return type(error)(f"{error} Until then, {self._impasse.cause}")
        if self._impasse:
            return LimitError(f"No plan was found: {self._impasse.cause}")
        error = limit_error(CutShortError(Reason.NO_ROUTE_FOUND), self._job.settings)
        if self._failed_drive:
            return LimitError(f"{error} The last drive that had no path was {self._failed_drive}.")
        if self._robots[0].travel.has_rides:
            return LimitError(f"{error} Rides, waits for a lift, speed limits and turns count in each drive's time.")
        if any(robot.travel.has_delays for robot in self._robots):
            return LimitError(f"{error} Speed limits and turns count in the time of each drive.")
        return error
