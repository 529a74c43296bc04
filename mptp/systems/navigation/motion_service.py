"""The motion service: all that a task search may ask about one robot's drives.

Each robot has one, whether it is alone or in a fleet, with or without a clock, in a first plan or in a replan. So
targets, doors, trace bounds, prices and the user's cost function mean the same in all of these.

A *place* is a number: 0 is the robot's start, and n is the n-th destination that the task names. Its *target* holds the
nodes at which a drive there may end, and the *trace bound*: a limit on the trace of the covariance on arrival. A *way*
is a line of corners. A *drive* is a way driven from one belief, and its `motion` has its length and its cost
terms. A *walk* is any way along the roadmap's links, which may pass a node twice.

Paths come from the label search (motion/label_search.py), whose labels are a path's cost and covariance. It drops
labels that are nearly as well localised as cheaper ones; the more *slack*, the more it drops.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.base.settings import Weights
from mptp.belief.ekf import initial_covariance
from mptp.motion.bounds import between_places, by_paths
from mptp.motion.costs import CostModel, cost_model, metres_of
from mptp.motion.edge_cache import edge_cache_of
from mptp.motion.footprint_roadmap import start_node
from mptp.motion.label_search import Effort
from mptp.motion.measures import Measure
from mptp.motion.navigator import ROUGH, Drive, Navigator, Way
from mptp.motion.pathfinder import Pathfinder, bound_margin
from mptp.motion.rides import split_at_rides
from mptp.motion.targets import Belief, Target, door_target, region_target
from mptp.pddl.composition import SHORTEST_DURATION
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.planner.drives import record_drive
from mptp.planner.job import Job
from mptp.systems.navigation.requests import Destination, Request
from mptp.systems.navigation.roadmaps import roadmap_for
from mptp.systems.navigation.start import placed_at_start
from mptp.world.scene import CLEAR
from mptp.world.sweeps import outline_of, path_obstructions
from mptp.world.travel import travel_of

_INSET = 0.25  # metres; a robot that aims for a region's very edge ends outside it every other time
_SURVEY_SLACKS = (0.02, 0.004)  # the second only where the first leaves the answer open
_FINEST_TOLERANCE = 0.02
_TOLERANCE_PER_LOSS = 50  # the default tolerance of 0.2 allows a loss of 0.4% of the cost
_NO_TIME = 1e-9  # seconds


def cost_for(job: Job) -> CostModel:
    """The cost function that the job names, or else the default of its strategy."""
    settings = job.settings
    if not settings.is_petlon:
        return cost_model(job.cost_function or settings.cost or "mptp-risk", settings.weights)
    # PETLON (search/petlon.py) keeps one cost for each pair of places, so each place must be one pose.
    return replace(cost_model(settings.cost or "petlon", settings.weights), one_pose=True)


class MotionService:
    """One robot's roadmap, start and targets, and its drives under one cost function."""

    def __init__(
        self,
        job: Job,
        robot: str,
        requests: Sequence[Request],
        cost: CostModel,
        budget: Budget,
        prices: CostModel | None = None,
    ) -> None:
        """`cost` chooses the paths. It also prices them, unless other `prices` are given."""
        self.job = job
        self.name = robot
        self.cost = cost
        self.prices = prices or cost
        self.budget = budget
        self.world = placed_at_start(job, robot)
        with budget.in_force():
            self.roadmap = roadmap_for(job, robot)
        self.travel = travel_of(self.world)
        self.pace = 1 / self.world.robot.top_speed
        """Seconds a metre, at top speed."""
        self._twin: MotionService | None = None
        self._bounded: dict[tuple[Target, float], Target] = {}
        self.targets = self._targets(requests)
        """By destination, in the order of their places."""
        self.places = {target: place for place, target in enumerate(self.targets.values(), 1)}
        self.out_of_reach: dict[Target, float] = {}
        """The targets whose bounds no walk can keep, with the least trace there. `survey` fills it."""
        self.is_forbidden: dict[Target, bool] = {}
        """For each target to which drives were offered, whether the user's cost function forbade them all."""
        if cost.reads_belief:
            with job.timing("roadmap", "Finding what each step sees"), budget.in_force():
                edge_cache_of(self.roadmap)
        self.start = self._start()
        seed = job.settings.seed if job.settings.observations == "sampled" else None
        is_greedy = job.settings.motion_search == "greedy"
        self.navigator = Navigator(Pathfinder(self.roadmap, cost), budget, is_greedy, seed, self.start)

    @property
    def takes_shortcuts(self) -> bool:
        """Whether paths may leave the roadmap's links."""
        settings = self.job.settings
        has_given_links = self.world.waypoints or self.world.has_lanes_everywhere
        return settings.shortcuts is not False and settings.motion_search != "greedy" and not has_given_links

    @property
    def tolerance(self) -> float:
        """The job's belief tolerance, as far as it can be honoured."""
        return max(self.job.settings.belief_tolerance, _FINEST_TOLERANCE)

    def needed_slack(self, belief_share: float) -> float:
        """The label search's slack that keeps the tolerance, where this share of the cost is due to the belief.

        The search loses at most about its slack times that share.
        """
        allowed_loss = self.tolerance / _TOLERANCE_PER_LOSS
        return min(allowed_loss / max(belief_share, 1e-9), 1 - ROUGH)

    def options(
        self, belief: Belief, target: Target, trace_matters: bool = False, length_matters: bool = False
    ) -> list[Drive]:
        """The cheapest drive found, and better localised, shorter or quicker ones if the task cares for that."""
        if target in self.out_of_reach:
            return []
        drives = self.navigator.drives(belief, target, trace_matters)
        if length_matters and self.cost.reads_belief:
            drives += self.navigator.shortest(belief, target, self.navigator.finder)
        if length_matters and not self.travel.is_uniform:
            drives += self.navigator.shortest(belief, target, self.by_length)
            drives += self.navigator.shortest(belief, target, self.by_time)
        if not self.prices.function or not drives:
            return drives
        allowed = [drive for drive in drives if self.allows(drive, target)]
        self.is_forbidden[target] = self.is_forbidden.get(target, True) and not allowed
        return allowed

    def allows(self, drive: Drive, target: Target) -> bool:
        """Whether the drive keeps the target's bound, and the user's cost function does not forbid it."""
        if drive.motion.trace > self.cost.bound(target):
            return False
        return not self.prices.function or self.prices.price(drive.motion) < math.inf

    def met_along(self, poses: Array, door: int) -> Array:
        """What the robot would touch from each pose to the next, with this door open: CLEAR, SOLID or a door."""
        outline = outline_of(self.world.robot, self.world.robot.clearance)
        met: list[Array] = []
        for part in split_at_rides(self.world.building, poses):
            met += [np.array([CLEAR]), path_obstructions(self.roadmap.surroundings.scene, outline, door, part)]
        return np.concatenate(met[1:])

    def passes(self, way: Way, door: int) -> bool:
        """Whether the way leads through this door."""
        corners = np.reshape(way.corners, (-1, 2))
        if len(corners) < 2:
            return False
        dx, dy = np.diff(corners, axis=0).T
        headings = np.arctan2(dy, dx)
        return door in self.met_along(np.column_stack([corners, np.r_[headings[0], headings]]), CLEAR)

    def answers(self, drive: Drive, with_time: bool, seconds: float = 0.0) -> dict[str, float]:
        """The numbers that PDDL gets back for this drive. `seconds` is how long it takes, if it has to wait."""
        motion = drive.motion
        values = {self.job.names.cost: self.prices.price(motion), self.job.names.trace: motion.trace}
        if with_time:
            seconds = max(seconds, metres_of(motion, Measure.SLOWED) * self.pace, SHORTEST_DURATION)
            standstill = seconds - motion.length * self.pace
            values[LENGTH] = motion.length
            values[STANDSTILL] = standstill if standstill > _NO_TIME else 0.0
        return values

    def describe(self, action: PlannedAction, drive: Drive, target: Target) -> None:
        """Write the drive, its target and its bound into a plan's action."""
        beliefs = drive.motion._beliefs
        record_drive(action, beliefs, self.world, self.roadmap.surroundings, drive.motion.goal)
        if target.door == CLEAR:
            action.region = target.name
        else:
            action.door = target.name
        if beliefs.track.door != CLEAR:
            action.open_door = list(self.world.doors)[beliefs.track.door]
        action.max_trace = target.max_trace
        action.breaks_bound = drive.motion.trace > target.bound

    def bounded(self, target: Target, max_trace: float) -> Target:
        """The target with this bound too, so that motions aim for it. Only a cost that enforces bounds heeds it."""
        if not self.cost.enforces_bounds or not 0 < max_trace < target.bound:
            return target
        # Caches go by a target's identity, so each is made once.
        return self._bounded.setdefault((target, max_trace), replace(target, max_trace=max_trace))

    @cached_property
    def by_length(self) -> Pathfinder:
        """A pathfinder to which only length counts."""
        return self._finder_by(Measure.LENGTH)

    @cached_property
    def by_time(self) -> Pathfinder:
        """A pathfinder to which only time counts, as slowed length."""
        return self._finder_by(Measure.SLOWED)

    @cached_property
    def roadmap_lengths(self) -> Array:
        """[from place, to place - 1]: the shortest walk on the roadmap, which is infinite where there is none."""
        if self._twin:
            return self._with_own_start(self._twin.roadmap_lengths, self._twin, self._twin.by_length)
        return between_places(by_paths(self.by_length), list(self.places), self.start, self.budget)

    @cached_property
    def roadmap_slowed_lengths(self) -> Array:
        """The same for the quickest walk, as its slowed length without its turns."""
        if self._twin:
            return self._with_own_start(self._twin.roadmap_slowed_lengths, self._twin, self._twin.by_time)
        return between_places(by_paths(self.by_time), list(self.places), self.start, self.budget)

    def share_walks(self, twin: "MotionService") -> None:
        """Take those tables from a robot with the same roadmap and places, so that a place costs one search in all."""
        if twin is not self:
            self._twin = twin

    def _with_own_start(self, walks: Array, twin: "MotionService", finder: Pathfinder) -> Array:
        bound = by_paths(finder)
        from_start = [bound(np.array([self.start.node]), self.start.door, target) for target in twin.places]
        return np.vstack([from_start, walks[1:]])

    def survey(self) -> None:
        """Find the targets whose bounds no walk at all can keep."""
        targets = list(self.places)
        bounds = np.array([self.cost.bound(target) for target in targets])
        if not np.isfinite(bounds).any():
            return
        for slack in _SURVEY_SLACKS:
            traces = self.navigator.finder.least_traces(self.start, targets, slack, Effort(self.budget))
            clearly_missed = np.flatnonzero(traces > bounds * bound_margin(slack))
            self.out_of_reach = {targets[index]: traces[index] for index in clearly_missed}
            if len(clearly_missed) == (traces > bounds).sum():
                return  # no target is borderline, so a finer pass would add nothing

    def _finder_by(self, measure: Measure) -> Pathfinder:
        metres = replace(cost_model("petlon", Weights(goal=0.0)), one_pose=self.cost.one_pose, measure=measure)
        return Pathfinder(self.roadmap, metres)

    def _targets(self, requests: Sequence[Request]) -> dict[Destination, Target]:
        """Where every action to a place has a condition such as (< (bound) 0.5), the target takes the loosest."""
        loosest: dict[Destination, float] = {}
        for _, destination, max_trace in requests:
            loosest[destination] = max(loosest.get(destination, 0.0), max_trace)
        return {each: self.bounded(self._target(each), max_trace) for each, max_trace in loosest.items()}

    def _target(self, destination: Destination) -> Target:
        if destination.door:
            return door_target(self.roadmap, destination.region, destination.door, self.cost.one_pose)
        if destination.region not in self.roadmap.regions:  # only a smaller robot fits there
            return Target(destination.region, np.empty(0, int), np.zeros(2), np.empty(0), None)
        inset = _INSET if self.cost.weights.risk else 0.0
        return region_target(self.roadmap, destination.region, self.job.settings.max_trace, self.cost.one_pose, inset)

    def _start(self) -> Belief:
        _, _, heading = self.world.robot.start
        door = self.world.door_number(self.world.start_door)
        node = self.roadmap.start
        if len(self.job.robots) > 1:  # then the roadmap's own start may be another robot's
            node = start_node(self.roadmap, self.world.robot.start, door)
        return Belief(node, door, float(heading), initial_covariance(self.world))
