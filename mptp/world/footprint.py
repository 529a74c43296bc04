"""Reads and checks a robot's footprint: a polygon in its own frame, with x forward and y to the left.

It is a list of corners or, as in Nav2's parameters, a string that holds such a list. It closes itself,
in either winding, and need be neither convex nor centred.
"""

import shapely

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.base.yamlfile import Document
from mptp.world.schema import Point, Polygon

_EXAMPLE = "[[0.5, 0.25], [-0.4, 0.25], [-0.4, -0.25], [0.5, -0.25]]"
_LEAST_AREA = 1e-6  # square metres


def checked_footprint(given: list[Point] | str, place: str) -> Polygon:
    """The footprint's corners, or none for Nav2's "[]". Raises an InputError that begins with `place`."""
    corners = given
    if isinstance(corners, str):
        corners = _corners_in(corners, place)
    if not corners:
        return []
    if len(corners) > limits.FOOTPRINT_CORNERS:
        cause = f"the footprint has {len(corners)} corners, more than the limit of {limits.FOOTPRINT_CORNERS}"
        raise InputError(f"{place}: {cause}")

    # A corner may be given twice, as the first often is at the end.
    following = [*corners[1:], corners[0]]
    corners = [corner for corner, after in zip(corners, following, strict=True) if corner != after]
    if len(corners) < 3:
        raise InputError(f"{place}: a footprint needs at least 3 different corners, as in {_EXAMPLE}")
    shape = shapely.Polygon(corners)
    if not shape.is_valid or shape.area < _LEAST_AREA:
        raise InputError(f"{place}: the footprint crosses itself or has no area; list its corners in order")
    radius = outer_radius(corners)
    if radius > limits.FOOTPRINT_RADIUS:
        cause = f"the footprint reaches {radius:g} m from the robot's origin, past the limit"
        raise InputError(f"{place}: {cause} of {limits.FOOTPRINT_RADIUS:g} m; give its corners in metres")
    return corners


def outer_radius(corners: Polygon) -> float:
    """The radius of the least disc round the robot's origin that holds the footprint."""
    return float(shapely.distance(shapely.Point(0, 0), shapely.points(corners)).max())


def _corners_in(text: str, place: str) -> list[Point]:
    try:
        return Document(place, text).read(list[Point])
    except InputError:
        raise InputError(f"{place}: expected the footprint as a list of corners [x, y], such as {_EXAMPLE}") from None
