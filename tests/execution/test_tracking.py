import math

import numpy as np
import pytest
from scipy import stats

import mptp
from benchmarks.problems import example, read_yaml, visits, write
from mptp.base import compiled
from mptp.execution.runs import upper_limit
from tests.support import box, open_world, positions
from tests.systems.navigation.test_planning import door_task

TWO_WAYS = example("visits", "two-ways", "two-ways")
STILL = {"start_std": [0, 0, 0], "alphas": [0, 0, 0, 0]}


def changed(folder, files, **sections):
    world = read_yaml(files[2])
    return write(
        folder, *files[:2], world | {k: world.get(k, {}) | v if isinstance(v, dict) else v for k, v in sections.items()}
    )


@pytest.mark.parametrize(
    "files", [example("office", "office-4"), example("corridor", "corridor-5")], ids=["office", "corridor"]
)
def test_without_noise_every_run_succeeds(files, tmp_path):
    quiet = changed(tmp_path, files, robot=STILL | {"clearance": 0}, sensor={"range_std": 0, "bearing_std": 0})
    plan = mptp.solve(*quiet, cost="petlon")
    report = mptp.simulate(plan, quiet[2], 50, speed=2)
    assert (report.success_rate, plan.risk) == (1, 0)
    assert report.driving_time.mean == pytest.approx(plan.length / 2)
    assert {arrival.rate for arrival in report.regions} == {1}


@pytest.fixture(scope="module")
def lit(tmp_path_factory):
    landmarks = {f"l{x}{y}": [x, y] for x in (0, 6, 12) for y in (0, 8)}
    files = visits(
        tmp_path_factory.mktemp("lit"), open_world([(2, 3), (10, 5)], landmarks=landmarks, sensor={"range": 20})
    )
    plan = mptp.solve(*files, risk=False)
    return plan, mptp.simulate(plan, files[2], 4000)


def test_mean_nees_lies_in_its_chi_square_band(lit):
    assert lit[1].nees.band == pytest.approx(stats.chi2.interval(0.95, 3 * 4000) / np.array(4000))
    low, high = np.divide(stats.chi2.interval(0.999, 3 * 4000), 4000)
    assert low < lit[1].nees.mean < high


def test_the_error_s_spread_is_the_planned_covariance(lit):
    np.testing.assert_allclose(
        np.diag(lit[1].error_covariance), np.diag(lit[0].actions[-1].trajectory[-1].covariance), rtol=0.12
    )


def test_a_straight_corridor_s_collision_rate_is_the_gaussian_tail(tmp_path):
    # The robot drives straight on with its first error: y + 10 θ at the far end, which must stay within 0.4 m.
    robot = STILL | {"start_std": [0, 0, 0.03]}
    files = visits(tmp_path, open_world([(1, 0.6), (11, 0.6)], (12, 1.2), robot=robot, planner={"density": 0.001}))
    plan = mptp.solve(*files, cost="petlon")
    assert np.ptp(positions(plan)[:, 1]) < 1e-9
    expected = 2 * stats.norm.sf(math.asin(0.4 / 10) / 0.03)
    assert 1 - mptp.simulate(plan, files[2], 20_000).success_rate == pytest.approx(expected, abs=0.01)
    assert plan.risk == pytest.approx(expected, abs=0.03)


def test_intervals_are_clopper_and_pearson_s():
    assert upper_limit(7, 50, 0.025) == pytest.approx(stats.binomtest(7, 50).proportion_ci().high)


def test_the_result_is_the_same_on_any_number_of_cores(monkeypatch):
    plan, reports = mptp.solve(*TWO_WAYS, cost="petlon", risk=False), []
    for cores in (1, 3):
        monkeypatch.setattr(compiled, "core_count", lambda cores=cores: cores)
        reports.append(mptp.simulate(plan, TWO_WAYS[2], 1200, seed=5))
    assert reports[0] == reports[1] != mptp.simulate(plan, TWO_WAYS[2], 1200, seed=6)


def test_another_world_shows_what_the_plan_depends_on(tmp_path):
    plan = mptp.solve(*TWO_WAYS, risk=False)
    assert mptp.simulate(plan, TWO_WAYS[2]).success_rate > 0.99
    assert mptp.simulate(plan, changed(tmp_path, TWO_WAYS, sensor={"range": 0})[2]).success_rate < 0.9
    blocked = mptp.simulate(plan, changed(tmp_path, TWO_WAYS, unknown_obstacles=[box(10, 8, 11, 12)])[2], 100)
    assert [(f.index, f.cause, f.count) for f in blocked.failures] == [(0, "hit an obstacle", 100)]


def test_a_door_stays_shut_to_a_robot_that_misses_its_bound(tmp_path):
    plan = mptp.solve(*(files := door_task(tmp_path, 0.001)), cost="petlon", risk=False)
    report = mptp.simulate(plan, files[2], 100)
    assert report.success_rate == 0 and report.failures[0].cause == "door bound not met"


@pytest.mark.parametrize("cost", ["petlon", "mptp", "mptp-risk"])
def test_the_stated_risk_is_within_three_points_of_a_long_simulation(cost):
    plan = mptp.solve(*TWO_WAYS, cost=cost)
    assert plan.risk == pytest.approx(1 - mptp.simulate(plan, TWO_WAYS[2], 20_000).success_rate, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "files", [example("office", "office-6"), example("corridor", "corridor-5")], ids=["office", "corridor"]
)
def test_the_default_cost_survives_on_a_path_not_much_longer(files, seed):
    plan = mptp.solve(*files, seed=seed, risk=False)
    assert mptp.simulate(plan, files[2], 2000).success_rate >= 0.99
    assert plan.length <= 1.15 * mptp.solve(*files, seed=seed, cost="petlon", risk=False).length


def test_a_world_that_does_not_fit_the_plan_draws_warnings(tmp_path, caplog):
    mptp.simulate(mptp.solve(*TWO_WAYS, risk=False), visits(tmp_path, open_world([(5, 5)], (22, 12)))[2], 10)
    assert "the runs start where the plan does" in caplog.text and "lacks the plan's lab" in caplog.text


@pytest.mark.parametrize("controller", ["tracking", "reactive"])
def test_runs_go_at_the_world_s_speed_unless_another_is_given(controller, tmp_path):
    files = visits(tmp_path, open_world([(2, 4), (8, 4)], robot={"speed": 1.5, "alphas": [0, 0, 0, 0]}))
    plan = mptp.solve(*files, risk=False)
    for given, speed in [(None, 1.5), (0.5, 0.5)]:
        report = mptp.simulate(plan, files[2], 5, controller=controller, speed=given)
        assert report.speed == speed
        assert report.driving_time.mean == pytest.approx(plan.length / speed, rel=0.05)
