"""The routing solver, against enumeration and against a plain replay of its routes."""

import math
from itertools import pairwise, permutations, product

import numpy as np
import pytest

from mptp.base import compiled
from mptp.base.clock import Budget
from mptp.search.routing.model import Charge, Charger, Model, Order, Stop, Variant, Vehicle
from mptp.search.routing.solver import solve

LINE = np.abs(np.subtract.outer(np.arange(11.0), np.arange(11.0)))


def order(*stops, vehicles=None):
    return Order((Variant(stops, vehicles),))


def random_model(seed, objective, windows=False, battery=False, order_count=3):
    """Two unlike vehicles on one-way distances, with pairs of stops and one single stop."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 30, (8, 2))
    metres = np.linalg.norm(points[:, None] - points, axis=2)
    metres += np.maximum(points[:, None, 0] - points[:, 0], 0) / 2
    energy = {"energy": metres, "charge": 50.0, "full_charge": 70.0} if battery else {}
    vehicles = [
        Vehicle(0, metres, end=0, capacity=(2,), **energy),
        Vehicle(1, 1.5 * metres, costs=metres, capacity=(3,), ready=4, **energy),
    ]
    orders = []
    for index in range(order_count):
        pick, drop = random.choice(8, 2, replace=False).tolist()
        weight = int(random.integers(1, 3))
        opens = random.uniform(0, 50) if windows else 0
        closes = opens + 35 if windows else math.inf
        stops = Stop(pick, 3, earliest=opens, load=(weight,)), Stop(drop, 2, latest=closes, load=(-weight,), cost=1)
        orders.append(order(*stops) if index else order(Stop(pick, 5, opens, closes), vehicles=frozenset({seed % 2})))
    return Model(vehicles, orders, [Charger(2, 6, 0.2, cost=2)] if battery else [], objective)


def walked(vehicle, steps):
    """The lateness, finish and cost of these stops and full charges, or None if they break a limit."""
    place, time, charge, load, cost, lateness = vehicle.start, vehicle.ready, vehicle.charge, 0, 0, 0
    for step in [*steps, *([] if vehicle.end is None else [Stop(vehicle.end)])]:
        time += vehicle.seconds[place, step.place]
        cost += (vehicle.seconds if vehicle.costs is None else vehicle.costs)[place, step.place] + step.cost
        charge -= 0 if vehicle.energy is None else vehicle.energy[place, step.place]
        place = step.place
        if charge < -1e-9:
            return None
        if isinstance(step, Charger):
            time += step.seconds + step.seconds_per_unit * (vehicle.full_charge - charge)
            charge = vehicle.full_charge
            continue
        time = max(time, step.earliest) + step.seconds
        lateness += max(time - step.latest, 0)
        load += sum(step.load)
        if load > vehicle.capacity[0]:
            return None
    return lateness, time, cost


def standing(model, walks):
    lateness, finishes, costs = zip(*walks, strict=True)
    return round(sum(lateness), 6), max(finishes) if model.objective == "makespan" else sum(costs)


def all_walks(model, vehicle, variants):
    for turns in set(permutations([index for index, variant in enumerate(variants) for _ in variant.stops])):
        remaining = [iter(variant.stops) for variant in variants]
        stops = [next(remaining[index]) for index in turns]
        for chargers in product([None, *model.chargers], repeat=len(stops) + 1):
            steps = [step for pair in zip(chargers, [*stops, None], strict=True) for step in pair if step]
            walk = walked(vehicle, steps)
            if walk:
                yield walk


def enumerated(model):
    variants = [each.variants[0] for each in model.orders]
    standings = []
    for owners in product(*(variant.vehicles or (0, 1) for variant in variants)):
        shares = [[each for each, owner in zip(variants, owners, strict=True) if owner == index] for index in (0, 1)]
        walks = [list(all_walks(model, *pair)) for pair in zip(model.vehicles, shares, strict=True)]
        standings += [standing(model, both) for both in product(*walks)]
    return min(standings)


def replayed(model, routing):
    walks = []
    for vehicle, route in zip(model.vehicles, routing.routes, strict=True):
        steps = [
            model.chargers[visit.charger]
            if isinstance(visit, Charge)
            else model.orders[visit.order].variants[0].stops[visit.stop]
            for visit in route
        ]
        walks.append(walked(vehicle, steps))
    assert routing.finishes == pytest.approx([finish for _, finish, _ in walks])
    assert routing.cost == pytest.approx(sum(cost for _, _, cost in walks))
    assert sum(routing.late.values()) == pytest.approx(sum(lateness for lateness, _, _ in walks))
    return standing(model, walks)


@pytest.mark.parametrize("objective", ["makespan", "cost"])
@pytest.mark.parametrize("windows", [False, True])
@pytest.mark.parametrize("battery", [False, True])
def test_tiny_models_get_the_best_routes_that_enumeration_finds(objective, windows, battery):
    for seed in range(5):
        model = random_model(seed, objective, windows, battery)
        routing = solve(model)
        assert not routing.unserved
        assert replayed(model, routing) == pytest.approx(enumerated(model))


def test_the_routes_are_the_same_on_one_core_and_on_two(monkeypatch):
    model = random_model(0, "makespan", battery=True, order_count=20)
    results = []
    for cores, seed in ((1, 0), (2, 0), (2, 1)):
        monkeypatch.setattr(compiled, "core_count", lambda cores=cores: cores)
        results.append(solve(model, seed, rounds=250))
    assert results[0] == results[1] != results[2]


def test_a_spent_budget_still_gives_routes_and_a_start_is_kept():
    model = random_model(0, "cost", order_count=20)
    routing = solve(model, rounds=10**9, budget=Budget(0))
    assert not routing.unserved
    assert solve(model, seed=1, rounds=1, start=routing) == routing


@pytest.mark.parametrize("width", [60, 10_000])
def test_one_vehicle_meets_tight_windows_that_were_drawn_round_a_hidden_route(width):
    for seed in range(3):
        random = np.random.default_rng(seed)
        points = random.uniform(0, 50, (27, 2))
        seconds = np.linalg.norm(points[:, None] - points, axis=2)
        ends = np.cumsum([0] + [seconds[place, place + 1] + 5 for place in range(26)])
        stops = [Stop(place, 5, ends[place] - 5 - random.uniform(0, width), ends[place] + 5) for place in range(27)]
        pairs = np.sort(random.permutation(26).reshape(13, 2) + 1)
        routing = solve(Model([Vehicle(0, seconds)], [order(stops[pick], stops[drop]) for pick, drop in pairs]))
        assert not routing.late
        assert not routing.unserved


def test_late_orders_and_those_that_fit_nowhere_are_named():
    seconds = LINE.copy()
    seconds[:, 9] = math.inf
    orders = [order(Stop(4, 1, latest=2)), order(Stop(9)), order(Stop(1, load=(2,))), order(Stop(5, latest=6))]
    routing = solve(Model([Vehicle(0, seconds, capacity=(1,)), Vehicle(0, seconds, end=9, capacity=(1,))], orders))
    assert routing.late == {0: 3}
    assert routing.unserved == (1, 2)
    assert routing.finishes == (6, math.inf)


def test_sooner_deadlines_put_the_urgent_stop_first():
    model = Model([Vehicle(5, LINE)], [order(Stop(4)), order(Stop(8, latest=6))])
    assert solve(model).makespan == 1 + 4
    routing = solve(model.with_deadlines_sooner(4))
    assert (routing.makespan, routing.late) == (3 + 4, {1: 1})


def test_what_is_on_board_at_the_start_is_dropped_to_make_room():
    orders = [order(Stop(1, load=(0, 1)), Stop(2, load=(0, -1))), order(Stop(5, load=(0, -1)))]
    routing = solve(Model([Vehicle(0, LINE, capacity=(9, 1), load=(0, 1))], orders))
    assert [visit.place for visit in routing.routes[0]] == [5, 1, 2]


def test_a_partial_charge_takes_only_what_the_rest_of_the_route_needs():
    vehicle = Vehicle(0, LINE, end=0, energy=LINE, charge=6, full_charge=12, final_charge=1)
    charger = Charger(5, seconds=1, seconds_per_unit=2, is_partial=True)
    routing = solve(Model([vehicle], [order(Stop(10))], [charger]))
    assert sum(visit.gain for visit in routing.routes[0] if isinstance(visit, Charge)) == 20 + 1 - 6
    assert routing.makespan == 20 + 2 * 1 + 2 * 15


def test_a_station_takes_one_vehicle_at_a_time_and_a_second_one_shares_the_work():
    near, far = Stop(1, 10, station=0), Stop(3, 10, station=1)
    vehicles = [Vehicle(0, LINE)] * 4
    alone = solve(Model(vehicles, [order(near)] * 4))
    spans = sorted((visit.start, visit.end) for route in alone.routes for visit in route)
    assert all(first[1] <= second[0] for first, second in pairwise(spans))
    assert alone.makespan == 41
    assert solve(Model(vehicles, [Order((Variant((near,)), Variant((far,))))] * 4)).makespan == 23


def test_vehicles_spread_over_the_chargers():
    vehicle = Vehicle(0, LINE, end=10, energy=LINE, charge=5, full_charge=10)
    chargers = [Charger(2, 30, station=0), Charger(3, 30, station=1)]
    orders = [order(Stop(9), vehicles=frozenset({index})) for index in range(2)]
    assert solve(Model([vehicle] * 2, orders, chargers)).makespan == 40


def test_a_changeover_parts_two_vehicles_at_a_station_but_not_one_vehicles_own_stops():
    own = [order(Stop(1, 10, station=0), vehicles=frozenset({vehicle})) for vehicle in (0, 0, 1, 1)]
    routing = solve(Model([Vehicle(0, LINE)] * 2, own, changeover=3))
    assert sorted(route[-1].end for route in routing.routes) == [1 + 20, 1 + 20 + 3 + 20]
