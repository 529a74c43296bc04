"""What the robot would see at every step of every edge, worked out once so that a search only has to run the filter.

The landmarks in view, the laser's scan and the nearest walls depend on a step's pose, but not on the covariance with
which the robot gets there. So each step is described beforehand by one row of numbers (see belief/steps.py), and
`cross` runs the extended Kalman filter over the rows of an edge.

An open door changes the view, so the edges near a door get a second set of rows, for when that door is open.
"""

import math
from functools import partial
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mptp.base.compiled import Array, Floats2D, inner, on_all_cores
from mptp.base.settings import Weights
from mptp.belief.ekf import Covariance, Model, Vector, predict_step, trace, wrapped
from mptp.belief.steps import ROW, corrected, row_width, step_hazard, turn_hazard
from mptp.belief.track import COS, DIRECTION, HEADING, LENGTH, SIN, describe_views
from mptp.motion.graph import Graph
from mptp.motion.points import distances_to
from mptp.motion.roadmap import Roadmap
from mptp.world.floors import ENDS
from mptp.world.scene import CLEAR, ranks

_EDGES_PER_BATCH = 2000  # what one thread takes at a time, between two looks at the clock
_HAZARD_RANGE = 3.0  # metres from a door beyond which it is no danger, open or shut


class EdgeCache(NamedTuple):
    """All that a kernel needs to carry a belief along the edges of a roadmap."""

    graph: Graph
    """The roadmap's graph."""
    model: Model
    """The noise of the robot and of its sensors."""
    first_rows: Annotated[Array, np.int32, 2]
    """[open door, edge]: the row of the edge's first step, which the others follow. CLEAR is -1, so it comes last."""
    rows: Floats2D
    """For each step, the information that its sightings give and the walls that it might hit."""


class EdgeWeights(NamedTuple):
    """The weights of the belief's cost terms along an edge, in a form that kernels can take."""

    uncertainty: float
    """The cost of a metre for each unit of the covariance's trace."""
    risk: float
    """The cost of a certain failure."""


class _Batch(NamedTuple):
    """Edges whose rows follow one another, to be described with this door open."""

    door: int
    edges: Array


_caches: WeakKeyDictionary[Roadmap, EdgeCache] = WeakKeyDictionary()


def edge_weights(weights: Weights) -> EdgeWeights:
    """The part of the weights that applies to edges."""
    return EdgeWeights(float(weights.uncertainty), float(weights.risk))


def edge_cache_of(roadmap: Roadmap) -> EdgeCache:
    """The roadmap's edge cache. It is built on the first call, and lives as long as the roadmap does."""
    if roadmap not in _caches:
        _caches[roadmap] = _build(roadmap)
    return _caches[roadmap]


def bare_edge_cache(roadmap: Roadmap) -> EdgeCache:
    """A stand-in for searches by length alone. Its edges have no steps and its turns no noise, so beliefs stay put."""
    graph = roadmap.graph
    door_count = len(roadmap.surroundings.doors)
    return EdgeCache(
        graph=graph._replace(steps=np.zeros_like(graph.steps)),
        model=roadmap.surroundings.model._replace(alpha1=0.0, alpha4=0.0),
        first_rows=np.zeros((door_count + 1, len(graph.heads)), np.int32),
        rows=np.empty((0, ROW)),
    )


def _build(roadmap: Roadmap) -> EdgeCache:
    graph = roadmap.graph
    door_count = len(roadmap.surroundings.doors)
    first_rows = np.empty((door_count + 1, len(graph.heads)), np.int32)

    # A repaired roadmap keeps the rows of the edges that have not changed.
    is_new = np.ones(len(graph.heads), bool)
    width = row_width(roadmap.surroundings.model)
    old_rows = np.empty((0, width))
    if roadmap.repaired_from:
        base, base_edges = roadmap.repaired_from
        base_cache = edge_cache_of(base)
        is_new = base_edges < 0
        first_rows[:, ~is_new] = base_cache.first_rows[:, base_edges[~is_new]]
        old_rows = base_cache.rows

    # All new edges get rows for when the doors are shut. With a door open, only those near it need other rows.
    edges_by_door = {CLEAR: np.flatnonzero(is_new)}
    for door in range(door_count):
        edges_by_door[door] = np.flatnonzero(is_new & _is_near_door(roadmap, door))

    row_count = len(old_rows)
    batches = []
    for door, edges in edges_by_door.items():
        steps = _row_counts(graph, edges)
        first_rows[door, is_new] = first_rows[CLEAR, is_new]
        first_rows[door, edges] = row_count + np.cumsum(steps) - steps
        row_count += int(steps.sum())
        for first in range(0, len(edges), _EDGES_PER_BATCH):
            batches.append(_Batch(door, edges[first : first + _EDGES_PER_BATCH]))

    cache = EdgeCache(graph, roadmap.surroundings.model, first_rows, rows=np.empty((row_count, width)))
    cache.rows[: len(old_rows)] = old_rows
    on_all_cores(partial(_fill_rows, roadmap, cache), batches)
    return cache


def _row_counts(graph: Graph, edges: Array) -> Array:
    """A ride has no step, and yet a row: any edge's first row must have the walls by which the robot turns there."""
    return np.maximum(graph.steps[edges], 1)


def _is_near_door(roadmap: Roadmap, door: int) -> Array:
    """For each edge, whether the door may be close enough for it to matter if it is open."""
    graph = roadmap.graph
    model = roadmap.surroundings.model
    door_ends = roadmap.surroundings.doors[door, ENDS].reshape(2, 2)
    influence = max(model.range, model.laser_range, _HAZARD_RANGE) + math.dist(*door_ends) / 2
    distances = distances_to(roadmap.points, door_ends.mean(axis=0))
    # By the triangle inequality, no point of an edge is nearer to the door's middle than this.
    least_distances = (distances[graph.heads] + distances[graph.tails] - graph.shapes[:, LENGTH]) / 2
    return least_distances < influence


def _fill_rows(roadmap: Roadmap, cache: EdgeCache, batch: _Batch) -> None:
    views = _views_along(roadmap, batch.edges)
    first = cache.first_rows[batch.door, batch.edges[0]]
    describe_views(roadmap.surroundings, views, batch.door, cache.rows[first : first + len(views)])


def _views_along(roadmap: Roadmap, edges: Array) -> Array:
    """A row (x, y, cos, sin, length) for each step of these edges: the pose at its end, and how long it is."""
    graph = roadmap.graph
    counts = _row_counts(graph, edges)
    shapes = graph.shapes[edges]
    lengths = np.repeat(shapes[:, LENGTH] / counts, counts)
    directions = np.repeat(shapes[:, DIRECTION], counts, axis=0)
    tails = np.searchsorted(graph.starts, edges, side="right") - 1
    end_nodes = np.where(shapes[:, LENGTH] == 0, tails, graph.heads[edges])
    edge_ends = np.repeat(roadmap.points[end_nodes], counts, axis=0)
    steps_left = np.repeat(counts - 1, counts) - ranks(counts)
    step_ends = edge_ends - (lengths * steps_left)[:, None] * directions
    return np.column_stack([step_ends, directions, lengths])


@inner
def cross(
    cache: EdgeCache, door: int, edge: int, heading: float, covariance: Covariance, lag: Vector, with_hazard: bool
) -> tuple[Covariance, Vector, float, float]:
    """Run the filter along an edge, for a robot that stands at its tail with this heading and covariance.

    It returns the covariance and the lag (see `Label.lag`) at the edge's head, the edge's uncertainty term,
    and its hazard, which is the expected number of failures on it. Without `with_hazard`, that is left at 0.
    """
    shapes = cache.graph.shapes
    if shapes[edge, LENGTH] == 0:  # a ride
        return covariance, lag, 0.0, 0.0
    step_count = cache.graph.steps[edge]
    first_row = cache.first_rows[door, edge]
    step_length = shapes[edge, LENGTH] / max(step_count, 1)
    turn = wrapped(shapes[edge, HEADING] - heading)
    sum_of_traces = 0.0
    hazard = 0.0
    if with_hazard:
        hazard = turn_hazard(cache.model, covariance, lag, heading, turn, cache.rows, first_row)
    for row in range(first_row, first_row + step_count):
        prior = predict_step(cache.model, covariance, turn, step_length, shapes[edge, COS], shapes[edge, SIN])
        covariance = corrected(prior, cache.rows, row)
        turn = 0.0  # only the first step has a turn
        sum_of_traces += trace(covariance)
        if with_hazard:
            failures, lag = step_hazard(cache.model, prior, covariance, lag, step_length, cache.rows, row)
            hazard += failures
    return covariance, lag, sum_of_traces * step_length, hazard
