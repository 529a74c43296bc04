"""Times one drive of an order among those that were timed before it, which is one step of prioritized planning.

The drive keeps its own path if that meets no other robot, and gives way if it does (giving_way.py). A robot whose next
drive has yet to be timed stands where it is until that drive is due, and a *grace* longer. A lift is in the way on all
its floors while another robot holds it (cabins.py).

A robot's way through time is an array of timed waypoints: rows of time, x, y and safety radius.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.execution.separation import safety_radii
from mptp.motion.costs import metres_of
from mptp.motion.measures import Measure
from mptp.motion.navigator import Drive
from mptp.motion.sipp import FOREVER, SAFETY_RADIUS, TIME, OutOfWorkError, Trip, X, Y
from mptp.motion.targets import Belief
from mptp.planner.drive_calls import STANDSTILL
from mptp.systems.navigation.fleet.cabins import Cabins
from mptp.systems.navigation.fleet.giving_way import TimedDrive, first_touch, giving_way, unhindered
from mptp.systems.navigation.fleet.order import Order, Schedule, Slot
from mptp.systems.navigation.fleet.queues import NO_DRIVE, Promotion, stays_in_cabin
from mptp.systems.navigation.motion_service import MotionService

_GRACE = 2.0  # others wait for a robot to leave for as long as it takes to drive so many metres; then it must dodge
_GRACE_GROWTH = 3  # with each promotion of the drive by which it leaves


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


class Timing(NamedTuple):
    """How things stand once some drives are timed."""

    paths: dict[int, Drive]
    """Of all drives. Those that are not timed yet have the paths that they would take alone."""
    timed: dict[int, TimedDrive]
    """In the order in which they were timed."""
    schedule: Schedule | None
    """None if the last drive found no way, or if the task forbids its delay."""
    conflict: Conflict | None = None
    """What held the last drive up, if anything."""
    delay: float = 0.0
    """By how many seconds its robot is done later at its end. It is infinite if the drive found no way."""


class Timer:
    """Times an order's drives, with a margin of so many standard deviations round each robot."""

    def __init__(self, order: Order, margin: float, doorway: float) -> None:
        """Robots wait for a lift `doorway` metres from its stops."""
        self._order = order
        self._margin = margin
        self._doorway = doorway
        self._paths_alone = order.routes_alone()
        self._starts = [self._start_of(robot) for robot in order.robots]
        self._detours: dict[Hashable, TimedDrive | None] = {}  # for drives that are timed again, on the same occasion

    def beginning(self) -> Timing:
        """With no drive timed."""
        return Timing(self._paths_alone, {}, self._schedule(self._paths_alone, {}))

    def after(self, before: Timing, drive: int, promotions: Sequence[Promotion]) -> Timing:
        """With this drive timed too."""
        order = self._order
        number = order.legs[drive].robot
        robot = order.robots[number]
        earlier = [before.timed[each] for each in order.drives_of[number] if each in before.timed]
        later = order.drives_of[number][len(earlier) + 1 :]
        belief = earlier[-1].drive.end if earlier else robot.start
        before = self._resumed(before, drive, later, belief)
        paths, timed, schedule, _, _ = before
        if schedule is None:
            return Timing(paths, timed, None)

        trip = self._trip(drive, later, earlier[-1].arrival if earlier else 0.0, paths, schedule)
        motion = paths[drive].motion
        alone = unhindered(paths[drive], self._safety_radii(robot, motion.poses, motion.covariances), trip)
        if earlier:
            alone.waypoints[0, SAFETY_RADIUS] = earlier[-1].waypoints[-1, SAFETY_RADIUS]
        numbers = [other for other in range(len(order.robots)) if other != number]
        others = {other: self._waypoints(other, timed, schedule, trip.since, promotions) for other in numbers}
        cabins = Cabins(robot.world.building, alone.waypoints, self._doorway)
        conflict = self._conflict(drive, alone, trip, timed, others, cabins)
        if conflict is None:
            return Timing(paths, timed | {drive: alone}, schedule)

        occasion = (drive, conflict.other, conflict.others_drive, belief, trip.earliest)
        detour = self._detours.get(occasion)
        if detour is None or self._conflict(drive, detour, trip, timed, others, cabins):
            discs = [disc for waypoints in others.values() for disc in cabins.discs(waypoints)]
            try:
                detour = giving_way(robot, alone, belief, order.targets[drive], trip, discs)
            except OutOfWorkError:
                detour = None
                conflict = conflict._replace(is_out_of_work=True)
            self._detours[occasion] = detour
        if detour is None:
            # A robot that is driven off its spot most likely fails for that, whatever its own path would meet.
            standing = TimedDrive(alone.drive, alone.waypoints[:1])
            eviction = self._conflict(drive, standing, trip._replace(stay=FOREVER / 2), timed, others, cabins)
            if eviction and not conflict.is_parked:
                conflict = eviction._replace(is_out_of_work=conflict.is_out_of_work)
            return Timing(paths, timed | {drive: alone}, None, conflict, math.inf)
        paths = paths | {drive: detour.drive}
        timed = timed | {drive: detour}
        delayed = self._schedule(paths, timed)
        if delayed is None:
            return Timing(paths, timed, None, conflict, detour.arrival - alone.arrival)
        return Timing(paths, timed, delayed, conflict, order.done_at(drive, delayed) - order.done_at(drive, schedule))

    def final_schedule(self, timing: Timing) -> Schedule | None:
        """The schedule in which every drive that is timed keeps its times."""
        return self._schedule(timing.paths, timing.timed)

    def _schedule(self, paths: Mapping[int, Drive], timed: Mapping[int, TimedDrive]) -> Schedule | None:
        slots = {drive: Slot(each.departure, each.arrival - each.departure) for drive, each in timed.items()}
        return self._order.schedule(paths, slots)

    def _resumed(self, timing: Timing, drive: int, later: list[int], belief: Belief) -> Timing:
        """With the drive's path followed from this belief, which is another once its robot has given way."""
        order = self._order
        own = order.drives_of[order.legs[drive].robot]
        if all(timing.paths[each] is self._paths_alone[each] for each in own):
            return timing
        resumed = order.resumed([drive, *later], timing.paths[drive], belief)
        if not resumed:
            return timing._replace(schedule=None)
        paths = timing.paths | resumed
        robot = order.robot_of(drive)
        seconds = robot.answers(timing.paths[drive], True)[STANDSTILL]
        is_the_same_way = len(resumed) == 1 and resumed[drive].way is timing.paths[drive].way
        is_as_long = is_the_same_way and robot.answers(resumed[drive], True)[STANDSTILL] == seconds
        if is_as_long:
            return timing._replace(paths=paths)
        return timing._replace(paths=paths, schedule=self._schedule(paths, timing.timed))

    def _trip(self, drive: int, later: list[int], since: float, paths: Mapping[int, Drive], schedule: Schedule) -> Trip:
        """What the schedule asks of this drive, whose robot has been standing `since` that time."""
        robot = self._order.robot_of(drive)
        start = schedule.times[drive]
        end = schedule.times[self._order.ends[drive]]
        slowed = metres_of(paths[drive].motion, Measure.SLOWED)
        may_wait = self._order.may_wait(drive)
        pace = robot.pace
        if slowed and not may_wait:  # the domain's own duration sets the speed
            pace = max((end - start) / slowed, 1e-6)
        stay = FOREVER / 2  # for good, and yet not past the others' last waypoints, which lie at FOREVER
        until = 0.0
        # A robot that drives into a cabin needs the lift until it drives out, whatever rides lie between.
        leaving = next((each for each in later if not stays_in_cabin(robot, paths[each])), None)
        if leaving is not None:
            stay = self._order.work_between(drive, leaving, schedule)
            until = schedule.times[leaving]
        return Trip(since, start, stay, pace, may_wait, until=until)

    def _safety_radii(self, robot: MotionService, poses: Array, covariances: Array) -> Array:
        world = robot.job.world
        if world is None or not world.is_fleet:
            return np.zeros(len(poses))
        return safety_radii(world, robot.name, poses[:, :2], covariances, self._margin)

    def _start_of(self, robot: MotionService) -> Array:
        """A timed waypoint on the robot's start, so that a drive at time 0 has one before it."""
        point = robot.roadmap.points[[robot.start.node]]
        xx, xy, _, yy, _, _ = robot.start.covariance
        radius = self._safety_radii(robot, point, np.array([[[xx, xy], [xy, yy]]]))
        return np.r_[-1.0, point[0], radius]

    def _waypoints(
        self,
        number: int,
        timed: Mapping[int, TimedDrive],
        schedule: Schedule,
        since: float,
        promotions: Sequence[Promotion],
    ) -> Array:
        """A robot's timed waypoints from this time on. It stands at the last until it is due, and a grace longer."""
        own = self._order.drives_of[number]
        driven = [timed[drive].waypoints for drive in own if drive in timed]
        waypoints = np.concatenate([[self._starts[number]], *driven])
        until = FOREVER
        if len(driven) < len(own):
            next_drive = own[len(driven)]
            grace = _time_to_leave(self._order.robots[number], waypoints[-1:, X : Y + 1])
            grace *= _GRACE_GROWTH ** sum(first == next_drive for first, _ in promotions)
            until = min(schedule.times[next_drive] + grace, FOREVER)
        first = max(int(np.searchsorted(waypoints[:, TIME], since)) - 1, 0)
        return np.vstack([waypoints[first:], [until, *waypoints[-1, X:]]])

    def _conflict(
        self,
        drive: int,
        alone: TimedDrive,
        trip: Trip,
        timed: Mapping[int, TimedDrive],
        others: dict[int, Array],
        cabins: Cabins,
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
        begun = [d for d in self._order.drives_of[other] if d in timed and timed[d].departure <= time]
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
