"""Rates, chosen durations and timed effects on numbers. The expected values are worked by hand."""

import pytest

import mptp
from benchmarks.problems import write
from mptp.base.records import PlannedAction, Terms
from mptp.pddl.progression import problem_after
from mptp.pddl.reader import parse_domain, parse_problem, read_source
from mptp.pddl.syntax import Fluent
from mptp.pddl.task import Bridge
from mptp.pddl.tokens import Source
from tests.pddl.writing import write_problem


def task(folder, actions, init, goal, metric="(total-time)"):
    domain = f"""(define (domain d) (:constants a b) (:predicates (free ?r) (worn ?r) (done))
      (:functions (charge ?r) (rate ?r) (pace ?r) (stock) (paid)) {actions})"""
    values = " ".join(f"(= (charge {r}) 0) (= (rate {r}) 2) (= (pace {r}) 0.5)" for r in "ab")
    problem = f"""(define (problem p) (:domain d) (:init (free a) (free b) {values} {init}) (:goal {goal})
      (:metric minimize {metric}))"""
    return write(folder, domain, problem)


def best_cost(files):
    plan = mptp.solve(*files, time_limit=20)
    mptp.validate(*files, plan)
    assert plan.status == "optimal"
    return pytest.approx(plan.cost, abs=0.005)


def charging(gain, duration="(<= ?duration 60)"):
    return f"""(:durative-action charge :parameters (?r) :duration {duration} :condition (at start (free ?r))
      :effect (and (at start (not (free ?r))) {gain}))"""


FLOW = "(increase (charge ?r) (* #t (rate ?r)))"
WEAR = "(:action wear :effect (forall (?r) (when (worn ?r) (and (assign (rate ?r) 1) (assign (pace ?r) 1)))))"


@pytest.mark.parametrize(
    "gain",
    [
        "(at end (increase (charge ?r) (* ?duration (rate ?r))))",
        "(at end (increase (charge ?r) (* (rate ?r) ?duration)))",
        "(at end (increase (charge ?r) (/ ?duration (pace ?r))))",
        FLOW,
        "(increase (charge ?r) (* (rate ?r) #t))",
        "(increase (charge ?r) (/ #t (pace ?r)))",
        "(decrease (charge ?r) (- (* 2 (* #t (/ (rate ?r) 2)))))",
    ],
)
def test_a_rate_may_be_a_fluent_that_changes_only_for_another_robot(gain, tmp_path):
    files = task(tmp_path, charging(gain) + WEAR, "(worn b)", "(>= (charge a) 10)")
    assert best_cost(files) == 5


def test_a_rate_may_change_while_the_action_runs(tmp_path):
    # 6 units come in the first 3 s, and the other 4 at half a unit a second.
    assert best_cost(task(tmp_path, charging(FLOW), "(at 3 (= (rate a) 0.5))", "(>= (charge a) 10)")) == 11


def test_a_duration_may_be_limited_by_what_an_earlier_chosen_duration_left(tmp_path):
    actions = """(:durative-action charge :parameters (?voucher) :duration (<= ?duration (/ (- 10 (charge a)) (rate a)))
        :condition (and (at start (free ?voucher)) (at start (not (done))))
        :effect (and (at start (not (free ?voucher))) (at start (done)) (at end (not (done)))
          (at end (increase (charge a) (* ?duration (rate a))))))
      (:durative-action haul :duration (= ?duration 1) :condition (at start (and (not (done)) (>= (charge a) 8)))
        :effect (and (at start (decrease (charge a) 8)) (at start (done)) (at end (not (done)))
          (at end (increase (stock) 1))))"""
    # Two hauls need 16 units, which take 8 s, and the battery holds only 10.
    assert best_cost(task(tmp_path, actions, "(= (stock) 0)", "(>= (stock) 2)")) == 10


def test_a_price_that_is_negative_is_not_taken_for_a_bound(tmp_path):
    actions = """(:durative-action work :duration (= ?duration 1) :condition (at start (free a))
        :effect (and (at start (not (free a))) (at end (done))))
      (:durative-action sell :duration (= ?duration 3) :condition (at start (free b))
        :effect (and (at start (not (free b))) (at end (increase (paid) (stock))) (at end (assign (stock) 0))))"""
    files = task(tmp_path, actions, "(= (stock) -9) (= (paid) 0) (at 1 (worn a))", "(done)", "(+ (total-time) (paid))")
    assert best_cost(files) == 3 - 9


def test_a_metric_that_improves_without_end_is_refused_and_not_called_unsolvable(tmp_path):
    files = task(tmp_path, charging(FLOW, "(>= ?duration 1)"), "", "(>= (charge a) 1)", "(- (total-time) (charge a))")
    with pytest.raises(mptp.InputError, match="the metric has no best value"):
        mptp.solve(*files)


PACK = "(:durative-action pack :duration (= ?duration 5) :condition (at start (>= (stock) 3)) :effect (at end (done)))"
DELIVERIES = [
    "(at 10 (assign (stock) 5))",
    "(= (stock) 1) (at 4 (increase (stock) 1)) (at 10 (increase (stock) 1))",
    "(= (stock) 1) (at 4 (decrease (stock) 1)) (at 10 (assign (stock) (+ (stock) (rate a) 1)))",
    "(= (stock) 0) (at 4 (when (worn a) (assign (stock) 5))) (at 10 (when (free a) (assign (stock) 5)))",
    "(= (stock) 0) (at 10 (forall (?r) (increase (stock) (rate ?r))))",
    "(= (stock) 0) (at 4) (at 10 (when (free a) (assign (stock) 5)) (when (worn a) (done)))",
]


@pytest.mark.parametrize("init", DELIVERIES)
def test_a_timed_effect_may_be_any_effect(init, tmp_path):
    assert best_cost(task(tmp_path, PACK, init, "(done)")) == 15


def parsed(files):
    domain = parse_domain(read_source(files[0]))
    return domain, parse_problem(read_source(files[1]), domain)


@pytest.mark.parametrize("init", DELIVERIES)
def test_timed_effects_are_written_so_that_they_read_back(init, tmp_path):
    domain, problem = parsed(task(tmp_path, PACK, init, "(done)"))
    assert parse_problem(Source("written", write_problem(problem, domain)), domain).timed == problem.timed


def test_a_timed_effect_that_reads_an_undefined_fluent_is_refused(tmp_path):
    with pytest.raises(mptp.InputError, match="timed effect at 10 reads a fluent that has no value"):
        mptp.solve(*task(tmp_path, PACK, "(at 10 (assign (stock) (paid)))", "(done)"))


def test_the_rest_of_a_problem_has_the_timed_effects_that_are_past_and_shifts_the_others(tmp_path):
    init = "(= (stock) 1) (at 3 (= (rate a) 0.5)) (at 3 (increase (stock) (rate a))) (at 9 (increase (stock) 1))"
    domain, problem = parsed(task(tmp_path, charging(FLOW), init, "(done)"))
    rest = problem_after(domain, problem, Bridge(), [PlannedAction("charge", ["a"], 1.0, 4.0, 4.0, Terms(), [])], 5.0)
    assert rest.values[Fluent("stock")] == 1 + 2
    assert rest.values[Fluent("charge", ("a",))] == 2 * 2 + 2 * 0.5
    assert [time for time, _ in rest.timed] == [4]
