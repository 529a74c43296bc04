"""One more drive for a robot that would otherwise stand in another's way for good."""

import math
from collections.abc import Iterator

from mptp.planner.drive_calls import LENGTH
from mptp.search.temporal.drive_table import Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.prioritized_planning import Conflict
from mptp.systems.navigation.fleet.timetable import Timetable
from mptp.world.scene import CLEAR

_OFFERED = 2  # regions, to each of the two robots of a conflict


def dodges(order: Order, conflict: Conflict, happenings: Happenings, moves: Moves) -> Iterator[PartialPlan]:
    """The order's plan with one more drive for either robot, where the domain and the goal allow it.

    The nearest regions come first. Last comes a drive to where the robot is, on which it can step aside and return.
    """
    lengths = moves.table.answers[LENGTH]
    returns = []
    for robot in (conflict.other, conflict.robot):
        targets = list(order.robots[robot].places)
        departures = []
        for move, (mover, place) in moves.moves.items():
            if mover != robot or targets[place - 1].door != CLEAR:
                continue
            longer = happenings.whole(order.plan, move.start)
            if longer is None or happenings.cost(longer) == math.inf:
                continue
            length = lengths[robot, order.plan.attached[robot], place]
            if length == 0 or (robot, place) in moves.needed_by(order.plan.facts):
                returns.append(longer)
            else:
                departures.append((length, longer))
        departures.sort(key=lambda entry: entry[0])
        for _, longer in departures[:_OFFERED]:
            yield longer
    yield from returns[:_OFFERED]


def has_idle_dodge(timetable: Timetable, dodge_count: int) -> bool:
    """Whether the robot never moves in one of the timetable's last drives, which are these dodges."""
    drives = sorted(timetable.drives, reverse=True)[:dodge_count]
    return any(timetable.drives[drive].drive.motion.length == 0 for drive in drives)
