"""Monte Carlo runs in which time matters: those of a fleet, and those of one robot with a deadline.

Waiting adds neither noise nor information, so `tracking` can simulate each robot's path alone. `timekeeping` then says
when each robot is where, by the plan's dependency graph. A run ends when a robot fails, two touch, or an action misses
a deadline.

Each robot opens doors for itself: the doors and door bounds in another robot's actions do not concern it.
"""

import dataclasses
import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from msgspec.structs import replace

from mptp.base.compiled import Array, Floats1D, inner, kernel
from mptp.base.records import PlannedAction
from mptp.execution.dependency_graph import Timing, as_planned
from mptp.execution.runs import ACTION, CAUSE, LATE, ROBOT, TRACED, Controller, Runs, X, Y, joined
from mptp.execution.separation import Timeline, robot_of, timelines
from mptp.execution.timekeeping import Journey, TimedRuns, Timekeeper
from mptp.execution.tracking import Tracker
from mptp.world.model import World

_POSITIONS_AT_ONCE = 1_500_000  # runs times knots in one batch, which keeps the arrays near 100 MB
_DRAWN_POSITIONS = 400  # in a path that is kept for figures
_ROUNDING = 1e-9  # metres


def tracker_for(
    world: World,
    actions: list[PlannedAction],
    timings: Sequence[Timing] | None = None,
    meets_unknown: bool = False,
    speed: float | None = None,
) -> Controller:
    """The tracking controller for this world, whether it has one robot or a fleet.

    `timings` are the task's demands on each action, and `speed` replaces every robot's. See `Tracker` for the rest.
    """
    timings = timings or as_planned(actions)
    if world.is_fleet or any(timing.has_deadline for timing in timings):
        return FleetTracker(world, actions, Timekeeper(world, actions, timings, speed), meets_unknown)
    return Tracker(world, actions, meets_unknown, speed)


class FleetTracker:
    """The tracking controller for any number of robots and one plan, with the time that its runs take."""

    def __init__(self, world: World, actions: list[PlannedAction], timekeeper: Timekeeper, meets_unknown: bool) -> None:
        self._world = world
        self._actions = actions
        self._timekeeper = timekeeper
        self._timelines = timelines(world, actions)
        self._trackers = {}
        for name in self._timelines:
            self._trackers[name] = Tracker(world.of(name), _plan_of(world, name, actions), meets_unknown)

    def run(self, trials: int, seed: tuple[int, ...], keeps_all_paths: bool = False) -> Runs:
        """Simulate the plan `trials` times."""
        batch_size = max(_POSITIONS_AT_ONCE // self._timekeeper.knot_count, TRACED)
        traced = trials if keeps_all_paths else TRACED // len(self._timelines)
        batches = []
        for first in range(0, trials, batch_size):
            batches.append(self._run_batch(min(batch_size, trials - first), (*seed, first), max(traced - first, 0)))
        return dataclasses.replace(joined(batches), traces=[trace for batch in batches for trace in batch.traces])

    def _run_batch(self, trials: int, seed: tuple[int, ...], traced: int) -> Runs:
        """Simulate some runs, and keep the paths of the first `traced`."""
        alone = {}
        paths = {}  # by robot, [run, waypoint]: the true (x, y), which is NaN once that robot has failed
        for number, (name, timeline) in enumerate(self._timelines.items()):
            alone[name] = self._trackers[name].simulate(trials, (*seed, number), paths_kept=trials)
            paths[name] = alone[name].paths[:, _steps_driven(timeline)]
        timed = self._timekeeper.timed(paths)

        rows_by_robot = [each.rows for each in alone.values()]
        times_by_robot = [_failure_times(timed.journeys[name], each.rows) for name, each in alone.items()]
        rows, failure_times = _first_failures(np.array(rows_by_robot), np.array(times_by_robot))
        for one, other in combinations(paths, 2):
            self._mark_collisions(one, other, timed, rows, failure_times)
        self._mark_late_runs(timed, rows, failure_times)

        durations = timed.ends.max(axis=1, initial=0.0)
        ticks = np.linspace(0, durations.max(), _DRAWN_POSITIONS)
        return Runs(
            rows=rows,
            arrivals=np.sum([each.arrivals for each in alone.values()], axis=0),
            traces=_paths_to_draw(timed, ticks, failure_times[:traced]),
            ticks=float(ticks[1]),
            robots=len(paths),
            seconds=durations if self._world.is_fleet else None,
        )

    def _mark_collisions(self, one: str, other: str, timed: TimedRuns, rows: Array, failure_times: Array) -> None:
        """Change `rows` and `failure_times` for the runs in which these two robots touch before anything else fails."""
        own = timed.journeys[one]
        theirs = timed.journeys[other]
        # Two robots whose starts are drawn overlapping stand as close as they can, and have not collided.
        start_distances = np.linalg.norm(own.positions[:, 0] - theirs.positions[:, 0], axis=1)
        sum_of_radii = self._world.robots[one].radius + self._world.robots[other].radius
        contact_distances = np.minimum(sum_of_radii, start_distances - _ROUNDING)
        times = np.full(len(rows), math.inf)
        _find_contacts(own, theirs, contact_distances, times)

        drives = np.array([number for number, action in enumerate(self._actions) if action.robot in (one, other)])
        for run in np.flatnonzero(times < failure_times).tolist():
            time = times[run]
            failure_times[run] = time
            rows[run, ACTION] = drives[timed.starts[run, drives] <= time].max(initial=0)
            rows[run, CAUSE] = ROBOT
            rows[run, [X, Y]] = (own.at(run, time) + theirs.at(run, time)) / 2

    def _mark_late_runs(self, timed: TimedRuns, rows: Array, failure_times: Array) -> None:
        """Change `rows` and `failure_times` for the runs that miss a deadline before anything else fails."""
        deadlines = self._timekeeper.missed_deadlines(timed)
        for run in np.flatnonzero(deadlines.min(axis=1, initial=math.inf) < failure_times).tolist():
            action = deadlines[run].argmin()
            failure_times[run] = deadlines[run, action]
            rows[run, ACTION] = action
            rows[run, CAUSE] = LATE
            rows[run, [X, Y]] = timed.journeys[self._robot_in(self._actions[action])].at(run, failure_times[run])

    def _robot_in(self, action: PlannedAction) -> str:
        """The robot at which a failure of this action is shown: its driver, or one that it names, or else the first."""
        named = [name for name in (action.robot, *action.args) if name in self._timelines]
        return str([*named, *self._timelines][0])


def _plan_of(world: World, name: str, actions: list[PlannedAction]) -> list[PlannedAction]:
    """The plan as one robot drives it. The others' actions keep their indices, but have no motion and no doors."""
    own_plan = []
    for action in actions:
        if robot_of(world, action) == name:
            own_plan.append(action)
        else:
            own_plan.append(replace(action, trajectory=[], door=None, open_door=None))
    return own_plan


def _steps_driven(timeline: Timeline) -> Array:
    """For each waypoint, how many steps the robot has driven by then. It takes none to reach an action's first."""
    ends_a_step = np.diff(timeline.actions) == 0
    return np.concatenate([[0], np.cumsum(ends_a_step)])


def _failure_times(journey: Journey, rows: Array) -> Array:
    """For each run of one robot, the time at which it reached the place where it failed, or else infinity."""
    runs = np.arange(len(rows))
    last_knots = np.isfinite(journey.positions[..., 0]).sum(axis=1) - 1
    return np.where(rows[:, ACTION] >= 0, journey.times[runs, last_knots], np.inf)


def _first_failures(rows: Array, failure_times: Array) -> tuple[Array, Array]:
    """For each run, the row and the time of the robot that fails first. Both arguments are indexed [robot, run].

    Runs in which no robot fails take the row of each robot in turn, so that a report's errors cover the whole fleet.
    """
    robot_count, run_count = failure_times.shape
    runs = np.arange(run_count)
    earliest = failure_times.min(axis=0)
    robots = np.where(earliest < np.inf, failure_times.argmin(axis=0), runs % robot_count)
    return rows[robots, runs], earliest


def _paths_to_draw(timed: TimedRuns, ticks: Array, failure_times: Array) -> list[Array]:
    """For each of the first runs and each robot, its true positions at the ticks, and last where the run ends."""
    drawn = []
    for run, end in enumerate(failure_times):
        times = np.minimum(ticks[: np.searchsorted(ticks, end) + 1], end)
        for journey in timed.journeys.values():
            path = journey.at(run, times)
            drawn.append(path[np.isfinite(path[:, 0])])
    return drawn


@inner
def _position(journey: Journey, run: int, knot: int, time: float) -> tuple[float, float]:
    """Where the robot is at a time up to that of this knot, and after that of the one before."""
    before = journey.positions[run, knot - 1]
    if knot == journey.times.shape[1]:
        return before[0], before[1]
    after = journey.positions[run, knot]
    if time >= journey.times[run, knot]:
        return after[0], after[1]
    share = (time - journey.times[run, knot - 1]) / (journey.times[run, knot] - journey.times[run, knot - 1])
    return before[0] + share * (after[0] - before[0]), before[1] + share * (after[1] - before[1])


@inner
def _time_of(journey: Journey, run: int, knot: int) -> float:
    if knot == journey.times.shape[1]:
        return math.inf
    return journey.times[run, knot]


@inner
def _is_riding(journey: Journey, knot: int) -> bool:
    """Whether the robot is in a lift, and so on no floor, on its way to this knot."""
    return knot < len(journey.rides) and journey.rides[knot]


@kernel
def _find_contacts(own: Journey, theirs: Journey, distances: Floats1D, contacts: Floats1D) -> None:
    """Write into `contacts` when the two robots first come nearer than `distances`, for the runs in which they do."""
    for run in range(len(contacts)):
        own_knot = 1
        their_knot = 1
        time = 0.0
        x = own.positions[run, 0, 0] - theirs.positions[run, 0, 0]
        y = own.positions[run, 0, 1] - theirs.positions[run, 0, 1]
        while True:
            # Until the next knot of either robot, the offset (x, y) between them changes linearly.
            next_time = min(_time_of(own, run, own_knot), _time_of(theirs, run, their_knot))
            if next_time == math.inf:
                break
            own_x, own_y = _position(own, run, own_knot, next_time)
            their_x, their_y = _position(theirs, run, their_knot, next_time)
            dx = own_x - their_x - x
            dy = own_y - their_y - y
            nearest = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
            is_near = (x + nearest * dx) ** 2 + (y + nearest * dy) ** 2 < distances[run] ** 2
            if is_near and not _is_riding(own, own_knot) and not _is_riding(theirs, their_knot):
                contacts[run] = time + nearest * (next_time - time)
                break
            x += dx
            y += dy
            time = next_time
            if _time_of(own, run, own_knot) == time:
                own_knot += 1
            else:
                their_knot += 1
