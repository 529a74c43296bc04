"""Random numbers inside kernels: uniform ones by SplitMix64, and normal ones by Marsaglia's polar method.

A stream is an array of one 64-bit word, the generator's state, which every draw advances. Each run has a stream of its
own, so its result does not depend on which core simulates it.
"""

import math

import numpy as np

from mptp.base.compiled import Array, inner
from mptp.belief.ekf import Covariance, Vector, cholesky

# The constants of SplitMix64.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


def streams_for(seed: tuple[int, ...], trials: int) -> Array:
    """One stream for each of `trials` runs, as the rows of an array."""
    return np.random.default_rng(seed).integers(2**64, size=(trials, 1), dtype=np.uint64)


@inner
def uniform(stream: Array) -> float:
    """Draw a number uniformly from [-1, 1)."""
    stream[0] += _INCREMENT
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    bits = bits ^ (bits >> np.uint64(31))
    return np.int64(bits) * 2.0**-63


@inner
def normals(stream: Array) -> tuple[float, float]:
    """Draw two independent numbers from the standard normal distribution."""
    while True:
        x = uniform(stream)
        y = uniform(stream)
        squared_radius = x * x + y * y
        if 0 < squared_radius < 1:
            scale = math.sqrt(-2 * math.log(squared_radius) / squared_radius)
            return x * scale, y * scale


@inner
def sample_noise(stream: Array, variances: Vector) -> Vector:
    """Draw three independent normal numbers with mean zero and these variances."""
    a, b = normals(stream)
    c, _ = normals(stream)
    return a * math.sqrt(variances[0]), b * math.sqrt(variances[1]), c * math.sqrt(variances[2])


@inner
def sample_pose(stream: Array, mean: Vector, p: Covariance) -> Vector:
    """Draw a pose from a Gaussian belief, as mean + Rᵀ z, where Rᵀ R = P and z is standard normal."""
    a, b, c = sample_noise(stream, (1.0, 1.0, 1.0))
    r_xx, r_xy, r_xt, r_yy, r_yt, r_tt = cholesky(p)
    return (
        mean[0] + a * r_xx,
        mean[1] + (a * r_xy + b * r_yy),
        mean[2] + (a * r_xt + b * r_yt + c * r_tt),
    )
