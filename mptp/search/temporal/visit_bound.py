"""The least that any plan costs, from the places that its goals make someone visit. Admissible."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mptp.base.compiled import Array
from mptp.pddl.logic import bits
from mptp.search.temporal.drive_table import Moves, least_of
from mptp.search.temporal.happenings import Happenings
from mptp.search.temporal.relaxed_graph import RelaxedGraph

_EXACT = 10  # visits whose every share and order is tried


def least_cost(happenings: Happenings, travel: Moves) -> float:
    """For a metric that cannot fall."""
    visits, ends = _visits(happenings, travel), dict(travel.needed_by(happenings.timed.task.goal.true))
    work = np.array(list(visits.values())).reshape(len(visits), len(travel.seconds), 2)
    seconds = _least(travel.seconds, list(visits), work[..., 0].T, ends, np.add if happenings.exclusive else np.maximum)
    price = _least(travel.prices, list(visits), work[..., 1].T, ends, np.add)
    seconds = max(seconds, RelaxedGraph(happenings.timed)(happenings.root))
    return math.inf if seconds == math.inf else happenings.timed.time_weight * seconds + price


def _visits(happenings: Happenings, travel: Moves) -> dict[int, Array]:
    """By place, for each robot: the least seconds that it must stay, and the least price."""
    task, options = happenings.timed.task, defaultdict(list)
    for action in task.actions:
        for fact in bits(action.touched[0] & task.goal.true & ~task.initial.facts & ~travel.mask):
            whole = happenings.starts.get(action) or happenings.ends.get(action)
            if whole in travel.moves:
                options[fact].append((*travel.moves[whole], 0.0, 0.0))
                continue
            spot = min(travel.needed_by((whole.start if whole else action).condition.true), default=(0, -1))
            stays = whole.least if whole and spot in travel.needed_by(whole.invariant.true) else 0.0
            options[fact].append((*spot, stays, least_of(action.cost, {})))
    visits: dict[int, Array] = {}
    for ways in options.values():
        if len({place for _, place, *_ in ways}) == 1 and ways[0][1] >= 0:
            work = np.full((len(travel.seconds), 2), math.inf)
            for who, _, *amounts in ways:
                work[who] = np.minimum(work[who], amounts)
            # Two errands at one place may overlap, so only one counts.
            visits[ways[0][1]] = max(visits.get(ways[0][1], work), work, key=lambda each: each[:, 0].min())
    return visits


def _least(legs: Array, places: list[int], work: Array, ends: dict[int, int], joined: Callable[..., Array]) -> float:
    """Exactly for the visits that lie farthest apart, and by a spanning forest for all."""
    stops = [0, *places]
    between = legs[:, stops][:, :, stops].min(axis=0)
    between[1:, 1:] = np.minimum(between[1:, 1:], between[1:, 1:].T)
    gaps, forest, left = between[0].copy(), float(work.min(axis=0).sum()), list(range(1, len(stops)))
    while left:
        left.remove(nearest := min(left, key=gaps.__getitem__))
        forest, gaps = forest + gaps[nearest], np.minimum(gaps, between[nearest])
    gaps, chosen = between[0, 1:].copy(), list[int]()
    for _ in places[:_EXACT]:
        chosen.append(farthest := int(gaps.argmax()))
        gaps = np.minimum(gaps, between[farthest + 1, 1:])
        gaps[chosen] = -1.0
    sets = np.arange(1 << len(chosen))
    whole, part = np.nonzero(sets[:, None] & sets == sets)
    best = np.where(sets == 0, 0.0, math.inf)
    for who, own in enumerate(legs):
        tours = _tours(own, [places[each] for each in chosen], work[who, chosen], ends.get(who))
        best = np.minimum.reduceat(joined(best[whole ^ part], tours[part]), np.searchsorted(whole, sets))
    return float(max(best[-1], forest / (1 if joined is np.add else len(legs))))


def _tours(legs: Array, places: list[int], work: Array, end: int | None) -> Array:
    """For each set of the places, the best tour from the start (Held and Karp, 1962)."""
    stops, count = [*places, 0], len(places)
    onward, members = legs[np.ix_(stops, stops[:-1])] + work, 1 << np.arange(count)
    totals = np.full((1 << count, count + 1), math.inf)
    totals[0, -1] = 0.0
    for visited in range(1 << count):
        fresh = np.flatnonzero(visited & members == 0)
        totals[visited | members[fresh], fresh] = (totals[visited, :, None] + onward[:, fresh]).min(axis=0)
    return (totals + (0.0 if end is None else legs[stops, end])).min(axis=1)
