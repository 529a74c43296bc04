"""Files in each released format. They are never regenerated: later versions must open them as they are."""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

import mptp

SAVED = Path(__file__).parent / "format-1"


def test_a_format_1_plan_and_world_open_whole():
    plan = mptp.Plan.load(SAVED / "plan.json")
    assert json.loads(msgspec.json.encode(plan)) == json.loads((SAVED / "plan.json").read_text())
    mptp.validate(SAVED / "domain.pddl", SAVED / "problem.pddl", plan, SAVED / "world.yaml")
    assert mptp.simulate(plan, SAVED / "world.yaml", 10).success_rate == 1


def test_a_format_1_study_runs(tmp_path):
    assert [row["cost"] for row in mptp.sweep(SAVED / "study.yaml", tmp_path, workers=1)] == [2]


def test_a_study_that_the_first_release_saved_is_taken_up_and_not_run_again(tmp_path):
    folder = shutil.copytree(SAVED.with_name("saved-study"), tmp_path / "study")
    saved = {path: json.loads(path.read_text()) for path in folder.glob("runs/*.json")}
    rows = mptp.sweep(folder / "study.yaml", folder, workers=1)
    assert rows == sorted(saved.values(), key=lambda row: row["cost_function"])  # even to their seconds
    assert set(folder.glob("runs/*.json")) == set(saved)


def saved_task(robots):
    folder = SAVED.with_name("saved-plans") / robots
    return folder, [folder / name for name in ("domain.pddl", "problem.pddl", "world.yaml")]


@pytest.mark.parametrize("robots", ["laser", "fleet"])
@pytest.mark.parametrize("name", ["plan.json", "replan.json"])
def test_a_plan_of_the_second_release_opens_whole_and_still_holds(robots, name, tmp_path):
    folder, (domain, problem, world) = saved_task(robots)
    plan = mptp.Plan.load(folder / name)
    plan.save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((folder / name).read_text())
    mptp.validate(domain, problem, plan, world)
    assert mptp.simulate(plan, world, 20).success_rate == 1


@pytest.mark.parametrize("robots", ["laser", "fleet"])
def test_a_replan_of_the_second_release_can_be_replanned(robots):
    folder, (domain, problem, world) = saved_task(robots)
    saved = mptp.Plan.load(folder / "replan.json")
    rest = mptp.Planner(domain, world).replan(saved, 1)
    mptp.validate(domain, problem, rest, world)
    assert [str(action) for action in rest.actions] == [str(action) for action in saved.actions[1:]]


def test_a_saved_ride_that_takes_no_time_still_validates_with_a_warning(caplog):
    folder, (domain, problem, world) = saved_task("lift")
    plan = mptp.Plan.load(folder / "plan.json")
    mptp.validate(domain, problem, plan, world)
    assert "solve again" in caplog.text
    plan.actions[1].duration = 20
    with pytest.raises(mptp.NoPlanError, match="step 2"):
        mptp.validate(domain, problem, plan, world)
