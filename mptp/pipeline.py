"""The outline of one run."""

from importlib import import_module
from typing import Any

from mptp.base import clock
from mptp.base.clock import Budget
from mptp.base.errors import InputError
from mptp.base.records import PlanRecord
from mptp.pddl.task import Bridge, Task
from mptp.planner import bridge as bridging
from mptp.planner import surprises
from mptp.planner.assembly import plan_record, planned_actions
from mptp.planner.diagnosis import no_plan
from mptp.planner.job import Job, bridge_for, ground_job
from mptp.planner.searching import Search
from mptp.search.attachment import Attachment


def plan(job: Job, attachment: Attachment[Any] | None = None) -> PlanRecord:
    budget = Budget(job.settings.time_limit)
    surprises.check_costs_count(job)
    if job.names.position or job.names.length:
        with clock.setup:
            from mptp.systems.navigation.binding import bind  # which plain tasks do without
        bind(job)
    bridge = bridge_for(job, attachment)
    if attachment is not None:
        if job.world is not None:
            raise InputError("give either a world or an attachment, not both")
        bridging.check_served(job.domain, job.problem, bridge)
        return _without_motion(job, ground_job(job, bridge), attachment, budget)
    if job.world is None:
        bridging.check_needs_none(job.domain, job.problem, bridge)
        return _without_motion(job, ground_job(job, Bridge()), None, budget)
    if not job.position:
        bridging.check_calls_move(job.domain, bridge)
    bridging.check_served(job.domain, job.problem, bridge)
    if not bridging.calling_schemas(job.domain, bridge):
        surprises.warn_of_unused_world(job, bridge.triggers[0])
        return _without_motion(job, ground_job(job, Bridge()), None, budget)
    record = _system(job).plan(job, ground_job(job, bridge), budget)
    surprises.check_risk(record)
    return record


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
