"""Solves a routing model by two independent chains of ruin and recreate, and takes the better result.

The chains run side by side where there are two cores. The same seed and rounds give the same routes on any number.
"""

import math
from functools import partial

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import on_all_cores
from mptp.search.routing.model import Charge, Model, Routing, Visit
from mptp.search.routing.ruin_and_recreate import new_chain, run
from mptp.search.routing.tables import NONE, ROUNDING, Draft, Tables, cost_table, empty_draft, tables_of

_CHAINS = 2
_ROUNDS_PER_ORDER = 200
_MOST_ROUNDS = 5000
_ROUNDS_PER_LOOK = 200  # at the clock


def usual_rounds(model: Model) -> int:
    """How many rounds `solve` takes unless it is told."""
    return min(_ROUNDS_PER_ORDER * len(model.orders), _MOST_ROUNDS)


def solve(
    model: Model, seed: int = 0, rounds: int | None = None, budget: Budget | None = None, start: Routing | None = None
) -> Routing:
    """The best routes that are found in this many rounds, or by the time that the budget is spent.

    `start` has routes to begin from, for the same vehicles and orders. Their tables and times may have changed.
    """
    if not model.vehicles:
        return Routing((), (), 0.0, {}, tuple(range(len(model.orders))))
    if rounds is None:
        rounds = usual_rounds(model)
    rounds = max(rounds, 1)
    tables = tables_of(model)
    draft = empty_draft(tables)
    if start:
        _write_stops(tables, start, draft)
    random = np.random.default_rng(seed)
    chains = [new_chain(tables, draft, random) for _ in range(_CHAINS)]
    for first in range(0, rounds, _ROUNDS_PER_LOOK):
        end = min(first + _ROUNDS_PER_LOOK, rounds)
        standings = on_all_cores(partial(run, tables, first, end, rounds), chains)
        if end < rounds and budget and budget.spent:
            break
    winner = chains[standings.index(min(standings))]
    return _routing(model, tables, winner.best)


def _write_stops(tables: Tables, routing: Routing, draft: Draft) -> None:
    for vehicle, route in enumerate(routing.routes):
        stops = []
        for visit in route:
            if isinstance(visit, Visit):
                variant = tables.first_variant[visit.order] + visit.variant
                stops.append(tables.variants["first_stop"][variant] + visit.stop)
        stops.append(tables.vehicles["end_stop"][vehicle])
        draft.stops[vehicle, : len(stops)] = stops
        draft.routes["stop_count"][vehicle] = len(stops)


def _routing(model: Model, tables: Tables, draft: Draft) -> Routing:
    """The draft in the model's terms."""
    routes = []
    finishes = []
    cost = 0.0
    late: dict[int, float] = {}
    unserved = set(range(len(model.orders)))
    for index, vehicle in enumerate(model.vehicles):
        row = draft.routes[index]
        visits = draft.visits[index, : row["visit_count"]][:-1]
        route = tuple(_visit(tables, *visit) for visit in visits.tolist())
        routes.append(route)
        finishes.append(float(row["time"]) if row["is_possible"] else math.inf)
        places = [vehicle.start, *(visit.place for visit in route)]
        if vehicle.end is not None:
            places.append(vehicle.end)
        cost += float(cost_table(vehicle)[places[:-1], places[1:]].sum())
        for visit in route:
            if isinstance(visit, Charge):
                cost += model.chargers[visit.charger].cost
                continue
            stop = model.orders[visit.order].variants[visit.variant].stops[visit.stop]
            cost += stop.cost
            unserved.discard(visit.order)
            if visit.end > stop.latest + ROUNDING:
                late[visit.order] = max(float(visit.end - stop.latest), late.get(visit.order, 0.0))
    return Routing(tuple(routes), tuple(finishes), cost, dict(sorted(late.items())), tuple(sorted(unserved)))


def _visit(tables: Tables, stop: int, gain: float, start: float, end: float) -> Visit | Charge:
    order = int(tables.stops["order"][stop])
    place = int(tables.stops["place"][stop])
    if order == NONE:
        return Charge(stop, gain, place, start, end)
    first_stops = tables.variants["first_stop"]
    variant = int(first_stops.searchsorted(stop, side="right")) - 1
    return Visit(order, variant - int(tables.first_variant[order]), stop - int(first_stops[variant]), place, start, end)
