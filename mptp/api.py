"""The functions that the package exports.

Each imports what it needs only when it is called, so that a program pays for no library that it does not use.
"""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from mptp.base.errors import InputError
from mptp.base.extras import needing
from mptp.base.files import PathLike
from mptp.base.settings import Settings, Trials, overridden
from mptp.jobs import is_jobs_file
from mptp.output.results import Plan, Report

if TYPE_CHECKING:
    import networkx

    from mptp.output.calibration import Calibration
    from mptp.output.placement import Placement
    from mptp.planner.job import Job
    from mptp.search.attachment import Attachment


def solve(
    domain: PathLike,
    problem: PathLike | None = None,
    world: PathLike | None = None,
    *,
    attachment: Attachment[Any] | None = None,
    **options: Any,
) -> Plan:
    """The best plan for a PDDL task whose motions are answered by a world, by your own attachment, or by nothing.

    A jobs file stands for both the domain and the problem: `solve("jobs.yaml", world="world.yaml")`.
    `options` are the keys of the world file's `planner` section, and override it. `cost` may also be a function
    of a `Motion`, and `attachments` a dict that renames the bridge's functions. `risk=False` skips the
    Monte Carlo runs, and the plan's `risk` is then None.
    Raises `InputError`, `NoPlanError` or `LimitError`.
    """
    from mptp.planner.job import read_job

    job = read_job(domain, problem, world, options)
    return _planned(dataclasses.replace(job, attachment=attachment))


class Planner:
    """Reads a domain and a world and builds the roadmap once, and then solves and replans many times.

    `options` are those of `solve`. Nothing that is given to one call lingers into the next.
    A jobs file may stand in the domain's place. The problems are then jobs files too.
    """

    def __init__(self, domain: PathLike, world: PathLike | None = None, **options: Any) -> None:
        from mptp.pddl.reader import text_or_file
        from mptp.pipeline import warm_up
        from mptp.planner.job import read_job, read_setup

        self._options = options
        if is_jobs_file(domain):
            self._setup = read_job(domain, None, world, options)
        else:
            self._setup = read_setup(text_or_file(domain, "domain"), world, options)
        warm_up(self._setup)

    def solve(self, problem: PathLike | None = None) -> Plan:
        """The best plan for a problem, which is given as a path or as PDDL text.

        A planner that was made from a jobs file takes another jobs file, or nothing for its own.
        """
        from mptp.pddl.reader import text_or_file
        from mptp.planner.job import read_job

        if not self._setup.legend:
            if problem is None or is_jobs_file(problem):
                raise InputError("problem: expected a PDDL problem; for jobs, make the Planner from a jobs file")
            return _planned(self._setup.posing(text_or_file(problem, "problem")))
        if problem is None:
            return _planned(self._setup.again())
        return _planned(self._with_caches(read_job(problem, None, self._setup.world, self._options)))

    def replan(
        self, plan: Plan, done: int | list[int], pose: Any = None, covariance: Any = None, blocked: Any = None
    ) -> Plan:
        """A plan for what is left after the actions that are `done`, clear of the `blocked` polygons.

        `done` lists the finished actions' places in `plan.actions`. A number stands for the first so many.
        It starts at `pose` (x, y, heading) with `covariance` (3 × 3), or else as the plan has the robot then.
        With several robots both are dicts by name.
        In a building, `pose` may end with a floor's name, and `blocked` may be a dict of polygons by floor.
        """
        from mptp.pddl.tokens import Source
        from mptp.planner.job import read_setup
        from mptp.planner.origin import job_for_rest

        setup = self._setup
        if setup.legend and isinstance(plan, Plan) and plan.jobs and plan.domain != setup.domain.node.source.text:
            # The domain of jobs has only the parts that its jobs need.
            setup = self._with_caches(read_setup(Source(plan.jobs.path, plan.domain), setup.world, self._options))
        return _planned(job_for_rest(setup, plan, done, pose, covariance, blocked))

    def _with_caches(self, job: Job) -> Job:
        return dataclasses.replace(job, roadmaps=self._setup.roadmaps, grounded=self._setup.grounded)


def _planned(job: Job) -> Plan:
    """The best plan for a job, joined with its world so that it can be drawn."""
    from mptp.pipeline import plan

    return Plan._of(plan(job), job.world)


def _loaded(plan: Plan | PathLike) -> Plan:
    """The plan itself, or the one that is saved at this path."""
    if isinstance(plan, Plan):
        return plan
    return Plan.load(plan)


def simulate(
    plan: Plan | PathLike,
    world: PathLike,
    trials: int = 1000,
    *,
    seed: int = 0,
    controller: str = "tracking",
    speed: float | None = None,
) -> Report:
    """Drive a plan many times under noise, in the world that it was made for or in another.

    `speed` is in m/s, and replaces the world's `robot.speed`.
    """
    options = overridden(Trials(), {"trials": trials, "seed": seed, "controller": controller, "speed": speed})
    from mptp.analysis.simulation import run_trials
    from mptp.world.reader import read_world

    return run_trials(_loaded(plan), read_world(world), options)


def validate(
    domain: PathLike,
    problem: Plan | PathLike | None = None,
    plan: Plan | PathLike | None = None,
    world: PathLike | None = None,
) -> None:
    """Check a plan without the search. Raises `NoPlanError`, which names the first step that fails.

    With a jobs file there is no problem: `validate("jobs.yaml", plan, world="world.yaml")`.
    """
    from mptp.analysis.validation.verdict import check_plan

    if is_jobs_file(domain) and problem is not None and not isinstance(plan, Plan) and None in (plan, world):
        world = world or plan
        problem, plan = None, problem
    if plan is None or isinstance(problem, Plan):
        raise InputError("validate takes a jobs file and a plan, or a domain, a problem and a plan")
    check_plan(domain, problem, _loaded(plan), world)


def sweep(
    study: PathLike, out: PathLike, *, workers: int | None = None, scheduler: str | None = None
) -> list[dict[str, Any]]:
    """Make the runs of a study that the folder `out` still lacks. Returns the rows of its results.csv."""
    from mptp.analysis.studies.sweeping import run_study

    rows = run_study(study, Path(out), workers, scheduler)
    return [msgspec.structs.asdict(row) for row in rows]


def calibrate(
    bag: PathLike,
    map: PathLike | None = None,
    *,
    scan: str | None = None,
    odometry: str | None = None,
    reference: str | None = None,
    base_frame: str | None = None,
    step: float = 0.5,
) -> Calibration:
    """Estimate the robot's noise and its laser's from a ROS 1 or ROS 2 bag.

    `scan`, `odometry`, `reference` and `base_frame` choose among the bag's topics and frames.
    """
    with needing("bags"):
        from mptp.analysis.calibration import calibrating, sources

    choices = sources.Choices(scan, odometry, reference, base_frame)
    return calibrating.calibrate(Path(bag), map, choices, step)


def place_landmarks(
    domain: PathLike,
    problem: PathLike | None = None,
    world: PathLike | None = None,
    max_risk: float | None = None,
    **options: Any,
) -> Placement:
    """Find a few new landmarks that bring the task's risk down to `max_risk`. Raises `LimitError` if none would.

    With a jobs file there is no problem: `place_landmarks("jobs.yaml", world="world.yaml", max_risk=0.02)`.
    """
    from mptp.analysis.lighting.placing import Placer
    from mptp.planner.job import read_job

    checked_risk = overridden(Settings(), {"max_risk": max_risk}).max_risk
    if checked_risk is None or world is None:
        raise InputError("placing landmarks needs a world and a max_risk")
    job = read_job(domain, problem, world, options)
    if not job.wants_risk:
        raise InputError("risk: placing landmarks needs the runs that risk=False skips")
    return Placer(job, checked_risk).run()


def roadmap(world: PathLike, *, density: float | None = None, seed: int | None = None) -> networkx.Graph:
    """The roadmap that `solve` would use. Nodes have `pos` and `regions`; edges have `weight` (metres) and `door`.

    In a building, nodes also have `floor`. A ride weighs 0, and has `lift` and `seconds`.
    """
    from mptp.motion.roadmap import build_roadmap
    from mptp.output.exports import roadmap_graph
    from mptp.world.reader import read_world

    loaded = read_world(world)
    settings = overridden(loaded.planner, {"density": density, "seed": seed})
    built = build_roadmap(loaded, settings.density, settings.seed)
    return roadmap_graph(built)


def register_engine(environment: Any = None) -> None:
    """Make `OneshotPlanner(name="mptp", params={"world": ...})` available in unified-planning."""
    with needing("up"):
        from unified_planning.environment import get_environment
    factory = get_environment(environment).factory
    if "mptp" not in factory.engines:
        factory.add_engine("mptp", "mptp.interop.up_engine", "MptpEngine")
