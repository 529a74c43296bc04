"""Prioritized planning (Erdmann and Lozano-Pérez, 1987): gives an order's drives their paths and times, one by one.

The order of the task's actions is fixed (order.py), and a drive goes by the number of its first event in it. Each drive
avoids those that were timed before it (giving_way.py). One that is held up or shut in is *promoted*: the timing goes
back to the one in its way, and times it before that one. Queues (queues.py) give the first promotions.
A lift is in the way on all its floors while another robot holds it (cabins.py).

A robot's way through time is an array of timed waypoints: rows of time, x, y and safety radius.
Every timetable keeps the robots apart, but the method is not complete: it may find none where one exists.
"""

import contextlib
import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mptp.base.clock import ORDERING_SHARE, Budget
from mptp.base.compiled import Array
from mptp.base.errors import CutShortError
from mptp.execution.lifts import DOORWAY
from mptp.execution.separation import PROMISED_DEVIATIONS, safety_radii
from mptp.motion.costs import metres_of
from mptp.motion.measures import Measure
from mptp.motion.navigator import Drive
from mptp.motion.sipp import FOREVER, SAFETY_RADIUS, TIME, OutOfWorkError, Trip, X, Y
from mptp.planner.drive_calls import STANDSTILL
from mptp.systems.navigation.fleet.cabins import Cabins
from mptp.systems.navigation.fleet.giving_way import TimedDrive, first_touch, giving_way, unhindered
from mptp.systems.navigation.fleet.order import Order, Schedule, Slot
from mptp.systems.navigation.fleet.queues import NO_DRIVE, Promotion, queue_promotions, stays_in_cabin, with_promotions
from mptp.systems.navigation.fleet.timetable import Timetable, timetable_of
from mptp.systems.navigation.motion_service import MotionService

# A robot's margin in standard deviations of its position: the one that is aimed for, and the one that is settled for.
# That is a fifth above what the manual promises, since a detour leaves the robot less sure than was reckoned.
MARGINS = (2.0, 1.2 * PROMISED_DEVIATIONS)
_GRACE = 2.0  # others wait for a robot to leave for as long as it takes to drive so many metres; then it must dodge
_GRACE_GROWTH = 3  # with each promotion of the drive by which it leaves
_FAILURES = 12  # that are mended at one margin with no gain in the number of drives that get timed
_REFINEMENTS = 6  # attempts after the first success
_REFINED_DRIVES = 100  # no refinement begins once they have timed so many
_REPEATS = 3  # of one promotion, each with a longer grace


class Conflict(NamedTuple):
    """A drive that meets another robot."""

    drive: int
    robot: int
    other: int
    """The robot in its way."""
    others_drive: int
    """That robot's last drive before they meet; -1 if it has made none."""
    spot: tuple[float, float]
    is_parked: bool = False
    """Whether the other has made all its drives, and stays in the way for good."""
    is_out_of_work: bool = False
    """Whether the search for a way round it stopped at its limit."""
    is_late: bool = False
    """Whether a way round was found, but the task, with its deadlines or batteries, forbids the delays."""


def best_timetable(order: Order, margins: tuple[float, ...], budget: Budget) -> Timetable | Conflict | None:
    """The best timetable at the widest margin that has one. If there is none, the conflict that no promotion cured.

    None if there was no conflict, and yet the task forbids the drives' times.
    """
    fatal_conflict = None
    for margin in margins:
        timing = _Timing(order, margin, budget)
        timetable = timing.first()
        if timetable is not None:
            return timing.refined(timetable)
        fatal_conflict = timing.fatal_conflict or fatal_conflict
        if budget.is_past(ORDERING_SHARE):
            break
    return fatal_conflict


class _Checkpoint(NamedTuple):
    """How things stood before a drive was timed."""

    paths: dict[int, Drive]
    timed: dict[int, TimedDrive]
    conflicts: list[tuple[float, Conflict]]


class _Timing:
    """Times all drives at one margin, each as soon as the task and the promotions let it be timed."""

    def __init__(self, order: Order, margin: float, budget: Budget) -> None:
        self._order = order
        self._margin = margin
        self._doorway = DOORWAY if margin > MARGINS[-1] else 0.0  # where room is short, robots wait where they can
        self._budget = budget
        self._paths = order.routes_alone()
        self._queues = queue_promotions(order, self._paths)
        self._promotions = list[Promotion]()
        self._timed: dict[int, TimedDrive] = {}
        self._conflicts: list[tuple[float, Conflict]] = []  # each with the delay that it caused
        self._checkpoints: dict[int, _Checkpoint] = {}  # by drive
        self._work = 0  # how often a drive was timed
        self.fatal_conflict: Conflict | None = None

    def first(self) -> Timetable | None:
        """Promote the drives that fail until there is a timetable. None if that leads nowhere."""
        most_timed = 0
        failures = 0
        while True:
            timetable = self._run()
            conflict = self._worst_conflict()
            if timetable is not None or conflict is None:
                return timetable
            delay, _ = max(self._conflicts)
            is_late = delay < math.inf
            if is_late:
                conflict = self._cause_of_lateness() or conflict
            self.fatal_conflict = conflict._replace(is_late=is_late)
            failures += 1
            if len(self._timed) > most_timed:
                most_timed = len(self._timed)
                failures = 0
            repeats = self._promotions.count((conflict.drive, conflict.others_drive))
            if failures == _FAILURES or repeats == _REPEATS:
                return None
            if failures and self._budget.is_past(ORDERING_SHARE):
                return None
            self._promote(conflict)

    def refined(self, best: Timetable) -> Timetable:
        """Promote the drives that are held up the longest, and return the best timetable that results."""
        most_work = self._work + _REFINED_DRIVES
        with contextlib.suppress(CutShortError):
            for _ in range(_REFINEMENTS):
                conflict = self._worst_conflict()
                if conflict is None or (conflict.drive, conflict.others_drive) in self._promotions:
                    break
                if self._work >= most_work or self._budget.is_past(ORDERING_SHARE):
                    break
                self._promote(conflict)
                timetable = self._run()
                if timetable is not None and timetable.cost < best.cost:
                    best = timetable
        return best

    def _promote(self, conflict: Conflict) -> None:
        """Go back to before the drive in the way was timed, or to the beginning if it was a robot at its start."""
        promotion = (conflict.drive, conflict.others_drive)
        self._promotions.append(promotion)
        if promotion in self._queues:  # then it had to yield in a cycle, and now another must
            self._queues.remove(promotion)
            self._queues.append(promotion)
        undone = conflict.others_drive
        if undone == NO_DRIVE:
            undone = next(iter(self._timed))
        checkpoint = min(self._checkpoints[undone], self._checkpoints[conflict.drive], key=lambda each: len(each.timed))
        self._paths = dict(checkpoint.paths)
        self._timed = dict(checkpoint.timed)
        self._conflicts = list(checkpoint.conflicts)

    def _run(self) -> Timetable | None:
        """Time the drives that are left. None if one finds no way, or the task forbids the delays."""
        predecessors = with_promotions(self._order.predecessors(), [*self._promotions, *self._queues])
        schedule = self._schedule()
        while schedule and len(self._timed) < len(self._paths):
            self._budget.check()
            ready = [d for d in self._paths if d not in self._timed and predecessors[d] <= self._timed.keys()]
            drive = min(ready, key=schedule.times.__getitem__)
            self._checkpoints[drive] = _Checkpoint(dict(self._paths), dict(self._timed), list(self._conflicts))
            self._work += 1
            schedule = self._time(drive, schedule)
        schedule = schedule and self._schedule()
        if schedule is None:
            return None
        return timetable_of(self._order, schedule.happenings, schedule.plan, dict(self._timed))

    def _worst_conflict(self) -> Conflict | None:
        """The conflict that ended the attempt, or else the one that cost the most time."""
        if not self._conflicts:
            return None
        return max(self._conflicts)[1]

    def _cause_of_lateness(self) -> Conflict | None:
        """The longest hold-up of the robot that was held up last, among those that no promotion has tried to cure."""
        _, last = self._conflicts[-1]
        own = []
        for delay, conflict in self._conflicts:
            if conflict.robot == last.robot and (conflict.drive, conflict.others_drive) not in self._promotions:
                own.append((delay, conflict))
        if not own:
            return None
        return max(own)[1]

    def _schedule(self) -> Schedule | None:
        slots = {drive: Slot(each.departure, each.arrival - each.departure) for drive, each in self._timed.items()}
        return self._order.schedule(self._paths, slots)

    def _time(self, drive: int, schedule: Schedule) -> Schedule | None:
        """Give this drive its timed waypoints, and return the schedule that results."""
        order = self._order
        number = order.legs[drive].robot
        robot = order.robots[number]
        own = order.drives_of[number]
        later = own[own.index(drive) + 1 :]
        last = self._last_timed(number)
        belief = last.drive.end if last else robot.start
        if any(conflict.robot == number for _, conflict in self._conflicts):  # then its belief is another
            seconds = robot.answers(self._paths[drive], True)[STANDSTILL]
            resumed = order.resumed([drive, *later], self._paths[drive], belief)
            if not resumed:
                return None
            self._paths |= resumed
            is_as_long = len(resumed) <= len(later) and robot.answers(resumed[drive], True)[STANDSTILL] == seconds
            rescheduled = schedule if is_as_long else self._schedule()
            if rescheduled is None:
                return None
            schedule = rescheduled

        trip = self._trip(drive, later, last, schedule)
        motion = self._paths[drive].motion
        alone = unhindered(self._paths[drive], self._safety_radii(robot, motion.poses, motion.covariances), trip)
        if last:
            alone.waypoints[0, SAFETY_RADIUS] = last.waypoints[-1, SAFETY_RADIUS]
        self._timed[drive] = alone
        numbers = [other for other in range(len(order.robots)) if other != number]
        others = {other: self._waypoints(other, schedule, trip.since) for other in numbers}
        cabins = Cabins(robot.world.building, alone.waypoints, self._doorway)
        conflict = self._conflict(drive, alone, trip, others, cabins)
        if conflict is None:
            return schedule

        discs = [disc for waypoints in others.values() for disc in cabins.discs(waypoints)]
        try:
            detour = giving_way(robot, alone, belief, order.targets[drive], trip, discs)
        except OutOfWorkError:
            detour = None
            conflict = conflict._replace(is_out_of_work=True)
        if detour is None:
            # A robot that is driven off its spot most likely fails for that, whatever its own path would meet.
            standing = TimedDrive(alone.drive, alone.waypoints[:1])
            eviction = self._conflict(drive, standing, trip._replace(stay=FOREVER / 2), others, cabins)
            if eviction and not conflict.is_parked:
                conflict = eviction._replace(is_out_of_work=conflict.is_out_of_work)
            self._conflicts.append((math.inf, conflict))
            return None
        self._conflicts.append((detour.arrival - alone.arrival, conflict))
        self._timed[drive] = detour
        self._paths[drive] = detour.drive
        return self._schedule()

    def _last_timed(self, robot: int) -> TimedDrive | None:
        timed = [self._timed[drive] for drive in self._order.drives_of[robot] if drive in self._timed]
        return timed[-1] if timed else None

    def _trip(self, drive: int, later: list[int], last: TimedDrive | None, schedule: Schedule) -> Trip:
        """What the schedule asks of this drive."""
        start = schedule.times[drive]
        end = schedule.times[self._order.ends[drive]]
        slowed = metres_of(self._paths[drive].motion, Measure.SLOWED)
        may_wait = self._order.may_wait(drive)
        pace = self._order.robot_of(drive).pace
        if slowed and not may_wait:  # the domain's own duration sets the speed
            pace = max((end - start) / slowed, 1e-6)
        stay = FOREVER / 2  # for good, and yet not past the others' last waypoints, which lie at FOREVER
        until = 0.0
        # A robot that drives into a cabin needs the lift until it drives out, whatever rides lie between.
        robot = self._order.robot_of(drive)
        leaving = next((each for each in later if not stays_in_cabin(robot, self._paths[each])), None)
        if leaving is not None:
            stay = self._order.work_between(drive, leaving, schedule)
            until = schedule.times[leaving]
        standing_since = last.arrival if last else 0.0
        return Trip(standing_since, start, stay, pace, may_wait, until=until)

    def _safety_radii(self, robot: MotionService, poses: Array, covariances: Array) -> Array:
        world = robot.job.world
        if world is None or not world.is_fleet:
            return np.zeros(len(poses))
        return safety_radii(world, robot.name, poses[:, :2], covariances, self._margin)

    def _waypoints(self, number: int, schedule: Schedule, since: float) -> Array:
        """A robot's timed waypoints from this time on. It stands at the last until it is due, and a grace longer."""
        robot = self._order.robots[number]
        point = robot.roadmap.points[[robot.start.node]]
        xx, xy, _, yy, _, _ = robot.start.covariance
        radius = self._safety_radii(robot, point, np.array([[[xx, xy], [xy, yy]]]))
        own = self._order.drives_of[number]
        timed = [self._timed[drive].waypoints for drive in own if drive in self._timed]
        before_all = np.r_[-1.0, point[0], radius]  # so that a drive at time 0 has a waypoint before it
        waypoints = np.concatenate([[before_all], *timed])
        until = FOREVER
        if len(timed) < len(own):
            next_drive = own[len(timed)]
            promotions = sum(first == next_drive for first, _ in self._promotions)
            grace = _time_to_leave(robot, waypoints[-1:, X : Y + 1]) * _GRACE_GROWTH**promotions
            until = min(schedule.times[next_drive] + grace, FOREVER)
        first = max(int(np.searchsorted(waypoints[:, TIME], since)) - 1, 0)
        return np.vstack([waypoints[first:], [until, *waypoints[-1, X:]]])

    def _conflict(
        self, drive: int, alone: TimedDrive, trip: Trip, others: dict[int, Array], cabins: Cabins
    ) -> Conflict | None:
        """With a robot that is parked in this drive's way, or else with the first that it meets. Or None."""
        before = [trip.since, *alone.waypoints[0, X:]]
        after = [trip.leaving(alone.arrival), *alone.waypoints[-1, X:]]
        own = np.vstack([before, alone.waypoints, after])
        touches = {other: _first_meeting(own, waypoints, cabins) for other, waypoints in others.items()}
        if min(touches.values(), default=math.inf) == math.inf:
            return None
        parked = [other for other, waypoints in others.items() if _is_parked_in_the_way(own, waypoints, cabins)]
        if parked:
            # The one nearest to the drive's end is the least likely to be got round by leaving sooner.
            other = min(parked, key=lambda each: math.dist(others[each][-1, X : Y + 1], own[-1, X : Y + 1]))
            time = FOREVER
        else:
            other = min(touches, key=touches.__getitem__)
            time = touches[other]
        begun = [d for d in self._order.drives_of[other] if d in self._timed and self._timed[d].departure <= time]
        stretch = next(each for each in cabins.stretches(others[other]) if each[-1, TIME] >= time)
        x = float(np.interp(time, stretch[:, TIME], stretch[:, X]))
        y = float(np.interp(time, stretch[:, TIME], stretch[:, Y]))
        return Conflict(drive, self._order.legs[drive].robot, other, max(begun, default=NO_DRIVE), (x, y), bool(parked))


def _time_to_leave(robot: MotionService, spot: Array) -> float:
    """The seconds in which a robot turns round on this spot and drives well clear of it."""
    slowdown = robot.travel.measure(spot, spot).slowdowns[0]
    return (math.pi * robot.travel.metres_per_radian + _GRACE * slowdown) * robot.pace


def _first_meeting(own: Array, theirs: Array, cabins: Cabins) -> float:
    """When two robots with these timed waypoints first touch, or need one lift. Infinite if they never do."""
    return min(first_touch(stretch, disc) for stretch, disc in product(cabins.stretches(own), cabins.discs(theirs)))


def _is_parked_in_the_way(own: Array, theirs: Array, cabins: Cabins) -> bool:
    last = theirs[-1]
    always_there = np.array([[0, *last[X:]], last])
    return bool(last[TIME] == FOREVER) and _first_meeting(own, always_there, cabins) < math.inf
