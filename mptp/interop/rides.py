"""How the executive carries out a ride in a lift: the user's two handlers, and the belief after it."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from mptp.base.records import PlannedAction, Step
from mptp.execution.dependency_graph import Kind, Node
from mptp.output.rides import Ride
from mptp.world.schema import Point

# The lifts' handlers, among those of the actions. No action's name has a space, so an action may be called `call-lift`.
RIDE = "ride"
CALL_LIFT = "call lift"


class Lifts(NamedTuple):
    """A building's lifts, and the user's handlers for them."""

    seconds: Mapping[str, float]  # by lift
    stops: Mapping[str, Mapping[str, Point]]  # by lift and floor, in that floor's coordinates
    ride_handler: Callable[..., Any] | None
    call_handler: Callable[..., Any] | None

    def calling(self, ride: Ride, robot: str) -> Callable[[], Any] | None:
        """The user's code that brings the cabin and opens its door, if there is any."""
        return _bound(self.call_handler, robot, ride.lift, ride.from_floor)

    def riding(self, ride: Ride, robot: str) -> Callable[[], Any] | None:
        """The user's code that takes the cabin to the next floor, if there is any."""
        return _bound(self.ride_handler, robot, ride.lift, ride.from_floor, ride.to_floor)


def _bound(handler: Callable[..., Any] | None, robot: str, *arguments: str) -> Callable[[], Any] | None:
    """The handler with its arguments. It may ask for the `robot`'s name too."""
    if handler is None:
        return None
    if "robot" in inspect.signature(handler).parameters:
        return partial(handler, *arguments, robot=robot)
    return partial(handler, *arguments)


def ride_piece(action: int, ride: Ride) -> Node:
    """The node of the dependency graph that is this ride of that action."""
    return Node(Kind.PIECE, action, ride.number, ride.number + 1)


def carried(belief: Step, drive: PlannedAction, ride: Ride) -> Step:
    """The belief on the next floor. The robot keeps its place in the cabin, its heading and its covariance."""
    entered, left = drive.trajectory[ride.number : ride.number + 2]
    x, y, heading = belief.pose
    x += left.pose[0] - entered.pose[0]
    y += left.pose[1] - entered.pose[1]
    return Step((x, y, heading), belief.covariance, [], floor=ride.to_floor)
