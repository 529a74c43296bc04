"""A world, whichever files it came from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from msgspec import UnsetType, structs

from mptp.base.errors import InputError
from mptp.base.records import Origin
from mptp.base.settings import BridgeNames, Settings
from mptp.world.floors import ClutteredFloor, Floor
from mptp.world.schema import Body, Door, Laser, Manipulation, Mover, Point, Polygon, Region, Robot, Sensor


@dataclass(frozen=True)
class Waypoints:
    """A roadmap that the user gives."""

    poses: list[tuple[float, float, float]]
    links: list[tuple[int, int]]  # empty if the file lists no neighbours
    of_region: dict[str, int]


@dataclass(frozen=True, eq=False)
class World:
    """The names of regions, doors, bodies, cubes and baskets are in lower case, as those of PDDL objects are."""

    path: str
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

    @property
    def is_fleet(self) -> bool:
        return len(self.robots) > 1

    def of(self, robot: str) -> "World":
        """As that robot alone has it. Any other name stands for `robot`."""
        if robot not in self.robots:
            return self

        def place(*keys: str) -> str:
            return self.place(*(("robots", robot, *keys[1:]) if keys[:1] == ("robot",) else keys))

        origin = self.origin
        if origin:
            origin = structs.replace(origin, robots={robot: origin.robots[robot]}, open_door=origin.door_of(robot))
        return replace(self, robot=self.robots[robot], robots={}, place=place, origin=origin)

    def resumed(self, origin: Origin | UnsetType | None) -> "World":
        """With the robots where the origin has them, and with what it blocks."""
        if not origin or not origin.robots:
            return self
        if len(origin.robots) == 1 and not self.is_fleet:
            origin = structs.replace(origin, robots=dict(zip(self.robots or [""], origin.robots.values(), strict=True)))
        if origin.robots.keys() != set(self.robots or [""]):
            raise self.error(("robots",), f"the plan is for the robots {', '.join(origin.robots)}, and not for these")
        robots = {name: structs.replace(self.of(name).robot, start=own.pose) for name, own in origin.robots.items()}
        smallest = min(robots.values(), key=lambda robot: robot.reach)
        return replace(self.cluttered(origin.blocked), robot=smallest, robots=self.robots and robots, origin=origin)

    @property
    def start_door(self) -> str | None:
        return self.origin.open_door if self.origin else None

    def cluttered(self, outlines: list[Polygon]) -> "World":
        return replace(self, floor=ClutteredFloor(self.floor, outlines)) if outlines else self

    def error(self, keys: tuple[str, ...], cause: str) -> InputError:
        return InputError(f"{self.place(*keys)}: {cause}")

    def door_number(self, name: str | None) -> int:
        """-1 for no door, or for one that this world does not have."""
        return list(self.doors).index(name) if name in self.doors else -1
