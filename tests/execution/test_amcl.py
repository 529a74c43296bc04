"""Runs under Nav2's AMCL, drift and clutter, and what the output says of them."""

import re

import numpy as np
import pytest
import shapely
import yaml
from scipy import stats

import mptp
from benchmarks.problems import visits
from benchmarks.routes import judge_plan
from mptp.execution.amcl.kld_sampling import particle_limits
from mptp.execution.noise import streams_for
from mptp.execution.scanner import build_scanner, scan
from mptp.world.amcl_settings import Amcl
from mptp.world.reader import read_world
from mptp.world.scene import CLEAR
from mptp.world.surfaces import build_surfaces
from tests.support import box, distance_to_solids, open_world, positions

# A corridor with a narrow door at its side, drawn so that the shipped AMCL often misses the door.
SIDE_DOOR = {
    "map": {"bounds": [0, 0, 16, 5], "obstacles": [box(0, 2, 8, 2.2), box(8.9, 2, 16, 2.2)]},
    "robot": {"start": [1, 1, 0], "clearance": 0.1},
    "laser": {"range": 3.5},
    "regions": {"r0": {"point": [1, 1]}, "r1": {"point": [8.5, 3.5]}},
}
ROUND_A_BLOCK = open_world([(2, 2), (10, 2)], map={"obstacles": [box(5, 0, 7, 4)]}, laser={"range": 8})


def test_kld_sampling_asks_for_the_chi_squared_quantile():
    settings = Amcl(min_particles=1, max_particles=5000, pf_z=stats.norm.ppf(0.99))
    for bins in (10, 50, 300):
        assert particle_limits(settings)[bins] == pytest.approx(stats.chi2.ppf(0.99, bins - 1) / 0.1, rel=0.01)


def test_the_stated_risk_is_the_judge_s_and_the_advice_removes_it(tmp_path):
    plan = mptp.solve(*visits(tmp_path, SIDE_DOOR), cost="petlon")
    assert plan.risk > 0.3 and plan.risk == pytest.approx(judge_plan(plan, SIDE_DOOR, runs=50).failures, abs=0.2)
    assert "; The risk assumes Nav2's AMCL with its shipped settings." in str(plan)

    parameters = yaml.safe_load(re.search(r"\{.*\}", plan.notes[-1])[0])
    expected = {"alpha1": 0.02, "alpha2": 0.005, "alpha3": 0.04, "alpha4": 0.002}
    assert parameters == expected | {"laser_model_type": "likelihood_field_prob"}
    tuned = mptp.solve(*visits(tmp_path, SIDE_DOOR | {"amcl": parameters}), cost="petlon")
    assert tuned.amcl == "custom" and not tuned.notes and tuned.risk < plan.risk - 0.2
    assert tuned.risk == pytest.approx(float(re.search(r"risk of ([\d.]+)%", plan.notes[-1])[1]) / 100, abs=0.15)


def test_a_risk_limit_that_only_tuning_can_keep_says_so(tmp_path):
    world = open_world([(3, 4), (9, 4)], laser={"range": 1})
    with pytest.raises(mptp.LimitError, match=r"With a tuned AMCL .* likelihood_field_prob"):
        mptp.solve(*visits(tmp_path, world), max_risk=0.3, density=0.3, cost="petlon")


def test_a_blind_robot_overshoots_by_what_the_fanning_particles_fall_short(tmp_path):
    world = open_world([(2, 4), (5, 4)], laser={"range": 0.5}, amcl={"alpha1": 0, "alpha3": 0, "alpha4": 0})
    world["robot"] |= {"alphas": [0, 0, 0, 0], "start_std": [0.001, 0.001, 0.001]}
    files = visits(tmp_path, world)
    report = mptp.simulate(mptp.solve(*files, cost="petlon", risk=False), files[2], 10)
    # An update comes every 0.3 m or so, and adds 0.2 × 0.3² to the heading's variance before the run and after it.
    variances = 0.2 * 0.3**2 * (1 + 2 * np.arange(11))
    assert report.final_error.mean == pytest.approx(np.sum(0.3 * (1 - np.exp(-variances / 2))), rel=0.25)
    assert "Localiser: Nav2's AMCL with the world's settings" in str(report)


def test_routes_keep_more_room_the_worse_the_localiser_is(tmp_path):
    def room(**changes):
        files = visits(tmp_path, ROUND_A_BLOCK | changes)
        plan = mptp.solve(*files, risk=False)
        mptp.validate(*files[:2], plan, files[2])
        return distance_to_solids(ROUND_A_BLOCK, shapely.LineString(positions(plan)))

    tuned = room(amcl="tuned")
    assert room() > tuned + 0.1
    assert room(amcl="tuned", laser={"range": 8, "clutter": 0.5}) > tuned + 0.1


def test_drift_grows_with_the_distance_in_the_runs_and_in_the_plan(tmp_path):
    world = open_world([(1, 4), (11, 4)])
    world["robot"] |= {"alphas": [0, 0, 0, 0], "start_std": [0, 0, 0], "drift": {"run": 0.02, "turn": 0.004}}
    files = visits(tmp_path, world)
    plan = mptp.solve(*files, cost="petlon", risk=False)
    expected = np.array([0.02 * 10, 0.004 * 10**2 / 2, 0.004 * 10])  # along, across, and the heading
    assert np.sqrt(np.diag(mptp.simulate(plan, files[2]).error_covariance)) == pytest.approx(expected, rel=0.08)
    assert np.sqrt(np.diag(plan.actions[0].trajectory[-1].covariance)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_clutter_spoils_its_share_of_the_beams(share, tmp_path):
    world = read_world(visits(tmp_path, open_world([(1, 1)], laser={"clutter": share, "match_std": 0.001}))[2])
    scanner = build_scanner(world.laser, build_surfaces(world), 60, (0, 20))
    [stream] = streams_for((0,), 1)
    walls = shapely.box(0, 0, 12, 8).boundary
    spoiled = []
    with np.errstate(over="ignore"):  # the generator's words wrap round
        for x in np.linspace(2, 10, 25):
            count = scan(stream, scanner, CLEAR, (x, 4.0, 0.0))
            spoiled += [
                walls.distance(shapely.Point(x + ahead, 4 + left)) > 0.01 for ahead, left in scanner.returns[:count]
            ]
    assert np.mean(spoiled) == pytest.approx(share, abs=0.03)


def test_a_plan_is_valid_only_under_the_localiser_that_it_was_made_for(tmp_path):
    files = visits(tmp_path, ROUND_A_BLOCK | {"amcl": "tuned"})
    mptp.solve(*files, cost="petlon", risk=False).save(tmp_path / "plan.json")
    files = visits(tmp_path, ROUND_A_BLOCK)
    with pytest.raises(mptp.NoPlanError, match="covariance"):
        mptp.validate(*files[:2], tmp_path / "plan.json", files[2])


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"laser_model_type": "beam"}, "this laser_model_type is not simulated"),
        ({"robot_model_type": "nav2_amcl::OmniMotionModel"}, "this robot_model_type is not simulated"),
        ({"recovery_alpha_slow": 0.001}, "this recovery_alpha_slow is not simulated"),
    ],
)
def test_a_parameter_that_is_not_simulated_draws_a_warning(keys, warning, tmp_path, caplog):
    read_world(visits(tmp_path, ROUND_A_BLOCK | {"amcl": keys})[2])
    assert re.search(rf"world.yaml:\d+:\d+: {warning}", caplog.text)


def test_more_particles_at_least_than_at_most_are_refused(tmp_path):
    with pytest.raises(mptp.InputError, match=r"world.yaml:\d+:\d+: min_particles is 3000"):
        read_world(visits(tmp_path, ROUND_A_BLOCK | {"amcl": {"min_particles": 3000}})[2])
