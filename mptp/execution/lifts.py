"""Where a plan rides lifts, and when a robot has one. A lift takes one robot at a time.

A robot has a lift while it rides, and while its body covers one of the lift's stops, on whichever floor. That span of
time is a *stay*. No two robots' stays may overlap. A robot that rides, or stands on a stop, counts as standing on every
stop of the lift, and no other may touch it there. A world knows no cabin's outline, so that is all that is demanded.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.world.model import World

DOORWAY = 1.5  # metres from a stop that those who wait keep clear: half of a deep cabin, and room before its door
_ROUNDING = 1e-6  # seconds


class Stay(NamedTuple):
    """A span of time for which a robot is at a lift without a break."""

    begin: float  # in seconds on the plan's clock
    end: float  # infinite if the robot never leaves

    def overlaps(self, other: "Stay") -> bool:
        """Whether the two share more time than rounding explains."""
        return max(self.begin, other.begin) + _ROUNDING < min(self.end, other.end)


def floor_number(world: World, position: Sequence[float]) -> int:
    """The number of the floor on which this position in the plane lies. It is 0 in a world with one floor."""
    if world.building is None:
        return 0
    return int(world.building.floor_numbers(np.array([position[:2]], float))[0])


def stays_near(stops: Array, reach: float, times: Array, points: Array, rides: Array) -> list[Stay]:
    """When a robot's centre is within `reach` of any of a lift's stops, or rides between them, in the order of time.

    The robot goes straight from each of the timed `points` to the next, and stays at the last. `rides` says for each of
    those steps whether it is a ride.
    """
    begins = times
    ends = np.append(times[1:], math.inf)
    moves = np.diff(points, axis=0, append=points[-1:])
    moves[np.append(rides, False)] = 0.0  # so that a ride is spent at the stop at which it begins

    spans = []
    for stop in stops:
        firsts, lasts = _shares_within(points - stop, moves, reach)
        for k in np.flatnonzero(firsts < lasts):
            seconds = ends[k] - begins[k]
            begin = begins[k] + firsts[k] * seconds if firsts[k] else begins[k]
            spans.append(Stay(float(begin), float(begins[k] + lasts[k] * seconds)))
    return _merged(spans)


def _shares_within(offsets: Array, moves: Array, reach: float) -> tuple[Array, Array]:
    """For each row, the least and the greatest s from 0 to 1 at which |offset + s move| < reach. Equal if none is."""
    a = (moves * moves).sum(axis=1)
    b = (offsets * moves).sum(axis=1)
    c = (offsets * offsets).sum(axis=1) - reach**2
    is_standing = a == 0
    a[is_standing] = 1.0
    root = np.sqrt(np.maximum(b * b - a * c, 0.0))
    firsts = np.where(is_standing, 0.0, np.clip((-b - root) / a, 0, 1))
    lasts = np.where(is_standing, c < 0, np.clip((-b + root) / a, 0, 1))
    return firsts, lasts


def _merged(spans: list[Stay]) -> list[Stay]:
    stays: list[Stay] = []
    for span in sorted(spans):
        if stays and span.begin <= stays[-1].end + _ROUNDING:
            earlier = stays.pop()
            span = Stay(earlier.begin, max(earlier.end, span.end))
        stays.append(span)
    return stays
