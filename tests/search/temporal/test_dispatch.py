"""Quick plans for fleets on made-up tables, against plans that are worked out by hand."""

import itertools

import numpy as np
import pytest

from mptp.base.clock import Budget
from mptp.search.temporal.dispatch import Dispatch
from tests.search.temporal.fleet_tasks import PLACES, REGIONS, drive, fleet, names, table, to_door, work

INIT = "(in a p1) " + " ".join(f"(= (takes a {place}) 10)" for place in REGIONS)
FETCH_KEY = "(:action fetch :parameters (?r - robot) :precondition (in ?r p1) :effect (key))"


def dispatched(actions, init, goal, legs, seed=0):
    happenings, moves = fleet(actions, init, goal, legs)
    plan = Dispatch(happenings, moves, Budget(600)).plan(np.random.default_rng(seed))
    return names(plan), happenings.cost(plan)


@pytest.mark.parametrize("direct", [{}, {("", "p2"): 30}])
def test_a_door_is_used_where_it_is_the_only_way_or_the_shorter(direct):
    legs = table(["a"], {("", "door"): 2, ("door", "p2"): 3} | direct)
    plan, cost = dispatched([drive(), to_door(), work()], INIT, "(done p2)", legs)
    assert plan == ["(to_door a)", "(drive a p1 p2)", "(work a p2)"]
    assert cost == pytest.approx(15, abs=1e-3)


def test_a_robot_drives_to_the_room_of_a_door_first():
    legs = table(["a"], {("", "p1"): 4, ("p1", "door"): 2, ("door", "p2"): 3, ("", "p2"): 30})
    plan, _ = dispatched([drive(), to_door()], "(in a p3)", "(in a p2)", legs)
    assert plan == ["(drive a p3 p1)", "(to_door a)", "(drive a p1 p2)"]


def test_a_locked_door_is_passed_by_unless_it_is_the_only_way():
    actions = [drive(), to_door("(at start (key))"), FETCH_KEY.replace("(in ?r p1)", "(in ?r p2)")]
    lengths = {("", "door"): 2, ("door", "p2"): 3}
    assert dispatched(actions, INIT, "(in a p2)", table(["a"], lengths | {("", "p2"): 30}))[0] == ["(drive a p1 p2)"]
    plan, _ = dispatched([*actions[:2], FETCH_KEY], INIT, "(in a p2)", table(["a"], lengths))
    assert plan == ["(fetch a)", "(to_door a)", "(drive a p1 p2)"]


def test_no_drive_on_the_spot_is_made_though_the_table_shows_a_gain():
    legs = table(["a"], {("", "p1"): 0.1, ("p1", "door"): 1, ("", "door"): 5, ("door", "p2"): 3})
    assert dispatched([drive(), to_door()], INIT, "(in a p2)", legs)[0] == ["(to_door a)", "(drive a p1 p2)"]


def test_a_drive_on_the_spot_is_made_if_it_meets_a_goal():
    assert dispatched([drive()], INIT, "(seen p1)", table(["a"], {("", "p1"): 0.1}))[0] == ["(drive a p1 p1)"]


def charge(duration, effect):
    return f"""(:durative-action charge :parameters (?r - robot) :duration {duration}
      :condition (over all (in ?r p1)) :effect (at end {effect}))"""


ON_BATTERY = drive(needs="(at start (>= (battery ?r) (length)))", effects="(at end (decrease (battery ?r) (length)))")


@pytest.mark.parametrize(("battery", "charges"), [(9, 0), (5, 1), (1, 2)])
def test_a_robot_charges_as_often_as_it_has_to(battery, charges):
    actions = [ON_BATTERY, work(), charge("(= ?duration 3)", "(increase (battery ?r) 4)")]
    plan, _ = dispatched(actions, f"{INIT} (= (battery a) {battery})", "(done p2)", table(["a"], {("", "p2"): 8}))
    assert plan == ["(charge a)"] * charges + ["(drive a p1 p2)", "(work a p2)"]


def test_a_charge_that_another_robot_s_work_has_made_needless_is_left_out():
    """Alone, b needs two charges. But a has long since topped up the battery that they share."""
    shared = "(at end (increase (x) 4))"
    actions = [
        drive(needs="(at start (>= (x) (length)))"),
        charge("(= ?duration 3)", "(increase (x) 4)"),
        work(effects=shared),
    ]
    init = "(in a p3) (in b p1) (= (x) 0) (= (takes a p3) 1) (= (takes b p2) 1)"
    plan, _ = dispatched(actions, init, "(done p2) (done p3)", table(["a", "b"], {("", "p2"): 8}))
    assert plan.count("(charge b)") == 1


@pytest.mark.parametrize("seed", range(4))
def test_three_jobs_get_the_best_assignment_and_order(seed):
    points = np.random.default_rng(seed).uniform(0, 20, (len(PLACES), 2))
    lengths = np.hypot(*(points[:, None] - points).T) * np.array([1.0, 1.5])[:, None, None]
    lengths[:, 0] = lengths[:, 1]  # both start in p1
    init = f"{INIT} {INIT.replace(' a ', ' b ')}"
    _, cost = dispatched([drive(), work()], init, "(done p1) (done p2) (done p3)", table(["a", "b"], lengths), seed)

    def tour(robot, stops):
        return sum(lengths[robot, a, b] + 10 for a, b in itertools.pairwise([0, *stops]))

    splits = [(order[:cut], order[cut:]) for order in itertools.permutations((1, 2, 3)) for cut in range(4)]
    assert cost == pytest.approx(min(max(tour(0, a), tour(1, b)) for a, b in splits), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_drives_that_a_load_slows_down_are_still_put_in_the_best_order(seed):
    laden = drive().replace("(= ?duration (length))", "(= ?duration (* (length) (+ 1 (x))))")
    actions = [laden, work(effects="(at end (decrease (x) 0.01))")]
    legs = table(["a"], {("", "p2"): 9, ("p2", "p3"): 9, ("", "p3"): 1, ("p3", "p2"): 1})
    plan, _ = dispatched(actions, f"{INIT} (= (x) 0.1)", "(done p2) (done p3)", legs, seed)
    assert plan == ["(drive a p1 p3)", "(work a p3)", "(drive a p3 p2)", "(work a p2)"]


@pytest.mark.parametrize(("longest", "charges"), [(40, 1), (5, 2)])
def test_a_charge_of_any_length_is_repeated_only_if_one_cannot_last_long_enough(longest, charges):
    flexible = charge(f"(and (>= ?duration 0.01) (<= ?duration {longest}))", "(increase (battery ?r) ?duration)")
    legs = table(["a"], {("", "p2"): 8})
    plan, cost = dispatched([ON_BATTERY, work(), flexible], f"{INIT} (= (battery a) 0)", "(done p2)", legs)
    assert plan == ["(charge a)"] * charges + ["(drive a p1 p2)", "(work a p2)"]
    assert cost == pytest.approx(8 + 8 + 10, abs=1e-3)
