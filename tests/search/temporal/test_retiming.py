"""Retiming a plan gives what adding its events anew, one by one, would give."""

import random

import numpy as np

from mptp.pddl.reader import parse_domain, parse_problem
from mptp.pddl.timed_task import ground_timed
from mptp.pddl.tokens import Source
from mptp.search.temporal.happenings import Happenings
from mptp.search.temporal.retiming import can_be_retimed, retimed
from tests.search.temporal.fleet_tasks import PLACES, drive, fleet, table
from tests.search.temporal.tiny_tasks import as_pddl, random_task

CHARGE = """(:durative-action charge :parameters (?r - robot) :duration (= ?duration (- 21 (battery ?r)))
  :condition (at start (not (busy ?r))) :effect (at end (increase (battery ?r) (- ?duration 1))))"""


def random_plan(happenings, draw):
    """Some events, in which every action that starts also ends."""
    plan = finished = happenings.root
    for _ in range(40):
        options = list(happenings.options(plan))
        plan = (options and happenings.after(plan, draw.choice(options))) or plan
        if not plan.running and not plan.broken:
            finished = plan
    return finished


def replayed(happenings, plan, not_before):
    longer = happenings.root
    for number, event in enumerate(plan.events):
        longer = longer and happenings.after(longer, event.action, not_before.get(number, 0.0))
    return longer


def outcome(plan):
    return plan and (plan.facts, plan.values, plan.events, plan.times, plan.costs)


def test_later_starts_under_invariants_and_timed_literals():
    is_allowed = []
    for seed in range(80):
        domain_text, problem_text = as_pddl(random_task(seed))
        domain = parse_domain(Source("domain", domain_text))
        timed = ground_timed(domain, parse_problem(Source("problem", problem_text), domain))
        happenings = Happenings(timed, 0.001, False)
        draw = random.Random(seed)
        plan = random_plan(happenings, draw)
        if plan.events and can_be_retimed(happenings, plan):
            not_before = {number: draw.uniform(0, 9) for number in range(len(plan.events))}
            expected = replayed(happenings, plan, not_before)
            assert outcome(retimed(happenings, plan, {}, not_before)) == outcome(expected), seed
            is_allowed.append(expected is not None)
    assert set(is_allowed) == {True, False}


def test_longer_drives_empty_a_battery_and_lengthen_its_charge():
    actions = [
        drive(needs="(at start (>= (battery ?r) (length)))", effects="(at end (decrease (battery ?r) (length)))")
    ]
    init = "(in a p1) (in b p2) (= (battery a) 20) (= (battery b) 20)"
    is_allowed = []
    for seed in range(20):
        lengths = np.random.default_rng(seed).uniform(1, 6, (2, len(PLACES), len(PLACES)))
        happenings, _ = fleet([*actions, CHARGE], init, "(seen p1)", table(["a", "b"], lengths))
        plan = random_plan(happenings, random.Random(seed))
        assert can_be_retimed(happenings, plan)
        drives = [event for event in plan.events if event.start >= 0 and event.action.schema.name.startswith("drive")]
        answers = {event.start: (1.5 * event.least,) for event in drives}
        expected = replayed(happenings.asking(table(["a", "b"], 1.5 * lengths)), plan, {})
        assert outcome(retimed(happenings, plan, answers, {})) == outcome(expected), seed
        is_allowed.append(expected is not None)
    assert set(is_allowed) == {True, False}
