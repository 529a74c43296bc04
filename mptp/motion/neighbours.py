"""Exact k-nearest neighbours, by a sweep along one axis, and connected components, by union-find.

scipy has both, but on a small roadmap it takes longer to load than these take to run. The sweep grows faster than
linearly, so a large one is left to scipy's k-d tree.
"""

import math

import numpy as np

from mptp.base import clock
from mptp.base.compiled import Array, Floats1D, Ints1D, Ints2D, core_count, inner, kernel, on_all_cores

_POINTS_PER_BATCH = 1000  # what one thread takes at a time
_MOST_SWEPT = 10_000  # points; on a square floor, the tree then saves about the time that it takes to load


def nearest_pairs(points: Array, count: int) -> Array:
    """Rows (point, neighbour) of indices, for each point's `count` nearest points. The point itself is one of them."""
    count = min(len(points), count)
    if len(points) > _MOST_SWEPT:
        with clock.setup:
            from scipy.spatial import KDTree
        _, neighbours = KDTree(points).query(points, count, workers=core_count())
        return np.column_stack([np.repeat(np.arange(len(points)), count), neighbours.ravel()])

    long_axis = int(np.ptp(points, axis=0).argmax())
    order = np.argsort(points[:, long_axis], kind="stable")
    along = points[order, long_axis]
    across = points[order, 1 - long_axis]
    nearest = np.zeros((len(points), count), np.int64)

    def fill_batch(first: int) -> None:
        _sweep(along, across, first, np.empty(count), nearest[first : first + _POINTS_PER_BATCH])

    on_all_cores(fill_batch, range(0, len(points), _POINTS_PER_BATCH))
    return np.column_stack([np.repeat(order, count), order[nearest.ravel()]])


@kernel
def _sweep(along: Floats1D, across: Floats1D, first: int, squared_distances: Floats1D, nearest: Ints2D) -> None:
    """Fill each row of `nearest` with the neighbours of the point `first + row`, the nearest first.

    `along` and `across` are the points' coordinates, sorted by `along`. From each point the sweep walks outwards in
    that order, until the gap along the axis alone is too large. `squared_distances` is scratch space for one row.
    """
    last_rank = len(squared_distances) - 1
    for row in range(len(nearest)):
        point = first + row
        for rank in range(len(squared_distances)):
            squared_distances[rank] = math.inf
        left = point
        right = point + 1
        while left >= 0 or right < len(along):
            if right == len(along) or (left >= 0 and along[point] - along[left] <= along[right] - along[point]):
                other = left
                left -= 1
            else:
                other = right
                right += 1
            squared_gap = (along[other] - along[point]) ** 2
            if squared_gap >= squared_distances[last_rank]:
                break
            squared_distance = squared_gap + (across[other] - across[point]) ** 2
            if squared_distance >= squared_distances[last_rank]:
                continue
            # One step of an insertion sort, which pushes the farthest neighbour out.
            rank = last_rank
            while rank > 0 and squared_distances[rank - 1] > squared_distance:
                squared_distances[rank] = squared_distances[rank - 1]
                nearest[row, rank] = nearest[row, rank - 1]
                rank -= 1
            squared_distances[rank] = squared_distance
            nearest[row, rank] = other


def components(count: int, pairs: Array) -> Array:
    """For each of `count` nodes, the number of its connected component.

    The first two columns of `pairs` are the linked nodes. Components count from 0, in the order of their first nodes.
    """
    parents = np.arange(count)
    _unite(np.ascontiguousarray(pairs), parents)
    is_root = parents == np.arange(count)
    component_of_root = np.cumsum(is_root) - 1
    return component_of_root[parents]


@inner
def _root(parents: Array, node: int) -> int:
    """The root of the node's tree. The path to it is halved on the way, which makes later calls quicker."""
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _unite(pairs: Ints2D, parents: Ints1D) -> None:
    """Merge the trees of each pair. In the end every node's parent is the first node of its component."""
    for row in range(len(pairs)):
        first = _root(parents, pairs[row, 0])
        second = _root(parents, pairs[row, 1])
        parents[max(first, second)] = min(first, second)
    for node in range(len(parents)):
        parents[node] = _root(parents, node)
