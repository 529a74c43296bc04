import pytest

import mptp
from benchmarks.problems import visits
from mptp.execution.tracking import Tracker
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


@pytest.fixture
def batches(monkeypatch):
    """The size and the seed of each batch of runs."""
    made = []
    run = Tracker.run

    def counting(tracker, trials, seed):
        made.append((trials, seed))
        return run(tracker, trials, seed)

    monkeypatch.setattr(Tracker, "run", counting)
    return made


def test_a_plan_that_never_fails_is_confirmed_by_a_few_hundred_runs(batches, tmp_path):
    plan = mptp.solve(*visits(tmp_path, open_world([(4, 4), (6, 4)])), max_risk=0.01)
    assert plan.risk == 0 and plan.risk_interval[1] <= 0.01
    assert 299 <= sum(size for size, _ in batches) < 500  # 0.99 ** 299 is the first power below 5%


def test_plans_that_are_far_too_risky_are_simulated_briefly_and_not_again(batches, tmp_path):
    world = open_world([(1, 0.6), (11, 0.6)], (12, 1.2), robot={"start_std": [0, 0, 0.1]}, planner={"density": 0.001})
    with pytest.raises(mptp.LimitError, match="least risk"):
        mptp.solve(*visits(tmp_path, world), max_risk=0.01)
    assert {size for size, _ in batches} == {32}
    assert len(batches) < 9  # the first plan and one for each weight, of which several give the same


def test_a_time_limit_that_leaves_the_question_open_is_named(counted_clock, tmp_path):
    with pytest.raises(mptp.LimitError, match=r"left the question open after [\d,]+ runs"):
        mptp.solve(*visits(tmp_path, open_world([(4, 4), (5, 4)])), max_risk=1e-5, time_limit=0.1)
