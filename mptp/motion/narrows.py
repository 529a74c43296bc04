"""The samples that a robot with a footprint needs where it fits with some headings only.

Random samples seldom line up with a door, or lead away from a wall at a shallow enough angle. So there are two more
kinds. Each narrow place gets samples on its centre line, before and after it, and one at the roomiest point nearby,
where the robot may turn. A start or a region that lies close to a wall gets a curve that eases away from the wall.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import UNSET, UnsetType

from mptp.base.compiled import Array
from mptp.belief.steps import Surroundings
from mptp.motion.rides import stop_points
from mptp.world.field import ROOM, Field, room_at
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, Scene, fits, obstructions
from mptp.world.schema import Pose, Robot
from mptp.world.sweeps import drive_obstructions, outline_of, turning_rooms

# Distances are in radii of the outer disc.
_NEAR_ON_A_LINE = np.array([-1, 0, 1])
_FAR_ON_A_LINE = np.array([-2, 2])
_PROBES = np.array([-1, -0.5, 0.5, 1])  # where the room along a line is measured
_SQUARE = 2  # the side of the squares, each of which gets one line
_DIRECTIONS = np.linspace(0, math.pi, 36, endpoint=False)
_STANDING_HEADINGS = np.linspace(0, math.tau, 72, endpoint=False)
_SHARES_OF_A_TURN = np.array([0, -0.3, 0.3, -0.8, 0.8])  # of the room to the right and to the left
_SHARPEST_TURN = math.pi / 2
_MOST_CURVE_STEPS = 10


def can_stand(world: World, scene: Scene, points: Array, heading: float | UnsetType) -> Array:
    """For each point, whether the robot can stand there with the doors shut: with this heading, or else with any."""
    robot = world.robot
    stands = fits(world, scene, points, robot.outer_reach)
    if not robot.footprint:
        return stands
    outline = outline_of(robot, robot.clearance)
    headings = _STANDING_HEADINGS if heading is UNSET else np.array([heading])
    undecided = np.flatnonzero(fits(world, scene, points, robot.reach) & ~stands)
    poses = np.column_stack([np.repeat(points[undecided], len(headings), axis=0), np.tile(headings, len(undecided))])
    is_clear = drive_obstructions(scene, outline, poses) == CLEAR
    stands[undecided] = is_clear.reshape(len(undecided), len(headings)).any(axis=1)
    return stands


def narrow_samples(robot: Robot, field: Field, skeleton: Array) -> Array:
    """Points in and by the places that the robot can pass but not turn in. `skeleton` has rows (x, y, room)."""
    if not robot.footprint:
        return np.empty((0, 2))
    skeleton = skeleton[skeleton[:, ROOM] > robot.width / 2 + robot.clearance]
    skeleton = skeleton[np.argsort(skeleton[:, ROOM], kind="stable")]
    columns, rows = np.floor(skeleton[:, :2] / (_SQUARE * robot.radius)).astype(np.int64).T
    squares = columns * 2**32 + rows
    narrowest = skeleton[np.unique(squares, return_index=True)[1]]
    roomiest = skeleton[::-1][np.unique(squares[::-1], return_index=True)[1]]
    is_narrow = narrowest[:, ROOM] < robot.outer_reach
    poses = _aligned(robot, field, narrowest[is_narrow, :2], centres_the_body=True)
    far = _lines(robot, poses, _FAR_ON_A_LINE)
    far = far[room_at(field, far) > robot.outer_reach]  # where it is still narrow, the next square has a line
    return np.concatenate([_lines(robot, poses, _NEAR_ON_A_LINE), far, roomiest[is_narrow, :2]])


def stop_samples(world: World, surroundings: Surroundings, starts: Sequence[Pose], spots: dict[str, Array]) -> Array:
    """Points that lead to and from those starts, regions' centres and lifts' stops where the robot cannot turn."""
    robot = world.robot
    if not robot.footprint:
        return np.empty((0, 2))
    stops = [np.array(starts, float).reshape(-1, 3)]
    for name, points in spots.items():
        heading = world.regions[name].heading
        if heading is UNSET:
            stops.append(_aligned(robot, surroundings.field, points[:1], centres_the_body=False))
        elif len(points):
            stops.append(np.array([[*points[0], heading]]))
    if world.building:
        stops.append(_aligned(robot, surroundings.field, stop_points(world), centres_the_body=False))
    poses = np.concatenate(stops)
    poses = poses[obstructions(surroundings.scene, poses[:, :2], poses[:, :2], robot.outer_reach) != CLEAR]
    curves = [_curves(robot, surroundings, poses, stride) for stride in (robot.radius, -robot.radius)]
    return np.concatenate([_lines(robot, poses, np.r_[_NEAR_ON_A_LINE, _FAR_ON_A_LINE]), *curves])


def _aligned(robot: Robot, field: Field, points: Array, centres_the_body: bool) -> Array:
    """Two poses for each point, which face both ways along the line through it that has the most room.

    With `centres_the_body`, they are moved aside so that the body's middle is on that line, and not its origin.
    """
    assert robot.footprint
    offsets = robot.radius * _PROBES[:, None, None] * _unit(_DIRECTIONS)  # [probe, direction, axis]
    probes = points[:, None, None] + offsets
    room = room_at(field, probes.reshape(-1, 2)).reshape(probes.shape[:-1])
    directions = _DIRECTIONS[room.min(axis=1).argmax(axis=1)]

    headings = np.r_[directions, directions + math.pi]
    points = np.concatenate([points, points])
    if centres_the_body:
        middle = max(y for _, y in robot.footprint) - robot.width / 2
        points -= middle * _unit(headings + math.pi / 2)
    return np.column_stack([points, headings])


def _lines(robot: Robot, poses: Array, distances: Array) -> Array:
    """Points straight ahead of and behind each pose."""
    offsets = robot.radius * distances[:, None, None] * _unit(poses[:, 2])
    return (poses[:, :2] + offsets).reshape(-1, 2)


def _curves(robot: Robot, surroundings: Surroundings, poses: Array, stride: float) -> Array:
    """Points along which the robot gets from each pose to where it can turn. A negative stride finds the way there.

    Each step tries a few turns that there is room for, and takes the one that ends farthest from the walls.
    """
    scene = surroundings.scene
    outline = outline_of(robot, robot.clearance)
    points = [np.empty((0, 2))]
    for _ in range(_MOST_CURVE_STEPS):
        right, left = turning_rooms(scene, outline, np.full(len(poses), CLEAR), poses)
        room_to_turn = np.where(_SHARES_OF_A_TURN < 0, right[:, None], left[:, None])  # [pose, share]
        headings = poses[:, 2:] + _SHARES_OF_A_TURN * np.minimum(room_to_turn, _SHARPEST_TURN)
        tails = np.repeat(poses[:, :2], len(_SHARES_OF_A_TURN), axis=0)
        turned = np.column_stack([tails, headings.ravel()])
        ends = turned.copy()
        ends[:, :2] += stride * _unit(turned[:, 2])

        room = room_at(surroundings.field, ends[:, :2])
        room[drive_obstructions(scene, outline, turned, stride) == SOLID] = -math.inf
        best = room.reshape(headings.shape).argmax(axis=1) + len(_SHARES_OF_A_TURN) * np.arange(len(poses))
        best = best[np.isfinite(room[best])]
        points.append(ends[best, :2])
        poses = ends[best[room[best] < robot.outer_reach]]
    return np.concatenate(points)


def _unit(headings: Array) -> Array:
    return np.column_stack([np.cos(headings), np.sin(headings)])
