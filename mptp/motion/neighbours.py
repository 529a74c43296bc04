"""Which points are near one another, and which are joined. scipy has both, but takes longer to load than they run."""

import math

import numpy as np

from mptp.base.compiled import Array, inner, kernel, on_all_cores

_POINTS_AT_ONCE = 1000  # a thread's share


def nearest_pairs(points: Array, count: int) -> Array:
    """Rows (point, neighbour) for each point's nearest, itself among them."""
    longer = int(np.ptp(points, axis=0).argmax())
    order, count = np.argsort(points[:, longer], kind="stable"), min(len(points), count)
    along, across, nearest = points[order, longer], points[order, 1 - longer], np.zeros((len(points), count), np.int64)
    on_all_cores(
        lambda first: _sweep(along, across, first, np.empty(count), nearest[first : first + _POINTS_AT_ONCE]),
        range(0, len(points), _POINTS_AT_ONCE),
    )
    return np.column_stack([np.repeat(order, count), order[nearest.ravel()]])


@kernel
def _sweep(along: Array, across: Array, first: int, squares: Array, nearest: Array) -> None:
    """Walk out both ways through the points, which are sorted `along`, until none can be nearer."""
    for row in range(len(nearest)):
        point, last = first + row, len(squares) - 1
        for rank in range(len(squares)):
            squares[rank] = math.inf
        low, high = point, point + 1
        while low >= 0 or high < len(along):
            goes_low = high == len(along) or (low >= 0 and along[point] - along[low] <= along[high] - along[point])
            other, low, high = (low, low - 1, high) if goes_low else (high, low, high + 1)
            square = (along[other] - along[point]) ** 2
            if square >= squares[last]:
                break
            square, rank = square + (across[other] - across[point]) ** 2, last
            if square < squares[last]:
                while rank and squares[rank - 1] > square:
                    squares[rank], nearest[row, rank] = squares[rank - 1], nearest[row, rank - 1]
                    rank -= 1
                squares[rank], nearest[row, rank] = square, other


def components(count: int, pairs: Array) -> Array:
    """A label for each node, equal where the pairs join them, and numbered by their first nodes."""
    roots = np.arange(count)
    _unite(np.ascontiguousarray(pairs), roots)
    return np.cumsum(roots == np.arange(count))[roots] - 1


@inner
def _root(roots: Array, node: int) -> int:
    while roots[node] != node:
        roots[node] = roots[roots[node]]
        node = roots[node]
    return node


@kernel
def _unite(pairs: Array, roots: Array) -> None:
    for pair in range(len(pairs)):
        first, second = _root(roots, pairs[pair][0]), _root(roots, pairs[pair][1])
        roots[max(first, second)] = min(first, second)
    for node in range(len(roots)):
        roots[node] = _root(roots, node)
