"""The graphs on which a robot may give way: its own path, and what lies within some width of it.

In a world with lanes they hold nothing but the lanes. The widest holds all of the path's floors, so a robot may take
another lift if its own is busy.
"""

from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.execution.lifts import DOORWAY
from mptp.motion.graph import DOOR, HEAD, TAIL, Graph, directed_graph
from mptp.motion.navigator import Drive
from mptp.motion.neighbours import nearest_pairs
from mptp.motion.roadmap import Roadmap, roadmap_through
from mptp.motion.targets import Belief, Target
from mptp.systems.navigation.fleet.cabins import is_near_a_stop
from mptp.systems.navigation.fleet.tables import possible_ends
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.scene import CLEAR, fits

_LATTICE = 0.35  # metres between the points that are added beside the path
_BESIDE = 4  # such points to each side
_NEIGHBOURS = 21  # to which each point is linked
_SAME_POINT = 1e-9  # metres


class LocalGraph(NamedTuple):
    """A small roadmap round a path, whose first nodes are the path's own points."""

    points: Array
    pairs: Array
    ends: Array
    """The nodes at which the drive may end. The first is the path's own last point."""
    roadmap_nodes: list[int]
    """The same on the robot's roadmap."""
    origins: Array | None = None
    """For a robot with a footprint, the node that each was split from."""


def graph_round(
    robot: MotionService, alone: Drive, belief: Belief, target: Target, width: float
) -> tuple[LocalGraph, Graph]:
    """The points within this width of the path that the robot would take alone, and the edges that it can drive."""
    if robot.world.lanes:
        return _lanes_round(robot, alone, belief, target, width)
    return _drivable(robot, _points_round(robot, alone, target, width), belief)


def _other_ends(robot: MotionService, target: Target) -> Array:
    """The nodes at which a drive may end in order to give way. None is in a cabin or its door."""
    ends = possible_ends(robot, target)
    return ends[~is_near_a_stop(robot.world.building, robot.roadmap.points[ends], DOORWAY)]


def _points_round(robot: MotionService, alone: Drive, target: Target, width: float) -> LocalGraph:
    """The path itself, the roadmap within this width of it, and a lattice of points just beside it."""
    path = alone.motion._beliefs.track.positions
    path = path[np.r_[True, np.hypot(*np.diff(path, axis=0).T) > 0]]
    last = len(path) - 1
    chain = np.column_stack([np.arange(last), np.arange(1, last + 1)])
    if width == 0:
        return LocalGraph(path, chain, np.array([last]), [alone.way.end])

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
    return LocalGraph(points, pairs, np.r_[last, renumbered[ends]], [alone.way.end, *ends.tolist()])


def _lanes_round(
    robot: MotionService, alone: Drive, belief: Belief, target: Target, width: float
) -> tuple[LocalGraph, Graph]:
    """The path itself and, unless the width is 0, the lanes within this width of it, in their own directions."""
    local = _points_round(robot, alone, target, 0.0)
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
        ends = np.r_[alone.way.end, ends[ends != alone.way.end]]
        local = LocalGraph(roadmap.points[nodes], renumbered[edges], renumbered[ends], ends.tolist())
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


def _drivable(robot: MotionService, local: LocalGraph, belief: Belief) -> tuple[LocalGraph, Graph]:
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
