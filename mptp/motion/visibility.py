"""Lower bounds on the lengths of drives, from a reduced visibility graph (LaValle, 2006, Planning Algorithms).

A disc keeps clear of the walls if its centre avoids the walls grown by its radius. Here they are grown by a regular
polygon inside that disc instead (see grown_obstacles.py), so every path of the disc avoids the grown polygons too. The
shortest path that avoids polygons bends only at their convex vertices, and runs between those along lines that are
tangent at both ends. The graph holds all such lines, since each is tested against shapes that lie inside the polygons.
So the shortest path in the graph is no longer than any path of the disc.

It is also a real path for a disc that is half a percent smaller, so the bound is tight. It is loose only where a gap is
within that half percent of letting the disc through, and on maps so large or noisy that obstacles have to be left out.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from mptp.base import clock
from mptp.base.compiled import Array
from mptp.motion.graph import HEAD, TAIL, build_graph, shortest_paths
from mptp.motion.grown_obstacles import (
    DIRECTIONS,
    LEAST_GROWTH,
    SIDES,
    GrownObstacles,
    ever_fewer_obstacles,
    on_one_floor,
    without_doors,
)
from mptp.world.model import World
from mptp.world.scene import CLEAR, Scene, obstructions

_BLOCK = 500_000  # pairs that are looked at in one go, which keeps the arrays small
# A line is tangent at a vertex if it is no steeper than the polygon's sides there. The surplus is for rounding.
_TANGENT_SLOPE = 1.001 * math.tan(math.pi / SIDES)
_MOST_POINTS = 3_000  # beyond which the lines between the points alone are too many
_SAMPLED_VERTICES = 2_000  # from which the work for all is forecast
_SAMPLED_POINTS = 100

# Work is counted, so that the result does not depend on the clock. A unit is about a microsecond.
_MOST_WORK = 2.5e6
_WORK_OF_A_LINE = 0.35
_WORK_OF_A_BUCKET = 0.02  # for each of the scene's buckets that a line passes
_WORK_OF_A_LINK = 3.0  # more than it takes, so as to keep the graph under 200 MB
_WORK_OF_A_RELAXATION = 0.01  # for each link and place

Pairs = tuple[Array, Array]  # the nodes at one end of some lines, and those at the other


class _Ends(NamedTuple):
    """The points at which the disc fits. In the graph their nodes come after those of the obstacles' vertices."""

    points: Array
    owners: Array  # each point's place
    place_count: int


def least_lengths(world: World, scene: Scene, radius: float, places: Sequence[Array]) -> Array:
    """A lower bound on the length of a disc's path from each place to each other, with all doors open.

    A place is an (n, 2) array of the points at which a drive may start or end. The rows and columns of places without
    points are infinite. So are the entries for places on different floors, since no lift is taken (see lift_bounds.py).
    All else is finite: the straight line stands in where there is no way, and for a point at which the disc does not
    fit.
    """
    lengths = np.full((len(places), len(places)), math.inf)
    present = [number for number, points in enumerate(places) if len(points)]
    if not present:
        return lengths
    floors = np.zeros(len(present), int)
    if world.building:
        floors = world.building.floor_numbers(np.array([places[each][0] for each in present]))
    for floor in np.unique(floors):
        here = np.array(present)[floors == floor]
        walls = on_one_floor(scene, world.building, floor) if world.building else scene
        lengths[np.ix_(here, here)] = _least_lengths(world, walls, radius, [places[each] for each in here])
    return lengths


def _least_lengths(world: World, scene: Scene, radius: float, places: list[Array]) -> Array:
    """`least_lengths` for places that all have points, on one floor."""
    points = np.concatenate(places).astype(float)
    sizes = [len(place) for place in places]
    owners = np.repeat(np.arange(len(places)), sizes)
    straight = _straight_lines(points, owners, np.ones(len(points), bool))
    if len(points) > _MOST_POINTS:
        return straight

    walls = without_doors(scene)
    has_room = ~world.bars(points) & (obstructions(walls, points, points, max(radius, LEAST_GROWTH)) == CLEAR)
    if not has_room.any():
        return straight
    ends = _Ends(points[has_room], owners[has_room], len(places))
    for obstacles in ever_fewer_obstacles(world, walls, radius, ends.points):
        if _forecast_work(obstacles, ends) <= _MOST_WORK:
            break
    else:
        return straight

    from_cramped_points = _straight_lines(points, owners, ~has_room)
    lengths = np.minimum(_shortest_paths(obstacles, ends), from_cramped_points)
    lengths = np.minimum(lengths, lengths.T)
    return np.where(np.isfinite(lengths), np.maximum(lengths, straight), straight)


def _straight_lines(points: Array, owners: Array, may_start: Array) -> Array:
    """The shortest straight line from each place to each, among those that leave from a point where one may start.

    `owners` gives each point's place, in rising order.
    """
    count = owners[-1] + 1
    first_points = np.searchsorted(owners, np.arange(count))
    lengths = np.full((count, count), math.inf)
    for point, place in zip(points[may_start], owners[may_start], strict=True):
        distances = np.hypot(*(points - point).T)
        lengths[place] = np.minimum(lengths[place], np.minimum.reduceat(distances, first_points))
    return lengths


def _shortest_paths(obstacles: GrownObstacles, ends: _Ends) -> Array:
    """From each place to each, by Dijkstra's algorithm on the visibility graph."""
    nodes = np.concatenate([obstacles.vertices, ends.points])
    point_nodes = np.arange(len(obstacles.vertices), len(nodes))
    lines = chain(
        [obstacles.sides],
        _bitangents(obstacles),
        _tangents_from(ends.points, obstacles),
        _lines_between(point_nodes, ends.owners),
    )
    links, _ = _clear_links(obstacles, nodes, lines)
    graph = build_graph(nodes, links, step=1.0)
    weights = np.hypot(*(nodes[graph.heads] - nodes[graph.tails]).T)
    weights = np.maximum(weights - 2 * obstacles.excess, 0.0)

    lengths = np.full((ends.place_count, ends.place_count), math.inf)
    for place in set(ends.owners.tolist()):
        clock.check()
        sources = point_nodes[ends.owners == place]
        distances, _ = shortest_paths(graph, weights, sources, np.zeros(len(sources)), CLEAR)
        np.minimum.at(lengths[place], ends.owners, distances[point_nodes])
    return lengths


def _clear_links(obstacles: GrownObstacles, nodes: Array, lines: Iterable[Pairs]) -> tuple[Array, int]:
    """Those of the lines that meet no obstacle, as rows (node, node, CLEAR), and how many lines were tested."""
    links = [np.empty((0, 3), np.int64)]
    tested = 0
    for tails, heads in lines:
        clock.check()
        met = obstructions(obstacles.cores, nodes[tails], nodes[heads], 0.0)
        links.append(np.column_stack([tails, heads, met])[met == CLEAR])
        tested += len(met)
    return np.concatenate(links), tested


def _forecast_work(obstacles: GrownObstacles, ends: _Ends) -> float:
    """What `_shortest_paths` would take, judged by the lines between a sample of the vertices and of the points."""
    if len(obstacles.vertices) <= _SAMPLED_VERTICES and len(ends.points) <= _SAMPLED_POINTS:
        return 0.0
    random = np.random.default_rng(0)
    vertices = random.permutation(len(obstacles.vertices))[:_SAMPLED_VERTICES]
    points = random.permutation(len(ends.points))[:_SAMPLED_POINTS]
    vertex_scale = max(len(obstacles.vertices) / _SAMPLED_VERTICES, 1.0)
    point_scale = max(len(ends.points) / _SAMPLED_POINTS, 1.0)
    sample = obstacles._replace(vertices=obstacles.vertices[vertices], directions=obstacles.directions[vertices])
    nodes = np.concatenate([sample.vertices, ends.points[points]])
    point_nodes = np.arange(len(vertices), len(nodes))

    def work_for(lines: Iterable[Pairs]) -> float:
        links, tested = _clear_links(sample, nodes, lines)
        # A line is followed until it meets something, which is about as far as the clear ones reach.
        reach = np.hypot(*(nodes[links[:, HEAD]] - nodes[links[:, TAIL]]).T).sum() / max(len(links), 1)
        of_a_line = _WORK_OF_A_LINE + _WORK_OF_A_BUCKET * reach / sample.cores.size
        of_a_link = _WORK_OF_A_LINK + _WORK_OF_A_RELAXATION * ends.place_count
        return tested * of_a_line + len(links) * of_a_link

    return (
        work_for(_bitangents(sample)) * vertex_scale**2
        + work_for(_tangents_from(ends.points[points], sample)) * vertex_scale * point_scale
        + work_for(_lines_between(point_nodes, ends.owners[points])) * point_scale**2
    )


def _bitangents(obstacles: GrownObstacles) -> Iterator[Pairs]:
    """The pairs of vertices whose line is tangent at both.

    All polygons are turned alike, so such vertices point the same way or opposite ways.
    """
    for direction in range(SIDES // 2):
        members = np.flatnonzero(obstacles.directions % (SIDES // 2) == direction)
        first, second = _cone_coordinates(obstacles.vertices[members], direction)
        order = np.argsort(first)
        members = members[order]
        second = second[order]
        for rows in _blocks(len(members), len(members)):
            tails, heads = np.nonzero(second[rows, None] <= second[rows.start :])
            is_later = tails < heads
            yield members[rows.start + tails[is_later]], members[rows.start + heads[is_later]]


def _tangents_from(points: Array, obstacles: GrownObstacles) -> Iterator[Pairs]:
    """The pairs of a point and a vertex whose line is tangent at the vertex."""
    for direction in range(SIDES // 2):
        members = np.flatnonzero(obstacles.directions % (SIDES // 2) == direction)
        first, second = _cone_coordinates(obstacles.vertices[members], direction)
        point_first, point_second = _cone_coordinates(points, direction)
        for rows in _blocks(len(points), len(members)):
            tails, heads = np.nonzero((point_first[rows, None] <= first) == (point_second[rows, None] <= second))
            yield len(obstacles.vertices) + rows.start + tails, members[heads]


def _lines_between(point_nodes: Array, owners: Array) -> Iterator[Pairs]:
    """The pairs of points that belong to different places."""
    for rows in _blocks(len(owners), len(owners)):
        tails, heads = np.nonzero(owners[rows, None] < owners)
        yield point_nodes[rows.start + tails], point_nodes[heads]


def _cone_coordinates(points: Array, direction: int) -> tuple[Array, Array]:
    """Two coordinates that rise or fall together along just the lines that are tangent at such a vertex."""
    x, y = DIRECTIONS[direction]
    outward = points[:, 0] * x + points[:, 1] * y
    along = points[:, 1] * x - points[:, 0] * y
    return _TANGENT_SLOPE * along + outward, _TANGENT_SLOPE * along - outward


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    """The rows of a table, in runs of about `_BLOCK` entries."""
    height = _BLOCK // max(columns, 1) + 1
    for start in range(0, rows, height):
        yield slice(start, start + height)
