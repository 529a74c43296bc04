"""Holds the scans against the map: how far the laser sees, and how well what it sees fits.

Each beam is cast on the map from the reference's pose. The spread of the errors is taken from their median size, which
furniture and people hardly move, and its interval from a bootstrap over whole scans.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from mptp.analysis.calibration.recording import Recording
from mptp.base.compiled import Array, kernel
from mptp.world.floors import GridFloor
from mptp.world.scene import CLEAR
from mptp.world.surfaces import Surfaces, cast, surfaces_of

_OCCUPIED = 100  # a wall's value in a ROS map
_NEAR = 0.15  # metres from an occupied cell within which a beam's end fits the map
_COARSE_CELLS = 1500  # along the map's longer side, at most, in the search for a better origin
_SQUARE_ON = 0.7  # the least cosine between a beam and its wall's normal; at less, a small error makes a long miss
_STRAY = 0.5  # metres; a beam that misses by more has met something else
_SPREAD = 1.4826  # a normal error's standard deviation over its median size
_FEWEST_BEAMS = 100  # that must meet a wall squarely
_RESAMPLES = 100
_WELL_BEYOND = 1.1  # a wall is out of the laser's reach if it is so many times as far as the longest beam
_MISSED_SHARE = 0.005  # of the beams; if more miss such walls, the laser sees less far than it claims


class Beams(NamedTuple):
    """The beams of all scans, on the map."""

    rays: Array  # rows (x, y, cos, sin)
    ranges: Array  # infinite where nothing came back
    scans: Array  # by beam: its scan's number

    @property
    def ends(self) -> Array:
        """Rows (x, y) of the points at which beams met something."""
        hits = np.isfinite(self.ranges)
        return self.rays[hits, :2] + self.rays[hits, 2:] * self.ranges[hits, None]


class Agreement(NamedTuple):
    """Whether a map is the one on which the scans were taken."""

    share: float  # of the beams' ends that lie by a wall
    best_share: float  # the most that a shift of the map gives
    shift: Array  # that shift, in metres


class Match(NamedTuple):
    """How well the measured ranges fit the map."""

    errors: Array  # of the beams that meet a wall squarely
    deviation: float  # their standard deviation
    interval: tuple[float, float]  # its 95% interval
    reach: float  # the longest beam, if walls beyond it were missed; else infinite


def beams_of(recording: Recording) -> Beams:
    """The beams that say something, of the scans for which the laser's pose is known."""
    rows = [np.empty((0, 6))]
    mirror = -1 if recording.is_upside_down else 1
    for number, (scan, (x, y, heading)) in enumerate(zip(recording.scans, recording.lasers, strict=True)):
        angles = heading + mirror * scan.angles
        columns = np.broadcast_arrays(x, y, np.cos(angles), np.sin(angles), scan.ranges, number)
        rows.append(np.column_stack(columns))
    beams = np.concatenate(rows)
    beams = beams[~np.isnan(beams).any(axis=1)]
    return Beams(rays=np.ascontiguousarray(beams[:, :4]), ranges=beams[:, 4], scans=beams[:, 5].astype(int))


def agreement(floor: GridFloor, ends: Array) -> Agreement:
    """Hold the beams' ends against the walls, as the map lies and at every shift of it."""
    by_wall, cell_size = _cells_by_walls(floor)
    cells = np.floor(floor.whole.to_local(ends)[:, ::-1] / cell_size).astype(int)  # rows (row, column)
    is_on_map = ((cells >= 0) & (cells < by_wall.shape)).all(axis=1)
    fitting = by_wall[tuple(cells[is_on_map].T)].sum()

    # The cross-correlation of the walls with a picture of the ends counts those that fit, for all shifts at once.
    corner = np.median(cells, axis=0).astype(int) - _COARSE_CELLS // 2
    picture, _ = np.histogramdd(cells - corner, _COARSE_CELLS, [(0, _COARSE_CELLS)] * 2)
    counts = signal.correlate(by_wall.astype(np.float32), picture.astype(np.float32), method="fft")
    peak = np.array(np.unravel_index(counts.argmax(), counts.shape))
    cells_moved = peak - (_COARSE_CELLS - 1) - corner
    shift = floor.whole.to_world(-cells_moved[::-1] * cell_size) - floor.origin[:2]
    return Agreement(fitting / len(ends), float(counts.max()) / len(ends), shift)


def _cells_by_walls(floor: GridFloor) -> tuple[Array, float]:
    """A coarse grid that is true near a wall, and the side of its cells."""
    stride = max(round(_NEAR / 2 / floor.resolution), max(floor.occupancy.shape) // _COARSE_CELLS, 1)
    cell_size = stride * floor.resolution
    walls = floor.occupancy == _OCCUPIED
    for axis in (0, 1):
        walls = np.maximum.reduceat(walls, np.arange(0, walls.shape[axis], stride), axis)
    margin = max(round(_NEAR / cell_size), 1)
    return ndimage.binary_dilation(walls, np.ones((3, 3)), margin), cell_size


def matched(floor: GridFloor, beams: Beams, reach: float, random: np.random.Generator) -> Match | None:
    """Compare each beam's range with the map's, up to `reach`. None if too few beams meet a wall."""
    expected = np.empty(len(beams.rays))
    cosines = np.empty(len(beams.rays))
    _cast_all(surfaces_of(floor), beams.rays, reach, expected, cosines)
    came_back = np.isfinite(beams.ranges)
    errors = np.where(came_back, beams.ranges, 0.0) - expected
    counted = came_back & (cosines > _SQUARE_ON) & (abs(errors) < _STRAY)
    if counted.sum() < _FEWEST_BEAMS:
        return None
    # The map's cells make every wall a little thicker, which shifts no pose.
    errors = errors[counted] - np.median(errors[counted])

    medians = [np.median(abs(errors)), *_interval_of_median(abs(errors), beams.scans[counted], random)]
    rounding = floor.resolution / math.sqrt(12)  # the standard deviation of a wall's place within its cell
    deviation, low, high = np.maximum(_SPREAD * np.array(medians), rounding).tolist()

    longest = float(beams.ranges[came_back].max())
    missed_far_wall = ~came_back & np.isfinite(expected) & (expected > _WELL_BEYOND * longest)
    true_reach = longest if missed_far_wall.mean() > _MISSED_SHARE else math.inf
    return Match(errors, deviation, (low, high), true_reach)


def _interval_of_median(sizes: Array, scans: Array, random: np.random.Generator) -> Array:
    """The 95% interval of the median. Whole scans are resampled, since a scan's beams share the error of its pose."""
    by_scan = np.split(sizes, np.flatnonzero(np.diff(scans)) + 1)
    medians = []
    for draw in random.integers(len(by_scan), size=(_RESAMPLES, len(by_scan))):
        medians.append(np.median(np.concatenate([by_scan[scan] for scan in draw])))
    return np.quantile(medians, (0.025, 0.975))


@kernel
def _cast_all(surfaces: Surfaces, rays: Array, reach: float, distances: Array, cosines: Array) -> None:
    """For each ray, write the distance to the first surface, and the cosine between the ray and its normal."""
    for k in range(len(rays)):
        x, y, cos, sin = rays[k]
        distance, normal_x, normal_y = cast(surfaces, CLEAR, x, y, cos, sin, reach)
        distances[k] = distance
        cosines[k] = abs(cos * normal_x + sin * normal_y)
