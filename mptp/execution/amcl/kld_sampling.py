"""AMCL's resampling, and the pose that it reports.

Particles are drawn by weight, one at a time, into a histogram of poses. KLD sampling (Fox, 2003) stops once there are
enough for the number of bins that they have filled, so a wide cloud gets more of them. Bins that touch form a cluster,
and the reported pose is the mean of the cluster with the most particles.

A cloud is an array with the rows below, and a column for each particle.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, inner
from mptp.belief.ekf import Vector
from mptp.execution.noise import uniform
from mptp.world.amcl_settings import Amcl

X, Y, HEADING, COS, SIN, CLOUD_ROWS = range(6)

_BIN_SIDE = 0.5  # metres, as in AMCL
_BIN_ANGLE = math.radians(10)
# The histogram wraps round after so many bins along each axis. A cloud that is 32 m wide is lost in any case.
_PERIOD = 64
_EMPTY = 0

# The columns of a filled bin: its place along the three axes, its cluster, and sums over its particles.
_ALONG_X, _ALONG_Y, _ALONG_HEADING, _CLUSTER, _COUNT, _SUM_X, _SUM_Y, _SUM_COS, _SUM_SIN, _BIN_COLUMNS = range(10)
_NO_CLUSTER = -1


class Resampler(NamedTuple):
    """The limits of KLD sampling, and the scratch that a kernel cannot allocate."""

    limits: Ints1D  # by the number of filled bins: drawing stops as soon as there are more particles than this
    drawn: Annotated[Array, np.float32, 2]  # a cloud for the new particles
    cumulative: Floats1D  # the running sum of the weights
    guide: Ints1D  # for each of as many equal parts of the total weight as there are particles, the first in it
    histogram: Annotated[Array, np.int32, 1]  # for each bin, 1 + its row in `bins`, or _EMPTY
    bins: Floats2D  # the filled bins, with the columns above
    stack: Ints1D  # of bins whose neighbours have yet to be looked at


def build_resampler(settings: Amcl) -> Resampler:
    """A resampler for one thread."""
    most = settings.max_particles
    return Resampler(
        limits=particle_limits(settings),
        drawn=np.zeros((CLOUD_ROWS, most), np.float32),
        cumulative=np.zeros(most),
        guide=np.zeros(most + 1, np.int64),
        histogram=np.zeros(_PERIOD**3, np.int32),
        bins=np.zeros((most, _BIN_COLUMNS)),
        stack=np.zeros(most, np.int64),
    )


def particle_limits(settings: Amcl) -> Array:
    """How many particles are enough for k filled bins, for each k. It is Fox's quantile of the χ² distribution."""
    freedom = np.arange(1, settings.max_particles)  # k − 1
    variance = 2 / (9 * freedom)
    enough = np.ceil(freedom / (2 * settings.pf_err) * (1 - variance + np.sqrt(variance) * settings.pf_z) ** 3)
    enough = np.clip(enough, settings.min_particles, settings.max_particles)
    for_one_bin_or_none = [settings.max_particles] * 2
    return np.concatenate([for_one_bin_or_none, enough]).astype(np.int64)


@inner
def resample(stream: Array, resampler: Resampler, cloud: Array, weights: Array, count: int) -> tuple[int, Vector]:
    """Replace the cloud's first `count` particles by ones drawn by weight. Returns their number, and the pose."""
    cumulative = resampler.cumulative
    drawn = resampler.drawn
    _accumulate(weights, count, cumulative, resampler.guide)

    new_count = 0
    bin_count = 0
    while new_count < cloud.shape[1] and new_count <= resampler.limits[bin_count]:
        share = (uniform(stream) + 1) / 2
        chosen = resampler.guide[int(share * count)]
        while cumulative[chosen] < share:
            chosen += 1
        for row in range(CLOUD_ROWS):
            drawn[row, new_count] = cloud[row, chosen]
        bin_count = _add_to_histogram(resampler.histogram, resampler.bins, bin_count, drawn, new_count)
        new_count += 1

    for row in range(CLOUD_ROWS):
        for particle in range(new_count):
            cloud[row, particle] = drawn[row, particle]
    return new_count, _mean_of_largest_cluster(resampler.histogram, resampler.bins, bin_count, resampler.stack)


@inner
def _accumulate(weights: Array, count: int, cumulative: Array, guide: Array) -> None:
    """Fill in the weights' running share of their total, and a guide table (Chen and Asau, 1974) to search it by."""
    total = 0.0
    for particle in range(count):
        total += weights[particle]
        cumulative[particle] = total
    part = 0
    for particle in range(count):
        cumulative[particle] /= total
        while part <= cumulative[particle] * count:
            guide[part] = particle
            part += 1


@inner
def _place(along_x: int, along_y: int, along_heading: int) -> int:
    """A bin's index in the histogram."""
    return ((along_x % _PERIOD) * _PERIOD + along_y % _PERIOD) * _PERIOD + along_heading % _PERIOD


@inner
def _add_to_histogram(histogram: Array, bins: Array, bin_count: int, cloud: Array, particle: int) -> int:
    """Count the particle in its bin. Returns the new number of filled bins."""
    along_x = math.floor(cloud[X, particle] * (1 / _BIN_SIDE))
    along_y = math.floor(cloud[Y, particle] * (1 / _BIN_SIDE))
    along_heading = math.floor(cloud[HEADING, particle] * (1 / _BIN_ANGLE))
    place = _place(along_x, along_y, along_heading)
    if histogram[place] == _EMPTY:
        bins[bin_count, _ALONG_X] = along_x
        bins[bin_count, _ALONG_Y] = along_y
        bins[bin_count, _ALONG_HEADING] = along_heading
        bins[bin_count, _CLUSTER] = _NO_CLUSTER
        for column in range(_COUNT, _BIN_COLUMNS):
            bins[bin_count, column] = 0.0
        bin_count += 1
        histogram[place] = bin_count

    own = histogram[place] - 1
    bins[own, _COUNT] += 1
    bins[own, _SUM_X] += cloud[X, particle]
    bins[own, _SUM_Y] += cloud[Y, particle]
    bins[own, _SUM_COS] += cloud[COS, particle]
    bins[own, _SUM_SIN] += cloud[SIN, particle]
    return bin_count


@inner
def _mean_of_largest_cluster(histogram: Array, bins: Array, bin_count: int, stack: Array) -> Vector:
    """The mean pose of the cluster with the most particles. It leaves the histogram empty."""
    largest = 0
    for first in range(bin_count):
        if bins[first, _CLUSTER] == _NO_CLUSTER:
            _gather_cluster(histogram, bins, first, stack)
            if bins[first, _COUNT] > bins[largest, _COUNT]:
                largest = first
    x = bins[largest, _SUM_X] / bins[largest, _COUNT]
    y = bins[largest, _SUM_Y] / bins[largest, _COUNT]
    return x, y, math.atan2(bins[largest, _SUM_SIN], bins[largest, _SUM_COS])


@inner
def _gather_cluster(histogram: Array, bins: Array, first: int, stack: Array) -> None:
    """Flood out from a bin. Each bin that is reached leaves the histogram, and adds its sums to those of the first."""
    stack[0] = first
    height = 1
    while height > 0:
        height -= 1
        along_x = int(bins[stack[height], _ALONG_X])
        along_y = int(bins[stack[height], _ALONG_Y])
        along_heading = int(bins[stack[height], _ALONG_HEADING])
        for x in range(along_x - 1, along_x + 2):
            for y in range(along_y - 1, along_y + 2):
                for heading in range(along_heading - 1, along_heading + 2):
                    place = _place(x, y, heading)
                    if histogram[place] == _EMPTY:
                        continue
                    reached = histogram[place] - 1
                    histogram[place] = _EMPTY
                    bins[reached, _CLUSTER] = first
                    if reached != first:
                        for column in range(_COUNT, _BIN_COLUMNS):
                            bins[first, column] += bins[reached, column]
                        stack[height] = reached
                        height += 1
