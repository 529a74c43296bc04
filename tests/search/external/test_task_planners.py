import os
import sys
from pathlib import Path

import pddl
import pytest
from pddl.logic import Predicate

import mptp
from mptp.planner.job import read_job
from tests.search.test_petlon import CAMPING, PLANNERS
from tests.search.test_task_search import CASES, task


@pytest.mark.parametrize("planner", PLANNERS[1:])
@pytest.mark.parametrize("name", list(CASES)[:3])
def test_the_plain_form_keeps_the_optimum(name, planner, tmp_path, monkeypatch):
    actions, problem, cost = CASES[name]
    missed = []
    monkeypatch.setattr("mptp.search.external.pddl_planners.PddlPlanner.missed", missed.append)
    monkeypatch.setattr("mptp.search.external.asp.Clingo.missed", missed.append)
    assert mptp.solve(*task(tmp_path, actions, **problem), task_planner=planner).cost == cost
    assert not missed


def test_the_written_plain_form_solves_to_the_same_cost(tmp_path):
    plan = mptp.solve(*CAMPING, strategy="petlon-one", plain_pddl=tmp_path, shortcuts=False)
    assert mptp.solve(tmp_path / "plain-domain.pddl", tmp_path / "plain-problem.pddl").cost == pytest.approx(plan.cost)
    theirs = pddl.parse_domain(tmp_path / "plain-domain.pddl"), pddl.parse_problem(tmp_path / "plain-problem.pddl")
    ours = read_job(tmp_path / "plain-domain.pddl", tmp_path / "plain-problem.pddl", None, {})
    assert {each.name for each in theirs[0].actions} == {each.name for each in ours.domain.schemas}
    assert {each.name for each in theirs[1].init if isinstance(each, Predicate)} == {f.name for f in ours.problem.facts}
    fetched = [action.args[0] for action in plan.actions if action.name == "fetch"]
    assert fetched.index("cooler") < fetched.index("hot_dog")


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
