"""A graph whose vertices lie so far apart that a robot can stand on each, for the search of all robots' moves.

It has the spots at which the robots must stand. The others are taken from a fine lattice, those with the most room
first, so that they fall on junctions and along the middles of aisles. Given lanes or waypoints are used as they are.
A lift's stops are vertices too, and a move that comes near one of them needs them all to be free.
"""

import math
from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.motion.graph import Graph
from mptp.motion.neighbours import nearest_pairs
from mptp.motion.rides import are_rides, with_rides
from mptp.motion.roadmap import drivable, graph_of
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.building import Building, stops_by_lift
from mptp.world.field import room_at
from mptp.world.scene import fits

_FINEST_LATTICE = 0.1  # metres
_MOST_LATTICE_POINTS = 150_000
_NEIGHBOURS = 10  # to which each vertex may be linked
_ROUNDING = 1e-6  # metres


class CoarseGraph(NamedTuple):
    """The vertices and the edges, with what each edge needs."""

    points: Array
    graph: Graph
    lines: Array
    """For each edge, the floor that it takes: its line, and the stops of a lift that it holds."""
    swept: dict[int, frozenset[int]]
    """By edge that may be used, the vertices on which another robot would be in the way."""


def coarse_graph(robot: MotionService, spots: Array, gap: float, spacing: float) -> CoarseGraph:
    """The graph that this robot can drive, for robots whose centres keep this gap. Only `spots` may lie closer."""
    has_given_links = robot.world.lanes or robot.world.waypoints
    points = robot.roadmap.points
    graph = robot.roadmap.graph
    building = robot.world.building
    if not has_given_links:
        stops = points[graph.tails[graph.is_ride]]
        spots = np.unique([*spots, *stops], axis=0)
        points = _spread(spots, _roomiest_first(robot), spacing)
        pairs = nearest_pairs(points, _NEIGHBOURS)
        pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
        links = drivable(robot.roadmap.surroundings.scene, points, pairs, robot.world.robot.reach)
        links = with_rides(robot.world, points, links)
        graph = graph_of(robot.world, points, links)

    tails = graph.tails
    lines = _taken(building, points[tails], points[graph.heads], gap)
    vertices = shapely.points(points)
    edges, near = shapely.STRtree(vertices).query(lines, "dwithin", gap)
    # Robots may start closer than the gap. Then one may still drive away from the other.
    comes_nearer = shapely.distance(lines[edges], vertices[near]) + _ROUNDING < np.hypot(
        *(points[tails[edges]] - points[near]).T
    )
    swept = defaultdict[int, set[int]](set)
    for edge, vertex in zip(edges[comes_nearer].tolist(), near[comes_nearer].tolist(), strict=True):
        swept[edge].add(vertex)
    return CoarseGraph(points, graph, lines, {edge: frozenset(each) for edge, each in swept.items()})


def _taken(building: Building | None, starts: Array, ends: Array, gap: float) -> Array:
    """The shape of each move. One that comes within the gap of a lift's stop also takes its stops on other floors."""
    is_ride = are_rides(building, starts, ends)
    lines = shapely.linestrings(np.stack([starts, ends], axis=1))
    lines[is_ride] = shapely.points(starts[is_ride])
    shapes = lines.copy()
    for stops in stops_by_lift(building):
        for number, stop in enumerate(shapely.points(stops)):
            is_near = shapely.dwithin(lines, stop, gap)
            shapes[is_near] = shapely.union(shapes[is_near], shapely.multipoints(np.delete(stops, number, axis=0)))
    return shapes


def _roomiest_first(robot: MotionService) -> Array:
    """The points of a lattice at which the robot fits."""
    reach = robot.world.robot.reach
    low = robot.roadmap.points.min(axis=0) - 1
    high = robot.roadmap.points.max(axis=0) + 1
    step = max(_FINEST_LATTICE, math.sqrt(np.prod(high - low) / _MOST_LATTICE_POINTS))
    xs, ys = (np.arange(first // step, last // step) * step for first, last in zip(low, high, strict=True))
    points = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    points = points[fits(robot.world, robot.roadmap.surroundings.scene, points, reach)]
    # Rounded, so that points with about the same room keep the lattice's order, and are packed in rows.
    room = np.round(room_at(robot.roadmap.surroundings.wall_field, points) / step)
    return points[np.argsort(-room, kind="stable")]


def _spread(spots: Array, candidates: Array, spacing: float) -> Array:
    """All spots, and then each candidate that is at least `spacing` from all that were taken before it."""
    taken: list[list[float]] = []
    near_cell = defaultdict[tuple[int, int], list[list[float]]](list)
    for number, point in enumerate([*spots.tolist(), *candidates.tolist()]):
        column = int(point[0] // spacing)
        row = int(point[1] // spacing)
        if number < len(spots) or all(math.dist(point, other) >= spacing for other in near_cell[column, row]):
            taken.append(point)
            for cell in product(range(column - 1, column + 2), range(row - 1, row + 2)):
                near_cell[cell].append(point)
    return np.array(taken)
