"""Splits a graph's nodes by heading, so that a robot with a footprint can drive every walk on it.

Where the outer disc does not fit, the robot cannot turn all the way round. The headings with which it fits there form
*arcs*, such as one for each way through a door. Each arc becomes a node of its own, with the edges that arrive or leave
with a heading in it. So the robot can turn from any edge of a node to any other, and no search needs to know its shape.

A robot turns the shorter way round. So an arc of more than half a turn is replaced by three that overlap and are less.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.world.scene import CLEAR, SOLID, Scene, ranks
from mptp.world.sweeps import Outline, drive_obstructions, turning_rooms

_WIDEST_HALF = math.pi / 2 - 0.02  # radians; with the rest, noise could make the other way round the shorter one
_ALL_HEADINGS = math.inf  # in place of half an arc's width
_NO_HEADING = -1.0  # likewise
_SAME_HEADING = 1e-9  # radians


class Arcs(NamedTuple):
    """Some nodes, each with the headings between which the robot can turn on it."""

    origins: Array
    """For each node, the one that it was split from."""
    middles: Array
    """The heading in the middle of its arc."""
    halves: Array
    """Half of the arc's width. It is infinite if the robot can turn all the way round."""
    doors: Array
    """The door that must be open for that, or CLEAR."""

    def of(self, nodes: Array) -> "Arcs":
        """The arcs of these nodes alone."""
        return Arcs(*(column[nodes] for column in self))

    def spare_turns(self, nodes: Array, headings: Array | float) -> Array:
        """By how much each heading lies within its node's arc. It is negative if the heading lies outside."""
        off_middle = abs((headings - self.middles[nodes] + math.pi) % math.tau - math.pi)
        return self.halves[nodes] - off_middle

    def parts_of(self, origins: Array) -> tuple[Array, Array]:
        """All nodes that these were split into, in their order, and for each the index of its origin among them."""
        by_origin = np.argsort(self.origins, kind="stable")
        all_counts = np.bincount(self.origins)
        firsts = np.cumsum(all_counts) - all_counts
        counts = all_counts[origins]
        indices = np.repeat(np.arange(len(origins)), counts)
        return by_origin[firsts[origins][indices] + ranks(counts)], indices


class Stances(NamedTuple):
    """Ways in which the robot is to stand on nodes."""

    nodes: Array
    headings: Array
    is_clear: Array
    """Whether it is known that the robot touches nothing so, not even a door."""


def any_heading(nodes: Array) -> Arcs:
    """The arcs of nodes on which the robot may turn as it likes."""
    return _alike(nodes, _ALL_HEADINGS)


def _alike(nodes: Array, half: float) -> Arcs:
    return Arcs(nodes, np.zeros(len(nodes)), np.full(len(nodes), half), np.full(len(nodes), CLEAR))


def joined(parts: list[Arcs]) -> Arcs:
    """All these arcs, one after another."""
    return Arcs(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def split_nodes(scene: Scene, outline: Outline, points: Array, stances: Stances, settled: Arcs) -> Arcs:
    """The arcs that hold any of the stances, and in place of those the arcs of the nodes that are `settled`.

    Each point's first arc keeps its number, and the others follow the last point. One with no arc stays, but is empty.
    """
    is_open = np.ones(len(points), bool)
    is_open[settled.origins] = False
    is_asked = is_open[stances.nodes]
    found = _arcs_holding(scene, outline, points, Stances(*(column[is_asked] for column in stances)))
    is_open[found.origins] = False
    arcs = joined([settled, _less_than_half_a_turn(found), _alike(np.flatnonzero(is_open), _NO_HEADING)])

    _, firsts = np.unique(arcs.origins, return_index=True)
    others = np.setdiff1d(np.arange(len(arcs.origins)), firsts)
    return arcs.of(np.r_[firsts, others])


def _arcs_holding(scene: Scene, outline: Outline, points: Array, stances: Stances) -> Arcs:
    """Each round finds one more arc of every node, from the first of its headings that no arc holds yet."""
    nodes, headings, is_clear = stances
    doors = np.full(len(nodes), CLEAR)
    doors[~is_clear] = drive_obstructions(scene, outline, np.column_stack([points[nodes], headings])[~is_clear])
    pending = np.flatnonzero(doors != SOLID)
    rounds = [any_heading(nodes[:0])]
    while len(pending):
        origins, first_pending, owners = np.unique(nodes[pending], return_index=True, return_inverse=True)
        seeds = pending[first_pending]
        right, left = turning_rooms(scene, outline, doors[seeds], np.column_stack([points[origins], headings[seeds]]))
        off_middle = (np.minimum(left, math.tau) - np.minimum(right, math.tau)) / 2
        arcs = Arcs(origins, headings[seeds] + off_middle, (left + right) / 2, doors[seeds])
        rounds.append(arcs)

        is_held = (arcs.spare_turns(owners, headings[pending]) >= 0) & (arcs.doors[owners] == doors[pending])
        is_held[first_pending] = True
        pending = pending[~is_held]
    return joined(rounds)


def _less_than_half_a_turn(arcs: Arcs) -> Arcs:
    is_wide = (arcs.halves > _WIDEST_HALF) & (arcs.halves != _ALL_HEADINGS)
    wide = arcs.of(is_wide)
    slack = wide.halves - _WIDEST_HALF
    halves = np.full(len(slack), _WIDEST_HALF)
    thirds = [wide._replace(middles=wide.middles + side * slack, halves=halves) for side in (0, -1, 1)]
    return joined([arcs.of(~is_wide), *thirds])


def split_rides(arcs: Arcs, rides: Array) -> tuple[Arcs, Array, Array]:
    """The arcs with some more, the rides between the split nodes, and for each the given ride that it lies on.

    A ride keeps the heading, so it may only lead to an arc that holds all of its own. Where two arcs merely overlap,
    the headings that they share become a node of their own, on which the robot boards.
    """
    parts = [arcs]
    node_count = len(arcs.origins)
    rows = []
    for source, (tail, head, _) in enumerate(rides.tolist()):
        boarding = np.flatnonzero(arcs.origins == tail).tolist()
        leaving = np.flatnonzero(arcs.origins == head).tolist()
        for here, there in product(boarding, leaving):
            middle, half = _shared_arc(arcs, here, there)
            if half < 0 or arcs.doors[here] != CLEAR or arcs.doors[there] != CLEAR:
                continue
            if half >= arcs.halves[here] - _SAME_HEADING:
                rows.append((here, there, CLEAR, source))
                continue
            parts.append(Arcs(np.array([tail]), np.array([middle]), np.array([half]), np.array([CLEAR])))
            rows.append((node_count, there, CLEAR, source))
            node_count += 1
    table = np.array(rows, int).reshape(-1, 4)
    return joined(parts), table[:, :-1], table[:, -1]


def _shared_arc(arcs: Arcs, one: int, other: int) -> tuple[float, float]:
    """The middle and half the width of the headings that two nodes share. The latter is negative if there are none."""
    narrow, wide = sorted((one, other), key=arcs.halves.__getitem__)
    if arcs.halves[wide] == _ALL_HEADINGS:
        return arcs.middles[narrow], arcs.halves[narrow]
    apart = math.remainder(arcs.middles[wide] - arcs.middles[narrow], math.tau)
    right = max(-arcs.halves[narrow], apart - arcs.halves[wide])
    left = min(arcs.halves[narrow], apart + arcs.halves[wide])
    return arcs.middles[narrow] + (left + right) / 2, (left - right) / 2


def split_edges(arcs: Arcs, edges: Array, headings: Array) -> tuple[Array, Array]:
    """The edges between the split nodes, as rows (tail, head, door), and for each the given edge that it lies on."""
    sources = np.arange(len(edges))
    for end in range(2):
        nodes, indices = arcs.parts_of(edges[:, end])
        edges = edges[indices]
        sources = sources[indices]
        edges[:, end] = nodes

        # Only one door is open at a time. CLEAR is below every door's number.
        needs = np.column_stack([edges[:, -1], arcs.doors[nodes]])
        edges[:, -1] = needs.max(axis=1)
        needs_two_doors = (needs.min(axis=1) != CLEAR) & (needs[:, 0] != needs[:, 1])
        is_kept = (arcs.spare_turns(nodes, headings[sources]) >= 0) & ~needs_two_doors
        edges = edges[is_kept]
        sources = sources[is_kept]
    return edges, sources
