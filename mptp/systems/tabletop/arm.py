"""A telescopic arm with a wrist and a parallel gripper, and the room that it sweeps."""

import math
from functools import cache

import shapely

from mptp.world.floors import DrawnFloor
from mptp.world.model import World
from mptp.world.schema import Point

GRASPS = (0.0, math.pi / 2, math.pi, -math.pi / 2)  # the gripper's headings that meet a cube's faces
_WRIST = math.radians(50)  # the most that the gripper's heading can differ from the arm's
_GRIPPER = 1.8  # its side, open, in cubes


class Arm:
    """Tells what is in the way when the arm reaches from the base to a point. `blockers` caches its answers."""

    def __init__(self, world: World) -> None:
        assert world.manipulation is not None
        self.spec = world.manipulation
        self._cubes = shapely.STRtree([_square(centre, self.spec.cube_size) for centre in self.spec.cubes.values()])
        blocks = [shapely.Polygon(outline) for outline in self.spec.blocks]
        self._fixed = shapely.union_all(blocks + _walls(world))
        shapely.prepare(self._fixed)
        self.blockers = cache(self._blockers)

    def swept(self, base: Point, tip: Point) -> shapely.Geometry:
        """The area swept by extending from the base's centre until the open gripper is round `tip`, and back."""
        grippers = [_square(centre, _GRIPPER * self.spec.cube_size) for centre in (base, tip)]
        boom = shapely.LineString([base, tip]).buffer(self.spec.arm_width / 2, cap_style="flat")
        return shapely.union(shapely.MultiPolygon(grippers).convex_hull, boom)

    def _blockers(self, base: Point, tip: Point, grasp: float) -> int | None:
        """The cubes in the way, as a bit set. None if the pose is out of reach or something fixed is in the way."""
        bearing = math.atan2(tip[1] - base[1], tip[0] - base[0])
        wrist_angle = abs(math.remainder(grasp - bearing, math.tau))
        if math.dist(base, tip) > self.spec.reach or wrist_angle > _WRIST:
            return None
        swept = self.swept(base, tip)
        if self._fixed.intersects(swept):
            return None
        return sum(1 << int(cube) for cube in self._cubes.query(swept, "intersects"))


def _square(centre: Point, side: float) -> shapely.Polygon:
    x, y = centre
    return shapely.box(x - side / 2, y - side / 2, x + side / 2, y + side / 2)


def _walls(world: World) -> list[shapely.Polygon]:
    """Only a drawing tells walls from obstacles such as tables, which the arm passes over."""
    if not isinstance(world.floor, DrawnFloor):
        return []
    drawing = world.floor.drawing
    half_thickness = drawing.wall_thickness / 2 + 1e-6  # a wall of no thickness still blocks
    return [shapely.LineString(wall).buffer(half_thickness) for wall in drawing.walls]
