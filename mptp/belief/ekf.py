"""The extended Kalman filter, for the planner and the simulator alike (Thomas et al., 2021, equations 8 to 16).

A covariance is the tuple of its upper triangle: (xx, xy, xθ, yy, yθ, θθ).
"""

import math
from typing import NamedTuple

from mptp.base.compiled import Array, inner
from mptp.world.model import World

Covariance = tuple[float, float, float, float, float, float]
Vector = tuple[float, float, float]

_FINEST_SENSOR = 1e-6  # a perfect sensor would make the filter divide by zero


class Model(NamedTuple):
    """The robot and its sensor, as the kernels take them."""

    radius: float
    step: float
    alpha1: float
    alpha2: float
    alpha3: float
    alpha4: float
    range: float
    range_std: float
    bearing_std: float
    view_cosine: float  # of half the field of view
    laser_range: float = 0.0  # 0 if there is none
    laser_view: float = 0.0  # radians
    match_std: float = 1.0


def model_of(world: World) -> Model:
    robot, sensor = world.robot, world.sensor
    noise = max(sensor.range_std, _FINEST_SENSOR), max(sensor.bearing_std, _FINEST_SENSOR)
    view = math.cos(math.radians(sensor.field_of_view_deg / 2)) if sensor.field_of_view_deg < 360 else -2.0
    laser = world.laser
    scan = (laser.range, math.radians(laser.field_of_view_deg), laser.match_std) if laser else ()
    return Model(*map(float, (robot.radius, robot.step, *robot.alphas, sensor.range, *noise, view, *scan)))


def initial_covariance(world: World) -> Covariance:
    if world.origin:
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = next(iter(world.origin.robots.values())).covariance
        return xx, xy, xt, yy, yt, tt
    x, y, heading = map(float, world.robot.start_std)
    return x * x, 0.0, 0.0, y * y, 0.0, heading * heading


@inner
def vector_at(row: Array, first: int) -> Vector:
    return row[first], row[first + 1], row[first + 2]


@inner
def covariance_at(row: Array, first: int) -> Covariance:
    return row[first], row[first + 1], row[first + 2], row[first + 3], row[first + 4], row[first + 5]


@inner
def wrapped(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@inner
def trace(p: Covariance) -> float:
    return p[0] + p[3] + p[5]


@inner
def motion_noise(model: Model, turn: float, length: float) -> Vector:
    """The variances of the first turn, the translation and the second turn.

    Equation 14 squares the length. Length × step agrees on a full step, and does not reward short steps.
    """
    turned, driven = turn * turn, length * model.step
    return (
        model.alpha1 * turned + model.alpha2 * driven,
        model.alpha3 * driven + model.alpha4 * turned,
        model.alpha2 * driven,
    )


@inner
def predict(p: Covariance, length: float, cos: float, sin: float, noise: Vector) -> Covariance:
    """F P Fᵀ + V W Vᵀ for a turn to the heading with this cosine and sine, and then a straight step."""
    dx, dy = -length * sin, length * cos  # how the position moves with the heading
    tt = p[5] + noise[0]
    xt, yt = p[2] + dx * tt, p[4] + dy * tt
    return (
        p[0] + dx * (p[2] + xt) + cos * cos * noise[1],
        p[1] + dx * p[4] + dy * xt + cos * sin * noise[1],
        xt,
        p[3] + dy * (p[4] + yt) + sin * sin * noise[1],
        yt,
        tt + noise[2],
    )


@inner
def turned(model: Model, p: Covariance, heading: float, facing: float) -> Covariance:
    """After a turn on the spot."""
    return predict(p, 0.0, math.cos(facing), math.sin(facing), motion_noise(model, wrapped(facing - heading), 0.0))


@inner
def sensor_rows(model: Model, dx: float, dy: float) -> tuple[Vector, Vector]:
    """The Jacobians of range and bearing to a landmark at this offset, each divided by its noise's deviation."""
    squared = dx * dx + dy * dy
    along, across = 1 / (math.sqrt(squared) * model.range_std), 1 / (squared * model.bearing_std)
    return (-dx * along, -dy * along, 0.0), (dy * across, -dx * across, -1 / model.bearing_std)


@inner
def update(p: Covariance, h: Vector) -> tuple[Covariance, Vector]:
    """The covariance and the gain for one measurement with Jacobian `h` and unit noise."""
    x = p[0] * h[0] + p[1] * h[1] + p[2] * h[2]
    y = p[1] * h[0] + p[3] * h[1] + p[4] * h[2]
    t = p[2] * h[0] + p[4] * h[1] + p[5] * h[2]
    scale = 1 / (1 + x * h[0] + y * h[1] + t * h[2])
    kx, ky, kt = x * scale, y * scale, t * scale
    return (p[0] - kx * x, p[1] - kx * y, p[2] - kx * t, p[3] - ky * y, p[4] - ky * t, p[5] - kt * t), (kx, ky, kt)


@inner
def plus_outer(matrix: Covariance, h: Vector) -> Covariance:
    x, y, t = h
    return (
        matrix[0] + x * x,
        matrix[1] + x * y,
        matrix[2] + x * t,
        matrix[3] + y * y,
        matrix[4] + y * t,
        matrix[5] + t * t,
    )


@inner
def cholesky(matrix: Covariance) -> Covariance:
    """The upper triangle R with Rᵀ R equal to the matrix, which may be singular."""
    # A pivot that is only rounding error would blow the rest of its row up.
    xx = math.sqrt(matrix[0]) if matrix[0] > 1e-14 * abs(matrix[3]) else 0.0
    xy, xt = (matrix[1] / xx, matrix[2] / xx) if xx > 0 else (0.0, 0.0)
    yy = math.sqrt(matrix[3] - xy * xy) if matrix[3] - xy * xy > 1e-14 * abs(matrix[3]) else 0.0
    yt = (matrix[4] - xy * xt) / yy if yy > 0 else 0.0
    return xx, xy, xt, yy, yt, math.sqrt(max(matrix[5] - xt * xt - yt * yt, 0.0))
