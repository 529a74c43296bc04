"""Execution monitoring: carries a plan out on one robot or a fleet, and plans again when a drive goes wrong.

plan_run.py decides what may happen next, driver.py when a drive has gone wrong, and deadlines.py when the plan is too
late. Then all robots stop, and the rest of the task is planned from where they are. However a run ends, every robot
is told to stop. Nothing here knows of ROS: see protocol.py and ros_node.py.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

import shapely
from msgspec import UNSET, UnsetType

from mptp.base.errors import InputError, LimitError, NoPlanError
from mptp.base.records import PlanRecord
from mptp.execution.dependency_graph import Kind, Moment, Node, Timing, dependency_graph
from mptp.interop.deadlines import Deadlines, LateError
from mptp.interop.driver import CancelledError, DriveError, Driver
from mptp.interop.plan_run import Handler as Handler
from mptp.interop.plan_run import PlanRun
from mptp.interop.protocol import Base as Base
from mptp.interop.protocol import Controls, Setbacks, State
from mptp.interop.protocol import Ending as Ending
from mptp.interop.rides import CALL_LIFT, RIDE, Lifts
from mptp.output.rides import rides_of
from mptp.output.text import risk_text
from mptp.output.typed_names import typed
from mptp.world.plane import in_plane

if TYPE_CHECKING:
    from mptp.interop.driving import Errand

log = logging.getLogger(__name__)

_MOMENT = 0.1  # seconds between looks while no robot drives
_OWN_ROOM = 0.4  # metres; an obstacle so near to another robot's centre is that robot
_NO_PLAN = (InputError, NoPlanError, LimitError)  # the first is for a pose that lies in an obstacle

# Makes a plan from the plan so far (None at first), what is done of it, a belief, and polygons to keep clear of.
# For one robot these are a number of actions and a `Step`; for a fleet, a list of actions' places and a dict by name.
# In a building the polygons are a dict by floor. An executive that has its errand adds `Setbacks` as a fifth argument.
Planning = Callable[..., PlanRecord]


class _Obstacle(NamedTuple):
    shape: shapely.Polygon
    floor: str | UnsetType


class Executive:
    """Plans a task, carries the plan out, and plans again as often as it must and may."""

    def __init__(
        self,
        base: Base | Mapping[str, Base],
        planning: Planning,
        handlers: Mapping[str, Handler],
        replans: int,
        stray: float,
        *,
        controls: Controls | None = None,
        errand: Errand | None = None,
        patience: float = 30.0,
    ) -> None:
        """`handlers` is by action name. `replans` is the most allowed, and `stray` the most metres off the path.

        A fleet has its bases by name, and needs its `errand`. So does a lone robot, for its deadlines to be watched
        or to take lifts. In a world with floors, two of the handlers are the lifts' (see rides.py).
        A robot that is held up tries for `patience` seconds.
        """
        bases = base if isinstance(base, Mapping) else {"": base}
        floors = errand.start_floors if errand else {}
        self._drivers = {name: Driver(each, stray, patience, floors.get(name, UNSET)) for name, each in bases.items()}
        self._is_fleet = len(bases) > 1
        if self._is_fleet and (errand is None or set(errand.robots) != set(bases)):
            raise InputError("a fleet needs its errand, and a base for each of the errand's robots")
        self._clock = next(iter(bases.values()))
        self._planning = planning
        self._handlers = dict(handlers)
        self._lifts = None
        if errand and errand.start_floors:
            ride = self._handlers.pop(RIDE, None)
            call_lift = self._handlers.pop(CALL_LIFT, None)
            self._lifts = Lifts(errand.ride_seconds, errand.lift_stops, ride, call_lift)
        self._max_replans = replans
        self._controls = controls or Controls()
        self._errand = errand
        self._reported: tuple[State, str] | None = None
        self._warned_of = set[str]()  # the actions that the user knows to have no handler
        self._began = 0.0  # when the first plan did, on the robots' clock; timed literals count from then
        self.replans = 0  # how many there have been

    def run(self, keeps_time: bool = False) -> None:
        """Carry out the whole task. With `keeps_time` and no errand, no action starts before its planned time."""
        try:
            try:
                self._run(keeps_time)
            finally:
                self._stop_all()
        except (CancelledError, KeyboardInterrupt, SystemExit) as error:
            self._report(State.CANCELLED, str(error))
            raise
        except Exception as error:
            self._report(State.FAILED, str(error))
            raise
        self._report(State.SUCCEEDED, "The goal is reached.")

    def _run(self, keeps_time: bool) -> None:
        obstacles = list[_Obstacle]()
        plan = self._plan(None, [], [], [])
        self._began = self._clock.now()
        while True:
            run = self._run_of(plan, keeps_time)
            try:
                while len(run.finished) < len(plan.actions):
                    self._obey_controls()
                    run.advance()
                    self._report_on(run)
                    self._wait(run.seconds_to_wait(_MOMENT))
                return
            except (DriveError, LateError) as error:
                self._stop_all()
                self._count_replan(error)
                if isinstance(error, DriveError) and error.is_obstructed:
                    obstacles += self._obstacles_before(error.driver)
            self._let_handlers_finish(run)
            plan, obstacles = self._replan(plan, sorted(run.finished), obstacles)

    def _run_of(self, plan: PlanRecord, keeps_time: bool) -> PlanRun:
        world = None
        timings = _in_turn(plan, keeps_time)
        errand = self._errand
        if errand and (self._is_fleet or errand.keeps_time):
            world, timings = errand.timings(plan)
        graph = dependency_graph(world, in_plane(world, plan.actions) if world else plan.actions, timings)
        began = self._clock.now()
        deadlines = None
        if errand and errand.keeps_time:
            assert world and plan.origin
            began = self._began + plan.origin.time
            deadlines = Deadlines(world, plan.actions, graph, timings, plan.origin.time, plan.jobs)
        return PlanRun(
            plan.actions, graph, timings, self._drivers, self._handlers, began, deadlines, self._lifts, plan.jobs
        )

    def _wait(self, seconds: float) -> None:
        if seconds:
            self._clock.wait(seconds)

    def _stop_all(self) -> None:
        """Stop every robot, even if stopping one of them fails."""
        with ExitStack() as stack:
            for driver in self._drivers.values():
                stack.callback(driver.stop)

    def _obey_controls(self) -> None:
        controls = self._controls
        if controls.is_paused:
            self._stop_all()
            log.info("Paused")
            self._report(State.PAUSED, "")
            while controls.is_paused and not controls.is_cancelled:
                self._wait(_MOMENT)
        if controls.is_cancelled:
            raise CancelledError("The run was cancelled.")

    def _let_handlers_finish(self, run: PlanRun) -> None:
        """The user's code cannot be broken off, and the next plan must know what it has done."""
        run.end_actions()
        while run.has_handlers_running:
            self._obey_controls()
            self._wait(_MOMENT)
            run.end_actions()

    def _report_on(self, run: PlanRun) -> None:
        held_up = [driver.doing for driver in self._drivers.values() if driver.is_held_up]
        if held_up:
            self._report(State.WAITING, f"held up: {', '.join(held_up)}")
        else:
            self._report(State.RUNNING, run.news)

    def _report(self, state: State, words: str) -> None:
        if self._controls.report and (state, words) != self._reported:
            self._reported = state, words
            self._controls.report(state, words)

    def _count_replan(self, error: DriveError | LateError) -> None:
        """Announce one more replan, or raise LimitError if none is left."""
        if self.replans == self._max_replans:
            raise LimitError(f"{error}. It stays at that after {self._max_replans} replans.") from None
        self.replans += 1
        log.warning(f"{error}; planning again ({self.replans} of at most {self._max_replans})")

    def _obstacles_before(self, driver: Driver) -> list[_Obstacle]:
        """What blocks this robot, but for the other robots, whose places the planner is told anyway."""
        beside = [each for each in self._drivers.values() if each is not driver and each.floor == driver.floor]
        others = [shapely.Point(each.belief().pose[:2]) for each in beside]
        shapes = [shape for shape in driver.obstacles_ahead() if all(shape.distance(at) > _OWN_ROOM for at in others)]
        return [_Obstacle(shape, driver.floor) for shape in shapes]

    def _replan(
        self, plan: PlanRecord, done: list[int], obstacles: list[_Obstacle]
    ) -> tuple[PlanRecord, list[_Obstacle]]:
        """A plan for the rest of the task, and the obstacles that it avoids. It spares robots that have broken down."""
        broken_down = [name for name, driver in self._drivers.items() if driver.has_broken_down]
        if self._is_fleet and broken_down:
            names = ", ".join(typed(name, plan.jobs) for name in broken_down)
            log.warning(f"Planning without {names}, which no new path has got moving")
            try:
                return self._plan_round(plan, done, obstacles, broken_down)
            except _NO_PLAN:
                log.warning(f"No plan was found without {names}, so all robots are tried again")
        return self._plan_round(plan, done, obstacles, [])

    def _plan_round(
        self, plan: PlanRecord, done: list[int], obstacles: list[_Obstacle], broken_down: list[str]
    ) -> tuple[PlanRecord, list[_Obstacle]]:
        """A plan, and the obstacles that it avoids: all of them, or else none."""
        try:
            return self._plan(plan, done, obstacles, broken_down), obstacles
        except _NO_PLAN:
            if not obstacles:
                raise
            return self._plan(plan, done, [], broken_down), []  # what stands in the only way may yet leave

    def _plan(
        self, previous: PlanRecord | None, done: list[int], obstacles: list[_Obstacle], broken_down: list[str]
    ) -> PlanRecord:
        """Plan from the latest beliefs, and show the plan."""
        self._report(State.PLANNING, "")
        beliefs = {name: driver.belief() for name, driver in self._drivers.items()}
        blocked = _as_blocked(obstacles)
        setbacks = []
        if self._errand and previous:
            setbacks = [Setbacks(self._clock.now() - self._began, broken_down)]
        if self._is_fleet:
            plan = self._planning(previous, done, beliefs, blocked, *setbacks)
        else:
            plan = self._planning(previous, len(done), next(iter(beliefs.values())), blocked, *setbacks)
        if not self._lifts and any(map(rides_of, plan.actions)):
            raise InputError("a plan that takes a lift needs its errand")
        for name, driver in self._drivers.items():
            driver.announce([action for action in plan.actions if action.robot == name or not self._is_fleet])
        log.info(f"A plan of {len(plan.actions)} actions and {plan.length:.1f} m, {risk_text(plan)}")
        for action in plan.actions:
            if not action.trajectory and action.name not in {*self._handlers, *self._warned_of}:
                self._warned_of.add(action.name)
                log.warning(f"{action.name!r} has no handler, so it is only waited out for its duration")
        return plan


def _as_blocked(obstacles: list[_Obstacle]) -> Any:
    """The obstacles as a replan takes them: a list, or in a building a dict of lists by floor."""
    by_floor: dict[str | UnsetType, list[shapely.Polygon]] = {}
    for shape, floor in obstacles:
        by_floor.setdefault(floor, []).append(shape)
    if by_floor and UNSET not in by_floor:
        return by_floor
    return by_floor.get(UNSET, [])


def _in_turn(plan: PlanRecord, keeps_time: bool) -> list[Timing]:
    """The timings by which each action waits for the one before it."""
    timings = []
    for number, action in enumerate(plan.actions):
        start = Moment()
        if number:
            start.after.append(Node(Kind.END, number - 1))
        if keeps_time:
            start.earliest = action.start
        timings.append(Timing(start))
    return timings
