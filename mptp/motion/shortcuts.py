"""Pulls a route taut, by searching it again on a small roadmap of chords between its own points.

A path on a random roadmap zigzags. Cutting every corner that can be cut would make it shorter, but might take the robot
out of a landmark's sight or too near a wall. So the shortcuts are only offered, and the label search chooses among them
by the real cost function. The result is free of collisions, but nothing says that it is cheaper: the caller compares.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.label_search import Effort
from mptp.motion.navigator import Navigator, Way
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.points import segment_lengths
from mptp.motion.rides import split_at_rides
from mptp.motion.roadmap import Roadmap, roadmap_through
from mptp.motion.targets import Target
from mptp.world.one_way import goes_wrong_way
from mptp.world.scene import CLEAR
from mptp.world.sweeps import link_obstructions
from mptp.world.travel import Travel, travel_of

_MOST_EVEN_POINTS = 80  # spread along one way; few, since all pairs of them are tested for collisions
_LEAST_SPACING = 0.08  # metres between two points of a way
_SHORT_CHORDS = (1, 2, 4, 8)  # chords that reach this many points ahead, for when the longest chord is not the best
_MOTIONS_AT_ONCE = 10
_GOLDEN_RATIO = 0.618034  # the fractional parts of its multiples spread evenly and do not repeat
_LEAST_TURN = 1e-9  # radians below which a corner is no corner
_SAME_PRICE = 1e-6  # the share by which rounding may raise the price of a metre


def shortened(
    navigator: Navigator, ways: Sequence[Way], targets: Sequence[Target], attempt: int, ratio: float, effort: Effort
) -> list[Way] | None:
    """New ways from the navigator's start through the same ends, or None if none is found within the trace bounds.

    `ways` lead to `targets`, one to each. Every value of `attempt` offers other chords, so it pays to call this again
    on its own result. `ratio` and `effort` are those of the label search.
    """
    chord_roadmap, end_nodes = _roadmap_of_chords(navigator, ways, targets, attempt)
    chord_targets = []
    for target, node in zip(targets, end_nodes, strict=True):
        chord_targets.append(replace(target, nodes=np.array([node]), misses=np.zeros(1)))

    start = navigator.start._replace(node=chord_roadmap.start)
    chord_navigator = Navigator(Pathfinder(chord_roadmap, navigator.cost), effort.budget, start=start)
    new_ways = chord_navigator.along(chord_targets, _MOTIONS_AT_ONCE, ratio, effort)
    if new_ways is None:
        return None
    # The caller knows the ends by their nodes on the real roadmap.
    return [new._replace(end=old.end) for new, old in zip(new_ways, ways, strict=True)]


def _roadmap_of_chords(
    navigator: Navigator, ways: Sequence[Way], targets: Sequence[Target], attempt: int
) -> tuple[Roadmap, list[int]]:
    """A roadmap whose nodes lie along the ways, in their order, and the node on which each way ends."""
    roadmap = navigator.roadmap
    spacing = _LEAST_SPACING
    if navigator.cost.reads_belief:
        # Each step brings a sighting, so chords shorter than a step would buy a certainty that the robot does not have.
        spacing = max(spacing, roadmap.world.robot.step)
    phase = (attempt * _GOLDEN_RATIO) % 1

    lines = [np.array(way.corners) for way in ways]
    first_node = roadmap.steps_out(navigator.start.node, lines[0])  # of the way at hand; a way out stays as it is
    points = [lines[0][: first_node + 1]]
    lines[0] = lines[0][first_node:]

    pairs = []
    end_nodes = []
    door = navigator.start.door
    for corners, target in zip(lines, targets, strict=True):
        for rides_before, part in enumerate(split_at_rides(roadmap.world.building, corners)):
            if rides_before:
                points.append(part[:1])
                pairs.append(np.array([(first_node, first_node + 1)]))
                first_node += 1
            if roadmap.world.has_lanes_at(part[0]):  # which the way must not leave
                line = part
                chords = np.column_stack([np.arange(len(line) - 1), np.arange(1, len(line))])
            else:
                line = _points_along(part, spacing, phase)
                chords = _chords(roadmap, line, door)
            points.append(line[1:])  # its first point is there already, as the end of what came before
            pairs.append(first_node + chords)
            first_node += len(line) - 1
        end_nodes.append(first_node)
        door = target.door
    stops = {0: navigator.start.node} | {node: way.end for node, way in zip(end_nodes, ways, strict=True)}
    # A step back can bring a landmark into sight once more. A laser gains little by it, and its steps are slow.
    # On a lane, it might go the wrong way.
    forwards_only = bool(roadmap.world.laser or roadmap.world.lanes)
    return roadmap_through(roadmap, np.concatenate(points), np.concatenate(pairs), stops, forwards_only), end_nodes


def _points_along(corners: Array, spacing: float, phase: float) -> Array:
    """The corners at which a polyline turns, and points between them. `phase`, from 0 to 1, shifts the latter."""
    if len(corners) < 2:
        return corners
    corners = _without_straight_corners(corners)

    # Until the last line, a point is given by its distance along the polyline.
    at_corners = np.r_[0.0, np.cumsum(segment_lengths(corners))]
    length = at_corners[-1]
    even_spacing = max(spacing, length / _MOST_EVEN_POINTS)
    between = np.arange(phase * even_spacing, length, even_spacing)
    if even_spacing > spacing:  # on a long way those are too far apart to round a corner off
        after_corners = at_corners[:-1] + (0.5 + phase) * spacing
        before_corners = at_corners[1:] - (1.5 - phase) * spacing
        between = np.r_[between, after_corners, before_corners]
    between = np.clip(between, 0, length)
    to_nearest_corner = abs(between[:, None] - at_corners).min(axis=1)
    distances = np.sort(np.r_[at_corners, between[to_nearest_corner > spacing / 2]])
    return np.column_stack([np.interp(distances, at_corners, coordinates) for coordinates in corners.T])


def _without_straight_corners(corners: Array) -> Array:
    dx, dy = np.diff(corners, axis=0).T
    turns = abs(np.diff(np.arctan2(dy, dx)))
    return corners[np.r_[True, turns > _LEAST_TURN, True]]


def _chords(roadmap: Roadmap, line: Array, door: int) -> Array:
    """Pairs of the line's points with nothing in between: short ones, and each point's longest in both directions."""
    tails, heads = np.triu_indices(len(line), 1)  # sorted by tail, and then by head
    met = link_obstructions(roadmap.surroundings.scene, roadmap.world.robot, line[tails], line[heads])
    is_clear = (met == CLEAR) | (met == door)
    is_clear &= ~goes_wrong_way(roadmap.world, line[tails], line[heads])
    tails = tails[is_clear]
    heads = heads[is_clear]

    is_longest = _is_longest(tails, heads)
    is_kept = np.isin(heads - tails, _SHORT_CHORDS) | is_longest
    travel = travel_of(roadmap.world)
    if not (travel.is_uniform or _has_cheap_metres(travel, line, tails[is_longest], heads[is_longest]).all()):
        # A way round a slow zone is pulled taut by the longest chords that stay out of it.
        cheap = np.flatnonzero(_has_cheap_metres(travel, line, tails, heads))
        is_kept[cheap] |= _is_longest(tails[cheap], heads[cheap])
    return np.column_stack([tails[is_kept], heads[is_kept]])


def _is_longest(tails: Array, heads: Array) -> Array:
    """For each chord, whether it is the longest from its tail or to its head. They are sorted by tail, then by head."""
    is_longest = np.diff(tails, append=-1) != 0  # the last with its tail
    _, first_with_head = np.unique(heads, return_index=True)
    is_longest[first_with_head] = True
    return is_longest


def _has_cheap_metres(travel: Travel, line: Array, tails: Array, heads: Array) -> Array:
    """For each chord, whether it loses no more to speed limits and places to avoid than the line between its ends."""
    steps = travel.measure_line(line)
    lost_so_far = np.r_[0.0, np.cumsum(steps.priced - steps.lengths)]
    chords = travel.measure(line[tails], line[heads])
    return chords.priced <= (1 + _SAME_PRICE) * chords.lengths + lost_so_far[heads] - lost_so_far[tails]
