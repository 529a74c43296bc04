"""Relates the facts that say where a robot is to the places of a table of drives.

The two need not agree. A drive to a door leaves the robot in its room as far as the facts go, and an action that makes
no call may change the facts while the robot stays put. So each robot's moves are followed from its start, by a
reachability analysis that keeps, for each place, every fact that may be true there. It may allow too much but never too
little, so what is derived from it is admissible. It assumes only that a robot makes one move at a time.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mptp.pddl.logic import Condition, bits
from mptp.pddl.task import Action, Task
from mptp.pddl.timed_task import Durative

START = 0  # the place at which each robot stands before its first move


class Spot(NamedTuple):
    """A robot at a place, both by their numbers in the table of drives."""

    robot: int
    place: int


def position_facts(task: Task, moves: dict[Durative, Spot], places: list[str]) -> dict[int, Spot]:
    """The facts that say where a robot is.

    Such a fact names a place, only one robot's moves to that place make it true, and moves delete facts like it.
    """
    added_by: dict[int, set[Spot]] = defaultdict(set)
    deleted = 0
    for move, spot in moves.items():
        only_while_running = move.start.add & move.end.delete
        deleted |= (move.start.touched[1] | move.end.touched[1]) & ~only_while_running
        for fact in bits(_adds(move) & ~only_while_running):
            is_only_restored = move.start.condition.true >> fact & 1 and not _names(task, fact, places[spot.place])
            if not is_only_restored:
                added_by[fact].add(spot)

    added_otherwise = _added_by_others(task, list(moves))
    deleted_predicates = {task.facts[fact].name for fact in bits(deleted)}
    found = {}
    for fact, spots in added_by.items():
        if len(spots) > 1 or added_otherwise >> fact & 1:
            continue
        (spot,) = spots
        if task.facts[fact].name in deleted_predicates and _names(task, fact, places[spot.place]):
            found[fact] = spot
    return found


def door_approaches(task: Task, moves: dict[Durative, Spot], places: list[str]) -> set[int]:
    """The places that the task does not know: no move to one of them adds a fact that names it."""
    known = {START}
    for move, (_, place) in moves.items():
        if place not in known and any(_names(task, fact, places[place]) for fact in bits(_adds(move))):
            known.add(place)
    return set(range(len(places))) - known


class _Effect(NamedTuple):
    """What a whole move does to the facts that are followed."""

    move: Durative
    place: int
    needs: int
    keeps: int
    adds: int


class Whereabouts:
    """Where one robot's moves may start, and which facts may be true while it stands at each place."""

    def __init__(self, task: Task, destinations: dict[Durative, int], positions: int, has_way: NDArray[np.bool_]):
        """`positions` are the robot's position facts, and `has_way[from, to]` says which drives there are."""
        needed = 0
        for move in destinations:
            needed |= move.start.condition.true
        # Any other fact may be true anywhere.
        followed = positions | needed & ~_added_by_others(task, list(destinations))
        self._positions = positions
        self._facts_at = {START: task.initial.facts & followed}
        self.origins: dict[Durative, set[int]] = {move: set() for move in destinations}
        """For each move, the places from which it may be made."""
        self._explore([_effect(move, place, followed) for move, place in destinations.items()], has_way)

    def _explore(self, effects: list[_Effect], has_way: NDArray[np.bool_]) -> None:
        """Spreads the facts from place to place, until no move brings a new one anywhere."""
        pending = {START}
        while pending:
            origin = pending.pop()
            facts = self._facts_at[origin]
            for move, place, needs, keeps, adds in effects:
                if needs & facts != needs or not has_way[origin, place]:
                    continue
                self.origins[move].add(origin)
                before = self._facts_at.get(place)
                after = (before or 0) | facts & keeps | adds
                if after != before:
                    self._facts_at[place] = after
                    pending.add(place)

    def places_where(self, positions: int) -> list[int]:
        """The places at which the robot may stand while those of these position facts that are its own are true."""
        own = positions & self._positions
        return [place for place, facts in self._facts_at.items() if facts & own == own]

    def is_held_by(self, invariant: Condition) -> bool:
        """Whether the robot, while this condition holds, can neither be on a move nor be in a second position."""
        own = invariant.true & self._positions
        if not own:
            return False
        if any((facts & self._positions).bit_count() > 1 for facts in self._facts_at.values()):
            return False
        return all(self._rules_out(move, own, invariant.false) for move in self.origins)

    def _rules_out(self, move: Durative, true: int, false: int) -> bool:
        """Whether, from its start to its end, the move keeps one of `true` false or one of `false` true."""
        if move.start.add & move.end.delete & false:
            return True
        facts = 0
        for origin in self.origins[move]:
            facts |= self._facts_at[origin]
        under_way = facts & ~_surely_deleted(move.start) | move.start.touched[0]
        return under_way & true != true


def _effect(move: Durative, place: int, followed: int) -> _Effect:
    deleted_at_end = _surely_deleted(move.end)
    keeps = ~(_surely_deleted(move.start) | deleted_at_end)
    adds = move.start.touched[0] & ~deleted_at_end | move.end.touched[0]
    return _Effect(move, place, move.start.condition.true & followed, keeps & followed, adds & followed)


def _surely_deleted(action: Action) -> int:
    """The facts that it deletes always, or whenever they are true."""
    facts = action.delete
    for switch in action.switches:
        if switch.delete.bit_count() == 1 and switch.condition == Condition(switch.delete):
            facts |= switch.delete
    return facts


def _adds(move: Durative) -> int:
    return move.start.touched[0] | move.end.touched[0]


def _names(task: Task, fact: int, place: str) -> bool:
    return place in task.facts[fact].args


def _added_by_others(task: Task, moves: list[Durative]) -> int:
    """The facts that some action may add which is not the start or the end of one of these moves."""
    halves = {move.start for move in moves} | {move.end for move in moves}
    facts = 0
    for action in task.actions:
        if action not in halves:
            facts |= action.touched[0]
    return facts
