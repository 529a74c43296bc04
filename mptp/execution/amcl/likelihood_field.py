"""AMCL's likelihood field: for each cell of the map, what a beam that ends there adds to a particle's score.

At the distance d from the nearest occupied cell, the beam's likelihood is p = z_hit exp(−d² / 2σ²) + z_rand / range.

- Under `likelihood_field_prob` a particle's weight is the product of its beams' p, so a cell holds log p.
- Under `likelihood_field` the weight is 1 + Σ p³, so a cell holds p³. That sum tells good particles from bad ones far
  less sharply than a product does, which is why the shipped AMCL errs so much more than a tuned one.

A ROS map is used cell for cell. A drawn one is turned into the cells that a mapping run would mark: its surfaces.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner
from mptp.execution.grids import COLUMNS, CORNER_X, CORNER_Y, FIRST_VALUE, OWN_FIRST, OWN_SECOND, ROWS, Grids, one_grid
from mptp.world.amcl_settings import Amcl
from mptp.world.field import points_along
from mptp.world.floors import KIND, OCCUPIED, RADIUS, ClutteredFloor, Floor, Frame, GridFloor
from mptp.world.scene import SOLID
from mptp.world.surfaces import Surfaces
from mptp.world.voronoi import spread_marks

_DRAWN_RESOLUTION = 0.05  # metres, which most maps have
_MOST_CELLS = 8_000_000  # a larger map gets coarser cells
_MARGIN = 1.0  # metres round the occupied cells; beyond it, a beam's end counts as far from them all
_LEAST_LIKELIHOOD = 1e-300  # keeps the logarithm finite when z_rand is 0


class LikelihoodField(NamedTuple):
    """Where one floor's grid of scores lies. Particles live in its frame, whose origin is the grid's corner."""

    first: int  # the index of its first score among those of all floors
    columns: int
    rows: int
    resolution: float  # a cell's side, in metres
    x: float  # the pose of the grid's corner in the world
    y: float
    yaw: float


@inner
def field_on(fields: Grids, floor: int) -> LikelihoodField:
    """The field of the floor with this number."""
    layout = fields.layouts[floor]
    first = int(layout[FIRST_VALUE])
    columns = int(layout[COLUMNS])
    rows = int(layout[ROWS])
    return LikelihoodField(
        first, columns, rows, layout[OWN_FIRST], layout[CORNER_X], layout[CORNER_Y], layout[OWN_SECOND]
    )


def build_likelihood_field(floor: Floor, mapped: Surfaces, settings: Amcl, reach: float) -> Grids:
    """The field of a floor with these mapped surfaces, for a laser whose beams count up to `reach` metres."""
    frame, resolution, points = _occupied_points(floor, mapped)
    local = frame.to_local(points)
    extent = np.ptp(local, axis=0) + 2 * _MARGIN
    resolution *= math.ceil(math.sqrt(extent.prod() / _MOST_CELLS) / resolution)

    margin = math.ceil(_MARGIN / resolution)
    cells = np.floor(local / resolution).astype(int)
    corner = cells.min(axis=0) - margin
    columns, rows = (cells.max(axis=0) - corner + margin + 1).tolist()
    distances = _distances_from(cells - corner, rows, columns) * resolution

    # A beam that ends off the grid is looked up at its border.
    distances[[0, -1], :] = math.inf
    distances[:, [0, -1]] = math.inf
    scores = _scores(np.minimum(distances, settings.laser_likelihood_max_dist), settings, reach)
    x, y = frame.to_world(corner * resolution).tolist()
    return one_grid(scores, (x, y), (resolution, frame.yaw))


def _occupied_points(floor: Floor, mapped: Surfaces) -> tuple[Frame, float, Array]:
    """The frame and the resolution of the robot's map, and a point in each occupied cell."""
    if isinstance(floor, ClutteredFloor):  # what was found on the way is not on the robot's map
        return _occupied_points(floor.floor, mapped)
    capsules = mapped.segments[:, : RADIUS + 1]
    if not isinstance(floor, GridFloor):
        # Walls are mostly drawn at round coordinates. Those are made the centres of cells, so that none shifts.
        x, y = floor.frame.to_world(np.full(2, -_DRAWN_RESOLUTION / 2)).tolist()
        points, _owners = points_along(capsules, _DRAWN_RESOLUTION / 2)
        return floor.frame._replace(x=x, y=y), _DRAWN_RESOLUTION, points

    cells = np.argwhere(floor.occupancy == OCCUPIED)[:, ::-1]
    points = floor.whole.to_world((cells + 0.5) * floor.resolution)
    doors = capsules[mapped.segments[:, KIND] != SOLID]
    if len(doors):
        on_doors, _owners = points_along(doors, floor.resolution / 2)
        points = np.concatenate([points, on_doors])
    return floor.whole, float(floor.resolution), points


def _distances_from(cells: Array, rows: int, columns: int) -> Array:
    """For each cell of a grid, how many cells it is from the nearest of these, which are rows (column, row)."""
    marks = np.full((rows, columns), -1, np.int32)
    marks[cells[:, 1], cells[:, 0]] = cells[:, 1] * columns + cells[:, 0]
    nearest_row, nearest_column = np.divmod(spread_marks(marks), columns)
    return np.hypot(nearest_row - np.arange(rows)[:, None], nearest_column - np.arange(columns))


def _scores(distances: Array, settings: Amcl, reach: float) -> Array:
    likelihoods = settings.z_hit * np.exp(-0.5 * (distances / settings.sigma_hit) ** 2) + settings.z_rand / reach
    if settings.multiplies_beams:
        return np.log(np.maximum(likelihoods, _LEAST_LIKELIHOOD))
    return likelihoods * likelihoods * likelihoods
