"""The outline of a validation: check the actions against the PDDL and the motions against the world."""

import logging
from dataclasses import replace

import msgspec

from mptp.analysis.validation import Fault, motions
from mptp.analysis.validation.jobs import cause_in_words
from mptp.base.errors import InputError, NoPlanError
from mptp.base.extras import needing
from mptp.base.files import PathLike
from mptp.base.records import Legend, PlanRecord
from mptp.base.settings import Settings
from mptp.output.typed_names import described
from mptp.pddl.splitting import needs_clock
from mptp.pddl.task import Bridge
from mptp.pipeline import prepared
from mptp.planner.bridge import check_needs_none
from mptp.planner.durative_drives import with_durative_drives
from mptp.planner.job import Job, bridge_for, read_job
from mptp.systems.navigation.start import placed_at_start
from mptp.world.plane import plan_in_plane

log = logging.getLogger(__name__)


def check_plan(domain: PathLike, problem: PathLike | None, plan: PlanRecord, world: PathLike | None) -> None:
    """Raise NoPlanError, which names the earliest fault, unless the plan is valid."""
    as_read = _job_of(plan, domain, problem, world)
    if as_read.world:
        plan = plan_in_plane(as_read.world, plan)
    if plan.origin:
        as_read = as_read.starting_at(plan.origin)
    job = prepared(as_read)
    fault = _earliest_fault(plan, job)
    if fault is None:
        return
    # Earlier releases gave a ride between two regions at one spot no time, and their plans must still validate.
    earlier = prepared(replace(as_read, keeps_rides=False))
    if earlier.problem == job.problem or _earliest_fault(plan, earlier):
        raise _refusal(plan, fault, job.legend)
    log.warning(
        "this plan gives an action between two regions at the same spot the time of a drive, as earlier releases did; "
        "solve again to give it the domain's duration"
    )


def _earliest_fault(plan: PlanRecord, job: Job) -> Fault | None:
    with needing("up"):
        from mptp.analysis.validation import actions, schedule
    bridge = _bridge_of(plan, job)

    is_scheduled = plan.settings.sequential is False or needs_clock(job.domain, job.problem)
    if job.world and _has_answers(plan) and (is_scheduled or job.world.is_fleet):
        is_scheduled = True
        job = with_durative_drives(job)
    kind_of_steps = schedule.Schedule if is_scheduled else actions.Steps
    steps = kind_of_steps(job.domain, job.problem, bridge)

    faults = [actions.first_fault(job.domain, job.problem, steps, plan)]
    if job.world is not None:
        worlds = {name: placed_at_start(job, name) for name in job.world.robots or [""]}
        faults.append(motions.first_fault(plan, worlds, job.settings))
        if job.world.is_fleet and not any(faults):
            faults.append(motions.first_meeting(plan, job.world))
    found = [fault for fault in faults if fault is not None]
    return min(found, key=lambda fault: fault.step, default=None)


def _job_of(plan: PlanRecord, domain: PathLike, problem: PathLike | None, world: PathLike | None) -> Job:
    """The world file's settings count, but for those that were overridden when the plan was made."""
    options = {name: value for name, value in plan.options.items() if name in Settings.__struct_fields__}
    if problem is not None:  # jobs have names of their own
        options["attachments"] = msgspec.to_builtins(plan.attachments)
    job = read_job(domain, problem, world, options)
    if job.world and job.world.laser and not plan.amcl:  # a plan from a release that knew only the tuned AMCL
        job = replace(job, world=replace(job.world, amcl="tuned", own_amcl={}))
    return job


def _bridge_of(plan: PlanRecord, job: Job) -> Bridge:
    """The bridge by which the plan's answers reach the PDDL. Raises InputError if the check needs a world."""
    if job.world is not None:
        return bridge_for(job)
    if any(action.trajectory for action in plan.actions):
        raise InputError("this plan has paths; give the world to check them in with --world")
    if _has_answers(plan):
        return bridge_for(job)
    check_needs_none(job.domain, job.problem, bridge_for(job))
    return Bridge()


def _has_answers(plan: PlanRecord) -> bool:
    return any(action.values for action in plan.actions)


def _refusal(plan: PlanRecord, fault: Fault, legend: Legend | None) -> NoPlanError:
    where = "as a whole"
    if fault.step < len(plan.actions):
        where = f"at step {fault.step + 1}, {described(plan.actions[fault.step], plan.jobs)}"
    cause = cause_in_words(fault, plan, legend) if legend else fault.cause
    return NoPlanError(f"The plan is invalid {where}: {cause}.")
