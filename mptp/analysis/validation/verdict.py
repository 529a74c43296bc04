"""Puts the checks of the actions and of the motions together."""

import msgspec

from mptp.analysis.validation import motions
from mptp.base.errors import InputError, NoPlanError
from mptp.base.extras import needing
from mptp.base.files import PathLike
from mptp.base.records import PlanRecord
from mptp.base.settings import Settings
from mptp.pddl.splitting import needs_clock
from mptp.pddl.task import Bridge
from mptp.pipeline import prepared
from mptp.planner import bridge as bridging
from mptp.planner.durative_drives import with_durative_drives
from mptp.planner.job import bridge_for, read_job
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
    if plan.origin:
        job = job.starting_at(plan.origin)
    job = prepared(job)
    with needing("up"):
        from mptp.analysis.validation import actions, schedule
    has_answers = any(action.values for action in plan.actions)
    if job.world is None and any(action.trajectory for action in plan.actions):
        raise InputError("this plan has paths; give the world to check them in with --world")
    if job.world is None and not has_answers:
        bridging.check_needs_none(job.domain, job.problem, bridge_for(job))
    bridge = bridge_for(job) if job.world or has_answers else Bridge()
    is_scheduled = plan.settings.sequential is False or needs_clock(job.domain, job.problem)
    if job.world and has_answers and (is_scheduled := is_scheduled or job.world.is_fleet):
        job = with_durative_drives(job)
    steps = (schedule.Schedule if is_scheduled else actions.Steps)(job.domain, job.problem, bridge)
    faults = [actions.first_fault(job.domain, job.problem, steps, plan)]
    if job.world is not None:
        worlds = {name: placed_at_start(job, name) for name in job.world.robots or [""]}
        faults += [motions.first_fault(plan, worlds, job.settings)]
        faults += [motions.first_meeting(plan, job.world)] if job.world.is_fleet and not any(faults) else []
    if fault := min(filter(None, faults), key=lambda each: each.step, default=None):
        where = (
            f"at step {fault.step + 1}, {plan.actions[fault.step]}" if fault.step < len(plan.actions) else "as a whole"
        )
        raise NoPlanError(f"The plan is invalid {where}: {fault.cause}.")
