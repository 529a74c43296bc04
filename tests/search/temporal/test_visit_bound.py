"""The lower bound for fleets, against enumeration of plans and of assignments, and against hand calculation."""

import itertools
import math

import numpy as np
import pytest

from mptp.search.temporal.visit_bound import least_cost
from tests.search.temporal.fleet_tasks import PLACES, REGIONS, cheapest, drive, fleet, move, table, to_door, work

CARRY = """(:action carry :parameters (?r - robot) :precondition (and (in ?r p1) (not (busy ?r)))
  :effect (and (not (in ?r p1)) (in ?r p3)))"""
COUNTED = "(at end (increase (x) 1))"
KINDS = {
    "plain": ([drive(), work()], "(done p1) (done p2)"),
    "one action meets two goals": ([drive(), work(effects="(at start (tidy ?p))")], "(done p2) (tidy p2) (tidy p3)"),
    "one action meets goals about two places": ([drive(), work(effects="(at end (tidy p1))")], "(done p2) (tidy p1)"),
    "drives meet goals": ([drive(), work()], "(seen p1) (seen p2) (done p3)"),
    "a timed literal meets a goal": ([drive(), work()], "(done p2) (done p3)", "(at 2 (done p3))"),
    "work is only started": ([drive(), work("(at start (in ?r ?p))")], "(done p1) (done p2)"),
    "a final place": ([drive(), work()], "(done p2) (in a p1)"),
    "a robot is carried": ([drive(), work(), CARRY], "(done p3) (done p2)"),
    "a numeric goal": ([drive(), work(effects=COUNTED)], "(>= (x) 2) (done p2)", "(= (x) 0)"),
    "a door on the way": ([drive(), to_door(), work()], "(done p2) (in a p3)"),
    "a door at the end": ([drive(), to_door(), work()], "(knocked) (in a p1)"),
    "work while at the door": ([drive(), to_door(), work()], "(knocked) (done p1)"),
    "the old place is left late": ([drive(leaves="at end"), work()], "(done p1) (seen p2)"),
    "the new place is reached early": ([drive(arrives="at start"), work()], "(done p2) (done p3)"),
}


def random_table(random, robots):
    """Lengths that are neither symmetric nor keep the triangle inequality, with some missing."""
    lengths = random.choice([1.0, 2.0, 5.0, 9.0, 20.0, math.inf], (len(robots), len(PLACES), len(PLACES)))
    lengths[:, :, 0] = math.inf
    return table(robots, lengths)


def random_facts(random, robots):
    starts = [f"(in {robot} {random.choice(REGIONS)})" for robot in robots]
    seconds = [f"(= (takes {robot} {place}) {random.integers(1, 12)})" for robot in robots for place in REGIONS]
    return " ".join(starts + seconds)


@pytest.mark.parametrize("kind", KINDS)
def test_no_plan_is_cheaper_than_the_bound(kind):
    actions, goal, *more_facts = KINDS[kind]
    solved = 0
    for seed in range(12):
        random = np.random.default_rng([seed, list(KINDS).index(kind)])
        robots = ["a", "b"][: 1 + (seed % 3 == 0)]
        init = " ".join([random_facts(random, robots), *more_facts])
        metric = random.choice(["(total-time)", "(total-time)", "(paid)", "(+ (total-time) (paid))"])
        happenings, moves = fleet(actions, init, goal, random_table(random, robots), metric, seed % 4 == 3)
        best = cheapest(happenings, 6 - len(robots))
        assert least_cost(happenings, moves) <= best + 1e-9, seed
        solved += best < math.inf
    assert solved >= 6


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_for_plain_jobs_the_bound_is_the_best_assignment_and_order(seed, exclusive):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 20, (len(PLACES), 2))
    lengths = np.hypot(*(points[:, None] - points).T) * np.array([1.0, 1.5])[:, None, None]
    lengths[:, 0] = lengths[:, 1]  # both start in p1
    lengths[:, :, 0] = math.inf
    seconds = random.integers(1, 12, (2, len(PLACES)))
    takes = [f"(= (takes {r} p{p}) {seconds[n, p]})" for n, r in enumerate("ab") for p in (1, 2, 3)]
    init = " ".join(["(in a p1) (in b p1)", *takes])
    task = fleet(
        [drive(), work()], init, "(done p1) (done p2) (done p3)", table(["a", "b"], lengths), exclusive=exclusive
    )

    def tour(robot, stops):
        return sum(lengths[robot, a, b] + seconds[robot, b] for a, b in itertools.pairwise([0, *stops]))

    splits = [(order[:cut], order[cut:]) for order in itertools.permutations((1, 2, 3)) for cut in range(4)]
    combined = sum if exclusive else max
    assert least_cost(*task) == pytest.approx(min(combined([tour(0, a), tour(1, b)]) for a, b in splits))


TAKES = "(in a p1) (= (takes a p1) 10) (= (takes a p2) 10)"


def test_work_where_a_robot_starts_does_not_put_it_on_that_place_s_point():
    legs = table(["a"], {("", "p1"): 1, ("", "p2"): 3, ("p1", "p2"): 4, ("p2", "p1"): 4})
    assert least_cost(*fleet([drive(), work()], TAKES, "(done p1) (done p2)", legs)) == pytest.approx(10 + 3 + 10)


def test_a_way_through_a_door_counts():
    legs = table(["a"], {("", "door"): 2, ("door", "p2"): 3})
    assert least_cost(*fleet([drive(), to_door(), work()], TAKES, "(done p2)", legs)) == pytest.approx(2 + 3 + 10)


def test_a_goal_that_cannot_be_reached_has_an_infinite_bound():
    assert least_cost(*fleet([drive(), work()], TAKES, "(done p2)", table(["a"], {("", "p3"): 2}))) == math.inf


def test_a_negative_number_may_shorten_a_drive_or_lower_the_metric():
    legs = table(["a"], {("", "p2"): 9})
    tired = "(:action tire :effect (increase (x) 1))"
    downhill = drive().replace("(= ?duration (length))", "(= ?duration (+ (length) (x)))")
    assert least_cost(*fleet([downhill, tired], "(in a p1) (= (x) -5)", "(seen p2)", legs)) <= 4
    rewarded = drive(effects="(at end (increase (paid) (x)))")
    assert least_cost(*fleet([rewarded, tired], "(in a p1) (= (x) -5)", "(seen p2)", legs, "(paid)")) <= 4


def test_a_robot_that_stays_everywhere_it_has_been_works_in_two_places_at_once():
    spread = move("spread", "?b - region", "?b", "", "(at end (in ?r ?b)) (at start (not (in ?r p3)))")
    actions = [spread, work("(over all (in ?r ?p)) (over all (not (busy ?r)))")]
    task = fleet(actions, TAKES, "(done p1) (done p2)", table(["a"], {("", "p2"): 3}))
    assert least_cost(*task) <= 3 + 10
