"""Every step of every edge of a roadmap, described once so that a search only has to run the filter."""

import math
from typing import NamedTuple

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


class Terrain(NamedTuple):
    graph: Graph
    model: Model
    door: int  # the open one
    first_rows: Array  # by edge; ~row for a row of `door_rows`
    rows: Array
    door_rows: Array  # for the edges on which the open door may make a difference


def build_terrain(roadmap: Roadmap) -> Terrain:
    """With all doors shut."""
    first_rows, rows = _described(roadmap, np.arange(len(roadmap.graph.heads)), CLEAR)
    return Terrain(roadmap.graph, roadmap.around.model, CLEAR, first_rows, rows, rows[:0])


def with_door_open(roadmap: Roadmap, shut: Terrain, door: int) -> Terrain:
    graph, ends = roadmap.graph, roadmap.around.doors[door, ENDS].reshape(2, 2)
    influence = max(shut.model.range, _HAZARD_RANGE) + math.dist(*ends) / 2
    distances = np.hypot(*(roadmap.points - ends.mean(axis=0)).T)
    edges = np.flatnonzero(distances[graph.heads] + distances[graph.tails] - graph.shapes[:, LENGTH] < 2 * influence)
    first_rows, (firsts, door_rows) = shut.first_rows.copy(), _described(roadmap, edges, door)
    first_rows[edges] = ~firsts
    return shut._replace(door=door, first_rows=first_rows, door_rows=door_rows)


def _described(roadmap: Roadmap, edges: Array, door: int) -> tuple[Array, Array]:
    graph = roadmap.graph
    bounds = np.concatenate([[0], np.cumsum(graph.steps[edges])])
    rows = np.empty((bounds[-1], ROW))

    def describe_from(first: int) -> None:
        part = edges[first : first + _EDGES_AT_ONCE]
        counts, shapes = graph.steps[part], graph.shapes[part]
        lengths, directions = np.repeat(shapes[:, LENGTH] / counts, counts), np.repeat(shapes[:, DIRECTION], counts, 0)
        short_of_end = lengths * (np.repeat(counts - 1, counts) - ranks(counts))
        ends = np.repeat(roadmap.points[graph.heads[part]], counts, 0) - short_of_end[:, None] * directions
        views = np.column_stack([ends, directions, lengths])
        describe_views(roadmap.around, views, door, rows[bounds[first] : bounds[first + len(part)]])

    on_all_cores(describe_from, range(0, len(edges), _EDGES_AT_ONCE))
    return bounds[:-1], rows


@inner
def cross(
    terrain: Terrain, edge: int, heading: float, p: Covariance, lag: Vector, risk_weight: float
) -> tuple[Covariance, Vector, float, float]:
    """The covariance and lag at the edge's end, its uncertainty and its weighted hazard. From heading NaN, no turn."""
    shapes, count, first = terrain.graph.shapes, terrain.graph.steps[edge], terrain.first_rows[edge]
    rows = terrain.rows if first >= 0 else terrain.door_rows
    first = first if first >= 0 else ~first
    length, turn = (
        shapes[edge, LENGTH] / count,
        0.0 if math.isnan(heading) else wrapped(shapes[edge, HEADING] - heading),
    )
    noise, traces, hazard = motion_noise(terrain.model, turn, length), 0.0, 0.0
    for k in range(first, first + count):
        prior = predict(p, length, shapes[edge, COS], shapes[edge, SIN], noise)
        p, noise = corrected(prior, rows, k), motion_noise(terrain.model, 0.0, length)
        traces += trace(p)
        if risk_weight > 0:
            chance, lag = step_hazard(prior, p, lag, length, rows, k)
            hazard += chance
    return p, lag, traces * length, risk_weight * hazard
