"""What has gone wrong while a fleet's orders were tried, and the error that says so if no plan comes of them."""

from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, LimitError, NoPlanError
from mptp.base.reasons import Reason
from mptp.output.reasons import limit_error
from mptp.pddl.timed_task import TimedTask
from mptp.planner.diagnosis.no_plan import Evidence, is_ruled_out, no_plan
from mptp.planner.job import Job
from mptp.search.temporal.drive_table import Moves
from mptp.search.temporal.happenings import Happenings
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.passing import Impasse, impasse_of
from mptp.systems.navigation.fleet.tables import Tables
from mptp.systems.navigation.fleet.timing import Conflict
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.obstacles import hindrances
from mptp.systems.navigation.requests import Request


class Obstructions:
    """Notes drives with no path and robots that cannot pass. It raises NoPlanError as soon as those are a proof."""

    def __init__(
        self,
        job: Job,
        timed: TimedTask,
        requests: list[Request],
        robots: list[MotionService],
        tables: Tables,
        is_narrow: bool,
    ) -> None:
        """If `is_narrow`, `timed` is only a sample of the task, and so proves nothing."""
        self._job = job
        self._timed = timed
        self._requests = [] if is_narrow else requests
        self._robots = robots
        self._tables = tables
        self._is_narrow = is_narrow
        self._surveyed = set[int]()
        self._failed_drive = ""
        self.impasse: Impasse | None = None
        """Two robots that found no way past each other, if there were any."""
        self.impossible_legs = 0
        """How many legs have been given up."""
        self._raise_if_ruled_out()

    def note_missing_path(self, order: Order, drive: int) -> None:
        """A drive has no path within its bound. Find out whether any walk at all could have one."""
        leg = order.legs[drive]
        robot = order.robot_of(drive)
        self.impossible_legs += self._tables.give_up(leg)
        self._failed_drive = f"that of {robot.name or 'the robot'} to {order.targets[drive].name}"
        if leg.robot not in self._surveyed:
            self._surveyed.add(leg.robot)
            robot.survey()
            for target in robot.out_of_reach:
                self._tables.rule_out(leg.robot, robot.places[target])
            self._raise_if_ruled_out()

    def note_impasse(self, order: Order, conflict: Conflict, moves: Moves, is_exhausted: bool) -> None:
        """Keep the first conflict that no timetable resolved, or one on which a complete search `is_exhausted`."""
        if self.impasse is not None and not is_exhausted:
            return
        self.impasse = impasse_of(order, conflict, moves, is_exhausted)
        if self.impasse.is_proved and not self._is_narrow:
            raise no_plan(self._job, self._timed.task, Evidence(cause=self.impasse.cause))

    def no_order(self, happenings: Happenings) -> NoPlanError:
        """The error for a task that has no order even on a relaxed table."""
        evidence = Evidence(has_clock=True, was_late=happenings.was_late, tried_overlaps=not happenings.exclusive)
        return no_plan(self._job, self._timed.task, evidence)

    def nothing_found(self, budget: Budget) -> LimitError:
        """The error for a search that ends with neither a plan nor a proof."""
        if self.impasse and budget.spent:
            error = limit_error(CutShortError(budget.reason), self._job.settings)
            return type(error)(f"{error} Until then, {self.impasse.cause}")
        if self.impasse:
            return LimitError(f"No plan was found: {self.impasse.cause}")
        error = limit_error(CutShortError(Reason.NO_ROUTE_FOUND), self._job.settings)
        if self._failed_drive:
            return LimitError(f"{error} The last drive that had no path was {self._failed_drive}.")
        if self._robots[0].travel.has_rides:
            return LimitError(f"{error} Rides, waits for a lift, speed limits and turns count in each drive's time.")
        if any(robot.travel.has_delays for robot in self._robots):
            return LimitError(f"{error} Speed limits and turns count in the time of each drive.")
        return error

    def _raise_if_ruled_out(self) -> None:
        """Raise NoPlanError if the task itself, a wall or a bound leaves no plan."""
        spot = self._tables.relaxed.spot
        found = hindrances((self._robots[spot(self._timed.calls[each.action])[0]], each) for each in self._requests)
        if is_ruled_out(self._timed.task, found):
            raise no_plan(self._job, self._timed.task, Evidence(found, has_clock=True, tried_overlaps=True))
