"""One robot's drive among the others: it keeps to its own path and waits, or leaves it where that is quicker.

Safe-interval path planning (motion/sipp.py) runs on ever wider graphs round the path that the robot would take alone
(local_graphs.py). That search knows no beliefs, so metres off the path are fined (fines.py), and the belief is computed
afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.belief.track import build_track, follow
from mptp.execution.separation import touching
from mptp.motion.costs import motion_along
from mptp.motion.graph import step_counts
from mptp.motion.navigator import Drive, Way
from mptp.motion.rides import are_rides
from mptp.motion.sipp import (
    FOREVER,
    SAFETY_RADIUS,
    TIME,
    Course,
    OutOfWorkError,
    Trip,
    X,
    Y,
    earliest_arrival,
    traffic_of,
)
from mptp.motion.targets import Belief, Target
from mptp.systems.navigation.fleet.fines import fines_on
from mptp.systems.navigation.fleet.local_graphs import graph_round, slowed_edges
from mptp.systems.navigation.fleet.tables import possible_ends
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.building import Building
from mptp.world.scene import CLEAR, ranks

# How far the robot may stray, in metres, and the delay in seconds that is not worth straying farther for.
_WIDTHS = ((0.0, 0.5), (3.0, 8.0), (10.0, 25.0), (math.inf, math.inf))
_MISSING = 2.0  # the fine on each metre between the end and the one that the robot would choose alone
_POSITION = slice(X, Y + 1)


class TimedDrive(NamedTuple):
    """A drive with a timed waypoint for each of its poses: a row of time, x, y and safety radius."""

    drive: Drive
    waypoints: Array

    @property
    def departure(self) -> float:
        """When the robot leaves."""
        return float(self.waypoints[0, TIME])

    @property
    def arrival(self) -> float:
        """When it is there."""
        return float(self.waypoints[-1, TIME])


def unhindered(drive: Drive, safety_radii: Array, trip: Trip) -> TimedDrive:
    """The drive at the trip's pace, from its earliest departure."""
    track = drive.motion._beliefs.track
    times = trip.earliest + trip.pace * np.cumsum([0.0, *drive.motion._slowed_steps])
    return TimedDrive(drive, np.column_stack([times, track.positions, safety_radii]))


def first_touch(own: Array, theirs: Array) -> float:
    """When two discs with these timed waypoints first touch, to the nearest waypoint. Infinite if they never do."""
    times = np.union1d(own[:, TIME], theirs[:, TIME])
    both_begun = times >= max(own[0, TIME], theirs[0, TIME])
    neither_gone = times <= min(own[-1, TIME], theirs[-1, TIME])
    times = times[both_begun & neither_gone]
    # The positions' difference, and the radii's sum.
    offsets = _at(own, times) - _at(theirs, times) * (1, 1, -1)
    return float(times[:-1][touching(offsets[:-1], offsets[1:])].min(initial=math.inf))


def giving_way(
    robot: MotionService, alone: TimedDrive, belief: Belief, target: Target, trip: Trip, others: list[Array]
) -> TimedDrive | None:
    """The drive in place of `alone` that touches none of the others' timed waypoints. None if none is found.

    Raises OutOfWorkError if that may be only because a search reached its limit.
    """
    if len(possible_ends(robot, target)) == 1:
        trip = trip._replace(opens=_first_vacancy(alone, trip, others))
    building = robot.world.building
    if building and len(building.lifts) == 1:  # then no detour avoids the queue
        trip = trip._replace(opens=max(trip.opens, _arrival_after_queue(building, alone, trip, others)))
    if trip.opens >= FOREVER:
        return None
    traffic = traffic_of(others)
    turning = robot.travel.metres_per_radian
    best = None
    best_time = math.inf  # the arrival, with all fines
    for width, bearable_delay in _WIDTHS:
        robot.budget.check()
        local, graph = graph_round(robot, alone.drive, belief, target, width)
        # Off its path the robot is taken to be as sure as at the nearest waypoint.
        nearest = np.argmin([np.hypot(*(local.points - point).T) for point in alone.waypoints[:, _POSITION]], axis=0)
        discs = np.column_stack([local.points, alone.waypoints[nearest, SAFETY_RADIUS]])
        fines = trip.pace * fines_on(robot, graph, local, alone.drive.motion.covariances[nearest])
        misses = np.hypot(*(local.points[local.ends] - alone.waypoints[-1, _POSITION]).T)
        course = Course(graph, slowed_edges(robot, graph, local.points), fines, turning, belief.heading, target.facing)
        try:
            found = earliest_arrival(course, discs, local.ends, _MISSING * trip.pace * misses, trip, traffic)
        except OutOfWorkError:
            if best is None and width == math.inf:
                raise
            continue  # most likely this graph has no way at all, and a wider one has
        if found:
            corners, end, time = found
            if time < best_time:
                timed = with_beliefs(robot, corners, local.roadmap_nodes[end], belief, target)
                if robot.allows(timed.drive, target):
                    best = timed
                    best_time = time
        if best_time - max(alone.arrival, trip.opens) <= bearable_delay:
            break
    return best


def _first_vacancy(alone: TimedDrive, trip: Trip, others: list[Array]) -> float:
    """About the first time, from the drive's arrival on, at which no other robot is at its end until it leaves."""
    visits = []
    for waypoints in others:
        offsets = waypoints[:, X:] - alone.waypoints[-1, X:] * (1, 1, -1)
        is_there = np.hypot(offsets[:, 0], offsets[:, 1]) < offsets[:, 2]
        visits += [waypoints[k : k + 2, TIME].tolist() for k in np.flatnonzero(is_there[:-1] & is_there[1:])]
    vacancy = alone.arrival
    for begin, end in sorted(visits):
        if begin < trip.leaving(vacancy):
            vacancy = max(vacancy, end)
    return vacancy


def _arrival_after_queue(building: Building, alone: TimedDrive, trip: Trip, others: list[Array]) -> float:
    """About when the drive would end if it only had to wait for its first ride. It is 0 if it has none."""
    points = alone.waypoints[:, _POSITION]
    rides = np.flatnonzero(building.are_rides(points[:-1], points[1:]))
    if not len(rides):
        return 0.0
    to_the_cabin = TimedDrive(alone.drive, alone.waypoints[: rides[0] + 1])
    ride = trip._replace(stay=alone.waypoints[rides[0] + 1, TIME] - to_the_cabin.arrival, until=0.0)
    return alone.arrival + _first_vacancy(to_the_cabin, ride, others) - to_the_cabin.arrival


def _at(waypoints: Array, times: Array) -> Array:
    """Rows of x, y and safety radius at these times."""
    columns = [np.interp(times, waypoints[:, TIME], waypoints[:, column]) for column in (X, Y, SAFETY_RADIUS)]
    return np.column_stack(columns)


def with_beliefs(robot: MotionService, corners: Array, node: int, belief: Belief, target: Target) -> TimedDrive:
    """The drive along these timed corners, in steps. A wait, a ride or a slow turn is a step of no length."""
    changes = np.diff(corners, axis=0)
    counts = step_counts(np.hypot(*changes[:, _POSITION].T), robot.world.robot.step)
    is_ride = are_rides(robot.world.building, corners[:-1, _POSITION], corners[1:, _POSITION])
    counts[is_ride] = 1
    stretches = np.repeat(np.arange(len(counts)), counts)
    shares = ranks(counts) / counts[stretches]
    waypoints = np.concatenate([corners[stretches] + changes[stretches] * shares[:, None], corners[-1:]])

    headings = [belief.heading]
    offsets = np.diff(waypoints[:, _POSITION], axis=0)
    offsets[is_ride[stretches]] = 0.0
    for dx, dy in offsets.tolist():
        is_waiting = dx == dy == 0
        headings.append(headings[-1] if is_waiting else math.atan2(dy, dx))
    if not math.isnan(target.facing):  # the last step turns on the spot
        headings[-1] = target.facing
    if robot.travel.metres_per_radian:
        _turn_while_standing(waypoints, headings)

    surroundings = robot.roadmap.surroundings
    positions = np.ascontiguousarray(waypoints[:, _POSITION])
    track = build_track(surroundings, positions, belief.door, np.array(headings[1:]), robot.world.building)
    beliefs = follow(surroundings.model, track, belief.heading, belief.covariance)
    miss = math.dist(positions[-1], target.point) if target.door == CLEAR else 0.0
    motion = motion_along(beliefs, robot.travel, target.name, miss)
    end = Belief(node, target.door, headings[-1], tuple(beliefs.triangles[-1].tolist()))
    return TimedDrive(Drive(Way((), node), motion, end), waypoints)


def _turn_while_standing(waypoints: Array, headings: list[float]) -> None:
    """Let each step of no length end with the heading of the step after it."""
    is_standing = np.hypot(*np.diff(waypoints[:, _POSITION], axis=0).T) == 0
    for step in np.flatnonzero(is_standing[:-1]):
        headings[step + 1] = headings[step + 2]
