"""The task automaton: every way through a task that could beat a given cost, as a graph whose edges are calls.

A call asks the attachment for a motion to a numbered place (`attachment.py`). So a motion search can run on the product
of this graph and the roadmap, and choose the order of the actions together with their paths. The automaton is a
relaxation, because it answers each call with the least that the attachment could say. A plan that is found in it must
be checked in the task itself.

A *move* is one call and the actions without a call that follow it. It leads from one *stop* to another, where a stop
is a state of the task at a place. Dijkstra's algorithm explores the stops, and three rules keep the result small:

- A move is dropped if the heuristic shows that it cannot beat the given cost.
- A move is dropped if it does nothing for what follows. That can be said only of a move to a *plain* place, where to
  stop changes nothing for the attachment that to pass by would not. A place at which a door opens is not plain.
- Stops with the same future share one *stage*, which is a state of the automaton.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, State
from mptp.search.oracle import START
from mptp.search.space import Space

_MAX_TRANSITIONS = 200_000  # about a second of enumerating
_TIE_BREAK = 1e-9  # added for each action without a call, so that free ones are not taken for nothing
_TOLL_DIGITS = 11  # enough to keep the tie-break, and few enough to lose rounding errors

Stop = tuple[State, int]
"""Where a plan stands between two calls: the task's state, and the place to which the last call led."""

Exit = tuple[Stop, float]
"""An edge of the automaton: the stop to which it leads, and its toll. Moves with the same exit are interchangeable.

The *toll* is the part of a move's cost that does not depend on its path. The motion search adds the rest.
"""

LeastAnswers = Callable[[int, int], tuple[float, ...]]
"""Gives the least answers, in the order of `Task.answers`, to a call from one place to another."""


class _Move(NamedTuple):
    """One call, and the actions without a call that follow it."""

    stop: Stop
    """Where it leads."""
    toll: float
    """The part of its cost that does not depend on its path."""
    cost: float
    """A lower bound on its whole cost."""
    actions: tuple[Action, ...]
    """The action with the call, and then the others."""
    exit: Exit
    """The stop and the rounded toll, by which moves from different stops are matched."""


def _move(stop: Stop, toll: float, cost: float, actions: tuple[Action, ...]) -> _Move:
    return _Move(stop, toll, cost, actions, (stop, round(toll, _TOLL_DIGITS)))


class _Reached(NamedTuple):
    """A state that can be reached with no call, and the cheapest way to it."""

    state: State
    cost: float
    actions: tuple[Action, ...]


@dataclass(eq=False)
class Stage:
    """A state of the automaton. It stands for stops that the same moves can follow."""

    place: int
    """The place of one of its stops. If they differ in place, all those places are plain."""
    to_go: float
    """A lower bound on the cost to go from any of its stops."""
    possible: set[Exit]
    """The exits that all of its stops have."""
    exits: dict[Exit, None] = field(default_factory=dict)
    """The exits that are worth taking from at least one of its stops, as an ordered set."""


class TaskAutomaton:
    """The automaton of the plans that may cost less than `cost_limit`.

    `slope` is how much an action's cost rises with that of its call. That many times a call's least cost is left out of
    the toll, since the motion search will add the true cost.

    Raises CutShortError if there are more than `max_stages` stages, or too many transitions, or if the time is spent.
    """

    def __init__(
        self,
        space: Space,
        cost_limit: float,
        plain_places: Collection[int],
        least_answers: LeastAnswers,
        slope: float,
        max_stages: int,
    ) -> None:
        self._space = space
        self._cost_limit = cost_limit
        self._plain_places = plain_places
        self._moves = _Moves(space, least_answers, slope)
        self._stage_with_exit: dict[Exit, Stage] = {}

        self.stage_of: dict[Stop, Stage] = {}
        """The stage to which each stop belongs. A goal belongs to none, since the plan ends there."""
        first_moves = [move for move in self._moves.first if self._is_promising(move, 0.0)]
        self.start = Stage(START, 0.0, set(), {move.exit: None for move in first_moves})
        """The first stage. Its exits make no call, and stand for what can be done before the first one."""
        others = self._explore(first_moves, max_stages)
        others.sort(key=lambda stage: -stage.to_go)
        self.stages = [self.start, *others]
        """All stages: the start, and then the others with the farthest from a goal first."""

    def actions(self, exits: list[Exit]) -> Iterator[Action]:
        """The actions of the plan that takes these exits in turn from the start."""
        previous = None
        for taken in exits:
            moves = self._moves.first if previous is None else self._moves.leaving(previous)
            move = next(move for move in moves if move.exit == taken)
            yield from move.actions
            previous = move.stop

    def _explore(self, first_moves: list[_Move], max_stages: int) -> list[Stage]:
        """Give a stage to every stop that useful moves reach, the cheapest stop first. Returns the stages."""
        stages: dict[Stage, None] = {}  # an ordered set
        serial_numbers = count()
        queue = [(move.cost, next(serial_numbers), move.stop) for move in first_moves]
        heapq.heapify(queue)
        while queue:
            cost, _, stop = heapq.heappop(queue)
            state, _ = stop
            if stop in self.stage_of or self._space.task.is_goal(state):
                continue
            useful = []
            for move in self._moves.leaving(stop):
                if self._is_promising(move, cost) and not self._is_idle(stop, move):
                    useful.append(move)
                    heapq.heappush(queue, (cost + move.cost, next(serial_numbers), move.stop))
            stage = self._join_stage(stop, useful)
            self.stage_of[stop] = stage
            stages[stage] = None
            if len(stages) > max_stages:
                raise CutShortError(Reason.TOO_MANY_ROUTES)
        return list(stages)

    def _to_go(self, stop: Stop) -> float:
        state, place = stop
        return self._space.heuristic.cost(self._space.projection.state(state), place)

    def _is_promising(self, move: _Move, cost_so_far: float) -> bool:
        return cost_so_far + move.cost + self._to_go(move.stop) < self._cost_limit

    def _join_stage(self, stop: Stop, useful: list[_Move]) -> Stage:
        """Put the stop into a stage that suits it, or else into a new one."""
        _, place = stop
        wanted = {move.exit: None for move in useful}
        possible = {move.exit for move in self._moves.leaving(stop)}
        stage = self._suitable_stage(place, wanted, possible)
        if stage is None:
            stage = Stage(place, math.inf, possible)
        stage.to_go = min(stage.to_go, self._to_go(stop))
        stage.possible = stage.possible & possible
        stage.exits |= wanted
        self._stage_with_exit |= dict.fromkeys(wanted, stage)
        return stage

    def _suitable_stage(self, place: int, wanted: dict[Exit, None], possible: set[Exit]) -> Stage | None:
        """A stage whose stops can all take the exits that a new stop wants, and whose exits the new stop can take."""
        for shared in wanted:
            stage = self._stage_with_exit.get(shared)
            if stage is None:
                continue
            are_both_plain = stage.place in self._plain_places and place in self._plain_places
            if stage.place != place and not are_both_plain:
                continue
            if stage.possible.issuperset(wanted) and possible.issuperset(stage.exits):
                return stage
        return None

    def _is_idle(self, stop: Stop, move: _Move) -> bool:
        """Whether all that can follow the move can as well be done from the stop without it."""
        state, _ = stop
        next_state, next_place = move.stop
        if next_place not in self._plain_places or self._space.task.is_goal(next_state):
            return move.stop == stop
        direct_moves_to: dict[int, list[_Move]] = defaultdict(list)
        for direct in self._moves.leaving(stop):
            _, place = direct.stop
            direct_moves_to[place].append(direct)
        for later in self._moves.leaving(move.stop):
            later_state, later_place = later.stop
            if self._has_shortcut(direct_moves_to[later_place], later_state, move.toll + later.toll):
                continue
            achieves_nothing = later_place in self._plain_places and self._is_no_worse(state, later_state)
            if not achieves_nothing:
                return False
        return True

    def _has_shortcut(self, direct_moves: list[_Move], state: State, toll: float) -> bool:
        """Whether one of the moves reaches this state or a better one, for no more than this toll."""
        for direct in direct_moves:
            direct_state, _ = direct.stop
            if direct.toll <= toll + EPSILON and self._is_no_worse(direct_state, state):
                return True
        return False

    def _is_no_worse(self, this: State, that: State) -> bool:
        """Whether the two states are equal, except that this one may be better off in its resources."""
        if this.facts != that.facts:
            return False
        if this == that:
            return True
        this_rest, these_resources = self._space.split_resources(this)
        that_rest, those_resources = self._space.split_resources(that)
        if this_rest != that_rest:
            return False
        return all(ours <= theirs for ours, theirs in zip(these_resources, those_resources, strict=True))


class _Moves:
    """Enumerates the moves of a task when they are first asked for."""

    def __init__(self, space: Space, least_answers: LeastAnswers, slope: float) -> None:
        self._space = space
        self._least_answers = least_answers
        self._slope = slope
        self._transitions = 0
        self._leaving: dict[Stop, list[_Move]] = {}
        self._closures: dict[State, list[_Reached]] = {}
        self.first: list[_Move] = []
        """What can be done before the first call, as moves that make none."""
        for state, cost, actions in self._closure(space.task.initial):
            toll = cost + _TIE_BREAK * len(actions)
            self.first.append(_move((state, START), toll, cost, actions))

    def leaving(self, stop: Stop) -> list[_Move]:
        """All the moves from a stop."""
        moves = self._leaving.get(stop)
        if moves is None:
            moves = self._enumerate(*stop)
            self._leaving[stop] = moves
        return moves

    def _enumerate(self, state: State, origin: int) -> list[_Move]:
        oracle = self._space.oracle
        moves = []
        for action in self._applicable(state):
            if action.call is None:
                continue
            place = oracle.destination[action.index]
            least_call_cost = oracle.between[origin][place]
            if least_call_cost == math.inf:
                continue
            applied = action.apply(state, self._least_answers(origin, place))
            if applied is None:
                continue
            arrival, action_cost = applied
            for next_state, further_cost, further_actions in self._closure(arrival):
                cost = action_cost + further_cost
                toll = cost - self._slope * least_call_cost + _TIE_BREAK * len(further_actions)
                moves.append(_move((next_state, place), toll, cost, (action, *further_actions)))
        return moves

    def _closure(self, first: State) -> list[_Reached]:
        """The states that can be reached from this one with no call, itself included, by Dijkstra's algorithm."""
        known = self._closures.get(first)
        if known is not None:
            return known
        reached: dict[State, _Reached] = {}
        serial_numbers = count()
        queue: list[tuple[float, int, State, tuple[Action, ...]]] = [(0.0, next(serial_numbers), first, ())]
        while queue:
            cost, _, state, actions = heapq.heappop(queue)
            if state in reached:
                continue
            reached[state] = _Reached(state, cost, actions)
            if self._space.task.is_goal(state):
                continue
            for action in self._applicable(state):
                if action.call is not None:
                    continue
                applied = action.apply(state)
                if applied is not None:
                    next_state, action_cost = applied
                    heapq.heappush(queue, (cost + action_cost, next(serial_numbers), next_state, (*actions, action)))
        self._closures[first] = list(reached.values())
        return self._closures[first]

    def _applicable(self, state: State) -> list[Action]:
        """The applicable actions, which are counted against the limits."""
        actions = self._space.task.applicable(state)
        self._transitions += len(actions)
        self._space.budget.check()
        if self._transitions > _MAX_TRANSITIONS:
            raise CutShortError(Reason.TOO_MANY_ROUTES)
        return actions
