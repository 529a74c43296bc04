"""Validating, simulating and placing landmarks in a building, as a user does it."""

import json
import math

import pytest
from msgspec import UNSET

import mptp
from benchmarks.fleets import jobs
from benchmarks.problems import read_yaml, visits, write
from mptp.world.reader import read_world
from tests.support import box, two_floors


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The files, and a plan whose second action rides."""
    files = visits(tmp_path_factory.mktemp("floors"), two_floors())
    return files, mptp.solve(*files, risk=False)


def halve_covariance(steps, k):
    steps[k]["covariance"] = [[entry / 2 for entry in row] for row in steps[k]["covariance"]]


def hurry(steps, k):
    for step in steps[k:]:
        step["time"] -= 5


def jump_early(steps, k):
    del steps[k - 1]


def turn(steps, k):
    steps[k]["pose"][2] += 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (jump_early, r"leads from \(.*\) on ground to \(3.00, 14.00\) on first, where no lift goes"),
        (hurry, "takes 15 s, but it is a ride, and the lift needs 20 s"),
        (halve_covariance, "ride in east .* the covariance shrinks"),
        (turn, "does not turn in a ride"),
        (lambda steps, k: steps[k].update(landmarks=["l1"]), "sees nothing in a ride"),
        (lambda steps, k: steps[k].update(lift="west"), "names the lift west"),
        (lambda steps, k: steps[k + 1].update(lift="east"), "no ride ends there"),
        (lambda steps, k: steps[k].pop("time"), "ride in east .* has no time"),
    ],
)
def test_a_tampered_ride_is_invalid_at_its_step(solved, tmp_path, change, message):
    (domain, problem, world), plan = solved
    path = tmp_path / "plan.json"
    plan.save(path)
    content = json.loads(path.read_text())
    steps = content["actions"][1]["trajectory"]
    change(steps, [step["floor"] for step in steps].index("first"))
    path.write_text(json.dumps(content))
    with pytest.raises(mptp.NoPlanError, match=rf"at step 2, \(goto r1 r2\): .*{message}"):
        mptp.validate(domain, problem, path, world)


def test_a_plan_across_floors_is_valid_but_not_if_the_cabin_is_too_small(solved, tmp_path):
    (domain, problem, world), plan = solved
    mptp.validate(domain, problem, plan, world)
    narrow = two_floors()
    narrow["floors"]["first"]["map"]["obstacles"] = [box(2.5, 14.15, 3.5, 15)]
    with pytest.raises(mptp.NoPlanError, match=r"at step 2.* do not fit the cabin on first"):
        mptp.validate(domain, problem, plan, visits(tmp_path, narrow)[2])


def test_two_rides_at_once_are_valid_in_two_lifts_but_not_in_one_that_serves_all_four_floors(tmp_path):
    def building(*lifts):
        world = {
            "floors": {floor: {"map": {"bounds": [0, 0, 6, 4]}} for floor in "pqrs"},
            "lifts": {floors: {"stops": {floor: [5, 2] for floor in floors}, "seconds": 20} for floors in lifts},
            "robots": {"a": {"start": [1, 2, 0], "floor": "p"}, "b": {"start": [1, 2, 0], "floor": "r"}},
            "regions": {floor: {"point": [1, 2], "floor": floor} for floor in "pqrs"},
        }
        return jobs(tmp_path / lifts[0], world, {"a": "p", "b": "r"}, ["(robot_at a q)", "(robot_at b s)"])

    domain, problem, two_lifts = building("pq", "rs")
    plan = mptp.solve(domain, problem, two_lifts, risk=False, cost="petlon")
    for action in plan.actions:
        for step in action.trajectory:
            step.lift = UNSET
    mptp.validate(domain, problem, plan, two_lifts)
    with pytest.raises(mptp.NoPlanError, match=r"at step 2.*a and b are both in the lift pqrs at 7\.\d s"):
        mptp.validate(domain, problem, plan, building("pqrs")[2])


def test_a_plan_is_not_simulated_in_a_building_whose_lift_is_elsewhere(solved, tmp_path):
    moved = two_floors()
    moved["lifts"]["east"]["stops"]["first"] = [2, 12]
    with pytest.raises(mptp.InputError, match=r"rides from \(9, 1\) on ground to \(3, 14\) on first, where no lift"):
        mptp.simulate(solved[1], visits(tmp_path, moved)[2], trials=1)


def test_a_domains_own_ride_meets_a_deadline_in_the_runs_although_the_lift_is_slower(tmp_path):
    domain = """(define (domain own) (:requirements :typing :durative-actions :timed-initial-literals)
      (:types place) (:predicates (at ?p - place) (shaft ?a ?b - place) (open))
      (:durative-action ride :parameters (?a ?b - place) :duration (= ?duration 7)
        :condition (and (at start (at ?a)) (at start (shaft ?a ?b)) (at end (open)))
        :effect (and (at start (not (at ?a))) (at end (at ?b)))))"""
    problem = """(define (problem p) (:domain own) (:objects low high - place)
      (:init (at low) (shaft low high) (open) (at 10 (not (open)))) (:goal (at high)))"""
    regions = {"low": {"floor": "ground", "point": [9, 1]}, "high": {"floor": "first", "point": [3, 14]}}
    world = two_floors(robot={"start": [9, 1, 0]}, regions=regions, attachments={"position": "at"})
    files = write(tmp_path, domain, problem, world)
    plan = mptp.solve(*files, risk=False)
    mptp.validate(*files[:2], plan, files[2])
    assert mptp.simulate(plan, files[2], trials=5).success_rate == 1
    assert mptp.simulate(plan, files[2], trials=5, speed=0.2).success_rate == 1


def test_a_reactive_run_that_finds_its_lift_blocked_plans_again_and_takes_the_other(tmp_path):
    world = two_floors(robot={"alphas": [0, 0, 0, 0], "start_std": [0, 0, 0]})
    world["lifts"]["west"] = {"stops": {"ground": [1, 5], "first": [-3, 11]}, "seconds": 100}
    files = visits(tmp_path, world)
    plan = mptp.solve(*files, risk=False)
    assert "lift east" in str(plan)

    world["floors"]["ground"]["unknown_obstacles"] = [box(8.3, 0.1, 9.9, 1.8)]
    report = mptp.simulate(plan, visits(tmp_path, world)[2], trials=1, controller="reactive")
    assert (report.success_rate, report.replans) == (1, 1)
    assert report.driving_time.mean > 100 + math.dist((1, 1), (5, 4)) / 0.5


@pytest.mark.end_to_end
def test_new_landmarks_are_given_and_saved_on_their_floors(tmp_path):
    world = two_floors(robot={"alphas": [0.004, 0.002, 0.004, 0.0002]})
    world["floors"]["ground"]["landmarks"] = {"new1": [5, 0.1], "l0": [9.9, 1]}
    world["floors"]["first"] = {"map": {"bounds": [-14, 13.3, 4, 14.7]}, "landmarks": {"new1": [3.9, 14]}}
    world["regions"]["r2"]["point"] = [-13, 14]
    files = visits(tmp_path, world)
    placement = mptp.place_landmarks(*files, max_risk=0.05)
    assert placement.risks[0] > 0.1
    assert "first" in placement.floors.values()
    assert "new1" not in placement.landmarks
    assert " on first" in str(placement)

    placement.save(tmp_path / "lit.yaml")
    saved = read_yaml(tmp_path / "lit.yaml")["floors"]
    for name, point in placement.landmarks.items():
        assert saved[placement.floors[name]]["landmarks"][name] == list(point)
    assert len(read_world(tmp_path / "lit.yaml").landmarks) == 3 + len(placement.landmarks)
    assert mptp.simulate(placement.plan, tmp_path / "lit.yaml", trials=2000).success_rate > 0.94
