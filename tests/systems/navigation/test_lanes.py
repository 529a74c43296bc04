"""Planning on lanes. Lengths are held against networkx's on the directed graph, and paths against shapely."""

import itertools
import json
import math
import re

import networkx
import numpy as np
import pytest
import shapely

import mptp
from benchmarks.fleets import jobs
from benchmarks.problems import visits, write
from mptp.execution.reactive import ReactiveController
from mptp.world.reader import read_world
from tests.support import box, check_motions, open_world, positions, route
from tests.systems.navigation.test_one_mechanism import LIT, everywhere, regions, solved, task, with_door

# A block that is driven round anticlockwise, and one that can be driven round either way.
NODES = {"a": [2, 2], "b": [10, 2], "c": [10, 6], "d": [2, 6]}
ONE_WAY = ["ab", "bc", "cd", "da"]
TWO_WAY = [*ONE_WAY, "ba", "cb", "dc", "ad"]


def on_lanes(edges, home=(5, 2), far=(3, 1), nodes=NODES, **sections):
    lanes = {"nodes": nodes, "edges": [list(edge) for edge in edges]}
    places = regions(home=list(home), far=list(far))
    return LIT | {"lanes": lanes, "robot": {"start": [*home, 0]}, "regions": places} | sections


def shortest_tour(graph, start, stops):
    lengths = dict(networkx.all_pairs_dijkstra_path_length(graph))
    tours = ([start, *order] for order in itertools.permutations(stops))
    return min(sum(lengths[one].get(other, math.inf) for one, other in itertools.pairwise(tour)) for tour in tours)


def digraph(nodes, edges):
    return networkx.DiGraph((one, other, {"weight": math.dist(nodes[one], nodes[other])}) for one, other in edges)


def random_lanes(seed):
    """A one-way ring through eight random nodes, and some one-way chords. They cross without meeting."""
    random = np.random.default_rng(seed)
    nodes = {f"r{number}": point for number, point in enumerate(random.uniform(1, (11, 7), (8, 2)).tolist())}
    names = list(nodes)
    edges = [*itertools.pairwise([*names, "r0"]), *(random.permutation(names)[:2].tolist() for _ in range(6))]
    lanes = {"nodes": nodes, "edges": [list(edge) for edge in edges]}
    return open_world(list(nodes.values()), lanes=lanes), digraph(nodes, edges)


@everywhere
def test_a_region_behind_the_robot_is_reached_round_the_block(setting, tmp_path):
    files = task(tmp_path, setting, on_lanes(ONE_WAY))
    plan = solved(files, setting)
    assert plan.length == pytest.approx(5 + 4 + 8 + 4 + 1 + 1)
    check_motions(plan, files[2])


@pytest.mark.parametrize(("seed", "strategy"), list(enumerate(["auto", "astar", "petlon-one", "petlon-all", "tour"])))
def test_tours_are_as_long_as_networkx_finds(strategy, seed, tmp_path):
    world, graph = random_lanes(seed)
    stops = ["r2", "r3", "r5", "r6", "r7"]
    plan = mptp.solve(*visits(tmp_path, world, stops=stops), cost="petlon", strategy=strategy, risk=False)
    assert plan.length == pytest.approx(shortest_tour(graph, "r0", stops))


def test_the_estimates_stay_below_the_cost_of_a_one_way_tour(heuristic, tmp_path):
    world, graph = random_lanes(5)
    stops = ["r1", "r2", "r4", "r5", "r7"]
    plan = mptp.solve(*visits(tmp_path, world, stops=stops), cost="petlon", strategy="astar", risk=False)
    assert plan.lower_bound == pytest.approx(plan.cost)
    assert plan.length == pytest.approx(shortest_tour(graph, "r0", stops))


def test_the_exported_roadmap_and_the_length_function_are_directed(tmp_path):
    domain = """(define (domain d) (:predicates (at ?p)) (:functions (metres ?a ?b))
      (:action go :parameters (?a ?b) :precondition (and (at ?a) (< (metres ?a ?b) 5))
        :effect (and (not (at ?a)) (at ?b))))"""
    problem = "(define (problem p) (:domain d) (:objects home far) (:init (at home)) (:goal (at far)))"
    world = on_lanes(ONE_WAY, far=(8, 2), attachments={"position": "at", "length": "metres"})
    files = write(tmp_path, domain, problem, world)
    assert mptp.solve(*files, risk=False).length == pytest.approx(3)
    graph = mptp.roadmap(files[2])
    [far] = [node for node, names in graph.nodes(data="regions") if "far" in names]
    assert networkx.dijkstra_path_length(graph, far, graph.graph["start"]) == pytest.approx(21)


def test_a_spur_goes_to_the_nearest_point_in_view(tmp_path):
    """The lane below is nearer to the region, but behind a wall."""
    walls = {"bounds": [0, 0, 12, 8], "walls": [[[2.6, 2.6], [9.4, 2.6]]]}
    plan = solved(task(tmp_path, "alone", on_lanes(ONE_WAY, far=(6, 3.5), map=walls)), "alone", cost="petlon")
    assert plan.length == pytest.approx(5 + 4 + 4 + 2.5)


def test_the_belief_chooses_the_lit_lane(tmp_path):
    lit_above = {"landmarks": {f"l{x}": [x, 6.5] for x in range(2, 11, 2)}, "sensor": {"range": 2}}
    world = on_lanes(TWO_WAY, home=(2, 3.5), far=(10, 3.5), **lit_above)
    files = task(tmp_path, "alone", world)
    assert solved(files, "alone", cost="petlon").length == pytest.approx(11)
    assert solved(files, "alone", cost="mptp", weights={"uncertainty": 30}).length == pytest.approx(13)


def test_a_slow_lane_is_slow_in_its_own_direction_only(tmp_path):
    def feature(kind, coordinates, **properties):
        return {"properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}

    features = [feature("Point", point, id=ord(name)) for name, point in NODES.items()]
    for start, end in TWO_WAY:
        metadata = {"speed_limit": 25} if start + end == "ab" else {}
        features.append(feature("LineString", [], startid=ord(start), endid=ord(end), metadata=metadata))
    (tmp_path / "graph.geojson").write_text(json.dumps({"features": features}))
    for home, far, length in [((2, 2), (10, 2), 16), ((10, 2), (2, 2), 8)]:
        world = on_lanes([], home, far) | {"lanes": "graph.geojson"}
        assert solved(task(tmp_path, "alone", world), "alone", cost="petlon").length == pytest.approx(length)


@pytest.mark.parametrize(("setting", "cost"), [("alone", "petlon"), ("fleet's replan", "mptp")])
def test_a_door_across_a_lane_is_opened(setting, cost, tmp_path):
    world = with_door(5) | {"lanes": {"nodes": NODES | {"m": [6, 2]}, "edges": [["a", "m"], ["m", "b"]]}}
    plan = solved(task(tmp_path, setting, world), setting, cost=cost)
    assert route(plan) == ["d", "far"]
    assert plan.length == pytest.approx(8)


BARRED = [
    ({"map": {"bounds": [0, 0, 12, 8], "obstacles": [box(7, 2.1, 8, 3)]}}, "passes too near a wall"),
    (
        {"zones": {"rack": {"polygon": box(7, 2.1, 8, 3), "keepout": True}}},
        "takes the robot into the keepout zone",
    ),
    ({"zones": {"aisle": {"polygon": box(7, 1, 8, 3), "one_way": 3.14}}}, "goes against the one-way zone 'aisle'"),
]


@pytest.mark.parametrize(("sections", "cause"), BARRED)
def test_a_lane_that_cannot_be_driven_is_dropped_and_named(sections, cause, tmp_path, caplog):
    ends = {"home": (2, 2), "far": (10, 2)}
    files = task(tmp_path, "alone", on_lanes(TWO_WAY, **ends))
    heedless = solved(files, "alone", cost="petlon")
    assert "dropped" not in caplog.text
    task(tmp_path, "alone", on_lanes(TWO_WAY, **ends, **sections))
    assert solved(files, "alone", cost="petlon").length == pytest.approx(16)
    assert re.search(f"the lane from a to b is dropped( both ways)?, since it {cause}", caplog.text)
    assert "from b to a" not in caplog.text
    with pytest.raises(mptp.NoPlanError, match="its path"):
        mptp.validate(*files[:2], heedless, files[2])
    with pytest.raises(mptp.NoPlanError, match=f"far cannot be reached: the lane from a to b {cause}"):
        solved(task(tmp_path, "alone", on_lanes(ONE_WAY, **ends, **sections)), "alone")


@pytest.mark.parametrize("setting", ["alone", "fleet's replan"])
def test_a_dock_is_served_from_the_clear_end_of_a_blocked_lane(setting, tmp_path):
    """The dock lies in an alcove, from which no other lane is in view."""
    blocks = [box(7, 1.5, 8, 2.5), box(3, 2.6, 9, 3), box(4.5, 0, 5.4, 1.4), box(6.6, 0, 7.5, 1.4)]
    world = on_lanes(TWO_WAY, home=(2, 4), far=(6, 0.5), map={"bounds": [0, 0, 12, 8], "obstacles": blocks})
    files = task(tmp_path, setting, world)
    plan = solved(files, setting)
    assert plan.length == pytest.approx(2 + 4 + 1.5)
    assert shapely.LineString([(2, 4), (2, 2), (6, 2), (6, 0.5)]).distance(shapely.points(positions(plan))).max() < 1e-9


def test_a_dead_end_stops_short_of_what_blocks_its_lane(tmp_path):
    blocked = {"bounds": [0, 0, 12, 8], "obstacles": [box(7, 0, 8, 8)]}
    world = on_lanes(["ab", "ba"], home=(2, 2), far=(9, 2), map=blocked)
    with pytest.raises(mptp.NoPlanError, match="far cannot be reached: the lane from a to b passes too near a wall"):
        solved(task(tmp_path, "alone", world), "alone")


def test_a_lane_may_cross_a_zone_whose_heading_is_rounded(tmp_path, caplog):
    zones = {"aisle": {"polygon": box(3.5, 0, 4.5, 8), "one_way": 1.57}}
    plan = solved(task(tmp_path, "alone", on_lanes(TWO_WAY, zones=zones)), "alone", cost="petlon")
    assert plan.length == pytest.approx(3)


def test_a_replan_drops_a_blocked_lane_and_carries_on_along_a_spur(tmp_path, caplog):
    files = task(tmp_path, "alone", on_lanes(TWO_WAY, home=(2, 2), far=(11.5, 3)))
    planner = mptp.Planner(files[0], files[2], cost="petlon", risk=False)
    first = planner.solve(files[1])
    blocked = planner.replan(first, 0, pose=(3, 2, 0), blocked=[box(7, 1.5, 8, 2.5)])
    assert "the lane from a to b is dropped both ways, since it is blocked by a new obstacle" in caplog.text
    assert blocked.length == pytest.approx(1 + 4 + 8 + 3 + 1.5)
    nearly_there = planner.replan(first, 0, pose=(11, 3.05, 0))
    assert nearly_there.length == pytest.approx(0.55)
    for plan in (blocked, nearly_there):
        mptp.validate(*files[:2], plan, files[2])


@pytest.mark.parametrize(
    ("setting", "world", "cause"),
    [
        ("fleet", on_lanes(["ab"]), "the lane from a to b is one-way"),
        (
            "alone",
            on_lanes(["ab", "cd"], far=(5, 7)),
            "no chain of lanes joins the lane from a to b to the lane from c to d",
        ),
        (
            "replan",
            on_lanes(["ab"], far=(5, 7), map={"bounds": [0, 0, 12, 8], "walls": [[[0, 5], [12, 5]]]}),
            r"no straight way is clear between \(5, 7\) and the lanes",
        ),
    ],
)
def test_what_cuts_a_region_off_is_named(setting, world, cause, tmp_path):
    with pytest.raises(mptp.NoPlanError, match=f"far cannot be reached: {cause}"):
        solved(task(tmp_path, setting, world), setting)


@pytest.mark.parametrize("options", [{}, {"cost": "constant"}, {"strategy": "petlon-all"}])
def test_a_dead_end_is_visited_last_and_two_are_named(options, tmp_path):
    lanes = {"nodes": NODES, "edges": [["a", "b"], ["b", "a"], ["a", "d"], ["b", "c"]]}
    world = open_world([NODES[name] for name in "abcd"], lanes=lanes)
    assert route(mptp.solve(*visits(tmp_path, world, stops=["r3", "r1"]), risk=False, **options))[-1] == "r3"
    with pytest.raises(mptp.NoPlanError, match=r"From r3 there is no way to r\d: the lane from a to d is one-way"):
        mptp.solve(*visits(tmp_path, world), risk=False, **options)


CROSS = {"w": [2, 4], "e": [10, 4], "s": [6, 1], "n": [6, 7]}


@pytest.mark.parametrize(
    ("planned_on", "fault"),
    [
        ({"nodes": CROSS, "edges": [["w", "n"]]}, "leaves the lanes"),
        ({"nodes": CROSS, "edges": [["w", "s"], ["s", "n"]]}, "goes the wrong way along the lane from s to w"),
        ({"nodes": CROSS | {"x": [6, 4]}, "edges": [["w", "x"], ["x", "n"]]}, "changes lanes where no node joins them"),
    ],
)
def test_validate_holds_a_plan_to_the_lanes(planned_on, fault, tmp_path):
    world = on_lanes(["we", "es", "sn", "sw"], CROSS["w"], CROSS["n"], CROSS)
    files = task(tmp_path, "alone", world | {"lanes": planned_on})
    plan = solved(files, "alone", cost="petlon")
    task(tmp_path, "alone", world)
    with pytest.raises(mptp.NoPlanError, match=fault):
        mptp.validate(*files[:2], plan, files[2])
    assert solved(files, "alone", cost="petlon").length == pytest.approx(8 + 5 + 6)


def fleet_plan(folder, nodes, edges, **trips):
    """Each robot drives from one node to another, and arrives as soon as it can."""
    world = LIT | {
        "lanes": {"nodes": nodes, "edges": [list(edge) for edge in edges]},
        "regions": regions(**nodes),
        "robot": {},
        "robots": {robot: {"start": [*nodes[start], 0]} for robot, (start, _) in trips.items()},
    }
    starts = {robot: start for robot, (start, _) in trips.items()}
    files = jobs(folder, world, starts, [f"(robot_at {robot} {end})" for robot, (_, end) in trips.items()])
    plan = mptp.solve(*files, risk=False)
    mptp.validate(*files[:2], plan, files[2])
    return plan


def test_a_fleets_bound_is_the_way_along_the_lanes(tmp_path):
    plan = fleet_plan(tmp_path, NODES, ONE_WAY, p="ba", q="cb")
    assert plan.length == pytest.approx(16 + 20)
    assert plan.lower_bound == pytest.approx(20 / 0.5, abs=0.01)


def test_robots_that_meet_head_on_pass_while_one_waits_partway_up_a_side_lane(tmp_path):
    nodes = {"w": [1, 2], "m": [5, 2], "e": [11, 2], "s": [5, 5]}
    plan = fleet_plan(tmp_path, nodes, ["wm", "mw", "me", "em", "ms", "sm"], p="we", q="ew")
    assert 0.4 < positions(plan)[:, 1].max() - 2 < 3


def test_the_reactive_controller_keeps_to_the_lanes_and_replans_round_an_obstacle(tmp_path):
    world = on_lanes(TWO_WAY, home=(2, 3), far=(10, 3))
    world["robot"] |= {"alphas": [0, 0, 0, 0], "start_std": [0, 0, 0]}
    files = task(tmp_path, "alone", world)
    plan = solved(files, "alone")
    [path] = [each for each in ReactiveController(read_world(files[2]), plan.actions).paths() if len(each)]
    assert shapely.distance(shapely.LinearRing(NODES.values()), shapely.points(path)).max() < 0.15
    assert math.dist(path[-1], (10, 3)) < 0.01
    task(tmp_path, "alone", world | {"unknown_obstacles": [box(7, 1.9, 7.2, 2.1)]})
    report = mptp.simulate(plan, files[2], controller="reactive", trials=1)
    assert (report.success_rate, report.replans) == (1, 1)


@pytest.mark.parametrize("name", ["aws", "depot", "turtlebot3"])
def test_tours_on_nav2s_graphs_are_as_long_as_networkx_finds(public_data, name, tmp_path):
    path = public_data / "sites" / "route_graphs" / name / f"{name}_graph.geojson"
    features = json.loads(path.read_text())["features"]
    nodes = {each["properties"]["id"]: each["geometry"] for each in features if each["geometry"]["type"] == "Point"}
    nodes = {number: geometry["coordinates"] for number, geometry in nodes.items()}
    edges = [each["properties"] for each in features if each["geometry"]["type"] != "Point"]
    graph = digraph(nodes, [(edge["startid"], edge["endid"]) for edge in edges])
    start, *stops = np.random.default_rng(0).permutation(sorted(graph))[:5].tolist()
    world = open_world([nodes[each] for each in (start, *stops)], lanes=str(path))
    world["map"] = {"bounds": [-12, -12, 31, 16]}
    plan = mptp.solve(*visits(tmp_path, world), cost="petlon", risk=False)
    assert plan.length == pytest.approx(shortest_tour(graph, start, stops))
