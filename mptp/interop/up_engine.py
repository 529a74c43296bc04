"""mptp as a one-shot and an anytime planner of the unified-planning framework.

A problem is written as PDDL (up_translation.py) and planned like any other. The anytime planner restarts the search
with a time limit that grows geometrically, and yields each plan that is better than those before it.
"""

import dataclasses
import math
import time
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import msgspec
from unified_planning.engines import Engine, LogLevel, LogMessage, OptimalityGuarantee, PlanGenerationResult
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.engines.mixins import AnytimeGuarantee, AnytimePlannerMixin, OneshotPlannerMixin
from unified_planning.model import ProblemKind
from unified_planning.model.problem_kind import FEATURES
from unified_planning.model.problem_kind_versioning import LATEST_PROBLEM_KIND_VERSION
from unified_planning.plans import TimeTriggeredPlan

from mptp import pipeline
from mptp.base.errors import InputError, LimitError, NoPlanError, OutOfMemoryError, OutOfTimeError
from mptp.base.files import PathLike
from mptp.base.settings import Settings
from mptp.interop.up_translation import Translation
from mptp.output.results import Plan
from mptp.pddl.reader import parse_domain, parse_problem
from mptp.planner.job import read_job
from mptp.world.reader import read_world

# The framework's features that mptp supports: whole groups of them, and single ones.
_GROUPS = ("PROBLEM_TYPE", "EXPRESSION_DURATION", "NUMBERS", "CONDITIONS_KIND", "TYPING", "ACTIONS_COST_KIND")
_FEATURES = """ACTION_BASED CONTINUOUS_TIME DURATION_INEQUALITIES TIMED_EFFECTS
    NUMERIC_FLUENTS INT_FLUENTS REAL_FLUENTS UNDEFINED_INITIAL_NUMERIC
    CONDITIONAL_EFFECTS INCREASE_EFFECTS DECREASE_EFFECTS FORALL_EFFECTS
    STATIC_FLUENTS_IN_NUMERIC_ASSIGNMENTS FLUENTS_IN_NUMERIC_ASSIGNMENTS
    STATIC_FLUENTS_IN_BOOLEAN_ASSIGNMENTS FLUENTS_IN_BOOLEAN_ASSIGNMENTS
    ACTIONS_COST FINAL_VALUE MAKESPAN PLAN_LENGTH"""

_STATUS_OF_LIMIT = {OutOfTimeError: Status.TIMEOUT, OutOfMemoryError: Status.MEMOUT}
_REPORTED_METRICS = ("cost", "lower_bound", "length", "risk")
_MAX_TIME_LIMIT = 1e9  # seconds; it stands for an infinite timeout
_MAX_ACTIONS_NAMED = 5  # in one message

_FIRST_TIME_LIMIT = 0.5  # seconds for the anytime planner's first search
_TIME_LIMIT_GROWTH = 4  # the earlier searches then waste at most a third of the last one's time
_EARLY_END = 0.25  # a search that ends within this share of its time limit would gain nothing from a longer one


class MptpEngine(Engine, OneshotPlannerMixin, AnytimePlannerMixin):
    """Its `params` are `world` and the options of `mptp.solve`. After a solve, `result` is mptp's own `Plan`."""

    def __init__(self, world: PathLike | None = None, **options: Any) -> None:
        Engine.__init__(self)
        OneshotPlannerMixin.__init__(self)
        AnytimePlannerMixin.__init__(self)
        self._world = None
        if world is not None:
            self._world = read_world(world)
        self._options = options
        self.result: Plan | None = None

    @property
    def name(self) -> str:
        """The name by which the framework knows the engine."""
        return "mptp"

    @staticmethod
    def supported_kind() -> ProblemKind:
        """All the features that a problem may have."""
        features = set(_FEATURES.split())
        for group in _GROUPS:
            features.update(FEATURES[group])
        lost_in_pddl = {feature for feature in features if feature == "BOUNDED_TYPES" or "INTERPRETED" in feature}
        return ProblemKind(features - lost_in_pddl, version=LATEST_PROBLEM_KIND_VERSION)

    @staticmethod
    def supports(problem_kind: ProblemKind) -> bool:
        """Whether every feature of that kind of problem is supported."""
        return problem_kind <= MptpEngine.supported_kind()

    @staticmethod
    def satisfies(optimality_guarantee: OptimalityGuarantee) -> bool:
        """Optimality is not promised beforehand, since a time limit may cut the proof short."""
        return optimality_guarantee == OptimalityGuarantee.SATISFICING

    @staticmethod
    def ensures(anytime_guarantee: AnytimeGuarantee) -> bool:
        """The anytime planner promises only that its plans get better."""
        return anytime_guarantee == AnytimeGuarantee.INCREASING_QUALITY

    def _solve(
        self, problem: Any, heuristic: Any = None, timeout: float | None = None, output_stream: Any = None
    ) -> PlanGenerationResult:
        """The one-shot planner, which the framework's `solve` calls."""
        if heuristic is not None:
            warnings.warn("mptp ignores the heuristic that it is given, and uses its own", stacklevel=3)
        outcome = self._search_once(problem, timeout)
        if output_stream is not None:
            print(self.result or outcome.log_messages[0].message, file=output_stream)
        return outcome

    def _get_solutions(
        self, problem: Any, timeout: float | None = None, output_stream: Any = None
    ) -> Iterator[PlanGenerationResult]:
        """The anytime planner, which the framework's `get_solutions` calls. The last outcome is the best."""
        if timeout is None:
            timeout = self._default_time_limit()
        deadline = time.monotonic() + timeout
        incumbent = _Incumbent(problem)
        time_limit = _FIRST_TIME_LIMIT
        while True:
            began = time.monotonic()
            time_left = deadline - began
            takes_all_time = time_left < time_limit * _TIME_LIMIT_GROWTH
            if takes_all_time:
                time_limit = time_left
            outcome = self._solve(problem, None, time_limit, output_stream)
            ended_early = time.monotonic() - began < time_limit * _EARLY_END
            is_conclusive = _is_conclusive(outcome, self.result)
            is_better = incumbent.offer(outcome, self.result)
            self.result = incumbent.plan
            if takes_all_time or is_conclusive or ended_early:
                yield incumbent.outcome
                return
            if is_better:
                yield dataclasses.replace(outcome, status=Status.INTERMEDIATE)
            time_limit *= _TIME_LIMIT_GROWTH

    def _default_time_limit(self) -> float:
        """The seconds that the engine's options allow, or else its world's."""
        settings = self._world.planner if self._world else Settings()
        return self._options.get("time_limit") or settings.time_limit

    def _search_once(self, problem: Any, timeout: float | None) -> PlanGenerationResult:
        """The outcome of one search. If it has a plan, that is also left in `result`."""
        self.result = None
        cause = self._why_unsupported(problem)
        if cause:
            return self._failure(Status.UNSUPPORTED_PROBLEM, cause)
        if timeout is not None and timeout <= 0:
            return self._failure(Status.TIMEOUT, "no time was left")
        translation = Translation(problem)
        try:
            parse_problem(translation.problem, parse_domain(translation.domain))
        except InputError as error:
            return self._failure(Status.UNSUPPORTED_PROBLEM, f"in the problem as PDDL, at {error}")

        is_timed = problem.kind.has_continuous_time()
        epsilon = problem.epsilon or 0  # the least time between two events
        try:
            plan = self._plan(translation, timeout, float(epsilon))
        except NoPlanError as error:
            if self._world or is_timed:  # another roadmap, or overlapping actions, might still allow a plan
                return self._failure(Status.UNSOLVABLE_INCOMPLETELY, error)
            return self._failure(Status.UNSOLVABLE_PROVEN, error)
        except LimitError as error:
            return self._failure(_STATUS_OF_LIMIT.get(type(error), Status.UNSOLVABLE_INCOMPLETELY), error)

        if is_timed:
            translated = translation.timed_plan(plan)
            if _has_events_closer_than(epsilon, translated):
                return self._failure(Status.UNSOLVABLE_INCOMPLETELY, "the best plan has events less than epsilon apart")
        else:
            translated = translation.sequential_plan(plan)
        self.result = plan
        metrics = {name: str(getattr(plan, name)) for name in _REPORTED_METRICS}
        return PlanGenerationResult(self._status_of(plan, problem), translated, self.name, metrics=metrics)

    def _plan(self, translation: Translation, timeout: float | None, epsilon: float) -> Plan:
        """mptp's own plan for the translated problem. Raises as `mptp.solve` does."""
        world = None
        attachments = {}
        if self._world:
            world = translation.renamed_world(self._world)
            attachments = msgspec.to_builtins(world.attachments)
        attachments.update(self._options.get("attachments", {}))
        options = self._options | {"attachments": translation.renamed_attachments(attachments)}
        if timeout is not None:
            options["time_limit"] = min(timeout, _MAX_TIME_LIMIT)
        job = read_job(translation.domain, translation.problem, world, options)
        job = dataclasses.replace(job, separation=max(job.separation, epsilon))
        return Plan._of(pipeline.plan(job), world)

    def _status_of(self, plan: Plan, problem: Any) -> Status:
        """A plan is optimal for the framework only if it is proved to be so by the problem's own metric."""
        if plan.status != "optimal" or not problem.quality_metrics:
            return Status.SOLVED_SATISFICING
        if self._options.get("sequential") and problem.kind.has_makespan():
            return Status.SOLVED_SATISFICING  # overlapping actions might end sooner
        return Status.SOLVED_OPTIMALLY

    def _why_unsupported(self, problem: Any) -> str:
        """Why mptp cannot take the problem, or an empty string if it can."""
        if not self.supports(problem.kind):
            features = problem.kind.features - self.supported_kind().features
            return f"mptp does not support {', '.join(sorted(features))}"
        if len(problem.quality_metrics) > 1:
            return "mptp takes one quality metric, not several"
        for metric in problem.quality_metrics:
            if not metric.is_minimize_action_costs():
                continue
            unpriced = [action.name for action in problem.actions if metric.get_action_cost(action) is None]
            if unpriced:
                return f"MinimizeActionCosts has no cost for {', '.join(unpriced[:_MAX_ACTIONS_NAMED])}, and no default"
        return ""

    def _failure(self, status: Status, cause: object) -> PlanGenerationResult:
        return PlanGenerationResult(status, None, self.name, log_messages=[LogMessage(LogLevel.ERROR, str(cause))])


class _Incumbent:
    """The best of the anytime planner's searches so far. Until one finds a plan, it is the latest failure."""

    def __init__(self, problem: Any) -> None:
        self._maximises = any(metric.is_maximize_expression_on_final_state() for metric in problem.quality_metrics)
        self.outcome: PlanGenerationResult | None = None
        self.plan: Plan | None = None

    def offer(self, outcome: PlanGenerationResult, plan: Plan | None) -> bool:
        """Keep a search's outcome if it has a better plan, or proves the same cost. Returns whether it is better."""
        if self.plan is None:
            is_better = plan is not None
        elif plan is None:
            return False
        else:
            is_better = plan.cost > self.plan.cost if self._maximises else plan.cost < self.plan.cost
            proves_cost = plan.status == "optimal" and math.isclose(plan.cost, self.plan.cost)
            if not (is_better or proves_cost):
                return False
        self.outcome = outcome
        self.plan = plan
        return is_better


def _is_conclusive(outcome: PlanGenerationResult, plan: Plan | None) -> bool:
    """Whether a search proved its plan optimal, or failed for another cause than time."""
    if plan is None:
        return outcome.status != Status.TIMEOUT
    return plan.status == "optimal"


def _has_events_closer_than(epsilon: Any, plan: TimeTriggeredPlan) -> bool:
    """Whether any two starts or ends of actions are less than `epsilon` apart without coinciding."""
    times = set()
    for start, _, duration in plan.timed_actions:
        times.add(start)
        times.add(start + (duration or 0))
    return any(later - earlier < epsilon for earlier, later in pairwise(sorted(times)))
