"""Which landmarks a pose sees: those that are in range, in the field of view, and behind no wall or shut door.

Landmarks are sorted by x, so a binary search finds the few that can be in range. Sight lines are tested exactly. A
landmark that is mounted on or in a wall would be hidden by that very wall, so its sight lines end at the nearest free
point instead, and it is seen from that side only.
"""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, Ints1D, inner
from mptp.base.warning import summing
from mptp.belief.ekf import Model
from mptp.world.floors import ClutteredFloor
from mptp.world.model import World
from mptp.world.scene import CLEAR, Scene, build_scene, fits, obstruction

log = logging.getLogger(__name__)

SPOT_X, SPOT_Y, _SIGHT_X, _SIGHT_Y = range(4)  # the columns of `Landmarks.spots`
COINCIDENT = 1e-18  # the squared distance below which the robot stands on a landmark, which then has no bearing

# The nearest free point to a landmark is looked for on circles round it.
_DIRECTIONS = np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(32) * math.pi / 16])
_ON_THE_FACE = np.array([1e-6])  # the radius in metres that serves for most, and is tried first
_BEHIND_THE_FACE = np.arange(0.002, 0.5, 0.004)  # the other radii; a landmark that is deeper in a wall is never seen
_ONE_SIDED = 0.2  # if the mean of the free directions is shorter than this, they lie on both sides of a wall


class Landmarks(NamedTuple):
    """A world's landmarks, in order of x."""

    spots: Floats2D  # a row for each: its position, and then the point at which its sight lines end
    numbers: Ints1D  # the index of each in `World.landmarks`


@summing(log)
def build_landmarks(world: World, scene: Scene) -> Landmarks:
    """The world's landmarks, given its scene. Warns of those that lie so that they may not be seen as was meant."""
    world = world.without_keepouts()  # which cover no landmark
    names = list(world.landmarks)
    positions = np.array(list(world.landmarks.values()), float).reshape(-1, 2)
    is_covered = ~fits(world, scene, positions, 0.0)
    if is_covered.any() and isinstance(world.floor, ClutteredFloor):
        # An obstacle that was added to the map hides a landmark under it, and is not what that is mounted on.
        as_mapped = replace(world, floor=world.floor.floor)
        return build_landmarks(as_mapped, build_scene(as_mapped))

    sight_ends = positions.copy()
    for number in np.flatnonzero(is_covered):
        sight_ends[number] = _nearest_free_point(world, scene, names[number])
    order = np.argsort(positions[:, 0], kind="stable")
    return Landmarks(np.column_stack([positions, sight_ends])[order], order)


def _nearest_free_point(world: World, scene: Scene, name: str) -> Array:
    """For a landmark that is on or in a wall. If no point near it is free, the answer is its own position."""
    position = np.array(world.landmarks[name])
    for radii in (_ON_THE_FACE, _BEHIND_THE_FACE):
        circles = position + np.multiply.outer(radii, _DIRECTIONS)  # [radius, direction]
        is_free = fits(world, scene, circles.reshape(-1, 2), 0.0).reshape(len(radii), -1)
        if not is_free.any():
            continue
        smallest = is_free.any(axis=1).argmax()
        free_points = circles[smallest, is_free[smallest]]
        free_directions = _DIRECTIONS[is_free[smallest]]
        outward = free_directions.mean(axis=0)
        if np.hypot(*outward) < _ONE_SIDED:
            place = world.place("landmarks", name)
            log.warning(f"{place}: {name!r} is in the middle of a wall; move it to the face it is seen from")
        return free_points[np.argmax(free_directions @ outward)]
    log.warning(f"{world.place('landmarks', name)}: {name!r} is deep in an obstacle or off the map, and is never seen")
    return position


@inner
def is_passable(touched: int, door: int) -> bool:
    """Whether a robot or a sight line gets through, given what `obstruction` found: nothing, or the open `door`."""
    return touched == CLEAR or touched == door  # `in` would be one more function for numba to compile


@inner
def first_in_range(landmarks: Landmarks, model: Model, x: float) -> int:
    """The index of the first landmark that is not too far to the left for a robot at this x to see."""
    low = 0
    high = len(landmarks.spots)
    while low < high:
        middle = (low + high) >> 1
        if landmarks.spots[middle, SPOT_X] < x - model.range:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def next_seen(
    scene: Scene, landmarks: Landmarks, model: Model, view: tuple[float, float, float, float], door: int, first: int
) -> int:
    """The index of the first landmark from `first` on that the robot sees, or -1 if there is none.

    `view` is the robot's x and y and its heading's cosine and sine. `door` is the open one, or CLEAR.
    """
    x, y, cos, sin = view
    spots = landmarks.spots
    for i in range(first, len(spots)):
        dx = spots[i, SPOT_X] - x
        dy = spots[i, SPOT_Y] - y
        if dx > model.range:  # and so are all that follow
            break
        squared_distance = dx * dx + dy * dy
        if not COINCIDENT < squared_distance <= model.range * model.range:
            continue
        ahead = dx * cos + dy * sin
        if ahead < model.view_cosine * math.sqrt(squared_distance):
            continue
        if is_passable(obstruction(scene, x, y, spots[i, _SIGHT_X], spots[i, _SIGHT_Y], 0.0), door):
            return i
    return -1
