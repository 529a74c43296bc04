"""Queues: the robots that need one and the same spot, such as a charger or a packing station, in their turns.

A robot's drive to the spot is timed after the drive on which the one before it leaves. So those that wait keep clear of
that one's way out, and none takes the spot before a robot that the task serves first.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise, zip_longest
from typing import NamedTuple

from mptp.motion.navigator import Drive
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.tables import possible_ends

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
    turns = defaultdict[tuple[float, ...], list[tuple[float, Visit]]](list)
    for number, (robot, drives) in enumerate(zip(order.robots, order.drives_of, strict=True)):
        for arrival, leaving in zip_longest([NO_DRIVE, *drives], drives):
            node = robot.start.node
            turn = -math.inf
            if arrival != NO_DRIVE:
                if len(possible_ends(robot, order.targets[arrival])) > 1:
                    continue  # a region may have room for several
                node = paths[arrival].end.node
                turn = order.done_at(arrival, schedule)
            turns[tuple(robot.roadmap.points[node])].append((turn, Visit(number, arrival, leaving)))
    return [[visit for _, visit in sorted(each, key=lambda entry: entry[0])] for each in turns.values()]


def queue_promotions(order: Order, paths: Mapping[int, Drive]) -> list[Promotion]:
    """Each drive that leaves a spot, before the one that brings the next robot there."""
    promotions = []
    for queue in queues_of(order, paths):
        leavers = [visit for visit in queue if visit.leaving is not None]
        stayers = [visit for visit in queue if visit.leaving is None]
        for first, second in pairwise([*leavers, *stayers]):
            if first.leaving is not None and first.robot != second.robot:
                promotions.append((first.leaving, second.arrival))
    return sorted(promotions, reverse=True)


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
