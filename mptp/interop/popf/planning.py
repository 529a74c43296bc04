"""Plans for a caller who sends no pose and waits only so long.

The search comes first, and the risk gets the time that it leaves. A batch of runs cannot be stopped, so the plan is
handed over before they begin, and again with its risk.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

from msgspec import structs

from mptp import pipeline
from mptp.base import clock
from mptp.base.errors import InputError
from mptp.base.records import PlanRecord
from mptp.base.support import Search
from mptp.output.reasons import plan_notes
from mptp.planner.choice import search_of_world
from mptp.planner.job import Job
from mptp.planner.warnings import warn_of_risk

_FOR_SEARCH = 0.75  # of the time that is left. Smoothing may take a little more.
_FOR_RISK = 0.6  # of what is left then; the batch that is under way at that moment needs the rest
_BATCHES = 5  # into which a usual batch of runs is split, so that the clock is looked at more often
_LEAST_LIMIT = 0.01  # seconds


def plans_until(job: Job, deadline: float) -> Iterator[PlanRecord]:
    """The job's plan, each time that more is known of it. `deadline` is a time of `time.monotonic`."""
    drives_on_roadmap = search_of_world(job) is Search.ROUTES
    if drives_on_roadmap and job.world and not job.world.waypoints:  # those take their start from the facts anyway
        from mptp.systems.navigation.start_from_facts import started_by_facts

        job = started_by_facts(job)
    measures_later = drives_on_roadmap and job.wants_risk and job.settings.max_risk is None
    if measures_later:
        job = replace(job, wants_risk=False)
    seconds = min(job.settings.time_limit, _share_of_rest(_FOR_SEARCH, deadline))
    job = replace(job, settings=structs.replace(job.settings, time_limit=seconds))
    with clock.setup.counted():
        plan = pipeline.plan(job)
    _check_names(plan)
    yield plan
    if measures_later and any(action.trajectory for action in plan.actions):
        yield _with_risk(job, plan, deadline)


def _share_of_rest(share: float, deadline: float) -> float:
    return max(round(share * (deadline - time.monotonic()), 2), _LEAST_LIMIT)


def _check_names(plan: PlanRecord) -> None:
    """Older versions of PlanSys2 read a number after a line's first `[`, and crash if there is none."""
    for action in plan.actions:
        if "[" in str(action):
            raise InputError(f"{action}: PlanSys2 cannot read a name with '[' in it")


def _with_risk(job: Job, plan: PlanRecord, deadline: float) -> PlanRecord:
    from mptp.planner.risk import effort_in, risk_of
    from mptp.systems.navigation.start import world_of_runs
    from mptp.world.plane import in_plane

    job = pipeline.prepared(job)
    world = world_of_runs(job)
    effort = effort_in(world)
    effort = effort._replace(batch=effort.batch // _BATCHES)
    with clock.setup.counted():
        budget = clock.Budget(_share_of_rest(_FOR_RISK, deadline))
        risk = risk_of(job, world, in_plane(world, plan.actions), budget, effort)
    measured = structs.replace(
        plan,
        risk=risk.value,
        risk_interval=risk.interval,
        notes=plan.notes + plan_notes([], plan.settings, "", risk, False),
        statistics=structs.replace(plan.statistics, seconds=job.stopwatch.seconds()),
    )
    warn_of_risk(measured, risk.is_mostly_lateness)
    return measured
