"""One simulated robot, which moves and senses with noise and localises itself.

Its state has three parts. `true` is the pose (x, y, heading) that it really has, which only the simulator knows.
`estimate` is the pose that it believes it has, and `p` is that estimate's covariance. Commands are worked out from the
estimate and carried out from the true pose. A controller calls `start` once, and then `move` and `sense` in turn.
In a lift it calls `ride`.

| the robot has | its estimate comes from | its covariance |
| no laser | the EKF | is the EKF's |
| `amcl: tuned` | the EKF and `particle_filter` | is theirs |
| any other AMCL | `amcl`, which a landmark's sighting sets anew | follows the planner's model, along the true path |

AMCL's own covariance is not used, since it is several times its error.

`stream` is the run's source of random numbers, and `door` is the number of the open door, or CLEAR if all are shut.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Ints1D, inner, kernel
from mptp.belief.ekf import (
    ZERO_MATRIX,
    Covariance,
    Model,
    Vector,
    cholesky,
    motion_noise,
    predict_step,
    updated_by,
    wrapped,
)
from mptp.belief.landmarks import Landmarks, is_passable
from mptp.belief.laser import plus_scan
from mptp.belief.models import actual_model_of, model_of
from mptp.execution import particle_filter
from mptp.execution.amcl import filter as amcl
from mptp.execution.amcl.likelihood_field import build_likelihood_field
from mptp.execution.grids import Grids, blank_grid, side_by_side
from mptp.execution.landmark_sensor import observe
from mptp.execution.noise import normals, sample_noise, sample_pose
from mptp.execution.scanner import Scanner, build_scanner, scan
from mptp.world.amcl_settings import Amcl
from mptp.world.model import World
from mptp.world.scene import Scene, obstruction
from mptp.world.schema import Laser
from mptp.world.surfaces import Surfaces, build_surfaces
from mptp.world.sweeps import Outline, drive_obstruction, outline_of

_NO_LASER, _TUNED, _AMCL = range(3)  # what becomes of the scans
_UNUSED_AMCL = Amcl(min_particles=1, max_particles=1)
_SCAN_PERIOD = 0.1  # seconds
_TURN_RATE = 1.0  # radians a second

_MOST_DRAWS = 200  # of a pose in free space, so that a belief that lies wholly in a wall does not loop for ever
_SINGULAR = 1e-9  # a covariance counts as singular if its Cholesky factor has a diagonal entry below this


class SimulatedRobot(NamedTuple):
    """A robot's noise, sensors and localiser. Its arrays change during a run, so each thread needs its own."""

    actual: Model  # the noise that it really has
    model: Model  # the noise that the planner and its own covariance assume
    outline: Outline  # its body
    drift: Floats1D  # this run's steady errors: of a run, as a share of it, and of the heading, in radians a metre
    floor: Ints1D  # has one entry: the number of the floor that it is on
    landmarks: Landmarks
    localiser: int  # _NO_LASER, _TUNED or _AMCL
    scanner: Scanner
    run_per_scan: float  # how far it drives from one scan to the next
    tuned: particle_filter.GaussianFilter
    amcl: amcl.Filter


class RobotFactory:
    """Makes simulated robots for a world. They share what is dear to build and never changes.

    With `sees_unknown`, their beams also hit the obstacles that are not on the map. `floors` has the numbers of
    those on which they will drive, if that is known: only these get a likelihood field.
    """

    def __init__(self, world: World, landmarks: Landmarks, sees_unknown: bool, floors: set[int] | None = None) -> None:
        self._world = world
        self._floors = floors
        self._landmarks = landmarks
        self._laser = world.laser or Laser()
        mapped = build_surfaces(world)
        self._surfaces = mapped
        if sees_unknown and world.unknown_obstacles:
            self._surfaces = build_surfaces(world, world.unknown_obstacles)

        self._localiser = _NO_LASER
        self._beams = particle_filter.BEAMS
        self._ranges = (0.0, self._laser.range)
        self._tuned_fields = blank_grid()
        self._amcl_fields = blank_grid()
        if len(mapped.segments) and world.localiser:
            self._localiser = _AMCL
            self._beams = world.localiser.max_beams
            self._ranges = world.localiser.ranges(self._laser.range)
            self._amcl_fields = self._likelihood_fields(mapped)
        elif len(mapped.segments):
            self._localiser = _TUNED
            self._tuned_fields = self._likelihood_fields(mapped)

    def _likelihood_fields(self, mapped: Surfaces) -> Grids:
        """The localiser's field of each floor. `mapped` are the surfaces of the whole world."""
        building = self._world.building
        if building is None:
            return self._likelihood_field(self._world, mapped)
        fields = [blank_grid()] * len(building.floors)
        for number, name in enumerate(building.floors):
            if self._floors is None or number in self._floors:
                alone = self._world.on_floor(name)
                fields[number] = self._likelihood_field(alone, build_surfaces(alone))
        return side_by_side(fields, [storey.offset for storey in building.floors.values()])

    def _likelihood_field(self, world: World, mapped: Surfaces) -> Grids:
        if not len(mapped.segments):
            return blank_grid()
        if world.localiser:
            return build_likelihood_field(world.floor, mapped, world.localiser, self._ranges[1])
        return particle_filter.build_likelihood_field(mapped, world.floor.frame, self._laser.match_std)

    def build(self) -> SimulatedRobot:
        """A robot for one thread."""
        world = self._world
        return SimulatedRobot(
            actual=actual_model_of(world),
            model=model_of(world),
            outline=outline_of(world.robot, 0.0),
            drift=np.zeros(2),
            floor=np.zeros(1, np.int64),
            landmarks=self._landmarks,
            localiser=self._localiser,
            scanner=build_scanner(self._laser, self._surfaces, self._beams, self._ranges),
            run_per_scan=world.robot.top_speed * _SCAN_PERIOD,
            tuned=particle_filter.build_filter(self._tuned_fields, self._laser.match_std),
            amcl=amcl.build_filter(world.localiser or _UNUSED_AMCL, self._amcl_fields),
        )


@inner
def sample_free_pose(stream: Array, scene: Scene, outline: Outline, door: int, mean: Vector, p: Covariance) -> Vector:
    """Draw poses from a belief until one touches no wall and has none between it and the mean."""
    for _ in range(_MOST_DRAWS):
        pose = sample_pose(stream, mean, p)
        x, y, _heading = pose
        touched = drive_obstruction(scene, outline, pose, 0.0)
        between = obstruction(scene, mean[0], mean[1], x, y, 0.0)
        if is_passable(touched, door) and is_passable(between, door):
            break
    return pose


@kernel
def start(
    stream: Annotated[Array, np.uint64, 1], robot: SimulatedRobot, floor: int, estimate: Vector, p: Covariance
) -> None:
    """Begin a run from this belief on that floor: draw its drift, and forget the last run's clutter and particles."""
    robot.floor[0] = floor
    if robot.actual.run_drift > 0 or robot.actual.turn_drift > 0:
        of_run, of_turn = normals(stream)
        robot.drift[0] = of_run * robot.actual.run_drift
        robot.drift[1] = of_turn * robot.actual.turn_drift
    robot.scanner.disc_count[0] = 0
    if robot.localiser == _AMCL:
        amcl.start(stream, robot.amcl, floor, estimate, p)


@kernel
def ride(
    robot: SimulatedRobot, floor: int, jump: tuple[float, float], true: Vector, estimate: Vector
) -> tuple[Vector, Vector]:
    """The true pose and the estimate after a ride to that floor. `jump` leads from the one stop to the other.

    The robot stays where it is in the cabin, and sees nothing. So its error and its covariance stay as they are.
    """
    dx, dy = jump
    robot.floor[0] = floor
    robot.scanner.disc_count[0] = 0  # the people round it stay behind
    if robot.localiser == _AMCL:
        amcl.change_floor(robot.amcl, floor, dx, dy)
    return (true[0] + dx, true[1] + dy, true[2]), (estimate[0] + dx, estimate[1] + dy, estimate[2])


@kernel
def cabin_obstruction(scene: Scene, outline: Outline, door: int, stop: tuple[float, float], true: Vector) -> int:
    """What a robot touches as it arrives by lift, or what stands between it and the stop, if it is beside the cabin."""
    touched = drive_obstruction(scene, outline, true, 0.0)
    if not is_passable(touched, door):
        return touched
    return obstruction(scene, stop[0], stop[1], true[0], true[1], 0.0)


def restart_localiser(stream: Array, robot: SimulatedRobot, estimate: Vector, p: Covariance) -> None:
    """Tell the localiser the belief, after the robot has been put somewhere without driving there."""
    if robot.localiser == _AMCL:
        amcl.set_pose(stream, robot.amcl, estimate, p)


@inner
def move(
    stream: Array,
    robot: SimulatedRobot,
    door: int,
    true: Vector,
    estimate: Vector,
    p: Covariance,
    heading: float,
    length: float,
) -> tuple[Vector, Vector, Covariance]:
    """Command a turn from the estimated heading to `heading`, and then a straight step of `length` metres.

    Returns the new true pose, estimate and covariance. This is the odometry model, and the EKF's prediction.
    """
    turn = wrapped(heading - estimate[2])
    first_turn_error, length_error, second_turn_error = sample_noise(stream, motion_noise(robot.actual, turn, length))
    veer = robot.drift[1] * length / 2  # the chord of an arc is turned by half of what the heading is
    true_turn = turn + first_turn_error + veer
    true_length = length + length_error + robot.drift[0] * length
    x, y, direction = _advanced(true, true_turn, true_length)
    new_true = (x, y, direction + second_turn_error + veer)

    cos = math.cos(heading)
    sin = math.sin(heading)
    p = predict_step(robot.model, p, turn, length, cos, sin)
    if robot.localiser == _AMCL:
        turned = (true[0], true[1], direction)
        estimate = _follow_with_amcl(stream, robot, door, true, turned, estimate, turn, 0.0)
        estimate = _follow_with_amcl(stream, robot, door, turned, new_true, estimate, 0.0, length)
    else:
        estimate = (estimate[0] + length * cos, estimate[1] + length * sin, heading)
    return new_true, estimate, p


@inner
def _advanced(pose: Vector, turn: float, length: float) -> Vector:
    """The pose after a turn and then a straight run."""
    heading = pose[2] + turn
    return pose[0] + length * math.cos(heading), pose[1] + length * math.sin(heading), heading


@kernel
def _follow_with_amcl(
    stream: Annotated[Array, np.uint64, 1],
    robot: SimulatedRobot,
    door: int,
    before: Vector,
    after: Vector,
    estimate: Vector,
    turn: float,
    length: float,
) -> Vector:
    """The estimate after a motion between two true poses, which odometry takes for this turn or this length.

    The motion is cut into the parts between two scans, and AMCL decides after each part whether to update.
    """
    parts = math.ceil(max(abs(turn) / (_TURN_RATE * _SCAN_PERIOD), length / robot.run_per_scan))
    for part in range(1, parts + 1):
        estimate = _advanced(estimate, turn / parts, length / parts)
        if amcl.read_odometry(robot.amcl.rule, robot.amcl.state, turn / parts, length / parts):
            share = part / parts
            true = (
                before[0] + share * (after[0] - before[0]),
                before[1] + share * (after[1] - before[1]),
                before[2] + share * (after[2] - before[2]),
            )
            return_count = scan(stream, robot.scanner, door, true)
            estimate = amcl.update(stream, robot.amcl, robot.scanner.returns, return_count, estimate)
    return estimate


@inner
def sense(
    stream: Array,
    scene: Scene,
    robot: SimulatedRobot,
    door: int,
    true: Vector,
    prior: Vector,
    p: Covariance,
    step_fraction: float,
) -> tuple[Vector, Covariance]:
    """The estimate and covariance after the measurements at the end of a step.

    `step_fraction` is the step's length over that of a full one.
    """
    estimate, p = observe(stream, scene, robot.landmarks, robot.model, door, true, prior, p)
    if robot.localiser == _TUNED:
        return_count = scan(stream, robot.scanner, door, true)
        return particle_filter.localise(
            stream, robot.tuned, robot.floor[0], robot.scanner.returns, return_count, estimate, p, step_fraction
        )
    if robot.localiser == _AMCL:
        view = (true[0], true[1], math.cos(true[2]), math.sin(true[2]))
        p = updated_by(p, plus_scan(ZERO_MATRIX, robot.scanner.surfaces, robot.model, door, view, step_fraction))
        has_seen_a_landmark = estimate != prior
        if has_seen_a_landmark:
            amcl.set_pose(stream, robot.amcl, estimate, p)
    return estimate, p


@inner
def estimation_error(true: Vector, estimate: Vector, p: Covariance) -> tuple[float, float, float, float]:
    """The estimate's error e in x, y and heading, and the normalised estimation error squared (NEES), eᵀ P⁻¹ e.

    The NEES is NaN if the covariance is singular.
    """
    x = true[0] - estimate[0]
    y = true[1] - estimate[1]
    heading = wrapped(true[2] - estimate[2])
    r_xx, r_xy, r_xt, r_yy, r_yt, r_tt = cholesky(p)
    if min(r_xx, r_yy, r_tt) < _SINGULAR:
        return x, y, heading, math.nan
    # Solve Rᵀ z = e by forward substitution. Then eᵀ P⁻¹ e = zᵀ z.
    a = x / r_xx
    b = (y - r_xy * a) / r_yy
    c = (heading - r_xt * a - r_yt * b) / r_tt
    return x, y, heading, a * a + b * b + c * c
