"""Answers moves, jumps and pushes from the free space's connected components, with no path search."""

import math
import zlib
from collections.abc import Hashable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from mptp.base.clock import Budget
from mptp.base.errors import unknown
from mptp.base.records import Details
from mptp.base.settings import Settings
from mptp.pddl.task import Call, Task
from mptp.planner.bridge import CONTRACT_TRIGGERS
from mptp.search.attachment import Outcome
from mptp.systems.bodies.free_space import MARGIN, Bodies, Component, Sightlines, Stage, scattered
from mptp.world.schema import GROUND, Point

_LANDING = 0.15  # metres from the edge of the free space, where there is room
EFFORT = 0.5  # what any action costs beyond its straight lines, in metres


class Stance(NamedTuple):
    """The attached state."""

    robot: Point
    stage: Stage


class Leg(NamedTuple):
    """What the controller is to do: drive the disc from the first point through the others."""

    before: Stance
    points: list[Point]


class Contracts:
    """Each `level` doubles the samples, and the first few also tell more states apart."""

    def __init__(
        self, bodies: Bodies, start: Stance, cost_name: str, settings: Settings, level: int, budget: Budget
    ) -> None:
        self.bodies, self._start, self._cost_name, self._budget = bodies, start, cost_name, budget
        self._seed, self._level, self._world = settings.seed, level, bodies.world
        self.has_sampled, self.samples = False, 0
        self._waypoints = None
        if settings.contract == "lines":
            floor = shapely.Polygon(self._world.floor.frame.corners)
            self._waypoints = scattered(floor, math.ceil(floor.area / 4) << level, self._random("waypoints"))
            self.has_sampled, self.samples = True, len(self._waypoints)
        self._reach, self.signature = lru_cache(2000)(self._reach_from), lru_cache(20_000)(self._signature)

    def check(self, task: Task) -> None:
        movable = [name for name, body in self._world.bodies.items() if body.movable]
        known = {"walking": ("region", [*self._world.regions]), "jumping": ("surface", [GROUND, *self._world.bodies])}
        for action in task.actions:
            if action.call:
                kind, names = known.get(action.call.fluent, ("movable body", movable))
                if (name := (action.call.args or ("",))[-1]) not in names:
                    raise self._world.error(("bodies",), f"{action}: {unknown(kind, name, names)}")

    def initial_state(self) -> Stance:
        return self._start

    def lower_bound(self, call: Call, state: Stance | None) -> float:
        return EFFORT

    def outcomes(self, call: Call, state: Stance) -> Iterator[Outcome[Stance]]:
        if (state.stage.held == call.args[-1]) if call.fluent in ("pushing", "releasing") else not state.stage.held:
            answers = self._walking, self._jumping, self._grasping, self._pushing, self._releasing
            for after, way in answers[CONTRACT_TRIGGERS.index(call.fluent)](state, call.args[-1]):
                self._budget.check()
                points = [self.centre(state), *way]
                length = sum(math.dist(*pair) for pair in pairwise(points))
                hop = math.dist(points[-1], after.robot) if call.fluent == "jumping" else 0.0
                yield Outcome({self._cost_name: EFFORT + length + hop}, after, Leg(state, points))

    def centre(self, state: Stance) -> Point:
        """Of the disc that is driven."""
        if state.stage.held is None:
            return state.robot
        load = np.array(state.stage.placements[self.bodies.names.index(state.stage.held)][:2])
        ahead = (load - state.robot) / math.dist(load, state.robot)
        return tuple((state.robot + ahead * (self.bodies.radius(state.stage) - self._world.robot.radius)).tolist())

    def _reach_from(self, state: Stance) -> Component:
        area = self.bodies.component(state.stage, origin := self.centre(state))
        return Component(area, origin) if self._waypoints is None else Sightlines(area, origin, self._waypoints)

    def _random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, self._level, zlib.crc32(name.encode())])

    def _walking(self, state: Stance, name: str) -> Iterator[tuple[Stance, list[Point]]]:
        region, reach = self._world.regions[name], self._reach(state)
        shape = region.shape
        point = region.point or shape.representative_point().coords[0]
        if self.bodies.under(point) != state.stage.surface:
            return
        if region.polygon and not reach.way(point) and not (inside := shape.intersection(reach.area)).is_empty:
            point = inside.representative_point().coords[0]
        if way := reach.way(point):
            yield Stance(point, state.stage), way

    def _jumping(self, state: Stance, surface: str) -> Iterator[tuple[Stance, list[Point]]]:
        bodies, robot, reach = self.bodies, self._world.robot, self._reach(state)
        here, there = bodies.top(state.stage.surface), bodies.top(surface)
        if surface == state.stage.surface or abs(there - here) > robot.jump_height + 1e-9 or reach.area.is_empty:
            return
        taller = [
            bodies.placed(state.stage, name) for name in bodies.names if bodies.top(name) > max(here, there) + 1e-9
        ]
        for part in bodies.free(stage := state.stage._replace(surface=surface)):
            span = robot.jump_gap + 2 * (robot.reach + MARGIN) + 0.01
            edge = reach.area.intersection(part.buffer(span))
            if edge.is_empty:
                continue
            spots = np.vstack(
                [shapely.shortest_line(edge, shapely.Point(state.robot)).coords[0], shapely.get_coordinates(edge)]
            )
            for spot in spots[np.argsort(np.hypot(*(spots - state.robot).T), kind="stable")]:
                flight = shapely.shortest_line(shapely.Point(spot), part)
                is_clear = not bodies.walls(robot.radius).intersects(flight) and not any(
                    shapely.dwithin(taller, flight, robot.radius) if taller else ()
                )
                if is_clear and (way := reach.way(flight.coords[0])):
                    safer = part.buffer(-_LANDING)
                    landing = shapely.shortest_line(shapely.Point(spot), part if safer.is_empty else safer)
                    yield Stance(landing.coords[1], stage), way
                    break

    def _mounts(self, state: Stance, name: str) -> Iterator[Point]:
        """Points round a body from which the robot would hold it, nearest first."""
        count, centre = 12 << min(self._level, 2), state.stage.placements[self.bodies.names.index(name)][:2]
        angles = math.tau * np.arange(count) / count
        mounts = centre + self._grip(name) * np.column_stack([np.cos(angles), np.sin(angles)])
        yield from map(tuple, mounts[np.argsort(np.hypot(*(mounts - state.robot).T), kind="stable")].tolist())

    def _grip(self, name: str) -> float:
        return self._world.robot.radius + self.bodies.grip_gap + self.bodies.radii[name]

    def _grasping(self, state: Stance, name: str) -> Iterator[tuple[Stance, list[Point]]]:
        if self._world.bodies[name].on != state.stage.surface:
            return
        for mount in self._mounts(state, name):
            if way := self._reach(state).way(mount):
                self.has_sampled, after = True, Stance(mount, state.stage._replace(held=name))
                if not self.bodies.component(after.stage, self.centre(after)).is_empty:
                    yield after, way

    def _pushing(self, state: Stance, name: str) -> Iterator[tuple[Stance, list[Point]]]:
        bodies, reach, random = self.bodies, self._reach(state), self._random(name)
        count, index = 6 << self._level, bodies.names.index(name)
        # Placements that matter are near the load's old place, which it frees, or against a body, to climb that.
        near = reach.area.intersection(shapely.Point(reach.origin).buffer(4 * bodies.radius(state.stage)))
        centres = np.vstack([scattered(near, count, random), scattered(reach.area, count // 2, random)])
        options = [(centre, random.uniform(-math.pi, math.pi)) for centre in centres]
        for other in bodies.standing(state.stage) if self._world.robot.jump_height else ():
            shape = bodies.placed(state.stage, other)
            rim = reach.area.intersection(
                shape.buffer(bodies.radius(state.stage) + self._world.robot.clearance + 2 * MARGIN)
            )
            for centre in scattered(rim, count // 2, random):
                dx, dy = shapely.shortest_line(shape, shapely.Point(centre)).coords[0] - centre
                options.append((centre, math.atan2(dy, dx)))
        self.samples += len(options)
        x, y, turn = state.stage.placements[index]
        facing = math.atan2(y - state.robot[1], x - state.robot[0])
        for centre, heading in options:
            if way := reach.way(tuple(centre.tolist())):
                ahead = np.array([math.cos(heading), math.sin(heading)])
                robot = centre - ahead * (bodies.radius(state.stage) - self._world.robot.radius)
                placements = list(state.stage.placements)
                placements[index] = (*(robot + ahead * self._grip(name)).tolist(), turn + heading - facing)
                yield Stance(tuple(robot.tolist()), state.stage._replace(placements=tuple(placements))), way

    def _releasing(self, state: Stance, name: str) -> Iterator[tuple[Stance, list[Point]]]:
        yield Stance(state.robot, state.stage._replace(held=None)), []

    def _signature(self, state: Stance) -> Hashable:
        """What the robot could do from here with its hands free. States that agree in that count as one."""
        bodies, alone = self.bodies, Stance(state.robot, state.stage._replace(held=None))
        reach, shapes = self._reach(alone), [bodies.placed(state.stage, name) for name in bodies.names]
        regions = [any(True for _ in self._walking(alone, name)) for name in self._world.regions]
        movable = [name for name in bodies.names if self._world.bodies[name].movable]
        holds = [any(map(reach.way, self._mounts(alone, name))) for name in movable]
        gap = self._world.robot.jump_gap
        steps = (
            shapely.dwithin(np.array(shapes)[:, None], shapes, gap).tobytes() if self._world.robot.jump_height else b""
        )
        moved = [now != first for now, first in zip(state.stage.placements, bodies.placements, strict=True)]
        coarse = state.stage.surface, state.stage.held, *regions, *holds, steps
        if self._level < 2 or self._waypoints is not None:
            return coarse
        return (coarse, *moved) if self._level < 4 else (coarse, np.round(state.stage.placements)[:, :2].tobytes())

    def describe(self, leg: Leg, after: Stance) -> Details:
        """All that a controller needs to drive the action, and the state that it ends in."""
        bodies, stage = self.bodies, leg.before.stage
        barriers = [*bodies.standing(stage), *[stage.surface] * (stage.surface != GROUND)]
        return {
            "radius": bodies.radius(stage),
            "from": leg.before.robot,
            "points": leg.points,
            "outlines": [bodies.placed(stage, name).exterior.coords[:-1] for name in barriers],
            "robot": after.robot,
            "surface": after.stage.surface,
            "held": after.stage.held,
            "placements": {
                name: (x, y, turn) for name, (x, y, turn) in zip(bodies.names, after.stage.placements, strict=True)
            },
        }
