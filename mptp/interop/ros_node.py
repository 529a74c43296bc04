"""The executive's robot under ROS 2: a localiser's pose, and Nav2's FollowPath."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav2_msgs.action import FollowPath
from nav_msgs.msg import Path
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from mptp.base.errors import InputError, MptpError
from mptp.base.records import PlannedAction, Step
from mptp.interop.executive import Ending
from mptp.output.exports import dense_poses

_LATCHED = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_ANY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_PLANAR = (0, 1, 5)  # x, y and yaw, among a covariance's six axes
_PLUGINS = ("controller_id", "goal_checker_id", "progress_checker_id")  # Humble lacks the last
_NO_OBSTACLE = ("TF_ERROR", "INVALID_PATH", "CONTROLLER_TIMED_OUT")
_MOMENT = 0.05  # seconds
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Signals:
    """Each ends the run, but not while a goal is being sent or cancelled."""

    def __init__(self) -> None:
        self._is_held, self._pending = False, 0
        for number in _ENDING_SIGNALS:
            signal.signal(number, self._receive)

    def _receive(self, number: int, _: object = None) -> None:
        """End the run, or remember the signal if signals are being held back."""
        self._pending = number * self._is_held
        if not self._is_held:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold signals back during the block. One that arrives meanwhile ends the run after it."""
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = False
        if self._pending:
            self._receive(self._pending)


@contextmanager
def nav2_base(ros_args: list[str], patience: float) -> Iterator["Nav2Base"]:
    """Run a ROS node during the block, and give it as a robot. `patience` is the most seconds to wait for an answer."""
    signals = _Signals()
    try:
        # rclpy's own handlers would shut the node down before it could cancel its goal.
        rclpy.init(args=["mptp", *ros_args], signal_handler_options=SignalHandlerOptions.NO)
        base = Nav2Base(rclpy.create_node("mptp"), signals, patience)
    except Exception as error:
        raise InputError(f"the ROS node cannot start: {error}") from None
    (executor := SingleThreadedExecutor()).add_node(base.node)
    (spinner := threading.Thread(target=executor.spin, daemon=True)).start()
    try:
        yield base
    finally:
        executor.shutdown()
        spinner.join()
        base.node.destroy_node()
        rclpy.shutdown()


class Nav2Base:
    """The executive's `Base` for a robot that runs Nav2. Another thread receives the node's messages."""

    def __init__(self, node: Any, signals: _Signals, patience: float) -> None:
        self.node, self._signals, self._patience = node, signals, patience
        self._frame = node.declare_parameter("global_frame", "map").value
        self._plugins = {name: node.declare_parameter(name, "").value for name in _PLUGINS}
        self._heard: tuple[str, Step] | None = None
        self._sent: Any = None
        self._result: Any = None
        # AMCL speaks only on movement and latches its last pose. Other localisers match only the second profile.
        for profile in (_LATCHED, _ANY):
            self._topic = node.create_subscription(
                PoseWithCovarianceStamped, "amcl_pose", self._hear, profile
            ).topic_name
        self._route = node.create_publisher(Path, "~/route", _LATCHED)
        self._action = node.resolve_topic_name("follow_path")
        self._client = ActionClient(node, FollowPath, self._action)

    def _hear(self, message: Any) -> None:
        """Keep the localiser's message as a planar pose and a symmetric 3 × 3 covariance, with its frame."""
        at, q, spread = message.pose.pose.position, message.pose.pose.orientation, message.pose.covariance
        pose = at.x, at.y, math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
        rows: Any = tuple(tuple(float(spread[6 * a + b] + spread[6 * b + a]) / 2 for b in _PLANAR) for a in _PLANAR)
        self._heard = message.header.frame_id.lstrip("/"), Step(pose, rows, [])

    def _until(self, is_so: Callable[[], object], seconds: float) -> bool:
        """Wait at most `seconds` of wall-clock time for a condition. Returns whether it holds."""
        end = time.monotonic() + seconds
        while not is_so() and time.monotonic() < end:
            time.sleep(0.005)
        return bool(is_so())

    def connect(self) -> None:
        """Wait for the controller, a first pose and the clock. Raises InputError, which names what is missing."""
        needs: dict[str, Callable[[], object]] = {
            f"no FollowPath action server at {self._action} (is Nav2's controller server running?)": (
                self._client.server_is_ready
            ),
            f"no pose on {self._topic} (is the localiser running, and has it had its initial pose?)": (
                lambda: self._heard
            ),
            "no time on /clock, although use_sim_time is set": self.now,
        }
        if not self._until(lambda: all(is_met() for is_met in needs.values()), self._patience):
            lacks = ", and ".join(words for words, is_met in needs.items() if not is_met())
            raise InputError(f"after {self._patience:g} s there is {lacks}")

    def belief(self) -> Step:
        """The localiser's latest pose and covariance, which must be in the map's frame."""
        assert self._heard is not None
        frame, belief = self._heard
        if frame != self._frame.lstrip("/"):
            cause = f"the poses are in the frame {frame!r}, and the map is in {self._frame!r}"
            raise InputError(f"{self._topic}: {cause}; set the parameter global_frame")
        return belief

    def _path(self, actions: list[PlannedAction]) -> Any:
        """The actions' drives as one nav_msgs/Path."""
        path = Path()
        path.header.frame_id, path.header.stamp = self._frame, self.node.get_clock().now().to_msg()
        for x, y, heading in (pose for action in actions if action.trajectory for pose in dense_poses(action)):
            path.poses.append(each := PoseStamped(header=path.header))
            each.pose.position.x, each.pose.position.y = float(x), float(y)
            each.pose.orientation.z, each.pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
        return path

    def show(self, actions: list[PlannedAction]) -> None:
        """Publish the whole route on the topic ~/route."""
        self._route.publish(self._path(actions))

    def follow(self, action: PlannedAction) -> None:
        """Send the action's path as a FollowPath goal, and return once the controller has accepted it."""
        plugins = {name: value for name, value in self._plugins.items() if hasattr(FollowPath.Goal, name)}
        goal = FollowPath.Goal(path=self._path([action]), **plugins)
        with self._signals.held():
            self._sent, self._result = self._client.send_goal_async(goal), None
        if not self._until(self._sent.done, self._patience):
            raise MptpError(f"{self._action} does not answer")
        if not self._sent.result().accepted:
            raise InputError(f"{self._action} rejects the goal, as Nav2's controller server does until it is active")
        self._result = self._sent.result().get_result_async()

    def ending(self) -> Ending | None:
        """How the goal ended, or None if it is still running after a moment. Raises if no replan could help."""
        if not self._until(self._result.done, _MOMENT):
            if not self._until(self._client.server_is_ready, self._patience):
                raise MptpError(f"{self._action} has gone away in the middle of a motion")
            return None
        self._sent, answer = None, self._result.result()
        if answer.status == GoalStatus.STATUS_SUCCEEDED:
            return Ending()
        if answer.status == GoalStatus.STATUS_CANCELED:
            raise MptpError("The motion was cancelled by another node, so the run ends here.")
        code = getattr(answer.result, "error_code", 0)  # Humble's result is empty
        name = next(
            (each for each in dir(answer.result) if each.isupper() and code and getattr(answer.result, each) == code),
            "",
        )
        cause = ": ".join(filter(None, ("Nav2 aborted", name, getattr(answer.result, "error_msg", ""))))
        if name == "INVALID_CONTROLLER":
            raise InputError(f"{cause}; set the parameters {', '.join(_PLUGINS)} to the plugins' names")
        return Ending(cause, name not in _NO_OBSTACLE)

    def stop(self) -> None:
        """Cancel the running goal, if any, and wait for its end. Raises MptpError if that is not confirmed."""
        with self._signals.held():
            sent, self._sent = self._sent, None
            if sent is None:
                return
            if self._until(sent.done, self._patience):
                if not sent.result().accepted:
                    return
                sent.result().cancel_goal_async()
                if self._until((self._result or sent.result().get_result_async()).done, self._patience):
                    return
            raise MptpError(f"{self._action} did not confirm that the motion was cancelled. The robot may be moving.")

    def now(self) -> float:
        """The seconds on the node's clock, which may be a simulator's."""
        return self.node.get_clock().now().nanoseconds / 1e9

    def wait(self, seconds: float) -> None:
        """Let that much time pass on the node's clock."""
        end = self.now() + seconds
        self._until(lambda: self.now() >= end, math.inf)
