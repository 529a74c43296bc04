"""What each step of a drive adds to the belief. All that depends only on the nominal pose is worked out beforehand."""

import math
from typing import NamedTuple

from mptp.base.compiled import Array, inner, kernel
from mptp.belief.ekf import Covariance, Model, Vector, cholesky, model_of, plus_outer, sensor_rows, update
from mptp.belief.landmarks import SPOT_X, SPOT_Y, Landmarks, build_landmarks, first_in_range, next_seen
from mptp.belief.laser import mismatch_chance, plus_scan
from mptp.world.field import Field, away_from, build_field, nearest_capsule
from mptp.world.model import World
from mptp.world.scene import Scene, build_scene, door_capsules
from mptp.world.surfaces import Surfaces, build_surfaces

# A step's row: the Cholesky factor of the information from its landmarks and its scan (6), then for the two walls
# that it is most likely to hit, the direction to the wall divided by the gap to it (2 each).
_XX, _XY, _XT, _YY, _YT, _TT, _NEAR_X, _NEAR_Y, _FAR_X, _FAR_Y, ROW = range(11)
_CORRELATION_LENGTH = 0.7  # metres over which the position error stays much the same
_MEMORY = 2.0  # metres over which a sighting comes to be relied on
NO_LAG = (0.0, 0.0, 0.0)
_NEGLIGIBLE = 1 / 25  # variance over squared gap: five deviations


class Surroundings(NamedTuple):
    scene: Scene
    field: Field
    doors: Array  # their capsules
    landmarks: Landmarks
    model: Model
    surfaces: Surfaces


def build_surroundings(world: World) -> Surroundings:
    scene = build_scene(world)
    field, landmarks = build_field(world.floor), build_landmarks(world, scene)
    return Surroundings(scene, field, door_capsules(world), landmarks, model_of(world), build_surfaces(world))


@kernel
def describe(around: Surroundings, views: Array, door: int, rows: Array, seen: Array) -> None:
    """Fill a row for each view (x, y, cos, sin, step length), with `door` open, or `seen` if that has rows."""
    scene, field, doors, landmarks, model, surfaces = around
    for k in range(len(views)):
        x, y, cos, sin, length = views[k]
        information, i = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), first_in_range(landmarks, model, x)
        if model.laser_range and length and not len(seen):
            information = plus_scan(information, surfaces, model, door, (x, y, cos, sin), length / model.step)
        while length:  # a robot that stands learns nothing
            i = next_seen(scene, landmarks, model, (x, y, cos, sin), door, i)
            if i < 0:
                break
            by_range, by_bearing = sensor_rows(model, landmarks.spots[i, SPOT_X] - x, landmarks.spots[i, SPOT_Y] - y)
            information = plus_outer(plus_outer(information, by_range), by_bearing)
            if len(seen):
                seen[k, landmarks.numbers[i]] = True
            i += 1
        root = cholesky(information)
        for column in range(6):
            rows[k, column] = root[column]
        # Within the step, the place of most danger is abreast of the nearest wall's nearest point.
        half = length / 2
        x, y = x - half * cos, y - half * sin
        distance, away_x, away_y = away_from(field.capsules, nearest_capsule(field, x, y), x, y)
        abreast = min(max(-distance * (away_x * cos + away_y * sin), -half), half)
        x, y = x + abreast * cos, y + abreast * sin
        rows[k, _NEAR_X], rows[k, _NEAR_Y], rows[k, _FAR_X], rows[k, _FAR_Y] = _hazards(
            field, doors, door, x, y, model.radius
        )


@inner
def _hazards(field: Field, doors: Array, door: int, x: float, y: float, radius: float) -> tuple[float, ...]:
    first = away_from(field.capsules, nearest_capsule(field, x, y), x, y)
    # The wall on the other side is the nearest one from a point further out.
    beyond = nearest_capsule(field, x + 1.5 * first[0] * first[1], y + 1.5 * first[0] * first[2])
    second = away_from(field.capsules, beyond, x, y)
    if first[1] * second[1] + first[2] * second[2] > 0.5:
        second = 1e300, 0.0, 0.0
    for shut in range(len(doors)):
        other = away_from(doors, shut, x, y)
        if shut != door and other[0] < second[0]:
            if first[1] * other[1] + first[2] * other[2] <= 0.5:
                second = other
            elif other[0] < first[0]:
                first = other
    near, far = 1 / max(first[0] - radius, 1e-6), 1 / max(second[0] - radius, 1e-6)
    return first[1] * near, first[2] * near, second[1] * far, second[2] * far


@inner
def _crossing_chance(p: Covariance, lag: Vector, x: float, y: float) -> float:
    spread = (p[0] + lag[0]) * x * x + 2 * (p[1] + lag[1]) * x * y + (p[3] + lag[2]) * y * y
    return 0.5 * math.erfc(math.sqrt(0.5 / spread)) if spread > _NEGLIGIBLE else 0.0


@inner
def corrected(p: Covariance, rows: Array, k: int) -> Covariance:
    """After the updates of the step in row k."""
    if rows[k, _XX] > 0:
        p = update(p, (rows[k, _XX], rows[k, _XY], rows[k, _XT]))[0]
    if rows[k, _YY] > 0:
        p = update(p, (0.0, rows[k, _YY], rows[k, _YT]))[0]
    if rows[k, _TT] > 1e-6 * rows[k, _YY]:  # one landmark alone gives only two rows
        p = update(p, (0.0, 0.0, rows[k, _TT]))[0]
    return p


@inner
def step_hazard(
    model: Model, prior: Covariance, p: Covariance, lag: Vector, length: float, rows: Array, k: int
) -> tuple[float, Vector]:
    """The expected number of failures in the step of row k, and the next `lag`.

    It reads the predicted covariance, since the robot is off its path before a landmark tells it so. `lag` adds back
    what recent updates took off the position's covariance: a robot that has strayed may have missed those landmarks.
    """
    chance = _crossing_chance(prior, lag, rows[k, _NEAR_X], rows[k, _NEAR_Y]) + _crossing_chance(
        prior, lag, rows[k, _FAR_X], rows[k, _FAR_Y]
    )
    kept = _MEMORY / (_MEMORY + length)
    lag = kept * (lag[0] + prior[0] - p[0]), kept * (lag[1] + prior[1] - p[1]), kept * (lag[2] + prior[3] - p[3])
    return (chance + mismatch_chance(model, lag)) * length / _CORRELATION_LENGTH, lag
