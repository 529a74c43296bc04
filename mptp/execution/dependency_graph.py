"""The action dependency graph (Hönig and others, 2019), by which robots carry out a plan with no shared clock.

Its nodes are each action's start and end, and the pieces into which the paths are cut. A node may begin once all that
it waits for are done. A piece waits for the one before it, and for each piece of another robot that the plan puts
earlier and that comes near it. A start or an end also waits for what the task needs first.

Nothing waits for what the plan has later. So the graph has no cycle, no delay can cause a deadlock, and the plan's own
times keep every wait. Two pieces that are near each other at the same time cannot wait for one another. They are halved
until each is a quarter as long as the gap between the robots, or 1 cm. So whatever the delays, robots that keep to
their paths stay about as far apart as the plan has them, or else by their margins.

A ride is always a piece of its own. All pieces in or at the cabin of one lift count as near each other, on whichever
floors they lie. So robots have a lift one at a time and in the plan's order, and wait for it outside.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction, rides_in
from mptp.execution.lifts import DOORWAY
from mptp.execution.separation import WIDEST_DEVIATIONS, Timeline, robot_of, safety_radii, timelines
from mptp.world.building import stops_by_lift
from mptp.world.model import World

_SHARE_OF_GAP = 0.25  # the longest that a piece may be while another robot is near, over the gap between the two
_SHORTEST_PIECE = 0.01  # metres
_SAME_TIME = 1e-9  # seconds


class Kind(Enum):
    """What a node of the graph stands for."""

    START = auto()
    PIECE = auto()
    END = auto()


class Node(NamedTuple):
    """The start of an action, its end, or a piece of its path."""

    kind: Kind
    action: int  # its index in the plan
    # A piece lies between these two indices of the action's trajectory. 2.5 is halfway from point 2 to point 3.
    first: float = 0.0
    last: float = 0.0


@dataclass
class Moment:
    """What the task demands of a start or an end. Times are in seconds from the plan's beginning."""

    after: list[Node] = field(default_factory=list)  # the starts and ends of other actions that must come first
    earliest: float = 0.0
    latest: float = math.inf  # to be later is to miss a deadline


@dataclass
class Timing:
    """What the task demands of one action's times."""

    start: Moment = field(default_factory=Moment)
    end: Moment = field(default_factory=Moment)
    shortest: float = 0.0  # seconds; its end waits until so long after its start
    longest: float = math.inf  # to last longer is to miss a deadline
    sets_speed: bool = False  # whether it is a drive whose duration is the domain's own, which may force a higher speed

    @property
    def has_deadline(self) -> bool:
        """Whether the action can be late. A limit on its duration counts only if something can hold its end up."""
        if min(self.start.latest, self.end.latest) < math.inf:
            return True
        return self.longest < math.inf and (self.shortest < self.longest or bool(self.end.after))


Graph = dict[Node, list[Node]]
"""For each node, those that it waits for. They all come before it among the keys."""


def as_planned(actions: Sequence[PlannedAction]) -> list[Timing]:
    """The timings of a plan whose task is not known: no action starts or ends sooner than planned."""
    return [Timing(Moment(earliest=action.start), shortest=action.duration, sets_speed=True) for action in actions]


def dependency_graph(world: World | None, actions: Sequence[PlannedAction], timings: Sequence[Timing]) -> Graph:
    """The graph of a plan. Paths are cut only at rides, and where a robot may have to wait or is waited for.

    One robot needs no world.
    """
    waits = []
    if world and world.is_fleet:
        waits = list(_Traffic(world, actions).waits())
    cuts = defaultdict[int, set[float]](set)
    for spot, passed in waits:
        cuts[spot.action].add(spot.point)
        cuts[passed.action].add(passed.point)
    for number, action in enumerate(actions):
        for first in rides_in(action):
            cuts[number] |= {float(first), first + 1.0}

    graph: Graph = {}
    last_drives: dict[str, Node] = {}  # by robot: the end of its latest drive
    for number, (action, timing) in enumerate(zip(actions, timings, strict=True)):
        start = Node(Kind.START, number)
        end = Node(Kind.END, number)
        graph[start] = list(timing.start.after)
        graph[end] = list(timing.end.after)
        chain = [start]
        if action.trajectory:
            indices = sorted(cuts[number] | {0.0, len(action.trajectory) - 1.0})
            chain += [Node(Kind.PIECE, number, first, last) for first, last in pairwise(indices)]
            robot = robot_of(world, action) if world else ""
            if robot in last_drives:
                graph[start].append(last_drives[robot])
            last_drives[robot] = end
        for earlier, later in pairwise([*chain, end]):
            graph.setdefault(later, []).append(earlier)

    pieces = [node for node in graph if node.kind is Kind.PIECE]
    beginning_at = {_Spot(piece.action, piece.first): piece for piece in pieces}
    ending_at = {_Spot(piece.action, piece.last): piece for piece in pieces}
    for spot, passed in waits:
        graph[beginning_at[spot]].append(ending_at[passed])
    return {node: graph[node] for node in TopologicalSorter(graph).static_order()}


class _Spot(NamedTuple):
    """A place on a path."""

    action: int
    point: float  # an index of its trajectory, as in `Node`


class _Traffic:
    """The short straight pieces in which the robots move, and which of them come near each other.

    All robots' waypoints are numbered in one row. Piece i lies between the fractional numbers `_firsts[i]` and
    `_lasts[i]`, and the pieces are sorted by those.
    """

    def __init__(self, world: World, actions: Sequence[PlannedAction]) -> None:
        by_robot = timelines(world, actions)
        self._times = np.concatenate([each.times for each in by_robot.values()])
        self._points = np.concatenate([each.points for each in by_robot.values()])
        self._actions = np.concatenate([each.actions for each in by_robot.values()])
        self._begins_ride = np.concatenate([np.append(each.rides, False) for each in by_robot.values()])
        self._stops = stops_by_lift(world.building)
        counts = [len(each.times) for each in by_robot.values()]
        self._robots = np.repeat(np.arange(len(counts)), counts)
        self._radii = np.repeat([world.robots[name].radius for name in by_robot], counts)
        radii = []
        for name, timeline in by_robot.items():
            radii.append(safety_radii(world, name, timeline.points, timeline.covariances, WIDEST_DEVIATIONS))
        self._safety_radii = np.concatenate(radii)

        # A robot that stands needs no piece: it is at the end of one and at the beginning of the next.
        is_step = (np.diff(self._actions) == 0) & (self._actions[1:] >= 0)
        is_moving = np.diff(self._points, axis=0).any(axis=1)
        self._firsts = np.flatnonzero(is_step & is_moving).astype(float)
        self._lasts = self._firsts + 1
        for name, timeline in by_robot.items():
            self._cut_where_lifts_come_free(timeline, world.robots[name].radius)
        while self._halve_long_pieces():
            pass

    def waits(self) -> Iterator[tuple[_Spot, _Spot]]:
        """Each spot at which a robot waits, with the spot that another must have reached. None implies another."""
        later, earlier, _ = self._near_pairs(are_simultaneous=False)
        later, earlier = np.hstack([(later, earlier), *map(self._pairs_at_lift, self._stops)])
        robots = self._robots[self._firsts.astype(int)]
        for other in np.unique(robots[earlier]):
            is_theirs = robots[earlier] == other
            awaited = np.full(len(robots), -1)  # by piece: the last of that robot's pieces that it must follow
            np.maximum.at(awaited, later[is_theirs], earlier[is_theirs])
            furthest = defaultdict[int, int](lambda: -1)  # by robot: the last piece that it has waited for
            for piece in np.flatnonzero(awaited >= 0):
                if awaited[piece] > furthest[robots[piece]]:
                    furthest[robots[piece]] = awaited[piece]
                    yield self._spot(self._firsts[piece]), self._spot(self._lasts[awaited[piece]])

    def _spot(self, number: float) -> _Spot:
        action = self._actions[int(number)]
        first_waypoint = np.argmax(self._actions == action)
        return _Spot(int(action), float(number - first_waypoint))

    def _cut_where_lifts_come_free(self, timeline: Timeline, radius: float) -> None:
        """Cut the pieces at a lift when this robot's stay there ends, so that what comes later can wait for that."""
        for stops in self._stops:
            for stay in timeline.stays(stops, radius):
                begins, ends = self._spans()
                is_under_way = (begins + _SAME_TIME < stay.end) & (stay.end < ends) & ~self._are_rides()
                pieces = np.flatnonzero(is_under_way & self._are_at_lift(stops))
                shares = (stay.end - begins[pieces]) / (ends[pieces] + _SAME_TIME - begins[pieces])
                self._cut(self._firsts[pieces] + shares * (self._lasts[pieces] - self._firsts[pieces]))

    def _are_at_lift(self, stops: Array) -> Array:
        """For each piece, whether the robot may reach into the cabin, or touch one that stands on a stop."""
        distances = shapely.distance(self._lines(), shapely.multipoints(stops))
        return distances < self._reaches() + max(DOORWAY, self._safety_radii.max())

    def _pairs_at_lift(self, stops: Array) -> Array:
        """Two rows: each piece at this lift, and the last one there of each other robot that ends before it begins."""
        begins, ends = self._spans()
        robots = self._robots[self._firsts.astype(int)]
        pieces = np.flatnonzero(self._are_at_lift(stops))
        pairs = [np.empty((2, 0), int)]
        for robot in np.unique(robots[pieces]):
            theirs = pieces[robots[pieces] == robot]
            others = pieces[robots[pieces] != robot]
            finished = np.searchsorted(ends[theirs], begins[others])
            pairs.append(np.array([others, theirs[finished - 1]])[:, finished > 0])
        return np.hstack(pairs)

    def _halve_long_pieces(self) -> bool:
        """Halve the pieces that are too long for the gap to a robot that passes meanwhile. False if there are none."""
        pieces, others, distances = self._near_pairs(are_simultaneous=True)
        radii = self._radii[self._firsts.astype(int)]
        gaps = distances - radii[pieces] - radii[others]
        lengths = shapely.length(self._lines())[pieces]
        too_long = np.unique(pieces[lengths > np.maximum(_SHARE_OF_GAP * gaps, _SHORTEST_PIECE)])
        self._cut((self._firsts[too_long] + self._lasts[too_long]) / 2)
        return len(too_long) > 0

    def _cut(self, numbers: Array) -> None:
        self._firsts = np.union1d(self._firsts, numbers)
        self._lasts = np.union1d(self._lasts, numbers)

    def _near_pairs(self, are_simultaneous: bool) -> tuple[Array, Array, Array]:
        """Pairs of two robots' pieces whose safety radii overlap, and the distances between them.

        They are those that share some time, in both orders, or else those whose second ends before the first begins.
        """
        lines = self._lines()
        reaches = self._reaches()
        widening = (reaches + self._safety_radii.max())[:, None] * (-1, -1, 1, 1)
        boxes = shapely.box(*(shapely.bounds(lines) + widening).T)
        one, other = shapely.STRtree(lines).query(boxes)

        begins, ends = self._spans()
        follows = ends[other] < begins[one]
        is_wanted = follows
        if are_simultaneous:
            is_wanted = ~follows & (begins[other] <= ends[one])
        robots = self._robots[self._firsts.astype(int)]
        is_wanted &= robots[one] != robots[other]
        one = one[is_wanted]
        other = other[is_wanted]

        distances = shapely.distance(lines[one], lines[other])
        is_near = distances < reaches[one] + reaches[other]
        return one[is_near], other[is_near], distances[is_near]

    def _spans(self) -> tuple[Array, Array]:
        """When each piece begins, and a moment before it ends."""
        begins = self._at(self._firsts, self._times)
        return begins, np.maximum(self._at(self._lasts, self._times) - _SAME_TIME, begins)

    def _reaches(self) -> Array:
        return np.maximum(self._at(self._firsts, self._safety_radii), self._at(self._lasts, self._safety_radii))

    def _are_rides(self) -> Array:
        return self._begins_ride[self._firsts.astype(int)]

    def _lines(self) -> Array:
        """The pieces as shapes. A ride is only the stop at which it begins, and so is never too long."""
        numbers = np.column_stack([self._firsts, np.where(self._are_rides(), self._firsts, self._lasts)])
        return shapely.linestrings(np.stack([self._at(numbers, column) for column in self._points.T], axis=-1))

    def _at(self, numbers: Array, values: Array) -> Array:
        return np.interp(numbers, np.arange(len(values)), values)
