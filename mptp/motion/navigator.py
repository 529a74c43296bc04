"""The motions from a belief to a target. Similar beliefs share paths, but every motion's belief is exact."""

import math
import zlib
from functools import lru_cache

import numpy as np

from mptp.belief.ekf import initial_covariance
from mptp.belief.track import HEADING, LENGTH, Track, build_track, follow, follow_sampled
from mptp.motion.costs import Motion
from mptp.motion.graph import in_steps
from mptp.motion.paths import Path, Pathfinder
from mptp.motion.targets import Belief, Target
from mptp.world.scene import CLEAR


class Navigator:
    def __init__(self, finder: Pathfinder, tolerance: float, observation_seed: int | None = None) -> None:
        """With a seed, observations are sampled."""
        self.finder, self.roadmap, self.cost = finder, finder.roadmap, finder.cost
        self.tolerance, self._seed = tolerance, observation_seed
        world = self.roadmap.world
        self.start = Belief(
            self.roadmap.start,
            world.door_number(world.start_door),
            float(world.robot.start[2]),
            initial_covariance(world),
        )
        self.least_traces: dict[Target, float] = {}  # for each target that was tried
        self.near_miss = False  # whether rounding may have decided if a bound was met
        self._propose, self._track = lru_cache(100_000)(finder.propose), lru_cache(4000)(self._build_track)

    def motions(self, belief: Belief, target: Target) -> list[tuple[Motion, Belief]]:
        """Each with the belief at its end. Those that break an enforced bound are left out."""
        bound = self.cost.bound(target)
        shared = belief.rounded(self.tolerance) if self.cost.reads_belief else Belief(belief.node, belief.door)
        paths, least = self._propose(shared, target)
        driven = [self._drive(belief, path, target) for path in paths]
        doubt = bound * (1 + 2 * self.tolerance)
        cheapest = driven[0][0].trace if driven else least
        if self.tolerance and bound < math.inf and (bound < cheapest and (driven or least < doubt)):
            paths, least = self._propose(belief, target)
            driven = [self._drive(belief, path, target) for path in paths]
        within = [each for each in driven if each[0].trace <= bound]
        least = min([motion.trace for motion, _ in driven], default=least)
        self.least_traces[target] = min(least, self.least_traces.get(target, math.inf))
        self.near_miss |= not within and least < doubt
        return within

    def _build_track(self, path: Path, door: int) -> tuple[Track, float]:
        corners = self.roadmap.points[list(path)]
        track = build_track(self.roadmap.around, in_steps(corners, self.roadmap.world.robot.step), door)
        return track, float(track.shapes[:, LENGTH].sum())

    def _drive(self, belief: Belief, path: Path, target: Target) -> tuple[Motion, Belief]:
        around, (track, length) = self.roadmap.around, self._track(path, belief.door)
        if self._seed is None:
            beliefs = follow(around.model, track, belief.heading, belief.covariance)
        else:
            random = np.random.default_rng([self._seed, belief.node, zlib.crc32(target.name.encode())])
            beliefs = follow_sampled(around, track, belief.heading, belief.covariance, random)
        miss = 0.0 if target.door != CLEAR else math.dist(track.positions[-1], target.point)
        heading = float(track.shapes[-1, HEADING]) if len(path) > 1 else belief.heading
        end = Belief(path[-1], target.door, heading, tuple(beliefs.triangles[-1].tolist()))
        return Motion(target.name, length, miss, beliefs), end
