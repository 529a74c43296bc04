import numpy as np
import pytest

from benchmarks.problems import matrix_tour, random_distances
from mptp.pddl.task import Bridge
from mptp.planner.job import ground_job, read_job
from mptp.search.heuristics.estimates import Estimates
from mptp.search.oracle import Oracle
from tests.search.test_task_search import held_karp


@pytest.mark.parametrize("seed", range(5))
def test_the_first_estimate_lies_a_little_below_the_optimum(seed, tmp_path):
    distances = random_distances(8, seed) + np.random.default_rng(seed).integers(0, 300, (9, 9))
    task = ground_job(read_job(*matrix_tour(tmp_path, distances, closed=False), None, {}), Bridge())
    assert 0.8 <= Estimates(task, Oracle(task, None)).cost(task.initial, 0) / held_karp(distances) <= 1 + 1e-9
