"""A drive's rides in lifts, and its stretches between them, as they are shown, exported and carried out."""

from __future__ import annotations

from itertools import groupby, pairwise
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from mptp.base.records import PlannedAction, rides_in

if TYPE_CHECKING:
    from mptp.world.building import Building
    from mptp.world.floors import Array


class Ride(NamedTuple):
    """One trip in a lift: two points in a row of a trajectory, on different floors."""

    number: int  # of the first of them in the trajectory
    lift: str
    from_floor: str
    to_floor: str
    start: float  # on the plan's clock
    seconds: float

    def __str__(self) -> str:
        return f"the ride in {self.lift} from {self.from_floor} to {self.to_floor}"


def rides_of(action: PlannedAction) -> list[Ride]:
    """The action's rides, in their order."""
    rides = []
    for index in rides_in(action):
        before, step = action.trajectory[index : index + 2]
        start = before.time or 0.0
        seconds = (step.time or 0.0) - start
        rides.append(Ride(index, step.lift or "", before.floor or "", step.floor or "", start, seconds))
    return rides


def stretches_of(action: PlannedAction) -> list[PlannedAction]:
    """The action cut at each ride, so that each copy keeps to one floor.

    A stretch lasts until the next one starts, so it includes the ride at its end.
    """
    trajectories = [list(steps) for _, steps in groupby(action.trajectory, lambda step: step.floor)]
    if len(trajectories) < 2:
        return [action]
    arrivals = [steps[0].time or action.start for steps in trajectories[1:]]
    times = pairwise([action.start, *arrivals, action.start + action.duration])
    return [
        replace(action, trajectory=steps, start=start, duration=max(end - start, 0.0))
        for steps, (start, end) in zip(trajectories, times, strict=True)
    ]


def floor_of(stretch: PlannedAction) -> str:
    """The floor that a stretch is on. It is "" without a motion, and in a world that has no `floors`."""
    if not stretch.trajectory:
        return ""
    return stretch.trajectory[0].floor or ""


def stretches_on(floor: str, actions: list[PlannedAction]) -> list[PlannedAction]:
    """All that these actions drive on that floor."""
    return [stretch for action in actions for stretch in stretches_of(action) if floor_of(stretch) == floor]


def points_on(building: Building, floor: str, points: Array) -> Array:
    """Points of the plane, such as a run's, in that floor's own coordinates. Those on other floors become NaN."""
    own = points - building.floors[floor].offset
    own[building.floor_numbers(points) != list(building.floors).index(floor)] = float("nan")
    return own
