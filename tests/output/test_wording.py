"""Plans and reports say what they measure in plain words, and position error in centimetres."""

import re

import numpy as np
import pytest
from scipy.stats import chi2

import mptp
from mptp.base.records import Step
from mptp.base.settings import COST_NAMES
from mptp.cli.example_files import write_example
from mptp.output.wording import COSTS, position_error


def test_the_position_error_is_the_long_half_axis_of_the_95_percent_ellipse():
    covariance = ((0.04, 0.015, 0.0), (0.015, 0.01, 0.0), (0.0, 0.0, 9.0))
    variance = np.linalg.eigvalsh(np.array(covariance)[:2, :2]).max()
    expected = np.sqrt(chi2.ppf(0.95, 2) * variance)
    assert position_error(Step((0, 0, 0), covariance, [])) == pytest.approx(expected, rel=1e-4)


def test_every_cost_is_explained():
    assert tuple(COSTS) == COST_NAMES


@pytest.mark.end_to_end
def test_the_time_to_carry_a_plan_out_includes_its_last_drive(tmp_path):
    plan = mptp.solve(*write_example("hotel", tmp_path)[:3], risk=False)
    last = plan.actions[-1]
    stated = float(re.search(r"; Time to carry it out (\S+) s", str(plan))[1])
    assert stated >= last.start + last.length / 0.5 + 30 - 0.001  # at 0.5 m/s, with a ride of 30 s
    assert re.search(r"largest position error \d+ cm", str(plan))
    assert "trace" not in str(plan)
