"""One simulated robot, which moves and senses with noise and localises itself with the planner's EKF.

Its state has three parts. `true` is the pose (x, y, heading) that it really has, which only the simulator knows.
`estimate` is the pose that it believes it has, and `p` is that estimate's covariance. Commands are worked out from the
estimate and carried out from the true pose. The noise that is drawn is the noise that the filter assumes.

`stream` is the run's source of random numbers, and `door` is the number of the open door, or CLEAR if all are shut.
"""

import math

from mptp.base.compiled import Array, inner
from mptp.belief.ekf import Covariance, Model, Vector, cholesky, motion_noise, predict, sensor_rows, update, wrapped
from mptp.belief.landmarks import COINCIDENT, SPOT_X, SPOT_Y, Landmarks, first_in_range, is_passable, next_seen
from mptp.execution.noise import normals
from mptp.world.scene import Scene, obstruction

_MOST_DRAWS = 200  # of a pose in free space, so that a belief that lies wholly in a wall does not loop for ever
_SINGULAR = 1e-9  # a covariance counts as singular if its Cholesky factor has a diagonal entry below this


@inner
def _sample_noise(stream: Array, variances: Vector) -> Vector:
    """Draw three independent normal numbers with mean zero and these variances."""
    a, b = normals(stream)
    c, _ = normals(stream)
    return a * math.sqrt(variances[0]), b * math.sqrt(variances[1]), c * math.sqrt(variances[2])


@inner
def sample_pose(stream: Array, mean: Vector, p: Covariance) -> Vector:
    """Draw a pose from a Gaussian belief, as mean + Rᵀ z, where Rᵀ R = P and z is standard normal."""
    a, b, c = _sample_noise(stream, (1.0, 1.0, 1.0))
    r_xx, r_xy, r_xt, r_yy, r_yt, r_tt = cholesky(p)
    return (
        mean[0] + a * r_xx,
        mean[1] + (a * r_xy + b * r_yy),
        mean[2] + (a * r_xt + b * r_yt + c * r_tt),
    )


@inner
def sample_free_pose(stream: Array, scene: Scene, model: Model, door: int, mean: Vector, p: Covariance) -> Vector:
    """Draw poses from a belief until one touches no wall and has none between it and the mean."""
    for _ in range(_MOST_DRAWS):
        pose = sample_pose(stream, mean, p)
        x, y, _heading = pose
        touched = obstruction(scene, x, y, x, y, model.radius)
        between = obstruction(scene, mean[0], mean[1], x, y, 0.0)
        if is_passable(touched, door) and is_passable(between, door):
            break
    return pose


@inner
def move(
    stream: Array, model: Model, true: Vector, estimate: Vector, p: Covariance, heading: float, length: float
) -> tuple[Vector, Vector, Covariance]:
    """Command a turn from the estimated heading to `heading`, and then a straight step of `length` metres.

    Returns the new true pose, estimate and covariance. This is the odometry model, and the EKF's prediction.
    """
    turn = wrapped(heading - estimate[2])
    variances = motion_noise(model, turn, length)
    first_turn_error, length_error, second_turn_error = _sample_noise(stream, variances)

    true_direction = true[2] + turn + first_turn_error
    true_length = length + length_error
    true = (
        true[0] + true_length * math.cos(true_direction),
        true[1] + true_length * math.sin(true_direction),
        true_direction + second_turn_error,
    )

    cos = math.cos(heading)
    sin = math.sin(heading)
    estimate = (estimate[0] + length * cos, estimate[1] + length * sin, heading)
    return true, estimate, predict(p, length, cos, sin, variances)


@inner
def _innovations(stream: Array, model: Model, x: float, y: float, true: Vector, prior: Vector) -> tuple[float, float]:
    """Measure the range and bearing of the landmark at (x, y), and subtract those that the prior expects.

    Both differences are in units of the sensor's standard deviation, as the Jacobians of `sensor_rows` are.
    """
    range_noise, bearing_noise = normals(stream)
    true_dx = x - true[0]
    true_dy = y - true[1]
    prior_dx = x - prior[0]
    prior_dy = y - prior[1]

    true_range = math.sqrt(true_dx * true_dx + true_dy * true_dy)
    expected_range = math.sqrt(prior_dx * prior_dx + prior_dy * prior_dy)
    range_innovation = (true_range - expected_range) / model.range_std + range_noise

    cross = prior_dx * true_dy - prior_dy * true_dx
    dot = prior_dx * true_dx + prior_dy * true_dy
    between_sight_lines = math.atan2(cross, dot)
    bearing_difference = between_sight_lines - true[2] + prior[2] + bearing_noise * model.bearing_std
    return range_innovation, wrapped(bearing_difference) / model.bearing_std


@inner
def observe(
    stream: Array,
    scene: Scene,
    landmarks: Landmarks,
    model: Model,
    door: int,
    true: Vector,
    prior: Vector,
    p: Covariance,
) -> tuple[Vector, Covariance]:
    """The estimate and covariance after a noisy range and bearing of each landmark that the true pose sees.

    The measurements are taken one at a time but are all linearised at the prior estimate, which gives the same result
    as one EKF update with all of them.
    """
    view = (true[0], true[1], math.cos(true[2]), math.sin(true[2]))
    shift_x = shift_y = shift_t = 0.0  # how far the updates have moved the estimate from the prior
    first = first_in_range(landmarks, model, true[0])
    while True:
        seen = next_seen(scene, landmarks, model, view, door, first)
        if seen < 0:
            break
        first = seen + 1

        x = landmarks.spots[seen, SPOT_X]
        y = landmarks.spots[seen, SPOT_Y]
        dx = x - prior[0]
        dy = y - prior[1]
        if dx * dx + dy * dy < COINCIDENT:
            continue
        jacobians = sensor_rows(model, dx, dy)
        innovations = _innovations(stream, model, x, y, true, prior)
        for measurement in range(2):  # the range, and then the bearing
            h = jacobians[measurement]
            unexplained = innovations[measurement] - h[0] * shift_x - h[1] * shift_y - h[2] * shift_t
            p, gain = update(p, h)
            shift_x += gain[0] * unexplained
            shift_y += gain[1] * unexplained
            shift_t += gain[2] * unexplained
    return (prior[0] + shift_x, prior[1] + shift_y, prior[2] + shift_t), p


@inner
def estimation_error(true: Vector, estimate: Vector, p: Covariance) -> tuple[float, float, float, float]:
    """The estimate's error e in x, y and heading, and the normalised estimation error squared (NEES), eᵀ P⁻¹ e.

    The NEES is NaN if the covariance is singular.
    """
    x = true[0] - estimate[0]
    y = true[1] - estimate[1]
    heading = wrapped(true[2] - estimate[2])
    r_xx, r_xy, r_xt, r_yy, r_yt, r_tt = cholesky(p)
    if min(r_xx, r_yy, r_tt) < _SINGULAR:
        return x, y, heading, math.nan
    # Solve Rᵀ z = e by forward substitution. Then eᵀ P⁻¹ e = zᵀ z.
    a = x / r_xx
    b = (y - r_xy * a) / r_yy
    c = (heading - r_xt * a - r_yt * b) / r_tt
    return x, y, heading, a * a + b * b + c * c
