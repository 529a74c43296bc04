"""Finds in a ground task the places between which something travels, and what the travel costs at least."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mptp.pddl import logic
from mptp.pddl.logic import bits
from mptp.pddl.task import Action, State, Task
from mptp.search.oracle import Oracle

_MOST_GROUPS = 8  # each is tried as the traveller, and only the largest are likely ones
_MOST_PLACES = 600  # all shortest legs take cubic time, about a second at this size


@dataclass
class Routes:
    legs: np.ndarray  # [from, to]: the least cost of one move, infinite if there is none
    destination: list[int]  # by action: where it ends, or -1 if it does not move
    origins: list[set[int]]  # by action: where it can start
    residual: list[float]  # by action: the cost that `legs` leaves out
    ends: set[int]  # where the traveller can be at the moment the goal comes true
    members: dict[int, int] | None = None  # the place for each position fact, if the places are facts
    mask: int = 0

    def place(self, state: State, attached_place: int) -> int:
        """-1 if the traveller is nowhere."""
        return attached_place if self.members is None else self.members.get(state.facts & self.mask, -1)


def shortest_legs(legs: np.ndarray, through: list[int] | None = None) -> np.ndarray:
    """The least cost from each place to each, by any number of moves that stop only at the places `through`."""
    shortest = legs.copy()
    np.fill_diagonal(shortest, 0.0)
    for middle in range(len(legs)) if through is None else through:
        np.minimum(shortest, shortest[:, middle, None] + shortest[middle], out=shortest)
    return shortest


def position_groups(task: Task) -> list[int]:
    """Sets of facts, such as all (at bot _), of which at most one is ever true. Largest first."""
    candidates: dict[object, int] = defaultdict(int)
    for number, atom in enumerate(task.facts):
        for free in range(len(atom.args)):
            candidates[atom.name, free, atom.args[:free], atom.args[free + 1 :]] |= 1 << number
    masks = [
        m
        for m in candidates.values()
        if 2 < m.bit_count() <= _MOST_PLACES and (task.initial.facts & m).bit_count() == 1
    ]
    groups: list[int] = []
    for mask in sorted(masks, key=int.bit_count, reverse=True):
        if len(groups) < _MOST_GROUPS and all(_keeps_one(action, mask) for action in task.actions):
            groups.append(mask)
    return groups


def _keeps_one(action: Action, mask: int) -> bool:
    if any((switch.add | switch.delete) & mask for switch in action.switches):
        return False
    added, required = action.add & mask, action.condition.true & mask
    return not added or (added.bit_count() == 1 and bool(required & (action.delete | added)))


def routes_of_facts(task: Task, floors: list[float], mask: int) -> Routes:
    """The routes of the position group `mask`."""
    members = {1 << fact: place for place, fact in enumerate(bits(mask))}
    everywhere = set(members.values())
    legs = np.full((len(members), len(members)), math.inf)
    destination = [members.get(action.add & mask, -1) for action in task.actions]
    origins = [{members[1 << f] for f in bits(a.condition.true & mask)} or everywhere for a in task.actions]
    for index, place in enumerate(destination):
        if place >= 0:
            origin = min(origins[index])
            legs[origin, place] = min(legs[origin, place], floors[index])
    residual = [floor if place < 0 else 0.0 for floor, place in zip(floors, destination, strict=True)]
    routes = Routes(legs, destination, origins, residual, everywhere, members, mask)
    routes.ends = {members[1 << fact] for fact in bits(task.goal.true & mask)} or _last_places(task, routes)
    return routes


def origins_of_calls(task: Task, oracle: Oracle, groups: list[int]) -> tuple[list[set[int]], set[int]]:
    """By action, the attachment's places at which it can start; and those at which the goal can hold."""
    everywhere = set(range(len(oracle.between)))
    origins, ends = [everywhere] * len(task.actions), everywhere
    for mask in groups:
        places = _places_by_member(task, oracle, mask)
        origins = [
            known & places.get(a.condition.true & mask, known) for known, a in zip(origins, task.actions, strict=True)
        ]
        ends = ends & places.get(task.goal.true & mask, ends)
    return origins, ends


def routes_of_calls(task: Task, oracle: Oracle, groups: list[int]) -> Routes:
    """The routes between the attachment's places. The facts are never trusted to say where the robot is."""
    origins, ends = origins_of_calls(task, oracle, groups)
    legs = np.full((len(oracle.between),) * 2, math.inf)
    for action in task.actions:
        index, place = action.index, oracle.destination[action.index]
        for origin in origins[index] if action.call else ():
            legs[origin, place] = min(legs[origin, place], oracle.floor(action, origin) - oracle.base[index])
    routes = Routes(legs, oracle.destination, origins, oracle.base, ends)
    routes.ends = ends & _last_places(task, routes)
    return routes


def _places_by_member(task: Task, oracle: Oracle, mask: int) -> dict[int, set[int]]:
    """For each position fact, the places at which the last call can have ended while it holds."""
    moves: dict[int, list[Action]] = defaultdict(list)
    for action in task.actions:
        if action.call or action.add & mask:
            moves[action.condition.true & mask].append(action)
    places: dict[int, set[int]] = {1 << fact: set() for fact in bits(mask)}
    pending = [(task.initial.facts & mask, 0)]
    while pending:
        member, place = pending.pop()
        if member and place not in places[member]:
            places[member].add(place)
            for action in moves[member] + moves[0]:
                after = (member & ~action.delete | action.add) & mask
                pending.append((after, oracle.destination[action.index] if action.call else place))
    return places


def _last_places(task: Task, routes: Routes) -> set[int]:
    """Where an action that can complete the goal leaves the traveller."""
    lasting, prerequisites = -1, dict.fromkeys(bits(task.goal.true), -1)
    for action in task.actions:
        add, delete = action.touched
        lasting &= ~delete
        for fact in bits(add & task.goal.true):
            prerequisites[fact] &= action.condition.true
    decisive = task.goal.true
    for fact, needed in prerequisites.items():
        # A lasting goal that another goal needs first is never the last to come true.
        if not task.initial.facts >> fact & 1:
            decisive &= ~(needed & lasting & ~(1 << fact))
    facts, variables = logic.reads(task.goal._replace(true=0))
    places: set[int] = set()
    for action in task.actions:
        add, delete = action.touched
        if add & decisive or (add | delete) & facts or any(v in variables for v, _ in action.assignments):
            place = routes.destination[action.index]
            places |= routes.origins[action.index] if place < 0 else {place}
    return places
