"""Streams a ROS 1 or ROS 2 bag, and keeps its poses, its transforms and a sample of its scans."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from mptp.analysis.calibration.frames import Series, Tree, plain
from mptp.base import limits, progress
from mptp.base.compiled import Array
from mptp.base.errors import InputError, MptpError

# The types of the messages that are read.
SCAN = "sensor_msgs/msg/LaserScan"
ODOMETRY = "nav_msgs/msg/Odometry"
POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")
_TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

_SCANS = 600  # about so many are kept of each laser
_BEAMS = 200  # at most so many are kept of each scan
_PROGRESS_STRIDE = 20_000  # messages between two updates of the progress bar


class Scan(NamedTuple):
    """A sample of the beams of one laser scan."""

    time: float  # seconds
    angles: Array  # radians, in the laser's frame
    ranges: Array  # infinite where nothing came back, and NaN where the beam says nothing
    view: float  # the field of view in radians
    reach: float  # the longest range that the laser claims to measure


@dataclass
class Topic:
    """What is kept of one topic's messages."""

    kind: str  # their type
    count: int  # their number in the bag
    frame: str = ""  # the frame in which they are given
    child: str = ""  # for odometry, the frame that moves
    poses: Series = field(default_factory=Series)
    scans: list[Scan] = field(default_factory=list)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """A reader of the bag. Any failure while it is open becomes an InputError."""
    if not path.exists():
        raise InputError(f"{path}: cannot be read: no such file or folder")
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            yield reader
    except (MptpError, MemoryError):
        raise
    except Exception as error:  # damage shows as whatever the database, the decompressor or the decoder raises
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        remedy = "`rosbag reindex` or `ros2 bag reindex` may mend one that was cut short"
        raise InputError(f"{path}: is damaged, or is no ROS bag: {cause} ({remedy})") from None


def read_bag(path: Path) -> tuple[dict[str, Topic], Tree]:
    """The topics that have scans, poses or transforms, by name, and the tree of the transforms."""
    if path.name == "metadata.yaml":
        path = path.parent
    with _opened(path) as reader:
        connections = [each for each in reader.connections if each.msgtype in (SCAN, ODOMETRY, *POSES, *_TRANSFORMS)]
        total = sum(connection.msgcount for connection in connections)
        if total > limits.BAG_MESSAGES:
            cause = f"{total:,} scans, poses and transforms are more than the limit of {limits.BAG_MESSAGES:,}"
            raise InputError(f"{path}: {cause}; cut a part out of it")
        if not connections:  # the reader would take that to mean all
            return {}, Tree()
        return _read_messages(reader, connections, total)


def _read_messages(reader: Any, connections: list[Any], total: int) -> tuple[dict[str, Topic], Tree]:
    topics: dict[str, Topic] = {}
    for connection in connections:
        topic = topics.setdefault(connection.topic, Topic(connection.msgtype, 0))
        topic.count += connection.msgcount
    tree = Tree()
    seen = dict.fromkeys(topics, 0)  # the number of messages so far
    for number, (connection, received, data) in enumerate(reader.messages(connections)):
        if number % _PROGRESS_STRIDE == 0:
            progress.show_bar("Reading the bag", min(number, total), total or 1)
        topic = topics[connection.topic]
        place = seen[connection.topic]
        seen[connection.topic] += 1
        if topic.kind == SCAN and place % _scan_stride(topic) != 0:
            continue
        message = reader.deserialize(data, connection.msgtype)
        if topic.kind in _TRANSFORMS:
            for transform in message.transforms:
                tree.add(transform, _time(transform.header, received), connection.topic.endswith("static"))
            continue
        time = _time(message.header, received)
        topic.frame = plain(message.header.frame_id)
        if topic.kind == SCAN:
            tree.wanted.add(topic.frame)
            if len(message.ranges) > 1:
                topic.scans.append(_scan(time, message))
        else:
            pose = getattr(message.pose, "pose", message.pose)  # a pose with a covariance lies one level deeper
            topic.child = plain(getattr(message, "child_frame_id", ""))
            topic.poses.add(time, pose.position, pose.orientation)
    return {name: topic for name, topic in topics.items() if seen[name]}, tree


def _scan_stride(topic: Topic) -> int:
    """It is odd, so that a map drawn from every second scan is not judged by those alone."""
    return (topic.count // _SCANS) | 1


def _time(header: Any, received: int) -> float:
    """The message's stamp in seconds, or the time at which it was recorded if it has none."""
    stamp = header.stamp.sec + header.stamp.nanosec / 1e9
    return stamp or received / 1e9


def _scan(time: float, message: Any) -> Scan:
    count = len(message.ranges)
    beams = np.arange(0, count, count // _BEAMS + 1)
    angles = message.angle_min + beams * message.angle_increment
    ranges = message.ranges[beams].astype(float)
    ranges[ranges >= message.range_max] = np.inf
    ranges[ranges <= max(message.range_min, 0.0)] = np.nan
    return Scan(time, angles, ranges, view=abs(message.angle_increment) * count, reach=message.range_max)
