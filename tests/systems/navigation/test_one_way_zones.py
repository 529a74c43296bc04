"""One-way zones for one robot, under a deadline, in a fleet and in a replan. shapely measures the wrong-way metres."""

import math

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.fleets import swap
from benchmarks.problems import visits
from mptp.execution.reactive import ReactiveController
from mptp.world.reader import read_world
from tests.support import box, open_world, positions
from tests.systems.navigation.test_one_mechanism import LIT, drives, everywhere, regions, solved, task

AISLE = box(4, -1, 8, 5)
WESTWARD = LIT | {"zones": {"aisle": {"polygon": AISLE, "one_way": math.pi}}}


def metres_against(points, polygon, heading):
    """How far the steps go back against the heading while they are inside the polygon."""
    steps = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
    inside = shapely.length(shapely.intersection(steps, shapely.Polygon(polygon).buffer(-1e-6)))
    dx, dy = np.diff(points, axis=0).T
    return (inside * np.maximum(-np.cos(np.arctan2(dy, dx) - heading), 0)).sum()


@everywhere
def test_a_path_goes_round_a_zone_that_is_against_it(setting, tmp_path):
    plan = solved(task(tmp_path, setting, WESTWARD), setting, cost="petlon")
    assert metres_against(positions(plan), AISLE, math.pi) < 1e-6
    assert plan.length == pytest.approx(2 * math.hypot(2, 3) + 4, rel=0.01)


def test_the_way_back_is_straight_and_validate_refuses_it_forwards(tmp_path):
    back = WESTWARD | {"robot": {"start": [10, 2, 0]}, "regions": regions(home=[10, 2], far=[2, 2])}
    files = task(tmp_path, "alone", back)
    plan = solved(files, "alone", cost="petlon")
    assert plan.length == pytest.approx(8, rel=0.001)
    task(tmp_path, "alone", back | {"zones": {"aisle": {"polygon": AISLE, "one_way": 1.0}}})
    with pytest.raises(mptp.NoPlanError, match="its path goes against the one-way zone 'aisle'"):
        mptp.validate(*files[:2], plan, files[2])


def test_a_replan_inside_a_zone_does_not_turn_back(tmp_path):
    files = task(tmp_path, "alone", WESTWARD)
    planner = mptp.Planner(files[0], files[2], risk=False)
    plan = planner.replan(planner.solve(files[1]), 0, pose=(7, 2, 0), blocked=[box(6, 3, 8, 3.5)])
    assert metres_against(positions(plan), AISLE, math.pi) < 1e-6
    mptp.validate(*files[:2], plan, files[2])


@pytest.mark.parametrize("setting", ["alone", "fleet", "replan"])
def test_the_zone_that_cuts_a_region_off_is_named(setting, tmp_path):
    zones = {
        "bystander": {"polygon": box(3, 1, 4, 3), "one_way": math.pi},
        "culprit": {"polygon": box(6, -1, 7, 9), "one_way": math.pi},
    }
    with pytest.raises(mptp.NoPlanError, match=r"far cannot be reached: .* against the one-way zone 'culprit'\."):
        solved(task(tmp_path, setting, LIT | {"zones": zones}), setting)


def test_regions_that_cannot_be_left_are_named(tmp_path):
    zones = {
        "west": {"polygon": box(3, -1, 4, 9), "one_way": math.pi},
        "east": {"polygon": box(8, -1, 9, 9), "one_way": 0},
    }
    world = open_world([(6, 4), (1, 4), (11, 4)], zones=zones)
    with pytest.raises(mptp.NoPlanError, match=r"From r1 there is no way to r0: .* the one-way zone 'west'"):
        mptp.solve(*visits(tmp_path, world), risk=False)


@pytest.mark.parametrize("is_one_way", [False, True])
def test_a_way_back_that_the_samples_miss_is_found(is_one_way, tmp_path):
    """The wide gap in the wall is one-way, and the other is a narrow slot with two bends."""
    slot = shapely.LineString([(4, 6), (5.5, 6), (5.5, 7), (8, 7)]).buffer(0.26, cap_style="flat", join_style="mitre")
    parts = shapely.get_parts(shapely.box(4, 3, 8, 8).difference(slot))
    obstacles = [shapely.get_coordinates(part)[:-1].tolist() for part in parts]
    zones = {"gap": {"polygon": box(5, -1, 7, 4), "one_way": math.pi}}
    if is_one_way:
        zones["slot"] = {"polygon": box(6.5, 6, 7.5, 8), "one_way": 0}
    world = LIT | {"map": {"bounds": [0, 0, 12, 8], "obstacles": obstacles}, "zones": zones}
    world["regions"] = regions(home=[2, 2], far=[10, 2])
    plan = solved(task(tmp_path, "alone", world), "alone", cost="petlon", density=0.3)
    assert positions(plan)[:, 1].max() > 6.9


def test_a_robot_that_gives_way_does_not_go_against_a_zone(tmp_path):
    """Both ends of the lane have a zone on one side, which bars the robot that waits there from coming back."""
    zones = {"west": box(0, 3.3, 4, 6), "east": box(12, 0, 16, 2.7)}
    headings = {"west": math.pi / 2, "east": -math.pi / 2}
    files = swap(tmp_path, zones={name: {"polygon": zones[name], "one_way": headings[name]} for name in zones})
    plan = mptp.solve(*files, risk=False)
    for action in drives(plan):
        points = np.array([step.pose[:2] for step in action.trajectory])
        assert all(metres_against(points, zones[name], headings[name]) < 1e-6 for name in zones)


def test_the_reactive_controller_finds_another_way_that_keeps_the_rule(tmp_path):
    """The planned way over the zone turns out to be shut, and the shortest of the others leads through it."""
    zone = box(4, 1, 8, 4)
    world = LIT | {"zones": {"aisle": {"polygon": zone, "one_way": math.pi}}, "unknown_obstacles": [box(5, 4, 6, 8)]}
    world["robot"] = {"start": [2, 3.5, 0], "alphas": [0, 0, 0, 0], "start_std": [0, 0, 0]}
    world["regions"] = regions(home=[2, 3.5], far=[10, 3.5])
    files = task(tmp_path, "alone", world)
    plan = solved(files, "alone")
    assert positions(plan)[:, 1].max() >= 4
    [path] = [each for each in ReactiveController(read_world(files[2]), plan.actions).paths() if len(each)]
    assert metres_against(path, zone, math.pi) < 1e-6
    assert math.dist(path[-1], (10, 3.5)) < 0.01
