"""Routes a model by giving each order, whole, to the vehicle that finishes it first. It proves nothing.

It does not yet look at loads, energy or stations.
"""

import math

from mptp.base.clock import Budget
from mptp.search.routing.model import Model, Routing, Visit


def solve(model: Model, seed: int = 0, rounds: int | None = None, budget: Budget | None = None) -> Routing:
    """The best routes that are found in this many rounds, or by the time that the budget is spent."""
    routes: list[list[Visit]] = [[] for _ in model.vehicles]
    unserved = []
    for order in range(len(model.orders)):
        offers = [
            (_appended(model, vehicle, routes[vehicle], order, index), vehicle)
            for index, variant in enumerate(model.orders[order].variants)
            for vehicle in range(len(routes))
            if variant.vehicles is None or vehicle in variant.vehicles
        ]
        offers = [offer for offer in offers if offer[0][-1].end < math.inf]
        if offers:
            route, vehicle = min(offers, key=lambda offer: offer[0][-1].end)
            routes[vehicle] = route
        else:
            unserved.append(order)
    finishes = []
    late = {}
    for robot, route in zip(model.vehicles, routes, strict=True):
        place, time = (route[-1].place, route[-1].end) if route else (robot.start, robot.ready)
        finishes.append(time if robot.end is None else time + robot.seconds[place, robot.end])
        for visit in route:
            latest = model.orders[visit.order].variants[visit.variant].stops[visit.stop].latest
            if visit.end > latest:
                late[visit.order] = visit.end - latest
    return Routing(tuple(map(tuple, routes)), tuple(finishes), sum(finishes), late, tuple(unserved))


def _appended(model: Model, vehicle: int, route: list[Visit], order: int, variant: int) -> list[Visit]:
    robot = model.vehicles[vehicle]
    route = list(route)
    for index, stop in enumerate(model.orders[order].variants[variant].stops):
        place, time = (route[-1].place, route[-1].end) if route else (robot.start, robot.ready)
        start = max(time + robot.seconds[place, stop.place], stop.earliest)
        route.append(Visit(order, variant, index, stop.place, start, start + stop.seconds))
    return route
