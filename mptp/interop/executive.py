"""Execution monitoring: carries a plan out on one robot, and plans again when a drive goes wrong.

A drive goes wrong if the controller gives up, the robot leaves its path, or the localiser becomes much less certain
than was planned. However a run ends, the robot is told to stop. Nothing here knows of ROS: see ros_node.py.
"""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any

import shapely

from mptp.base.errors import InputError, LimitError, MptpError, NoPlanError, raised_by_user
from mptp.base.records import PlannedAction, PlanRecord, Step
from mptp.interop.protocol import Base as Base
from mptp.interop.protocol import Ending as Ending
from mptp.output.text import risk_text

log = logging.getLogger(__name__)

_VARIANCE_FACTOR = 4.0  # the robot counts as lost at twice the standard deviation that was expected
_VARIANCE_MARGIN = 0.04  # m² on top of that, since twice a tiny deviation is still harmless
_OBSTACLE_DISTANCE = 0.8  # metres along the path from the robot to a guessed obstacle
_OBSTACLE_RADIUS = 0.3  # metres

# Makes a plan from the plan so far (None at first), the number of its actions that are done, a belief, and polygons
# to keep clear of.
Planning = Callable[[PlanRecord | None, int, Step, list[Any]], PlanRecord]

# The user's code for an action. It takes the action's arguments, and returns False if the action failed.
Handler = Callable[..., Any]


class Executive:
    """Plans, and takes the plan's actions in turn: first an action's drive, if it has one, and then its handler."""

    def __init__(
        self, base: Base, planning: Planning, handlers: Mapping[str, Handler], replans: int, stray: float
    ) -> None:
        """`handlers` is by action name. `replans` is the most allowed, and `stray` the most metres off the path."""
        self._base = base
        self._planning = planning
        self._handlers = handlers
        self._max_replans = replans
        self._max_stray = stray
        self._warned_of = set[str]()  # the actions that the user knows to have no handler
        self.replans = 0  # how many there have been

    def run(self, keeps_time: bool = False) -> None:
        """Carry out the whole task. With `keeps_time`, no action starts before its planned time."""
        try:
            self._run(keeps_time)
        finally:
            self._base.stop()

    def _run(self, keeps_time: bool) -> None:
        obstacles = list[Any]()
        plan = self._plan(None, 0, [])
        done = 0
        began = self._base.now()
        while done < len(plan.actions):
            action = plan.actions[done]
            if keeps_time:
                self._base.wait(max(began + action.start - self._base.now(), 0.0))
            log.info(f"{done + 1} of {len(plan.actions)}: {action}")
            ending = self._drive(action, plan)
            if not ending.fault:
                self._act(action)
                done += 1
                continue

            self._base.stop()
            self._count_replan(action, ending.fault)
            if ending.is_obstructed:
                obstacles.append(_guessed_obstacle(action, self._base.belief()))
            plan, obstacles = self._replan(plan, done, obstacles)
            done = 0
            began = self._base.now()

    def _count_replan(self, action: PlannedAction, fault: str) -> None:
        """Announce one more replan, or raise LimitError if none is left."""
        if self.replans == self._max_replans:
            raise LimitError(f"{action} failed: {fault}. It stays at that after {self._max_replans} replans.")
        self.replans += 1
        log.warning(f"{action}: {fault}; planning again ({self.replans} of at most {self._max_replans})")

    def _replan(self, plan: PlanRecord, done: int, obstacles: list[Any]) -> tuple[PlanRecord, list[Any]]:
        """A plan for the rest of the task, and the guessed obstacles that it avoids: all of them, or else none."""
        try:
            return self._plan(plan, done, obstacles), obstacles
        except (InputError, NoPlanError, LimitError):
            if not obstacles:
                raise
            return self._plan(plan, done, []), []  # what stood in the only way may have left

    def _plan(self, previous: PlanRecord | None, done: int, obstacles: list[Any]) -> PlanRecord:
        """Plan from the latest belief, and show the plan."""
        plan = self._planning(previous, done, self._base.belief(), obstacles)
        log.info(f"A plan of {len(plan.actions)} actions and {plan.length:.1f} m, {risk_text(plan)}")
        self._base.show(plan.actions)
        return plan

    def _drive(self, action: PlannedAction, plan: PlanRecord) -> Ending:
        """Follow the action's path, if it has one, until the robot arrives or something goes wrong."""
        if len(action.trajectory) < 2:
            return Ending()
        path = _path_of(action)
        at_start = self._base.belief()
        expected = _expected_variance(action, plan, at_start)
        self._base.follow(action)
        while True:
            ending = self._base.ending()
            if ending is not None:
                return ending
            belief = self._base.belief()
            if belief is at_start:
                continue
            fault = self._fault_in(belief, path, expected)
            if fault:
                return Ending(fault)

    def _fault_in(self, belief: Step, path: shapely.LineString, expected_variance: float) -> str:
        """Why a drive with this belief must be given up, or an empty string if it may go on."""
        distance = path.distance(shapely.Point(belief.pose[:2]))
        if distance > self._max_stray:
            return f"the robot is {distance:.1f} m off its path"
        variance = _position_variance(belief)
        if variance > _VARIANCE_FACTOR * expected_variance + _VARIANCE_MARGIN:
            deviation = math.sqrt(variance)
            planned = math.sqrt(expected_variance)
            return f"the position is uncertain by {deviation:.2f} m, and {planned:.2f} m was planned"
        return ""

    def _act(self, action: PlannedAction) -> None:
        """Call the action's handler. An action with neither a handler nor a drive only takes its time."""
        handler = self._handlers.get(action.name)
        if handler:
            _call_handler(handler, action)
        elif not action.trajectory:
            if action.name not in self._warned_of:
                self._warned_of.add(action.name)
                log.warning(f"{action.name!r} has no handler, so it is only waited out for its duration")
            self._base.wait(action.duration)


def _call_handler(handler: Handler, action: PlannedAction) -> None:
    try:
        result = handler(*action.args)
    except Exception as error:
        raise raised_by_user(error, f"the handler of {action}") from None
    if result is False:
        raise MptpError(f"{action} failed: its handler returned False")


def _path_of(action: PlannedAction) -> shapely.LineString:
    return shapely.LineString([step.pose[:2] for step in action.trajectory])


def _position_variance(step: Step) -> float:
    return step.covariance[0][0] + step.covariance[1][1]


def _expected_variance(action: PlannedAction, plan: PlanRecord, belief: Step) -> float:
    """The largest position variance that is to be expected on a drive which starts with `belief`."""
    planned = max(_position_variance(step) for step in action.trajectory)
    # A plan starts with the localiser's own covariance. One that has been that unsure all along is not getting lost.
    start_of_plan = next(each.trajectory[0] for each in plan.actions if each.trajectory)
    usual = min(_position_variance(start_of_plan), _position_variance(belief))
    return max(planned, usual)


def _guessed_obstacle(action: PlannedAction, belief: Step) -> shapely.Polygon:
    """An octagon on the path just ahead of the robot. A controller that gives up does not say where the obstacle is."""
    path = _path_of(action)
    driven = path.project(shapely.Point(belief.pose[:2]))
    centre = path.interpolate(driven + _OBSTACLE_DISTANCE)
    return centre.buffer(_OBSTACLE_RADIUS, quad_segs=2)
