"""The planner's options, as the world file's `planner` section, the flags and `mptp.solve` all give them.

The names, order, types and defaults of the fields are part of the formats of world files and result files.
"""

import re
from typing import Annotated, Any, Literal, TypeVar, get_args

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from mptp.base import limits
from mptp.base.errors import InputError, unknown

S = TypeVar("S", bound=Struct)

Positive = Annotated[float, Meta(gt=0, le=1e9)]
NonNegative = Annotated[float, Meta(ge=0, le=1e9)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]

CostName = Literal["constant", "euclidean", "petlon", "sigma-euclidean", "mptp", "mptp-risk"]
Strategy = Literal["auto", "astar", "eager", "petlon-one", "petlon-all", "brute-force", "tour"]
TaskPlannerName = Literal["builtin", "enhsp", "fast-downward", "clingo"]
Controller = Literal["tracking", "reactive"]
MotionSearch = Literal["labels", "greedy"]
Observations = Literal["expected", "sampled"]

COST_NAMES: tuple[CostName, ...] = get_args(CostName)


class Weights(Struct, frozen=True):
    """The factors on the four terms of a motion's cost. `records.Terms` has the terms."""

    control: NonNegative = 1.0
    goal: NonNegative = 1.0
    uncertainty: NonNegative = 1.0
    risk: NonNegative = 500.0


class Settings(Struct, frozen=True):
    """The planner's options."""

    cost: CostName | None = None  # None leaves the choice to the strategy
    weights: Weights = Weights()
    density: Positive = 2.0  # samples of the roadmap per m² of free space
    seed: Seed = 0  # of all random choices
    max_trace: Positive | None = None  # the limit on the covariance's trace on arrival in a region
    max_risk: Annotated[float, Meta(gt=0, lt=1)] | None = None  # the limit on the simulated chance of failure
    time_limit: Positive = 60.0  # seconds
    belief_tolerance: Annotated[float, Meta(ge=0, le=1)] = 0.2  # how much the belief search thins out
    strategy: Strategy = "auto"  # how the task search and the motion search work together
    motion_search: MotionSearch = "labels"  # a search over beliefs, or the paper's greedy walk
    observations: Observations = "expected"  # what a planned measurement is taken to read
    task_planner: TaskPlannerName = "builtin"
    rounds: Annotated[int, Meta(ge=1, le=10**9)] | None = None  # the most rounds of PETLON's loop
    theta: NonNegative = 0.2  # a tour is repaired if a leg's estimate is off by this share of the mean leg
    contract: Literal["components", "lines"] = "components"  # used only among bodies: see docs/cubes-and-bodies.md
    shortcuts: bool | UnsetType = UNSET  # unset, they are taken
    sequential: bool | UnsetType = UNSET  # in a result, False says that its actions may overlap

    @property
    def is_petlon(self) -> bool:
        """Whether the search is PETLON's loop. Another task planner cannot call Python, so it always runs there."""
        return self.strategy in ("petlon-one", "petlon-all", "brute-force") or self.task_planner != "builtin"


class Trials(Struct, frozen=True):
    """The simulator's options."""

    trials: Annotated[int, Meta(ge=1, le=limits.TRIALS)] = 1000  # the number of runs
    seed: Seed = 0
    controller: Controller = "tracking"
    speed: Annotated[float, Meta(ge=0.001, le=1000)] | None = None  # m/s, in place of the world's


class BridgeNames(Struct, frozen=True):
    """The PDDL functions that ask for a motion or a door, and those that receive the cost and the trace.

    Without those: the predicate that says where the robot is, and the function for the length between two regions.
    """

    motion: str = "triggered"
    door: str = "expanded"
    cost: str = "external"
    trace: str = "bound"
    position: str | UnsetType = UNSET
    length: str | UnsetType = UNSET


def overridden(base: S, changes: dict[str, Any]) -> S:
    """A checked copy of the struct `base`. A change of None is no change, and a nested one may be partial."""
    merged = msgspec.to_builtins(base)
    for key, value in changes.items():
        if key not in base.__struct_fields__:
            raise InputError(unknown("option", key, base.__struct_fields__))
        if isinstance(value, dict) and isinstance(getattr(base, key), Struct):
            value = msgspec.to_builtins(overridden(getattr(base, key), value))
        if hasattr(value, "item"):  # one of numpy's numbers
            merged[key] = value.item()
        elif value is not None:
            merged[key] = value
    try:
        return msgspec.convert(merged, type(base))
    except msgspec.ValidationError as error:
        # msgspec writes: CAUSE - at `$.KEY`
        cause, key = re.findall(r"(.*) - at `\$\.(\w+)", str(error), re.DOTALL)[0]
        hint = type(base).__annotations__[key]
        raise InputError(f"{key}: {_explained(cause, hint, merged[key])}") from None


def choices(key: str) -> str:
    """The words that this setting accepts, as a list for a help text."""
    return ", ".join(_names(Settings.__annotations__[key]))


def _names(hint: Any) -> list[str]:
    """The words of a `Literal` type, which may be optional. Empty for any other type."""
    names = []
    for option in (hint, *get_args(hint)):
        names += [name for name in get_args(option) if isinstance(name, str)]
    return names


def _explained(cause: str, hint: Any, value: object) -> str:
    """msgspec's complaint about a value, without the names of Python's types."""
    names = _names(hint)
    if names:
        return unknown("choice", str(value), names)
    wanted = cause.split(", got")[0]
    wanted = re.sub(r"`int[^`]*`", "a whole number", wanted)
    wanted = re.sub(r"`float[^`]*`", "a number", wanted)
    return f"{wanted[0].lower()}{wanted[1:]}, found {value!r}"
