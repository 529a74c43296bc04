"""The outline: share the work out on a table of drives, give them their paths and times, mend the table, repeat."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from mptp.base.clock import FOR_ORDERS, Budget
from mptp.base.errors import CutShortError, LimitError, MptpError, NoPlanError, unknown
from mptp.base.records import PlanRecord
from mptp.execution.fleet import tracker_for
from mptp.output.reasons import in_words
from mptp.pddl.task import Action, Bridge
from mptp.pddl.timed_task import TimedTask, ground_timed
from mptp.planner.job import Job
from mptp.planner.position import LENGTH, STANDSTILL
from mptp.planner.risk import estimate_risk
from mptp.planner.surprises import check_senses
from mptp.planner.timing import no_schedule, refusing_the_rest, scheduled_record
from mptp.planner.under_way import with_drives_in_time
from mptp.search.temporal.dispatch import Dispatch
from mptp.search.temporal.drive_table import DriveTable, Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.temporal_search import TemporalSearch
from mptp.search.temporal.visit_bound import least_cost
from mptp.systems.navigation.fleet.diagnosis import no_way_past
from mptp.systems.navigation.fleet.members import Member, legs_of
from mptp.systems.navigation.fleet.timetable import Clash, Timetable, Timetabled
from mptp.systems.navigation.routing import cost_for
from mptp.systems.navigation.start import check_start, placed_at_start

_ROUNDS, _SHARES = 6, 3  # tables that are tried, and shares of the errands on each
_PATIENCE = 4_000_000  # events that the full search may try on a plan in hand, times the task's actions
_DODGES, _DODGERS = 4, 3  # places that a robot which stays in the way is offered, and robots that are asked


def plan(job: Job, budget: Budget) -> PlanRecord:
    assert job.world is not None
    world, cost, job = job.world, cost_for(job), with_drives_in_time(job)
    if job.cost_function is None:
        job.settings = msgspec.structs.replace(job.settings, cost=cost.name)
    check_senses(world)
    for name in world.robots or [""]:
        check_start(job, name)
    with refusing_the_rest(job):
        with job.timing("search", "Grounding the task"):
            bridge = Bridge((job.names.motion,), (job.names.cost, job.names.trace, LENGTH, STANDSTILL))
            timed = ground_timed(job.domain, job.problem, bridge)
        members = [Member(job, name, placed_at_start(job, name), cost, budget) for name in world.robots or [""]]
        with job.timing("search", "Sharing out the work"), budget.catching_interrupts():
            rounds = _Rounds(job, timed, members, budget)
            best, doubt = rounds.run()
    record = scheduled_record(job, rounds.happenings, best.actions, rounds.lower_bound, doubt, rounds.expansions)
    record.cost_function = cost.name
    record.risk = estimate_risk(job, tracker_for(world if world.is_fleet else members[0].world, best.actions))
    record.statistics.seconds.risk, record.statistics.samples = job.seconds.risk, len(members[0].roadmap.points)
    return record


class _Rounds:
    def __init__(self, job: Job, timed: TimedTask, members: list[Member], budget: Budget) -> None:
        assert job.world is not None
        self._job, self._world, self._members, self._budget = job, job.world, members, budget
        for action, call in timed.calls.items():
            if (name := call.args[-1]) not in job.world.regions:
                cause = f"{job.world.path} has no region for it: {unknown('region', name, job.world.regions)}"
                raise job.problem.declarations.get(name, action.schema.node).error(
                    f"{action} drives to {name!r}, but {cause}"
                )
        self._floors, self._guesses = legs_of(job, members, sorted({call.args[-1] for call in timed.calls.values()}))
        self.happenings = Happenings(timed, job.separation, bool(job.settings.sequential), self._floors)
        self._travel, self._random = Moves(timed, self._floors), np.random.default_rng(job.settings.seed)
        can_fall = (
            any(each.cost.span(lambda _: (0.0, math.inf))[0] < 0 for each in timed.task.actions) or timed.flow_weights
        )
        self.lower_bound = -math.inf if can_fall else least_cost(self.happenings, self._travel)
        self.expansions, self._slack = 0, 0.0
        self._best: Timetabled | None = None
        self._failure: MptpError | None = None
        self._tried: set[tuple[Action, ...]] = set()

    def run(self) -> tuple[Timetabled, str]:
        """The best plan, and why it is not proved optimal."""
        doubt = "Paths, waits and the share of the work are chosen one after another"
        try:
            for number in range(_ROUNDS):
                plan = self._ordered(self._guesses if number else self._floors)
                if plan is None or self._is_proved or (self._best and self._budget.share_spent > FOR_ORDERS):
                    break
                self._carry_out(plan, _DODGERS)
                if self._is_proved or isinstance(self._failure, NoPlanError):
                    break
        except CutShortError as error:
            if not self._best:
                raise self._failure or error from None
            doubt = in_words(error.reason, self._job.settings)
        if not self._best:
            raise self._failure or LimitError(
                "No plan was found that keeps every deadline, bound and condition on the paths that the cost "
                f"{self._members[0].cost.name} chooses. The shortest paths might; try --cost petlon."
            )
        return self._best, "" if self._is_proved else doubt

    @property
    def _is_proved(self) -> bool:
        return self._best is not None and self._best.cost <= self.lower_bound + self._slack

    def _ordered(self, legs: DriveTable) -> PartialPlan | None:
        """The best plan that is found on this table, unless it has been tried or promises nothing."""
        is_first, timed = legs is self._floors, self.happenings.timed
        happenings = self.happenings if is_first else self.happenings.asking(legs)
        if is_first and self.lower_bound == math.inf:
            raise self._no_plan()
        dispatch = Dispatch(happenings, self._travel if is_first else Moves(timed, legs), self._budget)
        plans = list(filter(None, (dispatch.plan(self._random) for _ in range(_SHARES))))
        best = min(plans, key=happenings.cost, default=None)
        is_settled = best and happenings.cost(best) <= self.lower_bound + happenings.slack(best)
        if not is_settled and (is_first or not (best or self._best or self._failure)):
            best = self._searched(happenings, best, is_first)
        fresh = [each for each in (best, *plans) if each and _key(each) not in self._tried]
        limit = self._best.cost - self._slack if self._best else math.inf
        return next((each for each in fresh if happenings.cost(each) < limit), None)

    def _searched(self, happenings: Happenings, plan: PartialPlan | None, is_relaxed: bool) -> PartialPlan | None:
        patience = _PATIENCE // len(happenings.timed.task.actions or [0]) * self._budget.seconds / 60
        if plan and patience < len(happenings.timed.task.actions):
            return plan
        search = TemporalSearch(happenings, self._budget)
        if plan:
            search.offer(plan)
        result = search.run(patience)
        if result.plan is None and result.reasons:
            raise CutShortError(result.reasons[0])
        self.expansions += search.expansions
        if is_relaxed and search.best is None:
            raise self._no_plan()
        self.lower_bound = max(self.lower_bound, search.lower_bound) if is_relaxed else self.lower_bound
        return search.best

    def _no_plan(self) -> NoPlanError:
        lengths, regions = self._floors.answers[LENGTH][:, 0], self._floors.places
        cut_off = [
            f"{member.name or 'the robot'} cannot reach {', '.join(names[:5])}"
            for member, own in zip(self._members, lengths, strict=True)
            if (names := [regions[place] for place in np.flatnonzero(own == math.inf)[1:]])
        ]
        if cut_off and not self.happenings.was_late:
            return NoPlanError(f"No plan: {'; '.join(cut_off)}. Every way there is blocked or too narrow.")
        return no_schedule(self._job, self.happenings, None)

    def _carry_out(self, plan: PartialPlan, dodgers: int) -> bool:
        self._tried.add(_key(plan))
        timetable = Timetable(self._world, self._members, self.happenings, self._floors, plan)
        self._learn(timetable)
        result = timetable.best(self._budget)
        if isinstance(result, Timetabled) and (not self._best or result.cost < self._best.cost):
            self._best, self._slack = result, self.happenings.slack(plan)
        if isinstance(result, Clash):
            place = timetable.spots[result.drive][1]
            self._failure = self._failure or no_way_past(self._world, self._members, self._travel, result, place)
            if dodgers and not isinstance(self._failure, NoPlanError):
                return any(self._carry_out(each, dodgers - 1) for each in self._dodges(plan, result))
        return isinstance(result, Timetabled)

    def _learn(self, timetable: Timetable) -> None:
        for who, own in enumerate(timetable.own):
            places = [0, *(timetable.spots[n][1] for n in own)]
            for n, origin, place in zip(own, places, places[1:], strict=False):
                if n not in timetable.alone:
                    self._guesses.answers[LENGTH][who, origin, place] = math.inf
                    break
                for name, value in self._members[who].answers(timetable.alone[n]).items():
                    self._guesses.answers[name][who, origin, place] = value

    def _dodges(self, plan: PartialPlan, clash: Clash) -> Iterator[PartialPlan]:
        """The plan with one more drive for a robot that would stay in the way, the shortest first."""
        happenings = self.happenings.asking(self._floors)
        for who in (clash.other, clash.who):
            moves = (move.start for move, spot in self._travel.moves.items() if spot[0] == who)
            longer = filter(None, (happenings.whole(plan, start) for start in moves))
            valid = [each for each in longer if happenings.cost(each) < math.inf]
            yield from sorted(valid, key=lambda each: each.events[-1].least)[: _DODGES // 2]


def _key(plan: PartialPlan) -> tuple[Action, ...]:
    return tuple(event.action for event in plan.events)
