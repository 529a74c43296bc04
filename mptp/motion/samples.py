"""Where the roadmap's nodes go: all over the floor, on its skeleton, in every region and by every door.

Random samples alone seldom land in a narrow passage or a small region. The *skeleton*, or medial axis, is the set of
points that are equally far from two walls, so it runs down the middle of every passage. The robot's *reach* is its
radius plus its clearance, and it can stand wherever a disc of that size touches nothing.
"""

import dataclasses
import math

import numpy as np
import shapely
from msgspec import UNSET, UnsetType

from mptp.base import limits
from mptp.base.compiled import Array
from mptp.base.errors import InputError
from mptp.motion.narrows import can_stand
from mptp.motion.points import grid_indices, order_by_distance
from mptp.world.field import ROOM
from mptp.world.floors import Frame, GridFloor, map_at, maps_of
from mptp.world.model import World
from mptp.world.one_way import one_way_zones
from mptp.world.scene import Scene, build_barriers, build_scene, fits
from mptp.world.schema import Door, Point

APPROACH = 1.5  # metres from a door within which a motion to it ends
SKELETON_WIDTH = 1.5  # metres of room beside the robot, beyond which uniform samples serve without the skeleton

_DRAWS_PER_SAMPLE = 50  # points that may be drawn for each that the limit allows, since those in walls are dropped
_SKELETON_SPACING = 1.4  # times the spacing of the uniform samples
_WIDEST_SKELETON_SPACING = 1.0  # metres
_SAMPLES_PER_REGION = 8  # enough for a choice of ends, and few enough for hundreds of regions
_REGION_GRIDS = (12, 200)  # points a side; the fine grid is tried only if the robot fits nowhere on the coarse one
_DOOR_SAMPLES_PER_SIDE = 4  # straight in front of the door
_DOOR_GAP = 0.02  # metres between a shut door and the reach of a robot on the nearest sample
_ZONE_GAP = 0.02  # metres between a one-way zone and the samples at its corners
_APPROACH_MARGIN = 0.05  # metres by which the farthest sample lies within APPROACH


def uniform(world: World, density: float, random: np.random.Generator) -> Array:
    """One random point in each square of a grid, `density` to the square metre, free or not.

    Such stratified samples cover a floor more evenly than independent ones do.
    """
    side = 1 / math.sqrt(density)
    _check_sample_count(world, density, side)
    return np.concatenate([_stratified(floor.frame, side, random) for floor in maps_of(world.floor)])


def _stratified(frame: Frame, side: float, random: np.random.Generator) -> Array:
    squares = grid_indices(math.ceil(frame.width / side), math.ceil(frame.height / side))
    return frame.to_world((squares + random.random(squares.shape)) * side)


def _check_sample_count(world: World, density: float, side: float) -> None:
    area = 0.0
    free_area = 0.0
    longest = 0.0
    for floor in maps_of(world.floor):
        frame = floor.frame
        area += frame.width * frame.height
        longest = max(longest, frame.width, frame.height)
        if isinstance(floor, GridFloor):
            free_area += np.count_nonzero(floor.free) * floor.resolution**2
        else:
            free_area += frame.width * frame.height
    is_too_large = max(free_area, area / _DRAWS_PER_SAMPLE) * density > limits.SAMPLES
    is_too_long = longest > side * limits.SAMPLES
    if is_too_large or is_too_long:
        raise InputError(
            f"{world.place('planner', 'density')}: a density of {density:g} on {free_area:,.0f} m² takes more than "
            f"the limit of {limits.SAMPLES:,} samples; lower the density"
        )


def skeleton_samples(skeleton: Array, density: float) -> Array:
    """The narrowest point of the skeleton in each square of a grid. `skeleton` has rows (x, y, distance to a wall)."""
    narrowest_first = skeleton[np.argsort(skeleton[:, ROOM], kind="stable"), :2]
    side = min(_SKELETON_SPACING / math.sqrt(density), _WIDEST_SKELETON_SPACING)
    columns, rows = np.floor(narrowest_first / side).astype(np.int64).T
    square_numbers = columns * 2**32 + rows
    _, first_in_square = np.unique(square_numbers, return_index=True)
    return narrowest_first[first_in_square]


def check_start(world: World, walls: Scene) -> None:
    """Refuse a start at which the walls leave the robot no room. One in a keepout is no mistake: a way leads out."""
    x, y, heading = world.robot.start
    _standing_point(world.without_keepouts(), walls, ("robot", "start"), "the start", (x, y), heading)


def _standing_point(
    world: World, scene: Scene, keys: tuple[str, ...], what: str, point: Point, heading: float | UnsetType
) -> Point:
    """The point, if the robot can stand on it with this heading, or with any if none is given.

    Otherwise this raises an InputError, which calls the point `what` and refers to `keys` in the world's file.
    """
    spot = np.array([point])
    reach = world.robot.reach
    if can_stand(world, scene, spot, heading)[0]:
        return point
    if not fits(world, scene, spot, 0.0)[0]:
        cause = "lies in a wall, a door, an obstacle or unknown space, or off the map" + _hint_about_map(world, point)
    elif world.robot.footprint:
        headings = "any heading" if heading is UNSET else f"a heading of {heading:g}"
        cause = f"is too near a wall or a door for the robot's footprint and clearance, with {headings}"
    else:
        cause = f"is within {reach:g} m (the robot's radius and clearance) of a wall or a door"
    raise world.error(keys, f"{what} {world.spot(point, 'g')} {cause}")


def region_spots(world: World, scene: Scene, name: str) -> Array:
    """Points in the region on which the robot can stand, the most central first. They do not depend on the seed.

    There are none if keepouts fill the region. Raises an InputError if the walls alone leave no room in it.
    """
    try:
        return _spots_in(world, scene, name)
    except InputError:
        if not world.forbidden:
            raise
    _spots_in(world.without_keepouts(), build_scene(world), name)
    return np.empty((0, 2))


def _spots_in(world: World, scene: Scene, name: str) -> Array:
    """The same as `region_spots`, but this raises an InputError whatever leaves no room."""
    region = world.regions[name]
    if region.polygon is None:
        assert region.point is not None
        what = f"the region {name!r} at"
        return np.array([_standing_point(world, scene, ("regions", name), what, region.point, region.heading)])

    shape = shapely.Polygon(region.polygon)
    centre = np.array(region.point or shape.centroid.coords[0])
    inner_point = shape.representative_point().coords[0]  # unlike the centroid, this is sure to lie inside
    low, high = np.reshape(shape.bounds, (2, 2))
    for count in _REGION_GRIDS:
        grid = low + (grid_indices(count, count) + 0.5) / count * (high - low)
        spots = np.vstack([centre, inner_point, grid])
        spots = spots[shapely.intersects_xy(shape, *spots.T)]
        spots = spots[can_stand(world, scene, spots, region.heading)]
        if len(spots):
            return spots[order_by_distance(spots, centre)]
    cause = f"the region {name!r} has no room for the robot: it lies in a wall or an obstacle, or off the map"
    raise world.error(("regions", name), cause + _hint_about_map(world, inner_point))


def region_spots_if_any(world: World, scene: Scene, name: str) -> Array:
    """The same as `region_spots`, but an empty array if the robot can stand nowhere in the region."""
    try:
        return region_spots(world, scene, name)
    except InputError:
        return np.empty((0, 2))


def with_open_regions(world: World) -> World:
    """The world without the regions in which the robot cannot stand. Their doors stay, and stay shut."""
    scene = build_barriers(world)
    regions = {name: region for name, region in world.regions.items() if len(region_spots_if_any(world, scene, name))}
    return dataclasses.replace(world, regions=regions)


def _hint_about_map(world: World, point: tuple[float, ...]) -> str:
    """Words to end an error with, if a setting of a ROS map is likely to blame for a blocked place."""
    floor = map_at(world.floor, point)
    if isinstance(floor, GridFloor):
        return floor.remark
    return ""


def region_samples(spots: Array, random: np.random.Generator) -> Array:
    """The most central of a region's spots and a few random ones, so that a small region has a choice of ends too."""
    others = random.permutation(spots[1:])
    return np.concatenate([spots[:1], others[: _SAMPLES_PER_REGION - 1]])


def zone_samples(world: World) -> Array:
    """A point just outside each corner of each one-way zone, by which a path can go round the zone."""
    outlines = [zone.shape.buffer(_ZONE_GAP, join_style="mitre") for zone in one_way_zones(world)]
    return shapely.get_coordinates(outlines)


def door_axes(door: Door) -> tuple[Array, Array, Array]:
    """The door's middle, the vector from there to one of its ends, and a unit vector at right angles to it."""
    first_end, second_end = np.array(door.segment)
    half = (second_end - first_end) / 2
    normal = np.array([-half[1], half[0]]) / np.hypot(*half)
    return first_end + half, half, normal


def door_samples(world: World, door: Door) -> Array:
    """On each side of the door, a row of points that leads straight up to it, and two beside the second of those."""
    middle, half, normal = door_axes(door)
    nearest = world.robot.outer_reach + map_at(world.floor, door.segment[0]).door_thickness / 2 + _DOOR_GAP
    farthest = max(nearest, APPROACH - _APPROACH_MARGIN)
    distances = np.linspace(nearest, farthest, _DOOR_SAMPLES_PER_SIDE)
    in_front = middle + np.outer(np.r_[distances, -distances], normal)
    second_on_each_side = in_front[1::_DOOR_SAMPLES_PER_SIDE]
    return np.concatenate([in_front, second_on_each_side + half / 2, second_on_each_side - half / 2])
