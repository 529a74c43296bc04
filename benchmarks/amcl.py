"""Adaptive Monte Carlo localisation (Fox, 2003), by the rules of Nav2's `nav2_amcl`. It shares no code with mptp.

Once odometry has moved far enough, an update moves the particles by the differential motion model, weighs them on a
likelihood field, and draws new ones until there are as many as KLD sampling asks for. The estimate is the mean of the
heaviest cluster, and odometry carries it on to the next update. Beam skipping and recovery are left out, since Nav2
ships with both switched off.

Poses are in the grid's frame. numba does not see that an edit here outdates the cached kernels of `blind_robot.py`, so
touch that file too.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable

from benchmarks.grid import Grid

Pose = tuple[float, float, float]
kernel = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True)
inner = register_jitable(no_cfunc_wrapper=True)  # for what only kernels call, which then compiles sooner

_BIN_SIZE = 0.5
_BIN_ANGLE = math.radians(10)


class Settings(NamedTuple):
    """AMCL's parameters, with the values of Nav2's `nav2_params.yaml`."""

    alpha1: float = 0.2
    alpha2: float = 0.2
    alpha3: float = 0.2
    alpha4: float = 0.2
    laser_model_type: str = "likelihood_field"
    laser_likelihood_max_dist: float = 2.0
    max_beams: int = 60
    sigma_hit: float = 0.2
    z_hit: float = 0.5
    z_rand: float = 0.5
    min_particles: int = 500
    max_particles: int = 2000
    pf_err: float = 0.05
    pf_z: float = 0.99
    update_min_d: float = 0.25
    update_min_a: float = 0.2


def tuned(alphas: tuple[float, ...]) -> Settings:
    """The settings of a user who has measured the robot's alphas: ten times those, and the product of the beams."""
    return Settings(*(10 * alpha for alpha in alphas), laser_model_type="likelihood_field_prob")


class Field(NamedTuple):
    """What a beam adds to a particle's score, by the cell in which it ends."""

    scores: np.ndarray  # with a rim of one cell, which stands for all that is off the map
    resolution: float
    is_logarithm: bool


def likelihood_field(grid: Grid, settings: Settings, reach: float) -> Field:
    """`likelihood_field` adds up the cubes of the beams' likelihoods, and `likelihood_field_prob` their logarithms."""
    farthest = settings.laser_likelihood_max_dist
    distances = np.pad(np.minimum(grid.to_occupied, farthest), 1, constant_values=farthest)
    likelihoods = settings.z_hit * np.exp(-(distances**2) / (2 * settings.sigma_hit**2)) + settings.z_rand / reach
    if settings.laser_model_type == "likelihood_field":
        return Field(likelihoods**3, grid.resolution, False)
    if settings.laser_model_type == "likelihood_field_prob":
        return Field(np.log(likelihoods), grid.resolution, True)
    raise ValueError(f"the laser model {settings.laser_model_type!r} is not simulated")


@kernel
def wrapped(angle: float) -> float:
    """The same angle between −π and π."""
    return (angle + math.pi) % math.tau - math.pi


@kernel
def scattered(pose: Pose, deviations: Pose, count: int, random: np.random.Generator) -> np.ndarray:
    """Poses drawn from a Gaussian, one a row. AMCL starts with `max_particles` of them."""
    poses = np.empty((count, 3))
    for row in range(count):
        for axis in range(3):
            poses[row, axis] = pose[axis] + deviations[axis] * random.standard_normal()
    return poses


@kernel
def is_due(settings: Settings, before: Pose, now: Pose) -> bool:
    """Whether odometry has moved enough for an update. Each of its axes is tested on its own."""
    shift = max(abs(now[0] - before[0]), abs(now[1] - before[1]))
    return shift > settings.update_min_d or abs(wrapped(now[2] - before[2])) > settings.update_min_a


@kernel
def carried(estimate: Pose, before: Pose, now: Pose) -> Pose:
    """The estimate, moved as odometry has moved from `before` to `now`."""
    cos = math.cos(estimate[2] - before[2])
    sin = math.sin(estimate[2] - before[2])
    dx = now[0] - before[0]
    dy = now[1] - before[1]
    return estimate[0] + cos * dx - sin * dy, estimate[1] + sin * dx + cos * dy, estimate[2] + now[2] - before[2]


@kernel
def update(
    particles: np.ndarray,
    settings: Settings,
    field: Field,
    before: Pose,
    now: Pose,
    hits: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, Pose]:
    """The new particles and the estimate. `hits` has the x and y, seen from the robot, of each beam that came back."""
    moved = _moved(particles, settings, before, now, random)
    drawn, bin_of, bins = _resampled(moved, _weights(moved, field, hits), settings, random)
    cluster_of = _clusters(bins)[bin_of]
    return drawn, _mean(drawn, cluster_of == np.bincount(cluster_of).argmax())


@inner
def _noisy_part(turn: float) -> float:
    """Driving backwards is not two half turns."""
    return min(abs(turn), math.pi - abs(turn))


@inner
def _moved(particles: np.ndarray, settings: Settings, before: Pose, now: Pose, random: np.random.Generator):
    """The odometry motion model: a turn, a run and a second turn, each with its noise."""
    run = math.hypot(now[0] - before[0], now[1] - before[1])
    first = 0.0
    if run >= 0.01:
        first = wrapped(math.atan2(now[1] - before[1], now[0] - before[0]) - before[2])
    second = wrapped(now[2] - before[2] - first)
    first_squared = _noisy_part(first) ** 2
    second_squared = _noisy_part(second) ** 2
    first_std = math.sqrt(settings.alpha1 * first_squared + settings.alpha2 * run**2)
    run_std = math.sqrt(settings.alpha3 * run**2 + settings.alpha4 * (first_squared + second_squared))
    second_std = math.sqrt(settings.alpha1 * second_squared + settings.alpha2 * run**2)
    moved = np.empty_like(particles)
    for row in range(len(particles)):
        course = particles[row, 2] + first + first_std * random.standard_normal()
        length = run + run_std * random.standard_normal()
        moved[row, 0] = particles[row, 0] + length * math.cos(course)
        moved[row, 1] = particles[row, 1] + length * math.sin(course)
        moved[row, 2] = course + second + second_std * random.standard_normal()
    return moved


@inner
def _weights(particles: np.ndarray, field: Field, hits: np.ndarray) -> np.ndarray:
    rows, columns = field.scores.shape
    scores = field.scores.ravel()
    ahead = hits[:, 0] / field.resolution
    aside = hits[:, 1] / field.resolution
    cells = np.empty(len(hits), np.uint32)
    weights = np.empty(len(particles))
    for number in range(len(particles)):
        # One cell for the rim, and a half because AMCL takes the map's origin for the first cell's centre, not its
        # corner. Its estimates are off by that half, and so are these.
        x = particles[number, 0] / field.resolution + 1.5
        y = particles[number, 1] / field.resolution + 1.5
        cos = math.cos(particles[number, 2])
        sin = math.sin(particles[number, 2])
        for beam in range(len(hits)):  # apart from the look-ups, so that it is vectorised
            column = min(max(x + cos * ahead[beam] - sin * aside[beam], 0.0), columns - 1.0)
            row = min(max(y + sin * ahead[beam] + cos * aside[beam], 0.0), rows - 1.0)
            cells[beam] = np.int32(row) * np.int32(columns) + np.int32(column)
        score = 0.0
        for beam in range(len(hits)):
            score += scores[cells[beam]]
        if field.is_logarithm:
            weights[number] = math.exp(score)
        else:
            weights[number] = 1 + score
    return weights


@inner
def _kld_limit(bins: int, settings: Settings) -> int:
    """How many particles a belief needs that fills so many bins."""
    if bins <= 1:
        return settings.max_particles
    spread = 2 / (9 * (bins - 1))
    needed = math.ceil((bins - 1) / (2 * settings.pf_err) * (1 - spread + math.sqrt(spread) * settings.pf_z) ** 3)
    return min(max(needed, settings.min_particles), settings.max_particles)


@inner
def _resampled(particles: np.ndarray, weights: np.ndarray, settings: Settings, random: np.random.Generator):
    """Independent draws by weight. Returns them, the number of each one's bin, and the bins' coordinates."""
    sums = np.cumsum(weights)
    drawn = np.empty((settings.max_particles, 3))
    bin_of = np.empty(settings.max_particles, np.int64)
    bins = np.empty((settings.max_particles, 3), np.int64)
    filled = 0
    count = 0
    limit = settings.max_particles
    while count <= limit and count < settings.max_particles:
        chosen = _first_above(sums, random.random() * sums[-1])
        for axis in range(3):
            drawn[count, axis] = particles[chosen, axis]
        x = math.floor(drawn[count, 0] / _BIN_SIZE)
        y = math.floor(drawn[count, 1] / _BIN_SIZE)
        angle = math.floor(drawn[count, 2] / _BIN_ANGLE)
        number = 0
        while number < filled and (bins[number, 2] != angle) | (bins[number, 0] != x) | (bins[number, 1] != y):
            number += 1
        if number == filled:
            bins[number, 0] = x
            bins[number, 1] = y
            bins[number, 2] = angle
            filled += 1
            limit = _kld_limit(filled, settings)
        bin_of[count] = number
        count += 1
    return drawn[:count], bin_of[:count], bins[:filled]


@inner
def _first_above(sums: np.ndarray, value: float) -> int:
    """`np.searchsorted` for sums that rise about evenly, where a guess and a short walk are quicker than bisection."""
    index = min(int(value / sums[-1] * len(sums)), len(sums) - 1)
    while index > 0 and sums[index - 1] > value:
        index -= 1
    while index < len(sums) - 1 and sums[index] <= value:
        index += 1
    return index


@inner
def _clusters(bins: np.ndarray) -> np.ndarray:
    """A label for each bin, the same for bins that touch, if only at a corner."""
    labels = np.full(len(bins), -1)
    for seed in range(len(bins)):
        if labels[seed] >= 0:
            continue
        labels[seed] = seed
        waiting = [seed]
        while waiting:
            x, y, angle = bins[waiting.pop()]
            for other in range(seed, len(bins)):
                apart = max(abs(bins[other, 0] - x), abs(bins[other, 1] - y), abs(bins[other, 2] - angle))
                if labels[other] < 0 and apart <= 1:
                    labels[other] = seed
                    waiting.append(other)
    return labels


@inner
def _mean(particles: np.ndarray, is_member: np.ndarray) -> Pose:
    x = y = cos = sin = 0.0
    for row in range(len(particles)):
        if is_member[row]:
            x += particles[row, 0]
            y += particles[row, 1]
            cos += math.cos(particles[row, 2])
            sin += math.sin(particles[row, 2])
    count = is_member.sum()
    return x / count, y / count, math.atan2(sin, cos)
