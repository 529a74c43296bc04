"""Tells, while a plan runs, that a deadline which a timed literal sets can no longer be met.

The forecast is a longest path in what is left of the dependency graph. In it the robots drive at top speed and turn in
no time. A ride or another action that has not begun lasts as planned, and one that is under way may end at once. So the
forecast is early rather than late.
"""

import math
from collections.abc import Mapping, Sequence, Set

from mptp.base.errors import MptpError
from mptp.base.records import PlannedAction
from mptp.execution.dependency_graph import Graph, Kind, Node, Timing
from mptp.execution.separation import robot_of
from mptp.interop.path_parts import WholePath
from mptp.interop.rides import ride_piece
from mptp.output.rides import rides_of
from mptp.output.typed_names import MaybeLegend, described
from mptp.world.model import World

_GRACE = 1.0  # seconds; a plan may meet a deadline exactly, and no controller answers so promptly


class LateError(Exception):
    """The plan will miss a deadline, and another plan may not."""


class Deadlines:
    """The deadlines of one plan. Times are in seconds from its beginning, which is at `offset` on the task's clock."""

    def __init__(
        self,
        world: World,
        actions: Sequence[PlannedAction],
        graph: Graph,
        timings: Sequence[Timing],
        offset: float,
        legend: MaybeLegend = None,
    ) -> None:
        self._actions = actions
        self._legend = legend
        self._graph = graph
        self._timings = timings
        self._offset = offset
        self._paths: dict[int, WholePath] = {}
        self._speeds: dict[int, float] = {}
        self._ride_seconds: dict[Node, float] = {}
        for number, action in enumerate(actions):
            for ride in rides_of(action):
                self._ride_seconds[ride_piece(number, ride)] = ride.seconds
            if action.length:
                self._paths[number] = WholePath(action)
                self._speeds[number] = _fastest(world, action)

    def check_forecast(
        self, now: float, done: Set[Node], begun: Set[Node], passed: Mapping[int, float], ends: Mapping[int, float]
    ) -> None:
        """Raise LateError if some action is bound to be late.

        `begun` has the pieces of the rides whose lift has been called or entered.
        By action, `passed` has the metres driven so far, and `ends` the time before which it will not end.
        """
        times: dict[Node, float] = {}
        for node, awaited in self._graph.items():
            if node in done:
                continue
            time = max([now, *(times.get(other, now) for other in awaited)])
            if node in self._ride_seconds and node not in begun:
                time += self._ride_seconds[node]
            if node.kind is Kind.PIECE:
                times[node] = time + self._seconds_left(node, passed.get(node.action, 0.0))
                continue
            action = self._actions[node.action]
            moment = self._timings[node.action].start
            if node.kind is Kind.END:
                moment = self._timings[node.action].end
                start = times.get(Node(Kind.START, node.action), -math.inf)
                time = max(time, ends.get(node.action, now))
                if not action.trajectory:
                    time = max(time, start + action.duration)
            times[node] = max(time, moment.earliest)
            if times[node] > moment.latest + _GRACE:
                late = described(action, self._legend)
                raise LateError(f"{late} can no longer meet its deadline at {self._offset + moment.latest:g} s")

    def check_end(self, number: int, now: float) -> None:
        """Raise MptpError if an action that ends now is late. It has been carried out, so no new plan can help."""
        lateness = now - self._timings[number].end.latest
        if lateness > _GRACE:
            late = described(self._actions[number], self._legend)
            raise MptpError(f"{late} ended {lateness:.0f} s after its deadline")

    def _seconds_left(self, piece: Node, passed: float) -> float:
        path = self._paths.get(piece.action)
        if path is None:
            return 0.0
        metres = path.metres_to(piece.last) - max(path.metres_to(piece.first), passed)
        return max(metres, 0.0) / self._speeds[piece.action]


def _fastest(world: World, drive: PlannedAction) -> float:
    """The robot's top speed, or the higher one that the domain's own duration demands."""
    seconds = drive.duration - sum(ride.seconds for ride in rides_of(drive))
    if seconds <= 0:
        return math.inf
    return max(world.of(robot_of(world, drive)).robot.top_speed, drive.length / seconds)
