"""TF's tree of frames, with the latest transform of each. Unlike tf2_ros it keeps no history, and so is cheap."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from mptp.base.records import Pose

Matrix = NDArray[np.float64]  # 4 × 4, homogeneous


def matrix_of(position: Any, quaternion: Any) -> Matrix:
    """The matrix of a geometry_msgs position and orientation. Raises ValueError if the orientation is all zeros."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_quat([quaternion.x, quaternion.y, quaternion.z, quaternion.w]).as_matrix()
    matrix[:3, 3] = position.x, position.y, position.z
    return matrix


def pose_of(matrix: Matrix) -> Pose:
    """The pose as seen from above."""
    return float(matrix[0, 3]), float(matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0])


def seconds_of(stamp: Any) -> float:
    """A message's time."""
    return stamp.sec + stamp.nanosec / 1e9


class _Link(NamedTuple):
    parent: str
    transform: Any
    time: float  # infinite if the link is static


class Frames:
    """One thread may add transforms while another looks them up."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}  # by the child's name

    def hear(self, message: Any) -> None:
        """Take in a message of the topic tf."""
        self._add(message, is_static=False)

    def hear_static(self, message: Any) -> None:
        """Take in a message of the topic tf_static."""
        self._add(message, is_static=True)

    def _add(self, message: Any, is_static: bool) -> None:
        """As in tf2, a transform that is no rigid motion is dropped."""
        for each in message.transforms:
            shift = each.transform.translation
            turn = each.transform.rotation
            is_rotation = abs(math.hypot(turn.x, turn.y, turn.z, turn.w) - 1) < 0.01
            if is_rotation and math.isfinite(shift.x + shift.y + shift.z):
                time = math.inf if is_static else seconds_of(each.header.stamp)
                link = _Link(each.header.frame_id.lstrip("/"), each.transform, time)
                self._links[each.child_frame_id.lstrip("/")] = link

    def lookup(self, ancestor: str, frame: str, since: float) -> Matrix | None:
        """Where `frame` is in a frame above it. None if a link between them is missing, or older than `since`."""
        matrix = np.eye(4)
        frame = frame.lstrip("/")
        for _ in range(len(self._links) + 1):  # a faulty tree may have a loop
            if frame == ancestor.lstrip("/"):
                return matrix
            link = self._links.get(frame)
            if link is None or link.time < since:
                break
            matrix = matrix_of(link.transform.translation, link.transform.rotation) @ matrix
            frame = link.parent
        return None
