"""The benchmarks' judge and baseline, against closed forms."""

import math

import numpy as np
import pytest
import shapely

from benchmarks import amcl, costmap_planner
from benchmarks.blind_robot import ARRIVED, LOST, SHIPPED, TOUCHED, TUNED, Conditions, judge
from benchmarks.grid import Grid
from benchmarks.routes import length_of

PILLAR = [[5, 2], [6, 2], [6, 3], [5, 3]]
ROOM = Grid.of_drawing({"bounds": [0, 0, 11, 6], "obstacles": [PILLAR]}, 0.05)
PAST_THE_PILLAR = [np.array([[2.0, 4.5], [9.0, 4.5]])]


def test_without_a_scan_the_shipped_estimate_falls_short_as_the_particles_fan_out():
    random = np.random.default_rng(0)
    settings = SHIPPED._replace(min_particles=20_000, max_particles=20_000)
    field = amcl.likelihood_field(ROOM, settings, 8.0)
    start = (0.0, 0.0, 0.0)
    particles = amcl.scattered(start, start, 20_000, random)
    _, estimate = amcl.update(particles, settings, field, start, (1.0, 0.0, 0.0), np.empty((0, 2)), random)
    assert estimate[0] == pytest.approx(math.exp(-settings.alpha2 / 2), abs=0.015)  # the mean cosine of a Gaussian


def test_a_clear_route_arrives_and_one_through_a_pillar_touches():
    through = [np.array([[2.0, 2.5], [9.0, 2.5]])]
    assert set(judge(ROOM, PAST_THE_PILLAR, 0.0, Conditions(), runs=5).outcomes) == {ARRIVED}
    assert set(judge(ROOM, through, 0.0, Conditions(), runs=5).outcomes) == {TOUCHED}


def test_a_blind_robot_misses_its_goal_as_often_as_its_drift_says():
    line = [np.array([[4.0, 4.5], [6.0, 4.5]])]
    settings = TUNED._replace(min_particles=100, max_particles=100, alpha2=0.0, alpha3=0.0)
    verdict = judge(ROOM, line, 0.0, Conditions(reach=0.1, drift_run=0.25), settings, runs=300)
    assert np.mean(verdict.outcomes == LOST) == pytest.approx(math.erfc(1 / math.sqrt(2)), abs=0.08)  # 0.5 m is 1 σ


def test_more_people_spoil_more_beams():
    none, few, many = (judge(ROOM, PAST_THE_PILLAR, 0.0, Conditions(people=each), runs=4) for each in (0, 0.3, 2))
    assert 0 == none.spoiled < few.spoiled < many.spoiled


def test_the_baseline_goes_straight_in_the_open_and_round_a_pillar_near_the_rim_of_its_inflation():
    straight = costmap_planner.drives_between(ROOM, [np.array([1.0, 1.0]), np.array([4.0, 5.0])])
    assert length_of(straight) == pytest.approx(5, rel=0.01)
    (detour,) = costmap_planner.drives_between(ROOM, [np.array([2.0, 2.6]), np.array([9.0, 2.6])])
    assert shapely.LineString(detour).distance(shapely.Polygon(PILLAR)) == pytest.approx(0.7, abs=0.1)
