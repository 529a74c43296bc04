"""Runs, separation and the dependency graph across floors, on plans that are built by hand."""

import math

import numpy as np
import pytest
import scipy
import yaml

from mptp.base.records import PlannedAction, Step, Terms
from mptp.execution.dependency_graph import Kind, Node, as_planned, dependency_graph
from mptp.execution.fleet import tracker_for
from mptp.execution.reactive import ReactiveController
from mptp.execution.runs import CAUSE, DISTANCE, ERROR, NEES, OBSTACLE, X, Y, worst_spot
from mptp.execution.separation import meetings
from mptp.world.plane import in_plane
from mptp.world.reader import read_world
from tests.support import box, saved_mask, two_floors

SPEED = 0.5
RIDE = 20  # seconds
SURE = ((1e-4, 0, 0), (0, 1e-4, 0), (0, 0, 1e-4))
EXACT = {"alphas": [0, 0, 0, 0], "start_std": [0, 0, 0], "radius": 0.2}
LIFT = ("ground", 9, 1)
UPSTAIRS = ("first", 3, 14)


def world_of(folder, sections):
    path = folder / "world.yaml"
    path.write_text(yaml.safe_dump(sections, sort_keys=False))
    return read_world(path)


def drive(*way, robot=None, start=0.0):
    """A drive through corners (floor, x, y). A number among them is a wait of so many seconds."""
    floor, x, y = way[0]
    steps = [Step((x, y, 0.0), SURE, [], time=start, floor=floor)]
    for corner in way[1:]:
        last = steps[-1]
        if not isinstance(corner, tuple):
            steps.append(Step(last.pose, SURE, [], time=last.time + corner, floor=last.floor))
        elif corner[0] != last.floor:
            steps.append(Step((*corner[1:], last.pose[2]), SURE, [], time=last.time + RIDE, floor=corner[0]))
        else:
            dx, dy = np.subtract(corner[1:], last.pose[:2])
            length = math.hypot(dx, dy)
            for share in np.linspace(0, 1, math.ceil(length / 0.5) + 1)[1:]:
                pose = (last.pose[0] + share * dx, last.pose[1] + share * dy, math.atan2(dy, dx))
                steps.append(Step(pose, SURE, [], time=last.time + share * length / SPEED, floor=last.floor))
    action = PlannedAction("go", [robot or "bot"], start, steps[-1].time - start, 0.0, Terms(), steps)
    if robot:
        action.robot = robot
    return action


def runs_of(world, actions, trials, controller=tracker_for):
    return controller(world, in_plane(world, actions)).run(trials, (1,))


def rooms(**sections):
    """Two rooms with walls for a laser to see."""
    world = two_floors(robot={"start": [6, 1, 0], "start_std": [0.1, 0.1, 0.03]}, **sections)
    for floor in world["floors"].values():
        del floor["landmarks"]
    return world


LOCALISERS = {
    "landmarks": two_floors(robot={"start": [6, 1, 0], "start_std": [0.1, 0.1, 0.03]}),
    "tuned": rooms(laser={"range": 8}, amcl="tuned"),
    "shipped": rooms(laser={"range": 8}),
}


@pytest.mark.parametrize("controller", [tracker_for, ReactiveController])
@pytest.mark.parametrize("localiser", LOCALISERS)
def test_a_robot_leaves_a_lift_as_it_entered_and_the_ride_takes_its_seconds(tmp_path, localiser, controller):
    world = world_of(tmp_path, LOCALISERS[localiser])
    entered = runs_of(world, [drive(("ground", 6, 1), LIFT)], 4, controller).rows
    left = runs_of(world, [drive(("ground", 6, 1), LIFT, UPSTAIRS)], 4, controller).rows

    assert abs(entered[:, ERROR : ERROR + 2]).min() > 1e-5
    assert left[:, ERROR : NEES + 1] == pytest.approx(entered[:, ERROR : NEES + 1])
    stops = world.building.lifts["east"].stops
    assert left[:, [X, Y]] - stops["first"] == pytest.approx(entered[:, [X, Y]] - stops["ground"])
    assert left[:, DISTANCE] == pytest.approx(entered[:, DISTANCE] + RIDE * SPEED)


@pytest.mark.parametrize("localiser", ["tuned", "shipped"])
def test_after_a_ride_the_laser_is_matched_to_the_new_floors_map_even_if_that_is_turned(tmp_path, localiser):
    shades = np.zeros((60, 80))
    shades[1:-1, 1:-1] = 254
    grid = saved_mask(tmp_path, shades, origin=[4, 10, math.pi / 2])  # it covers x from -2 to 4, and y from 10 to 18
    sections = rooms(laser={"range": 8}, **({"amcl": "tuned"} if localiser == "tuned" else {}))
    sections["floors"]["first"]["map"] = str(grid)
    sections["robot"] |= {"drift": {"run": 0.05, "turn": 0.03}}
    sections["regions"]["r2"]["point"] = [-1, 17]
    plan = [drive(("ground", 6, 1), LIFT, UPSTAIRS, ("first", -1, 12), ("first", -1, 17))]
    seeing = runs_of(world_of(tmp_path, sections), plan, 12)
    sections.pop("amcl", None)
    del sections["laser"]
    blind = runs_of(world_of(tmp_path, sections), plan, 12)

    def error(runs):
        return np.hypot(*runs.rows[:, ERROR : ERROR + 2].T).mean()

    assert not seeing.failed.any()
    assert error(seeing) < error(blind) / 3


@pytest.mark.parametrize("controller", [tracker_for, ReactiveController])
def test_a_robot_that_stands_askew_hits_the_wall_of_a_narrower_cabin_as_often_as_the_normal_law_says(
    tmp_path, controller
):
    sections = two_floors(robot=EXACT | {"start": [9, 1, 0], "start_std": [0, 0.1, 0]})
    sections["floors"]["first"]["map"]["obstacles"] = [box(2, 14.3, 3.9, 15.9)]
    world = world_of(tmp_path, sections)
    plan = [drive(LIFT, UPSTAIRS)]
    runs = runs_of(world, plan, 1000, controller)
    assert (runs.rows[:, CAUSE] == OBSTACLE).mean() == pytest.approx(scipy.stats.norm.sf(1), abs=0.035)
    assert worst_spot(world, runs, plan)[0].endswith(" on first.")


@pytest.mark.parametrize("localiser", ["tuned", "shipped"])
def test_runs_upstairs_are_those_on_that_floor_alone(tmp_path, localiser):
    world = world_of(tmp_path, LOCALISERS[localiser])
    plan = [drive(UPSTAIRS, ("first", 0, 12))]
    upstairs = runs_of(world, plan, 3).rows
    alone = tracker_for(world.on_floor("first"), plan).run(3, (1,)).rows
    assert upstairs[:, DISTANCE:] == pytest.approx(alone[:, DISTANCE:], abs=1e-4)


def test_the_reactive_controller_goes_round_what_it_finds_on_each_floor(tmp_path):
    sections = two_floors(robot=EXACT)
    sections["floors"]["ground"]["unknown_obstacles"] = [box(4, 0.1, 5, 2)]
    sections["floors"]["first"]["unknown_obstacles"] = [box(0, 13, 1, 15)]
    world = world_of(tmp_path, sections)
    runs = runs_of(world, [drive(("ground", 1, 1), LIFT, UPSTAIRS, ("first", -3, 14))], 1, ReactiveController)
    assert not runs.failed.any()
    assert runs.rows[0, [X, Y]] == pytest.approx(world.regions["r2"].point, abs=0.01)
    assert not world.floor.encloses(runs.traces[0]).any()  # no drawn point lies between the floors


@pytest.fixture(scope="module")
def tower(tmp_path_factory):
    """Three floors with the same coordinates, and a robot on each of the lower two."""
    sections = {
        "floors": {name: {"map": {"bounds": [0, 0, 10, 6]}} for name in ("ground", "first", "second")},
        "lifts": {"east": {"stops": {"ground": [8, 3], "first": [8, 3], "second": [8, 3]}, "seconds": RIDE}},
        "robot": EXACT,
        "robots": {"a": {"start": [4, 3, 0]}, "b": {"start": [4, 3, 0], "floor": "first"}},
        "regions": {"r0": {"point": [1, 1]}},
    }
    return world_of(tmp_path_factory.mktemp("tower"), sections)


def a_rides():
    """Robot a rides past b's floor from 8 s to 28 s, and its body is off the stop 0.4 s later."""
    return drive(("ground", 4, 3), ("ground", 8, 3), ("second", 8, 3), ("second", 8, 5.5), robot="a")


def b_rides(boarding):
    """Robot b waits 2 m from the lift, and rides down at this time."""
    way = [("first", 4, 3), ("first", 6, 3), boarding - 8, ("first", 8, 3), ("ground", 8, 3), ("ground", 8, 0.5)]
    return drive(*way, robot="b")


def test_robots_at_the_same_coordinates_on_different_floors_neither_meet_nor_wait(tower):
    plan = [drive((floor, 4, 3), (floor, 1, 3), robot=name) for name, floor in (("a", "ground"), ("b", "first"))]
    actions = in_plane(tower, plan)
    graph = dependency_graph(tower, actions, as_planned(actions))
    assert not list(meetings(tower, actions))
    assert all(other.action == node.action for node in graph for other in graph[node])
    assert not runs_of(tower, plan, 2).failed.any()


def test_a_ride_passes_a_robot_on_a_floor_between_without_touching_it(tower):
    plan = [a_rides(), drive(("first", 4, 3), ("first", 5, 3), robot="b")]
    runs = runs_of(tower, plan, 2)
    assert not list(meetings(tower, in_plane(tower, plan)))
    assert not runs.failed.any()
    assert runs.seconds == pytest.approx(8 + RIDE + 5)
    assert set(tower.building.floor_numbers(runs.traces[0])) == {0, 2}


@pytest.mark.parametrize(("boarding", "time"), [(10, 9.2), (28.5, 27.7), (28.9, None)])
def test_two_robots_meet_in_a_lift_when_the_second_touches_the_place_of_the_first(tower, boarding, time):
    found = min(meetings(tower, in_plane(tower, [a_rides(), b_rides(boarding)])), default=None)
    if time is None:
        assert found is None
    else:
        assert (found.lift, found.time) == ("east", pytest.approx(time, abs=1e-3))


def test_a_robot_that_stays_in_the_cabin_keeps_the_lift(tower):
    parks = drive(("first", 4, 3), ("first", 8, 3), robot="b")
    later = drive(("ground", 4, 3), ("ground", 8, 3), ("second", 8, 3), robot="a", start=100)
    assert {each.lift for each in meetings(tower, in_plane(tower, [parks, later]))} == {"east"}


def test_a_ride_is_a_piece_of_its_own_even_for_one_robot():
    graph = dependency_graph(None, [a_rides()], as_planned([a_rides()]))
    assert [node[2:] for node in graph if node.kind is Kind.PIECE] == [(0, 8), (8, 9), (9, 14)]


@pytest.mark.parametrize(("boarding", "least_gap"), [(28.9, 0.2), (29.3, 0.4), (40, 1.7)])
def test_a_robot_that_runs_as_far_ahead_as_it_may_stays_off_a_lift_that_another_has_first(tower, boarding, least_gap):
    actions = in_plane(tower, [a_rides(), b_rides(boarding)])
    graph = dependency_graph(tower, actions, as_planned(actions))
    done = set()
    while Node(Kind.PIECE, 0, 8, 9) not in done:
        ready = [node for node, awaited in graph.items() if node not in done and done.issuperset(awaited)]
        done.add(max(ready, key=lambda node: node.action))
    reached = max(node.last for node in done if node.action == 1)
    xs = [step.pose[0] for step in b_rides(boarding).trajectory]
    gap = 8 - np.interp(reached, range(len(xs)), xs)
    assert gap >= least_gap


def test_in_the_runs_a_robot_waits_for_a_lift_that_is_late(tower):
    plan = in_plane(tower, [a_rides(), b_rides(40)])
    timings = as_planned(plan)
    timings[0].start.earliest = 100
    runs = tracker_for(tower, plan, timings).run(2, (1,))
    assert not runs.failed.any()
    assert runs.seconds.min() > 100 + 8 + 2 * RIDE
