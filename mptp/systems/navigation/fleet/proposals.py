"""Proposes orders of starts and ends for a fleet, from a table of drives and with no robot in another's way.

A routing problem is routed (dispatcher.py), and in any other task the goals are shared out whole. The temporal search
takes over where that fails or the task is small. On the relaxed table it also gives the lower bound, and the proof that
there is no plan. A task that is too large to ground is only routed.
"""

import math

import numpy as np

from mptp.base.clock import ORDERING_SHARE, Budget
from mptp.base.errors import CutShortError
from mptp.pddl.task import Action
from mptp.pddl.timed_task import TimedTask
from mptp.planner.job import Job
from mptp.planner.orders.bound import least_cost_of_orders
from mptp.planner.orders.narrowing import Name
from mptp.planner.orders.replay import replayed
from mptp.search.temporal.dispatch import Dispatch
from mptp.search.temporal.drive_table import DriveTable, Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.temporal_search import TemporalSearch
from mptp.search.temporal.trimming import without_needless_actions
from mptp.search.temporal.visit_bound import least_cost
from mptp.systems.navigation.fleet.dispatcher import Dispatcher
from mptp.systems.navigation.fleet.grounding import ground_drives

_ALLOCATIONS = 2  # that dispatch draws on each table
# With a plan in hand, the temporal search may try so many events for each minute of the time limit, which leaves most
# of it to the paths. In a large task an event takes longer, so there the limit is on the events times the actions.
_EVENTS_A_MINUTE = 100_000
_WORK_A_MINUTE = 4_000_000
_EXITS = 12  # nearest places to which a robot that is done may drive, where not all drives are ground
_WIDE_GAP = 0.2  # above the lower bound, as a share; nearer to it there is less to gain, and those limits shrink
# The routing knows all the rules of listed jobs, so after it the temporal search gets only this share of its effort.
_AFTER_ROUTING = 0.05
_SECOND_LOOK = 0.3  # the share of the time limit for a search that only might improve on a finished plan


class Proposals:
    """A source of orders, which proposes none twice."""

    def __init__(
        self,
        job: Job,
        timed: TimedTask,
        relaxed: DriveTable,
        reserve: float,
        budget: Budget,
        dispatcher: Dispatcher | None,
    ) -> None:
        self.unslowed = timed
        """The task without the time reserve."""
        timed = timed.with_slower_calls(1 + reserve)
        self._dispatcher = dispatcher
        self._job = job
        self._budget = budget
        self._random = np.random.default_rng(job.settings.seed)
        self._proposed = set[tuple[Action, ...]]()
        self._lean = set[PartialPlan]()  # the plans from routes, which hold no needless action
        self.happenings = Happenings(timed, job.separation, bool(job.settings.sequential), relaxed)
        self.moves = Moves(timed, relaxed)
        self.expansions = 0
        self.lower_bound = least_cost(self.happenings, self.moves)
        """No plan costs less."""

    def first(self) -> PartialPlan | None:
        """The best order that is found on the relaxed table. None proves that there is no plan."""
        if self.lower_bound == math.inf:
            return None
        plans = self._routed(self.happenings, self.moves.table, math.inf, is_urgent=True)
        plans = plans or self._dispatched(self.happenings, self.moves)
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
        plans = self._routed(happenings, table, to_beat, is_urgent)
        if not plans or (is_urgent and _events_of(plans[0]) in self._proposed):
            plans += self._dispatched(happenings, Moves(happenings.timed, table))
        if is_urgent and (is_thorough or not plans):
            plans, _ = self._searched(happenings, plans, self._budget)
        elif is_thorough:
            try:
                plans, _ = self._searched(happenings, plans, self._budget.part(_SECOND_LOOK))
            except CutShortError:
                return None
        return self._fresh(happenings, plans, to_beat)

    def _routed(self, happenings: Happenings, table: DriveTable, to_beat: float, is_urgent: bool) -> list[PartialPlan]:
        """Of the routes that the task allows, the first that are new and promise a gain, or else the last."""
        if self._dispatcher is None:
            return []
        plans = []
        for dispatching, routing in self._dispatcher.routings(table, is_urgent):
            plan = replayed(happenings, dispatching.itineraries(routing), self._budget)
            if plan is None or happenings.cost(plan) == math.inf:
                continue
            self._lean.add(plan)
            plans = [plan]
            if happenings.cost(plan) < to_beat and _events_of(plan) not in self._proposed:
                break
        return plans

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
        if plans and self.lower_bound > 0:
            patience *= min((happenings.cost(plans[0]) / self.lower_bound - 1) / _WIDE_GAP, 1.0)
        if plans and plans[0] in self._lean and self._job.has_domain_of_jobs:
            patience *= _AFTER_ROUTING
        if plans and patience < actions:  # not even one expansion
            return plans, -math.inf
        is_last_resort = bool(self._job.legend) and not plans and budget is self._budget
        if is_last_resort:
            budget = budget.part(_AFTER_ROUTING)
        search = TemporalSearch(happenings, budget)
        if plans:
            search.offer(plans[0])
        result = search.run(patience, ORDERING_SHARE)
        self.expansions += search.expansions
        if result.plan is not None:
            return [result.plan, *plans], result.lower_bound
        if result.reasons and is_last_resort and self._dispatcher and not self._budget.spent:
            raise self._dispatcher.failure()
        if result.reasons:
            raise CutShortError(result.reasons[0])
        return [], math.inf

    def _fresh(self, happenings: Happenings, plans: list[PartialPlan], to_beat: float) -> PartialPlan | None:
        for plan in plans:
            if happenings.cost(plan) >= to_beat:
                continue
            if plan not in self._lean:
                plan = without_needless_actions(happenings, plan, self._budget)
            actions = _events_of(plan)
            if actions not in self._proposed:
                self._proposed.add(actions)
                return plan
        return None


class NarrowProposals:
    """A source of orders for a task that is too large to ground. Each comes with a task of just the actions it uses.

    So `happenings`, `moves` and `unslowed` are those of the last order, and nothing that they lack proves anything.
    """

    happenings: Happenings
    moves: Moves
    unslowed: TimedTask

    def __init__(self, job: Job, relaxed: DriveTable, reserve: float, budget: Budget, dispatcher: Dispatcher) -> None:
        self._job = job
        self._relaxed = relaxed
        self._reserve = reserve
        self._budget = budget
        self._dispatcher = dispatcher
        self._proposed = set[tuple[Name, ...]]()
        self.expansions = 0
        self.lower_bound = least_cost_of_orders(dispatcher.logistics, relaxed)
        """No plan costs less."""

    def first(self) -> PartialPlan | None:
        """The first order, or None if no routes are found."""
        return self.next(self._relaxed, math.inf, is_urgent=True, is_thorough=False)

    def next(self, table: DriveTable, to_beat: float, is_urgent: bool, is_thorough: bool) -> PartialPlan | None:
        """A new order that promises on this table to cost less than `to_beat`. None if none is found."""
        for dispatching, routing in self._dispatcher.routings(table, is_urgent):
            itineraries = dispatching.itineraries(routing)
            names = tuple(name for entries in itineraries for entry in entries for name in entry.names)
            if names in self._proposed:
                continue
            self._proposed.add(names)
            with self._budget.in_force():
                timed, _ = ground_drives(self._job, [*names, *dispatching.exits(routing, _EXITS)])
            slowed = timed.with_slower_calls(1 + self._reserve)
            happenings = Happenings(slowed, self._job.separation, bool(self._job.settings.sequential), self._relaxed)
            plan = replayed(happenings.asking(table), itineraries, self._budget)
            if plan is not None and happenings.cost(plan) < to_beat:
                self.unslowed = timed
                self.happenings = happenings
                self.moves = Moves(slowed, self._relaxed)
                return plan
        return None


def _events_of(plan: PartialPlan) -> tuple[Action, ...]:
    return tuple(event.action for event in plan.events)
