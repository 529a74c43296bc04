"""One robot in a building: its lengths and times against networkx, and its beliefs against filterpy."""

import math
from itertools import combinations, pairwise, permutations

import networkx
import numpy as np
import pytest
import shapely

import mptp
from benchmarks.filter_oracle import PlainFilter
from benchmarks.problems import visits, write
from tests.support import MIR100, ROBOT, SENSOR, box, placed, route, visible
from tests.walks import Walks

SPEED = 0.5
DOMAIN = """(define (domain site) (:requirements :typing :durative-actions) (:types place)
  (:predicates (at ?p - place) (seen ?p - place) (way ?a ?b - place) (shaft ?a ?b - place))
  (:durative-action go :parameters (?a ?b - place) :duration (= ?duration 1)
    :condition (and (at start (at ?a)) (at start (way ?a ?b)))
    :effect (and (at start (not (at ?a))) (at end (at ?b)) (at end (seen ?b))))
  (:durative-action ride :parameters (?a ?b - place) :duration (= ?duration 7)
    :condition (and (at start (at ?a)) (at start (shaft ?a ?b)))
    :effect (and (at start (not (at ?a))) (at end (at ?b)))))"""
BOUNDS = {"f0": [0, 0, 10, 6], "f1": [-5, 10, 5, 16], "f2": [0, 0, 10, 6]}


def tower(**sections):
    """Three empty floors. The slow lift serves all, and each of the quick ones two."""
    world = {
        "floors": {name: {"map": {"bounds": bounds}} for name, bounds in BOUNDS.items()},
        "lifts": {
            "slow": {"stops": {"f0": [2, 5], "f1": [-3, 15], "f2": [2, 5]}, "seconds": 60},
            "lower": {"stops": {"f0": [8, 3], "f1": [3, 13]}, "seconds": 10},
            "upper": {"stops": {"f1": [3, 11], "f2": [8, 1]}, "seconds": 12},
        },
        "robot": {"start": [1, 1, 0], **sections.pop("robot", {})},
        "regions": {
            "r0": {"floor": "f0", "point": [1, 1]},
            "r1": {"floor": "f1", "point": [-4, 11.3]},
            "r2": {"floor": "f2", "point": [5, 4]},
            "r3": {"floor": "f0", "point": [6, 1]},
        },
        "planner": {"density": 1},
    }
    for name, keys in sections.pop("floors", {}).items():
        world["floors"][name] |= keys
    world["regions"] |= sections.pop("regions", {})
    return world | sections


def with_cabins(first_wall, second_wall, **sections):
    """One lift, between f0 and f1, with these walls round it."""
    floors = {
        "f0": {"map": {"bounds": BOUNDS["f0"], "walls": first_wall}},
        "f1": {"map": {"bounds": BOUNDS["f1"], "walls": second_wall}},
    }
    return tower(floors=floors, lifts={"lower": tower()["lifts"]["lower"]}, **sections)


def cabin(x, y, half, opens):
    """Three walls round a stop. `opens` is -1 for a door to the west, and 1 for one to the east."""
    door, back = x + opens * half, x - opens * half
    return [list(each) for each in pairwise([[door, y - half], [back, y - half], [back, y + half], [door, y + half]])]


def timed_task(folder, world, goals, ways=None, shafts=()):
    facts = [f"(way {a} {b})" for a, b in ways or permutations(world["regions"], 2)]
    facts += [f"(shaft {a} {b})" for a, b in shafts]
    problem = f"""(define (problem p) (:domain site) (:objects {" ".join(world["regions"])} - place)
      (:init (at r0) {" ".join(facts)}) (:goal (and {" ".join(f"(seen {goal})" for goal in goals)})))"""
    return write(folder, DOMAIN, problem, world | {"attachments": {"position": "at"}})


def straight_graph(world):
    """The regions and the stops, joined by straight lines on each floor and by rides."""
    spots = {name: (region["floor"], region["point"]) for name, region in world["regions"].items()}
    graph = networkx.Graph()
    for name, lift in world["lifts"].items():
        spots |= {(name, floor): (floor, stop) for floor, stop in lift["stops"].items()}
        for one, other in combinations(lift["stops"], 2):
            graph.add_edge((name, one), (name, other), metres=lift["seconds"] * SPEED)
    for one, other in combinations(spots, 2):
        if spots[one][0] == spots[other][0]:
            graph.add_edge(one, other, metres=math.dist(spots[one][1], spots[other][1]))
    return graph


def best_tour(graph, nodes, weight):
    """The least weight of a walk from the first node through all others."""
    between = {node: networkx.single_source_dijkstra_path_length(graph, node, weight=weight) for node in nodes}
    return min(sum(between[a][b] for a, b in pairwise([nodes[0], *order])) for order in permutations(nodes[1:]))


def steps_of(plan):
    return [step for action in plan.actions for step in action.trajectory]


def lifts_of(plan):
    return [step.lift for step in steps_of(plan) if step.lift]


def drives_of(plan):
    """The steps that are no rides, as the floor and the line."""
    pairs = [(a, b) for a, b in pairwise(steps_of(plan)) if a.floor == b.floor and a.pose[:2] != b.pose[:2]]
    return [(a.floor, shapely.LineString([a.pose[:2], b.pose[:2]])) for a, b in pairs]


def test_a_drive_changes_lifts_where_that_is_quicker_and_takes_the_time_that_networkx_finds(tmp_path):
    world = tower()
    plan = mptp.solve(*timed_task(tmp_path, world, ["r2"]), cost="petlon", risk=False)
    metres = networkx.dijkstra_path_length(straight_graph(world), "r0", "r2", "metres")
    assert lifts_of(plan) == ["lower", "upper"]
    assert plan.actions[0].duration == pytest.approx(metres / SPEED, rel=1e-3)
    assert plan.length == pytest.approx(metres - 22 * SPEED, rel=1e-3)
    assert [b.time - a.time for a, b in pairwise(steps_of(plan)) if b.lift] == pytest.approx([10, 12])
    assert (steps_of(plan)[-1].floor, steps_of(plan)[-1].pose[:2]) == ("f2", (5.0, 4.0))


@pytest.mark.parametrize("strategy", ["astar", "tour", "petlon-one"])
def test_each_strategy_finds_the_best_tour_of_the_joined_roadmap(tmp_path, strategy):
    files = visits(tmp_path, tower())
    plan = mptp.solve(*files, cost="petlon", strategy=strategy, shortcuts=False, risk=False)
    graph = mptp.roadmap(files[2])
    nodes = [node for name in ("r0", "r1", "r2", "r3") for node in graph if name in graph.nodes[node]["regions"]]
    assert (graph.nodes[nodes[1]]["floor"], graph.nodes[nodes[1]]["pos"]) == ("f1", (-4.0, 11.3))
    best = best_tour(graph, nodes, lambda _, __, edge: edge["weight"] + SPEED * edge.get("seconds", 0))
    assert sum(action.terms.control for action in plan.actions) == pytest.approx(best)
    assert plan.lower_bound <= plan.cost


def test_the_euclidean_cost_goes_through_lifts(tmp_path):
    plan = mptp.solve(*visits(tmp_path, tower()), cost="euclidean", risk=False)
    best = best_tour(straight_graph(tower()), ["r0", "r1", "r2", "r3"], "metres")
    assert sum(action.values["external"] for action in plan.actions) == pytest.approx(best)
    assert plan.status == "optimal"


@pytest.mark.parametrize("options", [{}, {"motion_search": "greedy"}, {"cost": "sigma-euclidean"}])
def test_the_belief_is_carried_through_a_ride_as_filterpy_carries_it(tmp_path, options):
    floors = {"f0": {"landmarks": {"a": [3, 0.5]}}, "f1": {"landmarks": {"b": [3, 12]}}}
    regions = {"r3": {"floor": "f0", "point": [8, 3], "heading": 2}}  # so that a drive begins with a ride
    world = tower(floors=floors, regions=regions, robot={"turn_rate": 1})
    task = timed_task(tmp_path, world, ["r3", "r2"], [("r0", "r3"), ("r3", "r2")])
    plan = mptp.solve(*task, risk=False, **options)
    assert plan.actions[1].trajectory[1].lift == "lower"
    ekf = PlainFilter(ROBOT["alphas"], ROBOT["step"], SENSOR["range_std"], SENSOR["bearing_std"])
    covariance = np.array(steps_of(plan)[0].covariance)
    for before, step in pairwise(steps_of(plan)):
        floor = world["floors"][step.floor]
        if before.floor != step.floor:
            assert (step.pose[2], step.landmarks) == (before.pose[2], [])
        else:
            seen = visible(floor, step.pose, None) if step.pose[:2] != before.pose[:2] else []
            covariance = ekf.step(covariance, before.pose, step.pose, [floor["landmarks"][name] for name in seen])
        np.testing.assert_allclose(step.covariance, covariance, rtol=1e-6, atol=1e-10)


@pytest.mark.end_to_end
@pytest.mark.parametrize("seed", range(3))
def test_no_walk_beats_a_plan_that_is_called_optimal_where_the_heading_in_the_cabin_counts(tmp_path, seed):
    planner = {"density": 0.5, "seed": seed, "weights": {"uncertainty": 5}}
    world = tower(floors={"f0": {"landmarks": {"a": [7, 1], "b": [8, 5.5]}}}, planner=planner)
    files = visits(tmp_path, world, stops=["r1"])
    plan = mptp.solve(*files, cost="mptp", shortcuts=False, risk=False)
    cheapest = Walks(mptp.roadmap(files[2]), world).cheapest(["r1"], 1.01 * plan.cost)
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(cheapest, rel=0.005)


def test_a_cost_function_sees_each_floors_own_coordinates(tmp_path):
    ends = set()

    def price(motion):
        ends.add((motion.floors[-1], *motion.poses[-1, :2].tolist()))
        return motion.control

    mptp.solve(*timed_task(tmp_path, tower(), ["r1"], [("r0", "r1")]), cost=price, risk=False)
    assert ends == {("f1", -4.0, 11.3)}


@pytest.mark.parametrize(("shafts", "name", "seconds"), [([("low", "high")], "ride", 7), ([], "go", 10)])
def test_only_a_domains_own_ride_keeps_its_duration(tmp_path, caplog, shafts, name, seconds):
    regions = {"low": {"floor": "f0", "point": [8, 3]}, "high": {"floor": "f1", "point": [3, 13]}}
    ways = [("r0", "low"), ("high", "r1"), *([] if shafts else [("low", "high")])]
    plan = mptp.solve(*timed_task(tmp_path, tower(regions=regions), ["r1"], ways, shafts), risk=False)
    assert (plan.actions[1].name, plan.actions[1].duration) == (name, pytest.approx(seconds))
    assert [step.floor for step in plan.actions[1].trajectory] == ["f0", "f1"]
    assert "the domain gives" not in caplog.text


def test_lanes_lead_to_a_lift_and_from_it(tmp_path):
    floors = {
        "f0": {"lanes": {"nodes": {"a": [1, 1], "b": [9, 1]}, "edges": [["a", "b"]]}},
        "f1": {"lanes": {"nodes": {"a": [4, 11.3], "b": [-4, 11.3]}, "edges": [["a", "b"]]}},
        "f2": {"lanes": {"nodes": {"a": [1, 1], "b": [9, 1]}, "edges": [["a", "b"]]}},
    }
    world = tower(floors=floors, lifts={"lower": tower()["lifts"]["lower"]})
    plan = mptp.solve(*timed_task(tmp_path, world, ["r1"]), cost="petlon", risk=False)
    assert plan.length == pytest.approx(7 + 2 + 1.7 + 7)
    assert plan.actions[0].duration == pytest.approx(plan.length / SPEED + 10)


def test_a_one_way_zone_binds_drives_and_no_ride(tmp_path):
    eastwards = {"zones": {"east": {"polygon": box(3, 0, 10, 6), "one_way": 0}}}
    world = tower(floors={"f0": eastwards})
    plan = mptp.solve(*timed_task(tmp_path, world, ["r0", "r3"], [("r0", "r3"), ("r3", "r0")]), risk=False)
    assert lifts_of(plan) == ["lower", "slow"]


def test_a_footprint_leaves_a_tight_cabin_with_the_heading_that_it_entered_with(tmp_path):
    walls = {"f0": cabin(8, 3, 1, -1), "f1": [[[2, 12.55], [4, 12.55]], [[2, 13.45], [4, 13.45]]]}
    world = with_cabins(walls["f0"], walls["f1"], robot={"footprint": MIR100})
    plan = mptp.solve(*timed_task(tmp_path, world, ["r1"]), cost="petlon", risk=False)
    assert lifts_of(plan) == ["lower"]
    for before, step in pairwise(steps_of(plan)):
        turn = math.remainder(step.pose[2] - before.pose[2], math.tau)
        poses = [(*before.pose[:2], before.pose[2] + share * turn) for share in np.linspace(0, 1, 9)]
        outlines = placed(MIR100, np.array(poses))
        assert shapely.distance(outlines, shapely.MultiLineString(walls[before.floor])).min() > 0.075


def test_a_cabin_that_is_too_small_is_not_used(tmp_path):
    world = tower(floors={"f1": {"map": {"bounds": BOUNDS["f1"], "walls": cabin(3, 13, 0.25, -1)}}})
    assert lifts_of(mptp.solve(*timed_task(tmp_path, world, ["r1"]), cost="petlon", risk=False)) == ["slow"]


@pytest.mark.parametrize(
    ("world", "goal", "words"),
    [
        (with_cabins([], cabin(3, 13, 0.25, -1)), "r1", r"lift 'lower' at \(3.0, 13.0\) on f1 is too small"),
        (with_cabins([*cabin(8, 3, 1, -1), [[7, 2], [7, 3.55]]], []), "r1", "cannot get into the lift 'lower'.*gap"),
        (
            with_cabins([], [*cabin(3, 13, 1, -1), [[2, 12], [2, 13.55]]]),
            "r1",
            r"gap of 0.3\d m at \(2.0, 13.8\) on f1",
        ),
        (
            with_cabins(cabin(8, 3, 0.6, -1), cabin(3, 13, 0.6, -1), robot={"footprint": MIR100}),
            "r1",
            "lift 'lower' is too small to turn in",
        ),
        (with_cabins([], []), "r2", "no lift stops on the floor 'f2'"),
    ],
)
def test_the_message_names_the_lift_that_leaves_no_plan(tmp_path, world, goal, words):
    with pytest.raises(mptp.NoPlanError, match=words):
        mptp.solve(*timed_task(tmp_path, world, [goal]), cost="petlon", risk=False)


def test_a_start_on_another_floor_than_the_problems_is_warned_of(tmp_path, caplog):
    mptp.solve(*visits(tmp_path, tower(), "r2", ["r3"]), cost="petlon", risk=False)
    assert "puts the robot in 'r2', on another floor than here, in 'r0'" in caplog.text


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A planner, and its plan to r1 and then to r2."""
    task = timed_task(tmp_path_factory.mktemp("tower"), tower(), ["r1", "r2"], [("r0", "r1"), ("r1", "r2")])
    planner = mptp.Planner(task[0], task[2], risk=False, weights={"risk": 0})
    return planner, planner.solve(task[1])


def test_a_replan_starts_on_the_floor_that_the_plan_has_the_robot_on(planned):
    planner, plan = planned
    kept = planner.replan(plan, done=1)
    assert np.allclose([step.pose for step in steps_of(kept)], [step.pose for step in plan.actions[1].trajectory])
    crate = box(-1, 10, 0, 13)
    rest = planner.replan(plan, done=1, pose=(-3.9, 11.1, 0), blocked=[crate])
    assert (steps_of(rest)[0].floor, steps_of(rest)[0].pose) == ("f1", (-3.9, 11.1, 0))
    assert min(line.distance(shapely.Polygon(crate)) for floor, line in drives_of(rest) if floor == "f1") >= 0.2
    assert (rest.origin.robots[""].floor, rest.origin.blocked_floors) == ("f1", ["f1"])
    assert steps_of(planner.replan(rest, done=0))[0].pose == (-3.9, 11.1, 0)


def test_a_replan_may_name_the_floors_of_its_pose_and_its_obstacles(planned):
    planner, plan = planned
    rest = planner.replan(plan, done=0, pose=(3, 13, 1, "f1"), blocked={"f2": [box(7, 0.5, 9, 1.5)]})
    assert (route(rest), lifts_of(rest)) == (["r1", "r2"], ["slow"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"pose": (1, 1, 0, "f7")}, "pose: .*floor 'f7'"),
        ({"pose": (1, 1, 0, 0.5)}, "perhaps a floor's name"),
        ({"pose": (1, 1, 0, 1)}, "pose: unknown floor '1'"),
        ({"pose": (500, 1, 0)}, "off the map of the floor 'f0'"),
        ({"pose": (1, 1, 0, "f1")}, r"\(1, 1\) on f1 lies in a wall"),
        ({"blocked": {"f7": []}}, "blocked: .*floor 'f7'"),
        ({"blocked": {"f1": [[0, 0]]}}, r"blocked\['f1'\]\[0\]"),
    ],
)
def test_a_replan_refuses_what_is_on_no_floor(planned, arguments, words):
    planner, plan = planned
    with pytest.raises(mptp.InputError, match=words):
        planner.replan(plan, done=0, **arguments)
