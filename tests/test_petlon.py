import itertools
import os
import sys
from pathlib import Path

import networkx
import pytest

import mptp
from benchmarks.problems import any_objects, example, visits
from tests.support import open_world, random_world, route
from tests.test_navigation import door_task
from tests.test_task_search import CASES, task

PLANNERS = ["builtin", "enhsp", "fast-downward", "clingo"]
CAMPING = example("camping", "camping")


def best_permutation(world_path, stops):
    graph = mptp.roadmap(world_path)
    nodes = {name: node for node, names in graph.nodes(data="regions") for name in names}
    lengths = {name: networkx.single_source_dijkstra_path_length(graph, node) for name, node in nodes.items()}
    tours = (itertools.pairwise(("r0", *order)) for order in itertools.permutations(stops))
    return min(sum(lengths[a][nodes[b]] for a, b in tour) for tour in tours)


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(("seed", "strategy"), list(enumerate(["petlon-one", "petlon-all", "brute-force"])))
def test_every_strategy_and_planner_finds_the_best_permutation(seed, strategy, planner, tmp_path):
    world = random_world(seed, 4)
    world["regions"]["r1"] = {"point": world["regions"]["r1"]["polygon"][0]}
    plan = mptp.solve(*(files := visits(tmp_path, world)), strategy=strategy, task_planner=planner)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(best_permutation(files[2], ["r1", "r2", "r3", "r4"])))
    best = [each.best_cost for each in plan.statistics.rounds if each.best_cost is not None]
    assert best == sorted(best, reverse=True)
    assert all(each.lower_bound <= plan.cost + 1e-9 for each in plan.statistics.rounds)


@pytest.mark.parametrize("planner", PLANNERS)
def test_doors_and_counted_goals_stay_exact(planner, tmp_path):
    counted = any_objects(tmp_path / "any", random_world(0, 10), 2)
    for files in (door_task(tmp_path / "door", 5), counted):
        assert mptp.solve(*files, strategy="petlon-one", task_planner=planner).cost == pytest.approx(
            mptp.solve(*files, strategy="brute-force").cost
        )


@pytest.mark.parametrize("planner", PLANNERS[1:])
@pytest.mark.parametrize("name", list(CASES)[:3])
def test_the_plain_form_keeps_the_optimum(name, planner, tmp_path, monkeypatch):
    actions, problem, cost = CASES[name]
    missed = []
    monkeypatch.setattr("mptp.integrations.pddl_planners.PddlPlanner.missed", missed.append)
    monkeypatch.setattr("mptp.integrations.asp.Clingo.missed", missed.append)
    assert mptp.solve(*task(tmp_path, actions, **problem), task_planner=planner).cost == cost
    assert not missed


def test_the_written_plain_form_solves_to_the_same_cost(tmp_path):
    plan = mptp.solve(*CAMPING, strategy="petlon-one", plain_pddl=tmp_path)
    assert mptp.solve(tmp_path / "plain-domain.pddl", tmp_path / "plain-problem.pddl").cost == pytest.approx(plan.cost)
    fetched = [action.args[0] for action in plan.actions if action.name == "fetch"]
    assert fetched.index("cooler") < fetched.index("hot_dog")


def test_it_evaluates_a_small_share_of_brute_force_s_motions():
    files = example("delivery", "delivery")
    calls = {
        s: mptp.solve(*files, strategy=s).statistics.motion_calls for s in ("petlon-one", "petlon-all", "brute-force")
    }
    assert max(calls["petlon-one"], calls["petlon-all"]) <= 0.05 * calls["brute-force"]


def test_a_round_limit_gives_a_feasible_plan_and_a_bound():
    files = example("office", "office-4")
    first, last = (mptp.solve(*files, strategy="petlon-one", rounds=rounds) for rounds in (1, 99))
    assert first.status == "feasible" and first.lower_bound < last.cost <= first.cost


def test_an_infeasible_motion_is_planned_round(tmp_path):
    world = random_world(0, 10)
    x, y = world["regions"]["r2"]["point"]
    world["map"]["walls"].append(
        [[x - 0.4, y - 0.4], [x + 0.4, y - 0.4], [x + 0.4, y + 0.4], [x - 0.4, y + 0.4], [x - 0.4, y - 0.4]]
    )
    assert "r2" not in route(mptp.solve(*any_objects(tmp_path, world, 8), strategy="petlon-one", rounds=4))


def test_a_blocked_end_pose_is_replaced_by_a_free_one_in_the_region(tmp_path):
    world = open_world([(1, 1), (6, 4)], map={"obstacles": [[[5.5, 3.5], [6.5, 3.5], [6, 4.5]]]})
    world["regions"]["r1"]["polygon"] = [[4, 2], [8, 2], [8, 6], [4, 6]]
    assert 0.2 < mptp.solve(*visits(tmp_path, world), strategy="petlon-one").actions[0].terms.goal < 1


def test_a_belief_cost_is_refused_with_the_reason():
    with pytest.raises(mptp.InputError, match="do not depend on history"):
        mptp.solve(*CAMPING, strategy="petlon-one", cost="mptp")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "up_fast_downward", None)
    with pytest.raises(mptp.InputError, match=r"pip install 'mptp\[fast-downward\]'"):
        mptp.solve(*CAMPING, task_planner="fast-downward")


def fake_java(folder, monkeypatch, script):
    (folder / "java").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "java").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize("script", ["echo boom; exit 3", "exit 0"])
def test_a_crash_is_not_reported_as_no_plan(script, tmp_path, monkeypatch):
    fake_java(tmp_path, monkeypatch, script)
    with pytest.raises(mptp.MptpError, match="enhsp crashed") as caught:
        mptp.solve(*CAMPING, task_planner="enhsp")
    assert caught.value.exit_code == 1


def test_a_planner_that_hangs_is_ended_with_its_children(tmp_path, monkeypatch):
    fake_java(tmp_path, monkeypatch, f"sleep 600 & echo $! > {tmp_path}/child; wait")
    with pytest.raises(mptp.LimitError, match="while enhsp was running"):
        mptp.solve(*CAMPING, task_planner="enhsp", time_limit=2)
    status = Path(f"/proc/{(tmp_path / 'child').read_text().strip()}/status")
    assert not status.exists() or "sleeping" not in status.read_text()
