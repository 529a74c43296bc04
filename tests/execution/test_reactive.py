import math

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.problems import example, read_yaml, visits, write
from benchmarks.rooms import hall_world, is_open, random_obstacles
from tests.support import box, route

ENDS = (1, 5), (15, 5)
STILL = {"start": [1, 5, 0], "start_std": [0, 0, 0], "alphas": [0, 0, 0, 0]}
CUP = [[6, 3], [9, 3], [9, 7], [6, 7], [6, 6.7], [8.7, 6.7], [8.7, 3.3], [6, 3.3]]
HALLWAY = example("corridor", "hallway", "hallway")


def driven(folder, world, trials=1):
    files = visits(folder, world)
    report = mptp.simulate(mptp.solve(*files, density=0.5, risk=False), files[2], trials, controller="reactive")
    return report, report.__dict__["shown"][0].traces


@pytest.mark.parametrize("seed", range(25))
def test_without_noise_it_reaches_what_the_contract_promises_and_never_collides(seed, tmp_path):
    obstacles = random_obstacles(10 + 2 * seed, seed, ENDS)
    report, [trace] = driven(tmp_path, hall_world(robot=STILL, unknown_obstacles=obstacles))
    assert min(shapely.distance(shapely.points(trace), shapely.Polygon(each)).min() for each in obstacles) > 0.18
    assert {failure.cause for failure in report.failures} <= {"no way left"}
    if is_open(obstacles, *ENDS, 0.25):
        assert (report.success_rate, report.replans) == (1, 0) and math.dist(trace[-1], ENDS[1]) < 1e-6
    if not is_open(obstacles, *ENDS, 0.2):
        assert report.success_rate == 0


def test_it_sees_a_cup_only_from_three_metres_and_gets_round_it_under_noise(tmp_path):
    _, [before] = driven(tmp_path, hall_world(robot=STILL))
    _, [after] = driven(tmp_path, hall_world(robot=STILL, unknown_obstacles=[CUP]))
    np.testing.assert_allclose(after[after[:, 0] < 3][:8], before[:8], atol=1e-9)
    report, _ = driven(tmp_path, hall_world(unknown_obstacles=[CUP]), 200)
    assert report.success_rate >= 0.95 and report.replans == 0


def test_a_target_that_is_covered_is_swapped_for_another_spot_in_its_region(tmp_path):
    regions = {"r0": {"point": [1, 5]}, "r1": {"polygon": box(12, 2, 15.5, 8)}}
    report, _ = driven(tmp_path, hall_world(robot=STILL, regions=regions, unknown_obstacles=[box(11, 3.5, 16, 6.5)]))
    assert (report.success_rate, report.replans, report.regions[0].rate) == (1, 0, 1)


def test_a_closed_hallway_makes_it_plan_again_and_take_the_door(tmp_path):
    plan = mptp.solve(*HALLWAY, risk=False)
    report = mptp.simulate(plan, HALLWAY[2], 40, controller="reactive")
    assert route(plan) == ["lab"] and report.replans == 40 and report.success_rate >= 0.95
    assert report.driving_time.mean * report.speed > 2 * plan.length
    world = read_yaml(HALLWAY[2])
    del world["unknown_obstacles"][-1]
    assert mptp.simulate(plan, write(tmp_path, *HALLWAY[:2], world)[2], 40, controller="reactive").replans == 0


@pytest.mark.parametrize("path", [[[14, 5], [2, 5]], [[8, 9.6], [8, 0.5]]], ids=["head on", "crossing"])
def test_it_keeps_clear_of_a_moving_obstacle(path, tmp_path):
    mover = {"route": path, "speed": 0.32, "radius": 0.3}
    report, [trace] = driven(tmp_path, hall_world(robot=STILL, moving_obstacles=[mover]))
    direction = np.subtract(path[1], path[0]) / math.dist(*path)
    mover_at = path[0] + direction * 0.32 * 0.5 * np.arange(len(trace))[:, None]  # a trace has two points a second
    assert report.success_rate == 1 and 0.5 < np.hypot(*(trace - mover_at).T)[:55].min() < 2
