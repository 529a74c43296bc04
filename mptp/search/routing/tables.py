"""A routing model and its routes as arrays of records, which kernels can read.

Chargers and the vehicles' ends are stops here too. One more place, which no drive takes time to reach, is the end of
the vehicles that have none.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, Ints2D
from mptp.search.routing.model import Model, Stop, Vehicle

NONE = -1
"""In place of the number of a station, an order, a vehicle or a charge."""
ROUNDING = 1e-9
"""By how much a sum of times, loads or energies may pass its limit."""


def record(integers: str, floats: str) -> np.dtype:
    """The type of a record with these fields, whose names are parted by spaces."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype((np.record, fields))


DRIVE = record("", "seconds cost energy")
STOP = record("place station order is_last is_partial", "seconds earliest latest due energy cost seconds_per_unit")
"""`due` is the first deadline of the stop and those after it in its variant."""
VEHICLE = record("table start end_stop", "ready charge full_charge")
VARIANT = record("first_stop stop_count", "")
VISIT = record("stop", "gain start end")
ROUTE = record("stop_count visit_count is_possible served place", "time cost lateness")
"""`served` counts the visits that have been timed. The fields after it are as they stand after those."""
STATION = record("user calls", "free_at mean_wait")
"""`user` is the vehicle that it has served last, and `calls` counts the visits."""

Flags2D = Annotated[Array, np.bool_, 2]


class Tables(NamedTuple):
    """What does not change while a model is solved."""

    drives: Annotated[Array, DRIVE, 3]
    """As `drives[vehicle.table, origin, destination]`."""
    stops: Annotated[Array, STOP, 1]
    """The chargers, then the ends, then the stops of each variant in turn."""
    vehicles: Annotated[Array, VEHICLE, 1]
    variants: Annotated[Array, VARIANT, 1]
    first_variant: Ints1D
    """For each order, and for one after the last."""
    deadlines: Floats1D
    """For each order, the first of its stops' deadlines."""
    may_serve: Flags2D
    """As `may_serve[variant, vehicle]`."""
    may_charge: Flags2D
    """As `may_charge[charger, vehicle]`."""
    loads: Floats2D
    """For each stop, what it adds to each load."""
    carried: Floats2D
    """For each stop, the sum of that over its variant so far."""
    room: Floats2D
    """For each vehicle, how much may be added to each load at the start."""
    minimises_makespan: bool
    """If so, each cost is the time that is spent driving or working, which breaks ties and guides the search."""
    has_deadlines: bool
    changeover: float
    mean_seconds: float
    """Of the drives between the stops' places."""
    mean_cost: float


class Draft(NamedTuple):
    """A route for each vehicle, and two spare ones to try things on. Orders may be missing."""

    routes: Annotated[Array, ROUTE, 1]
    stops: Ints2D
    """For each route, its orders' stops and then its end."""
    visits: Annotated[Array, VISIT, 2]
    """The same, with the chargers put in."""


def tables_of(model: Model) -> Tables:
    """The model as arrays."""
    minimises_makespan = model.objective == "makespan"
    drives, table_of = _drive_tables(model, minimises_makespan)
    anywhere = drives.shape[1] - 1

    stops = [Stop(each.place, each.seconds, cost=each.cost, station=each.station) for each in model.chargers]
    vehicles = []
    for vehicle, table in zip(model.vehicles, table_of, strict=True):
        vehicles.append((table, vehicle.start, len(stops), vehicle.ready, vehicle.charge, vehicle.full_charge))
        end = anywhere if vehicle.end is None else vehicle.end
        stops.append(Stop(end, latest=vehicle.latest, energy=vehicle.final_charge))
    order_of = [NONE] * len(stops)
    variants = []
    for index, order in enumerate(model.orders):
        for variant in order.variants:
            variants.append((len(stops), len(variant.stops)))
            stops += variant.stops
            order_of += [index] * len(variant.stops)

    rows = _stop_rows(model, stops, order_of)
    deadlines = np.full(len(model.orders), math.inf)
    of_orders = rows[rows["order"] != NONE]
    np.minimum.at(deadlines, of_orders["order"], of_orders["latest"])
    load_count = max(len(vehicle.capacity) for vehicle in model.vehicles)
    loads = _padded([stop.load for stop in stops], load_count, 0.0)
    carried = loads.copy()
    rows["due"] = math.inf
    for first, count in variants:
        backwards = rows["latest"][first : first + count][::-1]
        rows["due"][first : first + count] = np.minimum.accumulate(backwards)[::-1]
        carried[first : first + count] = loads[first : first + count].cumsum(axis=0)
        rows["is_last"][first + count - 1] = 1
    capacities = _padded([vehicle.capacity for vehicle in model.vehicles], load_count, math.inf)
    first_loads = _padded([vehicle.load for vehicle in model.vehicles], load_count, 0.0)
    places = sorted({stop.place for stop in stops} - {anywhere} | {vehicle.start for vehicle in model.vehicles})
    used_drives = drives[0][np.ix_(places, places)]
    return Tables(
        drives=drives,
        stops=rows,
        vehicles=np.array(vehicles, VEHICLE),
        variants=np.array(variants, VARIANT),
        first_variant=np.cumsum([0] + [len(order.variants) for order in model.orders]),
        deadlines=deadlines,
        may_serve=_allowed([variant.vehicles for order in model.orders for variant in order.variants], len(vehicles)),
        may_charge=_allowed([charger.vehicles for charger in model.chargers], len(vehicles)),
        loads=loads,
        carried=carried,
        room=capacities - first_loads,
        minimises_makespan=minimises_makespan,
        has_deadlines=bool(np.isfinite(rows["latest"]).any()),
        changeover=float(model.changeover),
        mean_seconds=_typical(used_drives["seconds"]),
        mean_cost=_typical(used_drives["cost"]),
    )


def empty_draft(tables: Tables) -> Draft:
    """Routes that lead straight to their ends, with room for all the orders. They have yet to be timed."""
    vehicle_count = len(tables.vehicles)
    longest = int((tables.stops["order"] != NONE).sum()) + 1
    draft = Draft(
        routes=np.zeros(vehicle_count + 2, ROUTE),
        stops=np.zeros((vehicle_count + 2, longest), np.int64),
        visits=np.zeros((vehicle_count + 2, 2 * longest), VISIT),
    )
    draft.routes["stop_count"] = 1
    draft.stops[:vehicle_count, 0] = tables.vehicles["end_stop"]
    return draft


def cost_table(vehicle: Vehicle) -> Array:
    """What each of its drives costs."""
    return vehicle.seconds if vehicle.costs is None else vehicle.costs


def _drive_tables(model: Model, minimises_makespan: bool) -> tuple[Array, list[int]]:
    """The tables that differ, and the number of each vehicle's. Sharing them keeps them in the processor's cache."""
    size = len(model.vehicles[0].seconds) + 1
    numbers: dict[bytes, int] = {}
    table_of = []
    for vehicle in model.vehicles:
        table = np.zeros((size, size), DRIVE)
        table["seconds"][:-1, :-1] = vehicle.seconds
        table["cost"][:-1, :-1] = vehicle.seconds if minimises_makespan else cost_table(vehicle)
        if vehicle.energy is not None:
            table["energy"][:-1, :-1] = vehicle.energy
        is_blocked = ~np.isfinite(table["seconds"] + table["cost"] + table["energy"])
        table[is_blocked] = (math.inf, math.inf, math.inf)
        table_of.append(numbers.setdefault(table.tobytes(), len(numbers)))
    return np.frombuffer(bytearray().join(numbers), DRIVE).reshape(-1, size, size), table_of


def _stop_rows(model: Model, stops: list[Stop], order_of: list[int]) -> Array:
    rows = np.zeros(len(stops), STOP)
    for field in ("place", "seconds", "earliest", "latest", "energy", "cost"):
        rows[field] = [getattr(stop, field) for stop in stops]
    rows["order"] = order_of
    rows["station"] = [NONE if stop.station is None else stop.station for stop in stops]
    for field in ("is_partial", "seconds_per_unit"):
        rows[field][: len(model.chargers)] = [getattr(charger, field) for charger in model.chargers]
    if model.objective == "makespan":
        rows["cost"] = rows["seconds"]
    return rows


def _padded(rows: list[tuple[float, ...]], width: int, filler: float) -> Array:
    table = np.full((len(rows), width), filler)
    for index, row in enumerate(rows):
        table[index, : len(row)] = row[:width]
    return table


def _allowed(vehicle_sets: list[frozenset[int] | None], vehicle_count: int) -> Array:
    allowed = np.ones((len(vehicle_sets), vehicle_count), np.bool_)
    for row, vehicles in enumerate(vehicle_sets):
        if vehicles is not None:
            allowed[row] = [vehicle in vehicles for vehicle in range(vehicle_count)]
    return allowed


def _typical(values: Array) -> float:
    """The mean of those that are finite and above 0, or 1 if none is."""
    telling = values[np.isfinite(values) & (values > 0)]
    return float(telling.mean()) if telling.size else 1.0
