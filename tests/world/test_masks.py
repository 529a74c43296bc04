import pickle

import numpy as np
import pytest
import yaml
from PIL import Image

from benchmarks.problems import visits
from mptp.analysis.studies.reader import read_study
from mptp.base import limits
from mptp.base.errors import InputError
from mptp.base.yamlfile import Document
from mptp.world.masks import read_mask
from mptp.world.reader import read_world
from tests.support import open_world, saved_mask

SHADES = [[0, 254, 205], [255, 128, 204]]


def world_with(folder, **sections):
    path = folder / "world.yaml"
    path.write_text(yaml.safe_dump(open_world([(1, 1), (5, 5)], **sections)))
    return read_world(path)


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, [[0, -1, 0], [100, 0, 0]]),
        ({"negate": 1}, [[100, -1, 100], [0, 100, 100]]),
        ({"mode": "scale", "free_thresh": 0, "occupied_thresh": 1}, [[0, 50, 20], [100, 0, 20]]),
        ({"mode": "raw"}, [[-1, -1, -1], [0, -1, -1]]),
    ],
)
def test_shades_become_values_as_in_nav2(keys, values, tmp_path):
    assert read_mask(Document(saved_mask(tmp_path, SHADES, **keys))).values.tolist() == values


def test_transparent_cells_are_unknown(tmp_path):
    path = saved_mask(tmp_path, [[0, 0]])
    Image.fromarray(np.array([[[0, 255], [0, 254]]], np.uint8)).save(tmp_path / "mask.png")
    assert read_mask(Document(path)).values.tolist() == [[100, -1]]


def test_a_mask_has_its_own_origin_and_resolution(tmp_path):
    saved_mask(tmp_path, SHADES, resolution=2, origin=[3, 1, 0])
    mask = world_with(tmp_path, keepout="mask.yaml").keepout
    points = np.array([[3.1, 4.9], [2.9, 4.9], [3.1, 5.1], [6, 2], [4, 2]])
    assert mask.values_at(points).tolist() == [100, 0, 0, -1, 0]


def test_a_speed_mask_is_in_per_cent_unless_it_says_otherwise(tmp_path):
    saved_mask(tmp_path, SHADES)
    usual = world_with(tmp_path, speed_mask="mask.yaml").speed_mask
    assert (usual.type, usual.base, usual.multiplier) == (1, 100, -1)
    own = world_with(tmp_path, speed_mask={"map": "mask.yaml", "type": 2, "base": 0, "multiplier": 0.01}).speed_mask
    assert (own.type, own.base, own.multiplier) == (2, 0, 0.01)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"keepout": "none.yaml"}, r"world.yaml:1:\d+: the mask file .*none.yaml does not exist"),
        ({"speed_mask": {"map": "mask.png"}}, r"world.yaml:\d+:\d+: name the mask's YAML file"),
        ({"keepout": "world.yaml"}, "the key 'image' is missing"),
    ],
)
def test_bad_masks_are_refused(sections, message, tmp_path):
    saved_mask(tmp_path, SHADES)
    with pytest.raises(InputError, match=message):
        world_with(tmp_path, **sections)


@pytest.mark.parametrize(("shade", "x", "warning"), [(128, 0, "marks no cell"), (0, -50, "outside the map")])
def test_a_mask_without_effect_is_warned_of(shade, x, warning, tmp_path, caplog):
    saved_mask(tmp_path, [[shade]], origin=[x, 0, 0])
    world_with(tmp_path, keepout="mask.yaml")
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("shade", "keys", "warning"), [(0, {}, "100, means 0%"), (128, {"type": 2}, "50, means 50 m/s"), (128, {}, "")]
)
def test_a_speed_mask_that_slows_nothing_is_warned_of(shade, keys, warning, tmp_path, caplog):
    saved_mask(tmp_path, [[shade]], mode="scale", free_thresh=0, occupied_thresh=1)
    world_with(tmp_path, speed_mask={"map": "mask.yaml", **keys})
    assert ("slows no robot" in caplog.text) == bool(warning)
    assert warning in caplog.text


def test_a_large_mask_is_cropped_or_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAP_CELLS", 100)
    monkeypatch.setattr(limits, "MAP_OUTLINE", 20)
    shades = np.full((40, 40), 255)
    shades[9, 20] = 0
    mask = read_mask(Document(saved_mask(tmp_path, shades)))
    assert mask.values_at(np.array([[2.05, 3.05], [2.15, 3.05]])).tolist() == [100, 0]
    shades[30, 2] = 0
    with pytest.raises(InputError, match="limit of 100 cells"):
        read_mask(Document(saved_mask(tmp_path, shades)))
    with pytest.raises(InputError, match="limit of 20 cells"):
        read_mask(Document(saved_mask(tmp_path, np.indices((8, 8)).sum(axis=0) % 2 * 255)))


def test_a_studys_keys_follow_what_the_masks_hold(tmp_path):
    def key(shade, name="mask", **sections):
        saved_mask(tmp_path, [[0, shade]], name)
        domain, problem, world = map(str, visits(tmp_path, open_world([(1, 1), (5, 5)], **sections)))
        study = tmp_path / "study.yaml"
        study.write_text(yaml.safe_dump({"problems": [{"domain": domain, "problem": problem, "world": world}]}))
        return pickle.loads(pickle.dumps(read_study(study))).runs[0].key

    keys = [
        key(0),
        key(0, keepout="mask.yaml"),
        key(255, keepout="mask.yaml"),
        key(0, speed_mask="mask.yaml"),
        key(0, speed_mask={"map": "mask.yaml", "base": 90}),
    ]
    assert len(set(keys)) == len(keys)
    assert key(0, "other", keepout="other.yaml") == keys[1]
