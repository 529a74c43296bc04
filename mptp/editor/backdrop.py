"""What the page shows and does not edit: the floor, the masks, the lanes, and how well the robot can localise."""

import io
from typing import Any

import numpy as np
from PIL import Image

from mptp.editor.draft import Draft
from mptp.world.floors import Array, DrawnFloor, GridFloor
from mptp.world.model import World

_MAX_PIXELS = 4096  # a side that every browser's graphics can hold


def backdrop(draft: Draft, name: str) -> dict[str, Any]:
    """What the page needs to draw the floor of that name.

    `frame` is the floor's rectangle. A grid map has `picture`, the rectangle that its image covers, and a drawn floor
    has `drawing`. `clutter` holds the polygons of unknown obstacles and of movable bodies.
    """
    floor = draft.maps[name]
    picture = None
    drawing = None
    if isinstance(floor, GridFloor):
        picture = floor.whole._asdict()
    if isinstance(floor, DrawnFloor):
        drawing = floor.drawing
    bodies = [body.polygon for body in draft.spec.bodies.values()]
    section = draft.spec.floors.get(name, draft.spec)
    return {
        "frame": floor.frame._asdict(),
        "picture": picture,
        "drawing": drawing,
        "clutter": [*section.unknown_obstacles, *bodies],
    }


def site(world: World, floor: World) -> dict[str, Any]:
    """What comes from the files that the world names.

    That is one floor's masks and lanes, and each robot as `nav2_params` completes it.
    """
    from mptp.output.mask_pictures import mask_pictures  # which loads the kernels

    masks = [
        {"label": picture.label, "frame": picture.frame._asdict(), "png": _png(picture.pixels)}
        for picture in mask_pictures(floor)
    ]
    robots = {
        name: {"radius": robot.radius, "footprint": robot.footprint or None, "speed": robot.top_speed}
        for name, robot in (world.robots or {"": world.robot}).items()
    }
    return {"masks": masks, "lanes": floor.lanes.segments() if floor.lanes else [], "robots": robots}


def floor_picture(floor: GridFloor) -> bytes:
    """A grid map as a grey PNG image."""
    return _png(floor.shades(_MAX_PIXELS))


def shading_picture(world: World) -> bytes:
    """A PNG image to lay over the floor, which is darker where the robot's sensors tell it less."""
    from mptp.output.shading import shading  # which loads the kernels

    return _png((255 * shading(world)).astype(np.uint8))


def _png(pixels: Array) -> bytes:
    """The pixels as a PNG file. They are not flipped, since the page's y axis points up as the map's does."""
    buffer = io.BytesIO()
    Image.fromarray(np.ascontiguousarray(pixels)).save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()
