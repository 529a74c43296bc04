"""Adds landmarks one at a time, planning again after each, until the task's simulated risk is low enough."""

import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from mptp.analysis.lighting.mounts import Route, mounts_of
from mptp.base import limits, progress
from mptp.base.compiled import Array
from mptp.base.errors import InputError, LimitError, NoPlanError
from mptp.base.records import PlannedAction, PlanRecord
from mptp.execution.fleet import tracker_for
from mptp.execution.runs import Runs, upper_limit, worst_spot
from mptp.output.placement import Placement
from mptp.output.results import Plan
from mptp.pipeline import plan
from mptp.planner import warnings
from mptp.planner.job import Job
from mptp.planner.risk import CHECKING, CHOOSING
from mptp.world.field import build_field, room_at
from mptp.world.model import World

_SPACING, _FLOODLIGHT = 0.6, 1.5  # metres between the mounts that are tried, and between those of the best light
_RIVALS, _APART = 4, 2.0  # mounts that are simulated for each new landmark, and the metres between them
_DOUBT = 0.02  # of each check; few sets come as far as one
_PATIENCE = 8  # landmarks in a row that may bring nothing


class _Attempt(NamedTuple):
    chosen: list[int]
    plan: PlanRecord | None  # none if the bounds cannot be kept in this light
    risk: float


class Placer:
    def __init__(self, job: Job, most: float) -> None:
        assert job.world is not None
        if job.world.bodies or job.world.waypoints:
            raise InputError(f"{job.world.path}: landmarks are placed in a world file with a map, and not among bodies")
        if most < 100 / limits.TRIALS:
            raise InputError(f"max_risk: {limits.TRIALS:,} runs cannot confirm a risk below {100 / limits.TRIALS:g}")
        self._job = replace(job, settings=msgspec.structs.replace(job.settings, max_risk=None))
        self.world = job.world
        self._most = most
        self.mounts, self._checks = mounts_of(self.world, _SPACING), itertools.count()
        self._trials = max(300, math.ceil(10 / most)) if self.world.laser else max(2000, math.ceil(30 / most))

    def run(self) -> Placement:
        log = logging.getLogger(warnings.__name__)
        log.addFilter(hush := lambda record: "probably fail" not in record.msg and "odometry alone" not in record.msg)
        try:
            return self._run()
        finally:
            log.removeFilter(hush)

    def _run(self) -> Placement:
        history = [self.attempt([])]
        if not (check := self.check(history[0])):
            bright = self._in_best_light()
            guide = Route(self.world, bright.actions, self.mounts)
            while not check:
                if len(history) > limits.NEW_LANDMARKS or _has_stalled([each.risk for each in history]):
                    least = min(each.risk for each in history)
                    raise self._refusal(
                        f"{len(history) - 1} new landmarks bring it to {least:.1%}",
                        history[-1].plan or bright,
                        self.mounts[history[-1].chosen],
                    )
                history.append(self.attempt(self._one_more(history[-1], bright, guide)))
                check = self.check(history[-1])
        best = history[-1]
        for mount in list(best.chosen):
            rest = [each for each in best.chosen if each != mount]
            if best.plan and rest and self._risk(self.mounts[rest], best.plan.actions) < 2 * self._most + 0.05:
                fewer = self.attempt(rest)
                best, check = (fewer, passed) if (passed := self.check(fewer)) else (best, check)
        assert best.plan is not None
        lit = self.lit(self.mounts[best.chosen])
        added = {name: spot for name, spot in lit.landmarks.items() if name not in self.world.landmarks}
        result = Placement(added, [each.risk for each in history], *check, Plan._of(best.plan, lit))
        result.__dict__.update(before=(self.world, history[0].plan), after=(lit, best.plan))
        return result

    def lit(self, points: Array) -> World:
        names = (name for n in itertools.count(1) if (name := f"new{n}") not in self.world.landmarks)
        return replace(
            self.world, landmarks=self.world.landmarks | dict(zip(names, map(tuple, points.tolist()), strict=False))
        )

    def _plan(self, points: Array) -> PlanRecord:
        return plan(replace(self._job.again(), world=self.lit(points), roadmaps={}))

    def attempt(self, chosen: list[int]) -> _Attempt:
        try:
            record = self._plan(self.mounts[chosen])
        except (NoPlanError, LimitError):
            return _Attempt(chosen, None, 1.0)
        assert record.risk is not None
        progress.show(f"With {len(chosen)} new landmarks the risk is {record.risk:.1%}", at_once=True)
        return _Attempt(chosen, record, record.risk)

    def _runs(self, points: Array, actions: list[PlannedAction], trials: int, *stream: int) -> Runs:
        return tracker_for(self.lit(points), actions).run(
            min(trials, limits.TRIALS), (self._job.settings.seed, *stream)
        )

    def _risk(self, points: Array, actions: list[PlannedAction]) -> float:
        return float(self._runs(points, actions, self._trials, CHOOSING).failed.mean())

    def check(self, attempt: _Attempt) -> tuple[float, float, int] | None:
        """If it passes on fresh runs: their share of failures, the upper limit on it, and their number."""
        if attempt.plan is None or attempt.risk > 1.3 * self._most:
            return None
        failed = self._runs(
            self.mounts[attempt.chosen], attempt.plan.actions, 5 * self._trials, CHECKING, next(self._checks)
        ).failed
        limit = upper_limit(int(failed.sum()), len(failed), _DOUBT)
        return (float(failed.mean()), limit, len(failed)) if limit <= self._most else None

    def _in_best_light(self) -> PlanRecord:
        record = self._plan(
            points := mounts_of(self.world, min(_FLOODLIGHT, max(self.world.sensor.range / 2, _SPACING)))
        )
        if not len(points) or (risk := self._risk(points, record.actions)) > self._most:
            reached = f"with landmarks all along the walls it is {risk:.1%}" if len(points) else "the map has no walls"
            raise self._refusal(reached, record, points)
        return record

    def _one_more(self, last: _Attempt, bright: PlanRecord, guide: Route) -> list[int]:
        """The best of several sets, for the present route and for the one that full light would allow."""
        sets = [(chosen, bright) for chosen in self._grown(guide, last.chosen)]
        if last.plan:
            route = Route(self.world, last.plan.actions, self.mounts)
            rivals = [*self._grown(route, last.chosen), *self._where_runs_fail(route, last.chosen, last.plan)]
            sets += [(chosen, last.plan) for chosen in rivals]
        judged = [(self._risk(self.mounts[chosen], record.actions), -n) for n, (chosen, record) in enumerate(sets)]
        return sets[-min(judged)[1] if last.plan else 0][0]

    def _grown(self, route: Route, chosen: list[int]) -> Iterator[list[int]]:
        hazards, seen = route.hazards(chosen), set()
        for _ in range(1 if self.world.laser else _RIVALS):
            grown = [*chosen, best := int(hazards.argmin())]
            hazards[np.hypot(*(self.mounts - self.mounts[best]).T) < _APART] = np.inf
            for each in (route.settled(grown), grown):
                if frozenset(each) not in seen:
                    seen.add(frozenset(each))
                    yield each

    def _where_runs_fail(self, route: Route, chosen: list[int], record: PlanRecord) -> Iterator[list[int]]:
        """The estimate trusts the filter. Simulated runs also fail where that is surer than it should be."""
        if worst := worst_spot(self._runs(self.mounts[chosen], record.actions, self._trials, CHOOSING), record.actions):
            hazards, away = route.hazards(chosen), np.hypot(*(self.mounts - worst[1]).T)
            for reach in (self.world.sensor.range / 2, self.world.sensor.range):
                if np.isfinite(near := np.where(away < reach, hazards, np.inf)).any():
                    yield [*chosen, int(near.argmin())]

    def _refusal(self, reached: str, record: PlanRecord, points: Array) -> LimitError:
        message = f"No landmarks were found that bring the risk down to {self._most * 100:g}%: {reached}."
        if worst := worst_spot(self._runs(points, record.actions, self._trials, CHOOSING), record.actions):
            path = np.array([step.pose[:2] for each in record.actions for step in each.trajectory])
            near, robot = np.hypot(*(path - worst[1]).T) < 1, self.world.robot
            room = room_at(build_field(self.world.floor), path[near]).min(initial=math.inf) - robot.radius
            sure = min(
                (
                    step.trace
                    for each in record.actions
                    for step in each.trajectory
                    if math.dist(step.pose[:2], worst[1]) < 1
                ),
                default=math.inf,
            )
            cause = (
                "The robot cannot be localised well enough there or on the way: no wall in its sensor's range helps."
            )
            if math.dist(worst[1], robot.start[:2]) < 0.5 + robot.radius:
                cause = "That is at the start, before any landmark is seen: lower start_std, or start in the open."
            elif room < 0.2 or sure < 0.02:
                cause = f"The way there leaves the robot {room:.2f} m to the wall, which is too narrow in any light."
            message += f" {worst[0]} {cause}"
        return LimitError(message)


def _has_stalled(risks: list[float]) -> bool:
    """While nearly all runs fail, a landmark's gain does not show."""
    return len(risks) > _PATIENCE and min(risks[:-_PATIENCE]) <= min(risks[-_PATIENCE:]) < 0.5
