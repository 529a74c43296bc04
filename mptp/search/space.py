"""The state space of the task search: its nodes, their successors, the goal test and the heuristic.

A node joins the task's state (facts and numbers) with the attachment's (such as a pose and a covariance). The
heuristic sees less: the projected state, which `projection.py` defines, and the place to which the last call led.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Protocol

from mptp.base import clock, limits
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State, Task
from mptp.search.attachment import Attachment, Outcome
from mptp.search.heuristics.table import tabulate
from mptp.search.monotonicity import irrecoverable_goals, resource_signs
from mptp.search.oracle import START, Oracle
from mptp.search.projection import Projection

# Rough sizes in memory, from which the search's own is estimated.
_BYTES_PER_ENTRY = 900
_BYTES_PER_VARIABLE = 16
_FACTS_PER_BYTE = 6
_ENTRIES_PER_CALL = 10  # a cached answer holds a motion, which takes as much as this many entries of a queue

_WITHOUT_CALL = (((), None),)  # such an action ends in one way, with no answers and no outcome


class Heuristic(Protocol):
    """Estimates what is left to do from a projected state and a place."""

    def cost(self, state: State, place: int) -> float:
        """The cost to go, which is infinite at a dead end. A* proves nothing unless this is admissible."""

    def steps(self, state: State, place: int) -> float:
        """A guess at the number of actions to go, for greedy search. It need not be admissible."""


@dataclass(slots=True, eq=False)
class Node:
    """A node of the search tree. With its ancestors, it is the beginning of a plan."""

    state: State
    """The task's facts and numbers."""
    attached: Any
    """The attachment's state."""
    place: int
    """The place to which the last call led."""
    cost: float
    """The cost of all actions so far, which is A*'s g."""
    depth: int = 0
    """The number of actions so far."""
    parent: Node | None = None
    """The node before the last action. The root has none."""
    action: Action | None = None
    """The last action."""
    answers: tuple[float, ...] = ()
    """What the attachment answered to the last action's call, in the order of `Task.answers`."""
    outcome: Outcome[Any] | None = None
    """The outcome of the last action's call, if it made one."""
    step_cost: float = 0.0
    """The cost of the last action alone."""

    def lineage(self) -> list[Node]:
        """One node for each action so far, in order. The root is left out."""
        nodes = []
        node = self
        while node.parent is not None:
            nodes.append(node)
            node = node.parent
        nodes.reverse()
        return nodes


def after(
    node: Node, action: Action, answers: tuple[float, ...], outcome: Outcome[Any] | None, place: int
) -> Node | None:
    """The node that follows an applicable action whose call ended like this, or None if the action then fails."""
    applied = action.apply(node.state, answers)
    if applied is None:
        return None
    state, cost = applied
    if not math.isfinite(cost):
        return None
    attached = node.attached if outcome is None else outcome.state
    return Node(state, attached, place, node.cost + cost, node.depth + 1, node, action, answers, outcome, cost)


class Space:
    """A ground task and its attachment, as a graph to search."""

    def __init__(
        self,
        task: Task,
        attachment: Attachment[Any] | None,
        budget: clock.Budget,
        between: list[list[float]] | None = None,
    ) -> None:
        self.task = task
        """The ground task."""
        self.budget = budget
        """The time limit of every search in this space."""
        self.oracle = Oracle(task, attachment, between)
        """Answers the calls."""
        self.projection = Projection(task)
        """The part of the task that needs no calls, on which the heuristic works."""
        self.root = Node(task.initial, self.oracle.initial_state, START, 0.0)
        """Where a search starts."""
        signs = resource_signs(task, self.projection.hidden)
        self._resources = [(variable.slot, sign) for variable, sign in signs.items()]
        self._irrecoverable_goals = irrecoverable_goals(task)
        self._subgoal: int | None = None
        self.heuristic = self._best_heuristic()
        """It is admissible unless the cost can fall."""

    def _best_heuristic(self) -> Heuristic:
        """The exact table if the task is small enough, and otherwise estimates from the delete relaxation."""
        if not self.oracle.can_fall:
            table = tabulate(self.projection.task, self.oracle, self.budget)
            if table is not None:
                return table
        with clock.setup:  # small tasks never load numba
            from mptp.search.heuristics.estimates import Estimates
        with self.budget.in_force():
            return Estimates(self.projection.task, self.oracle)

    def subproblem(self, root: Node, heuristic: Heuristic, subgoal: int | None) -> Space:
        """This space with another root and heuristic. `subgoal` is a bit set of facts that replaces the task's goal."""
        space = copy(self)
        space.root = root
        space.heuristic = heuristic
        space._subgoal = subgoal
        return space

    def is_goal(self, node: Node) -> bool:
        """Whether a plan may end in this node."""
        if self._subgoal is None:
            return self.task.is_goal(node.state)
        return node.state.facts & self._subgoal == self._subgoal

    def to_go(self, node: Node) -> float:
        """The heuristic's cost to go from the node, which is A*'s h."""
        return self.heuristic.cost(self.projection.state(node.state), node.place)

    def bound_at_root(self) -> float:
        """A lower bound on the cost of every plan, before any search."""
        if self.oracle.can_fall:
            return -math.inf
        return self.to_go(self.root)

    def successors(self, node: Node, action: Action) -> Iterator[Node]:
        """The nodes to which an applicable action can lead, one for each outcome of its call. This makes the call."""
        endings: Sequence[tuple[tuple[float, ...], Outcome[Any] | None]]
        if action.call:
            endings = self.oracle.answers(action.call, node.attached)
            place = self.oracle.destination[action.index]
        else:
            endings = _WITHOUT_CALL
            place = node.place
        for answers, outcome in endings:
            successor = after(node, action, answers, outcome, place)
            if successor is not None and not self._has_lost_a_goal(successor.state):
                yield successor

    def _has_lost_a_goal(self, state: State) -> bool:
        if not self._irrecoverable_goals:
            return False
        return not all(goal.holds(*state) for goal in self._irrecoverable_goals)

    def predict(self, node: Node, action: Action) -> tuple[State, int, float] | None:
        """Where an action with a call leads, as far as is known without making the call.

        Returns the projected state, the place and a lower bound on g there, or None if the action is sure to fail.
        """
        projected_action = self.projection.task.actions[action.index]
        applied = projected_action.apply(self.projection.state(node.state))
        least_cost = self.oracle.least_cost(action, node.place, node.attached)
        if applied is None or least_cost == math.inf:
            return None
        state, _ = applied
        return state, self.oracle.destination[action.index], node.cost + least_cost

    def dominance_key(self, node: Node) -> tuple[Hashable, tuple[float, ...]]:
        """The node's key and its amounts, which are its cost and then its resources.

        One node dominates another if their keys are equal and none of its amounts is greater.
        """
        state, resources = self.split_resources(node.state)
        key = state, node.place, self.oracle.signature(node.attached)
        return key, (node.cost, *resources)

    def split_resources(self, state: State) -> tuple[State, list[float]]:
        """The state with its resources, such as a battery, set to 0; and their values, signed so that less is best."""
        if not self._resources:
            return state, []
        values = list(state.values)
        resources = []
        for slot, sign in self._resources:
            resources.append(-sign * values[slot])
            values[slot] = 0.0
        return State(state.facts, tuple(values)), resources

    def check_limits(self, entries: int) -> None:
        """Raise CutShortError if the time is spent, or if this many entries of a queue would fill the memory."""
        self.budget.check()
        state_bytes = len(self.task.facts) // _FACTS_PER_BYTE + _BYTES_PER_VARIABLE * len(self.task.variables)
        stored = entries + _ENTRIES_PER_CALL * self.oracle.calls
        if stored * (_BYTES_PER_ENTRY + state_bytes) > limits.SEARCH_BYTES:
            raise CutShortError(Reason.MEMORY_LIMIT)

    def without_idle_steps(self, last: Node) -> Node:
        """The same plan without calls that change no fact and save nothing, which ties and tours can let in."""
        nodes = last.lineage()
        for index in reversed(range(len(nodes))):
            step = nodes[index]
            before = step.parent
            if before is None or step.outcome is None or step.state != before.state:
                continue
            shorter = self._repeat(nodes[index + 1 :], before)
            if shorter is not None and self.is_goal(shorter) and shorter.cost <= last.cost + EPSILON:
                last = shorter
                nodes = shorter.lineage()
        return last

    def _repeat(self, steps: list[Node], start: Node) -> Node | None:
        """Take the actions of these steps from another node, with the same outcomes if possible. None if one fails."""
        node = start
        for step in steps:
            if step.action is None or not step.action.condition.holds(*node.state):
                return None
            options = list(self.successors(node, step.action))
            if not options:
                return None
            alike = [option for option in options if option.attached == step.attached]
            node = min(alike or options, key=lambda option: option.cost)
        return node
