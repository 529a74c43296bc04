"""Small functions on points in the plane. An array of points has one row (x, y) for each."""

import numpy as np

from mptp.base.compiled import Array
from mptp.world.schema import Point


def distances_to(points: Array, other: Array | Point) -> Array:
    """Each point's distance to one other point or, if `other` has as many rows, to the point in the same row."""
    offsets = points - other
    return np.hypot(offsets[:, 0], offsets[:, 1])


def segment_lengths(line: Array) -> Array:
    """The distance from each point of a polyline to the next."""
    return distances_to(line[1:], line[:-1])


def nearest_to(points: Array, point: Array | Point) -> int:
    """The index of the one of `points` that is nearest to `point`."""
    return int(distances_to(points, point).argmin())


def nearest_on_segments(starts: Array, ends: Array, point: Array | Point) -> Array:
    """On each segment, which must have some length, the point that is nearest to `point`."""
    along = ends - starts
    shares = ((point - starts) * along).sum(axis=1) / (along * along).sum(axis=1)
    return starts + np.clip(shares, 0, 1)[:, None] * along


def order_by_distance(points: Array, point: Array | Point) -> Array:
    """The indices of `points`, with the nearest to `point` first. Ties keep their order."""
    return np.argsort(distances_to(points, point), kind="stable")


def grid_indices(first_count: int, second_count: int) -> Array:
    """All rows (i, j) with 0 ≤ i < `first_count` and 0 ≤ j < `second_count`."""
    return np.indices((first_count, second_count)).reshape(2, -1).T


def square_of_offsets(radius: int) -> Array:
    """All rows (i, j) of whole numbers from -`radius` to `radius`."""
    side = 2 * radius + 1
    return grid_indices(side, side) - radius


def as_complex(points: Array) -> Array:
    """Each point as the one number x + iy, which numpy sorts and subtracts faster than a row."""
    return points @ (1, 1j)
