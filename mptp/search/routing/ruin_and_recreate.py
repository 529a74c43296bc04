"""Ruin and recreate, after Christiaens and Vanden Berghe, "Slack induction by string removals" (2020).

Each round takes some strings of stops that lie near each other out of their routes, and puts their orders back one by
one, each where it adds least. The result is kept if it scores better, or worse by less than a random allowance whose
mean, the *temperature*, falls from round to round. Meanwhile the fines for lateness and overtime rise. It proves
nothing.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Ints1D, inner, kernel, new_counter
from mptp.search.routing.charging import Labels, new_labels, put_in_chargers
from mptp.search.routing.insertion import MODULUS, Merge, draw, find_merge, new_merge, write_merge
from mptp.search.routing.scoring import Prices, score
from mptp.search.routing.tables import NONE, ROUNDING, STATION, Draft, Tables
from mptp.search.routing.timing import progress_of, time_alone, time_fleet

_MOST_REMOVED = 16  # orders, after which no further string is begun
_LONGEST_STRING = 8
_SCATTERED_SHARE = 0.1  # of the rounds, in which the strings lie anywhere
_MOST_BLINK = 0.4
_URGENT_FIRST_SHARE = 0.5  # of the rounds, in which orders are put back by their deadlines
_PUNCTUALITY_SHARE = 0.8  # of the rounds, in which nothing but lateness counts until a draft has none
_TICK = 1e-6  # lateness is compared in whole ticks, so that no rounding error outweighs the objective

# Each of these moves from its first value to its last by equal factors.
_TEMPERATURE = 0.3, 0.005  # in mean drives
_OVERTIME_FINE = 1.0, 20.0  # for a second, in what a second of driving costs
_LATENESS_FINE = 5.0, 5000.0  # likewise
_TARGET_MARGIN = 0.05, 0.005  # the share of the best makespan by which the target lies under it

Standing = tuple[int, float, float, float]
"""Orders left out and vehicles stranded; lateness; the makespan if it counts; cost. The first that differs decides."""


class Chain(NamedTuple):
    """One run of the search, which can be paused between rounds."""

    trial: Draft
    current: Draft
    best: Draft
    random: Ints1D
    is_routed: Ints1D
    """For each order, 1 if it is in a route of the trial."""
    pending: Ints1D
    """Room for the orders that are to be put back."""
    strings_cut: Ints1D
    """For each vehicle, how many strings this round has taken from it."""
    stations: Annotated[Array, STATION, 1]
    """As they were in the draft that was timed last."""
    expected_waits: Floats1D
    merge: Merge
    labels: Labels


def new_chain(tables: Tables, start: Draft, random: np.random.Generator) -> Chain:
    """A chain that starts from the stops of this draft."""
    trial, current, best = (Draft(*(array.copy() for array in start)) for _ in range(3))
    order_count = len(tables.first_variant) - 1
    station_count = int(tables.stops["station"].max()) + 1
    return Chain(
        trial=trial,
        current=current,
        best=best,
        random=new_counter(int(random.integers(1, MODULUS))),
        is_routed=np.zeros(order_count, np.int64),
        pending=np.zeros(order_count, np.int64),
        strings_cut=np.zeros(len(tables.vehicles), np.int64),
        stations=np.zeros(station_count, STATION),
        expected_waits=np.zeros(station_count),
        merge=new_merge(tables, start),
        labels=new_labels(tables, start),
    )


@kernel
def run(tables: Tables, first_round: int, end_round: int, rounds: int, chain: Chain) -> Standing:
    """Run some of the chain's `rounds`, and return its best standing. Round 0 ruins nothing, and fills the routes."""
    best = _standing(tables, chain.best)
    for this_round in range(first_round, end_round):
        age = this_round / rounds
        is_first = this_round == 0
        seeks_punctuality = not is_first and best[1] > 0 and age < _PUNCTUALITY_SHARE
        prices = _prices(tables, chain, age, 0.0 if is_first else best[2], seeks_punctuality)
        _copy_routes(chain.current, chain.trial)
        _mark_routed(tables, chain)
        if not is_first:
            _ruin(tables, chain)
        for vehicle in range(len(tables.vehicles)):
            if is_first or chain.strings_cut[vehicle]:
                _close_gaps(tables, chain, vehicle, prices)
            time_alone(tables, chain.trial, vehicle, vehicle, prices)
        _recreate(tables, chain, prices)
        time_fleet(tables, chain.trial, chain.stations)

        standing = _standing(tables, chain.trial)
        is_best = is_first or standing < best
        if is_best:
            best = standing
            _copy_routes(chain.trial, chain.best)
        mean_drive = tables.mean_cost
        if seeks_punctuality:
            mean_drive = prices.lateness * tables.mean_seconds
        allowance = -_between(_TEMPERATURE, age) * mean_drive * math.log(draw(chain.random))
        limit = _standing(tables, chain.current)[0], _total_score(chain.current, prices) + allowance
        if is_best or (standing[0], _total_score(chain.trial, prices)) < limit:
            _copy_routes(chain.trial, chain.current)
    return best


@inner
def _between(ends: tuple[float, float], age: float) -> float:
    first, last = ends
    return first * (last / first) ** age


@inner
def _prices(tables: Tables, chain: Chain, age: float, best_makespan: float, seeks_punctuality: bool) -> Prices:
    """Those that are guesses are drawn anew for each round, so that no wrong guess lasts."""
    second = tables.mean_cost / tables.mean_seconds
    for station in range(len(chain.stations)):
        chain.expected_waits[station] = 2 * draw(chain.random) * chain.stations[station].mean_wait
    overtime = 0.0
    if tables.minimises_makespan and not seeks_punctuality:
        overtime = second * _between(_OVERTIME_FINE, age)
    haste = 0.0
    if tables.minimises_makespan or tables.has_deadlines:
        haste = second * (1 / draw(chain.random) - 1)  # as often under a second's cost as over it
    lateness = second * _between(_LATENESS_FINE, age)
    overtaking = math.inf
    if seeks_punctuality:
        overtaking = tables.mean_seconds * (1 / draw(chain.random) - 1) ** 2
        lateness = second * _LATENESS_FINE[1]
        haste *= lateness / second
    target = best_makespan * (1 - _between(_TARGET_MARGIN, age))
    blink = 0.0
    if age > 0:
        blink = _MOST_BLINK * draw(chain.random) ** 4
    return Prices(lateness, overtime, target, tables.mean_seconds, haste, blink, overtaking, chain.expected_waits)


@inner
def _ruin(tables: Tables, chain: Chain) -> None:
    """Mark the orders of some strings as not routed. Their stops stay until `_close_gaps`."""
    draft = chain.trial
    random = chain.random
    for vehicle in range(len(tables.vehicles)):
        chain.strings_cut[vehicle] = 0
    centre = tables.stops[len(tables.stops) - 1 - int(draw(random) * (len(tables.stops) - len(tables.may_charge)))]
    is_scattered = centre.order == NONE or draw(random) < _SCATTERED_SHARE
    to_remove = 1 + int(draw(random) * min(_MOST_REMOVED, len(chain.pending)))
    while to_remove > 0:
        vehicle, position = _next_string(tables, chain, centre.place, is_scattered)
        if vehicle == NONE:
            return
        chain.strings_cut[vehicle] += 1
        stop_count = draft.routes[vehicle].stop_count - 1
        length = 1 + int(draw(random) * min(_LONGEST_STRING, stop_count, to_remove))
        first = min(max(position - int(draw(random) * length), 0), stop_count - length)
        for slot in range(first, first + length):
            order = tables.stops[draft.stops[vehicle, slot]].order
            to_remove -= chain.is_routed[order]
            chain.is_routed[order] = 0


@inner
def _next_string(tables: Tables, chain: Chain, centre: int, is_scattered: bool) -> tuple[int, int]:
    """The vehicle and position of the stop that is nearest to a place, in the routes that have been cut least."""
    found = NONE, NONE
    least = math.inf, math.inf
    for vehicle in range(len(tables.vehicles)):
        for position in range(chain.trial.routes[vehicle].stop_count - 1):
            stop = tables.stops[chain.trial.stops[vehicle, position]]
            if not chain.is_routed[stop.order]:
                continue
            distance = draw(chain.random)  # which also parts the many stops that may share a place
            if not is_scattered:
                distance = tables.drives[0, centre, stop.place].seconds + 0.1 * tables.mean_seconds * distance
            key = float(chain.strings_cut[vehicle]), distance
            if key < least:
                least = key
                found = vehicle, position
    return found


@inner
def _close_gaps(tables: Tables, chain: Chain, vehicle: int, prices: Prices) -> None:
    """Drop the stops of the orders that are not routed. If the rest cannot do without them, drop it too."""
    draft = chain.trial
    route = draft.routes[vehicle]
    while True:
        kept = 0
        for position in range(route.stop_count):
            order = tables.stops[draft.stops[vehicle, position]].order
            if order == NONE or chain.is_routed[order]:
                draft.stops[vehicle, kept] = draft.stops[vehicle, position]
                kept += 1
        route.stop_count = kept
        put_in_chargers(tables, draft, vehicle, vehicle, prices, chain.labels)
        if kept == 1 or (route.is_possible and _keeps_capacities(tables, draft, vehicle)):
            return
        for position in range(kept - 1):
            chain.is_routed[tables.stops[draft.stops[vehicle, position]].order] = 0


@inner
def _keeps_capacities(tables: Tables, draft: Draft, vehicle: int) -> bool:
    for load in range(tables.room.shape[1]):
        room = tables.room[vehicle, load]
        for position in range(draft.routes[vehicle].stop_count):
            room -= tables.loads[draft.stops[vehicle, position], load]
            if room < -ROUNDING:
                return False
    return True


@inner
def _recreate(tables: Tables, chain: Chain, prices: Prices) -> None:
    """Put back the orders that are not routed, in a random sequence or the most urgent first."""
    count = 0
    for order in range(len(chain.is_routed)):
        if not chain.is_routed[order]:
            slot = int(draw(chain.random) * (count + 1))
            chain.pending[count] = chain.pending[slot]
            chain.pending[slot] = order
            count += 1
    pending = chain.pending
    if tables.has_deadlines and draw(chain.random) < _URGENT_FIRST_SHARE:
        for end in range(1, count):
            slot = end
            while slot > 0 and tables.deadlines[pending[slot]] < tables.deadlines[pending[slot - 1]]:
                pending[slot], pending[slot - 1] = pending[slot - 1], pending[slot]
                slot -= 1
    for slot in range(count):
        _insert(tables, chain, pending[slot], prices)


@inner
def _insert(tables: Tables, chain: Chain, order: int, prices: Prices) -> None:
    """Give the order to the vehicle whose score it raises least, if it fits any."""
    draft = chain.trial
    vehicle_count = len(tables.vehicles)
    tried = vehicle_count
    chosen = vehicle_count + 1
    best_vehicle = NONE
    least_rise = math.inf
    limit = math.inf  # putting in chargers is slow, so a merge must first beat the estimate of the best so far
    first_vehicle = int(draw(chain.random) * vehicle_count)
    for variant in range(tables.first_variant[order], tables.first_variant[order + 1]):
        for turn in range(vehicle_count):
            vehicle = (first_vehicle + turn) % vehicle_count
            if not tables.may_serve[variant, vehicle]:
                continue
            if best_vehicle != NONE and draw(chain.random) < prices.blink:
                continue
            estimate = find_merge(tables, draft, vehicle, variant, prices, chain.merge, limit, chain.random)
            if estimate >= limit:
                continue
            write_merge(tables, draft, vehicle, variant, chain.merge, tried)
            put_in_chargers(tables, draft, tried, vehicle, prices, chain.labels)
            if not draft.routes[tried].is_possible:
                continue
            time_alone(tables, draft, tried, vehicle, prices)
            rise = -math.inf  # a stranded vehicle is saved at any price
            if draft.routes[vehicle].is_possible:
                rise = score(prices, progress_of(draft.routes[tried]))
                rise -= score(prices, progress_of(draft.routes[vehicle]))
            if rise < least_rise:
                least_rise = rise
                limit = max(estimate, 0.0)
                best_vehicle = vehicle
                _copy_route(draft, tried, draft, chosen)
    if best_vehicle != NONE:
        _copy_route(draft, chosen, draft, best_vehicle)


@inner
def _mark_routed(tables: Tables, chain: Chain) -> None:
    for order in range(len(chain.is_routed)):
        chain.is_routed[order] = 0
    for vehicle in range(len(tables.vehicles)):
        for position in range(chain.trial.routes[vehicle].stop_count - 1):
            chain.is_routed[tables.stops[chain.trial.stops[vehicle, position]].order] = 1


@inner
def _standing(tables: Tables, draft: Draft) -> Standing:
    faults = len(tables.first_variant) - 1
    lateness = makespan = cost = 0.0
    for vehicle in range(len(tables.vehicles)):
        route = draft.routes[vehicle]
        faults += 1 - route.is_possible
        for position in range(route.stop_count - 1):
            faults -= tables.stops[draft.stops[vehicle, position]].is_last
        lateness += route.lateness
        cost += route.cost
        if tables.minimises_makespan:
            makespan = max(makespan, route.time)
    return faults, np.ceil(lateness / _TICK), makespan, cost


@inner
def _total_score(draft: Draft, prices: Prices) -> float:
    total = 0.0
    for vehicle in range(len(draft.routes) - 2):
        total += score(prices, progress_of(draft.routes[vehicle]))
    return total


@inner
def _copy_routes(source: Draft, copy: Draft) -> None:
    for vehicle in range(len(source.routes) - 2):
        _copy_route(source, vehicle, copy, vehicle)


@inner
def _copy_route(source: Draft, source_row: int, copy: Draft, row: int) -> None:
    copy.routes[row] = source.routes[source_row]
    for position in range(copy.routes[row].stop_count):
        copy.stops[row, position] = source.stops[source_row, position]
    for position in range(copy.routes[row].visit_count):
        copy.visits[row, position] = source.visits[source_row, position]
