"""Finds the tour inside a ground task: the facts that every plan must make true, each at a place of its own."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mptp.pddl.logic import bits
from mptp.pddl.task import Action, Task
from mptp.search.oracle import Oracle
from mptp.search.routes import Routes, position_groups, routes_of_calls, routes_of_facts, shortest_legs


@dataclass
class Errands:
    """Stop 0 is the start and the last stop is the end. Each one between is a fact to make true."""

    routes: Routes
    facts: list[int]  # by stop: a bit
    places: list[int]
    costs: np.ndarray  # [from stop, to stop]: estimates
    orderings: list[tuple[int, int]]  # earlier stop, later stop
    distances: np.ndarray  # [from place, to place]
    direct: np.ndarray  # the same, on ways that pass no other errand


def find_errands(task: Task, oracle: Oracle) -> Errands | None:
    """None unless at least two places must be visited."""
    if oracle.can_fall:
        return None
    groups = position_groups(task)
    if len(oracle.between) > 1:
        candidates = [routes_of_calls(task, oracle, groups)]
    else:
        floors = [max(oracle.floor(action, 0), 0.0) for action in task.actions]
        candidates = [routes_of_facts(task, floors, mask) for mask in groups]
    achievers: dict[int, list[Action]] = defaultdict(list)
    for action in task.actions:
        for fact in bits(action.touched[0] & ~action.condition.true):
            achievers[fact].append(action)
    needs = _landmarks(task, achievers)
    found = [_errands(task, routes, groups, achievers, needs) for routes in candidates]
    best = max(found, key=lambda errands: len(errands.facts), default=None)
    return (
        best
        if best and len(set(best.places[1:-1]) | (best.routes.ends if len(best.routes.ends) == 1 else set())) > 1
        else None
    )


def _landmarks(task: Task, achievers: dict[int, list[Action]]) -> dict[int, int]:
    """Facts that are false at first and true at some time in every plan, each with those that must come before it."""
    needs: dict[int, int] = {}
    pending = list(bits(task.goal.true & ~task.initial.facts))
    while pending:
        if (fact := pending.pop()) not in needs:
            shared = -1 if achievers[fact] else 0
            for action in achievers[fact]:
                shared &= action.condition.true
            needs[fact] = shared & ~task.initial.facts
            pending += bits(needs[fact])
    return needs


def _errands(
    task: Task, routes: Routes, groups: list[int], achievers: dict[int, list[Action]], needs: dict[int, int]
) -> Errands:
    start, count = routes.place(task.initial, 0), len(routes.legs)
    homes = {}
    for fact in sorted(needs):
        moves = [routes.destination[action.index] >= 0 for action in achievers[fact]]
        if not moves or (all(moves) and any(mask >> fact & 1 for mask in groups)):
            continue
        options = [
            {routes.destination[a.index]} if move else routes.origins[a.index]
            for a, move in zip(achievers[fact], moves, strict=True)
        ]
        if (common := set.intersection(*options)) and len(common) < count:
            homes[fact] = start if start in common and not any(moves) else min(common), all(moves)
    before = {fact: _all_before(fact, needs) for fact in homes}
    needed = {earlier for each in before.values() for earlier in bits(each)}
    # What comes true by arriving at the one possible end is left to the last leg.
    facts = [fact for fact, (place, moved) in homes.items() if fact in needed or not moved or {place} != routes.ends]
    places, stops = [start, *(homes[fact][0] for fact in facts)], {fact: stop for stop, fact in enumerate(facts, 1)}
    distances = shortest_legs(routes.legs)
    direct = shortest_legs(
        routes.legs,
        through=sorted(set(range(count)) - set(places[1:]) - (routes.ends if len(routes.ends) == 1 else set())),
    )
    between = np.where(np.isfinite(direct), direct, distances)
    costs = np.full((len(places) + 1,) * 2, math.inf)
    costs[:-1, :-1] = between[np.ix_(places, places)]
    costs[:-1, -1] = between[np.ix_(places, sorted(routes.ends))].min(axis=1, initial=math.inf)
    for fact, stop in stops.items():
        if homes[fact] == (start, True):
            costs[0, stop] = routes.legs[start, start]
    orderings = [
        (stops[early], stops[fact])
        for fact in facts
        for early in bits(before[fact])
        if early in stops and early != fact
    ]
    return Errands(routes, [0, *(1 << fact for fact in facts), 0], [*places, -1], costs, orderings, distances, direct)


def _all_before(fact: int, needs: dict[int, int]) -> int:
    found, fresh = 0, needs[fact]
    while fresh:
        found |= fresh
        for earlier in bits(fresh):
            fresh |= needs[earlier]
        fresh &= ~found
    return found
