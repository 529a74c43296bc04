"""A simulated laser, and a particle filter that can settle on the wrong wall or on none.

It weighs returns as AMCL's `likelihood_field_prob` does. The particles are drawn afresh from the belief for each scan,
and summed up in it again (Kotecha and Djurić, 2003), so that landmarks and controllers need know nothing of them.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner
from mptp.belief.ekf import Covariance, Model, Vector, cholesky, plus_outer
from mptp.execution.noise import normals, uniform
from mptp.world.field import field_of, survey
from mptp.world.floors import Frame
from mptp.world.model import World
from mptp.world.surfaces import Surfaces, build_surfaces, cast

_BEAMS = 36  # AMCL uses 30 to 60
_HIT = 4.0  # times `match_std`: one return's deviation, which makes AMCL's 0.2 m
_STRAY = 0.125  # the likelihood of a return far from any surface, against one on it
_FEW, _MANY = 128, 2048  # particles, for a belief that is narrower than a return's deviation and for a wider one
_MARGIN = 1.0  # metres of likelihoods round the floor


class Scanner(NamedTuple):
    surfaces: Surfaces  # as they really are
    logs: Array  # [row, column]: the log likelihood of a return there, by the robot's map
    x: float  # that lattice's first point, and its axis in points a metre
    y: float
    dx: float
    dy: float
    draws: Array  # standard normal triples: _FEW, and then _MANY
    scratch: Array  # each thread needs its own


def build_scanner(world: World, sees_unknown: bool) -> Scanner:
    mapped, scratch = build_surfaces(world), np.empty(2 * _BEAMS + _MANY)
    real = build_surfaces(world, world.unknown_obstacles) if sees_unknown and world.unknown_obstacles else mapped
    if world.laser is None or not len(mapped.segments):
        return Scanner(mapped, np.zeros((1, 1), np.float32), 0.0, 0.0, 0.0, 0.0, np.empty((0, 3)), scratch)
    floor = world.floor.frame
    x, y = floor.to_world(np.full(2, -_MARGIN)).tolist()
    frame = Frame(x, y, floor.yaw, floor.width + 2 * _MARGIN, floor.height + 2 * _MARGIN)
    field = field_of(np.ascontiguousarray(mapped.segments[:, :5]), frame)
    logs = np.log(np.exp(-0.5 * (survey(field, 0, 0)[0] / (_HIT * world.laser.match_std)) ** 2) + _STRAY)
    logs[[0, -1]] = logs[:, [0, -1]] = math.log(_STRAY)
    axis = field.dx / field.spacing**2, field.dy / field.spacing**2
    return Scanner(real, logs.astype(np.float32), x, y, *axis, np.vstack([_even(_FEW), _even(_MANY)]), scratch)


@cache
def _even(count: int) -> Array:
    """Evenly spread (Roberts, 2018), with a mean and a covariance that are exact, so that a bare wall tells nothing."""
    shares = (0.5 + np.arange(1, count // 2 + 1)[:, None] / 1.2207440846 ** np.arange(1, 4)) % 1
    half = np.vectorize(NormalDist().inv_cdf)(shares)
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


@inner
def _scan(stream: Array, scanner: Scanner, model: Model, door: int, true: Vector) -> int:
    """Leaves the returns' offsets in the robot's frame at the front of the scratch."""
    count, phase = 0, (uniform(stream) + 1) / 2
    ahead_cos, ahead_sin = math.cos(true[2]), math.sin(true[2])
    for beam in range(_BEAMS):
        angle = model.laser_view * ((beam + phase) / _BEAMS - 0.5)
        cos, sin = math.cos(angle), math.sin(angle)
        along_x, along_y = ahead_cos * cos - ahead_sin * sin, ahead_sin * cos + ahead_cos * sin
        distance = cast(scanner.surfaces, door, true[0], true[1], along_x, along_y, model.laser_range)[0]
        if distance < math.inf:
            distance += model.match_std * normals(stream)[0]
            scanner.scratch[2 * count], scanner.scratch[2 * count + 1] = distance * cos, distance * sin
            count += 1
    return count


@inner
def _log_likelihood(scanner: Scanner, count: int, x: float, y: float, heading: float) -> float:
    x, y, cos, sin, total = x - scanner.x, y - scanner.y, math.cos(heading), math.sin(heading), 0.0
    x, y = x * scanner.dx + y * scanner.dy + 0.5, y * scanner.dx - x * scanner.dy + 0.5
    cos, sin = cos * scanner.dx + sin * scanner.dy, sin * scanner.dx - cos * scanner.dy
    top, right = scanner.logs.shape[0] - 1.0, scanner.logs.shape[1] - 1.0
    for beam in range(count):
        ahead, left = scanner.scratch[np.uint64(2 * beam)], scanner.scratch[np.uint64(2 * beam + 1)]
        row = min(max(y + sin * ahead + cos * left, 0.0), top)
        column = min(max(x + cos * ahead - sin * left, 0.0), right)
        total += scanner.logs[np.uint32(np.int32(row)), np.uint32(np.int32(column))]
    return total


@inner
def _shift(root: Covariance, draws: Array, i: int, sign: Vector) -> Vector:
    a, b, c = sign[0] * draws[i, 0], sign[1] * draws[i, 1], sign[2] * draws[i, 2]
    return root[0] * a, root[1] * a + root[3] * b, root[2] * a + root[4] * b + root[5] * c


@inner
def localise(
    stream: Array, scanner: Scanner, model: Model, door: int, true: Vector, prior: Vector, p: Covariance, share: float
) -> tuple[Vector, Covariance]:
    """The belief after a scan from the true pose. `share` is the step's length over a full one."""
    count = _scan(stream, scanner, model, door, true) if len(scanner.draws) and share > 0 else 0
    if not count:
        return prior, p
    is_wide = p[0] + p[3] + 9 * p[5] > 4 * (_HIT * model.match_std) ** 2
    first, size = (_FEW, _MANY) if is_wide else (0, _FEW)
    sign = math.copysign(1.0, uniform(stream)), math.copysign(1.0, uniform(stream)), 1.0
    root, logs, best = cholesky(p), scanner.scratch[2 * _BEAMS :], -math.inf
    for i in range(size):
        x, y, t = _shift(root, scanner.draws, first + i, sign)
        logs[i] = share * _log_likelihood(scanner, count, prior[0] + x, prior[1] + y, prior[2] + t)
        best = max(best, logs[i])
    total, squares, mean, m = 0.0, 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for i in range(size):
        (x, y, t), half = _shift(root, scanner.draws, first + i, sign), math.exp((logs[i] - best) / 2)
        weight, m = half * half, plus_outer(m, (half * x, half * y, half * t))
        total, squares = total + weight, squares + weight * weight
        mean = mean[0] + weight * x, mean[1] + weight * y, mean[2] + weight * t
    x, y, t = mean[0] / total, mean[1] / total, mean[2] / total
    # Each particle stands for the room round it, which is all that is left when one takes every weight.
    room = (squares / total**2) ** 2 * 2 / size ** (2 / 3)
    return (prior[0] + x, prior[1] + y, prior[2] + t), (
        m[0] / total - x * x + room * p[0],
        m[1] / total - x * y + room * p[1],
        m[2] / total - x * t + room * p[2],
        m[3] / total - y * y + room * p[3],
        m[4] / total - y * t + room * p[4],
        m[5] / total - t * t + room * p[5],
    )
