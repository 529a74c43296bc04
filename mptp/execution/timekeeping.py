"""When things happen in simulated runs, and which runs miss a deadline.

Each node of the dependency graph begins as soon as it may, so its time is a longest path in that graph. A piece takes
its true length over the speed that is allowed on its planned steps, and the time of its planned turns and rides.
Steering and
stopping take no time. All runs are timed at once, as arrays.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, Floats3D
from mptp.base.records import PlannedAction
from mptp.execution.dependency_graph import Kind, Node, Timing, dependency_graph
from mptp.execution.separation import Timeline, interpolated, robot_of, timelines
from mptp.world.model import World
from mptp.world.travel import Travel

_ROUNDING = 1e-6  # seconds by which a run may pass a deadline


class Journey(NamedTuple):
    """One robot's true way in each run. It goes straight from knot to knot, and stands before and after them."""

    times: Floats2D  # [run, knot]
    positions: Floats3D  # [run, knot]: (x, y), which is NaN once the robot has failed
    rides: Annotated[Array, np.bool_, 1]  # for each knot, whether a ride ends there

    def at(self, run: int, times: Array | float) -> Array:
        """Where the robot is at these times in this run. It counts as on the floor that it left until a ride ends."""
        for knot in np.flatnonzero(self.rides):
            boarding, arrival = self.times[run, knot - 1 : knot + 1]
            times = np.where((boarding < times) & (times < arrival), boarding, times)
        return np.stack([np.interp(times, self.times[run], column) for column in self.positions[run].T], axis=-1)


class TimedRuns(NamedTuple):
    """The times of a number of runs, as if each went on after its first failure."""

    journeys: dict[str, Journey]  # by robot
    starts: Array  # [run, action]
    ends: Array  # [run, action]


class Timekeeper:
    """Times the runs of one plan. `speed` replaces that of every robot."""

    def __init__(
        self, world: World, actions: Sequence[PlannedAction], timings: Sequence[Timing], speed: float | None
    ) -> None:
        self._timings = timings
        self._graph = dependency_graph(world, actions, timings)
        self._robots = [robot_of(world, action) for action in actions]
        self._drivers = {}
        for name, timeline in timelines(world, actions).items():
            pieces = [node for node in self._graph if node.kind is Kind.PIECE and self._robots[node.action] == name]
            travel = Travel(world.of(name), speed)
            measures = travel.measure_line(timeline.points)
            turning = travel.turning(timeline.headings)
            forced = _forced_speeds(timeline, measures.slowed + turning, timings)
            if speed is not None:
                forced[~timeline.rides] = 0.0
            speeds = np.maximum(travel.top_speed, forced)
            standing = turning + np.where(timeline.rides, measures.slowed, 0.0)
            self._drivers[name] = _Driver(timeline, pieces, speeds / measures.mean_slowdowns, standing / speeds)

    @property
    def knot_count(self) -> int:
        """How many knots the journeys of one run have together."""
        return sum(len(driver.knots) for driver in self._drivers.values())

    def timed(self, paths: dict[str, Array]) -> TimedRuns:
        """The times of the runs with these paths. Each robot's is [run, waypoint]: the true (x, y), or NaN."""
        clocks = {name: driver.seconds_driven(paths[name]) for name, driver in self._drivers.items()}
        seconds: dict[Node, Array] = {}
        for name, driver in self._drivers.items():
            seconds |= driver.seconds_of_pieces(clocks[name])

        run_count = len(next(iter(paths.values())))
        starts = np.zeros((run_count, len(self._timings)))
        ends = np.zeros_like(starts)
        done: dict[Node, Array] = {}
        for node, awaited in self._graph.items():
            time = np.zeros(run_count)
            for other in awaited:
                time = np.maximum(time, done[other])
            timing = self._timings[node.action]
            if node.kind is Kind.START:
                time = np.maximum(time, timing.start.earliest)
                starts[:, node.action] = time
            elif node.kind is Kind.END:
                time = np.maximum(time, timing.end.earliest)
                time = np.maximum(time, starts[:, node.action] + timing.shortest)
                ends[:, node.action] = time
            else:
                time = time + seconds[node]
            done[node] = time

        journeys = {name: driver.journey(paths[name], clocks[name], done) for name, driver in self._drivers.items()}
        return TimedRuns(journeys, starts, ends)

    def missed_deadlines(self, runs: TimedRuns) -> Array:
        """[run, action]: the time of the first deadline that the action misses, or infinity."""
        latest_starts = np.array([timing.start.latest for timing in self._timings])
        latest_ends = np.array([timing.end.latest for timing in self._timings])
        longest = np.array([timing.longest for timing in self._timings])
        latest_ends = np.minimum(latest_ends, runs.starts + longest)
        at_start = np.where(runs.starts > latest_starts + _ROUNDING, latest_starts, math.inf)
        at_end = np.where(runs.ends > latest_ends + _ROUNDING, latest_ends, math.inf)
        return np.minimum(at_start, at_end)


class _Driver:
    """One robot's pieces, and its knots: its start, and the two ends of each piece with the waypoints between them.

    Places on its way go by the fractional numbers of its timeline's waypoints.
    """

    def __init__(self, timeline: Timeline, pieces: list[Node], speeds: Array, standing_times: Array) -> None:
        self._pieces = pieces
        self._speeds = speeds  # from each waypoint to the next
        self._standing_times = standing_times  # for turns and rides
        self._rides = timeline.rides
        self._planned_lengths = timeline.lengths
        offsets = np.searchsorted(timeline.actions, [piece.action for piece in pieces])
        self._firsts = offsets + np.array([piece.first for piece in pieces])
        self._lasts = offsets + np.array([piece.last for piece in pieces])
        knots = [0.0]
        owners = []  # for each knot but the start, the number of its piece
        for number, (first, last) in enumerate(zip(self._firsts, self._lasts, strict=True)):
            own = [first, *range(math.floor(first) + 1, math.ceil(last)), last]
            knots += own
            owners += [number] * len(own)
        self.knots = np.array(knots)
        self._owners = np.array(owners, int)
        rides_taken = np.searchsorted(np.flatnonzero(timeline.rides), self.knots)  # by knot
        self._ends_ride = np.diff(rides_taken, prepend=0) > 0

    def seconds_driven(self, paths: Array) -> Array:
        """[run, waypoint]: how long the robot has been moving by then. After a failure it goes on as planned."""
        lengths = np.linalg.norm(np.diff(paths, axis=1), axis=2)
        lengths = np.where(np.isnan(lengths) | self._rides, self._planned_lengths, lengths)
        return np.pad(np.cumsum(lengths / self._speeds + self._standing_times, axis=1), ((0, 0), (1, 0)))

    def seconds_of_pieces(self, clock: Array) -> dict[Node, Array]:
        """How long each piece takes in each run. `clock` is what `seconds_driven` gives."""
        seconds = _read(clock, self._lasts) - _read(clock, self._firsts)
        return dict(zip(self._pieces, seconds.T, strict=True))

    def journey(self, paths: Array, clock: Array, done: dict[Node, Array]) -> Journey:
        """The robot's journey, given the time at which each piece is done."""
        times = np.zeros((len(paths), len(self.knots)))
        if self._pieces:
            arrivals = np.column_stack([done[piece] for piece in self._pieces])
            stood = arrivals - _read(clock, self._lasts)  # by piece: the seconds for which it has not been moving
            times[:, 1:] = _read(clock, self.knots[1:]) + stood[:, self._owners]
        in_order = np.maximum.accumulate(times, axis=1)  # which rounding may have upset
        return Journey(in_order, np.ascontiguousarray(interpolated(paths, self.knots)), self._ends_ride)


def _read(clock: Array, numbers: Array) -> Array:
    return interpolated(clock[..., None], numbers)[..., 0]


def _forced_speeds(timeline: Timeline, slowed: Array, timings: Sequence[Timing]) -> Array:
    """From each waypoint to the next, the plan's top speed if the domain's duration has set it, and else 0."""
    is_forced = np.array([timings[action].sets_speed for action in timeline.actions[1:]], bool)
    seconds = np.diff(timeline.times)
    return np.divide(slowed, seconds, out=np.zeros(len(seconds)), where=is_forced & (seconds > 0))
