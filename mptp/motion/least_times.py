"""Lower bounds on the time of drives under speed limits, which also hold off the roadmap.

Times are given as slowed lengths (world/travel.py). The floor is cut into square cells. A cell is dropped if the robot
fits nowhere in it, and else takes the mildest limit that holds anywhere in it. Dijkstra's algorithm runs along the
cells' sides and diagonals.

Across a cell, its distances change by no more than the cell's slowdown times the octile length of the way across, which
is the length by sides and diagonals. That is at most 8% above the straight line. So a distance less those 8% is a lower
bound for every path. To lose less, the delay alone is bounded in the same way, and added to the least length.
A ride in a lift is all delay.

A robot on lanes never leaves the roadmap, so there the bound is the roadmap's own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.belief.track import LENGTH
from mptp.motion.graph import Graph, build_graph, costs_between
from mptp.motion.grown_obstacles import without_doors
from mptp.motion.lift_bounds import stops_of, through_lifts
from mptp.motion.measures import Measure, edge_metres
from mptp.motion.points import grid_indices
from mptp.motion.roadmap import Roadmap
from mptp.world.layers import least_within
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, obstructions
from mptp.world.travel import travel_of

_OCTILE_EXCESS = 1 / math.cos(math.pi / 8)
_CELLS_PER_REACH = 3  # so that a zone that is drawn from wall to wall leaves no free cell beside it
_MOST_CELLS = 200_000
_MOST_ROWS_AND_COLUMNS = 20_000  # together, which limits the cells of a floor that is long and thin
_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])  # of a cell, from its first


class _Cells(NamedTuple):
    """A grid of squares over the floor. Its nodes are their corners."""

    origin: Array
    side: float
    counts: Array
    """Of cells, along x and along y."""

    def corners_of(self, cells: Array) -> Array:
        """[cell, corner]: the nodes of these cells, which are given as rows (column, row)."""
        return (cells[:, None] + _CORNERS) @ (self.counts[1] + 1, 1)

    def nodes_round(self, points: Array) -> Array:
        """The corners of the cells that hold these points."""
        cells = np.floor((points - self.origin) / self.side).astype(int)
        return np.unique(self.corners_of(np.clip(cells, 0, self.counts - 1)))


def least_slowed_lengths(roadmap: Roadmap, places: Sequence[Array], lengths: Array, budget: Budget) -> Array:
    """[from place, to place]: a lower bound on a drive's slowed length, with all doors open. It is 0 if none is known.

    A place is an array of the roadmap's nodes. `lengths` holds lower bounds on the lengths between the places.
    """
    if roadmap.world.lanes:
        slowed = np.ascontiguousarray(edge_metres(roadmap, Measure.SLOWED))
        return np.nan_to_num(costs_between(roadmap.graph.with_doors_open, slowed, places, budget), posinf=0.0)
    cells = _cells_over(roadmap)
    graph, delays = _graph_of(cells, roadmap)
    stops = stops_of(roadmap)
    corners = [cells.nodes_round(points) for points in [*(roadmap.points[nodes] for nodes in places), *stops.places]]
    metres = graph.shapes[:, LENGTH] / _OCTILE_EXCESS
    as_a_whole = _between(graph, metres * (1 + delays), corners, stops.slowed, budget)
    delay_alone = _between(graph, metres * delays, corners, stops.slowed, budget)
    return np.maximum(as_a_whole, lengths + delay_alone)


def _between(graph: Graph, weights: Array, places: Sequence[Array], rides: Array, budget: Budget) -> Array:
    """[from place, to place]: the weight of the lightest path, or 0 if there is none. The last places are the stops."""
    return np.nan_to_num(through_lifts(costs_between(graph, weights, places, budget), rides), posinf=0.0)


def _cells_over(roadmap: Roadmap) -> _Cells:
    corners = roadmap.world.floor.frame.corners
    size = np.ptp(corners, axis=0)
    side = max(
        roadmap.world.robot.reach / _CELLS_PER_REACH,
        math.sqrt(size.prod() / _MOST_CELLS),
        size.sum() / _MOST_ROWS_AND_COLUMNS,
    )
    return _Cells(corners.min(axis=0), side, np.ceil(size / side).astype(int))


def _graph_of(cells: _Cells, roadmap: Roadmap) -> tuple[Graph, Array]:
    """The sides and diagonals of the cells that are kept, and for each edge the least delay of a cell that has it."""
    indices = grid_indices(*cells.counts)
    centres = cells.origin + (indices + 0.5) * cells.side
    radius = cells.side / math.sqrt(2)  # of the disc round a cell
    room_needed = roadmap.world.robot.reach - radius
    if room_needed > 0:
        is_kept = obstructions(without_doors(roadmap.surroundings.scene), centres, centres, room_needed) != SOLID
        indices = indices[is_kept]
        centres = centres[is_kept]

    first, second = np.triu_indices(len(_CORNERS), 1)
    corners = cells.corners_of(indices)
    points = cells.origin + grid_indices(*(cells.counts + 1)) * cells.side
    codes, link_of_pair = np.unique(_codes(corners[:, first], corners[:, second], len(points)), return_inverse=True)
    delays = np.full(len(codes), math.inf)
    of_cells = _least_delays(roadmap.world, centres, radius)
    np.minimum.at(delays, link_of_pair.ravel(), np.repeat(of_cells, len(first)))

    links = np.column_stack([*np.divmod(codes, len(points)), np.full(len(codes), CLEAR)])
    graph = build_graph(points, links, cells.side)
    return graph, delays[np.searchsorted(codes, _codes(graph.tails, graph.heads, len(points)))]


def _least_delays(world: World, centres: Array, radius: float) -> Array:
    """The least delay within the radius of each centre, under the limits of its own floor."""
    floors = np.zeros(len(centres), int)
    if world.building:
        floors = world.building.floor_numbers(centres)
    delays = np.zeros(len(centres))
    for floor, layer in enumerate(travel_of(world).delays_by_floor):
        delays[floors == floor] = least_within(layer, centres[floors == floor], radius)
    return delays


def _codes(ones: Array, others: Array, node_count: int) -> Array:
    """One number for each pair of nodes, whichever comes first."""
    return np.minimum(ones, others) * node_count + np.maximum(ones, others)
