"""Plans a task whose calls are motions on a roadmap, and measures the plan's risk."""

import msgspec

from mptp.base.clock import Budget
from mptp.base.records import PlanRecord
from mptp.execution.tracking import Tracker
from mptp.motion.edge_cache import edge_cache_of
from mptp.pddl.task import Task
from mptp.planner.assembly import plan_record
from mptp.planner.job import Job
from mptp.planner.risk import estimate_risk
from mptp.planner.surprises import check_senses
from mptp.systems.navigation.binding import roadmap_for
from mptp.systems.navigation.max_risk import within_risk
from mptp.systems.navigation.routing import cost_for, plan_tour
from mptp.systems.navigation.start import check_start

_PROVED_UNDER_WAY = 6  # drives left; for more, the search of all orders would keep a robot waiting as long as all else


def warm_up(job: Job) -> None:
    assert job.world is not None
    for robot in job.world.robots or [""]:
        roadmap = roadmap_for(job, robot)
        if cost_for(job).reads_belief:
            edge_cache_of(roadmap)


def plan(job: Job, task: Task, budget: Budget) -> PlanRecord:
    roadmap, cost = roadmap_for(job), cost_for(job)
    check_start(job)
    check_senses(roadmap.world)
    if job.cost_function is None:
        job.settings = msgspec.structs.replace(job.settings, cost=cost.name)
    proves = not job.is_hasty and sum(bool(each.trajectory) for each in job.former) <= _PROVED_UNDER_WAY
    first = plan_tour(job, task, roadmap, cost, budget, proves)
    if job.settings.max_risk is None:
        risk = estimate_risk(job, Tracker(roadmap.world, first.actions))
        record = plan_record(first.search, first.actions, cost.name, risk)
    else:
        tour, risk, note = within_risk(first, roadmap, cost, job.settings.max_risk)
        if tour is not first:
            first.search.cut_short = "Cheaper plans were too risky"
        record = plan_record(first.search, tour.actions, cost.name, risk)
        record.notes.append(note)
    record.statistics.samples = len(roadmap.points)
    return record
