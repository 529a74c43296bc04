"""Calibration on bags whose noise is known, and on real ones."""

import pytest
import yaml

import mptp
from benchmarks.recordings import ALPHAS, BEAM_NOISE, REACH, drive, held_out, over_ten_metres, room_map, write_bag
from mptp.cli import app
from mptp.world.reader import read_world


@pytest.mark.parametrize(
    ("name", "topics"), [("a.bag", "scan tf"), ("a.mcap", "scan odom amcl"), ("a.db3", "scan tf amcl")]
)
def test_known_noise_is_recovered(name, topics, tmp_path):
    found = mptp.calibrate(write_bag(tmp_path / name, drive(2500, 1), topics), room_map(tmp_path))
    assert found.alphas == pytest.approx(ALPHAS, rel=0.25) and found.match_std == pytest.approx(BEAM_NOISE, rel=0.25)
    assert (found.range, found.field_of_view_deg) == (pytest.approx(REACH, rel=0.02), 270) and found.outliers > 10
    assert ("--reference chooses map" in str(found)) == ("tf amcl" in topics)


def test_the_output_is_part_of_a_world(tmp_path, capsys):
    bag, out = write_bag(tmp_path / "a.mcap", drive(200, 0), "scan odom amcl"), tmp_path / "robot.yaml"
    app(
        ["calibrate", str(bag), "--map", str(room_map(tmp_path)), "--out", str(out), "--plot", str(tmp_path / "a.png")],
        standalone_mode=False,
    )
    (tmp_path / "w.yaml").write_text(
        f"map: room.yaml\nregions: {{}}\nrobots: {{a: {{start: [2, 2, 0]}}}}\n{out.read_text()}"
    )
    assert list(read_world(tmp_path / "w.yaml").robot.alphas) == yaml.safe_load(out.read_text())["robot"]["alphas"]
    assert "95% interval" in capsys.readouterr().out and (tmp_path / "a.png").stat().st_size > 10_000


def test_a_straight_drive_tells_nothing_of_turns(tmp_path):
    found = mptp.calibrate(write_bag(tmp_path / "a.db3", drive(600, 0, turns=False), "scan odom amcl"))
    assert "cannot tell alpha1" in str(found) and found.intervals.keys() & {"alpha1", "alpha4"} == set()
    assert found.alphas[1:3] == pytest.approx(ALPHAS[1:3], rel=0.25)


@pytest.mark.parametrize(
    ("topics", "options", "message"),
    [
        ("odom amcl", {}, "has no laser scans"),
        ("scan amcl", {}, "has no odometry"),
        ("scan odom", {}, "has no reference"),
        ("scan odom amcl", {"scan": "/scn"}, "did you mean '/scan'"),
        ("scan odom amcl", {"reference": "odom"}, "only repeats /odom"),
    ],
)
def test_what_a_bag_lacks_is_named(topics, options, message, tmp_path):
    with pytest.raises(mptp.InputError, match=message):
        mptp.calibrate(write_bag(tmp_path / "a.mcap", drive(50, 0), topics), **options)


def test_a_map_with_the_wrong_origin_is_told_where_to_move(tmp_path):
    with pytest.raises(mptp.InputError, match=r"does not match the scans.* moved by \(-(2\.0|1\.9|2\.1), -?0\.[01]\)"):
        mptp.calibrate(write_bag(tmp_path / "a.mcap", drive(100, 0), "scan odom amcl"), room_map(tmp_path, origin=1.0))


def test_one_half_of_a_real_log_predicts_the_other(public_data):
    assert all(0.5 < ratio < 2 for ratio in held_out(public_data / "recordings/intel/bag"))


@pytest.mark.parametrize("name", ["csail", "edmonton", "intel"])
def test_the_variance_holds_over_ten_metres_of_a_real_log(name, public_data):
    ratios = over_ten_metres(public_data / "recordings" / name / "bag", is_held_out=True)
    assert all(0.5 < ratio < 2 for ratio in ratios)


def test_errors_that_cancel_on_a_winding_way_are_not_understated(public_data):
    assert max(over_ten_metres(public_data / "recordings/freiburg-101/bag", is_held_out=True)) < 2
