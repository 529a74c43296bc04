"""A building in which one floor has lanes and the other has none."""

import math

import pytest
import shapely

import mptp
from benchmarks.problems import visits
from tests.support import MIR100, box, run, two_floors

RING = {"a": [1, 1], "b": [1, 5], "c": [9, 5], "d": [9, 1]}


def building(**sections):
    """Downstairs, a one-way ring leads the long way to the lift, 16 m. Upstairs it is 6 m straight on to r2."""
    world = two_floors(planner={"density": 1, "cost": "petlon"}, **sections)
    world["floors"]["ground"]["lanes"] = {"nodes": RING, "edges": [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]]}
    world["regions"]["r1"] = world["regions"].pop("r2")
    return world


def line_on(plan, floor):
    steps = [step for action in plan.actions for step in action.trajectory if step.floor == floor]
    return shapely.LineString([step.pose[:2] for step in steps])


@pytest.mark.parametrize("robot", [{}, {"footprint": MIR100}])
def test_a_robot_keeps_to_the_lanes_downstairs_and_drives_straight_upstairs(tmp_path, robot):
    domain, problem, world = visits(tmp_path, building(robot=robot))
    plan = mptp.solve(domain, problem, world=world, risk=False)
    assert line_on(plan, "ground").hausdorff_distance(shapely.LineString(RING.values())) < 1e-6
    assert line_on(plan, "first").length == pytest.approx(6)
    plan.save(tmp_path / "plan.json")
    assert run("validate", domain, problem, tmp_path / "plan.json", "--world", world).returncode == 0


def test_a_replan_goes_round_an_obstacle_on_the_floor_without_lanes(tmp_path):
    domain, problem, world = visits(tmp_path, building())
    planner = mptp.Planner(domain, world, risk=False)
    plan = planner.solve(problem)
    obstacle = box(-0.5, 13, 0.5, 15)
    rest = planner.replan(plan, done=0, pose=(4, 5, 0), blocked={"first": [obstacle]})
    assert line_on(rest, "ground").length == pytest.approx(9)
    upstairs = line_on(rest, "first")
    assert upstairs.distance(shapely.Polygon(obstacle)) >= 0.2
    assert upstairs.length < 1.1 * (2 * math.hypot(2.5, 1.2) + 1)
