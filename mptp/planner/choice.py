"""The one place that looks at a job and names its search, and that holds the job against the table of support."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from mptp.base import support
from mptp.base.settings import Settings
from mptp.base.support import Feature, Search
from mptp.pddl import syntax
from mptp.pddl.splitting import holds_something_open, needs_clock, unsplittable_action
from mptp.planner.bridge import calling_schemas
from mptp.planner.job import Job, bridge_for

log = logging.getLogger(__name__)

_IN_TIME = {Search.PLAIN: Search.TEMPORAL, Search.ROUTES: Search.FLEET}  # each search's twin that overlaps actions
_COSTS_WITHOUT_BELIEF = (None, "constant", "euclidean", "petlon")


class Overlap(Enum):
    """When actions may run at the same time."""

    NEVER = auto()
    IF_NEEDED = auto()  # only if they cannot reach the goal one at a time
    IF_BETTER = auto()  # one at a time first; a plan with overlaps must beat that
    ALWAYS = auto()


@dataclass(frozen=True)
class Choice:
    """The search that runs first, and what is done about overlaps."""

    search: Search
    overlap: Overlap
    why_not_overlapped: str = ""
    """What keeps actions from being overlapped although they might be; empty if nothing does."""


def choose_search(job: Job) -> Choice:
    """The search for a job that is bound to its world."""
    search = _sequential_search(job)
    is_fleet = search is Search.ROUTES and len(job.robots) > 1
    if search in _IN_TIME and (is_fleet or needs_clock(job.domain, job.problem)):
        search = _IN_TIME[search]
    overlap = _overlap(job, search)
    if overlap in (Overlap.NEVER, Overlap.ALWAYS):
        return Choice(search, overlap)
    return Choice(search, overlap, _why_not_overlapped(job, search))


def check_support(job: Job, search: Search) -> None:
    """Refuse what the search cannot do, and warn of each option that has no effect on it."""
    used = list(_features(job))
    place = job.domain.node.place
    if job.world:
        place = job.world.path
    for feature, name in used:
        support.require(feature, search, place, name)
    for feature, name in used:
        if search in feature.ignored_by and name not in job.ignored:
            job.ignored.add(name)
            log.warning(f"{place}: the search for {search.value} ignores {name}")


def search_of_world(job: Job) -> Search:
    """The search that takes one action at a time in this kind of world."""
    if job.world is None:
        return Search.PLAIN
    if job.world.bodies:
        return Search.BODIES
    if job.world.manipulation:
        return Search.CUBES
    return Search.ROUTES


def _sequential_search(job: Job) -> Search:
    if job.attachment is not None:
        return Search.ATTACHED
    if not calling_schemas(job.domain, bridge_for(job)):
        return Search.PLAIN
    return search_of_world(job)


def _overlap(job: Job, search: Search) -> Overlap:
    if job.settings.sequential:
        return Overlap.NEVER
    if search is Search.FLEET or (search is Search.TEMPORAL and _counts_time(job)):
        return Overlap.ALWAYS
    if not job.domain.is_timed:
        return Overlap.NEVER
    if _counts_time(job) and _has_work_to_overlap(job, search):
        return Overlap.IF_BETTER
    # With no metric the durations add up, which no overlap changes.
    if job.problem.metric is not None and holds_something_open(job.domain):
        return Overlap.IF_BETTER
    return Overlap.IF_NEEDED


def _counts_time(job: Job) -> bool:
    """Whether overlapping actions could make a better plan, or a deadline a different one."""
    reads_clock = syntax.TOTAL_TIME.name in syntax.fluents_read(job.problem.metric)
    return bool(job.problem.timed) or (job.domain.is_timed and reads_clock)


def _has_work_to_overlap(job: Job, search: Search) -> bool:
    """A robot makes one motion at a time, so something else must take time too."""
    if search in (Search.PLAIN, Search.ATTACHED):
        return True
    motions = calling_schemas(job.domain, bridge_for(job))
    return any(schema.duration and schema not in motions for schema in job.domain.schemas)


def _why_not_overlapped(job: Job, search: Search) -> str:
    if search is Search.TEMPORAL:
        return ""
    if search not in _IN_TIME:
        return search.value
    for feature, name in _features(job):
        if _IN_TIME[search] in feature.refused_by:
            return name
    return ""


def _features(job: Job) -> Iterator[tuple[Feature, str]]:
    """Each feature that the job uses, with the words for the part of it that is used."""
    if len(job.robots) > 1:
        yield support.SEVERAL_ROBOTS, support.SEVERAL_ROBOTS.name
    if job.world and job.world.forbidden:
        yield support.KEEPOUTS, support.KEEPOUTS.name
    if job.world and job.world.has_speed_limits:
        yield support.SPEED_LIMITS, support.SPEED_LIMITS.name
    if job.world and job.world.robot.turn_rate:
        yield support.TURN_RATE, "turn_rate"
    if job.world and (job.world.lanes or any(zone.one_way is not None for zone in job.world.zones.values())):
        yield support.DIRECTIONS, support.DIRECTIONS.name
    if job.world and job.world.robot.footprint:
        yield support.FOOTPRINT, "a footprint"
    if needs_clock(job.domain, job.problem):
        yield support.CLOCK, support.CLOCK.name
    schema = unsplittable_action(job.domain, job.problem)
    if schema:
        yield support.TWO_MOMENTS, f"{support.TWO_MOMENTS.name}, as {schema.name!r} has at {schema.node.place}"
    yield from _motion_features(job)
    yield from _strategy_features(job)


def _motion_features(job: Job) -> Iterator[tuple[Feature, str]]:
    settings = job.settings
    if job.cost_function:
        yield support.COST, "cost"
    options = {
        support.COST: ("cost", "max_risk"),
        support.PATH_OPTIONS: ("weights", "max_trace", "belief_tolerance", "shortcuts"),
        support.DENSITY: ("density",),
        support.CONTRACT: ("contract",),
    }
    for feature, names in options.items():
        for name in names:
            if _is_set(settings, name):
                yield feature, name
    if settings.motion_search == "greedy":
        yield support.GREEDY_MOTIONS, support.GREEDY_MOTIONS.name
    if settings.observations == "sampled":
        yield support.SAMPLED_OBSERVATIONS, support.SAMPLED_OBSERVATIONS.name


def _strategy_features(job: Job) -> Iterator[tuple[Feature, str]]:
    settings = job.settings
    strategy = f"the strategy {settings.strategy}"
    if settings.is_petlon:
        yield from _petlon_features(job)
    elif settings.strategy == "tour":
        yield support.TOUR, strategy
    elif settings.strategy != "auto":
        yield support.BEST_FIRST, strategy
    if settings.rounds and not settings.is_petlon:
        yield support.IDLE_ROUNDS, "rounds, which only PETLON counts"
    if _is_set(settings, "theta"):
        if settings.strategy in ("auto", "tour") and not settings.is_petlon:
            yield support.THETA, "theta"
        else:
            yield support.IDLE_THETA, "theta, which only a tour reads"


def _petlon_features(job: Job) -> Iterator[tuple[Feature, str]]:
    settings = job.settings
    if settings.strategy != "auto":
        yield support.PETLON, f"the strategy {settings.strategy}"
    if settings.task_planner != "builtin":
        yield support.PETLON, f"the task planner {settings.task_planner}"
    if settings.rounds:
        yield support.PETLON, "rounds"
    if job.plain_pddl:
        yield support.PETLON, "plain_pddl, so no files are written"
    if settings.max_risk:
        yield support.PETLON_WITH_BELIEF, "PETLON under max_risk"
    elif job.cost_function or settings.cost not in _COSTS_WITHOUT_BELIEF:
        yield support.PETLON_WITH_BELIEF, "PETLON under a cost that reads the belief"


def _is_set(settings: Settings, name: str) -> bool:
    """Whether the option differs from its default, by a flag or in the world file."""
    return getattr(settings, name) != getattr(Settings(), name)
