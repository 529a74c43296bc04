"""Names the lift, or the lack of one, that keeps a robot from another floor, for the message that says so."""

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.motion.cut_off import rules_in_the_way
from mptp.motion.footprint_roadmap import can_drive_on
from mptp.motion.gaps import gap_in_the_way, turning_of, width_of
from mptp.motion.graph import shortest_paths_from
from mptp.motion.rides import nodes_at
from mptp.motion.roadmap import Roadmap
from mptp.motion.sites import Site
from mptp.world.building import Building
from mptp.world.scene import fits
from mptp.world.schema import Point

_MOST_NAMED = 2


def lifts_in_the_way(roadmap: Roadmap, start: int, goal: Array) -> str:
    """Words for why no lift takes the robot out onto the floor of this point. They are empty if one does."""
    building = roadmap.world.building
    if building is None:
        return ""
    here = building.floor_at(roadmap.points[start])
    there = building.floor_at(goal)
    if here not in _joined_to(building, there, set()):
        return _without_lift(building, here, there)

    is_reached = np.isfinite(shortest_paths_from(roadmap.graph.with_doors_open, start).costs)
    is_out = is_reached & can_drive_on(roadmap) if roadmap.arcs else is_reached
    reached = {here} | _floors_of(building, roadmap.points[is_out])
    if there in reached:
        return ""
    beyond = _joined_to(building, there, reached)
    causes = []
    for name, lift in building.lifts.items():
        boarding = [point for floor, point in lift.stops.items() if floor in reached]
        leaving = [point for floor, point in lift.stops.items() if floor in beyond]
        if boarding and leaving:
            causes.append(_why_unused(roadmap, start, is_reached, name, boarding, leaving))
    causes = [cause for cause in causes if cause]
    return "; and ".join(causes[:_MOST_NAMED])


def where_the_way_ends(roadmap: Roadmap, start: int, goal: Array) -> str:
    """A sentence on the lift that the robot cannot get into, or after which it gets no further towards another floor.

    It is for when no other cause is known. Most often the map was made with the cabin's door shut.
    """
    world = roadmap.world
    building = world.building
    if building is None or building.floor_at(goal) == building.floor_at(roadmap.points[start]):
        return ""
    there = building.floor_at(goal)
    is_reached = np.isfinite(shortest_paths_from(roadmap.graph.with_doors_open, start).costs)
    reached = _floors_of(building, roadmap.points[is_reached])
    beyond = _joined_to(building, there, reached)
    for name, lift in building.lifts.items():
        for floor, stop in lift.stops.items():
            cabin = f"the lift {name!r} at {world.spot(stop)}"
            is_entered = is_reached[nodes_at(roadmap.points, stop)].any()
            if is_entered and floor == there:
                return f"The robot gets as far as {cabin}; is its door open on the map?"
            if there not in reached and floor in reached and not is_entered and not beyond.isdisjoint(lift.stops):
                return f"The robot cannot get into {cabin}; is its door open on the map?"
    return ""


def _floors_of(building: Building, points: Array) -> set[str]:
    names = list(building.floors)
    return {names[number] for number in np.unique(building.floor_numbers(points))}


def _joined_to(building: Building, floor: str, barred: set[str]) -> set[str]:
    """The floors to which lifts lead from this one, with no change on a floor that is barred."""
    joined = {floor}
    for _ in building.lifts:
        for lift in building.lifts.values():
            if not joined.isdisjoint(lift.stops):
                joined |= lift.stops.keys() - barred
    return joined


def _without_lift(building: Building, here: str, there: str) -> str:
    for floor in (there, here):
        if not any(floor in lift.stops for lift in building.lifts.values()):
            return f"no lift stops on the floor {floor!r}"
    return f"no chain of lifts leads from the floor {here!r} to {there!r}"


def _why_unused(
    roadmap: Roadmap, start: int, is_reached: Array, lift: str, boarding: list[Point], leaving: list[Point]
) -> str:
    """Words for why the robot cannot take a lift from any of the first stops to any of the second."""
    for stops in (boarding, leaving):
        if not any(len(nodes_at(roadmap.points, stop)) for stop in stops):
            return _without_room(roadmap, lift, stops[0])
    cabins = [nodes_at(roadmap.points, stop) for stop in boarding]
    if not any(is_reached[nodes].any() for nodes in cabins):
        nodes = next(nodes for nodes in cabins if len(nodes))
        cause = rules_in_the_way(roadmap, np.array([start]), nodes)
        cause = cause or gap_in_the_way(roadmap, start, Site(nodes, roadmap.points[nodes[0]]))
        return cause and f"the robot cannot get into the lift {lift!r}: {cause}"
    if roadmap.arcs:
        return f"the cabin of the lift {lift!r} is too small to turn in: the robot {turning_of(roadmap.world.robot)}"
    return ""


def _without_room(roadmap: Roadmap, lift: str, stop: Point) -> str:
    world = roadmap.world
    cabin = f"the cabin of the lift {lift!r} at {world.spot(stop)}"
    spot = np.array([stop])
    if world.forbidden and fits(world.without_keepouts(), roadmap.surroundings.walls, spot, world.robot.reach)[0]:
        return f"{world.forbidden.name_at(stop)} leaves no room in {cabin}"
    blocked = world.origin.blocked if world.origin else []
    if any(shapely.Polygon(each).distance(shapely.Point(stop)) <= world.robot.reach for each in blocked):
        return f"{cabin} is blocked"
    return f"{cabin} is too small: {width_of(world.robot)}"
