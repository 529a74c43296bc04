"""Searching a building visit by visit, against the search of all orders at once and against an independent search."""

from types import SimpleNamespace

import pytest

import mptp
from benchmarks.problems import ROOT, problem_text, visits, write
from mptp.motion import visits as visits_module
from mptp.motion.label_search import Effort
from mptp.motion.visit_search import VisitSearch
from mptp.systems.navigation.route_graph_search import RouteGraphSearch
from tests.support import box, route
from tests.walks import Walks

BY_THE_LIFT = {"a": [0.2, 2], "b": [2, 0.2]}
FAR_OFF = {"c": [7, 5.8], "d": [9.8, 3]}


def tower(count, landmarks=BY_THE_LIFT | FAR_OFF, **planner):
    """So many floors above the start, each with one stop. All their orders tie."""
    names = [f"f{number}" for number in range(count + 1)]
    regions = {f"r{number}": {"floor": name, "point": [8, 1 + 0.7 * (number % 6)]} for number, name in enumerate(names)}
    return {
        "floors": {name: {"map": {"bounds": [0, 0, 10, 6]}, "landmarks": dict(landmarks)} for name in names},
        "lifts": {"west": {"stops": {name: [1, 1] for name in names}, "seconds": 4}},
        "robot": {"start": [8, 1, 0]},
        "regions": regions,
        "planner": {"density": 0.6, "weights": {"uncertainty": 5}, **planner},
    }


@pytest.fixture
def seen(monkeypatch):
    """The labels that are spent, the bounds that visits give, and the passes over all orders at once."""
    seen = SimpleNamespace(labels=0, bounds=[], passes=0)
    spend = Effort.spend
    least_cost = VisitSearch.least_cost
    pass_over_orders = RouteGraphSearch._pass_over_orders

    def counted_spend(effort, labels):
        seen.labels += labels
        spend(effort, labels)

    def noted_least_cost(*arguments):
        seen.bounds.append(least_cost(*arguments))
        return seen.bounds[-1]

    def counted_pass(*arguments):
        seen.passes += 1
        return pass_over_orders(*arguments)

    monkeypatch.setattr(Effort, "spend", counted_spend)
    monkeypatch.setattr(VisitSearch, "least_cost", noted_least_cost)
    monkeypatch.setattr(RouteGraphSearch, "_pass_over_orders", counted_pass)
    return seen


def all_at_once(files, monkeypatch):
    """The best plan on the roadmap, by the search that knows no visits."""
    with monkeypatch.context() as patch:
        patch.setattr(RouteGraphSearch, "_is_cut_by_rides", lambda search: False)
        plan = mptp.solve(*files, risk=False, shortcuts=False)
    assert plan.status == "optimal"
    return plan


@pytest.mark.end_to_end
def test_a_proof_by_visits_takes_a_fraction_of_the_labels(tmp_path, seen, monkeypatch):
    files = visits(tmp_path, tower(7))
    assert mptp.solve(*files, risk=False).status == "optimal"
    assert seen.passes == 0
    by_visits = seen.labels
    seen.labels = 0
    all_at_once(files, monkeypatch)
    assert by_visits < seen.labels / 4


@pytest.mark.end_to_end
def test_no_walk_of_an_independent_search_beats_the_bound_or_the_plan(tmp_path, seen):
    world = tower(2, density=0.4)
    files = visits(tmp_path, world)
    plan = mptp.solve(*files, cost="mptp", risk=False, shortcuts=False)
    cheapest = Walks(mptp.roadmap(files[2]), world).cheapest(["r1", "r2"], 1.01 * plan.cost)
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(cheapest, rel=0.005)
    assert plan.lower_bound < seen.bounds[-1] <= cheapest * 1.001


def with_a_second_lift(folder):
    world = tower(3)
    world["lifts"]["east"] = {"stops": {"f1": [9, 5], "f2": [9, 5], "f3": [9, 5]}, "seconds": 8}
    return visits(folder, world)


def with_a_stop_in_the_cabin(folder):
    world = tower(3)
    world["regions"]["r2"] |= {"point": [1, 1], "heading": 2.0}
    world["regions"]["r4"] = {"floor": "f1", "polygon": box(4, 4, 6, 5.5)}
    return visits(folder, world)


def with_a_door(folder):
    world = tower(3)
    world["floors"]["f2"]["map"]["walls"] = [[[5, 0], [5, 2]], [[5, 4], [5, 6]]]
    world["regions"]["hall"] = {"floor": "f2", "point": [3, 3]}
    world["doors"] = {"d": {"segment": [[5, 2], [5, 4]], "between": ["hall", "r2"]}}
    facts = ["(robot_in r0) (hasdoor hall d) (hasdoor r2 d)"]
    goals = ["(visited r1) (visited r2) (visited r3) (robot_in r0)"]
    problem = problem_text("corridor", "r0 r1 r2 r3 hall - room d - door", facts, goals)
    return write(folder, ROOT / "pddl_domains/corridor.pddl", problem, world)


@pytest.mark.parametrize("task", [with_a_second_lift, with_a_stop_in_the_cabin, with_a_door])
def test_visits_bound_the_search_of_all_orders_at_once_closely(task, tmp_path, seen, monkeypatch):
    files = task(tmp_path)
    best = all_at_once(files, monkeypatch)
    plan = mptp.solve(*files, risk=False, shortcuts=False)
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(best.cost, rel=0.005)
    assert 0.99 * best.cost < seen.bounds[-1] <= 1.001 * best.cost


def test_where_the_lift_is_dark_the_bound_is_loose_and_all_orders_are_searched(tmp_path, seen, monkeypatch):
    files = visits(tmp_path, tower(3, FAR_OFF))
    plan = mptp.solve(*files, risk=False, shortcuts=False)
    assert seen.bounds[-1] < 0.995 * plan.cost
    assert seen.passes > 0
    assert plan.status == "optimal"
    assert plan.cost <= all_at_once(files, monkeypatch).cost * 1.001


def test_shortcuts_may_make_up_what_the_bound_lacks(tmp_path, seen, monkeypatch):
    files = visits(tmp_path, tower(3))
    plan = mptp.solve(*files, risk=False)
    assert (plan.status, seen.passes) == ("optimal", 0)
    assert plan.cost < seen.bounds[-1] < all_at_once(files, monkeypatch).cost / 1.001


def test_a_proof_that_is_forecast_to_be_out_of_reach_is_not_tried(tmp_path, seen, monkeypatch):
    monkeypatch.setattr(VisitSearch, "labels_unshared", lambda search: 10**9)
    plan = mptp.solve(*visits(tmp_path, tower(3, FAR_OFF)), risk=False, shortcuts=False)
    assert seen.passes == 0
    assert plan.status == "feasible"
    assert "too many orders" in plan.notes[0]
    assert plan.lower_bound < plan.cost


def test_visits_that_are_too_many_to_list_leave_the_proof_to_the_other_search(tmp_path, seen, monkeypatch):
    monkeypatch.setattr(visits_module, "_MOST_PARTS", 3)
    plan = mptp.solve(*visits(tmp_path, tower(3)), risk=False)
    assert not seen.bounds
    assert plan.status == "optimal"
    assert sorted(route(plan)) == ["r1", "r2", "r3"]
