"""The time limit holds in every stage, and a plan says when the clock has had a part in it."""

import itertools

import pytest

import mptp
from benchmarks.problems import example, matrix_tour, random_distances
from mptp.base import clock
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, OutOfTimeError
from mptp.motion.edge_cache import edge_cache_of
from mptp.motion.roadmap import build_roadmap
from mptp.pddl.grounder import NO_BRIDGE
from mptp.planner import plain
from mptp.planner.job import ground_job, read_job
from mptp.search import space
from mptp.world.reader import read_world

TWO_WAYS = example("visits", "two-ways", "two-ways")


def slow_down(monkeypatch, seconds_a_look):
    """Returns the counter of the looks at the clock."""
    looks = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: next(looks) * seconds_a_look)
    return looks


def test_parts_and_last_touches_together_end_within_a_twentieth_past_the_limit(monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: 0.0)
    budget = Budget(10)
    monkeypatch.setattr(clock, "now", lambda: 9.5)
    part = budget.part(0.3)
    touches = budget.extended().extended().part(0.5).extended()
    monkeypatch.setattr(clock, "now", lambda: 10.4)
    assert not touches.spent and not budget.has_cut_in
    assert part.spent and budget.has_cut_in
    monkeypatch.setattr(clock, "now", lambda: 10.5)
    assert touches.spent


def test_building_a_roadmap_or_its_edge_cache_stops_at_the_limit(monkeypatch):
    world = read_world(TWO_WAYS[2])
    roadmap = build_roadmap(world, 0.5, 0)
    slow_down(monkeypatch, 2)
    with Budget(1).in_force():
        with pytest.raises(CutShortError):
            build_roadmap(world, 0.5, 0)
        with pytest.raises(CutShortError):
            edge_cache_of(roadmap)


def test_grounding_stops_at_the_limit(monkeypatch, tmp_path):
    files = matrix_tour(tmp_path, random_distances(30, 0), closed=False)
    monkeypatch.setattr(plain, "TaskSearch", lambda *_: pytest.fail("the whole task was grounded"))
    slow_down(monkeypatch, 2)
    with pytest.raises(OutOfTimeError):
        mptp.solve(*files, time_limit=1)


def test_a_slower_machine_finds_the_same_plan_or_says_why_not(monkeypatch):
    def solved():
        return mptp.solve(*TWO_WAYS, density=0.5, time_limit=60, risk=False)

    looks = slow_down(monkeypatch, 1e-9)
    fast = solved()
    needed = next(looks)
    assert not any("time limit" in note for note in fast.notes)
    differences = 0
    for share_of_the_limit in (0.4, 0.9, 1.3, 1.8, 2.5):
        slow_down(monkeypatch, share_of_the_limit * 60 / needed)
        try:
            slow = solved()
        except OutOfTimeError:
            continue
        if slow.actions != fast.actions:
            differences += 1
            assert any("time limit" in note for note in slow.notes)
    assert differences


def test_neither_heuristic_is_built_past_the_limit(monkeypatch, tmp_path):
    domain, problem = matrix_tour(tmp_path, random_distances(20, 0), closed=False)
    task = ground_job(read_job(domain, problem, None, {}), NO_BRIDGE)
    slow_down(monkeypatch, 2)
    with pytest.raises(CutShortError):
        space.Space(task, None, Budget(1))
    monkeypatch.setattr(space, "tabulate", lambda *_: None)
    with pytest.raises(CutShortError):
        space.Space(task, None, Budget(1))
