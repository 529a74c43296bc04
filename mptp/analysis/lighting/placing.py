"""Adds landmarks greedily, planning again after each, until the task's simulated risk is low enough.

The hazard along a fixed route (`mounts.py`) proposes a few sets with one more landmark, and simulated runs choose among
them. At the end, landmarks that have become needless are dropped. The risk is confirmed on runs that had no part in the
choice. The landmarks are few, but not proved to be the fewest.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from mptp.analysis.lighting.mounts import Route, mounts_of
from mptp.analysis.simulation import timings_in
from mptp.base import limits, progress
from mptp.base.compiled import Array
from mptp.base.errors import InputError, LimitError, NoPlanError
from mptp.base.records import PlanRecord
from mptp.base.warning import silence
from mptp.execution.fleet import tracker_for
from mptp.execution.runs import Controller, Runs, worst_spot
from mptp.output.placement import Placement
from mptp.output.reasons import Risk
from mptp.output.results import Plan
from mptp.pipeline import plan
from mptp.planner import warnings
from mptp.planner.job import Job
from mptp.planner.risk import CHECKING, CHOOSING, Sample, check_limit, effort_in
from mptp.world.field import build_field, room_at
from mptp.world.model import World
from mptp.world.plane import in_plane

_SPACING = 0.6  # metres between the mounts that are tried
_FULL_SPACING = 1.5  # metres between the landmarks, at most, when all walls are lined with them
_CANDIDATES = 4  # mounts that are simulated for each new landmark
_CANDIDATES_APART = 2.0  # the least metres between those
_PATIENCE = 8  # landmarks in a row that may bring nothing

_ALPHA = 0.02  # the chance that a check passes a set whose risk is too high; few sets come as far as a check
_WORTH_CHECKING = 1.3  # a set is checked if its plan's risk is at most so many times the allowed one
_FEWEST_FAILURES = 100  # that the most runs must be expected to show at the allowed risk, if they are to confirm it

# For telling why runs fail at a spot.
_NEAR_SPOT = 1.0  # metres within which a path counts as being there
_NEAR_START = 0.5  # metres, beyond the robot's radius, within which the spot is the start
_NARROW = 0.2  # metres between the robot and a wall
_WELL_LOCALISED = 0.02  # a trace so small that more landmarks would not help


class Attempt(NamedTuple):
    """A set of new landmarks, and the task planned with them."""

    chosen: list[int]  # indices of mounts
    plan: PlanRecord | None  # None if none was found with these landmarks
    risk: float  # as the plan states it; 1 with no plan


class Placer:
    """The search for new landmarks with which a job's risk is at most `max_risk`."""

    world: World  # without the new landmarks
    mounts: Array  # rows (x, y) of the points where one may go

    def __init__(self, job: Job, max_risk: float) -> None:
        assert job.world is not None
        if job.world.bodies or job.world.waypoints:
            raise InputError(f"{job.world.path}: landmarks are placed in a world file with a map, and not among bodies")
        least = _FEWEST_FAILURES / limits.TRIALS
        if max_risk < least:
            raise InputError(f"max_risk: {limits.TRIALS:,} runs cannot confirm a risk below {least:g}")
        self.world = job.world
        self.mounts = mounts_of(self.world, _SPACING)
        self._job = replace(job, settings=msgspec.structs.replace(job.settings, max_risk=None))
        self._max_risk = max_risk
        self._check_numbers = itertools.count()  # each check has random numbers of its own
        # Enough runs to see some failures at the allowed risk. Those with a laser are slower.
        if self.world.localiser:
            self._trials = max(100, math.ceil(3 / max_risk))
        elif self.world.laser:
            self._trials = max(300, math.ceil(10 / max_risk))
        else:
            self._trials = max(2000, math.ceil(30 / max_risk))

    def run(self) -> Placement:
        """Place the landmarks. Raises LimitError, which says where runs fail and why, if none would do."""
        history, check = self._add_until_safe()
        best, check = self._without_needless(history[-1], check)
        return self._placement(history, best, check)

    def attempt(self, chosen: list[int]) -> Attempt:
        """Plan with landmarks on these mounts."""
        try:
            record = self._plan(self.mounts[chosen])
        except (NoPlanError, LimitError):
            return Attempt(chosen, None, 1.0)
        assert record.risk is not None
        progress.show(f"With {len(chosen)} new landmarks the risk is {record.risk:.1%}", at_once=True)
        return Attempt(chosen, record, record.risk)

    def check(self, attempt: Attempt) -> Risk | None:
        """Simulate the attempt's plan on fresh runs. None unless they confirm that its risk is low enough."""
        if attempt.plan is None or attempt.risk > _WORTH_CHECKING * self._max_risk:
            return None
        tracker = self._tracker(self.mounts[attempt.chosen], attempt.plan)
        seed = (self._job.settings.seed, CHECKING, next(self._check_numbers))
        sample = Sample(tracker, seed, effort_in(self.world))
        risk = check_limit(sample, self._max_risk, _ALPHA)
        if not risk.is_confirmed:
            return None
        return risk

    def _add_until_safe(self) -> tuple[list[Attempt], Risk]:
        """The attempts with no new landmark, one, two and so on, and the check that the last one passed."""
        history = [self.attempt([])]
        check = self.check(history[0])
        if check:
            return history, check
        ideal_plan = self._plan_with_all_walls_lined()
        ideal_route = self._route(ideal_plan)
        while not check:
            last = history[-1]
            risks = [attempt.risk for attempt in history]
            if len(history) > limits.NEW_LANDMARKS or _has_stalled(risks):
                reached = f"{len(history) - 1} new landmarks bring it to {min(risks):.1%}"
                raise self._refusal(reached, last.plan or ideal_plan, self.mounts[last.chosen])
            history.append(self.attempt(self._one_more(last, ideal_plan, ideal_route)))
            check = self.check(history[-1])
        return history, check

    def _without_needless(self, best: Attempt, check: Risk) -> tuple[Attempt, Risk]:
        """Drop each landmark in turn if the check passes without it."""
        hopeless = 2 * self._max_risk + 0.05  # a risk of the old plan that planning again will hardly mend
        for mount in list(best.chosen):
            rest = [each for each in best.chosen if each != mount]
            if not best.plan or not rest or self._risk(self.mounts[rest], best.plan) >= hopeless:
                continue
            fewer = self.attempt(rest)
            passed = self.check(fewer)
            if passed:
                best = fewer
                check = passed
        return best, check

    def _placement(self, history: list[Attempt], best: Attempt, check: Risk) -> Placement:
        assert best.plan is not None
        world = self._world_with(self.mounts[best.chosen])
        added = {name: spot for name, spot in world.landmarks.items() if name not in self.world.landmarks}
        placement = Placement(
            landmarks=added,
            risks=[attempt.risk for attempt in history],
            risk=check.value,
            risk_limit=check.interval[1],
            trials=check.runs,
            plan=Plan._of(best.plan, world),
        )
        if world.building:
            placement.floors = {name: world.building.floor_at(spot) for name, spot in added.items()}
            placement.landmarks = {name: world.building.to_floor(spot)[1] for name, spot in added.items()}
        placement.__dict__.update(before=(self.world, history[0].plan), after=(world, best.plan))  # for its figure
        return placement

    def _plan_with_all_walls_lined(self) -> PlanRecord:
        """The plan with all the landmarks that it could wish for. Raises LimitError if even that is too risky."""
        spacing = min(_FULL_SPACING, max(self.world.sensor.range / 2, _SPACING))
        points = mounts_of(self.world, spacing)
        record = self._plan(points)
        if len(points) == 0:
            raise self._refusal("the map has no walls", record, points)
        risk = self._risk(points, record)
        if risk > self._max_risk:
            raise self._refusal(f"with landmarks all along the walls it is {risk:.1%}", record, points)
        return record

    def _one_more(self, last: Attempt, ideal_plan: PlanRecord, ideal_route: Route) -> list[int]:
        """The best of several sets with one more landmark, for the present route and for the ideal one."""
        for_ideal = self._larger_sets(ideal_route, last.chosen)
        if last.plan is None:
            return for_ideal[0]
        route = self._route(last.plan)
        for_present = self._larger_sets(route, last.chosen) + self._sets_where_runs_fail(route, last.chosen, last.plan)
        risks = [self._risk(self.mounts[chosen], ideal_plan) for chosen in for_ideal]
        risks += [self._risk(self.mounts[chosen], last.plan) for chosen in for_present]
        sets = for_ideal + for_present
        best = min(reversed(range(len(sets))), key=lambda index: risks[index])  # of equals, the last
        return sets[best]

    def _route(self, record: PlanRecord) -> Route:
        return Route(self.world, in_plane(self.world, record.actions), self.mounts)

    def _larger_sets(self, route: Route, chosen: list[int]) -> list[list[int]]:
        """The chosen mounts with each of a few that lower the route's hazard most, both settled and as they are."""
        hazards = route.hazards(chosen)
        sets: dict[frozenset[int], list[int]] = {}
        candidates = 1 if self.world.laser else _CANDIDATES
        for _ in range(candidates):
            mount = int(hazards.argmin())
            hazards[_distances(self.mounts, self.mounts[mount]) < _CANDIDATES_APART] = np.inf
            larger = [*chosen, mount]
            for each in (route.settled(larger), larger):
                sets.setdefault(frozenset(each), each)
        return list(sets.values())

    def _sets_where_runs_fail(self, route: Route, chosen: list[int], record: PlanRecord) -> list[list[int]]:
        """The hazard trusts the filter. Simulated runs also fail where that is surer than it should be."""
        worst = worst_spot(self.world, self._runs(self.mounts[chosen], record), record.actions)
        if worst is None:
            return []
        _, spot = worst
        hazards = route.hazards(chosen)
        distances = _distances(self.mounts, spot)
        sets = []
        for radius in (self.world.sensor.range / 2, self.world.sensor.range):
            hazards_nearby = np.where(distances < radius, hazards, np.inf)
            if np.isfinite(hazards_nearby).any():
                sets.append([*chosen, int(hazards_nearby.argmin())])
        return sets

    def _world_with(self, points: Array) -> World:
        """The world with landmarks at these points, called new1, new2 and so on."""
        names = (f"new{number}" for number in itertools.count(1))
        storeys = self.world.building.floors.values() if self.world.building else []
        taken = set(self.world.landmarks).union(*(storey.landmark_names for storey in storeys))
        free_names = (name for name in names if name not in taken)
        added = {name: (x, y) for name, (x, y) in zip(free_names, points.tolist(), strict=False)}
        return replace(self.world, landmarks=self.world.landmarks | added)

    def _plan(self, points: Array) -> PlanRecord:
        job = replace(self._job.again(), world=self._world_with(points), roadmaps={}, wants_tuning=False)
        with silence(warnings.risk_log):  # the plans on the way are expected to be risky
            return plan(job)

    def _tracker(self, points: Array, record: PlanRecord) -> Controller:
        """What simulates the plan with new landmarks at these points."""
        world = self._world_with(points)
        return tracker_for(world, in_plane(world, record.actions), timings_in(record, world))

    def _runs(self, points: Array, record: PlanRecord) -> Runs:
        """The runs that choose among landmarks. All calls share their random numbers."""
        trials = min(self._trials, limits.TRIALS)
        return self._tracker(points, record).run(trials, (self._job.settings.seed, CHOOSING))

    def _risk(self, points: Array, record: PlanRecord) -> float:
        return float(self._runs(points, record).failed.mean())

    def _refusal(self, reached: str, record: PlanRecord, points: Array) -> LimitError:
        message = f"No landmarks were found that bring the risk down to {self._max_risk * 100:g}%: {reached}."
        worst = worst_spot(self.world, self._runs(points, record), record.actions)
        if worst:
            sentence, spot = worst
            message += f" {sentence} {_cause_of_failures(self.world, record, spot)}"
        return LimitError(message)


def _cause_of_failures(world: World, record: PlanRecord, spot: tuple[float, float]) -> str:
    """A sentence on why landmarks do not keep runs from failing at this spot."""
    robot = world.robot
    if math.dist(spot, robot.start[:2]) < _NEAR_START + robot.radius:
        return "That is at the start, before any landmark is seen: lower start_std, or start in the open."
    steps = [step for action in in_plane(world, record.actions) for step in action.trajectory]
    path = np.array([step.pose[:2] for step in steps])
    is_near = _distances(path, spot) < _NEAR_SPOT
    room = room_at(build_field(world.floor), path[is_near]).min(initial=math.inf) - robot.radius
    least_trace = np.array([step.trace for step in steps])[is_near].min(initial=math.inf)
    if room < _NARROW or least_trace < _WELL_LOCALISED:
        return f"The way there leaves the robot {room:.2f} m to the wall, which is too narrow in any light."
    return "The robot cannot be localised well enough there or on the way: no wall in its sensor's range helps."


def _has_stalled(risks: list[float]) -> bool:
    """Whether the last landmarks brought nothing. While most runs fail, a landmark's gain does not show."""
    if len(risks) <= _PATIENCE:
        return False
    earlier = min(risks[:-_PATIENCE])
    lately = min(risks[-_PATIENCE:])
    return earlier <= lately < 0.5


def _distances(points: Array, spot: Array | tuple[float, float]) -> Array:
    return np.hypot(*(points - spot).T)
