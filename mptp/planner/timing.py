"""Plans a task without motions in which time matters."""

import contextlib
import math
from collections.abc import Iterator

import msgspec

from mptp.base import records
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, InputError, LimitError, NoPlanError
from mptp.base.records import PlannedAction, PlanRecord, Terms
from mptp.output.reasons import in_words, limit_error
from mptp.pddl import syntax
from mptp.pddl.splitting import can_split, needs_clock
from mptp.pddl.task import Bridge
from mptp.pddl.timed_task import ground_timed
from mptp.planner.assembly import blank_record
from mptp.planner.diagnosis import no_plan
from mptp.planner.job import Job, bridge_for, ground_job
from mptp.planner.searching import Search
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.linear import NotLinearError, evaluated
from mptp.search.temporal.temporal_search import TemporalSearch

_SEED_SHARE, _SEED_STATES = 0.3, 5000  # of the time limit and in expansions, for the sequential plan to start from
_MARGIN = 1e-5  # on numeric conditions, so that they still hold once chosen times are rounded


def counts_time(job: Job) -> bool:
    """Whether overlapping actions could make a better plan, or a deadline a different one."""
    reads_clock = job.domain.is_timed and syntax.TOTAL_TIME.name in syntax.fluents_read(job.problem.metric)
    return not job.settings.sequential and (reads_clock or bool(job.problem.timed))


def plan_in_time(job: Job, budget: Budget, exclusive: bool, otherwise: NoPlanError | None = None) -> PlanRecord:
    """`otherwise` says why there is no sequential plan, if that is known."""
    with refusing_the_rest(job):
        return _planned(job, budget, exclusive, otherwise)


@contextlib.contextmanager
def refusing_the_rest(job: Job) -> Iterator[None]:
    """Of what PDDL 2.1 allows."""
    place = job.domain.node.place
    if not can_split(job.domain):
        raise InputError(f"{place}: a condition that spans two moments of an action is not supported here")
    try:
        yield
    except NotLinearError:
        cause = "a number that depends on the schedule may only be added, scaled and compared in a plain condition"
        raise InputError(f"{place}: {cause}") from None


def _planned(job: Job, budget: Budget, exclusive: bool, otherwise: NoPlanError | None) -> PlanRecord:
    with job.timing("search", "Grounding the task"):
        happenings = Happenings(timed := ground_timed(job.domain, job.problem), job.separation, exclusive)
    cut_short = ""
    try:
        with job.timing("search", "Searching"), budget.catching_interrupts():
            search = TemporalSearch(happenings, budget)
        if otherwise is None and not needs_clock(job.domain, job.problem):
            starts = {(action.schema.name, action.args): action for action in timed.task.actions}
            search.follow(starts[each] for each in _sequential(job, budget))
        with job.timing("search", "Searching"), budget.catching_interrupts():
            for reason in search.run().reasons:
                raise CutShortError(reason)
    except CutShortError as error:
        if search.best is None and otherwise:
            raise type(limit_error(error, job.settings))(
                f"{otherwise} With overlaps, the search reached its limit with no plan."
            ) from None
        if search.best is None:
            raise
        cut_short = in_words(error.reason, job.settings)
    if search.best is None:
        raise no_schedule(job, happenings, otherwise)
    actions = list(written(search.best, happenings).values())
    return scheduled_record(job, happenings, actions, search.lower_bound, cut_short, search.expansions)


def scheduled_record(
    job: Job, happenings: Happenings, actions: list[PlannedAction], least: float, doubt: str, expansions: int
) -> PlanRecord:
    """`least` bounds the search's cost. With no `doubt` the plan is optimal."""
    first = happenings.timed.task.initial_metric
    cost = bound = first + sum(each.cost for each in actions)
    if doubt:
        bound = min(first + least, cost) if math.isfinite(least) and not job.problem.maximize else math.nan
    statistics = records.Statistics(expansions, 0, job.seconds)
    record = blank_record(job, actions, cost, None if math.isnan(bound) else bound, doubt, statistics)
    record.settings = msgspec.structs.replace(job.settings, sequential=happenings.exclusive)
    return record


def _sequential(job: Job, budget: Budget) -> list[tuple[str, tuple[str, ...]]]:
    search = Search(job, ground_job(job, Bridge()), own := Budget(budget.seconds * _SEED_SHARE))
    with contextlib.suppress(LimitError):
        search.run(None, lambda: search.state.best is not None and search.state.expansions > _SEED_STATES)
    budget.interrupted |= own.interrupted
    nodes = search.state.best.lineage() if search.state.best else []
    return [(node.action.schema.name, node.action.args) for node in nodes if node.action]


def no_schedule(job: Job, happenings: Happenings, otherwise: NoPlanError | None) -> NoPlanError:
    if happenings.was_late:
        moments = ", ".join(f"{time:g}" for time in list(happenings.timed.moments.values())[:5])
        what = (
            f"the timed literals (at {moments} s)" if moments else "the durations and the numbers that depend on them"
        )
        return NoPlanError(f"No plan: there are orders of actions that would reach the goal, but none fits {what}.")
    cause = otherwise
    if not (cause or needs_clock(job.domain, job.problem)):
        cause = no_plan(job, ground_job(job, bridge_for(job) if happenings.attachment else Bridge()))
    return NoPlanError(f"{cause or 'No plan: no order of starts and ends meets the goal.'} Overlaps do not help.")


def written(plan: PartialPlan, happenings: Happenings) -> dict[int, PlannedAction]:
    """By event, in the order of their starts. Each pays for the time by which it ends after all that end before it."""
    times = happenings.scheduled(plan, True, _MARGIN) or happenings.scheduled(plan, True)
    assert times is not None
    actions: dict[int, PlannedAction] = {}
    for index, event in enumerate(plan.events):
        time, cost = round(times.get(index, 0.0), 9) + 0.0, evaluated(plan.costs[index], times)
        if event.start >= 0:
            action = actions[event.start]
            length = min(max(round(time - action.start, 9), event.least), event.most)
            action.duration, action.cost = float(length), action.cost + cost
        elif not event.is_given:
            actions[index] = PlannedAction(
                event.action.schema.name, list(event.action.args), time, 0.0, cost, Terms(), []
            )
        elif actions:
            actions[max(actions)].cost += cost
    latest = 0.0
    for action in sorted(actions.values(), key=lambda each: each.start + each.duration):
        action.cost += happenings.timed.time_weight * (action.start + action.duration - latest)
        latest = action.start + action.duration
        action.cost = (-action.cost if happenings.timed.task.maximize else action.cost) + 0.0
    return dict(sorted(actions.items(), key=lambda entry: entry[1].start))
