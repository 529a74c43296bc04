"""The localiser of `amcl: tuned`: a Gaussian particle filter (Kotecha and Djurić, 2003) that matches scans to the map.

For each scan, particles are drawn afresh from the Gaussian belief and weighed by a likelihood field, as AMCL's
`likelihood_field_prob` weighs them. Their mean and covariance are the new belief, so landmarks and controllers need
know nothing of particles. Like a real localiser, and unlike the planner's model, it can settle on the wrong wall.

A return is the point at which a beam hits a surface. The likelihood field gives a return a likelihood that falls with
its distance from the nearest mapped surface, and a particle's weight is the product of those of all the returns. The
names `p` and `stream` are those of `robot`.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, inner
from mptp.belief.ekf import ZERO_MATRIX, Covariance, Vector, cholesky, plus_outer
from mptp.execution.grids import COLUMNS, CORNER_X, CORNER_Y, FIRST_VALUE, OWN_FIRST, OWN_SECOND, ROWS, Grids, one_grid
from mptp.execution.noise import uniform
from mptp.world.field import field_of, survey
from mptp.world.floors import RADIUS, Frame
from mptp.world.surfaces import Surfaces

BEAMS = 36  # AMCL uses 30 to 60
_HIT_STD_FACTOR = 4.0  # the likelihood field's standard deviation over `match_std`; 4 × 0.05 m is AMCL's 0.2 m
_STRAY_LIKELIHOOD = 0.125  # of a return far from every surface; one that lies on a surface has 1 more
_MARGIN = 1.0  # metres by which the likelihood field extends beyond the floor
_FEW_PARTICLES = 128  # for a belief that is narrow beside the likelihood field's standard deviation
_MANY_PARTICLES = 2048  # for a wider one
_TYPICAL_RANGE = 3.0  # metres to a return, by which an error of heading is compared with one of position
_ROBERTS_RATIO = 1.2207440846  # the positive root of x⁴ = x + 1, which spreads points evenly in three dimensions


class GaussianFilter(NamedTuple):
    """What `localise` needs to match scans. Kernels cannot allocate, so each thread needs its own."""

    fields: Grids  # for each floor, the log likelihood of a return at each point of a lattice
    hit_std: float  # the likelihood field's standard deviation
    samples: Floats2D  # standard normal triples: _FEW_PARTICLES rows, then _MANY_PARTICLES
    log_weights: Floats1D  # scratch: one for each particle


def build_filter(fields: Grids, match_std: float) -> GaussianFilter:
    """A filter for one thread."""
    samples = np.empty((0, 3))
    if len(fields.values) > 1:
        samples = np.vstack([_even_normal_samples(_FEW_PARTICLES), _even_normal_samples(_MANY_PARTICLES)])
    return GaussianFilter(fields, _HIT_STD_FACTOR * match_std, samples, np.empty(_MANY_PARTICLES))


def build_likelihood_field(mapped: Surfaces, floor: Frame, match_std: float) -> Grids:
    """A Gaussian in the distance from the nearest mapped surface, plus a constant for stray returns."""
    hit_std = _HIT_STD_FACTOR * match_std
    x, y = floor.to_world(np.full(2, -_MARGIN)).tolist()
    frame = Frame(x, y, floor.yaw, floor.width + 2 * _MARGIN, floor.height + 2 * _MARGIN)
    capsules = np.ascontiguousarray(mapped.segments[:, : RADIUS + 1])
    lattice = field_of(capsules, frame)
    distances, _skeleton = survey(lattice, 0, 0)  # from each lattice point to the nearest surface
    logs = np.log(np.exp(-0.5 * (distances / hit_std) ** 2) + _STRAY_LIKELIHOOD)
    # A return beyond the lattice is looked up at its border, and must count as a stray one.
    logs[[0, -1], :] = math.log(_STRAY_LIKELIHOOD)
    logs[:, [0, -1]] = math.log(_STRAY_LIKELIHOOD)
    # The direction in which the columns count up, scaled to lattice points per metre.
    axis_x = lattice.dx / lattice.spacing**2
    axis_y = lattice.dy / lattice.spacing**2
    return one_grid(logs, (x, y), (axis_x, axis_y))


@cache
def _even_normal_samples(count: int) -> Array:
    """Standard normal triples from a low-discrepancy sequence (Roberts, 2018).

    Their mean is exactly zero and their covariance exactly the identity. With random samples, a bare wall would seem to
    tell the robot how far along it it is.
    """
    numbers = np.arange(1, count // 2 + 1)[:, None]
    in_unit_cube = (0.5 + numbers / _ROBERTS_RATIO ** np.arange(1, 4)) % 1
    half = np.vectorize(NormalDist().inv_cdf)(in_unit_cube)
    root = np.linalg.cholesky(half.T @ half / len(half))
    whitened = half @ np.linalg.inv(root).T
    return np.vstack([whitened, -whitened])


@inner
def _log_likelihood(fields: Grids, floor: int, returns: Array, count: int, pose: Vector) -> float:
    """The log likelihood of the first `count` returns, if the robot has this pose on the floor with this number."""
    layouts = fields.layouts
    axis_x = layouts[floor, OWN_FIRST]
    axis_y = layouts[floor, OWN_SECOND]
    # The pose in the lattice's frame and units. With the added half, truncating gives the nearest lattice point.
    x, y, heading = pose
    dx = x - layouts[floor, CORNER_X]
    dy = y - layouts[floor, CORNER_Y]
    own_column = dx * axis_x + dy * axis_y + 0.5
    own_row = dy * axis_x - dx * axis_y + 0.5
    heading_cos = math.cos(heading)
    heading_sin = math.sin(heading)
    cos = heading_cos * axis_x + heading_sin * axis_y
    sin = heading_sin * axis_x - heading_cos * axis_y

    first = np.uint64(layouts[floor, FIRST_VALUE])
    columns = np.uint64(layouts[floor, COLUMNS])
    last_row = layouts[floor, ROWS] - 1.0
    last_column = layouts[floor, COLUMNS] - 1.0
    total = 0.0
    for beam in range(count):
        # Unsigned indices spare numba its test for negative ones, in the loop that takes most of a run's time.
        ahead = returns[np.uint64(beam), 0]
        left = returns[np.uint64(beam), 1]
        row = min(max(own_row + sin * ahead + cos * left, 0.0), last_row)
        column = min(max(own_column + cos * ahead - sin * left, 0.0), last_column)
        total += fields.values[first + np.uint32(np.int32(row)) * columns + np.uint32(np.int32(column))]
    return total


@inner
def _particle_offset(root: Covariance, samples: Array, row: int, signs: tuple[float, float]) -> Vector:
    """A particle's offset from the prior mean: Rᵀ z, where Rᵀ R = P and z is a row of `samples`, mirrored."""
    r_xx, r_xy, r_xt, r_yy, r_yt, r_tt = root
    a = signs[0] * samples[row, 0]
    b = signs[1] * samples[row, 1]
    c = samples[row, 2]
    return r_xx * a, r_xy * a + r_yy * b, r_xt * a + r_yt * b + r_tt * c


@inner
def _posterior_covariance(moments: Covariance, total: float, mean: Vector, p: Covariance, kept: float) -> Covariance:
    """The particles' covariance E[o oᵀ] − E[o] E[o]ᵀ, plus the share `kept` of the prior covariance `p`.

    `moments` is the weighted sum of o oᵀ over their offsets o, `total` is the sum of the weights, and `mean` is E[o].
    """
    x, y, t = mean
    return (
        moments[0] / total - x * x + kept * p[0],
        moments[1] / total - x * y + kept * p[1],
        moments[2] / total - x * t + kept * p[2],
        moments[3] / total - y * y + kept * p[3],
        moments[4] / total - y * t + kept * p[4],
        moments[5] / total - t * t + kept * p[5],
    )


@inner
def localise(
    stream: Array,
    gaussian: GaussianFilter,
    floor: int,
    returns: Array,
    return_count: int,
    prior: Vector,
    p: Covariance,
    step_fraction: float,
) -> tuple[Vector, Covariance]:
    """The estimate and covariance after one scan on that floor, which has the first `return_count` of these returns.

    `step_fraction` is the length of the last step over that of a full one. The likelihood is raised to that power, so
    that many short steps tell no more than a few long ones.
    """
    if return_count == 0:
        return prior, p

    # Choose the particles. The samples are always the same, so they are mirrored at random to avoid a bias.
    xx, _, _, yy, _, tt = p
    return_variance = xx + yy + _TYPICAL_RANGE**2 * tt  # of where the belief puts a typical return
    first_row = 0
    particles = _FEW_PARTICLES
    if return_variance > (2 * gaussian.hit_std) ** 2:
        first_row = _FEW_PARTICLES
        particles = _MANY_PARTICLES
    signs = (math.copysign(1.0, uniform(stream)), math.copysign(1.0, uniform(stream)))
    root = cholesky(p)

    # Weigh them.
    log_weights = gaussian.log_weights
    greatest = -math.inf
    for i in range(particles):
        x, y, t = _particle_offset(root, gaussian.samples, first_row + i, signs)
        fit = _log_likelihood(gaussian.fields, floor, returns, return_count, (prior[0] + x, prior[1] + y, prior[2] + t))
        log_weights[i] = step_fraction * fit
        greatest = max(greatest, log_weights[i])

    # Sum their weighted offsets and the squares of those. Weights are relative to the greatest, lest they underflow.
    total = total_of_squares = 0.0
    sum_x = sum_y = sum_t = 0.0
    moments = ZERO_MATRIX
    for i in range(particles):
        x, y, t = _particle_offset(root, gaussian.samples, first_row + i, signs)
        root_weight = math.exp((log_weights[i] - greatest) / 2)
        weight = root_weight * root_weight
        total += weight
        total_of_squares += weight * weight
        sum_x += weight * x
        sum_y += weight * y
        sum_t += weight * t
        moments = plus_outer(moments, (root_weight * x, root_weight * y, root_weight * t))
    mean = (sum_x / total, sum_y / total, sum_t / total)

    # If one particle took all the weight, the covariance would be zero. But each of N particles stands for the space
    # round it, which in three dimensions is about N^(−1/3) as wide as the prior. So that much of the prior's covariance
    # is kept, and less as more particles share the weight.
    concentration = total_of_squares / total**2  # one over the effective sample size
    kept = concentration**2 * 2 / particles ** (2 / 3)
    estimate = (prior[0] + mean[0], prior[1] + mean[1], prior[2] + mean[2])
    return estimate, _posterior_covariance(moments, total, mean, p, kept)
