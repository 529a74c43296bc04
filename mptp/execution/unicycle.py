"""The reactive controller's loop: head downhill from the estimate, and let the range sensor veto what would hit."""

import math
from typing import NamedTuple

from mptp.base.compiled import Array, inner, kernel
from mptp.belief.ekf import Model, Vector, covariance_at, motion_noise, vector_at, wrapped
from mptp.belief.landmarks import Landmarks
from mptp.execution import robot
from mptp.execution.particle_filter import Scanner, localise
from mptp.execution.potential import Potential, downhill
from mptp.execution.runs import MOVER, NO_WAY, OBSTACLE, SHUT_DOOR, STALLED
from mptp.world.floors import X0, X1, Y0, Y1
from mptp.world.scene import CLEAR, SOLID, Scene, obstruction, offset_from_segment

ARRIVED, SENSED = -1, -2  # else the loop ends with the cause of a failure
# A run's vector: the true pose, the estimate, the covariance, the time, metres since the last sighting, trace points.
TRUE, ESTIMATE, COVARIANCE, TIME, BLIND, POINTS, SIZE = 0, 3, 6, 12, 13, 14, 15
_OBSTACLE = 4  # in a hidden edge, after its ends
_FROM, _UNTIL, _PERIOD, _RADIUS = range(4, 8)  # in a moving obstacle's stretch, after its ends
_FORESIGHT, _BERTH = 3.0, 0.2  # seconds and metres by which moving obstacles are avoided
_THREAT = 50.0  # for each metre of that berth that is lost, where a step's progress is worth 1
_DANGERS = ((12.0, 0.0), (8.0, 0.15), (5.0, 0.4), (3.0, 1.0), (1.5, 3.0), (0.0, 6.0))  # by deviations of room
_SWERVES = 16  # headings in a half turn


class Setting(NamedTuple):
    scene: Scene  # as it really is
    landmarks: Landmarks
    scanner: Scanner
    model: Model
    door: int
    hidden: Array  # edges (x0, y0, x1, y1, obstacle) of the obstacles that are not yet known
    sensing: float
    routes: Array  # stretches (x0, y0, x1, y1, from time, to time, period, radius) of the moving obstacles
    speed: float
    stride: float
    target: tuple[float, float]
    deadline: float


@inner
def _mover_gap(setting: Setting, time: float, x: float, y: float, foresight: float) -> float:
    """From the robot's edge to the nearest sensed moving obstacle, now or as it goes on at its present velocity."""
    routes, least = setting.routes, math.inf
    for i in range(len(routes)):
        phase, start, end = time % routes[i, _PERIOD], routes[i, _FROM], routes[i, _UNTIL]
        if start <= phase < end:
            vx, vy = (routes[i, X1] - routes[i, X0]) / (end - start), (routes[i, Y1] - routes[i, Y0]) / (end - start)
            dx, dy = x - routes[i, X0] - vx * (phase - start), y - routes[i, Y0] - vy * (phase - start)
            if math.hypot(dx, dy) - routes[i, _RADIUS] <= setting.sensing:
                dx, dy = offset_from_segment(dx, dy, vx * foresight, vy * foresight)
                least = min(least, math.hypot(dx, dy) - routes[i, _RADIUS] - setting.model.radius)
    return least


@inner
def _danger(setting: Setting, true: Vector, turn: float, length: float) -> float:
    """What the range sensor, which is fixed to the true pose, makes of a step. Infinite if it would hit for sure."""
    model, cos, sin = setting.model, math.cos(true[2] + turn), math.sin(true[2] + turn)
    noise = motion_noise(model, wrapped(turn), length)
    along = math.sqrt(noise[1])
    across = math.sqrt(noise[0]) * length + along / 5  # with some room for the step after it
    for deviations, danger in _DANGERS:
        # The margin starts a little way on, so that a robot that is too near already can leave.
        first, last = length / 2 if deviations else 0.0, length + min(deviations, 3.0) * along
        x, y, radius = true[0] + last * cos, true[1] + last * sin, model.radius + deviations * across
        met = obstruction(setting.scene, true[0] + first * cos, true[1] + first * sin, x, y, radius)
        if met == CLEAR or met == setting.door:
            met = obstruction(setting.scene, true[0], true[1], x, y, model.radius)
        if met == CLEAR or met == setting.door:
            return danger
    return math.inf


@inner
def _vetted(setting: Setting, time: float, true: Vector, turn: float, length: float) -> tuple[float, float]:
    """The best trade of progress against danger, near the turn and length that are wanted. It may be to wait."""
    gap = _mover_gap(setting, time, true[0], true[1], _FORESIGHT)
    is_threatened = gap < _BERTH
    best, best_score = (0.0, 0.0), -_THREAT * (_BERTH - gap) if is_threatened else -math.inf
    for option in range(4 * _SWERVES if is_threatened else 2 * _SWERVES + 2):
        swerve = (option // 2 + 1) // 2 * (1 if option // 2 % 2 else -1) * math.pi / _SWERVES
        reach = (setting.stride if is_threatened else length) * (0.4 if option % 2 else 1.0)
        x, y = true[0] + reach * math.cos(true[2] + turn + swerve), true[1] + reach * math.sin(true[2] + turn + swerve)
        threat = _THREAT * max(_BERTH - _mover_gap(setting, time, x, y, _FORESIGHT), 0.0)
        if option == 0 and threat > 0 and not is_threatened:
            return 0.0, 0.0  # wait for it to pass
        score = math.cos(swerve) - 0.2 * (option % 2) - threat
        if score > best_score:
            score -= _danger(setting, true, turn + swerve, reach)
        if score > best_score:
            best, best_score = (turn + swerve, reach), score
    return best


@inner
def _sensed(setting: Setting, true: Vector) -> int:
    edges = setting.hidden
    for i in range(len(edges)):
        x, y = edges[i, X0], edges[i, Y0]
        dx, dy = offset_from_segment(true[0] - x, true[1] - y, edges[i, X1] - x, edges[i, Y1] - y)
        if dx * dx + dy * dy <= setting.sensing * setting.sensing:
            return int(edges[i, _OBSTACLE])
    return -1


@kernel
def drive(setting: Setting, potential: Potential, stream: Array, run: Array, trace: Array) -> tuple[int, int]:
    """Until the robot arrives, fails, or senses an obstacle, whose number is then returned too."""
    scene, model, spacing = setting.scene, setting.model, potential.lattice.spacing
    true, estimate, p = vector_at(run, TRUE), vector_at(run, ESTIMATE), covariance_at(run, COVARIANCE)
    event, found = STALLED, -1
    while run[TIME] < setting.deadline:
        found = _sensed(setting, true)
        doubt = math.sqrt(max(p[0] + p[3], 0.0))
        x, y, at_bottom = downhill(
            potential, estimate[0], estimate[1], model.radius, setting.stride, 3 + int(min(3 * doubt, 1.0) / spacing)
        )
        if found >= 0 or at_bottom < 0:
            event = SENSED if found >= 0 else NO_WAY
            break
        if (
            at_bottom
            and math.hypot(setting.target[0] - x, setting.target[1] - y) < 4 * spacing
            and math.hypot(x - estimate[0], y - estimate[1]) <= max(doubt, 1e-6)
        ):
            x, y = setting.target
        length = math.hypot(x - estimate[0], y - estimate[1])
        if at_bottom and length <= min(max(doubt, 1e-6), 0.1):
            event = ARRIVED
            break
        wanted = wrapped(math.atan2(y - estimate[1], x - estimate[0]) - estimate[2])
        turn, reach = _vetted(setting, run[TIME], true, wanted, min(length, setting.stride))
        is_last = at_bottom and (x, y) == setting.target and length <= setting.stride
        x, y = true[0], true[1]
        true, estimate, p = robot.move(stream, model, true, estimate, p, estimate[2] + turn, reach)
        run[TIME] += (max(reach, spacing / 4) if reach > 0 else setting.stride) / setting.speed
        if run[POINTS] < len(trace):
            point = trace[int(run[POINTS])]
            point[0], point[1], point[2] = true[0], true[1], run[TIME]
            run[POINTS] += 1
        met = obstruction(scene, x, y, true[0], true[1], model.radius)
        if met != CLEAR and met != setting.door:
            event = OBSTACLE if met == SOLID else SHUT_DOOR
            break
        if _mover_gap(setting, run[TIME], true[0], true[1], 0.0) <= 0:
            event = MOVER
            break
        run[BLIND] += reach if reach > 0 else setting.stride
        if run[BLIND] >= model.step:  # as often as the planner assumes
            run[BLIND] -= model.step
            estimate, p = robot.observe(stream, scene, setting.landmarks, model, setting.door, true, estimate, p)
            estimate, p = localise(stream, setting.scanner, model, setting.door, true, estimate, p, 1.0)
        if is_last and reach > length / 2:
            event = ARRIVED
            break
    state = true + estimate + p
    for index in range(TIME):
        run[index] = state[index]
    return event, found
