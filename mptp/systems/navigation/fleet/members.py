"""Each robot with its own roadmap and belief, and what its drives come to when it is alone."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.belief.ekf import initial_covariance
from mptp.motion.costs import CostModel
from mptp.motion.graph import drives_from, in_steps, trail
from mptp.motion.joining import pulled_tight
from mptp.motion.label_search import Effort
from mptp.motion.navigator import Drive, Navigator, Way
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.roadmap import Roadmap
from mptp.motion.shortcuts import shortened
from mptp.motion.targets import Belief, region_target
from mptp.pddl.composition import SHORTEST_DURATION
from mptp.planner.job import Job
from mptp.planner.position import LENGTH, STANDSTILL
from mptp.search.temporal.drive_table import DriveTable
from mptp.systems.navigation.attachment import INSET
from mptp.systems.navigation.binding import roadmap_for
from mptp.world.model import World

_RATIO = 0.9  # of the label search; the order, not the last percent of a path, makes a makespan
_SPAN, _PULLS = 3, 3  # motions that are searched at once, and times that they are pulled taut


class Member:
    def __init__(self, job: Job, name: str, world: World, cost: CostModel, budget: Budget) -> None:
        self.name, self.world, self.cost, self.pace = name, world, cost, 1 / world.robot.top_speed
        self._names, self._budget = job.names, budget
        self.roadmap = roadmap = roadmap_for(job, name)
        self.is_taut = job.settings.shortcuts is not False and not world.waypoints
        self._finder, inset = Pathfinder(roadmap, cost), INSET * bool(cost.weights.risk)
        self.targets = {
            n: region_target(roadmap, n, job.settings.max_trace, cost.one_pose, inset)
            for n, site in roadmap.regions.items()
            if len(site.nodes)
        }
        node = int(np.hypot(*(roadmap.points - world.robot.start[:2]).T).argmin())
        self.start = Belief(node, heading=float(world.robot.start[2]), covariance=initial_covariance(world))
        self._known: dict[tuple[Belief, tuple[str, ...]], list[Drive]] = {}

    def drives(self, belief: Belief, regions: tuple[str, ...]) -> list[Drive]:
        if (belief, regions) not in self._known:
            self._known[belief, regions] = self._drives(belief, regions)
        return self._known[belief, regions]

    def _drives(self, belief: Belief, regions: tuple[str, ...]) -> list[Drive]:
        """To these regions in turn. The list ends before one whose bound cannot be kept."""
        navigator, targets = Navigator(self._finder, self._budget, start=belief), [self.targets[n] for n in regions]

        def driven(ways: Sequence[Way]) -> list[Drive]:
            drives = list[Drive]()
            for way, target in zip(ways, targets, strict=True):
                drives.append(navigator.drive(drives[-1].end if drives else belief, way, target))
            return drives

        def price(drives: list[Drive]) -> tuple[float, float]:
            breaks = any(d.motion.trace > self.cost.bound(t) for d, t in zip(drives, targets, strict=True))
            return math.inf if breaks else sum(self.cost.price(d.motion) for d in drives), sum(
                d.motion.control for d in drives
            )

        if (ways := navigator.along(targets, _SPAN, _RATIO, effort := Effort(self._budget))) is None:
            return self.drives(belief, regions[:-1])
        best = driven(ways)
        for attempt in range(_PULLS if self.is_taut and ways else 0):
            if taut := shortened(navigator, [each.way for each in best], targets, attempt, _RATIO, effort):
                best = min(best, driven(taut), key=price)
        return best

    def answers(self, drive: Drive, seconds: float = 0.0) -> dict[str, float]:
        """`seconds` is how long it takes, if it waits on the way."""
        motion = drive.motion
        standstill = max(seconds, SHORTEST_DURATION) - motion.control * self.pace
        return {
            self._names.cost: self.cost.price(motion),
            self._names.trace: motion.trace,
            LENGTH: motion.control,
            STANDSTILL: standstill if standstill > 1e-9 else 0.0,
        }


def legs_of(job: Job, members: list[Member], regions: list[str]) -> tuple[DriveTable, DriveTable]:
    """The least that each drive can come to, and a fair guess, which differs where a region is a polygon."""
    lengths, lines, reaches = np.full((3, len(members), len(regions) + 1, len(regions) + 1), math.inf)
    known: dict[tuple[Roadmap, int, int], float] = {}
    trees = cache(lambda roadmap, node: drives_from(roadmap.graph, node)[1])
    for who, member in enumerate(members):
        roadmap, sites = (
            member.roadmap,
            {n: member.targets[r].nodes for n, r in enumerate(regions, 1) if r in member.targets},
        )
        sites = {0: np.array([member.start.node]), **sites}
        sizes = {
            place: np.hypot(*(roadmap.points[nodes] - roadmap.points[nodes[0]]).T).max()
            for place, nodes in sites.items()
        }
        for a, b in [*combinations(sites, 2), *((place, place) for place in sites)]:
            ends = int(sites[a][0]), int(sites[b][0])
            if (key := (roadmap, min(ends), max(ends))) not in known:
                path = trail(trees(roadmap, key[2]), key[1])
                known[key] = _length(member, roadmap.points[list(path)]) if path[-1] == key[2] else math.inf
            line = math.dist(*roadmap.points[list(key[1:])])
            for table, value in ((lengths, known[key]), (lines, line), (reaches, sizes[a] + sizes[b])):
                table[who, a, b] = table[who, b, a] = value
    cost, paces = members[0].cost, np.array([each.pace for each in members])[:, None, None]
    lengths[:, :, 0], has_way = math.inf, np.isfinite(lengths)

    def legs(metres: Array, per_metre: float) -> DriveTable:
        prices = (
            cost.flat
            + cost.straight * np.where(has_way, lines, 0.0)
            + per_metre * np.where(np.isfinite(metres), metres, 0.0)
        )
        answers = {
            job.names.cost: prices,
            job.names.trace: np.zeros_like(metres),
            LENGTH: metres,
            STANDSTILL: np.maximum(SHORTEST_DURATION - metres * paces, 0.0),
        }
        return DriveTable([each.name for each in members], ["", *regions], answers)

    least = np.maximum(lengths - np.where(has_way, reaches, 0.0), 0.0)
    return legs(least, 0.0 if cost.function else cost.weights.control), legs(lengths, cost.weights.control)


def _length(member: Member, line: Array) -> float:
    """Once the corners that can be cut are, from each end in turn."""
    scene, robot = member.roadmap.around.scene, member.world.robot
    for _ in range(2 if member.is_taut else 0):
        if len(line) > 2 and (corners := pulled_tight(scene, in_steps(line, robot.step), robot.reach)) is not None:
            line = np.array([line[0], *corners, line[-1]])[::-1]
    return float(np.hypot(*np.diff(line, axis=0).T).sum())
