"""A ride in a lift, as the executive sees it: where it cuts a drive, who carries it out, and the belief after it."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from mptp.base.records import PlannedAction, Step, rides_in

RIDE = "ride"  # the name of the user's handler


class Ride(NamedTuple):
    """Two points in a row of a trajectory, on different floors."""

    number: int  # of the first of them in the trajectory
    start: Step
    end: Step

    def __str__(self) -> str:
        lift, from_floor, to_floor = self.arguments
        return f"the ride in {lift} from {from_floor} to {to_floor}"

    @property
    def arguments(self) -> tuple[str, str, str]:
        """What the handler is given: the lift, and the floors from and to which it goes."""
        return str(self.end.lift), str(self.start.floor), str(self.end.floor)

    def carried(self, belief: Step) -> Step:
        """The belief on the next floor. The robot keeps its place in the cabin, its heading and its covariance."""
        x, y, heading = belief.pose
        x += self.end.pose[0] - self.start.pose[0]
        y += self.end.pose[1] - self.start.pose[1]
        return Step((x, y, heading), belief.covariance, [], floor=self.end.floor)


class Lifts(NamedTuple):
    """How a building's rides are carried out."""

    seconds: Mapping[str, float]  # by lift
    handler: Callable[..., Any] | None

    def call_for(self, ride: Ride, robot: str) -> Callable[[], Any] | None:
        """The handler with its arguments, or None if there is none. It may ask for the `robot`'s name too."""
        if self.handler is None:
            return None
        if "robot" in inspect.signature(self.handler).parameters:
            return partial(self.handler, *ride.arguments, robot=robot)
        return partial(self.handler, *ride.arguments)


def rides_of(action: PlannedAction) -> list[Ride]:
    """The rides of a drive, in order."""
    return [Ride(number, *action.trajectory[number : number + 2]) for number in rides_in(action)]
