"""The figures go into a world file, and all else in it stays."""

import pytest

import mptp
from benchmarks.recordings import drive, room_map, write_bag
from mptp.cli import app
from mptp.world.reader import read_world

WORLD = """\
# The lab
map: room.yaml
robot:
  start: [2, 2, 0]  # by the charger
  alphas: [0.1, 0.2, 0.003, 0.004]  # guessed
  step: 0.25
laser: {match_std: 0.07}
regions: {}  # none yet
"""
FIGURES = mptp.Calibration(
    [0.001, 0.00002, 0.5, 0.5], 0.25, 8.0, 270.0, 0.05, {"alpha1": (0, 1), "alpha2": (0, 1)}, {}, 0, 0, []
)


def test_only_what_was_fitted_changes(tmp_path):
    world = tmp_path / "world.yaml"
    world.write_text(WORLD)
    FIGURES.save(world)
    laser = "{match_std: 0.07, range: 8, field_of_view_deg: 270}"
    assert world.read_text() == WORLD.replace("0.1, 0.2", "0.001, 2.0e-05").replace("{match_std: 0.07}", laser)


def test_a_file_of_comments_keeps_them(tmp_path):
    (tmp_path / "a.yaml").write_text("# Our robot")
    FIGURES.save(tmp_path / "a.yaml")
    assert (tmp_path / "a.yaml").read_text().startswith("# Our robot\nrobot:\n")


def test_a_world_may_be_the_map_and_the_output_and_gives_the_step(tmp_path):
    room_map(tmp_path)
    world = tmp_path / "world.yaml"
    world.write_text(WORLD)
    bag = write_bag(tmp_path / "a.mcap", drive(100, 0), "scan odom amcl")
    found = mptp.calibrate(bag, world, step=0.25)
    app(["calibrate", str(bag), "--map", str(world), "--out", str(world)], standalone_mode=False)
    merged = read_world(world)
    assert (list(merged.robot.alphas), merged.robot.step) == (found.alphas, 0.25)
    assert (merged.robot.drift.turn, merged.laser.clutter) == (found.drift["turn"], found.clutter)
    assert world.read_text().count("#") == WORLD.count("#")


@pytest.mark.parametrize(("text", "message"), [("image: a.png\n", "a ROS map"), (WORLD + "doors: [\n", "YAML")])
def test_a_map_or_a_broken_world_is_left_alone(text, message, tmp_path):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(mptp.InputError, match=message):
        FIGURES.save(tmp_path / "a.yaml")
    assert (tmp_path / "a.yaml").read_text() == text


def test_a_robot_that_keeps_its_own_noise_is_named(tmp_path, caplog):
    (tmp_path / "a.yaml").write_text("robots:\n  ada: {start: [1, 1, 0], alphas: [0, 0, 0, 0]}\n")
    FIGURES.save(tmp_path / "a.yaml")
    assert "ada keeps its own alphas" in caplog.text
