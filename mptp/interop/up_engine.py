"""mptp as a one-shot planner of unified-planning."""

import dataclasses
from fractions import Fraction
from typing import Any

import msgspec
from unified_planning.engines import Engine, LogLevel, LogMessage, OptimalityGuarantee, PlanGenerationResult
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.engines.mixins import OneshotPlannerMixin
from unified_planning.io import PDDLWriter
from unified_planning.model import DurativeAction, ProblemKind
from unified_planning.model.problem_kind import FEATURES
from unified_planning.model.problem_kind_versioning import LATEST_PROBLEM_KIND_VERSION
from unified_planning.plans import ActionInstance, SequentialPlan, TimeTriggeredPlan

from mptp.base.errors import LimitError, NoPlanError
from mptp.base.files import PathLike
from mptp.output.results import Plan
from mptp.pddl.tokens import Source
from mptp.pipeline import plan
from mptp.planner.job import read_job
from mptp.world.model import World
from mptp.world.reader import read_world

_GROUPS = ("PROBLEM_TYPE", "EXPRESSION_DURATION", "NUMBERS", "CONDITIONS_KIND", "TYPING", "ACTIONS_COST_KIND")
_FEATURES = """ACTION_BASED CONTINUOUS_TIME DURATION_INEQUALITIES NUMERIC_FLUENTS INT_FLUENTS REAL_FLUENTS
    CONDITIONAL_EFFECTS INCREASE_EFFECTS DECREASE_EFFECTS FORALL_EFFECTS STATIC_FLUENTS_IN_NUMERIC_ASSIGNMENTS
    FLUENTS_IN_NUMERIC_ASSIGNMENTS ACTIONS_COST FINAL_VALUE MAKESPAN PLAN_LENGTH UNDEFINED_INITIAL_NUMERIC"""


class MptpEngine(Engine, OneshotPlannerMixin):
    """Its `params` are `world` and the options of `mptp.solve`. After a solve, `result` is mptp's own `Plan`."""

    def __init__(self, world: PathLike | None = None, **options: Any) -> None:
        Engine.__init__(self)
        OneshotPlannerMixin.__init__(self)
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

    def _solve(
        self, problem: Any, heuristic: Any = None, timeout: float | None = None, output_stream: Any = None
    ) -> Any:
        self.result, writer = None, PDDLWriter(problem)
        if not self.supports(problem.kind):
            missing = ", ".join(sorted(problem.kind.features - self.supported_kind().features))
            return self._failure(Status.UNSUPPORTED_PROBLEM, f"mptp does not support {missing}")
        sources = Source("the domain", writer.get_domain()), Source("the problem", writer.get_problem())
        world = self._world and _renamed(
            self._world, {o.name.lower(): writer.get_pddl_name(o) for o in problem.all_objects}
        )
        is_timed = any(isinstance(action, DurativeAction) for action in problem.actions)
        try:
            job = read_job(*sources, world, self._options | ({} if timeout is None else {"time_limit": timeout}))
            self.result = result = Plan._of(plan(job), world)
        except NoPlanError as error:  # another roadmap, or overlapping actions, might still allow one
            return self._failure(
                Status.UNSOLVABLE_INCOMPLETELY if world or is_timed else Status.UNSOLVABLE_PROVEN, error
            )
        except LimitError as error:
            status = Status.TIMEOUT if "time limit" in str(error) else Status.UNSOLVABLE_INCOMPLETELY
            return self._failure(Status.MEMOUT if "memory" in str(error) else status, error)
        steps = [
            ActionInstance(writer.get_item_named(a.name), tuple(map(writer.get_item_named, a.args)))
            for a in result.actions
        ]
        timed = [
            (Fraction(str(a.start)), step, _exact(a.duration) if isinstance(step.action, DurativeAction) else None)
            for a, step in zip(result.actions, steps, strict=True)
        ]
        is_optimal = result.status == "optimal" and problem.quality_metrics and not problem.kind.has_makespan()
        return PlanGenerationResult(
            Status.SOLVED_OPTIMALLY if is_optimal else Status.SOLVED_SATISFICING,
            TimeTriggeredPlan(timed, problem.environment) if is_timed else SequentialPlan(steps, problem.environment),
            self.name,
            metrics={key: str(getattr(result, key)) for key in ("cost", "lower_bound", "length", "risk")},
        )

    def _failure(self, status: Any, cause: object) -> Any:
        return PlanGenerationResult(status, None, self.name, log_messages=[LogMessage(LogLevel.ERROR, str(cause))])


def _exact(duration: float) -> Fraction:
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
