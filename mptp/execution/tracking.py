"""Monte Carlo runs of the tracking controller, which steers one robot along the planned path from its estimate.

A run draws a true start from the initial belief. Then, for each step of the plan, the robot aims at the step's end,
moves with noise, and updates its belief from what its true pose sees. It avoids nothing. The run fails

- if the robot touches an obstacle or a shut door anywhere along a step, or in the turn before it;
- if it reaches a door with a covariance whose trace is not below the door's bound;
- or, with a laser, if a drive ends far from where it was to end.

In a lift the robot keeps its offset from the stop and its belief. It fails if the other floor has a wall there.

The share of these runs that fail is a plan's risk. The same seed gives the same runs on any number of cores.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base import progress
from mptp.base.compiled import Array, Floats1D, Floats2D, Floats3D, Ints1D, inner, kernel, on_all_cores
from mptp.base.records import PlannedAction, rides_in
from mptp.belief.ekf import Covariance, Model, Vector, initial_covariance, trace
from mptp.belief.landmarks import build_landmarks, is_passable
from mptp.belief.laser import ARRIVAL
from mptp.execution.lifts import floor_number
from mptp.execution.noise import sample_pose, streams_for
from mptp.execution.robot import (
    RobotFactory,
    SimulatedRobot,
    cabin_obstruction,
    estimation_error,
    move,
    ride,
    sample_free_pose,
    sense,
    start,
)
from mptp.execution.runs import COLUMNS, DOOR_BOUND, LOST, NO_FAILURE, OBSTACLE, SHUT_DOOR, TRACED, Runs, in_region
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, Scene, build_scene, obstruction
from mptp.world.schema import Robot
from mptp.world.sweeps import step_obstruction
from mptp.world.travel import Travel

# The columns of a planned step: where it ends, the cosine and sine of its heading, by how many metres it is shorter
# than a full step (`Model.step`), the factor by which speed limits slow it, and the slowed length of its turn or
# its ride. A ride also has the number of the floor that it goes to, and the offset from the one stop to the other.
_X, _Y, _COS, _SIN, _SHORTFALL, _SLOWDOWN, _STANDING, _TO_FLOOR, _JUMP_X, _JUMP_Y, _STEP_COLUMNS = range(11)
_NO_RIDE = -1  # in place of a floor's number
_BATCH = 125  # runs that a thread simulates in one call of the kernel
_AMCL_BATCH = 1  # the same under AMCL, whose runs take a thousand times as long, and of which a replan has few


class _Route(NamedTuple):
    """A plan, as the kernel takes it."""

    start: Vector  # the mean of the initial belief
    covariance: Covariance  # of the initial belief
    start_floor: int
    is_under_way: bool  # whether the plan is the rest of another, which the robot has driven so far
    start_door: int  # the door that is open at the start, or CLEAR
    steps: Floats2D  # those of all actions, one after another, with the columns above
    first_steps: Ints1D  # action i has the steps from first_steps[i] up to first_steps[i + 1]
    open_doors: Ints1D  # for each action, the door that is open during it, or CLEAR
    trace_bounds: Floats1D  # for each action, the bound of the door at which it ends, or infinity
    overreach: float  # metres by which the robot aims farther ahead than a full step


class TrackedRuns(NamedTuple):
    """The results of one robot's runs, as arrays."""

    rows: Array  # as in `Runs`
    arrivals: Array  # as in `Runs`
    paths: Array  # [run, number of steps driven]: the true (x, y), which is NaN once the run has failed


class Tracker:
    """The tracking controller for one robot and one plan.

    With `meets_unknown`, the world's unknown obstacles are there to be hit and to block the view. Without it, the world
    is as the planner knew it. `speed` replaces the robot's top speed.
    """

    def __init__(
        self, world: World, actions: list[PlannedAction], meets_unknown: bool = False, speed: float | None = None
    ) -> None:
        self._world = world
        self._actions = actions
        real_world = world
        if meets_unknown:
            real_world = world.cluttered(world.unknown_obstacles)
        self._scene = build_scene(real_world)
        self._route = _build_route(world, actions, Travel(world, speed))
        floors = {self._route.start_floor, *self._route.steps[:, _TO_FLOOR].astype(int).tolist()} - {_NO_RIDE}
        self._robots = RobotFactory(world, build_landmarks(real_world, self._scene), meets_unknown, floors)

    def run(self, trials: int, seed: tuple[int, ...], keeps_all_paths: bool = False) -> Runs:
        """Simulate the plan `trials` times."""
        tracked = self.simulate(trials, seed, trials if keeps_all_paths else TRACED)
        paths = [path[np.isfinite(path[:, 0])] for path in tracked.paths]
        return Runs(tracked.rows, tracked.arrivals, paths)

    def simulate(self, trials: int, seed: tuple[int, ...], paths_kept: int) -> TrackedRuns:
        """Simulate the plan `trials` times, and keep the paths of the first `paths_kept` runs."""
        streams = streams_for(seed, trials)
        rows = np.empty((trials, COLUMNS))
        paths = np.full((min(trials, paths_kept), len(self._route.steps) + 1, 2), math.nan)

        batch_size = _AMCL_BATCH if self._world.localiser else _BATCH

        def simulate_batch(first: int) -> list[int]:
            progress.show(f"Simulating: run {first:,} of {trials:,}")
            batch = slice(first, first + batch_size)
            ends = np.full((len(rows[batch]), len(self._actions), 2), math.nan)
            _simulate(self._scene, self._robots.build(), self._route, streams[batch], rows[batch], ends, paths[batch])
            return [self._count_arrivals(action, ends[:, index]) for index, action in enumerate(self._actions)]

        arrivals_by_batch = on_all_cores(simulate_batch, range(0, trials, batch_size))
        return TrackedRuns(rows, np.sum(arrivals_by_batch, axis=0), paths)

    def _count_arrivals(self, action: PlannedAction, ends: Array) -> int:
        """How many of these true positions at the end of the action are in its region."""
        if not action.region or not action.trajectory:
            return 0
        return in_region(self._world, action.region, action.trajectory[-1].pose, ends).sum()


def start_pose(world: World, actions: list[PlannedAction]) -> Vector:
    """Where the plan's first motion starts, or the robot's own start if the plan has no motion."""
    for action in actions:
        if action.trajectory:
            return action.trajectory[0].pose
    return world.robot.start


def trace_bound(world: World, action: PlannedAction) -> float:
    """The bound on the covariance's trace of the door that this action approaches. Infinite if there is none."""
    door = world.doors.get(action.door or "")
    if door and door.max_trace:
        return door.max_trace
    return math.inf


def _build_route(world: World, actions: list[PlannedAction], travel: Travel) -> _Route:
    x, y, heading = start_pose(world, actions)
    steps = [_steps_of(world, action, travel) for action in actions]
    return _Route(
        start=(float(x), float(y), float(heading)),
        covariance=initial_covariance(world),
        start_floor=floor_number(world, (x, y)),
        is_under_way=world.origin is not None,
        start_door=world.door_number(world.start_door),
        steps=np.concatenate([np.empty((0, _STEP_COLUMNS)), *steps]),
        first_steps=np.cumsum([0, *map(len, steps)]),
        open_doors=np.array([world.door_number(action.open_door) for action in actions], np.int64),
        trace_bounds=np.array([trace_bound(world, action) for action in actions], float),
        overreach=_overreach(world.robot),
    )


def _overreach(robot: Robot) -> float:
    """A robot with a footprint aims no nearer than its own corners, or steering would swing them across the path."""
    if not robot.footprint:
        return 0.0
    return max(robot.radius - robot.step, 0.0)


def _steps_of(world: World, action: PlannedAction, travel: Travel) -> Array:
    """A row for each step from one pose of the action's trajectory to the next."""
    if not action.trajectory:
        return np.empty((0, _STEP_COLUMNS))
    poses = np.array([step.pose for step in action.trajectory])
    measures = travel.measure_line(poses)
    steps = np.zeros((len(poses) - 1, _STEP_COLUMNS))
    steps[:, [_X, _Y]] = poses[1:, :2]
    steps[:, _COS] = np.cos(poses[1:, 2])
    steps[:, _SIN] = np.sin(poses[1:, 2])
    steps[:, _SHORTFALL] = np.maximum(world.robot.step - measures.lengths, 0.0)
    steps[:, _SLOWDOWN] = measures.mean_slowdowns
    steps[:, _STANDING] = travel.turning(poses[:, 2])
    steps[:, _TO_FLOOR] = _NO_RIDE
    for k in rides_in(action):
        steps[k, _STANDING] = measures.slowed[k]
        steps[k, _TO_FLOOR] = floor_number(world, action.trajectory[k + 1].pose)
        steps[k, [_JUMP_X, _JUMP_Y]] = poses[k + 1, :2] - poses[k, :2]
    return steps


@inner
def _steer(steps: Array, k: int, overreach: float, estimate: Vector, is_standing: bool) -> tuple[float, float]:
    """The control law: the heading and length that take the estimate to the end of step k."""
    cos = steps[k, _COS]
    sin = steps[k, _SIN]
    dx = steps[k, _X] - estimate[0]
    dy = steps[k, _Y] - estimate[1]
    is_past_the_end = dx * cos + dy * sin <= 0
    if is_standing or is_past_the_end:
        return math.atan2(sin, cos), 0.0  # face along the path, and wait for it to catch up

    # Aim a full step ahead, or a small sideways error would make the robot swerve on a short step.
    beyond = steps[k, _SHORTFALL] + overreach
    aim_x = dx + beyond * cos
    aim_y = dy + beyond * sin
    length = (dx * aim_x + dy * aim_y) / math.sqrt(aim_x * aim_x + aim_y * aim_y)  # to abreast of the step's end
    return math.atan2(aim_y, aim_x), length


@inner
def _failure_on_arrival(model: Model, route: _Route, action: int, true: Vector, p: Covariance) -> int:
    """Why an action fails although all its steps were driven, or NO_FAILURE."""
    last = route.first_steps[action + 1] - 1
    has_steps = last >= route.first_steps[action]
    if model.laser_range > 0 and has_steps:
        miss = math.hypot(true[0] - route.steps[last, _X], true[1] - route.steps[last, _Y])
        if miss > ARRIVAL:
            return LOST
    if trace(p) >= route.trace_bounds[action]:
        return DOOR_BOUND
    return NO_FAILURE


@inner
def _record(positions: Array, run: int, index: int, true: Vector) -> None:
    """Write the true position into `positions[run, index]`, if this run is among those that it keeps."""
    if run < len(positions):
        positions[run, index, 0] = true[0]
        positions[run, index, 1] = true[1]


@kernel
def _simulate(
    scene: Scene,
    robot: SimulatedRobot,
    route: _Route,
    streams: Annotated[Array, np.uint64, 2],
    rows: Floats2D,
    ends: Floats3D,
    paths: Floats3D,
) -> None:
    """Simulate one run for each stream. Fills `rows`, `paths`, and `ends[run, action]` with where each action ended."""
    model = robot.model
    for run in range(len(rows)):
        stream = streams[run]
        estimate = route.start
        p = route.covariance
        if route.is_under_way:  # a robot that has come this far is known not to be in a wall
            true = sample_free_pose(stream, scene, robot.outline, route.start_door, estimate, p)
            touched = CLEAR
        else:  # a start that is drawn in or beyond a wall fails in its first step
            true = sample_pose(stream, estimate, p)
            touched = obstruction(scene, estimate[0], estimate[1], true[0], true[1], robot.outline.inner)
        start(stream, robot, route.start_floor, estimate, p)
        _record(paths, run, 0, true)

        distance = 0.0
        failed_action = cause = NO_FAILURE
        for action in range(len(route.open_doors)):
            door = route.open_doors[action]
            for k in range(route.first_steps[action], route.first_steps[action + 1]):
                step_fraction = 1 - route.steps[k, _SHORTFALL] / model.step
                is_standing = step_fraction == 0
                to_floor = int(route.steps[k, _TO_FLOOR])

                if touched == CLEAR and to_floor != _NO_RIDE:
                    jump = (route.steps[k, _JUMP_X], route.steps[k, _JUMP_Y])
                    true, estimate = ride(robot, to_floor, jump, true, estimate)
                    distance += route.steps[k, _STANDING]
                    stop = (route.steps[k, _X], route.steps[k, _Y])
                    touched = cabin_obstruction(scene, robot.outline, door, stop, true)
                elif touched == CLEAR:  # always, except at such a start
                    before = true
                    heading, length = _steer(route.steps, k, route.overreach, estimate, is_standing)
                    true, estimate, p = move(stream, robot, door, true, estimate, p, heading, length)
                    driven = math.sqrt((true[0] - before[0]) ** 2 + (true[1] - before[1]) ** 2)
                    distance += driven * route.steps[k, _SLOWDOWN] + route.steps[k, _STANDING]
                    touched = step_obstruction(scene, robot.outline, door, before, true)
                _record(paths, run, k + 1, true)
                if not is_passable(touched, door):
                    cause = OBSTACLE if touched == SOLID else SHUT_DOOR
                    break
                touched = CLEAR

                if not is_standing:  # as in the planner's model, a robot that stands or rides learns nothing
                    estimate, p = sense(stream, scene, robot, door, true, estimate, p, step_fraction)

            if cause == NO_FAILURE:
                cause = _failure_on_arrival(model, route, action, true, p)
            if cause != NO_FAILURE:
                failed_action = action
                break
            _record(ends, run, action, true)

        error_x, error_y, error_heading, nees = estimation_error(true, estimate, p)
        row = (float(failed_action), float(cause), true[0], true[1], distance, error_x, error_y, error_heading, nees)
        for column in range(COLUMNS):
            rows[run, column] = row[column]
