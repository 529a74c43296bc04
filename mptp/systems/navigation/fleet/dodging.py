"""One more drive for a robot that has finished, or is idle, and would otherwise stand in another's way for good.

It is always a drive that the domain allows, and after which the goal still holds. It never ends in a cabin.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mptp.base.compiled import Array
from mptp.execution.lifts import DOORWAY
from mptp.motion.points import distances_to
from mptp.pddl.task import Action
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.search.temporal.drive_table import DriveTable, Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.systems.navigation.fleet.cabins import lift_at
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.queues import queues_of
from mptp.systems.navigation.fleet.timetable import Timetable
from mptp.systems.navigation.fleet.timing import Conflict
from mptp.world.scene import CLEAR

_OFFERED = 2  # regions, to each of the two robots of a conflict


class Dodges:
    """The drives that may be added to one order."""

    def __init__(self, order: Order, happenings: Happenings, moves: Moves, estimated: DriveTable) -> None:
        self._order = order
        self._happenings = happenings
        self._moves = moves
        self._estimated = estimated

    def with_places_vacated(self) -> PartialPlan:
        """The order's plan, in which each robot that would stay at the head of a queue leaves for the next."""
        plan = self._order.plan
        for queue in queues_of(self._order, self._order.routes_alone()):
            for visit in queue[:-1]:
                if visit.leaving is None:
                    plan = next(self._departures_of(visit.robot, plan), plan)
        return plan

    def departures(self, conflict: Conflict) -> list[PartialPlan]:
        """The order's plan with one more drive, on which either robot of the conflict leaves for another place."""
        plans: list[PartialPlan] = []
        for robot in (conflict.other, conflict.robot):
            plans += islice(self._departures_of(robot, self._order.plan), _OFFERED)
        return plans

    def returns(self, conflict: Conflict) -> list[PartialPlan]:
        """The order's plan with one more drive to where either robot is, on which it can step aside and return."""
        plan = self._order.plan
        starts = []
        for robot in (conflict.other, conflict.robot):
            for start, place in _next_drives(robot, self._order, plan, self._moves):
                if _is_at(robot, place, plan, self._moves):
                    starts.append(start)
        return list(islice(_lengthened(plan, starts, self._happenings), _OFFERED))

    def _departures_of(self, robot: int, plan: PartialPlan) -> Iterator[PartialPlan]:
        """Places at which the robot is in nobody's way come first, and then those that it reaches soonest."""
        order = self._order
        service = order.robots[robot]
        targets = list(service.places)
        origin = plan.attached[robot]
        answers = self._estimated.answers
        seconds = answers[LENGTH][robot, origin] * service.pace + answers[STANDSTILL][robot, origin]
        building = service.world.building
        ends, paths = _needed_by_others(robot, order, plan)
        room = 2 * max(each.world.robot.reach for each in order.robots)
        ranks = {}
        for start, place in _next_drives(robot, order, plan, self._moves):
            point = targets[place - 1].point
            if _is_at(robot, place, plan, self._moves) or lift_at(building, point, room) is not None:
                continue
            is_taken = distances_to(ends, point).min() < room
            is_passed = distances_to(paths, point).min() < room or lift_at(building, point, DOORWAY) is not None
            ranks[start] = (is_taken, is_passed, seconds[place])
        return _lengthened(plan, sorted(ranks, key=ranks.__getitem__), self._happenings)


def _needed_by_others(robot: int, order: Order, plan: PartialPlan) -> tuple[Array, Array]:
    """The points at which the other robots end in this plan, and those that they pass once this one has finished."""
    paths = order.routes_alone()
    schedule = order.schedule(paths, {})
    assert schedule is not None
    finish = max((schedule.times[order.ends[drive]] for drive in order.drives_of[robot]), default=0.0)
    ends = []
    for number, other in enumerate(order.robots):
        place = plan.attached[number]
        if number != robot:
            ends.append(list(other.places)[place - 1].point if place else other.roadmap.points[other.start.node])
    passed = [np.array(ends)]
    for drive, path in paths.items():
        is_last = drive == order.drives_of[order.legs[drive].robot][-1]  # then a queue may hold it up for long
        if order.legs[drive].robot != robot and (is_last or schedule.times[order.ends[drive]] >= finish):
            passed.append(path.motion.poses[:, :2])
    return np.array(ends), np.concatenate(passed)


def _next_drives(robot: int, order: Order, plan: PartialPlan, moves: Moves) -> Iterator[tuple[Action, int]]:
    """The start and the place of each drive to a region that the plan's last facts allow this robot."""
    targets = list(order.robots[robot].places)
    for move, (mover, place) in moves.moves.items():
        if mover == robot and targets[place - 1].door == CLEAR and move.start.condition.true & ~plan.facts == 0:
            yield move.start, place


def _is_at(robot: int, place: int, plan: PartialPlan, moves: Moves) -> bool:
    length = moves.table.answers[LENGTH][robot, plan.attached[robot], place]
    return length == 0 or (robot, place) in moves.needed_by(plan.facts)


def _lengthened(plan: PartialPlan, starts: list[Action], happenings: Happenings) -> Iterator[PartialPlan]:
    """The plan with each of these drives in turn, if it is then still a plan."""
    for start in starts:
        longer = happenings.whole(plan, start)
        if longer is not None and happenings.cost(longer) < math.inf:
            yield longer


def has_idle_dodge(timetable: Timetable, dodge_count: int) -> bool:
    """Whether the robot never moves in one of the timetable's last drives, which are these dodges."""
    drives = sorted(timetable.drives, reverse=True)[:dodge_count]
    return any(timetable.drives[drive].drive.motion.length == 0 for drive in drives)
