"""One robot's drive among the others: it keeps to its own path and waits, or leaves it where that is quicker.

Safe-interval path planning (motion/sipp.py) runs on ever wider graphs round the path that the robot would take alone.
That search knows no beliefs, so metres off the path and near walls are fined, and the belief is computed afterwards.
In a world with lanes, those graphs hold nothing but the lanes. The widest holds all of the path's floors, so a
robot may take another lift if its own is busy.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, kernel
from mptp.belief.track import LENGTH, build_track, follow
from mptp.execution.lifts import DOORWAY
from mptp.execution.separation import touching
from mptp.motion.costs import motion_along
from mptp.motion.graph import DOOR, HEAD, TAIL, Graph, directed_graph, step_counts
from mptp.motion.navigator import Drive, Way
from mptp.motion.neighbours import nearest_pairs
from mptp.motion.rides import are_rides
from mptp.motion.roadmap import Roadmap, roadmap_through
from mptp.motion.sipp import (
    FOREVER,
    SAFETY_RADIUS,
    TIME,
    Course,
    OutOfWorkError,
    Trip,
    X,
    Y,
    earliest_arrival,
    traffic_of,
)
from mptp.motion.targets import Belief, Target
from mptp.systems.navigation.fleet.cabins import is_near_a_stop
from mptp.systems.navigation.fleet.tables import possible_ends
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.building import Building
from mptp.world.field import Field, away_from, nearest_capsule
from mptp.world.scene import CLEAR, fits, ranks

# How far the robot may stray, in metres, and the delay in seconds that is not worth straying farther for.
_WIDTHS = ((0.0, 0.5), (3.0, 8.0), (10.0, 25.0), (math.inf, math.inf))
_LATTICE = 0.35  # metres between the points that are added beside the path
_BESIDE = 4  # such points to each side
_NEIGHBOURS = 21  # to which each point is linked
_STRAYING = 0.5  # the fine on a metre off the path, where nothing says how well the robot would be localised
_STRAYING_WITHOUT_BELIEF = 0.01
_MISSING = 2.0  # the fine on each metre between the end and the one that the robot would choose alone
_SPOTS = 4  # on an edge, at which its room is measured
_LESS_SURE = 2.0  # the factor on the variance, since the turns of a detour make the robot less sure than on its path
_LEAST_VARIANCE = 1e-12
_SAME_POINT = 1e-9  # metres
_POSITION = slice(X, Y + 1)


class TimedDrive(NamedTuple):
    """A drive with a timed waypoint for each of its poses: a row of time, x, y and safety radius."""

    drive: Drive
    waypoints: Array

    @property
    def departure(self) -> float:
        """When the robot leaves."""
        return float(self.waypoints[0, TIME])

    @property
    def arrival(self) -> float:
        """When it is there."""
        return float(self.waypoints[-1, TIME])


class _LocalGraph(NamedTuple):
    """A small roadmap round a path, whose first nodes are the path's own points."""

    points: Array
    pairs: Array
    ends: Array
    """The nodes at which the drive may end. The first is the path's own last point."""
    roadmap_nodes: list[int]
    """The same on the robot's roadmap."""
    origins: Array | None = None
    """For a robot with a footprint, the node that each was split from."""


def unhindered(drive: Drive, safety_radii: Array, trip: Trip) -> TimedDrive:
    """The drive at the trip's pace, from its earliest departure."""
    track = drive.motion._beliefs.track
    times = trip.earliest + trip.pace * np.cumsum([0.0, *drive.motion._slowed_steps])
    return TimedDrive(drive, np.column_stack([times, track.positions, safety_radii]))


def first_touch(own: Array, theirs: Array) -> float:
    """When two discs with these timed waypoints first touch, to the nearest waypoint. Infinite if they never do."""
    times = np.union1d(own[:, TIME], theirs[:, TIME])
    both_begun = times >= max(own[0, TIME], theirs[0, TIME])
    neither_gone = times <= min(own[-1, TIME], theirs[-1, TIME])
    times = times[both_begun & neither_gone]
    # The positions' difference, and the radii's sum.
    offsets = _at(own, times) - _at(theirs, times) * (1, 1, -1)
    return float(times[:-1][touching(offsets[:-1], offsets[1:])].min(initial=math.inf))


def giving_way(
    robot: MotionService, alone: TimedDrive, belief: Belief, target: Target, trip: Trip, others: list[Array]
) -> TimedDrive | None:
    """The drive in place of `alone` that touches none of the others' timed waypoints. None if none is found.

    Raises OutOfWorkError if that may be only because a search reached its limit.
    """
    if len(possible_ends(robot, target)) == 1:
        trip = trip._replace(opens=_first_vacancy(alone, trip, others))
    building = robot.world.building
    if building and len(building.lifts) == 1:  # then no detour avoids the queue
        trip = trip._replace(opens=max(trip.opens, _arrival_after_queue(building, alone, trip, others)))
    if trip.opens >= FOREVER:
        return None
    traffic = traffic_of(others)
    turning = robot.travel.metres_per_radian
    best = None
    best_time = math.inf  # the arrival, with all fines
    for width, bearable_delay in _WIDTHS:
        robot.budget.check()
        if robot.world.lanes:
            local, graph = _lanes_round(robot, alone, belief, target, width)
        else:
            local = _graph_round(robot, alone, target, width)
            local, graph = _drivable(robot, local, belief)
        # Off its path the robot is taken to be as sure as at the nearest waypoint.
        nearest = np.argmin([np.hypot(*(local.points - point).T) for point in alone.waypoints[:, _POSITION]], axis=0)
        discs = np.column_stack([local.points, alone.waypoints[nearest, SAFETY_RADIUS]])
        fines = trip.pace * _fines(robot, graph, local, alone.drive.motion.covariances[nearest])
        misses = np.hypot(*(local.points[local.ends] - alone.waypoints[-1, _POSITION]).T)
        course = Course(graph, slowed_edges(robot, graph, local.points), fines, turning, belief.heading, target.facing)
        try:
            found = earliest_arrival(course, discs, local.ends, _MISSING * trip.pace * misses, trip, traffic)
        except OutOfWorkError:
            if best is None:
                raise
            break
        if found:
            corners, end, time = found
            if time < best_time:
                timed = with_beliefs(robot, corners, local.roadmap_nodes[end], belief, target)
                if robot.allows(timed.drive, target):
                    best = timed
                    best_time = time
        if best_time - max(alone.arrival, trip.opens) <= bearable_delay:
            break
    return best


def _first_vacancy(alone: TimedDrive, trip: Trip, others: list[Array]) -> float:
    """About the first time, from the drive's arrival on, at which no other robot is at its end until it leaves."""
    visits = []
    for waypoints in others:
        offsets = waypoints[:, X:] - alone.waypoints[-1, X:] * (1, 1, -1)
        is_there = np.hypot(offsets[:, 0], offsets[:, 1]) < offsets[:, 2]
        visits += [waypoints[k : k + 2, TIME].tolist() for k in np.flatnonzero(is_there[:-1] & is_there[1:])]
    vacancy = alone.arrival
    for begin, end in sorted(visits):
        if begin < trip.leaving(vacancy):
            vacancy = max(vacancy, end)
    return vacancy


def _arrival_after_queue(building: Building, alone: TimedDrive, trip: Trip, others: list[Array]) -> float:
    """About when the drive would end if it only had to wait for its first ride. It is 0 if it has none."""
    points = alone.waypoints[:, _POSITION]
    rides = np.flatnonzero(building.are_rides(points[:-1], points[1:]))
    if not len(rides):
        return 0.0
    to_the_cabin = TimedDrive(alone.drive, alone.waypoints[: rides[0] + 1])
    ride = trip._replace(stay=alone.waypoints[rides[0] + 1, TIME] - to_the_cabin.arrival, until=0.0)
    return alone.arrival + _first_vacancy(to_the_cabin, ride, others) - to_the_cabin.arrival


def _at(waypoints: Array, times: Array) -> Array:
    """Rows of x, y and safety radius at these times."""
    columns = [np.interp(times, waypoints[:, TIME], waypoints[:, column]) for column in (X, Y, SAFETY_RADIUS)]
    return np.column_stack(columns)


def _other_ends(robot: MotionService, target: Target) -> Array:
    """The nodes at which a drive may end in order to give way. None is in a cabin or its door."""
    ends = possible_ends(robot, target)
    return ends[~is_near_a_stop(robot.world.building, robot.roadmap.points[ends], DOORWAY)]


def _graph_round(robot: MotionService, alone: TimedDrive, target: Target, width: float) -> _LocalGraph:
    """The path itself, the roadmap within this width of it, and a lattice of points just beside it."""
    path = alone.waypoints[:, _POSITION]
    path = path[np.r_[True, np.hypot(*np.diff(path, axis=0).T) > 0]]
    last = len(path) - 1
    chain = np.column_stack([np.arange(last), np.arange(1, last + 1)])
    if width == 0:
        return _LocalGraph(path, chain, np.array([last]), [alone.drive.way.end])

    roadmap = robot.roadmap
    ends = _other_ends(robot, target)
    is_near = np.min([np.hypot(*(roadmap.points - point).T) for point in path], axis=0) <= width
    building = robot.world.building
    if building:
        is_near &= np.isin(building.floor_numbers(roadmap.points), building.floor_numbers(path))
    is_near[ends] = True
    renumbered = last + np.cumsum(is_near)
    links = roadmap.links[:, [TAIL, HEAD]]
    near_links = renumbered[links[is_near[links].all(axis=1)]]

    offsets = np.indices((2 * _BESIDE + 1,) * 2).reshape(2, -1).T - _BESIDE
    cells = np.unique((np.round(path / _LATTICE)[:, None] + offsets).reshape(-1, 2), axis=0)
    beside = cells * _LATTICE
    beside = beside[fits(robot.world, roadmap.surroundings.scene, beside, robot.world.robot.reach)]

    points = np.concatenate([path, roadmap.points[is_near], beside])
    pairs = np.concatenate([chain, near_links, nearest_pairs(points, _NEIGHBOURS)])
    return _LocalGraph(points, pairs, np.r_[last, renumbered[ends]], [alone.drive.way.end, *ends.tolist()])


def _lanes_round(
    robot: MotionService, alone: TimedDrive, belief: Belief, target: Target, width: float
) -> tuple[_LocalGraph, Graph]:
    """The path itself and, unless the width is 0, the lanes within this width of it, in their own directions."""
    local = _graph_round(robot, alone, target, 0.0)
    if width > 0:
        roadmap = robot.roadmap
        ends = _other_ends(robot, target)
        is_near = np.min([np.hypot(*(roadmap.points - point).T) for point in local.points], axis=0) <= width
        is_near[ends] = True
        is_open = np.isin(roadmap.graph.doors, (CLEAR, belief.door))
        edges = roadmap.graph.edges[is_open][:, [TAIL, HEAD]]
        edges = edges[is_near[edges].all(axis=1)]

        # The path's nodes come first, in its order. One that it passes twice is there only once.
        on_path = list(dict.fromkeys(_nodes_along(roadmap, belief.node, local.points)))
        nodes = np.r_[on_path, np.setdiff1d(np.flatnonzero(is_near), on_path)]
        renumbered = np.zeros(len(is_near), int)
        renumbered[nodes] = np.arange(len(nodes))
        ends = np.r_[alone.drive.way.end, ends[ends != alone.drive.way.end]]
        local = _LocalGraph(roadmap.points[nodes], renumbered[edges], renumbered[ends], ends.tolist())
    edges = np.column_stack([local.pairs, np.full(len(local.pairs), CLEAR)])
    return local, directed_graph(local.points, edges, robot.world.robot.step, robot.world.building)


def _nodes_along(roadmap: Roadmap, start: int, path: Array) -> list[int]:
    """The nodes that a path passes from its start. Where lanes cross, two nodes can share a point."""
    graph = roadmap.graph
    nodes = [start]
    for point in path[1:]:
        heads = graph.heads[graph.starts[nodes[-1]] : graph.starts[nodes[-1] + 1]]
        nodes += heads[np.hypot(*(roadmap.points[heads] - point).T) < _SAME_POINT][:1].tolist()
    return nodes


def _drivable(robot: MotionService, local: _LocalGraph, belief: Belief) -> tuple[_LocalGraph, Graph]:
    """The links that no wall and no shut door blocks. The safe-interval search knows no doors, so none is marked."""
    stops = {0: belief.node} | dict(zip(local.ends.tolist(), local.roadmap_nodes, strict=True))
    roadmap = roadmap_through(robot.roadmap, local.points, local.pairs, stops)
    if roadmap.arcs:
        local = local._replace(points=roadmap.points, origins=roadmap.arcs.origins)
    if not robot.world.doors:
        return local, roadmap.graph
    edges = roadmap.graph.edges[np.isin(roadmap.graph.doors, (CLEAR, belief.door))]
    edges[:, DOOR] = CLEAR
    return local, directed_graph(local.points, edges, robot.world.robot.step, robot.world.building)


def slowed_edges(robot: MotionService, graph: Graph, points: Array) -> Array:
    """Each edge's slowed length. The search keeps one speed along an edge, so one of several steps takes its lowest."""
    measures = robot.travel.measure(points[graph.tails], points[graph.heads])
    return np.where(graph.steps <= 1, measures.slowed, measures.lengths * measures.slowdowns)


def _fines(robot: MotionService, graph: Graph, local: _LocalGraph, covariances: Array) -> Array:
    """In metres, by edge: nothing along the path, and elsewhere the more the nearer a wall is."""
    tails = graph.tails
    heads = graph.heads
    if local.origins is not None:
        tails = local.origins[tails]
        heads = local.origins[heads]
    is_off_the_path = (np.maximum(tails, heads) > local.ends[0]) | (heads != tails + 1)

    collision_chances = np.zeros(len(tails))
    field = robot.roadmap.surroundings.wall_field
    spreads = np.ascontiguousarray(covariances[:, :2, :2].reshape(-1, 4))
    _collision_chances(field, local.points, graph, spreads, robot.world.robot.width / 2, collision_chances)

    weights = robot.cost.path_weights
    straying = _STRAYING if robot.cost.reads_belief else _STRAYING_WITHOUT_BELIEF
    per_metre = straying + weights.risk / weights.control * collision_chances
    return is_off_the_path * graph.shapes[:, LENGTH] * per_metre


@kernel
def _collision_chances(
    field: Field, points: Floats2D, graph: Graph, covariances: Floats2D, radius: float, chances: Floats1D
) -> None:
    """For each edge, a bound on the chance of being in a wall, as the mean over some spots on it.

    `covariances` has a row (xx, xy, yx, yy) for each point.
    """
    for tail in range(len(points)):
        xx, xy, _, yy = covariances[tail]
        for edge in range(graph.starts[tail], graph.starts[tail + 1]):
            head = graph.heads[edge]
            for spot in range(_SPOTS):
                share = spot / (_SPOTS - 1)
                x = points[tail, 0] + share * (points[head, 0] - points[tail, 0])
                y = points[tail, 1] + share * (points[head, 1] - points[tail, 1])
                room, normal_x, normal_y = away_from(field.capsules, nearest_capsule(field, x, y), x, y)
                towards_wall = xx * normal_x**2 + 2 * xy * normal_x * normal_y + yy * normal_y**2
                variance = _LESS_SURE * towards_wall + _LEAST_VARIANCE
                chances[edge] += math.exp(-((room - radius) ** 2) / (2 * variance)) / 2 / _SPOTS


def with_beliefs(robot: MotionService, corners: Array, node: int, belief: Belief, target: Target) -> TimedDrive:
    """The drive along these timed corners, in steps. A wait, a ride or a slow turn is a step of no length."""
    changes = np.diff(corners, axis=0)
    counts = step_counts(np.hypot(*changes[:, _POSITION].T), robot.world.robot.step)
    is_ride = are_rides(robot.world.building, corners[:-1, _POSITION], corners[1:, _POSITION])
    counts[is_ride] = 1
    stretches = np.repeat(np.arange(len(counts)), counts)
    shares = ranks(counts) / counts[stretches]
    waypoints = np.concatenate([corners[stretches] + changes[stretches] * shares[:, None], corners[-1:]])

    headings = [belief.heading]
    offsets = np.diff(waypoints[:, _POSITION], axis=0)
    offsets[is_ride[stretches]] = 0.0
    for dx, dy in offsets.tolist():
        is_waiting = dx == dy == 0
        headings.append(headings[-1] if is_waiting else math.atan2(dy, dx))
    if not math.isnan(target.facing):  # the last step turns on the spot
        headings[-1] = target.facing
    if robot.travel.metres_per_radian:
        _turn_while_standing(waypoints, headings)

    surroundings = robot.roadmap.surroundings
    positions = np.ascontiguousarray(waypoints[:, _POSITION])
    track = build_track(surroundings, positions, belief.door, np.array(headings[1:]), robot.world.building)
    beliefs = follow(surroundings.model, track, belief.heading, belief.covariance)
    miss = math.dist(positions[-1], target.point) if target.door == CLEAR else 0.0
    motion = motion_along(beliefs, robot.travel, target.name, miss)
    end = Belief(node, target.door, headings[-1], tuple(beliefs.triangles[-1].tolist()))
    return TimedDrive(Drive(Way((), node), motion, end), waypoints)


def _turn_while_standing(waypoints: Array, headings: list[float]) -> None:
    """Let each step of no length end with the heading of the step after it."""
    is_standing = np.hypot(*np.diff(waypoints[:, _POSITION], axis=0).T) == 0
    for step in np.flatnonzero(is_standing[:-1]):
        headings[step + 1] = headings[step + 2]
