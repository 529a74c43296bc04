"""Monte Carlo runs of the reactive controller, which senses obstacles and finds its own way to each action's target.

It follows the technical report "A hierarchical deliberative-reactive system architecture for task and motion planning
in partially known environments". The robot heads down a navigation function, which is built again whenever it senses an
obstacle that was not on its map.

The controller's guarantee, or contract: without noise or moving obstacles, the robot reaches the target and hits
nothing, if a way leads there that is 10 cm wider than the robot. Only when a new obstacle leaves no way is the task
planned again. It takes the lifts that the plan takes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from mptp.base import progress
from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.belief.ekf import Covariance, Vector, initial_covariance, trace
from mptp.belief.landmarks import is_passable
from mptp.belief.laser import ARRIVAL
from mptp.execution.control_loop import (
    ARRIVED,
    COVARIANCE,
    ESTIMATE,
    PATH_POINTS,
    SENSED,
    STATE_SIZE,
    TIME,
    TRUE,
    drive,
)
from mptp.execution.legs import STRIDE, Leg, Legs, cost_to_go, is_among_bodies
from mptp.execution.lifts import floor_number
from mptp.execution.noise import sample_pose, streams_for
from mptp.execution.robot import cabin_obstruction, estimation_error, move, restart_localiser, ride, start
from mptp.execution.runs import (
    COLUMNS,
    DOOR_BOUND,
    LOST,
    NO_FAILURE,
    NO_WAY,
    OBSTACLE,
    SHUT_DOOR,
    TRACED,
    Runs,
    in_region,
)
from mptp.execution.tracking import start_pose, trace_bound
from mptp.world.model import World
from mptp.world.scene import SOLID
from mptp.world.schema import Point
from mptp.world.sweeps import step_obstruction

_MOST_PATH_POINTS = 200_000  # 50 km of strides
# A robot has stalled once it has had the time to drive its way so many times over, and so many metres more.
_STALL_FACTOR = 3
_STALL_METRES = 30


class Situation(NamedTuple):
    """Where a run stands when a new obstacle leaves it no way to its target."""

    done: list[PlannedAction]  # the actions that it has finished
    interrupted: PlannedAction  # the one that it cannot finish
    known: frozenset[int]  # the indices of the world's unknown obstacles that it has sensed
    estimate: Vector
    covariance: Covariance


# Gives the actions that finish the task from a situation, or None if it finds no plan.
Replan = Callable[[Situation], list[PlannedAction] | None]


class _Run:
    """One run in progress. Its numbers are in one array, `state`, which the control loop updates in place."""

    def __init__(self, stream: Array, estimate: Vector, covariance: Covariance, path_buffer: Array) -> None:
        self.stream = stream
        self.state = np.zeros(STATE_SIZE)
        self.path_buffer = path_buffer  # for rows (x, y, time); it has none if this run's path is not kept
        self.known: frozenset[int] = frozenset()
        with np.errstate(over="ignore"):  # the random generator's arithmetic wraps round on purpose
            true = sample_pose(stream, estimate, covariance)
        self.store(true, estimate, covariance)
        self.record()

    @property
    def true(self) -> Vector:
        return tuple(self.state[TRUE:ESTIMATE].tolist())

    @property
    def estimate(self) -> Vector:
        return tuple(self.state[ESTIMATE:COVARIANCE].tolist())

    @property
    def covariance(self) -> Covariance:
        return tuple(self.state[COVARIANCE:TIME].tolist())

    @property
    def path(self) -> Array:
        """The rows (x, y, time) that have been recorded."""
        return self.path_buffer[: int(self.state[PATH_POINTS])]

    def store(self, true: Vector, estimate: Vector, covariance: Covariance) -> None:
        self.state[TRUE:TIME] = (*true, *estimate, *covariance)

    def record(self) -> None:
        """Append the true position and the time to the path, unless it is full."""
        count = int(self.state[PATH_POINTS])
        if count < len(self.path_buffer):
            self.path_buffer[count] = (*self.true[:2], self.state[TIME])
            self.state[PATH_POINTS] += 1


class ReactiveController:
    """The reactive controller for one robot and one plan.

    `speed` is in metres a second. Without `replan`, a run fails when an obstacle leaves it no way.
    """

    def __init__(
        self, world: World, actions: list[PlannedAction], speed: float = 0.5, replan: Replan | None = None
    ) -> None:
        self._world = world
        self._actions = actions
        self._speed = speed
        self._replan = replan
        self._legs = Legs(world, speed)

    def run(self, trials: int, seed: tuple[int, ...], keeps_all_paths: bool = False) -> Runs:
        """Simulate the plan `trials` times, on one core."""
        runs = Runs(
            rows=np.empty((trials, COLUMNS)),
            arrivals=np.zeros(len(self._actions), int),
            traces=[],
            ticks=STRIDE / self._speed,
        )
        path_buffer = np.empty((_MOST_PATH_POINTS, 3))
        for number, stream in enumerate(streams_for(seed, trials)):
            progress.show(f"Simulating: run {number:,} of {trials:,}")
            keeps_path = keeps_all_paths or number < TRACED
            run = self._start(stream, path_buffer if keeps_path else path_buffer[:0])
            failed_action, cause = self._execute_plan(run, runs)

            x, y, _ = run.true
            distance = run.state[TIME] * self._speed  # time spent waiting counts as if it were driven
            error = estimation_error(run.true, run.estimate, run.covariance)
            runs.rows[number] = (failed_action, cause, x, y, distance, *error)
            if keeps_path:
                runs.traces.append(_resampled(run.path, runs.ticks))
        return runs

    def paths(self) -> list[Array] | None:
        """Simulate one run, and give the true path of each action as rows (x, y). None if the run fails."""
        run = self._start(streams_for((0,), 1)[0], np.empty((_MOST_PATH_POINTS, 3)))
        paths = []
        for action in self._actions:
            # Each action starts with an empty path, and with no obstacle sensed.
            run.state[PATH_POINTS] = 0
            run.known = frozenset()
            if self._execute_action(action, run) != ARRIVED:
                return None
            paths.append(run.path[:, :2].copy())
        return paths

    def _start(self, stream: Array, path_buffer: Array) -> _Run:
        run = _Run(stream, start_pose(self._world, self._actions), initial_covariance(self._world), path_buffer)
        start(stream, self._legs.robot, floor_number(self._world, run.estimate), run.estimate, run.covariance)
        return run

    def _execute_plan(self, run: _Run, totals: Runs) -> tuple[int, int]:
        """Drive the plan, and add the run's arrivals and replans to `totals`.

        Returns the index of the action that failed and the cause, or NO_FAILURE for both. A failure in a new plan is
        put down to the action of the first plan that was interrupted.
        """
        done: list[PlannedAction] = []
        remaining = list(self._actions)
        unvisited = [index for index, action in enumerate(self._actions) if action.region]
        known_to_the_plan: frozenset[int] = frozenset()
        is_first_plan = True
        while remaining:
            action = remaining.pop(0)
            if is_first_plan:
                index = len(done)
            event = self._execute_action(action, run)
            if event == ARRIVED:
                self._count_arrival(action, run, unvisited, totals.arrivals)
                done.append(action)
                continue

            is_newly_blocked = event == NO_WAY and run.known != known_to_the_plan
            if not is_newly_blocked or self._replan is None:
                return index, event
            totals.replans += 1
            new_plan = self._replan(Situation(done, action, run.known, run.estimate, run.covariance))
            if new_plan is None:
                return index, event
            remaining = list(new_plan)
            known_to_the_plan = run.known
            is_first_plan = False
        return NO_FAILURE, NO_FAILURE

    def _count_arrival(self, action: PlannedAction, run: _Run, unvisited: list[int], arrivals: Array) -> None:
        """Count a finished action for the first plan's next visit to the same region, and take that off `unvisited`.

        Visits are matched by region because a new plan may make them in another order.
        """
        for index in unvisited:
            if self._actions[index].region == action.region:
                planned_end = self._legs.of(action)[-1].target
                position = np.array([run.true[:2]])
                arrivals[index] += in_region(self._world, action.region, planned_end, position)[0]
                unvisited.remove(index)
                return

    def _execute_action(self, action: PlannedAction, run: _Run) -> int:
        """Returns ARRIVED, or the cause of the action's failure."""
        if self._legs.of(action):
            event = self._drive_legs(action, run)
            if event != ARRIVED:
                return event
            if self._world.laser and math.dist(run.true[:2], run.estimate[:2]) > ARRIVAL:
                return LOST

        region = self._world.regions.get(action.region or "")
        if region and region.heading is not UNSET:
            event = self._turn_to(region.heading, action, run)
            if event != ARRIVED:
                return event
        if action.door and trace(run.covariance) >= trace_bound(self._world, action):
            return DOOR_BOUND
        return ARRIVED

    def _drive_legs(self, action: PlannedAction, run: _Run) -> int:
        """Drive all the action's legs. Returns ARRIVED, or the cause of a failure."""
        details = action.details
        if is_among_bodies(action):  # what drives is a disc round the robot and its load, so go over to its centre
            self._shift(np.subtract(details["points"][0], details["from"]), run)
        for leg in self._legs.of(action):
            if leg.boards_at:
                event = self._ride(leg.boards_at, leg, run)
            else:
                event = self._drive_leg(leg, run)
            if event != ARRIVED:
                return event
        if is_among_bodies(action):  # go back from the disc's centre to the robot's, or make the action's jump
            self._shift(np.subtract(details["robot"], details["points"][-1]), run)
        return ARRIVED

    def _drive_leg(self, leg: Leg, run: _Run) -> int:
        """Run the control loop, with a new navigation function after each obstacle that it senses."""
        while True:
            function = self._legs.navigation_function(leg, run.known)
            setting = self._legs.setting(leg, run.known)
            planned_length = leg.action.length
            way = max(cost_to_go(function, run.state[ESTIMATE : ESTIMATE + 2]), planned_length)
            deadline = run.state[TIME] + (_STALL_FACTOR * way + _STALL_METRES) / self._speed
            event, obstacle = drive(setting, function, deadline, run.stream, run.state, run.path_buffer)
            if event != SENSED:
                return event
            run.known |= {obstacle}

    def _ride(self, boards_at: Point, leg: Leg, run: _Run) -> int:
        """Take the lift to the leg's target. Returns ARRIVED, or what the robot touches there."""
        robot = self._legs.robot
        stops = np.array([boards_at, leg.target])
        run.state[TIME] += self._legs.travel.measure_line(stops).slowed[0] / self._speed
        run.record()  # so that the path stays on the first floor until the ride is over
        dx, dy = (stops[1] - stops[0]).tolist()
        true, estimate = ride(robot, floor_number(self._world, leg.target), (dx, dy), run.true, run.estimate)
        run.store(true, estimate, run.covariance)
        run.record()
        door = self._world.door_number(leg.action.open_door)
        return _event_of(cabin_obstruction(self._legs.real_scene(()), robot.outline, door, leg.target, true), door)

    def _shift(self, offset: Array, run: _Run) -> None:
        """Move the true and the estimated position alike, in no time and with no noise."""
        run.state[TRUE : TRUE + 2] += offset
        run.state[ESTIMATE : ESTIMATE + 2] += offset
        restart_localiser(run.stream, self._legs.robot, run.estimate, run.covariance)

    def _turn_to(self, heading: float, action: PlannedAction, run: _Run) -> int:
        """Turn on the spot at the action's end. Returns ARRIVED, or what a footprint has hit."""
        door = self._world.door_number(action.open_door)
        before = run.true
        with np.errstate(over="ignore"):  # the random generator's arithmetic wraps round on purpose
            moved = move(run.stream, self._legs.robot, door, run.true, run.estimate, run.covariance, heading, 0.0)
        run.state[TIME] += self._legs.travel.turning(np.array([run.estimate[2], heading]))[0] / self._speed
        run.store(*moved)
        if not self._world.robot.footprint:
            return ARRIVED
        touched = step_obstruction(self._legs.real_scene(()), self._legs.robot.outline, door, before, run.true)
        return _event_of(touched, door)


def _event_of(touched: int, door: int) -> int:
    """ARRIVED if the robot has touched nothing but the open door, and else the cause of its failure."""
    if is_passable(touched, door):
        return ARRIVED
    return OBSTACLE if touched == SOLID else SHUT_DOOR


def _resampled(path: Array, interval: float) -> Array:
    """From rows (x, y, time), the positions every `interval` seconds."""
    x, y, times = path.T
    ticks = np.arange(0.0, times[-1] + interval, interval)
    return np.column_stack([np.interp(ticks, times, x), np.interp(ticks, times, y)])
