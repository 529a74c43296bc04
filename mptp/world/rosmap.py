"""Reads a ROS map_server map as current Nav2 does."""

import logging
import warnings
from pathlib import Path, PureWindowsPath
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from mptp.base import limits
from mptp.base.yamlfile import Document, parse_number
from mptp.world.floors import UNKNOWN, Array, GridFloor
from mptp.world.schema import Coordinate

log = logging.getLogger(__name__)

_SAVED_UNKNOWN = 205  # the grey in which ROS saves unknown cells
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")
Share = Annotated[float, Meta(ge=0, le=1)]


class MapFile(Struct):
    image: str
    resolution: Annotated[float, Meta(ge=1e-4, le=100)]
    origin: tuple[Coordinate, Coordinate, str]
    negate: bool
    occupied_thresh: Share
    free_thresh: Share
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def read_map(document: Document, unknown_is_free: bool = False) -> GridFloor:
    spec = document.read(MapFile, ignore_unknown=True)
    shades, opaque = _read_image(document, _image_path(document, spec.image))
    by_shade = _occupancy_by_shade(spec)
    occupancy = by_shade[shades]
    if spec.mode != "raw" and opaque is not None:
        occupancy[~opaque] = UNKNOWN
    if spec.mode == "trinary" and by_shade[_SAVED_UNKNOWN] == 0 and (shades == _SAVED_UNKNOWN).any():
        log.warning(
            f"{document.place('free_thresh')}: free_thresh {spec.free_thresh:g} turns the grey of unknown cells "
            f"({_SAVED_UNKNOWN}) into free space, as it does in Nav2; 0.196 keeps them unknown"
        )
    floor = GridFloor(occupancy[::-1], spec.resolution, (*spec.origin[:2], _yaw(document, spec)), unknown_is_free)
    if floor.outline_cells > limits.MAP_OUTLINE:
        cause = f"the obstacles' outline is longer than the limit of {limits.MAP_OUTLINE:,} cells; is the image noise?"
        raise document.error(("image",), cause)
    return floor


def _yaw(document: Document, spec: MapFile) -> float:
    word = spec.origin[2]
    if word.lower().lstrip("+-.") == "nan":
        log.warning(f"{document.place('origin', 2)}: the origin's yaw is {word}; it is taken as 0")
        return 0.0
    if (yaw := parse_number(word)) is None:
        raise document.error(("origin", 2), f"origin: expected a finite number, found {word[:60]!r}")
    return yaw


def _image_path(document: Document, name: str) -> Path:
    folder = Path(document.path).parent
    try:
        if (folder / name).is_file():
            return folder / name
        for nearby in (folder / name.replace("\\", "/"), folder / PureWindowsPath(name).name):
            if nearby.is_file():
                log.warning(f"{document.place('image')}: there is no image {name}; using {nearby} instead")
                return nearby
    except OSError as error:
        raise document.error(("image",), f"the image cannot be read: {error.strerror}") from None
    raise document.error(("image",), f"the image {folder / name} does not exist")


def _read_image(document: Document, path: Path) -> tuple[Array, Array | None]:
    """Shades from 0 to 255, and which pixels are opaque if any may not be."""
    from PIL import Image  # which a drawn plan does without

    too_large = document.error(("image",), f"{path} has more than the limit of {limits.MAP_CELLS:,} cells")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            if image.width * image.height > limits.MAP_CELLS:
                raise too_large
            if image.mode.startswith("I"):
                deep = np.asarray(image)
                opaque = deep != image.info["transparency"] if "transparency" in image.info else None
                return np.minimum((deep.astype(np.uint32) + 128) // 257, 255).astype(np.uint8), opaque
            if not image.has_transparency_data:
                return np.asarray(image.convert("L")), None
            coloured = image.convert("RGBA")
            return np.asarray(coloured.convert("L")), np.asarray(coloured.getchannel("A")) == 255
    except Image.DecompressionBombError:
        raise too_large from None
    except Image.UnidentifiedImageError:
        raise document.error(("image",), f"{path} is not a PGM, PNG, BMP, JPEG, TIFF or GIF image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise document.error(("image",), f"the image {path} is truncated or damaged: {error}") from None


def _occupancy_by_shade(spec: MapFile) -> Array:
    shades = np.arange(256)
    if spec.mode == "raw":
        return np.where(shades <= 100, shades, UNKNOWN).astype(np.int8)
    # Single precision, because Nav2's decides the shades that lie on a threshold.
    lightness = shades.astype(np.float32) / np.float32(255)
    chance = lightness if spec.negate else np.float32(1) - lightness
    free, occupied = np.float32(spec.free_thresh), np.float32(spec.occupied_thresh)
    scaled = np.floor(100 * (chance - free) / max(occupied - free, np.float32(1e-9)) + 0.5)
    between = scaled if spec.mode == "scale" else UNKNOWN
    return np.where(chance <= free, 0, np.where(chance >= occupied, 100, between)).astype(np.int8)
