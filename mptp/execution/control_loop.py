"""The reactive controller's loop, which drives the robot to one target by turns on the spot and straight steps.

Each cycle looks for unknown obstacles, picks a point down the navigation function from the estimate, lets `avoidance`
correct the step to it, moves with noise, and updates the belief. The loop stops when it senses a new obstacle, so that
`reactive` can build another navigation function and start it again.

As in `robot`, `true` is the real pose, `estimate` the believed one, and `p` its covariance.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, inner, kernel
from mptp.belief.ekf import Covariance, Vector, covariance_at, vector_at, wrapped
from mptp.belief.landmarks import is_passable
from mptp.execution.avoidance import Environment, gap_to_movers, safest_step
from mptp.execution.navigation_function import ON_THE_WAY, UNREACHABLE, NavigationFunction, downhill
from mptp.execution.robot import SimulatedRobot, move, sense
from mptp.execution.runs import MOVER, NO_WAY, OBSTACLE, SHUT_DOOR, STALLED
from mptp.world.floors import X0, X1, Y0, Y1
from mptp.world.layers import Layer, mean_and_peak
from mptp.world.scene import SOLID, offset_from_segment
from mptp.world.sweeps import step_obstruction

# The loop ends with one of these two events, or with the cause of a failure from `runs`.
ARRIVED = -1
SENSED = -2
_KEEP_DRIVING = -3  # no event yet

# The entries of the array that carries a run's state from one call of the loop to the next.
TRUE = 0  # the first of three: the true pose
ESTIMATE = 3  # the first of three: the estimated pose
COVARIANCE = 6  # the first of six: the covariance's upper triangle
TIME = 12  # seconds since the run began
SINCE_UPDATE = 13  # metres driven since the belief was last updated
PATH_POINTS = 14  # how many points of the true path have been recorded
STATE_SIZE = 15

_OBSTACLE_NUMBER = 4  # the column of an unknown obstacle's edge after those of its two ends
_NO_OBSTACLE = -1
_SHORTEST_CYCLE = 0.25  # a tiny step takes as long as one of so many cells, so that the deadline always comes

# The estimate may lie in a wall, where the navigation function has no value. Then one is looked for round it.
_SEARCH_DEVIATIONS = 3  # that far, in standard deviations of the position,
_FURTHEST_SEARCH = 1.0  # but no more than so many metres,
_LEAST_SEARCH_CELLS = 3  # and always so many cells further

# The robot has arrived once its estimate is within one standard deviation of the target, between these limits.
_LEAST_TOLERANCE = 1e-6  # metres
_MOST_TOLERANCE = 0.1  # metres
_TARGET_CELLS = 4  # a minimum of the function within so many cells of the target stands for the target itself


class Setting(NamedTuple):
    """All that stays the same during one call of the loop, other than the navigation function."""

    environment: Environment  # what is really there
    robot: SimulatedRobot  # whose laser localises, and is not the range sensor that avoids
    unknown_edges: (
        Floats2D  # of the obstacles that have not been sensed yet, as rows (x0, y0, x1, y1, obstacle's number)
    )
    speed: float  # the top speed, in metres a second
    delays: Layer  # as in `Travel`
    metres_per_radian: float  # as in `Travel`
    stride: float  # the most metres that one cycle drives
    target: tuple[float, float]  # the position to drive to


@inner
def _sensed_obstacle(edges: Array, sensor_range: float, true: Vector) -> int:
    """The number of the first obstacle that has an edge within range, even behind a wall, or _NO_OBSTACLE."""
    for i in range(len(edges)):
        x = edges[i, X0]
        y = edges[i, Y0]
        dx, dy = offset_from_segment(true[0] - x, true[1] - y, edges[i, X1] - x, edges[i, Y1] - y)
        if dx * dx + dy * dy <= sensor_range * sensor_range:
            return int(edges[i, _OBSTACLE_NUMBER])
    return _NO_OBSTACLE


@inner
def _aim(
    function: NavigationFunction,
    target: tuple[float, float],
    radius: float,
    stride: float,
    estimate: Vector,
    p: Covariance,
) -> tuple[int, float, float, bool]:
    """Decide from the belief how to go on.

    Returns NO_WAY, ARRIVED or _KEEP_DRIVING; the x and y to head for; and whether one step there ends at the target.
    """
    x, y, _ = estimate
    xx, _, _, yy, _, _ = p
    position_std = math.sqrt(max(xx + yy, 0.0))
    spacing = function.lattice.spacing
    search_distance = min(_SEARCH_DEVIATIONS * position_std, _FURTHEST_SEARCH)
    search_cells = _LEAST_SEARCH_CELLS + int(search_distance / spacing)
    aim_x, aim_y, status = downhill(function, x, y, radius, stride, search_cells)
    if status == UNREACHABLE:
        return NO_WAY, x, y, False
    if status == ON_THE_WAY:
        return _KEEP_DRIVING, aim_x, aim_y, False

    # The aim is the function's minimum. That is a cell, and the target lies between cells, so go on from there to it.
    tolerance = max(position_std, _LEAST_TOLERANCE)
    is_at_minimum = math.hypot(aim_x - x, aim_y - y) <= tolerance
    is_beside_target = math.hypot(target[0] - aim_x, target[1] - aim_y) < _TARGET_CELLS * spacing
    if is_at_minimum and is_beside_target:
        aim_x, aim_y = target
    distance = math.hypot(aim_x - x, aim_y - y)
    if distance <= min(tolerance, _MOST_TOLERANCE):
        return ARRIVED, x, y, False
    is_last_step = (aim_x, aim_y) == target and distance <= stride
    return _KEEP_DRIVING, aim_x, aim_y, is_last_step


@inner
def _is_hit_within(
    seconds: float, environment: Environment, radius: float, now: float, x: float, y: float, interval: float
) -> bool:
    """Whether a moving obstacle hits a robot that stays at (x, y) for so long. It is tested once in each interval."""
    if len(environment.movers) == 0:
        return False
    for count in range(1, int(seconds / interval) + 1):
        if gap_to_movers(environment.movers, environment.sensor_range, radius, now + count * interval, x, y, 0.0) <= 0:
            return True
    return False


@inner
def _record(path: Array, state: Array, true: Vector) -> None:
    """Append the true position and the time to `path`, unless it is full."""
    count = int(state[PATH_POINTS])
    if count < len(path):
        path[count, 0] = true[0]
        path[count, 1] = true[1]
        path[count, 2] = state[TIME]
        state[PATH_POINTS] += 1


@kernel
def drive(
    setting: Setting,
    function: NavigationFunction,
    deadline: float,
    stream: Annotated[Array, np.uint64, 1],
    state: Floats1D,
    path: Floats2D,
) -> tuple[int, int]:
    """Drive until the robot arrives, senses an obstacle or fails. If the time reaches `deadline`, it has stalled.

    Updates `state` and appends rows (x, y, time) to `path`. Returns the event, and the obstacle's number if SENSED.
    """
    environment, robot, unknown_edges, speed, delays, metres_per_radian, stride, target = setting
    model = robot.actual
    outline = robot.outline
    scene, door, movers, sensor_range, _, _ = environment
    true = vector_at(state, TRUE)
    estimate = vector_at(state, ESTIMATE)
    p = covariance_at(state, COVARIANCE)

    event = STALLED
    sensed = _NO_OBSTACLE
    while state[TIME] < deadline:
        sensed = _sensed_obstacle(unknown_edges, sensor_range, true)
        if sensed != _NO_OBSTACLE:
            event = SENSED
            break

        outcome, aim_x, aim_y, is_last_step = _aim(function, target, model.radius, stride, estimate, p)
        if outcome != _KEEP_DRIVING:
            event = outcome
            break

        x, y, heading = estimate
        distance = math.hypot(aim_x - x, aim_y - y)
        wanted_turn = wrapped(math.atan2(aim_y - y, aim_x - x) - heading)
        wanted_length = min(distance, stride)
        turn, length = safest_step(
            environment, outline, model, state[TIME], true, estimate, wanted_turn, wanted_length, stride
        )
        from_x, from_y, _ = true
        before = true
        true, estimate, p = move(stream, robot, door, true, estimate, p, heading + turn, length)

        # Time that is lost to a speed limit or a turn brings the robot no nearer to having stalled.
        delay, _ = mean_and_peak(delays, (from_x, from_y, true[0] - from_x, true[1] - from_y), 0.0)
        lost = (length * delay + abs(wrapped(turn)) * metres_per_radian) / speed
        if _is_hit_within(lost, environment, outline.outer, state[TIME], from_x, from_y, stride / speed):
            event = MOVER
            break
        state[TIME] += lost
        deadline += lost

        if length > 0:
            state[TIME] += max(length, _SHORTEST_CYCLE * function.lattice.spacing) / speed
            state[SINCE_UPDATE] += length
        else:  # waiting for one cycle counts as a stride
            state[TIME] += stride / speed
            state[SINCE_UPDATE] += stride
        _record(path, state, true)

        touched = step_obstruction(scene, outline, door, before, true)
        if not is_passable(touched, door):
            event = OBSTACLE if touched == SOLID else SHUT_DOOR
            break
        if gap_to_movers(movers, sensor_range, outline.outer, state[TIME], true[0], true[1], 0.0) <= 0:
            event = MOVER
            break

        if state[SINCE_UPDATE] >= model.step:  # update only as often as the planner assumes
            state[SINCE_UPDATE] -= model.step
            estimate, p = sense(stream, scene, robot, door, true, estimate, p, 1.0)
        if is_last_step and length > distance / 2:  # unless avoidance cut it short
            event = ARRIVED
            break

    poses_and_covariance = true + estimate + p  # joins the tuples
    for index in range(TIME):
        state[index] = poses_and_covariance[index]
    return event, sensed
