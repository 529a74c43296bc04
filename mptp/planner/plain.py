"""Plans a task that needs no world: one without motions, or one whose calls the user's own attachment answers."""

import contextlib
from dataclasses import replace
from functools import partial

from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.base.support import Search
from mptp.pddl.task import Action, Bridge
from mptp.pddl.timed_task import TimedTask, ground_timed
from mptp.planner.choice import Choice, Overlap
from mptp.planner.diagnosis.no_plan import Evidence, no_plan
from mptp.planner.job import Job, bridge_for, ground_job
from mptp.planner.overlaps import refusing_nonlinear, with_overlaps
from mptp.planner.solution import Solution
from mptp.planner.task_search import TaskSearch
from mptp.planner.times import in_schedule, in_sequence
from mptp.search.result import SearchResult
from mptp.search.temporal.happenings import Happenings
from mptp.search.temporal.temporal_search import TemporalSearch

# What may be spent on the sequential plan from which the temporal search starts.
_SEED_SHARE = 0.3  # of the time limit
_SEED_EXPANSIONS = 5000


def plan(job: Job, choice: Choice, budget: Budget) -> SearchResult[Solution]:
    """The best plan, by the chosen search."""
    if choice.overlap is Overlap.IF_BETTER and not choice.why_not_overlapped:
        # Without motions the temporal search can do the proving, so the sequential plan only seeds it.
        return _plan_in_time(job, budget, is_seeded=True)
    one_at_a_time = partial(_plan_sequence, job)
    if choice.search is Search.TEMPORAL:
        one_at_a_time = partial(_plan_in_time, job, is_exclusive=True)
    return with_overlaps(job, choice, budget, one_at_a_time, partial(_plan_in_time, job))


def _plan_sequence(job: Job, budget: Budget) -> SearchResult[Solution]:
    bridge = Bridge()
    if job.attachment is not None:
        bridge = bridge_for(job)
    with budget.in_force():
        search = TaskSearch(job, ground_job(job, bridge), budget)
    result = search.run(job.attachment)
    if result.plan is None:
        raise no_plan(job, search.task)
    return result.having(search.solution(in_sequence(job, result.plan.lineage())))


def _plan_in_time(
    job: Job, budget: Budget, is_exclusive: bool = False, is_seeded: bool = False
) -> SearchResult[Solution]:
    with refusing_nonlinear(job):
        with job.timing("search", "Grounding the task"), budget.in_force():
            timed = ground_timed(job.domain, job.problem)
            happenings = Happenings(timed, job.separation, is_exclusive)
        with job.timing("search", "Searching"), budget.catching_interrupts():
            search = TemporalSearch(happenings, budget)
        if is_seeded:
            search.follow(_seed(job, timed, budget))
        shown = job.searching(budget, timed.task, lambda: (search.cost, search.lower_bound))
        with job.timing("search", "Searching"), shown:
            result = search.run()
        if result.plan is None and result.reasons:
            raise CutShortError(result.reasons[0])
        if result.plan is None:
            evidence = Evidence(has_clock=True, was_late=happenings.was_late, tried_overlaps=not is_exclusive)
            raise no_plan(job, timed.task, evidence)
        actions = list(in_schedule(job, result.plan, happenings).values())
    solution = Solution(actions, timed.task.initial_metric, search.expansions, is_exclusive=is_exclusive)
    if not result.reasons:
        # Rounding the times moves the cost by a hair, which must not look like a gap.
        result = replace(result, lower_bound=solution.search_cost(job))
    return result.having(solution)


def _seed(job: Job, timed: TimedTask, budget: Budget) -> list[Action]:
    """The starts of the actions of a quick sequential plan; none if there is no such plan in time."""
    with budget.in_force():
        task = ground_job(job, Bridge())
    search = TaskSearch(job, task, budget.part(_SEED_SHARE))
    incumbent = search.incumbent
    with contextlib.suppress(CutShortError):
        search.run(None, lambda: incumbent.best is not None and incumbent.expansions > _SEED_EXPANSIONS)
    if incumbent.best is None:
        return []
    starts = {(action.schema.name, action.args): action for action in timed.task.actions}
    return [starts[node.action.schema.name, node.action.args] for node in incumbent.best.lineage() if node.action]
