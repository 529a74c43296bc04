"""Monte Carlo runs of several robots. They share the plan's clock, which waits for whichever is late."""

from itertools import combinations

import numpy as np
from msgspec.structs import replace

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.execution.runs import ACTION, CAUSE, ROBOT, TRACED, Controller, Runs, X, Y
from mptp.execution.separation import timelines, touching
from mptp.execution.tracking import Tracker
from mptp.world.model import World

_POSITIONS_AT_ONCE = 1_500_000  # runs times knots, which keeps the arrays near 100 MB
_TICKS = 400  # in a trace that is drawn


def tracker_for(world: World, actions: list[PlannedAction], meets_unknown: bool = False) -> Controller:
    return (Convoy if world.is_fleet else Tracker)(world, actions, meets_unknown)


class Convoy:
    def __init__(self, world: World, actions: list[PlannedAction], meets_unknown: bool) -> None:
        self._world, self._lines = world, timelines(world, actions)
        self._trackers = {
            name: Tracker(
                world.of(name), [a if a.robot == name else replace(a, trajectory=[]) for a in actions], meets_unknown
            )
            for name in world.robots
        }
        self._end = max((action.start + action.duration for action in actions), default=0.0)
        self._times = np.unique(np.concatenate([[0.0, self._end], *(line.times for line in self._lines.values())]))

    def run(self, trials: int, seed: tuple[int, ...]) -> Runs:
        size = max(_POSITIONS_AT_ONCE // len(self._times), TRACED)
        parts = [self._batch(min(size, trials - first), (*seed, first)) for first in range(0, trials, size)]
        whole = parts[0]
        whole.rows, whole.arrivals = np.concatenate([p.rows for p in parts]), np.sum([p.arrivals for p in parts], 0)
        whole.seconds = np.concatenate([part.seconds for part in parts if part.seconds is not None])
        return whole

    def _batch(self, trials: int, seed: tuple[int, ...]) -> Runs:
        rows, ends, paths, arrivals = [], [], {}, []
        for number, (name, line) in enumerate(self._lines.items()):
            own, reached, traces = self._trackers[name].driven(trials, (*seed, number), trials)
            paths[name] = traces[:, np.cumsum(np.r_[False, np.diff(line.actions) == 0])]
            last = np.isfinite(paths[name][..., 0]).sum(axis=1) - 1
            ends.append(np.where(own[:, ACTION] >= 0, line.times[last], np.inf))
            rows.append(own)
            arrivals.append(reached)
        # A run ends at its first failure. One that has none reports the error of each robot in turn.
        runs, end = np.arange(trials), np.min(ends, axis=0)
        merged = np.array(rows)[np.where(end < np.inf, np.argmin(ends, axis=0), runs % len(rows)), runs]
        for one, other in combinations(paths, 2):
            self._collide(one, other, paths, merged, end)
        ticks, shown = np.linspace(0, self._end, _TICKS), min(trials, TRACED // len(paths))
        drawn = [self._lines[name].at(ticks, path[:shown]) for name, path in paths.items()]
        cut = [each[run, : max((ticks <= end[run]).sum(), 1)] for run in range(shown) for each in drawn]
        return Runs(merged, np.sum(arrivals, axis=0), cut, 0, float(ticks[1]), len(paths), self._seconds(paths))

    def _collide(self, one: str, other: str, paths: dict[str, Array], rows: Array, end: Array) -> None:
        """Mark the runs that these two end by touching."""
        lines, robots = [self._lines[one], self._lines[other]], self._world.robots
        reach, times = robots[one].radius + robots[other].radius, np.union1d(lines[0].times, lines[1].times)
        strays = sum(np.nanmax(np.linalg.norm(paths[n] - self._lines[n].points, axis=2)) for n in (one, other))
        planned = lines[0].at(times, lines[0].points) - lines[1].at(times, lines[1].points)
        planned = np.c_[planned, np.full(len(times), reach + strays)]
        if not len(near := np.flatnonzero(touching(planned[:-1], planned[1:]))):
            return
        # Two whose starts are drawn overlapping stand as close as they can, and have not collided.
        reaches = np.minimum(reach, np.linalg.norm(paths[one][:, 0] - paths[other][:, 0], axis=1) - 1e-9)
        sizes = np.broadcast_to(reaches[:, None, None], (len(reaches), len(near), 1))
        own = [lines[0].at(times[k], paths[one]) for k in (near, near + 1)]
        theirs = [lines[1].at(times[k], paths[other]) for k in (near, near + 1)]
        hits = touching(*(np.concatenate([a - b, sizes], axis=2) for a, b in zip(own, theirs, strict=True)))
        first = hits.argmax(axis=1)
        for run in np.flatnonzero(hits.any(axis=1) & (times[near[first]] < end)):
            end[run] = time = times[near[first[run]] + 1]
            action = max(0, *(line.actions[line.times <= time].max() for line in lines))
            rows[run, [ACTION, CAUSE, X, Y]] = (
                action,
                ROBOT,
                *(own[1][run, first[run]] + theirs[1][run, first[run]]) / 2,
            )

    def _seconds(self, paths: dict[str, Array]) -> Array:
        """How long each run takes, with the clock slowed for any robot whose step is too long for its speed."""
        slowed = np.ones((len(next(iter(paths.values()))), len(self._times) - 1))
        for name, line in self._lines.items():
            if len(line.times) > 1:
                planned = np.linalg.norm(np.diff(line.points, axis=0), axis=1)
                allowed = np.maximum(np.diff(line.times) * self._world.robots[name].top_speed, planned)
                ratios = np.linalg.norm(np.diff(paths[name], axis=1), axis=2) / np.where(planned > 0, allowed, np.inf)
                step = np.searchsorted(line.times, self._times[1:]) - 1
                slowed = np.fmax(slowed, np.c_[ratios, np.zeros(len(ratios))][:, step])
        return slowed[:, 1:] @ np.diff(self._times)[1:]
