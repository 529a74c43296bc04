"""Where a disc can go among polygons with heights, with no path search.

On each surface, the walls and the bodies are grown by the disc's radius. What remains is the free space of the disc's
centre, and the disc can get from one point to another exactly if both lie in the same connected component of it.
"""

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
from mptp.world.floors import ENDS, RADIUS
from mptp.world.model import World
from mptp.world.schema import GROUND, Point

MARGIN = 0.05  # kept beyond the clearance, so that the controller's lattice fits through whatever is promised
_NEIGHBOURS = 10  # for each sample of the baseline, as in a plain PRM
_ARC_SEGMENTS = 8  # for a quarter of a circle, when a shape is grown
_MOST_TRIES = 50  # for each point that is wanted from rejection sampling
_ON_EDGE = 1e-6  # metres outside an area within which a point still counts as in it

Placement = tuple[float, ...]  # a body's centre, and its turn from how the world draws it


class Stage(NamedTuple):
    """A surface, the placements of all bodies, and the body that travels with the robot."""

    surface: str
    placements: tuple[Placement, ...]  # in the order of `Bodies.names`
    held: str | None = None


class Bodies:
    """The geometry of a world's bodies, in any placements. Results are cached."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.names = list(world.bodies)
        self._drawn = {name: shapely.Polygon(body.polygon) for name, body in world.bodies.items()}
        # A body's centre and radius are those of the smallest circle round it.
        circles = [shapely.minimum_bounding_circle(shape) for shape in self._drawn.values()]
        self.placements = tuple((*circle.centroid.coords[0], 0.0) for circle in circles)  # as the world has them
        self.radii = {name: float(shapely.minimum_bounding_radius(shape)) for name, shape in self._drawn.items()}
        self.shape = lru_cache(20_000)(self._shape)
        self._grown = lru_cache(20_000)(self._grow)
        self.walls = cache(self._walls)
        self.free = lru_cache(4000)(self._free)

    def top(self, surface: str) -> float:
        """The height of a surface above the ground."""
        if surface == GROUND:
            return 0.0
        body = self.world.bodies[surface]
        return body.height + self.top(body.on)

    def under(self, point: Point) -> str:
        """The highest fixed surface at this point."""
        fixed = [name for name, body in self.world.bodies.items() if not body.movable]
        covering = [name for name in fixed if self._drawn[name].covers(shapely.Point(point))]
        return max(covering, key=self.top, default=GROUND)

    def placement(self, stage: Stage, name: str) -> Placement:
        """Where the stage has this body."""
        return stage.placements[self.names.index(name)]

    def placed(self, stage: Stage, name: str) -> shapely.Polygon:
        """The body's outline where the stage has it."""
        return self.shape(name, self.placement(stage, name))

    def standing(self, stage: Stage) -> list[str]:
        """The bodies that are obstacles on the stage's surface."""
        return [name for name, body in self.world.bodies.items() if body.on == stage.surface and name != stage.held]

    def radius(self, stage: Stage) -> float:
        """The radius of the robot, or of the disc round the robot and its load."""
        if not stage.held:
            return self.world.robot.radius
        return self.world.robot.radius + (self.radii[stage.held] + self.grip_gap / 2)

    @property
    def grip_gap(self) -> float:
        """The gap between the robot and the circle round its load. It leaves the robot free when it lets go."""
        return self.world.robot.clearance + MARGIN + 0.01

    def _shape(self, name: str, placement: Placement) -> shapely.Polygon:
        drawn_x, drawn_y, _ = self.placements[self.names.index(name)]
        x, y, turn = placement
        turned = affinity.rotate(self._drawn[name], turn, (drawn_x, drawn_y), use_radians=True)
        return affinity.translate(turned, x - drawn_x, y - drawn_y)

    def _grow(self, name: str, placement: Placement, reach: float) -> shapely.Polygon:
        return self.shape(name, placement).buffer(reach, quad_segs=_ARC_SEGMENTS)

    def _walls(self, reach: float) -> shapely.Geometry:
        """All points within reach of the floor's outlines."""
        capsules = self.world.floor.capsules
        lines = shapely.linestrings(capsules[:, ENDS].reshape(-1, 2, 2))
        return shapely.union_all(shapely.buffer(lines, capsules[:, RADIUS] + reach + 1e-9, quad_segs=_ARC_SEGMENTS))

    def _free(self, stage: Stage) -> list[shapely.Polygon]:
        """The connected components of where the disc's centre can be."""
        floor = self.world.floor
        reach = self.radius(stage) + self.world.robot.clearance + MARGIN
        if stage.surface == GROUND:
            surface = shapely.Polygon(floor.frame.corners)
        else:
            surface = self.placed(stage, stage.surface).buffer(-reach)
        obstacles = [self._grown(name, self.placement(stage, name), reach) for name in self.standing(stage)]
        parts = shapely.get_parts(surface.difference(self.walls(reach)).difference(shapely.union_all(obstacles)))
        parts = parts[shapely.area(parts) > 0]
        # Only outlines were cut out, so the inside of a large obstacle is still among the parts.
        inner_points = shapely.get_coordinates(shapely.point_on_surface(parts))
        return list(parts[~floor.encloses(inner_points)])

    def component(self, stage: Stage, point: Point) -> shapely.Polygon:
        """The component of the free space that holds the point, or is within the margin of it. Empty if none is."""
        parts = self.free(stage)
        if not parts:
            return shapely.Polygon()
        gaps = shapely.distance(parts, shapely.Point(point))
        nearest = int(np.argmin(gaps))
        if not gaps[nearest] <= MARGIN:
            return shapely.Polygon()
        shapely.prepare(parts[nearest])
        return parts[nearest]


def scattered(area: shapely.Polygon, count: int, random: np.random.Generator) -> Array:
    """Up to `count` uniform points in the area, by rejection sampling in its bounding box."""
    if area.is_empty:
        return np.empty((0, 2))
    low, high = np.reshape(area.bounds, (2, 2))
    size = high - low
    tries = min(math.ceil(2 * np.prod(size) / area.area), _MOST_TRIES)
    points = low + random.random((count * tries, 2)) * size
    return points[shapely.contains_xy(area, *points.T)][:count]


class Component:
    """The reactive controller's contract: from the origin, it reaches every point of its connected component."""

    def __init__(self, area: shapely.Polygon, origin: Point) -> None:
        self.area = area
        self.origin = origin

    def way(self, point: Point) -> list[Point] | None:
        """The points to drive to in turn, so as to reach this one. None if it is not promised."""
        if shapely.dwithin(self.area, shapely.Point(point), _ON_EDGE):
            return [point]
        return None


class Sightlines(Component):
    """The baseline: only free straight lines are promised, so a way is pieced together on a roadmap of samples."""

    def __init__(self, area: shapely.Polygon, origin: Point, samples: Array) -> None:
        super().__init__(area, origin)
        # Lines may use some of the margin, since the origin and the goals can lie on the area's edge.
        self._passable = area.buffer(MARGIN / 2).union(shapely.Point(origin).buffer(MARGIN))
        shapely.prepare(self._passable)
        points = np.vstack([origin, samples[shapely.contains_xy(area, *samples.T)]])
        pairs = nearest_pairs(points, _NEIGHBOURS)
        links = pairs[shapely.covers(self._passable, shapely.linestrings(points[pairs]))]
        lengths = np.hypot(*(points[links[:, 0]] - points[links[:, 1]]).T)
        graph = coo_array((lengths, links.T.astype(np.int32)), shape=(len(points), len(points)))
        self._points = points
        self._distances, self._parents = csgraph.dijkstra(graph, directed=False, indices=0, return_predecessors=True)

    def way(self, point: Point) -> list[Point] | None:
        """The shortest way along the roadmap and then straight to the point. None if no sample leads there."""
        if super().way(point) is None:
            return None
        totals = self._distances + np.hypot(*(self._points - point).T)
        reachable = np.argsort(totals)[: np.isfinite(totals).sum()]
        last_lines = shapely.linestrings(np.stack(np.broadcast_arrays(self._points[reachable], point), axis=1))
        in_sight = reachable[shapely.covers(self._passable, last_lines)]
        if not len(in_sight):
            return None
        from_origin = trail(self._parents, int(in_sight[0]))[::-1]
        corners = self._points[list(from_origin[1:])].tolist()
        return [*map(tuple, corners), point]
