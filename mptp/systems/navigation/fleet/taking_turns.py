"""Times an order where priorities fail, as in a dead end, by searching all robots' moves together (motion/lacam.py).

A robot can move only during one of its drives. So the order is taken in phases. In each, the drives that the task lets
begin are *open*, and those whose ends are free are *due*. The search brings the due ones to their ends, and may push
any robot with an open drive aside. A drive on which no other waits stays open to the last.

Each move then begins as soon as the earlier moves that come near it have ended, so robots far apart move at once. The
paths follow a coarse graph (coarse_graph.py) and heed no belief, so such a plan is slower than one by priorities.
"""

import math
from enum import Enum, auto

import numpy as np
import shapely

from mptp.base.clock import Budget
from mptp.belief.ekf import wrapped
from mptp.belief.track import HEADING, LENGTH
from mptp.execution.separation import safety_radii
from mptp.motion.lacam import Exits, Move, Pebble, distances_to_goal, joint_moves
from mptp.motion.points import distances_to
from mptp.systems.navigation.fleet.coarse_graph import coarse_graph
from mptp.systems.navigation.fleet.giving_way import TimedDrive, with_beliefs
from mptp.systems.navigation.fleet.local_graphs import slowed_edges
from mptp.systems.navigation.fleet.order import Order, Schedule, Slot
from mptp.systems.navigation.fleet.prioritized_planning import MARGINS
from mptp.systems.navigation.fleet.queues import queue_promotions, queues_of, with_promotions
from mptp.systems.navigation.fleet.timetable import Timetable, timetable_of
from mptp.world.scene import CLEAR

# Between vertices, as multiples of the gap between robots. At the first, no robot blocks an edge between two others
# on open floor. The second fits more robots into a tight spot.
_SPACINGS = (math.sqrt(2), 1.05)


class Failure(Enum):
    """Why there is no timetable."""

    EXHAUSTED = auto()  # a search tried every configuration that it could reach
    UNDECIDED = auto()  # it reached its limit, or does not apply, or its moves broke a bound or a deadline


def timetable_by_turns(order: Order, budget: Budget) -> Timetable | Failure:
    """A timetable on the first coarse graph that has one. Robots must be round, and free to wait on their way."""
    if not all(map(order.may_wait, order.legs)) or any(robot.roadmap.arcs for robot in order.robots):
        return Failure.UNDECIDED
    failures = set()
    for margin in MARGINS:
        for spacing in _SPACINGS:
            outcome = _Phases(order, margin, spacing, budget).run()
            if isinstance(outcome, Timetable):
                return outcome
            failures.add(outcome)
    return Failure.UNDECIDED if Failure.UNDECIDED in failures else Failure.EXHAUSTED


class _Phases:
    """The order's drives on one coarse graph."""

    def __init__(self, order: Order, margin: float, spacing: float, budget: Budget) -> None:
        self._order = order
        self._budget = budget
        self._paths = order.routes_alone()
        self._gap = 2 * self._widest_safety_radius(margin)
        starts = [robot.roadmap.points[robot.start.node] for robot in order.robots]
        ends = {drive: path.motion.poses[-1, :2] for drive, path in self._paths.items()}
        spots = np.unique([*starts, *ends.values()], axis=0)
        widest = max(order.robots, key=lambda robot: robot.world.robot.reach)
        self._coarse = coarse_graph(widest, spots, self._gap, spacing * self._gap)
        points = self._coarse.points
        graph = self._coarse.graph
        self._edges = {
            pair: edge for edge, pair in enumerate(zip(graph.tails.tolist(), graph.heads.tolist(), strict=True))
        }
        self._tree = shapely.STRtree(self._coarse.lines)
        self._seconds = [slowed_edges(robot, graph, points) * robot.pace for robot in order.robots]
        self._goals = {drive: int(distances_to(points, end).argmin()) for drive, end in ends.items()}

        self._vertices = [int(distances_to(points, start).argmin()) for start in starts]  # by robot
        self._beliefs = [robot.start for robot in order.robots]  # after each robot's last closed drive
        self._headings = [robot.start.heading for robot in order.robots]
        self._corners: dict[int, list[tuple[float, int]]] = {drive: [] for drive in order.legs}  # times and vertices
        self._free_from = np.zeros(len(graph.heads))  # by edge: when the last move near it ends
        self._timed: dict[int, TimedDrive] = {}

    def run(self) -> Timetable | Failure:
        """Search and time one phase after another."""
        order = self._order
        predecessors = order.predecessors()
        awaited = set[int]().union(*predecessors.values())
        queues = queues_of(order, self._paths)
        turns = with_promotions(order.predecessors(), queue_promotions(order, self._paths, queues))
        schedule = self._schedule()
        while schedule and len(self._timed) < len(order.legs):
            left = [drive for drive in order.legs if drive not in self._timed]
            drives = [drive for drive in left if predecessors[drive] <= self._timed.keys()]
            drives.sort(key=lambda drive: (drive not in awaited, len(turns[drive])))
            unbegun = set(left) - set(drives)
            pebbles, due = self._pebbles(drives, [drive for drive in drives if not turns[drive] & unbegun])
            closing = due if len(due) == len(left) else [drive for drive in due if drive in awaited]
            if not closing:
                return Failure.UNDECIDED if unbegun else Failure.EXHAUSTED
            start = tuple(self._vertices[order.legs[drive].robot] for drive in drives)
            moves, is_exhausted = joint_moves(pebbles, start, order.robots[0].job.settings.seed, self._budget)
            if moves is None:
                return Failure.EXHAUSTED if is_exhausted and not unbegun else Failure.UNDECIDED
            for move in moves:
                self._time(drives[move.robot], move, schedule)
            if not all(self._close(drive, schedule) for drive in closing):
                return Failure.UNDECIDED
            schedule = self._schedule()
        if schedule is None:
            return Failure.UNDECIDED
        return timetable_of(order, schedule.happenings, schedule.plan, self._timed) or Failure.UNDECIDED

    def _widest_safety_radius(self, margin: float) -> float:
        radii = [robot.world.robot.radius for robot in self._order.robots]
        for drive, path in self._paths.items():
            robot = self._order.robot_of(drive)
            assert robot.job.world is not None
            points = path.motion.poses[:, :2]
            radii.append(safety_radii(robot.job.world, robot.name, points, path.motion.covariances, margin).max())
        return float(max(radii))

    def _schedule(self) -> Schedule | None:
        slots = {drive: Slot(each.departure, each.arrival - each.departure) for drive, each in self._timed.items()}
        return self._order.schedule(self._paths, slots)

    def _pebbles(self, drives: list[int], in_turn: list[int]) -> tuple[list[Pebble], list[int]]:
        """One for each open drive, and the drives that are due. Of two with one end, the first is due."""
        robots = [self._order.legs[drive].robot for drive in drives]
        standing = {vertex for robot, vertex in enumerate(self._vertices) if robot not in robots}
        exits_by_door = {door: self._exits(door, standing) for door in {self._beliefs[each].door for each in robots}}
        points = self._coarse.points
        pebbles = []
        due: list[int] = []
        for drive, robot in zip(drives, robots, strict=True):
            exits = exits_by_door[self._beliefs[robot].door]
            goal = self._goals[drive]
            to_go = distances_to_goal(exits, goal)
            is_free = all(math.dist(points[goal], points[self._goals[other]]) >= self._gap for other in due)
            if drive in in_turn and is_free and to_go[self._vertices[robot]] < math.inf:
                due.append(drive)
            else:
                to_go = _anywhere(to_go, self._vertices[robot])
            pebbles.append(Pebble(exits, to_go))
        return pebbles, due

    def _exits(self, door: int, standing: set[int]) -> Exits:
        """With this door open, and with robots that cannot move on these vertices."""
        doors = self._coarse.graph.doors
        exits: list[dict[int, frozenset[int]]] = [{} for _ in self._coarse.points]
        for (tail, head), edge in self._edges.items():
            swept = self._coarse.swept[edge]
            if doors[edge] in (CLEAR, door) and swept.isdisjoint(standing):
                exits[tail][head] = swept
        return [_without_leaps(heads, exits) for heads in exits]

    def _time(self, drive: int, move: Move, schedule: Schedule) -> None:
        """Add the move to its drive, as early as the moves before it allow."""
        robot = self._order.legs[drive].robot
        edge = self._edges[move.tail, move.head]
        corners = self._corners[drive]
        is_ride = self._coarse.graph.shapes[edge, LENGTH] == 0
        turn = 0.0 if is_ride else self._turn(robot, self._coarse.graph.shapes[edge, HEADING])
        ready = corners[-1][0] if corners else schedule.times[drive]
        departure = max(ready + turn, self._free_from[edge])
        if not corners:
            corners.append((departure - turn, move.tail))
        if departure > corners[-1][0]:
            corners.append((departure, move.tail))
        arrival = departure + self._seconds[robot][edge]
        corners.append((arrival, move.head))
        near = self._tree.query(self._coarse.lines[edge], "dwithin", self._gap)
        self._free_from[near] = np.maximum(self._free_from[near], arrival)
        self._vertices[robot] = move.head

    def _turn(self, number: int, heading: float) -> float:
        """Turn this robot to the heading, and return the seconds that it takes."""
        robot = self._order.robots[number]
        angle = abs(wrapped(heading - self._headings[number]))
        self._headings[number] = heading
        return angle * robot.travel.metres_per_radian * robot.pace

    def _close(self, drive: int, schedule: Schedule) -> bool:
        """Make the drive of its moves, and say whether it keeps its bound."""
        number = self._order.legs[drive].robot
        robot = self._order.robots[number]
        target = self._order.targets[drive]
        corners = self._corners[drive] or [(schedule.times[drive], self._vertices[number])]
        if not math.isnan(target.facing):
            corners.append((corners[-1][0] + self._turn(number, target.facing), corners[-1][1]))
        rows = np.array([(time, *self._coarse.points[vertex], self._gap / 2) for time, vertex in corners])
        timed = with_beliefs(robot, rows, self._paths[drive].end.node, self._beliefs[number], target)
        self._timed[drive] = timed
        self._paths[drive] = timed.drive
        self._beliefs[number] = timed.drive.end
        return robot.allows(timed.drive, target)


def _anywhere(to_go: list[float], vertex: int) -> list[float]:
    """The distances for a robot on this vertex that may end wherever its goal stays within reach."""
    if to_go[vertex] == math.inf:  # a robot that cannot move yet is in the way
        return [0.0] * len(to_go)
    return [0.0 if distance < math.inf else distance for distance in to_go]


def _without_leaps(heads: dict[int, frozenset[int]], exits: Exits) -> dict[int, frozenset[int]]:
    """One vertex's exits, less those that only leap over a neighbour. They would make a lane look like a junction."""
    kept = {}
    for head, swept in heads.items():
        passed = [via for via in swept if via in heads and heads[via] < swept]
        if not any(exits[via].get(head, swept) < swept for via in passed):
            kept[head] = swept
    return kept
