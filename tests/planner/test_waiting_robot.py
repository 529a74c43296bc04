"""A replan bounds its search and its runs, since a robot is waiting."""

import pytest

import mptp
from benchmarks.problems import example, read_yaml, write
from mptp.execution.tracking import Tracker
from mptp.planner import risk
from mptp.systems.navigation import route_search, sequential


@pytest.mark.end_to_end
def test_a_replan_that_cannot_mend_stops_at_a_plan_once_its_labels_are_spent(monkeypatch):
    domain, problem, world = example("office", "office-4")
    planner = mptp.Planner(domain, world, risk=False, density=0.5, belief_tolerance=1)
    plan = planner.solve(problem)
    start = plan.actions[0].trajectory[0].pose
    monkeypatch.setattr(sequential, "mended", lambda *_: None)
    thorough = planner.replan(plan, 0, start)
    monkeypatch.setattr(route_search, "_LABELS_FOR_A_NEW_ORDER", 0)
    hasty = planner.replan(plan, 0, start)
    assert hasty.statistics.motion_calls < thorough.statistics.motion_calls
    assert sorted(action.name for action in hasty.actions) == sorted(action.name for action in plan.actions)


@pytest.mark.end_to_end
def test_the_runs_of_a_replan_with_a_tuned_laser_drive_only_so_far(monkeypatch, tmp_path):
    domain, problem, world = example("visits", "two-ways", "two-ways")
    files = write(tmp_path, domain, problem, read_yaml(world) | {"laser": {"range": 8}, "amcl": "tuned"})
    plan = mptp.solve(*files, cost="petlon", density=0.5, risk=False)
    runs = []
    run = Tracker.run
    monkeypatch.setattr(Tracker, "run", lambda self, count, seed: runs.append(count) or run(self, count, seed))
    monkeypatch.setattr(risk, "_LASER_METRES_IN_A_REPLAN", 500)
    planner = mptp.Planner(domain, files[2], cost="petlon", density=0.5)
    rest = planner.replan(plan, 0, plan.actions[0].trajectory[0].pose)
    assert 500 - rest.length < sum(runs) * rest.length <= 500
