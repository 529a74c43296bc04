"""Measures a drive's path, and cuts it into the parts that Nav2's controllers can follow.

MPPI and DWB stall before a point where a path turns back. The goal checker looks at the last pose only, so a path that
passes its own end succeeds early. A part does neither.
"""

import math
from itertools import pairwise

import numpy as np
import shapely
from msgspec import structs
from shapely.ops import substring

from mptp.base.records import PlannedAction, Pose, Step
from mptp.output.rides import stretches_of

_REVERSAL = math.radians(120)  # a sharper turn counts as turning back
_TURN_SPAN = 0.35  # metres before and after a corner over which its turn is measured, so that a hairpin is one turn
_NEAR = 0.5  # metres; twice the goal tolerance that Nav2 ships
_APPROACH_STEP = 0.05  # metres


class Path:
    """The path of a drive on one floor. A place on it is given as the metres from the drive's start."""

    def __init__(self, action: PlannedAction, start: float = 0.0) -> None:
        """`start` is the place at which it begins, if the drive has come from another floor."""
        self.is_point = len(action.trajectory) == 1
        if self.is_point:
            action = structs.replace(action, trajectory=action.trajectory * 2)
        self._action = action
        self._points = np.array([step.pose[:2] for step in action.trajectory])
        lengths = np.hypot(*np.diff(self._points, axis=0).T)
        self._metres = start + np.concatenate([[0.0], np.cumsum(lengths)])
        self.line = shapely.LineString(self._points)
        self.start = start
        self.end = float(self._metres[-1])
        self._reversals = self._find_reversals()

    @property
    def places(self) -> list[float]:
        """Those of the trajectory's points."""
        return [self.start] if self.is_point else self._metres.tolist()

    def point_at(self, place: float) -> tuple[float, float]:
        """The position at a place, or at the nearer end if the place is off the path."""
        x, y = (float(np.interp(place, self._metres, column)) for column in self._points.T)
        return x, y

    def step_at(self, place: float) -> Step:
        """The planned step that covers this place, moved to it."""
        index = min(int(np.searchsorted(self._metres, place)), len(self._metres) - 1)
        step = self._action.trajectory[index]
        return structs.replace(step, pose=(*self.point_at(place), step.pose[2]))

    def stretch(self, first: float, last: float) -> shapely.Geometry:
        """The line between two places."""
        return substring(self.line, first - self.start, last - self.start)

    def place_of(self, pose: Pose, first: float, last: float) -> float:
        """How far a robot has come that was last seen at `first`. A later pass of the same spot is not taken for it."""
        reach = 2 * math.dist(pose[:2], self.point_at(first))
        ahead = self.stretch(first, min(first + reach, last))
        if not ahead.length:
            return first
        return first + float(ahead.project(shapely.Point(pose[:2])))

    def approach(self, metres: float) -> float:
        """The place from which the path stays so near to its end. It is the start, if all of the path does."""
        places = np.arange(self.start, self.end, _APPROACH_STEP)
        points = np.column_stack([np.interp(places, self._metres, column) for column in self._points.T])
        is_outside = np.hypot(*(points - self._points[-1]).T) >= metres
        return float(places[is_outside].max(initial=self.start))

    def end_of_part(self, first: float, limit: float) -> float:
        """Where the part that begins at `first` must end, at `limit` or sooner."""
        last = min([limit, *(place for place in self._reversals if place > first)])
        while True:
            places = np.linspace(first, last, math.ceil(4 * (last - first) / _NEAR) + 1)
            points = np.column_stack([np.interp(places, self._metres, column) for column in self._points.T])
            distances = np.hypot(*(points - points[-1]).T)
            passes = np.flatnonzero((distances < _NEAR) & (last - places > 2 * _NEAR))
            if not len(passes):
                return last
            farthest = passes[0] + 1 + np.argmax(distances[passes[0] + 1 :])
            last = float(places[min(farthest, len(places) - 2)])

    def part(self, first: float, last: float) -> PlannedAction:
        """The drive with only the stretch between two places. Turns on the spot at the drive's own ends are kept."""
        steps = self._action.trajectory
        head = [self.step_at(first)]
        tail = [self.step_at(last)]
        if first <= self.start:
            head = []
            first = -math.inf
        if last >= self.end:
            tail = []
            last = math.inf
        between = [step for step, place in zip(steps, self._metres, strict=True) if first < place < last]
        return structs.replace(self._action, trajectory=[*head, *between, *tail])

    def _find_reversals(self) -> list[float]:
        """The sharpest corner of each bend at which the path turns back."""
        corners = np.unique(self._metres).tolist()[1:-1]
        turns = {corner: self._turn_at(corner) for corner in corners}
        reversals = list[float]()
        for corner in sorted(corners, key=lambda corner: -turns[corner]):
            if turns[corner] > _REVERSAL and all(abs(corner - other) > _TURN_SPAN for other in reversals):
                reversals.append(corner)
        return reversals

    def _turn_at(self, place: float) -> float:
        points = [self.point_at(place + offset) for offset in (-_TURN_SPAN, 0.0, _TURN_SPAN)]
        before, after = (math.atan2(to[1] - start[1], to[0] - start[0]) for start, to in pairwise(points))
        return abs(math.remainder(after - before, math.tau))


class WholePath:
    """All of one drive: a `Path` for each floor that it passes. A ride adds no metres."""

    def __init__(self, action: PlannedAction) -> None:
        self.stages = list[Path]()
        self.length = 0.0
        for stage in stretches_of(action):
            self.stages.append(Path(stage, self.length))
            self.length = self.stages[-1].end
        self._metres = np.concatenate([stage.places for stage in self.stages])

    def metres_to(self, index: float) -> float:
        """The place of a trajectory's point. 2.5 is halfway from point 2 to point 3."""
        return float(np.interp(index, np.arange(len(self._metres)), self._metres))
