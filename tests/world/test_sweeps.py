"""The exact sweeps, against shapely at fine steps."""

import math

import numpy as np
import pytest
import shapely

from mptp.world.floors import DrawnFloor
from mptp.world.footprint import outer_radius
from mptp.world.model import World
from mptp.world.scene import CLEAR, build_scene
from mptp.world.schema import Drawing, Robot
from mptp.world.sweeps import outline_of, path_obstructions
from tests.support import MIR100, box, placed

FORK = [(-0.3, -0.3), (-0.3, 0.3), (0.7, 0.3), (0.7, 0.2), (0.1, 0.2), (0.1, -0.2), (0.7, -0.2), (0.7, -0.3)]
OFF_CENTRE = [(-0.1, -0.1), (0.6, 0.0), (0.1, 0.5)]
FINE = np.linspace(0, 1, 100)


def poses_of_step(before, after):
    """A turn and then a straight drive, at fine steps."""
    turned = np.array([*before[:2], after[2]])
    return np.vstack([before + np.outer(FINE, turned - before), turned + np.outer(FINE, after - turned)])


@pytest.mark.parametrize(
    ("footprint", "thickness", "margin"), [(MIR100, 0.0, 0.0), (FORK, 0.02, 0.0), (OFF_CENTRE, 0.15, 0.05)]
)
def test_sweeps_agree_with_shapely(footprint, thickness, margin):
    random = np.random.default_rng(0)
    walls = random.uniform(0, 8, (14, 1, 2)) + random.normal(0, 0.4, (14, 2, 2))
    posts = [box(x, y, x + 0.03, y + 0.03) for x, y in random.uniform(0, 8, (14, 2))]
    robot = Robot((0, 0, 0), radius=outer_radius(footprint), footprint=footprint)
    scene = build_scene(World("", str, DrawnFloor(Drawing((-2, -2, 10, 10), thickness, walls, posts)), robot, {}))
    lines = shapely.multilinestrings(walls)
    solids = shapely.multipolygons(shapely.polygons(posts))

    hits = []
    for before in random.uniform((0, 0, -4), (8, 8, 4), (80, 3)):
        heading = before[2] + random.uniform(-3, 3)
        length = random.choice([0, 0.3, 1.0])
        after = np.array([before[0] + length * math.cos(heading), before[1] + length * math.sin(heading), heading])
        bodies = placed(footprint, poses_of_step(before, after))
        gap = min(shapely.distance(bodies, lines).min() - thickness / 2, shapely.distance(bodies, solids).min())
        [met] = path_obstructions(scene, outline_of(robot, margin), CLEAR, np.array([before, after]))
        hits.append(met != CLEAR)
        if met == CLEAR:
            assert gap > margin
        else:
            assert gap < margin + 0.012  # a corner moves up to twice as far between two of the fine steps
    assert 15 < sum(hits) < 65
