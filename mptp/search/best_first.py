"""Best-first search, one step at a time, so that several can share the work on one task."""

import heapq
import math
from collections.abc import Hashable
from itertools import count

from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State
from mptp.search.heuristics.table import Table
from mptp.search.incumbent import Incumbent
from mptp.search.space import Node, Space

GREEDY = math.inf
_GOAL_STEPS = 10  # actions that a goal counts for; more than meeting one usually adds to a relaxed plan


class BestFirst:
    """Weighted A*, which is A* at weight 1. At weight GREEDY it heads straight for any plan.

    If `lazy`, a call waits in the queue at its lower bound and is made only when it comes to the front.
    """

    def __init__(self, space: Space, progress: Incumbent, weight: float = 1.0, lazy: bool = True) -> None:
        self._space, self._progress, self._weight, self._lazy = space, progress, weight, lazy
        self._queue: list[tuple[float, float, int, float, Node, Action | list[Node]]] = []
        self._kept: dict[Hashable, list[tuple[tuple[float, ...], list[Node]]]] = {}
        self._order = count()
        self.entries = 0
        self._admit(space.root)

    @property
    def lower_bound(self) -> float:
        """At weight 1, the least cost of any plan that is better than the best so far."""
        if not self._queue:
            return math.inf
        return -math.inf if self._space.oracle.can_fall else self._queue[0][3]

    def step(self) -> bool:
        """False once nothing is left that could beat the best so far."""
        while self._queue:
            _, _, _, bound, node, work = heapq.heappop(self._queue)
            if not self._is_promising(bound):
                if self._weight == 1:
                    self._queue.clear()
            elif isinstance(work, Action):
                self._follow(node, work)
                return True
            elif work:
                self._expand(node)
                return True
        return False

    def _is_promising(self, bound: float) -> bool:
        return bound < math.inf and (self._space.oracle.can_fall or self._progress.is_beaten_by(bound))

    def _expand(self, node: Node) -> None:
        self._progress.expansions += 1
        for action in self._space.task.applicable(node.state):
            if not (self._lazy and action.call):
                self._follow(node, action)
            elif foreseen := self._space.foresee(node, action):
                self._enqueue(*foreseen, node, action)

    def _follow(self, node: Node, action: Action) -> None:
        for successor in self._space.successors(node, action):
            if successor.step_cost < 0 or (successor.state, successor.attached) != (node.state, node.attached):
                self._admit(successor)

    def _admit(self, node: Node) -> None:
        if not self._is_promising(node.cost):
            return
        if self._space.is_goal(node):
            self._progress.offer(node)
        key, burdens = self._space.identity(node)
        rivals = self._kept.setdefault(key, [])
        first = 1 if self._weight == GREEDY else 0  # a greedy search does not reopen for a lower cost
        if any(_no_worse(theirs[first:], burdens[first:]) for theirs, _ in rivals):
            return
        for theirs, ticket in rivals:
            if _no_worse(burdens, theirs):
                ticket.clear()  # which voids its entry in the queue
        ticket = [node]
        rivals[:] = [*(rival for rival in rivals if rival[1]), (burdens, ticket)]
        self._enqueue(self._space.projection.state(node.state), node.place, node.cost, node, ticket)

    def _enqueue(self, state: State, place: int, cost: float, node: Node, work: Action | list[Node]) -> None:
        self.entries += 1
        if self.entries % 16 == 0:  # one expansion of a large task can take seconds
            self._space.budget.check()
        heuristic = self._space.heuristic
        # Until there is a plan to beat, a greedy search has no use for the dear admissible estimate.
        steps = heuristic.steps(state, place) if self._weight == GREEDY else 0.0
        is_hurried = self._weight == GREEDY and self._progress.best is None and not isinstance(heuristic, Table)
        to_go = (0.0 if steps < math.inf else steps) if is_hurried else heuristic.cost(state, place)
        if to_go == math.inf or not self._is_promising(bound := cost + to_go):
            return
        if self._weight == GREEDY and isinstance(heuristic, Table):  # down the relaxed best plan, whatever it costs
            depth = node.depth + (1.0 if isinstance(work, Action) else 0.5 if node.outcome else 0.0)
            rank = -depth, bound + EPSILON * steps
        elif self._weight == GREEDY:
            # Meeting a goal can use up what the relaxation counted on twice, which must not look like a step back.
            rank = steps + _GOAL_STEPS * (self._space.task.goal.true & ~state.facts).bit_count(), bound
        elif self._space.oracle.can_fall:
            rank = node.depth, bound  # no order by cost is safe, so every state is visited
        else:
            rank = round(cost + self._weight * to_go, 9), to_go
        # First in, first out among exact ties: last in could follow an endless chain of free actions.
        heapq.heappush(self._queue, (*rank, next(self._order), bound, node, work))


def _no_worse(these: tuple[float, ...], those: tuple[float, ...]) -> bool:
    return all(this <= that + EPSILON for this, that in zip(these, those, strict=True))
