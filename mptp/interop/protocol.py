"""What the executive asks of a robot, and how a user steers and watches a run. Nothing here knows of ROS.

`Base` is all that a robot must offer. One that also has the methods of `Costmap` or `LivePose` is driven better.
To take a lift it needs those of `Floors`.
The executive calls them all from one thread. A fleet is a dict of bases by name, which share one clock.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol, runtime_checkable

import shapely

from mptp.base.records import PlannedAction, Pose, Step


class Cause(Enum):
    """Why a controller gave a goal up. The numbers are Nav2's error codes."""

    OTHER = auto()  # such as a fault of TF, or a cause that the controller does not tell
    NO_PROGRESS = auto()  # 105: the robot is held up, or has stalled at its goal
    BLOCKED = auto()  # 104 and 106
    TAKEN_OVER = auto()  # 0: another client's goal has the robot, so the run ends and sends it no more goals
    MISCONFIGURED = auto()  # 100 and 101: the run ends with the fault, which should name the parameter to set
    NOT_ACTIVE = auto()  # the goal was rejected, and is sent again until the base raises an error


class Ending(NamedTuple):
    """How a goal ended. `Ending()` is the controller's word that the robot has arrived, which the executive checks."""

    fault: str = ""  # what went wrong, in words for the user
    is_obstructed: bool = False  # whether the cause may be an obstacle that is not on the map
    cause: Cause = Cause.OTHER


class Base(Protocol):
    """The robot's mobile base: a localiser, a controller that follows paths, and a clock."""

    def belief(self) -> Step:
        """The localiser's latest pose and covariance. It is the same object until a new estimate arrives."""

    def show(self, actions: list[PlannedAction]) -> None:
        """Display the route of a new plan to the user. In a fleet, these are the robot's own drives."""

    def follow(self, action: PlannedAction) -> None:
        """Start to drive along the action's path, and return without waiting for the arrival.

        The path is one part of a planned drive, with its speed limits. No goal of ours is under way at the call.
        """

    def ending(self) -> Ending | None:
        """Wait a moment for the goal to end. The answer is None if the robot is still driving.

        A fleet's driving robots are asked in turn, so their moments together should be a tenth of a second at most.
        """

    def stop(self) -> None:
        """Cancel our goal, if there is one, and return once it has ended. Another client's goal is left alone."""

    def now(self) -> float:
        """The time on the robot's clock, in seconds."""

    def wait(self, seconds: float) -> None:
        """Let that much time pass on the robot's clock. It may return sooner."""


@runtime_checkable
class LivePose(Protocol):
    """A base that knows its pose between the localiser's estimates, as from TF."""

    def live_pose(self) -> Pose | None:
        """Where the robot is now, or None if only `belief` is known."""


@runtime_checkable
class Costmap(Protocol):
    """A base whose controller keeps a map of what its sensors see nearby."""

    def clear_costmap(self) -> None:
        """Forget what has been seen, since it may have left. Does nothing if that is not offered."""

    def obstacles(self) -> list[shapely.Polygon] | None:
        """The occupied cells in the map's frame, merged or not, walls included and not inflated. None if unknown."""


@runtime_checkable
class Floors(Protocol):
    """A base that can move to another floor's map. Its poses are always in the coordinates of the floor it is on."""

    def check_floor(self, floor: str) -> None:
        """Raise InputError if it could not change to that floor. It is asked before a plan with such a ride begins."""

    def change_floor(self, belief: Step) -> None:
        """Take the map of the belief's `floor`, and return once the localiser has the belief. Else raise MptpError."""


class Setbacks(NamedTuple):
    """What a replan must know of a run, beyond the finished actions, the poses and the obstacles."""

    time: float  # seconds since the first plan began
    broken_down: list[str]  # the robots that are to get no work


class State(Enum):
    """What a run is doing. The last three are final."""

    PLANNING = "planning"
    RUNNING = "running"
    WAITING = "waiting"  # for a way to clear, or for a controller
    PAUSED = "paused"
    SUCCEEDED = "succeeded"
    CANCELLED = "cancelled"  # by `Controls.cancel`, a signal or an operator's goal
    FAILED = "failed"


class Controls:
    """A user's hold on a run. Its methods may be called from any thread, and return at once."""

    def __init__(self, report: Callable[[State, str], None] | None = None) -> None:
        """`report` is called with the state and a line of words whenever either changes."""
        self.report = report
        self.is_paused = False
        self.is_cancelled = False

    def pause(self) -> None:
        """Stop the robots, and start nothing until `resume`. A handler that is running goes on."""
        self.is_paused = True

    def resume(self) -> None:
        """Go on from where the robots are."""
        self.is_paused = False

    def cancel(self) -> None:
        """Stop the robots, and end the run with an `MptpError`."""
        self.is_cancelled = True
