"""Each feature of the motion service, tried alike on one robot, under a deadline, in a fleet and in a replan.

The second robot of a fleet stands in a corner and may do no work, so all settings have the same best plan.
"""

import itertools
import math

import msgspec
import pytest

import mptp
from benchmarks.problems import ROOT, read_yaml, write
from tests.support import box, check_motions, route

DOMAIN = """(define (domain rooms) (:types robot room door)
  (:predicates (in ?r - robot ?p - room) (done ?p - room) (able ?r - robot) (shift) (radio) (has ?p - room ?d - door))
  (:functions (triggered ?a ?b - room) (expanded ?p - room ?d - door) (external) (bound) (paid))
  (:action go :parameters (?r - robot ?a ?b - room) :precondition (and (in ?r ?a) (not (= ?a ?b)) {go})
    :effect (and (not (in ?r ?a)) (in ?r ?b) (assign (triggered ?a ?b) 1) (increase (paid) (external))))
  (:action approach :parameters (?r - robot ?p - room ?d - door) :precondition (and (in ?r ?p) (has ?p ?d))
    :effect (and (assign (expanded ?p ?d) 1) (increase (paid) (external))))
  (:action work :parameters (?r - robot ?p - room) :precondition (and (in ?r ?p) (able ?r) (shift) {work})
    :effect (done ?p)))"""

SETTINGS = ["alone", "deadline", "fleet", "replan", "fleet's replan"]
everywhere = pytest.mark.parametrize("setting", SETTINGS)


def task(folder, setting, world, go="", work="", init=""):
    """The robot starts in `home` and must work in `far`."""
    world = dict(world)
    rooms = " ".join(world["regions"])
    doors = world.get("doors", {})
    facts = ["(in a home) (able a) (shift) (radio) (= (paid) 0)", init]
    facts += [f"(has {room} {name})" for name, door in doors.items() for room in door["between"]]
    robots = "a"
    if setting == "deadline":
        facts.append("(at 9000 (not (shift)))")
    if setting.startswith("fleet"):
        robots = "a b"
        world["robots"] = {"a": {"start": world["robot"]["start"]}, "b": {"start": [0.5, 0.5, 0]}}
    objects = f"{robots} - robot {rooms} - room" + "".join(f" {door} - door" for door in doors)
    problem = f"""(define (problem p) (:domain rooms) (:objects {objects}) (:init {" ".join(facts)})
      (:goal (done far)) (:metric minimize (paid)))"""
    return write(folder, DOMAIN.format(go=go, work=work), problem, world)


def solved(files, setting, **options):
    """The validated plan. A replan is one from the start, of a plan that was made without the options."""
    options.setdefault("risk", False)
    planner = mptp.Planner(files[0], files[2], **options)
    if setting.endswith("replan"):
        plan = planner.replan(no_actions(files), 0)
    else:
        plan = planner.solve(files[1])
    mptp.validate(*files[:2], plan, files[2])
    return plan


def no_actions(files):
    """A plan of this task that has not begun."""
    saved = mptp.Plan.load(ROOT / "tests/format-1/plan.json")
    return msgspec.structs.replace(saved, actions=[], domain=files[0].read_text(), problem=files[1].read_text())


def regions(**points):
    return {name: {"point": point} for name, point in points.items()}


def drives(plan):
    return [action for action in plan.actions if action.trajectory]


# The straight way is dark, and two landmarks stand well off it.
DETOUR = {
    "map": {"bounds": [0, 0, 16, 10]},
    "robot": {"start": [1.5, 2.5, 0]},
    "sensor": {"range": 2.5},
    "landmarks": {"x": [13, 7.5], "y": [15, 7]},
    "regions": regions(home=[1.5, 2.5], far=[14, 3]),
    "planner": {"cost": "mptp", "density": 1},
}
LIT = {
    "map": {"bounds": [0, 0, 12, 8]},
    "robot": {"start": [2, 2, 0]},
    "landmarks": {f"l{x}{y}": [x, y] for x, y in itertools.product((1, 4, 8, 11), (1, 4, 7))},
    "regions": regions(home=[2, 2], mid=[6, 3], far=[10, 2]),
    "planner": {"density": 1},
}


def with_door(max_trace, wall_top=6.5):
    """A wall between the two rooms, with a door in it and a way round its top unless that is at 8."""
    walls = [[[6, 0], [6, 1.4]], [[6, 2.6], [6, wall_top]]]
    door = {"between": ["home", "far"], "segment": [[6, 1.4], [6, 2.6]], "max_trace": max_trace}
    changes = {"map": {"bounds": [0, 0, 12, 8], "walls": walls}, "doors": {"d": door}}
    return LIT | changes | {"regions": regions(home=[2, 2], far=[10, 2])}


@everywhere
def test_a_door_is_opened_where_that_is_shorter(setting, tmp_path):
    files = task(tmp_path, setting, with_door(5))
    plan = solved(files, setting, cost="mptp")
    assert route(plan) == ["d", "far"]
    assert drives(plan)[1].open_door == "d"
    assert plan.length == pytest.approx(8, abs=0.3)
    check_motions(plan, files[2])


@everywhere
def test_a_door_stays_shut_under_a_tight_bound(setting, tmp_path):
    plan = solved(task(tmp_path, setting, with_door(0.0001)), setting, cost="mptp")
    assert route(plan) == ["far"]
    assert plan.length > 2 * math.dist((2, 2), (6, 6.5))


@everywhere
def test_no_plan_names_the_door_that_never_opens(setting, tmp_path):
    with pytest.raises(mptp.NoPlanError, match=r"the door d is reached with a covariance trace of .* at best"):
        solved(task(tmp_path, setting, with_door(0.0001, wall_top=8)), setting)


def test_a_door_that_never_opens_is_named_once_and_not_blamed_on_itself(tmp_path):
    with pytest.raises(mptp.NoPlanError) as error:
        solved(task(tmp_path, "alone", with_door(0.0001, wall_top=8)), "alone")
    assert str(error.value).startswith("No plan: far lies beyond a door that cannot be opened: the door d is reached")
    assert str(error.value).count("door d") == 1


def test_a_fleet_s_replan_keeps_the_door_open_that_a_robot_has_reached(tmp_path):
    files = task(tmp_path, "fleet", with_door(5, wall_top=8))
    planner = mptp.Planner(files[0], files[2], cost="mptp")
    rest = planner.replan(planner.solve(files[1]), 1)
    rest.save(tmp_path / "rest.json")
    mptp.validate(*files[:2], tmp_path / "rest.json", files[2])
    assert route(rest) == ["far"]
    assert rest.origin.open_doors == {"a": "d"}
    assert rest.risk < 0.05


@everywhere
@pytest.mark.parametrize("bound", [{"go": "(< (bound) 0.15)"}, {"work": "(< (bound) 0.15)"}, {}])
def test_a_trace_bound_makes_the_path_detour(setting, bound, tmp_path):
    options = {} if bound else {"max_trace": 0.15}
    plan = solved(task(tmp_path, setting, DETOUR, **bound), setting, **options)
    assert drives(plan)[-1].trajectory[-1].trace <= 0.15
    assert 13.5 < plan.length < 17  # the straight line is 12.5 m, and the way through the landmarks 17 m


@everywhere
def test_no_plan_names_the_region_whose_bound_is_missed(setting, tmp_path):
    with pytest.raises(mptp.NoPlanError, match=r"far is reached with .* above max_trace = 0.0001\."):
        solved(task(tmp_path, setting, LIT), setting, max_trace=0.0001)


@everywhere
def test_no_plan_names_the_region_that_is_walled_in(setting, tmp_path):
    walled = LIT | {"map": {"bounds": [0, 0, 12, 8], "walls": [[[9, 0], [9, 8]]]}}
    with pytest.raises(mptp.NoPlanError, match="far cannot be reached: every way there is blocked"):
        solved(task(tmp_path, setting, walled), setting)


@everywhere
def test_no_plan_names_the_condition_that_never_holds(setting, tmp_path):
    with pytest.raises(mptp.NoPlanError, match=r"needs \(not \(radio\)\), which never holds"):
        solved(task(tmp_path, setting, LIT, work="(not (radio))"), setting)


def short_hops(motion):
    return math.inf if motion.control > 6 else 3 * motion.control


@everywhere
def test_a_user_s_cost_function_prices_and_forbids(setting, tmp_path):
    plan = solved(task(tmp_path, setting, LIT), setting, cost=short_hops)
    assert route(plan) == ["mid", "far"]
    assert plan.cost == pytest.approx(3 * 2 * math.hypot(4, 1), rel=0.01)


@everywhere
def test_no_plan_names_the_region_that_the_cost_function_forbids(setting, tmp_path):
    def never_far(motion):
        return math.inf if motion.target == "far" else motion.control

    with pytest.raises(mptp.NoPlanError, match="far is forbidden: the cost function never_far"):
        solved(task(tmp_path, setting, LIT), setting, cost=never_far)


@everywhere
def test_max_risk_takes_the_lit_way_at_the_cost_function_s_prices(setting, tmp_path):
    world = read_yaml(ROOT / "worlds/two-ways.yaml") | {"regions": regions(home=[2, 3], far=[20, 3])}
    files = task(tmp_path, setting, world)
    plan = solved(files, setting, cost="petlon", max_risk=0.03, density=1, risk=True)
    assert 1 - mptp.simulate(plan, files[2], 2000, seed=9).success_rate <= 0.03
    assert plan.cost == pytest.approx(plan.length)
    assert plan.status == "feasible"
    assert plan.lower_bound == pytest.approx(18, rel=0.03)  # the straight line through the dark passage


@everywhere
def test_the_belief_tolerance_sets_how_finely_paths_are_searched(setting, tmp_path, monkeypatch):
    from mptp.motion.pathfinder import Pathfinder

    ratios = []
    search = Pathfinder.search

    def recording(finder, graph, start, ratio, *rest):
        ratios.append(ratio)
        return search(finder, graph, start, ratio, *rest)

    monkeypatch.setattr(Pathfinder, "search", recording)
    files = task(tmp_path, setting, DETOUR)
    finest = {}
    for tolerance in (1, 0.1):
        ratios.clear()
        solved(files, setting, belief_tolerance=tolerance, shortcuts=False)
        finest[tolerance] = max(ratios)
    # The slack is in proportion to the tolerance.
    assert (1 - finest[1]) / (1 - finest[0.1]) == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize("setting", ["deadline", "fleet"])
def test_a_clock_or_a_second_robot_costs_next_to_nothing(setting, tmp_path):
    alone = solved(task(tmp_path, "alone", DETOUR), "alone", max_trace=0.15)
    other = solved(task(tmp_path, setting, DETOUR), setting, max_trace=0.15)
    assert other.cost == pytest.approx(alone.cost, rel=0.02)


def content(plan):
    """All of a plan that does not name its files, its robot or its seconds."""
    actions = [msgspec.structs.replace(action, robot=msgspec.UNSET) for action in plan.actions]
    return plan.status, plan.cost, plan.lower_bound, plan.risk, plan.notes, plan.settings, actions


@pytest.mark.parametrize("literal", ["(at 5 (not (radio)))", "(at 5 (has far d)) (at 7 (not (radio)))"])
@pytest.mark.parametrize("options", [{}, {"strategy": "astar"}, {"max_risk": 0.5}])
def test_a_timed_literal_that_nothing_reads_changes_nothing(literal, options, tmp_path):
    def plan(init):
        files = task(tmp_path, "alone", with_door(5), init=init)
        files[0].write_text(files[0].read_text().replace("(has ?p ?d))\n", "(has home ?d) (= ?p home))\n"))
        files[0].write_text(files[0].read_text().replace("(:predicates", "(:constants home - room) (:predicates"))
        return solved(files, "alone", risk=True, **options)

    assert content(plan(literal)) == content(plan(""))


def test_a_fleet_of_one_gets_the_plan_of_that_one_robot(tmp_path):
    world = with_door(5) | {"unknown_obstacles": [box(3, 6, 4, 7)]}
    alone = solved(task(tmp_path, "alone", world), "alone", risk=True)
    named = world | {"robots": {"a": world["robot"]}, "robot": {}}
    fleet = solved(task(tmp_path, "alone", named), "alone", risk=True)
    assert content(fleet) == content(alone)
    assert {action.robot for action in drives(fleet)} == {"a"}


def test_a_fleet_s_timeline_names_the_door_that_a_robot_drives_to(tmp_path):
    solved(task(tmp_path, "fleet", with_door(5)), "fleet", cost="mptp").plot(tmp_path / "plan.svg")
    assert "to d" in (tmp_path / "plan.svg").read_text()
