"""The reactive controller's loop: head downhill from the estimate, and let the range sensor veto what would hit."""

import math
from typing import NamedTuple

from mptp.belief.ekf import Model, Vector, motion_noise, wrapped
from mptp.belief.landmarks import Landmarks
from mptp.compiled import Array, inner, kernel
from mptp.execution import robot
from mptp.execution.potential import Potential, downhill
from mptp.execution.runs import MOVER, NO_WAY, OBSTACLE, SHUT_DOOR, STALLED
from mptp.world.scene import CLEAR, SOLID, Scene, obstruction, offset_from_segment

ARRIVED, SENSED = -1, -2  # else the loop ends with the cause of a failure
# A run's vector: the true pose, the estimate, the covariance, the time, metres since the last sighting, trace points.
TRUE, ESTIMATE, COVARIANCE, TIME, BLIND, POINTS, SIZE = 0, 3, 6, 12, 13, 14, 15
_FORESIGHT, _BERTH = 3.0, 0.2  # seconds and metres by which moving obstacles are avoided
_SWERVES = 12  # headings on each side of the wanted one


class Setting(NamedTuple):
    scene: Scene  # as it really is
    landmarks: Landmarks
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
        phase, start, end = time % routes[i, 6], routes[i, 4], routes[i, 5]
        if start <= phase < end:
            vx, vy = (routes[i, 2] - routes[i, 0]) / (end - start), (routes[i, 3] - routes[i, 1]) / (end - start)
            dx, dy = x - routes[i, 0] - vx * (phase - start), y - routes[i, 1] - vy * (phase - start)
            if math.hypot(dx, dy) - routes[i, 7] <= setting.sensing:
                dx, dy = offset_from_segment(dx, dy, vx * foresight, vy * foresight)
                least = min(least, math.hypot(dx, dy) - routes[i, 7] - setting.model.radius)
    return least


@inner
def _vetted(setting: Setting, time: float, true: Vector, turn: float, length: float) -> tuple[float, float]:
    """The turn and length nearest to those wanted that the sensor, which is fixed to the true pose, finds free."""
    model, best, best_gap = setting.model, (0.0, 0.0), _mover_gap(setting, time, true[0], true[1], _FORESIGHT)
    is_threatened = best_gap < _BERTH
    for caution in (3.0, 1.5, 0.0):
        for option in range(2 * _SWERVES if is_threatened else _SWERVES + 1):
            swerve = (option + 1) // 2 * (1 if option % 2 else -1) * math.pi / _SWERVES
            reach = setting.stride if is_threatened else length * max(math.cos(swerve), 0.3)
            noise = motion_noise(model, wrapped(turn + swerve), reach)
            margin, heading = caution * math.sqrt(noise[1] + noise[0] * reach * reach), true[2] + turn + swerve
            x, y = true[0] + reach * math.cos(heading), true[1] + reach * math.sin(heading)
            met = obstruction(setting.scene, x, y, x, y, model.radius + margin)
            if met == CLEAR or met == setting.door:
                met = obstruction(setting.scene, true[0], true[1], x, y, model.radius)
            if met != CLEAR and met != setting.door:
                continue
            gap = _mover_gap(setting, time, x, y, _FORESIGHT)
            if gap >= _BERTH:
                return turn + swerve, reach
            if not is_threatened and option == 0:
                return 0.0, 0.0  # wait for it to pass
            if is_threatened and gap > best_gap:
                best, best_gap = (turn + swerve, reach), gap
    return best


@inner
def _sensed(setting: Setting, true: Vector) -> int:
    edges = setting.hidden
    for i in range(len(edges)):
        x, y = edges[i, 0], edges[i, 1]
        dx, dy = offset_from_segment(true[0] - x, true[1] - y, edges[i, 2] - x, edges[i, 3] - y)
        if dx * dx + dy * dy <= setting.sensing * setting.sensing:
            return int(edges[i, 4])
    return -1


@kernel
def drive(setting: Setting, potential: Potential, stream: Array, run: Array, trace: Array) -> tuple[int, int]:
    """Until the robot arrives, fails, or senses an obstacle, whose number is then returned too."""
    scene, model, spacing = setting.scene, setting.model, potential.lattice.spacing
    true, estimate = (run[0], run[1], run[2]), (run[3], run[4], run[5])
    p, event, found = (run[6], run[7], run[8], run[9], run[10], run[11]), STALLED, -1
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
        if is_last and reach > 0:
            event = ARRIVED
            break
    state = true + estimate + p
    for index in range(TIME):
        run[index] = state[index]
    return event, found
