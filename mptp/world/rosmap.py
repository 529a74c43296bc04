"""Reads a ROS map_server map: a YAML file and the image that it names.

Each shade of the image becomes an occupancy as in current Nav2, with one exception: the grey of never-seen cells stays
unknown whatever the thresholds say.
"""

import dataclasses
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from mptp.base import limits
from mptp.base.files import beside
from mptp.base.yamlfile import TRUTH, Document, parse_number
from mptp.world.floors import FREE, OCCUPIED, UNKNOWN, Array, GridFloor
from mptp.world.schema import Coordinate

log = logging.getLogger(__name__)

_NEVER_SEEN = slice(200, 211)  # ROS saves unknown cells as 205, and editors and JPEG shift that a little
_WHITE = 245  # from this shade on, a pixel is plainly floor
_BLACK = 40  # up to this one, it is plainly wall
_SHADES = 256
_PIXELS_AT_ONCE = 10**6  # counting widens each pixel to eight bytes
_RIM = 2  # cells that are kept round the free ones when a map is cropped
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF", "WEBP")
IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff", ".gif")


class MapFile(Struct):
    """A map's YAML file. The yaw and `negate` are read as text, since tools write them in many ways."""

    image: str
    resolution: Annotated[float, Meta(ge=1e-4, le=100)]
    origin: tuple[Coordinate, Coordinate, str]
    negate: str
    occupied_thresh: float
    free_thresh: float
    mode: Literal["trinary", "scale", "raw"] = "trinary"


class Picture(NamedTuple):
    """What the two files of a map or a mask hold."""

    spec: MapFile
    negate: bool
    origin: tuple[float, float, float]  # the position and the yaw of the lower left corner
    shades: Array  # from 0 to 255, with the top row first
    opaque: Array | None  # which pixels are, if any may not be


def read_picture(document: Document) -> Picture:
    """Read the YAML file of a map or a mask, and the image that it names."""
    for warning in document.drop_repeated_keys():
        log.warning(warning)
    spec = document.read(MapFile, ignore_unknown=True)
    negate = _negate(document, spec)
    yaw = _yaw(document, spec)
    shades, opaque = _read_image(document, _image_path(document, spec.image))
    return Picture(spec, negate, (*spec.origin[:2], yaw), shades, opaque)


def read_map(document: Document, unknown_is_free: bool = False) -> GridFloor:
    """The floor of a map's YAML file."""
    spec, negate, origin, shades, opaque = read_picture(document)
    counts = _histogram(shades)
    # Nav2 rounds a cell just past the threshold down to 0, which here would mean that it is known to be free.
    by_shade = occupancy_by_shade(spec, negate, least_scaled=1)
    remark = _likely_mistake(document, spec, negate, counts, by_shade)

    if negate:
        is_grey = _never_seen(counts[::-1])[::-1]
    else:
        is_grey = _never_seen(counts)
    grey_counts = counts * is_grey
    grey = int(grey_counts.argmax())
    if spec.mode != "raw" and grey_counts.any() and by_shade[grey] != UNKNOWN:
        if by_shade[grey] == FREE and not unknown_is_free:
            log.warning(
                f"{document.place('free_thresh')}: the grey of never-seen cells ({grey}) stays unknown here, but Nav2 "
                f"takes it for free space under free_thresh {spec.free_thresh:g} and mode {spec.mode}"
            )
            remark = f"; if the grey ({grey}) of this map is floor, set `unknown_is_free: true`"
        by_shade[is_grey & (by_shade < OCCUPIED)] = UNKNOWN

    occupancy = by_shade[shades]
    if spec.mode != "raw" and opaque is not None:
        occupancy[~opaque] = UNKNOWN
    bottom_up = occupancy[::-1]
    floor = GridFloor(bottom_up, spec.resolution, origin, unknown_is_free, remark=remark)
    return _within_limits(document, floor)


def _histogram(shades: Array) -> Array:
    """How many pixels have each shade."""
    strips = np.array_split(shades, shades.size // _PIXELS_AT_ONCE + 1)
    return np.sum([np.bincount(strip.ravel(), minlength=_SHADES) for strip in strips], axis=0)


def _within_limits(document: Document, floor: GridFloor) -> GridFloor:
    """The floor, cropped if it is too large. It is refused if that does not help."""
    if floor.occupancy.size > limits.MAP_CELLS:
        floor = _cropped(floor)
    if floor.occupancy.size > limits.MAP_CELLS:
        raise document.error(("image",), f"the free cells span more than the limit of {limits.MAP_CELLS:,} cells")
    if floor.outline_cells > limits.MAP_OUTLINE:
        cause = f"the obstacles' outline is longer than the limit of {limits.MAP_OUTLINE:,} cells; is the image noise?"
        raise document.error(("image",), cause)
    return floor


def _never_seen(counts: Array) -> Array:
    """For each shade, whether it stands for never-seen cells. If nothing is lighter than the grey, it is the floor."""
    is_grey = np.zeros(_SHADES, bool)
    mid_tones = counts[_BLACK + 1 : _WHITE]
    has_lighter_floor = counts[_NEVER_SEEN.stop :].any()
    off_white_floor = counts[_NEVER_SEEN.stop : _WHITE].max()
    usual_grey_prevails = 2 * counts[_NEVER_SEEN].sum() >= mid_tones.sum() - off_white_floor
    if has_lighter_floor and usual_grey_prevails:
        is_grey[_NEVER_SEEN] = True
    elif counts[_WHITE:].any() and np.count_nonzero(mid_tones) == 1:  # black, white and one other grey
        is_grey[_BLACK + 1 + mid_tones.argmax()] = True
    return is_grey


def _likely_mistake(document: Document, spec: MapFile, negate: bool, counts: Array, by_shade: Array) -> str:
    """A remark on the setting that seems to block most of the floor, to end an error with. It is "" if none does."""
    light = counts[_NEVER_SEEN.start :].sum()
    dark = counts[: _BLACK + 1].sum()
    free = counts[by_shade == FREE].sum()
    if spec.mode == "raw" and light > free:
        return f"; {document.place('mode')}: in mode raw every shade above 100 is unknown, and only black is free"
    commoner_is_occupied = (light > dark) == negate
    if commoner_is_occupied and max(light, dark) > max(free, counts.sum() / 2):
        colour = "white" if negate else "black"
        return f"; {document.place('negate')}: with negate: {int(negate)}, {colour} is occupied, as most of this map is"
    if not free:
        shade = int(counts.argmax())
        return f"; {document.place('free_thresh')}: its shade {shade} is too dark for free_thresh {spec.free_thresh:g}"
    return ""


def _cropped(floor: GridFloor) -> GridFloor:
    """The part of the floor that holds the free cells and a rim."""
    rows = span_with_rim(np.flatnonzero(floor.free.any(axis=1)))
    columns = span_with_rim(np.flatnonzero(floor.free.any(axis=0)))
    x, y = floor.whole.to_world(np.array([columns.start, rows.start]) * floor.resolution).tolist()
    return dataclasses.replace(floor, occupancy=floor.occupancy[rows, columns].copy(), origin=(x, y, floor.origin[2]))


def span_with_rim(indices: Array) -> slice:
    """The rows or columns from the first of these to the last, and a few more on either side."""
    if not len(indices):
        return slice(0, 1)
    return slice(max(indices[0] - _RIM, 0), indices[-1] + _RIM + 1)


def _negate(document: Document, spec: MapFile) -> bool:
    truth = TRUTH.get(spec.negate.lower())
    if truth is not None:
        return truth
    number = parse_number(spec.negate)
    if number is None:
        raise document.error(("negate",), f"negate: expected 0 or 1, found {spec.negate[:60]!r}")
    return bool(number)


def _yaw(document: Document, spec: MapFile) -> float:
    word = spec.origin[2]
    if word.lower().lstrip("+-.") == "nan":
        log.warning(f"{document.place('origin', 2)}: the origin's yaw is {word}; it is taken as 0")
        return 0.0
    yaw = parse_number(word)
    if yaw is None:
        raise document.error(("origin", 2), f"origin: expected a finite number, found {word[:60]!r}")
    if abs(yaw) > 1e-6:
        log.warning(
            f"{document.place('origin', 2)}: the map is turned by its origin's yaw of {word}, but Nav2's AMCL and "
            "costmap ignore that yaw, so routes would lie elsewhere there; set it to 0 to agree with them"
        )
    return yaw


def _image_path(document: Document, name: str) -> Path:
    """The image that the map names, or one of that name beside it: maps are often copied from other machines."""
    folder = Path(document.path).parent
    try:
        if beside(document.path, name).is_file():
            return beside(document.path, name)
        for nearby in (folder / name.replace("\\", "/"), folder / PureWindowsPath(name).name):
            if nearby.is_file():
                log.warning(f"{document.place('image')}: there is no image {name}; using {nearby} instead")
                return nearby
    except OSError as error:
        raise document.error(("image",), f"the image cannot be read: {error.strerror}") from None
    raise document.error(("image",), f"the image {folder / name} does not exist")


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _read_image(document: Document, path: Path) -> tuple[Array, Array | None]:
    """Shades from 0 to 255, and which pixels are opaque if any may not be."""
    from PIL import Image  # which a drawn plan does without

    too_large = document.error(("image",), f"{path} has more than the limit of {limits.MAP_PIXELS:,} pixels")
    try:
        with _quietly(), Image.open(path, formats=_FORMATS) as image:
            if image.width * image.height > limits.MAP_PIXELS:
                raise too_large
            if image.mode.startswith("I"):
                return _from_16_bits(np.asarray(image), image.info.get("transparency"))
            if not image.has_transparency_data:
                return np.asarray(image.convert("L")), None
            coloured = image.convert("RGBA")
            return np.asarray(coloured.convert("L")), np.asarray(coloured.getchannel("A")) == 255
    except Image.DecompressionBombError:
        raise too_large from None
    except Image.UnidentifiedImageError:
        raise document.error(("image",), f"{path} is not a PGM, PNG, BMP, JPEG, TIFF, GIF or WebP image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise document.error(("image",), f"the image {path} is truncated or damaged: {error}") from None


def _from_16_bits(pixels: Array, transparent_value: object) -> tuple[Array, Array | None]:
    rounded = (pixels.astype(np.uint32) + 128) // 257  # 257 is 65535 / 255
    shades = np.minimum(rounded, 255).astype(np.uint8)
    if transparent_value is None:
        return shades, None
    return shades, pixels != transparent_value


def occupancy_by_shade(spec: MapFile, negate: bool, least_scaled: int) -> Array:
    """The table from shades to occupancies. In mode `scale`, those between the thresholds start at `least_scaled`."""
    shades = np.arange(_SHADES)
    if spec.mode == "raw":
        return np.where(shades <= OCCUPIED, shades, UNKNOWN).astype(np.int8)
    # Single precision, because Nav2's decides the shades that lie on a threshold.
    lightness = shades.astype(np.float32) / np.float32(255)
    chance = lightness if negate else np.float32(1) - lightness
    free = np.float32(spec.free_thresh)
    occupied = np.float32(spec.occupied_thresh)
    between = np.full(_SHADES, UNKNOWN)
    if spec.mode == "scale":
        scaled = np.floor(OCCUPIED * (chance - free) / max(occupied - free, np.float32(1e-9)) + 0.5)
        between = np.clip(scaled, least_scaled, OCCUPIED)
    return np.select([chance <= free, chance >= occupied], [FREE, OCCUPIED], between).astype(np.int8)
