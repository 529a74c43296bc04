"""PETLON (Lo, Zhang and Stone, 2020), which plans for task-level-optimal navigation with few calls.

Each round finds the cheapest plan on optimistic costs (`maintained_costs.py`), and has the attachment evaluate that
plan's motions. When no plan beats the incumbent even on the optimistic costs, the incumbent is optimal. Most motions
are never evaluated. The proof needs a motion's cost to depend only on its two places.

`petlon-one` evaluates one plan a round. `petlon-all` also evaluates others that could beat the incumbent.
`brute-force` evaluates every motion first.
"""

import heapq
import math
from collections.abc import Iterator
from copy import copy
from itertools import count, islice
from typing import Protocol

from mptp.base.errors import InputError, MptpError
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.pddl import logic
from mptp.pddl.logic import Term
from mptp.pddl.task import Action, Task
from mptp.search.best_first import BestFirst
from mptp.search.incumbent import Incumbent, Watcher
from mptp.search.maintained_costs import Leg, MaintainedCosts
from mptp.search.oracle import START
from mptp.search.result import SearchResult
from mptp.search.space import Node, Space

PLANS_PER_ROUND = 50
"""The most other plans that a round of `petlon-all` takes up. Those that could beat the incumbent may be countless."""

_LISTING_STEPS = 500  # search steps for listing them, so that a round stays short


class TaskPlanner(Protocol):
    """An off-the-shelf planner, which plans in the optimistic space.

    It may round costs or bound the length of plans. When it offers nothing better, the built-in search checks that.
    """

    lower_bound: float
    """No plan's maintained cost is less, as far as the planner's last answer proves."""

    def best(self, optimistic: Space) -> list[Action] | None:
        """The cheapest plan that it finds, or None if it finds none."""

    def below(self, optimistic: Space, bound: float) -> list[list[Action]] | None:
        """Plans that cost less than the bound, or None if it cannot list plans."""

    def missed(self, plan: list[Action]) -> None:
        """Tells the planner that it overlooked this better plan."""


def optimistic_space(space: Space) -> Space:
    """The *optimistic space*: the same task and heuristic, with maintained costs in place of the attachment."""
    optimistic = copy(space)
    optimistic.oracle = MaintainedCosts(space.oracle)
    optimistic.root = Node(space.root.state, optimistic.oracle.initial_state, START, 0.0)
    return optimistic


def petlon(
    space: Space,
    optimistic: Space,
    settings: Settings,
    incumbent: Incumbent,
    watch: Watcher,
    planner: TaskPlanner | None,
) -> SearchResult[Node]:
    """Run rounds until the incumbent is proved optimal, or until `settings.rounds` of them have run.

    `optimistic` comes from `guessing(space)`. With no `planner`, the built-in A* finds each round's plan.
    """
    rounds = _Rounds(space, optimistic, incumbent, planner, settings.task_planner)
    if settings.strategy == "brute-force":
        rounds.costs.evaluate_all(space.budget)
    incumbent.raise_bound(space.bound_at_root())
    for number in count(1):
        plan = rounds.next_plan()
        if plan is None:
            incumbent.raise_bound(math.inf)  # no better plan is left
            watch(True)
            return incumbent.result()
        rounds.evaluate(plan)
        if settings.strategy == "petlon-all" and incumbent.best is not None:
            rounds.evaluate_others()
        watch(True)
        if not incumbent.is_beaten_by(incumbent.lower_bound):
            return incumbent.result()
        if number == settings.rounds:
            break
    return incumbent.result(Reason.ROUND_LIMIT)


class _Rounds:
    """The steps of PETLON's rounds."""

    def __init__(
        self, space: Space, optimistic: Space, incumbent: Incumbent, planner: TaskPlanner | None, planner_name: str
    ) -> None:
        assert isinstance(optimistic.oracle, MaintainedCosts)
        self.costs = optimistic.oracle
        self._space = space
        self._optimistic = optimistic
        self._incumbent = incumbent
        self._planner = planner
        self._planner_name = planner_name

    def next_plan(self) -> list[Action] | None:
        """A plan that beats the incumbent on the maintained costs, or None if it is proved that there is none."""
        plan = self._plan_from_planner()
        if plan is not None:
            return plan
        cheapest = self._cheapest_by_astar()
        if cheapest is None:
            return None
        self._incumbent.raise_bound(cheapest.cost)
        plan = _actions_of(cheapest)
        if self._planner is not None:
            self._planner.missed(plan)
        return plan

    def _plan_from_planner(self) -> list[Action] | None:
        """The off-the-shelf planner's plan, if there is such a planner and its plan could beat the incumbent."""
        if self._planner is None:
            return None
        plan = self._planner.best(self._optimistic)
        cost = math.inf
        if plan is not None:
            cost = self._maintained_cost(plan)
            if cost == math.inf:
                raise MptpError(f"{self._planner_name} returned a plan that is not valid")
        self._incumbent.raise_bound(self._planner.lower_bound)
        if not self._incumbent.is_beaten_by(cost):
            return None
        return plan

    def _cheapest_by_astar(self) -> Node | None:
        """The best plan on the maintained costs, if it beats the incumbent."""
        # Its cost is not yet true, so it must not be offered to the real incumbent.
        found = Incumbent(self._incumbent.best)
        astar = BestFirst(self._optimistic, found)
        while astar.step():
            self._optimistic.check_limits(astar.entries)
        self._incumbent.expansions += found.expansions
        if found.best is self._incumbent.best:
            return None
        return found.best

    def _maintained_cost(self, plan: list[Action]) -> float:
        """It is infinite if the plan fails in the optimistic space."""
        last = _replay(self._optimistic, plan)
        if last is None:
            return math.inf
        return last.cost

    def evaluate(self, plan: list[Action]) -> None:
        """Evaluate the plan's motions up to the first infeasible one. If there is none, offer it to the incumbent."""
        place = START
        for action in plan:
            self._space.budget.check()
            if action.call is None:
                continue
            if not self.costs.evaluate(action.call, place):
                return
            place = self.costs.destination[action.index]
        last = _replay(self._space, plan)
        if last is not None:
            self._incumbent.offer(last)

    def evaluate_others(self) -> None:
        """Evaluate more plans that could beat the incumbent."""
        listed = None
        if self._planner is not None:
            listed = self._planner.below(self._optimistic, self._incumbent.best_cost)
        plans = self._promising_plans() if listed is None else listed
        for plan in islice(plans, PLANS_PER_ROUND):
            # The plans before it may have raised its cost or lowered the incumbent's.
            if self._incumbent.is_beaten_by(self._maintained_cost(plan)):
                self.evaluate(plan)

    def _promising_plans(self) -> Iterator[list[Action]]:
        """Plans that could beat the incumbent, the cheapest first.

        This is A* in which the legs that a node has used without evaluation are part of its state. So it goes on to
        other plans after the first, but leaves out one that would only evaluate the same legs as an earlier one.
        """
        optimistic = self._optimistic
        serial_numbers = count()
        queue = [(0.0, next(serial_numbers), optimistic.root, frozenset[Leg]())]
        seen = set()
        for _ in range(_LISTING_STEPS):
            if not queue:
                return
            bound, _, node, unevaluated = heapq.heappop(queue)
            if not self._incumbent.is_beaten_by(bound):
                return
            key = node.state, node.place, unevaluated
            if key in seen:
                continue
            seen.add(key)
            if optimistic.is_goal(node):
                yield _actions_of(node)
                continue
            for child, new_legs in self._children(node):
                bound = child.cost + optimistic.to_go(child)
                if self._incumbent.is_beaten_by(bound):
                    heapq.heappush(queue, (bound, next(serial_numbers), child, unevaluated | new_legs))

    def _children(self, node: Node) -> Iterator[tuple[Node, set[Leg]]]:
        """The node's successors in the optimistic space, each with its leg if that has yet to be evaluated."""
        for action in self._optimistic.task.applicable(node.state):
            for child in self._optimistic.successors(node, action):
                if action.call and child.state == node.state and child.place == node.place:
                    continue  # a motion that changes nothing
                leg = node.place, child.place
                if action.call and leg not in self.costs.evaluated:
                    yield child, {leg}
                else:
                    yield child, set()


def _actions_of(last: Node) -> list[Action]:
    return [node.action for node in last.lineage() if node.action]


def _replay(space: Space, plan: list[Action]) -> Node | None:
    """The plan's last node in this space, or None if an action fails or the goal is missed."""
    node = space.root
    for action in plan:
        if not action.condition.holds(*node.state):
            return None
        successor = next(space.successors(node, action), None)
        if successor is None:
            return None
        node = successor
    if not space.is_goal(node):
        return None
    return node


def check_task(space: Space, strategy: str) -> None:
    """Raise InputError for a task on which the optimistic costs would prove nothing."""
    task = space.task
    if any(action.call for action in task.actions) and not space.oracle.has_places:
        raise InputError("PETLON needs motions between fixed places, which this attachment does not have; use astar")
    if strategy == "brute-force":
        return  # it plans on true answers only
    _check_costs(space)
    # Of the answers that only ever count against a plan, such as metres from a battery, the estimates are safe.
    safe_answers = set(task.bridge.boundable[1:])
    unsafe_answers = task.answers_kept - safe_answers
    if unsafe_answers:
        raise InputError(
            f"PETLON plans on estimates of ({min(unsafe_answers)}), but this task's conditions depend on its true "
            "value, so the plan could be wrong; use astar or brute-force"
        )


def _check_costs(space: Space) -> None:
    """An action's cost must be no higher on the estimates than on the true answers."""
    task = space.task
    if not task.answers:
        return
    estimated = {*task.answers, *space.projection.hidden}
    for action in task.actions:
        for term, factor in action.cost.terms:
            if factor > 0 and _is_underestimated(task, term):
                continue
            _, variables = logic.reads(logic.single(term))
            if not estimated.isdisjoint(variables):
                raise action.schema.node.error("PETLON needs a cost that rises in step with the motion's; use astar")


def _is_underestimated(task: Task, term: Term) -> bool:
    """Whether the term is an answer whose estimate is a lower bound: the motion's cost, or another that is bounded."""
    if term is task.answers[0]:
        return True
    return term in task.answers and bool(task.bridge.boundable)
