"""What a scan, matched against the map, tells of the pose."""

import math

from mptp.base.compiled import inner
from mptp.belief.ekf import Covariance, Model, Vector, plus_outer
from mptp.world.surfaces import Surfaces, cast

BEAMS = 72  # one in 5°, which finds a door frame across a room
ARRIVAL = 0.5  # metres from its goal beyond which a drive has failed
_CAPTURE = 0.7  # metres of error beyond which a scan is likely to be matched to the wrong wall


@inner
def plus_scan(
    information: Covariance, surfaces: Surfaces, model: Model, door: int, view: tuple[float, ...], share: float
) -> Covariance:
    """Add the mean of the beams' information, not the sum, since they share the map's errors.

    `view` is x, y and the heading's cosine and sine. `share` is the step's length over a full one.
    """
    x, y, ahead_cos, ahead_sin = view
    between, scale = model.laser_view / BEAMS, math.sqrt(share / BEAMS) / model.match_std
    first, turn_cos, turn_sin = (between - model.laser_view) / 2, math.cos(between), math.sin(between)
    cos = ahead_cos * math.cos(first) - ahead_sin * math.sin(first)
    sin = ahead_sin * math.cos(first) + ahead_cos * math.sin(first)
    for _ in range(BEAMS):
        distance, normal_x, normal_y = cast(surfaces, door, x, y, cos, sin, model.laser_range)
        if distance < math.inf:
            # How the beam's end moves out of its surface with x, y and the heading.
            lever = distance * (cos * normal_y - sin * normal_x)
            information = plus_outer(information, (scale * normal_x, scale * normal_y, scale * lever))
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    return information


@inner
def _beyond(distance: float, variance: float) -> float:
    return math.erfc(distance / math.sqrt(2 * variance)) if 25 * variance > distance * distance else 0.0


@inner
def mismatch_chance(model: Model, lag: Vector) -> float:
    """That the error which the last scans were to take back was more than a scan matcher can."""
    return _beyond(_CAPTURE, lag[0] + lag[2]) if model.laser_range else 0.0


@inner
def arrival_hazard(model: Model, p: Covariance) -> float:
    """That a drive ends far off, along either axis of its ellipse."""
    if not model.laser_range:
        return 0.0
    middle, half = (p[0] + p[3]) / 2, math.sqrt((p[0] - p[3]) ** 2 / 4 + p[1] * p[1])
    return -math.log(max((1 - _beyond(ARRIVAL, middle + half)) * (1 - _beyond(ARRIVAL, middle - half)), 1e-12))
