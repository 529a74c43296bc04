"""The one table of what each search supports. The refusals, the warnings and the manual's table all come from it."""

from dataclasses import dataclass
from enum import Enum

from mptp.base.errors import InputError


class Search(Enum):
    """The searches, each with the tasks that it is for. `planner/choice.py` picks one."""

    PLAIN = "a task without motions"
    ATTACHED = "your own attachment"
    ROUTES = "one robot"
    CUBES = "cubes"
    BODIES = "bodies"
    TEMPORAL = "a timed task without motions"
    FLEET = "several robots or timed drives"


@dataclass(frozen=True)
class Feature:
    """Something that a task has or a user asks for. A search that is not listed supports it."""

    name: str
    refused_by: tuple[Search, ...] = ()
    ignored_by: tuple[Search, ...] = ()
    """These searches run without it, after a warning."""
    advice: str = ""
    """A sentence that follows a refusal."""


_WITHOUT_WORLD = (Search.PLAIN, Search.ATTACHED, Search.TEMPORAL)
_WITH_OBJECTS = (Search.CUBES, Search.BODIES)
_WITHOUT_CLOCK = (Search.ATTACHED, *_WITH_OBJECTS)
_WITHOUT_ROUTES = (*_WITHOUT_WORLD, *_WITH_OBJECTS)

SEVERAL_ROBOTS = Feature("several robots", refused_by=_WITH_OBJECTS)
KEEPOUTS = Feature("keepouts", refused_by=(Search.BODIES,), advice="Draw an obstacle in their place.")
SPEED_LIMITS = Feature("speed limits", refused_by=_WITH_OBJECTS, advice="Bodies and cubes have costs of their own.")
TURN_RATE = Feature("`turn_rate`", ignored_by=_WITH_OBJECTS)
DIRECTIONS = Feature("one-way zones and lanes", refused_by=(Search.BODIES,))
FOOTPRINT = Feature("`footprint`", refused_by=_WITH_OBJECTS, advice="Among bodies and cubes, give the robot a radius.")
FLOORS = Feature("floors and lifts", refused_by=_WITH_OBJECTS, advice="Bodies and cubes need a world with one `map`.")
CLOCK = Feature("timed literals, continuous effects and durations that the planner chooses", refused_by=_WITHOUT_CLOCK)
TWO_MOMENTS = Feature("a condition that spans two moments of an action", refused_by=(Search.TEMPORAL, Search.FLEET))
POSITION = Feature("`position` and `length`", refused_by=_WITH_OBJECTS, advice="They are for driving between regions.")
COST = Feature(
    "`cost` and `max_risk`",
    refused_by=_WITH_OBJECTS,
    ignored_by=_WITHOUT_WORLD,
    advice="Bodies and cubes have costs of their own.",
)
PATH_OPTIONS = Feature("`weights`, `max_trace`, `belief_tolerance` and `shortcuts`", ignored_by=_WITHOUT_ROUTES)
DENSITY = Feature("`density`", ignored_by=(*_WITHOUT_WORLD, Search.BODIES))
GREEDY_MOTIONS = Feature("the greedy motion search", refused_by=(Search.FLEET,), ignored_by=_WITHOUT_ROUTES)
SAMPLED_OBSERVATIONS = Feature("sampled observations", refused_by=(Search.FLEET,), ignored_by=_WITHOUT_ROUTES)
BEST_FIRST = Feature("the strategies `astar` and `eager`", refused_by=(Search.FLEET,), ignored_by=(Search.TEMPORAL,))
TOUR = Feature(
    "the strategy `tour`",
    refused_by=(Search.BODIES, Search.FLEET),
    ignored_by=(Search.TEMPORAL,),
    advice="Use --strategy auto.",
)
PETLON = Feature(
    "PETLON, other task planners and `plain_pddl`",
    refused_by=(*_WITH_OBJECTS, Search.FLEET),
    ignored_by=(Search.TEMPORAL,),
    advice="PETLON needs motion costs that do not depend on history; use --strategy auto.",
)
PETLON_WITH_BELIEF = Feature(
    "PETLON under `max_risk` or a cost that reads the belief",
    refused_by=(Search.ROUTES, *_WITH_OBJECTS, Search.FLEET),
    ignored_by=_WITHOUT_WORLD,
    advice="PETLON needs motion costs that do not depend on history; use --cost petlon, or --strategy auto.",
)
IDLE_ROUNDS = Feature("`rounds` without PETLON", ignored_by=tuple(Search))
THETA = Feature("`theta`", ignored_by=(Search.TEMPORAL, Search.FLEET))
IDLE_THETA = Feature("`theta` with a strategy other than `auto` and `tour`", ignored_by=tuple(Search))
CONTRACT = Feature("`contract`", ignored_by=(*_WITHOUT_WORLD, Search.ROUTES, Search.CUBES, Search.FLEET))
REPLANNING = Feature("`replan`", refused_by=_WITHOUT_CLOCK, advice="Replanning is for driving between regions.")
REACTIVE_CONTROLLER = Feature(
    "the reactive controller",
    refused_by=(*_WITHOUT_WORLD, Search.FLEET),
    advice="It drives one robot and one action at a time; use tracking.",
)

FEATURES = (
    SEVERAL_ROBOTS,
    KEEPOUTS,
    SPEED_LIMITS,
    TURN_RATE,
    DIRECTIONS,
    FOOTPRINT,
    FLOORS,
    CLOCK,
    TWO_MOMENTS,
    POSITION,
    COST,
    PATH_OPTIONS,
    DENSITY,
    GREEDY_MOTIONS,
    SAMPLED_OBSERVATIONS,
    BEST_FIRST,
    TOUR,
    PETLON,
    PETLON_WITH_BELIEF,
    IDLE_ROUNDS,
    THETA,
    IDLE_THETA,
    CONTRACT,
    REPLANNING,
    REACTIVE_CONTROLLER,
)


def require(feature: Feature, search: Search, place: str, used: str = "") -> None:
    """Refuse a feature that this search lacks. `used` is the part of it that was asked for, if it has several."""
    if search in feature.refused_by:
        refusal = f"{place}: the search for {search.value} does not support {used or feature.name}."
        raise InputError(f"{refusal} {feature.advice}".strip())
