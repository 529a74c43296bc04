"""Poses over time, and the tree of them that ROS publishes on /tf.

Between two messages a pose is interpolated linearly. Before the first, after the last and in a gap it is not known.
"""

from array import array
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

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
    """The messages that tell one pose over time."""

    def __init__(self) -> None:
        self._values = array("d")  # flat, since a bag may have millions of messages
        self.is_static = False  # a static pose holds at all times

    def add(self, time: float, shift: Any, turn: Any) -> None:
        """Keep one message's position and quaternion."""
        self._values.extend((time, shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w))

    @property
    def rows(self) -> Array:
        """Rows (time, x, y, z, quaternion) in the order of time, without those that are no pose."""
        rows = np.array(self._values).reshape(-1, 8)
        has_rotation = abs(rows[:, 4:]).max(axis=1, initial=0.0) > _LEAST_QUATERNION
        rows = rows[np.isfinite(rows).all(axis=1) & has_rotation]
        _, first_of_each_time = np.unique(rows[:, 0], return_index=True)
        return rows[first_of_each_time]

    def at(self, times: Array) -> Transforms:
        """The pose at each of these times."""
        rows = self.rows
        if len(rows) == 0:
            return Transforms.identity(len(times), known=False)
        stamps = rows[:, 0]
        poses = rows[:, 1:]
        _align_signs(poses[:, 3:])
        interpolated = np.column_stack([np.interp(times, stamps, column) for column in poses.T])
        is_fixed = self.is_static or not np.ptp(poses, axis=0).any()
        known = _are_covered(times, stamps) | is_fixed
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

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}  # for each frame, the first parent that it was given
        self.series = defaultdict[str, Series](Series)  # for each frame, its pose in its parent
        self.wanted: set[str] = set()  # the transforms that lead to these frames are kept, as are the map's

    def add(self, transform: Any, time: float, is_static: bool) -> None:
        """Take in one transform of a message."""
        child = plain(transform.child_frame_id)
        parent = plain(transform.header.frame_id)
        if self.parents.setdefault(child, parent) != parent:
            return
        if child in self.series or is_static or self._is_needed(child, parent):
            self.series[child].add(time, transform.transform.translation, transform.transform.rotation)
            self.series[child].is_static |= is_static

    def _is_needed(self, child: str, parent: str) -> bool:
        if is_called(child, "map") or is_called(parent, "map") or "odom" in parent:
            return True
        return any(child in self.lineage(frame) for frame in self.wanted)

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
