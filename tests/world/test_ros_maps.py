import json
import math

import numpy as np
import pytest
import shapely
import yaml
from PIL import Image

import mptp
from benchmarks.problems import map_world, visits
from mptp.motion.roadmap import build_roadmap
from mptp.world.reader import read_world, read_world_or_map
from tests.support import positions

SHADES = np.array([[0, 254, 205], [255, 128, 0]], np.uint8)
TRINARY = [[0, -1, 100], [100, 0, -1]]  # the image's last row comes first


def saved(folder, picture=None, name="map.png", **keys):
    if picture is not None:
        picture.save(folder / name)
    spec = {
        "image": name,
        "resolution": 0.1,
        "origin": [0, 0, 0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    (folder / "map.yaml").write_text(yaml.safe_dump(spec | keys))
    return folder / "map.yaml"


def grid(path):
    return read_world_or_map(path).occupancy.tolist()


@pytest.mark.parametrize(
    ("name", "mode"),
    [("a.pgm", "L"), ("a.png", "L"), ("a.png", "RGB"), ("a.png", "RGBA"), ("a.png", "P"), ("a.bmp", "RGB")],
)
def test_image_formats(name, mode, tmp_path):
    assert grid(saved(tmp_path, Image.fromarray(SHADES).convert(mode), name)) == TRINARY


@pytest.mark.parametrize(
    "content",
    [
        b"P2\n# a comment\n3 2\n255\n0 254 205\n255 128 0\n",
        b"P5 3 2 65535\n" + (SHADES.astype(np.uint16) * 257).astype(">u2").tobytes(),
        b"P2 3 2 1000\n0 996 803 1000 502 0\n",
    ],
)
def test_ascii_and_deep_pgm(content, tmp_path):
    (tmp_path / "a.pgm").write_bytes(content)
    assert grid(saved(tmp_path, name="a.pgm")) == TRINARY


def test_one_bit_alpha_negate_and_modes(tmp_path):
    grey = Image.fromarray(SHADES)
    assert grid(saved(tmp_path, Image.fromarray(SHADES > 200))) == [[0, 100, 100], [100, 0, 0]]
    assert grid(saved(tmp_path, Image.merge("LA", [grey, Image.fromarray(SHADES)]))) == [[0, -1, -1], [-1, -1, -1]]
    assert grid(saved(tmp_path, Image.fromarray(255 - SHADES), negate=True)) == TRINARY
    assert grid(saved(tmp_path, grey, mode="Scale", free_thresh=0.25, occupied_thresh=0.75)) == [
        [0, 50, 100],
        [100, 0, 0],
    ]
    assert grid(saved(tmp_path, Image.fromarray(SHADES // 2), mode="raw")) == [[-1, 64, 0], [0, -1, -1]]


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"image": "/home/someone/map.png"}, "there is no image"),
        ({"image": "C:\\maps\\map.png"}, "there is no image"),
        ({"origin": [0, 0, "-nan"]}, "yaw is -nan"),
        ({"free_thresh": 0.25}, "turns the grey of unknown cells"),
    ],
)
def test_common_faults_load_with_a_warning(keys, warning, tmp_path, caplog):
    assert grid(saved(tmp_path, Image.fromarray(SHADES), **keys))[0] == TRINARY[0]
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "does not exist"),
        (b"P5 30 20 255\nabc", "truncated"),
        (b"hello", "is not a PGM"),
        (b"P5 90000 90000 255\n", "limit"),
    ],
)
def test_bad_images_are_named(content, message, tmp_path):
    if content:
        (tmp_path / "a.pgm").write_bytes(content)
    with pytest.raises(mptp.InputError, match=rf"map.yaml:\d+:\d+: .*a.pgm.*{message}"):
        grid(saved(tmp_path, name="a.pgm"))


@pytest.mark.parametrize("yaw", [0, 0.6, 3.14])
def test_a_turned_map_is_planned_on_and_unknown_cells_block(yaw, tmp_path):
    def placed(x, y):
        return [3 + x * math.cos(yaw) - y * math.sin(yaw), -2 + x * math.sin(yaw) + y * math.cos(yaw)]

    shades = np.full((40, 60), 254, np.uint8)
    shades[10:, 28:32] = 205
    saved(tmp_path, Image.fromarray(shades), origin=[3, -2, yaw])
    world = {
        "map": "map.yaml",
        "robot": {"start": [*placed(1, 1), 0]},
        "regions": {"r0": {"point": placed(1, 1)}, "r1": {"point": placed(5, 1)}},
    }
    unknown = shapely.Polygon([placed(2.8, 0), placed(3.2, 0), placed(3.2, 3), placed(2.8, 3)])
    assert shapely.LineString(positions(mptp.solve(*visits(tmp_path, world), cost="petlon"))).distance(unknown) >= 0.2
    assert mptp.solve(*visits(tmp_path, world | {"unknown_is_free": True}), cost="petlon").length < 4.2


def test_ros_s_own_expected_grids(public_data):
    folder = public_data / "maps/loader_tests"
    for name, rows in json.loads((folder / "expected.json").read_text())["grids"].items():
        assert grid(folder / name) == rows


@pytest.mark.parametrize("seed", range(10))
def test_every_roomy_place_on_the_willow_garage_map_is_reached(seed, public_data, tmp_path):
    files = visits(tmp_path, map_world(public_data / "maps/willow_full/willow-full.yaml", 300, seed))
    assert build_roadmap(read_world(files[2]), 2, seed).cut_off == []
