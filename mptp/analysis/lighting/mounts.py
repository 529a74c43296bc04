"""Where a landmark can be mounted, and what each such place would do for a route."""

from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, kernel, on_all_cores
from mptp.base.records import PlannedAction
from mptp.belief.ekf import (
    Covariance,
    Model,
    cholesky,
    covariance_at,
    initial_covariance,
    motion_noise,
    predict,
    trace,
    wrapped,
)
from mptp.belief.landmarks import Landmarks
from mptp.belief.laser import arrival_hazard
from mptp.belief.steps import NO_LAG, ROW, Surroundings, build_surroundings, corrected, step_hazard
from mptp.belief.track import COS, HEADING, LENGTH, SIN, build_track, describe_views, information_of
from mptp.world.floors import FIRST_END, SECOND_END
from mptp.world.model import World
from mptp.world.scene import build_scene, fits, split
from mptp.world.surfaces import outlines

_OFF_THE_FACE = (0.02, 0.05, 0.09)  # metres; the first that is in the open, since a map's walls are ragged
_UPPER = np.triu_indices(3)
_BLUR = 1e-4  # the worth of a metre driven with a trace of 1, which decides where no wall is near enough to matter


def mounts_of(world: World, spacing: float) -> Array:
    """Points on the faces of walls and obstacles: one to each side in each square of this size."""
    pieces, scene = split(outlines(world.floor), spacing / 2), build_scene(world)
    along, middles = pieces[:, SECOND_END] - pieces[:, FIRST_END], (pieces[:, SECOND_END] + pieces[:, FIRST_END]) / 2
    normals = along[:, ::-1] * (-1, 1) / np.maximum(np.hypot(*along.T), 1e-12)[:, None]
    normals, middles = np.concatenate([normals, -normals]), np.concatenate([middles, middles])
    points = np.round(middles + np.multiply.outer(_OFF_THE_FACE, normals), 2)
    is_open = fits(world, scene, points.reshape(-1, 2), 0.005).reshape(len(points), -1)
    points, normals = (
        points[is_open.argmax(axis=0), np.arange(len(middles))][is_open.any(axis=0)],
        normals[is_open.any(axis=0)],
    )
    sides = np.round(np.arctan2(normals[:, 1], normals[:, 0]) / (np.pi / 2)) % 4
    return points[np.sort(np.unique(np.column_stack([points // spacing, sides]), axis=0, return_index=True)[1])]


class _Chain(NamedTuple):
    """One robot's steps."""

    model: Model
    heading: float
    covariance: Covariance
    shapes: Array
    rows: Array
    bounds: Array  # by step: the bound on the trace where a drive ends, and else NaN
    known: Array  # by step: the information that it has already
    gains: Array  # rows (step, information), for each mount in turn, where it is seen
    firsts: Array  # by mount: its first row there


class Route:
    """A plan's paths, held fixed. Its hazard is the planner's own estimate of the failures on them."""

    def __init__(self, world: World, actions: list[PlannedAction], mounts: Array) -> None:
        self._chains = [
            _chain(world.of(name), own, mounts)
            for name in world.robots or [""]
            if (own := [each for each in actions if each.trajectory[1:] and (each.robot or "") == name])
        ]
        self._count = len(mounts)

    def hazards(self, chosen: list[int]) -> Array:
        """With the chosen mounts and, for each mount, that one too."""
        totals = np.zeros(self._count)
        for chain in self._chains:
            known, hazards = chain.known.copy(), np.empty(self._count)
            for gains in (chain.gains[chain.firsts[each] : chain.firsts[each + 1]] for each in chosen):
                known[gains[:, 0].astype(int)] += gains[:, 1:]
            _hazards(chain._replace(known=known), np.empty((1, ROW)), hazards)
            totals += hazards
        totals[chosen] = np.inf
        return totals

    def settled(self, chosen: list[int]) -> list[int]:
        """With each landmark moved, in turn, to where it does the most beside the others."""
        chosen = list(chosen)
        for _ in range(4):
            before = list(chosen)
            for index in range(len(chosen)):
                chosen[index] = int(self.hazards(chosen[:index] + chosen[index + 1 :]).argmin())
            if chosen == before:
                break
        return chosen


def _chain(world: World, actions: list[PlannedAction], mounts: Array) -> _Chain:
    surroundings, tracks, bounds = build_surroundings(world), [], []
    for action in actions:
        poses = np.array([step.pose for step in action.trajectory])
        tracks.append(
            build_track(
                surroundings, np.ascontiguousarray(poses[:, :2]), world.door_number(action.open_door), poses[1:, 2]
            )
        )
        bounds += [*[np.nan] * (len(poses) - 2), action.max_trace or np.inf]
    rows, views = np.concatenate([each.rows for each in tracks]), np.concatenate([each.views for each in tracks])
    doors = np.concatenate([np.full(len(each.rows), each.door) for each in tracks])
    blind = surroundings._replace(model=surroundings.model._replace(laser_range=0.0))
    gains = on_all_cores(lambda mount: _gains(blind, views, doors, mount), mounts)
    return _Chain(
        surroundings.model,
        float(world.robot.start[2]),
        initial_covariance(world),
        np.concatenate([each.shapes for each in tracks]),
        rows,
        np.array(bounds),
        np.ascontiguousarray(information_of(rows)[:, _UPPER[0], _UPPER[1]]),
        np.concatenate([np.empty((0, 7)), *gains]),
        np.cumsum([0, *map(len, gains)]),
    )


def _gains(surroundings: Surroundings, views: Array, doors: Array, mount: Array) -> Array:
    steps = np.flatnonzero(np.hypot(*(views[:, :2] - mount).T) <= surroundings.model.range)
    alone, rows = (
        surroundings._replace(landmarks=Landmarks(np.tile(mount, (1, 2)), np.zeros(1, np.int64))),
        np.empty((len(steps), ROW)),
    )
    for door in np.unique(doors[steps]):
        describe_views(
            alone, views[steps[doors[steps] == door]], int(door), part := np.empty(((doors[steps] == door).sum(), ROW))
        )
        rows[doors[steps] == door] = part
    gains = np.column_stack([steps, information_of(rows)[:, _UPPER[0], _UPPER[1]]])
    return gains[gains[:, 1:].any(axis=1)]


@kernel
def _hazards(chain: _Chain, row: Array, hazards: Array) -> None:
    model, shapes, unseen = chain.model, chain.shapes, -1.0
    for mount in range(len(hazards)):
        gain, last = chain.firsts[mount], chain.firsts[mount + 1]
        if gain == last and unseen >= 0:
            hazards[mount] = unseen
            continue
        p, lag, heading, hazard = chain.covariance, NO_LAG, chain.heading, 0.0
        for k in range(len(shapes)):
            for column in range(ROW):
                row[0, column] = chain.known[k, column] if column < 6 else chain.rows[k, column]
            if gain < last and chain.gains[gain, 0] == k:
                for column in range(6):
                    row[0, column] += chain.gains[gain, column + 1]
                gain += 1
            root = cholesky(covariance_at(row[0], 0))
            for column in range(6):
                row[0, column] = root[column]
            length = shapes[k, LENGTH]
            noise, heading = motion_noise(model, wrapped(shapes[k, HEADING] - heading), length), shapes[k, HEADING]
            prior = predict(p, length, shapes[k, COS], shapes[k, SIN], noise)
            p = corrected(prior, row, 0)
            chance, lag = step_hazard(model, prior, p, lag, length, row, 0)
            hazard += chance + _BLUR * trace(p) * length
            if chain.bounds[k] > 0:
                hazard += arrival_hazard(model, p) + (trace(p) / chain.bounds[k] if trace(p) > chain.bounds[k] else 0.0)
        hazards[mount] = hazard
        if chain.firsts[mount] == last:
            unseen = hazard
