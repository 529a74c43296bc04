"""One step of a drive: how its measurements shrink the covariance, and how likely it is to end in a failure.

The planner assumes that the robot is on its path and measures what it expects to. What a step sees, and how near the
walls are, then depend only on its pose and not on the belief. So `describe` works them out once, as a row of numbers,
and a search applies that row to any number of beliefs with `corrected` and `step_hazard`.

With the Jacobians h of `ekf`, the step's information matrix is Σ hᵀ h. Its Cholesky factor R has three rows, and taken
as Jacobians they give the same sum, Rᵀ R. So three scalar updates have exactly the effect of all landmarks and beams.

A hazard is an expected number of failures. Hazards add up along a path, and `track.risk_of` turns their sum into a
probability. They steer the search and are not calibrated: the risk that a plan states is simulated.

The lag is the part of the position's covariance, as (xx, xy, yy), that the updates of the last few metres took off. The
hazard adds it back, because a robot that has strayed behind a corner misses the very landmark that the plan counts on.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, inner, kernel
from mptp.belief.body import LEAST_GAP, SAME_SIDE, Contact, gaps_in_turn, nearest_contact, with_corners
from mptp.belief.ekf import ZERO_MATRIX, Covariance, Model, Vector, cholesky, plus_outer, sensor_rows, update
from mptp.belief.landmarks import SPOT_X, SPOT_Y, Landmarks, build_landmarks, first_in_range, next_seen
from mptp.belief.laser import mismatch_chance, plus_scan
from mptp.belief.models import model_of
from mptp.world.field import Field, away_from, build_field, nearest_capsule
from mptp.world.model import World
from mptp.world.scene import Scene, build_barriers, build_scene, door_capsules
from mptp.world.surfaces import Surfaces, build_surfaces

# The columns of a step's row. The first six are the upper triangle of R. The other four are a vector for the nearest
# wall and one for the wall opposite: the wall's unit normal, divided by the gap between it and the robot's edge.
_XX, _XY, _XT, _YY, _YT, _TT, _NEAREST_X, _NEAREST_Y, _OPPOSITE_X, _OPPOSITE_Y = range(10)
ROW = 10  # the number of columns
# A robot with a footprint has six more: each of those vectors' entry for the heading, and the offsets (x, y) from the
# step's start, where the robot turns, to the nearest wall there and to the one opposite.
_NEAREST_T, _OPPOSITE_T, _TURN_NEAREST, _, _TURN_OPPOSITE, _, _FOOTPRINT_ROW = range(ROW, ROW + 7)

NO_LAG = (0.0, 0.0, 0.0)
_LAG_LENGTH = 2.0  # metres over which the lag fades, and a sighting comes to be relied on
_CORRELATION_LENGTH = 0.7  # metres over which the position's error stays much the same, and so is one gamble
_NEGLIGIBLE = 1 / 25  # variance over squared gap for a wall that is five standard deviations away
_ROUNDING = 1e-6  # the size of R's last row, relative to the second, up to which it is only rounding error

_LOOK_ACROSS = 1.5  # how far to look for the opposite wall, in units of the distance from the nearest one
_NO_WALL = (1e300, 0.0, 0.0)  # a distance and a normal, as `away_from` gives them


class Surroundings(NamedTuple):
    """A world and its robot, in the forms that kernels read. The first two have its keepouts, and the others do not."""

    scene: Scene  # for exact tests of where the robot may drive
    field: Field  # for the nearest barrier to a point, which is a wall or a keepout
    walls: Scene  # for exact tests of sight lines
    wall_field: Field  # for the nearest wall to a point
    doors: Floats2D  # by door number, a capsule: a segment with a radius
    landmarks: Landmarks
    model: Model
    surfaces: Surfaces  # what the laser's beams hit


def build_surroundings(world: World) -> Surroundings:
    """The surroundings of the world's robot, as its map shows them."""
    walls = build_scene(world)
    wall_field = build_field(world.floor)
    scene = walls
    field = wall_field
    if world.forbidden:
        scene = build_barriers(world)
        field = build_field(world.floor, world.forbidden.capsules)
    return Surroundings(
        scene=scene,
        field=field,
        walls=walls,
        wall_field=wall_field,
        doors=door_capsules(world),
        landmarks=build_landmarks(world, walls),
        model=model_of(world),
        surfaces=build_surfaces(world),
    )


def row_width(model: Model) -> int:
    """The number of columns that the hazards of this robot's steps need."""
    if math.isnan(model.rounding):
        return ROW
    return _FOOTPRINT_ROW


@kernel
def describe(
    surroundings: Surroundings, views: Floats2D, door: int, rows: Floats2D, seen: Annotated[Array, np.bool_, 2]
) -> None:
    """Fill in the row of each step, with the door of that number open, or with all shut if `door` is CLEAR.

    A step is given as a view: the x and y at which it ends, its heading's cosine and sine, and its length.

    If `seen` is not empty, the caller wants only `seen[step, landmark]` marked, and the rows leave the laser out.
    """
    _, _, scene, field, doors, landmarks, model, surfaces = surroundings
    marks_seen = len(seen) > 0
    for k in range(len(views)):
        x, y, cos, sin, length = views[k]
        view = (x, y, cos, sin)

        information = ZERO_MATRIX
        if length > 0:  # a robot that stands learns nothing
            if model.laser_range > 0 and not marks_seen:
                information = plus_scan(information, surfaces, model, door, view, length / model.step)
            first = first_in_range(landmarks, model, x)
            while True:
                i = next_seen(scene, landmarks, model, view, door, first)
                if i < 0:
                    break
                first = i + 1
                dx = landmarks.spots[i, SPOT_X] - x
                dy = landmarks.spots[i, SPOT_Y] - y
                of_range, of_bearing = sensor_rows(model, dx, dy)
                information = plus_outer(information, of_range)
                information = plus_outer(information, of_bearing)
                if marks_seen:
                    seen[k, landmarks.numbers[i]] = True
        root = cholesky(information)
        for column in range(6):
            rows[k, column] = root[column]

        tightest_x, tightest_y = _tightest_point(field, view, length)
        walls = _walls_beside(field, doors, door, tightest_x, tightest_y)
        if rows.shape[1] == ROW:
            _describe_disc(model.radius, walls, rows, k)
        else:
            walls_at_start = _walls_beside(field, doors, door, x - length * cos, y - length * sin)
            nearest = nearest_contact(model, walls[0], cos, sin)
            opposite = nearest_contact(model, walls[1], cos, sin)
            _describe_footprint(with_corners(field, model, view, length, nearest, opposite), walls_at_start, rows, k)


@inner
def _describe_disc(radius: float, walls: tuple[Vector, Vector], rows: Array, k: int) -> None:
    for side in range(2):
        distance, normal_x, normal_y = walls[side]
        scale = 1 / max(distance - radius, LEAST_GAP)
        rows[k, _NEAREST_X + 2 * side] = normal_x * scale
        rows[k, _NEAREST_Y + 2 * side] = normal_y * scale


@inner
def _describe_footprint(
    contacts: tuple[Contact, Contact], walls_at_start: tuple[Vector, Vector], rows: Array, k: int
) -> None:
    for side in range(2):
        contact = contacts[side]
        scale = 1 / max(contact.gap, LEAST_GAP)
        rows[k, _NEAREST_X + 2 * side] = contact.normal_x * scale
        rows[k, _NEAREST_Y + 2 * side] = contact.normal_y * scale
        rows[k, _NEAREST_T + side] = contact.lever * scale
        distance, normal_x, normal_y = walls_at_start[side]
        rows[k, _TURN_NEAREST + 2 * side] = -distance * normal_x
        rows[k, _TURN_NEAREST + 2 * side + 1] = -distance * normal_y


@inner
def _tightest_point(field: Field, view: tuple[float, float, float, float], length: float) -> tuple[float, float]:
    """The point of a step that is abreast of the nearest bit of wall, as seen from the step's middle."""
    end_x, end_y, cos, sin = view
    half = length / 2
    middle_x = end_x - half * cos
    middle_y = end_y - half * sin
    wall = nearest_capsule(field, middle_x, middle_y)
    distance, normal_x, normal_y = away_from(field.capsules, wall, middle_x, middle_y)
    wall_ahead = -distance * (normal_x * cos + normal_y * sin)
    ahead = min(max(wall_ahead, -half), half)
    return middle_x + ahead * cos, middle_y + ahead * sin


@inner
def _walls_beside(field: Field, doors: Array, door: int, x: float, y: float) -> tuple[Vector, Vector]:
    """The nearest wall to (x, y) and the one opposite, as `away_from` gives them. Shut doors count as walls."""
    distance, normal_x, normal_y = away_from(field.capsules, nearest_capsule(field, x, y), x, y)

    # The normal points from the wall to the robot. The opposite wall is the nearest one to a point further along it.
    across_x = x + _LOOK_ACROSS * distance * normal_x
    across_y = y + _LOOK_ACROSS * distance * normal_y
    opposite_distance, opposite_x, opposite_y = away_from(
        field.capsules, nearest_capsule(field, across_x, across_y), x, y
    )
    if normal_x * opposite_x + normal_y * opposite_y > SAME_SIDE:
        opposite_distance, opposite_x, opposite_y = _NO_WALL

    # A shut door takes the place of the wall on its side, if it is nearer.
    for number in range(len(doors)):
        from_door = away_from(doors, number, x, y)
        door_distance, door_x, door_y = from_door
        if number == door or door_distance >= opposite_distance:
            continue
        if normal_x * door_x + normal_y * door_y <= SAME_SIDE:
            opposite_distance, opposite_x, opposite_y = from_door
        elif door_distance < distance:
            distance, normal_x, normal_y = from_door
    return (distance, normal_x, normal_y), (opposite_distance, opposite_x, opposite_y)


@inner
def corrected(p: Covariance, rows: Array, k: int) -> Covariance:
    """The covariance after the measurements of the step in row k: one EKF update for each row of R that is not zero."""
    if rows[k, _XX] > 0:
        p, _gain = update(p, (rows[k, _XX], rows[k, _XY], rows[k, _XT]))
    if rows[k, _YY] > 0:
        p, _gain = update(p, (0.0, rows[k, _YY], rows[k, _YT]))
    if rows[k, _TT] > _ROUNDING * rows[k, _YY]:  # one landmark alone gives only two rows
        p, _gain = update(p, (0.0, 0.0, rows[k, _TT]))
    return p


@inner
def _collision_chance(p: Covariance, lag: Vector, x: float, y: float, t: float) -> float:
    """The chance that the pose's error crosses the gap to a wall, whose vector in the step's row is (x, y, t)."""
    xx, xy, xt, yy, yt, tt = p
    lag_xx, lag_xy, lag_yy = lag
    # The variance towards the wall, in units of the squared gap.
    variance = (xx + lag_xx) * x * x + 2 * (xy + lag_xy) * x * y + (yy + lag_yy) * y * y
    if t != 0:
        variance += t * (2 * (xt * x + yt * y) + tt * t)
    if variance > _NEGLIGIBLE:
        return 0.5 * math.erfc(math.sqrt(0.5 / variance))  # the Gaussian's tail beyond 1
    return 0.0


@inner
def step_hazard(
    model: Model, prior: Covariance, p: Covariance, lag: Vector, length: float, rows: Array, k: int
) -> tuple[float, Vector]:
    """The hazard of the step in row k, and the lag after it.

    `prior` is the covariance before the step's update and `p` the one after. Collisions are judged by the prior, since
    the robot is off its path before a landmark tells it so.
    """
    nearest_t = opposite_t = 0.0  # a disc's heading does not matter
    if rows.shape[1] > ROW:
        nearest_t = rows[k, _NEAREST_T]
        opposite_t = rows[k, _OPPOSITE_T]
    hits_nearest = _collision_chance(prior, lag, rows[k, _NEAREST_X], rows[k, _NEAREST_Y], nearest_t)
    hits_opposite = _collision_chance(prior, lag, rows[k, _OPPOSITE_X], rows[k, _OPPOSITE_Y], opposite_t)

    prior_xx, prior_xy, _, prior_yy, _, _ = prior
    xx, xy, _, yy, _, _ = p
    lag_xx, lag_xy, lag_yy = lag
    kept = _LAG_LENGTH / (_LAG_LENGTH + length)
    new_lag = (kept * (lag_xx + prior_xx - xx), kept * (lag_xy + prior_xy - xy), kept * (lag_yy + prior_yy - yy))

    chance = hits_nearest + hits_opposite + mismatch_chance(model, new_lag)
    return chance * length / _CORRELATION_LENGTH, new_lag


@inner
def may_hit_in_turn(model: Model, p: Covariance, lag: Vector, rows: Array, k: int) -> bool:
    """Whether any turn has a hazard where the step in row k starts. None has if even the outer disc is safe there."""
    if rows.shape[1] == ROW:
        return False
    for column in (_TURN_NEAREST, _TURN_OPPOSITE):
        x = rows[k, column]
        y = rows[k, column + 1]
        distance = math.sqrt(x * x + y * y)
        scale = 1 / max(distance * (distance - model.radius), LEAST_GAP)
        if _collision_chance(p, lag, x * scale, y * scale, 0.0) > 0:
            return True
    return False


@inner
def turn_hazard(model: Model, p: Covariance, lag: Vector, heading: float, turn: float, rows: Array, k: int) -> float:
    """The hazard of a turn from `heading` where the step in row k starts: a corner that swings past a wall may hit it.

    The steps before and after count the chance at the turn's two ends, so only the rest counts here.
    """
    if not may_hit_in_turn(model, p, lag, rows, k):
        return 0.0
    hazard = 0.0
    for column in (_TURN_NEAREST, _TURN_OPPOSITE):
        x = rows[k, column]
        y = rows[k, column + 1]
        distance = math.sqrt(x * x + y * y)
        if distance == 0:  # there is no wall on this side
            continue
        least_gap, gap_at_ends = gaps_in_turn(model, heading, turn, x, y)
        if least_gap < gap_at_ends:
            hazard += _collision_chance(p, lag, x / distance / least_gap, y / distance / least_gap, 0.0)
            hazard -= _collision_chance(p, lag, x / distance / gap_at_ends, y / distance / gap_at_ends, 0.0)
    return hazard
