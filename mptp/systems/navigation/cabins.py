"""Finds the regions between which there is nothing to drive, so that a domain's own ride keeps its duration."""

import math
from itertools import permutations

import shapely

from mptp.planner.drives import AT_STOP
from mptp.planner.position import Position
from mptp.world.model import World
from mptp.world.schema import Point

_SAME_SPOT = 0.1  # metres within which two regions lie on one another


def same_spots(world: World, position: Position) -> set[tuple[str, str]]:
    """The pairs of the task's regions that lie on one another, as a cabin does where one map stands for all floors."""
    centres = {}
    for name in _regions(world, position):
        region = world.regions[name]
        centres[name] = region.point or region.shape.centroid.coords[0]
    pairs = permutations(centres, 2)
    return {(one, other) for one, other in pairs if math.dist(centres[one], centres[other]) <= _SAME_SPOT}


def same_cabins(world: World, position: Position) -> set[tuple[str, str]]:
    """The pairs of the task's regions that are the cabin of one lift on two floors."""
    if world.building is None:
        return set()
    pairs = set()
    for lift in world.building.lifts.values():
        by_floor = [_regions_on(world, position, stop) for stop in lift.stops.values()]
        for here, there in permutations(by_floor, 2):
            pairs |= {(one, other) for one in here for other in there}
    return pairs


def _regions_on(world: World, position: Position, stop: Point) -> list[str]:
    spot = shapely.Point(stop)
    return [name for name in _regions(world, position) if world.regions[name].shape.distance(spot) <= AT_STOP]


def _regions(world: World, position: Position) -> list[str]:
    return [name for name in position.places() if name in world.regions]
