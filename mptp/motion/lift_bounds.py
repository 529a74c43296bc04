"""Lower bounds across floors, from those that hold on each floor.

A drive is a chain of stretches on one floor and rides between them. So if the lifts' stops are among the places, the
cheapest chain of the floors' bounds is a bound for the building. The Floyd–Warshall algorithm finds it.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.roadmap import Roadmap
from mptp.world.travel import travel_of


class Stops(NamedTuple):
    """The stops at which a robot can take a lift. A world with one floor has none."""

    points: Array
    slowed: Array
    """[from stop, to stop]: the ride's slowed length (world/travel.py). It is infinite where there is no ride."""

    @property
    def places(self) -> list[Array]:
        """Each stop as a place of one point."""
        return list(self.points[:, None])

    @property
    def lengths(self) -> Array:
        """[from stop, to stop]: 0 for a ride, and else infinite."""
        return np.where(np.isfinite(self.slowed), 0.0, math.inf)


def stops_of(roadmap: Roadmap) -> Stops:
    """Those of the roadmap's rides, so that a cabin that is too small for its robot is left out."""
    graph = roadmap.graph
    is_ride = graph.is_ride
    starts = roadmap.points[graph.tails[is_ride]]
    ends = roadmap.points[graph.heads[is_ride]]
    points, numbers = np.unique(np.concatenate([starts, ends]), axis=0, return_inverse=True)
    slowed = np.full((len(points), len(points)), math.inf)
    if len(points):
        slowed[tuple(numbers.reshape(2, -1))] = travel_of(roadmap.world).measure(starts, ends).slowed
    return Stops(points, slowed)


def through_lifts(on_floors: Array, rides: Array) -> Array:
    """[from place, to place]: the least sum of bounds and rides.

    `on_floors` has the bounds between the places and, after those, the stops. `rides` has the costs between the stops.
    """
    place_count = len(on_floors) - len(rides)
    bounds = on_floors.copy()
    bounds[place_count:, place_count:] = np.minimum(bounds[place_count:, place_count:], rides)
    for stop in range(place_count, len(bounds)):
        bounds = np.minimum(bounds, bounds[:, stop, None] + bounds[stop])
    return bounds[:place_count, :place_count]
