import json
import math

import numpy as np
import pytest
import shapely
import yaml
from PIL import Image

import mptp
from benchmarks.problems import map_world, visits
from mptp.base import limits
from mptp.motion.roadmap import build_roadmap
from mptp.world.reader import read_world, read_world_or_map
from tests.support import open_world, positions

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
        [100, 0, -1],
    ]
    assert grid(saved(tmp_path, Image.fromarray(SHADES // 2), mode="raw")) == [[-1, 64, 0], [0, -1, -1]]


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"image": "/home/someone/map.png"}, "there is no image"),
        ({"image": "C:\\maps\\map.png"}, "there is no image"),
        ({"origin": [0, 0, "-nan"]}, "yaw is -nan"),
        ({"free_thresh": 0.25}, "stays unknown here, but Nav2 takes it for free"),
        ({"origin": [0, 0, 0.1]}, "costmap ignore that yaw"),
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


def room(tmp_path, floor=254, patch=205, wall=0, **keys):
    """6 × 4 m, with a patch of 0.4 × 3 m between the start and the goal."""
    shades = np.full((40, 60), floor, np.uint8)
    shades[10:, 28:32], shades[0] = patch, wall
    saved(tmp_path, Image.fromarray(shades), **keys)
    return open_world([(1, 1), (5, 1)]) | {"map": "map.yaml"}


@pytest.mark.parametrize(
    "keys",
    [
        {"free_thresh": 0.25},
        {"free_thresh": 0.25, "patch": 204},
        {"free_thresh": 0.6, "patch": 128},
        {"mode": "scale"},
        {"mode": "scale", "free_thresh": 0.25},
        {"free_thresh": 0.25, "negate": 1, "floor": 1, "patch": 50, "wall": 255},
    ],
)
def test_never_seen_cells_block_whatever_the_thresholds(keys, tmp_path):
    world = room(tmp_path, **keys)
    assert mptp.solve(*visits(tmp_path, world), cost="petlon").length > 5.5
    assert mptp.solve(*visits(tmp_path, world | {"unknown_is_free": True}), cost="petlon").length == pytest.approx(4)


def test_a_floor_of_that_grey_is_floor(tmp_path):
    world = room(tmp_path, floor=205, free_thresh=0.25)
    assert mptp.solve(*visits(tmp_path, world), cost="petlon").length == pytest.approx(4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"negate": 1}, r"map.yaml:\d+:\d+: with negate: 1, white is occupied"),
        ({"mode": "raw"}, "in mode raw every shade above 100 is unknown"),
        ({"floor": 190, "patch": 190, "mode": "scale"}, "no cell of the map is free.*190 is too dark"),
        ({"floor": 205, "patch": 254, "free_thresh": 0.25}, "if the grey .205. of this map is floor, set"),
    ],
)
def test_a_refusal_names_the_setting_that_is_to_blame(keys, cause, tmp_path):
    with pytest.raises(mptp.InputError, match=cause):
        mptp.solve(*visits(tmp_path, room(tmp_path, **keys)))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "%YAML:1.0\n" + text,
        lambda text: text + "negate: 0\nresolution: 7\n",
        lambda text: f"```yaml\n{text}```\n",
        lambda text: text.replace("map.png", "~/map.png"),
    ],
)
def test_what_nav2_or_a_web_page_adds_changes_nothing(change, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (path := saved(tmp_path, Image.fromarray(SHADES))).write_text(change(path.read_text()))
    assert (grid(path), read_world_or_map(path).resolution) == (TRINARY, 0.1)


def test_a_huge_map_is_cut_down_to_what_is_known(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAP_CELLS", 3000)
    shades = np.full((100, 100), 205, np.uint8)
    shades[50:70, 30:70] = 254
    assert tuple(read_world_or_map(saved(tmp_path, Image.fromarray(shades))).frame) == pytest.approx((3, 3, 0, 4, 2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"regions:\n\ta: 1\n", r"w.yaml:2:1: .*indented with a tab"),
        (bytes(range(256)) * 8000, "not a text file"),
        (b'map: "C:\\Users\\map.yaml"\n', "backslash"),
        (b"# 90\xb0\nk\xc3\xbcche: 1\n", "unknown key 'küche'"),
    ],
    ids=["tab", "binary", "backslash", "stray byte"],
)
def test_a_file_s_true_fault_is_named(content, cause, tmp_path):
    (tmp_path / "w.yaml").write_bytes(content)
    with pytest.raises(mptp.InputError, match=cause):
        read_world(tmp_path / "w.yaml")


def test_an_image_in_place_of_its_map_gets_a_hint(tmp_path):
    Image.fromarray(SHADES).save(tmp_path / "map.pgm")
    with pytest.raises(mptp.InputError, match="give the map's YAML file"):
        read_world_or_map(tmp_path / "map.pgm")
