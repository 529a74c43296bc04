import math

import pytest
import yaml

from mptp.base.errors import InputError
from mptp.world.reader import read_world
from tests.support import MIR100, box, open_world


def world_with(folder, robot, **sections):
    path = folder / "world.yaml"
    path.write_text(yaml.safe_dump(open_world([(2, 2)], robot=robot, **sections)))
    return read_world(path)


@pytest.mark.parametrize("footprint", [MIR100, MIR100[::-1], [*MIR100, MIR100[0]], str(MIR100)])
def test_a_footprint_is_read_in_any_of_its_forms(tmp_path, footprint):
    robot = world_with(tmp_path, {"footprint": footprint}).robot
    assert sorted(robot.footprint) == sorted(map(tuple, MIR100))
    assert (robot.inner_radius, robot.radius, robot.width) == pytest.approx((0.25, math.hypot(0.5, 0.25), 0.5))


def test_a_footprint_beside_the_origin_has_no_inner_disc(tmp_path):
    assert world_with(tmp_path, {"footprint": box(0.1, -0.2, 0.5, 0.2)}).robot.inner_radius == 0


def test_an_empty_footprint_leaves_the_disc(tmp_path):
    robot = world_with(tmp_path, {"footprint": "[]", "radius": 0.3}).robot
    assert (robot.inner_radius, robot.radius) == (0.3, 0.3)


@pytest.mark.parametrize("shared", [{"footprint": MIR100}, {"radius": 0.1}])
def test_a_robots_own_shape_overrides_the_shared_one(tmp_path, shared):
    robots = {"round": {"radius": 0.3}, "square": {"start": [5, 5, 0], "footprint": box(-0.3, -0.4, 0.3, 0.4)}}
    disc, square = world_with(tmp_path, shared, robots=robots).robots.values()
    assert (disc.inner_radius, disc.radius) == (0.3, 0.3)
    assert (square.inner_radius, square.radius) == pytest.approx((0.3, 0.5))


@pytest.mark.parametrize(
    ("robot", "cause"),
    [
        ({"footprint": MIR100, "radius": 0.3}, "not both"),
        ({"footprint": MIR100[:2]}, "at least 3"),
        ({"footprint": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "crosses itself"),
        ({"footprint": box(-400, -250, 500, 250)}, "in metres"),
        ({"footprint": "[[0.5, 0.25], [0.4"}, "list of corners"),
        ({"footprint": "[[0.5, 0.25, 0], [1, 1], [0, 1]]"}, "list of corners"),
        ({"footprint": [[math.cos(k / 30), math.sin(k / 30)] for k in range(129)]}, "limit of 128"),
    ],
)
def test_a_bad_footprint_is_refused_with_its_place(tmp_path, robot, cause):
    with pytest.raises(InputError, match=rf"world.yaml:\d+:\d+: .*{cause}"):
        world_with(tmp_path, robot)
