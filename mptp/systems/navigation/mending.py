"""Mends the rest of a former plan for a replan: its order stays, and so does as much of each drive as still serves.

For each drive, these are tried in turn until one is hardly longer than the former was. The cheapest of them is taken.

1. The former line as it is, if the robot is on it.
2. A short search that rejoins that line behind whatever blocks it.
3. A search of the whole drive. It is always made if the robot is much less sure of its pose than was planned.

New obstacles make no order shorter. So if every drive is about as it was, another order has little to gain, and the
robot need not wait for a search of them. That is a rule of thumb, and no plan is called optimal for it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.belief.ekf import trace
from mptp.motion.label_search import Effort
from mptp.motion.navigator import ROUGH, Drive, Navigator, Way
from mptp.motion.points import distances_to, nearest_to
from mptp.motion.rides import step_lengths
from mptp.motion.targets import Belief, Target
from mptp.pddl.task import Action, Task
from mptp.search.space import Node
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import carried_out
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.smoothing import pull_taut
from mptp.world.one_way import goes_wrong_way
from mptp.world.scene import CLEAR
from mptp.world.sweeps import link_obstructions

Corners = tuple[tuple[float, float], ...]

_SAME = 1e-6  # metres
_NEAR = 1.5  # metres within which the robot, or a node, counts as on the former line
_TO_REJOIN = 4.0  # metres along the former line, from the robot or from the last obstacle
_SLIGHT_DETOUR = 3.0  # metres; about what it takes to go round a cart
_SLIGHT_SHARE = 0.05  # of a drive's length, which a detour may add besides


@dataclass(frozen=True)
class Mended:
    """A valid plan in the former's order."""

    actions: list[Action]
    ways: list[Way]
    last: Node
    """The search's node after its last action."""
    is_as_before: bool
    """Whether the robot is still on its way, and no drive has become much longer."""


def mended(task: Task, navigation: Navigation, former: Sequence[PlannedAction]) -> Mended | None:
    """The former actions from where the robot is now. None if no ways are found with which they finish the task."""
    by_name = {(action.schema.name, *action.args): action for action in task.actions}
    actions = []
    for planned in former:
        action = by_name.get((planned.name, *planned.args))
        if action is None or bool(action.call) != bool(planned.trajectory):
            return None
        actions.append(action)

    belief = navigation.robot.start
    ways = []
    is_as_before = True
    planned_drives = [planned for planned in former if planned.trajectory]
    for planned, target in zip(planned_drives, navigation.targets_along(actions), strict=True):
        leg = _Leg(navigation.robot, belief, planned, target)
        drive = leg.best_drive()
        if drive is None:
            return None
        is_as_before &= leg.is_as_before(drive)
        ways.append(drive.way)
        belief = drive.end
    last = carried_out(task, navigation, actions, ways)
    if last is None:
        return None
    return Mended(actions, ways, last, is_as_before)


class _Leg:
    """One former drive, from its point that is nearest to where the robot now starts it."""

    def __init__(self, robot: MotionService, start: Belief, planned: PlannedAction, target: Target) -> None:
        self._robot = robot
        self._start = start
        self._target = target
        poses = np.array([step.pose for step in planned.trajectory])
        self._here = robot.roadmap.points[start.node]
        nearest = nearest_to(poses[:, :2], self._here)
        self._poses = poses[nearest:]
        self._line = self._poses[:, :2]
        self._lengths = step_lengths(robot.world.building, self._line)
        self._offset = math.dist(self._line[0], self._here)
        self._is_end = distances_to(robot.roadmap.points[target.nodes], self._line[-1]) < _SAME
        planned_trace = np.trace(planned.trajectory[nearest].covariance)
        self._is_settled = ROUGH * trace(start.covariance) <= planned_trace

    def best_drive(self) -> Drive | None:
        """The cheapest of the drives that are tried. None if none is clear and keeps the bound."""
        drives = []
        for attempt in (self._kept, self._rejoined, self._searched):
            drive = attempt()
            if drive is None or not self._robot.allows(drive, self._target):
                continue
            # The former line may be blocked, and a footprint may have no room to turn where old and new parts meet.
            if self._blocked_steps(drive.motion._beliefs.poses).size:
                continue
            drives.append(drive)
            if self._is_settled and self.is_as_before(drive):
                break
        return min(drives, key=lambda each: self._robot.cost.price(each.motion), default=None)

    def is_as_before(self, drive: Drive) -> bool:
        """Whether the drive starts by the former line, and is hardly longer."""
        longest = (1 + _SLIGHT_SHARE) * self._lengths.sum() + _SLIGHT_DETOUR
        return self._offset <= _NEAR and drive.motion.length <= longest

    def _kept(self) -> Drive | None:
        # A lane that is blocked anywhere is dropped whole.
        if self._robot.world.lanes or self._offset > _SAME or not self._is_end.any():
            return None
        way = Way(_corners([self._here, *self._line[1:]]), self._end_node())
        return self._robot.navigator.drive(self._start, way, self._target)

    def _rejoined(self) -> Drive | None:
        robot = self._robot
        if not (robot.cost.reads_belief and robot.takes_shortcuts and self._is_end.any()) or self._offset > _NEAR:
            return None
        if robot.world.lanes:  # on some floor, where the rest of the line may follow one that is dropped
            return None
        along = np.r_[0.0, np.cumsum(self._lengths)]
        last_blocked = self._blocked_steps(self._poses).max(initial=0)
        joint = np.searchsorted(along, along[last_blocked] + _TO_REJOIN)
        if joint >= len(along):
            return None
        way = self._way_to(self._beside(self._line[joint]))
        if way is None:
            return None
        way = way._replace(corners=way.corners + _corners([self._line[joint]]))
        return self._taut(way, _corners(self._line[joint + 1 :]), self._end_node())

    def _searched(self) -> Drive | None:
        """It ends where the former drive did if that is still free, so that the next one can be kept."""
        if not self._robot.cost.reads_belief or self._robot.job.settings.motion_search == "greedy":
            return None  # those searches are quick anyway
        aim = self._target
        if self._is_end.any():
            aim = replace(aim, nodes=aim.nodes[self._is_end], misses=aim.misses[self._is_end])
        way = self._way_to(aim)
        if way is None:
            return None
        return self._taut(way, (), way.end)

    def _end_node(self) -> int:
        return int(self._target.nodes[self._is_end][0])

    def _blocked_steps(self, poses: Array) -> Array:
        met = self._robot.met_along(poses, self._start.door)
        return np.flatnonzero(~np.isin(met, (CLEAR, self._start.door)))

    def _beside(self, point: Array) -> Target:
        """The nodes near the point from which the robot may drive straight to it."""
        roadmap = self._robot.roadmap
        distances = distances_to(roadmap.points, point)
        nodes = np.flatnonzero((distances > _SAME) & (distances <= _NEAR))
        tails = roadmap.points[nodes]
        heads = np.tile(point, (len(nodes), 1))
        is_clear = link_obstructions(roadmap.surroundings.scene, roadmap.world.robot, tails, heads) == CLEAR
        nodes = nodes[is_clear & ~goes_wrong_way(roadmap.world, tails, heads)]
        return Target("", nodes, point, distances[nodes], None)

    def _navigator(self) -> Navigator:
        return Navigator(self._robot.navigator.finder, self._robot.budget, start=self._start)

    def _way_to(self, aim: Target) -> Way | None:
        if not len(aim.nodes):
            return None
        ways = self._navigator().along([aim], 1, ROUGH, Effort(self._robot.budget))
        return ways[0] if ways else None

    def _taut(self, new_part: Way, old_part: Corners, end: int) -> Drive:
        splice = _Splice(self._robot, self._start, self._target, new_part, old_part, end)
        if self._robot.takes_shortcuts:
            pull_taut(splice, self._navigator(), 1 - ROUGH, False, self._robot.budget)
        return splice.drive_with(splice.new_part)


@dataclass
class _Splice:
    """A drive whose first part is new. It is the `Improvable` by which smoothing pulls that part taut."""

    robot: MotionService
    start: Belief
    target: Target
    new_part: Way
    old_part: Corners
    end: int

    @property
    def ways(self) -> list[Way]:
        return [self.new_part]

    @property
    def targets(self) -> list[Target]:
        if self.old_part:  # then the target's bound and heading are not those of the new part's end
            return [Target("", np.array([self.new_part.end]), np.array(self.new_part.corners[-1]), np.zeros(1), None)]
        return [self.target]

    @property
    def price(self) -> float:
        return self._price_with(self.new_part)

    def offer(self, ways: Sequence[Way]) -> bool:
        is_better = self._price_with(ways[0]) < self.price
        if is_better:
            self.new_part = ways[0]
        return is_better

    def drive_with(self, new_part: Way) -> Drive:
        return self.robot.navigator.drive(self.start, Way(new_part.corners + self.old_part, self.end), self.target)

    def _price_with(self, new_part: Way) -> float:
        drive = self.drive_with(new_part)
        if not self.robot.allows(drive, self.target):
            return math.inf
        return self.robot.cost.price(drive.motion)


def _corners(points: Iterable[Array]) -> Corners:
    return tuple((float(x), float(y)) for x, y in points)
