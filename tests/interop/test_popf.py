import json
import math
import os
import subprocess
import threading
from itertools import combinations
from unittest.mock import Mock

import pytest
import shapely.affinity

import mptp
from mptp.analysis import precompiling
from mptp.interop.popf import planning, saved_plans
from tests.interop.plan_readers import READERS, new_plansys2, old_plansys2
from tests.support import MIR100, box, run, two_floors

DOMAIN = """(define (domain errands) (:types robot place)
  (:predicates (robot_at ?r - robot ?p - place) (seen ?r - robot ?p - place))
  (:durative-action move :parameters (?r - robot ?from ?to - place) :duration (= ?duration 5)
    :condition (at start (robot_at ?r ?from))
    :effect (and (at start (not (robot_at ?r ?from))) (at end (robot_at ?r ?to))))
  (:action look :parameters (?r - robot ?p - place) :precondition (robot_at ?r ?p) :effect (seen ?r ?p)))"""
CHECK = "(define (problem void) (:domain plansys2))"
REGIONS = {"dock": {"point": [1, 1]}, "desk": {"point": [7, 1], "heading": 1.5}, "lab": {"polygon": box(1, 3, 4, 5)}}
PATIENT = "--time-limit", "1000"  # so that a busy machine changes nothing


def problem(starts, goal):
    """Spaced as PlanSys2 writes it."""
    facts = "\n".join(f"\t( robot_at {robot} {place} )" for robot, place in starts.items())
    objects = f"\t{' '.join(starts)} - robot\n\tdock desk lab - place"
    sections = f"( :objects\n{objects}\n)\n( :init\n{facts}\n)\n( :goal\n\t( and {goal} )\n)"
    return f"( define ( problem problem_1 )\n( :domain errands )\n{sections}\n)\n"


def write_task(folder, problem_text, domain_text=DOMAIN, **sections):
    world = {
        "map": {"bounds": [0, 0, 8, 6]},
        "robot": {"start": [1, 1, 0]},
        "regions": REGIONS,
        "landmarks": {"post": [4, 2.5]},
        "attachments": {"position": "robot_at"},
        "planner": {"cost": "petlon", "density": 1},
    }
    folder.mkdir(exist_ok=True)
    files = [folder / name for name in ("domain.pddl", "problem.pddl", "world.yaml")]
    for path, text in zip(files, (domain_text, problem_text, json.dumps(world | sections)), strict=True):
        path.write_text(text)
    return files


def ask(files, *arguments):
    domain, problem, world = files
    return run("popf", "--plans", world.parent / "plans", "--world", world, *PATIENT, *arguments, domain, problem)


def answered(result, plans):
    """The saved plan, after a check that every reader finds just its actions in the output."""
    assert result.returncode == 0, result.stderr
    plan = mptp.Plan.load(plans / "latest.json")
    for reader in READERS:
        assert reader(result.stdout) == [(action.start, str(action), action.duration) for action in plan.actions]
    return plan


def first_pose(plan, robot):
    return next(action.trajectory[0].pose for action in plan.actions if action.trajectory and robot in action.args)


@pytest.fixture
def compiling(monkeypatch):
    monkeypatch.setattr(precompiling, "compile_all", Mock())
    return precompiling.compile_all


def test_the_program_runs_from_anywhere_in_a_hostile_environment(tmp_path, compiling):
    folder = tmp_path / 'it\'s a "$HOME" `x` é'
    domain, task, _ = write_task(folder, problem({"leia": "desk"}, "( seen leia dock )"))
    assert run("popf-overlay", "over lay", "--world", "world.yaml", cwd=folder).returncode == 0
    compiling.assert_called_once()
    assert (folder / "over lay/share/ament_index/resource_index/packages/popf").read_bytes() == b""
    (tmp_path / "numpy.py").write_text("raise ImportError")
    environment = {"PYTHONPATH": str(tmp_path), "PYTHONHOME": "/nowhere", "HOME": str(tmp_path), "LC_ALL": "C"}

    def call(*arguments):
        command = [folder / "over lay/lib/popf/popf", *arguments, domain, task]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    plan = answered(call(*PATIENT), folder / "over lay/plans")
    assert [str(action) for action in plan.actions] == ["(move leia desk dock)", "(look leia dock)"]
    assert plan.risk is not None
    assert not (tmp_path / ".cache").exists()
    late = call("--time-limit", "0.000001")
    assert (late.returncode, late.stdout) == (4, "")
    assert "--time-limit" in late.stderr


def test_an_overlay_replaces_itself_but_no_real_popf(tmp_path, compiling):
    *_, world = write_task(tmp_path, CHECK)
    command = "popf-overlay", tmp_path / "ros", "--world", world
    assert [run(*command).returncode, run(*command).returncode] == [0, 0]
    program = tmp_path / "ros/lib/popf/popf"
    program.write_bytes(b"\x7fELF")
    assert "will not be overwritten" in run(*command).stderr
    assert program.read_bytes() == b"\x7fELF"
    assert run("popf-overlay", tmp_path / "new", "--world", tmp_path / "none.yaml").returncode == 2
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("domain", [DOMAIN, DOMAIN[:-1], DOMAIN.replace("(seen ?r ?p)", "(sean ?r ?p)")])
def test_the_check_of_the_domain_passes_only_a_good_one(tmp_path, domain):
    result = ask(write_task(tmp_path, CHECK, domain))
    assert ("Solution Found" in result.stdout) == (result.returncode == 0) == (domain == DOMAIN)
    assert not (tmp_path / "plans").exists()


def test_the_robot_starts_where_the_facts_say_and_the_saved_plan_is_valid(tmp_path):
    files = write_task(tmp_path, problem({"leia": "desk"}, "( seen leia dock )"))
    result = ask(files, "-n", "-h")
    plan = answered(result, tmp_path / "plans")
    assert first_pose(plan, "leia") == (7, 1, 1.5)
    assert plan.length == pytest.approx(6)
    assert "where motions start" not in result.stderr
    mptp.validate(*files[:2], plan, files[2])


@pytest.mark.parametrize("places", ["lab", "desk ) ( robot_at leia lab"])
def test_the_world_s_start_stands_if_it_is_in_the_region_or_the_facts_are_unclear(tmp_path, places):
    files = write_task(tmp_path, problem({"leia": places}, "( robot_at leia dock )"), robot={"start": [1.5, 4, 0]})
    result = ask(files)
    assert first_pose(answered(result, tmp_path / "plans"), "leia") == (1.5, 4, 0)
    assert ("no single region" in result.stderr) == (places != "lab")


def test_a_footprint_starts_with_a_heading_at_which_it_fits(tmp_path):
    robot = {"start": [4, 2, math.pi / 2], "footprint": MIR100}
    regions = REGIONS | {"desk": {"point": [6, 0.35]}}
    files = write_task(tmp_path, problem({"leia": "desk"}, "( robot_at leia dock )"), robot=robot, regions=regions)
    x, y, heading = first_pose(answered(ask(files), tmp_path / "plans"), "leia")
    body = shapely.affinity.rotate(shapely.Polygon(MIR100), heading, (0, 0), use_radians=True)
    assert (x, y) == (6, 0.35)
    assert body.bounds[1] + y > 0


@pytest.mark.parametrize("place", ["desk", "lab"])
def test_robots_in_one_region_start_apart(tmp_path, place):
    robots = {"a": {"start": [1, 1, 0]}, "b": {"start": [3, 1, 0]}}
    other = {"desk": "lab", "lab": "desk"}[place]
    task = problem({"a": place, "b": place}, f"( robot_at a dock ) ( robot_at b {other} )")
    plan = answered(ask(write_task(tmp_path, task, robots=robots, robot={})), tmp_path / "plans")
    starts = [first_pose(plan, name)[:2] for name in robots]
    centre = {"desk": (7, 1), "lab": (2.5, 4)}[place]
    assert all(math.dist(start, centre) < 1.1 for start in starts)
    assert all(math.dist(*pair) > 0.4 for pair in combinations(starts, 2))


def test_a_world_in_the_arguments_wins_and_each_plan_is_kept_up_to_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_plans, "_KEPT", 2)
    task = problem({"leia": "dock"}, "( robot_at leia desk )")
    files = write_task(tmp_path, task)
    for x in (3, 4, 5):
        *_, world = write_task(tmp_path / "other", task, regions=REGIONS | {"desk": {"point": [x, 1]}})
        result = ask(files, "--world", world)
    kept = sorted((tmp_path / "plans").glob("plan-*.json"))
    assert [mptp.Plan.load(path).length for path in kept] == pytest.approx([3, 4])
    assert answered(result, tmp_path / "plans").length == pytest.approx(4)
    assert result.stdout.endswith(f"; Saved as {kept[-1]}\n")


def test_at_the_deadline_the_plan_goes_out_without_its_risk(tmp_path, monkeypatch):
    timer = Mock()
    monkeypatch.setattr(threading, "Timer", timer)
    monkeypatch.setattr(os, "_exit", Mock(side_effect=SystemExit))
    monkeypatch.setattr(planning, "_with_risk", lambda *_: timer.call_args.args[1]())
    with pytest.raises(SystemExit):
        ask(write_task(tmp_path, problem({"leia": "desk"}, "( robot_at leia dock )")))
    os._exit.assert_called_once_with(0)
    plan = mptp.Plan.load(tmp_path / "plans/latest.json")
    assert (len(plan.actions), plan.risk) == (1, None)


def test_no_plan_and_an_empty_plan_differ(tmp_path):
    result = ask(write_task(tmp_path, problem({"leia": "desk"}, "( robot_at leia desk )")))
    assert (result.returncode, new_plansys2(result.stdout), old_plansys2(result.stdout)) == (0, [], None)
    result = ask(write_task(tmp_path, problem({"leia": "desk"}, "( robot_at leia lab ) ( robot_at leia dock )")))
    assert (result.returncode, result.stdout) == (3, "")


def test_no_comment_of_solve_looks_like_an_action_or_ends_the_plan(tmp_path):
    domain, task, world = write_task(tmp_path, problem({"leia": "dock"}, "( seen leia desk )"))
    result = run("solve", domain, task, "--world", world, "--no-risk", "--out", tmp_path / "latest.json")
    plan = answered(result, tmp_path)
    plan.cost_function = "costs[2].py:mine"
    plan.notes += ["1: (move a b) [2]", "", "one\n\n3: (look a b) [0]\r; Time"]
    for reader in READERS:
        assert reader(str(plan)) == reader(result.stdout)


def test_plansys2_s_own_tests_of_its_solver(public_data, tmp_path):
    folder = public_data / "sites/plansys2"
    rooms = {"kitchen": {"point": [7, 1]}, "bedroom": {"point": [7, 5]}}
    _, check, world = write_task(tmp_path, CHECK, regions=rooms)
    for domain in folder.glob("*/*.pddl"):
        if not domain.name.startswith("problem"):
            assert ("Solution Found" in ask([domain, check, world]).stdout) == (domain.stem != "domain_2_error")
    tests = folder / "solver_tests"
    results = [ask([tests / "domain_simple.pddl", tests / f"problem_simple_{n}.pddl", world]) for n in (1, 2, 3)]
    plan = answered(results[0], tmp_path / "plans")
    expected = ["(move leia kitchen bedroom)", "(approach leia bedroom jack)", "(talk leia jack jack m1)"]
    assert [str(action) for action in plan.actions] == expected
    assert [new_plansys2(result.stdout) for result in results[1:]] == [None, None]


def test_a_robot_starts_on_the_floor_that_the_facts_name_and_its_move_lasts_through_the_ride(tmp_path):
    files = write_task(tmp_path, problem({"leia": "desk"}, "( seen leia dock )"))
    world = two_floors(attachments={"position": "robot_at"}, planner={"cost": "euclidean"})
    world["regions"] = dict(zip(("dock", "lab", "desk"), world["regions"].values(), strict=True))
    files[2].write_text(json.dumps(world))
    plan = answered(ask(files), tmp_path / "plans")
    first, *_, last = plan.actions[0].trajectory
    assert (first.floor, *first.pose[:2], last.floor, *last.pose[:2]) == ("first", -3, 14, "ground", 1, 1)
    assert plan.actions[0].duration == pytest.approx((6 + 8) / 0.5 + 20, rel=0.01) and plan.risk is not None
