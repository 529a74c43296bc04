import math

import pytest
import shapely

import mptp
from benchmarks.tabletop import tabletop, tabletop_world, top_down_cost
from mptp.systems.tabletop.attachment import expanded
from tests.support import check_motions


def test_the_action_network_expands_to_the_paper_s_primitives():
    assert " ".join(expanded("pick_and_place")) == (
        "tuck_arm move_base_for_pick open_gripper move_arm_for_pick close_gripper "
        "tuck_arm move_base_for_place move_arm_for_place open_gripper"
    )


def test_the_arm_stays_within_reach_and_hits_nothing(tmp_path):
    world = tabletop_world(20, 2, seed=1)
    plan, spec = mptp.solve(*(files := tabletop(tmp_path, world))), world["manipulation"]
    check_motions(plan, files[2])
    mptp.validate(*files[:2], plan, files[2])
    left = dict(spec["cubes"])
    for action in plan.actions:
        goals = left.pop(action.args[0]), spec["baskets"][action.args[1]]
        things = [
            *map(shapely.Polygon, spec["blocks"]),
            *(shapely.Point(c).buffer(0.025, cap_style="square") for c in left.values()),
        ]
        for step, goal in zip([s for s in action.details["primitives"] if "move_arm" in s["name"]], goals, strict=True):
            boom = shapely.LineString([step["base"], goal])
            assert boom.length <= spec["reach"] and all(boom.distance(thing) > 0.04 for thing in things)
    assert not left


def test_a_blocked_cube_defeats_top_down_planning_and_not_the_tour(tmp_path):
    world = tabletop_world(0, 0, seed=0)
    ring = {
        f"blue{n}": [2.4 + 0.11 * math.cos(n * math.pi / 4), 3 + 0.11 * math.sin(n * math.pi / 4)] for n in range(8)
    }
    world["manipulation"]["cubes"] = {"red1": [2.4, 3], **ring}
    files = tabletop(tmp_path, world)
    assert top_down_cost(files) == math.inf
    plan = mptp.solve(*files)
    assert len(plan.actions) == 9 and plan.actions[0].args[0] != "red1"
    mptp.validate(*files[:2], plan, files[2])


def test_a_cube_out_of_reach_is_named(tmp_path):
    world = tabletop_world(2, 0, seed=0)
    world["manipulation"] |= {"reach": 0.7, "cubes": {"red1": [4, 3], "blue1": [2.1, 3]}}
    with pytest.raises(mptp.NoPlanError, match="never got red1 to a basket"):
        mptp.solve(*tabletop(tmp_path, world), strategy="astar")
