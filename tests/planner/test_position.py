"""Domains with no bridge."""

import math

import networkx
import pytest
import yaml

import mptp
from benchmarks.problems import example, map_world, visits, write
from mptp.base.settings import COST_NAMES
from tests.support import check_motions, open_world, random_world, route, run

DOMAIN = """(define (domain plain) (:types robot cup place)
  (:predicates (at {0}) (seen ?p - place) (held ?c - cup))
  (:functions (charge) (spent) (metres ?a ?b - place))
  ({1} go :parameters (?r - robot ?a ?b - place) {2})
  {3})"""
ORDERS = {"robot first": ("?r - robot ?p - place", "?r {}"), "region first": ("?p - place ?r - robot", "{} ?r")}
ORDERS["no robot"] = ("?p - place", "{}")


def task(folder, world, order="robot first", duration=None, test="(and)", effect="", init="", metric="", more=""):
    declared, args = ORDERS[order]
    here, there = f"(at {args.format('?a')})", f"(at {args.format('?b')})"
    change = f"(and {there} (seen ?b) {effect})"
    body = f":precondition (and {here} {test}) :effect (and (not {here}) {change})"
    if duration:
        body = f":duration (= ?duration {duration}) :condition (at start (and {here} {test}))"
        body += f" :effect (and (at start (not {here})) (at end {change}))"
    domain = DOMAIN.format(declared, ":durative-action" if duration else ":action", body, more)
    goals = " ".join(f"(seen {name})" for name in world["regions"] if name != "r0")
    problem = f"""(define (problem p) (:domain plain) (:objects bot - robot {" ".join(world["regions"])} - place)
      (:init (at {args.format("r0").replace("?r", "bot")}) {init}) (:goal (and {goals})) {metric})"""
    return write(folder, domain, problem, world | {"attachments": {"position": "at", "length": "metres"}})


def checked(files, **options):
    mptp.validate(*files[:2], plan := mptp.solve(*files, **options), files[2])
    return plan


@pytest.mark.parametrize("duration", [None, 30])
@pytest.mark.parametrize("order", ORDERS)
def test_the_route_is_that_of_the_same_errand_with_a_bridge(order, duration, tmp_path):
    world = random_world(1, 4)
    bridged, plan = mptp.solve(*visits(tmp_path / "b", world)), checked(files := task(tmp_path, world, order, duration))
    assert (route(plan), plan.cost, plan.status) == (route(bridged), pytest.approx(bridged.cost), "optimal")
    check_motions(plan, files[2])


@pytest.mark.parametrize(
    "options",
    [{"cost": name} for name in COST_NAMES]
    + [{"strategy": name} for name in ("astar", "eager", "petlon-one", "petlon-all", "brute-force", "tour")]
    + [{"task_planner": "fast-downward"}, {"cost": lambda motion: motion.control**2}],
)
def test_every_cost_and_strategy_serves(options, tmp_path):
    world = random_world(2, 3)
    plan, bridged = checked(task(tmp_path, world, duration=5), **options), visits(tmp_path / "b", world)
    assert plan.cost == pytest.approx(mptp.solve(*bridged, **options).cost, rel=0.01)


def test_a_constant_duration_is_the_drive_s_and_a_computed_one_is_kept(tmp_path):
    world = open_world([(1, 1), (4, 5)], robot={"speed": 2})
    assert checked(task(tmp_path, world, duration=99), cost="petlon").actions[0].duration == pytest.approx(2.5)
    plan = checked(task(tmp_path, world, duration="(* 3 (metres ?a ?b))"), cost="petlon")
    assert plan.actions[0].duration == pytest.approx(15)


@pytest.mark.parametrize("strategy", ["auto", "petlon-one", "tour"])
def test_a_user_s_metric_stays_the_objective(strategy, tmp_path):
    world = open_world([(5, 1), (2, 1), (11, 1)], robot={"speed": 2})
    files = task(
        tmp_path, world, effect="(increase (spent) (* 10 (metres ?b ?a)))", metric="(:metric minimize (spent))"
    )
    plan = checked(files, cost="petlon", strategy=strategy)
    assert route(plan) == ["r1", "r2"] and plan.cost == pytest.approx(120)


@pytest.mark.parametrize("options", [{}, {"cost": "euclidean"}, {"strategy": "petlon-one"}])
def test_a_battery_binds_on_real_metres(options, tmp_path):
    world = open_world([(1, 1), (11, 1), (11, 7)], map={"walls": [[[6, 0], [6, 6]]]}, landmarks={"l": [6, 7]})
    needed, rule = mptp.solve(*task(tmp_path, world), cost="petlon").length, "(charge) (metres ?a ?b)"

    def given(charge):
        return task(tmp_path, world, test=f"(>= {rule})", effect=f"(decrease {rule})", init=f"(= (charge) {charge})")

    assert checked(given(1.1 * needed), **options).length <= 1.1 * needed
    with pytest.raises(mptp.NoPlanError, match=r"conditions on charge stand in the way: \(charge\) starts at"):
        mptp.solve(*given(0.9 * needed), **options)


def test_elsewhere_the_length_is_the_shortest_path_on_the_roadmap(tmp_path):
    world = open_world([(1, 1), (11, 1)], map={"walls": [[[6, 0], [6, 6]]]})
    files = task(tmp_path, world, effect="(increase (spent) (metres ?b r0))", metric="(:metric minimize (spent))")
    files[0].write_text(files[0].read_text().replace("?b r0", "r1 r0"))
    graph = mptp.roadmap(files[2])
    [end] = [node for node, regions in graph.nodes(data="regions") if "r1" in regions]
    assert checked(files).cost == pytest.approx(networkx.dijkstra_path_length(graph, graph.graph["start"], end))


def test_a_predicate_that_places_cups_too_drives_only_the_robot(tmp_path):
    domain = """(define (domain d) (:types robot cup - thing place)
      (:predicates (at ?x - thing ?p - place) (held ?c - cup))
      (:action go :parameters (?r - robot ?a ?b - place) :precondition (at ?r ?a)
        :effect (and (not (at ?r ?a)) (at ?r ?b)))
      (:action take :parameters (?r - robot ?c - cup ?p - place) :precondition (and (at ?r ?p) (at ?c ?p))
        :effect (and (held ?c) (not (at ?c ?p))))
      (:action put :parameters (?r - robot ?c - cup ?p - place) :precondition (and (at ?r ?p) (held ?c))
        :effect (and (not (held ?c)) (at ?c ?p))))"""
    problem = """(define (problem p) (:domain d) (:objects bot - robot mug - cup r0 r1 - place)
      (:init (at bot r0) (at mug r1)) (:goal (at mug r0)))"""
    files = write(tmp_path, domain, problem, open_world([(1, 1), (4, 5)]))
    plan = checked(files, attachments={"position": "at"}, cost="euclidean")
    assert [(each.name, bool(each.trajectory)) for each in plan.actions] == [
        ("go", True),
        ("take", False),
        ("go", True),
        ("put", False),
    ]
    assert plan.cost == 10


def test_an_unused_world_draws_a_suggestion_that_works(tmp_path):
    files = task(tmp_path, world := open_world([(1, 1), (4, 5)]))
    files[2].write_text(yaml.safe_dump(world))
    assert "--attachment position=at" in run("solve", *files[:2], "--world", files[2]).stderr
    assert "length 5.0" in run("solve", *files[:2], "--world", files[2], "--attachment", "position=at").stdout


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"position": "att"}, "position: unknown predicate 'att'; did you mean 'at'"),
        ({"position": "held"}, "no action makes 'held' true"),
        ({"length": "charge"}, "length: 'charge' takes 0 arguments"),
    ],
)
def test_a_wrong_name_is_refused_with_its_place(names, cause, tmp_path):
    with pytest.raises(mptp.InputError, match=rf"world.yaml:\d+:\d+: attachments: .*{cause}"):
        mptp.solve(*task(tmp_path, open_world([(1, 1), (4, 5)])), attachments=names)


@pytest.mark.end_to_end
def test_the_example_charges_first_and_can_be_simulated_exported_and_swept(tmp_path, few_amcl_runs):
    plan = checked(files := example("patrol", "patrol"))
    assert plan.actions[0].name == "charge" and mptp.simulate(plan, files[2], 60).success_rate > 0.95
    assert mptp.simulate(plan, files[2], 3, controller="reactive").success_rate > 0.5
    plan.export(tmp_path / "route.csv", "csv")
    study = {"problems": [dict(zip(("domain", "problem", "world"), map(str, files), strict=True))], "trials": 10}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    assert math.isclose(mptp.sweep(tmp_path / "study.yaml", tmp_path / "out", workers=1)[0]["cost"], plan.cost)


@pytest.mark.parametrize(
    ("folder", "problem", "places"),
    [
        ("plansys2_patrol", "problem.pddl", "wp_control wp1 wp2 wp3 wp4"),
        ("rosplan_turtlebot", "problem_turtlebot.pddl", "wp0 wp1 wp2 wp3 wp4"),
    ],
)
def test_public_domains_run_as_they_are_on_a_real_map(folder, problem, places, public_data, tmp_path):
    world = map_world(public_data / "maps/willow_full/willow-full.yaml", 4, 0, landmarks=300)
    world |= {"regions": dict(zip(places.split(), world["regions"].values(), strict=True))}
    folder = public_data / "pddl/durative" / folder
    plan = checked(
        write(tmp_path, folder / "domain.pddl", folder / problem, world), attachments={"position": "robot_at"}
    )
    assert set(route(plan)) == set(places.split())
    assert all(a.duration == pytest.approx(max(2 * a.terms.control, 0.001)) for a in plan.actions if a.trajectory)
