"""`mptp drive` as a process, over real rclpy and DDS, against a stand-in for AMCL and Nav2's controller server."""

import itertools
import math
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import rclpy
import shapely
from nav2_msgs.action import FollowPath
from nav_msgs.msg import Path
from PIL import Image
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from std_srvs.srv import Trigger

from benchmarks.problems import ROOT, write
from tests.ros.floors_stand_in import StandInWithFloors
from tests.ros.stand_in import LATCHED, RADIUS, TICK, StandIn, points_of

WORLD = {
    "map": {"bounds": [0, 0, 7, 6]},
    "robot": {"start": [1, 3, 0]},
    "laser": {"range": 8},
    "regions": {"dock": {"point": [1, 3]}, "lab": {"point": [6, 3]}},
    "attachments": {"position": "robot_at", "length": "distance"},
}
PROBLEM = """(define (problem p) (:domain patrol) (:objects a - robot dock lab - place)
  (:init (robot_at a dock) (= (battery a) 90)) (:goal (and (inspected lab) (robot_at a dock))))"""
HANDLERS = "def inspect(robot, place, node): print('inspecting', place, node.get_name())"
NAMESPACES = (f"/site{number}" for number in itertools.count())
SPEED_UP = 5  # of the simulated clock


class Site:
    """A namespace with a clock, stand-ins and a run of `mptp drive`."""

    def __init__(self, folder):
        self.folder = folder
        self.namespace = next(NAMESPACES)
        self.node = rclpy.create_node("operator", namespace=self.namespace)
        self.robots = []
        self.states = []
        self.routes = []
        self.now = 100.0
        self.process = None
        self.node.create_subscription(String, "mptp/state", lambda message: self.states.append(message.data), LATCHED)
        self.node.create_subscription(Path, "mptp/route", self.routes.append, LATCHED)
        self.clock = self.node.create_publisher(Clock, "/clock", 1)
        self.node.create_timer(TICK / SPEED_UP, self.tick)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.spinner = threading.Thread(target=self.spin, daemon=True)
        self.is_closed = False

    def spin(self):
        while not self.is_closed:
            self.executor.spin_once(0.1)

    def tick(self):
        self.now += TICK
        self.clock.publish(Clock(clock=Time(seconds=self.now).to_msg()))
        for robot in self.robots:
            robot.tick(self.now)

    def robot(self, name="", kind=StandIn, **options):
        self.robots.append(kind(f"{self.namespace}/{name}".rstrip("/"), **options))
        self.executor.add_node(self.robots[-1].node)
        return self.robots[-1]

    def drive(self, *flags, ros_args=(), handlers=HANDLERS, domain="patrol", problem=PROBLEM, world=WORLD):
        domain, problem, world = write(self.folder, ROOT / f"pddl_domains/{domain}.pddl", problem, world)
        (self.folder / "handlers.py").write_text(handlers)
        command = [sys.executable, "-m", "mptp", "drive", domain, problem, "--world", world, "--wait", "20", *flags]
        command += ["--handlers", self.folder / "handlers.py", "--ros-args", "-r", f"__ns:={self.namespace}"]
        command += ["-p", "use_sim_time:=true", *ros_args]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.spinner.start()

    def until(self, is_so):
        end = time.monotonic() + 300  # the first run compiles
        while not is_so():
            assert self.process.poll() is None, self.process.stdout.read()
            assert time.monotonic() < end
            time.sleep(0.01)

    def let_pass(self, seconds):
        end = self.now + seconds
        self.until(lambda: self.now > end)

    def call(self, service):
        client = self.node.create_client(Trigger, f"mptp/{service}")
        assert client.wait_for_service(20)
        self.executor.create_task(client.call_async, Trigger.Request())

    def ended(self, code):
        text = self.process.communicate(timeout=300)[0]
        assert self.process.returncode == code and "Traceback" not in text, text
        return text

    def close(self):
        self.process.kill()
        self.is_closed = True
        self.spinner.join()
        self.executor.shutdown()
        for each in (self, *self.robots):
            each.node.destroy_node()


@pytest.fixture(scope="module", autouse=True)
def ros():
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w")) and "span" not in name] == []
    assert np.__version__.startswith("1.26")
    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.close()


def test_an_errand_on_an_empty_floor_waits_for_the_controller_and_needs_no_replan(site):
    robot = site.robot()
    robot.is_active = False
    site.drive(ros_args=["-p", "controller_id:=FollowPath"])
    site.until(lambda: robot.rejections > 1)
    robot.is_active = True
    text = site.ended(0)
    assert "inspecting lab mptp" in text and "Replans: 0" in text
    out = points_of(robot.requests[0].path)
    assert math.dist(out[0], (1.3, 2.8)) < 1e-3 and max(map(math.dist, out, out[1:])) < 0.051
    assert (6, 3) in points_of(site.routes[0]) and math.dist(robot.position, (1, 3)) <= 0.25
    assert (robot.requests[0].controller_id, robot.requests[0].path.header.frame_id) == ("FollowPath", "map")
    assert site.states[-1].startswith("succeeded")


def test_an_obstacle_that_stays_is_waited_for_and_then_taken_from_the_costmap(site):
    robot = site.robot()
    robot.obstacle = shapely.box(3.3, 2.0, 3.6, 3.6)  # wider than a guess would be
    site.drive()
    assert "Replans: 1" in site.ended(0)
    assert robot.clearings and math.dist(robot.position, (1, 3)) <= 0.25


def test_a_run_is_paused_resumed_and_cancelled_by_services(site):
    robot = site.robot()
    robot.is_held = True
    site.drive()
    for _ in range(2):
        site.until(lambda: robot.goal)
        site.call("pause")
        site.until(lambda: not robot.goal and site.states[-1].startswith("paused"))
        site.let_pass(2)
        assert not robot.goal
        site.call("resume")
    site.until(lambda: robot.goal)
    site.call("cancel")
    site.ended(1)
    assert not robot.goal and site.states[-1].startswith("cancelled")


def test_a_speed_limit_holds_in_its_zone_and_is_lifted_after_it(site):
    robot = site.robot()
    zone = {"polygon": [[3, 0], [4, 0], [4, 6], [3, 6]], "speed": 0.25}
    site.drive(world=WORLD | {"zones": {"crossing": zone}})
    site.until(lambda: len(robot.requests) > 1 and robot.position[0] < 4.1)
    site.process.terminate()
    site.ended(128 + signal.SIGTERM)
    assert {speed for _, (x, _), speed in robot.trail if 3 < x < 4} == {0.25}
    assert robot.trail[0][2] == max(speed for _, (x, _), speed in robot.trail if x > 5) == 0.5
    assert not robot.goal and robot.speed_limit == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_cancels_a_goal_whose_answer_was_lost(site, monkeypatch, number):
    monkeypatch.setattr(rclpy_implementation.ActionServer, "send_goal_response", lambda *_: None)
    robot = site.robot()
    robot.is_held = True
    site.drive()
    site.until(lambda: robot.goal)
    site.process.send_signal(number)
    site.ended(128 + number)
    assert not robot.goal


def test_an_exception_in_the_spinning_thread_stops_the_robot(site):
    robot = site.robot()
    handlers = "from std_msgs.msg import String\n"
    handlers += "def inspect(robot, place, node): node.create_subscription(String, 'alarm', lambda _: 1 / 0, 1)"
    alarm = site.node.create_publisher(String, "alarm", 1)
    site.drive(handlers=handlers)
    site.until(lambda: alarm.get_subscription_count() and robot.goal)
    robot.is_held = True
    site.node.create_timer(0.1, lambda: alarm.publish(String()))
    assert "handlers.py:2: a callback of the node raised ZeroDivisionError" in site.ended(2)
    assert not robot.goal


def test_an_operators_goal_is_left_alone(site):
    robot = site.robot()
    robot.is_held = True
    operator = ActionClient(site.node, FollowPath, "follow_path")
    site.drive()
    site.until(lambda: robot.goal)
    site.executor.create_task(operator.send_goal_async, robot.requests[0])
    site.until(lambda: len(robot.requests) > 2 or site.process.poll() is not None)
    assert len(robot.requests) == 2 and robot.goal
    assert "another client's goal" in site.ended(1)


def test_tf_shows_a_robot_that_strays_while_the_localiser_is_silent(site):
    robot = site.robot()
    robot.is_held = True
    site.drive()
    site.until(lambda: robot.goal)
    robot.pose_qos = None
    robot.position = (3.0, 5.2)
    site.until(lambda: len(robot.requests) > 1)
    assert math.dist(points_of(robot.requests[1].path)[0], (3.0, 5.2)) < 1e-3


def test_names_are_remapped_and_neither_tf_nor_a_latched_pose_is_needed(site):
    robot = site.robot(server="steer", pose_qos=5, has_tf=False)
    site.drive(ros_args=["-r", "follow_path:=steer"], handlers="")
    assert site.ended(0).count("has no handler") == 1
    assert math.dist(robot.position, (1, 3)) <= 0.25


def test_replans_are_bounded_and_every_line_of_progress_is_printed(site):
    site.robot().errors = [FollowPath.Result.TF_ERROR] * 99
    site.drive("--replans", "1")
    text = site.ended(4)
    assert "after 1 replans" in text and text.count("1 of 3") == 2


def test_a_fleet_keeps_its_order_at_a_crossing_when_one_robot_is_held_up(site):
    starts = {"ada": (1.0, 3.0, 0.0), "bob-2": (3.0, 1.0, math.pi / 2)}
    world = WORLD | {
        "robot": {"radius": RADIUS},
        "robots": {name: {"start": list(start)} for name, start in starts.items()},
        "regions": {name: {"point": at} for name, at in {"w": [1, 3], "e": [5, 3], "s": [3, 1], "n": [3, 5]}.items()},
        "attachments": {"position": "robot_at"},
    }
    problem = """(define (problem p) (:domain fleet) (:objects ada bob-2 - robot w e s n - place)
      (:init (robot_at ada w) (robot_at bob-2 s)) (:goal (and (robot_at ada e) (robot_at bob-2 n))))"""
    ada = site.robot("ada", start=starts["ada"])
    bob = site.robot("bob_2", start=starts["bob-2"])
    gaps = []
    site.node.create_timer(TICK / SPEED_UP, lambda: gaps.append(math.dist(ada.position, bob.position)))
    site.drive(domain="fleet", problem=problem, world=world, handlers="")
    site.until(lambda: ada.position[0] > 2.8 or bob.position[1] > 2.8)
    first = ada if ada.position[0] > 2.8 else bob
    first.is_held = True
    site.let_pass(10)
    first.is_held = False
    site.ended(0)
    assert min(gaps) > 2 * RADIUS
    assert math.dist(ada.position, (5, 3)) <= 0.25 and math.dist(bob.position, (3, 5)) <= 0.25


@pytest.mark.parametrize(
    ("ros_args", "words"),
    [
        (["-p", "controller_id:=Pursuit"], "controller_id (now 'Pursuit')"),
        (["-p", "goal_checker_id:=exact"], "goal_checker_id (now 'exact')"),
        (["-p", "global_frame:=earth"], "in the frame 'map'"),
        (["--nonsense"], "the ROS node cannot start"),
    ],
)
def test_a_wrong_parameter_is_named(site, ros_args, words):
    site.robot()
    site.drive(ros_args=ros_args)
    assert words in site.ended(2)


def test_all_that_is_missing_is_named(site):
    site.drive("--wait", "0.5", ros_args=["-r", "/clock:=/no_clock"])
    text = site.ended(2)
    assert "no FollowPath action server at /site" in text and "no pose on /site" in text and "no time on /clock" in text


def test_a_controller_that_stays_inactive_is_named(site):
    site.robot().is_active = False
    site.drive("--wait", "4")
    assert "until it is active" in site.ended(2)


def test_an_unknown_error_in_the_middle_of_a_drive_is_not_blamed_on_a_parameter(site):
    robot = site.robot()
    site.drive()
    site.until(lambda: robot.position[0] > 3)
    site.executor.create_task(robot.fail, FollowPath.Result.UNKNOWN)
    text = site.ended(0)
    assert "UNKNOWN; trying again" in text and "goal_checker_id" not in text


def test_a_controller_that_is_respawned_gets_the_path_again(site):
    robot = site.robot()
    site.drive()
    site.until(lambda: robot.position[0] > 3)
    site.executor.create_task(robot.respawn)
    assert "Replans: 0" in site.ended(0)


RIDING = "def ride(lift, from_floor, to_floor, node): print('riding', lift, from_floor, to_floor)"
CALLING = "def call_lift(lift, floor): print('calling', lift, floor)"


def building(folder):
    """Two floors on ROS maps. The ground floor's keepout lies where the first floor's only way is."""
    keepout = np.full((60, 70), 255, np.uint8)
    keepout[:15, 35:40] = 0
    images = {"ground": np.full((60, 70), 254, np.uint8), "first": np.full((60, 70), 254, np.uint8), "keepout": keepout}
    for name, shades in images.items():
        Image.fromarray(shades).save(folder / f"{name}.png")
        keys = "resolution: 0.1\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196"
        (folder / f"{name}.yaml").write_text(f"image: {name}.png\n{keys}\n")
    world = {"robot": {"start": [1, 3, 0], "floor": "ground"}, "attachments": WORLD["attachments"]}
    world["floors"] = {"ground": {"map": "ground.yaml", "keepout": "keepout.yaml"}, "first": {"map": "first.yaml"}}
    world["lifts"] = {"east": {"stops": {"ground": [4, 3], "first": [5.5, 5]}, "seconds": 10}}
    world["regions"] = {"dock": {"floor": "ground", "point": [1, 3]}, "lab": {"floor": "first", "point": [2, 5]}}
    return world


def test_a_ride_loads_the_map_and_the_masks_and_then_sets_the_pose(site):
    world = building(site.folder)
    robot = site.robot(kind=StandInWithFloors, keepout=site.folder / "keepout.yaml")
    robot.poses_to_drop = 1
    site.drive("--cost", "euclidean", handlers=RIDING, world=world)
    text = site.ended(0)
    assert "riding east ground first" in text and "riding east first ground" in text
    assert "trying again" not in text and "Replans: 0" in text
    (up, position, covariance, before), (down, *_) = robot.initial_poses
    assert (up, down) == ("first", "ground") and math.dist(before, (4, 3)) <= 0.25
    np.testing.assert_allclose(np.subtract(position, before), (1.5, 2), atol=1e-6)
    assert covariance[0] > 0.05 and covariance[35] == pytest.approx(covariance[0] / 5)
    assert not robot.obstacle.is_empty and math.dist(robot.position, (1, 3)) <= 0.25


def test_a_speed_mask_is_loaded_upstairs_and_blanked_downstairs_and_the_lift_is_called(site):
    world = building(site.folder)
    world["floors"]["first"]["speed_mask"] = {"map": "keepout.yaml", "multiplier": -0.5}
    robot = site.robot(kind=StandInWithFloors)
    site.drive("--cost", "euclidean", handlers=f"{RIDING}\n{CALLING}", world=world)
    text = site.ended(0)
    assert text.index("calling east ground") < text.index("riding east ground") < text.index("calling east first")
    (upstairs, _), (downstairs, extent) = robot.speed_masks
    assert upstairs.bounds == pytest.approx((3.5, 4.5, 4, 6))
    assert downstairs.is_empty and extent.covers(shapely.box(0, 0, 7, 6)) and "no LoadMap" not in text


@pytest.mark.parametrize("is_remapped", [False, True])
def test_a_mask_server_of_another_name_draws_a_warning_whose_advice_works(site, is_remapped):
    world = building(site.folder)
    world["regions"]["lab"]["point"] = [5.5, 3]  # clear of the ground floor's keepout, should that stay
    problem = PROBLEM.replace(" (robot_at a dock))))", ")))")
    robot = site.robot(kind=StandInWithFloors, keepout=site.folder / "keepout.yaml", keepout_server="masks")
    remap = ["-r", "keepout_filter_mask_server/load_map:=masks/load_map"] * is_remapped
    site.drive("--cost", "euclidean", handlers=RIDING, world=world, problem=problem, ros_args=remap)
    is_warned = "-r keepout_filter_mask_server/load_map:=ITS_SERVER/load_map" in site.ended(0)
    assert is_warned != is_remapped and robot.obstacle.is_empty == is_remapped


@pytest.mark.parametrize("fault", ["first_map_only", "floors.first.map"])
def test_a_ride_that_nav2_could_not_follow_is_refused_before_the_robot_moves(site, fault):
    world = building(site.folder)
    robot = site.robot(kind=StandInWithFloors, first_map_only=fault == "first_map_only")
    if fault == "floors.first.map":
        world["floors"]["first"]["map"] = WORLD["map"]
    site.drive("--cost", "euclidean", handlers=RIDING, world=world)
    assert fault in site.ended(2) and not robot.requests


@pytest.mark.parametrize("is_active", [True, False])
def test_a_map_that_is_not_loaded_keeps_the_robot_in_the_cabin(site, is_active):
    robot = site.robot(kind=StandInWithFloors)
    robot.is_map_server_active = is_active
    elsewhere = ["-p", f"floors.first.map:={site.folder}/missing.yaml"]
    site.drive("--cost", "euclidean", handlers=RIDING, world=building(site.folder), ros_args=elsewhere)
    text = site.ended(1)
    assert "stays in the cabin" in text and ("missing.yaml: it cannot read" if is_active else "not be active") in text
    assert len(robot.requests) == 1 and not robot.initial_poses
