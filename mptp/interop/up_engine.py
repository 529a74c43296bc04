"""mptp as a one-shot and an anytime planner of unified-planning."""

import dataclasses
import math
import time
import warnings
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any

import msgspec
from unified_planning.engines import Engine, LogLevel, LogMessage, OptimalityGuarantee, PlanGenerationResult
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.engines.mixins import AnytimeGuarantee, AnytimePlannerMixin, OneshotPlannerMixin
from unified_planning.io import PDDLWriter
from unified_planning.model import DurativeAction, ProblemKind
from unified_planning.model.problem_kind import FEATURES
from unified_planning.model.problem_kind_versioning import LATEST_PROBLEM_KIND_VERSION
from unified_planning.model.walkers import Simplifier
from unified_planning.plans import ActionInstance, SequentialPlan, TimeTriggeredPlan

from mptp.base.errors import InputError, LimitError, NoPlanError, OutOfMemoryError, OutOfTimeError
from mptp.base.files import PathLike
from mptp.base.settings import Settings
from mptp.output.results import Plan
from mptp.pddl.reader import parse_domain, parse_problem
from mptp.pddl.tokens import Source
from mptp.pipeline import plan
from mptp.planner.job import read_job
from mptp.world.model import World
from mptp.world.reader import read_world

_GROUPS = ("PROBLEM_TYPE", "EXPRESSION_DURATION", "NUMBERS", "CONDITIONS_KIND", "TYPING", "ACTIONS_COST_KIND")
_FEATURES = """ACTION_BASED CONTINUOUS_TIME DURATION_INEQUALITIES NUMERIC_FLUENTS INT_FLUENTS REAL_FLUENTS
    CONDITIONAL_EFFECTS INCREASE_EFFECTS DECREASE_EFFECTS FORALL_EFFECTS STATIC_FLUENTS_IN_NUMERIC_ASSIGNMENTS
    FLUENTS_IN_NUMERIC_ASSIGNMENTS ACTIONS_COST FINAL_VALUE MAKESPAN PLAN_LENGTH UNDEFINED_INITIAL_NUMERIC
    TIMED_EFFECTS
    STATIC_FLUENTS_IN_BOOLEAN_ASSIGNMENTS FLUENTS_IN_BOOLEAN_ASSIGNMENTS"""
_FAILURES = {OutOfTimeError: Status.TIMEOUT, OutOfMemoryError: Status.MEMOUT}
_FIRST_TURN, _GROWTH = 0.5, 4  # an anytime search starts afresh with ever more seconds, which wastes a third at most


class MptpEngine(Engine, OneshotPlannerMixin, AnytimePlannerMixin):
    """Its `params` are `world` and the options of `mptp.solve`. After a solve, `result` is mptp's own `Plan`."""

    def __init__(self, world: PathLike | None = None, **options: Any) -> None:
        Engine.__init__(self)
        OneshotPlannerMixin.__init__(self)
        AnytimePlannerMixin.__init__(self)
        self._world, self._options = None if world is None else read_world(world), options
        self.result: Plan | None = None

    @property
    def name(self) -> str:
        return "mptp"

    @staticmethod
    def supported_kind() -> ProblemKind:
        features = {*_FEATURES.split(), *(feature for group in _GROUPS for feature in FEATURES[group])}
        features -= {"BOUNDED_TYPES", *(each for each in features if "INTERPRETED" in each)}  # PDDL would drop them
        return ProblemKind(features, version=LATEST_PROBLEM_KIND_VERSION)

    @staticmethod
    def supports(problem_kind: ProblemKind) -> bool:
        return problem_kind <= MptpEngine.supported_kind()

    @staticmethod
    def satisfies(optimality_guarantee: OptimalityGuarantee) -> bool:
        return optimality_guarantee == OptimalityGuarantee.SATISFICING  # a time limit may cut the proof short

    @staticmethod
    def ensures(anytime_guarantee: AnytimeGuarantee) -> bool:
        return anytime_guarantee == AnytimeGuarantee.INCREASING_QUALITY

    def _solve(
        self, problem: Any, heuristic: Any = None, timeout: float | None = None, output_stream: Any = None
    ) -> Any:
        if heuristic is not None:
            warnings.warn("mptp ignores the heuristic that it is given, and uses its own", stacklevel=3)
        outcome = self._outcome(problem, timeout)
        if output_stream is not None:
            print(self.result or outcome.log_messages[0].message, file=output_stream)
        return outcome

    def _get_solutions(self, problem: Any, timeout: float | None = None, output_stream: Any = None) -> Iterator[Any]:
        usual = self._options.get("time_limit") or (self._world.planner if self._world else Settings()).time_limit
        end, seconds = time.monotonic() + (usual if timeout is None else timeout), _FIRST_TURN
        sign = -1 if any(each.is_maximize_expression_on_final_state() for each in problem.quality_metrics) else 1
        best, kept = None, None
        while True:
            left, began = end - time.monotonic(), time.monotonic()
            turn = left if left < seconds * _GROWTH else seconds
            outcome = self._solve(problem, None, turn, output_stream)
            is_cut = self.result.status != "optimal" if self.result else outcome.status == Status.TIMEOUT
            is_last = turn == left or not is_cut or time.monotonic() - began < turn / 4
            is_better = bool(self.result and (kept is None or sign * self.result.cost < sign * kept.cost))
            if is_better or kept is None or (self.result and not is_cut and math.isclose(self.result.cost, kept.cost)):
                best, kept = outcome, self.result
            self.result, seconds = kept, seconds * _GROWTH
            if is_last:
                yield best
                return
            if is_better:
                yield dataclasses.replace(outcome, status=Status.INTERMEDIATE)

    def _outcome(self, problem: Any, timeout: float | None) -> Any:
        self.result, writer = None, _writer(problem)
        if cause := self._unsupported(problem):
            return self._failure(Status.UNSUPPORTED_PROBLEM, cause)
        if timeout is not None and timeout <= 0:
            return self._failure(Status.TIMEOUT, "no time was left")
        sources = Source("the domain", writer.get_domain()), Source("the problem", writer.get_problem())
        try:
            parse_problem(sources[1], parse_domain(sources[0]))
        except InputError as error:
            return self._failure(Status.UNSUPPORTED_PROBLEM, f"in the problem as PDDL, at {error}")
        items = [*problem.all_objects, *problem.fluents]
        names = {item.name.lower(): writer.get_pddl_name(item) for item in items}
        world = self._world and _renamed(self._world, names)
        is_timed = problem.kind.has_continuous_time()
        options: dict[str, Any] = self._options | ({} if timeout is None else {"time_limit": min(timeout, 1e9)})
        given = {**msgspec.to_builtins(world.attachments if world else {}), **options.get("attachments", {})}
        options["attachments"] = {role: names.get(str(name).lower(), name) for role, name in given.items()}
        try:
            job = read_job(*sources, world, options)
            job = dataclasses.replace(job, separation=max(job.separation, float(problem.epsilon or 0)))
            self.result = result = Plan._of(plan(job), world)
        except NoPlanError as error:  # another roadmap, or overlapping actions, might still allow one
            return self._failure(
                Status.UNSOLVABLE_INCOMPLETELY if world or is_timed else Status.UNSOLVABLE_PROVEN, error
            )
        except LimitError as error:
            return self._failure(_FAILURES.get(type(error), Status.UNSOLVABLE_INCOMPLETELY), error)
        steps = [
            ActionInstance(writer.get_item_named(a.name), tuple(map(writer.get_item_named, a.args)))
            for a in result.actions
        ]
        timed = [
            (Fraction(str(a.start)), step, _exact(a.duration, step, problem))
            for a, step in zip(result.actions, steps, strict=True)
        ]
        events = sorted({start + share * (length or 0) for start, _, length in timed for share in (0, 1)})
        if is_timed and any(later - earlier < (problem.epsilon or 0) for earlier, later in pairwise(events)):
            self.result = None
            return self._failure(Status.UNSOLVABLE_INCOMPLETELY, "the best plan has events less than epsilon apart")
        is_optimal = (
            result.status == "optimal"
            and problem.quality_metrics
            and not (self._options.get("sequential") and problem.kind.has_makespan())
        )
        return PlanGenerationResult(
            Status.SOLVED_OPTIMALLY if is_optimal else Status.SOLVED_SATISFICING,
            TimeTriggeredPlan(timed, problem.environment) if is_timed else SequentialPlan(steps, problem.environment),
            self.name,
            metrics={key: str(getattr(result, key)) for key in ("cost", "lower_bound", "length", "risk")},
        )

    def _unsupported(self, problem: Any) -> str:
        if not self.supports(problem.kind):
            return f"mptp does not support {', '.join(sorted(problem.kind.features - self.supported_kind().features))}"
        if len(problem.quality_metrics) > 1:
            return "mptp takes one quality metric, not several"
        for metric in (each for each in problem.quality_metrics if each.is_minimize_action_costs()):
            if free := [action.name for action in problem.actions if metric.get_action_cost(action) is None]:
                return f"MinimizeActionCosts has no cost for {', '.join(free[:5])}, and no default"
        return ""

    def _failure(self, status: Any, cause: object) -> Any:
        return PlanGenerationResult(status, None, self.name, log_messages=[LogMessage(LogLevel.ERROR, str(cause))])


def _writer(problem: Any) -> PDDLWriter:
    """It would merge a user's own total-cost with the one that it writes for action costs."""
    writer = PDDLWriter(problem, rewrite_bool_assignments=True)
    for fluent in problem.fluents:
        if fluent.name.lower() in ("total-cost", "total-time"):
            name = f"own-{fluent.name.lower()}"
            writer.otn_renamings[fluent], writer.nto_renamings[name] = name, fluent
    return writer


def _exact(duration: float, step: ActionInstance, problem: Any) -> Fraction | None:
    """The problem's own number where ours stands for it, since the framework compares exactly."""
    if not isinstance(step.action, DurativeAction):
        return None
    binding = dict(zip(step.action.parameters, step.actual_parameters, strict=True))
    for limit in (step.action.duration.lower, step.action.duration.upper):
        value = Simplifier(problem.environment, problem).simplify(limit.substitute(binding))
        if value.is_constant() and math.isclose(value.constant_value(), duration, rel_tol=1e-9):
            return Fraction(value.constant_value())
    return Fraction(duration).limit_denominator(10**9)


def _renamed(world: World, names: dict[str, str]) -> World:
    """The framework's writer renames objects that PDDL cannot spell, such as `start`."""
    doors = {
        names.get(name, name): msgspec.structs.replace(
            door, between=tuple(names.get(room, room) for room in door.between)
        )
        for name, door in world.doors.items()
    }
    return dataclasses.replace(
        world, regions={names.get(n, n): region for n, region in world.regions.items()}, doors=doors
    )
