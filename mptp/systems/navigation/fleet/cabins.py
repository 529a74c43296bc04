"""A lift takes one robot at a time. This turns that rule into traffic, which the safe-interval search can avoid.

A robot *holds* a lift while it rides, and while it is so near a stop that another could not stand there. For that long
it is a disc on every stop of the lift. To a robot that wants the lift too, those discs are wide enough to cover the
cabin and its door, so it waits outside. It keeps clear of the holder's way out as it does of any other path.
One that holds a lift but never gets in only keeps others off the stops themselves.
"""

import math
from collections.abc import Iterator

import numpy as np

from mptp.base.compiled import Array
from mptp.execution.separation import touching
from mptp.motion.points import distances_to
from mptp.motion.sipp import SAFETY_RADIUS, TIME, X, Y
from mptp.world.building import Building, stops_by_lift

_ROUNDING = 1e-6  # metres
_POSITION = slice(X, Y + 1)


class Cabins:
    """The other robots as one drive must see them. Without a building they are just what they are."""

    def __init__(self, building: Building | None, own: Array, doorway: float) -> None:
        """`own` has the timed waypoints of the drive. If it uses a lift, it waits `doorway` metres from the stops."""
        self._building = building
        self._own = own
        self._lifts = stops_by_lift(building)
        self._doorways = [np.zeros(len(stops)) for stops in self._lifts]
        if is_near_a_stop(building, own[:, _POSITION], own[:, SAFETY_RADIUS]).any():
            self._doorways = [self._doorways_of(stops, doorway) for stops in self._lifts]

    def stretches(self, waypoints: Array) -> list[Array]:
        """These timed waypoints, cut at each ride. The robot stands where it got in until the ride is over."""
        if self._building is None:
            return [waypoints]
        points = waypoints[:, _POSITION]
        arrivals = np.flatnonzero(self._building.are_rides(points[:-1], points[1:])) + 1
        stretches = np.split(waypoints, arrivals)
        for number, arrival in enumerate(arrivals):
            in_the_cabin = [waypoints[arrival, TIME], *waypoints[arrival - 1, X:]]
            stretches[number] = np.vstack([stretches[number], in_the_cabin])
        return stretches

    def discs(self, waypoints: Array) -> list[Array]:
        """The timed waypoints of each disc that a robot with these amounts to: itself, and the lifts that it holds."""
        stretches = self.stretches(waypoints)
        discs = list(stretches)
        for stops, doorways in zip(self._lifts, self._doorways, strict=True):
            for stretch in stretches:
                discs += self._held(stretch, stops, doorways)
        return discs

    def _held(self, stretch: Array, stops: Array, doorways: Array) -> Iterator[Array]:
        """A standing disc for each of a lift's stops, and each time that the robot holds it during this stretch."""
        assert self._building is not None
        is_here = self._building.floor_numbers(stops) == self._building.floor_numbers(stretch[:1, _POSITION])
        if not is_here.any():
            return
        here = stops[is_here][0]
        offsets = stretch[:, X:] - (*here, -self._radius_at(here))
        holds = touching(offsets[:-1], offsets[1:])
        offsets[:, 2] = stretch[:, SAFETY_RADIUS]
        is_inside = touching(offsets[:-1], offsets[1:])
        changes = np.flatnonzero(np.diff(np.r_[False, holds, False]))
        for first, last in changes.reshape(-1, 2):
            radii = np.where(is_here, 0.0, _ROUNDING)  # on this floor the robot is in the way itself
            if is_inside[first:last].any():
                radii[~is_here] = stretch[first : last + 1, SAFETY_RADIUS].max()
                radii = np.maximum(radii, doorways)
            for stop, radius in zip(stops, radii, strict=True):
                if radius > 0:
                    yield np.array([[stretch[first, TIME], *stop, radius], [stretch[last, TIME], *stop, radius]])

    def _doorways_of(self, stops: Array, doorway: float) -> Array:
        """For each stop of a lift, the radius to keep clear.

        It spares the other lifts, and the drive's ends unless they are in this cabin.
        """
        spared = [end for end in self._own[[0, -1], X:] if distances_to(stops, end[:2]).min() > end[2]]
        spared += [np.r_[stop, self._radius_at(stop)] for other in self._lifts if other is not stops for stop in other]
        discs = np.reshape(spared, (-1, 3))
        room = np.array([(distances_to(discs[:, :2], stop) - discs[:, 2]).min(initial=math.inf) for stop in stops])
        return np.clip(room - _ROUNDING, 0.0, doorway)

    def _radius_at(self, point: Array) -> float:
        """The drive's safety radius where it comes nearest to this point."""
        return float(self._own[distances_to(self._own[:, _POSITION], point).argmin(), SAFETY_RADIUS])


def is_near_a_stop(building: Building | None, points: Array, distance: Array | float) -> Array:
    """For each point, whether a lift stops within this distance of it."""
    nearest = np.full(len(points), math.inf)
    for stops in stops_by_lift(building):
        for stop in stops:
            nearest = np.minimum(nearest, distances_to(points, stop))
    return nearest < distance


def lift_at(building: Building | None, point: Array, distance: float) -> str | None:
    """The name of a lift that stops within this distance of the point, if there is one."""
    if building is None:
        return None
    for name, lift in building.lifts.items():
        if any(math.dist(stop, point) < distance for stop in lift.stops.values()):
            return name
    return None
