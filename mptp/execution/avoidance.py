"""Local obstacle avoidance: the reactive controller's range sensor corrects each step before it is driven.

The navigation function is followed from the estimate, which may be wrong, and knows nothing of moving obstacles. The
range sensor is fixed to the robot, so it measures from the true pose. A fan of steps round the wanted one is scored as

    progress − penalty for passing near a wall − penalty for standing in a moving obstacle's way

and the best is driven. A step at full length in the wanted direction makes a progress of 1. No step is chosen that
would hit a wall even without noise. Against moving obstacles there is no guarantee. No sensor sees a keepout or a
one-way zone, so those are judged from the estimate: no step is chosen in place of the wanted one that would break them.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, inner
from mptp.belief.ekf import Model, Vector, motion_noise, wrapped
from mptp.belief.landmarks import is_passable
from mptp.execution.one_way_cells import OneWayCells, is_wrong_step
from mptp.world.floors import X0, X1, Y0, Y1
from mptp.world.scene import CLEAR, Scene, offset_from_segment
from mptp.world.sweeps import Outline, drive_obstruction, grown, step_obstruction

# A moving obstacle's route is a cycle of straight stretches. These are a stretch's columns after those of its two ends.
_START_TIME, _END_TIME, _PERIOD, _RADIUS, STRETCH_COLUMNS = range(4, 9)
_HORIZON = 3.0  # seconds for which a moving obstacle is expected to keep its velocity
_MOVER_MARGIN = 0.2  # metres that the robot tries to keep from where it is expected to pass
_MOVER_PENALTY = 50.0  # for each metre of that margin that is lost

# Pairs of a margin from the walls, in standard deviations of a step's noise, and the penalty for keeping only that.
_WALL_PENALTIES = ((12.0, 0.0), (8.0, 0.15), (5.0, 0.4), (3.0, 1.0), (1.5, 3.0), (0.0, 6.0))
_MOST_OVERSHOOT = 3.0  # standard deviations by which a step is taken to be too long, at most

# The fan: angles from the wanted direction, as 0, 1, −1, 2, −2, ... sixteenths of a half turn, up to straight back.
_SWERVES = np.array(sorted(range(16, -16, -1), key=abs)) * math.pi / 16
_FORWARD_SWERVES = 17  # the first so many go up to a right angle
# Each is tried at these shares of the full length, and the second of each pair is the progress that this loses.
_LENGTH_SHARES = ((1.0, 0.0), (0.4, 0.2))


class Environment(NamedTuple):
    """What is really round the robot, and so what its range sensor can measure."""

    scene: Scene  # the walls, the doors and all fixed obstacles, whether known or not
    door: int  # the open one, or CLEAR
    movers: Floats2D  # a row for each stretch of each moving obstacle's route
    sensor_range: float  # in metres
    keepouts: Scene  # which only the robot's map shows
    one_way: OneWayCells  # likewise


@inner
def gap_to_movers(
    movers: Array, sensor_range: float, radius: float, time: float, x: float, y: float, horizon: float
) -> float:
    """The least gap between a disc at (x, y) and the moving obstacles in range, over the next `horizon` seconds.

    Each is taken to keep the velocity that it has at `time`. The gap is infinite if none is in range.
    """
    least = math.inf
    for i in range(len(movers)):
        phase = time % movers[i, _PERIOD]
        start = movers[i, _START_TIME]
        end = movers[i, _END_TIME]
        if not start <= phase < end:  # the obstacle is on another of its stretches
            continue
        velocity_x = (movers[i, X1] - movers[i, X0]) / (end - start)
        velocity_y = (movers[i, Y1] - movers[i, Y0]) / (end - start)
        dx = x - movers[i, X0] - velocity_x * (phase - start)
        dy = y - movers[i, Y0] - velocity_y * (phase - start)
        if math.hypot(dx, dy) - movers[i, _RADIUS] <= sensor_range:
            miss_x, miss_y = offset_from_segment(dx, dy, velocity_x * horizon, velocity_y * horizon)
            least = min(least, math.hypot(miss_x, miss_y) - movers[i, _RADIUS] - radius)
    return least


@inner
def _wall_penalty(
    environment: Environment, outline: Outline, model: Model, true: Vector, turn: float, length: float
) -> float:
    """The penalty of the widest margin that a step keeps from the walls. Infinite if it hits one without any noise."""
    scene = environment.scene
    door = environment.door
    x, y, heading = true
    cos = math.cos(heading + turn)
    sin = math.sin(heading + turn)
    turn_variance, length_variance, _ = motion_noise(model, wrapped(turn), length)
    std_along = math.sqrt(length_variance)
    std_across = math.sqrt(turn_variance) * length + std_along / 5  # the second term leaves room for the next step

    for deviations, penalty in _WALL_PENALTIES:
        furthest = length + min(deviations, _MOST_OVERSHOOT) * std_along
        end = (x + furthest * cos, y + furthest * sin, heading + wrapped(turn))
        # The margin is asked for only from halfway, so that a robot that is too near a wall already can leave it.
        skipped = length / 2 if deviations > 0 else 0.0
        widened = grown(outline, deviations * std_across)
        in_margin = drive_obstruction(
            scene, widened, (x + skipped * cos, y + skipped * sin, end[2]), furthest - skipped
        )
        if not is_passable(in_margin, door):
            continue
        in_the_way = step_obstruction(scene, outline, door, true, end)
        if is_passable(in_the_way, door):
            return penalty
    return math.inf


@inner
def _mover_penalty(
    environment: Environment, radius: float, time: float, true: Vector, turn: float, length: float
) -> float:
    """The penalty for being where this step ends, which is zero unless a moving obstacle is about to pass there."""
    x = true[0] + length * math.cos(true[2] + turn)
    y = true[1] + length * math.sin(true[2] + turn)
    gap = gap_to_movers(environment.movers, environment.sensor_range, radius, time, x, y, _HORIZON)
    return _MOVER_PENALTY * max(_MOVER_MARGIN - gap, 0.0)


@inner
def _breaks_a_rule(environment: Environment, outline: Outline, estimate: Vector, turn: float, length: float) -> bool:
    """Whether this step touches the outline of a keepout or goes against a one-way zone, as far as the robot knows."""
    x, y, heading = estimate
    dx = length * math.cos(heading + turn)
    dy = length * math.sin(heading + turn)
    if is_wrong_step(environment.one_way, x, y, dx, dy):
        return True
    end = (x + dx, y + dy, heading + wrapped(turn))
    return step_obstruction(environment.keepouts, outline, CLEAR, estimate, end) != CLEAR


@inner
def safest_step(
    environment: Environment,
    outline: Outline,
    model: Model,
    time: float,
    true: Vector,
    estimate: Vector,
    turn: float,
    length: float,
    stride: float,
) -> tuple[float, float]:
    """The turn and length to drive in place of those that are wanted. Both are zero if the robot should wait.

    `stride` is the longest step that it can take.
    """
    penalty_for_waiting = _mover_penalty(environment, outline.outer, time, true, 0.0, 0.0)
    if penalty_for_waiting > 0:  # it stands in a moving obstacle's way, and may flee in any direction
        swerve_count = len(_SWERVES)
        full_length = stride
        best_score = -penalty_for_waiting
    elif _mover_penalty(environment, outline.outer, time, true, turn, length) > 0:
        return 0.0, 0.0  # let the obstacle pass
    else:
        swerve_count = _FORWARD_SWERVES
        full_length = length
        best_score = -math.inf

    best = (0.0, 0.0)
    for i in range(swerve_count):
        new_turn = turn + _SWERVES[i]
        for share, lost_progress in _LENGTH_SHARES:
            new_length = full_length * share
            # Penalties only lower a score, so each is worked out only while the step could still be the best.
            score = math.cos(_SWERVES[i]) - lost_progress
            is_wanted = i == 0 and new_length <= length
            if score <= best_score:
                continue
            if not is_wanted and _breaks_a_rule(environment, outline, estimate, new_turn, new_length):
                continue
            score -= _mover_penalty(environment, outline.outer, time, true, new_turn, new_length)
            if score > best_score:
                score -= _wall_penalty(environment, outline, model, true, new_turn, new_length)
            if score > best_score:
                best = (new_turn, new_length)
                best_score = score
    return best
