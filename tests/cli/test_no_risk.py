"""`--no-risk` and `risk=False`, which skip the Monte Carlo runs."""

import json
from unittest.mock import Mock

import pytest

import mptp
from benchmarks.problems import example, matrix_tour, random_distances, write
from benchmarks.rooms import among_bodies, doorways_world
from mptp.execution.runs import Runs
from tests.support import open_world, run

DOMAIN, PROBLEM, WORLD = TWO_WAYS = example("visits", "two-ways", "two-ways")
SOLVE = "solve", DOMAIN, PROBLEM, "--world", WORLD


def two_robots(folder):
    world = open_world([(1, 2), (1, 6), (4, 2), (4, 6)], attachments={"position": "robot_at"})
    world["robots"] = {"a": {"start": [1, 2, 0]}, "b": {"start": [1, 6, 0]}}
    problem = """(define (problem p) (:domain fleet) (:objects a b - robot r0 r1 r2 r3 - place)
        (:init (robot_at a r0) (robot_at b r1)) (:goal (and (done r2) (done r3))) (:metric minimize (total-time)))"""
    return write(folder, example("fleet", "fleet")[0], problem, world)


TASKS = {
    "one robot": lambda folder: TWO_WAYS,
    "a fleet": two_robots,
    "bodies": lambda folder: among_bodies(folder, doorways_world(1, 0, seed=0)),
    "cubes": lambda folder: example("pick-and-place", "pick-and-place"),
}


@pytest.fixture
def runs_made(monkeypatch):
    """Is called whenever a controller returns a set of runs."""
    made = Mock()
    initialise = Runs.__init__

    def counting(*args, **named):
        made()
        initialise(*args, **named)

    monkeypatch.setattr(Runs, "__init__", counting)
    return made


@pytest.mark.parametrize("task", TASKS)
def test_no_runs_are_made_and_the_plan_is_otherwise_the_same(task, runs_made, tmp_path):
    files = TASKS[task](tmp_path)
    plan = mptp.solve(*files, risk=False)
    assert plan.risk is None and not runs_made.called
    usual = mptp.solve(*files)
    assert usual.risk is not None and runs_made.called
    assert plan.actions == usual.actions
    assert (plan.status, plan.cost, plan.lower_bound) == (usual.status, usual.cost, usual.lower_bound)


def test_a_task_without_a_world_has_no_risk_either(tmp_path):
    files = matrix_tour(tmp_path, random_distances(3, 0), closed=True)
    assert mptp.solve(*files, risk=False).risk is None
    assert mptp.solve(*files).risk == 0


def test_a_planner_s_replans_skip_the_runs_too(runs_made):
    planner = mptp.Planner(DOMAIN, WORLD, risk=False)
    assert planner.replan(planner.solve(PROBLEM), 0).risk is None
    assert not runs_made.called


def test_the_file_s_risk_is_null_and_it_serves_like_any_plan(tmp_path):
    path = tmp_path / "plan.json"
    solved = run(*SOLVE, "--no-risk", "--out", path)
    assert solved.returncode == 0 and "(goto home lab)" in solved.stdout and "%" not in solved.stdout
    assert json.loads(path.read_text())["risk"] is None

    plan = mptp.Plan.load(path)
    assert plan.risk is None
    assert run("validate", DOMAIN, PROBLEM, path, "--world", WORLD).stdout == "The plan is valid.\n"
    plan.plot(tmp_path / "plan.svg", WORLD)
    assert f"cost {plan.cost:.1f}" in (tmp_path / "plan.svg").read_text()
    assert run("export", path, "--format", "csv", "--out", tmp_path / "steps.csv").returncode == 0
    assert len((tmp_path / "steps.csv").read_text().splitlines()) == 1 + len(plan.actions[0].trajectory)
    assert mptp.simulate(plan, WORLD, 100).success_rate > 0.9


def test_it_is_refused_with_max_risk(tmp_path):
    refused = run(*SOLVE, "--no-risk", "--max-risk", 0.1)
    assert refused.returncode == 2 and "max_risk" in refused.stderr and "--no-risk" in refused.stderr
    with pytest.raises(mptp.InputError, match="max_risk"):
        mptp.solve(*TWO_WAYS, risk=False, max_risk=0.1)
    with pytest.raises(mptp.InputError, match="risk=False"):
        mptp.place_landmarks(*TWO_WAYS, 0.1, risk=False)


def test_a_risk_that_is_a_number_is_refused():
    with pytest.raises(mptp.InputError, match="risk: expected True or False"):
        mptp.solve(*TWO_WAYS, risk=0.1)
