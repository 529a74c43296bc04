import itertools
import math

import numpy as np
import pytest

import mptp
from benchmarks.problems import any_objects, example, matrix_tour, problem_text, random_distances, visits, write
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
    greedy, best = two_opt(costs, orderings, first, [3]), with_restarts(costs, orderings, first, random, 800)
    assert greedy in allowed and best in allowed
    assert total(best) == pytest.approx(min(map(total, allowed))) and total(greedy) <= total(first)


@pytest.mark.parametrize("seed", range(3))
def test_a_tour_of_plain_fluents_is_found_in_the_task(seed, tmp_path):
    distances = random_distances(11, seed) + np.random.default_rng(seed).integers(0, 900, (12, 12))
    plan = mptp.solve(*(files := matrix_tour(tmp_path, distances, closed=False)), strategy="tour")
    assert plan.lower_bound <= plan.cost == held_karp(distances)
    mptp.validate(*files, plan)


def test_a_closed_tour_round_a_circle_is_the_polygon(tmp_path):
    points = 1000 * np.exp(2j * np.pi * np.random.default_rng(0).permutation(40) / 40)
    distances = np.rint(abs(points[:, None] - points))
    assert mptp.solve(*matrix_tour(tmp_path, distances, closed=True), strategy="tour").cost == 40 * round(
        2000 * math.sin(math.pi / 40)
    )


@pytest.mark.parametrize("names", [("office", "office-9"), ("corridor", "corridor-9"), ("delivery", "delivery")])
def test_tours_with_work_doors_and_sources_are_valid_and_near_the_optimum(names):
    plan = mptp.solve(*(files := example(*names)), strategy="tour", cost="mptp")
    mptp.validate(*files[:2], plan, files[2])
    assert plan.cost <= 1.1 * mptp.solve(*files, cost="mptp").cost


def test_orderings_hold(tmp_path):
    facts = ["(robot_in r0)", "(after r3 r1)", "(after r2 r3)"]
    problem = problem_text("errands", "r0 r1 r2 r3 r4 - region", facts, [f"(visited r{n})" for n in range(1, 5)])
    files = write(tmp_path, DOMAIN.format(condition="", effect=""), problem, random_world(0, 4))
    assert [name for name in route(mptp.solve(*files, strategy="tour")) if name != "r4"] == ["r2", "r3", "r1"]


def test_a_leg_that_breaks_its_bound_is_repaired(tmp_path):
    world = open_world([(8, 2), (5, 2), (14, 2)], (20, 4), planner={"cost": "mptp", "weights": {"uncertainty": 0.01}})
    world["regions"]["r2"]["max_trace"] = 0.15
    assert route(mptp.solve(*visits(tmp_path, world), strategy="tour")) == ["r2", "r1"]


def test_a_task_that_is_no_tour_is_told_so(tmp_path):
    with pytest.raises(mptp.InputError, match="not a tour"):
        mptp.solve(*any_objects(tmp_path, random_world(0, 10), 3), strategy="tour")
