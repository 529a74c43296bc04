import math

import numpy as np
import pytest
import shapely
import yaml
from PIL import Image

import mptp
from benchmarks.blind_robot import TUNED
from benchmarks.lasers import coverage
from benchmarks.problems import example, map_world, read_yaml, visits
from benchmarks.routes import judge_plan
from mptp.belief.steps import ROW, build_surroundings
from mptp.belief.track import describe_views, information_of
from mptp.output.shading import blindness
from mptp.world.reader import read_world
from tests.support import box, distance_to_solids, open_world, positions, random_world
from tests.systems.navigation.test_planning import door_task
from tests.world.test_ros_maps import saved

BEAMS = 72
HALL = example("visits", "hall", "hall")


def information(world_path, pose, length=0.5, door=-1):
    view = np.array([[*pose[:2], math.cos(pose[2]), math.sin(pose[2]), length]])
    describe_views(build_surroundings(read_world(world_path)), view, door, rows := np.empty((1, ROW)))
    return information_of(rows)[0]


@pytest.mark.parametrize(("view", "length"), [(360, 0.5), (120, 0.5), (270, 0.2)])
def test_a_step_s_information_is_that_of_finite_differences_of_cast_ranges(view, length, tmp_path):
    obstacle, pose = [[7, 3], [9, 4], [7.5, 6]], np.array([4.3, 3.1, 0.4])
    world = open_world(
        [(1, 1)], map={"obstacles": [obstacle]}, laser={"range": 4.5, "field_of_view_deg": view}, amcl="tuned"
    )
    outlines, expected = shapely.box(0, 0, 12, 8).difference(shapely.Polygon(obstacle)).boundary, np.zeros((3, 3))

    def cast(pose, angle):
        end = pose[:2] + 20 * np.array([math.cos(pose[2] + angle), math.sin(pose[2] + angle)])
        return shapely.LineString([pose[:2], end]).intersection(outlines).distance(shapely.Point(pose[:2]))

    for angle in math.radians(view) * ((np.arange(BEAMS) + 0.5) / BEAMS - 0.5):
        if cast(pose, angle) < 4.5:
            slope = np.array([cast(pose + d, angle) - cast(pose - d, angle) for d in 1e-6 * np.eye(3)]) / 2e-6
            # The match's error lies across the surface, so a slanting beam's range is that much less sure.
            expected += np.outer(slope, slope) / (slope[:2] @ slope[:2]) / 0.05**2 / BEAMS * length / 0.5
    np.testing.assert_allclose(information(visits(tmp_path, world)[2], pose, length), expected, atol=1e-4)


@pytest.mark.parametrize("degrees", [0, 0.7, 3, 11, 30, 45, 63, 88, 90])
def test_along_a_bare_corridor_the_error_grows_as_by_odometry_alone(degrees, tmp_path):
    along = np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])
    ys, xs = (np.indices((1500, 1500)) + 0.5) * 0.05 - 12
    across = abs(ys * along[0] - xs * along[1])
    shades = np.where(across < 1, 254, np.where(across < 1.1, 0, 205)).astype(np.uint8)
    saved(tmp_path, Image.fromarray(shades[::-1]), resolution=0.05, origin=[-12, -12, 0])
    world = open_world([(0, 0), (50 * along).tolist()]) | {"map": "map.yaml", "laser": {"range": 8}, "amcl": "tuned"}
    world["robot"]["start"][2] = math.radians(degrees)
    plan = mptp.solve(*visits(tmp_path, world), cost="petlon", density=0.5, risk=False)
    covariance, sideways = np.array(plan.actions[0].trajectory[-1].covariance)[:2, :2], [-along[1], along[0]]
    assert along @ covariance @ along == pytest.approx(0.07**2 + 0.004 * 0.5 * 50, rel=0.03)
    assert sideways @ covariance @ sideways < 0.05**2


def test_a_shut_door_is_a_surface_and_unknown_cells_are_none(tmp_path):
    world = read_yaml((files := door_task(tmp_path, 5))[2]) | {
        "laser": {"range": 1, "field_of_view_deg": 20},
        "amcl": "tuned",
    }
    files[2].write_text(yaml.safe_dump(world))
    assert [information(files[2], (5.5, 2, 0), door=door)[0, 0] for door in (-1, 0)] == pytest.approx([400, 0])
    mptp.validate(*files[:2], mptp.solve(*files, cost="mptp", weights={"uncertainty": 0.01}, risk=False), files[2])
    saved(tmp_path, Image.fromarray(np.pad(np.full((20, 20), 254, np.uint8), 5, constant_values=205)))
    assert not information(visits(tmp_path, world | {"map": "map.yaml", "doors": {}})[2], (1.8, 1.5, 0)).any()


@pytest.mark.parametrize(
    "options", [{}, {"cost": "sigma-euclidean"}, {"observations": "sampled"}, {"strategy": "tour"}]
)
def test_a_tuned_laser_adds_to_the_landmarks_and_the_plan_is_valid(options, tmp_path):
    plain = mptp.solve(*visits(tmp_path, world := random_world(3, 2)), risk=False, **options)
    files = visits(tmp_path, world | {"laser": {"range": 3, "field_of_view_deg": 200}, "amcl": "tuned"})
    mptp.validate(*files[:2], plan := mptp.solve(*files, risk=False, **options), files[2])
    assert plan.cost < plain.cost and any(step.landmarks for action in plan.actions for step in action.trajectory)


@pytest.mark.end_to_end
def test_in_the_hall_the_default_keeps_to_the_walls_and_the_shortest_way_gets_lost(tmp_path):
    world = read_yaml(HALL[2]) | {"amcl": "tuned"}
    tuned = tmp_path / "hall.yaml"
    tuned.write_text(yaml.safe_dump(world))
    careful, reckless = (mptp.solve(*HALL[:2], tuned, cost=cost) for cost in ("mptp-risk", "petlon"))
    assert max(distance_to_solids(world, each) for each in shapely.points(positions(careful))) < 5
    assert careful.risk <= 0.05 and reckless.risk > 0.25
    assert mptp.simulate(reckless, tuned, 100).failures[0].cause == "got lost"
    assert mptp.simulate(reckless, tuned, 20, controller="reactive").failures[0].cause == "got lost"
    assert judge_plan(careful, world, TUNED, 25).failures == pytest.approx(careful.risk, abs=0.05)
    assert judge_plan(reckless, world, TUNED, 40).failures == pytest.approx(reckless.risk, abs=0.25)


def test_the_shading_tells_the_blind_middle_from_a_bare_wall_and_a_corner():
    depth = blindness(read_world(HALL[2]))
    rows, columns = depth.shape
    assert depth[rows // 2, columns // 2] == pytest.approx(1) and depth[-rows // 20, columns // 30] < 0.05
    assert depth[-rows // 20, columns // 2] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("cost", ["euclidean", "petlon", "mptp-risk"])
def test_a_region_s_heading_ends_the_motion_and_its_turn_counts(cost, tmp_path):
    world = open_world([(1, 1), (5, 1)], planner={"weights": {"uncertainty": 0.01}})
    world["regions"]["r1"]["heading"] = 2.0
    plan = mptp.solve(*(files := visits(tmp_path, world)), cost=cost, risk=False)
    before, after = plan.actions[0].trajectory[-2:]
    assert after.pose == (5, 1, 2.0) and before.pose[:2] == (5, 1)
    assert after.covariance[2][2] - before.covariance[2][2] == pytest.approx(0.002 * (2 - before.pose[2]) ** 2)
    mptp.validate(*files[:2], plan, files[2])
    for format in ("nav2", "nav2-path"):
        plan.export(tmp_path / "route.yaml", format)
        [action] = read_yaml(tmp_path / "route.yaml")["actions"]
        poses = [each["pose"] for each in action.get("path", action)["poses"]]
        assert poses[-1]["orientation"]["z"] == pytest.approx(math.sin(1))
    gaps = np.hypot(*np.diff([[each["position"][axis] for axis in "xy"] for each in poses], axis=0).T)
    assert gaps.min() > 0 and gaps.max() <= 0.05 + 1e-9 and gaps.sum() == pytest.approx(plan.length)
    world["regions"]["r1"]["heading"] = 1.0
    with pytest.raises(mptp.NoPlanError, match="r1 asks for 1"):
        mptp.validate(*files[:2], plan, visits(tmp_path, world)[2])


@pytest.mark.parametrize("keys", [{"range": 0}, {"range": 3500}, {"field_of_view_deg": 3.14}, {"match_std": -1}])
def test_a_laser_that_makes_no_sense_is_refused_with_its_key_and_line(keys, tmp_path):
    with pytest.raises(mptp.InputError, match=rf"world.yaml:\d+:\d+: laser.{next(iter(keys))}: expected a number"):
        mptp.solve(*visits(tmp_path, open_world([(1, 1), (5, 1)], laser=keys)))


def test_a_robot_with_no_senses_is_told_of_the_laser(tmp_path, caplog):
    mptp.solve(*visits(tmp_path, open_world([(1, 1), (5, 1)], map={"obstacles": [box(7, 3, 8, 4)]})))
    assert "add `laser:" in caplog.text


def test_a_laser_robot_arrives_on_a_real_map(public_data, tmp_path):
    world = map_world(public_data / "maps/willow_full/willow-full.yaml", 3, 1) | {"laser": {"range": 8}}
    assert mptp.solve(*visits(tmp_path, world)).risk <= 0.1


def test_the_predicted_ellipse_holds_a_particle_filter_s_errors_on_real_scans(public_data):
    assert coverage(public_data / "recordings/freiburg-101")[0] >= 0.9
