"""The search in groups and bands finds what plain A* does, which is the search in one group."""

import math

import pytest

import mptp
from benchmarks.problems import visits
from mptp.base import compiled
from mptp.motion import pathfinder, walk_search
from tests.support import random_world


@pytest.fixture(autouse=True)
def even_small_searches_have_groups(monkeypatch):
    monkeypatch.setattr(walk_search, "_FEW_EDGES", 0)


def searches_of(files, monkeypatch, **options):
    """For each search of a solve: its walk, the labels spent by then, and whether it had several groups."""
    searches = []

    def search_walk(cache, routes, *others):
        walk = walk_search.search_walk(cache, routes, *others)
        searches.append(
            (walk[:3], others[-1].spent, len(walk_search._grouped_stages(routes, len(cache.graph.heads))) > 1)
        )
        return walk

    monkeypatch.setattr(pathfinder, "search_walk", search_walk)
    mptp.solve(*files, risk=False, shortcuts=False, density=1, **options)
    return searches


@pytest.mark.parametrize(("seed", "cost"), [(1, "mptp"), (2, "mptp-risk"), (4, "mptp-risk")])
def test_groups_find_the_walks_of_one_open_list(seed, cost, tmp_path, monkeypatch):
    files = visits(tmp_path, random_world(seed, 5))
    walks, _, has_groups = zip(*searches_of(files, monkeypatch, cost=cost), strict=True)
    assert any(has_groups)
    monkeypatch.setattr(walk_search, "_FEW_EDGES", math.inf)
    assert walks == tuple(walk for walk, _, _ in searches_of(files, monkeypatch, cost=cost))


def test_the_work_that_is_counted_does_not_depend_on_the_cores(tmp_path, monkeypatch):
    files = visits(tmp_path, random_world(2, 5))
    monkeypatch.setattr(compiled, "core_count", lambda: 1)
    on_one = searches_of(files, monkeypatch)
    monkeypatch.setattr(compiled, "core_count", lambda: 4)
    assert searches_of(files, monkeypatch) == on_one
