"""The functions that the package exports. Each loads what it needs when it is called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mptp.files import PathLike
from mptp.results import Plan, Report
from mptp.settings import Trials, overridden

if TYPE_CHECKING:
    from mptp.search.attachment import Attachment


def solve(
    domain: PathLike,
    problem: PathLike,
    world: PathLike | None = None,
    *,
    attachment: Attachment[Any] | None = None,
    **options: Any,
) -> Plan:
    """The best plan for a PDDL task whose motions are answered by a world, by your own attachment, or by nothing.

    `options` are the keys of the world file's `planner` section, and override it. `cost` may also be a function
    of a `Motion`, and `attachments` a dict that renames the bridge's functions.
    Raises `InputError`, `NoPlanError` or `LimitError`.
    """
    from mptp.planner.job import read_job
    from mptp.planner.pipeline import plan

    job = read_job(domain, problem, world, options)
    return Plan._of(plan(job, attachment), job.world)


def simulate(
    plan: Plan | PathLike,
    world: PathLike,
    trials: int = 1000,
    *,
    seed: int = 0,
    controller: str = "tracking",
    speed: float = 0.5,
) -> Report:
    """Drive a plan many times under noise, in the world that it was made for or in another. `speed` is in m/s."""
    options = overridden(Trials(), {"trials": trials, "seed": seed, "controller": controller, "speed": speed})
    from mptp.simulation import run_trials
    from mptp.world.reader import read_world

    return run_trials(plan if isinstance(plan, Plan) else Plan.load(plan), read_world(world), options)
