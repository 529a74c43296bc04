import pytest

import mptp
from benchmarks.problems import visits
from tests.execution.test_tracking import TWO_WAYS
from tests.support import open_world


@pytest.mark.parametrize("cost", ["euclidean", "petlon", "mptp"])
def test_max_risk_holds_on_other_runs_and_keeps_the_cost_function_s_prices(cost):
    plan = mptp.solve(*TWO_WAYS, cost=cost, max_risk=0.02)
    assert 1 - mptp.simulate(plan, TWO_WAYS[2], 10_000, seed=9).success_rate <= 0.02
    cheapest = mptp.solve(*TWO_WAYS, cost=cost, shortcuts=False, risk=False)
    assert plan.status == "feasible" and plan.lower_bound == pytest.approx(cheapest.lower_bound)
    mptp.validate(*TWO_WAYS[:2], plan, TWO_WAYS[2])


def test_a_loose_max_risk_keeps_the_cheap_plan():
    assert mptp.solve(*TWO_WAYS, cost="petlon", max_risk=0.6).length < 18.5


def test_a_max_risk_out_of_reach_says_how_low_it_got_and_where(tmp_path):
    files = visits(tmp_path, open_world([(1, 0.6), (11, 0.6)], (12, 1.2)))
    with pytest.raises(mptp.LimitError, match=r"least risk reached is \d+\.\d+%.*action 1, \(goto r0 r1\).*near \("):
        mptp.solve(*files, max_risk=0.05)
