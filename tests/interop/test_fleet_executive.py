"""Six robots under the executive. The floor is drawn so that five of them cross, and one keeps to a lane of its own."""

import math
import random

import pytest
import shapely

import mptp
from benchmarks.problems import write
from mptp.interop.driving import Errand
from mptp.interop.executive import Executive
from tests.interop.simulated_nav2 import Floor, Nav2, Nav2WithCostmap

DOMAIN = """(define (domain depot) (:requirements :typing :durative-actions) (:types robot place)
  (:predicates (robot_at ?r - robot ?p - place) (owns ?r - robot ?p - place) (served ?p - place))
  (:durative-action drive :parameters (?r - robot ?from ?to - place) :duration (= ?duration 1)
    :condition (and (at start (robot_at ?r ?from)) (at start (owns ?r ?to)))
    :effect (and (at start (not (robot_at ?r ?from))) (at end (robot_at ?r ?to))))
  (:durative-action serve :parameters (?r - robot ?p - place) :duration (= ?duration 5)
    :condition (over all (robot_at ?r ?p)) :effect (at end (served ?p))))"""
WAYS = {
    "a": [(1, 3), (7, 3)],
    "b": [(7, 5), (1, 5)],
    "c": [(3, 1), (3, 7)],
    "d": [(5, 7), (5, 1)],
    "e": [(1, 1), (7, 7)],
    "f": [(10, 1), (10, 7)],
}
RADIUS = 0.25


def depot(folder, ways):
    facts = " ".join(f"(robot_at {name} {name}0) (owns {name} {name}1)" for name in ways)
    regions = {f"{name}{k}": {"point": list(way[k])} for name, way in ways.items() for k in (0, 1)}
    goals = " ".join(f"(served {name}1)" for name in ways)
    problem = f"""(define (problem p) (:domain depot) (:objects {" ".join(ways)} - robot {" ".join(regions)} - place)
      (:init {facts}) (:goal (and {goals})) (:metric minimize (total-time)))"""
    world = {
        "map": {"bounds": [0, 0, 11, 8]},
        "robot": {"radius": RADIUS, "speed": 0.5},
        "robots": {name: {"start": [*way[0], 0]} for name, way in ways.items()},
        "regions": regions,
        "landmarks": {f"l{x}{y}": [x, y] for x in (0.5, 4, 8, 10.5) for y in (0.5, 4, 7.5)},
        "attachments": {"position": "robot_at"},
    }
    (folder / "depot.pddl").write_text(DOMAIN)
    return write(folder, folder / "depot.pddl", problem, world)


class Fleet:
    """An errand whose first plan is made once."""

    def __init__(self, folder, ways):
        self.ways, self.files, self.first = ways, depot(folder, ways), None
        self.errand = Errand(*self.files, {"risk": False, "time_limit": 10})

    def plan(self, previous, *rest):
        if previous:
            assert all(robot.ahead is None for robot in self.robots.values())
            return self.errand.plan(previous, *rest)
        self.first = self.first or self.errand.plan(None, *rest)
        return self.first

    def run(self, event=lambda floor: None, kind=Nav2WithCostmap):
        """The number of replans, and by robot the time at which it served its place."""
        floor = Floor(event)
        self.robots = {name: kind(floor, (*way[0], 0.0)) for name, way in self.ways.items()}
        served = []

        def serve(name, place):
            assert math.dist(self.robots[name].pose[:2], self.ways[name][1]) < 0.3
            served.append((name, floor.time))

        executive = Executive(self.robots, self.plan, {"serve": serve}, 3, 1.0, errand=self.errand)
        executive.run()
        self.closest = floor.closest
        assert sorted(name for name, _ in served) == sorted(self.ways)
        return executive.replans, dict(served)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    return Fleet(tmp_path_factory.mktemp("fleet"), WAYS)


def random_delays(seed):
    """Each robot stands still for up to 30 s, once."""
    draws = random.Random(seed)
    delays = [(draws.uniform(0, 5), draws.uniform(0, 30)) for _ in WAYS]

    def event(floor):
        for robot, (metres, seconds) in zip(floor.robots, delays, strict=True):
            if robot.metres >= metres and not robot.frozen_until:
                robot.frozen_until = floor.time + seconds

    return event


@pytest.mark.parametrize(("seed", "kind"), [(0, Nav2), (1, Nav2WithCostmap)])
def test_random_delays_cause_no_collision_and_no_deadlock(fleet, seed, kind):
    replans, _ = fleet.run(random_delays(seed), kind)
    assert replans == 0 and fleet.closest > 2 * RADIUS


def test_a_robot_that_is_held_up_delays_only_those_that_depend_on_it(fleet):
    _, usual = fleet.run()
    delayed = set()
    for name in "ae":
        _, times = fleet.run(lambda floor, name=name: setattr(fleet.robots[name], "frozen_until", 30))
        assert times[name] > 30 and times["f"] == pytest.approx(usual["f"], abs=2)
        delayed |= {other for other in times if other != name and times[other] > usual[other] + 10}
    assert delayed


def test_when_one_robot_is_blocked_all_stop_and_are_planned_for_again(fleet):
    crate = shapely.box(1.9, 2.8, 2.2, 3.2)
    replans, _ = fleet.run(lambda floor: setattr(fleet.robots["a"], "obstacle", crate))
    assert replans == 1 and fleet.closest > 2 * RADIUS


def test_a_replan_keeps_the_jobs_that_are_not_listed_as_done(tmp_path):
    domain, problem, world = depot(tmp_path, {name: WAYS[name] for name in "af"})
    planner = mptp.Planner(domain, world, risk=False)
    plan = planner.solve(problem)
    done = [place for place, action in enumerate(plan.actions) if action.args[0] == "f" or action.name == "drive"]
    assert [str(action) for action in planner.replan(plan, done).actions] == ["(serve a a1)"]
    for wrong in ([0, 0], [4], [-1], [True], "0"):
        with pytest.raises(mptp.InputError, match="done:"):
            planner.replan(plan, wrong)


def test_the_work_of_a_robot_that_has_broken_down_goes_to_another(tmp_path):
    files = depot(tmp_path, {name: WAYS[name] for name in "af"})
    files[1].write_text(files[1].read_text().replace("(:init", "(:init (owns f a1)"))
    errand = Errand(*files, {"risk": False})
    floor = Floor(lambda floor: setattr(robots["a"], "frozen_until", math.inf if robots["a"].metres > 4 else 0))
    robots = {name: Nav2WithCostmap(floor, (*WAYS[name][0], 0.0)) for name in "af"}
    served = []
    executive = Executive(robots, errand.plan, {"serve": lambda *args: served.append(args)}, 3, 1.0, errand=errand)
    executive.run()
    assert sorted(served) == [("f", "a1"), ("f", "f1")]
    assert executive.replans == 2 and floor.closest > 2 * RADIUS


def test_a_robot_that_seems_broken_down_is_tried_again_if_no_other_can_do_its_work(tmp_path):
    fleet = Fleet(tmp_path, {name: WAYS[name] for name in "af"})
    replans, _ = fleet.run(lambda floor: setattr(fleet.robots["a"], "frozen_until", 100))
    assert replans == 2
