"""What the page shows and does not edit: the floor, and the shading on it."""

import io
from typing import Any

import numpy as np
from PIL import Image

from mptp.editor.draft import Draft
from mptp.world.floors import Array, DrawnFloor, GridFloor
from mptp.world.model import World

_MOST_PIXELS = 4096  # a side that every browser's graphics can hold


def backdrop(draft: Draft) -> dict[str, Any]:
    floor = draft.floor
    return {
        "frame": floor.frame._asdict(),
        "picture": floor.whole._asdict() if isinstance(floor, GridFloor) else None,
        "drawing": floor.drawing if isinstance(floor, DrawnFloor) else None,
        "clutter": [*draft.spec.unknown_obstacles, *(body.polygon for body in draft.spec.bodies.values())],
    }


def floor_picture(floor: GridFloor) -> bytes:
    return _png(floor.shades(_MOST_PIXELS))


def shading_picture(world: World) -> bytes:
    from mptp.output.shading import shading  # which loads the kernels

    return _png((255 * shading(world)).astype(np.uint8))


def _png(pixels: Array) -> bytes:
    """Row 0 stays first: the page's y axis points up."""
    Image.fromarray(np.ascontiguousarray(pixels)).save(buffer := io.BytesIO(), "PNG", compress_level=1)
    return buffer.getvalue()
