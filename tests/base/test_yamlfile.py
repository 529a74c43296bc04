import pytest

import mptp
from mptp.base import yamlfile
from mptp.world.reader import read_world
from tests.world.test_world_files import WORLD, written


def test_yaml_s_quirks_do_not_misread(tmp_path):
    text = (
        WORLD.replace("0.2", "2e-1").replace("  a:", "  no:").replace("  b:", "  010:").replace("[a, b]", "[NO, 010]")
    )
    world = read_world(written(tmp_path, text.replace("[3, 3]", "[03, 010]")))
    assert (world.robot.radius, list(world.regions), world.landmarks) == (0.2, ["no", "010"], {"printer": (3, 10)})


def test_anchors_work_and_an_alias_bomb_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(yamlfile, "_MOST_VISITS", 50_000)
    text = WORLD.replace("a: {point: [1, 1]}", "a: &a {point: [1, 1]}\n  c: {<<: *a, max_trace: 2}")
    assert read_world(written(tmp_path, text)).regions["c"].point == (1, 1)
    bomb = "walls: [&w [&p [1, 1]" + ", *p" * 2000 + "]" + ", *w" * 2000 + "]"
    with pytest.raises(mptp.InputError, match="aliases expand"):
        read_world(written(tmp_path, WORLD.replace("walls: [[[4, 0], [4, 2]]]", bomb)))


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with pytest.raises(mptp.InputError, match="larger than the limit"):
        read_world(written(tmp_path, WORLD + "#" * 1_000_000))
