"""Ways from a belief to a target, and what driving them comes to. Similar beliefs share ways; every drive is exact."""

import math
import zlib
from collections.abc import Hashable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.belief.ekf import initial_covariance, trace
from mptp.belief.track import HEADING, LENGTH, Track, build_track, follow, follow_sampled
from mptp.motion.costs import Motion
from mptp.motion.graph import in_steps
from mptp.motion.greedy import search_greedily
from mptp.motion.label_search import Effort, Path
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR

ROUGH = 0.5  # the ratio of the searches that only choose an order; they also take traces this close to be the same


class Way(NamedTuple):
    corners: tuple[tuple[float, float], ...]
    end: int  # the node


class Drive(NamedTuple):
    way: Way
    motion: Motion
    end: Belief


class Navigator:
    def __init__(
        self,
        finder: Pathfinder,
        budget: Budget,
        greedy: bool = False,
        seed: int | None = None,
        start: Belief | None = None,
    ) -> None:
        """With a seed, observations are sampled."""
        self.finder, self.roadmap, self.cost = finder, finder.roadmap, finder.cost
        self._effort, self._greedy, self._seed = Effort(budget), greedy, seed
        world = self.roadmap.world
        door, heading = world.door_number(world.start_door), float(world.robot.start[2])
        self.start = start or Belief(self.roadmap.start, door, heading, initial_covariance(world))
        self.misses = 0  # searches that found no way within a bound
        self._shared: dict[Hashable, list[Way]] = {}
        self._track = lru_cache(4000)(partial(_track_of, self.roadmap))

    def signature(self, belief: Belief) -> Hashable:
        return belief.node, belief.door, math.floor(math.log(trace(belief.covariance) + 1e-12, ROUGH))

    def drives(self, belief: Belief, target: Target, whole_front: bool = False) -> list[Drive]:
        """The cheapest that is found within the target's bound; with `whole_front`, ever better localised ones too."""
        key, bound = (self.signature(belief), target), self.cost.bound(target)
        drives = [self.drive(belief, way, target) for way in self._shared.get(key, ())]
        if key not in self._shared or (drives and all(each.motion.trace > bound for each in drives)):
            drives = self._searched(belief, target, whole_front)
            self._shared.setdefault(key, []).extend(each.way for each in drives)
        return [each for each in drives if each.motion.trace <= bound]

    def _searched(self, belief: Belief, target: Target, whole_front: bool) -> list[Drive]:
        if self.finder.tree(target, belief.door)[0][belief.node] == math.inf:
            return []
        if self._greedy:
            paths = list(filter(None, [search_greedily(self.roadmap, self.finder.weights, belief, target)]))
        elif self.cost.reads_belief:
            paths = self.finder.front(belief, target, ROUGH, self._effort, whole_front)
        else:
            paths = [self.finder.shortest(belief, target)]
        drives = [self.drive(belief, self.way(path), target) for path in paths]
        self.misses += all(each.motion.trace > self.cost.bound(target) for each in drives)
        return drives

    def shortest(self, belief: Belief, target: Target) -> list[Drive]:
        """Whatever it costs; none if it breaks the bound."""
        if self.finder.tree(target, belief.door)[0][belief.node] == math.inf:
            return []
        drive = self.drive(belief, self.way(self.finder.shortest(belief, target)), target)
        self.misses += drive.motion.trace > self.cost.bound(target)
        return [drive] if drive.motion.trace <= self.cost.bound(target) else []

    def along(self, targets: Sequence[Target], span: int, ratio: float, effort: Effort) -> list[Way] | None:
        """Ways to these targets in turn, searched `span` at a time. The last of a span only looks ahead."""
        belief, ways = self.start, list[Way]()
        while window := targets[len(ways) : len(ways) + span]:
            paths = self.finder.search(self.finder.chain(belief.door, window), belief, ratio, effort).paths
            if not paths:
                return None
            is_last = len(ways) + span >= len(targets)
            for path, target in zip(paths if is_last else paths[:-1], window, strict=False):
                ways.append(self.way(path))
                belief = belief if is_last else self.drive(belief, ways[-1], target).end
        return ways

    def way(self, path: Path) -> Way:
        return Way(tuple(map(tuple, self.roadmap.points[list(path)].tolist())), path[-1])

    def drive(self, belief: Belief, way: Way, target: Target) -> Drive:
        around, (track, length) = self.roadmap.around, self._track(way, belief.door, target.facing)
        if self._seed is None:
            beliefs = follow(around.model, track, belief.heading, belief.covariance)
        else:
            random = np.random.default_rng([self._seed, belief.node, zlib.crc32(target.name.encode())])
            beliefs = follow_sampled(around, track, belief.heading, belief.covariance, random)
        miss = 0.0 if target.door != CLEAR else math.dist(track.positions[-1], target.point)
        heading = float(track.shapes[-1, HEADING]) if len(track.shapes) else belief.heading
        end = Belief(way.end, target.door, heading, tuple(beliefs.triangles[-1].tolist()))
        return Drive(way, Motion(target.name, length, miss, beliefs), end)


def _track_of(roadmap: Roadmap, way: Way, door: int, facing: float) -> tuple[Track, float]:
    positions = in_steps(np.array(way.corners), roadmap.world.robot.step)
    positions = positions if math.isnan(facing) else np.vstack([positions, positions[-1]])
    track = build_track(roadmap.around, positions, door, facing)
    return track, float(track.shapes[:, LENGTH].sum())
