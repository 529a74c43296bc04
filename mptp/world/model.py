"""A world, whichever files it came from.

A saved study knows its runs by a hash of the fields of `World`, so their order and their defaults must not change.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET, UnsetType, structs

from mptp.base.errors import InputError
from mptp.base.records import LocaliserName, Origin
from mptp.base.settings import BridgeNames, Settings
from mptp.world.amcl_settings import Amcl, AmclSection
from mptp.world.building import Building
from mptp.world.floors import Array, ClutteredFloor, Floor
from mptp.world.keepouts import Keepouts
from mptp.world.lanes import Lanes
from mptp.world.masks import Mask, SpeedLimits
from mptp.world.one_floor import floor_alone
from mptp.world.schema import Body, Door, Laser, Manipulation, Mover, Point, Polygon, Region, Robot, Sensor, Zone


@dataclass(frozen=True)
class Waypoints:
    """A roadmap that the user gives."""

    poses: list[tuple[float, float, float]]  # x, y and heading
    links: list[tuple[int, int]]  # empty if the file lists no neighbours
    of_region: dict[str, int]  # the number of each region's waypoint


class Taken(NamedTuple):
    """A value that Nav2's parameters gave in the world file's stead."""

    section: str  # of the world file
    key: str  # in that section
    value: Any
    source: str  # the parameter's name
    place: str  # its file, line and column
    remark: str = ""


@dataclass(frozen=True, eq=False)
class World:
    """The floor, the robots and all else that a plan's motions depend on. schema.py explains the sections.

    The names of regions, doors, bodies, cubes and baskets are in lower case, as those of PDDL objects are.
    """

    path: str  # of the file or the folder that it was read from
    place: Callable[..., str]  # file, line and column of the entry at some keys
    floor: Floor
    robot: Robot
    regions: dict[str, Region]
    sensor: Sensor = field(default_factory=Sensor)
    landmarks: dict[str, Point] = field(default_factory=dict)
    doors: dict[str, Door] = field(default_factory=dict)
    unknown_obstacles: list[Polygon] = field(default_factory=list)
    planner: Settings = field(default_factory=Settings)
    attachments: BridgeNames = field(default_factory=BridgeNames)
    moving_obstacles: list[Mover] = field(default_factory=list)
    bodies: dict[str, Body] = field(default_factory=dict)
    manipulation: Manipulation | None = None
    waypoints: Waypoints | None = None
    origin: Origin | None = None  # if it is met in the middle of a task
    laser: Laser | None = None
    robots: dict[str, Robot] = field(default_factory=dict)  # if it names them; `robot` is then the smallest
    amcl: AmclSection | None = None  # as the file has it; `localiser` has what follows from that
    own_amcl: dict[str, AmclSection | None] = field(default_factory=dict)  # of the robots that have another
    taken: dict[str, list[Taken]] = field(default_factory=dict)  # from `nav2_params`, by the robot's name
    zones: dict[str, Zone] = field(default_factory=dict)
    lanes: Lanes | None = None
    keepout: Mask | None = None  # its cells of 100 are forbidden, and those from 1 to 99 are to be avoided
    speed_mask: SpeedLimits | None = None
    forbidden: Keepouts | None = None  # what `zones` and `keepout` together forbid
    building: Building | None = None  # with it, all points are in the plane, and each floor has its own masks
    spellings: dict[str, str] = field(default_factory=dict)  # the names of the robots and the regions, as typed

    @property
    def is_fleet(self) -> bool:
        """Whether the world has several robots."""
        return len(self.robots) > 1

    @property
    def has_speed_limits(self) -> bool:
        """Whether a mask, a zone or a lane states one."""
        lanes = self.lanes.edges if self.lanes else []
        on_lanes = any(lane.speed or lane.speed_percent for lane in lanes)
        storeys = self.building.floors.values() if self.building else []
        has_mask = bool(self.speed_mask) or any(storey.speed_mask for storey in storeys)
        return has_mask or on_lanes or any(zone.speed for zone in self.zones.values())

    @property
    def localiser(self) -> Amcl | None:
        """The parameters of the AMCL that is simulated. None for a robot without a laser, and under `amcl: tuned`."""
        if self.laser is None or self.amcl == "tuned":
            return None
        if isinstance(self.amcl, Amcl):
            return self.amcl
        return Amcl()

    @property
    def localiser_name(self) -> LocaliserName | UnsetType:
        """Which kind of AMCL the robots have: `custom` if they differ. Unset without a laser."""
        if self.laser is None:
            return UNSET
        if self.localiser is None:
            return "tuned"
        if self.localiser == Amcl() and not self.own_amcl:
            return "shipped"
        return "custom"

    def of(self, robot: str) -> "World":
        """The world as that robot alone has it. For a name that is no robot's, it is this world."""
        if robot not in self.robots:
            return self

        def place(*keys: str) -> str:
            if keys[:1] == ("robot",):
                return self.place("robots", robot, *keys[1:])
            return self.place(*keys)

        origin = self.origin
        if origin:
            origin = structs.replace(origin, robots={robot: origin.robots[robot]}, open_door=origin.door_of(robot))
        amcl = self.own_amcl.get(robot, self.amcl)
        return replace(self, robot=self.robots[robot], robots={}, place=place, origin=origin, amcl=amcl, own_amcl={})

    def on_floor(self, name: str) -> "World":
        """One floor of a building alone, in its own coordinates.

        Its `robots` are those that start on it. Its `robot` may start on another, and then has that one's coordinates.
        """
        return floor_alone(self, name)

    def has_lanes_at(self, point: tuple[float, ...] | Array) -> bool:
        """Whether the floor of this point has lanes, to which robots must keep."""
        if self.building is None:
            return self.lanes is not None
        return self.building.floors[self.building.floor_at(point)].lanes is not None

    def are_on_lane_floors(self, points: Array) -> Array:
        """`has_lanes_at` for each row (x, y, ...)."""
        if self.building is None:
            return np.full(len(points), self.lanes is not None)
        has_lanes = np.array([storey.lanes is not None for storey in self.building.floors.values()])
        return has_lanes[self.building.floor_numbers(points)]

    @property
    def has_lanes_everywhere(self) -> bool:
        """Whether every floor has lanes. On one that has none, robots drive wherever they fit."""
        if self.building is None:
            return self.lanes is not None
        return all(storey.lanes for storey in self.building.floors.values())

    def spot(self, point: tuple[float, ...] | Array, style: str = ".1f") -> str:
        """A position as messages write it: "(3.0, 2.0)", or "(3.0, 2.0) on first". `style` formats each number."""
        if self.building is None:
            return f"({point[0]:{style}}, {point[1]:{style}})"
        floor, (x, y) = self.building.to_floor(point)
        return f"({x:{style}}, {y:{style}}) on {floor}"

    def with_amcl_changed(self, parameters: dict[str, str | float]) -> "World":
        """The world in which each robot's AMCL has these parameters."""

        def changed(world: World) -> Amcl:
            assert world.localiser
            return world.localiser.changed(parameters)

        return replace(self, amcl=changed(self), own_amcl={name: changed(self.of(name)) for name in self.own_amcl})

    def resumed(self, origin: Origin | UnsetType | None) -> "World":
        """The world of a replan: the robots start where the origin has them, and what it blocks is on the floor."""
        if not origin or not origin.robots:
            return self
        names = list(self.robots) or [""]  # a world's only robot may have no name
        if len(origin.robots) == 1 and not self.is_fleet:
            [only] = origin.robots.values()
            origin = structs.replace(origin, robots={names[0]: only})
        if origin.robots.keys() != set(names):
            raise self.error(("robots",), f"the plan is for the robots {', '.join(origin.robots)}, and not for these")
        robots = {name: structs.replace(self.of(name).robot, start=own.pose) for name, own in origin.robots.items()}
        smallest = min(robots.values(), key=lambda robot: robot.reach)
        named_robots = robots if self.robots else {}
        return replace(self.cluttered(origin.blocked), robot=smallest, robots=named_robots, origin=origin)

    @property
    def start_door(self) -> str | None:
        """The door that is open at the start, as one may be in a replan."""
        if not self.origin:
            return None
        return self.origin.open_door

    def cluttered(self, outlines: list[Polygon]) -> "World":
        """The world with these obstacles added to its floor."""
        if not outlines:
            return self
        return replace(self, floor=ClutteredFloor(self.floor, outlines))

    @property
    def barriers(self) -> Array:
        """The capsules that stop a planned path: the floor's, and then the outlines of the keepouts."""
        if not self.forbidden:
            return self.floor.capsules
        return np.concatenate([self.floor.capsules, self.forbidden.capsules])

    def bars(self, points: Array) -> Array:
        """Which points lie behind a barrier: off the floor, in an obstacle or in a keepout."""
        if not self.forbidden:
            return self.floor.encloses(points)
        return self.floor.encloses(points) | self.forbidden.encloses(points)

    def without_keepouts(self) -> "World":
        """The world in which only walls stop the robot."""
        return replace(self, forbidden=None)

    def error(self, keys: tuple[str, ...], cause: str) -> InputError:
        """An error that points to the world file's entry at these keys."""
        return InputError(f"{self.place(*keys)}: {cause}")

    def door_number(self, name: str | None) -> int:
        """The door's position among the doors. It is -1 for no door, or for one that this world does not have."""
        if name not in self.doors:
            return -1
        return list(self.doors).index(name)
