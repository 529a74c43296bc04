"""Every step of every edge of a roadmap, described once so that a search only has to run the filter."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mptp.base.compiled import Array, inner, on_all_cores
from mptp.belief.ekf import Covariance, Model, Vector, motion_noise, predict, trace, wrapped
from mptp.belief.steps import ROW, corrected, step_hazard
from mptp.belief.track import COS, DIRECTION, HEADING, LENGTH, SIN, describe_views
from mptp.motion.graph import Graph
from mptp.motion.roadmap import Roadmap
from mptp.world.floors import ENDS
from mptp.world.scene import CLEAR, ranks

_EDGES_AT_ONCE = 8000  # a thread's share
_HAZARD_RANGE = 3.0  # metres from a door beyond which it is no danger, open or shut


class EdgeCache(NamedTuple):
    graph: Graph
    model: Model
    first_rows: Array  # [open door, edge]; the last is for CLEAR
    rows: Array


_built: WeakKeyDictionary[Roadmap, EdgeCache] = WeakKeyDictionary()


def edge_cache_of(roadmap: Roadmap) -> EdgeCache:
    if roadmap not in _built:
        _built[roadmap] = _build(roadmap)
    return _built[roadmap]


def bare_edge_cache(roadmap: Roadmap) -> EdgeCache:
    """Its edges have no steps and its turns no noise, for searches by length alone."""
    graph, model = roadmap.graph, roadmap.around.model._replace(alpha1=0.0, alpha4=0.0)
    first_rows = np.zeros((len(roadmap.around.doors) + 1, len(graph.heads)), np.int32)
    return EdgeCache(graph._replace(steps=np.zeros_like(graph.steps)), model, first_rows, np.empty((0, ROW)))


def _build(roadmap: Roadmap) -> EdgeCache:
    graph, doors = roadmap.graph, range(len(roadmap.around.doors))
    groups = {CLEAR: np.arange(len(graph.heads))} | {door: _edges_near(roadmap, door) for door in doors}
    first_rows, known = np.empty((len(groups), len(graph.heads)), np.int32), np.empty((0, ROW))
    is_new = np.ones(len(graph.heads), bool)
    if roadmap.heritage:
        base, is_new = edge_cache_of(roadmap.heritage.base), roadmap.heritage.edges < 0
        first_rows[:, ~is_new], known = base.first_rows[:, roadmap.heritage.edges[~is_new]], base.rows
    groups, count = {door: edges[is_new[edges]] for door, edges in groups.items()}, len(known)
    for door, edges in groups.items():
        first_rows[door, is_new] = first_rows[CLEAR, is_new]
        first_rows[door, edges] = count + np.cumsum(graph.steps[edges]) - graph.steps[edges]
        count += int(graph.steps[edges].sum())
    rows = np.empty((count, ROW))
    rows[: len(known)] = known

    def describe(share: tuple[int, Array]) -> None:
        door, part = share
        counts, shapes = graph.steps[part], graph.shapes[part]
        lengths, directions = np.repeat(shapes[:, LENGTH] / counts, counts), np.repeat(shapes[:, DIRECTION], counts, 0)
        short_of_end = lengths * (np.repeat(counts - 1, counts) - ranks(counts))
        ends = np.repeat(roadmap.points[graph.heads[part]], counts, 0) - short_of_end[:, None] * directions
        views = np.column_stack([ends, directions, lengths])
        describe_views(roadmap.around, views, door, rows[first_rows[door, part[0]] :][: len(views)])

    shares = [
        (door, edges[first : first + _EDGES_AT_ONCE])
        for door, edges in groups.items()
        for first in range(0, len(edges), _EDGES_AT_ONCE)
    ]
    on_all_cores(describe, shares)
    return EdgeCache(graph, roadmap.around.model, first_rows, rows)


def _edges_near(roadmap: Roadmap, door: int) -> Array:
    """Those on which it may make a difference whether the door is open."""
    graph, model, ends = roadmap.graph, roadmap.around.model, roadmap.around.doors[door, ENDS].reshape(2, 2)
    influence = max(model.range, model.laser_range, _HAZARD_RANGE) + math.dist(*ends) / 2
    distances = np.hypot(*(roadmap.points - ends.mean(axis=0)).T)
    return np.flatnonzero(distances[graph.heads] + distances[graph.tails] - graph.shapes[:, LENGTH] < 2 * influence)


@inner
def cross(
    terrain: EdgeCache, door: int, edge: int, heading: float, p: Covariance, lag: Vector, with_hazard: bool
) -> tuple[Covariance, Vector, float, float]:
    """The covariance and the lag at the edge's end, its uncertainty and its hazard."""
    shapes, rows = terrain.graph.shapes, terrain.rows
    count, first = terrain.graph.steps[edge], terrain.first_rows[door, edge]
    length = shapes[edge, LENGTH] / max(count, 1)
    noise, traces, hazard = motion_noise(terrain.model, wrapped(shapes[edge, HEADING] - heading), length), 0.0, 0.0
    for k in range(first, first + count):
        prior = predict(p, length, shapes[edge, COS], shapes[edge, SIN], noise)
        p, noise = corrected(prior, rows, k), motion_noise(terrain.model, 0.0, length)
        traces += trace(p)
        if with_hazard:
            chance, lag = step_hazard(terrain.model, prior, p, lag, length, rows, k)
            hazard += chance
    return p, lag, traces * length, hazard
