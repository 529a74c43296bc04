"""The states that the task search walks: facts, numbers and the attached state together."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from mptp.base import clock, limits
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State, Task
from mptp.search.attachment import Attachment, Outcome
from mptp.search.heuristics.table import tabulate
from mptp.search.oracle import Oracle
from mptp.search.projection import Projection, irrecoverable, resources


class Heuristic(Protocol):
    """Both take a projected state and the attachment's place."""

    def cost(self, state: State, place: int) -> float:
        """Admissible, unless the metric can fall. Infinite at a dead end."""

    def steps(self, state: State, place: int) -> float:
        """A guess at the number of actions left."""


@dataclass(slots=True, eq=False)
class Node:
    state: State
    attached: Any
    place: int
    cost: float
    depth: int = 0
    parent: Node | None = None
    action: Action | None = None
    answers: tuple[float, ...] = ()
    outcome: Outcome[Any] | None = None
    step_cost: float = 0.0

    def lineage(self) -> list[Node]:
        """The nodes from the first action's to this one."""
        nodes, node = [], self
        while node.parent is not None:
            nodes.append(node)
            node = node.parent
        return nodes[::-1]


def after(
    node: Node, action: Action, answers: tuple[float, ...], outcome: Outcome[Any] | None, place: int
) -> Node | None:
    applied = action.apply(node.state, answers)
    if not applied or not math.isfinite(cost := applied[1]):
        return None
    attached = outcome.state if outcome else node.attached
    return Node(applied[0], attached, place, node.cost + cost, node.depth + 1, node, action, answers, outcome, cost)


class Space:
    def __init__(self, task: Task, attachment: Attachment[Any] | None, budget: clock.Budget) -> None:
        self.task, self.budget = task, budget
        self.oracle = Oracle(task, attachment)
        self.projection = Projection(task)
        self.root = Node(task.initial, self.oracle.initial_state, 0, 0.0)
        self._resources = [(v.slot, sign) for v, sign in resources(task, self.projection.hidden).items()]
        self._irrecoverable = irrecoverable(task)
        table = None if self.oracle.can_fall else tabulate(self.projection.task, self.oracle, budget)
        self.heuristic: Heuristic = table or self._estimates()

    def _estimates(self) -> Heuristic:
        with clock.setup:  # small tasks never load numba
            from mptp.search.heuristics.estimates import Estimates
        return Estimates(self.projection.task, self.oracle)

    def is_goal(self, node: Node) -> bool:
        return self.task.is_goal(node.state)

    def to_go(self, node: Node) -> float:
        return self.heuristic.cost(self.projection.state(node.state), node.place)

    def check_limits(self, entries: int) -> None:
        self.budget.check()
        entry_bytes = 900 + len(self.task.facts) // 6 + 16 * len(self.task.variables)
        if entry_bytes * (entries + 10 * self.oracle.calls) > limits.SEARCH_BYTES:
            raise CutShortError(Reason.MEMORY_LIMIT)

    def successors(self, node: Node, action: Action) -> Iterator[Node]:
        answered = self.oracle.answers(action.call, node.attached) if action.call else [((), None)]
        place = self.oracle.destination[action.index] if action.call else node.place
        for answers, outcome in answered:
            successor = after(node, action, answers, outcome, place)
            if successor and all(test.holds(*successor.state) for test in self._irrecoverable):
                yield successor

    def without_idle_steps(self, last: Node) -> Node:
        """The same plan without calls that change no fact and save nothing, which ties and tours can let in."""
        nodes = last.lineage()
        for index in reversed(range(len(nodes))):
            node = nodes[index].parent
            if node is None or nodes[index].outcome is None or nodes[index].state != node.state:
                continue
            for old in nodes[index + 1 :]:
                applies = node and old.action and old.action.condition.holds(*node.state)
                options = list(self.successors(node, old.action)) if applies else []  # type: ignore[arg-type]
                options = [each for each in options if each.attached == old.attached] or options
                node = min(options, key=lambda each: each.cost, default=None)
            if node and self.is_goal(node) and node.cost <= last.cost + EPSILON:
                nodes, last = node.lineage(), node
        return last

    def foresee(self, node: Node, action: Action) -> tuple[State, int, float] | None:
        """Without calling the attachment: the projected next state, its place, and the least cost of reaching it."""
        applied = self.projection.task.actions[action.index].apply(self.projection.state(node.state))
        floor = self.oracle.floor(action, node.place, node.attached)
        if not applied or floor == math.inf:
            return None
        return applied[0], self.oracle.destination[action.index], node.cost + floor

    def identity(self, node: Node) -> tuple[Hashable, tuple[float, ...]]:
        """What must be equal for one node to replace another, and the amounts of which less is better."""
        state, burdens = self.burdens(node.state)
        return (state, node.place, self.oracle.signature(node.attached)), (node.cost, *burdens)

    def burdens(self, state: State) -> tuple[State, list[float]]:
        """The state without its resources, and those as amounts of which less is better."""
        if not self._resources:
            return state, []
        values = list(state.values)
        for slot, _ in self._resources:
            values[slot] = 0.0
        return State(state.facts, tuple(values)), [-sign * state.values[slot] for slot, sign in self._resources]
