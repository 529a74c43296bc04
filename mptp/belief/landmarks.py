"""Which landmarks a pose sees."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner
from mptp.base.warning import summing
from mptp.belief.ekf import Model
from mptp.world.floors import ClutteredFloor
from mptp.world.model import World
from mptp.world.scene import CLEAR, Scene, build_scene, fits, obstruction

log = logging.getLogger(__name__)

SPOT_X, SPOT_Y, _OPEN_X, _OPEN_Y = range(4)
_DEEPEST = 0.5  # metres inside a wall, beyond which a landmark is not on its face
_DIRECTIONS = np.array([(math.cos(angle), math.sin(angle)) for angle in np.arange(32) * math.pi / 16])


class Landmarks(NamedTuple):
    """In order of x."""

    spots: Array  # rows: the position, and the point in the open to which a sight line must be clear
    numbers: Array  # each one's place among the world's landmarks


@summing(log)
def build_landmarks(world: World, scene: Scene) -> Landmarks:
    positions = np.array(list(world.landmarks.values()), float).reshape(-1, 2)
    spots, names = np.column_stack([positions, positions]), list(world.landmarks)
    if isinstance(world.floor, ClutteredFloor) and not fits(world, scene, positions, 0.0).all():
        bare = replace(world, floor=world.floor.floor)  # clutter hides a landmark, and does not move it
        return build_landmarks(bare, build_scene(bare))
    for number in np.flatnonzero(~fits(world, scene, positions, 0.0)):
        spots[number, _OPEN_X:] = _open_side(world, scene, names[number])
    order = np.argsort(positions[:, 0], kind="stable")
    return Landmarks(spots[order], order)


def _open_side(world: World, scene: Scene, name: str) -> Array:
    """The nearest free point to a landmark that is on or in a wall."""
    position = np.array(world.landmarks[name])
    for depths in ([1e-6], np.arange(0.002, _DEEPEST, 0.004)):
        rings = position + np.multiply.outer(depths, _DIRECTIONS)
        free = fits(world, scene, rings.reshape(-1, 2), 0.0).reshape(len(depths), -1)
        for ring in np.flatnonzero(free.any(axis=1))[:1]:
            directions = _DIRECTIONS[free[ring]]
            outward = directions.mean(axis=0)
            if np.hypot(*outward) < 0.2:
                place = world.place("landmarks", name)
                log.warning(f"{place}: {name!r} is in the middle of a wall; move it to the face it is seen from")
            return rings[ring][free[ring]][np.argmax(directions @ outward)]
    log.warning(f"{world.place('landmarks', name)}: {name!r} is deep in an obstacle or off the map, and is never seen")
    return position


@inner
def first_in_range(landmarks: Landmarks, model: Model, x: float) -> int:
    low, high = 0, len(landmarks.spots)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if landmarks.spots[middle, SPOT_X] < x - model.range else (low, middle)
    return low


@inner
def next_seen(
    scene: Scene, landmarks: Landmarks, model: Model, view: tuple[float, float, float, float], door: int, first: int
) -> int:
    """The first landmark from `first` on that is in range, in view and not hidden; -1 if there is none.

    `view` is x, y and the heading's cosine and sine. `door` is the open one.
    """
    x, y, cos, sin = view
    spots = landmarks.spots
    for i in range(first, len(spots)):
        dx, dy = spots[i, SPOT_X] - x, spots[i, SPOT_Y] - y
        if dx > model.range:
            break
        squared = dx * dx + dy * dy
        if 1e-18 < squared <= model.range * model.range and dx * cos + dy * sin >= model.view_cosine * math.sqrt(
            squared
        ):
            met = obstruction(scene, x, y, spots[i, _OPEN_X], spots[i, _OPEN_Y], 0.0)
            if met == CLEAR or met == door:  # noqa: SIM109
                return i
    return -1
