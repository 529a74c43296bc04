"""The obstacles in a disc's configuration space, approximated from the inside by polygons.

Each piece of wall is grown by a regular polygon whose vertices lie on the disc's rim (a Minkowski sum), so the result
lies inside the space that the disc's centre cannot enter. The union is never formed. Its convex vertices are among
those of the polygons round the pieces' ends, and the ones that a neighbour covers are dropped.

On a map with too many vertices, the least important pieces can be left out, which only frees more space.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.world.building import Building
from mptp.world.floors import FIRST_END, KIND, RADIUS, SECOND_END
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, Scene, obstructions

SIDES = 32  # of the regular polygon, whose sides then lie within half a percent of the rim
_ANGLES = 2 * math.pi * np.arange(SIDES) / SIDES
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])  # from the polygon's centre to its vertices
LEAST_GROWTH = 1e-4  # metres; even for a point the vertices must stand off the walls, or every line would touch
# A vertex that leans farther than this towards its own wall is covered by that wall. The surplus is for rounding.
_MOST_LEAN = 1.001 * math.sin(math.pi / SIDES)
_CORE = 0.9995 * math.cos(math.pi / SIDES)  # the share of the radius at which a disc lies strictly inside the polygon
_MOST_PIECES = 60_000  # that are grown, which takes about half a second and 100 MB
_FEWEST_PIECES = 100  # below which the walls that are left are not worth another try
_MOST_RANKED = 300_000  # pieces whose outlines are traced
_KEPT_SHARE = 0.6  # of the pieces, from one try to the next
_SAME_POINT = 8  # decimals to which two ends agree if they meet


class GrownObstacles(NamedTuple):
    """The convex vertices of the grown walls, and shapes to test lines against."""

    vertices: Array  # rows (x, y)
    directions: Array  # for each vertex, the row of `DIRECTIONS` in which it points
    sides: tuple[Array, Array]  # the vertices at which the polygons' sides start, and those at which they end
    cores: Scene  # rounded shapes strictly inside the polygons: a line that stays out of the polygons misses them
    excess: float  # metres by which a vertex may lie farther out than the disc's radius


def without_doors(scene: Scene) -> Scene:
    """The scene with every door open."""
    return _with_only(scene, scene.pieces[:, KIND] == SOLID)


def on_one_floor(scene: Scene, building: Building, floor: int) -> Scene:
    """The scene with just the pieces of the floor that has this number."""
    return _with_only(scene, building.floor_numbers(scene.pieces[:, FIRST_END]) == floor)


def ever_fewer_obstacles(world: World, walls: Scene, radius: float, points: Array) -> Iterator[GrownObstacles]:
    """The walls grown by the radius: all, and then ever fewer, of those that matter most between `points`."""
    count = len(walls.pieces)
    if count <= _MOST_PIECES:
        yield _grown(walls, radius, world)
    ranking = _ranked_by_importance(walls.pieces, points)
    count = min(int(count * _KEPT_SHARE), _MOST_PIECES)
    while count >= _FEWEST_PIECES:
        is_kept = np.zeros(len(walls.pieces), bool)
        is_kept[ranking[:count]] = True
        yield _grown(_with_only(walls, is_kept), radius, None)
        count = int(count * _KEPT_SHARE)


def _ranked_by_importance(pieces: Array, points: Array) -> Array:
    """The numbers of the pieces near the points, with those of long outlines first and specks last."""
    from scipy.sparse import coo_array, csgraph  # which only a very large map needs

    low = points.min(axis=0)
    high = points.max(axis=0)
    distances = np.hypot(*(pieces[:, FIRST_END] - np.clip(pieces[:, FIRST_END], low, high)).T)
    near = np.argsort(distances, kind="stable")[:_MOST_RANKED]

    starts = pieces[near, FIRST_END]
    ends = pieces[near, SECOND_END]
    joints = _joints(np.concatenate([starts, ends])).reshape(2, -1)
    joined = coo_array((np.ones(len(near)), tuple(joints)), shape=(joints.size, joints.size))
    outlines = csgraph.connected_components(joined, directed=False)[1][joints[0]]
    outline_lengths = np.bincount(outlines, np.hypot(*(ends - starts).T))[outlines]

    # An outline can force a detour of about its length, but hardly one that leads far from the points.
    importance = np.minimum(outline_lengths, math.dist(low, high)) / (1.0 + distances[near])
    return near[np.argsort(-importance, kind="stable")]


def _grown(walls: Scene, radius: float, world: World | None) -> GrownObstacles:
    """With a world, vertices that it bars are dropped. That is right only if its outlines are whole."""
    pieces = walls.pieces.copy()
    growth = max(radius, LEAST_GROWTH)
    pieces[:, RADIUS] = _CORE * (pieces[:, RADIUS] + growth)
    cores = walls._replace(pieces=pieces, overhang=walls.overhang + growth)

    corners, thicknesses, inward = _corners(walls.pieces)
    corner, direction = np.nonzero(inward @ DIRECTIONS.T <= _MOST_LEAN)
    vertices = corners[corner] + (thicknesses[corner, None] + growth) * DIRECTIONS[direction]
    exposed = np.ones(len(vertices), bool)
    if world:
        exposed = ~world.bars(vertices)
    exposed[exposed] = obstructions(cores, vertices[exposed], vertices[exposed], 0.0) == CLEAR
    corner = corner[exposed]
    direction = direction[exposed]
    return GrownObstacles(vertices[exposed], direction, _sides(corner, direction), cores, growth - radius)


def _corners(pieces: Array) -> tuple[Array, Array, Array]:
    """The points at which walls end or bend, half their thickness, and the mean direction in which they leave."""
    ends = np.concatenate([pieces[:, FIRST_END], pieces[:, SECOND_END]])
    thicknesses = np.tile(pieces[:, RADIUS], 2)
    along = pieces[:, SECOND_END] - pieces[:, FIRST_END]
    lengths = np.hypot(*along.T)
    along = along / np.maximum(lengths, 1e-300)[:, None]
    leaving = np.concatenate([along, -along])

    keys = _joints(ends) + 1j * thicknesses  # complex numbers sort much faster than rows do
    _, first, corner, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    inward = np.column_stack([np.bincount(corner, each) for each in leaving.T]) / counts[:, None]
    has_length = np.bincount(corner, np.tile(lengths, 2)) > 0
    is_straight = has_length & (np.hypot(*inward.T) < 1e-9)
    return ends[first][~is_straight], thicknesses[first][~is_straight], inward[~is_straight]


def _joints(ends: Array) -> Array:
    """A number for each end, which is the same for ends that meet."""
    x, y = ends.round(_SAME_POINT).T
    return np.unique(x + 1j * y, return_inverse=True)[1]


def _sides(corner: Array, direction: Array) -> tuple[Array, Array]:
    """The pairs of vertices that follow each other round one corner, among vertices sorted by corner and direction."""
    keys = corner * SIDES + direction
    following = corner * SIDES + (direction + 1) % SIDES
    starts = np.flatnonzero(np.isin(following, keys))
    return starts, np.searchsorted(keys, following[starts])


def _with_only(scene: Scene, is_kept: Array) -> Scene:
    """The scene with just these of its pieces."""
    kept_before = np.concatenate([[0], np.cumsum(is_kept)])
    return scene._replace(pieces=scene.pieces[is_kept], starts=kept_before[scene.starts])
