"""The routing solver by itself, and the reference makespan for a routing model."""

import math
import time
from importlib.util import find_spec

import numpy as np

from benchmarks.harness import table
from mptp.search.routing.model import Charger, Model, Order, Stop, Variant, Vehicle
from mptp.search.routing.solver import solve, usual_rounds

_LONGER = 10  # times the usual rounds, for the reference
_TICKS = 100  # to a second; PyVRP counts in integers
_NEVER = 10**9  # ticks
_STEP = 0.01  # by which the limit on the makespan falls
_MOST_ORDERS = 50  # for PyVRP, which takes many minutes on more
_ITERATIONS = 500  # of PyVRP, for each limit on the makespan


def reference_makespan(model: Model) -> float:
    """The lesser of our solver's makespan in ten times the rounds and PyVRP's. NaN if ours misses an order."""
    routing = solve(model, seed=1, rounds=_LONGER * usual_rounds(model))
    if routing.late or routing.unserved:
        return math.nan
    if not fits_pyvrp(model):
        return routing.makespan
    return min(routing.makespan, pyvrp_makespan(model, routing.makespan))


def fits_pyvrp(model: Model) -> bool:
    """Whether PyVRP is installed and can state the model: picks and drops for any vehicle, no battery, no station."""
    if not find_spec("pyvrp") or len(model.orders) > _MOST_ORDERS:
        return False
    if any(vehicle.charge < math.inf or any(vehicle.load) for vehicle in model.vehicles):
        return False
    for order in model.orders:
        variant, *others = order.variants
        if others or variant.vehicles is not None or len(variant.stops) != 2:
            return False
        pick, drop = variant.stops
        if pick.station is not None or drop.station is not None or pick.load != tuple(-each for each in drop.load):
            return False
    return True


def pyvrp_makespan(model: Model, limit: float) -> float:
    """The least makespan that PyVRP reaches within this limit, or infinity.

    It minimises sums, so it is given the latest time for all vehicles to finish, which is lowered until it fails.
    """
    import pyvrp

    best = math.inf
    while True:
        result = pyvrp.solve(_pyvrp_data(model, limit), pyvrp.stop.MaxIterations(_ITERATIONS), collect_stats=False)
        if not result.is_feasible():
            return best
        best = max(route.end_time() for route in result.best.routes()) / _TICKS
        limit = (1 - _STEP) * best


def _ticks(value: float) -> int:
    return round(min(value * _TICKS, _NEVER))


def _pyvrp_data(model: Model, limit: float):
    import pyvrp

    anywhere = len(model.vehicles[0].seconds)  # one more place, for vehicles that have no end
    load_count = max(len(vehicle.capacity) for vehicle in model.vehicles)

    def amounts(values: tuple[float, ...], filler: float) -> list[int]:
        return [_ticks(each) for each in (*values, *[filler] * load_count)][:load_count]

    depots, types, tables = [], [], []
    for index, vehicle in enumerate(model.vehicles):
        depots += [pyvrp.Depot(vehicle.start), pyvrp.Depot(anywhere if vehicle.end is None else vehicle.end)]
        ticks = np.minimum(np.pad(vehicle.seconds, (0, 1)) * _TICKS, _NEVER).round().astype(np.int64)
        np.fill_diagonal(ticks, 0)
        tables.append(ticks)
        types.append(
            pyvrp.VehicleType(
                capacity=amounts(vehicle.capacity, math.inf),
                start_depot=2 * index,
                end_depot=2 * index + 1,
                tw_early=_ticks(vehicle.ready),
                start_late=_ticks(vehicle.ready),
                tw_late=_ticks(min(limit, vehicle.latest)),
                profile=index,
            )
        )
    shipments = []
    for order in model.orders:
        pick, drop = order.variants[0].stops
        times = {}
        for name, stop in (("pickup", pick), ("delivery", drop)):
            times[f"{name}_tw_early"] = _ticks(stop.earliest)
            times[f"{name}_tw_late"] = _ticks(stop.latest - stop.seconds)
            times[f"{name}_service_duration"] = _ticks(stop.seconds)
        shipments.append(pyvrp.Shipment(pick.place, drop.place, amount=amounts(pick.load, 0), **times))
    locations = [pyvrp.Location(0, 0) for _ in range(anywhere + 1)]
    return pyvrp.ProblemData(locations, [], depots, types, tables, tables, shipments=shipments)


def random_model(robots: int, orders: int, battery: bool = False, seed: int = 0) -> Model:
    """Picks and drops among 300 random places of a 30 × 50 m hall, three at a time, for robots that return."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, (30, 50), (300, 2))
    metres = np.abs(points[:, None] - points).sum(axis=2)
    energy = {"energy": metres, "charge": 120.0, "full_charge": 120.0} if battery else {}
    vehicles = [Vehicle(home, metres / 0.5, end=home, capacity=(3,), **energy) for home in range(robots)]
    chargers = [Charger(place, 30, station=place - 30) for place in range(30, 36) if battery]
    pairs = random.integers(36, 300, (orders, 2)).tolist()
    variants = [Variant((Stop(pick, 5, load=(1,)), Stop(drop, 5, load=(-1,)))) for pick, drop in pairs]
    return Model(vehicles, [Order((variant,)) for variant in variants], chargers)


def solver_alone() -> str:
    solve(random_model(1, 1))  # loads the kernel
    cells = []
    for robots, orders, battery in ((2, 6, False), (4, 20, False), (30, 200, False), (30, 200, True)):
        model = random_model(robots, orders, battery)
        start = time.process_time()
        makespan = solve(model).makespan
        seconds = time.process_time() - start
        longer = solve(model, seed=1, rounds=_LONGER * usual_rounds(model)).makespan
        peer = ""
        if fits_pyvrp(model):
            peer = f"{pyvrp_makespan(model, 1.1 * makespan):.0f} s"
        size = f"{robots}, {orders}" + ", batteries" * battery
        cells.append((size, f"{seconds:.1f} s", f"{makespan:.0f} s", f"{longer:.0f} s", peer))
    header = "robots, orders", "processor time", "makespan", "in ten times the rounds", "PyVRP's"
    return f"""Random picks and drops in an empty hall, with a load limit of three and collisions ignored. The time is summed
over the cores. PyVRP (`pip install "pyvrp>=0.14"`) minimises sums, so it is given a limit on the makespan, which is
lowered by {_STEP:.0%} until {_ITERATIONS} iterations fail to meet it. It has no batteries, and is slow on more orders.

{table(header, cells)}"""
