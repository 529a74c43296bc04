"""A lower bound on the cost of any plan, from the places that its goals make some robot visit. Admissible.

All else is relaxed, which leaves a routing problem for several robots. That is solved exactly for a few visits that lie
far apart, by dynamic programming over sets (Held and Karp, 1962), and bounded for all by a minimum spanning forest.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.pddl.logic import Condition, bits
from mptp.pddl.task import Action
from mptp.search.temporal.drive_table import Moves
from mptp.search.temporal.happenings import Happenings
from mptp.search.temporal.positions import START, Spot
from mptp.search.temporal.relaxed_graph import RelaxedGraph

_EXACT_VISITS = 10  # whose every assignment and order is tried, in about 3 ** 10 steps a robot


class _Way(NamedTuple):
    """One way to meet a goal: who has to have come where, and the least seconds and price of the work there."""

    spot: Spot
    seconds: float
    price: float


class _Visit(NamedTuple):
    """The least seconds and price of the work at one place, by robot. They are infinite for one that cannot do it."""

    seconds: Array
    prices: Array


class _Routing(NamedTuple):
    """A routing problem in seconds or in prices. Stop 0 is each robot's start, and stop n is visit n - 1."""

    legs: Array  # [robot, from stop, to stop]
    work: Array  # [robot, visit]
    last_legs: Array  # [robot, stop]: to where the goal wants the robot in the end


def least_cost(happenings: Happenings, moves: Moves) -> float:
    """What every plan costs at least: infinite if there can be none, and minus infinity if the metric can fall."""
    timed = happenings.timed
    if timed.flow_weights or any(moves.floors.of(action.cost, {}) < 0 for action in timed.task.actions):
        return -math.inf
    visits = _visits(happenings, moves)
    in_seconds = _routing(moves, moves.seconds, {place: visit.seconds for place, visit in visits.items()})
    seconds = max(_least(in_seconds, adds_up=happenings.exclusive), RelaxedGraph(timed)(happenings.root))
    if seconds == math.inf:
        return math.inf
    in_prices = _routing(moves, moves.prices, {place: visit.prices for place, visit in visits.items()})
    return timed.time_weight * seconds + _least(in_prices, adds_up=True)


def _visits(happenings: Happenings, moves: Moves) -> dict[int, _Visit]:
    """By place, the work for a goal that can be met only there."""
    visits: dict[int, _Visit] = {}
    for ways in _ways_by_goal(happenings, moves):
        places = {way.spot.place for way in ways}
        if len(places) > 1:
            continue
        visit = _Visit(*np.full((2, len(moves.table.robots)), math.inf))
        for (robot, _), seconds, price in ways:
            visit.seconds[robot] = min(visit.seconds[robot], seconds)
            visit.prices[robot] = min(visit.prices[robot], price)
        # Two goals at one place may be met by one action, or at the same time, so only the longer counts.
        (place,) = places
        if place not in visits or visit.seconds.min() > visits[place].seconds.min():
            visits[place] = visit
    return visits


def _ways_by_goal(happenings: Happenings, moves: Moves) -> list[list[_Way]]:
    """For each open goal that cannot be met without a robot at some place, all the ways to meet it."""
    task = happenings.timed.task
    open_goals = task.goal.true & ~task.initial.facts & ~moves.mask
    ways: dict[int, list[_Way]] = defaultdict(list)
    met_anywhere = 0
    holding: dict[tuple[int, Condition], bool] = {}
    for action in task.actions:
        goals = action.touched[0] & open_goals
        if not goals:
            continue
        way = _way(happenings, moves, action, holding)
        if way is None:
            met_anywhere |= goals
            continue
        for goal in bits(goals):
            ways[goal].append(way)
    return [each for goal, each in ways.items() if not met_anywhere >> goal & 1]


def _way(
    happenings: Happenings, moves: Moves, action: Action, holding: dict[tuple[int, Condition], bool]
) -> _Way | None:
    """What the action takes, or None if it needs no robot anywhere. `holding` caches `Whereabouts.is_held_by`."""
    durative = happenings.starts.get(action) or happenings.ends.get(action)
    if durative is None:
        spots = moves.needed_by(action.condition.true)
        return _Way(min(spots), 0.0, moves.floors.of(action.cost, {})) if spots else None
    if durative in moves.moves:
        return _Way(moves.moves[durative], 0.0, 0.0)  # the legs count its time and price
    spots = moves.needed_by(durative.start.condition.true)
    if not spots:
        return None
    spot = min(spots)
    key = spot.robot, durative.invariant
    if key not in holding:
        holding[key] = moves.whereabouts[spot.robot].is_held_by(durative.invariant)
    has_to_stay = holding[key] and spot in moves.needed_by(durative.invariant.true)
    seconds = durative.least if has_to_stay else 0.0
    return _Way(spot, seconds, moves.floors.price(durative, {}))


def _routing(moves: Moves, table: Array, work: dict[int, Array]) -> _Routing:
    """`table` is by [robot, from, to], and `work` has each robot's work at each place that must be visited."""
    task = moves.timed.task
    at_first = moves.needed_by(task.initial.facts)
    legs = []
    last_legs = []
    for robot, own in enumerate(table):
        # Where a robot is at first it can work without a drive, and then it leaves from its start.
        stops = [START if (robot, place) in at_first else place for place in (START, *work)]
        legs.append(own[np.ix_(stops, stops)])
        ends = moves.whereabouts[robot].places_where(task.goal.true)
        last_legs.append(own[np.ix_(stops, ends)].min(axis=1, initial=math.inf))
    by_visit = np.array(list(work.values())).reshape(len(work), len(table))
    return _Routing(np.array(legs), by_visit.T, np.array(last_legs))


def least_tours(legs: Array, work: list[float], last_legs: Array, adds_up: bool) -> float:
    """The bound for visits that any robot may make, each with its work. The tables are those of `_Routing`."""
    return _least(_Routing(legs, np.tile(work, (len(legs), 1)), last_legs), adds_up)


def _least(routing: _Routing, adds_up: bool) -> float:
    """A lower bound on the sum of the robots' tours if `adds_up`, and else on the longest of them."""
    distances = routing.legs.min(axis=0)
    distances[1:, 1:] = np.minimum(distances[1:, 1:], distances[1:, 1:].T)
    in_all = _spanning_tree(distances) + routing.work.min(axis=0).sum()
    if not adds_up:
        in_all /= len(routing.legs)
    return float(max(in_all, _best_tours(routing, _far_apart(distances), adds_up)))


def _spanning_tree(distances: Array) -> float:
    """The weight of a minimum spanning tree of the stops, by Prim's algorithm. All starts count as one stop."""
    gaps = distances[0]
    left = list(range(1, len(distances)))
    weight = 0.0
    while left:
        nearest = min(left, key=gaps.__getitem__)
        left.remove(nearest)
        weight += gaps[nearest]
        gaps = np.minimum(gaps, distances[nearest])
    return weight


def _far_apart(distances: Array) -> list[int]:
    """Some visits, each of which is the farthest from the starts and from those before it."""
    gaps = distances[0, 1:]
    chosen: list[int] = []
    for _ in range(min(len(gaps), _EXACT_VISITS)):
        farthest = int(gaps.argmax())
        chosen.append(farthest)
        gaps = np.minimum(gaps, distances[farthest + 1, 1:])
        gaps[chosen] = -1.0
    return chosen


def _best_tours(routing: _Routing, visits: list[int], adds_up: bool) -> float:
    """The cost of the best assignment of these visits. Sets of visits are bit sets, and robots are added one by one."""
    combined = np.add if adds_up else np.maximum
    sets = np.arange(1 << len(visits))
    wholes, parts = np.nonzero(sets[:, None] & sets == sets)  # every set with each of its subsets
    first_rows = np.searchsorted(wholes, sets)
    best = np.where(sets == 0, 0.0, math.inf)
    for robot in range(len(routing.legs)):
        tours = _tours(routing, robot, visits)
        best = np.minimum.reduceat(combined(best[wholes ^ parts], tours[parts]), first_rows)
    return float(best[-1])


def _tours(routing: _Routing, robot: int, visits: list[int]) -> Array:
    """For each set of these visits, the cost of the robot's best tour through them."""
    visit_stops = [visit + 1 for visit in visits]
    stops = [*visit_stops, 0]
    onward = routing.legs[robot][np.ix_(stops, visit_stops)] + routing.work[robot, visits]
    members = 1 << np.arange(len(visits))
    costs = np.full((1 << len(visits), len(stops)), math.inf)  # by the set that is visited and the last stop
    costs[0, -1] = 0.0
    for visited in range(len(costs)):
        left = np.flatnonzero(visited & members == 0)
        costs[visited | members[left], left] = (costs[visited, :, None] + onward[:, left]).min(axis=0)
    return (costs + routing.last_legs[robot, stops]).min(axis=1)
