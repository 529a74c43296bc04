"""One simulated robot: its true pose, its estimate, and the noise between them."""

import math

from mptp.base.compiled import Array, inner
from mptp.belief.ekf import Covariance, Model, Vector, cholesky, motion_noise, predict, sensor_rows, update, wrapped
from mptp.belief.landmarks import SPOT_X, SPOT_Y, Landmarks, first_in_range, next_seen
from mptp.execution.noise import normals
from mptp.world.scene import CLEAR, Scene, obstruction

_REDRAWS = 200


@inner
def _noise(stream: Array, variances: Vector) -> Vector:
    a, b = normals(stream)
    return a * math.sqrt(variances[0]), b * math.sqrt(variances[1]), normals(stream)[0] * math.sqrt(variances[2])


@inner
def drawn_around(stream: Array, pose: Vector, p: Covariance) -> Vector:
    (a, b, c), (xx, xy, xt, yy, yt, tt) = _noise(stream, (1.0, 1.0, 1.0)), cholesky(p)
    return pose[0] + a * xx, pose[1] + (a * xy + b * yy), pose[2] + (a * xt + b * yt + c * tt)


@inner
def standing_around(stream: Array, scene: Scene, model: Model, door: int, pose: Vector, p: Covariance) -> Vector:
    """For a robot that is under way, and so is known not to be in a wall."""
    for _ in range(_REDRAWS):
        true = drawn_around(stream, pose, p)
        beside = obstruction(scene, true[0], true[1], true[0], true[1], model.radius)
        between = obstruction(scene, pose[0], pose[1], true[0], true[1], 0.0)
        if (beside == CLEAR or beside == door) and (between == CLEAR or between == door):  # noqa: SIM109
            break
    return true


@inner
def move(
    stream: Array, model: Model, true: Vector, estimate: Vector, p: Covariance, heading: float, length: float
) -> tuple[Vector, Vector, Covariance]:
    """Command a turn to the heading, as the estimate has it, and then a straight step."""
    turn = wrapped(heading - estimate[2])
    variances = motion_noise(model, turn, length)
    first, along, second = _noise(stream, variances)
    facing, cos, sin = true[2] + turn + first, math.cos(heading), math.sin(heading)
    true = true[0] + (length + along) * math.cos(facing), true[1] + (length + along) * math.sin(facing), facing + second
    return (
        true,
        (estimate[0] + length * cos, estimate[1] + length * sin, heading),
        predict(p, length, cos, sin, variances),
    )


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
    """Update on a noisy range and bearing of each landmark that the true pose sees, all linearised at the prior."""
    view, shift = (true[0], true[1], math.cos(true[2]), math.sin(true[2])), (0.0, 0.0, 0.0)
    i = first_in_range(landmarks, model, true[0])
    while True:
        i = next_seen(scene, landmarks, model, view, door, i)
        if i < 0:
            return (prior[0] + shift[0], prior[1] + shift[1], prior[2] + shift[2]), p
        x, y = landmarks.spots[i, SPOT_X] - true[0], landmarks.spots[i, SPOT_Y] - true[1]
        dx, dy = landmarks.spots[i, SPOT_X] - prior[0], landmarks.spots[i, SPOT_Y] - prior[1]
        i += 1
        if dx * dx + dy * dy < 1e-18:
            continue
        rows, noise = sensor_rows(model, dx, dy), normals(stream)
        farther = math.sqrt(x * x + y * y) - math.sqrt(dx * dx + dy * dy)
        turned = math.atan2(dx * y - dy * x, dx * x + dy * y) - true[2] + prior[2] + noise[1] * model.bearing_std
        surprises = farther / model.range_std + noise[0], wrapped(turned) / model.bearing_std
        for k in range(2):
            h = rows[k]
            surprise = surprises[k] - h[0] * shift[0] - h[1] * shift[1] - h[2] * shift[2]
            p, gain = update(p, h)
            shift = shift[0] + gain[0] * surprise, shift[1] + gain[1] * surprise, shift[2] + gain[2] * surprise


@inner
def judge(true: Vector, estimate: Vector, p: Covariance) -> tuple[float, float, float, float]:
    """The estimate's error, and its normalised square (NEES), which is NaN if the covariance is singular."""
    x, y, heading = true[0] - estimate[0], true[1] - estimate[1], wrapped(true[2] - estimate[2])
    root = cholesky(p)
    if min(root[0], root[3], root[5]) < 1e-9:
        return x, y, heading, math.nan
    a = x / root[0]
    b = (y - root[1] * a) / root[3]
    c = (heading - root[2] * a - root[4] * b) / root[5]
    return x, y, heading, a * a + b * b + c * c
