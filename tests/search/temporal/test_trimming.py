"""Plans that are written by hand, with and without actions that they do not need."""

import pytest

from mptp.base.clock import Budget
from mptp.pddl.reader import parse_domain, parse_problem
from mptp.pddl.timed_task import ground_timed
from mptp.pddl.tokens import Source
from mptp.search.temporal.happenings import Happenings
from mptp.search.temporal.trimming import without_needless_actions

DOMAIN = """(define (domain d) (:predicates (plugged) (done)) (:functions (charge))
  (:durative-action charge :duration (= ?duration 2) :effect (at end (assign (charge) 9)))
  (:durative-action work :duration (= ?duration 20) :condition (at start (>= (charge) 5)) :effect (at end (done)))
  (:action unplug :precondition (plugged) :effect (not (plugged)))
  (:action plug :precondition (not (plugged)) :effect (plugged)))"""
PROBLEM = """(define (problem p) (:domain d) (:init (plugged) (= (charge) 0)) (:goal (and (done) (plugged)))
  (:metric minimize (total-time)))"""


def trimmed(names, work_not_before=0.0, **options):
    domain = parse_domain(Source("domain", DOMAIN))
    happenings = Happenings(ground_timed(domain, parse_problem(Source("problem", PROBLEM), domain)), 0.001, False)
    actions = {action.schema.name: action for action in happenings.timed.task.actions}
    plan = happenings.root
    for name in names.split():
        plan = happenings.after(plan, actions[name], work_not_before if name == "work" else 0.0)
        if actions[name] in happenings.starts:
            plan = happenings.after(plan, happenings.starts[actions[name]].end)
    plan = without_needless_actions(happenings, plan, Budget(60), **options)
    return " ".join(event.action.schema.name for event in plan.events if event.start < 0), happenings.cost(plan)


def test_one_charge_is_kept_of_three():
    assert trimmed("charge charge work charge") == ("charge work", pytest.approx(22.001))


def test_an_action_and_its_undoing_go_together():
    assert trimmed("unplug charge plug work")[0] == "charge work"


def test_an_event_that_was_held_back_stays_so():
    assert trimmed("charge charge work", work_not_before=7.0) == ("charge work", pytest.approx(27))


def test_an_action_that_may_not_be_dropped_stays():
    names, _ = trimmed("unplug plug charge charge work", may_drop=lambda action: action.schema.name != "plug")
    assert names == "unplug plug charge work"
