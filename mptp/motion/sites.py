"""The *sites* of a roadmap: the nodes in each region, and in front of each door, on which a motion may end."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.motion import samples
from mptp.motion.graph import shortest_paths_to
from mptp.motion.points import nearest_to, order_by_distance
from mptp.world.model import World
from mptp.world.scene import SOLID, fits, obstructions

if TYPE_CHECKING:
    from mptp.motion.roadmap import Roadmap


class Site(NamedTuple):
    """The nodes on which a motion to a region, or to one side of a door, may end."""

    nodes: Array
    """The nodes, with the most central one first."""
    point: Array
    """The region's point, or the middle of the door."""


def region_site(world: World, name: str, points: Array, spots: Array, is_reachable: Array) -> Site:
    """The site of a region whose `region_spots` are `spots`. If any of its nodes is reachable, it has only those."""
    region = world.regions[name]
    if len(spots) == 0:  # keepouts fill it
        return Site(np.empty(0, int), np.array(region.point or region.shape.centroid.coords[0]))
    centre = spots[0]
    if region.polygon is None:
        return Site(np.array([nearest_to(points, centre)]), centre)

    nodes = np.flatnonzero(shapely.intersects_xy(shapely.Polygon(region.polygon), *points.T))
    if is_reachable[nodes].any():
        nodes = nodes[is_reachable[nodes]]
    nodes = nodes[order_by_distance(points[nodes], centre)]
    if region.point:
        return Site(nodes, np.array(region.point))
    return Site(nodes, centre)


def door_sites(roadmap: Roadmap, name: str) -> dict[tuple[str, str], Site]:
    """The door's two entries of `Roadmap.approaches`. Its sides are 1, to which its normal points, and -1.

    Raises an InputError if the door is misplaced. In a replan it is not, whatever now blocks it.
    """
    world = roadmap.world
    door = world.doors[name]
    middle, half, normal = samples.door_axes(door)
    across_door = middle + np.outer((-1, 0, 1), normal) * world.robot.reach
    if world.floor.encloses(across_door).all() and not world.origin:
        raise world.error(("doors", name), f"the door {name!r} lies in an obstacle or off the map")

    fronts = nodes_in_front(roadmap, middle, half, normal)
    sides = []
    for room in door.between:
        is_along_normal = (roadmap.regions[room].point - middle) @ normal > 0
        sides.append(1 if is_along_normal else -1)
    if sides[0] == sides[1]:  # a room may wrap round its door, so that its point lies behind it
        sides = [_side_by_driving(roadmap, room, fronts, sides[0]) for room in door.between]
    if sides[0] == sides[1] and not world.origin:
        rooms = " and ".join(map(repr, door.between))
        raise world.error(("doors", name), f"the rooms {rooms} lie on the same side of their door {name!r}")
    return {(room, name): Site(fronts[side], middle) for room, side in zip(door.between, sides, strict=True)}


def nodes_in_front(roadmap: Roadmap, middle: Array, half: Array, normal: Array) -> dict[int, Array]:
    """For each side of the door with these `door_axes`, the nodes close in front that see its middle, nearest first."""
    points = roadmap.points
    outwards = (points - middle) @ normal  # in metres
    sideways = (points - middle) @ half / (half @ half)  # from -1 at one end of the door to 1 at the other
    nodes = np.flatnonzero((abs(outwards) < samples.APPROACH) & (abs(sideways) <= 1))
    nodes = nodes[obstructions(roadmap.surroundings.scene, points[nodes], middle, 0.0) != SOLID]
    if roadmap.world.has_lanes_at(middle):  # which have nodes in the doorway itself
        nodes = nodes[fits(roadmap.world, roadmap.surroundings.scene, points[nodes], roadmap.world.robot.reach)]
    nodes = nodes[order_by_distance(points[nodes], middle)]
    return {1: nodes[outwards[nodes] > 0], -1: nodes[outwards[nodes] < 0]}


def _side_by_driving(roadmap: Roadmap, room: str, fronts: dict[int, Array], guess: int) -> int:
    """The side of a door that is the shorter drive from the room's centre. If neither is, the `guess` stands."""
    site = roadmap.regions[room]
    centre = site.nodes[0] if len(site.nodes) else nearest_to(roadmap.points, site.point)
    distances = shortest_paths_to(roadmap.graph, centre).costs
    to_guess = distances[fronts[guess]].min(initial=math.inf)
    to_other = distances[fronts[-guess]].min(initial=math.inf)
    if to_other < to_guess:
        return -guess
    return guess
