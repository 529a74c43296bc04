"""Every way through a task that could beat a given cost, as a graph whose edges are calls.

It is a relaxation: each call is answered with the least that the attachment could say.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State
from mptp.search.space import Space

_MOST_TRANSITIONS = 200_000  # about a second of enumerating

_TIE = 1e-9  # on each action, so that free ones are not made for nothing

Stop = tuple[State, int]  # with the attachment's place
Least = Callable[[int, int], tuple[float, ...]]


class Move(NamedTuple):
    """One call, and the actions without one that follow it."""

    stop: Stop
    toll: float  # its cost, less the part that a search for the call's own outcome will add
    cost: float
    actions: tuple[Action, ...]

    @property
    def key(self) -> tuple[Stop, float]:
        return self.stop, round(self.toll, 11)


@dataclass(eq=False)
class Stage:
    """Stops that the same moves can follow."""

    place: int  # of any of them
    least: float  # a lower bound on the cost from any of them
    offered: set[tuple[Stop, float]]  # the moves that all of them have
    exits: dict[tuple[Stop, float], None] = field(default_factory=dict)  # those worth making


class TaskAutomaton:
    """Raises CutShortError if there are too many.

    A stop at one of the `plain` places changes nothing for the attachment that passing by would not.
    `least` gives the answers to a call between two places, and `slope` times the first is left out of the tolls.
    """

    def __init__(
        self, space: Space, limit: float, plain: Collection[int], least: Least, slope: float, most: int
    ) -> None:
        self._least = least
        self._space, self._plain, self._slope, self._transitions = space, plain, slope, 0
        self._moves: dict[Stop, list[Move]] = {}
        self._closures: dict[State, list[tuple[State, float, tuple[Action, ...]]]] = {}
        self._first = [
            Move((s, 0), cost + _TIE * len(actions), cost, actions)
            for s, cost, actions in self._closure(space.task.initial)
        ]
        self._by_exit: dict[tuple[Stop, float], Stage] = {}
        self.stage_of: dict[Stop, Stage] = {}  # a goal has none
        stages, order = dict[Stage, None](), count()
        self.start = Stage(0, 0.0, set(), {move.key: None for move in self._first if self._beats(move, 0.0, limit)})
        queue = [(move.cost, next(order), move.stop) for move in self._first if move.key in self.start.exits]
        heapq.heapify(queue)
        while queue:
            cost, _, stop = heapq.heappop(queue)
            if stop in self.stage_of or space.task.is_goal(stop[0]):
                continue
            moves = [m for m in self._moves_from(stop) if self._beats(m, cost, limit) and not self._is_idle(stop, m)]
            stages[self.stage_of.setdefault(stop, self._joined(stop, moves))] = None
            if len(stages) > most:
                raise CutShortError(Reason.TOO_MANY_ROUTES)
            for move in moves:
                heapq.heappush(queue, (cost + move.cost, next(order), move.stop))
        self.stages = [self.start, *sorted(stages, key=lambda stage: -stage.least)]

    def actions(self, exits: list[tuple[Stop, float]]) -> Iterator[Action]:
        """Of the plan that takes these exits."""
        moves = self._first
        for key in exits:
            yield from next(move for move in moves if move.key == key).actions
            moves = self._moves.get(key[0], [])

    def _to_go(self, stop: Stop) -> float:
        return self._space.heuristic.cost(self._space.projection.state(stop[0]), stop[1])

    def _beats(self, move: Move, cost: float, limit: float) -> bool:
        return cost + move.cost + self._to_go(move.stop) < limit

    def _joined(self, stop: Stop, moves: list[Move]) -> Stage:
        wanted, offered = {move.key: None for move in moves}, {move.key for move in self._moves_from(stop)}
        for stage in filter(None, map(self._by_exit.get, wanted)):
            is_alike = stage.place == stop[1] or (stage.place in self._plain and stop[1] in self._plain)
            if is_alike and stage.offered.issuperset(wanted) and offered.issuperset(stage.exits):
                break
        else:
            stage = Stage(stop[1], math.inf, offered)
        stage.least, stage.offered = min(stage.least, self._to_go(stop)), stage.offered & offered
        stage.exits |= wanted
        self._by_exit |= dict.fromkeys(wanted, stage)
        return stage

    def _is_idle(self, stop: Stop, move: Move) -> bool:
        """Whether all that can follow the move can as well be done without it."""
        if move.stop[1] not in self._plain or self._space.task.is_goal(move.stop[0]):
            return move.stop == stop
        rivals: dict[int, list[Move]] = {}
        for rival in self._moves_from(stop):
            rivals.setdefault(rival.stop[1], []).append(rival)
        return all(
            any(
                rival.toll <= move.toll + later.toll + EPSILON and self._is_no_worse(rival.stop[0], later.stop[0])
                for rival in rivals.get(later.stop[1], ())
            )
            or (later.stop[1] in self._plain and self._is_no_worse(stop[0], later.stop[0]))
            for later in self._moves_from(move.stop)
        )

    def _is_no_worse(self, this: State, that: State) -> bool:
        if this.facts != that.facts or this == that:
            return this == that
        (own, burdens), (other, theirs) = self._space.burdens(this), self._space.burdens(that)
        return own == other and all(a <= b for a, b in zip(burdens, theirs, strict=True))

    def _moves_from(self, stop: Stop) -> list[Move]:
        if stop not in self._moves:
            oracle, moves = self._space.oracle, []
            for action in self._applicable(stop[0]):
                place = oracle.destination[action.index]
                if action.call is None or (least := oracle.between[stop[1]][place]) == math.inf:
                    continue
                if applied := action.apply(stop[0], self._least(stop[1], place)):
                    for state, more, actions in self._closure(applied[0]):
                        cost = applied[1] + more
                        toll = cost - self._slope * least + _TIE * len(actions)
                        moves.append(Move((state, place), toll, cost, (action, *actions)))
            self._moves[stop] = moves
        return self._moves[stop]

    def _closure(self, first: State) -> list[tuple[State, float, tuple[Action, ...]]]:
        """What can be reached with no call, with the cheapest actions that lead there."""
        if first not in self._closures:
            reached: dict[State, tuple[State, float, tuple[Action, ...]]] = {}
            queue, order = [(0.0, 0, first, tuple[Action, ...]())], count(1)
            while queue:
                cost, _, state, actions = heapq.heappop(queue)
                if state in reached:
                    continue
                reached[state] = state, cost, actions
                for action in () if self._space.task.is_goal(state) else self._applicable(state):
                    if action.call is None and (applied := action.apply(state)):
                        heapq.heappush(queue, (cost + applied[1], next(order), applied[0], (*actions, action)))
            self._closures[first] = list(reached.values())
        return self._closures[first]

    def _applicable(self, state: State) -> list[Action]:
        actions = self._space.task.applicable(state)
        self._transitions += len(actions)
        self._space.budget.check()
        if self._transitions > _MOST_TRANSITIONS:
            raise CutShortError(Reason.TOO_MANY_ROUTES)
        return actions
