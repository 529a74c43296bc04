"""Everything that one run of the planner is given. A job never changes: each step of the pipeline returns a new one."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from mptp.base import clock, progress
from mptp.base.clock import Budget
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, check_writable, make_folder
from mptp.base.records import Legend, Origin, PlannedAction, Seconds
from mptp.base.settings import BridgeNames, Settings, overridden
from mptp.jobs import domain as jobs_domain
from mptp.jobs import is_jobs_file
from mptp.pddl.grounder import ground
from mptp.pddl.reader import parse_domain, parse_problem, read_source
from mptp.pddl.syntax import Domain, Problem, fluents_read
from mptp.pddl.task import Bridge, Task
from mptp.pddl.tokens import Source
from mptp.planner.bridge import CONTRACT_TRIGGERS, bridge_of, calling_schemas, resolved_names
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.planner.position import Position, moved_by
from mptp.search.attachment import Attachment

if TYPE_CHECKING:
    from mptp.jobs.reader import Jobs
    from mptp.motion.costs import CostFunction
    from mptp.motion.roadmap import Roadmap
    from mptp.planner.solution import Solution
    from mptp.search.result import SearchResult
    from mptp.world.model import World

log = logging.getLogger(__name__)

_TASKS_KEPT = 8  # a robot that is held up asks again from the same few states of its task


class Stopwatch:
    """Adds up the seconds that a run spends in each stage."""

    def __init__(self) -> None:
        self._started = time.perf_counter()
        self._stages = {"roadmap": 0.0, "search": 0.0, "risk": 0.0}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Count the time inside towards this stage."""
        start = clock.now()
        try:
            yield
        finally:
            self._stages[stage] += clock.now() - start

    def seconds(self) -> Seconds:
        """The stages so far. Whatever belongs to none of them counts as loading."""
        elapsed = time.perf_counter() - self._started
        return Seconds(load=max(elapsed - sum(self._stages.values()), 0.0), **self._stages)


@dataclass(frozen=True)
class Job:
    """A task, its world and the options, with the caches and the stopwatch of its run."""

    domain: Domain
    problem: Problem
    world: World | None
    settings: Settings
    names: BridgeNames
    cost_function: CostFunction | None = None
    """The user's own, in place of `settings.cost`."""
    attachment: Attachment[Any] | None = None
    """The user's own, in place of a world."""
    plain_pddl: Path | None = None
    """The folder to which PETLON writes the task as plain PDDL."""
    options: dict[str, Any] = field(default_factory=dict)
    """The settings that were given in place of the world file's."""
    wants_risk: bool = True
    wants_proof: bool = True
    wants_tuning: bool = True
    """Whether to find out what a better tuned AMCL would gain."""
    before_risk: Callable[[SearchResult[Solution]], None] | None = None
    """Is shown the final plan, if that is known before the simulated runs that give its risk."""
    keeps_rides: bool = True
    """Whether an action between regions at one spot keeps its duration. Plans of earlier releases gave it none."""
    separation: float = 0.001
    """Seconds. PDDL 2.1 lets no action start at the very moment at which its condition comes true."""
    position: Position | None = None
    """The predicate that says where a robot is, if that is what asks for the motions."""
    origin: Origin | None = None
    """Where the plan starts, if it is the rest of another."""
    former: tuple[PlannedAction, ...] = ()
    """What was left of that other plan."""
    trusts_former: bool = False
    """Whether that plan was made at the same prices, and round no obstacle that has gone since."""
    unresumed: Job | None = None
    """The job of that other plan, with the world as its file has it."""
    legend: Legend | None = None
    """What the objects stand for, if the task was made from a jobs file."""
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    roadmaps: dict[Hashable, Roadmap] = field(default_factory=dict)
    """A cache, which the jobs of one world share."""
    grounded: deque[tuple[object, Task]] = field(default_factory=lambda: deque(maxlen=_TASKS_KEPT))
    """A cache of the ground tasks of recent replans."""
    ignored: set[str] = field(default_factory=set)
    """The options that a warning has called ignored, so that a robot which asks again and again is told once."""

    @property
    def robots(self) -> list[str]:
        """The robots' names. A world that names none has one robot, whose name is empty."""
        if self.world and self.world.robots:
            return list(self.world.robots)
        return [""]

    @property
    def has_domain_of_jobs(self) -> bool:
        """Whether the domain is the one that jobs stand for, also if the user has it as a file. It suits routing."""
        return self.domain.name == jobs_domain.NAME

    def timing(self, stage: str, doing: str) -> AbstractContextManager[None]:
        """Tell the user what is being done, and count its time towards this stage."""
        progress.show(doing, at_once=True)
        return self.stopwatch.timing(stage)

    @contextmanager
    def searching(self, budget: Budget, task: Task, costs: Callable[[], tuple[float, float]]) -> Iterator[None]:
        """While a search runs, show its best cost and its bound, which `costs` gives, and let Ctrl-C keep its best."""

        def standing() -> tuple[float | None, float | None]:
            if self.settings.max_risk is not None:  # no plan counts until its runs have confirmed it
                return None, None
            best, bound = costs()
            return task.metric_after(best), task.metric_after(min(best, bound))

        with progress.following(standing), budget.catching_interrupts():
            yield

    def again(self, **options: Any) -> Job:
        """The same files with other options and a fresh stopwatch."""
        settings = overridden(self.settings, options)
        return replace(self, settings=settings, options=self.options | options, stopwatch=Stopwatch())

    def posing(self, problem: PathLike | Source) -> Job:
        """The same domain and world with another problem and a fresh stopwatch."""
        stopwatch = Stopwatch()
        return replace(self, problem=parse_problem(_source(problem), self.domain), stopwatch=stopwatch)

    def starting_at(self, origin: Origin) -> Job:
        """The job of a replan. It has roadmaps of its own, which are repaired from this job's."""
        world = None
        if self.world:
            world = self.world.resumed(origin)
        return replace(self, world=world, origin=origin, roadmaps={}, unresumed=self)


def read_job(
    domain: PathLike | Source,
    problem: PathLike | Source | None,
    world: PathLike | World | None,
    options: dict[str, Any],
) -> Job:
    """Read the three files. With no problem, `domain` is a jobs file. `options` are those of `mptp.solve`."""
    if problem is None:
        from mptp.jobs.reader import read_jobs

        if isinstance(domain, Source) or str(domain).lower().endswith(".pddl"):
            raise InputError("a domain needs a problem; only a jobs file stands alone")
        return job_of_jobs(read_jobs(domain), world, options)
    if is_jobs_file(domain) and is_jobs_file(problem):
        raise InputError(f"{problem}: a jobs file takes no problem; name the world with --world, or world= in Python")
    setup = read_setup(domain, world, options)
    return replace(setup.posing(problem), stopwatch=setup.stopwatch)


def job_of_jobs(jobs: Jobs, world: PathLike | World | None, options: dict[str, Any]) -> Job:
    """The task that the jobs stand for."""
    from mptp.jobs.translation import as_pddl
    from mptp.world.reader import as_world

    if world is None:
        raise InputError(f"{jobs.document.path}: jobs need a world; give one with --world")
    stopwatch = Stopwatch()
    task = as_pddl(jobs, as_world(world))
    job = read_job(task.domain, task.problem, task.world, options)
    return replace(job, legend=task.legend, stopwatch=stopwatch)


def read_setup(domain: PathLike | Source, world: PathLike | World | None, options: dict[str, Any]) -> Job:
    """A job with an empty problem, to which problems can be posed."""
    stopwatch = Stopwatch()
    parsed = parse_domain(_source(domain))
    settings = Settings()
    names = BridgeNames()
    if world is not None:
        from mptp.world.reader import as_world  # plain tasks load no geometry

        world = as_world(world)
        names = world.attachments
        if parsed.name == jobs_domain.NAME:
            from mptp.jobs.site import site_of

            world = site_of(world)
            names = jobs_domain.bridge_names(parsed.functions)
        settings = world.planner

    # These options are no keys of the world file's `planner` section.
    options = dict(options)
    names = _bridge_names(parsed, names, options.pop("attachments", None))
    plain_pddl = options.pop("plain_pddl", None)
    risk = options.pop("risk", None)
    cost_function = None
    if callable(options.get("cost")):
        cost_function = options.pop("cost")

    settings = overridden(settings, options)
    _check_task_planner(settings)
    given = _given_options(settings, options)
    wants_risk = _wants_risk(risk, settings)
    if not wants_risk:
        given["risk"] = False
    return Job(
        parsed,
        Problem("", parsed.node),
        world,
        settings,
        names,
        cost_function=cost_function,
        plain_pddl=_plain_pddl_folder(plain_pddl, settings),
        options=given,
        wants_risk=wants_risk,
        stopwatch=stopwatch,
    )


def bridge_for(job: Job) -> Bridge:
    """The functions by which the job's domain calls its attachment, and those that receive the answers."""
    if job.world and job.world.bodies:
        return Bridge(CONTRACT_TRIGGERS, (job.names.cost,))
    bridge = bridge_of(job.names, job.attachment)
    if any(LENGTH in fluents_read(schema) for schema in job.domain.schemas):
        return Bridge(bridge.triggers, (*bridge.answers, LENGTH, STANDSTILL), (job.names.cost, LENGTH))
    return bridge


def position_of(job: Job) -> Position | None:
    """The predicate that says where a robot is: as the user named it, or the one that the bridge's drives move."""
    if job.position or not job.world:
        return job.position
    drives = calling_schemas(job.domain, Bridge((job.names.motion,)))
    moved = {name for schema in drives for name in moved_by(schema)}
    names = []
    for fact in job.problem.facts:
        if fact.name in moved and len(fact.args) <= 2 and not job.world.regions.keys().isdisjoint(fact.args):
            names.append(fact.name)
    if not names:
        return None
    return Position(job.domain, job.problem, min(names), job.world.regions, "")


def ground_job(job: Job, bridge: Bridge) -> Task:
    """The ground task in which each action is one step."""
    with job.timing("search", "Grounding the task"):
        if not job.origin:
            return ground(job.domain, job.problem, bridge)
        key = (job.domain, job.problem, bridge)
        for known, task in job.grounded:
            if known == key:
                return task
        task = ground(job.domain, job.problem, bridge)
        job.grounded.append((key, task))
        return task


def _source(given: PathLike | Source) -> Source:
    if isinstance(given, Source):
        return given
    return read_source(given)


def _bridge_names(domain: Domain, names: BridgeNames, renamed: Any) -> BridgeNames:
    if renamed and not isinstance(renamed, dict):
        raise InputError(f"attachments: expected a dict such as {{'cost': 'dummy'}}, found {renamed!r}")
    names = resolved_names(domain, overridden(names, renamed or {}))
    functions = {role: getattr(names, role) for role in ("motion", "door", "cost", "trace")}
    for role, name in functions.items():
        is_ours = name in (getattr(BridgeNames(), role), f"motion {role}")
        if not is_ours and name not in domain.functions:
            log.warning(f"{domain.node.place}: attachments: {role}: {unknown('function', name, domain.functions)}")
    if len(set(functions.values())) < len(functions):
        raise InputError(f"attachments: the four names must differ, and are {', '.join(functions.values())}")
    return names


def _check_task_planner(settings: Settings) -> None:
    if settings.task_planner != "builtin" and settings.strategy in ("astar", "eager", "tour"):
        raise InputError(
            f"{settings.task_planner} cannot run {settings.strategy}; use petlon-one, petlon-all or brute-force"
        )


def _wants_risk(risk: Any, settings: Settings) -> bool:
    if not isinstance(risk, bool | None):
        raise InputError(f"risk: expected True or False, found {risk!r:.80}")
    if risk is False and settings.max_risk:
        raise InputError("max_risk is checked by the runs that --no-risk skips; give only one of the two")
    return risk is not False


def _plain_pddl_folder(given: PathLike | None, settings: Settings) -> Path | None:
    if not given:
        return None
    if not settings.is_petlon:
        raise InputError("plain PDDL holds PETLON's costs; add --strategy petlon-one, petlon-all or brute-force")
    folder = Path(given)
    make_folder(folder)
    check_writable(folder / "plain-domain.pddl")
    return folder


def _given_options(settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were really given, with their checked values."""
    checked = msgspec.to_builtins(settings)
    given = {}
    for key, value in options.items():
        if value is None or value == {}:
            continue
        given[key] = checked[key]
        if isinstance(value, dict):
            given[key] = {term: checked[key][term] for term in value}
    return given
