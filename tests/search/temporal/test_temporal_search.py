"""Overlapping actions, against enumeration, hand calculation and unified-planning's validator."""

import itertools

import numpy as np
import pytest

import mptp
from benchmarks.overlaps import is_valid, public_tasks, random_task
from benchmarks.problems import write

SHOP = """(define (domain shop) (:requirements :typing :durative-actions :numeric-fluents) (:types worker job)
  (:predicates (idle ?w - worker) (done ?j - job)) (:functions (takes ?w - worker ?j - job))
  (:durative-action work :parameters (?w - worker ?j - job) :duration (= ?duration (takes ?w ?j))
    :condition (at start (idle ?w)) :effect (and (at start (not (idle ?w))) (at end (idle ?w)) (at end (done ?j)))))"""
TIME = "(:metric minimize (total-time))"


def shop(folder, seconds, metric=TIME):
    jobs = [f"j{job}" for job in range(seconds.shape[1])]
    takes = " ".join(f"(= (takes w{w} j{j}) {each})" for (w, j), each in np.ndenumerate(seconds))
    problem = f"""(define (problem p) (:domain shop) (:objects w0 w1 - worker {" ".join(jobs)} - job)
      (:init (idle w0) (idle w1) {takes}) (:goal (and {" ".join(f"(done {job})" for job in jobs)})) {metric})"""
    return write(folder, SHOP, problem)


def task(folder, actions, init="", metric=TIME):
    domain = f"(define (domain d) (:predicates (p) (q) (done)) (:functions (x) (paid)) {actions})"
    return write(folder, domain, f"(define (problem p) (:domain d) (:init {init}) (:goal (done)) {metric})")


def checked(files, **options):
    mptp.validate(*files, plan := mptp.solve(*files, **options))
    assert plan.cost == pytest.approx(sum(action.cost for action in plan.actions))
    return plan


@pytest.mark.parametrize("seed", range(4))
def test_the_makespan_is_that_of_the_best_assignment(seed, tmp_path):
    seconds = np.random.default_rng(seed).integers(1, 12, (2, 4))
    shares = (np.array(each) for each in itertools.product((0, 1), repeat=4))
    best = min(max(seconds[worker, share == worker].sum() for worker in (0, 1)) for share in shares)
    plan = checked(files := shop(tmp_path, seconds))
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(best, abs=0.01)) and is_valid(files, plan)


def test_sequential_plans_add_their_durations_up_and_say_what_they_claim(tmp_path):
    seconds = np.array([[10, 12], [12, 8]])
    plan = checked(shop(tmp_path, seconds), sequential=True)
    assert (plan.status, plan.cost) == ("optimal", 18) and "among sequential plans" in plan.notes[0]
    assert checked(shop(tmp_path, seconds, metric="")).cost == 18


@pytest.mark.parametrize("seed", range(12))
def test_random_tasks_with_lights_and_opening_hours_are_valid(seed, tmp_path):
    plan = checked(files := random_task(tmp_path, seed, 4))
    assert plan.status == "optimal" and is_valid(files, plan)


LIGHT = """(:durative-action light :duration (= ?duration 5) :condition (at start (q))
    :effect (and (at start (not (q))) (at start (p)) (at end (not (p)))))
  (:durative-action read :duration (= ?duration {}) :condition (over all (p)) :effect (at end (done)))"""


@pytest.mark.parametrize("metric", [TIME, ""])
def test_a_task_that_needs_an_overlap_gets_one_or_is_proved_to_have_none(metric, tmp_path):
    plan = checked(files := task(tmp_path, LIGHT.format(4), "(q)", metric))
    assert plan.cost == pytest.approx(5)
    plan.actions[1].start = 2.0
    with pytest.raises(mptp.NoPlanError, match="condition over all fails at 5 s"):
        mptp.validate(*files, plan)
    with pytest.raises(mptp.NoPlanError, match="none fits the durations"):
        mptp.solve(*task(tmp_path, LIGHT.format(6), "(q)", metric))


def test_a_plan_waits_for_its_window_and_a_short_window_leaves_none(tmp_path):
    work = "(:durative-action work :duration (= ?duration 5) :condition (over all (p)) :effect (at end (done)))"
    assert checked(task(tmp_path, work, "(at 3 (p)) (at 6 (not (p))) (at 30 (p))")).cost == pytest.approx(35, abs=0.01)
    with pytest.raises(mptp.NoPlanError, match=r"none fits the timed literals \(at 3, 6 s\)"):
        mptp.solve(*task(tmp_path, work, "(at 3 (p)) (at 6 (not (p)))"))


@pytest.mark.parametrize("gain", ["(at end (increase (x) (* 3 ?duration)))", "(increase (x) (* #t 3))"])
@pytest.mark.parametrize("sequential", [False, True])
def test_the_planner_chooses_how_long_to_charge(gain, sequential, tmp_path):
    actions = f"""(:durative-action charge :duration (<= ?duration 60) :condition (at start (p))
        :effect (and (at start (not (p))) (at end (q)) {gain}))
      (:durative-action drive :duration (= ?duration 20) :condition (and (at start (q)) (over all (>= (x) 0)))
        :effect (and (decrease (x) (* 2 #t)) (at end (done))))"""
    plan = checked(task(tmp_path, actions, "(p) (= (x) 9)"), sequential=sequential)
    assert plan.actions[0].duration == pytest.approx(31 / 3, abs=1e-3) and plan.status == "optimal"


def test_time_is_traded_against_other_costs(tmp_path):
    actions = """(:durative-action slow :duration (= ?duration 10) :effect (at end (done)))
      (:durative-action fast :duration (= ?duration 2) :effect (and (at end (done)) (at end (increase (paid) 5))))"""
    costs = [
        checked(task(tmp_path, actions, "(= (paid) 0)", f"(:metric minimize (+ (total-time) (* {price} (paid))))")).cost
        for price in (1, 2)
    ]
    assert costs == [7, 10]


@pytest.mark.parametrize(
    "name",
    [
        "ipc02-driverlog-time/instance-1",
        "plansys2_elevator/elevator_problem",
        "plansys2_patrol/problem",
        "plansys2_road_trip/road_trip_problem",
        "plansys2_simple/problem",
    ],
)
def test_public_durative_problems_are_solved_and_proved(name, public_data, tmp_path):
    assert checked(public_tasks(public_data, tmp_path)[name]).status == "optimal"


def test_a_public_problem_with_too_small_a_battery_has_no_plan(public_data, tmp_path):
    # ENHSP finds none either: the battery lasts 75 m, and wp1 is 45 m from all else.
    with pytest.raises(mptp.NoPlanError, match="state_of_charge"):
        mptp.solve(*public_tasks(public_data, tmp_path)["plansys2_charging/problem_charging"])
