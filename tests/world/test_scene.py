import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.problems import visits
from mptp.world.reader import read_world
from mptp.world.scene import CLEAR, build_scene, obstructions
from tests.support import distance_to_solids, open_world


@pytest.fixture(scope="module")
def cluttered(tmp_path_factory):
    random = np.random.default_rng(0)
    world = open_world([(1, 1)], map={"walls": random.uniform(0, (12, 8), (6, 2, 2)).tolist(), "wall_thickness": 0.3})
    return world, build_scene(read_world(visits(tmp_path_factory.mktemp("scene"), world)[2]))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.2, 0.9]))
def test_sweeps_agree_with_shapely(cluttered, seed, radius):
    world, scene = cluttered
    random = np.random.default_rng(seed)
    starts = random.uniform(0, (12, 8), (20, 2))
    ends = starts + random.normal(size=(20, 2)) * random.integers(0, 3, (20, 2))
    shapes = [
        shapely.LineString([a, b]) if (a != b).any() else shapely.Point(a) for a, b in zip(starts, ends, strict=True)
    ]
    expected = [distance_to_solids(world, shape) > radius for shape in shapes]
    assert (obstructions(scene, starts, ends, radius) == CLEAR).tolist() == expected
