"""Every failure names its cause, and every surprise is announced."""

import json

import numpy as np
import pytest

import mptp
from benchmarks.problems import ROOT, example, problem_text, visits, write
from tests.support import box, open_world

DOMAIN = """(define (domain d) (:types item room)
  (:predicates (in ?p - room) (lies ?i - item ?p - room) (has ?i - item) (ready) (key))
  (:functions (fuel) (weight ?i - item) (total-cost))
  (:action move :parameters (?a ?b - room) :precondition (and (in ?a) {move})
    :effect (and (not (in ?a)) (in ?b) {moved}))
  (:action pick :parameters (?i - item ?p - room) :precondition (and (in ?p) {pick}) :effect (has ?i)))"""


def task(folder, init="", move="", moved="", pick="(lies ?i ?p)", metric=""):
    problem = f"""(define (problem p) (:domain d) (:objects mug - item hall lab - room)
      (:init (in hall) (lies mug lab) {init}) (:goal (and (has mug) (in hall))) {metric})"""
    return write(folder, DOMAIN.format(move=move, moved=moved, pick=pick), problem)


FUEL = {"move": "(>= (fuel) 10)", "moved": "(decrease (fuel) 10)"}


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"move": "(ready)"}, r"needs \(ready\), which never holds. \(ready\) is not in :init, and no action"),
        (FUEL | {"init": "(= (fuel) 15)"}, r"conditions on fuel stand in the way: \(fuel\) starts at 15"),
        (FUEL, r"gives \(fuel\) no value, so it starts at 0"),
        ({"pick": "(lies ?p ?i)"}, r"domain.pddl:6:\d+: 'lies' expects a item here, not '\?p', a room"),
        ({"pick": "(< (weight ?i) 2)", "init": "(= (weight mug) 3)"}, r"\(< \(weight mug\) 2\).*\(weight mug\) is 3"),
        ({"pick": "(< (weight ?i) 2)"}, r"read \(weight mug\) never apply"),
        ({"move": "(key)", "moved": "(not (key))", "init": "(key)"}, r"not together. Once \(key\) is false"),
    ],
)
def test_no_plan_names_what_is_to_blame(parts, cause, tmp_path):
    with pytest.raises(mptp.NoPlanError, match=cause):
        mptp.solve(*task(tmp_path, **parts))


@pytest.mark.parametrize(("metric", "warns"), [("", True), ("(:metric minimize (total-cost))", False)])
def test_a_cost_that_nothing_minimises_draws_a_warning(metric, warns, tmp_path, caplog):
    mptp.solve(*task(tmp_path, moved="(increase (total-cost) 5)", metric=metric))
    assert ("actions increase (total-cost), but nothing minimises it" in caplog.text) == warns


def test_a_start_in_another_region_names_both(tmp_path, caplog):
    world = open_world([(1, 1), (2.5, 1)])
    world["regions"]["r0"] = {"polygon": box(0.5, 0.5, 1.5, 1.5)}
    mptp.solve(*visits(tmp_path, world, start="r1"))
    assert "puts the robot in 'r1', 1.5 m from here, in 'r0'" in caplog.text


def test_amcl_s_alphas_and_a_hopeless_plan_draw_warnings(tmp_path, caplog):
    mptp.solve(*visits(tmp_path, open_world([(1, 1), (11, 1)], (12, 2), robot={"alphas": [0.2] * 4})))
    assert "these alphas look like AMCL's" in caplog.text and "will probably fail" in caplog.text


def test_like_warnings_are_summed_up(tmp_path, caplog):
    marks = {f"l{n}": [5 + n / 10, 5] for n in range(7)}
    mptp.solve(*visits(tmp_path, open_world([(1, 1), (3, 1)], map={"obstacles": [box(4, 4, 7, 6)]}, landmarks=marks)))
    assert {each for each in caplog.messages if "never seen" in each} == {caplog.messages[0]}
    assert caplog.messages[0].endswith("(and 6 more like this)")


def test_a_type_named_object_may_be_the_user_s_own(tmp_path):
    domain = """(define (domain d) (:types robot object - thing cup - object room)
      (:predicates (has ?x - thing) (any ?x))
      (:action take :parameters (?x - object ?y) :precondition (any ?y) :effect (has ?x)))"""
    problem = "(define (problem p) (:domain d) (:objects c - cup r - robot h - room) (:init (any h)) (:goal (has {})))"
    assert str(mptp.solve(*write(tmp_path, domain, problem.format("c"))).actions[0]) == "(take c h)"
    with pytest.raises(mptp.NoPlanError):
        mptp.solve(*write(tmp_path, domain, problem.format("r")))


@pytest.mark.parametrize("seconds", ["14.142135623730951", "0.00000000012345", "123456789012345.5"])
def test_a_printed_duration_keeps_all_its_digits(seconds, tmp_path):
    domain = f"""(define (domain d) (:predicates (done))
      (:durative-action a :duration (= ?duration {seconds}) :effect (at end (done))))"""
    plan = mptp.solve(*write(tmp_path, domain, "(define (problem p) (:domain d) (:goal (done)))"))
    assert f"(a) [{seconds}" in str(plan)


def test_numpy_numbers_reach_a_file_as_plain_ones(tmp_path):
    class Attachment:
        def initial_state(self):
            return 0

        def lower_bound(self, call, state):
            return np.float32(1)

        def outcomes(self, call, state):
            yield mptp.Outcome({"external": np.float32(1.5)}, 0)

    problem = problem_text("visits", "a b - region", ["(robot_in a)"], ["(visited b)"])
    plan = mptp.solve(*write(tmp_path, ROOT / "pddl_domains/visits.pddl", problem), attachment=Attachment())
    plan.risk = np.float64(0.25)
    plan.save(tmp_path / "plan.json")
    assert [json.loads((tmp_path / "plan.json").read_text())[key] for key in ("cost", "risk")] == [1.5, 0.25]


def test_distances_that_were_never_given_are_blamed_and_not_the_battery(tmp_path):
    domain, problem, _ = example("patrol", "patrol")
    world = {"map": {"bounds": [0, 0, 9, 9]}, "robot": {"start": [1, 1, 0]}, "attachments": {"position": "robot_at"}}
    world["regions"] = {name: {"point": [1, y]} for name, y in (("dock", 1), ("kitchen", 4), ("office", 7))}
    with pytest.raises(mptp.NoPlanError, match="--attachment length=distance") as error:
        mptp.solve(*write(tmp_path, domain, problem, world))
    assert "is 10" not in str(error.value)
