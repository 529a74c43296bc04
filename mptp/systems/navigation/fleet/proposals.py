"""Proposes orders of starts and ends for a fleet, from a table of drives and with no robot in another's way.

Dispatch shares the goals out quickly. The temporal search takes over where that fails or the task is small. On the
relaxed table the two also give the lower bound, and the proof that there is no plan.
"""

import math

import numpy as np

from mptp.base.clock import ORDERING_SHARE, Budget
from mptp.base.errors import CutShortError
from mptp.pddl.task import Action
from mptp.pddl.timed_task import TimedTask
from mptp.planner.job import Job
from mptp.search.temporal.dispatch import Dispatch
from mptp.search.temporal.drive_table import DriveTable, Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.temporal_search import TemporalSearch
from mptp.search.temporal.trimming import without_needless_actions
from mptp.search.temporal.visit_bound import least_cost

_ALLOCATIONS = 3  # that dispatch draws on each table
# With a plan in hand, the temporal search may try so many events for each minute of the time limit, which leaves most
# of it to the paths. In a large task an event takes longer, so there the limit is on the events times the actions.
_EVENTS_A_MINUTE = 100_000
_WORK_A_MINUTE = 4_000_000
_SECOND_LOOK = 0.3  # the share of the time limit for a search that only might improve on a finished plan


class Proposals:
    """A source of orders, which proposes none twice."""

    def __init__(self, job: Job, timed: TimedTask, relaxed: DriveTable, budget: Budget) -> None:
        self._job = job
        self._budget = budget
        self._random = np.random.default_rng(job.settings.seed)
        self._proposed = set[tuple[Action, ...]]()
        self.happenings = Happenings(timed, job.separation, bool(job.settings.sequential), relaxed)
        self.moves = Moves(timed, relaxed)
        self.expansions = 0
        self.lower_bound = least_cost(self.happenings, self.moves)
        """No plan costs less."""

    def first(self) -> PartialPlan | None:
        """The best order that is found on the relaxed table. None proves that there is no plan."""
        if self.lower_bound == math.inf:
            return None
        plans = self._dispatched(self.happenings, self.moves)
        is_settled = bool(plans) and (not self._job.wants_proof or self._meets_bound(plans[0]))
        if not is_settled:
            plans, lower_bound = self._searched(self.happenings, plans, self._budget)
            self.lower_bound = max(self.lower_bound, lower_bound)
        return self._fresh(self.happenings, plans, math.inf)

    def next(self, table: DriveTable, to_beat: float, is_urgent: bool, is_thorough: bool) -> PartialPlan | None:
        """A new order that promises on this table to cost less than `to_beat`. None if none is found.

        The temporal search runs if `is_thorough`, or if `is_urgent` and dispatch finds nothing.
        """
        happenings = self.happenings.asking(table)
        plans = self._dispatched(happenings, Moves(happenings.timed, table))
        if is_urgent and (is_thorough or not plans):
            plans, _ = self._searched(happenings, plans, self._budget)
        elif is_thorough:
            try:
                plans, _ = self._searched(happenings, plans, self._budget.part(_SECOND_LOOK))
            except CutShortError:
                return None
        return self._fresh(happenings, plans, to_beat)

    def _dispatched(self, happenings: Happenings, moves: Moves) -> list[PartialPlan]:
        """The cheapest first."""
        dispatch = Dispatch(happenings, moves, self._budget)
        plans = [dispatch.plan(self._random) for _ in range(_ALLOCATIONS)]
        return sorted(filter(None, plans), key=happenings.cost)

    def _meets_bound(self, plan: PartialPlan) -> bool:
        return self.happenings.cost(plan) <= self.lower_bound + self.happenings.separation_cost(plan)

    def _searched(
        self, happenings: Happenings, plans: list[PartialPlan], budget: Budget
    ) -> tuple[list[PartialPlan], float]:
        """These plans with the temporal search's best in front, and that search's lower bound on this table."""
        actions = max(len(happenings.timed.task.actions), 1)
        patience = min(_EVENTS_A_MINUTE, _WORK_A_MINUTE // actions) * budget.seconds / 60
        if plans and patience < actions:  # not even one expansion
            return plans, -math.inf
        search = TemporalSearch(happenings, budget)
        if plans:
            search.offer(plans[0])
        result = search.run(patience, ORDERING_SHARE)
        self.expansions += search.expansions
        if result.plan is not None:
            return [result.plan, *plans], result.lower_bound
        if result.reasons:
            raise CutShortError(result.reasons[0])
        return [], math.inf

    def _fresh(self, happenings: Happenings, plans: list[PartialPlan], to_beat: float) -> PartialPlan | None:
        for plan in plans:
            if happenings.cost(plan) >= to_beat:
                continue
            plan = without_needless_actions(happenings, plan)
            actions = tuple(event.action for event in plan.events)
            if actions not in self._proposed:
                self._proposed.add(actions)
                return plan
        return None
