"""Merges the stops of one variant into a route, keeping the sequence of both, by dynamic programming.

It walks along the route. For each number of new stops that have been made, it keeps the best way whose last stop is an
old one, and the best whose last is new. So the work is the product of the two lengths. Loads are kept exactly, and the
merge is the cheapest if times do not matter. A way is given up once its detour is too dear, which takes for granted
that no later stop is a short cut. Chargers are left to `charging.py`.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Ints1D, inner
from mptp.search.routing.scoring import Prices, Progress, expected_wait, rank, score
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
    """For each position in the route and each way, the kind of the stop before its last. It starts as _OLD."""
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
    tables: Tables, draft: Draft, vehicle: int, variant: int, prices: Prices, merge: Merge, limit: float, random: Ints1D
) -> float:
    """By how much the variant raises the route's score, if its charging stays as it is.

    That is infinity if it does not fit, and may be if the rise is above the limit.
    """
    robot = tables.vehicles[vehicle]
    route = draft.routes[vehicle]
    drives = tables.drives
    first_stop = tables.variants[variant].first_stop
    count = tables.variants[variant].stop_count
    longest_detour = _longest_detour(tables.minimises_makespan, route, robot, prices, limit)
    ways = merge.ways
    for made in range(count + 1):
        ways[made, _OLD].rank = ways[made, _NEW].rank = math.inf
    unchanged = ways[0, _OLD]
    _set(unchanged, robot.start, (robot.ready, 0.0, 0.0), 0.0)
    for load in range(len(merge.room)):
        merge.room[load] = tables.room[vehicle, load]

    previous_due = -math.inf
    for position in range(route.stop_count):
        old_stop = tables.stops[draft.stops[vehicle, position]]
        old_wait = expected_wait(prices, old_stop.station)
        drive = drives[robot.table, unchanged.place, old_stop.place]
        without = after_stop(progress_of(unchanged), drive, old_stop, old_wait)
        dearest = without[1] + longest_detour

        # First the new stops that may come before this old one.
        for made in range(1, count + 1):
            result = ways[made, _NEW]
            result.rank = math.inf
            stop = tables.stops[first_stop + made - 1]
            if stop.due > old_stop.due + prices.overtaking or previous_due > stop.due + prices.overtaking:
                continue
            for kind in range(2):
                way = ways[made - 1, kind]
                if way.rank == math.inf:
                    continue
                drive = drives[robot.table, way.place, stop.place]
                progress = after_stop(progress_of(way), drive, stop, expected_wait(prices, stop.station))
                if progress[1] <= dearest and rank(prices, progress) < result.rank:
                    _set(result, stop.place, progress, rank(prices, progress))
                    merge.came_from[position, made, _NEW] = kind
            if result.rank < math.inf:
                fits = _fits(tables.carried, first_stop + made - 1, merge.room)
                if not fits or draw(random) < prices.blink:
                    result.rank = math.inf

        # Then the old stop.
        previous_due = old_stop.due
        for load in range(len(merge.room)):
            merge.room[load] -= tables.loads[draft.stops[vehicle, position], load]
        _set(unchanged, old_stop.place, without, rank(prices, without))
        for made in range(1, count + 1):
            result = ways[made, _OLD]
            least = math.inf
            for kind in range(2):
                way = ways[made, kind]
                if way.rank == math.inf:
                    continue
                drive = drives[robot.table, way.place, old_stop.place]
                progress = after_stop(progress_of(way), drive, old_stop, old_wait)
                if progress[1] <= dearest and rank(prices, progress) < least:
                    least = rank(prices, progress)
                    _set(result, old_stop.place, progress, least)
                    merge.came_from[position, made, _OLD] = kind
            if least == math.inf or not _fits(tables.carried, first_stop + made - 1, merge.room):
                result.rank = math.inf

    return _rise(route, unchanged, ways[count, _OLD], prices)


@inner
def _longest_detour(minimises_makespan: bool, route: Any, robot: Any, prices: Prices, limit: float) -> float:
    """The added cost past which the route's score rises by more than the limit."""
    if not route.is_possible:
        return math.inf
    if not minimises_makespan:
        return limit
    # Cost is time here. It is free of fines while it fills the route's waits, or the time up to the target.
    waiting = route.time - robot.ready - route.cost
    free = waiting + max(prices.target - route.time, 0.0)
    overtime = max(route.time - prices.target, 0.0)
    fine = prices.overtime * (1 + 2 * overtime / prices.doubling)
    return min(limit, (limit + fine * free) / (1 + fine))


@inner
def _rise(route: Any, unchanged: Any, merged: Any, prices: Prices) -> float:
    if merged.rank == math.inf:
        return math.inf
    if not route.is_possible or not unchanged.rank < math.inf:
        return -math.inf  # there is nothing to compare with
    time = route.time + merged.time - unchanged.time
    cost = route.cost + merged.cost - unchanged.cost
    lateness = route.lateness + merged.lateness - unchanged.lateness
    return score(prices, (time, cost, lateness)) - score(prices, progress_of(route))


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
def _set(way: Any, place: int, progress: Progress, new_rank: float) -> None:
    way.place = place
    way.time, way.cost, way.lateness = progress
    way.rank = new_rank
