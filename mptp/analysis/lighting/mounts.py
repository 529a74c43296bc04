"""Where a landmark can be mounted, and what each such place would do for a route.

The route is held fixed. A landmark then only adds its information matrix to the steps from which it is seen, and those
matrices are computed once. So to judge a set of mounts takes one pass of the EKF along the route.
"""

from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, kernel, on_all_cores
from mptp.base.records import PlannedAction
from mptp.belief.ekf import (
    Covariance,
    Model,
    cholesky,
    covariance_at,
    initial_covariance,
    predict_step,
    trace,
    wrapped,
)
from mptp.belief.landmarks import Landmarks
from mptp.belief.laser import arrival_hazard
from mptp.belief.steps import NO_LAG, ROW, Surroundings, build_surroundings, corrected, step_hazard, turn_hazard
from mptp.belief.track import COS, HEADING, LENGTH, SIN, build_track, describe_views, information_of
from mptp.world.floors import FIRST_END, SECOND_END
from mptp.world.model import World
from mptp.world.scene import build_scene, fits, split
from mptp.world.surfaces import outlines

_OFF_THE_FACE = (0.02, 0.05, 0.09)  # metres; the first that is in the open, since a map's walls are ragged
_MOUNT_RADIUS = 0.005  # metres of free floor that a mount needs around it
_UPPER = np.triu_indices(3)  # a symmetric matrix is kept as its upper triangle
_TRIANGLE = 6  # the numbers in that triangle
_TRACE_WEIGHT = 1e-4  # the worth of a metre driven with a trace of 1, which decides where no wall is near
_SETTLING_ROUNDS = 4  # how often each landmark may be moved


def mounts_of(world: World, spacing: float) -> Array:
    """Points on the faces of walls and obstacles: one to each side in each square of this size."""
    world = world.without_keepouts()  # a landmark may hang where the robot may not go
    middles, normals = _faces(world, spacing / 2)
    candidates = np.round(middles + np.multiply.outer(_OFF_THE_FACE, normals), 2)  # by offset, then by face
    is_open = fits(world, build_scene(world), candidates.reshape(-1, 2), _MOUNT_RADIUS).reshape(len(candidates), -1)
    nearest_open = candidates[is_open.argmax(axis=0), np.arange(len(middles))]
    is_usable = is_open.any(axis=0)
    points = nearest_open[is_usable]
    normals = normals[is_usable]

    sides = np.round(np.arctan2(normals[:, 1], normals[:, 0]) / (np.pi / 2)) % 4  # east, north, west or south
    squares = points // spacing
    _, firsts = np.unique(np.column_stack([squares, sides]), axis=0, return_index=True)
    return points[np.sort(firsts)]


def _faces(world: World, length: float) -> tuple[Array, Array]:
    """Cut the map's outlines into pieces. Returns the middle and the unit normal of both faces of each."""
    pieces = split(outlines(world.floor), length)
    along = pieces[:, SECOND_END] - pieces[:, FIRST_END]
    middles = (pieces[:, SECOND_END] + pieces[:, FIRST_END]) / 2
    lengths = np.maximum(np.hypot(*along.T), 1e-12)
    normals = along[:, ::-1] * (-1, 1) / lengths[:, None]
    return np.concatenate([middles, middles]), np.concatenate([normals, -normals])


class _Steps(NamedTuple):
    """The steps of all of one robot's drives."""

    model: Model
    heading: float  # at the start
    covariance: Covariance  # at the start
    shapes: Floats2D  # by step: its length and direction
    rows: Floats2D  # by step: what it sees without new landmarks
    bounds: Floats1D  # by step: the bound on the trace where a drive ends, and else NaN
    information: Floats2D  # by step: the triangle of the information that it has already
    gains: Floats2D  # rows (step, triangle of the added information), for each mount in turn, where it is seen
    firsts: Ints1D  # by mount: its first row in `gains`; the last entry is the number of rows


class Route:
    """A plan's paths, held fixed. Its hazard is the planner's own estimate of the failures on them.

    A mount is given by its index in `mounts`.
    """

    def __init__(self, world: World, actions: list[PlannedAction], mounts: Array) -> None:
        self._mount_count = len(mounts)
        self._robots: list[_Steps] = []
        drives = [action for action in actions if len(action.trajectory) > 1]
        for name in world.robots or [""]:
            own = [drive for drive in drives if (drive.robot or "") == name]
            if own:
                self._robots.append(_steps_of(world.of(name), own, mounts))

    def hazards(self, chosen: list[int]) -> Array:
        """For each mount, the hazard with landmarks on it and on the chosen ones. Infinite for those themselves."""
        totals = np.zeros(self._mount_count)
        for steps in self._robots:
            information = steps.information.copy()
            for mount in chosen:
                gains = steps.gains[steps.firsts[mount] : steps.firsts[mount + 1]]
                information[gains[:, 0].astype(int)] += gains[:, 1:]
            hazards = np.empty(self._mount_count)
            _fill_hazards(steps._replace(information=information), np.empty_like(steps.rows[:1]), hazards)
            totals += hazards
        totals[chosen] = np.inf
        return totals

    def settled(self, chosen: list[int]) -> list[int]:
        """The set with each landmark moved, in turn, to where it does the most beside the others."""
        chosen = list(chosen)
        for _ in range(_SETTLING_ROUNDS):
            before = list(chosen)
            for index in range(len(chosen)):
                others = chosen[:index] + chosen[index + 1 :]
                chosen[index] = int(self.hazards(others).argmin())
            if chosen == before:
                break
        return chosen


def _steps_of(world: World, drives: list[PlannedAction], mounts: Array) -> _Steps:
    surroundings = build_surroundings(world)
    tracks = []
    bounds = []
    for drive in drives:
        poses = np.array([step.pose for step in drive.trajectory])
        points = np.ascontiguousarray(poses[:, :2])
        door = world.door_number(drive.open_door)
        tracks.append(build_track(surroundings, points, door, poses[1:, 2], world.building))
        bounds += [np.nan] * (len(poses) - 2)
        bounds.append(drive.max_trace or np.inf)
    rows = np.concatenate([track.rows for track in tracks])
    views = np.concatenate([track.views for track in tracks])
    doors = np.concatenate([np.full(len(track.rows), track.door) for track in tracks])

    without_laser = surroundings._replace(model=surroundings.model._replace(laser_range=0.0))
    gains = on_all_cores(lambda mount: _gains(without_laser, views, doors, mount), mounts)
    return _Steps(
        model=surroundings.model,
        heading=float(world.robot.start[2]),
        covariance=initial_covariance(world),
        shapes=np.concatenate([track.shapes for track in tracks]),
        rows=rows,
        bounds=np.array(bounds),
        information=np.ascontiguousarray(_information_triangles(rows)),
        gains=np.concatenate([np.empty((0, 1 + _TRIANGLE)), *gains]),
        firsts=np.cumsum([0, *map(len, gains)]),
    )


def _gains(surroundings: Surroundings, views: Array, doors: Array, mount: Array) -> Array:
    """Rows (step, triangle of information) for the steps that would see a landmark at this point."""
    distances = np.hypot(*(views[:, :2] - mount).T)
    in_range = np.flatnonzero(distances <= surroundings.model.range)
    alone = surroundings._replace(landmarks=Landmarks(np.tile(mount, (1, 2)), np.zeros(1, np.int64)))
    rows = np.empty((len(in_range), ROW))
    for door in np.unique(doors[in_range]):  # what is seen depends on which door is open
        has_door = doors[in_range] == door
        described = np.empty((has_door.sum(), ROW))
        describe_views(alone, views[in_range[has_door]], int(door), described)
        rows[has_door] = described
    gains = np.column_stack([in_range, _information_triangles(rows)])
    return gains[gains[:, 1:].any(axis=1)]


def _information_triangles(rows: Array) -> Array:
    return information_of(rows)[:, _UPPER[0], _UPPER[1]]


@kernel
def _fill_hazards(steps: _Steps, row: Floats2D, hazards: Floats1D) -> None:
    """For each mount, run the filter along the steps with a landmark there. `row` is room for one step's row."""
    model = steps.model
    shapes = steps.shapes
    hazard_if_unseen = -1.0  # the same for all mounts that no step sees; negative until it is known
    for mount in range(len(hazards)):
        gain = steps.firsts[mount]
        gains_end = steps.firsts[mount + 1]
        is_unseen = gain == gains_end
        if is_unseen and hazard_if_unseen >= 0:
            hazards[mount] = hazard_if_unseen
            continue
        covariance = steps.covariance
        heading = steps.heading
        lag = NO_LAG
        hazard = 0.0
        for k in range(len(shapes)):
            # A step's row begins with the Cholesky factor of its information, here with the mount's added.
            for column in range(_TRIANGLE):
                row[0, column] = steps.information[k, column]
            if gain < gains_end and steps.gains[gain, 0] == k:
                for column in range(_TRIANGLE):
                    row[0, column] += steps.gains[gain, column + 1]
                gain += 1
            root = cholesky(covariance_at(row[0], 0))
            for column in range(_TRIANGLE):
                row[0, column] = root[column]
            for column in range(_TRIANGLE, row.shape[1]):
                row[0, column] = steps.rows[k, column]

            length = shapes[k, LENGTH]
            turn = wrapped(shapes[k, HEADING] - heading)
            hazard += turn_hazard(model, covariance, lag, heading, turn, row, 0)
            heading = shapes[k, HEADING]
            prior = predict_step(model, covariance, turn, length, shapes[k, COS], shapes[k, SIN])
            covariance = corrected(prior, row, 0)

            chance, lag = step_hazard(model, prior, covariance, lag, length, row, 0)
            hazard += chance + _TRACE_WEIGHT * trace(covariance) * length
            bound = steps.bounds[k]
            if bound > 0:  # a drive ends here
                penalty = 0.0
                if trace(covariance) > bound:
                    penalty = trace(covariance) / bound
                hazard += arrival_hazard(model, covariance) + penalty
        hazards[mount] = hazard
        if is_unseen:
            hazard_if_unseen = hazard
