"""AMCL's update rule, as Nav2's `nav2_amcl` has it.

The filter waits until odometry has moved `update_min_d` along either of its axes, or turned by `update_min_a`. Then it

1. moves each particle by that motion, with the noise of AMCL's own alphas;
2. weighs each by where the beams of one scan would end, seen from it;
3. resamples, and reports a pose.

Between updates the robot carries the last reported pose forward by odometry.

An update looks up some 50,000 beams' ends, so particles are kept in single precision, as one row for each coordinate,
and the loops over them are plain enough for the compiler to do eight at a time.
"""

import math
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.compiled import Array, Floats1D, inner, kernel
from mptp.belief.ekf import Covariance, Vector, vector_at, wrapped
from mptp.execution.amcl.kld_sampling import CLOUD_ROWS, COS, HEADING, SIN, Resampler, X, Y, build_resampler, resample
from mptp.execution.amcl.likelihood_field import LikelihoodField, field_on
from mptp.execution.grids import Grids
from mptp.execution.noise import sample_pose, uniform
from mptp.world.amcl_settings import Amcl

_LEAST_RUN = 0.01  # metres below which AMCL takes a motion for a turn on the spot
_DIRECTIONS = 4096  # in the table of cosines and sines, which is then right to 6 mm at a range of 8 m
_NORMALS = 4 * limits.PARTICLES  # in the table of random numbers

# The entries of `Filter.state`.
_ODOMETRY = 0  # the first of three: the pose by odometry alone
_UPDATED_AT = 3  # the first of three: what that was at the last update
_PARTICLES = 6  # how many there are
_UPDATES = 7  # how many there have been
_FLOOR = 8  # the number of the floor whose map is loaded
_STATE_SIZE = 9

_single: Any = np.float32


class Rule(NamedTuple):
    """Those of AMCL's parameters that an update reads."""

    alpha1: float
    alpha2: float
    alpha3: float
    alpha4: float
    update_min_d: float
    update_min_a: float
    resample_interval: int
    multiplies_beams: bool


class Filter(NamedTuple):
    """One AMCL. Its arrays change as it runs, so each thread needs its own."""

    rule: Rule
    fields: Grids  # the likelihood field of each floor
    state: Floats1D  # with the entries above
    cloud: Annotated[Array, np.float32, 2]  # the particles, in the field's frame; see `kld_sampling`
    weights: Floats1D  # for each particle
    scores: Annotated[Array, np.float32, 1]  # scratch: for each particle, the sum of the field's scores over the beams
    cells: Annotated[Array, np.uint32, 1]  # scratch: for each particle, the cell in which one beam ends
    resampler: Resampler
    normals: Annotated[
        Array, np.float32, 1
    ]  # standard normal numbers, of which each update reads runs that start at random
    directions: Annotated[
        Array, np.float32, 2
    ]  # the cosines of _DIRECTIONS even angles, and in a second row their sines


def build_filter(settings: Amcl, fields: Grids) -> Filter:
    """A filter with these parameters. It has no particles until `start`."""
    rule = Rule(
        alpha1=float(settings.alpha1),
        alpha2=float(settings.alpha2),
        alpha3=float(settings.alpha3),
        alpha4=float(settings.alpha4),
        update_min_d=float(settings.update_min_d),
        update_min_a=float(settings.update_min_a),
        resample_interval=settings.resample_interval,
        multiplies_beams=settings.multiplies_beams,
    )
    most = settings.max_particles
    normals, directions = _tables()
    return Filter(
        rule=rule,
        fields=fields,
        state=np.zeros(_STATE_SIZE),
        cloud=np.zeros((CLOUD_ROWS, most), np.float32),
        weights=np.zeros(most),
        scores=np.zeros(most, np.float32),
        cells=np.zeros(most, np.uint32),
        resampler=build_resampler(settings),
        normals=normals,
        directions=directions,
    )


@cache
def _tables() -> tuple[Array, Array]:
    normals = np.random.default_rng(0).standard_normal(_NORMALS)
    normals = (normals - normals.mean()) / normals.std()  # or every update would push the cloud the same way
    angles = np.arange(_DIRECTIONS) * (2 * math.pi / _DIRECTIONS)
    return normals.astype(np.float32), np.array([np.cos(angles), np.sin(angles)], np.float32)


@inner
def _loaded_field(amcl: Filter) -> LikelihoodField:
    return field_on(amcl.fields, int(amcl.state[_FLOOR]))


@inner
def start(stream: Array, amcl: Filter, floor: int, estimate: Vector, p: Covariance) -> None:
    """Begin a run from this belief, on the floor with this number. The first scan will bring an update."""
    amcl.state[_FLOOR] = floor
    for axis in range(3):
        amcl.state[_ODOMETRY + axis] = estimate[axis]
    amcl.state[_UPDATES] = 0
    set_pose(stream, amcl, estimate, p)


@kernel
def set_pose(stream: Annotated[Array, np.uint64, 1], amcl: Filter, estimate: Vector, p: Covariance) -> None:
    """Draw all particles afresh from a Gaussian belief, as a message on `initialpose` makes AMCL do."""
    field = _loaded_field(amcl)
    cos = math.cos(field.yaw)
    sin = math.sin(field.yaw)
    for particle in range(len(amcl.weights)):
        x, y, heading = sample_pose(stream, estimate, p)
        amcl.cloud[X, particle] = cos * (x - field.x) + sin * (y - field.y)
        amcl.cloud[Y, particle] = cos * (y - field.y) - sin * (x - field.x)
        amcl.cloud[HEADING, particle] = heading - field.yaw
        amcl.weights[particle] = 1.0
    amcl.state[_PARTICLES] = len(amcl.weights)
    _note_update(amcl.state)


@inner
def change_floor(amcl: Filter, floor: int, dx: float, dy: float) -> None:
    """Load that floor's map, and move all particles by (dx, dy). They keep their weights, and odometry runs on."""
    old = _loaded_field(amcl)
    amcl.state[_FLOOR] = floor
    new = _loaded_field(amcl)

    # The pose, in the new grid's frame, to which the ride takes the old grid's corner.
    east = old.x + dx - new.x
    north = old.y + dy - new.y
    corner_x = math.cos(new.yaw) * east + math.sin(new.yaw) * north
    corner_y = math.cos(new.yaw) * north - math.sin(new.yaw) * east
    turn = old.yaw - new.yaw

    cos = math.cos(turn)
    sin = math.sin(turn)
    for particle in range(int(amcl.state[_PARTICLES])):
        x = amcl.cloud[X, particle]
        y = amcl.cloud[Y, particle]
        amcl.cloud[X, particle] = corner_x + cos * x - sin * y
        amcl.cloud[Y, particle] = corner_y + sin * x + cos * y
        amcl.cloud[HEADING, particle] += turn


@inner
def _note_update(state: Array) -> None:
    for axis in range(3):
        state[_UPDATED_AT + axis] = state[_ODOMETRY + axis]


@inner
def read_odometry(rule: Rule, state: Array, turn: float, length: float) -> bool:
    """Add a turn and then a straight run to the odometry. Returns whether an update is now due."""
    heading = state[_ODOMETRY + 2] + turn
    state[_ODOMETRY] += length * math.cos(heading)
    state[_ODOMETRY + 1] += length * math.sin(heading)
    state[_ODOMETRY + 2] = heading

    dx, dy, turned = _motion_since_update(state)
    has_moved = max(abs(dx), abs(dy)) > rule.update_min_d
    has_turned = abs(turned) > rule.update_min_a
    return has_moved or has_turned or state[_UPDATES] == 0


@inner
def _motion_since_update(state: Array) -> Vector:
    x, y, heading = vector_at(state, _ODOMETRY)
    old_x, old_y, old_heading = vector_at(state, _UPDATED_AT)
    return x - old_x, y - old_y, wrapped(heading - old_heading)


@inner
def update(stream: Array, amcl: Filter, returns: Array, return_count: int, estimate: Vector) -> Vector:
    """Update the filter with a scan's returns. Gives the pose that it reports, or `estimate` if it reports none."""
    state = amcl.state
    count = int(state[_PARTICLES])
    _move_particles(stream, amcl, count)
    _note_update(state)
    field = _loaded_field(amcl)
    _score_particles(amcl, field, count, returns, return_count)
    _weigh_particles(amcl.rule.multiplies_beams, amcl.scores, count, amcl.weights)
    state[_UPDATES] += 1
    if state[_UPDATES] % amcl.rule.resample_interval != 0:
        return estimate

    count, (x, y, heading) = resample(stream, amcl.resampler, amcl.cloud, amcl.weights, count)
    state[_PARTICLES] = count
    for particle in range(count):
        amcl.weights[particle] = 1.0
    cos = math.cos(field.yaw)
    sin = math.sin(field.yaw)
    return field.x + cos * x - sin * y, field.y + sin * x + cos * y, heading + field.yaw


@inner
def _squared_turn(turn: float) -> float:
    """The square of a turn, for its noise. AMCL counts driving backwards as no turn."""
    return min(abs(turn), math.pi - abs(turn)) ** 2


@inner
def _random_start(stream: Array, normals: Array, count: int) -> int:
    """A random place in the table of normal numbers, from which on there are at least so many."""
    return int((uniform(stream) + 1) / 2 * (len(normals) - count))


@inner
def _direction(angle: float) -> int:
    """The column of `Filter.directions` that is nearest to the angle."""
    return math.floor(angle * (_DIRECTIONS / (2 * math.pi)) + 0.5) % _DIRECTIONS


@inner
def _move_particles(stream: Array, amcl: Filter, count: int) -> None:
    """Nav2's differential motion model: a turn, a run and a second turn, each with noise."""
    dx, dy, turned = _motion_since_update(amcl.state)
    run = math.hypot(dx, dy)
    first_turn = 0.0
    if run >= _LEAST_RUN:
        first_turn = wrapped(math.atan2(dy, dx) - amcl.state[_UPDATED_AT + 2])
    second_turn = wrapped(turned - first_turn)

    rule = amcl.rule
    first_squared = _squared_turn(first_turn)
    second_squared = _squared_turn(second_turn)
    first_std = math.sqrt(rule.alpha1 * first_squared + rule.alpha2 * run**2)
    run_std = math.sqrt(rule.alpha3 * run**2 + rule.alpha4 * (first_squared + second_squared))
    second_std = math.sqrt(rule.alpha1 * second_squared + rule.alpha2 * run**2)
    first_noise = amcl.normals[_random_start(stream, amcl.normals, count) :]
    run_noise = amcl.normals[_random_start(stream, amcl.normals, count) :]
    second_noise = amcl.normals[_random_start(stream, amcl.normals, count) :]

    cloud = amcl.cloud
    directions = amcl.directions
    for particle in range(count):
        course = cloud[HEADING, particle] + first_turn + first_std * first_noise[particle]
        length = run + run_std * run_noise[particle]
        heading = course + second_turn + second_std * second_noise[particle]
        cloud[X, particle] += length * directions[0, _direction(course)]
        cloud[Y, particle] += length * directions[1, _direction(course)]
        cloud[HEADING, particle] = heading
        cloud[COS, particle] = directions[0, _direction(heading)]
        cloud[SIN, particle] = directions[1, _direction(heading)]


@inner
def _score_particles(amcl: Filter, field: LikelihoodField, count: int, returns: Array, return_count: int) -> None:
    """For each particle, sum the field's scores at the returns, as they would lie if the robot had its pose."""
    cloud = amcl.cloud
    cells = amcl.cells
    scores = amcl.scores
    cell_scores = amcl.fields.values[field.first :]
    xs = cloud[X]
    ys = cloud[Y]
    cosines = cloud[COS]
    sines = cloud[SIN]
    per_metre = _single(1 / field.resolution)
    zero = _single(0)
    last_column = _single(field.columns - 1)
    last_row = _single(field.rows - 1)
    columns = np.int32(field.columns)

    for particle in range(count):
        scores[particle] = 0
    for beam in range(return_count):
        ahead = _single(returns[beam, 0])
        left = _single(returns[beam, 1])
        for particle in range(count):
            column = (xs[particle] + cosines[particle] * ahead - sines[particle] * left) * per_metre
            row = (ys[particle] + sines[particle] * ahead + cosines[particle] * left) * per_metre
            column = min(max(column, zero), last_column)
            row = min(max(row, zero), last_row)
            cells[particle] = np.int32(row) * columns + np.int32(column)
        for particle in range(count):  # in a loop of its own, since looking up cannot be done eight at a time
            scores[particle] += cell_scores[cells[particle]]


@inner
def _weigh_particles(multiplies_beams: bool, scores: Array, count: int, weights: Array) -> None:
    """Multiply each particle's weight by the scan's likelihood. The greatest weight is then 1, lest all underflow."""
    best_score = -math.inf
    for particle in range(count):
        if weights[particle] > 0:
            best_score = max(best_score, scores[particle])

    greatest = 0.0
    for particle in range(count):
        if multiplies_beams:
            weights[particle] *= math.exp(min(scores[particle] - best_score, 0.0))
        else:
            weights[particle] *= 1 + scores[particle]
        greatest = max(greatest, weights[particle])
    for particle in range(count):
        weights[particle] /= greatest
