import math

import pytest

import mptp
from benchmarks.problems import example, visits
from examples.own_cost import worst_moment
from tests.support import box, open_world


def test_each_cost_is_its_formula(tmp_path):
    world = open_world([(1, 1), (10, 5)], map={"walls": [[[6, 0], [6, 6]]]})
    world["regions"]["r1"]["polygon"] = box(9, 4, 11, 7)
    files, weights = visits(tmp_path, world), {"control": 2, "goal": 1.5, "uncertainty": 3, "risk": 40}
    formulas = {
        "constant": lambda t: 1,
        "euclidean": lambda t: math.hypot(9, 4),
        "sigma-euclidean": lambda t: math.hypot(9, 4) + 3 * t.uncertainty,
        "petlon": lambda t: 2 * t.control + 1.5 * t.goal,
        "mptp": lambda t: 2 * t.control + 1.5 * t.goal + 3 * t.uncertainty,
        "mptp-risk": lambda t: 2 * t.control + 1.5 * t.goal + 3 * t.uncertainty + 40 * t.risk,
    }
    for cost, formula in formulas.items():
        [action] = mptp.solve(*files, cost=cost, weights=weights).actions
        assert action.cost == pytest.approx(formula(action.terms))
        assert action.terms.goal == pytest.approx(math.dist(action.trajectory[-1].pose[:2], (10, 5)))


def test_a_users_cost_function_prices_the_motions():
    [action] = mptp.solve(*example("visits", "two-ways", "two-ways"), cost=worst_moment).actions
    worst = max(step.covariance[0][0] + step.covariance[1][1] for step in action.trajectory)
    assert action.cost == pytest.approx(action.terms.control + 50 * worst)


@pytest.mark.parametrize(
    ("function", "message"), [(lambda m: -1, "returned -1"), (lambda m: 1 / 0, r"py:\d+: .*ZeroDivision")]
)
def test_a_faulty_cost_function_is_bad_input(function, message):
    with pytest.raises(mptp.InputError, match=message):
        mptp.solve(*example("visits", "two-ways", "two-ways"), cost=function)
