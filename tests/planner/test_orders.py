"""Orders in many styles of PDDL, on a line of places, where the best makespan can be worked out by hand.

Place `pN` lies N metres along the line, robots drive a metre a second, and each piece of work takes a second.
"""

import math

import pytest

import mptp
from benchmarks.problems import write
from mptp.base.errors import InputError, LimitError, NoPlanError
from mptp.systems.navigation.fleet import planning

PLACES = (1, 3, 5, 11, 13)
ORDERS = "(lies a p3) (lies b p3) (lies c p3) (for a p11) (for b p11) (for c p11)"
DONE = "(done a) (done b) (done c)"


def work(name, needs, effects, parameters=""):
    """An action at a place, which the robot's other work cannot overlap."""
    needs += " (at start (not (working ?r)))"
    effects += " (at start (working ?r)) (at end (not (working ?r)))"
    return f"""(:durative-action {name} :parameters (?r - robot ?o - thing ?p - place {parameters})
      :duration (= ?duration 1) :condition (and (over all (in ?r ?p)) {needs}) :effect (and {effects}))"""


def pick(needs="", effects="", parameters=""):
    effects += " (at start (not (lies ?o ?p))) (at end (holds ?r ?o))"
    return work("take", f"(at start (lies ?o ?p)) {needs}", effects, parameters)


def drop(needs="", effects="", parameters=""):
    effects += " (at start (not (holds ?r ?o))) (at end (done ?o))"
    return work("give", f"(at start (holds ?r ?o)) (at start (for ?o ?p)) {needs}", effects, parameters)


def drive(needs="", effects=""):
    return f"""(:durative-action go :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
      :condition (and (at start (in ?r ?a)) {needs})
      :effect (and (at start (not (in ?r ?a))) (at end (in ?r ?b)) {effects}))"""


def files_of(folder, actions, init, goal=DONE, places=PLACES):
    """One goal is met by a timed literal, which puts even one robot on a clock."""
    domain = f"""(define (domain d) (:types robot place thing slot)
      (:predicates (in ?r - robot ?p - place) (lies ?o - thing ?p - place) (for ?o - thing ?p - place) (dawn)
        (holds ?r - robot ?o - thing) (done ?o - thing) (open ?o - thing) (plug ?p - place) (road ?a ?b - place)
        (free ?r - robot ?s - slot) (on ?o - thing ?s - slot) (next ?s ?t - slot) (busy ?r - robot)
        (working ?r - robot))
      (:functions (x ?r - robot) (weight ?o - thing) (far ?a ?b - place)) {" ".join(actions)})"""
    names = " ".join(f"p{each}" for each in places)
    problem = f"""(define (problem p) (:domain d) (:objects r - robot {names} - place a b c - thing s0 s1 s2 - slot)
      (:init (in r p1) (at 0.5 (dawn)) {init}) (:goal (and (dawn) {goal})) (:metric minimize (total-time)))"""
    world = {
        "map": {"bounds": [0, 0, max(places) + 1, 2]},
        "laser": {"range": 20},
        "amcl": "tuned",
        "robot": {"start": [1, 1, 0], "speed": 1.0},
        "regions": {f"p{each}": {"point": [each, 1]} for each in places},
        "attachments": {"position": "in"} | ({"length": "far"} if "(far " in " ".join(actions) else {}),
    }
    return write(folder, domain, problem, world)


@pytest.fixture
def only_routed(monkeypatch):
    """Treats every task as too large to ground, so that no other search can cover for the routing."""
    monkeypatch.setattr(planning, "_MOST_GROUND_DRIVES", 0)
    monkeypatch.setattr(planning, "ground_drives", None)


def solved(files):
    return mptp.solve(*files, risk=False, cost="petlon")


ON_BATTERY = drive("(at start (>= (x ?r) (far ?a ?b)))", "(at start (decrease (x ?r) (far ?a ?b)))")


def charge(duration, effect):
    return f"""(:durative-action fill :parameters (?r - robot ?p - place) :duration {duration}
      :condition (and (over all (in ?r ?p)) (at start (plug ?p))) :effect {effect})"""


ONE_TRIP = 2 + 8 + 6
TWO_TRIPS = ONE_TRIP + 16
WEIGHTS = "(= (weight a) 2) (= (weight b) 2) (= (weight c) 3)"
STYLES = {
    "no limit": ([drive(), pick(), drop()], "", ONE_TRIP),
    "counting up": (
        [
            drive(),
            pick("(at start (< (x ?r) 2))", "(at start (increase (x ?r) 1))"),
            drop("", "(at end (decrease (x ?r) 1))"),
        ],
        "(= (x r) 0)",
        TWO_TRIPS,
    ),
    "weights counting down": (
        [
            drive(),
            pick("(at start (>= (x ?r) (weight ?o)))", "(at end (decrease (x ?r) (weight ?o)))"),
            drop("", "(at end (increase (x ?r) (weight ?o)))"),
        ],
        f"(= (x r) 4) {WEIGHTS}",
        TWO_TRIPS,
    ),
    "trays": (
        [
            drive(),
            pick("(at start (free ?r ?s))", "(at start (not (free ?r ?s))) (at end (on ?o ?s))", "?s - slot"),
            drop("(at start (on ?o ?s))", "(at end (free ?r ?s)) (at end (not (on ?o ?s)))", "?s - slot"),
        ],
        "(free r s0) (free r s1)",
        TWO_TRIPS,
    ),
    "a counter": (
        [
            drive(),
            pick(
                "(at start (free ?r ?t)) (at start (next ?s ?t))",
                "(at start (not (free ?r ?t))) (at end (free ?r ?s))",
                "?s ?t - slot",
            ),
            drop(
                "(at start (free ?r ?s)) (at start (next ?s ?t))",
                "(at start (not (free ?r ?s))) (at end (free ?r ?t))",
                "?s ?t - slot",
            ),
        ],
        "(free r s2) (next s0 s1) (next s1 s2)",
        TWO_TRIPS,
    ),
    "one hand": (
        [drive(), pick("(at start (not (busy ?r)))", "(at start (busy ?r))"), drop("", "(at end (not (busy ?r)))")],
        "",
        TWO_TRIPS + 16,
    ),
    "a second window": (
        [drive(), pick(), drop("(over all (open ?o))")],
        "(open a) (open b) (open c) (at 5 (not (open c))) (at 30 (open c)) (at 32 (not (open c)))",
        31,
    ),
    "roads": (
        [drive("(at start (road ?a ?b))"), pick(), drop()],
        "(road p1 p5) (road p5 p3) (road p3 p13) (road p13 p11)",
        4 + 2 + 10 + 2 + 6,
    ),
    "a full charge": (
        [ON_BATTERY, pick(), drop(), charge("(= ?duration 7)", "(at end (assign (x ?r) 20))")],
        "(= (x r) 6) (plug p5)",
        ONE_TRIP + 7,
    ),
    "a charge of any length": (
        [ON_BATTERY, pick(), drop(), charge("(<= ?duration 50)", "(increase (x ?r) (* #t 2))")],
        "(= (x r) 6) (plug p5)",
        ONE_TRIP + 2,
    ),
}


@pytest.mark.parametrize("style", STYLES)
def test_each_style_is_routed_at_its_best_makespan(style, only_routed, tmp_path):
    actions, init, best = STYLES[style]
    plan = solved(files_of(tmp_path, actions, f"{ORDERS} {init}"))
    assert plan.cost == pytest.approx(best, abs=0.1)
    assert plan.lower_bound == pytest.approx(10 + 1)  # the drive to p11, and one drop


def test_things_that_may_be_put_down_anywhere_are_routed_and_the_robot_goes_home(only_routed, tmp_path):
    put = work("put", "(at start (holds ?r ?o))", "(at start (not (holds ?r ?o))) (at end (lies ?o ?p))")
    goal = "(forall (?o - thing) (lies ?o p11)) (in r p1)"
    files = files_of(tmp_path, [drive(), pick(), put], ORDERS, goal)
    plan = solved(files)
    mptp.validate(*files[:2], plan, files[2])
    assert plan.cost == pytest.approx(ONE_TRIP + 10, abs=0.1)


@pytest.mark.parametrize("most_drives", [0, math.inf])
def test_a_late_order_is_named_with_its_delay(most_drives, monkeypatch, tmp_path):
    """At best b is handed over after 10 m, its pick and its drop."""
    monkeypatch.setattr(planning, "_MOST_GROUND_DRIVES", most_drives)
    init = f"{ORDERS} (open a) (open b) (at 9 (not (open b)))"
    files = files_of(tmp_path, [drive(), pick(), drop("(at end (open ?o))")], init, "(done a) (done b)", (1, 3, 11))
    with pytest.raises((LimitError, NoPlanError), match=r"these orders are late: \(done b\) by 3\.0 s\.$"):
        solved(files)


def test_too_many_places_are_refused(tmp_path):
    places = [1, 3, 11, *range(20, 318)]
    files = files_of(tmp_path, [drive(), pick(), drop()], ORDERS, places=places)
    with pytest.raises(InputError, match="301 places are more than the limit of 300"):
        solved(files)


INSTANT = """(define (domain d) (:types robot place thing)
  (:predicates (in ?r - robot ?p - place) (vacant ?p - place) (lies ?o - thing ?p - place) (bench ?p - place)
    (holds ?r - robot ?o - thing) (empty ?r - robot) (done ?o - thing))
  (:action go :parameters (?r - robot ?a ?b - place) :precondition (and (in ?r ?a) (vacant ?b))
    :effect (and (not (in ?r ?a)) (in ?r ?b) (vacant ?a) (not (vacant ?b))))
  (:action take :parameters (?r - robot ?o - thing ?p - place) :precondition (and (in ?r ?p) (lies ?o ?p) (empty ?r))
    :effect (and (not (lies ?o ?p)) (not (empty ?r)) (holds ?r ?o)))
  (:action give :parameters (?r - robot ?o - thing ?p - place) :precondition (and (in ?r ?p) (holds ?r ?o) (bench ?p))
    :effect (and (not (holds ?r ?o)) (empty ?r) (done ?o))))"""


def test_a_fleet_without_durations_shares_a_bench_that_one_robot_fills_and_is_routed_again(only_routed, tmp_path):
    problem = """(define (problem p) (:domain d) (:objects ann bob - robot h1 h2 s1 s2 desk - place a b - thing)
      (:init (in ann h1) (in bob h2) (empty ann) (empty bob) (vacant s1) (vacant s2) (vacant desk) (bench desk)
        (lies a s1) (lies b s2))
      (:goal (and (done a) (done b))) (:metric minimize (total-time)))"""
    points = {"h1": [8, 1], "h2": [8, 7], "s1": [1, 1], "s2": [1, 7], "desk": [7, 4]}
    world = {
        "map": {"bounds": [0, 0, 9, 8]},
        "laser": {"range": 20},
        "amcl": "tuned",
        "robots": {"ann": {"start": [8, 1, 0]}, "bob": {"start": [8, 7, 0]}},
        "regions": {name: {"point": point} for name, point in points.items()},
        "attachments": {"position": "in"},
    }
    files = write(tmp_path, INSTANT, problem, world)
    planner = mptp.Planner(files[0], files[2], risk=False, cost="petlon")
    plan = planner.solve(files[1])
    mptp.validate(*files[:2], plan, files[2])
    assert sorted(action.args[0] for action in plan.actions if action.name == "give") == ["ann", "bob"]
    picked = next(number for number, action in enumerate(plan.actions) if action.name == "take")
    rest = planner.replan(plan, done=picked + 1)
    assert sorted(action.name for action in rest.actions if action.name != "go") == ["give", "give", "take"]
