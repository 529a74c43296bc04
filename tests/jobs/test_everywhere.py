"""A jobs file stands wherever a domain and a problem do."""

import json
import shlex
from pathlib import Path

import pytest
import yaml

import mptp
from mptp.analysis.replanning import Replanner
from mptp.cli import run_command
from mptp.execution.reactive import Situation
from mptp.interop.driving import Errand
from mptp.interop.executive import Executive
from mptp.world.reader import read_world
from tests.interop.simulated_nav2 import Floor, Nav2

pytestmark = pytest.mark.end_to_end

WORLD = {
    "map": {"bounds": [0, 0, 12, 8]},
    "robot": {"start": [1, 4, 0]},
    "landmarks": {f"l{x}{y}": [x, y] for x in (1, 4, 8, 11) for y in (2, 6)},
    "regions": {"Küche": {"point": [5, 4]}, "Ward 3": {"point": [9, 4]}},
}
JOBS = "jobs:\n  - {from: Küche, to: Ward 3, seconds: 2, latest: 90}\n  - {visit: Ward 3, seconds: 3, earliest: 30}\n"
TASK = ["jobs.yaml", "--world", "world.yaml"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("world.yaml").write_text(yaml.safe_dump(WORLD))
    Path("jobs.yaml").write_text(JOBS)


@pytest.fixture
def plan():
    return mptp.solve("jobs.yaml", world="world.yaml", risk=False)


def test_a_plan_is_validated_against_its_jobs(plan):
    plan.save("plan.json")
    assert run_command(["validate", "jobs.yaml", "plan.json", "--world", "world.yaml"]) == 0
    mptp.validate("jobs.yaml", plan, "world.yaml")
    mptp.validate("jobs.yaml", plan=plan, world="world.yaml")
    assert run_command(["validate", *TASK]) == 2


@pytest.mark.parametrize(
    ("jobs", "words"),
    [
        (JOBS.replace("90", "9"), "jobs.yaml:2: the delivery from Küche to Ward 3 ends at .* after its `latest` of 9"),
        (JOBS.replace("30", "70"), "jobs.yaml:3: the visit to Ward 3 starts at .* before its `earliest` of 70"),
        (JOBS + "  - {visit: Küche}\n", "jobs.yaml:4: the visit to Küche is not done"),
    ],
)
def test_an_invalid_plan_is_told_by_the_jobs_line(plan, jobs, words):
    Path("jobs.yaml").write_text(jobs)
    with pytest.raises(mptp.NoPlanError, match=words):
        mptp.validate("jobs.yaml", plan, world="world.yaml")


def test_a_planner_solves_and_replans_jobs_of_any_kind():
    planner = mptp.Planner("jobs.yaml", "world.yaml", risk=False)
    planner.solve().save("plan.json")
    rest = planner.replan(mptp.Plan.load("plan.json"), done=2, pose=(5, 3, 0))
    assert "deliver to Ward 3" in str(rest) and "pick up" not in str(rest)
    mptp.validate("jobs.yaml", rest, world="world.yaml")
    rest.plot("rest.svg")
    Path("other.yaml").write_text("jobs: [{visit: Küche}]\nbattery: {metres: 50}")
    other = planner.solve("other.yaml")
    assert other.length == pytest.approx(8, abs=0.3)
    assert planner.replan(other, done=2).length == pytest.approx(4, abs=0.2)


def test_the_part_of_a_drive_that_was_broken_off_has_used_its_share_of_the_battery():
    Path("jobs.yaml").write_text("jobs: [{visit: Ward 3}]\nbattery: {metres: 17}")
    planner = mptp.Planner("jobs.yaml", "world.yaml", risk=False)
    rest = planner.replan(planner.solve(), done=0, pose=(4, 4, 0))
    rest.save("rest.json")
    last = planner.replan(mptp.Plan.load("rest.json"), done=0, pose=(7, 4, 0))
    assert last.length == pytest.approx(2 + 8, abs=0.2)
    mptp.validate("jobs.yaml", last, world="world.yaml")
    with pytest.raises((mptp.NoPlanError, mptp.LimitError)):
        planner.replan(rest, done=0, pose=(7, 7.4, 0))  # 3 m and 3 m are driven, and 3.9 m and 8 m are left


def test_a_simulated_run_that_is_stopped_twice_has_used_the_battery_both_times():
    Path("jobs.yaml").write_text("jobs: [{visit: Ward 3}]\nbattery: {metres: 16.5}")
    plan = mptp.solve("jobs.yaml", world="world.yaml", risk=False, cost="petlon")
    replan = Replanner(plan, read_world("world.yaml"))
    spread = (0.01, 0.0, 0.0, 0.01, 0.0, 0.01)
    *done, way_home = replan(Situation([], plan.actions[0], frozenset(), (4, 4, 0), spread))
    assert replan(Situation(done, way_home, frozenset(), (7, 4, 0), spread))
    assert replan(Situation(done, way_home, frozenset(), (9, 7.4, 0), spread)) is None  # 8 m driven, and 8.7 m left


def test_exports_reports_and_comparisons_have_the_names_as_typed(plan, capsys):
    plan.export("route.json", "nav2")
    entries = json.loads(Path("route.json").read_text())["actions"]
    assert ["the robot", "job 1", "Küche"] in [entry["args"] for entry in entries]
    report = mptp.simulate(plan, "world.yaml", 20, speed=0.05)
    assert "Küche" in str(report) and "ward-3" not in str(report)
    assert run_command(["compare", *TASK, "--trials", "10", "--time-limit", "2"]) == 0
    assert "Küche, Ward 3, the start" in capsys.readouterr().out


def test_the_written_pddl_gives_the_same_makespan_by_the_printed_command(capsys):
    flags = ["--no-risk", "--cost", "petlon", "--weight", "goal=2"]
    assert run_command(["solve", *TASK, *flags, "--write-pddl", "my task", "--out", "jobs.json"]) == 0
    [command] = [line for line in capsys.readouterr().out.splitlines() if line.startswith("mptp solve")]
    assert run_command([*shlex.split(command)[1:], "--out", "pddl.json"]) == 0
    of_jobs, of_pddl = mptp.Plan.load("jobs.json"), mptp.Plan.load("pddl.json")
    assert (of_pddl.cost, of_pddl.options) == (of_jobs.cost, of_jobs.options)


def test_neither_a_users_domain_nor_the_spreadsheet_is_overwritten():
    Path("domain.pddl").write_text("(define (domain mine))")
    Path("jobs.csv").write_text("visit\nKüche\n")
    Path("jobs.yaml").write_text("jobs: jobs.csv")
    assert run_command(["solve", *TASK, "--write-pddl", "."]) == 2
    assert run_command(["solve", *TASK, "--out", "jobs.csv"]) == 2
    assert Path("domain.pddl").read_text() == "(define (domain mine))" and not Path("problem.pddl").exists()
    assert Path("jobs.csv").read_text() == "visit\nKüche\n"


def test_written_pddl_is_written_again_only_while_it_is_unchanged(capsys):
    command = ["solve", *TASK, "--no-risk", "--write-pddl", "task"]
    assert run_command(command) == run_command(command) == 0
    problem = Path("task/problem.pddl")
    edited = problem.read_text() + "; my own rule\n"
    problem.write_text(edited)
    Path("task/domain.pddl").unlink()
    assert run_command(command) == 2
    assert "problem.pddl: already exists and differs" in capsys.readouterr().err
    assert problem.read_text() == edited and not Path("task/domain.pddl").exists()


def test_a_study_takes_jobs(plan):
    Path("study.yaml").write_text("problems: [{jobs: jobs.yaml, world: world.yaml}]\ntrials: 10")
    [row] = mptp.sweep("study.yaml", "results", workers=1)
    assert (row["problem"], row["cost"]) == ("jobs", pytest.approx(plan.cost))


def test_landmarks_are_placed_for_jobs():
    placement = mptp.place_landmarks("jobs.yaml", world="world.yaml", max_risk=0.2)
    placement.plot("placed.svg")
    assert placement.risk <= 0.2 and "Küche" in str(placement.plan)


def test_handlers_get_the_names_as_typed_at_their_places():
    base = Nav2(Floor(), (1.2, 4.1, 0))
    calls = []
    errand = Errand("jobs.yaml", None, "world.yaml", {"risk": False})

    def note(robot, job, place):
        calls.append((job, place, round(base.pose[0])))

    handlers = errand.handlers({"pick": note, "drop": note, "visit": note}, None)
    Executive(base, errand.plan, handlers, 3, 1.0, errand=errand).run(errand.keeps_time)
    assert calls == [("job 1", "Küche", 5), ("job 1", "Ward 3", 9), ("job 2", "Ward 3", 9)]
    assert base.pose[:2] == pytest.approx((1, 4), abs=0.3)


def fleet_of(*names):
    robots = {name: {"start": [1, 1 + 2 * number, 0]} for number, name in enumerate(names)}
    Path("world.yaml").write_text(yaml.safe_dump(WORLD | {"robot": {}, "robots": robots}, sort_keys=False))
    return Errand("jobs.yaml", None, "world.yaml", {"risk": False})


def test_a_fleet_is_driven_whatever_its_robots_are_called():
    Path("jobs.yaml").write_text("jobs: [{visit: Küche, seconds: 30}, {visit: Ward 3, seconds: 30}]")
    errand = fleet_of("Zoë B", "drive")
    floor = Floor()
    by_namespace = {"zoe_b": Nav2(floor, (1, 1, 0)), "drive": Nav2(floor, (1, 3, 0))}
    bases = {robot: by_namespace[namespace] for robot, namespace in errand.namespaces.items()}
    visitors = set()
    handlers = errand.handlers({"visit": lambda robot, job, place: visitors.add(robot)}, None)
    Executive(bases, errand.plan, handlers, 3, 1.0, errand=errand).run(errand.keeps_time)
    assert visitors == {"Zoë B", "drive"}
    assert by_namespace["drive"].pose[:2] == pytest.approx((1, 3), abs=0.3)


def test_robots_that_would_share_a_namespace_are_refused():
    with pytest.raises(mptp.InputError, match="two robots would have the namespace robot_1"):
        fleet_of("Robot 1", "robot_1")
