"""The rest of a plan, judged by shapely, filterpy's covariances and the validator."""

import gc
import math
import weakref

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.problems import example, read_yaml, visits, write
from tests.support import box, check_motions, distance_to_solids, open_world, positions, random_world, route

LIGHTS = {f"l{x}{y}": [x, y] for x in (1, 4, 8, 11) for y in (1, 7)}
SKEWED = [[0.02, 0.01, 0.001], [0.01, 0.015, 0], [0.001, 0, 0.002]]


def solved(files, risk=False, **options):
    planner = mptp.Planner(files[0], files[2], risk=risk, **options)
    return planner, planner.solve(files[1])


def valid(plan, files):
    mptp.validate(*files[:2], plan, files[2])
    return plan


def gap(plan, polygon):
    lines = [[s.pose[:2] for s in a.trajectory] for a in plan.actions if a.trajectory[1:]]
    return shapely.MultiLineString(lines).distance(shapely.Polygon(polygon))


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    world = open_world([(1, 4), (5, 4), (11, 4)], landmarks=LIGHTS, map={"walls": [[[8, 2.5], [8, 5.5]]]})
    files = visits(tmp_path_factory.mktemp("room"), world)
    return files, *solved(files, risk=True)


def test_a_planner_solves_as_the_function_does_from_a_path_or_text(room):
    files, planner, plan = room
    assert mptp.solve(*files).actions == plan.actions == planner.solve(files[1].read_text()).actions


@pytest.mark.parametrize("case", [*range(3), "corridor", "patrol"])
def test_replanning_from_a_plans_own_state_costs_no_more_than_its_rest(tmp_path, case):
    named = {"corridor": example("corridor", "corridor-4"), "patrol": example("patrol", "patrol")}
    planner, plan = solved(files := named.get(case) or visits(tmp_path, random_world(case, 3)))
    for done in range(0, len(plan.actions) + 1, 1 + (case in named)):
        rest = valid(planner.replan(plan, done), files)
        assert rest.cost <= sum(action.cost for action in plan.actions[done:]) + 1e-6
    assert not planner.replan(plan, len(plan.actions)).actions


def test_the_rest_starts_at_the_pose_with_its_covariance(room, tmp_path):
    files, planner, plan = room
    rest = valid(planner.replan(plan, 1, np.array([6.123, 1.456, 2]), np.diag([0.2, 0.1, 0.05]) ** 2), files)
    world = read_yaml(files[2])
    world["robot"] = {"start": [6.123, 1.456, 2], "start_std": [0.2, 0.1, 0.05]}
    check_motions(rest, write(tmp_path, *files[:2], world)[2])
    assert route(rest) == ["r2"]


def test_what_is_left_is_reordered_for_where_the_robot_is(room):
    _, planner, plan = room
    assert route(plan) == ["r1", "r2"] and route(planner.replan(plan, 0, [11, 6, 0])) == ["r2", "r1"]


def test_a_blocked_way_is_avoided_and_is_free_again_in_the_next_call(room):
    files, planner, plan = room
    before, crate = planner.replan(plan, 0), box(2.5, 3, 3.5, 5)
    assert gap(before, crate) == 0 and gap(valid(planner.replan(plan, 0, blocked=[crate]), files), crate) >= 0.2
    assert planner.replan(plan, 0).actions == before.actions
    assert planner.solve(files[1]).actions == plan.actions


def test_a_small_obstacle_changes_only_the_drive_that_it_blocks(room):
    files, planner, plan = room
    first, second = [action.trajectory for action in plan.actions if action.trajectory]
    x, y, _ = first[len(first) // 2].pose
    crate = box(x - 0.2, y - 0.2, x + 0.2, y + 0.2)
    rest = valid(planner.replan(plan, 0, blocked=[crate]), files)
    assert gap(rest, crate) >= 0.2 and rest.status == "feasible" and "mended" in rest.notes[0]
    kept = [action.trajectory for action in rest.actions if action.trajectory][1]
    assert np.allclose([step.pose[:2] for step in kept], [step.pose[:2] for step in second])
    assert rest.lower_bound < rest.cost
    # Once the crate has gone, so has the way round it.
    assert gap(planner.replan(rest, 0), crate) < 0.2


def test_a_robot_beside_its_path_rejoins_it(room):
    files, planner, plan = room
    done = max(number for number, action in enumerate(plan.actions) if action.trajectory)
    steps = plan.actions[done].trajectory
    x, y, heading = steps[1].pose
    rest = valid(planner.replan(plan, done, [x, y + 0.3, heading]), files)
    ends = [[step.pose[:2] for step in each[-3:]] for each in (steps, rest.actions[0].trajectory)]
    assert np.allclose(*ends)


def test_a_gap_that_an_obstacle_leaves_is_found_however_narrow(room):
    _, planner, plan = room
    sides = [box(2, 0, 4, 5.77), box(2, 6.23, 4, 8)]
    assert all(gap(planner.replan(plan, 0, blocked=sides), each) >= 0.2 for each in sides)


@pytest.mark.parametrize("blocked", [[box(10, 3, 12, 5)], [box(9, 0, 9.5, 8)]])
@pytest.mark.parametrize("options", [{}, {"strategy": "petlon-one"}, {"strategy": "tour"}, {"cost": "euclidean"}])
def test_a_blocked_goal_is_named(room, blocked, options):
    planner, plan = solved(room[0], **options)
    with pytest.raises(mptp.NoPlanError, match="r2"):
        planner.replan(plan, 1, blocked=blocked)


def test_a_region_that_is_partly_blocked_is_entered_elsewhere(tmp_path):
    world = open_world([(1, 4)], landmarks=LIGHTS)
    world["regions"]["r1"] = {"polygon": box(6, 2, 10, 6)}
    planner, plan = solved(files := visits(tmp_path, world))
    rest = valid(planner.replan(plan, 0, blocked=[crate := box(5, 1, 9.2, 7)]), files)
    assert gap(rest, crate) >= 0.2 and 9.4 <= positions(rest)[-1, 0] <= 10


@pytest.mark.parametrize(("x", "risk"), [(7.75, 0.1), (7.85, 0.5)])
def test_a_pose_inside_a_walls_clearance_is_led_out(room, x, risk):
    files, planner, plan = room
    rest, world = valid(planner.replan(plan, 1, [x, 4, 1.57]), files), read_yaml(files[2])
    rooms = [distance_to_solids(world, shapely.Point(point)) for point in positions(rest)]
    assert tuple(positions(rest)[0]) == (x, 4) and rooms[0] < 0.2 <= min(rooms[1:]) and rest.risk < risk


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"pose": [8, 4, 0]}, "pose: .* lies in a wall"),
        ({"pose": [-3, 4, 0]}, "off the map"),
        ({"pose": [3, 4, 0], "blocked": [box(2, 3, 4, 5)]}, "blocked polygon"),
        ({"pose": [1, 2]}, "pose: expected"),
        ({"pose": [1, math.nan, 0]}, "pose: expected"),
        ({"pose": {"a": [1, 2, 0]}}, "does not name its robot"),
        ({"covariance": np.eye(2)}, "3 × 3"),
        ({"covariance": "wide"}, "3 × 3"),
        ({"covariance": np.triu(np.ones((3, 3)))}, "not symmetric"),
        ({"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "negative variance -1"),
        ({"done": 3}, "done: .* from 0 to"),
        ({"done": -1}, "done:"),
        ({"done": 0.5}, "done:"),
        ({"blocked": box(2, 3, 4, 5)}, r"blocked\[0\]: expected"),
        ({"blocked": [[[2, 2], [3, 3], [3, 2], [2, 3]]]}, "crosses itself"),
        ({"blocked": [box(2, 6, 3, 7)] * 3000}, "limit of 10,000"),
    ],
)
def test_bad_arguments_are_named(room, given, words):
    with pytest.raises(mptp.InputError, match=words):
        room[1].replan(room[2], **{"done": 0} | given)


def test_a_plan_of_another_task_is_refused(room, tmp_path):
    for files in (example("patrol", "patrol"), visits(tmp_path, open_world([(1, 4), (5, 5)]))):
        with pytest.raises(mptp.InputError, match="of another task"):
            room[1].replan(mptp.solve(*files, risk=False), 0)


def test_a_rest_is_saved_drawn_simulated_exported_and_replanned_like_any_plan(room, tmp_path, caplog):
    files, planner, plan = room
    planner.replan(plan, 1, [6, 5, 0], SKEWED, [box(7, 5.5, 9, 8)]).save(tmp_path / "rest.json")
    rest = valid(mptp.Plan.load(tmp_path / "rest.json"), files)
    rest.plot(tmp_path / "rest.svg", files[2])
    rest.export(tmp_path / "route.yaml", "nav2-path")
    assert "blocked" in (tmp_path / "rest.svg").read_text()
    assert read_yaml(tmp_path / "route.yaml")["actions"][0]["path"]["poses"][0]["pose"]["position"]["x"] == 6
    report = mptp.simulate(rest, files[2], 2000)
    starts = np.array([trace[0] for trace in report.__dict__["shown"][0].traces])
    assert report.success_rate > 0.95 and np.corrcoef(starts.T)[0, 1] > 0.3 and not caplog.records
    assert mptp.simulate(rest, files[2], 20, controller="reactive").success_rate > 0.8
    again = valid(planner.replan(rest, 0), files)
    assert tuple(positions(again)[0]) == (6, 5) and again.origin.blocked == [] and len(again.origin.done) == 1


def test_a_robot_that_is_not_where_the_facts_put_it_drives_before_it_works():
    planner, plan = solved(files := example("patrol", "patrol"))
    done = [action.name for action in plan.actions].index("inspect")
    first, *_, last = (step.pose for step in plan.actions[done - 1].trajectory)
    assert planner.replan(plan, done, np.add(last, (0.05, 0, 0))).actions[0].name == "inspect"
    assert valid(planner.replan(plan, done, first), files).actions[0].name == "drive"


def test_a_goal_to_be_somewhere_is_not_met_from_afar():
    planner, plan = solved(files := example("patrol", "patrol"))
    assert route(valid(planner.replan(plan, len(plan.actions), [9, 2, 0]), files)) == ["dock"]


def test_a_door_stays_open_for_the_rest():
    planner, plan = solved(files := example("corridor", "corridor-4"))
    done = next(index for index, action in enumerate(plan.actions) if action.open_door)
    steps = plan.actions[done].trajectory
    for step in steps[: len(steps) // 2]:
        rest = valid(planner.replan(plan, done, step.pose, step.covariance), files)
        assert rest.actions[0].open_door == plan.actions[done].open_door


def test_the_battery_that_is_used_up_stays_used_up(counted_clock, tmp_path):
    world = open_world([(1, 4), (6, 4), (11, 4)], landmarks=LIGHTS)
    problem = """(define (problem p) (:domain patrol) (:objects a - robot r0 r1 r2 - place)
        (:init (robot_at a r0) (= (battery a) 11)) (:goal (and (inspected r1) (inspected r2))))"""
    world["attachments"] = {"position": "robot_at", "length": "distance"}
    planner, plan = solved(write(tmp_path, example("patrol", "patrol")[0], problem, world), time_limit=5)
    assert route(planner.replan(plan, 2, [5.5, 4, 0])) == ["r2"]
    with pytest.raises((mptp.NoPlanError, mptp.LimitError), match=r"battery|condition"):
        planner.replan(plan, 2, [4, 4, 0])


def test_each_robot_of_a_fleet_starts_at_its_own_pose(tmp_path):
    world = open_world([(1, 2), (1, 6), (10, 2), (10, 6)], landmarks=LIGHTS, attachments={"position": "robot_at"})
    world["robots"] = {"a": {"start": [1, 2, 0]}, "b": {"start": [1, 6, 0], "radius": 0.3}}
    problem = """(define (problem p) (:domain fleet) (:objects a b - robot r0 r1 r2 r3 - place)
        (:init (robot_at a r0) (robot_at b r1)) (:goal (and (done r2) (done r3))) (:metric minimize (total-time)))"""
    planner, plan = solved(files := write(tmp_path, example("fleet", "fleet")[0], problem, world))
    poses, crate = {"a": [7, 7.85, 0], "B": [7, 1, 0]}, box(8, 3, 9, 7)
    rest = valid(planner.replan(plan, 0, poses, {"b": SKEWED}, [crate]), files)
    firsts = {action.robot: action for action in rest.actions if action.trajectory}
    assert (firsts["a"].region, firsts["b"].region) == ("r3", "r2") and gap(rest, crate) >= 0.2
    assert firsts["a"].trajectory[0].pose == (7, 7.85, 0) and np.allclose(firsts["b"].trajectory[0].covariance, SKEWED)
    assert mptp.simulate(rest, files[2], 200).success_rate > 0.8
    for pose, words in (([1, 1, 0], "dict by name"), ({"c": [1, 1, 0]}, "unknown robot"), ({"a": [1, 6, 0]}, "apart")):
        with pytest.raises(mptp.InputError, match=words):
            planner.replan(plan, 0, pose)


def test_a_calls_roadmap_is_freed_as_it_returns(room, monkeypatch):
    from mptp.systems.navigation import roadmaps

    made, repair = [], roadmaps.repaired_roadmap
    monkeypatch.setattr(
        roadmaps, "repaired_roadmap", lambda *given: (made.append(weakref.ref(new := repair(*given))), new)[1]
    )
    gc.disable()
    try:
        room[1].replan(room[2], 0, blocked=[box(2.5, 3, 3.5, 5)])
        assert made and not any(each() for each in made)
    finally:
        gc.enable()
