"""A stand-in for AMCL and Nav2's controller server, from the source of Nav2 for Jazzy and from runs of Nav2 1.3.13.

The robot turns on the spot and then drives along the path, in simulated time. It has the faults of several controllers
at once: it stalls before a reversal, as MPPI and DWB do, and gives up at an obstacle after 0.3 s, as RPP does.
"""

import math

import numpy as np
import rclpy
import shapely
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav2_msgs.action import FollowPath
from nav2_msgs.msg import SpeedLimit
from nav2_msgs.srv import ClearEntireCostmap
from nav_msgs.msg import OccupancyGrid
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.task import Future
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TICK = 0.1  # simulated seconds
SPEED = 0.5
TURN_RATE = 1.8
RADIUS = 0.22
ODOM = (2.0, -1.0, math.pi / 2)  # the odometry's frame in the map's, so that mixing them up shows
CELL = 0.05
CELLS = 60
Result = FollowPath.Result


def yaw_of(orientation):
    return 2 * math.atan2(orientation.z, orientation.w)


def turn(start, end):
    return math.remainder(end - start, math.tau)


def points_of(path):
    return [(each.pose.position.x, each.pose.position.y) for each in path.poses]


class Goal:
    """An accepted goal, with the state of its goal checker and its progress checker."""

    def __init__(self, handle, position, now):
        self.handle = handle
        self.outcome = Future()
        self.ahead = points_of(handle.request.path)
        self.end = self.ahead[-1]
        self.heading = yaw_of(handle.request.path.poses[-1].pose.orientation)
        self.has_been_near = False
        self.progress = (position, now)
        self.last_free = now
        self.stall = None
        corners = [point for point, after in zip(self.ahead, [*self.ahead[1:], None], strict=True) if point != after]
        for before, corner, after in zip(corners, corners[1:], corners[2:], strict=False):
            if np.dot(np.subtract(corner, before), np.subtract(after, corner)) < -0.8 * CELL**2:
                self.stall = corner
                break


class StandIn:
    """One robot. `tick` moves it, and must be called by the thread that spins its node."""

    def __init__(self, namespace, start=(1.3, 2.8, 0.0), server="follow_path", pose_qos=LATCHED, has_tf=True):
        self.node = rclpy.create_node("stand_in", namespace=namespace)
        self.position = start[:2]
        self.heading = start[2]
        self.now = 0.0
        self.odom = ODOM
        self.is_active = True
        self.is_held = False  # it stands still, and the progress checker does not mind
        self.obstacle = shapely.Polygon()
        self.errors = []  # the next goals are aborted with these codes
        self.goal = None
        self.requests = []
        self.trail = []  # time, position and speed, at each tick on the move
        self.rejections = 0
        self.clearings = 0
        self.speed_limit = 0.0
        self._goals = {}
        self._estimate = None
        self._driven = 0.0
        self._has_tf = has_tf
        self.pose_qos = pose_qos
        self._next_costmap = 0.0
        if pose_qos:
            self._poses = self.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", pose_qos)
        self._tf = self.node.create_publisher(TFMessage, "tf", 100)
        self._tf_static = self.node.create_publisher(TFMessage, "tf_static", LATCHED)
        self._tf_static.publish(TFMessage(transforms=[self._transform("base_footprint", "base_link", 0, 0, 0, 0)]))
        self._costmaps = self.node.create_publisher(OccupancyGrid, "local_costmap/costmap", LATCHED)
        self.node.create_service(ClearEntireCostmap, "local_costmap/clear_entirely_local_costmap", self._clear)
        self.node.create_subscription(SpeedLimit, "speed_limit", self._limit, 10)
        self._server_name = server
        if server:
            self._serve()

    def _serve(self):
        self._server = ActionServer(
            self.node,
            FollowPath,
            self._server_name,
            self._await_outcome,
            goal_callback=self._consider,
            handle_accepted_callback=self._accept,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def respawn(self):
        """The controller server dies and is started again. The new one knows nothing of the old one's goal."""
        self.goal = None
        self._server.destroy()
        self._serve()

    def fail(self, code):
        self._end(self.goal.handle.abort, code)

    def _clear(self, _, response):
        self.clearings += 1
        return response

    def _limit(self, message):
        self.speed_limit = message.speed_limit
        if message.percentage:
            self.speed_limit *= SPEED / 100

    def _consider(self, _):
        if self.is_active:
            return GoalResponse.ACCEPT
        self.rejections += 1
        return GoalResponse.REJECT

    def _accept(self, handle):
        """A new goal takes over, whoever sent it. The former is aborted with an empty result."""
        if self.goal:
            self._end(self.goal.handle.abort)
        request = handle.request
        self.requests.append(request)
        self.goal = Goal(handle, self.position, self.now)
        self._goals[bytes(handle.goal_id.uuid)] = self.goal
        handle.execute()
        if request.controller_id not in ("", "FollowPath"):
            self._end(handle.abort, Result.INVALID_CONTROLLER)
        elif request.goal_checker_id not in ("", "general_goal_checker"):
            self._end(handle.abort, Result.UNKNOWN)
        elif self.errors:
            self._end(handle.abort, self.errors.pop(0))

    async def _await_outcome(self, handle):
        return await self._goals[bytes(handle.goal_id.uuid)].outcome

    def _end(self, how, code=0):
        how()
        self.goal.outcome.set_result(Result(error_code=code))
        self.goal = None

    def tick(self, now):
        self.now = now
        if self.goal:
            self._control(self.goal)
        if self.pose_qos:
            self._localise()
        if self._has_tf:
            self._publish_tf()
        if now >= self._next_costmap:
            self._next_costmap = now + 0.5
            self._publish_costmap()

    def _control(self, goal):
        """One cycle of the controller server. Nothing in it asks whether the client still lives."""
        if self.is_held or math.dist(self.position, goal.progress[0]) > 0.5:
            goal.progress = (self.position, self.now)
        if math.dist(self.position, goal.end) <= 0.25:
            goal.has_been_near = True
        if goal.handle.is_cancel_requested:
            self._end(goal.handle.canceled)
        elif goal.has_been_near and abs(turn(self.heading, goal.heading)) <= 0.25:
            self._end(goal.handle.succeed)
        elif self.now - goal.progress[1] > 10:
            self._end(goal.handle.abort, Result.FAILED_TO_MAKE_PROGRESS)
        elif self.obstacle.distance(shapely.MultiPoint(goal.ahead[:10])) < RADIUS:
            if self.now - goal.last_free > 0.3:
                self._end(goal.handle.abort, Result.PATIENCE_EXCEEDED)
        else:
            goal.last_free = self.now
            goal.handle.publish_feedback(FollowPath.Feedback())
            is_stalled = goal.stall and math.dist(self.position, goal.stall) < 0.7
            if not self.is_held and not is_stalled:
                self._move(goal)

    def _move(self, goal):
        while len(goal.ahead) > 1 and math.dist(self.position, goal.ahead[0]) < 0.15:
            goal.ahead.pop(0)
        dx, dy = np.subtract(goal.ahead[0], self.position)
        has_arrived = len(goal.ahead) == 1 and math.dist(self.position, goal.end) <= 0.25
        error = turn(self.heading, goal.heading if has_arrived else math.atan2(dy, dx))
        self.heading += float(np.clip(error, -TURN_RATE * TICK, TURN_RATE * TICK))
        if has_arrived or abs(error) > TURN_RATE * TICK:
            return
        speed = self.speed_limit or SPEED
        x, y = self.position
        self.position = (x + speed * TICK * math.cos(self.heading), y + speed * TICK * math.sin(self.heading))
        self._driven += speed * TICK
        self.trail.append((self.now, self.position, speed))

    def _localise(self):
        """AMCL speaks every 0.25 m or 0.2 rad. Its deviation grows from 0 to 0.35 m, with a peak of 1.1 m."""
        if self._estimate and self.pose_qos is LATCHED:
            position, heading = self._estimate
            if math.dist(position, self.position) < 0.25 and abs(turn(heading, self.heading)) < 0.2:
                return
        self._estimate = (self.position, self.heading)
        deviation = 0.35 * min(self._driven / 2, 1)
        if 2.5 < self._driven < 3.1:
            deviation = 1.1
        message = PoseWithCovarianceStamped()
        message.header.frame_id = "map"
        message.header.stamp = Time(seconds=self.now).to_msg()
        pose = message.pose.pose
        pose.position.x, pose.position.y = self.position
        pose.orientation.z = math.sin(self.heading / 2)
        pose.orientation.w = math.cos(self.heading / 2)
        message.pose.covariance = np.diag([0.5, 0.5, 0, 0, 0, 0.1]).ravel() * deviation**2
        self._poses.publish(message)

    def _in_odom(self):
        return self.position[1] - self.odom[1], self.odom[0] - self.position[0], self.heading - self.odom[2]

    def _transform(self, parent, child, x, y, yaw, stamp):
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id = parent
        message.header.stamp = Time(seconds=stamp).to_msg()
        message.transform.translation.x = float(x)
        message.transform.translation.y = float(y)
        message.transform.rotation.z = math.sin(yaw / 2)
        message.transform.rotation.w = math.cos(yaw / 2)
        return message

    def _publish_tf(self):
        correction = self._transform("map", "odom", *self.odom, self.now + 1)  # AMCL dates it ahead
        odometry = self._transform("odom", "base_footprint", *self._in_odom(), self.now)
        self._tf.publish(TFMessage(transforms=[correction, odometry]))

    def _publish_costmap(self):
        """A window of 3 m round the robot, in the odometry's frame. 100 is occupied, and 99 within a radius of that."""
        grid = OccupancyGrid()
        grid.header.frame_id = "odom"
        grid.header.stamp = Time(seconds=self.now).to_msg()
        grid.info.resolution = CELL
        grid.info.width = grid.info.height = CELLS
        left, bottom = np.subtract(self._in_odom()[:2], CELL * CELLS / 2)
        grid.info.origin.position.x = left
        grid.info.origin.position.y = bottom
        costs = np.zeros((CELLS, CELLS), np.int8)
        if not self.obstacle.is_empty:
            rows, columns = (np.indices(costs.shape) + 0.5) * CELL
            centres = (self.odom[0] - bottom - rows, self.odom[1] + left + columns)
            costs[shapely.contains_xy(self.obstacle.buffer(RADIUS), *centres)] = 99
            costs[shapely.contains_xy(self.obstacle, *centres)] = 100
        grid.data = costs.ravel().tolist()
        self._costmaps.publish(grid)
