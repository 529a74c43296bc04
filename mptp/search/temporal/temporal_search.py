"""Best-first search over partial plans: scouts for a good one, and then a complete search that proves."""

import heapq
import math
from collections.abc import Hashable, Iterable, Iterator
from itertools import count

from mptp.base import progress
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State
from mptp.search.projection import Projection
from mptp.search.result import SearchResult
from mptp.search.space import Space
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.linear import Linear
from mptp.search.temporal.relaxed_graph import RelaxedGraph
from mptp.search.temporal.temporal_network import MAKESPAN
from mptp.search.temporal.trimming import without_needless_actions

Stamps = dict[tuple[str, int], float]

_SCOUTS = (2.0, 0.7, 0.25)  # the weight on each step that is left, in mean durations
_SCOUT_STEPS = 3000
_BYTES_A_PLAN = 8  # as a multiple of a sequential search's entry


class TemporalSearch:
    def __init__(self, happenings: Happenings, budget: Budget) -> None:
        self._happenings, self._timed, self._earliest = happenings, happenings.timed, RelaxedGraph(happenings.timed)
        timed = happenings.timed
        flowing = [variable for each in timed.duratives for variable, _ in each.rates]
        self._projection = Projection(timed.task, [timed.duration, *timed.answers, *flowing])
        self._space = Space(self._projection.task, None, budget)
        costs = (action.cost.span(lambda _: (0.0, math.inf))[0] for action in timed.task.actions)
        flows = (timed.flow_weights.get(v, 0.0) * rate for each in timed.duratives for v, rate in each.rates)
        self._can_fall = any(each < -EPSILON for each in (*costs, *flows))
        self._at_once = {each for each in timed.duratives if happenings.can_end_at_once(each)}
        # To count when each action last ran would tell every two plans apart.
        self._marks = {number for number, atom in enumerate(timed.task.facts) if atom.name.endswith(" runs")}
        self._patience = math.inf
        self.best: PartialPlan | None = None
        self.cost, self.lower_bound, self.expansions = math.inf, -math.inf, 0

    def follow(self, actions: Iterable[Action]) -> None:
        """Offer a sequential plan, scheduled as early as it can be."""
        plan: PartialPlan | None = self._happenings.root
        for action in actions:
            plan = plan and self._successor(plan, action, True)
        if plan:
            self.offer(plan)

    def run(self, patience: float = math.inf) -> SearchResult[PartialPlan]:
        """To the end, or until a limit is reached. With a plan in hand it tries at most `patience` more events."""
        self._patience = patience
        reasons: tuple[Reason, ...] = ()
        try:
            self._run()
        except CutShortError as stop:
            reasons = (stop.reason,)
        if self.best is not None:
            self.best = without_needless_actions(self._happenings, self.best)
            self.cost = self._happenings.cost(self.best)
        return SearchResult(self.best, self.lower_bound, reasons)

    def _run(self) -> None:
        root, timed = self._happenings.root, self._timed
        self.lower_bound = self._bound(root)
        if self.best is None and not self._first(True) and not self._first(False) and not self._happenings.was_late:
            return  # the times never mattered, so the states alone rule a plan out
        lengths = [amount.constant for each in timed.duratives for _, amount in each.limits if amount.constant > 0]
        step = timed.time_weight * sum(lengths) / max(len(lengths), 1) / 2
        for weight in _SCOUTS if self.best else ():
            for _ in zip(range(_SCOUT_STEPS), self._search(True, weight * step), strict=False):
                pass
        for bound in self._search(False, 0.0):
            self.lower_bound = max(self.lower_bound, bound)
        self.lower_bound = self.cost

    def _first(self, hurried: bool) -> bool:
        """Greedily, and telling plans apart by their states alone."""
        # A hurried search may be lost among endless states where the plan needs an overlap.
        for _ in zip(range(10 * _SCOUT_STEPS) if hurried else count(), self._search(hurried, math.inf), strict=False):
            if self.best:
                break
        return self.best is not None

    def _search(self, hurried: bool, weight: float) -> Iterator[float]:
        """Yields the bound of each plan that it expands. If `hurried`, every action ends as soon as it has started."""
        order, seen = count(), dict[Hashable, list[Stamps]]()
        queue = [(0.0, 0.0, next(order), self._bound(self._happenings.root), self._happenings.root)]
        while queue:
            *_, bound, plan = heapq.heappop(queue)
            if not self._beats(bound):
                continue
            self.offer(plan)
            self.expansions += 1
            progress.show(f"Searching with overlaps: {self.expansions:,} plans, best {self.cost:.6g}")
            for action in self._happenings.options(plan):
                self._space.check_limits(_BYTES_A_PLAN * len(queue))
                self._patience -= self.best is not None
                if self._patience < 0:
                    raise CutShortError(Reason.TOO_MANY_ORDERS)
                child = self._successor(plan, action, hurried)
                if child is None or (steps := self._steps(child)) == math.inf:
                    continue
                if self._is_new(child, seen, weight == math.inf) and self._beats(least := self._bound(child)):
                    rank = (steps, least) if weight == math.inf else (least + weight * steps, steps)
                    first, second = (len(child.events), 0.0) if self._can_fall else rank
                    heapq.heappush(queue, (first, second, next(order), least, child))
            yield bound

    def _successor(self, plan: PartialPlan, action: Action, hurried: bool) -> PartialPlan | None:
        happenings = self._happenings
        is_whole = hurried or happenings.starts.get(action) in self._at_once
        return happenings.whole(plan, action) if is_whole else happenings.after(plan, action)

    def _state(self, plan: PartialPlan) -> State:
        return self._projection.state(State(plan.facts, plan.values))

    def _steps(self, plan: PartialPlan) -> float:
        return self._space.heuristic.steps(self._state(plan), 0)

    def _bound(self, plan: PartialPlan) -> float:
        makespan = max(plan.makespan, self._earliest(plan))
        if plan.rows and makespan < math.inf:
            solution = self._happenings.scheduled(plan, False)
            makespan = max(makespan, solution.get(MAKESPAN, 0.0)) if solution else math.inf
        if makespan == math.inf or self._can_fall:
            return math.inf if makespan == math.inf else -math.inf
        return self._timed.time_weight * makespan + sum(each for each in plan.costs if not isinstance(each, Linear))

    def _beats(self, bound: float) -> bool:
        return bound < self.cost - (self._happenings.slack(self.best) if self.best else 0.0)

    def _is_new(self, plan: PartialPlan, seen: dict[Hashable, list[Stamps]], by_state: bool) -> bool:
        """While nothing runs, no event can be moved any more, so a plan in which all comes later is no better."""
        is_open = bool(plan.rows) or any(isinstance(each, Linear) for each in (*plan.values, *plan.costs))
        if is_open or (plan.running and not by_state):
            key: Hashable = plan.facts, sum(plan.labels)
        else:
            key = plan.facts, plan.values, plan.attached, *((each.least, each.answers) for each in plan.running)
        stamps: Stamps = {}
        if not (by_state or is_open or plan.running):
            stamps = {("written", each): plan.times[event] for each, event in plan.writers.items()}
            stamps |= {("read", r): max(plan.times[e] for e in events) for r, events in plan.readers.items() if events}
            stamps = {key: time for key, time in stamps.items() if key[1] not in self._marks}
            stamps |= {("makespan", 0): plan.makespan, ("cost", 0): sum(plan.costs)}
        rivals = seen.setdefault(key, [])
        if any(all(time <= stamps.get(each, 0.0) + EPSILON for each, time in rival.items()) for rival in rivals):
            return False
        rivals.append(stamps)
        return True

    def offer(self, plan: PartialPlan) -> None:
        if (cost := self._happenings.cost(plan)) < self.cost - EPSILON:
            self.best, self.cost = plan, cost
