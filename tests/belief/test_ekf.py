import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mptp
from benchmarks.problems import example, visits
from mptp.belief import ekf
from tests.support import check_motions, open_world, random_world

UNIT = ekf.Model(0.2, 0.5, 0, 0, 0, 0, 4.0, 1.0, 1.0, -2.0)
UPPER = np.triu_indices(3)


def differences(function, at):
    return np.column_stack(
        [(function(at + 1e-6 * axis) - function(at - 1e-6 * axis)) / 2e-6 for axis in np.eye(len(at))]
    )


def random_covariance(seed):
    root = np.random.default_rng(seed).normal(size=(3, 3)) * 0.1
    return root @ root.T


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0.01, 2), st.integers(0, 99))
def test_prediction_has_the_jacobians_of_the_odometry_model(heading, turn, length, seed):
    def moved(pose, control):
        facing = pose[2] + control[0]
        return np.array(
            [pose[0] + control[1] * math.cos(facing), pose[1] + control[1] * math.sin(facing), facing + control[2]]
        )

    pose, control, p, noise = (
        np.array([1, 2, heading]),
        np.array([turn, length, 0]),
        random_covariance(seed),
        (0.3, 0.2, 0.1),
    )
    f, v = differences(lambda x: moved(x, control), pose), differences(lambda u: moved(pose, u), control)
    predicted = ekf.predict(tuple(p[UPPER]), length, math.cos(heading + turn), math.sin(heading + turn), noise)
    np.testing.assert_allclose(predicted, (f @ p @ f.T + v @ np.diag(noise) @ v.T)[UPPER], atol=1e-7)


@given(st.floats(0.3, 4), st.floats(-3, 3))
def test_the_sensor_jacobian_equals_finite_differences(dx, dy):
    def measured(pose):
        return np.array([math.hypot(dx - pose[0], dy - pose[1]), math.atan2(dy - pose[1], dx - pose[0]) - pose[2]])

    np.testing.assert_allclose(ekf.sensor_rows(UNIT, dx, dy), differences(measured, np.zeros(3)), atol=1e-6)


@pytest.mark.parametrize("cost", ["constant", "euclidean", "sigma-euclidean", "petlon", "mptp", "mptp-risk"])
@pytest.mark.parametrize(
    "files", [example("office", "office-2"), example("corridor", "corridor-3")], ids=["office", "corridor"]
)
def test_plans_agree_with_filterpy_and_shapely(files, cost):
    check_motions(mptp.solve(*files, cost=cost, risk=False), files[2])


@pytest.mark.parametrize("options", [{"motion_search": "greedy"}, {"observations": "sampled"}, {}])
def test_a_narrow_view_agrees_with_filterpy_in_every_mode(options, tmp_path):
    files = visits(tmp_path, random_world(1, 3) | {"sensor": {"field_of_view_deg": 120, "range": 6}})
    plan = mptp.solve(*files, risk=False, **options)
    check_motions(plan, files[2])
    mptp.validate(*files[:2], plan, files[2])
    assert any(step.landmarks for action in plan.actions for step in action.trajectory)
    assert plan.actions == mptp.solve(*files, risk=False, **options).actions


def test_sampled_observations_move_the_mean_by_the_seed(tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (5, 1)], landmarks={"l": [3, 3]}))
    ends = [
        mptp.solve(*files, observations="sampled", seed=seed, risk=False).actions[0].trajectory[-1] for seed in (0, 1)
    ]
    assert ends[0].pose[:2] != ends[0].mean[:2] != ends[1].mean[:2]


@pytest.mark.parametrize(("depth", "seen_below"), [(0.1, False), (0.06, False), (-0.06, True), (-0.1, True)])
def test_a_landmark_on_a_wall_is_seen_from_its_open_side_only(depth, seen_below, tmp_path):
    wall = {"walls": [[[0, 4], [12, 4]]], "wall_thickness": 0.2}
    files = visits(tmp_path, open_world([(4, 3), (8, 3)], map=wall, landmarks={"sign": [6, 4 + depth]}))
    assert any(step.landmarks for step in mptp.solve(*files, risk=False).actions[0].trajectory) == seen_below
