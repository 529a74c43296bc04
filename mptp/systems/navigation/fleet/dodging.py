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
from mptp.search.temporal.drive_table import Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.systems.navigation.fleet.cabins import lift_at
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.queues import queues_of
from mptp.systems.navigation.fleet.timetable import Timetable
from mptp.systems.navigation.fleet.timing import Conflict
from mptp.world.scene import CLEAR

_OFFERED = 2  # regions, to each of the two robots of a conflict


def with_places_vacated(order: Order, happenings: Happenings, moves: Moves) -> PartialPlan:
    """The order's plan, in which each robot that would stay at the head of a queue leaves for the next."""
    plan = order.plan
    for queue in queues_of(order, order.routes_alone()):
        for visit in queue[:-1]:
            if visit.leaving is None:
                plan = next(_departures_of(visit.robot, order, plan, happenings, moves), plan)
    return plan


def departures(order: Order, conflict: Conflict, happenings: Happenings, moves: Moves) -> list[PartialPlan]:
    """The order's plan with one more drive, on which either robot of the conflict leaves for another place."""
    plans: list[PartialPlan] = []
    for robot in (conflict.other, conflict.robot):
        plans += islice(_departures_of(robot, order, order.plan, happenings, moves), _OFFERED)
    return plans


def returns(order: Order, conflict: Conflict, happenings: Happenings, moves: Moves) -> list[PartialPlan]:
    """The order's plan with one more drive to where either robot is, on which it can step aside and return."""
    starts = []
    for robot in (conflict.other, conflict.robot):
        for start, place in _next_drives(robot, order, order.plan, moves):
            if _is_at(robot, place, order.plan, moves):
                starts.append(start)
    return list(islice(_lengthened(order.plan, starts, happenings), _OFFERED))


def _departures_of(
    robot: int, order: Order, plan: PartialPlan, happenings: Happenings, moves: Moves
) -> Iterator[PartialPlan]:
    """Places at which the robot is in nobody's way come first, and then the nearest."""
    targets = list(order.robots[robot].places)
    lengths = moves.table.answers[LENGTH][robot, plan.attached[robot]]
    building = order.robots[robot].world.building
    if building:  # a ride has no length, and yet leads far
        lengths = lengths + moves.table.answers[STANDSTILL][robot, plan.attached[robot]] / order.robots[robot].pace
    ends, paths = _needed_by_others(robot, order, plan)
    room = 2 * max(each.world.robot.reach for each in order.robots)
    ranks = {}
    for start, place in _next_drives(robot, order, plan, moves):
        point = targets[place - 1].point
        if _is_at(robot, place, plan, moves) or lift_at(building, point, room) is not None:
            continue
        is_taken = distances_to(ends, point).min() < room
        is_passed = distances_to(paths, point).min() < room or lift_at(building, point, DOORWAY) is not None
        ranks[start] = (is_taken, is_passed, lengths[place])
    return _lengthened(plan, sorted(ranks, key=ranks.__getitem__), happenings)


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
