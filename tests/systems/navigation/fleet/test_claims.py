"""What is claimed of drives on a clock, against plans that are known to exist. And no nonsense in those plans."""

import itertools
import math

import numpy as np
import pytest

import mptp
from benchmarks.problems import ROOT, visits, write
from mptp import pipeline
from mptp.base.clock import Budget
from mptp.planner.choice import choose_search
from mptp.planner.drive_calls import LENGTH
from mptp.planner.job import bridge_for, ground_job, read_job
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.fleet.tables import Tables
from mptp.systems.navigation.motion_service import cost_for
from tests.support import box, open_world

DOMAIN = """(define (domain rounds) (:types robot place)
  (:predicates (at ?r - robot ?p - place) (done ?p - place) (open ?p - place))
  (:durative-action drive :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
    :condition (at start (at ?r ?a)) :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))))
  (:durative-action work :parameters (?r - robot ?p - place) :duration (= ?duration 5)
    :condition (and (over all (at ?r ?p)) (over all (open ?p))) :effect (at end (done ?p))))"""


def rounds(folder, world, starts, goal, init=""):
    places = " ".join(world["regions"])
    facts = [f"(at {robot} {place})" for robot, place in starts.items()]
    facts += [f"(open {place})" for place in world["regions"]]
    problem = f"""(define (problem p) (:domain rounds) (:objects {" ".join(starts)} - robot {places} - place)
      (:init {" ".join(facts)} {init}) (:goal {goal}) (:metric minimize (total-time)))"""
    return write(folder, DOMAIN, problem, world | {"attachments": {"position": "at"}})


def points(**regions):
    return {"regions": {name: {"point": point} for name, point in regions.items()}}


def checked(files, **options):
    plan = mptp.solve(*files, risk=False, **options)
    mptp.validate(*files[:2], plan, files[2])
    return plan


def search_result(files, **options):
    """Before a record is made of it, in which the bound is never above the cost."""
    job = pipeline.prepared(read_job(*files, options | {"risk": False}))
    return pipeline.search(job, choose_search(job), Budget(job.settings.time_limit))


def maze(seed):
    """Four partitions from alternate sides between `home` and `far`, and open floor beyond."""
    gaps = np.random.default_rng(seed).uniform(2, 4, 4).tolist()
    walls = [[[3, 0], [3, 8 - gaps[0]]], [[5, 8], [5, gaps[1]]], [[7, 0], [7, 8 - gaps[2]]], [[9, 8], [9, gaps[3]]]]
    world = {"map": {"bounds": [0, 0, 40, 8], "walls": walls}, "laser": {"range": 12}, "planner": {"density": 1}}
    return world | {"robot": {"start": [1, 1, 0], "clearance": 0.15}} | points(home=[1, 1], far=[11, 2])


def fastest_alone(folder, world):
    return checked(rounds(folder, world, {"a": "home"}, "(done far)"), cost="petlon", sequential=True).cost


@pytest.mark.parametrize(("seed", "cost"), [(0, "petlon"), (1, "petlon"), (2, "mptp-risk"), (3, "mptp")])
def test_a_deadline_that_a_known_plan_keeps_is_kept(seed, cost, tmp_path):
    deadline = 1.004 * fastest_alone(tmp_path, maze(seed))
    files = rounds(tmp_path, maze(seed), {"a": "home"}, "(done far)", f"(at {deadline} (not (open far)))")
    assert checked(files, cost=cost).cost <= deadline


def test_a_deadline_that_no_path_keeps_is_proved_impossible(tmp_path):
    deadline = 0.97 * fastest_alone(tmp_path, maze(0))
    files = rounds(tmp_path, maze(0), {"a": "home"}, "(done far)", f"(at {deadline} (not (open far)))")
    with pytest.raises(mptp.NoPlanError, match="none fits the timed literals"):
        mptp.solve(*files)


def test_only_the_drive_before_a_deadline_is_hurried(tmp_path):
    world = maze(2) | {"planner": {"density": 1, "weights": {"risk": 50_000}}, "laser": {"range": 12, "match_std": 0.3}}
    deadline = 1.01 * fastest_alone(tmp_path, world)
    goal = "(and (done far) (at a home))"
    plan = checked(rounds(tmp_path, world, {"a": "home"}, goal, f"(at {deadline} (not (open far)))"))
    there, back = (action.terms for action in plan.actions if action.trajectory)
    assert back.control > 1.02 * there.control
    assert back.risk < there.risk


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_below_what_the_robot_in_the_maze_does_alone(seed, tmp_path):
    world = maze(seed)
    known = fastest_alone(tmp_path, world)
    # The other robot has open floor, and needs 3% longer.
    yard = [11 + 1.03 * (known - 5) * 0.5, 2]
    world["regions"]["yard"] = {"point": yard}
    world["robots"] = {"a": {}, "b": {"start": [*yard, 3.14]}}
    result = search_result(rounds(tmp_path, world, {"a": "home", "b": "yard"}, "(done far)"), cost="petlon")
    assert 0.98 * known < result.lower_bound <= known
    assert result.plan.metric < 1.005 * known


@pytest.mark.parametrize("cost", ["petlon", "mptp", "mptp-risk"])
def test_one_robot_s_bound_is_below_every_plan_on_the_roadmap(cost, tmp_path):
    world = maze(4) | points(home=[1, 1], far=[11, 2], nook=[6, 6])
    files = rounds(tmp_path, world, {"a": "home"}, "(and (done far) (done nook))")
    files[1].write_text(files[1].read_text().replace("(:metric minimize (total-time))", ""))
    shortest = checked(files, cost="petlon", shortcuts=False, strategy="brute-force").length
    assert search_result(files, cost=cost).lower_bound == pytest.approx(shortest, rel=1e-5)


HALL = {"map": {"bounds": [0, 0, 12, 8]}, "laser": {"range": 12}, "planner": {"density": 1}}


@pytest.mark.parametrize("blockers", [1, 2])
def test_a_robot_that_is_in_the_way_makes_one_drive_and_none_to_where_it_is(blockers, tmp_path):
    spots = {"pa": [1, 1], "pb": [11, 1], "pc": [11, 7], "dock": [8, 4], "shelf": [7, 6.5]}
    starts = dict(list({"a": "pa", "b": "pb", "c": "pc"}.items())[: blockers + 1])
    world = HALL | points(**spots) | {"robots": {name: {"start": [*spots[at], 0]} for name, at in starts.items()}}
    goal = "(at a pb)" if blockers == 1 else "(and (at a pb) (at b pc))"
    plan = checked(rounds(tmp_path, world, starts, goal))
    assert sorted(action.robot for action in plan.actions) == list(starts)
    assert all(action.args[1] != action.args[2] and action.terms.control > 1 for action in plan.actions)


@pytest.mark.parametrize("seed", range(3))
def test_no_robot_charges_twice_in_a_row_or_drives_nowhere(seed, tmp_path, counted_clock):
    jobs = np.random.default_rng(seed).uniform(3, 17, (4, 2)).tolist()
    places = {"d1": [2, 2], "d2": [18, 18]} | {f"p{number}": spot for number, spot in enumerate(jobs)}
    problem = f"""(define (problem p) (:domain patrol) (:objects a b - robot {" ".join(places)} - place)
      (:init (robot_at a d1) (robot_at b d2) (has_charger d1) (has_charger d2) (= (battery a) 3) (= (battery b) 30))
      (:goal (and (inspected p0) (inspected p1) (inspected p2) (inspected p3))) (:metric minimize (total-time)))"""
    world = HALL | points(**places) | {"map": {"bounds": [0, 0, 20, 20]}}
    world["robots"] = {"a": {"start": [2, 2, 0]}, "b": {"start": [18, 18, 0]}}
    world["attachments"] = {"position": "robot_at", "length": "distance"}
    plan = checked(write(tmp_path, ROOT / "pddl_domains/patrol.pddl", problem, world), cost="petlon", time_limit=5)
    assert all(action.terms.control > 0.1 for action in plan.actions if action.trajectory)
    for robot in "ab":
        names = [action.name for action in plan.actions if action.args[0] == robot]
        assert ("charge", "charge") not in itertools.pairwise(names)


LIFT = """(define (domain floors) (:types robot place)
  (:predicates (at ?r - robot ?p - place) (road ?a ?b - place) (shaft ?a ?b - place) (running))
  (:durative-action drive :parameters (?r - robot ?a ?b - place) :duration (= ?duration 10)
    :condition (and (at start (at ?r ?a)) (at start (road ?a ?b)))
    :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))))
  (:durative-action ride :parameters (?r - robot ?a ?b - place) :duration (= ?duration 45)
    :condition (and (at start (at ?r ?a)) (at start (shaft ?a ?b)) (over all (running)))
    :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b)))))"""
CABIN = {"polygon": [[9.5, 1.5], [10.5, 1.5], [10.5, 2.5], [9.5, 2.5]]}


@pytest.mark.parametrize("cabin", [{"point": [10, 2]}, CABIN])
@pytest.mark.parametrize("setting", ["alone", "deadline", "fleet"])
def test_an_action_between_two_regions_at_one_spot_keeps_its_duration(setting, cabin, tmp_path):
    world = HALL | points(desk=[1, 2], suite=[4, 2]) | {"robot": {"start": [1, 2, 0]}}
    world |= {"regions": world["regions"] | {"low": cabin, "high": cabin}, "attachments": {"position": "at"}}
    if setting == "fleet":
        world["robots"] = {"a": {}, "b": {"start": [1, 7, 0]}}
    closing = "(at 500 (not (running)))" if setting == "deadline" else ""
    problem = f"""(define (problem p) (:domain floors)
      (:objects {" ".join(world.get("robots", "a"))} - robot desk low high suite - place)
      (:init (at a desk) (road desk low) (shaft low high) (road high suite) (running) {closing})
      (:goal (at a suite)) (:metric minimize (total-time)))"""
    first, ride, last = checked(write(tmp_path, LIFT, problem, world), cost="petlon").actions
    assert ride.duration == pytest.approx(45 + ride.terms.control / 0.5)
    assert ride.terms.control < 0.75
    assert first.duration == pytest.approx(first.terms.control / 0.5)
    assert last.duration == pytest.approx(math.dist(last.trajectory[0].pose[:2], (4, 2)) / 0.5)


BAKERY = """(define (domain bakery) (:types robot place) (:predicates (at ?r - robot ?p - place) (starter) (bread))
  (:durative-action drive :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
    :condition (at start (at ?r ?a)) :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))))
  (:durative-action grow :duration (= ?duration 8) :condition (at start (starter)) :effect (at end (starter)))
  (:durative-action bake :duration (= ?duration 3) :condition (at start (starter))
    :effect (and (at start (not (starter))) (at end (bread)))))"""


def test_a_robot_s_task_that_needs_an_overlap_gets_one_under_any_metric(tmp_path):
    problem = """(define (problem p) (:domain bakery) (:objects a - robot home far - place)
      (:init (at a home) (starter)) (:goal (and (bread) (starter) (at a far))))"""
    world = HALL | points(home=[1, 2], far=[7, 2]) | {"robot": {"start": [1, 2, 0]}, "attachments": {"position": "at"}}
    plan = checked(write(tmp_path, BAKERY, problem, world), cost="petlon")
    assert sorted(action.name for action in plan.actions) == ["bake", "drive", "grow"]
    assert plan.cost == pytest.approx(6)


CHARGING = """(define (domain charging) (:types robot place) (:predicates (at ?r - robot ?p - place))
  (:functions (charge ?r - robot) (rate ?r - robot))
  (:durative-action go :parameters (?r - robot ?a ?b - place) :duration (= ?duration 3)
    :condition (and (at start (at ?r ?a)) (at start (>= (charge ?r) 10)))
    :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))))
  (:durative-action charge :parameters (?r - robot) :duration (<= ?duration 20) :condition (at start (< (charge ?r) 10))
    :effect (at end (increase (charge ?r) (* ?duration (rate ?r))))))"""


def test_a_search_that_could_go_on_for_ever_leaves_time_for_the_paths(tmp_path, counted_clock):
    problem = """(define (problem p) (:domain charging) (:objects a - robot home far - place)
      (:init (at a home) (= (charge a) 1) (= (rate a) 2)) (:goal (at a far)))"""
    world = HALL | points(home=[1, 2], far=[7, 2]) | {"robot": {"start": [1, 2, 0]}, "attachments": {"position": "at"}}
    charge, go = checked(write(tmp_path, CHARGING, problem, world), cost="petlon", time_limit=0.5).actions
    assert charge.duration >= 4.5
    assert go.cost == pytest.approx(6)


@pytest.mark.parametrize("seed", range(4))
def test_a_deadline_just_above_the_plain_plan_is_kept_among_polygons(seed, tmp_path, counted_clock):
    cells = list(itertools.product((1.5, 4.5, 7.5, 10.5), (1.5, 4, 6.5)))
    centres = np.random.default_rng(seed).permutation(cells)[:3].tolist()
    regions = {f"p{n}": {"polygon": box(x - 1, y - 1, x + 1, y + 1)} for n, (x, y) in enumerate(centres)}
    world = HALL | {"regions": regions, "robot": {"start": [*centres[0], 0]}}
    goal = "(and (done p0) (done p1) (done p2) (at a p0))"
    deadline = 1.01 * checked(rounds(tmp_path, world, {"a": "p0"}, goal), sequential=True).cost
    closing = " ".join(f"(at {deadline} (not (open {name})))" for name in regions)
    plan = checked(rounds(tmp_path, world, {"a": "p0"}, goal, closing), time_limit=2)
    assert all(action.start + action.duration <= deadline for action in plan.actions if action.name == "work")
    assert all(action.args[1] != action.args[2] for action in plan.actions if action.name == "drive")


def test_the_table_expects_the_detour_round_a_gap_that_is_too_risky(tmp_path):
    """The wall has a gap of 0.46 m on the straight way, and ends 5 m to the side. The robot is 0.4 m wide."""
    walls = [box(4, 0, 6, 0.77), box(4, 1.23, 6, 6)]
    world = open_world([(1, 1), (9, 1)], (10, 8), map={"obstacles": walls}, laser={"range": 8, "match_std": 0.2})
    job = read_job(*visits(tmp_path, world | {"amcl": "tuned"}), {})
    navigation = Navigation(job, ground_job(job, bridge_for(job)), cost_for(job), Budget(60))
    robot = navigation.robot
    target = max(robot.places, key=lambda each: each.point[0])
    round_the_wall = 2 * math.hypot(3, 5) + 2
    assert robot.options(robot.start, target)[0].motion.length > round_the_wall
    tables = Tables([robot])
    assert tables.relaxed.answers[LENGTH][0, 0, robot.places[target]] == pytest.approx(8)
    assert tables.estimated.answers[LENGTH][0, 0, robot.places[target]] == pytest.approx(round_the_wall, rel=0.15)
