"""Answers the task planner's question: from this belief, how does the robot get to that target, and how does it end?

Three words are kept apart here.

- A *path* is a list of the roadmap's nodes, as a Pathfinder finds it.
- A *way* is a polyline in the plane. It need not follow the roadmap, so that it can be pulled taut.
- A *drive* is a way as driven from one belief, with the covariances and the cost terms that result.

Searching is slow and driving is quick. So similar beliefs share the ways that were found for the first of them, but
each drive is worked out from its own belief. A drive's figures are therefore exact, though its way may not be the best.
"""

import math
import zlib
from collections.abc import Hashable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.belief.ekf import initial_covariance, trace
from mptp.belief.track import HEADING, LENGTH, Beliefs, Track, build_track, follow, follow_sampled, shapes_of
from mptp.motion.costs import Motion
from mptp.motion.graph import in_steps
from mptp.motion.greedy import search_greedily
from mptp.motion.label_search import Effort, Path
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.rides import are_rides
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR
from mptp.world.travel import travel_of, turns_between

# The thinning ratio (see thinning.py) for single motions, which only serve to choose a first order of the tasks.
# Beliefs count as similar if their traces lie between the same two powers of it.
ROUGH = 0.5

_LEAST_TRACE = 1e-12  # added to a trace, since 0 has no logarithm
_CACHED_TRACKS = 4000


class Way(NamedTuple):
    """The polyline of one motion."""

    corners: tuple[tuple[float, float], ...]
    """Its points (x, y), from the start to the end."""
    end: int
    """The roadmap's node on which it ends."""


class Drive(NamedTuple):
    """A way, and what comes of driving it from one belief."""

    way: Way
    """Where the robot drives."""
    motion: Motion
    """The poses, the covariances and the cost terms."""
    end: Belief
    """The belief from which the next motion starts."""


class Navigator:
    """The motions of one robot on one roadmap, under one cost function."""

    def __init__(
        self,
        finder: Pathfinder,
        budget: Budget,
        greedy: bool = False,
        seed: int | None = None,
        start: Belief | None = None,
    ) -> None:
        """With `greedy`, single motions come from the greedy search instead of the label search.

        With a `seed`, drives have randomly sampled observations instead of the expected ones. Without a `start`, the
        robot starts as the world says.
        """
        self.finder = finder
        self.roadmap = finder.roadmap
        self.cost = finder.cost
        self.start = start or _initial_belief(self.roadmap)
        """The belief before the first motion."""
        self.missed_bounds = 0
        """How often a target could be reached, but no way was found that keeps its trace bound."""
        self.effort = Effort(budget)
        """What the searches of single motions may spend, and have spent."""
        self._greedy = greedy
        self._seed = seed
        self._known_ways: dict[tuple[Hashable, Target], list[Way]] = {}
        self._travel = travel_of(self.roadmap.world)
        self._track_and_control = lru_cache(_CACHED_TRACKS)(partial(_track_and_control, self.roadmap))

    def signature(self, belief: Belief) -> Hashable:
        """A key that is equal for similar beliefs: those with the same node and door, and roughly the same trace."""
        trace_band = math.floor(math.log(trace(belief.covariance) + _LEAST_TRACE, ROUGH))
        return belief.node, belief.door, trace_band

    def drives(self, belief: Belief, target: Target, whole_front: bool = False) -> list[Drive]:
        """The cheapest drive that is found within the target's trace bound, in a list that is empty if none is.

        With `whole_front`, dearer drives that end better localised are listed too.
        """
        key = (self.signature(belief), target)
        if key in self._known_ways:
            known = [self.drive(belief, way, target) for way in self._known_ways[key]]
            if not known:  # the search failed for a similar belief
                return []
            usable = self._within_bound(known, target)
            if usable:
                return usable
        found = self._search(belief, target, whole_front)
        self._known_ways.setdefault(key, []).extend(drive.way for drive in found)
        return self._within_bound(found, target)

    def shortest(self, belief: Belief, target: Target, finder: Pathfinder) -> list[Drive]:
        """The finder's shortest drive, whatever its belief costs. Empty if there is none or it breaks the bound."""
        if not finder.can_reach(belief, target):
            return []
        way = self.way(finder.shortest(belief, target))
        usable = self._within_bound([self.drive(belief, way, target)], target)
        if not usable:
            self.missed_bounds += 1
        return usable

    def along(
        self, targets: Sequence[Target], span: int, ratio: float, effort: Effort, limit: float = math.inf
    ) -> list[Way] | None:
        """Ways from the start to these targets in turn, or None if the label search finds none at this ratio.

        It searches `span` motions at once, since a detour on one motion may pay on the next. If more targets follow,
        the last motion of a span only looks ahead, and is searched again with the next span. So `span` must be at
        least 2, unless it covers all targets. No span may cost as much as `limit`.
        """
        belief = self.start
        ways: list[Way] = []
        while len(ways) < len(targets):
            window = targets[len(ways) : len(ways) + span]
            paths = self.finder.search(self.finder.chain(belief.door, window), belief, ratio, effort, limit).paths
            if not paths:
                return None
            if len(ways) + span >= len(targets):
                return ways + [self.way(path) for path in paths]
            for path, target in zip(paths[:-1], window[:-1], strict=True):
                way = self.way(path)
                ways.append(way)
                belief = self.drive(belief, way, target).end
        return ways

    def way(self, path: Path) -> Way:
        """The polyline through the path's nodes."""
        corners = self.roadmap.points[list(path)].tolist()
        return Way(tuple(map(tuple, corners)), end=path[-1])

    def drive(self, belief: Belief, way: Way, target: Target) -> Drive:
        """Run the filter along a way to the target. The drive may break the target's trace bound."""
        # Only a way that begins with a ride depends on the heading, so all others can share their tracks.
        first_heading = belief.heading if self._starts_with_a_ride(way) else 0.0
        track, control = self._track_and_control(way, belief.door, target.facing, False, first_heading)
        if self._travel.metres_per_radian and _starts_with_a_turn(track, belief.heading):
            track, control = self._track_and_control(way, belief.door, target.facing, True, first_heading)
        beliefs = self._beliefs_along(track, belief, target)

        goal_term = 0.0
        if target.door == CLEAR:
            goal_term = math.dist(track.positions[-1], target.point)
        heading = belief.heading
        if len(track.shapes):
            heading = float(track.shapes[-1, HEADING])
        end = Belief(way.end, target.door, heading, covariance=tuple(beliefs.triangles[-1].tolist()))
        return Drive(way, Motion(target.name, control, goal_term, beliefs, self._travel), end)

    def _starts_with_a_ride(self, way: Way) -> bool:
        building = self.roadmap.world.building
        if building is None or len(way.corners) < 2:
            return False
        return building.floor_at(way.corners[0]) != building.floor_at(way.corners[1])

    def _beliefs_along(self, track: Track, start: Belief, target: Target) -> Beliefs:
        surroundings = self.roadmap.surroundings
        if self._seed is None:
            return follow(surroundings.model, track, start.heading, start.covariance)
        # Each motion has its own seed, so that the same question always gets the same answer.
        random = np.random.default_rng([self._seed, start.node, zlib.crc32(target.name.encode())])
        return follow_sampled(surroundings, track, start.heading, start.covariance, random)

    def _search(self, belief: Belief, target: Target, whole_front: bool) -> list[Drive]:
        """Drives along newly searched paths, whether they keep the bound or not."""
        if not self.finder.can_reach(belief, target):
            return []
        drives = [self.drive(belief, self.way(path), target) for path in self._paths(belief, target, whole_front)]
        if not self._within_bound(drives, target):
            self.missed_bounds += 1
        return drives

    def _paths(self, belief: Belief, target: Target, whole_front: bool) -> list[Path]:
        if self._greedy:
            path = search_greedily(self.finder, belief, target)
            return [path] if path else []
        if self.cost.reads_belief:
            return self.finder.front(belief, target, ROUGH, self.effort, whole_front)
        return [self.finder.shortest(belief, target)]

    def _within_bound(self, drives: list[Drive], target: Target) -> list[Drive]:
        bound = self.cost.bound(target)
        return [drive for drive in drives if drive.motion.trace <= bound]


def _initial_belief(roadmap: Roadmap) -> Belief:
    world = roadmap.world
    _, _, heading = world.robot.start
    return Belief(roadmap.start, world.door_number(world.start_door), float(heading), initial_covariance(world))


def _starts_with_a_turn(track: Track, heading: float) -> bool:
    """Whether a robot with this heading must turn before the track's first step moves it."""
    if not len(track.shapes) or track.shapes[0, LENGTH] == 0:
        return False
    return bool(turns_between(np.array([heading, track.shapes[0, HEADING]])).any())


def _track_and_control(
    roadmap: Roadmap, way: Way, door: int, facing: float, turns_first: bool, first_heading: float
) -> tuple[Track, float]:
    """The way cut into steps, with what the robot sees at each, and its control term. Neither depends on the belief."""
    travel = travel_of(roadmap.world)
    building = roadmap.world.building
    positions = in_steps(np.array(way.corners), roadmap.world.robot.step, building)
    if not math.isnan(facing):
        positions = np.vstack([positions, positions[-1]])  # a step of no length is a turn on the spot
    facings: Array | float = facing
    if building or travel.metres_per_radian:
        shapes = _shapes_along(positions, are_rides(building, positions[:-1], positions[1:]), first_heading, facing)
        facings = shapes[:, HEADING]
        if travel.metres_per_radian:
            positions, facings = _with_turning_steps(positions, shapes, turns_first)
    track = build_track(roadmap.surroundings, positions, door, facings, building)
    return track, float(travel.measure_line(positions).priced.sum())


def _shapes_along(positions: Array, is_ride: Array, first_heading: float, facing: float) -> Array:
    """The shape of each step. A ride has no length, and the heading of the step before it."""
    offsets = np.diff(positions, axis=0)
    offsets[is_ride] = 0.0
    headings = np.r_[first_heading, shapes_of(offsets, facing)[:, HEADING]]
    for step in np.flatnonzero(is_ride):
        headings[step + 1] = headings[step]
    return shapes_of(offsets, headings[1:])


def _with_turning_steps(positions: Array, shapes: Array, turns_first: bool) -> tuple[Array, Array]:
    """The positions and the steps' headings, with a step of no length for each turn, so that it has its own time."""
    headings = shapes[:, HEADING]
    has_turn = np.r_[turns_first, turns_between(headings) > 0][: len(shapes)]
    steps = np.flatnonzero(has_turn & (shapes[:, LENGTH] > 0))
    return np.insert(positions, steps, positions[steps], axis=0), np.insert(headings, steps, headings[steps])
