"""Rides in lifts: their links in a roadmap, and the shortest chains of them between places.

A *ride* leads from one stop of a lift to another. It has no length, and it leaves the heading and the covariance as
they are. The floors lie side by side in one plane (world/building.py), so a straight line from one to another means
nothing, and every estimate goes through a lift.
"""

import math
from itertools import combinations
from weakref import WeakKeyDictionary

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.points import distances_to
from mptp.world.building import AT_STOP, Building, stops_by_lift
from mptp.world.model import World
from mptp.world.scene import CLEAR
from mptp.world.schema import Point
from mptp.world.travel import Travel

_straight_between_stops: WeakKeyDictionary[Travel, dict[bool, Array]] = WeakKeyDictionary()


def stop_points(world: World) -> Array:
    """The stops of all lifts, one lift after another. A world with one floor has none."""
    return _stops_in(world.building)


def are_rides(building: Building | None, starts: Array, ends: Array) -> Array:
    """For each move from a start to its end, whether it leads from one stop of a lift to another."""
    if building is None:
        return np.zeros(len(starts), bool)
    return building.are_rides(starts, ends)


def step_lengths(building: Building | None, line: Array) -> Array:
    """The metres that are driven from each point of a polyline to the next."""
    return np.where(are_rides(building, line[:-1], line[1:]), 0.0, distances_to(line[1:], line[:-1]))


def split_at_rides(building: Building | None, line: Array) -> list[Array]:
    """The parts of a polyline that each lie on one floor. A part may be a single point."""
    return np.split(line, np.flatnonzero(are_rides(building, line[:-1], line[1:])) + 1)


def nodes_at(points: Array, stop: Array | Point) -> Array:
    """The nodes that lie on a stop. There are none if the robot has no room there."""
    return np.flatnonzero(distances_to(points, stop) <= AT_STOP)


def with_rides(world: World, points: Array, links: Array) -> Array:
    """The links, and after them one for any two stops of a lift that both have a node."""
    if world.building is None:
        return links
    rides = []
    for lift in world.building.lifts.values():
        nodes = [node for stop in lift.stops.values() for node in nodes_at(points, stop)[:1].tolist()]
        rides += [(one, other, CLEAR) for one, other in combinations(sorted(nodes), 2)]
    return np.concatenate([links, np.array(rides, int).reshape(-1, 3)])


def straight_lines(travel: Travel, starts: Array, end: Array | Point, counts_rides: bool = True) -> Array:
    """From each start to the end, the least metres if there were no walls. They are infinite if no lift leads there.

    With `counts_rides`, a ride counts as the metres that the robot could have driven meanwhile, and else as none.
    """
    building = travel.building
    if building is None:
        return distances_to(starts, end)
    stops = _stops_in(building)
    ends = np.array([end], float)
    known = _straight_between_stops.setdefault(travel, {})
    if counts_rides not in known:
        known[counts_rides] = _between_stops(travel, _straight_on_floors(building, stops, stops), counts_rides)
    from_stops = _via(known[counts_rides], _straight_on_floors(building, stops, ends))
    by_lifts = _via(_straight_on_floors(building, starts, stops), from_stops)
    return np.minimum(_straight_on_floors(building, starts, ends), by_lifts)[:, 0]


def straight_line(travel: Travel, start: Array, end: Array, counts_rides: bool = True) -> float:
    """The same for one start."""
    if travel.building is None:
        return math.dist(start, end)
    return float(straight_lines(travel, start[None], end, counts_rides)[0])


def _stops_in(building: Building | None) -> Array:
    return np.concatenate([np.empty((0, 2)), *stops_by_lift(building)])


def _straight_on_floors(building: Building, starts: Array, ends: Array) -> Array:
    """[start, end]: the distance, which is infinite between floors."""
    distances = np.linalg.norm(starts[:, None] - ends, axis=2)
    return np.where(building.floor_numbers(starts)[:, None] == building.floor_numbers(ends), distances, math.inf)


def _between_stops(travel: Travel, on_floors: Array, counts_rides: bool) -> Array:
    """[from stop, to stop]: the least metres by any chain of rides and drives, from the Floyd-Warshall algorithm."""
    assert travel.building is not None
    metres = on_floors.copy()
    first = 0
    for lift in travel.building.lifts.values():
        own = slice(first, first + len(lift.stops))
        metres[own, own] = lift.seconds * travel.top_speed if counts_rides else 0.0
        first = own.stop
    np.fill_diagonal(metres, 0.0)
    for stop in range(len(metres)):
        metres = np.minimum(metres, metres[:, [stop]] + metres[stop])
    return metres


def _via(to_stops: Array, from_stops: Array) -> Array:
    """[start, end]: the least sum of the metres to a stop and of those from it."""
    metres = np.full((len(to_stops), from_stops.shape[1]), math.inf)
    for stop, onward in enumerate(from_stops):
        np.minimum(metres, to_stops[:, [stop]] + onward, out=metres)
    return metres
