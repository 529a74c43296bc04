"""What a result file and a simulation report hold. docs/files.md describes each field.

The names, order, types and defaults of the fields are the released file formats, and must not change.
Lengths are in metres, angles in radians and times in seconds.
"""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, TypedDict

from msgspec import UNSET, Meta, Struct, UnsetType, field

from mptp.base import limits
from mptp.base.settings import BridgeNames, Settings

FORMAT = 1  # the version of these formats

Bounded = Annotated[float, Meta(ge=-10 * limits.COORDINATE, le=10 * limits.COORDINATE)]
Point = tuple[Bounded, Bounded]
Pose = tuple[Bounded, Bounded, Bounded]  # x, y and heading
Row = tuple[float, float, float]
LocaliserName = Literal["shipped", "tuned", "custom"]  # the AMCL of a robot with a laser


class Step(Struct, omit_defaults=True, gc=False):
    """One point of a trajectory, with the robot's belief there."""

    pose: Pose
    covariance: tuple[Row, Row, Row]  # after this point's updates
    landmarks: list[str]  # those that the updates used
    mean: Pose | None = None  # only if observations were sampled
    time: Annotated[float, Meta(ge=0, le=1e15)] | None = None  # on the clock of the actions' starts
    speed_limit: Annotated[float, Meta(ge=0)] | UnsetType = UNSET  # the lowest on the step to here, if there is one
    floor: str | UnsetType = UNSET  # only in a world with floors
    lift: str | UnsetType = UNSET  # the one whose ride ends here

    @property
    def trace(self) -> float:
        """The trace of the covariance, which measures the uncertainty in one number."""
        return self.covariance[0][0] + self.covariance[1][1] + self.covariance[2][2]


class Terms(Struct):
    """The parts of a motion's cost, before they are weighted."""

    control: float = 0.0
    goal: float = 0.0
    uncertainty: float = 0.0
    risk: float = 0.0


class Primitive(TypedDict):
    """One of the elementary moves of which a pick and place is made."""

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
    """One action of a plan, with its motion if it has one."""

    name: str
    args: list[str]
    start: float
    duration: float
    cost: float
    terms: Terms
    trajectory: list[Step]  # empty without a motion; else it begins where the last motion ended
    values: dict[str, float] = {}  # the attachment's answers
    region: str | None = None  # where the motion ends, unless at a door
    door: str | None = None  # the one that it approaches
    open_door: str | None = None  # the one that is open on the way
    max_trace: float | None = None  # the bound on the trace on arrival
    breaks_bound: bool = False  # whether the trace on arrival is above it
    details: Details = field(default_factory=lambda: Details())
    robot: str | UnsetType = UNSET  # the one that drives, where the world names its robots

    def __post_init__(self) -> None:
        if not self.details:
            return
        pick_and_place = {"primitives"}
        among_bodies = Details.__optional_keys__ - pick_and_place
        if set(self.details) not in (pick_and_place, among_bodies):
            raise ValueError("`details` lacks some of its fields")

    @property
    def length(self) -> float:
        """The metres that it drives. A ride in a lift has none."""
        driven = [(one, other) for one, other in pairwise(self.trajectory) if one.floor == other.floor]
        return math.fsum(math.dist(one.pose[:2], other.pose[:2]) for one, other in driven)

    def __str__(self) -> str:
        return f"({' '.join((self.name, *self.args))})"


def rides_in(action: PlannedAction) -> list[int]:
    """The indices of the points of the action's trajectory at which a ride in a lift begins."""
    return [index for index, (start, end) in enumerate(pairwise(action.trajectory)) if start.floor != end.floor]


class Origin(Struct):
    """The state from which a replan starts: the actions done so far, and each robot's belief."""

    done: list[PlannedAction]  # since the task began, on its clock, and without their trajectories
    time: float  # on that clock
    robots: dict[str, Step]  # the one of a world without `robots` has an empty name
    adrift: list[str] = []  # those that are not where their last drive was to end
    open_door: str | None = None
    blocked: list[Annotated[list[Point], Meta(min_length=3)]] = []
    open_doors: dict[str, str] | UnsetType = UNSET  # in a fleet, in place of `open_door`: by robot
    broken_down: list[str] | UnsetType = UNSET  # the robots that stay where they are, and get no work
    blocked_floors: list[str] | UnsetType = UNSET  # in a world with floors: that of each polygon in `blocked`
    broken_off: list[PlannedAction] | UnsetType = UNSET  # the parts of drives that were given up, each with that time

    def door_of(self, robot: str) -> str | None:
        """The door that is open for this robot's next motion."""
        return (self.open_doors or {}).get(robot, self.open_door)


class Seconds(Struct):
    """How long each stage of the planner took."""

    load: float = 0.0  # imports, files and compiling
    roadmap: float = 0.0
    search: float = 0.0  # with grounding
    risk: float = 0.0  # the simulation that estimates it


class Round(Struct):
    """The state of the search at some moment. Either cost is None while it is not known."""

    seconds: float
    lower_bound: float | None
    best_cost: float | None
    motion_calls: int


class Statistics(Struct):
    """How much work the planner did."""

    expansions: int  # of states, by the task search
    motion_calls: int  # pairs of a start state and a target for which the task search asked for a motion
    seconds: Seconds
    samples: int = 0  # of the roadmap
    rounds: list[Round] = []


class ListedJob(Struct, frozen=True):
    """A job of a jobs file."""

    line: str  # as FILE:LINE
    places: list[str]  # as typed: one for a visit, and two for a delivery
    load: float = 0.0
    seconds: float = 0.0  # at each place
    earliest: float = 0.0
    latest: float | None = None

    def __str__(self) -> str:
        if len(self.places) == 1:
            return f"the visit to {self.places[0]}"
        return f"the delivery from {self.places[0]} to {self.places[1]}"


class Legend(Struct, frozen=True):
    """What the PDDL objects of a task that was made from jobs stand for. All keys are such objects."""

    path: str  # of the jobs file
    names: dict[str, str]  # of the places and the robots, as typed
    jobs: dict[str, ListedJob]
    stops: dict[str, list[str]]  # each job's places
    homes: dict[str, str]  # the place at which each robot starts
    returns: bool = True
    capacity: float | None = None
    battery: float | None = None  # metres on one charge
    chargers: list[str] = []


class PlanRecord(Struct):
    """A result file: the plan, what is known of its quality, and all that is needed to repeat the run."""

    format: int
    status: Literal["optimal", "feasible"]
    cost_function: str | None
    cost: float  # the metric's final value
    lower_bound: float | None  # None if none is known
    length: float
    risk: float | None  # None if the runs were skipped
    actions: list[PlannedAction]
    statistics: Statistics
    notes: list[str] = []  # among them, why the plan is not proved optimal
    seed: int = 0
    settings: Settings = Settings()
    options: dict[str, Any] = {}  # the settings that were given in place of the world file's
    attachments: BridgeNames = BridgeNames()
    domain: str = ""
    problem: str = ""
    origin: Origin | UnsetType = UNSET  # only in a replan
    risk_interval: tuple[float, float] | UnsetType | None = UNSET  # holds the true risk with 95% confidence
    amcl: LocaliserName | UnsetType = UNSET  # unset without a laser, and in earlier releases, which had only `tuned`
    jobs: Legend | UnsetType = UNSET  # only in a plan that was made from a jobs file

    @property
    def largest_trace(self) -> float:
        """The greatest uncertainty at any point of the plan."""
        traces = []
        for action in self.actions:
            traces += [step.trace for step in action.trajectory]
        return max(traces, default=0.0)


class Failure(Struct):
    """How many simulated runs failed in one action for one cause."""

    index: int  # of the action, from 0
    action: str
    cause: str
    count: int


class Arrival(Struct):
    """How often the simulated robot arrived in the region to which an action leads."""

    index: int  # of the action, from 0
    region: str
    rate: float  # of all runs


class Spread(Struct):
    """The mean and the 95th percentile of a quantity."""

    mean: float
    p95: float


class Consistency(Struct):
    """The normalised estimation error squared (NEES), which tells whether the filter's covariance fits its errors."""

    mean: float
    band: tuple[float, float]  # within which a consistent filter's mean lies, 95 times in 100


class ReportRecord(Struct):
    """A simulation report.

    The fields from `driving_time` to `nees` are over the runs that succeeded, and None if there are none.
    """

    format: int
    trials: int
    seed: int
    controller: str
    success_rate: float
    interval: tuple[float, float]  # a confidence interval for the success rate
    failures: list[Failure]
    regions: list[Arrival]
    replans: int
    speed: float
    driving_time: Spread | None
    final_error: Spread | None
    error_covariance: list[list[float]] | None
    nees: Consistency | None
    robot_collisions: int | UnsetType = UNSET  # with several robots: the runs that ended so
    amcl: LocaliserName | UnsetType = UNSET  # with a laser
