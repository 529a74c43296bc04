"""Holds the scans against the map: how far the laser sees, how well what it sees fits, and how much is not mapped.

Each beam is cast on the map from the reference's pose. The spread of the errors is taken from their median size, which
furniture and people hardly move, and its interval from a bootstrap over whole scans.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, spatial

from mptp.analysis.calibration.clocks import best_lead, lead_note, lead_on_arrival
from mptp.analysis.calibration.recording import Part, Recording
from mptp.analysis.calibration.view import View
from mptp.base.compiled import Array, Floats1D, Floats2D, kernel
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
_MISSED_SHARE = 0.005  # of the beams; if more miss far walls than reach them, the laser sees less far than it claims
_SPOILT = 3.5  # deviations from every wall, and at least `_NEAR`, at which a beam has met something else
_TIMED_SCANS = 60  # about so many tell the laser's clock
_TIMED_BEAMS = 20  # with so many beams each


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
    reach: float  # the range beyond which walls were mostly missed; infinite if there is none
    clutter: float  # the share of all beams that end far from every wall
    clutter_interval: tuple[float, float]


class Walls:
    """The faces of a map's walls, for asking how far points are from them."""

    def __init__(self, floor: GridFloor) -> None:
        occupied = floor.occupancy == _OCCUPIED
        faces = occupied & ~ndimage.binary_erosion(occupied)
        self._floor = floor
        self._centres = spatial.KDTree((np.argwhere(faces)[:, ::-1] + 0.5) * floor.resolution)

    def distances(self, points: Array, most: float) -> Array:
        """From each row (x, y) to the centre of the nearest cell of a face, up to `most`. NaN if the point is."""
        is_point = np.isfinite(points).all(axis=1)
        distances = np.full(len(points), np.nan)
        local = self._floor.whole.to_local(points[is_point])
        distances[is_point], _ = self._centres.query(local, distance_upper_bound=most)
        return np.minimum(distances, most)


def beams_of(recording: Recording, view: View, walls: Walls, notes: list[str]) -> Beams:
    """The beams that are not blind, of the scans for which the laser's pose is known. Notes a clock that differs."""
    rows = [np.empty((0, 6))]
    leads = []
    for part in recording.parts:
        if not part.scans:
            continue
        leads.append(_scan_lead(part, view, recording.mirror, walls))
        lasers = part.lasers(part.scan_timing.stamps - leads[-1])
        for scan, (x, y, heading) in zip(part.scans, lasers, strict=True):
            angles = heading + recording.mirror * scan.angles
            columns = np.broadcast_arrays(x, y, np.cos(angles), np.sin(angles), view.ranges(scan), len(rows))
            rows.append(np.column_stack(columns))
    notes += lead_note(recording.sources.scan, recording.sources.odometry, leads)
    beams = np.concatenate(rows)
    beams = beams[~np.isnan(beams).any(axis=1)]
    return Beams(rays=np.ascontiguousarray(beams[:, :4]), ranges=beams[:, 4], scans=beams[:, 5].astype(int))


def _scan_lead(part: Part, view: View, mirror: int, walls: Walls) -> float:
    """By how many seconds the scans' stamps are ahead of the odometry's: the lead at which they fit the map best."""
    scans = part.scans[:: len(part.scans) // _TIMED_SCANS + 1]
    stamps = np.array([scan.time for scan in scans])
    ends = np.full((len(scans), _TIMED_BEAMS), np.nan, complex)  # x + iy in the laser's frame
    for row, scan in zip(ends, scans, strict=True):
        hits = np.flatnonzero(np.isfinite(view.ranges(scan)))
        hits = hits[:: len(hits) // _TIMED_BEAMS + 1]
        row[: len(hits)] = scan.ranges[hits] * np.exp(1j * mirror * scan.angles[hits])

    def misfits_at(leads: Array) -> Array:
        x, y, heading = part.lasers((stamps - leads[:, None]).ravel()).T.reshape(3, len(leads), -1, 1)
        points = (x + 1j * y + ends * np.exp(1j * heading)).ravel()
        return walls.distances(np.column_stack([points.real, points.imag]), _STRAY).reshape(len(leads), -1)

    return best_lead(misfits_at, lead_on_arrival(part.scan_timing, part.odometry_timing))


def agreement(floor: GridFloor, ends: Array) -> Agreement:
    """Hold the beams' ends against the walls, as the map lies and at every shift of it."""
    by_wall, cell_size = _cells_by_walls(floor)
    cells = np.floor(floor.whole.to_local(ends)[:, ::-1] / cell_size).astype(int)  # rows (row, column)
    is_on_map = ((cells >= 0) & (cells < by_wall.shape)).all(axis=1)
    fitting = by_wall[tuple(cells[is_on_map].T)].sum()

    # The cross-correlation of the walls with a picture of the ends counts those that fit, for all shifts at once.
    middle = np.median(cells, axis=0).astype(int)
    side = min(2 * int(abs(cells - middle).max()) + 1, _COARSE_CELLS)
    corner = middle - side // 2
    picture, _ = np.histogramdd(cells - corner, side, [(0, side)] * 2)
    counts = signal.correlate(by_wall.astype(np.float32), picture.astype(np.float32), method="fft")
    peak = np.array(np.unravel_index(counts.argmax(), counts.shape))
    cells_moved = peak - (side - 1) - corner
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


def matched(floor: GridFloor, walls: Walls, beams: Beams, reach: float, random: np.random.Generator) -> Match | None:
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

    tolerance = max(_SPOILT * deviation, _NEAR) + floor.resolution / 2
    is_spoilt = np.zeros(len(came_back), bool)
    is_spoilt[came_back] = walls.distances(beams.ends, 2 * tolerance) > tolerance
    true_reach = _reach(beams.ranges[came_back], expected[~came_back & np.isfinite(expected)], len(came_back))
    clutter_interval = _interval_of_share(is_spoilt, beams.scans, random)
    return Match(errors, deviation, (low, high), true_reach, float(is_spoilt.mean()), clutter_interval)


def _reach(returns: Array, missed_walls: Array, beam_count: int) -> float:
    """The range beyond which the walls that were missed most outnumber the beams that came back."""
    ranges = np.sort(returns)
    returns_beyond = np.arange(len(ranges))[::-1]
    misses_beyond = len(missed_walls) - np.searchsorted(np.sort(missed_walls), ranges)
    surplus = misses_beyond - returns_beyond
    if surplus.max() <= _MISSED_SHARE * beam_count:
        return math.inf
    return float(ranges[surplus.argmax()])


def _interval_of_share(flags: Array, scans: Array, random: np.random.Generator) -> tuple[float, float]:
    """The 95% interval of the share of beams that are flagged, by resampling whole scans."""
    _, numbers = np.unique(scans, return_inverse=True)
    flagged = np.bincount(numbers, flags)
    counts = np.bincount(numbers)
    draws = random.integers(len(counts), size=(_RESAMPLES, len(counts)))
    low, high = np.quantile(flagged[draws].sum(axis=1) / counts[draws].sum(axis=1), (0.025, 0.975)).tolist()
    return low, high


def _interval_of_median(sizes: Array, scans: Array, random: np.random.Generator) -> Array:
    """The 95% interval of the median. Whole scans are resampled, since a scan's beams share the error of its pose."""
    by_scan = np.split(sizes, np.flatnonzero(np.diff(scans)) + 1)
    medians = []
    for draw in random.integers(len(by_scan), size=(_RESAMPLES, len(by_scan))):
        medians.append(np.median(np.concatenate([by_scan[scan] for scan in draw])))
    return np.quantile(medians, (0.025, 0.975))


@kernel
def _cast_all(surfaces: Surfaces, rays: Floats2D, reach: float, distances: Floats1D, cosines: Floats1D) -> None:
    """For each ray, write the distance to the first surface, and the cosine between the ray and its normal."""
    for k in range(len(rays)):
        x, y, cos, sin = rays[k]
        distance, normal_x, normal_y = cast(surfaces, CLEAR, x, y, cos, sin, reach)
        distances[k] = distance
        cosines[k] = abs(cos * normal_x + sin * normal_y)
