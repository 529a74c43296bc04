"""Leads a robot from a start at which it may not stand to a point at which it may.

A real robot may have strayed nearer to a wall than its clearance allows, so a replan may start there. It is led
straight to the nearest point with room. Any plan may start in a keepout. A robot that only overlaps one drives straight
out. From further in, a flood fill (joining.py) finds a short way round the walls to the keepout's edge. It passes over
edges from which no region can be reached, such as those of a gap between the keepout and a wall.

The way depends on neither the roadmap nor the task, so a keepout is never a shortcut to a goal.
"""

import math
from dataclasses import replace

import numpy as np
from msgspec import UNSET, structs

from mptp.base.compiled import Array
from mptp.base.errors import InputError
from mptp.belief.steps import Surroundings
from mptp.motion.footprint_way_out import FAR, NEAR, straight_way_out
from mptp.motion.joining import joining_chains
from mptp.motion.points import order_by_distance, square_of_offsets
from mptp.motion.samples import region_spots_if_any
from mptp.world.field import room_at, survey
from mptp.world.model import World
from mptp.world.scene import CLEAR, Scene, build_scene, fits, obstructions
from mptp.world.schema import Point, Pose
from mptp.world.sweeps import drive_obstructions, outline_of

_SPARE_ROOM = 0.05  # metres beyond its reach to which a robot is led, where there is that much
_WAY_OUT_REACHES = 1.5  # a straight way out is looked for within about so many times the robot's reach
_LATTICE_RADIUS = 20  # points from the middle of the lattice of `nearby` to its side
_EDGE_WIDTH = 1.5  # in spacings of the lattice; a band this wide has a point in every row and column that it crosses


def way_out(world: World, surroundings: Surroundings, start: Pose) -> list[Point]:
    """The corners of the way from the start to where the robot has room. That is only the start, if it has room there.

    Raises an InputError if there is no such way.
    """
    way = [(start[0], start[1])]
    if world.robot.footprint:
        return way + _for_footprint(world, surroundings, start)
    if world.origin:
        way += _away_from_walls(world.without_keepouts(), surroundings.walls, way[0])
    if is_in_keepout(world, surroundings, (*way[-1], start[2])):
        corners = _out_of_keepouts(world, surroundings, way[-1])
        way += [(x, y) for x, y in corners.tolist()]
    return way


def pose_after(way: list[Point], start: Pose) -> Pose:
    """The pose with which a robot ends its way out from this start."""
    if len(way) == 1:
        return start
    (last_x, last_y), (x, y) = way[-2:]
    return x, y, math.atan2(y - last_y, x - last_x)


def _for_footprint(world: World, surroundings: Surroundings, start: Pose) -> list[Point]:
    """The corners after the start. Tried in turn are a short straight way, the outer disc's, and a long one."""
    outline = outline_of(world.robot, world.robot.clearance)
    met = drive_obstructions(surroundings.walls, outline, np.array([start]))[0]
    is_cramped = world.origin is not None and met not in (CLEAR, world.door_number(world.start_door))
    if not is_cramped and not is_in_keepout(world, surroundings, start):
        return []
    end = straight_way_out(world, surroundings, start, is_cramped, NEAR)
    if end:
        return [end]
    outer_disc = structs.replace(world.robot, footprint=UNSET)
    try:
        return way_out(replace(world, robot=outer_disc), surroundings, start)[1:]
    except InputError:  # as in a corridor that is too narrow to turn in
        end = straight_way_out(world, surroundings, start, is_cramped=False, radii=FAR)
        if end is None:
            raise
        return [end]


def is_in_keepout(world: World, surroundings: Surroundings, pose: Pose) -> bool:
    """Whether a keepout, and no wall, keeps the robot from standing with this pose."""
    if not world.forbidden:
        return False
    poses = np.array([pose])
    if world.forbidden.encloses(poses[:, :2])[0]:
        return True
    outline = outline_of(world.robot, world.robot.clearance)
    met = drive_obstructions(surroundings.scene, outline, poses)[0]
    return bool(met != drive_obstructions(surroundings.walls, outline, poses)[0])


def nearby(point: Point, distance: float) -> Array:
    """A square lattice of points that extends `distance` to each side of the point, with the nearest first."""
    offsets = square_of_offsets(_LATTICE_RADIUS) * distance / _LATTICE_RADIUS
    return point + offsets[order_by_distance(offsets, (0.0, 0.0))]


def _away_from_walls(world: World, walls: Scene, start: Point) -> list[Point]:
    """Nothing if the robot has room at the start, or else the nearest point with room and with no wall in between."""
    spot = np.array([start])
    if not world.floor.encloses(spot)[0] and _is_passable(world, walls, spot, spot, world.robot.reach)[0]:
        return []
    ends = _roomy_points_near(world, walls, start)
    if len(ends) == 0:
        raise InputError(f"pose: there is no room for the robot at or near {world.spot(start, 'g')}")
    x, y = ends[0].tolist()
    return [(x, y)]


def _roomy_points_near(world: World, scene: Scene, start: Point) -> Array:
    """The points close by at which the robot fits and to which its centre can go straight, with the nearest first."""
    reach = world.robot.reach
    candidates = nearby(start, _WAY_OUT_REACHES * reach + 2 * _SPARE_ROOM)
    candidates = candidates[_is_passable(world, scene, np.array([start]), candidates, 0.0)]
    with_spare_room = candidates[fits(world, scene, candidates, reach + _SPARE_ROOM)]
    if len(with_spare_room):
        return with_spare_room
    return candidates[fits(world, scene, candidates, reach)]


def _is_passable(world: World, scene: Scene, starts: Array, ends: Array, radius: float) -> Array:
    """For each segment, whether a disc along it touches nothing, or only the door that is open at the start."""
    return np.isin(obstructions(scene, starts, ends, radius), (CLEAR, world.door_number(world.start_door)))


def _out_of_keepouts(world: World, surroundings: Surroundings, start: Point) -> Array:
    """The corners after the start of a short way out, along which the robot keeps clear of walls and shut doors."""
    assert world.forbidden is not None
    reach = world.robot.reach
    shut_doors = {name: door for name, door in world.doors.items() if name != world.start_door}
    walls = build_scene(replace(world, doors=shut_doors))

    ends = _roomy_points_near(world, surroundings.scene, start)
    ends = ends[obstructions(walls, np.array(start), ends, reach) == CLEAR]
    if len(ends):
        return ends[:1]

    wall_distances, _ = survey(surroundings.wall_field, 0, 0)
    for exits in _exits_by_preference(world, surroundings, wall_distances):
        points = np.vstack([start, exits])
        parts = np.minimum(np.arange(len(points)), 1)  # the start is one part, and all the exits are the other
        for chain in joining_chains(walls, surroundings.wall_field, wall_distances.copy(), points, parts, reach):
            corners = np.vstack([points[chain.first], *chain.between, points[chain.last]])
            return _eased(surroundings, walls, corners[::-1], exits, reach)[1:]  # a chain starts in the higher part

    place = "pose" if world.origin else world.place("robot", "start")
    raise InputError(
        f"{place}: the start {world.spot(start, 'g')} lies in {world.forbidden.name_at(start)}, "
        "and walls or shut doors leave no way out of it"
    )


def _exits_by_preference(world: World, surroundings: Surroundings, wall_distances: Array) -> list[Array]:
    """Points just outside the keepouts: first those from which a region can be reached, and then all of them."""
    from scipy import ndimage  # which only a start deep in a keepout needs

    field = surroundings.field
    reach = world.robot.reach
    distances, _ = survey(field, 0, 0)
    areas, _ = ndimage.label(distances > max(reach, field.spacing), structure=np.ones((3, 3)))
    spots = np.vstack(
        [np.empty((0, 2)), *(region_spots_if_any(world, surroundings.scene, name) for name in world.regions)]
    )
    areas_with_regions = areas[tuple(field.cells(spots).T)]

    useful = []
    others = []
    for least in (reach + _SPARE_ROOM, reach):
        is_at_edge = (least < distances) & (distances <= least + _EDGE_WIDTH * field.spacing)
        cells = np.flatnonzero(is_at_edge & (distances < wall_distances))
        cells = cells[fits(world, surroundings.scene, field.points(cells), least)]
        useful.append(field.points(cells[np.isin(areas.ravel()[cells], areas_with_regions)]))
        others.append(field.points(cells))
    return [exits for exits in (*useful, *others) if len(exits)]


def _eased(surroundings: Surroundings, walls: Scene, corners: Array, exits: Array, reach: float) -> Array:
    """The flood's way with its corners moved off the walls that they hug, and ending at the nearest exit in view."""
    corners = corners.copy()
    for index in range(1, len(corners) - 1):
        spots = nearby(corners[index], reach + _SPARE_ROOM)
        for neighbour in (corners[index - 1], corners[index + 1]):
            spots = spots[obstructions(walls, neighbour, spots, reach) == CLEAR]
        corners[index] = spots[room_at(surroundings.wall_field, spots).argmax()]

    exits = exits[order_by_distance(exits, corners[-2])]
    corners[-1] = exits[(obstructions(walls, corners[-2], exits, reach) == CLEAR).argmax()]
    return corners
