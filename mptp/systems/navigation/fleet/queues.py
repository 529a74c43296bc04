"""Queues: the robots that need one and the same spot, such as a charger or a packing station, in their turns.

A robot's drive to the spot is timed after the drive on which the one before it leaves. So those that wait keep clear of
that one's way out, and none takes the spot before a robot that the task serves first. Where the task drives to
cabins itself, all stops of a lift are one spot.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from mptp.base.compiled import Array
from mptp.motion.navigator import Drive
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.systems.navigation.fleet.cabins import lift_at
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.tables import possible_ends
from mptp.systems.navigation.motion_service import MotionService

NO_DRIVE = -1

Promotion = tuple[int, int]
"""A drive, and the one before which it is to be timed."""


class Visit(NamedTuple):
    """A robot's stay on a spot."""

    robot: int
    arrival: int
    """The drive that brings it there, or NO_DRIVE if it starts there."""
    leaving: int | None
    """The drive on which it leaves, if it does."""


def queues_of(order: Order, paths: Mapping[int, Drive]) -> list[list[Visit]]:
    """For each spot, its visits in the order in which they end if no robot is in another's way."""
    schedule = order.schedule(paths, {})
    if schedule is None:
        return []
    turns = defaultdict[Hashable, list[tuple[float, Visit]]](list)
    for number, robot in enumerate(order.robots):
        drives = [drive for drive in order.drives_of[number] if not stays_in_cabin(robot, paths[drive])]
        for arrival, leaving in zip_longest([NO_DRIVE, *drives], drives):
            point = robot.roadmap.points[robot.start.node]
            turn = -math.inf
            has_room_for_several = False
            if arrival != NO_DRIVE:
                point = robot.roadmap.points[paths[arrival].end.node]
                turn = order.done_at(arrival, schedule)
                has_room_for_several = len(possible_ends(robot, order.targets[arrival])) > 1
            lift = _lift_held(robot, point)
            if lift is not None:
                turns[lift].append((turn, Visit(number, arrival, leaving)))
            elif not has_room_for_several:
                turns[tuple(point)].append((turn, Visit(number, arrival, leaving)))
    return [[visit for _, visit in sorted(each, key=lambda entry: entry[0])] for each in turns.values()]


def _lift_held(robot: MotionService, point: Array) -> str | None:
    """The name of the lift that the robot keeps from others like it by standing here, if any."""
    return lift_at(robot.world.building, point, 2 * robot.world.robot.radius)


def stays_in_cabin(robot: MotionService, path: Drive) -> bool:
    """Whether the drive begins and ends in one lift, as a domain's own ride does."""
    positions = path.motion._beliefs.track.positions
    lift = _lift_held(robot, positions[0])
    return lift is not None and lift == _lift_held(robot, positions[-1])


def queue_promotions(order: Order, paths: Mapping[int, Drive], queues: list[list[Visit]]) -> list[Promotion]:
    """Each drive that leaves a spot, before the one that brings the next robot there.

    A drive both leaves one spot and comes to another, so these may form a cycle. The most needed come last, and win.
    """
    schedule = order.schedule(paths, {})
    if schedule is None:
        return []
    waits = {}  # for how long the second robot would find the spot taken
    for turn, _, second in _turns(queues):
        leaving, _ = turn
        waits[turn] = schedule.times[leaving] - schedule.times[order.ends[second.arrival]]
    return sorted(waits, key=waits.__getitem__)


class Queues:
    """What an order's queues ask of the priorities.

    A turn is a promotion where the task fixes who is served first, and where a robot comes to stay. Elsewhere delays
    may change the turns, so a robot that is found on a spot just leaves before the next drive to there is timed.
    """

    def __init__(self, order: Order, predecessors: Mapping[int, set[int]]) -> None:
        """`predecessors` are the order's own."""
        paths = order.routes_alone()
        queues = queues_of(order, paths)
        self._visits = {visit.arrival: queue for queue in queues for visit in queue}  # to each drive's spot
        # Two robots that swap spots cannot both leave first. The one that is served first must still come first.
        self._arrivals_in_turn: list[Promotion] = []
        fixed = set[Promotion]()
        to_the_last = set[Promotion]()
        for turn, first, second in _turns(queues):
            if second.leaving is None:
                to_the_last.add(turn)
            elif first.arrival == NO_DRIVE or first.arrival in predecessors[second.leaving]:
                fixed.add(turn)
                if first.arrival != NO_DRIVE:
                    self._arrivals_in_turn.append((first.arrival, second.arrival))
        turns = queue_promotions(order, paths, queues)
        self._fixed_turns = [each for each in turns if each in fixed]
        self._last_turns = [each for each in turns if each in to_the_last]

    def around(self, promotions: Sequence[Promotion]) -> list[Promotion]:
        """These promotions, after the turns that they overrule and before those that overrule them."""
        # A turn that is asked for again had to yield in a cycle, and now another must.
        asked_again = [each for each in promotions if each in self._fixed_turns]
        return [*self._last_turns, *promotions, *self._fixed_turns, *asked_again, *self._arrivals_in_turn]

    def making_room(self, drive: int, ready: Collection[int], timed: Collection[int]) -> int:
        """The drive to time now: the one that clears this drive's spot, or that one's spot, and so on."""
        chain = [drive]
        while True:
            present = [each for each in self._visits.get(chain[-1], ()) if each.arrival in timed]
            leaving = {each.leaving for each in present}
            clearing = [each for each in ready if each in leaving and each not in chain]
            if not clearing:
                return chain[-1]
            chain.append(clearing[0])


def _turns(queues: list[list[Visit]]) -> Iterator[tuple[Promotion, Visit, Visit]]:
    """For each visit and the next, by another robot: the one's leaving before the other's arrival, and both visits."""
    for queue in queues:
        leavers = [visit for visit in queue if visit.leaving is not None]
        stayers = [visit for visit in queue if visit.leaving is None]
        for first, second in pairwise([*leavers, *stayers]):
            if first.leaving is not None and first.robot != second.robot and second.arrival != NO_DRIVE:
                yield (first.leaving, second.arrival), first, second


def one_at_a_time(order: Order, happenings: Happenings) -> PartialPlan:
    """The order's plan, in which a robot does all its work on a spot before the next begins there.

    PDDL lets two robots be at one place and work by turns, but there is room for only one. If the plan has no such
    turns, or cannot do without them, it is returned as it is.
    """
    events = order.plan.events
    robots, stays = _owners(order)
    work_left = Counter(stays.values())
    holders: dict[int, int] = {}  # by spot: the drive that brought the robot that is at work there
    pending = list(range(len(events)))
    plan = happenings.root
    while pending:
        held_up = set[int | None]()
        for number in pending:
            stay = stays.get(number)
            is_occupied = stay is not None and holders.get(stay.spot, stay.arrival) != stay.arrival
            must_follow = robots.get(number) in held_up or (events[number].is_timed_literal and bool(held_up))
            longer = None if is_occupied or must_follow else happenings.after(plan, events[number].action)
            if longer is not None:
                plan = longer
                break
            held_up.add(robots.get(number))
        else:
            return order.plan
        pending.remove(number)
        if stay is not None:
            holders[stay.spot] = stay.arrival
            work_left[stay] -= 1
            if not work_left[stay]:
                del holders[stay.spot]
    is_the_same = all(new.action is old.action for new, old in zip(plan.events, events, strict=True))
    if is_the_same or happenings.cost(plan) == math.inf:
        return order.plan
    return plan


class _Stay(NamedTuple):
    """A place that is one point, and the drive that brought a robot there."""

    spot: int
    arrival: int


def _owners(order: Order) -> tuple[dict[int, int], dict[int, _Stay]]:
    """By event, its robot if it has one, and its stay if it is work for which that robot stands on a spot."""
    robots = {drive: leg.robot for drive, leg in order.legs.items()}
    arrivals = {end: drive for drive, end in order.ends.items()}
    stays: dict[int, _Stay] = {}
    for number, event in enumerate(order.plan.events):
        needed = [arrivals[each] for each in event.after if each in arrivals]
        if event.start in robots:
            robots[number] = robots[event.start]
            if event.start in stays:
                stays[number] = stays[event.start]
        elif number not in robots and len(needed) == 1 and not event.is_timed_literal:
            (drive,) = needed
            robots[number] = robots[drive]
            if len(possible_ends(order.robot_of(drive), order.targets[drive])) == 1:
                stays[number] = _Stay(order.legs[drive].place, drive)
    return robots, stays


def with_promotions(predecessors: dict[int, set[int]], promotions: list[Promotion]) -> dict[int, set[int]]:
    """By drive, all drives that are timed before it. A later promotion overrules an earlier one."""
    for first, second in reversed(promotions):
        if second == NO_DRIVE or second in predecessors[first]:
            continue
        ahead = predecessors[first] | {first}
        for drive, before in predecessors.items():
            if drive == second or second in before:
                before |= ahead
    return predecessors
