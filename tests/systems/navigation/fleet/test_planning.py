"""Several robots, against enumeration and against distances that are sampled from the result file."""

import csv
import itertools
import math

import numpy as np
import pytest
import yaml
from PIL import Image

import mptp
from benchmarks.fleets import LANE, jobs, office, swap
from benchmarks.problems import ROOT, example, read_yaml, write

ROOM = {"map": {"bounds": [0, 0, 20, 20]}, "laser": {"range": 30}}


def checked(files, **options):
    plan = mptp.solve(*files, **{"risk": False} | options)
    mptp.validate(*files[:2], plan, files[2])
    world, times, places = read_yaml(files[2]), np.arange(0, plan.actions[-1].start + 100, 0.01), {}
    robots = {name: world.get("robot", {}) | own for name, own in world.get("robots", {}).items()}
    for name, robot in robots.items():
        steps = [(s.time, *s.pose[:2]) for action in plan.actions if action.robot == name for s in action.trajectory]
        knots = np.array([(0, *robot["start"][:2]), *steps])
        places[name] = np.array([np.interp(times, knots[:, 0], knots[:, column]) for column in (1, 2)])
        assert np.hypot(*np.diff(places[name])).max() <= 0.01 * robot.get("speed", 0.5) + 1e-6
    for a, b in itertools.combinations(robots, 2):
        assert np.hypot(*(places[a] - places[b])).min() > robots[a].get("radius", 0.2) + robots[b].get("radius", 0.2)
    assert plan.cost == pytest.approx(sum(action.cost for action in plan.actions))
    return plan


def points(**regions):
    return {"regions": {name: {"point": point} for name, point in regions.items()}}


def edited(files, index, old, new):
    text = files[index].read_text()
    assert old in text
    files[index].write_text(text.replace(old, new))
    return files


@pytest.fixture(scope="module")
def swapped(tmp_path_factory):
    return (files := swap(tmp_path_factory.mktemp("swap"))), checked(files)


@pytest.mark.parametrize("seed", range(4))
def test_the_makespan_is_that_of_enumerating_assignments_and_orders(seed, tmp_path):
    spots, speeds = np.random.default_rng(seed).uniform(1, 19, (6, 2)).tolist(), (0.5, 0.8)

    def seconds(robot, order):
        route = [spots[robot], *(spots[job] for job in order)]
        return sum(map(math.dist, route, route[1:])) / speeds[robot] + 10 * len(order)

    orders = itertools.permutations(range(2, 6))
    best = min(max(seconds(0, order[:cut]), seconds(1, order[cut:])) for order in orders for cut in range(5))
    robots = {name: {"start": [*spots[n], 0], "speed": speeds[n]} for n, name in enumerate("ab")}
    world = ROOM | points(**{f"p{n}": spot for n, spot in enumerate(spots)}) | {"robots": robots}
    plan = checked(jobs(tmp_path, world, {"a": "p0", "b": "p1"}, ["p2", "p3", "p4", "p5"]), cost="petlon")
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(best, abs=0.02))


def test_two_robots_take_turns_in_a_lane(swapped):
    assert 2 * 11 / 0.5 - 8 < swapped[1].cost < 65


def test_three_robots_that_start_side_by_side_share_the_work(tmp_path):
    plan = checked(office(tmp_path, 3), risk=True)
    assert len({action.robot for action in plan.actions if action.trajectory}) == 3 and plan.risk < 0.05


def test_robots_that_can_never_pass_are_named_with_the_place(tmp_path):
    with pytest.raises(mptp.NoPlanError, match=r"[ab] and [ab] can never pass each other near \(\d+\.\d, 3\.\d\)"):
        mptp.solve(*swap(tmp_path, map={"bounds": [0, 2.65, 16, 3.35]}))


def test_a_robot_with_no_job_steps_out_of_the_way(tmp_path):
    robots = {"a": {"start": [1, 3, 0]}, "b": {"start": [8, 3, 0]}}
    world = LANE | {"robots": robots} | points(west=[1, 3], east=[15, 3], lane=[8, 3])
    plan = checked(jobs(tmp_path, world, {"a": "west", "b": "lane"}, ["(robot_at a east)", "(robot_at b lane)"]))
    assert max(step.pose[0] for a in plan.actions if a.robot == "b" for step in a.trajectory) > 12


def test_robots_that_end_in_one_region_each_find_a_spot(tmp_path):
    regions = {"west": {"point": [1, 3]}, "east": {"polygon": [[13, 1], [15.5, 1], [15.5, 5], [13, 5]]}}
    robots = {name: {"start": [1, 2 + 0.5 * n, 0]} for n, name in enumerate("abc")}
    goals = [f"(robot_at {name} east)" for name in robots]
    checked(jobs(tmp_path, LANE | {"regions": regions, "robots": robots}, dict.fromkeys(robots, "west"), goals))


def test_a_wide_robot_leaves_the_lane_to_a_narrow_one(tmp_path):
    robots = {"a": {"start": [1, 1, 0], "speed": 0.1}, "b": {"start": [1, 3, 0], "radius": 0.6}}
    world = LANE | {"robots": robots} | points(west=[1, 3], lane=[8, 3], east=[15, 3])
    plan = checked(jobs(tmp_path, world, dict.fromkeys("ab", "west"), ["lane", "east"]))
    assert {action.robot for action in plan.actions if action.region in ("lane", "east")} == {"a"}


def test_a_duration_that_the_domain_computes_is_kept(tmp_path):
    files = edited(swap(tmp_path), 0, "(= ?duration 1)", "(= ?duration (* 4 (distance ?from ?to)))")
    edited(files, 0, "(done ?p - place))", "(done ?p - place)) (:functions (distance ?a ?b - place))")
    for action in checked(edited(files, 2, "position:", "length: distance\n  position:")).actions:
        assert action.duration == pytest.approx(4 * action.terms.control)


def test_batteries_are_charged_in_time(tmp_path, counted_clock):
    robots = {"a": {"start": [2, 2, 0]}, "b": {"start": [18, 18, 0]}}
    regions = points(d1=[2, 2], d2=[18, 18], p1=[2, 18], p2=[18, 2], p3=[10, 3], p4=[10, 17])
    problem = """(define (problem p) (:domain patrol) (:objects a b - robot d1 d2 p1 p2 p3 p4 - place)
      (:init (robot_at a d1) (robot_at b d2) (has_charger d1) (has_charger d2) (= (battery a) 10) (= (battery b) 10))
      (:goal (and (inspected p1) (inspected p2) (inspected p3) (inspected p4))) (:metric minimize (total-time)))"""
    world = ROOM | regions | {"robots": robots, "attachments": {"position": "robot_at", "length": "distance"}}
    plan = checked(write(tmp_path, ROOT / "pddl_domains/patrol.pddl", problem, world), cost="petlon", time_limit=10)
    assert "charge" in {action.name for action in plan.actions} and plan.cost < 200


CARRY = """(define (domain carry) (:types robot parcel - thing place)
  (:predicates (at ?t - thing ?p - place) (has ?r - robot ?x - parcel) (empty ?r - robot))
  (:action go :parameters (?r - robot ?a ?b - place) :precondition (at ?r ?a) :effect (and (not (at ?r ?a)) (at ?r ?b)))
  (:action take :parameters (?r - robot ?x - parcel ?p - place) :precondition (and (at ?r ?p) (at ?x ?p) (empty ?r))
    :effect (and (not (at ?x ?p)) (not (empty ?r)) (has ?r ?x)))
  (:action give :parameters (?r - robot ?x - parcel ?p - place) :precondition (and (at ?r ?p) (has ?r ?x))
    :effect (and (at ?x ?p) (empty ?r) (not (has ?r ?x)))))"""


def test_a_domain_without_durations_or_a_metric_pays_for_its_motions(tmp_path):
    problem = """(define (problem p) (:domain carry) (:objects a b - robot x y - parcel s t p q u v - place)
      (:init (at a s) (at b t) (empty a) (empty b) (at x p) (at y q)) (:goal (and (at x u) (at y v))))"""
    world = ROOM | points(s=[2, 2], p=[2, 6], u=[2, 12], t=[18, 2], q=[18, 5], v=[18, 9])
    world |= {"robots": {"a": {"start": [2, 2, 0]}, "b": {"start": [18, 2, 0]}}, "attachments": {"position": "at"}}
    plan = checked(write(tmp_path, CARRY, problem, world), cost="petlon")
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(10 + 7))


def test_one_robot_keeps_a_deadline_or_is_told_that_it_cannot(tmp_path):
    def files(closes):
        world = ROOM | {"robot": {"start": [10, 10, 0]}} | points(s=[10, 10], near=[12, 10], far=[4, 10])
        written = jobs(
            tmp_path, world, {"a": "s"}, ["near", "far"], f"(open near) (open far) (at {closes} (not (open far)))"
        )
        edited(written, 0, "(done ?p - place))", "(done ?p - place) (open ?p - place))")
        return edited(
            written, 0, "(over all (robot_at ?r ?p))", "(and (over all (robot_at ?r ?p)) (over all (open ?p)))"
        )

    assert checked(files(100), cost="petlon").cost == pytest.approx((2 + 8) / 0.5 + 20, abs=0.01)
    assert checked(files(25), cost="petlon").cost == pytest.approx((6 + 8) / 0.5 + 20, abs=0.01)
    with pytest.raises(mptp.NoPlanError, match=r"none fits the timed literals \(at 20 s\)"):
        mptp.solve(*files(20))


def test_one_robot_drives_while_its_other_work_runs(tmp_path):
    world = ROOM | {"robot": {"start": [10, 10, 0]}} | points(s=[10, 10], far=[4, 10])
    files = edited(jobs(tmp_path, world, {"a": "s"}, ["s", "(robot_at a far)"]), 0, "(over all", "(at start")
    assert checked(files, cost="petlon").cost == pytest.approx(12, abs=0.01)
    assert checked(files, cost="petlon", sequential=True).cost == pytest.approx(22, abs=0.01)


def test_a_domain_with_the_bridge_may_have_several_robots(tmp_path, counted_clock):
    domain, problem, world = example("office", "office-2")
    robots = {"bot": {}, "two": {"start": [3, 3, 0]}}
    files = write(tmp_path, domain, problem, read_yaml(world) | {"robots": robots})
    edited(
        edited(files, 1, "bot - robot", "bot two - robot"), 1, "(robot_in bot s)", "(robot_in bot s) (robot_in two s)"
    )
    plan = mptp.solve(*files, time_limit=10, risk=False)
    mptp.validate(*files[:2], plan, files[2])
    assert {action.robot for action in plan.actions if action.trajectory} <= set(robots)


def head_on(folder):
    """Each robot's drive as if it were alone."""
    plans = []
    for name, (start, goal) in {"a": ("west", "east"), "b": ("east", "west")}.items():
        world = LANE | {"robots": {name: LANE["robots"][name]}}
        plans.append(mptp.solve(*jobs(folder, world, {name: start}, [f"(robot_at {name} {goal})"])))
    plan = plans[0]
    plan.actions += plans[1].actions
    plan.cost, plan.length = max(each.cost for each in plans), sum(each.length for each in plans)
    return plan


def test_validation_and_simulation_see_two_robots_meet(swapped, tmp_path):
    (domain, problem, world), plan = swapped[0], head_on(tmp_path)
    with pytest.raises(mptp.NoPlanError, match=r"a and b come within their radii and margins near \([78]\."):
        mptp.validate(domain, problem, plan, world)
    report, fair = mptp.simulate(plan, world, 200), mptp.simulate(swapped[1], world, 200)
    assert report.robot_collisions > 180 and "hit another robot" in str(report)
    assert fair.robot_collisions < 5 and swapped[1].cost < fair.driving_time.mean < 1.2 * swapped[1].cost


def test_validation_sees_a_step_that_is_too_fast(swapped, tmp_path):
    swapped[1].save(tmp_path / "plan.json")
    steps = (plan := mptp.Plan.load(tmp_path / "plan.json")).actions[0].trajectory
    steps[2].time = steps[1].time + 0.1
    with pytest.raises(mptp.NoPlanError, match=r"point 2 of its path takes 0\.1 s"):
        mptp.validate(*swapped[0][:2], plan, swapped[0][2])


@pytest.mark.end_to_end
def test_exports_and_pictures_tell_the_robots_apart(swapped, tmp_path):
    files, plan = swapped
    plan.export(tmp_path / "b.yaml", "nav2-path", robot="b")
    (action,) = yaml.safe_load((tmp_path / "b.yaml").read_text())["actions"]
    assert action["robot"] == "b" and action["path"]["poses"][-1]["pose"]["position"]["x"] == pytest.approx(1)
    plan.export(tmp_path / "all.csv", "csv")
    assert {row["robot"] for row in csv.DictReader((tmp_path / "all.csv").read_text().splitlines())} == {"a", "b"}
    plan.plot(tmp_path / "plan.svg")
    assert all(text in (tmp_path / "plan.svg").read_text() for text in ("#0072b2", "#d55e00", "time (s)"))
    mptp.simulate(plan, files[2], 3).plot(tmp_path / "runs.gif")
    assert Image.open(tmp_path / "runs.gif").n_frames > 20


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            {"robots": {"a": {"start": [1, 3, 0]}, "b": {"start": [1.3, 3, 0]}}},
            {},
            r"yaml:\d+:\d+: .*b starts on top of a",
        ),
        ({"robots": LANE["robots"] | {"c": {"start": [2, 1, 0]}}}, {}, r"yaml:\d+:\d+: .*unknown object 'c'"),
        ({"robots": {"a": {"start": [1, 3, 0]}}}, {}, "moves 'b' too"),
        ({"robots": {"a": {"start": [1, 3, 0]}, "b": {}}}, {}, "'start' is missing"),
        ({"robots": {"a": {"start": [1, 3, 0]}, "b": {"start": [8, 1, 0]}}}, {}, r"yaml:\d+:\d+: .*lies in a wall"),
        ({"robots": {f"r{n}": {"start": [n, 3, 0]} for n in range(31)}}, {}, "limit of 30"),
        ({"manipulation": {"cubes": {}, "baskets": {}}}, {}, "several robots cannot have manipulation"),
        ({}, {"strategy": "tour"}, "does not support the strategy tour"),
    ],
)
def test_what_cannot_be_is_refused_by_name(changes, options, message, tmp_path):
    with pytest.raises(mptp.InputError, match=message):
        mptp.solve(*swap(tmp_path, **changes), **options)


@pytest.mark.end_to_end
def test_the_warehouse_s_animation_shows_its_whole_title(tmp_path):
    files = example("warehouse", "warehouse")
    mptp.simulate(mptp.solve(*files, risk=False), files[2], 2).plot(tmp_path / "runs.gif")
    top_row = np.asarray(Image.open(tmp_path / "runs.gif").convert("L"))[0]
    assert top_row.min() > 240
