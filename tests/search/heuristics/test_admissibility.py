"""The heuristic at the root against enumeration.

A plan's `lower_bound` cannot show a heuristic that is too high, since the incumbent cuts it down to the plan's cost.
`Space.to_go` is not cut down.
"""

import math

import numpy as np
import pytest

from benchmarks.problems import matrix_tour, problem_text, random_distances, write
from mptp.base.clock import Budget
from mptp.pddl.task import Bridge
from mptp.planner.job import ground_job, read_job
from mptp.search.heuristics import table
from mptp.search.heuristics.estimates import Estimates
from mptp.search.space import Space
from tests.search.test_optimality import DOMAIN, SHAPES
from tests.search.test_task_search import CASES, task
from tests.support import enumerated_cost, navigation_space, random_world

FALLING_METRICS = ("a rebate after the goal", "a maximised metric")  # for these no heuristic claims a bound
ENDLESS = "a numeric goal"  # it has too many states for a table


@pytest.fixture(params=[table.Table, Estimates])
def kind(request, monkeypatch):
    if request.param is Estimates:
        monkeypatch.setattr(table, "MAX_TRANSITIONS", 0)
    return request.param


def plain_space(files):
    job = read_job(*files, None, {"sequential": True})
    return Space(ground_job(job, Bridge()), None, Budget(600))


def check_root(space, kind, depth):
    """The best plan up to this depth costs at least the optimum. A bound of 0 would show nothing."""
    assert isinstance(space.heuristic, kind)
    optimum = enumerated_cost(space, depth)
    assert optimum < math.inf
    assert 0 < space.to_go(space.root) <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("name", [name for name in CASES if name not in (*FALLING_METRICS, ENDLESS)])
def test_the_root_bound_holds_with_choices_durations_and_conditional_effects(name, kind, tmp_path):
    actions, problem, _ = CASES[name]
    check_root(plain_space(task(tmp_path, actions, **problem)), kind, depth=7)


def test_the_root_bound_holds_for_a_numeric_goal(tmp_path):
    actions, problem, _ = CASES[ENDLESS]
    check_root(plain_space(task(tmp_path, actions, **problem)), Estimates, depth=7)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_root_bound_holds_on_asymmetric_tours(seed, closed, kind, tmp_path):
    distances = random_distances(4, seed) + np.random.default_rng(seed).integers(0, 900, (5, 5))
    check_root(plain_space(matrix_tour(tmp_path, distances, closed=closed)), kind, depth=6)


@pytest.mark.parametrize("cost", ["euclidean", "mptp"])
@pytest.mark.parametrize("shape", ["any two", "orderings", "back home", "a battery"])
def test_the_root_bound_holds_with_motions(shape, cost, kind, tmp_path):
    condition, effect, facts, goals = SHAPES[shape]
    problem = problem_text("errands", "r0 r1 r2 r3 - region", ["(robot_in r0)", *facts], goals)
    files = write(tmp_path, DOMAIN.format(condition=condition, effect=effect), problem, random_world(10, 3))
    check_root(navigation_space(files, cost=cost), kind, depth=4)
