"""A telescopic arm with a wrist and a parallel gripper, and the room that it sweeps."""

import math
from functools import cache

import numpy as np
import shapely

from mptp.world.floors import DrawnFloor
from mptp.world.model import World
from mptp.world.schema import Point

GRASPS = (0.0, math.pi / 2, math.pi, -math.pi / 2)  # the gripper's headings that meet a cube's faces
_WRIST = math.radians(50)
_GRIPPER = 1.8  # its side, open, in cubes


class Arm:
    def __init__(self, world: World) -> None:
        assert world.manipulation is not None
        self.spec = spec = world.manipulation
        self._cubes = shapely.STRtree([self._square(centre, spec.cube_size) for centre in spec.cubes.values()])
        drawing = world.floor.drawing if isinstance(world.floor, DrawnFloor) else None
        walls = (
            [shapely.LineString(w).buffer(drawing.wall_thickness / 2 + 1e-6) for w in drawing.walls] if drawing else []
        )
        self._fixed = shapely.union_all([*map(shapely.Polygon, spec.blocks), *walls])
        shapely.prepare(self._fixed)
        self.blockers = cache(self._blockers)

    def _square(self, centre: Point, side: float) -> shapely.Polygon:
        return shapely.box(*np.subtract(centre, side / 2), *np.add(centre, side / 2))

    def swept(self, base: Point, tip: Point) -> shapely.Geometry:
        """By extending from the base's centre until the open gripper is round `tip`, and by coming back."""
        grippers = [self._square(centre, _GRIPPER * self.spec.cube_size) for centre in (base, tip)]
        boom = shapely.LineString([base, tip]).buffer(self.spec.arm_width / 2, cap_style="flat")
        return shapely.union(shapely.MultiPolygon(grippers).convex_hull, boom)

    def _blockers(self, base: Point, tip: Point, grasp: float) -> int | None:
        """The cubes in the way, as a bit set. None if the pose is out of reach or something fixed is in the way."""
        bearing = math.atan2(tip[1] - base[1], tip[0] - base[0])
        if math.dist(base, tip) > self.spec.reach or abs(math.remainder(grasp - bearing, math.tau)) > _WRIST:
            return None
        swept = self.swept(base, tip)
        if self._fixed.intersects(swept):
            return None
        return sum(1 << int(cube) for cube in self._cubes.query(swept, "intersects"))
