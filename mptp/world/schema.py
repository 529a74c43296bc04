"""The world file's sections, with their defaults and ranges. Units are metres, radians and seconds, unless named.

These classes are a released format, and saved studies hash them: the fields' names, order and defaults must stay.
"""

import math
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import shapely
from msgspec import UNSET, Meta, Struct, UnsetType, defstruct

from mptp.base import limits
from mptp.base.settings import BridgeNames, Positive, Settings
from mptp.world.amcl_settings import AmclSection

FORMAT = 1
GROUND = "ground"  # the name of the floor, as a surface that bodies stand on
_DEFAULT_SPEED = 0.5

Coordinate = Annotated[float, Meta(ge=-limits.COORDINATE, le=limits.COORDINATE)]
Size = Annotated[float, Meta(ge=0, le=1000)]
Rate = Annotated[float, Meta(ge=0.001, le=1000)]  # metres or radians a second
Point = tuple[Coordinate, Coordinate]
Pose = tuple[Coordinate, Coordinate, Coordinate]  # x, y and heading
Polyline = Annotated[list[Point], Meta(min_length=2)]
Polygon = Annotated[list[Point], Meta(min_length=3)]


class Drawing(Struct, frozen=True):
    """A map that is drawn in the world file."""

    bounds: tuple[Coordinate, Coordinate, Coordinate, Coordinate]  # x min, y min, x max, y max
    wall_thickness: Size = 0.15
    walls: list[Polyline] = []
    obstacles: list[Polygon] = []


class Drift(Struct, frozen=True):
    """The standard deviations of odometry's steady errors, which stay the same throughout one run."""

    run: Annotated[float, Meta(ge=0, le=0.5)] = 0.0  # as a share of the distance; the limit catches per cent
    turn: Annotated[float, Meta(ge=0, le=0.5)] = 0.0  # in radians for each metre


class Robot(Struct, frozen=True):
    """A disc or a polygon that turns on the spot and drives straight forward, with noisy odometry.

    With a footprint, the reader sets `radius` to that of the *outer disc*, which the robot sweeps in a whole turn.
    """

    start: Pose
    start_std: tuple[Size, Size, Size] = (0.07, 0.07, 0.02)  # the standard deviation of each
    radius: Size = 0.2
    clearance: Size = 0.0  # what planned paths keep from obstacles beyond the radius
    step: Annotated[float, Meta(ge=0.001, le=1000)] = 0.5  # the distance after which the filter updates
    alphas: tuple[Size, Size, Size, Size] = (0.002, 0.0005, 0.004, 0.0002)  # the noise of the odometry motion model
    jump_height: Size = 0.0  # among bodies: the greatest difference in height that it can jump
    jump_gap: Size = 0.0  # and the widest gap
    speed: Rate | UnsetType = UNSET
    drift: Drift | UnsetType = UNSET
    footprint: list[Point] | UnsetType = UNSET  # in place of the disc; x is forward and y is left
    turn_rate: Annotated[float, Meta(ge=0.001, le=1000)] | UnsetType = (
        UNSET  # radians a second; else turns take no time
    )

    @property
    def top_speed(self) -> float:
        """The speed that the file gives, or else the default."""
        return self.speed or _DEFAULT_SPEED

    @property
    def inner_radius(self) -> float:
        """The radius of the *inner disc*: the largest round the robot's origin that its body covers."""
        if not self.footprint:
            return self.radius
        shape = shapely.Polygon(self.footprint)
        origin = shapely.Point(0, 0)
        if not shape.contains(origin):
            return 0.0
        return shape.exterior.distance(origin)

    @property
    def width(self) -> float:
        """The width of the strip that the robot covers when it drives straight."""
        if not self.footprint:
            return 2 * self.radius
        sideways = [y for _, y in self.footprint]
        return max(sideways) - min(sideways)

    @property
    def reach(self) -> float:
        """The distance that planned paths keep from obstacles, whatever the robot's heading."""
        return self.inner_radius + self.clearance

    @property
    def outer_reach(self) -> float:
        """The distance from obstacles beyond which the robot fits with any heading. For a disc it is `reach`."""
        return self.radius + self.clearance


# RobotKeys is a `Robot` whose keys may all be missing, since an entry of `robots` takes the rest from `robot`.
if TYPE_CHECKING:

    class RobotKeys(Struct, frozen=True):
        nav2_params: str | list[str] | UnsetType = UNSET
        floor: str | UnsetType = UNSET

else:
    _KINDS = Robot.__annotations__ | {"footprint": str | list[Point]}  # Nav2 writes the list as a string
    _OPTIONAL_KEYS = [(name, kind | UnsetType, UNSET) for name, kind in _KINDS.items()]
    _OPTIONAL_KEYS.append(("nav2_params", str | list[str] | UnsetType, UNSET))
    _OPTIONAL_KEYS.append(("floor", str | UnsetType, UNSET))  # that of its start
    RobotKeys = defstruct("RobotKeys", _OPTIONAL_KEYS, frozen=True)


class Sensor(Struct, frozen=True):
    """The sensor that measures the range and the bearing of landmarks, and notices obstacles."""

    range: Annotated[float, Meta(ge=0, le=limits.COORDINATE)] = 4.0
    range_std: Size = 0.1
    bearing_std: Size = 0.05
    field_of_view_deg: Annotated[float, Meta(gt=0, le=360)] = 360.0
    obstacle_range: Annotated[float, Meta(ge=0.5, le=1000)] = 3.0  # within which unknown obstacles are noticed


class Laser(Struct, frozen=True):
    """A laser scanner whose scans are matched against the map."""

    range: Annotated[float, Meta(ge=0.1, le=200)] = 12.0
    field_of_view_deg: Annotated[float, Meta(ge=10, le=360)] = 360.0  # the least also catches radians
    match_std: Annotated[float, Meta(ge=0.001, le=5)] = 0.05  # the deviation of a beam's error against the map
    clutter: Annotated[float, Meta(ge=0, le=0.9)] | UnsetType = UNSET  # the share of beams that unmapped things spoil


class Region(Struct, frozen=True):
    """A named place to drive to: a point, a polygon or both. `max_trace` bounds the uncertainty on arrival."""

    point: Point | None = None
    polygon: Polygon | None = None
    max_trace: Positive | None = None
    heading: Annotated[float, Meta(ge=-6.3, le=6.3)] | UnsetType = UNSET  # the limits catch degrees
    floor: str | UnsetType = UNSET  # in a world with floors; else it is on the first

    @property
    def shape(self) -> shapely.Geometry:
        """The polygon if there is one, and else the point."""
        if self.polygon:
            return shapely.Polygon(self.polygon)
        return shapely.Point(self.point)


class Door(Struct, frozen=True):
    """A segment between two regions that is a wall until it is opened. `max_trace` bounds the uncertainty there."""

    between: tuple[str, str]
    segment: tuple[Point, Point]
    max_trace: Positive | None = None


class Stretch(NamedTuple):
    """A moving obstacle's straight move from (x0, y0) to (x1, y1), which it repeats every period."""

    x0: float
    y0: float
    x1: float
    y1: float
    start_time: float
    end_time: float
    period: float
    radius: float


class Mover(Struct, frozen=True):
    """A disc that goes back and forth along its route."""

    route: Polyline
    radius: Size = 0.25
    speed: Size = 0.3

    def stretches(self) -> list[Stretch]:
        """The straight moves of one period, there and back."""
        way_back = self.route[-2::-1]
        legs = list(pairwise([*self.route, *way_back]))
        durations = [math.dist(start, end) / (self.speed or math.inf) for start, end in legs]
        times = list(accumulate(durations, initial=0.0))
        period = times[-1]
        if not period:  # it stands still
            return [Stretch(*self.route[0], *self.route[0], 0.0, 1.0, 1.0, self.radius)]
        return [
            Stretch(*start, *end, *span, period, self.radius)
            for (start, end), span in zip(legs, pairwise(times), strict=True)
        ]

    def position(self, time: float) -> Point:
        """Where the disc's centre is at that time."""
        move = next(stretch for stretch in self.stretches() if time % stretch.period < stretch.end_time)
        share = (time % move.period - move.start_time) / (move.end_time - move.start_time)
        return move.x0 + share * (move.x1 - move.x0), move.y0 + share * (move.y1 - move.y0)


class Body(Struct, frozen=True):
    """An upright prism that the robot can jump onto, and push if it is movable."""

    polygon: Polygon
    height: Size
    movable: bool = False
    on: str = GROUND  # what it stands on: the ground or a fixed body


class Manipulation(Struct, frozen=True):
    """A telescopic arm on the robot's centre. It passes over the map's obstacles, but not its walls or the blocks."""

    cubes: dict[str, Point]
    baskets: dict[str, Point]
    blocks: list[Polygon] = []
    cube_size: Annotated[float, Meta(ge=0.001, le=10)] = 0.05
    reach: Annotated[float, Meta(gt=0, le=100)] = 1.0
    arm_width: Annotated[float, Meta(ge=0.001, le=10)] = 0.04


class SpeedMask(Struct, frozen=True):
    """A Nav2 speed mask. A cell's limit is `base` + `multiplier` × its value."""

    map: str  # the path of the mask's YAML file
    type: Literal[1, 2] = 1  # 1: in per cent of the robot's speed; 2: in m/s
    base: Coordinate = 100.0
    multiplier: Coordinate = -1.0


class Zone(Struct, frozen=True):
    """A part of the floor with rules of its own."""

    polygon: Polygon
    keepout: bool = False  # whether no part of the robot may enter
    speed: Annotated[float, Meta(ge=0.001, le=1000)] | None = None  # the limit at the robot's centre, in m/s
    one_way: Annotated[float, Meta(ge=-6.3, le=6.3)] | None = None  # the heading against which no step goes


class LaneSection(Struct, frozen=True):
    """Lanes that are listed in the world file."""

    nodes: dict[str, Point]
    edges: list[tuple[str, str]]  # each leads one way, from its first node to its second


class FloorSection(Struct, frozen=True):
    """One floor of a building. Its keys mean what they do in a world with one floor."""

    map: str | Drawing
    unknown_is_free: bool | UnsetType = UNSET  # else as the whole file has it
    landmarks: dict[str, Point] = {}
    doors: dict[str, Door] = {}
    unknown_obstacles: list[Polygon] = []
    moving_obstacles: list[Mover] = []
    keepout: str | UnsetType = UNSET
    speed_mask: str | SpeedMask | UnsetType = UNSET
    zones: dict[str, Zone] = {}
    lanes: str | LaneSection | UnsetType = UNSET


class LiftSection(Struct, frozen=True):
    """A lift: the centre of its cabin on each floor at which it stops, and the time of one ride with its doors."""

    stops: dict[str, Point]
    seconds: Annotated[float, Meta(ge=0, le=3600)]


class WorldFile(Struct, frozen=True):
    """A whole world file. `map` is a drawing, or the path of a ROS map's YAML file. A building has `floors` instead."""

    map: str | Drawing | UnsetType = UNSET
    regions: dict[str, Region] = {}  # the reader asks for it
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
    amcl: AmclSection | UnsetType = UNSET
    keepout: str | UnsetType = UNSET  # the path of a Nav2 mask's YAML file
    speed_mask: str | SpeedMask | UnsetType = UNSET
    nav2_params: str | list[str] | UnsetType = UNSET  # the paths of Nav2's parameter files
    zones: dict[str, Zone] = {}
    lanes: str | LaneSection | UnsetType = UNSET  # a text is the path of a Nav2 route graph
    floors: dict[str, FloorSection] = {}
    lifts: dict[str, LiftSection] = {}
