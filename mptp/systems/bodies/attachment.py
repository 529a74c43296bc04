"""The attachment for a robot that walks, jumps and pushes among bodies.

It searches for no paths. The reactive controller promises to reach any point of the connected component of the free
space that it is in (its contract), so an action is possible if its target lies in that component. Where a load is
gripped and where it is left are sampled, so the plan need not be the best, and a failure proves nothing.
"""

import math
import zlib
from collections.abc import Hashable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.base.errors import unknown
from mptp.base.records import Details
from mptp.base.settings import Settings
from mptp.pddl.task import Call, Task
from mptp.search.attachment import Outcome
from mptp.systems.bodies.free_space import MARGIN, Bodies, Component, Sightlines, Stage, scattered
from mptp.world.schema import GROUND, Point

_LANDING = 0.15  # metres from the edge of the free space, where there is room
_ACTION_COST = 0.5  # what any action costs beyond its straight lines, in metres
_SAME_HEIGHT = 1e-9  # metres
_AREA_A_WAYPOINT = 4  # square metres for each sample of the baseline, at level 0
_GRIPS = 12  # round a body, at level 0
_LAST_LEVEL_OF_MORE_GRIPS = 2
_PLACEMENTS = 6  # near a load's old place, at level 0
_NEAR = 4  # radii of the loaded robot
_LEVEL_OF_MOVED_BODIES = 2  # from which states differ by which bodies have moved
_LEVEL_OF_POSITIONS = 4  # from which they differ by where the bodies are, to the metre


class Stance(NamedTuple):
    """The attached state: the robot's position, and what it stands on and among."""

    robot: Point
    stage: Stage


class Contract(NamedTuple):
    """What the controller is to do: drive the disc from the first point through the others."""

    before: Stance
    points: list[Point]


class _Move(NamedTuple):
    """One way to carry out an action."""

    after: Stance
    way: list[Point]  # the points that the disc drives to


class Contracts:
    """Answers the calls among bodies. Each `level` doubles the samples, and the first few also tell more states apart.

    `samples` counts the points that were drawn. If `has_sampled` is still false after a search, no higher level helps.
    """

    def __init__(
        self, bodies: Bodies, start: Stance, cost_name: str, settings: Settings, level: int, budget: Budget
    ) -> None:
        self.bodies = bodies
        self._world = bodies.world
        self._start = start
        self._cost_name = cost_name
        self._budget = budget
        self._seed = settings.seed
        self._level = level
        self.has_sampled = False
        self.samples = 0
        self._waypoints = None
        if settings.contract == "lines":
            floor = shapely.Polygon(self._world.floor.frame.corners)
            count = math.ceil(floor.area / _AREA_A_WAYPOINT) * 2**level
            self._waypoints = scattered(floor, count, self._random("waypoints"))
            self.has_sampled = True
            self.samples = len(self._waypoints)
        self._reachable = lru_cache(2000)(self._reachable_from)
        self.signature = lru_cache(20_000)(self._signature)

    def check(self, task: Task) -> None:
        """Refuse a task with a call whose last argument is not in the world."""
        for action in task.actions:
            if not action.call:
                continue
            kind, names = self._targets_of(action.call.fluent)
            name = action.call.args[-1] if action.call.args else ""
            if name not in names:
                raise self._world.error(("bodies",), f"{action}: {unknown(kind, name, names)}")

    def _targets_of(self, fluent: str) -> tuple[str, list[str]]:
        """The kind of thing that this call names, and the world's things of that kind."""
        if fluent == "walking":
            return "region", list(self._world.regions)
        if fluent == "jumping":
            return "surface", [GROUND, *self._world.bodies]
        return "movable body", self._movable()

    def _movable(self) -> list[str]:
        return [name for name, body in self._world.bodies.items() if body.movable]

    def initial_state(self) -> Stance:
        """The stance before the first action."""
        return self._start

    def lower_bound(self, call: Call, state: Stance | None) -> float:
        """The least that the call can cost."""
        return _ACTION_COST

    def outcomes(self, call: Call, state: Stance) -> Iterator[Outcome[Stance]]:
        """Each way to carry out the call. It costs its straight lines, including that of a jump."""
        for move in self._moves(call, state):
            self._budget.check()
            points = [self.centre(state), *move.way]
            cost = _ACTION_COST + sum(math.dist(start, end) for start, end in pairwise(points))
            if call.fluent == "jumping":
                cost += math.dist(points[-1], move.after.robot)
            yield Outcome({self._cost_name: cost}, move.after, Contract(state, points))

    def _moves(self, call: Call, state: Stance) -> Iterator[_Move]:
        """A robot with a load can only push or release that, and one without can do all else."""
        target = call.args[-1]
        if state.stage.held is None:
            if call.fluent == "walking":
                yield from self._walking(state, target)
            elif call.fluent == "jumping":
                yield from self._jumping(state, target)
            elif call.fluent == "grasping":
                yield from self._grasping(state, target)
        elif state.stage.held == target:
            if call.fluent == "pushing":
                yield from self._pushing(state, target)
            elif call.fluent == "releasing":
                yield _Move(_without_load(state), [])

    def centre(self, state: Stance) -> Point:
        """The centre of the disc that is driven: the robot, or the disc round the robot and its load."""
        if state.stage.held is None:
            return state.robot
        load = np.array(self.bodies.placement(state.stage, state.stage.held)[:2])
        ahead = (load - state.robot) / math.dist(load, state.robot)
        return tuple((state.robot + ahead * self._centre_offset(state.stage)).tolist())

    def _centre_offset(self, stage: Stage) -> float:
        """How far ahead of the robot's centre that of the driven disc lies."""
        return self.bodies.radius(stage) - self._world.robot.radius

    def _reachable_from(self, state: Stance) -> Component:
        origin = self.centre(state)
        area = self.bodies.component(state.stage, origin)
        if self._waypoints is None:
            return Component(area, origin)
        return Sightlines(area, origin, self._waypoints)

    def _random(self, name: str) -> np.random.Generator:
        """A fresh generator, so that an answer does not depend on the calls before it."""
        return np.random.default_rng([self._seed, self._level, zlib.crc32(name.encode())])

    def _walking(self, state: Stance, name: str) -> Iterator[_Move]:
        """To the region's point, or else to the reachable part of its polygon."""
        region = self._world.regions[name]
        reachable = self._reachable(state)
        shape = region.shape
        point = region.point or shape.representative_point().coords[0]
        if self.bodies.under(point) != state.stage.surface:
            return
        way = reachable.way(point)
        if not way and region.polygon:
            inside = shape.intersection(reachable.area)
            if not inside.is_empty:
                point = inside.representative_point().coords[0]
                way = reachable.way(point)
        if way:
            yield _Move(Stance(point, state.stage), way)

    def _jumping(self, state: Stance, surface: str) -> Iterator[_Move]:
        """One jump into each component of the other surface's free space that is near enough."""
        bodies = self.bodies
        here = bodies.top(state.stage.surface)
        there = bodies.top(surface)
        is_too_high = abs(there - here) > self._world.robot.jump_height + _SAME_HEIGHT
        if surface == state.stage.surface or is_too_high or self._reachable(state).area.is_empty:
            return
        flight_height = max(here, there) + _SAME_HEIGHT
        taller = [bodies.placed(state.stage, name) for name in bodies.names if bodies.top(name) > flight_height]
        stage = state.stage._replace(surface=surface)
        for part in bodies.free(stage):
            for take_off in self._take_offs(state, part):
                flight = shapely.shortest_line(shapely.Point(take_off), part)
                if not self._is_clear(flight, taller):
                    continue
                way = self._reachable(state).way(flight.coords[0])
                if way:
                    yield _Move(Stance(_landing(take_off, part), stage), way)
                    break

    def _take_offs(self, state: Stance, target: shapely.Polygon) -> Array:
        """Reachable points within a jump of the target area, nearest first."""
        robot = self._world.robot
        # The free spaces on both sides stop short of the gap.
        span = robot.jump_gap + 2 * (robot.reach + MARGIN) + 0.01
        edge = self._reachable(state).area.intersection(target.buffer(span))
        if edge.is_empty:
            return np.empty((0, 2))
        nearest = shapely.shortest_line(edge, shapely.Point(state.robot)).coords[0]
        return _nearest_first(np.vstack([nearest, shapely.get_coordinates(edge)]), state.robot)

    def _is_clear(self, flight: shapely.LineString, obstacles: list[shapely.Polygon]) -> bool:
        radius = self._world.robot.radius
        if self.bodies.walls(radius).intersects(flight):
            return False
        return not obstacles or not any(shapely.dwithin(obstacles, flight, radius))

    def _grips(self, state: Stance, name: str) -> list[Point]:
        """Points round a body from which the robot would hold it, nearest first."""
        count = _GRIPS * 2 ** min(self._level, _LAST_LEVEL_OF_MORE_GRIPS)
        angles = math.tau * np.arange(count) / count
        centre = self.bodies.placement(state.stage, name)[:2]
        points = centre + self._grip_distance(name) * np.column_stack([np.cos(angles), np.sin(angles)])
        return [(x, y) for x, y in _nearest_first(points, state.robot).tolist()]

    def _grip_distance(self, name: str) -> float:
        """From the robot's centre to that of the body that it holds."""
        return self._world.robot.radius + self.bodies.grip_gap + self.bodies.radii[name]

    def _grasping(self, state: Stance, name: str) -> Iterator[_Move]:
        """To each reachable grip at which the disc round the robot and the body has room."""
        if self._world.bodies[name].on != state.stage.surface:
            return
        for grip in self._grips(state, name):
            way = self._reachable(state).way(grip)
            if not way:
                continue
            self.has_sampled = True
            after = Stance(grip, state.stage._replace(held=name))
            if not self.bodies.component(after.stage, self.centre(after)).is_empty:
                yield _Move(after, way)

    def _pushing(self, state: Stance, name: str) -> Iterator[_Move]:
        """To each sampled pose that is reachable."""
        reachable = self._reachable(state)
        poses = self._push_poses(state, name)
        self.samples += len(poses)
        for centre, heading in poses:
            way = reachable.way(tuple(centre.tolist()))
            if way:
                yield _Move(self._pushed(state, name, centre, heading), way)

    def _push_poses(self, state: Stance, name: str) -> list[tuple[Array, float]]:
        """Samples of the driven disc's centre and heading at the end of a push.

        Those that matter are near the load's old place, which it frees, or against a body, so as to climb that.
        """
        reachable = self._reachable(state)
        random = self._random(name)
        count = _PLACEMENTS * 2**self._level
        radius = self.bodies.radius(state.stage)
        near = reachable.area.intersection(shapely.Point(reachable.origin).buffer(_NEAR * radius))
        centres = np.vstack([scattered(near, count, random), scattered(reachable.area, count // 2, random)])
        poses = [(centre, random.uniform(-math.pi, math.pi)) for centre in centres]
        if not self._world.robot.jump_height:
            return poses
        for other in self.bodies.standing(state.stage):
            shape = self.bodies.placed(state.stage, other)
            rim = reachable.area.intersection(shape.buffer(radius + self._world.robot.clearance + 2 * MARGIN))
            for centre in scattered(rim, count // 2, random):
                dx, dy = shapely.shortest_line(shape, shapely.Point(centre)).coords[0] - centre
                poses.append((centre, math.atan2(dy, dx)))
        return poses

    def _pushed(self, state: Stance, name: str, centre: Array, heading: float) -> Stance:
        """The stance once the driven disc has this pose. The load turns with the robot."""
        x, y, turn = self.bodies.placement(state.stage, name)
        old_heading = math.atan2(y - state.robot[1], x - state.robot[0])
        ahead = np.array([math.cos(heading), math.sin(heading)])
        robot = centre - ahead * self._centre_offset(state.stage)
        load = robot + ahead * self._grip_distance(name)
        placements = list(state.stage.placements)
        placements[self.bodies.names.index(name)] = (*load.tolist(), turn + heading - old_heading)
        return Stance(tuple(robot.tolist()), state.stage._replace(placements=tuple(placements)))

    def _signature(self, state: Stance) -> Hashable:
        """What the robot could do from here with its hands free. States that agree in that count as one."""
        stage = state.stage
        alone = _without_load(state)
        reachable = self._reachable(alone)
        can_walk = [next(self._walking(alone, name), None) is not None for name in self._world.regions]
        can_grasp = [any(map(reachable.way, self._grips(alone, name))) for name in self._movable()]
        abilities = (stage.surface, stage.held, *can_walk, *can_grasp, self._jumpable_gaps(stage))
        if self._level < _LEVEL_OF_MOVED_BODIES or self._waypoints is not None:
            return abilities
        if self._level < _LEVEL_OF_POSITIONS:
            has_moved = [now != first for now, first in zip(stage.placements, self.bodies.placements, strict=True)]
            return (abilities, *has_moved)
        return abilities, np.round(stage.placements)[:, :2].tobytes()

    def _jumpable_gaps(self, stage: Stage) -> bytes:
        """For each pair of bodies, whether they are within a jump of each other."""
        robot = self._world.robot
        if not robot.jump_height:
            return b""
        shapes = [self.bodies.placed(stage, name) for name in self.bodies.names]
        return shapely.dwithin(np.array(shapes)[:, None], shapes, robot.jump_gap).tobytes()

    def describe(self, contract: Contract, after: Stance) -> Details:
        """All that a controller needs to drive the action, and the state that it ends in."""
        bodies = self.bodies
        stage = contract.before.stage
        barriers = bodies.standing(stage)
        if stage.surface != GROUND:  # the robot must not drive off its edge
            barriers.append(stage.surface)
        placements = zip(bodies.names, after.stage.placements, strict=True)
        return {
            "radius": bodies.radius(stage),
            "from": contract.before.robot,
            "points": contract.points,
            "outlines": [bodies.placed(stage, name).exterior.coords[:-1] for name in barriers],
            "robot": after.robot,
            "surface": after.stage.surface,
            "held": after.stage.held,
            "placements": {name: (x, y, turn) for name, (x, y, turn) in placements},
        }


def _without_load(state: Stance) -> Stance:
    return Stance(state.robot, state.stage._replace(held=None))


def _nearest_first(points: Array, origin: Point) -> Array:
    distances = np.hypot(*(points - origin).T)
    return points[np.argsort(distances, kind="stable")]


def _landing(take_off: Array, area: shapely.Polygon) -> Point:
    """The area's nearest point, somewhat in from its edge if there is room."""
    target = area.buffer(-_LANDING)
    if target.is_empty:
        target = area
    return shapely.shortest_line(shapely.Point(take_off), target).coords[1]
