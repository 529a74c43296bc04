"""The two models of a world's robot: the noise that it has, and the noise that the planner assumes of it.

They differ under AMCL, which errs far more than an ideal filter would on the same odometry and scans. The planner keeps
its Kalman filter, and takes AMCL's two faults for more noise:

- AMCL scatters its particles by alphas of its own. Some of that scatter ends up in its estimate.
- Under `likelihood_field` a scan tells particles apart only weakly, so the match is as loose as the scatter of a few
  updates.

Most of the time the shipped AMCL errs by half of what this model says. But here and there on a real map it is off by
half a metre, in run after run, and routes must leave room for that. So the constants below were raised until routes on
real maps survived. This model only steers the search: a plan's risk comes from runs of AMCL's own rule.
"""

import math

from mptp.belief.body import with_rounded_box
from mptp.belief.ekf import Model
from mptp.world.amcl_settings import Amcl
from mptp.world.model import World
from mptp.world.schema import Drift

_LEAST_SENSOR_STD = 1e-6  # a perfect sensor would make the filter divide by zero
_ALL_ROUND = -2.0  # a `view_cosine` that every direction passes, whatever the rounding

_SHARE_OF_SCATTER = 0.03  # of the variance by which AMCL scatters its particles, what becomes error
_SCATTERS_IN_A_MATCH = 2.7  # under `likelihood_field`, the match's deviation over that of one update's scatter
_BEAMS = 24  # more would find small things that AMCL's weights take little notice of


def actual_model_of(world: World) -> Model:
    """The robot's own noise. Every field is a float, or the kernels would be compiled again for integers."""
    robot = world.robot
    sensor = world.sensor
    alpha1, alpha2, alpha3, alpha4 = map(float, robot.alphas)
    drift = robot.drift or Drift()
    view_cosine = _ALL_ROUND
    if sensor.field_of_view_deg < 360:
        view_cosine = math.cos(math.radians(sensor.field_of_view_deg / 2))
    model = Model(
        radius=float(robot.radius),
        step=float(robot.step),
        alpha1=alpha1,
        alpha2=alpha2,
        alpha3=alpha3,
        alpha4=alpha4,
        range=float(sensor.range),
        range_std=float(max(sensor.range_std, _LEAST_SENSOR_STD)),
        bearing_std=float(max(sensor.bearing_std, _LEAST_SENSOR_STD)),
        view_cosine=view_cosine,
        run_drift=float(drift.run),
        turn_drift=float(drift.turn),
    )
    if robot.footprint:
        model = with_rounded_box(model, robot.footprint)
    if world.laser is None:
        return model
    return model._replace(
        laser_range=float(world.laser.range),
        laser_view=math.radians(world.laser.field_of_view_deg),
        match_std=float(world.laser.match_std),
    )


def model_of(world: World) -> Model:
    """The noise that the planner assumes: the robot's own, and what clutter and the localiser add to it."""
    model = actual_model_of(world)
    if world.localiser:
        model = _with_amcl(model, world.localiser)
    if world.laser and world.laser.clutter:
        # A spoiled beam tells nothing, and misleads besides. So it counts against the match twice.
        model = model._replace(match_std=model.match_std / (1 - world.laser.clutter) ** 2)
    return model


def _with_amcl(model: Model, amcl: Amcl) -> Model:
    # AMCL adds alpha × d² to a variance in each update of d metres, where `Model` adds alpha × step for each metre.
    per_metre = _SHARE_OF_SCATTER * amcl.update_min_d / model.step
    per_radian = _SHARE_OF_SCATTER * amcl.update_min_a
    match_std = model.match_std
    if not amcl.multiplies_beams:
        scatter = amcl.update_min_d * math.sqrt(max(amcl.alpha2, amcl.alpha3))
        match_std = math.hypot(match_std, _SCATTERS_IN_A_MATCH * scatter)
    _, most_range = amcl.ranges(model.laser_range)
    return model._replace(
        alpha1=model.alpha1 + per_radian * amcl.alpha1,
        alpha2=model.alpha2 + per_metre * amcl.alpha2,
        alpha3=model.alpha3 + per_metre * amcl.alpha3,
        alpha4=model.alpha4 + per_radian * amcl.alpha4,
        laser_range=float(most_range),
        match_std=match_std,
        beams=min(amcl.max_beams, _BEAMS),
    )
