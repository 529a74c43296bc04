"""Puts the checks of the actions and of the motions together."""

import msgspec

from mptp.analysis.validation import motions
from mptp.base.errors import InputError, NoPlanError
from mptp.base.extras import needing
from mptp.base.files import PathLike
from mptp.base.records import PlanRecord
from mptp.base.settings import Settings
from mptp.pddl.task import Bridge
from mptp.planner import bridge as bridging
from mptp.planner.job import bridge_for, read_job
from mptp.systems.navigation.binding import bind
from mptp.systems.navigation.start import placed_at_start


def check_plan(domain: PathLike, problem: PathLike, plan: PlanRecord, world: PathLike | None) -> None:
    """The world file's settings count, but for those that were overridden when the plan was made."""
    job = read_job(
        domain,
        problem,
        world,
        {k: v for k, v in plan.options.items() if k in Settings.__struct_fields__}
        | {"attachments": msgspec.to_builtins(plan.attachments)},
    )
    bind(job)
    with needing("up"):
        from mptp.analysis.validation import actions
    has_answers = any(action.values for action in plan.actions)
    if job.world is None and any(action.trajectory for action in plan.actions):
        raise InputError("this plan has paths; give the world to check them in with --world")
    if job.world is None and not has_answers:
        bridging.check_needs_none(job.domain, job.problem, bridge_for(job))
    faults = [
        actions.first_fault(job.domain, job.problem, bridge_for(job) if job.world or has_answers else Bridge(), plan)
    ]
    if job.world is not None:
        faults.append(motions.first_fault(plan, placed_at_start(job), job.settings))
    if fault := min(filter(None, faults), key=lambda each: each.step, default=None):
        where = (
            f"at step {fault.step + 1}, {plan.actions[fault.step]}" if fault.step < len(plan.actions) else "as a whole"
        )
        raise NoPlanError(f"The plan is invalid {where}: {fault.cause}.")
