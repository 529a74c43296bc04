"""A simulated robot that follows a route blindly from AMCL's estimate. It shares no code with mptp.

It steers by pure pursuit (Coulter, 1992), as Nav2's regulated pure pursuit does: along the arc to a point a little way
ahead on the path. It stops and turns on the spot at sharp corners, and wherever that point lies far to one side. It never
swerves, so a run fails where a real robot might only stall. Odometry reports what was commanded, and the true motion has
the noise of docs/model.md.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import shapely

from benchmarks import amcl
from benchmarks.amcl import Pose, inner, kernel, wrapped
from benchmarks.grid import Grid

ALPHAS = (0.002, 0.0005, 0.004, 0.0002)
RADIUS = 0.2
SHIPPED = amcl.Settings()
TUNED = amcl.tuned(ALPHAS)
START_STD = (0.07, 0.07, 0.02)
_STEP = 0.5  # of the noise model
_BEAM_STD = 0.03
_PERSON_RADIUS = 0.25
_PERSON_DISTANCES = (0.5, 2.0)  # from the route to a person's centre

_TICK = 0.05  # 0.5 m/s, with ten scans a second
_TURN_TICK = 0.18  # 1.8 rad/s
_LOOKAHEAD = 0.4
_SHARP = math.pi / 4
_SPACING = 0.025  # of a path's points
_GOAL_TOLERANCE = 0.25  # how far beside its goal the robot may believe itself when it stops
_MISSED = 0.5  # how far from its goal it may truly be
_PATIENCE = 2  # times the route's own time. A robot that needs more is roaming, and would arrive only by luck.

ARRIVED, TOUCHED, LOST = range(3)


class Conditions(NamedTuple):
    """The robot's laser, and what differs from the plain model."""

    reach: float = 8.0
    field_of_view_deg: float = 360.0
    drift_run: float = 0.0  # the deviation of a steady error in the distance, as a share of it
    drift_turn: float = 0.0  # and of one in the heading, in radians a metre
    people: float = 0.0  # how many stand near each metre of the route


class Verdict(NamedTuple):
    """What became of a number of runs."""

    outcomes: np.ndarray  # ARRIVED, TOUCHED or LOST, for each run
    errors: list[np.ndarray]  # for each run, the estimate's distance from the truth at each tick
    spoiled: float  # the share of all beams that ended on a person

    @property
    def failures(self) -> float:
        """The share of the runs that failed."""
        return float(np.mean(self.outcomes != ARRIVED))


class _Floor(NamedTuple):
    """A grid, as kernels take it."""

    occupied: np.ndarray
    free: np.ndarray
    room: np.ndarray
    resolution: float


class _Path(NamedTuple):
    """A route as close points, in pieces that end where the robot stops."""

    points: np.ndarray
    ends: np.ndarray  # the index of each piece's last point
    is_goal: np.ndarray  # for each piece, whether a drive ends with it


def judge(
    grid: Grid,
    drives: list[np.ndarray],
    heading: float,
    conditions: Conditions,
    settings: amcl.Settings = SHIPPED,
    runs: int = 100,
    seed: int = 0,
) -> Verdict:
    """Runs along the drives, each a line of the world's points. The robot starts near the first, with this heading."""
    conditions = Conditions(*map(float, conditions))
    lines = [grid.from_world(drive) for drive in drives]
    path = _path_along(lines)
    start = grid.pose_from_world(np.array([*drives[0][0], heading]))
    floor = _Floor(grid.occupied, grid.free, grid.room, grid.resolution)
    field = amcl.likelihood_field(grid, settings, conditions.reach)
    route = shapely.LineString(np.concatenate(lines))
    crowd = round(conditions.people * route.length)
    places = np.empty((0, 2))
    if crowd:
        places = _standing_places(grid, route)

    def run(number: int) -> tuple[int, np.ndarray, int, int]:
        random = np.random.default_rng([seed, number])
        return _run(floor, path, start, conditions, random.choice(places, crowd), settings, field, random)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        outcomes, errors, spoiled, beams = zip(*pool.map(run, range(runs)), strict=True)
    return Verdict(np.array(outcomes), list(errors), sum(spoiled) / sum(beams))


def _path_along(lines: list[np.ndarray]) -> _Path:
    pieces = []
    is_goal = []
    for line in lines:
        is_new = np.hypot(*np.diff(line, axis=0).T) > 1e-6
        corners = line[np.r_[True, is_new]]
        dx, dy = np.diff(corners, axis=0).T
        turns = np.diff(np.unwrap(np.arctan2(dy, dx)))
        last = len(corners) - 1
        first = 0
        for stop in [*np.flatnonzero(abs(turns) > _SHARP) + 1, last]:
            pieces.append(_evenly_spaced(corners[first : stop + 1]))
            is_goal.append(stop == last)
            first = stop
    ends = np.cumsum([len(piece) for piece in pieces]) - 1
    return _Path(np.concatenate(pieces), ends, np.array(is_goal))


def _evenly_spaced(corners: np.ndarray) -> np.ndarray:
    along = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
    marks = np.linspace(0, along[-1], math.ceil(along[-1] / _SPACING) + 1)
    return np.column_stack([np.interp(marks, along, each) for each in corners.T])


def _standing_places(grid: Grid, route: shapely.LineString) -> np.ndarray:
    """Points about 0.1 m apart where a person has room, near the route and out of the robot's way."""
    stride = max(round(0.1 / grid.resolution), 1)
    cells = np.argwhere(grid.room[::stride, ::stride] > _PERSON_RADIUS) * stride
    points = (cells[:, ::-1] + 0.5) * grid.resolution
    nearest, farthest = _PERSON_DISTANCES
    band = route.buffer(farthest).difference(route.buffer(nearest))
    return points[shapely.contains_xy(band, *points.T)]


@kernel
def _run(
    floor: _Floor,
    path: _Path,
    start: Pose,
    conditions: Conditions,
    people: np.ndarray,
    settings: amcl.Settings,
    field: amcl.Field,
    random: np.random.Generator,
) -> tuple[int, np.ndarray, int, int]:
    """One run's outcome and errors, the number of beams that people spoiled, and the number of all."""
    x, y, heading = amcl.scattered(start, START_STD, 1, random)[0]
    true = (x, y, heading)
    drift = (conditions.drift_run * random.standard_normal(), conditions.drift_turn * random.standard_normal())
    particles = amcl.scattered(start, START_STD, settings.max_particles, random)
    odometry = updated_at = (0.0, 0.0, 0.0)
    updated = start
    ticks = len(path.points) * _SPACING / _TICK + len(path.ends) * math.pi / _TURN_TICK
    errors = np.empty(math.ceil(_PATIENCE * ticks))
    spoiled = beams = piece = nearest = 0
    is_turning = True
    step = (0.0, 0.0, 0.0)
    for tick in range(len(errors)):
        if tick == 0 or amcl.is_due(settings, updated_at, odometry):
            hits, on_people = _scan(floor, true, conditions, people, settings.max_beams, random)
            particles, updated = amcl.update(particles, settings, field, updated_at, odometry, hits, random)
            updated_at = odometry
            spoiled += on_people
            beams += settings.max_beams
        estimate = amcl.carried(updated, updated_at, odometry)
        errors[tick] = _distance(true, estimate)
        if _touches(floor, true):
            return TOUCHED, errors[: tick + 1], spoiled, beams

        end = path.ends[piece]
        nearest = _nearest(path.points, nearest, end, estimate)
        left = _distance(estimate, path.points[end])
        if nearest == end and left < _GOAL_TOLERANCE:
            if path.is_goal[piece] and _distance(true, path.points[end]) > _MISSED:
                return LOST, errors[: tick + 1], spoiled, beams
            if piece == len(path.ends) - 1:
                return ARRIVED, errors[: tick + 1], spoiled, beams
            piece += 1
            nearest = end + 1
            is_turning = True
            step = (0.0, 0.0, 0.0)
            continue

        turn, run, is_turning = _command(estimate, _carrot(path.points, nearest, end, estimate), is_turning)
        step, turn_squared = _step_after(step, turn, run)
        odometry = _along_arc(odometry, turn, run)
        true = _truly_moved(true, turn, run, turn_squared, drift, random)
    return LOST, errors, spoiled, beams


@inner
def _distance(one: Pose | np.ndarray, other: Pose | np.ndarray) -> float:
    return math.hypot(one[0] - other[0], one[1] - other[1])


@inner
def _nearest(points: np.ndarray, last: int, end: int, pose: Pose) -> int:
    """The index of the nearest point. It is sought only a little ahead of the last, since a path may come back."""
    best = last
    for index in range(last, min(last + round(2 * _LOOKAHEAD / _SPACING), end) + 1):
        if _distance(pose, points[index]) < _distance(pose, points[best]):
            best = index
    return best


@inner
def _carrot(points: np.ndarray, nearest: int, end: int, pose: Pose) -> np.ndarray:
    """The point to steer for: the first that is a lookahead away."""
    index = nearest
    while index < end and _distance(pose, points[index]) < _LOOKAHEAD:
        index += 1
    return points[index]


@inner
def _command(pose: Pose, carrot: np.ndarray, is_turning: bool) -> tuple[float, float, bool]:
    """A tick's turn and run, and whether a turn on the spot is still under way after it."""
    bearing = wrapped(math.atan2(carrot[1] - pose[1], carrot[0] - pose[0]) - pose[2])
    if is_turning or abs(bearing) > _SHARP:
        return min(max(bearing, -_TURN_TICK), _TURN_TICK), 0.0, abs(bearing) > _TURN_TICK
    distance = _distance(pose, carrot)
    run = min(_TICK, distance)
    return 2 * math.sin(bearing) * run / distance, run, False


@inner
def _step_after(step: tuple[float, float, float], turn: float, run: float) -> tuple[tuple[float, float, float], float]:
    """The noise model's step after a tick, and the tick's part in the square of the step's turn.

    A turn's variance goes with its square, so it would vanish if each tick were a turn of its own. A step therefore
    keeps how far it has run, how far it has turned, and the most that it had turned at any time.
    """
    driven, turned, most = step
    if driven >= _STEP:
        driven = turned = most = 0.0
    new_most = max(most, abs(turned + turn))
    return (driven + run, turned + turn, new_most), new_most**2 - most**2


@inner
def _along_arc(pose: Pose, turn: float, run: float) -> Pose:
    course = pose[2] + turn / 2
    return pose[0] + run * math.cos(course), pose[1] + run * math.sin(course), pose[2] + turn


@inner
def _truly_moved(
    pose: Pose, turn: float, run: float, turn_squared: float, drift: tuple[float, float], random: np.random.Generator
) -> Pose:
    alpha1, alpha2, alpha3, alpha4 = ALPHAS
    stretch, veer = drift
    turn_std = math.sqrt(alpha1 * turn_squared + 2 * alpha2 * run * _STEP)  # of the model's two turns together
    run_std = math.sqrt(alpha3 * run * _STEP + alpha4 * turn_squared)
    true_turn = turn + veer * run + turn_std * random.standard_normal()
    true_run = run * (1 + stretch) + run_std * random.standard_normal()
    return _along_arc(pose, true_turn, true_run)


@inner
def _touches(floor: _Floor, pose: Pose) -> bool:
    """Whether the robot's disc overlaps a cell that is not free, or leaves the map."""
    rows, columns = floor.free.shape
    x = pose[0] / floor.resolution
    y = pose[1] / floor.resolution
    radius = RADIUS / floor.resolution
    if min(x, y, columns - x, rows - y) <= radius:
        return True
    if floor.room[int(y), int(x)] > RADIUS + 1.5 * floor.resolution:
        return False
    for row in range(int(y - radius), int(y + radius) + 1):
        for column in range(int(x - radius), int(x + radius) + 1):
            gap = math.hypot(max(column - x, x - column - 1, 0.0), max(row - y, y - row - 1, 0.0))
            if gap < radius and not floor.free[row, column]:
                return True
    return False


@inner
def _scan(
    floor: _Floor, pose: Pose, conditions: Conditions, people: np.ndarray, beams: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Where the beams that came back ended, seen from the robot, and how many of them ended on a person."""
    hits = np.empty((beams, 2))
    count = spoiled = 0
    for beam in range(beams):
        bearing = math.radians(conditions.field_of_view_deg) * ((beam + 0.5) / beams - 0.5)
        cos = math.cos(pose[2] + bearing)
        sin = math.sin(pose[2] + bearing)
        to_wall = _range_to_wall(floor, pose, cos, sin, conditions.reach)
        to_person = _range_to_person(people, pose, cos, sin)
        if to_person < min(to_wall, conditions.reach):
            spoiled += 1
        measured = min(to_wall, to_person) + _BEAM_STD * random.standard_normal()
        if 0 < measured < conditions.reach:
            hits[count, 0] = measured * math.cos(bearing)
            hits[count, 1] = measured * math.sin(bearing)
            count += 1
    return hits[:count], spoiled


@inner
def _range_to_wall(floor: _Floor, pose: Pose, cos: float, sin: float, reach: float) -> float:
    """The distance at which a ray enters an occupied cell, found cell by cell (Amanatides and Woo, 1987)."""
    rows, columns = floor.occupied.shape
    column, column_step, next_column, per_column = _crossings(pose[0], cos, floor.resolution)
    row, row_step, next_row, per_row = _crossings(pose[1], sin, floor.resolution)
    distance = 0.0
    while distance < reach and 0 <= row < rows and 0 <= column < columns:
        if floor.occupied[row, column]:
            return distance
        if next_column < next_row:
            distance = next_column
            next_column += per_column
            column += column_step
        else:
            distance = next_row
            next_row += per_row
            row += row_step
    return math.inf


@inner
def _crossings(position: float, slope: float, resolution: float) -> tuple[int, int, float, float]:
    """Along one axis: a ray's cell, its direction, its length up to the first border, and that between borders."""
    cell = math.floor(position / resolution)
    within = position / resolution - cell
    between = resolution / max(abs(slope), 1e-12)
    if slope > 0:
        return cell, 1, (1 - within) * between, between
    return cell, -1, within * between, between


@inner
def _range_to_person(people: np.ndarray, pose: Pose, cos: float, sin: float) -> float:
    least = math.inf
    for person in range(len(people)):
        dx = people[person, 0] - pose[0]
        dy = people[person, 1] - pose[1]
        aside = dy * cos - dx * sin
        if abs(aside) < _PERSON_RADIUS:
            distance = dx * cos + dy * sin - math.sqrt(_PERSON_RADIUS**2 - aside**2)
            if distance > 0:
                least = min(least, distance)
    return least
