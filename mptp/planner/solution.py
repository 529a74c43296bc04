"""A system's plan in the user's terms, and the one place that writes a search's result down as a record."""

import math
from dataclasses import dataclass, field

from msgspec import UNSET, structs

from mptp.base import records
from mptp.base.records import PlannedAction, PlanRecord, Round, Statistics
from mptp.base.settings import COST_NAMES, Settings
from mptp.output.reasons import Risk, Tuning, plan_notes
from mptp.planner.job import Job
from mptp.search.result import SearchResult

PROMISE = 0.005  # the share of its cost by which a plan with motions may miss the best and still be called optimal
_NO_RISK = Risk(0.0, (0.0, 0.0), runs=0)  # of a plan without motions


@dataclass(frozen=True)
class Solution:
    """A finished plan, and what it took to find it."""

    actions: list[PlannedAction]
    initial_metric: float
    expansions: int
    motion_calls: int = 0
    rounds: list[Round] = field(default_factory=list)
    samples: int = 0
    cost_function: str | None = None
    risk: Risk = _NO_RISK
    is_exclusive: bool | None = None
    """From the temporal search: whether it took one action at a time. None from any other search."""
    tuning: Tuning | None = None
    """What a better tuned AMCL would gain, if anything."""

    @property
    def length(self) -> float:
        """The metres that all robots drive together."""
        return sum((action.length for action in self.actions), 0.0)

    @property
    def metric(self) -> float:
        """The metric's final value."""
        return self.initial_metric + sum(action.cost for action in self.actions)

    def search_cost(self, job: Job) -> float:
        """The same in the units of a search: from 0, and less is better."""
        rise = sum(action.cost for action in self.actions)
        if job.problem.maximize:
            return -rise
        return rise


def meets_bound(cost: float, lower_bound: float) -> bool:
    """Whether a plan with motions is so near to a lower bound on all plans that it is called optimal."""
    return cost <= lower_bound + PROMISE * abs(lower_bound)


def plan_record(job: Job, result: SearchResult[Solution], why_not_overlapped: str = "") -> PlanRecord:
    """The record of a result that has a plan. The last argument is that of its `Choice`."""
    solution = result.plan
    assert solution is not None
    settings = _settings_used(job, solution)
    is_among_sequences = bool(job.settings.sequential) and job.domain.is_timed
    notes = plan_notes(result.reasons, settings, why_not_overlapped, solution.risk, is_among_sequences)
    if solution.tuning:
        notes.append(str(solution.tuning))
    seconds = job.stopwatch.seconds()
    return PlanRecord(
        format=records.FORMAT,
        status="feasible" if result.reasons else "optimal",
        cost_function=solution.cost_function,
        cost=solution.metric,
        lower_bound=_stated_bound(job, result, solution),
        length=solution.length,
        risk=solution.risk.value if job.wants_risk else None,
        risk_interval=solution.risk.interval if job.wants_risk else None,
        actions=solution.actions,
        statistics=Statistics(solution.expansions, solution.motion_calls, seconds, solution.samples, solution.rounds),
        notes=notes,
        seed=settings.seed,
        settings=settings,
        options=job.options,
        attachments=job.names,
        domain=job.domain.node.source.text,
        problem=job.problem.node.source.text,
        origin=job.origin or UNSET,
        amcl=job.world.localiser_name if job.world else UNSET,
        jobs=job.legend or UNSET,
    )


def _settings_used(job: Job, solution: Solution) -> Settings:
    """The job's settings, with those filled in that it left to the planner."""
    settings = job.settings
    if job.cost_function is None and solution.cost_function in COST_NAMES:
        settings = structs.replace(settings, cost=solution.cost_function)
    if solution.is_exclusive is not None:
        settings = structs.replace(settings, sequential=solution.is_exclusive)
    return settings


def _stated_bound(job: Job, result: SearchResult[Solution], solution: Solution) -> float | None:
    """The search's bound as a value of the metric; None if it has none."""
    if job.problem.maximize:
        return None if result.reasons else solution.metric
    if not math.isfinite(result.lower_bound):
        return None
    bound = solution.initial_metric + result.lower_bound
    # One robot's bound speaks of walks on the roadmap, and a path that is pulled taut may beat them all.
    if bound > solution.metric or math.isclose(bound, solution.metric, rel_tol=1e-12):
        return solution.metric
    return float(bound)
