"""Best-first search over partial plans, forwards and one event at a time (after Coles et al., 2010, POPF).

It runs in three stages. A greedy search finds a first plan, the incumbent. Weighted A* with falling weights improves
on it, adding each action whole. Last, A* tries every order of starts and ends whose bound beats the incumbent. If that
comes to its end, the incumbent is optimal but for what its separations cost, and with no incumbent there is no plan.
"""

import heapq
import math
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import count, islice
from typing import NamedTuple

from mptp.base import progress
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State
from mptp.pddl.timed_task import Durative
from mptp.search.projection import Projection
from mptp.search.result import SearchResult
from mptp.search.space import Space
from mptp.search.temporal.compression import compressible
from mptp.search.temporal.dominance import Dominance
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.linear import Linear
from mptp.search.temporal.relaxed_graph import RelaxedGraph
from mptp.search.temporal.temporal_network import MAKESPAN
from mptp.search.temporal.trimming import without_needless_actions

_GREEDY = math.inf  # as a weight: only the number of events that are left counts
_WEIGHTS = (2.0, 0.7, 0.25)  # on each action that is left, in mean durations
_WEIGHTED_EXPANSIONS = 3000  # for each weight
_GREEDY_EXPANSIONS = 30_000  # with whole actions, which may wander among endless states where a plan needs an overlap
_EVENTS_A_PROGRAM = 50  # a linear program takes about as long as trying this many events
_BYTES_A_PLAN = 8  # as a multiple of a sequential search's entry


class _Entry(NamedTuple):
    """A plan in the queue, which is ordered by the first three fields."""

    rank: float
    tie_break: float
    serial: int
    bound: float
    plan: PartialPlan


class TemporalSearch:
    """Searches for the cheapest plan of one task. Plans that are known already may be offered before `run`."""

    def __init__(self, happenings: Happenings, budget: Budget) -> None:
        timed = happenings.timed
        self._happenings = happenings
        self._timed = timed
        self._budget = budget
        self._relaxed_graph = RelaxedGraph(timed)
        # The guess at the events that are left comes from the task without the numbers that depend on time.
        self._projection = Projection(timed.task, [timed.duration, *timed.answers, *timed.flowing])
        self._space = Space(self._projection.task, None, budget)
        self._all_duratives = set(timed.duratives)
        self._patience = math.inf
        self._share = math.inf
        self.best: PartialPlan | None = None  # the incumbent
        self.cost = math.inf  # the incumbent's
        self.lower_bound = -math.inf  # on the cost of every plan
        self.expansions = 0

    def offer(self, plan: PartialPlan) -> None:
        """Make this the incumbent if it is a whole plan, and a cheaper one."""
        cost = self._happenings.cost(plan)
        if cost < self.cost - EPSILON:
            self.best = plan
            self.cost = cost

    def follow(self, actions: Iterable[Action]) -> None:
        """Offer a sequential plan, scheduled as early as it can be. A durative action is given by its start."""
        plan = self._happenings.root
        for action in actions:
            longer = self._happenings.whole(plan, action)
            if longer is None:
                return
            plan = longer
        self.offer(plan)

    def run(self, patience: float = math.inf, share: float = math.inf) -> SearchResult[PartialPlan]:
        """Search to the end, or until a limit is reached.

        With a plan in hand it tries at most `patience` more events, and stops once this share of the budget is spent.
        """
        self._patience = patience
        self._share = share
        reasons: tuple[Reason, ...] = ()
        try:
            self._run_stages()
        except CutShortError as stop:
            reasons = (stop.reason,)
        if self.best is not None:
            self.best = without_needless_actions(self._happenings, self.best, self._budget)
            self.cost = self._happenings.cost(self.best)
        return SearchResult(self.best, self.lower_bound, reasons)

    def _run_stages(self) -> None:
        self.lower_bound = self._bound(self._happenings.root)
        if self.best is None:
            self._until_a_plan(islice(self._search(self._all_duratives, _GREEDY), _GREEDY_EXPANSIONS))
        if self.best is None:
            self._until_a_plan(self._search(self._compressible, _GREEDY))
        if self.best is None and not self._happenings.was_late:
            return  # the greedy search met every state, since no event failed for its time
        if self.best is not None:
            self._improve()
        if self._may_beat_incumbent(self.lower_bound):
            for bound in self._search(self._compressible, 0.0):
                self.lower_bound = max(self.lower_bound, bound)
        self.lower_bound = self.cost

    def _until_a_plan(self, expansions: Iterator[float]) -> None:
        for _ in expansions:
            if self.best is not None:
                return

    def _improve(self) -> None:
        durations = []
        for durative in self._timed.duratives:
            durations += [amount.constant for _, amount in durative.limits if amount.constant > 0]
        mean_duration = sum(durations) / max(len(durations), 1)
        cost_an_event = self._timed.time_weight * mean_duration / 2
        for weight in _WEIGHTS:
            for _ in islice(self._search(self._all_duratives, weight * cost_an_event), _WEIGHTED_EXPANSIONS):
                pass

    @cached_property
    def _compressible(self) -> set[Durative]:
        return compressible(self._happenings, self._budget)

    def _search(self, added_whole: Collection[Durative], weight: float) -> Iterator[float]:
        """Best-first by the bound plus `weight` for each event that is left. Yields each expanded plan's bound."""
        root = self._happenings.root
        dominance = Dominance(self._happenings, ignores_time=weight == _GREEDY)
        serials = count()
        queue = [_Entry(0.0, 0.0, next(serials), self._bound(root), root)]
        while queue:
            entry = heapq.heappop(queue)
            if not self._may_beat_incumbent(entry.bound):
                continue
            self.offer(entry.plan)
            self.expansions += 1
            progress.show(f"Searching with overlaps: {self.expansions:,} plans")
            for child in self._successors(entry.plan, added_whole, len(queue)):
                events_left = self._events_left(child)
                if events_left == math.inf or not dominance.admit(child):
                    continue
                bound = self._bound(child)
                if self._may_beat_incumbent(bound):
                    rank, tie_break = self._priority(child, bound, events_left, weight)
                    heapq.heappush(queue, _Entry(rank, tie_break, next(serials), bound, child))
            yield entry.bound

    def _priority(self, plan: PartialPlan, bound: float, events_left: float, weight: float) -> tuple[float, float]:
        if self._timed.cost_can_fall:
            return len(plan.events), 0.0  # with no bound to go by, breadth first
        if weight == _GREEDY:
            return events_left, bound
        return bound + weight * events_left, events_left

    def _successors(self, plan: PartialPlan, added_whole: Collection[Durative], queued: int) -> Iterator[PartialPlan]:
        """The plan with one more event or whole action, and with what else that instant needs to mend invariants."""
        happenings = self._happenings
        for action in happenings.options(plan):
            self._check_limits(queued)
            if not plan.broken and happenings.starts.get(action) in added_whole:
                child = happenings.whole(plan, action)
            else:
                child = happenings.after(plan, action)
            if child is None:
                continue
            if child.broken:
                yield from self._successors(child, added_whole, queued)
            elif not self._is_idle(plan, child):
                yield child

    def _check_limits(self, queued: int) -> None:
        self._space.check_limits(_BYTES_A_PLAN * queued)
        self._spend(1)
        is_late = self.best is not None and self._share < 1 and self._space.budget.is_past(self._share)
        if self._patience < 0 or is_late:
            raise CutShortError(Reason.TOO_MANY_ORDERS)

    def _spend(self, events: int) -> None:
        """Only the search for a better plan draws on the patience."""
        if self.best is not None:
            self._patience -= events

    def _is_idle(self, plan: PartialPlan, child: PartialPlan) -> bool:
        """Whether the child only adds an instantaneous action that changes nothing and saves nothing."""
        if child.facts != plan.facts or len(child.events) != len(plan.events) + 1 or self._timed.cost_can_fall:
            return False
        for variable, _ in child.events[-1].action.assignments:
            if variable in self._timed.flowing or child.values[variable.slot] != plan.values[variable.slot]:
                return False
        return True

    def _events_left(self, plan: PartialPlan) -> float:
        """A guess, which is infinite only at a dead end."""
        return self._space.heuristic.steps(self._projection.state(State(plan.facts, plan.values)), 0)

    def _bound(self, plan: PartialPlan) -> float:
        """The least that any whole plan costs which begins with this one."""
        makespan = max(plan.makespan, self._relaxed_graph(plan))
        if makespan == math.inf:
            return math.inf
        if plan.rows:
            self._spend(_EVENTS_A_PROGRAM)
            solution = self._happenings.scheduled(plan, False)
            if solution is None:
                return math.inf
            makespan = max(makespan, solution.get(MAKESPAN, 0.0))
        if self._timed.cost_can_fall:
            return -math.inf
        fixed_costs: float = sum(each for each in plan.costs if not isinstance(each, Linear))
        return self._timed.time_weight * makespan + fixed_costs

    def _may_beat_incumbent(self, bound: float) -> bool:
        if self.best is None:
            return bound < math.inf
        return bound < self.cost - self._happenings.separation_cost(self.best)
