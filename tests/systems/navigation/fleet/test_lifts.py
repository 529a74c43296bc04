"""Drives on a clock across floors: their times and bounds, and robots that share a lift."""

import itertools
import math

import numpy as np
import pytest
import yaml

import mptp
from benchmarks.problems import write
from mptp.base.errors import NoPlanError
from mptp.systems.navigation.fleet import fitting, timing
from mptp.systems.navigation.fleet.cabins import Cabins
from mptp.world.reader import read_world
from tests.support import box

DOMAIN = """(define (domain floors) (:requirements :typing :durative-actions :timed-initial-literals)
  (:types robot place) (:predicates (at ?r - robot ?p - place) (open))
  (:durative-action drive :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
    :condition (and (at start (at ?r ?a)) (at end (open)))
    :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b)))))"""
RIDE = 20  # seconds
SPEED = 0.5
HALL = {"bounds": [0, 0, 10, 6]}
# The cabin is the end of a passage in which no two robots can pass.
DEAD_END = {"bounds": [0, 0, 10, 6], "obstacles": [box(6, 0, 10, 2.4), box(6, 3.6, 10, 6)]}
EAST = {"east": {"stops": {"low": [9, 3], "high": [9, 3]}, "seconds": RIDE}}
PLACES = {f"{floor}{row}": (floor, [1, 1 + 1.3 * row]) for floor in ("low", "high") for row in range(4)}
WITH_CABINS = PLACES | {"cabin": ("high", [9, 3]), "below": ("low", [9, 3])}
UP_AND_DOWN = [("low0", "high0"), ("high1", "low1"), ("low2", "high2"), ("high3", "low3")]
LINKS = ["am", "bj", "cj", "dk", "mj", "kj", "js"]
LANES = {
    "nodes": dict(zip("abcdjkms", [[1, 1], [1, 2.3], [1, 3.6], [1, 4.9], [5, 3], [5, 5], [5, 1], [9, 3]], strict=True)),
    "edges": [list(edge) for link in LINKS for edge in (link, link[::-1])],
}


def task(folder, trips, floor=HALL, lifts=EAST, places=PLACES, init="", domain=DOMAIN, **sections):
    """Robot `r0` makes the first of the `trips`, each of which is a start and a goal."""
    robots = {}
    for number, (start, _) in enumerate(trips):
        robots[f"r{number}"] = {"start": [*places[start][1], 0], "floor": places[start][0]}
    storey = {"map": floor} | sections.pop("storey", {})
    world = {"floors": {"low": storey, "high": dict(storey)}, "lifts": lifts, "robots": robots}
    world["robot"] = {"clearance": 0.05, "speed": SPEED} | sections.pop("robot", {"radius": 0.3})
    world |= {"laser": {"range": 8}, "amcl": "tuned", "attachments": {"position": "at"}} | sections
    world["regions"] = {name: {"floor": on, "point": point} for name, (on, point) in places.items()}
    facts = " ".join(f"(at {name} {start})" for name, (start, _) in zip(robots, trips, strict=True))
    goals = " ".join(f"(at {name} {goal})" for name, (_, goal) in zip(robots, trips, strict=True) if goal)
    problem = f"""(define (problem p) (:domain floors) (:objects {" ".join(robots)} - robot {" ".join(places)} - place)
      (:init (open) {facts} {init}) (:goal (and {goals})) (:metric minimize (total-time)))"""
    return write(folder, domain, problem, world)


def solved(files):
    plan = mptp.solve(*files, risk=False, cost="petlon", time_limit=20)
    mptp.validate(*files[:2], plan, files[2])
    return plan


def steps_of(plan):
    """Each robot's name with two of its points in a row."""
    for robot in sorted({action.robot for action in plan.actions if action.trajectory}):
        points = [step for action in plan.actions if action.robot == robot for step in action.trajectory]
        for before, after in itertools.pairwise(points):
            yield robot, before, after


def rides_of(plan):
    """Each ride's start, end and lift, in the order of time."""
    return sorted((one.time, other.time, other.lift) for _, one, other in steps_of(plan) if one.floor != other.floor)


def assert_takes_turns(plan, count):
    rides = rides_of(plan)
    assert [end - start for start, end, _ in rides] == pytest.approx([RIDE] * count)
    assert all(one[1] < other[0] for one, other in itertools.pairwise(rides))


def waiting_spots(plan):
    return [b.pose[:2] for _, a, b in steps_of(plan) if a.floor == b.floor and a.pose == b.pose and b.time > a.time]


def test_one_robot_meets_a_deadline_that_only_the_farther_and_quicker_lift_allows(tmp_path):
    lifts = EAST | {"slow": {"stops": {"low": [2, 1], "high": [2, 1]}, "seconds": 90}}
    least = 2 * math.dist((1, 1), (9, 3)) / SPEED + RIDE
    plan = solved(task(tmp_path, [("low0", "high0")], lifts=lifts, init=f"(at {least + 1:.3f} (not (open)))"))
    assert [lift for *_, lift in rides_of(plan)] == ["east"]
    assert plan.cost == pytest.approx(least, abs=0.1)
    assert plan.lower_bound == pytest.approx(least, abs=0.1)
    with pytest.raises(NoPlanError):
        solved(task(tmp_path, [("low0", "high0")], lifts=lifts, init=f"(at {least - 1:.3f} (not (open)))"))


@pytest.mark.parametrize("storey", [{"lanes": LANES}, pytest.param({}, marks=pytest.mark.end_to_end)])
def test_robots_that_go_up_and_down_take_turns_and_wait_outside(tmp_path, counted_clock, storey):
    plan = solved(task(tmp_path, UP_AND_DOWN, DEAD_END, storey=storey))
    assert_takes_turns(plan, 4)
    assert min(math.dist(spot, (9, 3)) for spot in waiting_spots(plan)) > 1.5
    # To the lift and from it, four rides, and three changes in which each of two robots drives 5 m at most.
    assert plan.cost < 2 * 11 / SPEED + 4 * RIDE + 3 * 2 * 5 / SPEED


@pytest.mark.end_to_end
def test_robots_queue_for_a_ride_that_the_domain_has_itself(tmp_path, counted_clock):
    ride = f"""(:durative-action ride :parameters (?r - robot ?a ?b - place) :duration (= ?duration {RIDE})
      :condition (and (at start (at ?r ?a)) (at start (shaft ?a ?b)))
      :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))))"""
    domain = DOMAIN.replace("(open))\n", f"(open) (shaft ?a ?b - place) (level ?a ?b - place)) {ride}\n", 1)
    domain = domain.replace("(at end (open))", "(at start (level ?a ?b))")
    pairs = [(a, b) for a, b in itertools.permutations(WITH_CABINS, 2) if WITH_CABINS[a][0] == WITH_CABINS[b][0]]
    init = "(shaft cabin below) (shaft below cabin) " + " ".join(f"(level {a} {b})" for a, b in pairs)
    plan = solved(task(tmp_path, UP_AND_DOWN, DEAD_END, places=WITH_CABINS, init=init, domain=domain))
    assert_takes_turns(plan, 4)


def test_two_robots_cannot_both_end_in_one_lift(tmp_path):
    with pytest.raises(NoPlanError, match="both must end in the lift east"):
        solved(task(tmp_path, [("low0", "below"), ("high0", "cabin")], places=WITH_CABINS))


def test_the_bound_leaves_out_a_cabin_that_is_too_small(tmp_path):
    floor = {"bounds": [0, 0, 10, 6], "obstacles": [box(2, 0, 3, 0.8), box(2, 1.2, 3, 2)]}
    lifts = EAST | {"small": {"stops": {"low": [2.5, 1], "high": [2.5, 1]}, "seconds": 5}}
    plan = solved(task(tmp_path, [("low2", "high2")], floor, lifts))
    assert plan.lower_bound == pytest.approx(2 * math.dist((1, 3.6), (9, 3)) / SPEED + RIDE, abs=0.1)


@pytest.mark.end_to_end
def test_speed_limits_on_both_floors_prove_that_a_deadline_is_missed(tmp_path):
    storey = {"zones": {"band": {"polygon": box(4, 0, 8, 6), "speed": SPEED / 2}}}
    least = 2 * (math.dist((1, 3.6), (9, 3)) + 4) / SPEED + RIDE  # the band's 4 m count twice
    solved(task(tmp_path, [("low2", "high2")], init=f"(at {least + 1:.3f} (not (open)))", storey=storey))
    with pytest.raises(NoPlanError, match="speed limits"):
        solved(task(tmp_path, [("low2", "high2")], init=f"(at {least - 4:.3f} (not (open)))", storey=storey))


@pytest.mark.end_to_end
def test_a_replan_lets_the_robot_in_the_cabin_go_first(tmp_path, counted_clock):
    files = task(tmp_path, UP_AND_DOWN[:2])
    planner = mptp.Planner(files[0], files[2], risk=False, cost="petlon")
    rest = planner.replan(solved(files), 0, pose={"r0": (8, 3, 0, "low"), "r1": (9, 3, 0, "high")})
    assert [robot for robot, one, other in steps_of(rest) if one.floor != other.floor and one.time < 5] == ["r1"]
    assert_takes_turns(rest, 2)


def test_a_robot_that_starts_in_the_cabin_is_out_of_it_while_another_rides(tmp_path):
    building = read_world(task(tmp_path, UP_AND_DOWN[:2])[2]).building
    low, high = building.lifts["east"].stops.values()
    leaving = np.array([[0, *high, 0.4], [10, high[0] - 5, high[1], 0.4]])
    rider = np.array([[0, low[0] - 5, low[1], 0.4], [10, *low, 0.4], [10 + RIDE, *high, 0.4]])
    discs = Cabins(building, leaving, doorway=1.5).discs(rider)
    assert max(radius for disc in discs for _, *spot, radius in disc if tuple(spot) == tuple(high)) == 1.5


@pytest.mark.parametrize("has_two_kinds", [True, False])
def test_a_replan_with_no_plan_names_a_blocked_lane_once(tmp_path, caplog, has_two_kinds):
    files = task(tmp_path, UP_AND_DOWN[:2], storey={"lanes": LANES})
    world = yaml.safe_load(files[2].read_text())
    if has_two_kinds:
        world["robots"]["r1"]["speed"] = 0.4
    else:  # the message then looks for a way with no keepouts
        world["floors"]["high"] = {"map": HALL, "zones": {"rack": {"polygon": box(8, 5, 9, 5.5), "keepout": True}}}
    files[2].write_text(yaml.safe_dump(world))
    planner = mptp.Planner(files[0], files[2], risk=False, cost="petlon")
    with pytest.raises(NoPlanError):
        planner.replan(solved(files), 0, blocked={"low": [box(2.5, 4.5, 3, 5.5)], "high": [box(6, -1, 6.5, 7)]})
    assert caplog.text.count("k is dropped both ways") == 1


def test_a_robot_takes_the_other_lift_if_the_nearer_is_busy(tmp_path, counted_clock):
    lifts = EAST | {"far": {"stops": {"low": [9, 5.3], "high": [9, 5.3]}, "seconds": RIDE}}
    plan = solved(task(tmp_path, [("low0", "high0"), ("low1", "high1")], lifts=lifts))
    assert {lift for *_, lift in rides_of(plan)} == {"east", "far"}


def test_an_idle_robot_leaves_the_cabin_and_for_no_other_cabin(tmp_path, counted_clock):
    plan = solved(task(tmp_path, [("low0", "high0"), ("cabin", None)], places=WITH_CABINS))
    [dodge] = [action for action in plan.actions if action.robot == "r1"]
    assert dodge.region in ("high1", "high2", "high3")


def test_the_search_of_all_moves_takes_rides_in_turns(tmp_path, counted_clock, monkeypatch):
    conflict = timing.Conflict(0, 0, 1, -1, (9, 3))
    monkeypatch.setattr(fitting, "first_draft", lambda *_: conflict)
    plan = solved(task(tmp_path, [("low0", "high0"), ("high0", "low0")], DEAD_END))
    rides = rides_of(plan)
    assert_takes_turns(plan, len(rides))
    assert len(rides) >= 2
