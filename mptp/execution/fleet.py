"""Monte Carlo runs of a fleet, in which every robot tracks its own path.

The robots share the plan's clock, and the clock waits for whichever is late. So in every run each robot is at its n-th
timed waypoint, give or take its error, when the clock shows that waypoint's time. That lets each robot be simulated
alone by `tracking`. Their true paths are then compared pair by pair, and a run ends when a robot fails or two touch.

Each robot opens doors for itself: the doors and door bounds in another robot's actions do not concern it.
"""

from itertools import combinations

import numpy as np
from msgspec.structs import replace

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.execution.runs import ACTION, CAUSE, ROBOT, TRACED, Controller, Runs, X, Y, joined
from mptp.execution.separation import Timeline, latest_action, timelines, touching
from mptp.execution.tracking import Tracker
from mptp.world.model import World

_POSITIONS_AT_ONCE = 1_500_000  # runs times waypoints in one batch, which keeps the arrays near 100 MB
_DRAWN_POSITIONS = 400  # in a path that is kept for figures
_ROUNDING = 1e-9  # metres

_Paths = dict[str, Array]  # by robot, [run, waypoint]: the true (x, y), which is NaN once that robot has failed


def tracker_for(world: World, actions: list[PlannedAction], meets_unknown: bool = False) -> Controller:
    """The tracking controller for this world, whether it has one robot or a fleet. See `Tracker` for the arguments."""
    if world.is_fleet:
        return FleetTracker(world, actions, meets_unknown)
    return Tracker(world, actions, meets_unknown)


class FleetTracker:
    """The tracking controller for several robots and one plan."""

    def __init__(self, world: World, actions: list[PlannedAction], meets_unknown: bool) -> None:
        self._world = world
        self._timelines = timelines(world, actions)
        self._trackers = {}
        for name in world.robots:
            self._trackers[name] = Tracker(world.of(name), _plan_of(name, actions), meets_unknown)
        self._makespan = max((action.start + action.duration for action in actions), default=0.0)
        waypoint_times = [timeline.times for timeline in self._timelines.values()]
        self._all_times = np.unique(np.concatenate([[0.0, self._makespan], *waypoint_times]))

    def run(self, trials: int, seed: tuple[int, ...]) -> Runs:
        """Simulate the plan `trials` times."""
        batch_size = max(_POSITIONS_AT_ONCE // len(self._all_times), TRACED)
        batches = []
        for first in range(0, trials, batch_size):
            batches.append(self._run_batch(min(batch_size, trials - first), (*seed, first)))
        return joined(batches)

    def _run_batch(self, trials: int, seed: tuple[int, ...]) -> Runs:
        paths: _Paths = {}
        rows_by_robot = []
        arrivals_by_robot = []
        failure_times_by_robot = []
        for number, (name, timeline) in enumerate(self._timelines.items()):
            alone = self._trackers[name].simulate(trials, (*seed, number), paths_kept=trials)
            paths[name] = alone.paths[:, _steps_driven(timeline)]
            rows_by_robot.append(alone.rows)
            arrivals_by_robot.append(alone.arrivals)
            failure_times_by_robot.append(_failure_times(timeline, alone.rows, paths[name]))

        rows, failure_times = _first_failures(np.array(rows_by_robot), np.array(failure_times_by_robot))
        for one, other in combinations(paths, 2):
            self._mark_collisions(one, other, paths, rows, failure_times)

        ticks = np.linspace(0, self._makespan, _DRAWN_POSITIONS)
        return Runs(
            rows=rows,
            arrivals=np.sum(arrivals_by_robot, axis=0),
            traces=self._paths_to_draw(paths, ticks, failure_times),
            ticks=float(ticks[1]),
            robots=len(paths),
            seconds=self._durations(paths, trials),
        )

    def _mark_collisions(self, one: str, other: str, paths: _Paths, rows: Array, failure_times: Array) -> None:
        """Change `rows` and `failure_times` for the runs in which these two robots touch before anything else fails."""
        own = self._timelines[one]
        theirs = self._timelines[other]
        starts, ends = self._intervals_at_risk(one, other, paths)
        if not len(starts):
            return

        # These four are [run, interval]: a true (x, y).
        own_before = own.at(starts, paths[one])
        own_after = own.at(ends, paths[one])
        their_before = theirs.at(starts, paths[other])
        their_after = theirs.at(ends, paths[other])

        # Two robots whose starts are drawn overlapping stand as close as they can, and have not collided.
        start_distances = np.linalg.norm(paths[one][:, 0] - paths[other][:, 0], axis=1)
        contact_distances = np.minimum(self._sum_of_radii(one, other), start_distances - _ROUNDING)
        contact = np.broadcast_to(contact_distances[:, None], (len(rows), len(starts)))
        touches = touching(
            np.dstack([own_before - their_before, contact]),
            np.dstack([own_after - their_after, contact]),
        )

        first_touches = touches.argmax(axis=1)
        ends_the_run = touches.any(axis=1) & (starts[first_touches] < failure_times)
        for run in np.flatnonzero(ends_the_run):
            interval = first_touches[run]
            failure_times[run] = ends[interval]
            rows[run, ACTION] = latest_action(own, theirs, ends[interval])
            rows[run, CAUSE] = ROBOT
            rows[run, [X, Y]] = (own_after[run, interval] + their_after[run, interval]) / 2

    def _intervals_at_risk(self, one: str, other: str, paths: _Paths) -> tuple[Array, Array]:
        """The start and end times of the intervals between waypoints in which these two robots could touch in some run.

        In all others, their planned paths are further apart than the greatest errors of all runs can make up.
        """
        own = self._timelines[one]
        theirs = self._timelines[other]
        greatest_errors = _greatest_error(own, paths[one]) + _greatest_error(theirs, paths[other])
        times = np.union1d(own.times, theirs.times)
        offsets = own.at(times, own.points) - theirs.at(times, theirs.points)
        reach = np.full(len(times), self._sum_of_radii(one, other) + greatest_errors)
        relative = np.column_stack([offsets, reach])
        is_at_risk = touching(relative[:-1], relative[1:])
        return times[:-1][is_at_risk], times[1:][is_at_risk]

    def _sum_of_radii(self, one: str, other: str) -> float:
        return self._world.robots[one].radius + self._world.robots[other].radius

    def _paths_to_draw(self, paths: _Paths, ticks: Array, failure_times: Array) -> list[Array]:
        """For each of the first runs and each robot, its true positions at the ticks up to the run's end."""
        shown = min(len(failure_times), TRACED // len(paths))
        resampled = [self._timelines[name].at(ticks, path[:shown]) for name, path in paths.items()]
        drawn: list[Array] = []
        for run in range(shown):
            ticks_passed = max((ticks <= failure_times[run]).sum(), 1)
            drawn.extend(path[run, :ticks_passed] for path in resampled)
        return drawn

    def _durations(self, paths: _Paths, trials: int) -> Array:
        """How many seconds each run takes, if the clock slows down for any robot that could not keep up with it."""
        intervals = np.diff(self._all_times)
        slowdowns = np.ones((trials, len(intervals)))
        for name, timeline in self._timelines.items():
            if len(timeline.times) > 1:
                by_segment = _slowdowns(timeline, paths[name], self._world.robots[name].top_speed)
                segments = np.searchsorted(timeline.times, self._all_times[1:]) - 1
                slowdowns = np.fmax(slowdowns, by_segment[:, segments])
        # The first interval lies before the plan begins.
        return slowdowns[:, 1:] @ intervals[1:]


def _plan_of(name: str, actions: list[PlannedAction]) -> list[PlannedAction]:
    """The plan as one robot drives it. The others' actions keep their indices, but have no motion and no doors."""
    own_plan = []
    for action in actions:
        if action.robot == name:
            own_plan.append(action)
        else:
            own_plan.append(replace(action, trajectory=[], door=None, open_door=None))
    return own_plan


def _steps_driven(timeline: Timeline) -> Array:
    """For each waypoint, how many steps the robot has driven by then. It takes none to reach an action's first."""
    ends_a_step = np.diff(timeline.actions) == 0
    return np.concatenate([[0], np.cumsum(ends_a_step)])


def _failure_times(timeline: Timeline, rows: Array, paths: Array) -> Array:
    """For each run of one robot, the time of the last waypoint that it reached if it failed, or else infinity."""
    last_waypoints = np.isfinite(paths[..., 0]).sum(axis=1) - 1
    return np.where(rows[:, ACTION] >= 0, timeline.times[last_waypoints], np.inf)


def _first_failures(rows: Array, failure_times: Array) -> tuple[Array, Array]:
    """For each run, the row and the time of the robot that fails first. Both arguments are indexed [robot, run].

    Runs in which no robot fails take the row of each robot in turn, so that a report's errors cover the whole fleet.
    """
    robot_count, run_count = failure_times.shape
    runs = np.arange(run_count)
    earliest = failure_times.min(axis=0)
    robots = np.where(earliest < np.inf, failure_times.argmin(axis=0), runs % robot_count)
    return rows[robots, runs], earliest


def _greatest_error(timeline: Timeline, paths: Array) -> float:
    """The furthest that a robot is from any of its waypoints, when it should be there, in any run."""
    return np.nanmax(np.linalg.norm(paths - timeline.points, axis=2))


def _slowdowns(timeline: Timeline, paths: Array, top_speed: float) -> Array:
    """[run, waypoint]: the time that a robot needs from that waypoint to the next, over the time that the plan allows.

    It is zero where the robot is to stand, and after its last waypoint.
    """
    planned_lengths = np.linalg.norm(np.diff(timeline.points, axis=0), axis=1)
    true_lengths = np.linalg.norm(np.diff(paths, axis=1), axis=2)
    lengths_in_time = np.maximum(np.diff(timeline.times) * top_speed, planned_lengths)
    ratios = true_lengths / np.where(planned_lengths > 0, lengths_in_time, np.inf)
    return np.column_stack([ratios, np.zeros(len(ratios))])
