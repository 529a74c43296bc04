"""Monte Carlo runs of a robot that steers along the planned path from its estimate."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base import progress
from mptp.base.compiled import Array, inner, kernel, on_all_cores
from mptp.base.records import PlannedAction
from mptp.belief.ekf import Covariance, Model, Vector, initial_covariance, model_of, trace
from mptp.belief.landmarks import Landmarks, build_landmarks
from mptp.belief.laser import ARRIVAL
from mptp.execution import robot
from mptp.execution.noise import streams_for
from mptp.execution.particle_filter import Scanner, build_scanner, localise
from mptp.execution.runs import COLUMNS, DOOR_BOUND, LOST, OBSTACLE, SHUT_DOOR, TRACED, Runs, in_region
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, Scene, build_scene, obstruction

_X, _Y, _COS, _SIN, _SHORTFALL = range(5)  # a step's columns
_RUNS_AT_ONCE = 125  # a thread's share


class _Route(NamedTuple):
    start: Vector
    covariance: Covariance
    is_under_way: bool
    start_door: int
    steps: Array  # rows: where the step ends, its heading's cosine and sine, and how far it falls short of a full one
    firsts: Array  # by action: its first step
    doors: Array  # by action: the open one
    bounds: Array  # by action: the trace at which its door stays shut


class Tracker:
    def __init__(self, world: World, actions: list[PlannedAction], meets_unknown: bool = False) -> None:
        self._world, self._actions, self._scanner = world, actions, build_scanner(world, meets_unknown)
        scene = build_scene(world := world.cluttered(world.unknown_obstacles if meets_unknown else []))
        self._setting = scene, build_landmarks(world, scene), model_of(world), _route(world, actions)

    def run(self, trials: int, seed: tuple[int, ...]) -> Runs:
        rows, arrivals, traces = self.driven(trials, seed, TRACED)
        return Runs(rows, arrivals, [each[np.isfinite(each[:, 0])] for each in traces])

    def driven(self, trials: int, seed: tuple[int, ...], traced: int) -> tuple[Array, Array, Array]:
        """As in `Runs`, but the traces are one array, with NaN after a failure."""
        streams, rows = streams_for(seed, trials), np.empty((trials, COLUMNS))
        traces = np.full((min(trials, traced), len(self._setting[3].steps) + 1, 2), math.nan)

        def batch(first: int) -> list[int]:
            progress.show(f"Simulating: run {first:,} of {trials:,}")
            part = slice(first, first + _RUNS_AT_ONCE)
            ends = np.full((len(rows[part]), len(self._actions), 2), math.nan)
            scanner = self._scanner._replace(scratch=self._scanner.scratch.copy())
            _drive(*self._setting, scanner, streams[part], rows[part], ends, traces[part])
            return [
                in_region(self._world, a.region, a.trajectory[-1].pose, ends[:, i]).sum()
                if a.region and a.trajectory
                else 0
                for i, a in enumerate(self._actions)
            ]

        return rows, np.sum(on_all_cores(batch, range(0, trials, _RUNS_AT_ONCE)), axis=0), traces


def _route(world: World, actions: list[PlannedAction]) -> _Route:
    moving = [action for action in actions if action.trajectory]
    x, y, heading = moving[0].trajectory[0].pose if moving else world.robot.start
    steps = [np.empty((0, 5))]
    for action in moving:
        poses = np.array([step.pose for step in action.trajectory])
        shortfall = np.maximum(world.robot.step - np.hypot(*np.diff(poses[:, :2], axis=0).T), 0.0)
        steps.append(np.column_stack([poses[1:, :2], np.cos(poses[1:, 2]), np.sin(poses[1:, 2]), shortfall]))
    doors = [world.doors.get(action.door or "") for action in actions]
    return _Route(
        (float(x), float(y), float(heading)),
        initial_covariance(world),
        world.origin is not None,
        world.door_number(world.start_door),
        np.concatenate(steps),
        np.cumsum([0, *(max(len(action.trajectory) - 1, 0) for action in actions)]),
        np.array([world.door_number(action.open_door) for action in actions], np.int64),
        np.array([door.max_trace if door and door.max_trace else math.inf for door in doors], float),
    )


@inner
def _steer(steps: Array, k: int, estimate: Vector, stands: bool) -> tuple[float, float]:
    """The heading and length that undo the known error. Aiming a full step ahead keeps a short one from swerving."""
    dx, dy = steps[k, _X] - estimate[0], steps[k, _Y] - estimate[1]
    aim_x, aim_y = dx + steps[k, _SHORTFALL] * steps[k, _COS], dy + steps[k, _SHORTFALL] * steps[k, _SIN]
    if stands or dx * steps[k, _COS] + dy * steps[k, _SIN] <= 0:  # if past it, wait for the path to catch up
        return math.atan2(steps[k, _SIN], steps[k, _COS]), 0.0
    return math.atan2(aim_y, aim_x), (dx * aim_x + dy * aim_y) / math.sqrt(aim_x * aim_x + aim_y * aim_y)


@kernel
def _drive(
    scene: Scene,
    landmarks: Landmarks,
    model: Model,
    route: _Route,
    scanner: Scanner,
    streams: Array,
    rows: Array,
    ends: Array,
    traces: Array,
) -> None:
    for run in range(len(rows)):
        stream, estimate, p = streams[run], route.start, route.covariance
        distance, failed, cause = 0.0, -1, -1
        if route.is_under_way:
            true, met = robot.standing_around(stream, scene, model, route.start_door, estimate, p), CLEAR
        else:  # a start that is drawn beyond a wall is as lost as one that is drawn in it
            true = robot.drawn_around(stream, estimate, p)
            met = obstruction(scene, estimate[0], estimate[1], true[0], true[1], model.radius)
        if run < len(traces):
            traces[run, 0, 0], traces[run, 0, 1] = true[0], true[1]
        for action in range(len(route.doors)):
            door = route.doors[action]
            for k in range(route.firsts[action], route.firsts[action + 1]):
                share = 1 - route.steps[k, _SHORTFALL] / model.step
                if met == CLEAR:
                    x, y = true[0], true[1]
                    heading, length = _steer(route.steps, k, estimate, share == 0)
                    true, estimate, p = robot.move(stream, model, true, estimate, p, heading, length)
                    distance += math.sqrt((true[0] - x) ** 2 + (true[1] - y) ** 2)
                    met = obstruction(scene, x, y, true[0], true[1], model.radius)
                if run < len(traces):
                    traces[run, k + 1, 0], traces[run, k + 1, 1] = true[0], true[1]
                if met != CLEAR and met != door:
                    cause = OBSTACLE if met == SOLID else SHUT_DOOR
                    break
                met = CLEAR
                if share:
                    estimate, p = robot.observe(stream, scene, landmarks, model, door, true, estimate, p)
                    estimate, p = localise(stream, scanner, model, door, true, estimate, p, share)
            last = route.firsts[action + 1] - 1
            if cause < 0 and model.laser_range and last >= route.firsts[action]:
                is_off = math.hypot(true[0] - route.steps[last, _X], true[1] - route.steps[last, _Y]) > ARRIVAL
                cause = LOST if is_off else cause
            if cause < 0 and trace(p) >= route.bounds[action]:
                cause = DOOR_BOUND
            if cause >= 0:
                failed = action
                break
            ends[run, action, 0], ends[run, action, 1] = true[0], true[1]
        row = (float(failed), float(cause), true[0], true[1], distance) + robot.judge(true, estimate, p)  # noqa: RUF005
        for column in range(COLUMNS):
            rows[run, column] = row[column]
