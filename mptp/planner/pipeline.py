"""The outline of one run."""

import logging
from typing import Any

import msgspec

from mptp import clock
from mptp.attachments import bridge as bridging
from mptp.clock import Budget
from mptp.errors import InputError
from mptp.pddl.grounder import ground
from mptp.pddl.task import Bridge, Task
from mptp.planner.assembly import plan_record, planned_actions
from mptp.planner.job import Job
from mptp.planner.obstacles import no_plan
from mptp.planner.searching import Search
from mptp.records import PlanRecord
from mptp.search.attachment import Attachment

log = logging.getLogger(__name__)


def plan(job: Job, attachment: Attachment[Any] | None = None) -> PlanRecord:
    budget, bridge = Budget(job.settings.time_limit), bridge_for(job, attachment)
    if attachment is not None:
        if job.world is not None:
            raise InputError("give either a world or an attachment, not both")
        bridging.check_served(job.domain, job.problem, bridge)
        return _without_motion(job, ground_job(job, bridge), attachment, budget)
    if job.world is None:
        bridging.check_needs_none(job.domain, job.problem, bridge)
        return _without_motion(job, ground_job(job, Bridge()), None, budget)
    bridging.check_calls_move(job.domain, bridge)
    bridging.check_served(job.domain, job.problem, bridge)
    if not bridging.calling_schemas(job.domain, bridge):
        log.warning(f"{job.domain.node.place}: no action raises ({bridge.triggers[0]} ...), so the robot never moves")
    task = ground_job(job, bridge)
    if not (job.world.bodies or job.world.manipulation):
        return _with_navigation(job, task, budget)
    if job.settings.cost or job.cost_function or job.settings.max_risk:
        raise InputError(
            f"{job.world.path}: bodies and cubes have costs of their own, so cost and max_risk do not apply"
        )
    with clock.setup:
        from mptp.planner.deliberating import plan_among_bodies
        from mptp.planner.manipulating import plan_manipulation
    return (plan_among_bodies if job.world.bodies else plan_manipulation)(job, task, budget)


def bridge_for(job: Job, attachment: Attachment[Any] | None = None) -> Bridge:
    if job.world and job.world.bodies:
        return Bridge(bridging.CONTRACT_TRIGGERS, (job.names.cost,))
    return bridging.bridge_of(job.names, attachment)


def ground_job(job: Job, bridge: Bridge) -> Task:
    with job.timing("search", "Grounding the task"):
        return ground(job.domain, job.problem, bridge)


def _without_motion(job: Job, task: Task, attachment: Attachment[Any] | None, budget: Budget) -> PlanRecord:
    search = Search(job, task, budget)
    search.run(attachment)
    if search.state.best is None:
        raise no_plan(job, task, attachment is not None)
    return plan_record(search, planned_actions(search, search.state.best.lineage()))


def _with_navigation(job: Job, task: Task, budget: Budget) -> PlanRecord:
    with clock.setup:
        from mptp.execution.tracking import Tracker
        from mptp.planner import navigating, risk
    roadmap, cost = navigating.roadmap_for(job), navigating.cost_for(job)
    if job.cost_function is None:
        job.settings = msgspec.structs.replace(job.settings, cost=cost.name)
    first = navigating.plan_tour(job, task, roadmap, cost, budget)
    if job.settings.max_risk is None:
        record = plan_record(
            first.search, first.actions, cost.name, risk.estimate_risk(job, Tracker(roadmap.world, first.actions))
        )
    else:
        tour, chance, note = risk.within_risk(first, roadmap, cost, job.settings.max_risk)
        if tour is not first:
            first.search.state.cut_short = "Cheaper plans were too risky"
        record = plan_record(first.search, tour.actions, cost.name, chance)
        record.notes.append(note)
    record.statistics.samples = len(roadmap.points)
    return record
