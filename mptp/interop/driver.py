"""Takes one robot along one path at a time: sends the parts, checks each arrival, and waits when it is held up."""

import logging
import math
from collections.abc import Mapping
from typing import NamedTuple

import shapely
from msgspec import UNSET, UnsetType, structs

from mptp.base.errors import InputError, MptpError
from mptp.base.records import PlannedAction, Pose, Step
from mptp.belief.laser import ARRIVAL
from mptp.execution.lifts import DOORWAY
from mptp.interop.path_parts import Path, WholePath
from mptp.interop.protocol import Base, Cause, Costmap, Ending, Floors, LivePose
from mptp.interop.rides import carried
from mptp.interop.uncertainty import Uncertainty
from mptp.output.rides import Ride, rides_of, stretches_on
from mptp.output.wording import centimetres, position_error
from mptp.world.schema import Point

log = logging.getLogger(__name__)

_LAGGING_ARRIVAL = 0.65  # metres; Nav2's goal tolerance and the lag of AMCL's pose
_AT_GOAL = 0.3  # metres; a little over Nav2's goal tolerance
_RETRY = 5.0  # seconds between tries, as in Nav2's behaviour tree
_PROGRESS = 0.5  # metres after which a hold-up counts as a new one
_SILENCE = 30.0  # seconds without progress after which a goal is taken back; Nav2 ships with 10 for its own check
_GUESS_DISTANCE = 0.8  # metres along the path from the robot to a guessed obstacle
_GUESS_RADIUS = 0.3  # metres
_SIGHT = 2.0  # metres of the path ahead on which the costmap's obstacles count
_BESIDE = 0.5  # metres to each side of it
_GAP = 0.3  # metres; a laser marks loose cells, and those that are closer than this are one obstacle


class CancelledError(MptpError):
    """Somebody has ended the run on purpose."""


class DriveError(Exception):
    """A drive cannot go on, and a new plan may help."""

    def __init__(self, driver: "Driver", fault: str, is_obstructed: bool = False) -> None:
        super().__init__(f"{driver.doing}: {fault}")
        self.driver = driver
        self.is_obstructed = is_obstructed


class _Mark(NamedTuple):
    since: float  # on the robot's clock
    place: float  # on the path


class Driver:
    """One robot's base, and how far it has come on its current drive. Places are metres along the path."""

    action: PlannedAction
    doing: str  # the action, as messages name it
    path: WholePath
    _stage: Path  # the part of it on the robot's floor

    def __init__(self, base: Base, stray: float, patience: float, floor: str | UnsetType = UNSET) -> None:
        self.base = base
        self.floor = floor
        self._rides = list[Ride]()  # those of the current drive that are still to come
        self._route = list[PlannedAction]()  # what the user is shown
        self.is_in_cabin = False  # whether it stands ready for the next ride
        self._stray = stray
        self._patience = patience
        self._uncertainty = Uncertainty()
        self._odometer = 0.0
        self._heard: Step | None = None
        self._hold_up: _Mark | None = None  # where and when it began
        self._progress = _Mark(0.0, 0.0)  # the latest on the goal under way
        self._next_try = -math.inf
        self._given_up_at = list[Pose]()  # where it was each time that its patience ran out
        self.goal: float | None = None  # the end of the part that is under way
        self.passed = 0.0  # where the robot has been seen
        self.reached = 0.0  # the end of the last part that it finished; it may stand a goal tolerance short of that
        self.has_arrived = False

    @property
    def is_held_up(self) -> bool:
        """Whether it is waiting to try again."""
        return self.base.now() < self._next_try

    @property
    def has_broken_down(self) -> bool:
        """Whether it stands where it has given up twice, so that a new path has not helped."""
        here = self._pose()[:2]
        return sum(math.dist(here, pose[:2]) <= _PROGRESS for pose in self._given_up_at) >= 2

    @property
    def next_ride(self) -> Ride | None:
        """The ride at which the path on this floor ends, if it does."""
        return self._rides[0] if self._rides else None

    def before_lift(self) -> float:
        """The place at which to wait for the cabin of the next ride, clear of its door."""
        return self._stage.approach(DOORWAY)

    def is_driving_near(self, stops: Mapping[str, Point]) -> bool:
        """Whether it is on its way through the cabin or the door of a lift with these stops, by floor."""
        if self.goal is None or self.floor not in stops:
            return False
        return math.dist(self._stage.point_at(self.passed), stops[str(self.floor)]) < DOORWAY

    def is_within(self, index: float, place: float) -> bool:
        """Whether a trajectory's point comes no later than a place, and before the next ride."""
        is_after_ride = self.next_ride is not None and index > self.next_ride.number
        return not is_after_ride and self.path.metres_to(index) <= place

    def belief(self) -> Step:
        """The freshest pose, with the localiser's covariance on the planner's scale."""
        belief = self._uncertainty.scaled(self.base.belief())
        return Step(self._live_pose() or belief.pose, belief.covariance, [], floor=self.floor)

    def announce(self, actions: list[PlannedAction]) -> None:
        """Show a new plan's route. Raises InputError if the base could not follow it to one of its floors."""
        for ride in (ride for action in actions for ride in rides_of(action)):
            if not isinstance(self.base, Floors):
                raise InputError(f"the plan has {ride}, and the robot's base cannot change floors")
            self.base.check_floor(ride.to_floor)
        self._route = actions
        self._show()

    def begin(self, action: PlannedAction, doing: str) -> None:
        """Make this the current drive. Nothing moves until `advance`."""
        self.action = action
        self.doing = doing
        self.path = WholePath(action)
        self._stage = self.path.stages[0]
        self._rides = rides_of(action)
        self.is_in_cabin = False
        self.passed = 0.0
        self.reached = 0.0
        self.has_arrived = False
        self._heard = self.base.belief()
        self._hold_up = None
        self._next_try = -math.inf

    def advance(self, limit: float) -> None:
        """Watch the goal under way for a moment, or send the next, which ends at `limit` or sooner."""
        if self.goal is None:
            self._send(limit)
            return
        goal = self.goal
        ending = self.base.ending()
        if ending is not None:
            self.goal = None
            _raise_if_final(ending)
            if ending.cause is Cause.NOT_ACTIVE:
                return
        self._watch(goal)
        if ending is not None:
            self._judge(ending, goal)
        elif self.passed > self._progress.place + _PROGRESS:
            self._progress = _Mark(self.base.now(), self.passed)
        elif self.base.now() - self._progress.since > _SILENCE:
            self.goal = None
            self.base.stop()
            self._judge(Ending(f"no progress for {_SILENCE:g} s", True, Cause.NO_PROGRESS), goal)

    def belief_after_ride(self) -> Step:
        """What the localiser is to be told on the next floor. Ask before the ride, while its map is still true."""
        return carried(structs.replace(self.base.belief(), pose=self._pose()), self.action, self._rides[0])

    def end_ride(self, belief: Step) -> None:
        """Move the base to the floor that it has been taken to. The drive goes on from the cabin."""
        assert isinstance(self.base, Floors)
        ride = self._rides.pop(0)
        self.floor = ride.to_floor
        try:
            self.base.change_floor(belief)
        except MptpError as error:
            raise MptpError(f"After {ride} the robot stays in the cabin, and is not localised: {error}") from None
        self._stage = self.path.stages[-1 - len(self._rides)]
        self.passed = self._stage.start
        self.reached = self._stage.start
        self.is_in_cabin = False
        self.has_arrived = self._stage.is_point and not self._rides and self.action.max_trace is None
        self._heard = self.base.belief()
        self._given_up_at.clear()
        self._show()

    def stop(self) -> None:
        """Cancel the goal. The drive can go on from where the robot is."""
        self.goal = None
        self._hold_up = None
        self.base.stop()

    def obstacles_ahead(self) -> list[shapely.Polygon]:
        """What the costmap has on the way ahead. With no costmap, it is a guess: an octagon on the path."""
        cells = None
        if isinstance(self.base, Costmap):
            cells = self.base.obstacles()
        if cells is None:
            centre = shapely.Point(self._stage.point_at(self.passed + _GUESS_DISTANCE))
            return [centre.buffer(_GUESS_RADIUS, quad_segs=2)]
        ahead = self._stage.stretch(self.passed, self.passed + _SIGHT)
        nearby = shapely.union_all(cells).intersection(ahead.buffer(_SIGHT))
        shapes = [shape for shape in shapely.get_parts(nearby) if shape.area]
        groups = shapely.get_parts(nearby.buffer(_GAP / 2))
        in_the_way = shapely.union_all([group for group in groups if group.distance(ahead) + _GAP / 2 < _BESIDE])
        return [shape for shape in shapes if shape.intersects(in_the_way)]

    def _show(self) -> None:
        """Show the route, or in a building what the robot's floor has of it."""
        if self.floor:
            self.base.show(stretches_on(self.floor, self._route))
        else:
            self.base.show(self._route)

    def _live_pose(self) -> Pose | None:
        if isinstance(self.base, LivePose):
            return self.base.live_pose()
        return None

    def _pose(self) -> Pose:
        return self._live_pose() or self.base.belief().pose

    def _send(self, limit: float) -> None:
        stage = self._stage
        if self._rides and stage.start == stage.end and math.dist(self._pose()[:2], stage.point_at(0)) <= _AT_GOAL:
            self.is_in_cabin = True
        is_at_limit = limit <= self.reached and limit < stage.end
        if is_at_limit or self.is_held_up or self.is_in_cabin:
            return
        if self._hold_up and isinstance(self.base, Costmap):
            self.base.clear_costmap()
        first = max(self.passed, self.reached)
        self.goal = stage.end_of_part(first, min(limit, stage.end))
        self._progress = _Mark(self.base.now(), self.passed)
        self.base.follow(stage.part(first, self.goal))

    def _watch(self, goal: float) -> None:
        """Note the robot's progress, and give up if it has strayed or is lost."""
        pose = self._pose()
        place = self._stage.place_of(pose, self.passed, goal)
        self._odometer += place - self.passed
        self.passed = place
        belief = self.base.belief()
        is_new = belief is not self._heard
        distance = self._stage.line.distance(shapely.Point(pose[:2]))
        if distance > self._stray and (is_new or self._live_pose()):
            raise DriveError(self, f"the robot is {distance:.1f} m off its path")
        if not is_new:
            return
        self._heard = belief
        fault = self._uncertainty.fault_in(belief, self._stage.step_at(place), self._odometer)
        if fault:
            raise DriveError(self, fault)

    def _judge(self, ending: Ending, goal: float) -> None:
        """Decide by the robot's position whether the part is finished, whatever the controller says."""
        distance = math.dist(self._pose()[:2], self._stage.point_at(goal))
        ends_in_cabin = bool(self._rides) and goal >= self._stage.end
        arrival = _AT_GOAL if ends_in_cabin else ARRIVAL  # further off, the robot may stand in the lift's door
        if ending.fault:
            may_have_stalled = ending.cause is Cause.NO_PROGRESS or (
                ending.cause is Cause.OTHER and ending.is_obstructed
            )
            # Further off it may be held up and not stalled, and in a fleet would stay in the others' way.
            tolerance = arrival if self._is_out_of_patience() else _AT_GOAL
            is_at_goal = distance <= tolerance and goal - self.passed <= 2 * ARRIVAL
            if not (may_have_stalled and is_at_goal):
                self._wait_or_give_up(ending)
                return
        elif distance > (arrival if self._live_pose() else _LAGGING_ARRIVAL):
            self._wait_or_give_up(Ending(f"the controller reports success {distance:.1f} m from the goal"))
            return
        self.reached = goal
        self.passed = max(self.passed, goal - _LAGGING_ARRIVAL)
        self._hold_up = None
        if ends_in_cabin:
            self.is_in_cabin = True
        elif goal >= self._stage.end:
            self._check_bound()
            self.has_arrived = True

    def _check_bound(self) -> None:
        bound = self.action.max_trace
        trace = self.belief().trace
        if bound is not None and not self.action.breaks_bound and trace > bound:
            error = centimetres(position_error(self.belief()))
            cause = f"the trace on arrival is {trace:.3g}, above its bound of {bound:.3g}"
            raise DriveError(self, f"the position may be {error} off: {cause}")

    def _is_out_of_patience(self) -> bool:
        if self._hold_up is None or self.passed > self._hold_up.place + _PROGRESS:
            return False
        return self.base.now() - self._hold_up.since >= self._patience

    def _wait_or_give_up(self, ending: Ending) -> None:
        now = self.base.now()
        if self._hold_up is None or self.passed > self._hold_up.place + _PROGRESS:
            self._hold_up = _Mark(now, self.passed)
        if not self._is_out_of_patience():
            delay = min(_RETRY, self._patience)
            self._next_try = now + delay
            log.warning(f"{self.doing}: {ending.fault}; trying again in {delay:g} s")
        else:
            self._given_up_at.append(self._pose())
            raise DriveError(self, ending.fault, ending.is_obstructed)


def _raise_if_final(ending: Ending) -> None:
    """End the run if neither waiting nor a new plan is the answer."""
    if ending.cause is Cause.TAKEN_OVER:
        raise CancelledError(f"{ending.fault.rstrip('.')}. The robot is left to its operator, and the run ends here.")
    if ending.cause is Cause.MISCONFIGURED:
        raise InputError(ending.fault)
