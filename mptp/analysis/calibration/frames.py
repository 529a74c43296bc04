"""Poses over time, and the tree of them that ROS publishes on /tf.

Between two messages a pose is interpolated linearly. Before the first, after the last and in a gap it is not known.
"""

from array import array
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mptp.analysis.calibration.clocks import Timing
from mptp.base.compiled import Array

_GAP = 5.0  # usual intervals without a message, after which nothing is known in between
_LEAST_QUATERNION = 0.1  # a rotation whose components are all smaller was never filled in


class Transforms(NamedTuple):
    """A rigid transform for each of some times."""

    shifts: Array  # rows (x, y, z)
    turns: Any  # scipy's `Rotation`
    known: Array  # false where the bag does not tell the transform

    @classmethod
    def identity(cls, count: int, known: bool = True) -> "Transforms":
        """So many transforms that move nothing."""
        return cls(np.zeros((count, 3)), Rotation.identity(count), np.full(count, known))

    def then(self, inner: "Transforms") -> "Transforms":
        """The composition: if these give frame b in frame a, and `inner` gives c in b, the result gives c in a."""
        shifts = self.shifts + self.turns.apply(inner.shifts)
        return Transforms(shifts, self.turns * inner.turns, self.known & inner.known)

    def inverse(self) -> "Transforms":
        """The transforms that undo these."""
        turns = self.turns.inv()
        return Transforms(-turns.apply(self.shifts), turns, self.known)

    def planar(self) -> Array:
        """Rows (x, y, heading), with NaN where it is not known."""
        ahead = self.turns.apply([1.0, 0.0, 0.0])
        poses = np.column_stack([self.shifts[:, :2], np.arctan2(ahead[:, 1], ahead[:, 0])])
        return np.where(self.known[:, None], poses, np.nan)


class Series:
    """The messages that tell one pose over time. All are added before anything is asked."""

    def __init__(self, messages: Array | None = None) -> None:
        self._values = array("d")  # flat, since a bag may have millions of messages
        self.is_static = False  # a static pose holds at all times
        if messages is not None:
            self._values.frombytes(messages.tobytes())

    def add(self, time: float, arrival: float, shift: Any, turn: Any) -> None:
        """Keep one message's stamp, time of arrival, position and quaternion."""
        self._values.extend((time, arrival, shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w))

    @property
    def messages(self) -> Array:
        """Rows (stamp, arrival, x, y, z, quaternion) in the order of arrival, without those that are no pose."""
        rows = np.frombuffer(self._values).reshape(-1, 9)
        has_rotation = abs(rows[:, 5:]).max(axis=1, initial=0.0) > _LEAST_QUATERNION
        return rows[np.isfinite(rows).all(axis=1) & has_rotation]

    @property
    def timing(self) -> Timing:
        """When the messages were stamped, and when they arrived."""
        return Timing(*self.messages[:, :2].T)

    @cached_property
    def rows(self) -> Array:
        """Rows (stamp, x, y, z, quaternion) in the order of the stamps, with one for each."""
        messages = self.messages
        _, first_of_each_time = np.unique(messages[:, 0], return_index=True)
        rows = np.delete(messages[first_of_each_time], 1, axis=1)
        _align_signs(rows[:, 4:])
        return rows

    @cached_property
    def is_fixed(self) -> bool:
        """Whether the pose never changes, so that its stamps do not matter."""
        poses = self.rows[:, 1:]
        return self.is_static or bool((poses == poses[:1]).all())

    def during(self, start: float, end: float) -> "Series":
        """The messages that arrived in this span, or all if the pose is fixed."""
        messages = self.messages
        is_inside = (start <= messages[:, 1]) & (messages[:, 1] < end)
        if self.is_fixed or is_inside.all():
            return self
        return Series(messages[is_inside])

    def restamped(self, lead: float) -> "Series":
        """The same messages, stamped so many seconds earlier."""
        messages = self.messages
        messages[:, 0] -= lead
        return Series(messages)

    def at(self, times: Array) -> Transforms:
        """The pose at each of these times."""
        if len(self.rows) == 0:
            return Transforms.identity(len(times), known=False)
        stamps = self.rows[:, 0]
        interpolated = np.column_stack([np.interp(times, stamps, column) for column in self.rows[:, 1:].T])
        known = _are_covered(times, stamps) | self.is_fixed
        return Transforms(interpolated[:, :3], Rotation.from_quat(interpolated[:, 3:]), known)


def _align_signs(quaternions: Array) -> None:
    """q and −q are one rotation. Give each the sign that is nearer to the one before, so that they can be mixed."""
    is_opposed = (quaternions[1:] * quaternions[:-1]).sum(axis=1) < 0
    quaternions[1:] *= np.cumprod(np.where(is_opposed, -1, 1))[:, None]


def _are_covered(times: Array, stamps: Array) -> Array:
    """For each time, whether it is a message's, or lies between two messages with no gap."""
    usual_interval = 0.0
    if len(stamps) > 1:
        usual_interval = float(np.median(np.diff(stamps)))
    after = np.minimum(np.searchsorted(stamps, times), len(stamps) - 1)
    is_inside = (stamps[0] <= times) & (times <= stamps[-1])
    has_no_gap = stamps[after] - stamps[after - 1] <= _GAP * usual_interval
    return (is_inside & has_no_gap) | (stamps[after] == times)


def plain(frame: str) -> str:
    """The name without the leading slash that some ROS programs write."""
    return frame.lstrip("/")


def is_called(frame: str, name: str) -> bool:
    """Whether the frame or topic has this name, in any namespace."""
    return frame.rpartition("/")[2] == name


class Tree:
    """The frames of /tf. Joints can be most of a bag, so it keeps only the transforms that calibration may need."""

    def __init__(self, wanted: set[str]) -> None:
        self.parents: dict[str, str] = {}  # for each frame, the first parent that it was given
        self.series = defaultdict[str, Series](Series)  # for each frame, its pose in its parent
        self.wanted = wanted  # the transforms that lead to these frames are kept, as are the map's

    def add(self, transform: Any, time: float, arrival: float, is_static: bool) -> None:
        """Take in one transform of a message."""
        child = plain(transform.child_frame_id)
        parent = plain(transform.header.frame_id)
        if self.parents.setdefault(child, parent) != parent:
            return
        if child in self.series or is_static or self._is_needed(child, parent):
            self.series[child].add(time, arrival, transform.transform.translation, transform.transform.rotation)
            self.series[child].is_static |= is_static

    def _is_needed(self, child: str, parent: str) -> bool:
        if is_called(child, "map") or is_called(parent, "map") or "odom" in parent:
            return True
        return any(child in self.lineage(frame) for frame in self.wanted)

    def overlaid(self, other: "Tree") -> "Tree":
        """A tree with the transforms of both. Where they clash, the other's holds."""
        tree = Tree(self.wanted)
        tree.parents = self.parents | other.parents
        tree.series.update({child: series for child, series in self.series.items() if child not in other.parents})
        tree.series.update(other.series)
        return tree

    def with_series(self, series: dict[str, Series]) -> "Tree":
        """A copy in which these frames have these poses."""
        tree = Tree(self.wanted)
        tree.parents = self.parents
        tree.series.update(self.series | series)
        return tree

    @property
    def frames(self) -> set[str]:
        """The names of all frames."""
        return {*self.parents, *self.parents.values()}

    def lineage(self, frame: str) -> list[str]:
        """The frame and those above it, up to the root or to where they would repeat."""
        frames = [frame]
        parent = self.parents.get(frame)
        while parent is not None and parent not in frames:
            frames.append(parent)
            parent = self.parents.get(parent)
        return frames

    def links(self, outer: str, inner: str) -> list[str] | None:
        """The transforms between two frames, each named by its child. None if nothing joins them."""
        outer_lineage = self.lineage(outer)
        inner_lineage = self.lineage(inner)
        if outer_lineage[-1] != inner_lineage[-1]:
            return None
        shared = set(outer_lineage) & set(inner_lineage)
        return [frame for frame in outer_lineage + inner_lineage if frame not in shared]

    def between(self, outer: str, inner: str, times: Array) -> Transforms:
        """Where `inner` is in `outer` at these times. If nothing joins them, they are taken to coincide."""
        links = self.links(outer, inner) or []
        return self._in_ancestor(outer, links, times).inverse().then(self._in_ancestor(inner, links, times))

    def _in_ancestor(self, frame: str, links: list[str], times: Array) -> Transforms:
        """Where the frame is in the one at which the links meet."""
        transforms = Transforms.identity(len(times))
        for child in reversed(self.lineage(frame)):
            if child in links:
                transforms = transforms.then(self.series[child].at(times))
        return transforms
