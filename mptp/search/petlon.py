"""PETLON (Lo, Zhang and Stone, 2020): plan on optimistic costs, evaluate the plan's motions, and plan again."""

import heapq
import math
from collections.abc import Hashable, Iterator
from copy import copy
from itertools import count, islice
from typing import Protocol

from mptp.base.errors import InputError, MptpError
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.pddl import logic
from mptp.pddl.logic import Variable
from mptp.pddl.task import Action, Call
from mptp.search.attachment import Outcome
from mptp.search.best_first import BestFirst
from mptp.search.incumbent import Incumbent, Watcher
from mptp.search.oracle import Answered, Oracle
from mptp.search.result import SearchResult
from mptp.search.space import Node, Space

PLANS_A_ROUND = 50  # plans below a bound may be countless
_LISTING_STEPS = 500  # search steps for listing them, so that a round stays short


class Ledger(Oracle):
    """The maintained costs: a bound for each leg between two places, until the attachment has been asked for it."""

    def __init__(self, real: Oracle) -> None:
        vars(self).update(vars(real))
        self._real, self._states, self.initial_state = real, {0: real.initial_state}, 0
        self.between = [list(row) for row in real.between]
        self._places = {a.call: real.destination[a.index] for a in self._task.actions if a.call}
        self.evaluated: dict[tuple[int, int], tuple[float, ...]] = {}

    def signature(self, state: Hashable) -> Hashable:
        return state

    def floor(self, action: Action, place: int, state: Hashable = None) -> float:
        return super().floor(action, place)

    def answers(self, call: Call, state: Hashable) -> list[Answered]:
        assert isinstance(state, int)
        leg = state, self._places[call]
        if (cost := self.between[state][leg[1]]) == math.inf:
            return []
        return [(self.evaluated.get(leg, (cost, *[0.0] * (len(self._task.answers) - 1))), Outcome({}, leg[1]))]

    def evaluate(self, call: Call, place: int) -> bool:
        """Whether the leg is feasible. An infeasible one costs infinity from then on."""
        end = self._places[call]
        if (place, end) not in self.evaluated and self.between[place][end] < math.inf:
            answered = self._real.answers(call, self._states[place])
            if len(answered) > 1 or (
                answered and self._states.setdefault(end, answered[0][1].state) != answered[0][1].state
            ):
                raise InputError("PETLON needs every call to a place to end in one and the same state; use astar")
            self.between[place][end] = answered[0][0][0] if answered else math.inf
            self.evaluated[place, end] = answered[0][0] if answered else ()
        return self.between[place][end] < math.inf

    def evaluate_all(self, space: Space) -> None:
        calls, pending, seen = {end: call for call, end in self._places.items()}, [0], {0}
        while pending:
            place = pending.pop()
            for end, call in calls.items():
                space.budget.check()
                if self.evaluate(call, place) and end not in seen:
                    seen.add(end)
                    pending.append(end)


class TaskPlanner(Protocol):
    """An off-the-shelf planner. It may round costs or bound the length of plans, since its last word is checked."""

    lower_bound: float  # on the maintained cost of any plan, as far as its last answer proves one

    def best(self, guessed: Space) -> list[Action] | None: ...

    def below(self, guessed: Space, bound: float) -> list[list[Action]] | None:
        """Plans that cost less than the bound, or None if it cannot list them."""

    def missed(self, plan: list[Action]) -> None:
        """It overlooked this better plan."""


def guessing(space: Space) -> Space:
    """The same task on maintained costs. These only rise, so the heuristic stays admissible."""
    guessed = copy(space)
    guessed.oracle, guessed.root = Ledger(space.oracle), Node(space.root.state, 0, 0, 0.0)
    return guessed


def petlon(
    space: Space, guessed: Space, settings: Settings, progress: Incumbent, watch: Watcher, planner: TaskPlanner | None
) -> SearchResult[Node]:
    ledger = guessed.oracle
    assert isinstance(ledger, Ledger)
    if settings.strategy == "brute-force":
        ledger.evaluate_all(space)
    progress.raise_bound(space.to_go(space.root) if not ledger.can_fall else -math.inf)
    for number in count(1):
        plan = planner.best(guessed) if planner else None
        cost = _cost(guessed, plan) if plan is not None else math.inf
        if plan is not None and cost == math.inf:
            raise MptpError(f"{settings.task_planner} returned a plan that is not valid")
        if planner:
            progress.raise_bound(planner.lower_bound)
        if not progress.is_beaten_by(cost):
            if (better := _cheapest(guessed, progress)) is None:
                progress.raise_bound(math.inf)
                watch(True)
                return progress.result()
            plan = _actions(better)
            progress.raise_bound(better.cost)
            if planner:
                planner.missed(plan)
        assert plan is not None
        _evaluate(space, ledger, plan, progress)
        if settings.strategy == "petlon-all" and progress.best:
            listed = planner.below(guessed, progress.best_cost) if planner else None
            for other in islice(_plans_below(guessed, progress) if listed is None else listed, PLANS_A_ROUND):
                if progress.is_beaten_by(_cost(guessed, other)):
                    _evaluate(space, ledger, other, progress)
        watch(True)
        if not progress.is_beaten_by(progress.lower_bound):
            return progress.result()
        if number == settings.rounds:
            break
    return progress.result(Reason.ROUND_LIMIT)


def check_task(space: Space, strategy: str) -> None:
    """Refuse a task on which the optimistic costs would prove nothing."""
    task = space.task
    if any(action.call for action in task.actions) and len(space.oracle.between) == 1:
        raise InputError("PETLON needs motions between fixed places, which this attachment does not have; use astar")
    answers = set(task.answers) | set(space.projection.hidden)
    for action in task.actions if strategy != "brute-force" and task.answers else ():
        for term, factor in action.cost.terms:
            is_plain = factor > 0 and (
                term is task.answers[0] or (term in task.answers and bool(task.bridge.boundable))
            )
            if not is_plain and answers.intersection(
                [term] if isinstance(term, Variable) else logic.reads(logic.single(term))[1]
            ):
                raise action.schema.node.error("PETLON needs a cost that rises in step with the motion's; use astar")
    # Of the answers that only ever count against a plan, such as metres from a battery, the estimates are safe.
    if strategy != "brute-force" and (unsafe := task.answers_kept - set(task.bridge.boundable[1:])):
        raise InputError(
            f"PETLON plans on estimates of ({min(unsafe)}), but this task's conditions depend on its true "
            "value, so the plan could be wrong; use astar or brute-force"
        )


def _actions(node: Node) -> list[Action]:
    return [each.action for each in node.lineage() if each.action]


def _replayed(space: Space, plan: list[Action]) -> Node | None:
    node = space.root
    for action in plan:
        following = next(space.successors(node, action), None) if action.condition.holds(*node.state) else None
        if following is None:
            return None
        node = following
    return node if space.is_goal(node) else None


def _cost(guessed: Space, plan: list[Action]) -> float:
    return node.cost if (node := _replayed(guessed, plan)) else math.inf


def _cheapest(guessed: Space, progress: Incumbent) -> Node | None:
    """The best plan on the maintained costs, if it beats the best true one."""
    found = Incumbent(progress.best)
    search = BestFirst(guessed, found)
    while search.step():
        guessed.check_limits(search.entries)
    progress.expansions += found.expansions
    return None if found.best is progress.best else found.best


def _evaluate(space: Space, ledger: Ledger, plan: list[Action], progress: Incumbent) -> None:
    place = 0
    for action in plan:
        space.budget.check()
        if action.call:
            if not ledger.evaluate(action.call, place):
                return
            place = ledger.destination[action.index]
    if node := _replayed(space, plan):
        progress.offer(node)


def _plans_below(guessed: Space, progress: Incumbent) -> Iterator[list[Action]]:
    """Cheapest first, leaving out a plan that would only evaluate the same legs as an earlier one."""
    ledger, order, seen = guessed.oracle, count(), set()
    assert isinstance(ledger, Ledger)
    queue: list[tuple[float, int, Node, frozenset[tuple[int, int]]]] = [(0.0, next(order), guessed.root, frozenset())]
    for _ in range(_LISTING_STEPS):
        if not queue or not progress.is_beaten_by(queue[0][0]):
            return
        _, _, node, legs = heapq.heappop(queue)
        if (key := (node.state, node.place, legs)) in seen:
            continue
        seen.add(key)
        if guessed.is_goal(node):
            yield _actions(node)
            continue
        for action in guessed.task.applicable(node.state):
            for child in guessed.successors(node, action):
                bound = child.cost + guessed.to_go(child)
                is_new = action.call and (node.place, child.place) not in ledger.evaluated
                if progress.is_beaten_by(bound) and not (
                    action.call and child.state == node.state and child.place == node.place
                ):
                    heapq.heappush(
                        queue, (bound, next(order), child, legs | {(node.place, child.place)} if is_new else legs)
                    )
