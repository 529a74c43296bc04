"""Files in each released format. They are never regenerated: later versions must open them as they are."""

import json
from pathlib import Path

import msgspec

import mptp

SAVED = Path(__file__).parent / "format-1"


def test_a_format_1_plan_and_world_open_whole():
    plan = mptp.Plan.load(SAVED / "plan.json")
    assert json.loads(msgspec.json.encode(plan)) == json.loads((SAVED / "plan.json").read_text())
    mptp.validate(SAVED / "domain.pddl", SAVED / "problem.pddl", plan, SAVED / "world.yaml")
    assert mptp.simulate(plan, SAVED / "world.yaml", 10).success_rate == 1


def test_a_format_1_study_runs(tmp_path):
    assert [row["cost"] for row in mptp.sweep(SAVED / "study.yaml", tmp_path, workers=1)] == [2]
