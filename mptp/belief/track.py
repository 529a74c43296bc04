"""The belief along a given drive: the EKF's covariance after each step, and the drive's uncertainty and hazard.

`build_track` describes the steps between given positions, and `follow` runs the filter over them from any belief. It
assumes the expected observations, so the mean stays on the path and the covariances depend only on the poses.
`follow_sampled` draws noisy observations instead. See `steps` for rows, hazards and the lag.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, kernel
from mptp.belief.ekf import (
    Covariance,
    Model,
    cholesky,
    covariance_at,
    predict_step,
    sensor_rows,
    trace,
    wrapped,
)
from mptp.belief.landmarks import SPOT_X, SPOT_Y, Landmarks
from mptp.belief.laser import arrival_hazard
from mptp.belief.steps import NO_LAG, Surroundings, corrected, describe, row_width, step_hazard, turn_hazard
from mptp.world.building import Building

# The columns of a shape, which describes a straight drive: its length, its heading, and that heading's cosine and sine.
LENGTH, HEADING, COS, SIN = range(4)
DIRECTION = slice(COS, SIN + 1)

_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # where an upper triangle has each entry of a symmetric matrix
_INFORMATION_ROOT = slice(0, 6)  # the columns of a step's row that hold the Cholesky factor of its information
_NO_MARKS = np.empty((0, 0), bool)


class Track(NamedTuple):
    """The steps of a drive, ready to be followed from any belief."""

    positions: Array  # rows (x, y): the start, and then the end of each step
    shapes: Array  # for each step, its shape
    views: Array  # for each step, (x, y, cos, sin, length) at its end
    rows: Array  # for each step, what `steps.describe` makes of its view
    door: int  # the one that is open, or CLEAR


@dataclass(frozen=True, eq=False)
class Beliefs:
    """The beliefs along a track. In each array, entry 0 is for the start, and entry k for the end of the k-th step."""

    track: Track
    heading: float  # at the start
    triangles: Array  # the covariances' upper triangles
    uncertainty: float  # the sum over the steps of the covariance's trace times the step's length
    hazard: float  # the expected number of failures
    means: Array | None = None  # the poses at which the filter was linearised, if the observations were sampled

    @property
    def poses(self) -> Array:
        """The planned poses, as rows (x, y, heading)."""
        return _poses_along(self.track, self.heading)

    @property
    def covariances(self) -> Array:
        """The covariances, as 3 × 3 matrices."""
        return self.triangles[:, _SQUARE]


def square(covariance: Covariance) -> Array:
    """The symmetric 3 × 3 matrix that has this upper triangle."""
    return np.array(covariance)[_SQUARE]


def risk_of(hazard: float) -> float:
    """The chance of at least one failure, 1 − exp(−hazard), if failures come independently of one another."""
    return -math.expm1(-hazard)


def shapes_of(offsets: Array, facings: Array | float = 0.0) -> Array:
    """The shape of a straight drive along each offset (dx, dy). One of no length takes its heading from `facings`."""
    dx, dy = offsets.T
    lengths = np.hypot(dx, dy)
    headings = np.arctan2(dy, dx)
    is_standing = lengths == 0
    if not is_standing.any():
        return np.column_stack([lengths, headings, dx / lengths, dy / lengths])
    headings = np.where(is_standing, facings, headings)
    return np.column_stack([lengths, headings, np.cos(headings), np.sin(headings)])


def build_track(
    surroundings: Surroundings,
    positions: Array,
    door: int,
    facings: Array | float = 0.0,
    building: Building | None = None,
) -> Track:
    """The track with one step from each position to the next, with `door` open. `facings` is as in `shapes_of`.

    A step between two floors of the `building` is a ride. It has no length, so nothing is seen on it.
    """
    offsets = positions[1:] - positions[:-1]
    if building:
        offsets[building.are_rides(positions[:-1], positions[1:])] = 0.0
    shapes = shapes_of(offsets, facings)
    views = np.column_stack([positions[1:], shapes[:, DIRECTION], shapes[:, LENGTH]])
    rows = np.empty((len(shapes), row_width(surroundings.model)))
    describe_views(surroundings, views, door, rows)
    return Track(positions, shapes, views, rows, door)


def describe_views(surroundings: Surroundings, views: Array, door: int, rows: Array) -> None:
    """Fill in `rows` for the steps that end in these views (x, y, cos, sin, length), with `door` open."""
    describe(surroundings, views, door, rows, _NO_MARKS)


def information_of(rows: Array) -> Array:
    """The 3 × 3 information matrix, Rᵀ R, of the step in each row."""
    roots = np.triu(rows[:, _SQUARE])
    return roots.swapaxes(1, 2) @ roots


def landmarks_seen(surroundings: Surroundings, track: Track) -> Array:
    """Whether each step sees each landmark, as an array [step, landmark] with the landmarks in the world's order."""
    seen = np.zeros((len(track.views), len(surroundings.landmarks.spots)), bool)
    if seen.size:
        describe(surroundings, track.views, track.door, np.empty_like(track.rows), seen)
    return seen


def follow(model: Model, track: Track, heading: float, covariance: Covariance) -> Beliefs:
    """The beliefs of a robot that starts the track with this heading and covariance, and observes what it expects."""
    triangles = np.empty((len(track.positions), 6))
    triangles[0] = covariance
    uncertainty, hazard = _run_filter(model, track.shapes, track.rows, heading, triangles)
    return Beliefs(track, heading, triangles, uncertainty, hazard)


@kernel
def _run_filter(
    model: Model, shapes: Floats2D, rows: Floats2D, heading: float, triangles: Floats2D
) -> tuple[float, float]:
    """Fill in `triangles`, whose first row is given. Returns the uncertainty and the hazard."""
    p = covariance_at(triangles[0], 0)
    lag = NO_LAG
    uncertainty = 0.0
    hazard = 0.0
    for k in range(len(shapes)):
        length = shapes[k, LENGTH]
        turn = wrapped(shapes[k, HEADING] - heading)
        hazard += turn_hazard(model, p, lag, heading, turn, rows, k)
        heading = shapes[k, HEADING]

        prior = predict_step(model, p, turn, length, shapes[k, COS], shapes[k, SIN])
        p = corrected(prior, rows, k)

        hazard_of_step, lag = step_hazard(model, prior, p, lag, length, rows, k)
        hazard += hazard_of_step
        uncertainty += trace(p) * length
        for column in range(6):
            triangles[k + 1, column] = p[column]
    return uncertainty, hazard + arrival_hazard(model, p)


def follow_sampled(
    surroundings: Surroundings, track: Track, heading: float, covariance: Covariance, random: np.random.Generator
) -> Beliefs:
    """As `follow`, but with noisy observations of the landmarks.

    At each step they move the mean off the path, and that step's update is linearised at the mean so moved.
    """
    model = surroundings.model
    poses = _poses_along(track, heading)
    means = poses.copy()
    rows = track.rows.copy()
    from_scans = _scan_information(surroundings, track)
    p = covariance
    for k, landmarks in enumerate(_positions_seen(surroundings, track)):
        length, new_heading, cos, sin = track.shapes[k].tolist()
        turn = wrapped(new_heading - poses[k, 2])
        p = predict_step(model, p, turn, length, cos, sin)
        if len(landmarks):
            means[k + 1] += _sample_correction(square(p), _jacobian(model, landmarks, poses[k + 1]), random)
            rows[k, _INFORMATION_ROOT] = _information_root(model, landmarks, means[k + 1], from_scans[k])
        p = corrected(p, rows, k)
    beliefs = follow(model, track._replace(rows=rows), heading, covariance)
    return replace(beliefs, means=means)


def linearised_at(surroundings: Surroundings, track: Track, means: Array) -> Track:
    """The track with each step's landmarks linearised at that step's row of `means`, and not at its planned pose."""
    rows = track.rows.copy()
    from_scans = _scan_information(surroundings, track)
    for k, landmarks in enumerate(_positions_seen(surroundings, track)):
        rows[k, _INFORMATION_ROOT] = _information_root(surroundings.model, landmarks, means[k], from_scans[k])
    return track._replace(rows=rows)


def _poses_along(track: Track, start_heading: float) -> Array:
    return np.column_stack([track.positions, [start_heading, *track.shapes[:, HEADING]]])


def _sample_correction(p: Array, h: Array, random: np.random.Generator) -> Array:
    """Draw the change that an update makes to the mean: K v, with K = P Hᵀ S⁻¹ and an innovation v from N(0, S)."""
    root = np.linalg.cholesky(h @ p @ h.T + np.eye(len(h)))
    # With S = L Lᵀ and a standard normal z, v is L z, and so S⁻¹ v is L⁻ᵀ z.
    return p @ h.T @ np.linalg.solve(root.T, random.standard_normal(len(h)))


def _scan_information(surroundings: Surroundings, track: Track) -> Array:
    """For each step, the information matrix of its laser scan alone."""
    no_landmarks = Landmarks(surroundings.landmarks.spots[:0], surroundings.landmarks.numbers[:0])
    rows = np.empty_like(track.rows)
    describe_views(surroundings._replace(landmarks=no_landmarks), track.views, track.door, rows)
    return information_of(rows)


def _positions_seen(surroundings: Surroundings, track: Track) -> list[Array]:
    """For each step, the landmarks that it sees, as rows (x, y)."""
    in_world_order = surroundings.landmarks.spots[np.argsort(surroundings.landmarks.numbers)]
    positions = in_world_order[:, [SPOT_X, SPOT_Y]]
    return [positions[is_seen] for is_seen in landmarks_seen(surroundings, track)]


def _jacobian(model: Model, landmarks: Array, pose: Array) -> Array:
    """The matrix H, with a row for the range and one for the bearing of each landmark, linearised at this pose."""
    rows: list[tuple[float, float, float]] = []
    for dx, dy in landmarks - pose[:2]:
        rows.extend(sensor_rows(model, dx, dy))
    return np.array(rows).reshape(-1, 3)


def _information_root(model: Model, landmarks: Array, pose: Array, from_scan: Array) -> Covariance:
    """The Cholesky factor of the information from a scan and from these landmarks, linearised at this pose."""
    h = _jacobian(model, landmarks, pose)
    information = h.T @ h + from_scan
    return cholesky(tuple(information[np.triu_indices(3)].tolist()))
