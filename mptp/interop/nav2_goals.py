"""A client of Nav2's FollowPath action that can always take its goal back.

Nav2 drives on when its client exits, and rclpy can lose an answer to a request that another thread than the spinning
one has sent (as in rclpy 7.1.6). So other threads only say what they want, and the spinning thread sends it. Each goal
has an id of our choice, by which it is watched on the status topic and cancelled, whether or not it was ever answered.
"""

import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from nav2_msgs.action import FollowPath
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.qos import qos_profile_action_status_default
from unique_identifier_msgs.msg import UUID

from mptp.interop.protocol import Cause, Ending

PLUGINS = ("controller_id", "goal_checker_id", "progress_checker_id")  # Humble lacks the last
_UNDER_WAY = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING)
_OVER = (GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_CANCELED, GoalStatus.STATUS_ABORTED)
ASK_AGAIN = 0.25  # seconds until a request is repeated
_TAKEN_OVER = Ending("another client's goal has taken the robot over", cause=Cause.TAKEN_OVER)
_OBSTRUCTIONS = {
    "PATIENCE_EXCEEDED": Cause.BLOCKED,
    "NO_VALID_CONTROL": Cause.BLOCKED,
    "FAILED_TO_MAKE_PROGRESS": Cause.NO_PROGRESS,
}
# Nav2 gives no words with these errors, and does not tell the two checkers apart.
_SUSPECTS = {"INVALID_CONTROLLER": PLUGINS[:1], "UNKNOWN": PLUGINS[1:]}


def until(is_so: Callable[[], object], seconds: float) -> bool:
    """Wait at most `seconds` of wall-clock time for a condition. Returns whether it holds."""
    end = time.monotonic() + seconds
    while not is_so() and time.monotonic() < end:
        time.sleep(0.01)
    return bool(is_so())


@dataclass
class Goal:
    """A goal and what is known of it. Once it is handed over, only the spinning thread writes, `is_wanted` apart."""

    message: Any
    id: bytes = field(default_factory=lambda: uuid.uuid4().bytes)
    created: float = field(default_factory=time.monotonic)
    is_wanted: bool = True
    is_sent: bool = False
    status: int = GoalStatus.STATUS_UNKNOWN
    next_request: float = 0.0
    ending: Ending | None = None

    @property
    def is_answered(self) -> bool:
        """Whether the server is known to have it."""
        return self.status != GoalStatus.STATUS_UNKNOWN

    @property
    def is_over(self) -> bool:
        """Whether it is certain not to move the robot any more."""
        return self.ending is not None or self.status in _OVER


class GoalClient:
    """Has one goal at a time. `advance` must be called regularly, by the spinning thread."""

    def __init__(self, node: Any, name: str) -> None:
        self.name = node.resolve_topic_name(name)
        self.goal: Goal | None = None
        self._client = ActionClient(node, FollowPath, self.name)
        self._own_ids: set[bytes] = set()
        self._has_rival = False  # whether another client's goal is under way
        self._knows_plugins = False  # whether the server has ever driven with the plugins that we name
        topic = f"{self.name}/_action/status"
        node.create_subscription(GoalStatusArray, topic, self._hear_status, qos_profile_action_status_default)

    def is_there(self) -> bool:
        """Whether the server exists. It rejects goals until it is active."""
        return self._client.server_is_ready()

    def advance(self) -> None:
        """Send the request that the goal needs next, if any."""
        goal = self.goal
        if goal is None or goal.ending is not None or time.monotonic() < goal.next_request:
            return
        if not goal.is_sent:
            self._send(goal)
        elif goal.status in _OVER:
            self._ask_for_result(goal)
        elif not goal.is_wanted:
            goal.next_request = time.monotonic() + ASK_AGAIN
            answer = self._handle(goal).cancel_goal_async()
            if goal.is_answered:  # or else the server may yet get the goal
                answer.add_done_callback(lambda done: self._hear_cancelling(goal, done.result().return_code))

    def _handle(self, goal: Goal) -> Any:
        return ClientGoalHandle(self._client, UUID(uuid=list(goal.id)), None)

    def _send(self, goal: Goal) -> None:
        if not goal.is_wanted:
            goal.ending = Ending("the goal was withdrawn")
        elif self._has_rival:
            goal.ending = _TAKEN_OVER
        else:
            goal.is_sent = True
            self._own_ids.add(goal.id)
            answer = self._client.send_goal_async(goal.message, self._hear_feedback, goal_uuid=UUID(uuid=list(goal.id)))
            answer.add_done_callback(lambda done: self._hear_answer(goal, done.result().accepted))

    def _hear_answer(self, goal: Goal, is_accepted: bool) -> None:
        if not is_accepted:
            goal.ending = Ending(f"{self.name} rejects the goal", cause=Cause.NOT_ACTIVE)
        elif not goal.is_answered:
            goal.status = GoalStatus.STATUS_ACCEPTED

    def _hear_feedback(self, _: object) -> None:
        self._knows_plugins = True

    def _hear_cancelling(self, goal: Goal, code: int) -> None:
        if code == CancelGoal.Response.ERROR_UNKNOWN_GOAL_ID:  # as after the server has been respawned
            goal.ending = Ending(f"{self.name} has forgotten the goal")

    def _hear_status(self, message: Any) -> None:
        statuses = {bytes(each.goal_info.goal_id.uuid): each.status for each in message.status_list}
        self._has_rival = any(status in _UNDER_WAY and key not in self._own_ids for key, status in statuses.items())
        goal = self.goal
        if goal and goal.id in statuses:
            goal.status = statuses[goal.id]
            self.advance()

    def _ask_for_result(self, goal: Goal) -> None:
        goal.next_request = time.monotonic() + ASK_AGAIN
        answer = self._handle(goal).get_result_async()
        answer.add_done_callback(lambda done: self._hear_result(goal, done.result().result))

    def _hear_result(self, goal: Goal, result: Any) -> None:
        if goal.status == GoalStatus.STATUS_SUCCEEDED:
            goal.ending = Ending()
        elif goal.status == GoalStatus.STATUS_CANCELED:
            goal.ending = Ending("the goal was cancelled by another node", cause=Cause.TAKEN_OVER)
        elif self._has_rival:
            goal.ending = _TAKEN_OVER
        else:
            goal.ending = _abort(goal.message, result, self._knows_plugins)


def _abort(request: Any, result: Any, knows_plugins: bool) -> Ending:
    """What the result of an aborted goal means."""
    if not hasattr(result, "error_code"):  # as in Humble
        return Ending("Nav2 aborted", is_obstructed=True)
    if result.error_code == 0:
        return Ending("another goal took over, or the controller was deactivated", cause=Cause.TAKEN_OVER)
    names = {getattr(result, name): name for name in dir(result) if name.isupper() and name != "SLOT_TYPES"}
    name = names.get(result.error_code, f"error {result.error_code}")
    fault = f"Nav2 aborted: {name}"
    if getattr(result, "error_msg", ""):
        fault += f": {result.error_msg}"
    if name in _SUSPECTS and not knows_plugins:
        values = " and ".join(f"{each} (now {getattr(request, each, '')!r})" for each in _SUSPECTS[name])
        advice = f"check {values} against the controller server's plugins, and set with --ros-args -p NAME:=PLUGIN"
        return Ending(f"{fault}; {advice}", cause=Cause.MISCONFIGURED)
    return Ending(fault, name in _OBSTRUCTIONS, _OBSTRUCTIONS.get(name, Cause.OTHER))
