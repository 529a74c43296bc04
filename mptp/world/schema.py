"""The world file's sections, with their defaults and ranges."""

import math
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Annotated

import shapely
from msgspec import UNSET, Meta, Struct, UnsetType, defstruct

from mptp.base import limits
from mptp.base.settings import BridgeNames, Positive, Settings

FORMAT = 1
GROUND = "ground"

Coordinate = Annotated[float, Meta(ge=-limits.COORDINATE, le=limits.COORDINATE)]
Size = Annotated[float, Meta(ge=0, le=1000)]
Point = tuple[Coordinate, Coordinate]
Polyline = Annotated[list[Point], Meta(min_length=2)]
Polygon = Annotated[list[Point], Meta(min_length=3)]


class Drawing(Struct, frozen=True):
    bounds: tuple[Coordinate, Coordinate, Coordinate, Coordinate]
    wall_thickness: Size = 0.15
    walls: list[Polyline] = []
    obstacles: list[Polygon] = []


class Robot(Struct, frozen=True):
    start: tuple[Coordinate, Coordinate, Coordinate]
    start_std: tuple[Size, Size, Size] = (0.07, 0.07, 0.02)
    radius: Size = 0.2
    clearance: Size = 0.0
    step: Annotated[float, Meta(ge=0.001, le=1000)] = 0.5
    alphas: tuple[Size, Size, Size, Size] = (0.002, 0.0005, 0.004, 0.0002)
    jump_height: Size = 0.0
    jump_gap: Size = 0.0
    speed: Annotated[float, Meta(ge=0.001, le=1000)] | UnsetType = UNSET

    @property
    def top_speed(self) -> float:
        return self.speed or 0.5

    @property
    def reach(self) -> float:
        """The distance that planned paths keep from obstacles."""
        return self.radius + self.clearance


if TYPE_CHECKING:
    RobotKeys = Struct
else:  # the keys of a `Robot` that a section gives
    RobotKeys = defstruct(
        "RobotKeys", [(n, t | UnsetType, UNSET) for n, t in Robot.__annotations__.items()], frozen=True
    )


class Sensor(Struct, frozen=True):
    range: Annotated[float, Meta(ge=0, le=limits.COORDINATE)] = 4.0
    range_std: Size = 0.1
    bearing_std: Size = 0.05
    field_of_view_deg: Annotated[float, Meta(gt=0, le=360)] = 360.0
    obstacle_range: Annotated[float, Meta(ge=0.5, le=1000)] = 3.0


class Laser(Struct, frozen=True):
    range: Annotated[float, Meta(ge=0.1, le=200)] = 12.0
    field_of_view_deg: Annotated[float, Meta(ge=10, le=360)] = 360.0  # the least also catches radians
    match_std: Annotated[float, Meta(ge=0.001, le=5)] = 0.05


class Region(Struct, frozen=True):
    point: Point | None = None
    polygon: Polygon | None = None
    max_trace: Positive | None = None
    heading: Annotated[float, Meta(ge=-6.3, le=6.3)] | UnsetType = UNSET  # the limits catch degrees

    @property
    def shape(self) -> shapely.Geometry:
        return shapely.Polygon(self.polygon) if self.polygon else shapely.Point(self.point)


class Door(Struct, frozen=True):
    between: tuple[str, str]
    segment: tuple[Point, Point]
    max_trace: Positive | None = None


class Mover(Struct, frozen=True):
    """A disc that goes back and forth along its route."""

    route: Polyline
    radius: Size = 0.25
    speed: Size = 0.3

    def stretches(self) -> list[tuple[float, ...]]:
        """There and back: rows (x0, y0, x1, y1, from time, to time, period, radius)."""
        legs = list(pairwise([*self.route, *self.route[-2::-1]]))
        times = list(accumulate((math.dist(*leg) / (self.speed or math.inf) for leg in legs), initial=0.0))
        if not times[-1]:
            return [(*self.route[0], *self.route[0], 0.0, 1.0, 1.0, self.radius)]
        return [(*a, *b, *span, times[-1], self.radius) for (a, b), span in zip(legs, pairwise(times), strict=True)]

    def position(self, time: float) -> Point:
        x0, y0, x1, y1, start, end, period, _ = next(row for row in self.stretches() if time % row[6] < row[5])
        share = (time % period - start) / (end - start)
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


class Body(Struct, frozen=True):
    polygon: Polygon
    height: Size
    movable: bool = False
    on: str = GROUND


class Manipulation(Struct, frozen=True):
    """A telescopic arm on the robot's centre. It passes over the map's obstacles, but not its walls or the blocks."""

    cubes: dict[str, Point]
    baskets: dict[str, Point]
    blocks: list[Polygon] = []
    cube_size: Annotated[float, Meta(ge=0.001, le=10)] = 0.05
    reach: Annotated[float, Meta(gt=0, le=100)] = 1.0
    arm_width: Annotated[float, Meta(ge=0.001, le=10)] = 0.04


class WorldFile(Struct, frozen=True):
    map: str | Drawing
    regions: dict[str, Region]
    robot: RobotKeys = RobotKeys()
    robots: dict[str, RobotKeys] = {}
    format: int = FORMAT
    unknown_is_free: bool = False
    sensor: Sensor = Sensor()
    landmarks: dict[str, Point] = {}
    doors: dict[str, Door] = {}
    unknown_obstacles: list[Polygon] = []
    moving_obstacles: list[Mover] = []
    bodies: dict[str, Body] = {}
    manipulation: Manipulation | None = None
    planner: Settings = Settings()
    attachments: BridgeNames = BridgeNames()
    laser: Laser | UnsetType = UNSET
