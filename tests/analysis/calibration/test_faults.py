"""A bag with a fault gives the figures of the same bag without it, or says why not."""

import math

import numpy as np
import pytest

import mptp
from benchmarks.recordings import ALPHAS, BEAM_NOISE, room_map
from mptp.analysis.calibration import odometry
from mptp.analysis.calibration.bag import Scan
from mptp.analysis.calibration.view import view_of
from tests.analysis.calibration.rig import ANGLES, TICK, drive, messages, shifted, with_ranges, write

DRIVE = drive(240)
OTHER_DRIVE = drive(240, seed=1)
SOUND = messages(*DRIVE)
DEGREES = np.degrees(ANGLES).round()


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    room = room_map(tmp_path_factory.mktemp("map"))

    def run(sent, has_map=True, **options):
        return mptp.calibrate(write(tmp_path_factory.mktemp("a") / "bag", sent), room if has_map else None, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(odometry, "_RESAMPLES", 5)  # the alphas' intervals are not looked at here
        yield run


@pytest.fixture(scope="module")
def sound(calibrated):
    return calibrated(SOUND)


def figures(found):
    return [*found.alphas, found.match_std, found.range]


def is_like(found, other):
    return figures(found) == pytest.approx(figures(other), rel=0.05)


def test_a_sound_bag_is_only_told_that_its_room_is_smaller_than_the_range(sound):
    (note,) = sound.notes
    assert "confirms it only up to 1" in note
    assert (sound.range, sound.field_of_view_deg, sound.drift) == (25, 360, {"run": 0, "turn": 0})
    assert sound.match_std == pytest.approx(BEAM_NOISE, rel=0.2)
    assert sound.clutter < 0.005


@pytest.mark.parametrize("miss", [0.0, math.nan, -math.inf, 25.0, 0.05, 24.0])
def test_the_range_ends_where_the_misses_begin(miss, calibrated):
    found = calibrated(with_ranges(SOUND, lambda ranges: np.where(ranges > 5, miss, ranges)))
    assert (found.range, found.field_of_view_deg) == (5, 360)
    assert found.clutter < 0.005


def test_misses_cut_the_range_without_a_map_too(calibrated):
    assert calibrated(with_ranges(SOUND, lambda ranges: np.where(ranges > 5, 0, ranges)), has_map=False).range == 5


def test_beams_that_drop_out_at_any_distance_leave_the_range(calibrated):
    random = np.random.default_rng(0)
    found = calibrated(with_ranges(SOUND, lambda ranges: np.where(random.random(len(ranges)) < 0.1, 0, ranges)))
    assert (found.range, found.field_of_view_deg) == (25, 360)


@pytest.mark.parametrize(
    ("mask", "value", "degrees", "words"),
    [
        (abs(DEGREES + 2) > 90, 26.0, 180, "from -180° to -95°, 90° to 175°"),
        (abs(DEGREES + 2) < 60, math.nan, 240, "does not face ahead"),
        ((DEGREES >= 40) & (DEGREES < 100), 0.25, 300, "from 40° to 95°"),  # the robot's own body
    ],
)
def test_a_blind_sector_is_not_part_of_the_view(mask, value, degrees, words, calibrated):
    found = calibrated(with_ranges(SOUND, lambda ranges: np.where(mask, value, ranges)))
    assert (found.field_of_view_deg, found.range) == (degrees, 25)
    assert found.clutter < 0.005
    assert words in str(found)


def test_a_direction_that_seldom_meets_a_wall_is_not_blind():
    ranges = np.full((200, len(ANGLES)), np.inf)
    ranges[0] = np.linspace(2, 3, len(ANGLES))
    assert view_of([Scan(0, 0, ANGLES, each, math.tau, 3.5) for each in ranges]).degrees == 360


def test_a_laser_that_sees_nothing_is_refused(calibrated):
    with pytest.raises(mptp.InputError, match="no beam of /scan ever comes back"):
        calibrated(with_ranges(SOUND, np.zeros_like))


def test_clutter_is_the_share_of_all_beams_that_are_spoilt(calibrated):
    random = np.random.default_rng(0)

    def seen(ranges):
        ranges = np.where(random.random(len(ranges)) < 0.2, np.minimum(ranges, 5) * random.uniform(0.2, 0.6), ranges)
        return np.where(ranges > 5, np.inf, ranges)

    found = calibrated(with_ranges(SOUND, seen))
    assert found.clutter == pytest.approx(0.2, abs=0.02)
    assert found.match_std == pytest.approx(BEAM_NOISE, rel=0.2)


def test_drift_is_measured_and_kept_out_of_the_alphas():
    stretches = odometry.stretches_of(*drive(4000, veer=-0.04, stretch=0.05), 0.5)
    turn, run = odometry.fitted(stretches, 0.5, np.random.default_rng(0))
    assert (turn.drift, run.drift) == pytest.approx((0.04, 0.05), rel=0.1)
    assert (turn.values[1], run.values[0]) == pytest.approx(ALPHAS[1:3], rel=0.25)


def test_drift_that_changes_sides_does_not_cancel():
    gap = np.full((1, 3), np.nan)
    halves = zip(drive(2000, veer=0.04), drive(2000, seed=1, veer=-0.04), strict=True)
    stretches = odometry.stretches_of(*(np.concatenate([first, gap, second]) for first, second in halves), 0.5)
    turn, _ = odometry.fitted(stretches, 0.5, np.random.default_rng(0))
    assert turn.drift == pytest.approx(0.04, rel=0.2)


@pytest.mark.parametrize(
    ("topic", "lead", "words"),
    [
        ("/amcl_pose", -2.0, "/amcl_pose are 2.00 s behind"),
        ("/amcl_pose", 0.13, "/amcl_pose are 0.13 s ahead"),
        ("/odom", 3600.0, "/amcl_pose are 3,600.00 s behind"),
        ("/scan", 7.0, "/scan are 7.00 s ahead"),
    ],
)
def test_a_clock_that_differs_is_allowed_for(topic, lead, words, calibrated, sound):
    found = calibrated(shifted(SOUND, stamp=lead, only=lambda each: each.topic == topic))
    assert is_like(found, sound)
    assert words in str(found)


def test_a_clock_that_runs_fast_is_named(calibrated):
    sent = [each._replace(stamp=1.01 * each.stamp - 1) if each.topic == "/amcl_pose" else each for each in SOUND]
    assert "/amcl_pose shift by 0.3" in str(calibrated(sent, has_map=False))


def test_a_message_that_is_only_late_keeps_its_stamp(calibrated, sound):
    found = calibrated(shifted(SOUND, arrival=0.7, only=lambda each: each.topic == "/amcl_pose"))
    assert str(found) == str(sound)


def test_a_post_dated_transform_is_put_back(calibrated, sound):
    sent = shifted(messages(*DRIVE, in_tf=True), stamp=1.0, only=lambda each: each.frames[0] == "map")
    found = calibrated(sent)
    assert found.match_std == pytest.approx(sound.match_std, rel=0.05)
    assert found.alphas == pytest.approx(calibrated(messages(*DRIVE, in_tf=True)).alphas, rel=0.05)
    assert "map are 1.00 s ahead" in str(found)


@pytest.mark.parametrize("in_tf", [False, True])
def test_a_simulation_that_is_reset_is_taken_apart(in_tf, calibrated):
    first = messages(*DRIVE, in_tf=in_tf)
    second = messages(*OTHER_DRIVE, in_tf=in_tf)
    found = calibrated(first + shifted(second, stamp=0.03, arrival=60))
    assert is_like(found, calibrated(first + shifted(second, stamp=60, arrival=60)))
    assert "The clock jumps" in str(found)


@pytest.mark.parametrize("jump", [-5.0, 5.0])
def test_one_clock_may_jump_alone(jump, calibrated, sound):
    found = calibrated(shifted(SOUND, stamp=jump, only=lambda each: each.topic == "/amcl_pose" and each.stamp > 124))
    assert found.alphas == pytest.approx(sound.alphas, rel=0.25)
    assert "The clock jumps in the stamps of /amcl_pose," in str(found)


def test_two_drives_that_are_shuffled_are_refused(calibrated):
    with pytest.raises(mptp.InputError, match="leaps to and fro between two drives"):
        calibrated(SOUND + shifted(messages(*OTHER_DRIVE), stamp=TICK / 2, arrival=TICK / 2))


@pytest.mark.parametrize(
    ("prefixes", "in_tf", "options"),
    [
        (("", ""), False, {"scan": "/r2/scan"}),
        (("", ""), True, {"odometry": "/r2/odom"}),
        (("r1/", "r2/"), False, {"reference": "/r2/amcl_pose"}),
        (("r1/", "r2/"), True, {"scan": "/r2/scan"}),
    ],
)
def test_naming_one_source_chooses_its_robot(prefixes, in_tf, options, calibrated):
    first = messages(*OTHER_DRIVE, "/r1", prefixes[0], mount=-0.3, in_tf=in_tf)
    second = messages(*DRIVE, "/r2", prefixes[1], in_tf=in_tf)
    found = calibrated(first + second, **options)
    assert is_like(found, calibrated(second))
    assert found.match_std == pytest.approx(BEAM_NOISE, rel=0.2)


def test_sources_of_two_robots_are_refused(calibrated):
    sent = messages(*DRIVE, "/r1") + messages(*OTHER_DRIVE, "/r2")
    with pytest.raises(mptp.InputError, match="do not tell of the same drive"):
        calibrated(sent, odometry="/r1/odom", reference="/r2/amcl_pose")


def test_mounts_that_clash_leave_the_match_unfitted(calibrated):
    found = calibrated([SOUND[0]._replace(value=(-0.3, 0.0, 0.0)), *SOUND])
    assert "match_std" not in found.intervals
    assert "puts the laser in several places" in str(found)
