"""Plain numeric planning, and attachments of the user's own."""

import csv
import itertools
import os
import signal

import numpy as np
import pytest

import mptp
from benchmarks.problems import ROOT, example, matrix_tour, random_distances, write
from examples.own_attachment import FLOORS, Lift
from mptp.base import limits

STRATEGIES = ["auto", "astar", "eager"]
FLOORS_TASK = ROOT / "pddl_domains/visits.pddl", ROOT / "problems/floors.pddl"


def task(folder, actions, init="", goal="(done)", metric="(:metric minimize (cost))"):
    domain = f"""(define (domain d) (:constants a b c) (:predicates (done) (p) (q) (has ?x))
        (:functions (cost) (fuel) (price ?x)) {actions})"""
    return write(
        folder, domain, f"(define (problem p) (:domain d) (:init (= (cost) 0) {init}) (:goal {goal}) {metric})"
    )


def held_karp(distances):
    best = {(1, 0): 0.0}
    for visited, last in itertools.product(range(1, 2 ** len(distances), 2), range(len(distances))):
        for stop in range(len(distances)) if (visited, last) in best else ():
            if not visited >> stop & 1:
                key = visited | 1 << stop, stop
                best[key] = min(best.get(key, np.inf), best[visited, last] + distances[last, stop])
    return min(cost for (visited, _), cost in best.items() if visited == 2 ** len(distances) - 1)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(4))
def test_asymmetric_tours_equal_dynamic_programming(seed, strategy, tmp_path):
    distances = random_distances(9, seed) + np.random.default_rng(seed).integers(0, 900, (10, 10))
    plan = mptp.solve(*matrix_tour(tmp_path, distances, closed=False), strategy=strategy)
    assert (plan.status, plan.cost, plan.lower_bound) == ("optimal", held_karp(distances), held_karp(distances))


CASES = {
    "conditional effects read the state before": (
        "(:action flip :effect (and (when (p) (not (p))) (when (not (p)) (p)) (when (p) (done)) (increase (cost) 1)))",
        {},
        2,
    ),
    "a quantified goal with a choice": (
        "(:action buy :parameters (?x) :effect (and (has ?x) (increase (cost) (price ?x))))",
        {
            "init": "(= (price a) 5) (= (price b) 2) (= (price c) 4)",
            "goal": "(exists (?x ?y) (and (not (= ?x ?y)) (has ?x) (has ?y)))",
        },
        6,
    ),
    "a missing price is not a price of 0": (
        "(:action buy :parameters (?x) :effect (and (done) (increase (cost) (price ?x))))",
        {"init": "(= (price b) 7)"},
        7,
    ),
    "a numeric goal": (
        """(:action sip :effect (and (increase (fuel) 1) (increase (cost) 2)))
           (:action gulp :effect (and (increase (fuel) 3) (increase (cost) 5)))""",
        {"goal": "(= (fuel) 7)"},
        12,
    ),
    "computed durations and total-time": (
        """(:durative-action wait :parameters (?x) :duration (= ?duration (/ (price ?x) 4))
             :condition (at start (not (has ?x))) :effect (at end (has ?x)))""",
        {
            "init": "(= (price a) 1) (= (price b) 6)",
            "goal": "(and (has a) (has b))",
            "metric": "(:metric minimize (total-time))",
        },
        1.75,
    ),
    "a start effect serves the action's own end condition": (
        """(:durative-action go :duration (= ?duration 1) :condition (at end (p))
             :effect (and (at start (p)) (at end (done)) (at end (increase (cost) 3))))""",
        {},
        3,
    ),
    "a rebate after the goal": (
        """(:action work :precondition (not (done)) :effect (and (done) (increase (cost) 5)))
           (:action claim :precondition (and (done) (not (p))) :effect (and (p) (decrease (cost) 8)))""",
        {},
        -3,
    ),
    "a maximised metric": (
        "(:action buy :parameters (?x) :precondition (not (done)) :effect (and (done) (increase (cost) (price ?x))))",
        {"init": "(= (price a) 5) (= (price b) 9)", "metric": "(:metric maximize (cost))"},
        9,
    ),
}


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("name", CASES)
def test_small_tasks_get_the_cost_worked_out_on_paper(name, strategy, heuristic, tmp_path):
    actions, problem, cost = CASES[name]
    plan = mptp.solve(*(files := task(tmp_path, actions, **problem)), strategy=strategy, sequential=True)
    assert (plan.status, plan.cost) == ("optimal", cost)
    mptp.validate(*files, plan)


def test_a_metric_that_falls_for_ever_is_never_optimal(counted_clock, tmp_path):
    plan = mptp.solve(*task(tmp_path, "(:action earn :effect (and (done) (decrease (cost) 1)))"), time_limit=0.3)
    assert (plan.status, plan.lower_bound) == ("feasible", None)


def test_a_task_that_needs_overlap_has_no_sequential_plan(tmp_path):
    actions = """(:durative-action light :duration (= ?duration 5) :effect (and (at start (p)) (at end (not (p)))))
        (:durative-action mend :duration (= ?duration 2) :condition (over all (p)) :effect (at end (done)))"""
    with pytest.raises(mptp.NoPlanError, match="no sequential plan"):
        mptp.solve(*task(tmp_path, actions), sequential=True)


def test_an_unreachable_goal_is_named(tmp_path):
    with pytest.raises(mptp.NoPlanError, match=r"makes \(q\) true"):
        mptp.solve(*task(tmp_path, "(:action go :effect (done))", goal="(and (done) (q))"))


def test_the_memory_limit_ends_an_endless_search(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SEARCH_BYTES", 1_000_000)
    steps = " ".join(
        f"(:action {way} :effect (and ({way} (fuel) 2) (increase (cost) 1)))" for way in ("increase", "decrease")
    )
    with pytest.raises(mptp.LimitError, match="memory limit"):
        mptp.solve(*task(tmp_path, steps, goal="(= (fuel) 7)"))


def test_too_many_ground_actions_are_refused(tmp_path):
    domain = "(define (domain d) (:predicates (p ?a)) (:action a :parameters (?a ?b ?c ?d ?e) :effect (p ?a)))"
    problem = f"(define (problem p) (:domain d) (:objects {' '.join(f'o{n}' for n in range(50))}) (:goal (p o1)))"
    with pytest.raises(mptp.InputError, match="limit"):
        mptp.solve(*write(tmp_path, domain, problem))


def test_a_domain_that_needs_an_attachment_is_an_error_without_one():
    with pytest.raises(mptp.InputError, match=r"office.pddl:\d+:\d+: 'goto_region' raises \(triggered"):
        mptp.solve(*example("office", "office-2")[:2])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_example_attachment_gets_the_best_permutation(strategy):
    def ride(order):
        floors = [0, *(FLOORS[name] for name in order)]
        directions = [1, *np.sign(np.diff(floors))]
        return abs(np.diff(floors)).sum() + 2 * np.count_nonzero(np.diff(directions))

    best = min(map(ride, itertools.permutations(["lab", "archive", "roof"])))
    assert mptp.solve(*FLOORS_TASK, attachment=Lift(), strategy=strategy).cost == best


def test_astar_calls_the_attachment_less_than_eager():
    lazy, eager = (mptp.solve(*FLOORS_TASK, attachment=Lift(), strategy=s).statistics for s in ("astar", "eager"))
    assert lazy.motion_calls < eager.motion_calls


def test_an_attachment_that_breaks_its_own_bound_is_caught():
    class Boastful(Lift):
        def lower_bound(self, call, state):
            return 100

    with pytest.raises(mptp.InputError, match="less than its own lower bound"):
        mptp.solve(*FLOORS_TASK, attachment=Boastful())


def test_ctrl_c_gives_the_best_plan_so_far_with_its_bound():
    class Interrupted:
        """Its lower bound of 0 leaves much to prove after the first plan."""

        calls = 0

        def initial_state(self):
            return ()

        def lower_bound(self, call, state):
            return 0

        def outcomes(self, call, state):
            self.calls += 1
            if self.calls == 40:
                os.kill(os.getpid(), signal.SIGINT)
            yield mptp.Outcome({"external": 1}, (*state, call.args))

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts with Ctrl-C ignored
    plan = mptp.solve(*example("corridor", "corridor-6")[:2], attachment=Interrupted())
    assert plan.status == "feasible" and plan.lower_bound < 6 <= plan.cost and "Interrupted" in plan.notes[0]


def test_public_problems_get_their_published_optima(public_data, counted_clock):
    """Within 3,000 looks at the clock each, four in five must be proved. The rest must bracket their optima."""
    folder = public_data / "pddl"
    with open(folder / "expected.tsv") as table:
        known = [row for row in list(csv.reader(table, delimiter="\t"))[1:] if row[3]]
    assert known
    unproved = []
    for _, domain, problem, published, *_ in known:
        optimum = float(published)
        try:
            plan = mptp.solve(folder / domain, folder / problem, time_limit=3, sequential=True)
        except mptp.LimitError:
            unproved.append(problem)
            continue
        if plan.status == "optimal":
            assert plan.cost == pytest.approx(optimum), problem
        else:
            unproved.append(problem)
            assert plan.cost >= optimum - 1e-6, problem
            assert plan.lower_bound is None or plan.lower_bound <= optimum + 1e-6, problem
    assert len(unproved) <= len(known) / 5, unproved


def test_a_first_plan_is_found_where_meeting_a_goal_uses_parts_up(counted_clock, tmp_path):
    domain = """(define (domain d) (:types part car zone kind) (:constants shop - zone a b c - kind)
      (:predicates (robot ?z - zone) (in ?p - part ?z - zone) (fresh ?p - part ?k - kind) (built ?c - car))
      (:action move :parameters (?a ?b - zone) :precondition (robot ?a) :effect (and (not (robot ?a)) (robot ?b)))
      (:action carry :parameters (?p - part ?a ?b - zone) :precondition (and (robot ?a) (in ?p ?a))
        :effect (and (not (robot ?a)) (not (in ?p ?a)) (robot ?b) (in ?p ?b)))
      (:action build :parameters (?x ?y ?z - part ?c - car)
        :precondition (and (robot shop) (in ?x shop) (in ?y shop) (in ?z shop) (fresh ?x a) (fresh ?y b) (fresh ?z c))
        :effect (and (built ?c) (not (fresh ?x a)) (not (fresh ?y b)) (not (fresh ?z c)))))"""
    parts = [kind + number for kind in "abc" for number in "123"]
    init = " ".join(f"(in {part} z{part[0]}) (fresh {part} {part[0]})" for part in parts)
    problem = f"""(define (problem p) (:domain d) (:objects {" ".join(parts)} - part x y z - car za zb zc - zone)
      (:init (robot shop) {init}) (:goal (and (built x) (built y) (built z))))"""
    plan = mptp.solve(*(files := write(tmp_path, domain, problem)), time_limit=2)
    mptp.validate(*files, plan)
    assert plan.lower_bound <= 21 <= plan.cost  # each part is fetched in two steps
