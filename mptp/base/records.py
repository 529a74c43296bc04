"""What a result file and a simulation report hold. docs/files.md describes each field."""

from typing import Annotated, Any, Literal, TypedDict

from msgspec import UNSET, Meta, Struct, UnsetType, field

from mptp.base import limits
from mptp.base.settings import BridgeNames, Settings

FORMAT = 1

Bounded = Annotated[float, Meta(ge=-10 * limits.COORDINATE, le=10 * limits.COORDINATE)]
Point = tuple[Bounded, Bounded]
Pose = tuple[Bounded, Bounded, Bounded]
Row = tuple[float, float, float]


class Step(Struct, omit_defaults=True, gc=False):
    pose: Pose
    covariance: tuple[Row, Row, Row]
    landmarks: list[str]
    mean: Pose | None = None
    time: Annotated[float, Meta(ge=0, le=1e15)] | None = None

    @property
    def trace(self) -> float:
        return self.covariance[0][0] + self.covariance[1][1] + self.covariance[2][2]


class Terms(Struct):
    control: float = 0.0
    goal: float = 0.0
    uncertainty: float = 0.0
    risk: float = 0.0


class Primitive(TypedDict):
    name: str
    cost: float
    base: Point
    gripper: Point | None
    grasp: float | None


# Either the primitives of a pick and place, or all the rest, for an action among bodies.
Details = TypedDict(
    "Details",
    {
        "primitives": list[Primitive],
        "radius": Annotated[float, Meta(ge=0, le=1000)],
        "from": Point,
        "points": Annotated[list[Point], Meta(min_length=1)],
        "outlines": list[Annotated[list[Point], Meta(min_length=3)]],
        "robot": Point,
        "surface": str,
        "held": str | None,
        "placements": dict[str, Row],
    },
    total=False,
)


class PlannedAction(Struct):
    name: str
    args: list[str]
    start: float
    duration: float
    cost: float
    terms: Terms
    trajectory: list[Step]
    values: dict[str, float] = {}  # the attachment's answers
    region: str | None = None  # where the motion ends, unless at a door
    door: str | None = None  # the one that it approaches
    open_door: str | None = None
    max_trace: float | None = None
    breaks_bound: bool = False
    details: Details = field(default_factory=lambda: Details())
    robot: str | UnsetType = UNSET  # the one that drives, where the world names its robots

    def __post_init__(self) -> None:
        if self.details and set(self.details) not in ({"primitives"}, Details.__optional_keys__ - {"primitives"}):
            raise ValueError("`details` lacks some of its fields")

    def __str__(self) -> str:
        return f"({' '.join((self.name, *self.args))})"


class Origin(Struct):
    """Where a plan starts that is the rest of another."""

    done: list[PlannedAction]  # since the task began, on its clock, and without their trajectories
    time: float  # on that clock
    robots: dict[str, Step]  # the one of a world without `robots` has an empty name
    adrift: list[str] = []  # those that are not where their last drive was to end
    open_door: str | None = None
    blocked: list[Annotated[list[Point], Meta(min_length=3)]] = []
    open_doors: dict[str, str] | UnsetType = UNSET  # in a fleet, in place of `open_door`: by robot

    def door_of(self, robot: str) -> str | None:
        """The door that is open for this robot's next motion."""
        return (self.open_doors or {}).get(robot, self.open_door)


class Seconds(Struct):
    load: float = 0.0
    roadmap: float = 0.0
    search: float = 0.0
    risk: float = 0.0


class Round(Struct):
    """The state of the search at some moment. Either cost is None while it is not known."""

    seconds: float
    lower_bound: float | None
    best_cost: float | None
    motion_calls: int


class Statistics(Struct):
    expansions: int
    motion_calls: int
    seconds: Seconds
    samples: int = 0
    rounds: list[Round] = []


class PlanRecord(Struct):
    format: int
    status: Literal["optimal", "feasible"]
    cost_function: str | None
    cost: float
    lower_bound: float | None
    length: float
    risk: float | None  # None if the runs were skipped
    actions: list[PlannedAction]
    statistics: Statistics
    notes: list[str] = []
    seed: int = 0
    settings: Settings = Settings()
    options: dict[str, Any] = {}  # the settings that were given in place of the world file's
    attachments: BridgeNames = BridgeNames()
    domain: str = ""
    problem: str = ""
    origin: Origin | UnsetType = UNSET

    @property
    def largest_trace(self) -> float:
        return max((step.trace for action in self.actions for step in action.trajectory), default=0.0)


class Failure(Struct):
    index: int  # of the action, from 0
    action: str
    cause: str
    count: int


class Arrival(Struct):
    index: int
    region: str
    rate: float  # of all runs


class Spread(Struct):
    mean: float
    p95: float


class Consistency(Struct):
    mean: float
    band: tuple[float, float]  # within which a consistent filter's mean lies, 95 times in 100


class ReportRecord(Struct):
    """The fields from `driving_time` to `nees` are over the runs that succeeded, and None if there are none."""

    format: int
    trials: int
    seed: int
    controller: str
    success_rate: float
    interval: tuple[float, float]
    failures: list[Failure]
    regions: list[Arrival]
    replans: int
    speed: float
    driving_time: Spread | None
    final_error: Spread | None
    error_covariance: list[list[float]] | None
    nees: Consistency | None
    robot_collisions: int | UnsetType = UNSET  # with several robots: the runs that ended so
