"""Streams a ROS 1 or ROS 2 bag, and keeps its poses, its transforms and a sample of its scans."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mptp.analysis.calibration.frames import Series, Tree, plain
from mptp.analysis.calibration.storage import TRANSFORMS, Storage, indexed, salvaged
from mptp.base import limits, progress
from mptp.base.compiled import Array
from mptp.base.errors import InputError, MptpError

# The types of the messages that are read.
SCAN = "sensor_msgs/msg/LaserScan"
ODOMETRY = "nav_msgs/msg/Odometry"
POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")
_KINDS = (SCAN, ODOMETRY, *POSES, *TRANSFORMS)

_SCANS = 600  # about so many are kept of each laser
_BEAMS = 200  # at most so many are kept of each scan
_PROGRESS_STRIDE = 20_000  # messages between two updates of the progress bar


class Scan(NamedTuple):
    """A sample of the beams of one laser scan."""

    time: float  # its stamp, in seconds
    arrival: float  # when it was recorded
    angles: Array  # radians, in the laser's frame
    ranges: Array  # infinite where nothing came back
    view: float  # the field of view in radians
    reach: float  # the longest range that the laser claims to measure


@dataclass
class Topic:
    """What is kept of one topic's messages."""

    kind: str  # their type
    count: int  # their number in the bag
    frame: str  # the frame in which the first is given
    child: str = ""  # for odometry, the frame that moves
    poses: Series = field(default_factory=Series)
    scans: list[Scan] = field(default_factory=list)

    def add(self, message: Any, arrival: float) -> None:
        """Take in a scan or a pose. Of lasers that share the topic, only the first is kept."""
        time = _time(message.header, arrival)
        if self.kind != SCAN:
            pose = getattr(message.pose, "pose", message.pose)  # a pose with a covariance lies one level deeper
            self.child = plain(getattr(message, "child_frame_id", ""))
            self.poses.add(time, arrival, pose.position, pose.orientation)
        elif len(message.ranges) > 1 and plain(message.header.frame_id) == self.frame:
            self.scans.append(_scan(time, arrival, message))


class Bag(NamedTuple):
    """What is kept of a bag."""

    topics: dict[str, Topic]  # those with scans or poses, by name
    trees: dict[str, Tree]  # by the namespace of their /tf, which is "" for the plain one
    notes: list[str]  # for the user, on what is damaged


def read_bag(path: Path) -> Bag:
    """Read a bag, or what is left of it. Raises InputError if nothing is."""
    if not path.exists():
        raise InputError(f"{path}: cannot be read: no such file or folder")
    if path.name == "metadata.yaml":
        path = path.parent
    try:
        with indexed(path, _KINDS) as storage:
            return _read_messages(path, storage, is_salvaged=False)
    except (MptpError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
    bag = _read_messages(path, salvaged(path, _KINDS), is_salvaged=True)
    if not bag.topics:
        remedy = ""
        if path.suffix == ".zstd" or any(path.glob("*.zstd")):
            remedy = " Unpack what ends in .zstd with `unzstd`, and try again."
        lack = "no scan or pose can be read from it"
        raise InputError(f"{path}: is damaged, or is no ROS bag, and {lack}: {cause.rstrip('.')}.{remedy}")
    return bag


def _read_messages(path: Path, storage: Storage, is_salvaged: bool) -> Bag:
    total = storage.counts.total()
    if total > limits.BAG_MESSAGES:
        cause = f"{total:,} scans, poses and transforms are more than the limit of {limits.BAG_MESSAGES:,}"
        raise InputError(f"{path}: {cause}; cut a part out of it")
    bag = Bag({}, {}, storage.notes)
    laser_frames: set[str] = set()
    seen = Counter[str]()  # the number of each topic's messages so far
    for number, (name, kind, nanoseconds, data) in enumerate(storage.messages):
        if number % _PROGRESS_STRIDE == 0:
            progress.show_bar("Reading the bag", min(number, total), total or 1)
        count = storage.counts[name, kind]
        place = seen[name]
        seen[name] += 1
        if kind == SCAN and place % _scan_stride(count) != 0:
            continue
        try:
            message = storage.decode(data, kind)
        except Exception:
            if is_salvaged:
                continue
            raise
        arrival = nanoseconds / 1e9
        if kind in TRANSFORMS:
            tree = bag.trees.setdefault(namespace(name), Tree(laser_frames))
            for transform in message.transforms:
                tree.add(transform, _time(transform.header, arrival), arrival, name.endswith("static"))
            continue
        topic = bag.topics.setdefault(name, Topic(kind, count, plain(message.header.frame_id)))
        if kind == SCAN:
            laser_frames.add(topic.frame)
        topic.add(message, arrival)
    return bag


def namespace(topic: str) -> str:
    """All of a topic's name before its last part, with no slash in front."""
    return plain(topic).rpartition("/")[0]


def _scan_stride(count: int) -> int:
    """It is odd, so that a map drawn from every second scan is not judged by those alone."""
    return (count // _SCANS) | 1


def _time(header: Any, arrival: float) -> float:
    """The message's stamp in seconds, or the time at which it was recorded if it has none."""
    stamp = header.stamp.sec + header.stamp.nanosec / 1e9
    return stamp or arrival


def _scan(time: float, arrival: float, message: Any) -> Scan:
    count = len(message.ranges)
    beams = np.arange(0, count, count // _BEAMS + 1)
    angles = message.angle_min + beams * message.angle_increment
    reach = message.range_max if message.range_max > 0 else np.inf
    ranges = message.ranges[beams].astype(float)
    # Drivers write a miss as infinity, NaN, zero, or a number at or beyond either limit.
    came_back = (ranges > np.fmax(message.range_min, 0.0)) & (ranges < reach)
    ranges[~came_back] = np.inf
    return Scan(time, arrival, angles, ranges, view=abs(message.angle_increment) * count, reach=reach)
