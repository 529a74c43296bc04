"""The planner's model of a laser whose scans are matched against the map: what a scan tells, and when matching fails.

A beam that hits a surface measures how far its end is from that surface, and nothing along it. With the surface's unit
normal n, and the beam r from the robot to its end, that measurement has the Jacobian h = (n, r × n). So a bare
corridor fixes the heading and the position across it, but not the position along it.

A simulated robot takes no estimate from this model. It matches noisy scans: see `execution/robot.py`.
"""

import math

from mptp.base.compiled import inner
from mptp.belief.ekf import Covariance, Model, Vector, plus_outer
from mptp.world.surfaces import Surfaces, cast

ARRIVAL = 0.5  # metres from its goal beyond which a robot that ends a drive has got lost
_CAPTURE_RANGE = 0.7  # metres of error beyond which a scan is likely to be matched to the wrong wall
_NEGLIGIBLE_DEVIATIONS = 5  # an error of more standard deviations than this is taken never to happen
_LEAST_CHANCE = 1e-12  # of arriving, which keeps its logarithm finite


@inner
def plus_scan(
    information: Covariance,
    surfaces: Surfaces,
    model: Model,
    door: int,
    view: tuple[float, float, float, float],
    step_fraction: float,
) -> Covariance:
    """The information matrix with one scan added: step_fraction × the mean of hᵀ h over all beams / match_std².

    It is the mean and not the sum, since the beams share the map's errors. `view` is the robot's x and y and its
    heading's cosine and sine, `door` is the open one, and `step_fraction` is the step's length over that of a full one.
    """
    x, y, heading_cos, heading_sin = view
    scale = math.sqrt(step_fraction / model.beams) / model.match_std
    spacing = model.laser_view / model.beams
    spacing_cos = math.cos(spacing)
    spacing_sin = math.sin(spacing)

    # (cos, sin) is the beam's direction. Rotating it from one beam to the next is quicker than working it out anew.
    first_bearing = (spacing - model.laser_view) / 2
    cos = heading_cos * math.cos(first_bearing) - heading_sin * math.sin(first_bearing)
    sin = heading_sin * math.cos(first_bearing) + heading_cos * math.sin(first_bearing)
    for _ in range(model.beams):
        distance, normal_x, normal_y = cast(surfaces, door, x, y, cos, sin, model.laser_range)
        if distance < math.inf:
            beam_cross_normal = distance * (cos * normal_y - sin * normal_x)
            information = plus_outer(information, (scale * normal_x, scale * normal_y, scale * beam_cross_normal))
        next_cos = cos * spacing_cos - sin * spacing_sin
        sin = sin * spacing_cos + cos * spacing_sin
        cos = next_cos
    return information


@inner
def _chance_beyond(distance: float, variance: float) -> float:
    """The chance that a Gaussian error with this variance exceeds the distance, on either side."""
    if _NEGLIGIBLE_DEVIATIONS**2 * variance > distance * distance:
        return math.erfc(distance / math.sqrt(2 * variance))
    return 0.0


@inner
def mismatch_chance(model: Model, lag: Vector) -> float:
    """The chance that the last scans had to correct a larger error than a scan matcher can. Zero without a laser.

    `lag` is the covariance (xx, xy, yy) of what recent updates have corrected in the position; see `steps`.
    """
    if model.laser_range == 0:
        return 0.0
    xx, _, yy = lag
    return _chance_beyond(_CAPTURE_RANGE, xx + yy)


@inner
def arrival_hazard(model: Model, p: Covariance) -> float:
    """The hazard, −log(chance of success), of ending a drive lost, given its covariance. Zero without a laser.

    Success is an error of at most ARRIVAL along both axes of the position's uncertainty ellipse.
    """
    if model.laser_range == 0:
        return 0.0
    xx, xy, _, yy, _, _ = p
    # The variances along those axes are the eigenvalues of the position's covariance.
    mean = (xx + yy) / 2
    half_difference = math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
    within_major = 1 - _chance_beyond(ARRIVAL, mean + half_difference)
    within_minor = 1 - _chance_beyond(ARRIVAL, mean - half_difference)
    return -math.log(max(within_major * within_minor, _LEAST_CHANCE))
