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
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav2_msgs.action import FollowPath
from nav_msgs.msg import Path
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import MultiThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from benchmarks.problems import ROOT, write

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
WORLD = {
    "map": {"bounds": [0, 0, 10, 6]},
    "robot": {"start": [1, 3, 0]},
    "laser": {"range": 8},
    "regions": {"dock": {"point": [1, 3]}, "lab": {"point": [9, 3]}},
    "attachments": {"position": "robot_at", "length": "distance"},
}
PROBLEM = """(define (problem p) (:domain patrol) (:objects a - robot dock lab - place)
  (:init (robot_at a dock) (= (battery a) 90)) (:goal (and (inspected lab) (robot_at a dock))))"""
NAMESPACES = (f"/robot{number}" for number in itertools.count())


class StandIn:
    """Drives along each path at once. `script` gives each goal an error code to abort with halfway, or "hang"."""

    def __init__(self, script=(), server=True, pose_qos=LATCHED, accepts=True):
        self.namespace, self.script = next(NAMESPACES), list(script)
        self.node = rclpy.create_node("stand_in", namespace=self.namespace)
        self.goals, self.routes, self.cancelled, self.is_over = [], [], threading.Event(), False
        self.poses = pose_qos and self.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", pose_qos)
        self.node.create_subscription(Path, "mptp/route", self.routes.append, LATCHED)
        if server:
            self.server = ActionServer(
                self.node,
                FollowPath,
                "follow_path" if server is True else server,
                self.execute,
                goal_callback=lambda _: GoalResponse.ACCEPT if accepts else GoalResponse.REJECT,
                cancel_callback=lambda _: CancelResponse.ACCEPT,
                callback_group=ReentrantCallbackGroup(),
            )
        self.executor = MultiThreadedExecutor(3)
        self.executor.add_node(self.node)
        threading.Thread(target=self.executor.spin, daemon=True).start()
        if pose_qos:
            self.move_to(1.3, 2.8)

    def move_to(self, x, y):
        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.pose.pose.position.x, message.pose.pose.position.y = "map", x, y
        message.pose.covariance = np.diag([0.01, 0.01, 0, 0, 0, 0.001]).ravel()
        self.poses.publish(message)

    def execute(self, handle):
        self.goals.append(handle.request)
        points, fate = points_of(handle.request.path), self.script.pop(0) if self.script else 0
        for point in [*points[: len(points) // 2 if fate else None : 10], *([] if fate else points[-1:])]:
            self.move_to(*point)
            time.sleep(0.02)
        while fate == "hang" and not handle.is_cancel_requested and not self.is_over:
            time.sleep(0.01)
        if handle.is_cancel_requested:
            handle.canceled()
            self.cancelled.set()
            return FollowPath.Result()
        (handle.abort if fate else handle.succeed)()
        return FollowPath.Result(error_code=0 if fate == "hang" else fate)


def points_of(path):
    return [(each.pose.position.x, each.pose.position.y) for each in path.poses]


@pytest.fixture(scope="module", autouse=True)
def ros():
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w")) and "span" not in name] == []
    assert np.__version__.startswith("1.26")
    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture
def drive(tmp_path):
    started = []

    def start(robot, *flags, ros_args=(), handlers="def inspect(robot, place): print('inspecting', place)"):
        domain, problem, world = write(tmp_path, ROOT / "pddl_domains/patrol.pddl", PROBLEM, WORLD)
        (tmp_path / "handlers.py").write_text(handlers)
        command = [sys.executable, "-m", "mptp", "drive", domain, problem, "--world", world, *flags]
        command += ["--handlers", tmp_path / "handlers.py", "--ros-args", "-r", f"__ns:={robot.namespace}", *ros_args]
        started.append((robot, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)))
        return started[-1][1]

    yield start
    for robot, process in started:
        process.kill()
        robot.is_over = True
        robot.executor.shutdown()
        robot.node.destroy_node()


def ended(process):
    text = process.communicate(timeout=150)[0]
    assert "Traceback" not in text
    return process.returncode, text


def test_a_task_is_driven_from_the_latched_pose(drive):
    handlers = "def inspect(robot, place, node): print('inspecting', place, node.get_name())"
    code, text = ended(drive(robot := StandIn(), ros_args=["-p", "controller_id:=Pursuit"], handlers=handlers))
    out, back = (points_of(goal.path) for goal in robot.goals)
    assert code == 0 and "inspecting lab mptp" in text and (out[0], out[-1], back[-1]) == ((1.3, 2.8), (9, 3), (1, 3))
    assert max(map(math.dist, out, out[1:])) < 0.051 and points_of(robot.routes[0]) == out + back
    assert (robot.goals[0].controller_id, robot.goals[0].path.header.frame_id) == ("Pursuit", "map")


def test_an_abort_is_followed_by_a_way_round(drive):
    code, text = ended(drive(robot := StandIn([FollowPath.Result.NO_VALID_CONTROL])))
    first, second, _ = (shapely.LineString(points_of(goal.path)) for goal in robot.goals)
    assert code == 0 and "Nav2 aborted: NO_VALID_CONTROL" in text and "Replans: 1" in text
    stopped = first.project(shapely.Point(second.coords[0]))
    assert 3 < stopped < 5 and second.distance(first.interpolate(stopped + 0.8)) > 0.45


def test_replans_are_bounded(drive):
    code, text = ended(drive(robot := StandIn([FollowPath.Result.TF_ERROR] * 9), "--replans", "2"))
    assert (code, len(robot.goals)) == (4, 3) and "after 2 replans" in text


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_cancels_the_goal(drive, number):
    process = drive(robot := StandIn(["hang"]))
    while not robot.goals and process.poll() is None:
        time.sleep(0.001)
    process.send_signal(number)
    assert ended(process)[0] == 128 + number and robot.cancelled.wait(1)


def test_a_robot_that_strays_is_stopped_and_sent_on_from_there(drive):
    process = drive(robot := StandIn(["hang"]))
    while not robot.goals and process.poll() is None:
        time.sleep(0.01)
    time.sleep(0.5)
    robot.move_to(5.0, 5.2)
    assert ended(process)[0] == 0 and robot.cancelled.is_set() and points_of(robot.goals[1].path)[0] == (5, 5.2)


def test_names_are_remapped_a_pose_need_not_be_latched_and_waits_are_on_the_simulated_clock(drive):
    robot, ticks = StandIn(server="steer", pose_qos=5), itertools.count(1)
    clock = robot.node.create_publisher(Clock, "/clock", 1)

    def tick():
        (message := Clock()).clock.sec = next(ticks)
        clock.publish(message)
        if not robot.goals:
            robot.move_to(1.3, 2.8)

    robot.node.create_timer(0.05, tick)
    code, text = ended(drive(robot, ros_args=["-r", "follow_path:=steer", "-p", "use_sim_time:=true"], handlers=""))
    first, second = (goal.path.header.stamp.sec for goal in robot.goals)
    assert code == 0 and text.count("has no handler") == 1 and 10 <= second - first < 100 and second < 1e6


@pytest.mark.parametrize(
    ("robot", "ros_args", "words"),
    [
        ({"server": False}, [], "no FollowPath action server at /robot"),
        ({"pose_qos": None}, [], "no pose on /robot"),
        ({"accepts": False}, [], "until it is active"),
        ({"script": [101]}, [], "set the parameters controller_id"),
        ({}, ["-p", "use_sim_time:=true"], "no time on /clock"),
        ({}, ["-p", "global_frame:=earth"], "in the frame 'map'"),
        ({}, ["--nonsense"], "the ROS node cannot start"),
    ],
)
def test_what_is_missing_is_named(drive, robot, ros_args, words):
    code, text = ended(drive(StandIn(**robot), "--wait", "3", ros_args=ros_args))
    assert code == 2 and words in text
