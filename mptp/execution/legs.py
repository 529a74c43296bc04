"""Divides a plan's actions into legs for the reactive controller, and builds what its loop needs on each.

A leg is a drive to one target. An ordinary motion is one leg, to the end of its trajectory. A pick and place has one
for each move of the base, and an action among bodies has one for each point that it passes. A motion that starts
in a keepout has one more leg before the others, which leads out and on which keepouts do not count. On lanes, each
straight stretch is a leg. A motion across floors has a leg to each lift that the plan takes, and one for each ride.
Each floor has a lattice of its own, which is as fine as it would be for that floor alone.

A leg's navigation function depends on which of the world's unknown obstacles the robot has sensed, given as the set of
their indices, `known`. Most runs sense the same ones in the same order, so the functions are cached.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
import shapely
from msgspec.structs import replace

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction, rides_in
from mptp.belief.landmarks import build_landmarks
from mptp.execution.avoidance import STRETCH_COLUMNS, Environment
from mptp.execution.control_loop import Setting
from mptp.execution.lattice import Lattice, lattice_over
from mptp.execution.lifts import floor_number
from mptp.execution.navigation_function import (
    BYTES_PER_CELL,
    NavigationFunction,
    build_navigation_function,
    clearances_from,
)
from mptp.execution.one_way_cells import OneWayCells, one_way_cells
from mptp.execution.robot import RobotFactory
from mptp.world.floors import capsules_along, maps_of
from mptp.world.model import World
from mptp.world.one_way import one_way_zones
from mptp.world.scene import CLEAR, Scene, build_barriers, build_keepouts, build_scene, door_capsules, obstructions
from mptp.world.schema import Point, Polygon
from mptp.world.sweeps import drive_obstructions, grown
from mptp.world.travel import Travel

STRIDE = 0.25  # metres between two looks at the range sensor: about the robot's radius
_CACHE_BYTES = 500_000_000  # of navigation functions
_MISS_COST = 20.0  # of stopping a metre from the target; more than driving that metre costs, except in a tight spot
_FALLBACK_COST = 1000.0  # of stopping elsewhere in the region; so high that it is a last resort
_OVERSHOOT = 0.25  # metres past a target at which a robot in a one-way zone stops, and does not go round again
_LEAST_TURN = 1e-6  # radians
_START_REACH = 0.2  # metres round the estimate within which its cost to go is looked up

_Outlines = tuple[tuple[Point, ...], ...]  # polygons, in a form that can be a cache's key


@dataclass(frozen=True, eq=False)
class Leg:
    """A drive to one target."""

    action: PlannedAction  # the one that it is part of, with only the stretch of its trajectory between two rides
    target: Point
    radius: float  # of the disc that drives, which holds the robot and any body that it carries
    outlines: _Outlines  # of the bodies that stand in its way
    is_last: bool  # whether it ends its action
    leads_out: bool = False  # whether it is the way out of a keepout
    lane_start: Point | None = None  # where the straight stretch begins, if the robot must keep to that
    boards_at: Point | None = None  # the stop at which it begins, if it is a ride


def is_among_bodies(action: PlannedAction) -> bool:
    """Whether the action belongs to a plan among movable bodies, whose `details` then say how it drives.

    A disc of `radius`, which holds the robot and its load, passes `points` and keeps clear of `outlines`. The robot
    itself is at `from` before the action and at `robot` after it.
    """
    return "points" in action.details


def cost_to_go(function: NavigationFunction, position: Array) -> float:
    """The weighted metres that are left to drive from about this position, or 0 if no way leads on from there."""
    cells = function.lattice.cells_within(position - _START_REACH, position + _START_REACH)
    least = function.values[cells].min()
    if not np.isfinite(least):
        return 0.0
    return least % _FALLBACK_COST  # which takes that cost off, if the way ends elsewhere in the region


class Legs:
    """The legs of any action in one world.

    `setting(leg, known)` and `navigation_function(leg, known)` give the two arguments that the control loop needs.
    `robot` is the one that drives them all.
    """

    def __init__(self, world: World, speed: float) -> None:
        self._world = world
        self.travel = Travel(world, speed)
        self._lattices = [lattice_over(floor.frame) for floor in maps_of(world.floor)]
        self.robot = RobotFactory(world, build_landmarks(world, build_scene(world)), sees_unknown=True).build()
        self._keepouts = build_keepouts(world)
        self._no_keepouts = build_keepouts(world.without_keepouts())
        stretches = [stretch for mover in world.moving_obstacles for stretch in mover.stretches()]
        self._movers = np.array(stretches).reshape(-1, STRETCH_COLUMNS)
        # Actions cannot be hashed. Each entry holds its action too, so that no other object comes to have its id.
        self._by_action_id: dict[int, tuple[PlannedAction, list[Leg]]] = {}

        function_bytes = BYTES_PER_CELL * max(lattice.rows * lattice.columns for lattice in self._lattices)
        self.navigation_function = lru_cache(max(_CACHE_BYTES // function_bytes, 2))(self._build_navigation_function)
        self.setting = lru_cache(1000)(self._build_setting)
        self._floor_clearances = lru_cache(4 * len(self._lattices))(self._build_floor_clearances)
        self._one_way = cache(self._build_one_way)
        self.real_scene = cache(self._build_real_scene)

    def of(self, action: PlannedAction) -> list[Leg]:
        """The action's legs, in order. An action that does not drive has none."""
        if id(action) not in self._by_action_id:
            self._by_action_id[id(action)] = (action, self._divide(action))
        _, legs = self._by_action_id[id(action)]
        return legs

    def _divide(self, action: PlannedAction) -> list[Leg]:
        arrivals = [index + 1 for index in rides_in(action)]
        if not arrivals:
            return self._divide_on_one_floor(action, ends_action=True)
        legs = []
        count = len(action.trajectory)
        for first, end in pairwise([0, *arrivals, count]):
            stretch = replace(action, trajectory=action.trajectory[first:end])
            if first > 0:
                boards_at, stop = (step.pose[:2] for step in action.trajectory[first - 1 : first + 1])
                legs.append(Leg(stretch, stop, self._world.robot.radius, (), is_last=False, boards_at=boards_at))
            if stretch.length > 0:
                legs += self._divide_on_one_floor(stretch, ends_action=end == count)
        return legs

    def _divide_on_one_floor(self, action: PlannedAction, ends_action: bool) -> list[Leg]:
        # A footprint's way is found for a disc of its width. `avoidance` then keeps its corners clear.
        radius = action.details.get("radius", self._world.robot.width / 2)
        outlines = tuple(tuple(outline) for outline in action.details.get("outlines", ()))
        targets = _targets_of(action)
        legs = []
        exit_point = self._exit_of(action)
        if exit_point:
            legs.append(Leg(action, exit_point, radius, outlines, is_last=False, leads_out=True))
        if action.trajectory and self._world.has_lanes_at(action.trajectory[0].pose):
            points = [(step.pose[0], step.pose[1]) for step in action.trajectory]
            corners = _corners_of(points[points.index(exit_point or points[0]) :])
            for number, (start, end) in enumerate(pairwise(corners), start=2):
                is_last = ends_action and number == len(corners)
                legs.append(Leg(action, end, radius, outlines, is_last, lane_start=start))
            return legs
        for number, (x, y) in enumerate(targets, start=1):
            is_last = ends_action and number == len(targets)
            legs.append(Leg(action, (float(x), float(y)), radius, outlines, is_last))
        return legs

    def _exit_of(self, action: PlannedAction) -> Point | None:
        """If the action's path starts in a keepout, its first point from which it is clear of them all."""
        if not self._world.forbidden or not action.trajectory:
            return None
        poses = np.array([step.pose for step in action.trajectory])
        points = poses[:, :2]
        touches = drive_obstructions(self._keepouts, self.robot.outline, poses) != CLEAR
        is_inside = touches | self._world.forbidden.encloses(points)
        if not is_inside[0]:
            return None
        last_inside = np.flatnonzero(is_inside)[-1]
        x, y = points[min(last_inside + 1, len(points) - 1)].tolist()
        return x, y

    def _lattice_of(self, leg: Leg) -> Lattice:
        return self._lattices[floor_number(self._world, leg.target)]

    def _build_one_way(self, lattice: Lattice, leads_out: bool) -> OneWayCells:
        return one_way_cells(lattice, [] if leads_out else one_way_zones(self._world))

    def _build_setting(self, leg: Leg, known: frozenset[int]) -> Setting:
        world = self._world
        environment = Environment(
            scene=self.real_scene(leg.outlines),
            door=world.door_number(leg.action.open_door),
            movers=self._movers,
            sensor_range=float(world.sensor.obstacle_range),
            keepouts=self._no_keepouts if leg.leads_out else self._keepouts,
            one_way=self._one_way(self._lattice_of(leg), leg.leads_out),
        )
        robot = self.robot._replace(actual=self.robot.actual._replace(radius=float(leg.radius)))
        if is_among_bodies(leg.action):
            robot = robot._replace(outline=grown(robot.outline, leg.radius - world.robot.radius))
        return Setting(
            environment=environment,
            robot=robot,
            unknown_edges=self._unknown_edges(known),
            speed=float(self.travel.top_speed),
            delays=self.travel.delays_at(leg.target),
            metres_per_radian=self.travel.metres_per_radian,
            stride=float(min(STRIDE, world.robot.step)),
            target=leg.target,
        )

    def _unknown_edges(self, known: frozenset[int]) -> Array:
        """The edges of the obstacles that are not yet known, as capsules with the obstacle's number for a radius."""
        edges = [capsules_along([])]
        for number, outline in enumerate(self._world.unknown_obstacles):
            if number not in known:
                edges.append(capsules_along([outline], number, closed=True))
        return np.concatenate(edges)

    def _build_real_scene(self, outlines: _Outlines) -> Scene:
        bodies = [list(outline) for outline in outlines]
        return build_scene(self._world.cluttered(bodies + self._world.unknown_obstacles))

    def _build_floor_clearances(self, lattice: Lattice, radius: float, leads_out: bool) -> Array:
        capsules = self._world.floor.capsules if leads_out else self._world.barriers
        return clearances_from(lattice, capsules, radius)

    def _build_navigation_function(self, leg: Leg, known: frozenset[int]) -> NavigationFunction:
        world = self._world
        bodies = [list(outline) for outline in leg.outlines]
        obstacles = bodies + [world.unknown_obstacles[number] for number in sorted(known)]
        open_door = world.door_number(leg.action.open_door)
        shut_doors = door_capsules(world)[np.arange(len(world.doors)) != open_door]
        capsules = np.concatenate([capsules_along(obstacles, closed=True), shut_doors])
        lattice = self._lattice_of(leg)
        floor_clearances = self._floor_clearances(lattice, leg.radius, leg.leads_out)
        clearances = clearances_from(lattice, capsules, leg.radius, floor_clearances)

        goal_cells = self._cells_at_target(leg, obstacles, open_door)
        goal_costs = self._miss_costs(leg, goal_cells)
        region = world.regions.get(leg.action.region or "")
        if known and leg.is_last and region and region.polygon:  # a sensed obstacle may cover the target
            others = _free_cells_in(lattice, region.polygon, clearances, leg.radius)
            goal_cells = np.concatenate([goal_cells, others])
            goal_costs = np.concatenate([goal_costs, _FALLBACK_COST + self._miss_costs(leg, others)])

        planned_path = _planned_path(leg.action)
        if leg.lane_start:
            planned_path = capsules_along([[leg.lane_start, leg.target]])
        one_way = self._one_way(lattice, leg.leads_out)
        is_lane = leg.lane_start is not None
        return build_navigation_function(one_way, clearances, leg.radius, planned_path, is_lane, goal_cells, goal_costs)

    def _cells_at_target(self, leg: Leg, obstacles: list[Polygon], open_door: int) -> Array:
        """The cells close to the target from which the disc can drive straight to it."""
        target = np.array(leg.target)
        lattice = self._lattice_of(leg)
        reach = 2 * lattice.spacing
        if any(zone.shape.distance(shapely.Point(target)) <= _OVERSHOOT for zone in one_way_zones(self._world)):
            reach = max(reach, _OVERSHOOT)
        cells = lattice.cells_within(target - reach, target + reach)
        world = self._world.without_keepouts() if leg.leads_out else self._world
        known_scene = build_barriers(world.cluttered(obstacles))
        touched = obstructions(known_scene, lattice.points(cells), target, leg.radius)
        return cells[(touched == CLEAR) | (touched == open_door)]

    def _miss_costs(self, leg: Leg, cells: Array) -> Array:
        return _MISS_COST * np.hypot(*(self._lattice_of(leg).points(cells) - leg.target).T)


def _free_cells_in(lattice: Lattice, polygon: Polygon, clearances: Array, radius: float) -> Array:
    """The cells at which the disc can stand and that lie at least one cell inside the polygon."""
    shape = shapely.Polygon(polygon)
    low, high = np.reshape(shape.bounds, (2, 2))
    cells = lattice.cells_within(low, high)
    is_inside = shapely.contains_xy(shape.buffer(-lattice.spacing), *lattice.points(cells).T)
    return cells[is_inside & (clearances[cells] > radius)]


def _targets_of(action: PlannedAction) -> list[Point]:
    if is_among_bodies(action):
        return action.details["points"][1:]
    primitives = action.details.get("primitives", [])
    base_moves = [primitive["base"] for primitive in primitives if primitive["name"].startswith("move_base")]
    if base_moves:
        return base_moves
    if action.trajectory:
        return [action.trajectory[-1].pose[:2]]
    return []


def _corners_of(points: list[Point]) -> list[Point]:
    """A path's two ends, and between them the points at which it turns."""
    distinct = [points[0], *(end for start, end in pairwise(points) if end != start)]
    dx, dy = np.diff(distinct, axis=0).T
    turns = np.flatnonzero(abs(np.diff(np.unwrap(np.arctan2(dy, dx)))) > _LEAST_TURN)
    return [distinct[0], *(distinct[index + 1] for index in turns), distinct[-1]]


def _planned_path(action: PlannedAction) -> Array:
    """The path to keep near, as capsules. Among bodies there is none, since this controller makes the trajectories."""
    if is_among_bodies(action):
        return capsules_along([])
    return capsules_along([[step.pose[:2] for step in action.trajectory]])
