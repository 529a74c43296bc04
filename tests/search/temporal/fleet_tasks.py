"""Tiny fleets on made-up tables of drives, and their best plans by enumeration."""

import math

import numpy as np

from mptp.pddl.reader import parse_domain, parse_problem
from mptp.pddl.task import Bridge
from mptp.pddl.timed_task import ground_timed
from mptp.pddl.tokens import Source
from mptp.search.temporal.drive_table import DriveTable, Moves
from mptp.search.temporal.happenings import Happenings

SEPARATION = 1e-6
REGIONS = ["p1", "p2", "p3"]
DOOR = "door"  # which is approached from p1
PLACES = ["", *REGIONS, DOOR]


def move(name, parameters, place, needs, effects):
    """An action that calls for a drive of ?r, lasts as long as that is, and lets no other drive of ?r overlap it."""
    return f"""(:durative-action {name} :parameters (?r - robot {parameters}) :duration (= ?duration (length))
      :condition (and (at start (not (busy ?r))) {needs})
      :effect (and (at start (assign (go ?r {place}) 1)) (at start (busy ?r)) (at end (not (busy ?r)))
                   (at end (increase (paid) (length))) {effects}))"""


def drive(leaves="at start", arrives="at end", needs="", effects=""):
    effects += f" ({leaves} (not (in ?r ?a))) ({arrives} (in ?r ?b)) (at end (seen ?b))"
    return move("drive", "?a ?b - region", "?b", f"(at start (in ?r ?a)) {needs}", effects)


def to_door(needs=""):
    return move("to_door", "", DOOR, f"(at start (in ?r p1)) {needs}", "(at end (knocked))")


def work(needs="(over all (in ?r ?p))", effects=""):
    return f"""(:durative-action work :parameters (?r - robot ?p - region) :duration (= ?duration (takes ?r ?p))
      :condition (and {needs}) :effect (and (at end (done ?p)) (at end (increase (paid) 2)) {effects}))"""


def table(robots, lengths):
    """`lengths` is by [robot, from, to], or a dictionary of the finite ones by pairs of names, alike for all robots."""
    if isinstance(lengths, dict):
        entries = lengths
        lengths = np.full((len(robots), len(PLACES), len(PLACES)), math.inf)
        for (origin, place), length in entries.items():
            lengths[:, PLACES.index(origin), PLACES.index(place)] = length
    return DriveTable(robots, PLACES, {"length": lengths})


def fleet(actions, init, goal, legs, metric="(total-time)", exclusive=False):
    """The happenings and the moves of a task on this table."""
    domain = f"""(define (domain d) (:types robot region gate) (:constants {" ".join(REGIONS)} - region {DOOR} - gate)
      (:predicates (in ?r - robot ?p - region) (busy ?r - robot) (done ?p - region) (seen ?p - region)
                   (tidy ?p - region) (knocked) (key))
      (:functions (go ?r - robot ?p - object) (length) (takes ?r - robot ?p - region) (paid) (x) (battery ?r - robot))
      {" ".join(actions)})"""
    problem = f"""(define (problem p) (:domain d) (:objects {" ".join(legs.robots)} - robot)
      (:init (= (paid) 0) {init}) (:goal (and {goal})) (:metric minimize {metric}))"""
    parsed = parse_domain(Source("domain", domain))
    timed = ground_timed(parsed, parse_problem(Source("problem", problem), parsed), Bridge(("go",), ("length",)))
    return Happenings(timed, SEPARATION, exclusive, legs), Moves(timed, legs)


def cheapest(happenings, most_actions):
    """The least cost of any plan of so many actions, each added whole. Those that do not interfere still overlap."""
    actions = [action for action in happenings.timed.task.actions if action not in happenings.ends]
    best = happenings.cost(happenings.root)
    layer = [happenings.root]
    for _ in range(most_actions):
        children = {}
        for plan in layer:
            for action in actions:
                child = None if action.condition.true & ~plan.facts else happenings.whole(plan, action)
                if child and happenings.timed.time_weight * child.makespan + sum(child.costs) < best:
                    children.setdefault(tuple(sorted(child.labels)), child)
                    best = min(best, happenings.cost(child))
        layer = children.values()
    return best


def names(plan):
    """The plan's actions in order, as text."""
    return [str(event.action) for event in plan.events if event.start < 0 and not event.is_timed_literal]
