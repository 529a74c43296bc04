"""Prioritized planning (Erdmann and Lozano-Pérez, 1987): gives an order's drives their paths and times, one by one.

The order of the task's actions is fixed (order.py), and a drive goes by the number of its first event in it. Each drive
avoids those that were timed before it (giving_way.py). One that is held up or shut in is *promoted*: all is tried again
with it timed before the one in its way.

A robot's way through time is an array of timed waypoints: rows of time, x, y and safety radius.
Every timetable keeps the robots apart, but the method is not complete: it may find none where one exists.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from mptp.base.clock import ORDERING_SHARE, Budget
from mptp.base.compiled import Array
from mptp.execution.separation import PROMISED_DEVIATIONS, safety_radii
from mptp.motion.costs import metres_of
from mptp.motion.measures import Measure
from mptp.motion.sipp import FOREVER, SAFETY_RADIUS, TIME, Trip, X, Y
from mptp.systems.navigation.fleet.giving_way import TimedDrive, first_touch, giving_way, unhindered
from mptp.systems.navigation.fleet.order import Order, Schedule, Slot
from mptp.systems.navigation.fleet.timetable import Timetable, timetable_of
from mptp.systems.navigation.motion_service import MotionService

# A robot's margin in standard deviations of its position: the one that is aimed for, and the one that is settled for.
# That is a fifth above what the manual promises, since a detour leaves the robot less sure than was reckoned.
MARGINS = (2.0, 1.2 * PROMISED_DEVIATIONS)
_GRACE = 2.0  # others wait for a robot to leave for as long as it takes to drive so many metres; then it must dodge
_GRACE_GROWTH = 3  # with each promotion of the drive by which it leaves
_ATTEMPTS = 40
_REFINEMENTS = 6  # attempts after the first success
_REPEATS = 3  # of one promotion, each with a longer grace
_NO_DRIVE = -1


class Conflict(NamedTuple):
    """A drive that meets another robot."""

    drive: int
    robot: int
    other: int
    """The robot in its way."""
    others_drive: int
    """That robot's last drive before they meet; -1 if it has made none."""
    spot: tuple[float, float]


Promotion = tuple[int, int]
"""A drive, and the one before which it is to be timed."""


def best_timetable(order: Order, margins: tuple[float, ...], budget: Budget) -> Timetable | Conflict | None:
    """The best timetable at the widest margin that has one. If there is none, the conflict that no promotion cured.

    None if there was no conflict, and yet the task forbids the drives' times.
    """
    fatal_conflict = None
    for margin in margins:
        best = None
        promotions = list[Promotion]()
        refinements = 0
        for _ in range(_ATTEMPTS):
            budget.check()
            attempt = _Attempt(order, promotions, margin)
            timetable = attempt.run()
            conflict = attempt.worst_conflict()
            if timetable is None:
                fatal_conflict = conflict or fatal_conflict
            elif best is None or timetable.cost < best.cost:
                best = timetable
            if conflict is None:
                break
            promotion = (conflict.drive, conflict.others_drive)
            if best is not None:
                refinements += 1
                if promotion in promotions or refinements == _REFINEMENTS or budget.is_past(ORDERING_SHARE):
                    break
            elif promotions.count(promotion) == _REPEATS:
                break
            promotions.append(promotion)
        if best is not None:
            return best
    return fatal_conflict


class _Attempt:
    """One pass over all drives, each as soon as the task and the promotions let it be timed."""

    def __init__(self, order: Order, promotions: list[Promotion], margin: float) -> None:
        self._order = order
        self._margin = margin
        self._predecessors = _with_promotions(order.predecessors(), promotions)
        self._promoted = Counter(drive for drive, _ in promotions)
        self._paths = order.routes_alone()
        self._timed: dict[int, TimedDrive] = {}
        self._conflicts: list[tuple[float, Conflict]] = []  # each with the delay that it caused
        self._diverted = set[int]()  # robots whose next paths were searched from a belief that they no longer have

    def run(self) -> Timetable | None:
        """None if a drive found no way, or the task forbids the delays."""
        schedule = self._schedule()
        while schedule and len(self._timed) < len(self._paths):
            ready = [d for d in self._paths if d not in self._timed and self._predecessors[d] <= self._timed.keys()]
            schedule = self._time(min(ready, key=schedule.times.__getitem__), schedule)
        if schedule is None:
            return None
        return timetable_of(self._order, schedule.happenings, schedule.plan, self._timed)

    def worst_conflict(self) -> Conflict | None:
        """The conflict that ended the attempt, or else the one that cost the most time."""
        if not self._conflicts:
            return None
        return max(self._conflicts)[1]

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
        if number in self._diverted:
            self._diverted.remove(number)
            rest = order.route([drive, *later], belief)
            self._paths |= rest
            rescheduled = self._schedule()
            if len(rest) <= len(later) or rescheduled is None:
                return None
            schedule = rescheduled

        trip = self._trip(drive, later, last, schedule)
        motion = self._paths[drive].motion
        alone = unhindered(self._paths[drive], self._safety_radii(robot, motion.poses, motion.covariances), trip)
        if last:
            alone.waypoints[0, SAFETY_RADIUS] = last.waypoints[-1, SAFETY_RADIUS]
        self._timed[drive] = alone
        others = {other: self._waypoints(other, schedule) for other in range(len(order.robots)) if other != number}
        conflict = self._conflict(drive, alone, trip, others)
        if conflict is None:
            return schedule

        detour = giving_way(robot, alone, belief, order.targets[drive], trip, list(others.values()))
        if detour is None:
            self._conflicts.append((math.inf, conflict))
            return None
        self._conflicts.append((detour.arrival - alone.arrival, conflict))
        self._timed[drive] = detour
        self._paths[drive] = detour.drive
        self._diverted.add(number)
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
        if later:
            stay = schedule.times[later[0]] - (start + slowed * pace)
        standing_since = last.arrival if last else 0.0
        return Trip(standing_since, start, stay, pace, may_wait)

    def _safety_radii(self, robot: MotionService, poses: Array, covariances: Array) -> Array:
        world = robot.job.world
        if world is None or not world.is_fleet:
            return np.zeros(len(poses))
        return safety_radii(world, robot.name, poses[:, :2], covariances, self._margin)

    def _waypoints(self, number: int, schedule: Schedule) -> Array:
        """A robot's timed waypoints so far. It stands at the last until it is due to leave, and for a grace longer."""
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
            grace = _time_to_leave(robot, waypoints[-1:, X : Y + 1]) * _GRACE_GROWTH ** self._promoted[next_drive]
            until = min(schedule.times[next_drive] + grace, FOREVER)
        return np.vstack([waypoints, [until, *waypoints[-1, X:]]])

    def _conflict(self, drive: int, alone: TimedDrive, trip: Trip, others: dict[int, Array]) -> Conflict | None:
        """With a robot that is parked in this drive's way, or else with the first that it meets. Or None."""
        before = [trip.since, *alone.waypoints[0, X:]]
        after = [alone.arrival + trip.stay, *alone.waypoints[-1, X:]]
        own = np.vstack([before, alone.waypoints, after])
        touches = {other: first_touch(own, waypoints) for other, waypoints in others.items()}
        if min(touches.values(), default=math.inf) == math.inf:
            return None
        parked = [other for other, waypoints in others.items() if _is_parked_in_the_way(own, waypoints)]
        if parked:
            # The one nearest to the drive's end is the least likely to be got round by leaving sooner.
            other = min(parked, key=lambda each: math.dist(others[each][-1, X : Y + 1], own[-1, X : Y + 1]))
            time = FOREVER
        else:
            other = min(touches, key=touches.__getitem__)
            time = touches[other]
        begun = [d for d in self._order.drives_of[other] if d in self._timed and self._timed[d].departure <= time]
        x = float(np.interp(time, others[other][:, TIME], others[other][:, X]))
        y = float(np.interp(time, others[other][:, TIME], others[other][:, Y]))
        return Conflict(drive, self._order.legs[drive].robot, other, max(begun, default=_NO_DRIVE), (x, y))


def _time_to_leave(robot: MotionService, spot: Array) -> float:
    """The seconds in which a robot turns round on this spot and drives well clear of it."""
    slowdown = robot.travel.measure(spot, spot).slowdowns[0]
    return (math.pi * robot.travel.metres_per_radian + _GRACE * slowdown) * robot.pace


def _is_parked_in_the_way(own: Array, theirs: Array) -> bool:
    last = theirs[-1]
    always_there = np.array([[0, *last[X:]], last])
    return bool(last[TIME] == FOREVER) and first_touch(own, always_there) < math.inf


def _with_promotions(predecessors: dict[int, set[int]], promotions: list[Promotion]) -> dict[int, set[int]]:
    """By drive, all drives that are timed before it. A later promotion overrules an earlier one."""
    for first, second in reversed(promotions):
        if second == _NO_DRIVE or second in predecessors[first]:
            continue
        ahead = predecessors[first] | {first}
        for drive, before in predecessors.items():
            if drive == second or second in before:
                before |= ahead
    return predecessors
