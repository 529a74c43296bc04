"""The key `nav2_params`. The expected values are worked out by hand, by the rules in Nav2's and rclcpp's source."""

import pickle

import pytest
import yaml
from PIL import Image

import mptp
from benchmarks.problems import visits
from mptp.analysis.studies.reader import read_study
from mptp.planner.job import read_job
from mptp.systems.navigation.roadmaps import roadmap_for
from mptp.world.reader import read_world
from tests.support import open_world, run

PARAMS = """\
amcl:
  ros__parameters:
    use_sim_time: $(var use_sim_time)
    alpha1: 0.4
    max_beams: 90
    scan_topic: <robot_namespace>/scan
controller_server:
  ros__parameters:
    controller_plugins: [Dock, FollowPath]
    Dock: {desired_linear_vel: 0.05}
    FollowPath:
      plugin: nav2_rotation_shim_controller::RotationShimController
      plugin: dwb_core::DWBLocalPlanner
      max_vel_x: 0.9
      max_vel_x: 0.7
      max_vel_theta: 1.5
global_costmap:
  global_costmap:
    ros__parameters:
      footprint: "[]"
      robot_radius: 0.22
      footprint_padding: 0.03
      keepout_filter: {enabled: KEEPOUT_ZONE_ENABLED, topic: {{ topic }}}
local_costmap:
  local_costmap:
    ros__parameters: {robot_radius: 0.12}
velocity_smoother:
  ros__parameters: {max_velocity: [0.8, 0.0, 1.2]}
"""


def node(name, parameters):
    return f"{name}:\n  ros__parameters: {{{parameters}}}\n"


def world_file(folder, *texts, **sections):
    """A world with a laser, which names the texts as its parameter files p0.yaml, p1.yaml and so on."""
    names = [f"p{number}.yaml" for number in range(len(texts))]
    for name, text in zip(names, texts, strict=True):
        (folder / name).write_text(text)
    world = open_world([(2, 2), (5, 2)], size=(7, 5), **{"laser": {}, "nav2_params": names} | sections)
    (folder / "site.yaml").write_text(yaml.safe_dump(world))
    return folder / "site.yaml"


def test_shape_speeds_and_amcl_are_taken_and_shown_with_their_keys(tmp_path):
    path = world_file(tmp_path, PARAMS, nav2_params="p0.yaml")
    world = read_world(path)
    assert (world.robot.radius, world.robot.speed, world.robot.turn_rate) == (0.25, 0.7, 1.2)
    assert (world.localiser.alpha1, world.localiser.max_beams) == (0.4, 90)
    assert world.robot.alphas == (0.002, 0.0005, 0.004, 0.0002)
    shown = run("show", "site.yaml", cwd=tmp_path).stdout
    assert "robot.speed 0.7 m/s, from controller_server.FollowPath.max_vel_x (p0.yaml:15:18)" in shown
    assert "amcl.max_beams 90, from amcl.max_beams (p0.yaml:5:16)" in shown


def test_what_the_world_states_wins_even_over_a_placeholder(tmp_path):
    text = PARAMS.replace("0.22", "$(var radius)")
    world = read_world(world_file(tmp_path, text, robot={"radius": 0.3, "speed": 2}, amcl={"alpha1": 0.2}))
    assert (world.robot.radius, world.robot.speed, world.robot.turn_rate) == (0.3, 2, 1.2)
    assert (world.localiser.alpha1, world.localiser.max_beams) == (0.2, 90)
    assert read_world(world_file(tmp_path, PARAMS, amcl="shipped")).localiser_name == "shipped"


def test_padding_moves_each_coordinate_of_a_footprint_away_from_zero(tmp_path):
    later = node("local_costmap/local_costmap", "footprint: '[[.5,0], [-0.4, 0.25],[-0.4,-0.25]]'")
    robot = read_world(world_file(tmp_path, PARAMS, later)).robot
    assert list(robot.footprint) == [(0.51, 0), (-0.41, 0.26), (-0.41, -0.26)]


@pytest.mark.parametrize(
    "text",
    [
        node("/**", "FollowPath.vx_max: 0.3"),
        node("/base/**", "FollowPath.vx_max: 0.3"),
        node("/**/controller_server", "FollowPath: {max_linear_vel: 0.3}"),
        node("/*/controller_server", "FollowPath: {primary_controller: {vx_max: 0.3}}"),
        node("/a200_0001/controller_server", "controller_plugins: [Drive], Drive.desired_linear_vel: 0.3"),
        "<robot_namespace>: {controller_server: {ros__parameters: {FollowPath: {max_vel_x: 0.3}}}}",
        node("dwb_controller", "max_vel_x: 0.3"),
        node("/**", "max_velocity: [9, 0, 9]") + node("velocity_smoother", "max_velocity: [0.3, 0, 0, 0, 0, 1]"),
        "usual: &u {max_velocity: [9, 0, 9]}\n" + node("velocity_smoother", "max_velocity: [0.3, 0, 1], <<: *u"),
    ],
)
def test_namespaces_wildcards_and_the_keys_of_other_releases(tmp_path, text):
    assert read_world(world_file(tmp_path, text)).robot.speed == 0.3


def test_a_speed_mask_means_what_the_filter_s_info_server_says(tmp_path):
    Image.new("L", (4, 4), 128).save(tmp_path / "slow.png")
    mask = "image: slow.png\nmode: scale\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\n"
    (tmp_path / "slow.yaml").write_text(mask + "free_thresh: 0\noccupied_thresh: 1\n")
    servers = node("keep", "type: 0, mask_topic: a") + node("slow", "type: 2, mask_topic: b, multiplier: 0.01")
    limits = read_world(world_file(tmp_path, PARAMS + servers, speed_mask="slow.yaml")).speed_mask
    assert (limits.type, limits.base, limits.multiplier) == (2, 0, 0.01)
    under_robot = {"nav2_params": [], "robot": {"nav2_params": "p0.yaml"}}
    assert read_world(world_file(tmp_path, servers, speed_mask="slow.yaml", **under_robot)).speed_mask.type == 2


def test_each_robot_of_a_fleet_has_its_own_amcl_and_plans_with_it(tmp_path):
    both = node("/ann/amcl", "laser_max_range: 3") + node("/Bob/amcl", "laser_max_range: 5")
    (tmp_path / "own.yaml").write_text(node("velocity_smoother", "max_velocity: [0.1, 0, 1.2]"))
    robots = {"ann": {"start": [1, 1, 0]}, "bob": {"start": [1, 4, 0], "nav2_params": "own.yaml"}}
    path = world_file(tmp_path, PARAMS, both, robots=robots)
    world = read_world(path)
    assert [world.of(name).robot.speed for name in robots] == [0.7, 0.1]
    tuned = world.with_amcl_changed({"alpha1": 0.01})
    assert [(tuned.of(name).localiser.alpha1, tuned.of(name).localiser.laser_max_range) for name in robots] == [
        (0.01, 3),
        (0.01, 5),
    ]
    domain, problem, _ = visits(tmp_path, open_world([(2, 2), (5, 2)]))
    job = read_job(domain, problem, path, {"density": 0.3})
    assert [roadmap_for(job, name).surroundings.model.laser_range for name in robots] == [3, 5]


TWO = {"r1": {"start": [1, 1, 0]}, "r10": {"start": [1, 4, 0]}}


@pytest.mark.parametrize("name", ["/r1/**", "/R1/**/velocity_smoother", "/r1/velocity_smoother"])
def test_one_robot_s_namespace_does_not_reach_another(tmp_path, name):
    world = read_world(world_file(tmp_path, PARAMS, node(name, "max_velocity: [0.1, 0, 1]"), robots=TWO))
    assert [robot.speed for robot in world.robots.values()] == [0.1, 0.7]


def test_a_single_star_stands_for_one_part_of_a_name(tmp_path):
    assert read_world(world_file(tmp_path, PARAMS, node("/*", "robot_radius: 0.9"))).robot.radius == 0.25


def test_what_a_robot_s_own_file_lacks_comes_from_the_world_s(tmp_path):
    (tmp_path / "own.yaml").write_text(node("local_costmap/local_costmap", "width: 5") + node("amcl", "alpha1: 0.1"))
    robots = TWO | {"r10": TWO["r10"] | {"nav2_params": "own.yaml"}}
    own = read_world(world_file(tmp_path, PARAMS, robots=robots)).of("r10")
    assert (own.robot.radius, own.localiser.alpha1, own.localiser.max_beams) == (0.25, 0.1, 90)
    assert read_world(world_file(tmp_path, nav2_params="own.yaml")).robot.radius == 0.11


def test_a_study_s_key_follows_the_values_and_not_their_lines(tmp_path):
    domain, problem, _ = visits(tmp_path, open_world([(2, 2), (5, 2)]))
    entry = {"domain": str(domain), "problem": str(problem), "world": "site.yaml"}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({"problems": [entry]}))
    keys = []
    for text in (PARAMS, "# moved down\n" + PARAMS, PARAMS.replace("max_beams: 90", "max_beams: 91")):
        world_file(tmp_path, text)
        keys.append(pickle.loads(pickle.dumps(read_study(tmp_path / "study.yaml"))).runs[0].key)
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARAMS.replace("0.22", "$(var r)"), r"p0.yaml:21:21: global_costmap.robot_radius: expected a finite number"),
        (PARAMS.replace('"[]"', '"[[1, 1], [0, 1]"'), r"p0.yaml:20:18: expected the footprint as a list"),
        (PARAMS.replace('"[]"', '"[[1, 1], [0, 1]]"'), "p0.yaml:20:18: .* at least 3"),
        (PARAMS.replace('"[]"', '"[[1, 1], [-1, -1], [1, -1], [-1, 1]]"'), "p0.yaml:20:18: .* crosses itself"),
        (PARAMS.replace("0.8, 0.0, 1.2", "0.8"), "p0.yaml:28:35: velocity_smoother.max_velocity: expected a list of 3"),
        (node("amcl", "min_particles: 3000"), "p0.yaml:2:36: min_particles is 3000"),
        (node("a/amcl", "alpha1: 1") + node("b/amcl", "alpha1: 2"), r"site.yaml:.* several robots \(/a, /b\)"),
        ("robot_radius: 0.2", "p0.yaml:1:1: this is no ROS 2 parameter file"),
        ("a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {{x: *a{n}, y: *a{n}}}\n" for n in range(30)), "limit"),
    ],
    ids=range(9),
)
def test_bad_parameters_are_refused_with_their_place(tmp_path, text, message):
    with pytest.raises(mptp.InputError, match=message):
        read_world(world_file(tmp_path, text))


def test_the_files_of_real_robots_load(tmp_path, public_data):
    speeds = {}
    for folder in (public_data / "sites/nav2_params").iterdir():
        path = world_file(tmp_path, nav2_params=[str(each) for each in folder.glob("*.yaml")])
        speeds[folder.name] = read_world(path).robot.speed
    assert {"mir100": 0.26, "rosbot_xl_mppi": 0.3, "linorobot2": 0.4, "clearpath_jackal": 1}.items() <= speeds.items()
