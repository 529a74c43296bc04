"""The outline of one run."""

from functools import partial
from importlib import import_module
from typing import Any

from mptp.base import clock
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, InputError, LimitError, NoPlanError
from mptp.base.records import PlanRecord
from mptp.output.reasons import limit_error
from mptp.pddl.splitting import can_split, holds_something_open, needs_clock
from mptp.pddl.task import Bridge, Task
from mptp.planner import bridge as bridging
from mptp.planner import surprises
from mptp.planner.assembly import plan_record, planned_actions, put_on_the_clock
from mptp.planner.diagnosis import no_plan
from mptp.planner.job import Job, bridge_for, ground_job
from mptp.planner.searching import Search
from mptp.planner.timing import counts_time, plan_in_time
from mptp.planner.under_way import obstacle_to_overlap
from mptp.search.attachment import Attachment


def prepare(job: Job) -> None:
    """Tie the task to its world, and take off it what is done."""
    if job.names.position or job.names.length or (job.world and (job.world.robots or job.origin)):
        with clock.setup:
            from mptp.systems.navigation.binding import bind  # which plain tasks do without
        bind(job)
    if job.origin:
        from mptp.planner.resuming import resume

        resume(job)


def warm_up(job: Job) -> None:
    """Build what all of a world's problems share."""
    world, drives = job.world, job.names.position or bridging.calling_schemas(job.domain, bridge_for(job))
    if world and drives and not (world.bodies or world.manipulation or world.waypoints):
        _system(job).warm_up(job)


def plan(job: Job, attachment: Attachment[Any] | None = None) -> PlanRecord:
    try:
        return _plan(job, attachment)
    except CutShortError as stop:
        raise limit_error(stop, job.settings) from None


def _plan(job: Job, attachment: Attachment[Any] | None) -> PlanRecord:
    budget = Budget(job.settings.time_limit)
    if not job.origin:
        surprises.check_costs_count(job)
    prepare(job)
    bridge = bridge_for(job, attachment)
    if attachment is not None:
        record = _attached(job, attachment, bridge, budget)
    elif job.world and bridging.calling_schemas(job.domain, bridge):
        record = _with_motion(job, bridge, budget)
        surprises.check_risk(record)
    else:
        record = _plain(job, bridge, budget)
    if job.settings.sequential and job.domain.is_timed:
        record.notes.append("The status and the bound are those among sequential plans.")
    return record


def _doubt(record: PlanRecord, cause: str) -> None:
    """For a sequential plan whose cost an overlap might beat."""
    record.status, record.lower_bound = "feasible", None
    record.notes.append(f"{cause}, so a better plan may exist.")


def _plain(job: Job, bridge: Bridge, budget: Budget) -> PlanRecord:
    if job.world is None:
        bridging.check_needs_none(job.domain, job.problem, bridge)
    else:
        bridging.check_served(job.domain, job.problem, bridge)
        surprises.warn_of_unused_world(job, bridge.triggers[0])
    may_overlap = job.domain.is_timed and not job.settings.sequential and can_split(job.domain)
    if needs_clock(job.domain, job.problem) or (counts_time(job) and may_overlap):
        plan_with = partial(plan_in_time, job, budget, not counts_time(job))
    else:
        plan_with = partial(_without_motion, job, ground_job(job, Bridge()), None, budget)
    try:
        record = plan_with()
    except NoPlanError as error:
        if not may_overlap or counts_time(job):
            raise
        return plan_in_time(job, budget, False, error)
    if counts_time(job) and job.domain.is_timed and not may_overlap:
        _doubt(record, "A condition spans two moments of an action, and such actions are not overlapped")
    return record


def _attached(job: Job, attachment: Attachment[Any], bridge: Bridge, budget: Budget) -> PlanRecord:
    if job.world is not None:
        raise InputError("give either a world or an attachment, not both")
    if needs_clock(job.domain, job.problem):
        raise _not_in_time(job, "your own attachment")
    bridging.check_served(job.domain, job.problem, bridge)
    record = _without_motion(job, ground_job(job, bridge), attachment, budget)
    if counts_time(job):
        _doubt(record, "Actions are not overlapped with your own attachment")
    return record


def _not_in_time(job: Job, obstacle: str) -> InputError:
    if job.world and job.world.is_fleet:
        return job.world.error(("robots",), f"several robots cannot be planned for with {obstacle}")
    kinds = "timed literals, continuous effects and durations that the planner chooses"
    return InputError(f"{job.domain.node.place}: {kinds} are not supported with {obstacle}")


def _with_motion(job: Job, bridge: Bridge, budget: Budget) -> PlanRecord:
    assert job.world is not None
    if not job.position:
        bridging.check_calls_move(job.domain, bridge)
    bridging.check_served(job.domain, job.problem, bridge)
    obstacle = obstacle_to_overlap(job)
    if job.world.is_fleet or needs_clock(job.domain, job.problem):
        if obstacle:
            raise _not_in_time(job, obstacle)
        return _overlapping_drives(job, budget)
    obstacle = obstacle or ("" if can_split(job.domain) else "a condition that spans two moments")
    try:
        record = _system(job).plan(job, ground_job(job, bridge), budget)
    except NoPlanError as error:
        if job.settings.sequential or not holds_something_open(job.domain):
            raise
        if obstacle:
            raise LimitError(f"{error} Actions are not overlapped with {obstacle}, so that is not proved.") from None
        return _overlapping_drives(job, budget)
    put_on_the_clock(job, record.actions)
    callers = bridging.calling_schemas(job.domain, bridge)
    if not counts_time(job) or all(each in callers or not each.duration for each in job.domain.schemas):
        return record
    if obstacle:
        _doubt(record, f"Actions are not overlapped with {obstacle}")
        return record
    return _with_overlaps_if_better(job, record, budget.extended())


def _with_overlaps_if_better(job: Job, record: PlanRecord, budget: Budget) -> PlanRecord:
    try:
        other = _overlapping_drives(job, budget)
    except (LimitError, NoPlanError):
        _doubt(record, "No plan with overlaps was found")
        return record
    if (other.cost - record.cost) * (-1 if job.problem.maximize else 1) < 0:
        return other
    if other.lower_bound is None or record.cost > other.lower_bound + job.separation * 2 * len(record.actions):
        _doubt(record, "Not every way to overlap the actions was tried")
        record.lower_bound = other.lower_bound
    return record


def _overlapping_drives(job: Job, budget: Budget) -> PlanRecord:
    with clock.setup:
        from mptp.systems.navigation.fleet import planning
    return planning.plan(job, budget)


def _system(job: Job) -> Any:
    """The `planning` module for this kind of world. It is loaded by name, so that no run loads another's libraries."""
    assert job.world is not None
    name = "bodies" if job.world.bodies else "tabletop" if job.world.manipulation else "navigation"
    if name != "navigation" and (job.settings.cost or job.cost_function or job.settings.max_risk):
        raise InputError(
            f"{job.world.path}: bodies and cubes have costs of their own, so cost and max_risk do not apply"
        )
    with clock.setup:
        return import_module(f"mptp.systems.{name}.planning")


def _without_motion(job: Job, task: Task, attachment: Attachment[Any] | None, budget: Budget) -> PlanRecord:
    search = Search(job, task, budget)
    search.run(attachment)
    if search.state.best is None:
        raise no_plan(job, task, attachment is not None)
    return plan_record(search, planned_actions(search, search.state.best.lineage()))
