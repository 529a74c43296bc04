"""The executive on a robot that our simulator moves, with noise and with obstacles that its map lacks."""

import math

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.problems import ROOT, write
from mptp.base.records import Step
from mptp.belief.ekf import initial_covariance
from mptp.belief.landmarks import build_landmarks
from mptp.belief.track import square
from mptp.execution import robot
from mptp.execution.noise import streams_for
from mptp.interop.driving import Errand
from mptp.interop.executive import Ending, Executive
from mptp.world.reader import read_world
from mptp.world.scene import CLEAR, build_scene
from tests.support import open_world, run_process

PROBLEM = """(define (problem p) (:domain patrol) (:objects a - robot r0 r1 r2 - place)
  (:init (robot_at a r0) (= (battery a) 90)) (:goal (and (inspected r1) (inspected r2))))"""


class Simulated:
    def __init__(self, path, crate=None, mishap=lambda base: None):
        self.world, self.crate, self.mishap = read_world(path), crate, mishap
        self.scene, self.stream = build_scene(self.world), streams_for((0,), 1)[0]
        self.robot = robot.RobotFactory(self.world, build_landmarks(self.world, self.scene), False).build()
        self.true, self.estimate, self.p = (1.4, 4.2, 0.3), (1.4, 4.2, 0.3), initial_covariance(self.world)
        self.ahead, self.trail, self.shown, self.time, self.is_driving = [], [], [], 0.0, False
        self.publish()

    def publish(self):
        self.heard = Step(tuple(map(float, self.estimate)), square(self.p).tolist(), [])

    def belief(self):
        return self.heard

    def show(self, actions):
        self.shown.append(actions)

    def follow(self, action):
        assert not self.is_driving
        self.ahead, self.is_driving = [step.pose[:2] for step in action.trajectory[1:]], True

    def ending(self):
        if not self.ahead or (self.crate and self.crate.distance(shapely.Point(self.ahead[0])) < 0.3):
            self.is_driving = False
            return Ending("blocked", True) if self.ahead else Ending()
        dx, dy = np.subtract(self.ahead.pop(0), self.estimate[:2])
        with np.errstate(over="ignore"):
            self.true, *belief = robot.move(
                self.stream, self.robot, CLEAR, self.true, self.estimate, self.p, math.atan2(dy, dx), math.hypot(dx, dy)
            )
            self.estimate, self.p = robot.sense(self.stream, self.scene, self.robot, CLEAR, self.true, *belief, 1.0)
        self.trail.append(self.true[:2])
        self.mishap(self)
        self.publish()
        return None

    def stop(self):
        self.is_driving = False

    def now(self):
        return self.time

    def wait(self, seconds):
        assert not self.is_driving
        self.time += seconds


@pytest.fixture
def files(tmp_path):
    lights = {f"l{x}{y}": [x, y] for x in (1, 4, 8, 11) for y in (2, 6)}
    world = open_world([(1, 4), (7, 4), (11, 4)], landmarks=lights)
    world["attachments"] = {"position": "robot_at", "length": "distance"}
    return write(tmp_path, ROOT / "pddl_domains/patrol.pddl", PROBLEM, world)


def carried_out(files, base, functions=None, replans=5):
    errand = Errand(*files, {})
    executive = Executive(base, errand.plan, errand.handlers(functions or {}, None), replans, 1.0)
    executive.run(errand.keeps_time)
    return executive.replans


def test_handlers_run_where_their_actions_belong(files):
    base, calls = Simulated(files[2]), []
    assert carried_out(files, base, {"inspect": lambda who, place: calls.append((place, base.true[:2]))}) == 0
    assert [place for place, _ in calls] == ["r1", "r2"] and base.shown[0][0].trajectory[0].pose == (1.4, 4.2, 0.3)
    np.testing.assert_allclose([spot for _, spot in calls], [(7, 4), (11, 4)], atol=0.25)


def test_an_action_with_no_handler_is_waited_out_and_that_is_said_once(files, caplog):
    carried_out(files, base := Simulated(files[2]))
    assert base.time == 20 and caplog.text.count("no handler") == 1


def test_no_action_starts_before_a_timed_literal_allows_it(files):
    files[1].write_text(PROBLEM.replace("90)", "1) (at 500 (has_charger r0))").replace("(inspected r2)", ""))
    base, times = Simulated(files[2]), []
    carried_out(files, base, {"charge": lambda who, place: times.append(base.time)})
    assert times and min(times) >= 500


def test_an_obstacle_that_the_map_lacks_is_driven_round(files):
    base = Simulated(files[2], crate := shapely.box(3.8, 3.7, 4.4, 4.5))
    assert 1 <= carried_out(files, base) <= 5 and shapely.LineString(base.trail).distance(crate) > 0.1
    assert math.dist(base.true[:2], (11, 4)) < 0.3


@pytest.mark.parametrize("words", ["off its path", "is uncertain by"])
def test_a_robot_that_strays_or_grows_unsure_gets_a_new_plan(files, caplog, words):
    def mishap(base):
        if len(base.trail) == 4 and "path" in words:
            base.true = base.estimate = (3.0, 6.5, 0.0)
        elif len(base.trail) == 4:
            base.p = (0.3, 0.0, 0.0, 0.3, 0.0, 0.01)

    assert carried_out(files, base := Simulated(files[2], mishap=mishap)) == 1 and words in caplog.text
    assert math.dist(base.true[:2], (11, 4)) < 0.3


def test_it_gives_up_after_its_replans(files):
    with pytest.raises(mptp.LimitError, match="after 2 replans"):
        carried_out(files, base := Simulated(files[2], shapely.box(4, 0, 5, 8)), replans=2)
    assert len(base.shown) == 3


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_whatever_goes_wrong_the_robot_is_stopped(files, error):
    def mishap(_):
        raise error

    with pytest.raises(error):
        carried_out(files, base := Simulated(files[2], mishap=mishap))
    assert not base.is_driving


@pytest.mark.parametrize(
    ("handler", "words"),
    [(lambda a: None, "must take the arguments"), (lambda a, b: 1 / 0, "ZeroDivision"), (lambda a, b: False, "False")],
)
def test_a_handlers_fault_is_named(files, handler, words):
    with pytest.raises(mptp.MptpError, match=words):
        carried_out(files, Simulated(files[2]), {"inspect": handler})


def test_without_ros_the_command_says_so(files, tmp_path):
    (tmp_path / "rclpy.py").write_text("raise ImportError('No module named rclpy')")
    result = run_process(
        "drive", *files[:2], "--world", files[2], "--ros-args", "-p", "use_sim_time:=true", cwd=tmp_path
    )
    assert result.returncode == 2 and "source your ROS's setup.bash" in result.stderr
