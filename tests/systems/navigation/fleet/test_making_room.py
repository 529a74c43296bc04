"""Robots that queue, leave a spot that another needs, and take turns in a dead end."""

import functools
import itertools

import numpy as np
import pytest

import mptp
from benchmarks.problems import write
from benchmarks.warehouses import new_shift, write_shift
from mptp.execution.dependency_graph import as_planned, dependency_graph
from mptp.systems.navigation.fleet import fitting, planning
from mptp.systems.navigation.fleet.prioritized_planning import Draft
from mptp.systems.navigation.fleet.proposals import Proposals
from mptp.world.reader import read_world
from tests.support import box

DOMAIN = """(define (domain depot) (:types robot place)
  (:predicates (at ?r - robot ?p - place) (charged ?r - robot) (free ?p - place))
  (:durative-action drive :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
    :condition (at start (at ?r ?a)) :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))))
  (:durative-action charge :parameters (?r - robot ?p - place) :duration (= ?duration 10)
    :condition (and (over all (at ?r ?p)) (at start (free ?p)))
    :effect (and (at start (not (free ?p))) (at end (free ?p)) (at end (charged ?r)))))"""
TUNNEL = {"bounds": [0, 0, 4, 6], "obstacles": [box(1, 0, 4, 4), box(1, 5, 4, 6)]}


def solved(folder, floor, places, starts, goal, init="", domain=DOMAIN, **robot):
    """A validated plan whose dependency graph has no cycle. Robot `r0` starts on the first of `starts`."""
    robots = {f"r{number}": {"start": [*places[place], 0]} for number, place in enumerate(starts)}
    world = {"map": floor, "robot": {"radius": 0.3, "clearance": 0.05} | robot, "robots": robots, "amcl": "tuned"}
    world |= {"laser": {"range": 8}, "attachments": {"position": "at"}}
    world["regions"] = {name: {"point": point} for name, point in places.items()}
    facts = " ".join(f"(at {name} {place})" for name, place in zip(robots, starts, strict=True))
    problem = f"""(define (problem p) (:domain depot) (:objects {" ".join(robots)} - robot {" ".join(places)} - place)
      (:init {facts} {init}) (:goal (and {goal})) (:metric minimize (total-time)))"""
    files = write(folder, domain, problem, world)
    plan = mptp.solve(*files, risk=False, cost="petlon", time_limit=5)
    mptp.validate(*files[:2], plan, files[2])
    assert dependency_graph(read_world(files[2]), plan.actions, as_planned(plan.actions))

    times = np.arange(0, plan.cost, 0.02)
    tracks = []
    for name, own in robots.items():
        steps = [(s.time, *s.pose[:2]) for action in plan.actions if action.robot == name for s in action.trajectory]
        knots = np.array([(0, *own["start"][:2]), *steps])
        tracks.append(np.array([np.interp(times, knots[:, 0], knots[:, column]) for column in (1, 2)]))
    assert all(np.hypot(*(one - other)).min() > 0.6 for one, other in itertools.combinations(tracks, 2))
    return plan


def test_a_queue_at_one_charger_forms_and_clears(tmp_path, counted_clock):
    homes = {f"home{row}": [1, 1 + row] for row in range(4)}
    goal = " ".join(f"(charged r{number})" for number in range(4))
    plan = solved(tmp_path, {"bounds": [0, 0, 7, 5]}, homes | {"dock": [6, 2]}, list(homes), goal, "(free dock)")
    # The first drive, four charges, and three changes in which each of two robots drives 1.5 m at most.
    assert 10 + 40 < plan.cost < 11 + 40 + 3 * 6
    assert sum(action.args[1] == "dock" for action in plan.actions if action.name == "drive") == 3


def test_two_robots_that_the_order_has_at_one_bench_by_turns_come_one_after_the_other(tmp_path, monkeypatch):
    steps = """(:durative-action wash :parameters (?r - robot ?p - place) :duration (= ?duration 10)
      :condition (and (over all (at ?r ?p)) (at start (free ?p)) (at start (charged ?r)))
      :effect (and (at start (not (free ?p))) (at end (free ?p)) (at end (washed ?r)))))"""
    domain = DOMAIN.replace("(:predicates", "(:predicates (washed ?r - robot)")[:-1] + steps
    drives = [("drive", "r0", "west", "dock"), ("drive", "r1", "east", "dock")]
    by_turns = drives + [(work, robot, "dock") for work in ("charge", "wash") for robot in ("r0", "r1")]

    def first(proposals):
        starts = {(start.schema.name, *start.args): start for start in proposals.happenings.starts}
        return functools.reduce(proposals.happenings.whole, map(starts.get, by_turns), proposals.happenings.root)

    monkeypatch.setattr(Proposals, "first", first)
    monkeypatch.setattr(Proposals, "next", lambda *_, **__: None)
    places = {"west": [1, 1], "east": [5, 1], "dock": [3, 2]}
    goal = "(washed r0) (washed r1)"
    plan = solved(tmp_path, {"bounds": [0, 0, 6, 3]}, places, ["west", "east"], goal, "(free dock)", domain)
    assert [action.args[0] for action in plan.actions if action.name != "drive"] == ["r0", "r0", "r1", "r1"]


def test_an_idle_robot_leaves_a_dead_end_for_a_place_that_is_out_of_the_way(tmp_path, counted_clock):
    floor = {"bounds": [0, 0, 8, 3], "obstacles": [box(3, 0, 8, 1), box(3, 2, 8, 3)]}
    places = {"hall": [0.5, 0.5], "side": [0.5, 2.5], "mouth": [4, 1.5], "middle": [5.5, 1.5], "end": [7.5, 1.5]}
    plan = solved(tmp_path, floor, places, ["hall", "middle"], "(at r0 end)")
    assert {action.robot: action.region for action in plan.actions} == {"r0": "end", "r1": "side"}


@pytest.mark.parametrize("robot", [{}, {"turn_rate": 1.0}])
def test_four_robots_reverse_their_order_in_a_tunnel(robot, tmp_path, counted_clock):
    cells = {f"c{row}": [0.5, row + 0.5] for row in range(5)}
    goal = "(at r0 c3) (at r1 c2) (at r2 c1) (at r3 c0)"
    plan = solved(tmp_path, TUNNEL, cells, ["c0", "c1", "c2", "c4"], goal, **robot)
    assert len(plan.actions) == 4
    assert plan.length < 1.2 * 49  # the fewest single moves on the grid of 1 m


@pytest.mark.parametrize("starts", [["west", "east"], ["east", "west"]])
def test_in_a_one_lane_passage_the_robot_with_farther_to_go_has_the_right_of_way(starts, tmp_path, counted_clock):
    floor = {"bounds": [0, 0, 26, 3], "obstacles": [box(3, 0, 9, 1), box(3, 2, 9, 3)]}
    places = {"west": [1, 1.5], "east": [11, 0.5], "far": [25, 1.5], "near": [1, 0.5]}
    goal = f"(at r{starts.index('west')} far) (at r{starts.index('east')} near)"
    plan = solved(tmp_path, floor, places, starts, goal, speed=1.0)
    assert plan.cost == pytest.approx(24, abs=0.5)  # the straight drive to `far`; to wait would add 8 s


@pytest.mark.end_to_end
def test_eight_robots_keep_their_windows_in_one_lane_aisles(tmp_path, counted_clock):
    shift = new_shift("drawn", "windows", robots=8, orders=24, seed=0)
    files = write_shift(tmp_path, shift)
    plan = mptp.solve(*files, risk=False, time_limit=30)
    mptp.validate(*files[:2], plan, files[2])
    assert plan.cost < max(order.due for order in shift.orders) / 1.4  # a greedy schedule's, which ignores collisions


@pytest.mark.end_to_end
def test_robots_that_swap_the_station_for_a_charger_are_timed_at_the_first_try(tmp_path, counted_clock, monkeypatch):
    monkeypatch.setattr(planning, "_ROUNDS", 1)
    monkeypatch.setattr(Draft, "refined", lambda draft: draft.timetable)
    monkeypatch.setattr(fitting.Fitting, "_resolved", None)
    files = write_shift(tmp_path, new_shift("drawn", "all", robots=12, orders=100, seed=0))
    mptp.validate(*files[:2], mptp.solve(*files, risk=False, time_limit=600), files[2])
