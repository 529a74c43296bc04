"""Pulls a route taut, by searching it again on a small roadmap of chords between its own points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.label_search import Effort
from mptp.motion.navigator import Navigator, Way
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.roadmap import Roadmap, roadmap_through
from mptp.motion.targets import Target
from mptp.world.scene import CLEAR, obstructions

_MOST_POINTS = 80  # along one way, beside its corners; all pairs of them are tested
_CLOSEST = 0.08  # metres between them, where the belief does not count
_GAPS = (1, 2, 4, 8)  # short chords, for costs that the longest one does not serve
_SPAN = 10  # motions that are searched at once
_GOLDEN = 0.618034  # its multiples cut a stretch at ever new places


def shortened(
    navigator: Navigator, ways: Sequence[Way], targets: Sequence[Target], attempt: int, ratio: float, effort: Effort
) -> list[Way] | None:
    """Ways with the same ends. Each attempt offers other chords."""
    first = int(ways[0].corners[0] in navigator.roadmap.cramped)  # the way out of a wall's clearance stays
    points, pairs, ends = [np.array(ways[0].corners[: first + 1])], [], []
    ways = [ways[0]._replace(corners=ways[0].corners[first:]), *ways[1:]]
    # Each step brings a sighting, so shorter chords would buy a certainty that the robot does not have.
    spacing = max(_CLOSEST, navigator.roadmap.world.robot.step * navigator.cost.reads_belief)
    for way, door in zip(ways, [navigator.start.door, *(target.door for target in targets)], strict=False):
        line = _points_on(np.array(way.corners), spacing, attempt * _GOLDEN % 1)
        points.append(line[1:])
        pairs.append(first + _chords(navigator.roadmap, line, door))
        ends.append(first := first + len(line) - 1)
    local = roadmap_through(navigator.roadmap, np.concatenate(points), np.concatenate(pairs))
    stops = [replace(t, nodes=np.array([end]), misses=np.zeros(1)) for t, end in zip(targets, ends, strict=True)]
    start = navigator.start._replace(node=0)
    found = Navigator(Pathfinder(local, navigator.cost), effort.budget, start=start).along(stops, _SPAN, ratio, effort)
    return found and [new._replace(end=old.end) for new, old in zip(found, ways, strict=True)]


def _points_on(corners: Array, spacing: float, phase: float) -> Array:
    """The corners at which the way turns, and points between them."""
    if len(corners) < 2:
        return corners
    along = np.diff(corners, axis=0)
    turns = abs(np.diff(np.arctan2(along[:, 1], along[:, 0]))) > 1e-9
    corners = corners[np.r_[True, turns, True]]
    marks = np.r_[0.0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T))]
    even = max(spacing, marks[-1] / _MOST_POINTS)
    between = np.arange(phase * even, marks[-1], even)
    beside = np.r_[marks[:-1] + (0.5 + phase) * spacing, marks[1:] - (1.5 - phase) * spacing] if even > spacing else []
    between = np.clip(np.r_[between, beside], 0, marks[-1])
    between = between[abs(between[:, None] - marks).min(axis=1) > spacing / 2]
    marks, known = np.sort(np.r_[marks, between]), marks
    return np.column_stack([np.interp(marks, known, coordinates) for coordinates in corners.T])


def _chords(roadmap: Roadmap, line: Array, door: int) -> Array:
    """Pairs of the line's points: short ones, and each point's longest clear one forwards and backwards."""
    tails, heads = np.triu_indices(len(line), 1)
    met = obstructions(roadmap.around.scene, line[tails], line[heads], roadmap.world.robot.reach)
    tails, heads = (each[(met == CLEAR) | (met == door)] for each in (tails, heads))
    kept = np.isin(heads - tails, _GAPS) | (np.diff(tails, append=-1) != 0)
    kept[np.unique(heads, return_index=True)[1]] = True
    return np.column_stack([tails[kept], heads[kept]])
