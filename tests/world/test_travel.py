"""The time and the price of segments, against sums over finely spaced points."""

import math

import numpy as np
import pytest
import shapely
import yaml
from PIL import Image

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.world.reader import read_world
from mptp.world.travel import Travel
from tests.support import box, open_world, saved_mask

RAW = {"mode": "raw"}  # a cell's value is its shade


def travel_in(folder, **sections):
    (folder / "world.yaml").write_text(yaml.safe_dump(open_world([(0.5, 0.5)], **sections)))
    return Travel(read_world(folder / "world.yaml"))


def measures(travel, *segments):
    starts, ends = np.array(segments, float).transpose(1, 0, 2)
    return travel.measure(starts, ends)


def test_overlapping_zones_and_turned_masks_are_integrated_exactly(tmp_path):
    random = np.random.default_rng(0)
    speeds, costs = random.integers(0, 90, (2, 9, 14))
    speeds[1:8, 2:11] = 30
    costs[:7, 5:] = 0
    fine = np.ones((5, 5), int)
    x, y, yaw = 3.0, 0.5, 0.4
    layout = RAW | {"origin": [x, y, yaw], "resolution": 0.1}
    saved_mask(tmp_path, np.kron(speeds, fine), "speed", **layout)
    saved_mask(tmp_path, np.kron(costs, fine), "avoid", **layout)
    zones = {
        "hook": {"polygon": [[1, 1], [9, 2], [9, 7], [7, 7], [7, 3], [1, 4]], "speed": 0.3},
        "strip": {"polygon": box(5, 0, 5.03, 8), "speed": 0.1},
        "idle": {"polygon": box(0, 0, 12, 8), "speed": 2},
    }
    travel = travel_in(tmp_path, speed_mask="speed.yaml", keepout="avoid.yaml", zones=zones, robot={"speed": 0.8})
    segments = random.uniform((0, 0), (12, 8), (12, 2, 2))
    found = measures(travel, *segments)

    shares = (np.arange(20_000) + 0.5)[:, None] / 20_000
    for number, (start, end) in enumerate(segments):
        points = start + shares * (end - start)
        turned = ((points - (x, y)) @ (1, 1j)) * np.exp(-1j * yaw) / 0.5
        columns, rows = np.floor(turned.real).astype(int), np.floor(turned.imag).astype(int)
        on_mask = (columns >= 0) & (columns < 14) & (rows >= 0) & (rows < 9)
        speed_values, cost_values = (each[::-1][rows % 9, columns % 14] * on_mask for each in (speeds, costs))
        limits = 0.8 * (100 - speed_values) / 100
        for zone in zones.values():
            inside = shapely.contains_xy(shapely.Polygon(zone["polygon"]), *points.T)
            limits[inside] = np.minimum(limits[inside], zone["speed"])
        length = math.dist(start, end)
        assert found.slowed[number] == pytest.approx(length * np.mean(0.8 / limits), rel=1e-3)
        assert found.priced[number] == pytest.approx(length * np.mean(0.8 / limits + 0.04 * cost_values), rel=1e-3)
        assert found.slowdowns[number] == pytest.approx(0.8 / limits.min())


@pytest.mark.parametrize(
    ("meaning", "value", "limit"),
    [
        ({}, 25, 0.375),
        ({}, 100, 0.5),
        ({"base": 50}, 0, 0.5),
        ({"base": 50}, 80, 0.5),
        ({"base": 150}, 20, 0.5),
        ({"type": 2, "base": 0, "multiplier": 0.01}, 20, 0.2),
        ({"type": 2, "base": 0, "multiplier": 0.01}, 90, 0.5),
        ({"type": 2, "base": 0.7, "multiplier": -0.007}, 100, 0.5),
    ],
)
def test_a_mask_s_value_means_what_it_does_to_nav2(meaning, value, limit, tmp_path):
    saved_mask(tmp_path, [[value]], resolution=4, **RAW)
    travel = travel_in(tmp_path, speed_mask={"map": "mask.yaml", **meaning})
    assert measures(travel, [(1, 1), (3, 1)]).slowed == pytest.approx([2 * 0.5 / limit])


def test_unknown_cells_keep_the_lowest_limit_beside_them(tmp_path):
    saved_mask(tmp_path, [[0]], resolution=1, mode="scale", free_thresh=0, occupied_thresh=1)
    shades = [191, 0, 0, 128, 255, 0, 255]  # 25%, two unknown, 50%, none, one unknown, none
    alphas = [255, 0, 0, 255, 255, 0, 255]
    Image.fromarray(np.dstack([[shades], [alphas]]).astype(np.uint8)).save(tmp_path / "mask.png")
    travel = travel_in(tmp_path, speed_mask="mask.yaml")
    cells = [[(x, 0.5), (x + 1, 0.5)] for x in range(7)]
    assert measures(travel, *cells).slowed == pytest.approx([4 / 3, 2, 2, 2, 1, 1, 1])


def test_a_way_along_a_zone_s_side_takes_as_long_as_its_steps(tmp_path):
    travel = travel_in(tmp_path, zones={"z": {"polygon": [[1, 1], [8, 4], [8, 1]], "speed": 0.1}})
    for line in (np.linspace((1, 1), (8, 4), 30), np.linspace((8, 4), (1, 1), 30)):
        assert travel.measure_line(line).slowed.sum() == pytest.approx(travel.measure_line(line[::29]).slowed[0])


def test_too_many_corners_of_zones_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ZONE_CORNERS", 7)
    zones = {name: {"polygon": box(1, 1, 2, 2), "speed": 0.1} for name in "ab"}
    with pytest.raises(InputError, match=r"world.yaml:\d+:\d+: the zones have 8 corners, more than the limit of 7"):
        travel_in(tmp_path, zones=zones)
