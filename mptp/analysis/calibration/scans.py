"""Holds the scans against the map: how far the laser sees, and how well what it sees fits."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from mptp.analysis.calibration.recording import Recording
from mptp.base.compiled import Array, kernel
from mptp.world.floors import GridFloor
from mptp.world.scene import CLEAR
from mptp.world.surfaces import Surfaces, cast, surfaces_of

_NEAR = 0.15  # metres from an occupied cell within which a beam's end fits the map
_COARSE_CELLS = 1500  # along the map's longer side, at most, in the search for a better origin
_SQUARE_ON = 0.7  # the least cosine between a beam and its wall's normal; at less, a small error makes a long miss
_STRAY = 0.5  # metres; a beam that misses by more has met something else
_SPREAD = 1.4826  # median deviations in a normal one


class Beams(NamedTuple):
    rays: Array  # rows (x, y, cos, sin)
    ranges: Array
    scans: Array  # by beam: its scan's number

    @property
    def ends(self) -> Array:
        hits = np.isfinite(self.ranges)
        return self.rays[hits, :2] + self.rays[hits, 2:] * self.ranges[hits, None]


class Match(NamedTuple):
    errors: Array  # of the beams that meet a wall squarely
    deviation: float
    interval: tuple[float, float]
    reach: float  # the longest beam, if walls beyond it were missed; else infinite


def beams_of(recording: Recording) -> Beams:
    rows = [np.empty((0, 6))]
    for number, (scan, (x, y, heading)) in enumerate(zip(recording.scans, recording.lasers, strict=True)):
        angles = heading + (-scan.angles if recording.is_upside_down else scan.angles)
        rows.append(np.column_stack(np.broadcast_arrays(x, y, np.cos(angles), np.sin(angles), scan.ranges, number)))
    beams = np.concatenate(rows)
    beams = beams[~np.isnan(beams).any(axis=1)]
    return Beams(np.ascontiguousarray(beams[:, :4]), beams[:, 4], beams[:, 5].astype(int))


def agreement(floor: GridFloor, ends: Array) -> tuple[float, float, Array]:
    """The share of these points that lie by a wall, the best share that a shift of the map gives, and that shift."""
    stride = max(round(_NEAR / 2 / floor.resolution), max(floor.occupancy.shape) // _COARSE_CELLS, 1)
    size, walls = stride * floor.resolution, floor.occupancy == 100
    for axis in (0, 1):
        walls = np.maximum.reduceat(walls, np.arange(0, walls.shape[axis], stride), axis)
    walls = ndimage.binary_dilation(walls, np.ones((3, 3)), max(round(_NEAR / size), 1))
    cells = np.floor(floor.whole.to_local(ends)[:, ::-1] / size).astype(int)
    is_on = ((cells >= 0) & (cells < walls.shape)).all(axis=1)
    low = np.median(cells, axis=0).astype(int) - _COARSE_CELLS // 2
    seen = np.histogramdd(cells - low, _COARSE_CELLS, [(0, _COARSE_CELLS)] * 2)[0].astype(np.float32)
    counts = signal.correlate(walls.astype(np.float32), seen, method="fft")
    moved = np.array(np.unravel_index(counts.argmax(), counts.shape)) - (_COARSE_CELLS - 1) - low
    shift = floor.whole.to_world(-moved[::-1] * size) - floor.origin[:2]
    return walls[tuple(cells[is_on].T)].sum() / len(ends), float(counts.max()) / len(ends), shift


def matched(floor: GridFloor, beams: Beams, reach: float, random: np.random.Generator) -> Match | None:
    """None if too few beams meet a wall."""
    _cast_all(surfaces_of(floor), beams.rays, reach, hits := np.empty((len(beams.rays), 2)))
    expected, is_seen = hits[:, 0], np.isfinite(beams.ranges)
    errors = np.where(is_seen, beams.ranges, 0.0) - expected
    counted = is_seen & (hits[:, 1] > _SQUARE_ON) & (abs(errors) < _STRAY)
    if counted.sum() < 100:
        return None
    # The map's cells make every wall a little thicker, which shifts no pose.
    errors, owners = errors[counted] - np.median(errors[counted]), beams.scans[counted]
    by_scan = np.split(abs(errors), np.flatnonzero(np.diff(owners)) + 1)
    draws = random.integers(len(by_scan), size=(100, len(by_scan)))
    again = [np.median(np.concatenate([by_scan[each] for each in draw])) for draw in draws]
    spreads = _SPREAD * np.array([np.median(abs(errors)), *np.quantile(again, (0.025, 0.975))])
    deviation, low, high = np.maximum(spreads, floor.resolution / math.sqrt(12)).tolist()
    longest = float(beams.ranges[is_seen].max())
    missed = (~is_seen & np.isfinite(expected) & (expected > 1.1 * longest)).mean()
    return Match(errors, deviation, (low, high), longest if missed > 0.005 else math.inf)


@kernel
def _cast_all(surfaces: Surfaces, rays: Array, reach: float, hits: Array) -> None:
    """Rows (distance, the cosine between the beam and the surface's normal)."""
    for k in range(len(rays)):
        x, y, cos, sin = rays[k]
        distance, normal_x, normal_y = cast(surfaces, CLEAR, x, y, cos, sin, reach)
        hits[k, 0], hits[k, 1] = distance, abs(cos * normal_x + sin * normal_y)
