"""Mends the rest of a former plan for a replan: its order and its clear ways stay, and only the others are searched.

New obstacles make no order cheaper. So if the robot is still on its way, and the mended plan costs hardly more than the
former's rest would have, another order has little to gain and the robot need not wait for a search of them. That is a
rule of thumb, and the plan is not called optimal for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.motion.label_search import Effort
from mptp.motion.navigator import ROUGH, Drive, Navigator, Way
from mptp.motion.points import distances_to, nearest_to, segment_lengths
from mptp.motion.targets import Belief, Target
from mptp.pddl.task import Action, Task
from mptp.planner.job import Job
from mptp.search.space import Node
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import carried_out
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.smoothing import pull_taut
from mptp.world.scene import CLEAR

_SAME = 1e-6  # metres
_ON_ITS_WAY = 1.0  # metres from the former path
_SLIGHT_RISE = 0.05  # the share by which the cost may rise before other orders are searched


@dataclass(frozen=True)
class Mended:
    """A valid plan in the former's order."""

    actions: list[Action]
    ways: list[Way]
    last: Node
    """The search's node after its last action."""

    def is_as_good_as_before(self, job: Job) -> bool:
        """Whether the robot is still on the former path, and what is left costs hardly more than was planned."""
        assert job.world is not None
        planned_cost = sum(action.cost for action in job.former)
        drive = next((action for action in job.former if action.trajectory), None)
        if drive is None:
            return False
        line = _line_of(drive)
        here = job.world.robot.start[:2]
        nearest = nearest_to(line, here)
        if math.dist(line[nearest], here) > _ON_ITS_WAY:
            return False
        if nearest:
            planned_cost -= drive.cost * segment_lengths(line[: nearest + 1]).sum() / drive.length
        if job.problem.maximize:
            planned_cost = -planned_cost
        return self.last.cost <= planned_cost + _SLIGHT_RISE * abs(planned_cost)


def mended(task: Task, navigation: Navigation, former: Sequence[PlannedAction]) -> Mended | None:
    """The former actions from where the robot is now. None if no ways are found with which they finish the task."""
    robot = navigation.robot
    by_name = {(action.schema.name, *action.args): action for action in task.actions}
    actions = []
    for planned in former:
        action = by_name.get((planned.name, *planned.args))
        if action is None or bool(action.call) != bool(planned.trajectory):
            return None
        actions.append(action)

    belief = robot.start
    ways = []
    lines = [_line_of(planned) for planned in former if planned.trajectory]
    for line, target in zip(lines, navigation.targets_along(actions), strict=True):
        drive = _kept(robot, belief, line, target) or _searched(robot, belief, line, target)
        if drive is None:
            return None
        ways.append(drive.way)
        belief = drive.end
    last = carried_out(task, navigation, actions, ways)
    if last is None:
        return None
    return Mended(actions, ways, last)


def _line_of(drive: PlannedAction) -> Array:
    return np.array([step.pose[:2] for step in drive.trajectory])


def _is_at_the_end(robot: MotionService, line: Array, target: Target) -> Array:
    """For each of the target's nodes, whether the line ends on it."""
    return distances_to(robot.roadmap.points[target.nodes], line[-1]) < _SAME


def _is_usable(robot: MotionService, start: Belief, drive: Drive, target: Target) -> bool:
    is_clear = np.isin(robot.met_along(drive.motion.poses, start.door), (CLEAR, start.door)).all()
    return bool(is_clear) and robot.allows(drive, target)


def _kept(robot: MotionService, start: Belief, line: Array, target: Target) -> Drive | None:
    """The drive along the former line, if the robot is on one of its points and the rest of it still serves."""
    if robot.world.lanes:  # a lane that is blocked anywhere is dropped whole
        return None
    here = robot.roadmap.points[start.node]
    ends = target.nodes[_is_at_the_end(robot, line, target)]
    passes_here = np.flatnonzero(distances_to(line, here) < _SAME)
    if not len(ends) or not len(passes_here):
        return None
    corners = [here.tolist(), *line[passes_here[0] + 1 :].tolist()]
    drive = robot.navigator.drive(start, Way(tuple(map(tuple, corners)), int(ends[0])), target)
    if not _is_usable(robot, start, drive, target):
        return None
    return drive


def _searched(robot: MotionService, start: Belief, line: Array, target: Target) -> Drive | None:
    """A new drive. It ends where the former line did if that is still free, so that the next one can be kept."""
    if robot.job.settings.motion_search == "greedy" or not robot.cost.reads_belief:
        return None  # their own searches are quick
    aim = target
    is_end = _is_at_the_end(robot, line, target)
    if is_end.any():
        aim = replace(target, nodes=target.nodes[is_end], misses=target.misses[is_end])
    navigator = Navigator(robot.navigator.finder, robot.budget, start=start)
    ways = navigator.along([aim], 1, ROUGH, Effort(robot.budget))
    if ways is None:
        return None
    leg = _Leg(robot, start, target, robot.navigator.drive(start, ways[0], target))
    if robot.takes_shortcuts:
        pull_taut(leg, navigator, 1 - ROUGH, False, robot.budget)
    # A footprint may have come to this node with a heading that the node is not for, so its first turn is tested too.
    if not _is_usable(robot, start, leg.drive, target):
        return None
    return leg.drive


@dataclass
class _Leg:
    """One drive, as the `Improvable` that smoothing asks for."""

    robot: MotionService
    start: Belief
    target: Target
    drive: Drive

    @property
    def ways(self) -> list[Way]:
        return [self.drive.way]

    @property
    def targets(self) -> list[Target]:
        return [self.target]

    @property
    def price(self) -> float:
        return self.robot.cost.price(self.drive.motion)

    def offer(self, ways: Sequence[Way]) -> bool:
        drive = self.robot.navigator.drive(self.start, ways[0], self.target)
        is_better = self.robot.allows(drive, self.target) and self.robot.cost.price(drive.motion) < self.price
        if is_better:
            self.drive = drive
        return is_better
