"""Merges the stops of one variant into a route, keeping the sequence of both, by dynamic programming.

It walks along the route. For each number of new stops that have been made, it keeps the best way whose last stop is an
old one, and the best whose last is new. So the work is the product of the two lengths. Loads are kept exactly, and the
merge is the cheapest if times do not matter. Chargers are left to `charging.py`.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Ints1D, inner
from mptp.search.routing.scoring import Prices, expected_wait, rank, score
from mptp.search.routing.tables import ROUNDING, Draft, Tables, record
from mptp.search.routing.timing import after_stop, progress_of

_WAY = record("place", "rank time cost lateness")
_OLD = 0
_NEW = 1

# Park and Miller's generator, whose whole state is one number.
MODULUS = 2**31 - 1
_MULTIPLIER = 48271


class Merge(NamedTuple):
    """Room for the search, and its result."""

    ways: Annotated[Array, _WAY, 2]
    """As `ways[new stops made, kind of the last stop]`."""
    came_from: Annotated[Array, np.int8, 3]
    """For each position in the route and each way, the kind of the stop before its last."""
    room: Floats1D
    """How much the old stops so far leave of each capacity."""


def new_merge(tables: Tables, draft: Draft) -> Merge:
    """Enough for the longest variant and the longest route."""
    layers = int(tables.variants["stop_count"].max(initial=0)) + 1
    came_from = np.zeros((draft.stops.shape[1], layers, 2), np.int8)
    return Merge(np.zeros((layers, 2), _WAY), came_from, np.zeros(tables.room.shape[1]))


@inner
def draw(random: Ints1D) -> float:
    """A random number between 0 and 1, from the generator whose state is `random[0]`."""
    random[0] = random[0] * _MULTIPLIER % MODULUS
    return random[0] / MODULUS


@inner
def find_merge(
    tables: Tables, draft: Draft, vehicle: int, variant: int, prices: Prices, merge: Merge, blink: float, random: Ints1D
) -> float:
    """By how much the variant raises the route's score, leaving chargers aside, or infinity if it does not fit.

    Each place for a new stop is overlooked with the probability `blink`, so that not only the greedy choice is tried.
    """
    robot = tables.vehicles[vehicle]
    first_stop = tables.variants[variant].first_stop
    count = tables.variants[variant].stop_count
    ways = merge.ways
    for made in range(count + 1):
        ways[made, _OLD].rank = ways[made, _NEW].rank = math.inf
    start = ways[0, _OLD]
    start.place = robot.start
    start.rank, start.time, start.cost, start.lateness = 0.0, robot.ready, 0.0, 0.0
    for load in range(len(merge.room)):
        merge.room[load] = tables.room[vehicle, load]

    for position in range(draft.routes[vehicle].stop_count):
        for made in range(1, count + 1):
            ways[made, _NEW].rank = math.inf
            new_stop = first_stop + made - 1
            if _fits(tables.carried, new_stop, merge.room) and draw(random) >= blink:
                kind = _extend(ways, made - 1, ways[made, _NEW], tables.drives, robot, tables.stops[new_stop], prices)
                merge.came_from[position, made, _NEW] = kind
        old_stop = draft.stops[vehicle, position]
        for load in range(len(merge.room)):
            merge.room[load] -= tables.loads[old_stop, load]
        for made in range(count + 1):
            if made == 0 or _fits(tables.carried, first_stop + made - 1, merge.room):
                kind = _extend(ways, made, ways[made, _OLD], tables.drives, robot, tables.stops[old_stop], prices)
                merge.came_from[position, made, _OLD] = kind
            else:
                ways[made, _OLD].rank = math.inf

    if ways[count, _OLD].rank == math.inf:
        return math.inf
    if ways[0, _OLD].rank == math.inf:
        return -math.inf  # the route had no way without these stops
    return score(prices, progress_of(ways[count, _OLD])) - score(prices, progress_of(ways[0, _OLD]))


@inner
def write_merge(tables: Tables, draft: Draft, vehicle: int, variant: int, merge: Merge, row: int) -> None:
    """Write the stops of the merge that was found last into this row of the draft."""
    first_stop = tables.variants[variant].first_stop
    made = tables.variants[variant].stop_count
    old_count = draft.routes[vehicle].stop_count
    draft.routes[row].stop_count = old_count + made
    kind = _OLD
    for slot in range(old_count + made - 1, -1, -1):
        if kind == _OLD:
            old_count -= 1
            draft.stops[row, slot] = draft.stops[vehicle, old_count]
            kind = merge.came_from[old_count, made, _OLD]
        else:
            draft.stops[row, slot] = first_stop + made - 1
            kind = merge.came_from[old_count, made, _NEW]
            made -= 1


@inner
def _fits(carried: Array, stop: int, room: Array) -> bool:
    fits = True
    for load in range(len(room)):
        fits &= carried[stop, load] <= room[load] + ROUNDING
    return fits


@inner
def _extend(ways: Array, made: int, result: Any, drives: Array, robot: Any, stop: Any, prices: Prices) -> int:
    """Take the better of two ways on to the stop, and return its kind. `result` may be one of them."""
    wait = expected_wait(prices, stop.station)
    best_kind = _OLD
    best_rank = math.inf
    best = 0.0, 0.0, 0.0
    for kind in range(2):
        way = ways[made, kind]
        if way.rank < math.inf:
            progress = after_stop(progress_of(way), drives[robot.table, way.place, stop.place], stop, wait)
            if rank(prices, progress) < best_rank:
                best_kind = kind
                best_rank = rank(prices, progress)
                best = progress
    result.place = stop.place
    result.rank = best_rank
    result.time, result.cost, result.lateness = best
    return best_kind
