"""Plans that exist only if events share an instant or come in an unlikely order. The makespans are worked by hand."""

import pytest

import mptp
from benchmarks.overlaps import is_valid
from benchmarks.problems import write


def action(name, seconds, condition, effect):
    return f"""(:durative-action {name} :parameters () :duration (= ?duration {seconds})
      :condition (and {condition}) :effect (and {effect}))"""


def task(folder, actions, init, goal="(done)"):
    domain = f"""(define (domain d) (:requirements :adl :durative-actions :timed-initial-literals :numeric-fluents)
      (:predicates (p) (q) (r) (done)) (:functions (x)) {" ".join(actions)})"""
    problem = f"""(define (problem one) (:domain d) (:init (= (x) 0) {init}) (:goal (and {goal}))
      (:metric minimize (total-time)))"""
    return write(folder, domain, problem)


WORK = action("work", 4, "(over all (p))", "(at end (done))")
HOLD = action("hold", 4, "(at start (q))", "(at start (not (q))) (at start (p)) (at end (not (p)))")
COUNT = action("count", 2, "(over all (p))", "(at end (increase (x) 1))")
LIFT = [
    action("left", 3, "(over all (q))", "(at start (p)) (at end (not (p))) (at end (done))"),
    action("right", 3, "(over all (p))", "(at start (q)) (at end (not (q)))"),
]
CROSS = action("cross", 9, "(at start (p)) (at end (q))", "(at end (done))")
RENEW = [
    action("renew", 6, "(at start (p))", "(at end (p))"),
    action("use", 2, "(at start (p))", "(at start (not (p))) (at end (done))"),
]
HAND_OVER = [
    action("watch", 9, "(at start (r)) (over all (or (p) (q)))", "(at end (done))"),
    action("arrive", 5, "", "(at end (q))"),
    action("leave", 7, "", "(at start (not (p))) (at end (increase (x) 1))"),
]


@pytest.mark.parametrize(
    ("actions", "init", "goal", "makespan"),
    [
        pytest.param([WORK], "(at 3 (p)) (at 7 (not (p)))", "(done)", 7, id="a job fills its window"),
        pytest.param([WORK, HOLD], "(q)", "(done)", 4, id="a door is held for just as long as it is needed"),
        pytest.param([COUNT], "(at 1 (p)) (at 5 (not (p)))", "(>= (x) 2)", 5, id="two runs fill a window"),
        pytest.param(LIFT, "", "(done)", 3, id="two actions need each other throughout"),
        pytest.param([CROSS], "(p) (at 2 (not (p))) (at 6 (q))", "(done)", 9, id="an end follows a later literal"),
        pytest.param(RENEW, "(p)", "(done) (p)", 6, id="a fact is used up before it is renewed"),
        pytest.param(HAND_OVER, "(p) (r) (at 1 (not (r)))", "(done) (>= (x) 1)", 12, id="a disjunction is handed over"),
    ],
)
def test_the_best_plan_is_found_and_both_validators_accept_it(actions, init, goal, makespan, tmp_path):
    files = task(tmp_path, actions, init, goal)
    plan = mptp.solve(*files)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(makespan, abs=0.0015))
    mptp.validate(*files, plan)
    assert is_valid(files, plan)


def test_events_keep_a_separation_where_the_window_has_room(tmp_path):
    assert mptp.solve(*task(tmp_path, [WORK], "(at 3 (p)) (at 8 (not (p)))")).actions[0].start == 3.001


@pytest.mark.parametrize(("start", "fails_at"), [(2.999, "2.999"), (3.001, "7")])
def test_the_validator_refuses_a_job_that_leaves_its_window(start, fails_at, tmp_path):
    files = task(tmp_path, [WORK], "(at 3 (p)) (at 7 (not (p)))")
    plan = mptp.solve(*files)
    plan.actions[0].start = start
    with pytest.raises(mptp.NoPlanError, match=f"over all fails at {fails_at} s"):
        mptp.validate(*files, plan)


def test_the_validator_refuses_an_action_that_overlaps_itself(tmp_path):
    files = task(tmp_path, [COUNT], "(at 1 (p)) (at 5 (not (p)))", "(>= (x) 2)")
    plan = mptp.solve(*files)
    plan.actions[1].start = 2.0
    with pytest.raises(mptp.NoPlanError, match="overlaps itself at 2 s"):
        mptp.validate(*files, plan)


def test_a_condition_at_the_start_cannot_use_a_literal_of_the_same_instant(tmp_path):
    work = action("work", 4, "(at start (p)) (over all (p))", "(at end (done))")
    with pytest.raises(mptp.NoPlanError):
        mptp.solve(*task(tmp_path, [work], "(at 3 (p)) (at 7 (not (p)))"))
