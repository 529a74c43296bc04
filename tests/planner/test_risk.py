"""The stopping rules, on runs that are tosses of a coin whose bias is known."""

import signal

import numpy as np
import pytest
from scipy import stats

import mptp
from mptp.base.clock import Budget
from mptp.execution.runs import ACTION, COLUMNS, NO_FAILURE, Runs
from mptp.execution.tracking import Tracker
from mptp.planner.risk import Effort, Sample, check_limit, estimate_risk
from tests.execution.test_tracking import TWO_WAYS

DEAR = Effort(fewest=100, standard_error=0.029, batch=1000, doublings=3)


class Coin:
    def __init__(self, risk, generator):
        self.risk = risk
        self.generator = generator

    def run(self, trials, seed):
        rows = np.zeros((trials, COLUMNS))
        rows[self.generator.random(trials) >= self.risk, ACTION] = NO_FAILURE
        return Runs(rows, np.zeros(1), [])


def samples(risk, count, effort=DEAR, budget=None):
    coin = Coin(risk, np.random.default_rng(0))
    return [Sample(coin, (0,), effort, budget) for _ in range(count)]


@pytest.mark.parametrize("risk", [0.02, 0.1, 0.15, 0.5, 0.9])
def test_the_interval_holds_the_risk_although_the_runs_choose_when_to_stop(risk):
    estimates = [estimate_risk(sample) for sample in samples(risk, 1000)]
    misses = sum(not each.interval[0] <= risk <= each.interval[1] for each in estimates)
    assert misses <= stats.binom.ppf(0.99, 1000, 0.05)
    assert all(100 <= each.runs <= 300 for each in estimates)
    assert max(each.interval[1] - each.interval[0] for each in estimates) < 0.13


@pytest.mark.parametrize("limit", [0.02, 0.3])
def test_a_risk_just_above_the_limit_seldom_passes_however_often_the_runs_are_looked_at(limit):
    checks = [check_limit(sample, limit, 0.1, wants_precision=False) for sample in samples(1.001 * limit, 1000)]
    assert 0 < sum(each.is_confirmed for each in checks) <= 100


def test_a_risk_well_below_the_limit_passes():
    checks = [check_limit(sample, 0.05, 0.025) for sample in samples(0.015, 200)]
    assert sum(each.is_confirmed for each in checks) >= 195
    assert all(each.interval[1] <= 0.05 for each in checks if each.is_confirmed)


def test_clear_cases_take_few_runs():
    assert estimate_risk(*samples(0, 1)).runs == 100
    safe = check_limit(*samples(0, 1), 0.01, 0.025)
    assert safe.is_confirmed and 0.99**safe.runs < 0.025 and safe.runs < 500
    assert max(check_limit(sample, 0.01, 0.025).runs for sample in samples(0.3, 100)) <= 64


def test_runs_stop_at_the_time_limit_and_confirm_nothing(counted_clock):
    [sample] = samples(0, 1, DEAR._replace(batch=50), Budget(0.005))
    risk = check_limit(sample, 0.001, 0.025)
    assert risk.is_cut_short and not risk.is_confirmed and risk.runs <= 300


def test_a_plan_states_and_saves_its_interval(tmp_path):
    plan = mptp.solve(*TWO_WAYS, cost="petlon")
    low, high = plan.risk_interval
    assert low < plan.risk < high < low + 0.03
    assert f"risk {plan.risk:.1%} (95% interval {low:.1%} to {high:.1%})" in str(plan)
    plan.save(tmp_path / "plan.json")
    assert mptp.Plan.load(tmp_path / "plan.json").risk_interval == (low, high)
    assert mptp.solve(*TWO_WAYS, cost="petlon", risk=False).risk_interval is None


def test_a_plan_says_that_ctrl_c_ended_its_runs(monkeypatch):
    run = Tracker.run

    def run_and_press_ctrl_c(*arguments):
        signal.raise_signal(signal.SIGINT)
        return run(*arguments)

    monkeypatch.setattr(Tracker, "run", run_and_press_ctrl_c)
    former = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores Ctrl-C
    notes = " ".join(mptp.solve(*TWO_WAYS, cost="petlon").notes)
    signal.signal(signal.SIGINT, former)
    assert "Interrupted after 1,000 simulated runs" in notes and "time" not in notes.lower()


def test_a_plan_says_that_time_ran_out_during_its_runs(monkeypatch):
    monkeypatch.setattr(Budget, "extended", lambda _: Budget(1e-9))
    plan = mptp.solve(*TWO_WAYS, cost="petlon")
    assert any("Time ran out after 1,000 simulated runs" in note for note in plan.notes)
