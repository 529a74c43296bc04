"""The search with the navigation attachment, against plain enumeration."""

import math

import networkx
import pytest

import mptp
from benchmarks.problems import ROOT, problem_text, visits, write
from tests.support import enumerated_cost, navigation_space, open_world, random_world

pytestmark = pytest.mark.usefixtures("counted_clock")

DOMAIN = """(define (domain errands) (:types region)
  (:predicates (robot_in ?r - region) (visited ?r - region) (after ?early ?late - region))
  (:functions (act-cost) (count) (battery) (triggered ?from ?to - region) (external) (bound))
  (:action goto :parameters (?from ?to - region)
    :precondition (and (robot_in ?from) (not (= ?from ?to)) {condition}
                       (forall (?r - region) (imply (after ?r ?to) (visited ?r))))
    :effect (and (not (robot_in ?from)) (robot_in ?to) (visited ?to) (when (not (visited ?to)) (increase (count) 1))
                 (assign (triggered ?from ?to) 1) (increase (act-cost) (external)) {effect})))"""
STRATEGIES = ["astar", "eager", "auto"]
ALL = ["(visited r1)", "(visited r2)", "(visited r3)"]
SHAPES = {
    "any two": ("", "", ["(visited r0)"], ["(>= (count) 2)"]),
    "orderings": ("", "", ["(after r3 r1)", "(after r2 r3)"], ALL),
    "back home": ("", "", [], [*ALL[:2], "(robot_in r0)"]),
    "a battery": ("(>= (battery) (external))", "(assign (battery) 12)", ["(= (battery) 7)"], ALL),
    "a bound in the domain": ("(< (bound) 0.08)", "", [], ALL[:2]),
}


def check(files, depth, **options):
    """Enumeration takes each motion's own cheapest path, so whole routes may do better, and never worse."""
    options |= {"belief_tolerance": 0, "shortcuts": False, "risk": False}
    expected = enumerated_cost(navigation_space(files, **options), depth)
    if expected == math.inf:
        for strategy in STRATEGIES:
            with pytest.raises((mptp.NoPlanError, mptp.LimitError)):
                mptp.solve(*files, strategy=strategy, time_limit=0.5, **options)
        return expected
    plans = [mptp.solve(*files, strategy=strategy, **options) for strategy in STRATEGIES]
    least_known = min(expected, *(plan.cost for plan in plans))
    validated = []
    for plan in plans:
        assert plan.status == "optimal"
        assert plan.cost <= expected * (1 + 1e-4)
        assert plan.lower_bound <= least_known * (1 + 1e-9)
        assert plan.cost == pytest.approx(expected) or options["cost"] != "euclidean"
        if (plan.actions, plan.cost) not in validated:  # the strategies mostly agree
            mptp.validate(*files[:2], plan, files[2])
            validated.append((plan.actions, plan.cost))
    return expected


@pytest.mark.parametrize("cost", ["euclidean", "petlon", "sigma-euclidean", "mptp", "mptp-risk"])
@pytest.mark.parametrize("seed", range(2))
def test_three_stops(seed, cost, heuristic, tmp_path):
    assert check(visits(tmp_path, random_world(seed, 3)), 4, cost=cost, seed=seed) < math.inf


@pytest.mark.parametrize(("cost", "stops"), [("petlon", 6), ("mptp", 5)])
def test_more_stops(cost, stops, tmp_path):
    assert check(visits(tmp_path, random_world(5, stops)), stops, cost=cost) < math.inf


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(2))
def test_other_shapes_of_task(seed, shape, heuristic, tmp_path):
    condition, effect, facts, goals = SHAPES[shape]
    problem = problem_text("errands", "r0 r1 r2 r3 - region", ["(robot_in r0)", *facts], goals)
    files = write(tmp_path, DOMAIN.format(condition=condition, effect=effect), problem, random_world(10 + seed, 3))
    check(files, 4, cost="mptp")


@pytest.mark.parametrize("cost", ["euclidean", "petlon", "mptp"])
@pytest.mark.parametrize("bound", [0.02, 1.0])
def test_doors(bound, cost, heuristic, tmp_path):
    walls = {"walls": [[[4, 0], [4, 1.4]], [[4, 2.6], [4, 6.5]], [[8, 0], [8, 1.4]], [[8, 2.6], [8, 8]]]}
    doors = {
        "d1": {"between": ["r0", "r1"], "segment": [[4, 1.4], [4, 2.6]], "max_trace": bound},
        "d2": {"between": ["r1", "r2"], "segment": [[8, 1.4], [8, 2.6]], "max_trace": 1.0},
    }
    world = open_world(
        [(1, 2), (6, 3), (10, 2)], map=walls, doors=doors, landmarks={"l": [7, 5]}, planner={"density": 0.7}
    )
    facts = ["(robot_in r0)", "(hasdoor r0 d1) (hasdoor r1 d1) (hasdoor r1 d2) (hasdoor r2 d2)"]
    problem = problem_text("corridor", "r0 r1 r2 - room d1 d2 - door", facts, ["(visited r2)"])
    assert check(write(tmp_path, ROOT / "pddl_domains/corridor.pddl", problem, world), 4, cost=cost) < math.inf


@pytest.mark.parametrize("seed", range(5))
def test_the_default_tolerance_stays_within_half_a_percent(seed, tmp_path):
    files = visits(tmp_path, random_world(seed, 5))
    default, finest = (
        mptp.solve(*files, cost="mptp", belief_tolerance=x, shortcuts=False, risk=False) for x in (0.2, 0)
    )
    assert default.cost == pytest.approx(finest.cost, rel=0.005)


def test_a_path_by_length_is_networkx_s_shortest_on_the_roadmap(tmp_path):
    files = visits(tmp_path, random_world(3, 2), stops=["r2"])
    graph = mptp.roadmap(files[2])
    [end] = [node for node, regions in graph.nodes(data="regions") if "r2" in regions]
    assert mptp.solve(*files, cost="petlon", shortcuts=False, risk=False).cost == pytest.approx(
        networkx.dijkstra_path_length(graph, graph.graph["start"], end)
    )
