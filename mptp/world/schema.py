"""The world file's sections, with their defaults and ranges."""

from typing import Annotated

from msgspec import Meta, Struct

from mptp import limits
from mptp.settings import BridgeNames, Positive, Settings

FORMAT = 1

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

    @property
    def reach(self) -> float:
        """The distance that planned paths keep from obstacles."""
        return self.radius + self.clearance


class Sensor(Struct, frozen=True):
    range: Annotated[float, Meta(ge=0, le=limits.COORDINATE)] = 4.0
    range_std: Size = 0.1
    bearing_std: Size = 0.05
    field_of_view_deg: Annotated[float, Meta(gt=0, le=360)] = 360.0


class Region(Struct, frozen=True):
    point: Point | None = None
    polygon: Polygon | None = None
    max_trace: Positive | None = None


class Door(Struct, frozen=True):
    between: tuple[str, str]
    segment: tuple[Point, Point]
    max_trace: Positive | None = None


class WorldFile(Struct, frozen=True):
    map: str | Drawing
    robot: Robot
    regions: dict[str, Region]
    format: int = FORMAT
    unknown_is_free: bool = False
    sensor: Sensor = Sensor()
    landmarks: dict[str, Point] = {}
    doors: dict[str, Door] = {}
    unknown_obstacles: list[Polygon] = []
    planner: Settings = Settings()
    attachments: BridgeNames = BridgeNames()
