"""The warning for a start on which the problem and the world disagree."""

import pytest

import mptp
from benchmarks.problems import write
from tests.support import box

EFFECTS = "(not (spot ?r ?a)) (spot ?r ?b)"
CALL = "(assign (triggered ?a ?b) 1)"
ACTIONS = {
    "instantaneous": "(:action go :parameters (?r - robot ?a ?b - room) :precondition (spot ?r ?a) :effect (and {}))",
    "durative": """(:durative-action go :parameters (?r - robot ?a ?b - room) :duration (= ?duration 30)
      :condition (at start (spot ?r ?a)) :effect (at end (and {})))""",
}
SHAPES = {
    "points": {"hall": {"point": [2.9, 2]}, "lab": {"point": [4, 2]}},
    "adjoining polygons": {"hall": {"polygon": box(0, 0, 3, 4)}, "lab": {"polygon": box(3, 0, 6, 4)}},
    "polygons apart": {"hall": {"polygon": box(0, 0, 3, 4)}, "lab": {"polygon": box(6, 0, 8, 4)}},
}


def warnings(folder, caplog, shapes, action, has_bridge, is_fleet, claimed):
    effects = f"{EFFECTS} {CALL}" if has_bridge else EFFECTS
    domain = f"""(define (domain d) (:types robot room) (:predicates (spot ?r - robot ?p - room))
      (:functions (triggered ?a ?b - room)) {ACTIONS[action].format(effects)})"""
    problem = f"""(define (problem p) (:domain d) (:objects a {"b" if is_fleet else ""} - robot hall lab end - room)
      (:init (spot a {claimed})) (:goal (spot a end)) (:metric minimize (total-time)))"""
    world = {
        "map": {"bounds": [0, 0, 10, 6]},
        "laser": {},
        "robot": {"start": [2.9, 2, 0]},
        "planner": {"density": 0.5},
    }
    world["regions"] = SHAPES[shapes] | {"end": {"point": [9, 2]}}
    if not has_bridge:
        world["attachments"] = {"position": "spot"}
    if is_fleet:
        world["robots"] = {"a": {}, "b": {"start": [1, 5, 0]}}
    mptp.solve(*write(folder, domain, problem, world), cost="petlon", risk=False)
    return caplog.messages


@pytest.mark.parametrize("is_fleet", [False, True])
@pytest.mark.parametrize("has_bridge", [False, True])
@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("shapes", SHAPES)
def test_the_warning_names_both_regions_once(shapes, action, has_bridge, is_fleet, tmp_path, caplog):
    (warning,) = warnings(tmp_path, caplog, shapes, action, has_bridge, is_fleet, "lab")
    assert "the problem puts the robot in 'lab'" in warning
    assert "in 'hall', where motions start" in warning


@pytest.mark.parametrize("shapes", SHAPES)
def test_a_start_on_which_both_agree_draws_none(shapes, tmp_path, caplog):
    assert not warnings(tmp_path, caplog, shapes, "durative", False, False, "hall")
