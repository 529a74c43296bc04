"""Where the roadmap's nodes go: all over the floor, on its skeleton, in every region and by every door."""

import contextlib
import dataclasses
import math

import numpy as np
import shapely

from mptp.base import limits
from mptp.base.compiled import Array
from mptp.base.errors import InputError
from mptp.world.field import ROOM
from mptp.world.floors import GridFloor
from mptp.world.model import World
from mptp.world.scene import Scene, build_scene, fits
from mptp.world.schema import Door, Point

APPROACH = 1.5  # metres from a door within which an approach ends
SKELETON_WIDTH = 1.5  # further from the walls than this, uniform samples serve
_PER_REGION = 8  # samples; enough for a choice of ends, and few enough for hundreds of regions


def uniform(world: World, density: float, random: np.random.Generator) -> Array:
    """One point in each square of a grid. That covers a floor more evenly than independent draws do."""
    floor, side = world.floor, 1 / math.sqrt(density)
    frame = floor.frame
    area = frame.width * frame.height
    free = np.count_nonzero(floor.free) * floor.resolution**2 if isinstance(floor, GridFloor) else area
    if max(free, area / 50) * density > limits.SAMPLES or max(frame.width, frame.height) > side * limits.SAMPLES:
        raise InputError(
            f"{world.place('planner', 'density')}: a density of {density:g} on {free:,.0f} m² takes more than the "
            f"limit of {limits.SAMPLES:,} samples; lower the density"
        )
    squares = np.indices((math.ceil(frame.width / side), math.ceil(frame.height / side))).reshape(2, -1).T
    return frame.to_world((squares + random.random(squares.shape)) * side)


def thinned(skeleton: Array, density: float) -> Array:
    """The narrowest point of the skeleton in each square of a grid."""
    points = skeleton[np.argsort(skeleton[:, ROOM], kind="stable"), :2]
    squares = np.floor(points / min(1.4 / math.sqrt(density), 1.0)).astype(np.int64)
    return points[np.unique(squares[:, 0] * 2**32 + squares[:, 1], return_index=True)[1]]


def standing_point(world: World, scene: Scene, keys: tuple[str, ...], what: str, point: Point) -> Point:
    """The point, if the robot can stand on it."""
    spot, robot = np.array([point]), world.robot
    if fits(world, scene, spot, robot.reach)[0]:
        return point
    cause = "lies in a wall, a door, an obstacle or unknown space, or off the map" + _remark(world)
    if fits(world, scene, spot, 0.0)[0]:
        cause = f"is within {robot.reach:g} m (the robot's radius and clearance) of a wall or a door"
    raise world.error(keys, f"{what} ({point[0]:g}, {point[1]:g}) {cause}")


def region_spots(world: World, scene: Scene, name: str) -> Array:
    """Where the robot can stand in the region, most central first. It does not depend on the seed."""
    region = world.regions[name]
    if region.polygon is None:
        assert region.point is not None
        return np.array([standing_point(world, scene, ("regions", name), f"the region {name!r} at", region.point)])
    shape = shapely.Polygon(region.polygon)
    centres = np.array([region.point or shape.centroid.coords[0], shape.representative_point().coords[0]])
    low, high = np.reshape(shape.bounds, (2, 2))
    for count in (12, 200):
        grid = low + (np.indices((count, count)).reshape(2, -1).T + 0.5) / count * (high - low)
        spots = np.concatenate([centres, grid])
        spots = spots[shapely.intersects_xy(shape, *spots.T)]
        spots = spots[fits(world, scene, spots, world.robot.reach)]
        if len(spots):
            return spots[np.argsort(np.hypot(*(spots - centres[0]).T), kind="stable")]
    cause = f"the region {name!r} has no room for the robot: it lies in a wall or an obstacle, or off the map"
    raise world.error(("regions", name), cause + _remark(world))


def with_open_regions(world: World) -> World:
    """Without the regions in which the robot cannot stand, and their doors."""
    scene, regions = build_scene(world), {}
    for name, region in world.regions.items():
        with contextlib.suppress(InputError):
            region_spots(world, scene, name)
            regions[name] = region
    doors = {name: door for name, door in world.doors.items() if regions.keys() >= set(door.between)}
    return dataclasses.replace(world, regions=regions, doors=doors)


def _remark(world: World) -> str:
    return world.floor.remark if isinstance(world.floor, GridFloor) else ""


def region_samples(spots: Array, random: np.random.Generator) -> Array:
    """The central spot and a few more, so that a small region has a choice too."""
    return np.concatenate([spots[:1], random.permutation(spots[1:])[: _PER_REGION - 1]])


def door_axes(door: Door) -> tuple[Array, Array, Array]:
    """Its middle, the vector from there to one end, and a unit normal."""
    first, second = np.array(door.segment)
    half = (second - first) / 2
    return first + half, half, np.array([-half[1], half[0]]) / np.hypot(*half)


def door_samples(world: World, door: Door) -> Array:
    middle, half, normal = door_axes(door)
    nearest = world.robot.reach + world.floor.door_thickness / 2 + 0.02
    distances = np.linspace(nearest, max(nearest, APPROACH - 0.05), 4)
    straight = middle + np.multiply.outer([*distances, *-distances], normal)
    return np.concatenate([straight, straight[1::4] + half / 2, straight[1::4] - half / 2])
