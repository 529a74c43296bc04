"""Monte Carlo runs of a robot that senses obstacles and follows a navigation function to each action's target."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from msgspec import UNSET

from mptp.base import progress
from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.belief.ekf import Covariance, Vector, initial_covariance, model_of, trace
from mptp.belief.landmarks import build_landmarks
from mptp.belief.laser import ARRIVAL
from mptp.execution import potential as potentials
from mptp.execution import robot, unicycle
from mptp.execution.noise import streams_for
from mptp.execution.particle_filter import build_scanner
from mptp.execution.runs import COLUMNS, DOOR_BOUND, LOST, NO_WAY, TRACED, Runs, in_region
from mptp.execution.unicycle import ARRIVED, COVARIANCE, ESTIMATE, POINTS, SENSED, TIME, Setting
from mptp.world.floors import capsules_along
from mptp.world.model import World
from mptp.world.scene import CLEAR, build_scene, door_capsules, obstructions
from mptp.world.schema import Point

_STRIDE = 0.25  # metres between two looks at the range sensor: about the robot's radius
_TRACE_POINTS = 200_000  # 50 km of strides
_CACHE_BYTES = 500_000_000  # of navigation functions, which later runs use again
_ELSEWHERE = 1000.0  # the price of stopping in the region but not at the planned end


class Situation(NamedTuple):
    """Where a run stands when a new obstacle breaks its contract."""

    done: list[PlannedAction]
    interrupted: PlannedAction
    known: frozenset[int]  # of the world's unknown obstacles
    estimate: Vector
    covariance: Covariance


Replan = Callable[[Situation], list[PlannedAction] | None]


@dataclass(frozen=True, eq=False)
class _Leg:
    action: PlannedAction
    target: Point
    radius: float
    outlines: tuple[tuple[Point, ...], ...]  # of the bodies that stand in its way


class Reactor:
    def __init__(
        self, world: World, actions: list[PlannedAction], speed: float = 0.5, replan: Replan | None = None
    ) -> None:
        self._world, self._actions, self._speed, self._replan = world, actions, speed, replan
        self._lattice = lattice = potentials.lattice_over(world.floor.frame)
        self._landmarks, self._scanner = build_landmarks(world, build_scene(world)), build_scanner(world, True)
        self._routes = np.array([row for mover in world.moving_obstacles for row in mover.stretches()]).reshape(-1, 8)
        self._edges = [
            capsules_along([outline], number, closed=True) for number, outline in enumerate(world.unknown_obstacles)
        ]
        self._potential = lru_cache(max(_CACHE_BYTES // (16 * lattice.rows * lattice.columns), 2))(
            self._build_potential
        )
        self._floor_room, self._setting = lru_cache(4)(self._build_floor_room), lru_cache(1000)(self._build_setting)
        self._scene = cache(
            lambda outlines: build_scene(world.cluttered([*map(list, outlines), *world.unknown_obstacles]))
        )
        self._legs: dict[int, list[_Leg]] = {}

    def run(self, trials: int, seed: tuple[int, ...]) -> Runs:
        runs = Runs(np.empty((trials, COLUMNS)), np.zeros(len(self._actions), int), [], ticks=_STRIDE / self._speed)
        points = np.empty((_TRACE_POINTS, 3))
        for number, stream in enumerate(streams_for(seed, trials)):
            progress.show(f"Simulating: run {number:,} of {trials:,}")
            run = self._start(stream, points)
            failed, cause = self._run_plan(runs, stream, run, points if number < TRACED else points[:0])
            true, estimate, p = _unpacked(run)
            runs.rows[number] = failed, cause, *true[:2], run[TIME] * self._speed, *robot.judge(true, estimate, p)
            if number < TRACED:
                x, y, times = points[: int(run[POINTS])].T
                ticks = np.arange(0.0, times[-1] + runs.ticks, runs.ticks)
                runs.traces.append(np.column_stack([np.interp(ticks, times, x), np.interp(ticks, times, y)]))
        return runs

    def paths(self) -> list[Array] | None:
        """The disc's path in each action of one run, or None if that run fails."""
        points, stream, paths = np.empty((_TRACE_POINTS, 3)), streams_for((0,), 1)[0], []
        run = self._start(stream, points)
        for action in self._actions:
            run[POINTS] = 0
            if self._act(action, set(), stream, run, points) != ARRIVED:
                return None
            paths.append(points[: int(run[POINTS]), :2].copy())
        return paths

    def _start(self, stream: Array, points: Array) -> Array:
        pose = next(
            (action.trajectory[0].pose for action in self._actions if action.trajectory), self._world.robot.start
        )
        run, p = np.zeros(unicycle.SIZE), initial_covariance(self._world)
        with np.errstate(over="ignore"):
            run[:TIME] = *robot.drawn_around(stream, pose, p), *pose, *p
        points[0], run[POINTS] = (*run[:2], 0.0), 1
        return run

    def _run_plan(self, runs: Runs, stream: Array, run: Array, points: Array) -> tuple[int, int]:
        """The action that failed and the cause, or -1 twice. After a replan, it is the action that was replaced."""
        done, ahead, known = list[PlannedAction](), list(self._actions), set[int]()
        planned_knowing, replaced = 0, None
        unreached = [index for index, action in enumerate(self._actions) if action.region]
        while ahead:
            action, index = ahead[0], len(done) if replaced is None else replaced
            event = self._act(action, known, stream, run, points)
            if event == NO_WAY and self._replan and len(known) > planned_knowing:
                planned_knowing, replaced, runs.replans = len(known), index, runs.replans + 1
                if (fresh := self._replan(Situation(done, action, frozenset(known), *_unpacked(run)[1:]))) is not None:
                    ahead = list(fresh)
                    continue
            if event != ARRIVED:
                return index, event
            for planned in [each for each in unreached if self._actions[each].region == action.region][:1]:
                unreached.remove(planned)
                runs.arrivals[planned] += in_region(
                    self._world, action.region, self._legs_of(action)[-1].target, run[None, :2]
                )[0]
            done.append(ahead.pop(0))
        return -1, -1

    def _act(self, action: PlannedAction, known: set[int], stream: Array, run: Array, points: Array) -> int:
        legs, details = self._legs_of(action), action.details
        if legs and "points" in details:  # to the middle of the disc, if the robot has a load
            _shift(run, np.subtract(details["points"][0], details["from"]))
        for leg in legs:
            event = SENSED
            while event == SENSED:
                potential = self._potential(leg, knowing := frozenset(known))
                start = self._lattice.cells_within(
                    run[ESTIMATE : ESTIMATE + 2] - 0.2, run[ESTIMATE : ESTIMATE + 2] + 0.2
                )
                way = potential.values[start].min() % _ELSEWHERE if np.isfinite(potential.values[start]).any() else 0.0
                deadline = run[TIME] + (3 * max(way, action.terms.control) + 30) / self._speed
                event, found = unicycle.drive(
                    self._setting(leg, knowing)._replace(deadline=deadline), potential, stream, run, points
                )
                known.update([found] if event == SENSED else [])
            if event != ARRIVED:
                return event
        if legs and "points" in details:  # a jump, or the step back from the middle of the disc
            _shift(run, np.subtract(details["robot"], details["points"][-1]))
        true, estimate, p = _unpacked(run)
        if self._world.laser and legs and math.dist(true[:2], estimate[:2]) > ARRIVAL:
            return LOST
        if (region := self._world.regions.get(action.region or "")) and region.heading is not UNSET:
            with np.errstate(over="ignore"):
                run[:TIME] = np.concatenate(
                    robot.move(stream, model_of(self._world), true, estimate, p, region.heading, 0.0)
                )
        door = self._world.doors.get(action.door or "")
        return DOOR_BOUND if door and trace(_unpacked(run)[2]) >= (door.max_trace or math.inf) else ARRIVED

    def _legs_of(self, action: PlannedAction) -> list[_Leg]:
        if id(action) not in self._legs:
            details, radius = action.details, self._world.robot.radius
            if "points" in details:
                targets, radius = details["points"][1:], details["radius"]
            else:
                targets = [
                    each["base"] for each in details.get("primitives", ()) if each["name"].startswith("move_base")
                ]
                targets = targets or [step.pose[:2] for step in action.trajectory[-1:]]
            outlines = tuple(map(tuple, details.get("outlines", ())))
            self._legs[id(action)] = [_Leg(action, (float(x), float(y)), radius, outlines) for x, y in targets]
        return self._legs[id(action)]

    def _build_floor_room(self, radius: float) -> Array:
        return potentials.distances(self._lattice, self._world.floor.capsules, potentials.room_cap(radius))

    def _build_setting(self, leg: _Leg, known: frozenset[int]) -> Setting:
        world = self._world
        return Setting(
            self._scene(leg.outlines),
            self._landmarks,
            self._scanner,
            model_of(world)._replace(radius=float(leg.radius)),
            world.door_number(leg.action.open_door),
            np.concatenate(
                [np.empty((0, 5)), *(edges for number, edges in enumerate(self._edges) if number not in known)]
            ),
            float(world.sensor.obstacle_range),
            self._routes,
            float(self._speed),
            float(min(_STRIDE, world.robot.step)),
            leg.target,
            0.0,
        )

    def _build_potential(self, leg: _Leg, known: frozenset[int]) -> potentials.Potential:
        world, lattice, door = self._world, self._lattice, self._world.door_number(leg.action.open_door)
        sensed = [world.unknown_obstacles[number] for number in sorted(known)]
        shut = door_capsules(world)[np.arange(len(world.doors)) != door]
        barriers = np.concatenate([capsules_along([*leg.outlines, *sensed], closed=True), shut])
        room = potentials.distances(lattice, barriers, potentials.room_cap(leg.radius), self._floor_room(leg.radius))
        line = [step.pose[:2] for step in leg.action.trajectory] if "points" not in leg.action.details else []
        straying = potentials.distances(lattice, capsules_along([line]), 1.0)
        cells = lattice.cells_within(*np.add(leg.target, [[-2 * lattice.spacing], [2 * lattice.spacing]]))
        met = obstructions(
            build_scene(world.cluttered([*map(list, leg.outlines), *sensed])),
            lattice.points(cells),
            np.array(leg.target),
            leg.radius,
        )
        cells = cells[(met == CLEAR) | (met == door)]
        offsets = 20 * np.hypot(*(lattice.points(cells) - leg.target).T)
        region = world.regions.get(leg.action.region or "")
        if region and region.polygon and sensed and leg is self._legs_of(leg.action)[-1]:
            shape = shapely.Polygon(region.polygon).buffer(-lattice.spacing)
            others = lattice.cells_within(*np.reshape(shapely.Polygon(region.polygon).bounds, (2, 2)))
            others = others[shapely.contains_xy(shape, *lattice.points(others).T) & (room[others] > leg.radius)]
            misses = 20 * np.hypot(*(lattice.points(others) - leg.target).T)
            cells, offsets = np.concatenate([cells, others]), np.concatenate([offsets, _ELSEWHERE + misses])
        return potentials.build_potential(lattice, room, leg.radius, straying, cells, offsets)


def _unpacked(run: Array) -> tuple[Vector, Vector, Covariance]:
    values = run.tolist()
    return tuple(values[:ESTIMATE]), tuple(values[ESTIMATE:COVARIANCE]), tuple(values[COVARIANCE:TIME])


def _shift(run: Array, offset: Array) -> None:
    run[:2] += offset
    run[ESTIMATE : ESTIMATE + 2] += offset
