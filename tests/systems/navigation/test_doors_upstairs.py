"""Doors, shut cabins and a replan's obstacles, in a building whose two numbered floors have the same coordinates."""

import pytest
import shapely

import mptp
from benchmarks.problems import ROOT, write
from tests.support import box

CORRIDOR = ROOT / "pddl_domains/corridor.pddl"
PROBLEM = """(define (problem p) (:domain corridor) (:objects dock hall ward - room gate - door)
  (:init (robot_in dock) (hasdoor hall gate) (hasdoor ward gate) (= (act-cost) 0))
  (:goal (visited ward)) (:metric minimize (act-cost)))"""
LANES = {"nodes": {"a": [9, 3], "b": [1, 3]}, "edges": [["a", "b"], ["b", "a"]]}
GATE = shapely.LineString([[5, 2], [5, 4]])


def building(**upstairs):
    """Every drive is along y = 3. Upstairs, a wall with a door lies across that line."""
    walls = [[[5, 0], [5, 2]], [[5, 4], [5, 6]]]
    doors = {"gate": {"segment": [[5, 2], [5, 4]], "between": ["hall", "ward"]}}
    return {
        "floors": {
            0: {"map": {"bounds": [0, 0, 10, 6], "walls": []}},
            1: {"map": {"bounds": [0, 0, 10, 6], "walls": walls}, "doors": doors, **upstairs},
        },
        "lifts": {"east": {"stops": {0: [9, 3], 1: [9, 3]}, "seconds": 10}},
        "robot": {"start": [1, 3, 0]},
        "regions": {
            "dock": {"point": [1, 3]},
            "hall": {"floor": 1, "point": [7, 3]},
            "ward": {"floor": 1, "point": [1, 3]},
        },
    }


def planned(folder, world):
    domain, problem, world = write(folder, CORRIDOR, PROBLEM, world)
    planner = mptp.Planner(domain, world, cost="petlon", risk=False, density=1)
    return planner, planner.solve(problem)


def line_on(floor, actions):
    return shapely.LineString([step.pose[:2] for each in actions for step in each.trajectory if step.floor == floor])


@pytest.mark.parametrize("upstairs", [{}, {"lanes": LANES}])
def test_a_door_must_be_opened_on_its_own_floor_and_is_not_there_on_the_other(tmp_path, upstairs):
    _, plan = planned(tmp_path, building(**upstairs))
    assert [action.name for action in plan.actions] == ["goto_room", "goto_door", "goto_room"]
    assert line_on("0", plan.actions).length == pytest.approx(8) and line_on("0", plan.actions).crosses(GATE)
    assert not line_on("1", plan.actions[:2]).intersects(GATE) and line_on("1", plan.actions[2:]).crosses(GATE)


def test_a_replan_keeps_the_door_open_and_each_obstacle_on_its_floor(tmp_path):
    planner, plan = planned(tmp_path, building())
    crate = box(2.5, 2.5, 3.5, 3.5)
    [drive] = planner.replan(plan, done=2, blocked={0: [crate]}).actions
    assert drive.open_door == "gate" and line_on("1", [drive]).crosses(shapely.Polygon(crate))
    rest = planner.replan(plan, done=0, pose=(8, 3, 0, 1), blocked=[crate])
    assert {step.floor for action in rest.actions for step in action.trajectory} == {"1"}
    assert line_on("1", rest.actions).distance(shapely.Polygon(crate)) >= 0.2


def test_an_obstacle_in_the_door_leaves_no_plan_and_is_no_fault_of_the_world_file(tmp_path):
    planner, plan = planned(tmp_path, building(zones={"racks": {"polygon": box(1, 5, 2, 6), "keepout": True}}))
    with pytest.raises(mptp.NoPlanError, match="ward cannot be reached"):
        planner.replan(plan, done=1, blocked=[box(4, 1.5, 6, 4.5)])


@pytest.mark.parametrize("floor", [0, 1])
def test_a_blocked_cabin_is_not_called_too_small_where_there_are_lanes(tmp_path, floor):
    planner, plan = planned(tmp_path, building(lanes=LANES))
    with pytest.raises(mptp.NoPlanError, match=rf"'east' at \(9.0, 3.0\) on {floor} is blocked"):
        planner.replan(plan, done=0, blocked={floor: [box(8.8, 2.8, 9.2, 3.2)]})


@pytest.mark.parametrize(("floor", "words"), [(0, "cannot get into"), (1, "gets as far as")])
def test_a_cabin_that_was_mapped_with_its_door_shut_is_named(tmp_path, floor, words):
    world = building()
    world["floors"][floor]["map"]["walls"].append([[10, 2], [8, 2], [8, 4], [10, 4]])
    with pytest.raises(mptp.NoPlanError, match=rf"{words} the lift 'east' at \(9.0, 3.0\) on {floor}; is its door"):
        planned(tmp_path, world)


def test_a_plan_with_a_point_far_off_its_floor_is_refused_with_the_place_in_the_world_file(tmp_path):
    _, plan = planned(tmp_path, building())
    plan.actions[0].trajectory[1].pose = (500, 3, 0)
    with pytest.raises(mptp.InputError, match=r"world.yaml:\d+.*another building: its point \(500, 3\)"):
        mptp.simulate(plan, tmp_path / "world.yaml", 1)
