"""Carries a plan out on one robot, and plans again when it goes wrong. It knows nothing of ROS."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import shapely

from mptp.base.errors import InputError, LimitError, MptpError, NoPlanError, raised_by_user
from mptp.base.records import PlannedAction, PlanRecord, Step
from mptp.output.text import risk_text

log = logging.getLogger(__name__)

_OUTGROWN, _TOLERATED = 4.0, 0.04  # twice the deviation that was to be expected, and m² that alarm nobody
_AHEAD, _GUESSED = 0.8, 0.3  # metres along the path at which an obstacle is supposed, and its radius


class Ending(NamedTuple):
    fault: str = ""  # empty on arrival
    is_obstructed: bool = False


class Base(Protocol):
    """The robot."""

    def belief(self) -> Step:
        """The localiser's latest; the same object until it speaks again."""

    def show(self, actions: list[PlannedAction]) -> None: ...

    def follow(self, action: PlannedAction) -> None: ...

    def ending(self) -> Ending | None:
        """None if the robot is still driving after a moment."""

    def stop(self) -> None:
        """Returns once no motion is under way."""

    def now(self) -> float: ...

    def wait(self, seconds: float) -> None: ...


# From the plan so far (none at first), the number of its actions that are done, a belief and blocked polygons.
Planning = Callable[[PlanRecord | None, int, Step, list[Any]], PlanRecord]


class Executive:
    def __init__(
        self, base: Base, planning: Planning, handlers: Mapping[str, Callable[..., Any]], replans: int, stray: float
    ) -> None:
        """`handlers` is by action. `stray` is in metres from the path."""
        self._base, self._planning, self._handlers, self._most, self._stray = base, planning, handlers, replans, stray
        self._unhandled = set[str]()
        self.replans = 0

    def run(self, keeps_time: bool = False) -> None:
        """With `keeps_time`, no action starts before its time. However it ends, the robot is left standing."""
        try:
            self._run(keeps_time)
        finally:
            self._base.stop()

    def _run(self, keeps_time: bool) -> None:
        plan, done, guesses = self._planned(None, 0, []), 0, list[Any]()
        began = self._base.now()
        while done < len(plan.actions):
            action = plan.actions[done]
            self._base.wait(max(began + action.start - self._base.now(), 0.0) * keeps_time)
            log.info(f"{done + 1} of {len(plan.actions)}: {action}")
            ending = self._drive(action, plan) if action.trajectory else Ending()
            if not ending.fault:
                self._act(action)
                done += 1
                continue
            self._base.stop()
            if self.replans == self._most:
                raise LimitError(f"{action} failed: {ending.fault}. It stays at that after {self._most} replans.")
            self.replans += 1
            log.warning(f"{action}: {ending.fault}; planning again ({self.replans} of at most {self._most})")
            guesses += [_ahead(action, self._base.belief())] * ending.is_obstructed
            try:
                plan = self._planned(plan, done, guesses)
            except (InputError, NoPlanError, LimitError):
                if not guesses:
                    raise
                plan = self._planned(plan, done, guesses := [])  # what stood in the only way may have left
            done, began = 0, self._base.now()

    def _planned(self, plan: PlanRecord | None, done: int, blocked: list[Any]) -> PlanRecord:
        plan = self._planning(plan, done, self._base.belief(), blocked)
        log.info(f"A plan of {len(plan.actions)} actions and {plan.length:.1f} m, {risk_text(plan)}")
        self._base.show(plan.actions)
        return plan

    def _drive(self, action: PlannedAction, plan: PlanRecord) -> Ending:
        if not action.trajectory[1:]:
            return Ending()
        line, before = shapely.LineString([step.pose[:2] for step in action.trajectory]), self._base.belief()
        # A localiser that has been less sure than the plan all along is not losing its way.
        first = next(each.trajectory[0] for each in plan.actions if each.trajectory)
        expected = max(*map(_variance, action.trajectory), min(_variance(first), _variance(before)))
        self._base.follow(action)
        while (ending := self._base.ending()) is None:
            if (belief := self._base.belief()) is before:
                continue
            if (gap := line.distance(shapely.Point(belief.pose[:2]))) > self._stray:
                return Ending(f"the robot is {gap:.1f} m off its path")
            if _variance(belief) > _OUTGROWN * expected + _TOLERATED:
                spreads = math.sqrt(_variance(belief)), math.sqrt(expected)
                return Ending("the position is uncertain by {:.2f} m, and {:.2f} m was planned".format(*spreads))
        return ending

    def _act(self, action: PlannedAction) -> None:
        if handler := self._handlers.get(action.name):
            try:
                result = handler(*action.args)
            except Exception as error:
                raise raised_by_user(error, f"the handler of {action}") from None
            if result is False:
                raise MptpError(f"{action} failed: its handler returned False")
        elif not action.trajectory:
            if action.name not in self._unhandled:
                self._unhandled.add(action.name)
                log.warning(f"{action.name!r} has no handler, so it is only waited out for its duration")
            self._base.wait(action.duration)


def _variance(step: Step) -> float:
    return step.covariance[0][0] + step.covariance[1][1]


def _ahead(action: PlannedAction, belief: Step) -> Any:
    """A controller that gives up does not say where the obstacle is."""
    line = shapely.LineString(np.array([step.pose[:2] for step in action.trajectory]))
    return line.interpolate(line.project(shapely.Point(belief.pose[:2])) + _AHEAD).buffer(_GUESSED, 2)
