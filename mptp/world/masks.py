"""Reads Nav2's masks: pictures that are laid over the map, to mark keepouts or speed limits.

A mask is saved as a map is, but has its own size, resolution and origin. Its shades become values just as in Nav2's map
server. So the grey of never-seen cells, which rosmap.py sets apart, is here a shade like any other.
"""

import hashlib
import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mptp.base import limits
from mptp.base.files import beside
from mptp.base.yamlfile import Document, Keys
from mptp.world.floors import FREE, OCCUPIED, UNKNOWN, Array, Floor, Frame
from mptp.world.rosmap import IMAGE_SUFFIXES, occupancy_by_shade, read_picture, span_with_rim
from mptp.world.schema import SpeedMask, WorldFile

log = logging.getLogger(__name__)

VALUES = np.arange(OCCUPIED + 1)
"""Those that a known cell may have."""

_PER_CENT = 1  # the type of a speed mask whose limits are shares of the robot's speed
_NO_SPEED = 1e-9  # a limit below this is a rounded 0


@dataclass(frozen=True, eq=False)
class Mask:
    """A grid of values over the floor. Outside it, nothing applies."""

    path: str  # of its YAML file
    values: Array  # row 0 at the bottom; from 0 to 100, or -1 for unknown
    resolution: float  # a cell's side in metres
    origin: tuple[float, float, float]  # the position and the yaw of the first cell's corner

    @property
    def frame(self) -> Frame:
        """The rectangle of all cells."""
        rows, columns = self.values.shape
        return Frame(*self.origin, columns * self.resolution, rows * self.resolution)

    def values_at(self, points: Array) -> Array:
        """The value of the cell under each point. It is 0 outside the mask."""
        cells = np.floor(self.frame.to_local(points) / self.resolution).astype(int)
        on_mask: Any = ((cells >= 0) & (cells < self.values.shape[::-1])).all(axis=1)
        values = np.zeros(len(points), np.int8)
        values[on_mask] = self.values[cells[on_mask, 1], cells[on_mask, 0]]
        return values

    def digest(self) -> str:
        """A hash of what the mask holds, wherever its files lie."""
        layout = repr((self.values.shape, self.resolution, self.origin))
        return hashlib.sha256(layout.encode() + self.values.tobytes()).hexdigest()


@dataclass(frozen=True, eq=False)
class SpeedLimits:
    """A speed mask, and what its values mean: a cell's limit is `base` + `multiplier` × its value."""

    mask: Mask
    type: int  # 1: in per cent of the robot's speed; 2: in m/s
    base: float
    multiplier: float

    def speeds(self, top_speed: float) -> Array:
        """For each of the VALUES, how fast a robot with this top speed drives there.

        As in Nav2's speed filter, neither the value 0 nor a limit of 0 or less stops the robot: they set no limit.
        """
        speeds = self.base + self.multiplier * VALUES
        if self.type == _PER_CENT:
            speeds = speeds / 100 * top_speed
        applies = (VALUES != FREE) & (speeds > _NO_SPEED) & (speeds < top_speed)
        return np.where(applies, speeds, top_speed)

    def digest(self) -> str:
        """A hash of the mask and its meaning, wherever its files lie."""
        meaning = repr((self.mask.digest(), self.type, self.base, self.multiplier))
        return hashlib.sha256(meaning.encode()).hexdigest()


def keepout_of(document: Document, spec: WorldFile, floor: Floor) -> Mask | None:
    """The mask that a world file names under `keepout`, if any."""
    if not isinstance(spec.keepout, str):
        return None
    return _named_mask(document, ("keepout",), spec.keepout, floor)


def speed_limits_of(document: Document, spec: WorldFile, floor: Floor, top_speed: float) -> SpeedLimits | None:
    """The mask that a world file names under `speed_mask`, if any. `top_speed` is that of its fastest robot."""
    section = spec.speed_mask
    keys: Keys = ("speed_mask", "map")
    if isinstance(section, str):
        section = SpeedMask(section)
        keys = ("speed_mask",)
    if not isinstance(section, SpeedMask):
        return None
    mask = _named_mask(document, keys, section.map, floor)
    speed_limits = SpeedLimits(mask, section.type, section.base, section.multiplier)
    marked = mask.values[mask.values > FREE]
    is_slow = speed_limits.speeds(top_speed) < top_speed
    if len(marked) and not is_slow[marked].any():
        value = int(marked.max())
        limit = section.base + section.multiplier * value
        unit = "%" if section.type == _PER_CENT else " m/s"
        log.warning(
            f"{document.place(*keys)}: this mask slows no robot: its highest value, {value}, means {limit:g}{unit}, "
            "which is no limit; check its mode, and the type, base and multiplier of speed_mask"
        )
    return speed_limits


def _named_mask(world: Document, keys: Keys, name: str, floor: Floor) -> Mask:
    """The mask that the world file names at these keys. One that can have no effect is warned of."""
    path = beside(world.path, name)
    if not os.path.isfile(path):
        raise world.error(keys, f"the mask file {path} does not exist")
    if Path(name).suffix.lower() in IMAGE_SUFFIXES:
        raise world.error(keys, "name the mask's YAML file here, not its image")
    document = Document(path)
    mask = read_mask(document)
    if not (mask.values > FREE).any():
        log.warning(
            f"{document.place('image')}: this mask marks no cell, so it has no effect; "
            "in mode trinary, only shades as dark as occupied_thresh count"
        )
    elif not shapely.Polygon(mask.frame.corners).intersects(shapely.Polygon(floor.frame.corners)):
        log.warning(f"{document.place('origin')}: with this origin the mask lies outside the map, so it has no effect")
    return mask


def read_mask(document: Document) -> Mask:
    """The mask of a YAML file."""
    picture = read_picture(document)
    spec = picture.spec
    values = occupancy_by_shade(spec, picture.negate, least_scaled=FREE)[picture.shades]
    if spec.mode != "raw" and picture.opaque is not None:
        values[~picture.opaque] = UNKNOWN
    mask = Mask(document.path, values[::-1], spec.resolution, picture.origin)
    return _within_limits(document, mask)


def _within_limits(document: Document, mask: Mask) -> Mask:
    """The mask, cropped if it is too large. It is refused if that does not help."""
    if mask.values.size > limits.MAP_CELLS:
        mask = _cropped(mask)
    if mask.values.size > limits.MAP_CELLS:
        raise document.error(("image",), f"the marked cells span more than the limit of {limits.MAP_CELLS:,} cells")
    black = mask.values == OCCUPIED
    outline = sum(np.count_nonzero(np.diff(black, axis=axis)) for axis in (0, 1))
    if outline > limits.MAP_OUTLINE:
        cause = f"the mask's outline is longer than the limit of {limits.MAP_OUTLINE:,} cells; is the image noise?"
        raise document.error(("image",), cause)
    return mask


def _cropped(mask: Mask) -> Mask:
    """The part of the mask that holds the marked cells and a rim."""
    marked = mask.values > FREE
    rows = span_with_rim(np.flatnonzero(marked.any(axis=1)))
    columns = span_with_rim(np.flatnonzero(marked.any(axis=0)))
    x, y = mask.frame.to_world(np.array([columns.start, rows.start]) * mask.resolution).tolist()
    return replace(mask, values=mask.values[rows, columns].copy(), origin=(x, y, mask.origin[2]))
