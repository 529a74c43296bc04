"""What is claimed where taking actions one at a time may not be best."""

import pytest

import mptp
from benchmarks.problems import write

DOMAIN = """(define (domain cellar) (:predicates (match) (lit) (mended) (bold)) (:functions (total-cost))
  (:durative-action light :duration (= ?duration 5) :condition (at start (match))
    :effect (and (at start (not (match))) (at start (lit)) (at end (not (lit))) (at end (increase (total-cost) 1))))
  (:durative-action mend :duration (= ?duration 2) :condition (over all (lit))
    :effect (and (at end (mended)) (at end (increase (total-cost) 1))))
  (:durative-action grope :duration (= ?duration 2) :condition (at start (bold))
    :effect (and (at end (mended)) (at end (increase (total-cost) 100)))))"""


def cellar(folder, init):
    problem = f"""(define (problem p) (:domain cellar) (:init (= (total-cost) 0) {init})
      (:goal (mended)) (:metric minimize (total-cost)))"""
    return write(folder, DOMAIN, problem)


def test_an_overlap_that_lowers_a_cost_other_than_time_is_found(tmp_path):
    files = cellar(tmp_path, "(match) (bold)")
    plan = mptp.solve(*files)
    mptp.validate(*files, plan)
    assert (plan.status, plan.cost) == ("optimal", 2)
    assert mptp.solve(*files, sequential=True).cost == 100


def test_a_search_that_tried_no_overlaps_does_not_say_that_they_fail(tmp_path):
    files = cellar(tmp_path, "(at 3 (match))")
    assert mptp.solve(*files).cost == 2
    with pytest.raises(mptp.NoPlanError, match=r"So there is no sequential plan\.$"):
        mptp.solve(*files, sequential=True)


SOCKET = """(define (domain socket) (:predicates (plug) (open) (charged))
  (:durative-action rest :duration (= ?duration 5) :condition (at start (open))
    :effect (when (at start (plug)) (at end (charged)))))"""


def socket(folder, init):
    return write(
        folder, SOCKET, f"(define (problem p) (:domain socket) (:init (at 3 (open)) {init}) (:goal (charged)))"
    )


def test_an_effect_may_test_at_the_start_what_never_changes(tmp_path):
    files = socket(tmp_path, "(plug)")
    plan = mptp.solve(*files)
    mptp.validate(*files, plan)
    assert plan.cost == pytest.approx(8, abs=0.01)


def test_an_effect_that_tests_another_moment_is_refused_by_its_action_s_name(tmp_path):
    with pytest.raises(mptp.InputError, match=r"spans two moments of an action, as 'rest' has at .*domain.pddl:2"):
        mptp.solve(*socket(tmp_path, "(plug) (at 6 (not (plug)))"))
