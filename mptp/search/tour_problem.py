"""Finds the travelling salesman problem inside a ground task: its stops, their orderings and estimates of its legs.

In task planning, a *landmark* is a fact that every plan must make true; it is not something that a robot observes.
The goal's facts are landmarks, and so is a precondition that all the actions that add a landmark share. A landmark
that can come true only at certain places is a *stop*, and the way from one stop to the next is a *leg*.

This is a guide and no more: `tour_refinement.py` carries each order out in the task itself.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mptp.pddl.logic import bits
from mptp.pddl.task import Action, Task
from mptp.search.oracle import NOWHERE, START, Oracle
from mptp.search.routes import ALL_FACTS, Routes, position_groups, routes_of_calls, routes_of_facts, shortest_legs


@dataclass
class TourProblem:
    """Stops to put in order. Stop 0 is the start and the last stop is the end. Each one between is a landmark."""

    routes: Routes
    """The places, and the moves between them."""
    facts: list[int]
    """For each stop, the bit of the fact that must come true there. It is 0 for the start and the end."""
    places: list[int]
    """For each stop, its place. The end has NOWHERE, since any of `routes.ends` will do."""
    costs: np.ndarray
    """An estimate of each leg, as `costs[from_stop, to_stop]`. Refinement replaces it with what the leg did cost."""
    orderings: list[tuple[int, int]]
    """Pairs of stops of which the first must come before the second. Refinement adds those that it discovers."""
    distances: np.ndarray
    """The least cost from each place to each, as `distances[origin, destination]`."""
    direct: np.ndarray
    """The same, on ways that pass through no stop."""

    @property
    def stop_places(self) -> set[int]:
        """The places of the stops between the start and the end."""
        return set(self.places[1:-1])


class _Site(NamedTuple):
    """Where a landmark comes true."""

    place: int
    by_arriving: bool
    """Whether only a move to the place makes it true, and no work that is done there."""


class _Landmarks:
    """The landmarks that are false at first, found by chaining back from the goal."""

    def __init__(self, task: Task) -> None:
        self.achievers: dict[int, list[Action]] = defaultdict(list)
        """For each fact, the actions that can make it true."""
        for action in task.actions:
            add, _ = action.touched
            for fact in bits(add & ~action.condition.true):
                self.achievers[fact].append(action)

        self.needs: dict[int, int] = {}
        """For each landmark, the bit set of the landmarks that all its achievers require."""
        pending = list(bits(task.goal.true & ~task.initial.facts))
        while pending:
            fact = pending.pop()
            if fact not in self.needs:
                self.needs[fact] = _shared_preconditions(self.achievers[fact]) & ~task.initial.facts
                pending += bits(self.needs[fact])

    def all_before(self, fact: int) -> int:
        """The bit set of the landmarks that this one needs, directly or through others."""
        found = 0
        frontier = self.needs[fact]
        while frontier:
            found |= frontier
            needed = 0
            for earlier in bits(frontier):
                needed |= self.needs[earlier]
            frontier = needed & ~found
        return found


def _shared_preconditions(actions: list[Action]) -> int:
    if not actions:
        return 0
    shared = ALL_FACTS
    for action in actions:
        shared &= action.condition.true
    return shared


def find_tour_problem(task: Task, oracle: Oracle) -> TourProblem | None:
    """The tour with the most stops in a projected task, or None unless at least two places must be visited."""
    if oracle.can_fall:
        return None
    groups = position_groups(task)
    if oracle.has_places:
        all_routes = [routes_of_calls(task, oracle, groups)]
    else:
        least_costs = [max(oracle.least_cost(action, START), 0.0) for action in task.actions]
        all_routes = [routes_of_facts(task, least_costs, group) for group in groups]
    if not all_routes:
        return None
    landmarks = _Landmarks(task)
    problems = [_problem_on(routes, task, landmarks, groups) for routes in all_routes]
    largest = max(problems, key=lambda problem: len(problem.facts))
    if len(largest.stop_places | largest.routes.fixed_end) < 2:
        return None
    return largest


def _problem_on(routes: Routes, task: Task, landmarks: _Landmarks, groups: list[int]) -> TourProblem:
    start = routes.place(task.initial, START)
    sites = _stop_sites(routes, start, landmarks, groups)
    stop_places = [site.place for site in sites.values()]
    places = [start, *stop_places]

    distances = shortest_legs(routes.legs)
    free_places = set(range(len(routes.legs))) - set(stop_places) - routes.fixed_end
    direct = shortest_legs(routes.legs, through=sorted(free_places))
    # A way through another stop would visit that one out of turn, so it counts only if there is no other way.
    between = np.where(np.isfinite(direct), direct, distances)
    costs = _leg_estimates(between, places, sorted(routes.ends))
    for stop, site in enumerate(sites.values(), start=1):
        if site.place == start and site.by_arriving:
            costs[0, stop] = routes.legs[start, start]  # standing there is not yet arriving

    facts = [1 << fact for fact in sites]
    orderings = _orderings(list(sites), landmarks)
    return TourProblem(routes, [0, *facts, 0], [*places, NOWHERE], costs, orderings, distances, direct)


def _stop_sites(routes: Routes, start: int, landmarks: _Landmarks, groups: list[int]) -> dict[int, _Site]:
    """The landmarks that are stops, in the order of the stops, each with its site."""
    sites = {}
    needed_by_others = 0
    for fact in sorted(landmarks.needs):
        site = _site_of(landmarks.achievers[fact], routes, start)
        if site is None:
            continue
        is_position = any(group & (1 << fact) for group in groups)
        if is_position and site.by_arriving:
            continue  # it only says where the robot is, and does not stay true
        sites[fact] = site
        needed_by_others |= landmarks.all_before(fact)

    stops = {}
    for fact, site in sites.items():
        # What comes true by arriving at the one possible end is left to the last leg, unless a stop needs it first.
        comes_with_end = site.by_arriving and site.place in routes.fixed_end
        if not comes_with_end or needed_by_others & (1 << fact):
            stops[fact] = site
    return stops


def _site_of(achievers: list[Action], routes: Routes, start: int) -> _Site | None:
    """A place that suits all the achievers of a landmark, or None if no place or every place does."""
    if not achievers:
        return None
    everywhere = set(range(len(routes.legs)))
    suitable = set(everywhere)
    move_count = 0
    for action in achievers:
        destination = routes.destination[action.index]
        if destination == NOWHERE:
            suitable &= routes.origins[action.index]
        else:
            suitable &= {destination}
            move_count += 1
    if not suitable or suitable == everywhere:
        return None
    if move_count == 0 and start in suitable:
        return _Site(start, by_arriving=False)
    return _Site(min(suitable), by_arriving=move_count == len(achievers))


def _leg_estimates(between: np.ndarray, places: list[int], ends: list[int]) -> np.ndarray:
    """The costs between the stops at these places, and from each to one more stop, which is the nearest end."""
    stop_count = len(places) + 1
    costs = np.full((stop_count, stop_count), math.inf)
    costs[:-1, :-1] = between[np.ix_(places, places)]
    costs[:-1, -1] = between[np.ix_(places, ends)].min(axis=1, initial=math.inf)
    return costs


def _orderings(facts: list[int], landmarks: _Landmarks) -> list[tuple[int, int]]:
    """The pairs of an earlier and a later stop, given the facts of stops 1, 2 and so on."""
    stop_of = {fact: stop for stop, fact in enumerate(facts, start=1)}
    orderings = []
    for fact in facts:
        for earlier in bits(landmarks.all_before(fact)):
            if earlier in stop_of and earlier != fact:
                orderings.append((stop_of[earlier], stop_of[fact]))
    return orderings
