"""The executive in a building, on robots that answer as Nav2 does."""

import math

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.problems import ROOT, write
from mptp.interop.driving import Errand
from mptp.interop.executive import Executive
from mptp.interop.protocol import Controls, State
from tests.interop.simulated_nav2 import Floor, Nav2, Nav2InBuilding
from tests.support import two_floors

STOPS = {"ground": (9, 1), "first": (3, 14)}
BRIDGE = {"position": "robot_at", "length": "distance"}
PATROL = ROOT / "pddl_domains/patrol.pddl"
THERE_AND_BACK = """(define (problem p) (:domain patrol) (:objects a - robot r0 r2 - place)
  (:init (robot_at a r0) (= (battery a) 90)) (:goal (and (inspected r2) (robot_at a r0))))"""
OWN_RIDE = """(define (domain rides) (:requirements :typing :durative-actions) (:types place)
  (:predicates (robot_at ?p - place) (way ?from ?to - place) (shaft ?from ?to - place))
  (:durative-action drive :parameters (?from ?to - place) :duration (= ?duration 30)
    :condition (and (at start (robot_at ?from)) (at start (way ?from ?to)))
    :effect (and (at start (not (robot_at ?from))) (at end (robot_at ?to))))
  (:durative-action go-up :parameters (?from ?to - place) :duration (= ?duration 50)
    :condition (and (at start (robot_at ?from)) (at start (shaft ?from ?to)))
    :effect (and (at start (not (robot_at ?from))) (at end (robot_at ?to)))))"""
UPSTAIRS = """(define (problem p) (:domain rides) (:objects r0 low high r2 - place)
  (:init (robot_at r0) (way r0 low) (shaft low high) (way high r2)) (:goal (robot_at r2)))"""


@pytest.fixture
def files(tmp_path):
    return write(tmp_path, PATROL, THERE_AND_BACK, two_floors(attachments=BRIDGE))


def robot(floor=None, crates=None):
    return Nav2InBuilding(floor or Floor(), (1, 1, 0), "ground", STOPS, crates)


def carried_out(files, base, functions, **keywords):
    errand = Errand(*files, {"risk": False, "cost": "euclidean"})
    executive = Executive(base, errand.plan, errand.handlers(functions, None), 3, 1.0, errand=errand, **keywords)
    executive.run(errand.keeps_time)
    return executive.replans


def riding(base):
    return {"ride": lambda lift, from_floor, to_floor: base.ride(lift, from_floor, to_floor)}


def test_a_robot_stops_in_the_cabin_rides_and_carries_its_belief_to_the_next_floor(files):
    base, calls = robot(), []
    functions = riding(base) | {"inspect": lambda who, place: calls.append((base.storey, base.pose[:2]))}
    assert carried_out(files, base, functions) == 0
    assert base.rides == [("east", "ground", "first"), ("east", "first", "ground")]
    assert calls[0][0] == "first" and math.dist(calls[0][1], (-3, 14)) < 0.25 and not base.aborts
    assert len(base.initial_poses) == 2 and math.dist(base.pose[:2], (1, 1)) < 0.25
    for told, truth in base.initial_poses:
        np.testing.assert_allclose(told.pose, truth.pose)
        assert told.covariance == truth.covariance
    shown = [{step.floor for action in route for step in action.trajectory} for route in base.shown]
    assert shown == [{"ground"}, {"first"}, {"ground"}]


def test_the_lift_is_called_while_the_robot_stands_outside(files):
    base, calls = robot(), []

    def call_lift(lift, floor):
        assert base.ahead is None and 1.5 <= math.dist(base.pose[:2], STOPS[floor]) < 1.9
        calls.append((lift, floor, len(base.rides)))

    assert carried_out(files, base, riding(base) | {"call_lift": call_lift}) == 0
    assert calls == [("east", "ground", 0), ("east", "first", 1)] and math.dist(base.pose[:2], (1, 1)) < 0.25


def test_a_lift_that_does_not_come_ends_the_run_outside(files):
    base = robot()
    with pytest.raises(mptp.MptpError, match="the call of east to ground failed"):
        carried_out(files, base, riding(base) | {"call_lift": lambda lift, floor: False})
    assert base.ahead is None and math.dist(base.pose[:2], STOPS["ground"]) >= 1.5


def test_with_no_handler_the_ride_s_seconds_are_waited_out(files, caplog):
    in_cabin = []

    def lift(floor):
        if base.ahead is None and base.is_in_cabin:
            in_cabin.append(floor.time)
        base.storey = base.map

    base = robot(Floor(lift))
    base.follow = lambda action: Nav2.follow(base, action)
    carried_out(files, base, {})
    assert len(in_cabin) * 0.1 == pytest.approx(2 * 20, abs=1)
    assert "the ride in east from ground to first is only waited out for 20 s" in caplog.text


@pytest.mark.parametrize("handler", [lambda lift, a, b: False, lambda lift, a, b: 1 / 0])
def test_a_failed_ride_ends_the_run_on_the_old_map(files, handler):
    base = robot()
    with pytest.raises(mptp.MptpError, match="the ride in east from ground to first"):
        carried_out(files, base, {"ride": handler})
    assert base.map == "ground" and base.ahead is None and base.is_in_cabin


def test_a_map_that_does_not_load_keeps_the_robot_in_the_cabin(files):
    base = robot()
    base.fault = mptp.MptpError("no such file")
    with pytest.raises(mptp.MptpError, match=r"to first the robot stays in the cabin.*no such file"):
        carried_out(files, base, riding(base))
    assert len(base.goals) == 1


def test_a_base_that_knows_no_floors_and_a_wrong_handler_are_refused_before_anything_moves(files):
    base = Nav2(Floor(), (1, 1, 0))
    with pytest.raises(mptp.InputError, match="cannot change floors"):
        carried_out(files, base, {})
    with pytest.raises(mptp.InputError, match=r"\(lift, from_floor, to_floor\)"):
        carried_out(files, base, {"ride": lambda lift: None})
    assert not base.goals


def test_a_robot_that_is_stuck_in_the_lift_s_door_is_not_taken_for_a_ride(files):
    def jam(floor):
        if base.pose[0] > 8.55:
            base.frozen_until = math.inf

    base = robot(Floor(jam))
    with pytest.raises(mptp.LimitError):
        carried_out(files, base, riding(base), patience=5)
    assert not base.rides


def test_an_obstacle_upstairs_is_planned_round_on_that_floor(files):
    crate = shapely.box(-0.3, 13.6, 0.3, 14.4)
    base = robot(crates={"first": crate})
    assert carried_out(files, base, riding(base), patience=5) == 1
    assert len(base.rides) == 2 and math.dist(base.pose[:2], (1, 1)) < 0.25
    assert crate.distance(shapely.MultiPoint(base.trail)) > 0.15


def test_a_pause_during_a_ride_goes_on_from_the_new_floor(files):
    base = robot()
    controls = Controls(lambda state, words: state is State.PAUSED and controls.resume())

    def ride(lift, from_floor, to_floor):
        controls.pause()
        base.ride(lift, from_floor, to_floor)

    assert carried_out(files, base, {"ride": ride}, controls=controls) == 0
    assert len(base.rides) == 2 and math.dist(base.pose[:2], (1, 1)) < 0.25


@pytest.fixture
def timed_files(tmp_path):
    """The inspection upstairs must end by 90 s. It is 16 s to the lift, 20 s in it, 12 s on, and 10 s of work."""
    domain = PATROL.read_text().replace("(inspected ?p - place)", "(inspected ?p - place) (open)")
    domain = domain.replace("(over all (robot_at ?r ?p))\n", "(and (at end (open)) (over all (robot_at ?r ?p)))\n")
    (tmp_path / "timed.pddl").write_text(domain)
    problem = THERE_AND_BACK.replace("(:init", "(:init (open) (at 90 (not (open)))")
    return write(tmp_path, tmp_path / "timed.pddl", problem, two_floors(attachments=BRIDGE))


def test_a_deadline_that_only_the_ride_ahead_makes_impossible_is_foreseen_downstairs(timed_files):
    base = robot()
    base.frozen_until = 40
    with pytest.raises(mptp.NoPlanError):
        carried_out(timed_files, base, riding(base), patience=100)
    assert not base.rides


@pytest.mark.parametrize("slow", ["call_lift", "ride"])
def test_a_ride_that_has_begun_is_not_counted_again_in_the_forecast(timed_files, slow):
    def call_lift(lift, floor):
        base.wait(45 if slow == "call_lift" else 0)

    def ride(lift, from_floor, to_floor):
        base.ride(lift, from_floor, to_floor)
        base.wait(45 if slow == "ride" else 0)

    base = robot()
    assert carried_out(timed_files, base, {"call_lift": call_lift, "ride": ride}) == 0


def test_a_ride_that_takes_too_long_is_finished_before_the_missed_deadline_is_planned_for(timed_files):
    base = robot()
    assert carried_out(timed_files, base, riding(base)) == 0

    def slow_ride(lift, from_floor, to_floor):
        late.ride(lift, from_floor, to_floor)
        late.wait(80)

    late = robot()
    with pytest.raises(mptp.NoPlanError):
        carried_out(timed_files, late, {"ride": slow_ride})
    assert late.map == "first" and late.is_in_cabin


@pytest.mark.parametrize("name", ["go-up", "ride"])
def test_a_domain_s_own_ride_calls_one_handler_once_before_the_map_changes(tmp_path, name):
    world = two_floors(attachments={"position": "robot_at"})
    world["regions"] |= {"low": {"floor": "ground", "point": [9, 1]}, "high": {"floor": "first", "point": [3, 14]}}
    (tmp_path / "rides.pddl").write_text(OWN_RIDE.replace("go-up", name))
    base = robot()
    functions = riding(base) if name == "ride" else {"go_up": lambda low, high: base.ride("east", "ground", "first")}
    assert carried_out(write(tmp_path, tmp_path / "rides.pddl", UPSTAIRS, world), base, functions) == 0
    assert len(base.rides) == 1 and math.dist(base.pose[:2], (-3, 14)) < 0.25


@pytest.mark.end_to_end
@pytest.mark.parametrize("late", ["a", "b"])
def test_a_fleet_takes_one_lift_in_turn_however_late_a_robot_is(tmp_path, late):
    starts = {"a": (1, 1, 0), "b": (5, 4, 0)}
    world = two_floors(attachments=BRIDGE, robots={name: {"start": list(pose)} for name, pose in starts.items()})
    del world["robot"]["start"]
    world["regions"]["r3"] = {"floor": "first", "point": [-1, 11]}
    problem = """(define (problem p) (:domain patrol) (:objects a b - robot r0 r1 r2 r3 - place)
      (:init (robot_at a r0) (robot_at b r1) (= (battery a) 90) (= (battery b) 90))
      (:goal (and (robot_at a r2) (robot_at b r3))))"""

    def watch(floor):
        one, other = floor.robots
        assert not (one.is_in_cabin and other.is_in_cabin)
        assert one.map != other.map or math.dist(one.pose[:2], other.pose[:2]) > 0.4
        if floor.time % 8 < 0.1:
            bases[late].frozen_until = floor.time + 6

    clock = Floor(watch)
    bases = {name: Nav2InBuilding(clock, pose, "ground", STOPS) for name, pose in starts.items()}
    functions = {"ride": lambda lift, from_floor, to_floor, robot: bases[robot].ride(lift, from_floor, to_floor)}
    assert carried_out(write(tmp_path, PATROL, problem, world), bases, functions) == 0
    assert [base.rides for base in bases.values()] == [[("east", "ground", "first")]] * 2
    assert math.dist(bases["a"].pose[:2], (-3, 14)) < 0.25 and math.dist(bases["b"].pose[:2], (-1, 11)) < 0.25


@pytest.mark.end_to_end
def test_a_fleet_calls_an_empty_lift_in_the_order_of_its_rides_though_robots_start_at_its_doors(tmp_path):
    starts = {"a": ((1, 1, 0), "ground"), "b": ((8, 1.6, 0), "ground"), "c": ((3, 13, 1), "first")}
    robots = {name: {"start": list(pose), "floor": floor} for name, (pose, floor) in starts.items()}
    world = two_floors(attachments=BRIDGE, robots=robots) | {"robot": {}}
    world["regions"] |= {
        "r3": {"floor": "first", "point": [-1, 11]},
        "door": {"floor": "ground", "point": [8, 1.6]},
        "landing": {"floor": "first", "point": [3, 13]},
    }
    problem = """(define (problem p) (:domain patrol) (:objects a b c - robot r0 r2 r3 door landing - place)
      (:init (robot_at a r0) (robot_at b door) (robot_at c landing)
             (= (battery a) 90) (= (battery b) 90) (= (battery c) 90))
      (:goal (and (robot_at a r2) (robot_at b r3) (robot_at c r0))))"""
    clock, users = Floor(), []
    bases = {name: Nav2InBuilding(clock, pose, floor, STOPS) for name, (pose, floor) in starts.items()}

    def call_lift(lift, floor, robot):
        assert not any(base.is_in_cabin for name, base in bases.items() if name != robot)
        users.append(robot)

    def ride(lift, from_floor, to_floor, robot):
        bases[robot].ride(lift, from_floor, to_floor)
        users.append(robot)

    assert carried_out(write(tmp_path, PATROL, problem, world), bases, {"call_lift": call_lift, "ride": ride}) == 0
    assert users[::2] == users[1::2] and sorted(users[::2]) == ["a", "b", "c"]
