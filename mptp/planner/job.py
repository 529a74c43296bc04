"""Everything that one run of the planner is given."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from mptp.base import clock, progress
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, check_writable, make_folder
from mptp.base.records import Origin, PlannedAction, Seconds
from mptp.base.settings import BridgeNames, Settings, overridden
from mptp.pddl.grounder import ground
from mptp.pddl.reader import parse_domain, parse_problem, read_source
from mptp.pddl.syntax import Domain, Problem, fluents_read
from mptp.pddl.task import Bridge, Task
from mptp.pddl.tokens import Source
from mptp.planner.bridge import CONTRACT_TRIGGERS, bridge_of, resolved_names
from mptp.planner.position import LENGTH, STANDSTILL, Position
from mptp.search.attachment import Attachment

if TYPE_CHECKING:
    from mptp.motion.costs import CostFunction
    from mptp.motion.roadmap import Roadmap
    from mptp.world.model import World

log = logging.getLogger(__name__)


@dataclass
class Job:
    domain: Domain
    problem: Problem
    world: World | None
    settings: Settings
    names: BridgeNames
    cost_function: CostFunction | None = None
    plain_pddl: Path | None = None  # a folder
    options: dict[str, Any] = field(default_factory=dict)
    started: float = field(default_factory=time.perf_counter)
    seconds: Seconds = field(default_factory=Seconds)
    roadmaps: dict[Hashable, Roadmap] = field(default_factory=dict)  # by density, seed and robot; `again` shares them
    origin: Origin | None = None  # if it is for the rest of a plan
    former: list[PlannedAction] = field(default_factory=list)  # that plan's own rest
    unresumed: Job | None = None  # with the world as its file has it
    # A robot that is held up asks again from the same state of its task.
    grounded: deque[tuple[object, Task]] = field(default_factory=lambda: deque(maxlen=8))
    is_hasty: bool = False  # no proof is wanted
    wants_risk: bool = True
    position: Position | None = None  # if that asks for the motions
    separation: float = 0.001  # seconds; PDDL 2.1 lets no action start at the moment at which its condition comes true

    @contextmanager
    def timing(self, stage: str, doing: str) -> Iterator[None]:
        progress.show(doing, at_once=True)
        start = clock.now()
        try:
            yield
        finally:
            setattr(self.seconds, stage, getattr(self.seconds, stage) + clock.now() - start)

    def again(self, **options: Any) -> Job:
        """The same files with other options and a fresh clock."""
        settings = overridden(self.settings, options)
        return replace(
            self, settings=settings, options=self.options | options, started=time.perf_counter(), seconds=Seconds()
        )

    def posing(self, problem: PathLike | Source) -> Job:
        job = self.again()
        job.problem = parse_problem(problem if isinstance(problem, Source) else read_source(problem), self.domain)
        return job

    def starting_at(self, origin: Origin) -> Job:
        """It has roadmaps of its own, which are amended from this job's."""
        return replace(
            self, world=self.world and self.world.resumed(origin), origin=origin, roadmaps={}, unresumed=self
        )


def given_options(settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    checked = msgspec.to_builtins(settings)
    given = {key: value for key, value in options.items() if value is not None and value != {}}
    return {k: {term: checked[k][term] for term in v} if isinstance(v, dict) else checked[k] for k, v in given.items()}


def read_job(
    domain: PathLike | Source, problem: PathLike | Source, world: PathLike | World | None, options: dict[str, Any]
) -> Job:
    setup = read_setup(domain, world, options)
    return replace(setup.posing(problem), started=setup.started)


def read_setup(domain: PathLike | Source, world: PathLike | World | None, options: dict[str, Any]) -> Job:
    """A job with an empty problem."""
    started, options = time.perf_counter(), dict(options)
    parsed = parse_domain(domain if isinstance(domain, Source) else read_source(domain))
    posed = Problem("", parsed.node)
    function = options.pop("cost") if callable(options.get("cost")) else None
    folder = Path(path) if (path := options.pop("plain_pddl", None)) else None
    if not isinstance(wants_risk := options.pop("risk", None), bool | None):
        raise InputError(f"risk: expected True or False, found {wants_risk!r:.80}")
    if world is None:
        settings, names = Settings(), BridgeNames()
    else:
        from mptp.world.reader import as_world  # plain tasks load no geometry

        world = as_world(world)
        settings, names = world.planner, world.attachments
    renamed = options.pop("attachments", None) or {}
    if not isinstance(renamed, dict):
        raise InputError(f"attachments: expected a dict such as {{'cost': 'dummy'}}, found {renamed!r}")
    names = resolved_names(parsed, overridden(names, renamed))
    functions = {role: getattr(names, role) for role in ("motion", "door", "cost", "trace")}
    for role, name in functions.items():
        if name not in parsed.functions and name not in (getattr(BridgeNames(), role), f"motion {role}"):
            log.warning(f"{parsed.node.place}: attachments: {role}: {unknown('function', name, parsed.functions)}")
    if len(set(functions.values())) < len(functions):
        raise InputError(f"attachments: the four names must differ, and are {', '.join(functions.values())}")
    settings = overridden(settings, options)
    if settings.task_planner != "builtin" and settings.strategy in ("astar", "eager", "tour"):
        raise InputError(
            f"{settings.task_planner} cannot run {settings.strategy}; use petlon-one, petlon-all or brute-force"
        )
    if wants_risk is False and settings.max_risk:
        raise InputError("max_risk is checked by the runs that --no-risk skips; give only one of the two")
    if folder:
        if not settings.is_petlon:
            raise InputError("plain PDDL holds PETLON's costs; add --strategy petlon-one, petlon-all or brute-force")
        make_folder(folder)
        check_writable(folder / "plain-domain.pddl")
    given = given_options(settings, options) | ({"risk": False} if wants_risk is False else {})
    return Job(
        parsed, posed, world, settings, names, function, folder, given, started, wants_risk=wants_risk is not False
    )


def bridge_for(job: Job, attachment: Attachment[Any] | None = None) -> Bridge:
    if job.world and job.world.bodies:
        return Bridge(CONTRACT_TRIGGERS, (job.names.cost,))
    bridge = bridge_of(job.names, attachment)
    if any(LENGTH in fluents_read(schema) for schema in job.domain.schemas):
        return Bridge(bridge.triggers, (*bridge.answers, LENGTH, STANDSTILL), (job.names.cost, LENGTH))
    return bridge


def ground_job(job: Job, bridge: Bridge) -> Task:
    with job.timing("search", "Grounding the task"):
        if not job.origin:
            return ground(job.domain, job.problem, bridge)
        key = job.domain, job.problem, bridge
        if (task := next((task for known, task in job.grounded if known == key), None)) is None:
            job.grounded.append((key, task := ground(*key)))
        return task
