"""Finds in a ground task the places between which the robot moves, and lower bounds on what the moves cost.

Tours and the tour bound both start from this. The places come from one of two sources:

- the attachment's numbered places, between which the calls move (`routes_of_calls`);
- a *position group*, which is a set of facts such as all `(at bot _)`, of which at most one is ever true
  (`routes_of_facts`). Whatever it is that such facts locate is called the robot here.

Sets of facts are bit sets, in which fact i is the bit `1 << i`. Sets of places may be too large, but never too small,
so bounds that are built on them are admissible.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mptp.pddl import logic
from mptp.pddl.logic import bits
from mptp.pddl.task import Action, State, Task
from mptp.search.monotonicity import can_change
from mptp.search.oracle import NOWHERE, START, Oracle

ALL_FACTS = -1
"""The bit set in which every bit is set."""

_MAX_GROUPS = 8  # each is tried as the robot's position, and only the largest are likely to be that
_MIN_PLACES = 3  # fewer leave no order to choose
_MAX_PLACES = 600  # all shortest legs take cubic time, about a second at this size


@dataclass
class Routes:
    """A task seen as moves between places. Each action's cost is split into a leg and a residual."""

    legs: np.ndarray
    """The least cost of one move, as `legs[origin, destination]`. It is infinite if there is no such move."""
    destination: list[int]
    """For each action, the place where it ends, or NOWHERE if it does not move."""
    origins: list[set[int]]
    """For each action, the places where it can start."""
    residual: list[float]
    """For each action, the least cost that `legs` leaves out, such as that of work at a place."""
    ends: set[int]
    """Where the robot can be at the moment when the goal comes true."""
    place_of_fact: dict[int, int] | None = None
    """If the places are a position group, the place for each fact's bit."""
    group: int = 0
    """That position group."""

    @property
    def fixed_end(self) -> set[int]:
        """The place where every plan ends, as a set that is empty if there is no such place."""
        if len(self.ends) == 1:
            return self.ends
        return set()

    def place(self, state: State, attached_place: int) -> int:
        """Where the robot is, given the place to which the last call led. It is NOWHERE if no position fact holds."""
        if self.place_of_fact is None:
            return attached_place
        return self.place_of_fact.get(state.facts & self.group, NOWHERE)


def shortest_legs(legs: np.ndarray, through: list[int] | None = None) -> np.ndarray:
    """The least cost from each place to each by any number of moves, by the Floyd–Warshall algorithm.

    If `through` is given, a way may pass through those places only.
    """
    if through is None:
        through = list(range(len(legs)))
    shortest = legs.copy()
    np.fill_diagonal(shortest, 0.0)
    for middle in through:
        np.minimum(shortest, shortest[:, middle, None] + shortest[middle], out=shortest)
    return shortest


def position_groups(task: Task) -> list[int]:
    """The task's position groups, the largest first. The facts of a group differ in just one argument."""
    alike: dict[object, int] = defaultdict(int)
    for fact, atom in enumerate(task.facts):
        for free in range(len(atom.args)):
            pattern = atom.name, free, atom.args[:free], atom.args[free + 1 :]
            alike[pattern] |= 1 << fact
    groups: list[int] = []
    for group in sorted(alike.values(), key=int.bit_count, reverse=True):
        if len(groups) == _MAX_GROUPS:
            break
        if _MIN_PLACES <= group.bit_count() <= _MAX_PLACES and _is_position_group(task, group):
            groups.append(group)
    return groups


def _is_position_group(task: Task, group: int) -> bool:
    """By induction: one of the facts holds at first, and no action can make two hold."""
    if (task.initial.facts & group).bit_count() != 1:
        return False
    return all(_keeps_at_most_one(action, group) for action in task.actions)


def _keeps_at_most_one(action: Action, group: int) -> bool:
    if any((switch.add | switch.delete) & group for switch in action.switches):
        return False
    added = action.add & group
    if not added:
        return True
    # The fact that held must be known from the precondition, and be either deleted or added again.
    required = action.condition.true & group
    return added.bit_count() == 1 and bool(required & (action.delete | added))


def routes_of_facts(task: Task, least_costs: list[float], group: int) -> Routes:
    """The routes between the facts of a position group, given a lower bound on each action's cost."""
    place_of_fact = {1 << fact: place for place, fact in enumerate(bits(group))}
    everywhere = set(place_of_fact.values())

    def places_in(facts: int) -> set[int]:
        return {place_of_fact[1 << fact] for fact in bits(facts & group)}

    destination = [place_of_fact.get(action.add & group, NOWHERE) for action in task.actions]
    origins = [places_in(action.condition.true) or everywhere for action in task.actions]
    legs = np.full((len(everywhere), len(everywhere)), math.inf)
    residual = list(least_costs)
    for index, place in enumerate(destination):
        if place != NOWHERE:
            origin = min(origins[index])  # a move requires the fact that it replaces, so it has one origin
            legs[origin, place] = min(legs[origin, place], least_costs[index])
            residual[index] = 0.0
    ends = places_in(task.goal.true) or _last_places(task, destination, origins)
    return Routes(legs, destination, origins, residual, ends, place_of_fact, group)


def routes_of_calls(task: Task, oracle: Oracle, groups: list[int]) -> Routes:
    """The routes between the attachment's places. The position groups only narrow down where an action can start."""
    origins, goal_places = origins_of_calls(task, oracle, groups)
    place_count = len(oracle.between)
    legs = np.full((place_count, place_count), math.inf)
    for action in task.actions:
        if action.call is None:
            continue
        place = oracle.destination[action.index]
        for origin in origins[action.index]:
            motion_cost = oracle.least_cost(action, origin) - oracle.base[action.index]
            legs[origin, place] = min(legs[origin, place], motion_cost)
    ends = goal_places & _last_places(task, oracle.destination, origins)
    return Routes(legs, oracle.destination, origins, oracle.base, ends)


def origins_of_calls(task: Task, oracle: Oracle, groups: list[int]) -> tuple[list[set[int]], set[int]]:
    """For each action the attachment's places at which it can start, and the places at which the goal can hold."""
    everywhere = set(range(len(oracle.between)))
    origins = [everywhere] * len(task.actions)
    goal_places = everywhere
    for group in groups:
        places_by_fact = _places_by_fact(task, oracle, group)
        for index, action in enumerate(task.actions):
            required = action.condition.true & group
            if required in places_by_fact:
                origins[index] = origins[index] & places_by_fact[required]
        goal_places = goal_places & places_by_fact.get(task.goal.true & group, everywhere)
    return origins, goal_places


def _places_by_fact(task: Task, oracle: Oracle, group: int) -> dict[int, set[int]]:
    """For the bit of each fact in the group, the places to which the last call can have led while that fact holds.

    A domain can change `(robot_in ?r)` without a call, or call without changing it. So the facts are never trusted to
    say where the robot is, and this explores the pairs of a fact and a place that can occur together.
    """
    moves_requiring: dict[int, list[Action]] = defaultdict(list)
    for action in task.actions:
        if action.call or action.add & group:
            moves_requiring[action.condition.true & group].append(action)
    moves_from_anywhere = moves_requiring[0]

    places: dict[int, set[int]] = {1 << fact: set() for fact in bits(group)}
    pending = [(task.initial.facts & group, START)]
    while pending:
        position, place = pending.pop()
        if not position or place in places[position]:
            continue
        places[position].add(place)
        for action in moves_requiring[position] + moves_from_anywhere:
            next_position = ((position & ~action.delete) | action.add) & group
            next_place = oracle.destination[action.index] if action.call else place
            pending.append((next_position, next_place))
    return places


def _last_places(task: Task, destination: list[int], origins: list[set[int]]) -> set[int]:
    """Where an action that can complete the goal leaves the robot."""
    last_facts = _goal_facts_that_can_come_last(task)
    other_facts, variables = logic.reads(task.goal._replace(true=0))
    places: set[int] = set()
    for action in task.actions:
        add, _ = action.touched
        if not (add & last_facts or can_change(action, other_facts, variables)):
            continue
        if destination[action.index] == NOWHERE:
            places |= origins[action.index]
        else:
            places.add(destination[action.index])
    return places


def _goal_facts_that_can_come_last(task: Task) -> int:
    """The goal's facts, without those that stay true and that another of them needs first."""
    never_deleted = ALL_FACTS
    prerequisites = dict.fromkeys(bits(task.goal.true), ALL_FACTS)
    for action in task.actions:
        add, delete = action.touched
        never_deleted &= ~delete
        for fact in bits(add & task.goal.true):
            prerequisites[fact] &= action.condition.true
    can_come_last = task.goal.true
    for fact, needed in prerequisites.items():
        bit = 1 << fact
        if not task.initial.facts & bit:
            come_earlier = needed & never_deleted & ~bit
            can_come_last &= ~come_earlier
    return can_come_last
