import math

import pytest
import shapely

import mptp
from benchmarks.problems import example, read_yaml, write
from benchmarks.rooms import among_bodies, crate, doorways_world
from tests.support import box


def check_bodies(plan, world):
    """Replays the plan with shapely: neither the robot nor its load meets a wall or another body."""
    walls = shapely.union_all([shapely.LineString(wall).buffer(0.075) for wall in world["map"]["walls"]])
    centres = {name: shapely.Polygon(body["polygon"]).centroid.coords[0] for name, body in world["bodies"].items()}
    for action in (action for action in plan.actions if action.trajectory):
        path = shapely.LineString([step.pose[:2] for step in action.trajectory])
        others = [
            shapely.Point(centre)
            for name, centre in centres.items()
            if action.name != "push" or name not in action.args
        ]
        assert path.distance(walls) > 0.25 and all(path.distance(other) > 0.4 for other in others)
        centres = {name: placement[:2] for name, placement in action.details["placements"].items()}


@pytest.mark.parametrize(("contract", "doorways"), [("components", 3), ("lines", 1)])
def test_crates_are_pushed_out_of_doorways_and_spare_ones_left(contract, doorways, tmp_path):
    world = doorways_world(doorways, 2, seed=0)
    plan = mptp.solve(*(files := among_bodies(tmp_path, world)), contract=contract, risk=False)
    assert {action.args[0] for action in plan.actions if action.name == "push"} == {
        f"crate{n + 1}" for n in range(doorways)
    }
    check_bodies(plan, world)
    mptp.validate(*files[:2], plan, files[2])
    assert mptp.simulate(plan, files[2], 100, controller="reactive").success_rate >= 0.9


def test_a_box_is_pushed_to_the_stage_and_climbed():
    plan = mptp.solve(*example("bodies", "platforms", "platforms"), risk=False)
    assert [action.name for action in plan.actions] == ["grasp", "push", "release", "jump", "jump", "move"]
    x, y, _ = plan.actions[-1].details["placements"]["box"]
    assert shapely.Point(x, y).distance(shapely.box(9, 0.2, 11.8, 5)) <= 0.5 + math.sqrt(0.5)


def test_a_stage_too_high_for_the_box_has_no_plan(counted_clock, tmp_path):
    files = example("bodies", "platforms", "platforms")
    world = read_yaml(files[2])
    world["bodies"]["stage"]["height"] = 0.9
    with pytest.raises(mptp.LimitError):
        mptp.solve(*write(tmp_path, *files[:2], world), time_limit=1)


def test_an_unknown_obstacle_among_bodies_makes_it_push_what_it_had_passed_by(tmp_path):
    world = doorways_world(1, 0, seed=0)
    world["map"]["walls"] = [[[5, 0], [5, 0.6]], [[5, 2.5], [5, 5]]]
    world |= {"bodies": {"crate1": crate(5, 1.55)}, "unknown_obstacles": [box(4.8, 5, 5.2, 7)]}
    plan = mptp.solve(*(files := among_bodies(tmp_path, world)), risk=False)
    report = mptp.simulate(plan, files[2], 10, controller="reactive")
    assert [action.name for action in plan.actions] == ["move"] and report.replans == 10 and report.success_rate >= 0.8
