"""Where a disc can go among polygons with heights, with no path search."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array, csgraph
from shapely import affinity

from mptp.base.compiled import Array
from mptp.motion.graph import trail
from mptp.motion.neighbours import nearest_pairs
from mptp.world.model import World
from mptp.world.schema import GROUND, Point

MARGIN = 0.05  # kept beyond the clearance, so that the controller's lattice fits through whatever is promised
_NEIGHBOURS = 10  # for each sample of the baseline, as in a plain PRM

Placement = tuple[float, ...]  # a body's centre, and its turn from how the world draws it


class Stage(NamedTuple):
    """A surface, the placements of all bodies, and the body that travels with the robot."""

    surface: str
    placements: tuple[Placement, ...]
    held: str | None = None


class Bodies:
    def __init__(self, world: World) -> None:
        self.world, self.names = world, list(world.bodies)
        self._drawn = {name: shapely.Polygon(body.polygon) for name, body in world.bodies.items()}
        circles = {name: shapely.minimum_bounding_circle(shape) for name, shape in self._drawn.items()}
        self.placements = tuple((*circle.centroid.coords[0], 0.0) for circle in circles.values())
        self.radii = {name: float(shapely.minimum_bounding_radius(shape)) for name, shape in self._drawn.items()}
        self.shape, self._grown = lru_cache(20_000)(self._shape), lru_cache(20_000)(self._grow)
        self.walls, self.free = cache(self._walls), lru_cache(4000)(self._free)

    def top(self, surface: str) -> float:
        return 0.0 if surface == GROUND else self.world.bodies[surface].height + self.top(self.world.bodies[surface].on)

    def under(self, point: Point) -> str:
        """The highest fixed surface at this point."""
        fixed = [
            n for n, b in self.world.bodies.items() if not b.movable and self._drawn[n].covers(shapely.Point(point))
        ]
        return max(fixed, key=self.top, default=GROUND)

    def placed(self, stage: Stage, name: str) -> shapely.Polygon:
        return self.shape(name, stage.placements[self.names.index(name)])

    def standing(self, stage: Stage) -> list[str]:
        return [name for name, body in self.world.bodies.items() if body.on == stage.surface and name != stage.held]

    def radius(self, stage: Stage) -> float:
        """Of the robot, or of the disc round the robot and its load."""
        return self.world.robot.radius + (self.radii[stage.held] + self.grip_gap / 2 if stage.held else 0.0)

    @property
    def grip_gap(self) -> float:
        """Between the robot and the circle round its load. With it, the robot is in free space when it lets go."""
        return self.world.robot.clearance + MARGIN + 0.01

    def _shape(self, name: str, placement: Placement) -> shapely.Polygon:
        x, y, _ = self.placements[self.names.index(name)]
        turned = affinity.rotate(self._drawn[name], placement[2], (x, y), use_radians=True)
        return affinity.translate(turned, placement[0] - x, placement[1] - y)

    def _grow(self, name: str, placement: Placement, reach: float) -> shapely.Polygon:
        return self.shape(name, placement).buffer(reach, quad_segs=8)

    def _walls(self, reach: float) -> shapely.Geometry:
        capsules = self.world.floor.capsules
        lines = shapely.linestrings(capsules[:, :4].reshape(-1, 2, 2))
        return shapely.union_all(shapely.buffer(lines, capsules[:, 4] + reach + 1e-9, quad_segs=8))

    def _free(self, stage: Stage) -> list[shapely.Polygon]:
        """The connected components of where the disc's centre can be."""
        reach, floor = self.radius(stage) + self.world.robot.clearance + MARGIN, self.world.floor
        top = (
            shapely.Polygon(floor.frame.corners)
            if stage.surface == GROUND
            else self.placed(stage, stage.surface).buffer(-reach)
        )
        others = [self._grown(name, stage.placements[self.names.index(name)], reach) for name in self.standing(stage)]
        parts = shapely.get_parts(top.difference(self.walls(reach)).difference(shapely.union_all(others)))
        parts = parts[shapely.area(parts) > 0]
        return list(parts[~floor.encloses(shapely.get_coordinates(shapely.point_on_surface(parts)))])

    def component(self, stage: Stage, point: Point) -> shapely.Polygon:
        """The one that holds the point, or that the point is only the margin away from. Empty if there is none."""
        parts = self.free(stage)
        gaps = shapely.distance(parts, shapely.Point(point)) if parts else [math.inf]
        found = parts[int(np.argmin(gaps))] if min(gaps) <= MARGIN else shapely.Polygon()
        shapely.prepare(found)
        return found


def scattered(area: shapely.Polygon, count: int, random: np.random.Generator) -> Array:
    """Up to `count` uniform points."""
    if area.is_empty:
        return np.empty((0, 2))
    low, high = np.reshape(area.bounds, (2, 2))
    points = low + random.random((count * min(math.ceil(2 * np.prod(high - low) / area.area), 50), 2)) * (high - low)
    return points[shapely.contains_xy(area, *points.T)][:count]


class Component:
    """The reactive controller's contract: it reaches every point of its connected component."""

    def __init__(self, area: shapely.Polygon, origin: Point) -> None:
        self.area, self.origin = area, origin

    def way(self, point: Point) -> list[Point] | None:
        """The points to drive to in turn; None if this one is not promised."""
        return [point] if shapely.dwithin(self.area, shapely.Point(point), 1e-6) else None


class Sightlines(Component):
    """The baseline: only free straight lines are promised, so a way must be pieced together from samples."""

    def __init__(self, area: shapely.Polygon, origin: Point, samples: Array) -> None:
        super().__init__(area, origin)
        self._roomy = area.buffer(MARGIN / 2).union(shapely.Point(origin).buffer(MARGIN))
        shapely.prepare(self._roomy)
        self._points = points = np.vstack([origin, samples[shapely.contains_xy(area, *samples.T)]])
        pairs = nearest_pairs(points, _NEIGHBOURS)
        pairs = pairs[shapely.covers(self._roomy, shapely.linestrings(points[pairs]))]
        lengths = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
        graph = coo_array((lengths, pairs.T.astype(np.int32)), shape=(len(points),) * 2)
        self._drives, self._back = csgraph.dijkstra(graph, directed=False, indices=0, return_predecessors=True)

    def way(self, point: Point) -> list[Point] | None:
        if super().way(point) is None:
            return None
        totals = self._drives + np.hypot(*(self._points - point).T)
        nodes = np.argsort(totals)[: np.isfinite(totals).sum()]
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(self._points[nodes], point), axis=1))
        for node in nodes[shapely.covers(self._roomy, lines)][:1]:
            return [*map(tuple, self._points[list(trail(self._back, int(node))[-2::-1])].tolist()), point]
        return None
