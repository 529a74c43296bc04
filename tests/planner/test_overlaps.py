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
