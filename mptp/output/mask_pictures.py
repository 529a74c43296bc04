"""A world's masks as coloured pictures to lay over the map, for the figures and the page alike."""

from typing import NamedTuple

import numpy as np

from mptp.world.floors import FREE, OCCUPIED, Array, Frame
from mptp.world.masks import Mask
from mptp.world.model import World
from mptp.world.travel import travel_of

KEEPOUT = "#c2182b"
AVOID = "#7a5c3e"
SLOW = "#e6b800"

_MOST_PIXELS = 2500  # along a side
_FAINTEST = 0.15
_DEEPEST = 0.5


class MaskPicture(NamedTuple):
    """The cells of one kind in a mask. The stricter a cell's rule, the deeper its colour."""

    label: str
    colour: str
    frame: Frame
    pixels: Array  # bytes of red, green, blue and opacity, with row 0 at the bottom


def mask_pictures(world: World) -> list[MaskPicture]:
    """Pictures of the speed limits, the places to avoid and the keepouts, as far as the masks have any."""
    values = np.arange(OCCUPIED + 1)
    pictures = []
    if world.speed_mask:
        share_of_speed = mask_speeds(world) / fastest(world).robot.top_speed
        pictures += _picture("speed limit", SLOW, world.speed_mask.mask, 1 - share_of_speed)
    if world.keepout:
        pictures += _picture("place to avoid", AVOID, world.keepout, values % OCCUPIED / OCCUPIED)
        pictures += _picture("keepout", KEEPOUT, world.keepout, values == OCCUPIED)
    return pictures


def fastest(world: World) -> World:
    """The world as its fastest robot has it. A limit that slows any robot slows that one."""
    return max((world.of(name) for name in world.robots or [""]), key=lambda own: own.robot.top_speed)


def mask_speeds(world: World) -> Array:
    """For each value that a cell of the speed mask may have, how fast the fastest robot drives there."""
    travel = travel_of(fastest(world))
    return travel.top_speed / (1 + travel.delays.by_value)


def _picture(label: str, colour: str, mask: Mask, depth_by_value: Array) -> list[MaskPicture]:
    """No picture, if no cell has a value whose depth is above 0."""
    opacity_by_value = np.where(depth_by_value > 0, _FAINTEST + (_DEEPEST - _FAINTEST) * depth_by_value, 0)
    opacity = (255 * opacity_by_value).astype(np.uint8)[np.maximum(mask.values, FREE)]
    if not opacity.any():
        return []
    stride = max(opacity.shape) // _MOST_PIXELS + 1
    for axis in (0, 1):  # a pixel is its deepest cell, so thin lines stay
        opacity = np.maximum.reduceat(opacity, np.arange(0, opacity.shape[axis], stride), axis)
    red_green_blue = np.frombuffer(bytes.fromhex(colour.removeprefix("#")), np.uint8)
    pixels = np.dstack([np.broadcast_to(red_green_blue, (*opacity.shape, 3)), opacity])
    return [MaskPicture(label, colour, mask.frame, pixels)]
