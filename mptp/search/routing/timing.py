"""When each visit of a route starts: for one vehicle alone, or for the fleet, with queues at its stations.

Everything starts as early as it can, and a station serves first the vehicle that is ready first.
"""

import math
from typing import Any

from mptp.base.compiled import Array, inner
from mptp.search.routing.scoring import Prices, Progress, expected_wait
from mptp.search.routing.tables import NONE, ROUNDING, Draft, Tables


@inner
def after_stop(progress: Progress, drive: Any, stop: Any, delay: float) -> Progress:
    """The progress after a drive and the stop that it leads to, which takes `delay` longer than it says."""
    time, cost, lateness = progress
    end = max(time + drive.seconds, stop.earliest) + delay + stop.seconds
    if end > stop.latest + ROUNDING:
        lateness += end - stop.latest
    return end, cost + drive.cost + stop.cost, lateness


@inner
def progress_of(route: Any) -> Progress:
    """How far the route has been timed."""
    return route.time, route.cost, route.lateness


@inner
def time_alone(tables: Tables, draft: Draft, row: int, vehicle: int, prices: Prices) -> None:
    """Time the route in this row of the draft, with the expected wait at each station."""
    route = draft.routes[row]
    robot = tables.vehicles[vehicle]
    _set_off(route, robot)
    for position in range(route.visit_count):
        visit = draft.visits[row, position]
        stop = tables.stops[visit.stop]
        drive = tables.drives[robot.table, route.place, stop.place]
        _serve(route, visit, drive, stop, expected_wait(prices, stop.station))


@inner
def time_fleet(tables: Tables, draft: Draft, stations: Array) -> None:
    """Time all routes together, and leave what happened at each station in its record."""
    for number in range(len(stations)):
        station = stations[number]
        station.user = NONE
        station.calls = 0
        station.free_at = 0.0
        station.mean_wait = 0.0
    for vehicle in range(len(tables.vehicles)):
        _set_off(draft.routes[vehicle], tables.vehicles[vehicle])
    while True:
        vehicle, ready = _first_at_station(tables, draft, stations)
        if vehicle == NONE:
            return
        route = draft.routes[vehicle]
        visit = draft.visits[vehicle, route.served]
        stop = tables.stops[visit.stop]
        station = stations[stop.station]
        free_at = station.free_at
        if station.user != NONE and station.user != vehicle:
            free_at += tables.changeover
        wait = max(free_at - ready, 0.0)
        _serve(route, visit, tables.drives[tables.vehicles[vehicle].table, route.place, stop.place], stop, wait)
        station.user = vehicle
        station.free_at = visit.end
        station.calls += 1
        station.mean_wait += (wait - station.mean_wait) / station.calls


@inner
def _first_at_station(tables: Tables, draft: Draft, stations: Array) -> tuple[int, float]:
    """Time each route up to its next station. Returns the next to be served, or NONE, and when it is ready."""
    first = NONE
    first_ready = math.inf
    for vehicle in range(len(tables.vehicles)):
        route = draft.routes[vehicle]
        while route.served < route.visit_count:
            visit = draft.visits[vehicle, route.served]
            stop = tables.stops[visit.stop]
            drive = tables.drives[tables.vehicles[vehicle].table, route.place, stop.place]
            if stop.station != NONE:
                ready = max(route.time + drive.seconds, stop.earliest)
                station = stations[stop.station]
                is_still_there = station.user == vehicle and ready == station.free_at
                if is_still_there and tables.changeover > 0:
                    return vehicle, ready
                if ready < first_ready:
                    first = vehicle
                    first_ready = ready
                break
            _serve(route, visit, drive, stop, 0.0)
    return first, first_ready


@inner
def _set_off(route: Any, robot: Any) -> None:
    route.served = 0
    route.place = robot.start
    route.time = robot.ready
    route.cost = 0.0
    route.lateness = 0.0


@inner
def _serve(route: Any, visit: Any, drive: Any, stop: Any, wait: float) -> None:
    charging = stop.seconds_per_unit * visit.gain
    visit.start = max(route.time + drive.seconds, stop.earliest) + wait
    route.time, route.cost, route.lateness = after_stop(progress_of(route), drive, stop, wait + charging)
    visit.end = route.time
    route.place = stop.place
    route.served += 1
