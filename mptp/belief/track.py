"""The belief along a given line of poses."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, kernel
from mptp.belief.ekf import (
    Covariance,
    Model,
    cholesky,
    covariance_at,
    motion_noise,
    predict,
    sensor_rows,
    trace,
    wrapped,
)
from mptp.belief.landmarks import Landmarks
from mptp.belief.laser import arrival_hazard
from mptp.belief.steps import NO_LAG, ROW, Surroundings, corrected, describe, step_hazard

LENGTH, HEADING, COS, SIN = range(4)  # the columns of a straight drive's shape
DIRECTION = slice(COS, SIN + 1)
_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_NO_MARKS = np.empty((0, 0), bool)


class Track(NamedTuple):
    """The steps of a drive, ready to be followed from any belief."""

    positions: Array  # from where it starts
    shapes: Array  # by step
    views: Array
    rows: Array
    door: int  # the open one


@dataclass(frozen=True, eq=False)
class Beliefs:
    """Entry 0 is where the drive starts, and each later one is after a step."""

    track: Track
    heading: float  # at the start
    triangles: Array  # the covariances' upper triangles
    uncertainty: float
    hazard: float
    means: Array | None = None  # where the filter was linearised, if the observations were sampled

    @property
    def poses(self) -> Array:
        return np.column_stack([self.track.positions, [self.heading, *self.track.shapes[:, HEADING]]])

    @property
    def covariances(self) -> Array:
        return self.triangles[:, _SQUARE]


def square(covariance: Covariance) -> Array:
    return np.array(covariance)[_SQUARE]


def shapes_of(offsets: Array, facings: Array | float = 0.0) -> Array:
    """For each straight drive: length, heading, its cosine and sine. One of no length turns to its `facings`."""
    dx, dy = offsets.T
    lengths = np.hypot(dx, dy)
    if not (stands := lengths == 0).any():
        return np.column_stack([lengths, np.arctan2(dy, dx), dx / lengths, dy / lengths])
    headings = np.where(stands, facings, np.arctan2(dy, dx))
    return np.column_stack([lengths, headings, np.cos(headings), np.sin(headings)])


def build_track(around: Surroundings, positions: Array, door: int, facings: Array | float = 0.0) -> Track:
    shapes = shapes_of(positions[1:] - positions[:-1], facings)
    views, rows = (
        np.column_stack([positions[1:], shapes[:, DIRECTION], shapes[:, LENGTH]]),
        np.empty((len(shapes), ROW)),
    )
    describe_views(around, views, door, rows)
    return Track(positions, shapes, views, rows, door)


def describe_views(around: Surroundings, views: Array, door: int, rows: Array) -> None:
    describe(around, views, door, rows, _NO_MARKS)


def information_of(rows: Array) -> Array:
    """A 3 × 3 matrix for each step."""
    roots = np.triu(rows[:, _SQUARE])
    return roots.swapaxes(1, 2) @ roots


def landmarks_seen(around: Surroundings, track: Track) -> Array:
    """[step, landmark]"""
    seen = np.zeros((len(track.views), len(around.landmarks.spots)), bool)
    if seen.size:
        describe(around, track.views, track.door, np.empty_like(track.rows), seen)
    return seen


def follow(model: Model, track: Track, heading: float, covariance: Covariance) -> Beliefs:
    """With the expected observations."""
    triangles = np.empty((len(track.positions), 6))
    triangles[0] = covariance
    return Beliefs(track, heading, triangles, *_follow(model, track.shapes, track.rows, heading, triangles))


def follow_sampled(
    around: Surroundings, track: Track, heading: float, covariance: Covariance, random: np.random.Generator
) -> Beliefs:
    """With noisy observations: they move the mean off the path, and the update is linearised there."""
    model, rows, p, facing = around.model, track.rows.copy(), covariance, heading
    means = np.column_stack([track.positions, [heading, *track.shapes[:, HEADING]]])
    scans = _from_scans(around, track)
    for k, spots in enumerate(_spots_seen(around, track)):
        length, turned_to, cos, sin = track.shapes[k].tolist()
        p, facing = predict(p, length, cos, sin, motion_noise(model, wrapped(turned_to - facing), length)), turned_to
        if len(spots):
            prior, h = square(p), _jacobian(model, spots, means[k + 1])
            root = np.linalg.cholesky(h @ prior @ h.T + np.eye(len(h)))
            means[k + 1] += prior @ h.T @ np.linalg.solve(root.T, random.standard_normal(len(h)))
            rows[k, :6] = _information_root(model, spots, means[k + 1], scans[k])
        p = corrected(p, rows, k)
    return replace(follow(model, track._replace(rows=rows), heading, covariance), means=means)


def linearised_at(around: Surroundings, track: Track, means: Array) -> Track:
    """`means` has a row for each step."""
    rows, scans = track.rows.copy(), _from_scans(around, track)
    for k, spots in enumerate(_spots_seen(around, track)):
        rows[k, :6] = _information_root(around.model, spots, means[k], scans[k])
    return track._replace(rows=rows)


def _from_scans(around: Surroundings, track: Track) -> Array:
    unmarked = around._replace(landmarks=Landmarks(*(each[:0] for each in around.landmarks)))
    describe_views(unmarked, track.views, track.door, rows := np.empty_like(track.rows))
    return information_of(rows)


def _spots_seen(around: Surroundings, track: Track) -> list[Array]:
    spots = around.landmarks.spots[np.argsort(around.landmarks.numbers), :2]
    return [spots[seen] for seen in landmarks_seen(around, track)]


def _jacobian(model: Model, spots: Array, mean: Array) -> Array:
    return np.array([row for offset in spots - mean[:2] for row in sensor_rows(model, *offset)]).reshape(-1, 3)


def _information_root(model: Model, spots: Array, mean: Array, scan: Array) -> Covariance:
    h = _jacobian(model, spots, mean)
    return cholesky(tuple((h.T @ h + scan)[np.triu_indices(3)].tolist()))


@kernel
def _follow(model: Model, shapes: Array, rows: Array, heading: float, out: Array) -> tuple[float, float]:
    p, lag = covariance_at(out[0], 0), NO_LAG
    uncertainty = hazard = 0.0
    for k in range(len(shapes)):
        length = shapes[k, LENGTH]
        noise, heading = motion_noise(model, wrapped(shapes[k, HEADING] - heading), length), shapes[k, HEADING]
        prior = predict(p, length, shapes[k, COS], shapes[k, SIN], noise)
        p = corrected(prior, rows, k)
        chance, lag = step_hazard(model, prior, p, lag, length, rows, k)
        uncertainty, hazard = uncertainty + trace(p) * length, hazard + chance
        for column in range(6):
            out[k + 1, column] = p[column]
    return uncertainty, hazard + arrival_hazard(model, p)


def risk_of(hazard: float) -> float:
    """The chance of at least one failure."""
    return -math.expm1(-hazard)
