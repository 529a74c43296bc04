"""The executive's robot under Nav2: a localiser, TF, the controller server and its local costmap."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav2_msgs.action import FollowPath
from nav2_msgs.msg import SpeedLimit
from nav2_msgs.srv import ClearEntireCostmap
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from mptp.base import limits
from mptp.base.errors import InputError, MptpError
from mptp.base.records import PlannedAction, Pose, Step
from mptp.interop.nav2_floors import PLANAR, Nav2Floors
from mptp.interop.nav2_goals import ASK_AGAIN, PLUGINS, Goal, GoalClient, until
from mptp.interop.protocol import Cause, Ending
from mptp.interop.ros_frames import Frames, Matrix, matrix_of, pose_of, seconds_of
from mptp.output.exports import dense_poses, dense_speed_limits

PARAMETERS = {"global_frame": "map", "robot_base_frame": "base_link"} | dict.fromkeys(PLUGINS, "")
LATCHED = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_ANY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_TF = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_TF_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_OCCUPIED = 100  # lower costs are inflation
_FRESH = 2.0  # seconds for which a transform or a costmap is believed
_TAKEN = 1.0  # metres from an initial pose within which the localiser counts as having taken it
_BRAKING = 0.5  # metres before a speed limit at which it is sent
_SEARCH = 2.0  # metres of the path ahead in which the robot is looked for


class _SpeedProfile:
    """The speed limits along a path, and how far along it the robot has come."""

    def __init__(self, action: PlannedAction) -> None:
        self._points = np.array(dense_poses(action))[:, :2]
        self._limits = np.array(dense_speed_limits(action))
        steps = np.linalg.norm(np.diff(self._points, axis=0), axis=1)
        self._along = np.concatenate([[0.0], np.cumsum(steps)])
        self._reached = 0

    def _ahead(self, metres: float) -> slice:
        return slice(self._reached, np.searchsorted(self._along, self._along[self._reached] + metres, "right"))

    def limit_at(self, pose: Pose) -> float:
        """The lowest limit from the pose to a braking distance ahead, or 0 for none."""
        distances = np.linalg.norm(self._points[self._ahead(_SEARCH)] - pose[:2], axis=1)
        self._reached += int(distances.argmin())
        return float(min(filter(None, self._limits[self._ahead(_BRAKING)]), default=0.0))


class Nav2Base:
    """A `Base` with a `LivePose`, a `Costmap` and `Floors`. Another thread spins the node, and calls `tick`."""

    def __init__(
        self,
        node: Any,
        prefix: str,
        parameters: dict[str, str],
        patience: float,
        moment: float,
        floor_files: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        """`prefix` is put before the robot's names. `patience` and `moment` are the long and the short wait, in s."""
        self._node = node
        self._parameters = parameters
        self._patience = patience
        self._moment = moment
        self._heard: tuple[str, Step] | None = None
        self._frames = Frames()
        self._costmap: Any = None
        self._floors = Nav2Floors(node, prefix, floor_files, patience) if floor_files else None
        self._on_floor_since = -math.inf  # an older costmap is of another floor
        self._profile: _SpeedProfile | None = None
        self._speed_limit = 0.0  # the last that was sent
        self._first_rejection: float | None = None  # of those since the last goal that was accepted
        self._goals = GoalClient(node, f"{prefix}follow_path")

        self._topic = node.resolve_topic_name(f"{prefix}amcl_pose")
        # AMCL speaks only on movement and latches its last pose. Other localisers match only the second profile.
        for profile in (LATCHED, _ANY):
            node.create_subscription(PoseWithCovarianceStamped, f"{prefix}amcl_pose", self._hear_pose, profile)
        node.create_subscription(TFMessage, f"{prefix}tf", self._frames.hear, _TF)
        node.create_subscription(TFMessage, f"{prefix}tf_static", self._frames.hear_static, _TF_STATIC)
        node.create_subscription(OccupancyGrid, f"{prefix}local_costmap/costmap", self._hear_costmap, LATCHED)
        self._clearing = node.create_client(ClearEntireCostmap, f"{prefix}local_costmap/clear_entirely_local_costmap")
        self._speed_limits = node.create_publisher(SpeedLimit, f"{prefix}speed_limit", 10)
        self._route = node.create_publisher(Path, f"~/{prefix}route", LATCHED)

    def _hear_pose(self, message: Any) -> None:
        """Keep the localiser's message as a planar pose and a symmetric 3 × 3 covariance, with its frame."""
        at = message.pose.pose.position
        q = message.pose.pose.orientation
        if not math.isfinite(at.x + at.y + q.x + q.y + q.z + q.w):
            return
        heading = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
        spread = np.reshape(message.pose.covariance, (6, 6))[np.ix_(PLANAR, PLANAR)]
        rows: Any = tuple(map(tuple, ((spread + spread.T) / 2).tolist()))
        self._heard = message.header.frame_id.lstrip("/"), Step((at.x, at.y, heading), rows, [])

    def _hear_costmap(self, message: Any) -> None:
        if len(message.data) == message.info.width * message.info.height <= limits.COSTMAP_CELLS:
            self._costmap = message

    def tick(self) -> None:
        """Send what is due to the controller. Only the spinning thread may call this."""
        goal = self._goals.goal
        limit = 0.0
        if goal and not goal.is_over and self._profile and self._heard:
            limit = self._profile.limit_at(self.live_pose() or self._heard[1].pose)
        # A limit is repeated, since the topic is not latched. Its end is said once, to leave Nav2's own filter be.
        if limit or self._speed_limit:
            message = SpeedLimit(percentage=False, speed_limit=limit)
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._speed_limits.publish(message)
            self._speed_limit = limit
        self._goals.advance()

    def lacks(self) -> list[str]:
        """What the robot needs and does not have yet, in words for the user."""
        lacks = []
        if not self._goals.is_there():
            lacks.append(f"no FollowPath action server at {self._goals.name} (is Nav2's controller server running?)")
        if not self._heard:
            lacks.append(f"no pose on {self._topic} (is the localiser running, and has it had its initial pose?)")
        return lacks

    def belief(self) -> Step:
        """The localiser's latest pose and covariance, which must be in the map's frame."""
        assert self._heard is not None
        frame, belief = self._heard
        expected = self._parameters["global_frame"]
        if frame != expected.lstrip("/"):
            cause = f"the poses are in the frame {frame!r}, and the map is in {expected!r}"
            raise InputError(f"{self._topic}: {cause}; set the parameter global_frame")
        return belief

    def _in_map(self, frame: str) -> Matrix | None:
        return self._frames.lookup(self._parameters["global_frame"], frame, self.now() - _FRESH)

    def live_pose(self) -> Pose | None:
        """The pose from TF, or None if that is not published or has fallen silent."""
        matrix = self._in_map(self._parameters["robot_base_frame"])
        if matrix is None:
            return None
        return pose_of(matrix)

    def clear_costmap(self) -> None:
        """Have the local costmap cleared, if Nav2 offers that, and wait for its answer."""
        if not self._clearing.service_is_ready():
            return
        answers = []
        self._node.executor.create_task(lambda: answers.append(self._clearing.call_async(ClearEntireCostmap.Request())))
        until(lambda: answers and answers[0].done(), self._patience)

    def obstacles(self) -> list[shapely.Polygon] | None:
        """The local costmap's occupied cells in the map's frame, or None if there is no fresh costmap."""
        grid = self._costmap
        if grid is None or seconds_of(grid.header.stamp) < max(self.now() - _FRESH, self._on_floor_since):
            return None
        frame = self._in_map(grid.header.frame_id)
        if frame is None:
            return None
        matrix = frame @ matrix_of(grid.info.origin.position, grid.info.origin.orientation)
        rows, columns = np.nonzero(np.reshape(grid.data, (grid.info.height, grid.info.width)) == _OCCUPIED)
        cells = shapely.box(columns, rows, columns + 1, rows + 1)
        to_metres = matrix[:2, :2].T * grid.info.resolution
        return list(shapely.transform(cells, lambda corners: corners @ to_metres + matrix[:2, 3]))

    def check_floor(self, floor: str) -> None:
        """Raise InputError if Nav2 could not be moved to that floor."""
        assert self._floors
        self._floors.check(floor)

    def change_floor(self, belief: Step) -> None:
        """Load the belief's floor, set the initial pose, and forget what was seen on the last floor."""
        assert self._floors and belief.floor
        self._floors.load(belief.floor, belief)
        before = self.belief()

        def is_taken() -> bool:
            heard = self.belief()
            poses = [heard.pose, self.live_pose() or heard.pose]
            return heard is not before and all(math.dist(pose[:2], belief.pose[:2]) < _TAKEN for pose in poses)

        self._floors.set_pose(belief, self._parameters["global_frame"], is_taken)
        self.clear_costmap()
        self._on_floor_since = self.now()

    def _path(self, actions: list[PlannedAction]) -> Any:
        """The actions' drives as one nav_msgs/Path."""
        path = Path()
        path.header.frame_id = self._parameters["global_frame"]
        path.header.stamp = self._node.get_clock().now().to_msg()
        for x, y, heading in (pose for action in actions if action.trajectory for pose in dense_poses(action)):
            each = PoseStamped(header=path.header)
            each.pose.position.x = float(x)
            each.pose.position.y = float(y)
            each.pose.orientation.z = math.sin(heading / 2)
            each.pose.orientation.w = math.cos(heading / 2)
            path.poses.append(each)
        return path

    def show(self, actions: list[PlannedAction]) -> None:
        """Publish the whole route."""
        self._route.publish(self._path(actions))

    def follow(self, action: PlannedAction) -> None:
        """Have the action's path sent as a FollowPath goal, with its speed limits."""
        plugins = {name: self._parameters[name] for name in PLUGINS if hasattr(FollowPath.Goal, name)}
        self._profile = _SpeedProfile(action)
        goal = Goal(FollowPath.Goal(path=self._path([action]), **plugins))
        if self._first_rejection is not None:
            goal.next_request = goal.created + ASK_AGAIN
        self._goals.goal = goal

    def ending(self) -> Ending | None:
        """How the goal ended, or None if it is still running after a moment. Raises if the controller is of no use."""
        goal = self._goals.goal
        assert goal is not None
        until(lambda: goal.ending is not None, self._moment)
        ending = goal.ending
        if goal.is_answered:
            self._first_rejection = None
        if ending is not None:
            if ending.cause is Cause.NOT_ACTIVE:
                self._count_rejection()
            return ending
        if not goal.is_answered and time.monotonic() - goal.created > self._patience + ASK_AGAIN:
            raise MptpError(f"{self._goals.name} does not answer")
        if not until(self._goals.is_there, self._patience):
            raise MptpError(f"{self._goals.name} has gone away in the middle of a motion")
        return None

    def _count_rejection(self) -> None:
        """Raise if they go on too long. A rejection is the one sign of an inactive server that needs no node's name."""
        now = time.monotonic()
        if self._first_rejection is None:
            self._first_rejection = now
        if now - self._first_rejection > self._patience:
            raise InputError(
                f"after {self._patience:g} s {self._goals.name} still rejects goals, as Nav2's controller server does "
                f"until it is active; raise --wait. If it is active, check the parameters {', '.join(PLUGINS)}."
            )

    def withdraw(self) -> None:
        """Have our goal cancelled, without waiting for that."""
        if self._goals.goal:
            self._goals.goal.is_wanted = False

    def stop(self) -> None:
        """Cancel our goal, if any, and wait for its end. Raises MptpError if that is not confirmed."""
        goal = self._goals.goal
        if goal is None:
            return
        self.withdraw()
        self._first_rejection = None
        is_over = until(lambda: goal.is_over, self._patience)
        self._goals.goal = None
        if not is_over:
            name = self._goals.name
            raise MptpError(f"{name} did not confirm that the motion was cancelled. The robot may be moving.")

    def close(self) -> None:
        """Stop, and leave no speed limit of ours behind."""
        self.stop()
        until(lambda: not self._speed_limit, self._patience)
        self._speed_limits.wait_for_all_acked(Duration(seconds=1))

    def now(self) -> float:
        """The seconds on the node's clock, which may be a simulator's."""
        return self._node.get_clock().now().nanoseconds / 1e9

    def wait(self, seconds: float) -> None:
        """Let that much time pass on the node's clock. If that stands still it returns early, so a cancel is heard."""
        end = self.now() + seconds
        until(lambda: self.now() >= end, seconds + ASK_AGAIN)
