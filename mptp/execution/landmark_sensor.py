"""The simulated sensor of landmarks, and the EKF's update with its noisy ranges and bearings.

The names `true`, `p`, `stream` and `door` are those of `robot`.
"""

import math

from mptp.base.compiled import Array, inner
from mptp.belief.ekf import Covariance, Model, Vector, sensor_rows, update, wrapped
from mptp.belief.landmarks import COINCIDENT, SPOT_X, SPOT_Y, Landmarks, first_in_range, next_seen
from mptp.execution.noise import normals
from mptp.world.scene import Scene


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
