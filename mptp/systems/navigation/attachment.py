"""The attachment through which the sequential task search asks one robot's motion service."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.motion.belief_bounds import with_belief
from mptp.motion.bounds import between_places, by_paths, by_pivots
from mptp.motion.costs import CostModel
from mptp.motion.navigator import Drive, Way
from mptp.motion.targets import Belief, Target
from mptp.pddl import logic
from mptp.pddl.task import Action, Call, Task
from mptp.planner.diagnosis.no_plan import Hindrance
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.planner.job import Job
from mptp.search.attachment import Outcome
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.obstacles import hindrances
from mptp.systems.navigation.requests import requests_of, upper_limit


class Navigation:
    """An `Attachment` whose state is a `Belief`. The covariance is left out where nothing depends on it."""

    def __init__(self, job: Job, task: Task, cost: CostModel, budget: Budget) -> None:
        calls = [(action, action.call, [action.answer_condition]) for action in task.actions if action.call]
        self._requests = requests_of(job, calls)
        self.robot = MotionService(job, job.robots[0], self._requests, cost, budget)
        self.targets: dict[Call, Target] = {}
        for (_, call, _), request in zip(calls, self._requests, strict=True):
            self.targets[call] = self.robot.targets[request.destination]

        self._goal = task.goal
        self._answer_names = [answer.name for answer in task.answers]
        self._reads_trace = job.names.trace in task.answers_read
        self._reads_length = LENGTH in task.answers_read
        self._limits_length = LENGTH in task.answers_kept
        _, priced = logic.reads(*(action.cost for action in task.actions))
        decisive = task.answers_kept | {variable.name for variable in priced}
        travel = self.robot.travel
        turns_count = STANDSTILL in decisive and travel.metres_per_radian > 0  # so the heading must be kept
        self.tracks_belief = cost.reads_belief or self._reads_trace or turns_count
        time_differs = STANDSTILL in decisive and travel.has_places_to_avoid
        length_differs = LENGTH in decisive and bool(job.names.length) and not travel.is_uniform
        self.has_trade_offs = time_differs or length_differs
        """Whether the task counts a drive's time or length, which the cheapest path need not have least of."""
        self.bounds_length = self._answer_names[0] == LENGTH
        """Whether the search bounds a motion's length in place of its cost, because that is what the metric reads."""
        self.evaluations = 0
        """The number of motions that were searched."""

        finder = self.robot.by_length if self.bounds_length else self.robot.navigator.finder
        self._exact_bound = by_paths(finder)
        # PETLON's point is that no path is searched for the sake of a bound.
        self._bound = by_pivots(finder) if job.settings.is_petlon else self._exact_bound
        self._known_bounds: dict[tuple[int, int, Target], float] = {}

    def initial_state(self) -> Belief:
        """The belief at the robot's start."""
        return self._state(self.robot.start)

    def lower_bound(self, call: Call, state: Belief | None) -> float:
        """The motion's cost, or its length, without all that depends on the belief."""
        if state is None:
            return 0.0 if self.bounds_length else self.robot.cost.flat
        target = self.targets[call]
        key = (state.node, state.door, target)
        if key not in self._known_bounds:
            self._known_bounds[key] = self._bound(np.array([state.node]), state.door, target)
        return self._known_bounds[key]

    def outcomes(self, call: Call, state: Belief) -> Iterator[Outcome[Belief]]:
        """The drives that the service offers, each with its answers."""
        target = self.targets[call]
        if self.robot.cost.ignores_length and not (self.tracks_belief or self._reads_length):
            # The price needs no path.
            price = self._exact_bound(np.array([state.node]), state.door, target)
            if price < math.inf:
                yield Outcome({self.robot.job.names.cost: price}, Belief(int(target.nodes[0]), target.door))
            return
        if target not in self.robot.out_of_reach:
            self.evaluations += 1
        for drive in self.robot.options(state, target, self._reads_trace, self._limits_length):
            yield replace(self._outcome(drive), state=self._state(drive.end))

    def destination(self, call: Call) -> int:
        """The place at which the call ends."""
        return self.robot.places[self.targets[call]]

    def signature(self, state: Belief) -> Hashable:
        """Equal for beliefs that the search may take to be the same."""
        return self.robot.navigator.signature(state)

    def bounds_between(self) -> list[list[float]]:
        """`lower_bound` from each place to each place. No motion leads to the start."""
        bounds = between_places(self._bound, list(self.robot.places), self.robot.start, self.robot.budget)
        return _with_column_for_start(bounds)

    def bounds_with_belief(self) -> list[list[float]]:
        """Higher bounds than `bounds_between`, and slower to find. They hold for expected observations."""
        robot = self.robot
        bounds = with_belief(self._exact_bounds, robot.navigator.finder, list(robot.places), robot.start, robot.budget)
        return _with_column_for_start(bounds)

    def least_answers(self, origin: int, place: int) -> tuple[float, ...]:
        """The least that each of the task's answers can be after a motion between these places."""
        least = [float(self._exact_bounds[origin, place - 1])]
        for name in self._answer_names[1:]:
            if name == LENGTH and self._reads_length:
                least.append(float(self.robot.roadmap_lengths[origin, place - 1]))
            else:
                least.append(0.0)
        return tuple(least)

    def targets_along(self, actions: Sequence[Action]) -> list[Target]:
        """The target of each call among a plan's actions, with the bounds that later actions put on its trace."""
        targets = []
        later_conditions = [self._goal]
        for action in reversed(actions):
            if action.call:
                limit = upper_limit(self.robot.job.names.trace, later_conditions)
                targets.append(self.robot.bounded(self.targets[action.call], limit))
                later_conditions = []
            else:
                later_conditions.append(action.condition)
        return targets[::-1]

    def way_of(self, call: Call, state: Belief, outcome: Outcome[Belief]) -> Way:
        """The way of an outcome, which is searched now if its price needed none."""
        drive = outcome.motion or self.robot.navigator.drives(state, self.targets[call])[0]
        return drive.way

    def driven(self, call: Call, state: Belief, way: Way) -> Outcome[Belief] | None:
        """The outcome of taking this way, with its whole belief. None if the service does not allow it."""
        target = self.targets[call]
        drive = self.robot.navigator.drive(state, way, target)
        if not self.robot.allows(drive, target):
            return None
        return self._outcome(drive)

    def hindrances(self) -> list[Hindrance]:
        """The calls that are known never to succeed, and why."""
        return hindrances((self.robot, request) for request in self._requests)

    @cached_property
    def _exact_bounds(self) -> Array:
        return between_places(self._exact_bound, list(self.robot.places), self.robot.start, self.robot.budget)

    def _outcome(self, drive: Drive) -> Outcome[Belief]:
        return Outcome(self.robot.answers(drive, with_time=LENGTH in self._answer_names), drive.end, drive)

    def _state(self, belief: Belief) -> Belief:
        if self.tracks_belief:
            return belief
        return Belief(belief.node, belief.door)


def _with_column_for_start(bounds: Array) -> list[list[float]]:
    return np.column_stack([np.full(len(bounds), math.inf), bounds]).tolist()
