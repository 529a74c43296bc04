"""Plans a task whose calls are drives on a roadmap, for one robot or several, and measures the plan's risk."""

from dataclasses import replace
from functools import partial
from importlib import import_module

from mptp.base import clock
from mptp.base.clock import Budget
from mptp.base.errors import LimitError, NoPlanError, NoWayError
from mptp.base.support import Search
from mptp.base.warning import without_repeats
from mptp.execution.fleet import tracker_for
from mptp.execution.runs import Controller
from mptp.motion import lane_network
from mptp.motion.costs import CostModel
from mptp.motion.edge_cache import edge_cache_of
from mptp.motion.keepout_messages import warn_of_filled_regions, warn_of_start_in_keepout
from mptp.planner.choice import Choice, Overlap
from mptp.planner.deordering import timings_of
from mptp.planner.drives import warn_of_speeding
from mptp.planner.job import Job
from mptp.planner.overlaps import with_overlaps
from mptp.planner.risk import risk_of
from mptp.planner.solution import Solution
from mptp.planner.warnings import warn_of_blindness
from mptp.search.result import SearchResult
from mptp.systems.navigation.dead_ends import dead_ends
from mptp.systems.navigation.max_risk import RiskLimit
from mptp.systems.navigation.motion_service import cost_for
from mptp.systems.navigation.roadmaps import roadmap_for
from mptp.systems.navigation.sequential import plan_sequence
from mptp.systems.navigation.start import warn_of_other_start, world_of_runs
from mptp.systems.navigation.tuning import tuning_for, with_tuning


def plan(job: Job, choice: Choice, budget: Budget) -> SearchResult[Solution]:
    """The best plan, with its risk."""
    assert job.world is not None
    with without_repeats(lane_network.log):  # each kind of robot has a roadmap of its own
        for robot in job.robots:
            with budget.in_force():
                roadmap = roadmap_for(job, robot)  # which finds the world's mistakes before anything is said about it
            warn_of_other_start(job, robot)
            warn_of_start_in_keepout(job.world, roadmap, robot)
        if job.world.forbidden:
            warn_of_filled_regions(roadmap_for(job))
    warn_of_blindness(job.world)
    prices = cost_for(job)

    def search(job: Job, cost: CostModel, reserve: float, budget: Budget) -> SearchResult[Solution]:
        in_time = partial(_plan_in_time, job, cost, prices, reserve)
        if choice.search is Search.FLEET or _is_better_routed(job, choice, budget):
            return in_time(budget)
        return with_overlaps(job, choice, budget, partial(plan_sequence, job, cost, prices), in_time)

    def search_tuned(job: Job, budget: Budget) -> SearchResult[Solution]:
        return search(job, prices, 0.0, budget)

    try:
        result = search(job, prices, 0.0, budget)
    except NoWayError:  # which names its cause already
        raise
    except NoPlanError as error:
        raise NoPlanError(" ".join([str(error), *dead_ends(job)])) from None
    first = result.plan
    assert first is not None
    warn_of_speeding(job.world, first.actions)
    if job.settings.max_risk is not None:
        search_hastily = partial(search, replace(job, wants_proof=False))
        try:
            result = RiskLimit(job, prices, budget, search_hastily, partial(_controller, job)).kept_by(result)
        except LimitError as error:
            tuning = tuning_for(job, first, search_tuned, budget)
            if tuning and tuning.risk.value <= job.settings.max_risk:
                raise type(error)(f"{error} {tuning}") from None
            raise
    elif job.wants_risk:
        if job.before_risk:
            job.before_risk(result)
        result = result.having(replace(first, risk=risk_of(job, world_of_runs(job), first.actions, budget)))
    else:
        return result
    return with_tuning(job, result, search_tuned, budget)


def warm_up(job: Job) -> None:
    """Build each robot's roadmap, and what its steps see."""
    if job.wants_risk:
        import_module("scipy.special")  # or the first plan with a failed run would wait for it
    for robot in job.robots:
        roadmap = roadmap_for(job, robot)
        if cost_for(job).reads_belief:
            edge_cache_of(roadmap)


def _is_better_routed(job: Job, choice: Choice, budget: Budget) -> bool:
    """Whether one robot's task, whose actions may overlap, should skip the search that takes them one at a time."""
    if choice.overlap is not Overlap.IF_BETTER or choice.why_not_overlapped:
        return False
    if job.has_domain_of_jobs:
        return True
    with clock.setup:
        from mptp.systems.navigation.fleet.planning import is_large_delivery  # most runs do without it
    return is_large_delivery(job, budget)


def _plan_in_time(
    job: Job, cost: CostModel, prices: CostModel, reserve: float, budget: Budget
) -> SearchResult[Solution]:
    with clock.setup:
        from mptp.systems.navigation.fleet.planning import plan_fleet  # most runs do without it
    return plan_fleet(job, cost, prices, reserve, budget)


def _controller(job: Job, solution: Solution) -> Controller:
    return tracker_for(world_of_runs(job), solution.actions, timings_of(job, solution.actions))
