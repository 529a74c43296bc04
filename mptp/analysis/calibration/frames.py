"""Poses over time, and the tree of them that /tf is."""

from array import array
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mptp.base.compiled import Array

_GAP = 5.0  # usual intervals without a message, after which nothing is known in between


class Placed(NamedTuple):
    """Rigid transforms, and whether each is known."""

    shifts: Array
    turns: Any
    known: Array

    def then(self, inner: "Placed") -> "Placed":
        return Placed(self.shifts + self.turns.apply(inner.shifts), self.turns * inner.turns, self.known & inner.known)

    def inverse(self) -> "Placed":
        return Placed(-self.turns.inv().apply(self.shifts), self.turns.inv(), self.known)

    def planar(self) -> Array:
        """Rows (x, y, heading), with NaN where it is not known."""
        ahead = self.turns.apply([1.0, 0.0, 0.0])
        poses = np.column_stack([self.shifts[:, :2], np.arctan2(ahead[:, 1], ahead[:, 0])])
        return np.where(self.known[:, None], poses, np.nan)


class Series:
    """One pose's messages."""

    def __init__(self) -> None:
        self._values, self.is_static = array("d"), False

    def add(self, time: float, shift: Any, turn: Any) -> None:
        self._values.extend((time, shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w))

    @property
    def rows(self) -> Array:
        """In order of time, without those that are no pose."""
        rows = np.array(self._values).reshape(-1, 8)
        rows = rows[np.isfinite(rows).all(axis=1) & (abs(rows[:, 4:]).max(axis=1, initial=0.0) > 0.1)]
        return rows[np.unique(rows[:, 0], return_index=True)[1]]

    def at(self, times: Array) -> Placed:
        if not len(rows := self.rows):
            return Placed(np.zeros((len(times), 3)), Rotation.identity(len(times)), np.zeros(len(times), bool))
        stamps, values = rows[:, 0], rows[:, 1:]
        values[1:, 3:] *= np.cumprod(np.where((values[1:, 3:] * values[:-1, 3:]).sum(axis=1) < 0, -1, 1))[:, None]
        mixed = np.column_stack([np.interp(times, stamps, column) for column in values.T])
        after = np.minimum(np.searchsorted(stamps, times), len(stamps) - 1)
        usual = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
        is_between = (stamps[0] <= times) & (times <= stamps[-1]) & (stamps[after] - stamps[after - 1] <= _GAP * usual)
        is_fixed = self.is_static or not np.ptp(values, axis=0).any()
        return Placed(mixed[:, :3], Rotation.from_quat(mixed[:, 3:]), is_between | (stamps[after] == times) | is_fixed)


def plain(frame: str) -> str:
    return frame.lstrip("/")


def is_called(frame: str, name: str) -> bool:
    """In any namespace."""
    return frame.rpartition("/")[2] == name


class Tree:
    """Keeps only the transforms that lead to the `wanted` frames or the map's, since joints can be most of a bag."""

    def __init__(self, wanted: set[str]) -> None:
        self.parents, self.series, self._wanted = dict[str, str](), defaultdict[str, Series](Series), wanted

    def add(self, transform: Any, time: float, is_static: bool) -> None:
        child, parent = plain(transform.child_frame_id), plain(transform.header.frame_id)
        if self.parents.setdefault(child, parent) != parent:
            return
        if child not in self.series and not is_static:
            needed = any(child in self.lineage(frame) for frame in self._wanted)
            if not (needed or is_called(child, "map") or is_called(parent, "map") or "odom" in parent):
                return
        self.series[child].add(time, transform.transform.translation, transform.transform.rotation)
        self.series[child].is_static |= is_static

    @property
    def frames(self) -> set[str]:
        return {*self.parents, *self.parents.values()}

    def lineage(self, frame: str) -> list[str]:
        """The frame and those above it."""
        frames = [frame]
        while frames[-1] in self.parents and self.parents[frames[-1]] not in frames:
            frames.append(self.parents[frames[-1]])
        return frames

    def links(self, outer: str, inner: str) -> list[str] | None:
        """By their children, the transforms between two frames. None if nothing joins them."""
        above, below = self.lineage(outer), self.lineage(inner)
        return [f for f in (*above, *below) if (f in above) != (f in below)] if above[-1] == below[-1] else None

    def between(self, outer: str, inner: str, times: Array) -> Placed:
        """Where `inner` is in `outer`."""
        links, sides = self.links(outer, inner) or [], []
        for frame in (outer, inner):
            placed = Placed(np.zeros((len(times), 3)), Rotation.identity(len(times)), np.ones(len(times), bool))
            for child in (each for each in reversed(self.lineage(frame)) if each in links):
                placed = placed.then(self.series[child].at(times))
            sides.append(placed)
        return sides[0].inverse().then(sides[1])
