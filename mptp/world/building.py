"""A building: several floors, and the lifts between them.

All floors lie side by side in one *plane*, in the file's order from left to right, and each is only translated. So
whatever works on one floor works on all of them, and only a *ride*, the step between two stops of a lift, is new.
Users see each floor's own coordinates alone: plane.py translates plans.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mptp.base.errors import InputError, unknown
from mptp.world.floors import Array, Floor, strip_numbers
from mptp.world.lanes import Lanes
from mptp.world.masks import Mask, SpeedLimits
from mptp.world.schema import Point, Zone

NO_LIFT = -1
AT_STOP = 1e-6  # metres within which a point is on a stop

_DIGITS = 10  # of a coordinate that comes back from the plane; the rest is what the translation rounded


@dataclass(frozen=True, eq=False)
class Storey:
    """One floor of a building, with the rules that hold on it. All of it is in the floor's own coordinates."""

    offset: Point
    """What is added to the floor's coordinates to give those of the plane."""
    map: Floor
    zones: dict[str, Zone]
    lanes: Lanes | None
    keepout: Mask | None
    speed_mask: SpeedLimits | None
    landmark_names: dict[str, str]
    """For the name of each of its landmarks, that in the plane. They differ if another floor has the name too."""


class Lift(NamedTuple):
    """A cabin that takes a robot from any of its stops to any other."""

    stops: dict[str, Point]
    """By floor: the cabin's centre, in the plane."""
    seconds: float
    """What one ride takes, with its doors."""


@dataclass(frozen=True, eq=False)
class Building:
    """The floors and the lifts, by their names and in the file's order."""

    floors: dict[str, Storey]
    lifts: dict[str, Lift]
    borders: Array
    """The x at which each floor's strip of the plane ends and the next one's begins, in the middle of their gap."""

    def floor_numbers(self, points: Array) -> Array:
        """For each row (x, y, ...) of the plane, the position of its floor among the floors."""
        return strip_numbers(self.borders, points)

    def floor_at(self, point: tuple[float, ...] | Array) -> str:
        """The name of the floor that holds this point of the plane."""
        return list(self.floors)[int(np.searchsorted(self.borders, point[0]))]

    def to_plane(self, floor: str, point: tuple[float, ...] | Array) -> Point:
        """A floor's point in the plane. Raises an InputError for an unknown floor, or a point far off its map."""
        if floor not in self.floors:
            raise InputError(unknown("floor", floor, self.floors))
        dx, dy = self.floors[floor].offset
        moved = (float(point[0] + dx), float(point[1] + dy))
        if self.floor_at(moved) != floor:
            raise InputError(f"({point[0]:g}, {point[1]:g}) lies off the map of the floor {floor!r}")
        return moved

    def to_floor(self, point: tuple[float, ...] | Array) -> tuple[str, Point]:
        """The floor of a point of the plane, and the point in that floor's coordinates."""
        floor = self.floor_at(point)
        return floor, self.on(floor, point)

    def on(self, floor: str, point: tuple[float, ...] | Array) -> Point:
        """A point of the plane in this floor's coordinates, wherever it lies."""
        dx, dy = self.floors[floor].offset
        return _moved_back(point[0], dx), _moved_back(point[1], dy)

    def lift_numbers(self, starts: Array, ends: Array) -> Array:
        """For each step, the position among the lifts of the one whose ride it is, or NO_LIFT."""
        starts, ends = np.broadcast_arrays(starts, ends)
        numbers = np.full(len(starts), NO_LIFT)
        across = np.flatnonzero(self.floor_numbers(starts) != self.floor_numbers(ends))
        if len(across) and self.lifts:
            entered = self._lifts_at(starts[across])
            numbers[across] = np.where(entered == self._lifts_at(ends[across]), entered, NO_LIFT)
        return numbers

    def are_rides(self, starts: Array, ends: Array) -> Array:
        """For each step, whether it leads from one stop of a lift to another."""
        return self.lift_numbers(starts, ends) != NO_LIFT

    def lift_between(self, start: tuple[float, ...] | Array, end: tuple[float, ...] | Array) -> str | None:
        """The name of the lift that has these two points as stops, if there is one."""
        [number] = self.lift_numbers(np.array([start[:2]]), np.array([end[:2]]))
        if number == NO_LIFT:
            return None
        return list(self.lifts)[int(number)]

    def _lifts_at(self, points: Array) -> Array:
        """For each point, the number of the lift that stops there, or NO_LIFT."""
        numbers = np.full(len(points), NO_LIFT)
        for number, stop in self._stops:
            numbers[(abs(points[:, :2] - stop) <= AT_STOP).all(axis=1)] = number
        return numbers

    @cached_property
    def _stops(self) -> list[tuple[int, Point]]:
        return [(number, stop) for number, lift in enumerate(self.lifts.values()) for stop in lift.stops.values()]


def stops_by_lift(building: Building | None) -> list[Array]:
    """For each lift, its stops as rows (x, y)."""
    if building is None:
        return []
    return [np.array(list(lift.stops.values()), float) for lift in building.lifts.values()]


def _moved_back(coordinate: float, offset: float) -> float:
    if not offset:
        return float(coordinate)
    return round(float(coordinate - offset), _DIGITS) + 0.0  # which turns -0.0 into 0.0
