"""Speed limits, places to avoid and turning, from the choice of path to the runs.

Times are checked against length over limit, with the lengths inside each zone from shapely.
"""

import csv
import io
import math
from itertools import pairwise

import msgspec
import networkx
import numpy as np
import pytest
import shapely
import yaml

import mptp
from benchmarks.problems import write
from mptp.base.clock import Budget
from mptp.motion.least_times import least_slowed_lengths
from mptp.motion.roadmap import build_roadmap
from mptp.output.exports import exported
from mptp.world.reader import read_world
from tests.support import box, check_motions, saved_mask

DOMAIN = """(define (domain site) (:requirements :typing :durative-actions :fluents :timed-initial-literals)
  (:types robot place) (:predicates (at ?r - robot ?p - place) (open))
  (:functions (distance ?a ?b - place) (charge ?r - robot))
  (:durative-action go :parameters (?r - robot ?a ?b - place) :duration (= ?duration {duration})
    :condition (and (at start (at ?r ?a)) (at end (open)) {battery})
    :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b)))))"""

ROOM = {
    "map": {"bounds": [0, 0, 10, 6]},
    "robot": {"start": [1, 2, 0], "alphas": [0.0002, 0.00005, 0.0004, 0.00002], "start_std": [0.01, 0.01, 0.005]},
    "landmarks": {f"l{x}": [x, 3] for x in (1, 5, 9)},
    "regions": {"west": {"point": [1, 2]}, "east": {"point": [9, 2]}},
    "attachments": {"position": "at", "length": "distance"},
    "planner": {"density": 2, "cost": "petlon"},
}
CROSSING = {"zones": {"crossing": {"polygon": box(4.1, 0, 6.1, 6), "speed": 0.25}}}  # 6 m at 0.5 m/s, 2 m at half that
PUDDLE = {"zones": {"puddle": {"polygon": box(4, 0, 6, 4), "speed": 0.1}}}
ROUND_THE_PUDDLE = 2 + 2 * math.hypot(3, 2)
TURNING = {"robot": ROOM["robot"] | {"start": [1, 2, math.pi / 2], "turn_rate": 0.5}}

timed_or_not = pytest.mark.parametrize("deadline", [None, 900])


def task(folder, sections, deadline=None, charge=None, duration="1", metric=""):
    """The robot a drives from west to east, and b the other way if the world has it."""
    world = ROOM | sections
    objects, facts, goals = "a", f"(at a west) (open) (= (charge a) {charge or 0})", "(at a east)"
    if "robots" in world:
        objects, facts, goals = "a b", f"{facts} (at b east)", f"{goals} (at b west)"
    if deadline:
        facts += f" (at {deadline} (not (open)))"
    problem = f"""(define (problem p) (:domain site) (:objects {objects} - robot {" ".join(world["regions"])} - place)
      (:init {facts}) (:goal (and {goals})) {metric})"""
    battery = "(at start (>= (charge ?r) (distance ?a ?b)))" if charge else ""
    return write(folder, DOMAIN.format(duration=duration, battery=battery), problem, world)


def solved(files, **options):
    plan = mptp.solve(*files, risk=False, **options)
    mptp.validate(*files[:2], plan, files[2])
    return plan


def driving_seconds(start, end, sections, speed=0.5):
    """For zones that do not overlap."""
    line = shapely.LineString([start[:2], end[:2]])
    seconds = line.length / speed
    for zone in sections.get("zones", {}).values():
        seconds += line.intersection(shapely.Polygon(zone["polygon"])).length * max(1 / zone["speed"] - 1 / speed, 0)
    return seconds


def least_seconds(action, sections, speed=0.5, turn_rate=math.inf):
    """For each step. None of them may both turn and drive if turning takes time."""
    seconds = []
    for before, after in pairwise(step.pose for step in action.trajectory):
        turning = abs(math.remainder(after[2] - before[2], math.tau)) / turn_rate
        assert turning < 1e-6 or before[:2] == after[:2]
        seconds.append(turning + driving_seconds(before, after, sections, speed))
    return np.array(seconds)


def seconds_taken(action):
    return np.diff([step.time for step in action.trajectory])


@timed_or_not
def test_a_metre_at_half_speed_counts_as_two_and_is_still_a_metre(deadline, tmp_path):
    plan = solved(task(tmp_path, CROSSING, deadline, charge=8.1))
    [action] = plan.actions
    assert (plan.length, action.terms.control, action.duration) == pytest.approx((8, 10, 20), rel=2e-3)
    assert seconds_taken(action) == pytest.approx(least_seconds(action, CROSSING))
    for before, step in pairwise(action.trajectory):
        assert step.speed_limit == (0.25 if step.pose[0] > 4.1 and before.pose[0] < 6.1 else msgspec.UNSET)


@timed_or_not
@pytest.mark.parametrize("cost", ["petlon", "mptp-risk"])
def test_a_path_is_pulled_taut_round_a_slow_zone(cost, deadline, tmp_path):
    plan = solved(task(tmp_path, PUDDLE, deadline), cost=cost)
    assert ROUND_THE_PUDDLE <= plan.actions[0].terms.control < 1.02 * ROUND_THE_PUDDLE


def test_the_path_on_the_roadmap_is_the_quickest_one(tmp_path):
    files = task(tmp_path, PUDDLE)
    plan = solved(files, shortcuts=False)
    graph = mptp.roadmap(files[2])
    spots = dict(graph.nodes(data="pos"))
    [end] = [node for node, names in graph.nodes(data="regions") if "east" in names]
    quickest = networkx.dijkstra_path_length(
        graph, graph.graph["start"], end, lambda one, other, _: driving_seconds(spots[one], spots[other], PUDDLE)
    )
    assert plan.status == "optimal"
    assert (plan.actions[0].duration, plan.lower_bound) == pytest.approx((quickest, 0.5 * quickest))


@timed_or_not
def test_a_low_battery_takes_the_short_slow_way(deadline, tmp_path):
    plan = solved(task(tmp_path, PUDDLE, deadline, charge=8.6))
    assert plan.length <= 8.6


def place_to_avoid(folder):
    """A mask of the value 50 where the puddle is."""
    saved_mask(folder, [[50], [50]], mode="raw", resolution=2, origin=[4, 0, 0])
    return {"keepout": "mask.yaml"}


def test_a_place_to_avoid_is_driven_round_unless_time_is_short(tmp_path):
    sections = place_to_avoid(tmp_path)
    assert solved(task(tmp_path, sections)).length == pytest.approx(ROUND_THE_PUDDLE, rel=0.02)
    [hurried] = solved(task(tmp_path, sections, deadline=16.5)).actions
    assert (hurried.duration, hurried.terms.control) == pytest.approx((16, 8 + 2 * 0.04 * 50), rel=2e-3)


def test_a_way_round_a_place_to_avoid_is_not_called_the_quickest(tmp_path):
    plan = solved(task(tmp_path, place_to_avoid(tmp_path), metric="(:metric minimize (total-time))"))
    assert plan.status == "feasible"
    assert plan.lower_bound < 17 < plan.cost


@timed_or_not
def test_a_turn_is_one_position_at_two_times_and_costs_nothing(deadline, tmp_path):
    regions = ROOM["regions"] | {"east": {"point": [9, 2], "heading": 3}}
    files = task(tmp_path, TURNING | {"regions": regions}, deadline)
    plan = solved(files)
    [action] = plan.actions
    assert action.duration == pytest.approx(16 + (math.pi / 2 + 3) / 0.5)
    assert seconds_taken(action) == pytest.approx(least_seconds(action, {}, turn_rate=0.5))
    check_motions(plan, files[2])


@pytest.mark.parametrize("duration", ["1", "(* 6 (distance ?a ?b))"])
def test_robots_of_two_speeds_keep_limits_and_turns_as_they_give_way(duration, tmp_path):
    robots = {"a": {"start": [1, 2, 1], "speed": 1}, "b": {"start": [9, 2, 0], "speed": 0.4, "turn_rate": 2}}
    files = task(tmp_path, CROSSING | TURNING | {"robots": robots}, duration=duration)
    plan = solved(files)
    assert plan.length > 16.05
    for action in plan.actions:
        own = TURNING["robot"] | robots[action.robot]
        least = least_seconds(action, CROSSING, own["speed"], own["turn_rate"])
        assert (seconds_taken(action) >= least - 1e-6).all()
    if duration == "1":
        makespan = max(action.start + action.duration for action in plan.actions)
        assert makespan == pytest.approx(6 / 0.4 + 2 / 0.25 + math.pi / 2, rel=0.1)
        assert mptp.simulate(plan, files[2], trials=20).driving_time.mean == pytest.approx(makespan, rel=0.03)


@pytest.mark.parametrize(
    ("controller", "speed", "seconds"), [("tracking", None, 20), ("tracking", 1, 14), ("reactive", 1, 14)]
)
def test_runs_keep_the_limits_and_take_time_to_turn(controller, speed, seconds, tmp_path):
    files = task(tmp_path, CROSSING | TURNING)
    report = mptp.simulate(solved(files), files[2], trials=10, controller=controller, speed=speed)
    steering = 3 if controller == "reactive" else 0  # it turns a little for every stride
    assert seconds + math.pi - 0.3 < report.driving_time.mean < seconds + math.pi + 0.3 + steering


@pytest.mark.parametrize(("sections", "fault"), [(CROSSING, "speed limits"), (TURNING, "turn_rate")])
def test_a_plan_that_ignores_them_is_invalid_and_its_runs_are_late(sections, fault, tmp_path):
    start = {"robot": ROOM["robot"] | {"start": (ROOM | sections)["robot"]["start"]}}
    plan = solved(task(tmp_path / "free", start, deadline=18))
    files = task(tmp_path, sections, deadline=18)
    with pytest.raises(mptp.NoPlanError, match=fault):
        mptp.validate(*files[:2], plan, files[2])
    [failure] = mptp.simulate(plan, files[2], trials=10).failures
    assert (failure.cause, failure.count) == ("missed a deadline", 10)


def test_a_replan_from_inside_a_zone_keeps_its_limit(tmp_path):
    files = task(tmp_path, CROSSING | TURNING)
    planner = mptp.Planner(files[0], files[2], risk=False)
    [action] = planner.replan(planner.solve(files[1]), 0, pose=(5.1, 2, 1)).actions
    assert action.duration == pytest.approx(1 / 0.5 + 1 / 0.25 + 2.9 / 0.5, rel=0.01)


def test_a_domain_s_own_duration_that_breaks_a_limit_is_warned_of(tmp_path, caplog):
    solved(task(tmp_path, CROSSING, duration="(* 2 (distance ?a ?b))"))
    assert "gives (go a west east) 16.0 s, but with the speed limits and turns it takes 20.0 s" in caplog.text


def test_exports_give_each_pose_its_limit(tmp_path):
    plan = solved(task(tmp_path, CROSSING | TURNING))
    [entry] = yaml.safe_load(exported(plan, "nav2-path"))["actions"]
    for stamped, limit in zip(entry["path"]["poses"], entry["speed_limits"], strict=True):
        from_the_middle = abs(stamped["pose"]["position"]["x"] - 5.1)
        assert limit == 0.25 or from_the_middle > 1
        assert limit == 0 or from_the_middle < 1.5
    rows = csv.DictReader(io.StringIO(exported(plan, "csv").decode()))
    assert {row["speed_limit"] for row in rows} == {"", "0.25"}


@pytest.mark.parametrize("kind", ["zone", "mask"])
def test_a_deadline_is_met_or_proved_out_of_reach_under_a_limit(kind, tmp_path):
    saved_mask(tmp_path, [[50]] * 3, mode="raw", resolution=2, origin=[4.1, 0, 0])
    sections = CROSSING if kind == "zone" else {"speed_mask": "mask.yaml"}
    assert solved(task(tmp_path, sections, deadline=20.1)).lower_bound <= 10 + 1e-6
    with pytest.raises(mptp.NoPlanError, match="too long under the speed limits"):
        solved(task(tmp_path, sections, deadline=19))


def test_the_least_time_is_below_the_quickest_way_round_a_zone_and_near_it(tmp_path):
    roadmap = build_roadmap(read_world(task(tmp_path, PUDDLE)[2]), 1, 0)
    places = [roadmap.regions[name].nodes for name in ("west", "east")]
    least = least_slowed_lengths(roadmap, places, np.array([[0, 8], [8, 0]]), Budget(60))
    assert 0.93 * ROUND_THE_PUDDLE < least[0, 1] <= ROUND_THE_PUDDLE


# The direct lane is slow from west to east only. The way by the north is 10 m.
LANES = {
    "nodes": {0: (1, 2), 1: (9, 2), 2: (5, 5)},
    "edges": [(0, 1, {"speed_limit": 50}), (1, 0, {}), (0, 2, {}), (2, 1, {"abs_speed_limit": 0.4})],
}


def on_lanes(folder):
    features = []
    for number, point in LANES["nodes"].items():
        features.append({"properties": {"id": number}, "geometry": {"type": "Point", "coordinates": point}})
    for start, end, metadata in LANES["edges"]:
        properties = {"startid": start, "endid": end, "metadata": metadata}
        features.append({"properties": properties, "geometry": {"type": "LineString"}})
    (folder / "graph.geojson").write_bytes(msgspec.json.encode({"features": features}))
    return {"lanes": "graph.geojson"}


@timed_or_not
def test_a_lane_s_limit_chooses_the_lane_and_times_it(deadline, tmp_path):
    plan = solved(task(tmp_path, on_lanes(tmp_path), deadline))
    assert (plan.length, plan.actions[0].duration) == pytest.approx((10, 5 / 0.5 + 5 / 0.4))
    assert plan.status == "optimal"


def test_a_lane_s_limit_holds_in_its_own_direction_only(tmp_path):
    robots = {"a": {"start": [1, 2, 0]}, "b": {"start": [9, 2, 0]}}
    plan = solved(task(tmp_path, on_lanes(tmp_path) | {"robots": robots}))
    durations = {action.robot: action.duration for action in plan.actions}
    assert durations == pytest.approx({"a": 22.5, "b": 16})
