"""Reads a ROS map_server map as current Nav2 does, but that never-seen cells stay unknown whatever the thresholds."""

import dataclasses
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from mptp.base import limits
from mptp.base.files import beside
from mptp.base.yamlfile import TRUTH, Document, parse_number
from mptp.world.floors import UNKNOWN, Array, GridFloor
from mptp.world.schema import Coordinate

log = logging.getLogger(__name__)

_NEVER_SEEN = slice(200, 211)  # ROS saves unknown cells as 205, and editors and JPEG shift that a little
_WHITE, _BLACK = 245, 40  # shades from which on a pixel is plainly floor, and up to which plainly wall
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF", "WEBP")


class MapFile(Struct):
    image: str
    resolution: Annotated[float, Meta(ge=1e-4, le=100)]
    origin: tuple[Coordinate, Coordinate, str]
    negate: str
    occupied_thresh: float
    free_thresh: float
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def read_map(document: Document, unknown_is_free: bool = False) -> GridFloor:
    for remark in document.drop_repeated_keys():
        log.warning(remark)
    spec = document.read(MapFile, ignore_unknown=True)
    negate, yaw = _negate(document, spec), _yaw(document, spec)
    shades, opaque = _read_image(document, _image_path(document, spec.image))
    strips = np.array_split(shades, shades.size // 10**6 + 1)  # counting widens each pixel to eight bytes
    counts = np.sum([np.bincount(rows.ravel(), minlength=256) for rows in strips], axis=0)
    by_shade = _occupancy_by_shade(spec, negate)
    remark = _remark(document, spec, negate, counts, by_shade)
    grey = _never_seen(counts[::-1])[::-1] if negate else _never_seen(counts)
    shade = int((counts * grey).argmax())
    if spec.mode != "raw" and (counts * grey).any() and by_shade[shade] != UNKNOWN:
        if by_shade[shade] == 0 and not unknown_is_free:
            log.warning(
                f"{document.place('free_thresh')}: the grey of never-seen cells ({shade}) stays unknown here, but Nav2 "
                f"takes it for free space under free_thresh {spec.free_thresh:g} and mode {spec.mode}"
            )
            remark = f"; if the grey ({shade}) of this map is floor, set `unknown_is_free: true`"
        by_shade[grey & (by_shade < 100)] = UNKNOWN
    occupancy = by_shade[shades]
    if spec.mode != "raw" and opaque is not None:
        occupancy[~opaque] = UNKNOWN
    floor = GridFloor(occupancy[::-1], spec.resolution, (*spec.origin[:2], yaw), unknown_is_free, remark=remark)
    if occupancy.size > limits.MAP_CELLS and (floor := _cropped(floor)).occupancy.size > limits.MAP_CELLS:
        raise document.error(("image",), f"the free cells span more than the limit of {limits.MAP_CELLS:,} cells")
    if floor.outline_cells > limits.MAP_OUTLINE:
        cause = f"the obstacles' outline is longer than the limit of {limits.MAP_OUTLINE:,} cells; is the image noise?"
        raise document.error(("image",), cause)
    return floor


def _never_seen(counts: Array) -> Array:
    """By shade. Where no floor is lighter than the grey, the grey is the floor."""
    grey, middle = np.zeros(256, bool), counts[_BLACK + 1 : _WHITE]
    if (
        counts[_NEVER_SEEN.stop :].any()
        and 2 * counts[_NEVER_SEEN].sum() >= middle.sum() - counts[_NEVER_SEEN.stop : _WHITE].max()
    ):
        grey[_NEVER_SEEN] = True
    elif counts[_WHITE:].any() and np.count_nonzero(middle) == 1:
        grey[_BLACK + 1 + middle.argmax()] = True
    return grey


def _remark(document: Document, spec: MapFile, negate: bool, counts: Array, by_shade: Array) -> str:
    light, dark, free = counts[_NEVER_SEEN.start :].sum(), counts[: _BLACK + 1].sum(), counts[by_shade == 0].sum()
    if spec.mode == "raw" and light > free:
        return f"; {document.place('mode')}: in mode raw every shade above 100 is unknown, and only black is free"
    if (light > dark) == negate and max(light, dark) > max(free, counts.sum() / 2):
        colour = "white" if negate else "black"
        return f"; {document.place('negate')}: with negate: {int(negate)}, {colour} is occupied, as most of this map is"
    if not free:
        shade = int(counts.argmax())
        return f"; {document.place('free_thresh')}: its shade {shade} is too dark for free_thresh {spec.free_thresh:g}"
    return ""


def _cropped(floor: GridFloor) -> GridFloor:
    """To the free cells and a rim."""
    spans = [np.flatnonzero(floor.free.any(axis=axis)) for axis in (1, 0)]
    rows, columns = (slice(max(each[0] - 2, 0), each[-1] + 3) if len(each) else slice(0, 1) for each in spans)
    x, y = floor.whole.to_world(np.array([columns.start, rows.start]) * floor.resolution).tolist()
    return dataclasses.replace(floor, occupancy=floor.occupancy[rows, columns].copy(), origin=(x, y, floor.origin[2]))


def _negate(document: Document, spec: MapFile) -> bool:
    if (truth := TRUTH.get(spec.negate.lower())) is None and (number := parse_number(spec.negate)) is None:
        raise document.error(("negate",), f"negate: expected 0 or 1, found {spec.negate[:60]!r}")
    return bool(number) if truth is None else truth


def _yaw(document: Document, spec: MapFile) -> float:
    word = spec.origin[2]
    if word.lower().lstrip("+-.") == "nan":
        log.warning(f"{document.place('origin', 2)}: the origin's yaw is {word}; it is taken as 0")
        return 0.0
    if (yaw := parse_number(word)) is None:
        raise document.error(("origin", 2), f"origin: expected a finite number, found {word[:60]!r}")
    if abs(yaw) > 1e-6:
        log.warning(
            f"{document.place('origin', 2)}: the map is turned by its origin's yaw of {word}, but Nav2's AMCL and "
            "costmap ignore that yaw, so routes would lie elsewhere there; set it to 0 to agree with them"
        )
    return yaw


def _image_path(document: Document, name: str) -> Path:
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
        raise document.error(("image",), f"{path} is not a PGM, PNG, BMP, JPEG, TIFF, GIF or WebP image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise document.error(("image",), f"the image {path} is truncated or damaged: {error}") from None


def _occupancy_by_shade(spec: MapFile, negate: bool) -> Array:
    shades = np.arange(256)
    if spec.mode == "raw":
        return np.where(shades <= 100, shades, UNKNOWN).astype(np.int8)
    # Single precision, because Nav2's decides the shades that lie on a threshold.
    lightness = shades.astype(np.float32) / np.float32(255)
    chance = lightness if negate else np.float32(1) - lightness
    free, occupied = np.float32(spec.free_thresh), np.float32(spec.occupied_thresh)
    scaled = np.floor(100 * (chance - free) / max(occupied - free, np.float32(1e-9)) + 0.5)
    # Nav2 rounds a cell just past the threshold down to 0, which here would mean that it is known to be free.
    between = np.clip(scaled, 1, 100) if spec.mode == "scale" else UNKNOWN
    return np.where(chance <= free, 0, np.where(chance >= occupied, 100, between)).astype(np.int8)
