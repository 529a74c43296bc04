"""The extended Kalman filter (EKF) on the pose (x, y, θ), for the planner and the simulator alike.

It follows equations 8 to 16 of Thomas, Mastrogiovanni and Baglietto, "MPTP: Motion-planning-aware task planning for
navigation in belief space" (2021). The robot moves by the odometry model, and measures landmarks' ranges and bearings.

    predict    P ← F P Fᵀ + V W Vᵀ
    update     K = P hᵀ / (h P hᵀ + 1)        P ← P − K h P

An update takes one scalar measurement, whose Jacobian h has been divided by the standard deviation of its noise. That
is why its variance is the 1 above, and why no matrix is ever inverted. Only covariances are worked out here: the
planner's mean stays on the planned path, and the simulator moves its own in `execution/robot.py`.

These functions are the innermost loop of the motion search, so the matrix products are written out entry by entry. A
symmetric 3 × 3 matrix is the tuple of its upper triangle, in which t stands for θ:

    xx  xy  xt
        yy  yt        is (xx, xy, xt, yy, yt, tt)
            tt
"""

import math
from typing import NamedTuple

from mptp.base.compiled import Array, inner
from mptp.world.model import World

Covariance = tuple[float, float, float, float, float, float]  # or the upper triangle of any other 3 × 3 matrix
Vector = tuple[float, float, float]  # such as a pose, or a row of a Jacobian

ZERO_MATRIX = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_ROUNDING = 1e-14  # the relative size of a pivot that is only rounding error


class Model(NamedTuple):
    """The robot and its sensors, as the kernels take them. Lengths are in metres and angles in radians."""

    radius: float  # of the robot's disc, or of the outer disc of its footprint
    step: float  # the length of a full step, which is the most that the robot drives between two updates
    alpha1: float  # how much turning adds to the variance of a turn
    alpha2: float  # how much driving adds to the variance of a turn
    alpha3: float  # how much driving adds to the variance of a translation
    alpha4: float  # how much turning adds to the variance of a translation
    range: float  # up to which landmarks are seen
    range_std: float  # the standard deviation of a measured range
    bearing_std: float  # and that of a measured bearing
    view_cosine: float  # the cosine of half the field of view in which landmarks are seen
    laser_range: float = 0.0  # 0 if there is no laser
    laser_view: float = 0.0  # the laser's whole field of view
    match_std: float = 1.0  # the standard deviation of a beam's end from the mapped surface that it hits
    beams: int = 72  # of a scan; all round that is one in 5°, which finds a door frame across a room
    run_drift: float = 0.0  # the standard deviation of odometry's steady error in a run, as a share of it
    turn_drift: float = 0.0  # and that of its steady error in the heading, in radians a metre
    box: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)  # x min, y min, x max, y max; see body.py
    rounding: float = math.nan  # by which the box is grown to hold the footprint; NaN for a disc


def initial_covariance(world: World) -> Covariance:
    """The covariance with which the robot starts: that of its `start_std`, or in a replan the one that it has now."""
    if world.origin:
        belief = next(iter(world.origin.robots.values()))
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = belief.covariance
        return xx, xy, xt, yy, yt, tt
    x_std, y_std, heading_std = map(float, world.robot.start_std)
    return x_std * x_std, 0.0, 0.0, y_std * y_std, 0.0, heading_std * heading_std


@inner
def motion_noise(model: Model, turn: float, length: float) -> Vector:
    """The diagonal of W for a turn and then a straight step: the variances of first turn, translation and second turn.

    The second turn is commanded to be zero. Equation 14 has length² where this has length × step. The two agree on a
    full step, but with length² a drive would seem more certain if it were cut into shorter steps.
    """
    turning = turn * turn
    driving = length * model.step
    first_turn = model.alpha1 * turning + model.alpha2 * driving
    translation = model.alpha3 * driving + model.alpha4 * turning
    second_turn = model.alpha2 * driving
    return first_turn, translation, second_turn


@inner
def predict(p: Covariance, length: float, cos: float, sin: float, noise: Vector) -> Covariance:
    """F P Fᵀ + V W Vᵀ, for a turn to the heading with this cosine and sine and then a straight step.

    F is the motion's Jacobian by the pose, and V that by the three controls, whose variances W are `noise`.

            1  0  dx            dx  cos  0
        F = 0  1  dy        V = dy  sin  0
            0  0  1             1   0    1
    """
    xx, xy, xt, yy, yt, tt = p
    first_turn, translation, second_turn = noise
    dx = -length * sin
    dy = length * cos

    # V's first column is F's last, so the first turn's noise acts just as more variance of the heading would.
    tt_turned = tt + first_turn
    new_xt = xt + dx * tt_turned
    new_yt = yt + dy * tt_turned
    new_xx = xx + dx * (xt + new_xt) + cos * cos * translation
    new_xy = xy + dx * yt + dy * new_xt + cos * sin * translation
    new_yy = yy + dy * (yt + new_yt) + sin * sin * translation
    new_tt = tt_turned + second_turn
    return new_xx, new_xy, new_xt, new_yy, new_yt, new_tt


@inner
def predict_step(model: Model, p: Covariance, turn: float, length: float, cos: float, sin: float) -> Covariance:
    """The covariance after a turn, to the heading with this cosine and sine, and then a straight step."""
    noise = motion_noise(model, turn, length)
    if model.run_drift > 0:
        noise = _plus_run_drift(noise, model.run_drift * length, p, cos, sin)
    if model.turn_drift == 0:
        return predict(p, length, cos, sin, noise)
    half_veer = model.turn_drift * length / 2
    return _veered(predict(_veered(p, half_veer), length, cos, sin, noise), half_veer)


@inner
def _plus_run_drift(noise: Vector, error: float, p: Covariance, cos: float, sin: float) -> Vector:
    """The noise of a step whose length has a steady error with this standard deviation.

    A steady error is the same in each step, so it adds to a standard deviation σ where noise adds to a variance. An
    error of e thus adds (σ + e)² − σ² to the variance. That supposes that all of σ came from drift, which errs on the
    safe side and spares the filter a further state.
    """
    xx, xy, _, yy, _, _ = p
    along_std = math.sqrt(max(cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy, 0.0))
    first_turn, translation, second_turn = noise
    return first_turn, translation + error * (2 * along_std + error), second_turn


@inner
def _veered(p: Covariance, error: float) -> Covariance:
    """The covariance with a steady error added to the heading's standard deviation, as above. Correlations stay."""
    xx, xy, xt, yy, yt, tt = p
    if tt <= 0:
        return xx, xy, xt, yy, yt, error * error
    growth = 1 + error / math.sqrt(tt)
    return xx, xy, xt * growth, yy, yt * growth, tt * growth * growth


@inner
def turned(model: Model, p: Covariance, heading: float, facing: float) -> Covariance:
    """The covariance after a turn on the spot from `heading` to `facing`."""
    noise = motion_noise(model, wrapped(facing - heading), 0.0)
    return predict(p, 0.0, math.cos(facing), math.sin(facing), noise)


@inner
def sensor_rows(model: Model, dx: float, dy: float) -> tuple[Vector, Vector]:
    """The Jacobians h, by the pose, of the range and the bearing of a landmark at the offset (dx, dy) from the robot.

    range     r = √(dx² + dy²)       h = (−dx / r,  −dy / r,   0) / range_std
    bearing   atan2(dy, dx) − θ      h = ( dy / r², −dx / r², −1) / bearing_std
    """
    squared_range = dx * dx + dy * dy
    range_scale = 1 / (math.sqrt(squared_range) * model.range_std)
    bearing_scale = 1 / (squared_range * model.bearing_std)
    of_range = (-dx * range_scale, -dy * range_scale, 0.0)
    of_bearing = (dy * bearing_scale, -dx * bearing_scale, -1 / model.bearing_std)
    return of_range, of_bearing


@inner
def update(p: Covariance, h: Vector) -> tuple[Covariance, Vector]:
    """The new covariance and the Kalman gain K, for one measurement with the Jacobian `h` and noise of variance 1."""
    xx, xy, xt, yy, yt, tt = p
    h_x, h_y, h_t = h

    # c = P hᵀ, the covariance of the pose with the measurement
    c_x = xx * h_x + xy * h_y + xt * h_t
    c_y = xy * h_x + yy * h_y + yt * h_t
    c_t = xt * h_x + yt * h_y + tt * h_t

    # S = 1 + h P hᵀ, the variance of the innovation
    inverse_s = 1 / (1 + c_x * h_x + c_y * h_y + c_t * h_t)

    # K = c / S
    k_x = c_x * inverse_s
    k_y = c_y * inverse_s
    k_t = c_t * inverse_s

    # P − K cᵀ
    posterior = (xx - k_x * c_x, xy - k_x * c_y, xt - k_x * c_t, yy - k_y * c_y, yt - k_y * c_t, tt - k_t * c_t)
    return posterior, (k_x, k_y, k_t)


@inner
def updated_by(p: Covariance, information: Covariance) -> Covariance:
    """The covariance after measurements with this information matrix: an update for each row of its Cholesky factor."""
    xx, xy, xt, yy, yt, tt = cholesky(information)
    p, _gain = update(p, (xx, xy, xt))
    p, _gain = update(p, (0.0, yy, yt))
    p, _gain = update(p, (0.0, 0.0, tt))
    return p


@inner
def trace(p: Covariance) -> float:
    """The sum of the three variances, by which costs and bounds measure uncertainty."""
    xx, _, _, yy, _, tt = p
    return xx + yy + tt


@inner
def plus_outer(matrix: Covariance, h: Vector) -> Covariance:
    """The matrix plus hᵀ h. For an information matrix, that adds one measurement with the Jacobian `h`."""
    xx, xy, xt, yy, yt, tt = matrix
    x, y, t = h
    return xx + x * x, xy + x * y, xt + x * t, yy + y * y, yt + y * t, tt + t * t


@inner
def cholesky(matrix: Covariance) -> Covariance:
    """The upper triangular R for which Rᵀ R is the matrix. Where the matrix is singular, a row of R is zero."""
    xx, xy, xt, yy, yt, tt = matrix
    least_pivot = _ROUNDING * abs(yy)  # dividing by less would blow the rest of the row up

    r_xx = r_xy = r_xt = 0.0
    if xx > least_pivot:
        r_xx = math.sqrt(xx)
        r_xy = xy / r_xx
        r_xt = xt / r_xx

    r_yy = r_yt = 0.0
    pivot = yy - r_xy * r_xy
    if pivot > least_pivot:
        r_yy = math.sqrt(pivot)
        r_yt = (yt - r_xy * r_xt) / r_yy

    r_tt = math.sqrt(max(tt - r_xt * r_xt - r_yt * r_yt, 0.0))
    return r_xx, r_xy, r_xt, r_yy, r_yt, r_tt


@inner
def wrapped(angle: float) -> float:
    """The same angle in [−π, π)."""
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@inner
def vector_at(row: Array, first: int) -> Vector:
    """The vector that is stored in an array from the index `first` on."""
    return row[first], row[first + 1], row[first + 2]


@inner
def covariance_at(row: Array, first: int) -> Covariance:
    """The covariance that is stored in an array from the index `first` on."""
    return row[first], row[first + 1], row[first + 2], row[first + 3], row[first + 4], row[first + 5]
