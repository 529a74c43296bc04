"""Best-first search: A*, weighted A* and greedy search in one loop.

A* (weight 1) expands the node of least g + h, and has proved the incumbent optimal when its queue runs out. Weighted
A* orders by g + weight × h and finds good plans sooner. Greedy search heads for any plan. All of them drop a node whose
g + h cannot beat the incumbent, which is the best plan so far. They also drop a node that another one *dominates*, by
being in the same state at no more cost and with no less of any resource, such as a battery's charge.

If an action can cost less than nothing, g + h bounds no plan. Then only dead ends and dominated nodes are dropped.

A search runs one step at a time, so that several can take turns on one task: see `strategies.py`.
"""

import heapq
import math
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count

from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State
from mptp.search.heuristics.table import Table
from mptp.search.incumbent import Incumbent
from mptp.search.space import Node, Space

GREEDY = math.inf
"""The weight of a greedy search."""

_STEPS_PER_GOAL = 10  # what an unmet goal counts for; more than meeting one usually adds to a relaxed plan
_ENTRIES_PER_CLOCK_CHECK = 16  # one expansion of a large task can take seconds
_PRIORITY_DIGITS = 9  # costs that differ only by rounding errors must tie


@dataclass(slots=True, eq=False)
class _Visit:
    """The record that a node has reached its state."""

    amounts: tuple[float, ...]
    """The node's cost and then its resources. Of each, less is better."""
    is_dominated: bool = False
    """Whether a better node has reached the state since. If so, this one is skipped when it leaves the queue."""


# What to do with a node when it leaves the queue: make the call of this action, or expand the node of this visit.
_Work = Action | _Visit

# The priority, a tie-break, a serial number, g + h, the node and the work. A plain tuple is quickest to make.
_Entry = tuple[float, float, int, float, Node, _Work]


class BestFirst:
    """One best-first search, which offers every plan that it finds to the incumbent.

    Some actions call the attachment to learn their cost, which is slow if it must plan a motion. If `lazy`, such a call
    waits in the queue at its lower bound, and is made only when it comes to the front.
    """

    def __init__(self, space: Space, incumbent: Incumbent, weight: float = 1.0, lazy: bool = True) -> None:
        self._space = space
        self._incumbent = incumbent
        self._weight = weight
        self._is_lazy = lazy
        self._cost_can_fall = space.oracle.can_fall
        self._queue: list[_Entry] = []
        self._visits: dict[Hashable, list[_Visit]] = {}
        # Exact ties go first in, first out. Last in, first out could follow an endless chain of free actions.
        self._serial_numbers = count()
        self.entries = 0
        """How many entries it has made for the queue, which measures its memory."""
        self._reach(space.root)

    @property
    def lower_bound(self) -> float:
        """The least cost of any plan that beats the incumbent. This holds only at weight 1."""
        if not self._queue:
            return math.inf
        if self._cost_can_fall:
            return -math.inf
        _, _, _, bound, _, _ = self._queue[0]
        return bound

    def step(self) -> bool:
        """Expand one node or make one call. Returns False once nothing is left that could beat the incumbent."""
        while self._queue:
            _, _, _, bound, node, work = heapq.heappop(self._queue)
            if not self._is_promising(bound):
                if self._weight == 1:
                    self._queue.clear()  # A* orders by this bound, so the rest are no better
            elif isinstance(work, Action):
                self._apply(node, work)
                return True
            elif not work.is_dominated:
                self._expand(node)
                return True
        return False

    def _is_promising(self, bound: float) -> bool:
        """Whether a node with this g + h could still lead to a better plan."""
        if self._cost_can_fall:
            return bound < math.inf
        return self._incumbent.is_beaten_by(bound)

    def _expand(self, node: Node) -> None:
        self._incumbent.expansions += 1
        for action in self._space.task.applicable(node.state):
            if not (self._is_lazy and action.call):
                self._apply(node, action)
                continue
            predicted = self._space.predict(node, action)
            if predicted is not None:
                state, place, cost = predicted
                self._enqueue(state, place, cost, node, action)

    def _apply(self, node: Node, action: Action) -> None:
        for successor in self._space.successors(node, action):
            changes_nothing = successor.state == node.state and successor.attached == node.attached
            if not changes_nothing or successor.step_cost < 0:
                self._reach(successor)

    def _reach(self, node: Node) -> None:
        """Take in a new node: offer it if it is a goal, and queue it unless an earlier node dominates it."""
        if not self._is_promising(node.cost):
            return
        if self._space.is_goal(node):
            self._incumbent.offer(node)
        key, amounts = self._space.dominance_key(node)
        visit = _Visit(amounts)
        earlier = self._visits.get(key)
        if earlier is None:
            self._visits[key] = [visit]
        elif self._is_dominated(amounts, earlier):
            return
        else:
            self._visits[key] = _joined_by(visit, earlier)
        self._enqueue(self._space.projection.state(node.state), node.place, node.cost, node, visit)

    def _is_dominated(self, amounts: tuple[float, ...], earlier: list[_Visit]) -> bool:
        # A greedy search does not reopen a state for a lower cost, so it leaves the cost out.
        first = 1 if self._weight == GREEDY else 0
        compared = amounts[first:]
        return any(_is_no_worse(visit.amounts[first:], compared) for visit in earlier)

    def _enqueue(self, state: State, place: int, cost: float, node: Node, work: _Work) -> None:
        """Queue work that leads to this projected state and place, at no less than this cost."""
        self.entries += 1
        if self.entries % _ENTRIES_PER_CLOCK_CHECK == 0:
            self._space.budget.check()
        if self._weight == GREEDY:
            self._enqueue_greedily(state, place, cost, node, work)
            return
        to_go = self._space.heuristic.cost(state, place)
        bound = cost + to_go
        if not self._is_promising(bound):
            return
        if self._cost_can_fall:
            # No order by cost is safe, so every state is visited, breadth first.
            priority: float = node.depth
            tie_break = bound
        else:
            priority = round(cost + self._weight * to_go, _PRIORITY_DIGITS)
            tie_break = to_go
        heapq.heappush(self._queue, (priority, tie_break, next(self._serial_numbers), bound, node, work))

    def _enqueue_greedily(self, state: State, place: int, cost: float, node: Node, work: _Work) -> None:
        """Like `_enqueue`, but the priority is how near a goal seems, and the cost only breaks ties."""
        heuristic = self._space.heuristic
        has_table = isinstance(heuristic, Table)  # an exact heuristic, which is cheap to look up
        steps = heuristic.steps(state, place)
        if has_table or self._incumbent.best is not None:
            bound = cost + heuristic.cost(state, place)
        elif steps < math.inf:
            bound = cost  # with no plan to beat, the admissible estimate is not worth its time
        else:
            return  # a dead end
        if not self._is_promising(bound):
            return
        if has_table:
            # Go depth first along the table's best plan, whatever its calls turn out to cost.
            priority = -_depth_of(node, work)
            tie_break = bound + EPSILON * steps
        else:
            # Meeting a goal can use up what the relaxation counted on twice, which must not look like a step back.
            unmet_goals = (self._space.task.goal.true & ~state.facts).bit_count()
            priority = steps + _STEPS_PER_GOAL * unmet_goals
            tie_break = bound
        heapq.heappush(self._queue, (priority, tie_break, next(self._serial_numbers), bound, node, work))


def _depth_of(node: Node, work: _Work) -> float:
    """How deep an entry lies for a depth-first search."""
    if isinstance(work, Action):
        return node.depth + 1.0  # the depth of the node that the call will make
    if node.outcome is not None:
        return node.depth + 0.5  # a call that was made goes before its siblings that still wait
    return node.depth


def _joined_by(new: _Visit, earlier: list[_Visit]) -> list[_Visit]:
    """The visits that are left once a new one joins them. Those that it dominates are marked."""
    left = []
    for visit in earlier:
        if _is_no_worse(new.amounts, visit.amounts):
            visit.is_dominated = True
        else:
            left.append(visit)
    left.append(new)
    return left


def _is_no_worse(these: tuple[float, ...], those: tuple[float, ...]) -> bool:
    return all(this <= that + EPSILON for this, that in zip(these, those, strict=True))
