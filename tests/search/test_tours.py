import itertools
import math

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.problems import (
    any_objects,
    example,
    matrix_tour,
    problem_text,
    random_distances,
    read_yaml,
    visits,
    write,
)
from mptp.search.reordering import nearest_neighbour, two_opt, with_restarts
from tests.search.test_optimality import DOMAIN
from tests.search.test_task_search import held_karp
from tests.support import open_world, random_world, route


@pytest.mark.parametrize("seed", range(10))
def test_reordering_finds_the_best_order_that_keeps_the_orderings(seed):
    random = np.random.default_rng(seed)
    costs, orderings = np.where(random.random((8, 8)) < 0.1, math.inf, random.random((8, 8))), [(2, 5), (6, 1)]

    def total(order):
        return costs[order[:-1], order[1:]].sum()

    orders = [[0, *middle, 7] for middle in itertools.permutations(range(1, 7))]
    allowed = [order for order in orders if all(order.index(a) < order.index(b) for a, b in orderings)]
    first = nearest_neighbour(costs, orderings)
    greedy = two_opt(costs, orderings, first, [3])
    best = with_restarts(costs, orderings, first, random, 800, is_late=lambda: False)
    assert greedy in allowed and best in allowed
    assert total(best) == pytest.approx(min(map(total, allowed))) and total(greedy) <= total(first)


def test_kicks_end_when_it_is_late_and_the_pauses_to_look_change_nothing(monkeypatch):
    costs = np.random.default_rng(0).random((60, 60))

    def reordered(kicks, is_late):
        return with_restarts(costs, [], list(range(60)), np.random.default_rng(1), kicks, lambda: is_late)

    in_one_call = reordered(190, False)
    monkeypatch.setattr("mptp.search.reordering._KICKS_PER_CALL", 10)
    assert reordered(190, False) == in_one_call
    assert reordered(190, True) == reordered(10, False) != in_one_call


@pytest.mark.parametrize("seed", range(3))
def test_a_tour_of_plain_fluents_is_found_in_the_task(seed, tmp_path):
    distances = random_distances(11, seed) + np.random.default_rng(seed).integers(0, 900, (12, 12))
    plan = mptp.solve(*(files := matrix_tour(tmp_path, distances, closed=False)), strategy="tour")
    optimum = held_karp(distances)
    assert plan.cost == optimum
    # The plan's own bound is cut off at its cost. Those of the rounds are not.
    bounds = [each.lower_bound for each in plan.statistics.rounds if each.lower_bound is not None]
    assert 0 < max(bounds) <= optimum + 1e-6
    mptp.validate(*files, plan)


def test_a_closed_tour_round_a_circle_is_the_polygon(tmp_path):
    points = 1000 * np.exp(2j * np.pi * np.random.default_rng(0).permutation(40) / 40)
    distances = np.rint(abs(points[:, None] - points))
    assert mptp.solve(*matrix_tour(tmp_path, distances, closed=True), strategy="tour").cost == 40 * round(
        2000 * math.sin(math.pi / 40)
    )


@pytest.mark.parametrize("names", [("office", "office-9"), ("corridor", "corridor-9"), ("delivery", "delivery")])
@pytest.mark.end_to_end
def test_tours_with_work_doors_and_sources_are_valid_and_near_the_optimum(names):
    plan = mptp.solve(*(files := example(*names)), strategy="tour", cost="mptp", risk=False)
    mptp.validate(*files[:2], plan, files[2])
    assert plan.cost <= 1.1 * mptp.solve(*files, cost="mptp", risk=False).cost


def test_orderings_hold(tmp_path):
    facts = ["(robot_in r0)", "(after r3 r1)", "(after r2 r3)"]
    problem = problem_text("errands", "r0 r1 r2 r3 r4 - region", facts, [f"(visited r{n})" for n in range(1, 5)])
    files = write(tmp_path, DOMAIN.format(condition="", effect=""), problem, random_world(0, 4))
    assert [name for name in route(mptp.solve(*files, strategy="tour", risk=False)) if name != "r4"] == [
        "r2",
        "r3",
        "r1",
    ]


def test_a_leg_that_breaks_its_bound_is_repaired(tmp_path):
    world = open_world([(8, 2), (5, 2), (14, 2)], (20, 4), planner={"cost": "mptp", "weights": {"uncertainty": 0.01}})
    world["regions"]["r2"]["max_trace"] = 0.15
    assert route(mptp.solve(*visits(tmp_path, world), strategy="tour", risk=False)) == ["r2", "r1"]


CHARGING = """(define (domain charging) (:types region)
  (:predicates (robot_in ?r - region) (visited ?r - region) (charger ?r - region))
  (:functions (act-cost) (battery) (triggered ?from ?to - region) (external))
  (:action goto :parameters (?from ?to - region) :precondition (and (robot_in ?from) (>= (battery) (external)))
    :effect (and (not (robot_in ?from)) (robot_in ?to) (visited ?to) (assign (triggered ?from ?to) 1)
                 (increase (act-cost) (external)) (decrease (battery) (external))))
  (:action recharge :parameters (?r - region) :precondition (and (robot_in ?r) (charger ?r))
    :effect (and (assign (battery) 22) (increase (act-cost) 1))))"""


@pytest.mark.parametrize("cost", ["petlon", "mptp"])
@pytest.mark.parametrize("seed", range(4))
def test_a_tour_recharges_in_time(seed, cost, tmp_path):
    stops = np.random.default_rng(seed).uniform(1, (15, 11), (8, 2)).tolist()
    world = open_world([(1, 1), (8, 6), *stops], (16, 12), planner={"weights": {"uncertainty": 0.1}, "density": 1})
    facts, goals = ["(robot_in r0) (charger r1) (= (battery) 14)"], [f"(visited r{n})" for n in range(2, 10)]
    problem = problem_text("charging", " ".join(world["regions"]) + " - region", facts, goals)
    plan = mptp.solve(*(files := write(tmp_path, CHARGING, problem, world)), strategy="tour", cost=cost, risk=False)
    mptp.validate(*files[:2], plan, files[2])
    assert any(action.name == "recharge" for action in plan.actions)


@pytest.mark.parametrize("cost", ["petlon", "mptp", "mptp-risk"])
@pytest.mark.parametrize("seed", range(2))
def test_a_tour_passes_every_door_that_it_approaches(seed, cost):
    files = example("corridor", "corridor-9")
    actions, doors = (
        mptp.solve(*files, strategy="tour", cost=cost, seed=seed, risk=False).actions,
        read_yaml(files[2])["doors"],
    )
    assert actions[-1].door is None and any(action.door for action in actions)
    for approach, onward in itertools.pairwise(actions):
        path = shapely.LineString([step.pose[:2] for step in onward.trajectory * 2])
        assert approach.door is None or path.intersects(shapely.LineString(doors[approach.door]["segment"]))


def test_a_task_that_is_no_tour_is_told_so(tmp_path):
    with pytest.raises(mptp.InputError, match="not a tour"):
        mptp.solve(*any_objects(tmp_path, random_world(0, 10), 3), strategy="tour")
