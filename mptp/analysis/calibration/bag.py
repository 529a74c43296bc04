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

SCAN, ODOMETRY = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/Odometry"
POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")
_TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_SCANS, _BEAMS = 600, 200  # that are kept of each laser, and of each scan


class Scan(NamedTuple):
    time: float
    angles: Array
    ranges: Array  # infinite where nothing came back, and NaN where the beam says nothing
    view: float  # radians
    reach: float


@dataclass
class Topic:
    kind: str
    count: int
    frame: str = ""
    child: str = ""
    poses: Series = field(default_factory=Series)
    scans: list[Scan] = field(default_factory=list)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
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
    path = path.parent if path.name == "metadata.yaml" else path
    with _opened(path) as reader:
        chosen = [each for each in reader.connections if each.msgtype in (SCAN, ODOMETRY, *POSES, *_TRANSFORMS)]
        if (total := sum(each.msgcount for each in chosen)) > limits.BAG_MESSAGES:
            cause = f"{total:,} scans, poses and transforms are more than the limit of {limits.BAG_MESSAGES:,}"
            raise InputError(f"{path}: {cause}; cut a part out of it")
        topics, seen, tree = dict[str, Topic](), dict[str, int](), Tree(wanted := set[str]())
        for each in chosen:
            topics.setdefault(each.topic, Topic(each.msgtype, 0)).count += each.msgcount
        for number, (connection, received, data) in enumerate(reader.messages(chosen) if chosen else ()):
            if number % 20_000 == 0:
                progress.show_bar("Reading the bag", min(number, total), total or 1)
            topic, seen[connection.topic] = topics[connection.topic], seen.get(connection.topic, -1) + 1
            # An odd stride, so that a map drawn from every second scan is not judged by those alone.
            if topic.kind == SCAN and seen[connection.topic] % (topic.count // _SCANS | 1):
                continue
            message = reader.deserialize(data, connection.msgtype)
            if topic.kind in _TRANSFORMS:
                for each in message.transforms:
                    tree.add(each, _time(each.header, received), connection.topic.endswith("static"))
                continue
            time, topic.frame = _time(message.header, received), plain(message.header.frame_id)
            if topic.kind == SCAN:
                wanted.add(topic.frame)
                topic.scans += [_scan(time, message)] if len(message.ranges) > 1 else []
            else:
                pose, topic.child = (
                    getattr(message.pose, "pose", message.pose),
                    plain(getattr(message, "child_frame_id", "")),
                )
                topic.poses.add(time, pose.position, pose.orientation)
    return {name: topic for name, topic in topics.items() if name in seen}, tree


def _time(header: Any, received: int) -> float:
    return header.stamp.sec + header.stamp.nanosec / 1e9 or received / 1e9


def _scan(time: float, message: Any) -> Scan:
    beams = np.arange(0, len(message.ranges), len(message.ranges) // _BEAMS + 1)
    ranges = message.ranges[beams].astype(float)
    ranges[ranges >= message.range_max] = np.inf
    ranges[ranges <= max(message.range_min, 0.0)] = np.nan
    view = abs(message.angle_increment) * len(message.ranges)
    return Scan(time, message.angle_min + beams * message.angle_increment, ranges, view, message.range_max)
