"""An order of starts and ends that was found on a table, and its schedule once its drives are real ones.

A drive goes by the number of its start among the order's events.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

from mptp.motion.costs import metres_of
from mptp.motion.measures import Measure
from mptp.motion.navigator import Drive
from mptp.motion.targets import Belief, Target
from mptp.pddl import logic
from mptp.pddl.task import Call
from mptp.planner.drive_calls import STANDSTILL
from mptp.planner.durative_drives import last_answer
from mptp.search.attachment import Outcome
from mptp.search.temporal.drive_table import DriveTable
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.retiming import can_be_retimed, retimed
from mptp.search.temporal.temporal_network import delays_after
from mptp.systems.navigation.fleet.routes import HASTES, Router
from mptp.systems.navigation.fleet.tables import Leg
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.requests import upper_limit
from mptp.world.scene import CLEAR

_WORTH_HASTE = 0.02  # the share of a robot's driving time that more haste must save


class Slot(NamedTuple):
    """When a drive leaves, and how long it takes with its waits."""

    departure: float
    seconds: float


class Schedule(NamedTuple):
    """The order as a whole plan, with the answers of real drives."""

    happenings: Happenings
    plan: PartialPlan
    times: list[float]
    """By event."""


class _Script(NamedTuple):
    """An attachment that gives these answers in turn. Its state is the number of calls so far."""

    answers: list[dict[str, float]]

    def initial_state(self) -> int:
        return 0

    def lower_bound(self, call: Call, state: int | None) -> float:
        return 0.0

    def outcomes(self, call: Call, state: int) -> Iterator[Outcome[int]]:
        yield Outcome(self.answers[state], state + 1)


class Order:
    """The drives of a plan: who makes each, to which target, in what haste, and which it has to follow.

    The plan was found on `happenings`, whose drives may include a time reserve. Those of `actual` include none.
    """

    def __init__(
        self,
        plan: PartialPlan,
        happenings: Happenings,
        actual: Happenings,
        table: DriveTable,
        routers: Sequence[Router],
    ) -> None:
        self.plan = plan
        self._events = plan.events
        self._happenings = happenings
        self._actual = actual
        self._routers = routers
        self.robots = [router.robot for router in routers]
        self.legs: dict[int, Leg] = {}
        self.drives_of: list[list[int]] = [[] for _ in routers]
        """By robot, in turn."""
        places = [0] * len(routers)
        for number, event in enumerate(plan.events):
            if event.action in happenings.timed.calls:
                robot, place = table.spot(happenings.timed.calls[event.action])
                self.legs[number] = Leg(robot, places[robot], place)
                self.drives_of[robot].append(number)
                places[robot] = place
        self.ends = {event.start: number for number, event in enumerate(plan.events) if event.start in self.legs}
        """By drive, the event that ends it."""
        self.targets = {drive: self._target(drive) for drive in self.legs}
        self.haste = dict.fromkeys(self.legs, 0)
        self._can_be_retimed = can_be_retimed(happenings, plan) and can_be_retimed(actual, plan)

    def robot_of(self, drive: int) -> MotionService:
        """The service of the robot that makes this drive."""
        return self.robots[self.legs[drive].robot]

    def predecessors(self) -> dict[int, set[int]]:
        """By drive, the drives that the task puts before it, at any remove."""
        before: list[set[int]] = []
        for event in self._events:
            parents = set(event.after)
            if event.start >= 0:
                parents.add(event.start)
            before.append((parents & self.legs.keys()).union(*(before[parent] for parent in parents)))
        return {drive: before[drive] for drive in self.legs}

    def done_at(self, drive: int, schedule: Schedule) -> float:
        """When the robot leaves the end of this drive. If it stays, the time of the last event that needs it there."""
        end = self.ends[drive]
        later = [each for each in self.drives_of[self.legs[drive].robot] if each > drive]
        if later:
            return schedule.times[later[0]]
        return max(schedule.times[n] for n, event in enumerate(self._events) if n == end or end in event.after)

    def work_between(self, drive: int, next_drive: int, schedule: Schedule) -> float:
        """The least time from the end of one drive to the start of its robot's next, however late that end is."""
        events = schedule.plan.events[: next_drive + 1]
        return max(delays_after(events, self.ends[drive], schedule.happenings.separation)[next_drive], 0.0)

    def may_wait(self, drive: int) -> bool:
        """Whether the robot may stop on its way. It may not where the domain gives the drive a duration of its own."""
        durative = self._happenings.starts[self._events[drive].action]
        _, variables = logic.reads(*(amount for _, amount in durative.limits))
        return any(variable.name == STANDSTILL for variable in variables)

    def route(self, drives: Sequence[int], belief: Belief) -> dict[int, Drive]:
        """Paths for these drives of one robot, from this belief. They end before the first that has none."""
        found: dict[int, Drive] = {}
        for haste, group in groupby(drives, key=self.haste.__getitem__):
            stretch = list(group)
            router = self._routers[self.legs[stretch[0]].robot]
            paths = router.drives(belief, [self.targets[drive] for drive in stretch], haste)
            found.update(zip(stretch, paths, strict=False))
            if len(paths) < len(stretch):
                break
            belief = paths[-1].end
        return found

    def resumed(self, drives: Sequence[int], path: Drive, belief: Belief) -> dict[int, Drive]:
        """For the first of these drives, its `path` from this belief. If that will not do, new paths for them all."""
        first = drives[0]
        repeated = self._routers[self.legs[first].robot].again(belief, path, self.targets[first])
        if repeated is not None:
            return {first: repeated}
        found = self.route(drives, belief)
        return found if len(found) == len(drives) else {}

    def routes_alone(self) -> dict[int, Drive]:
        """Paths for every robot's drives as if it were alone, as far as there are any."""
        found: dict[int, Drive] = {}
        for robot, drives in zip(self.robots, self.drives_of, strict=True):
            found |= self.route(drives, robot.start)
        return found

    def schedule(self, paths: Mapping[int, Drive], slots: Mapping[int, Slot]) -> Schedule | None:
        """The earliest times with these paths, some in given slots. None if the task forbids that, or lacks a path."""
        if len(paths) < len(self.legs):
            return None
        unset = Slot(0.0, 0.0)
        answers = [
            self.robot_of(drive).answers(paths[drive], True, slots.get(drive, unset).seconds) for drive in self.legs
        ]
        departures = {drive: slot.departure for drive, slot in slots.items()}
        schedule = self._replayed(self._happenings, answers, departures)
        if schedule is None or self._actual is self._happenings:
            return schedule
        # Each action keeps its start, so that the reserve becomes free time after each drive.
        starts = {number: schedule.times[number] for number, event in enumerate(self._events) if event.start < 0}
        return self._replayed(self._actual, answers, starts)

    def _replayed(
        self, task: Happenings, answers: list[dict[str, float]], not_before: Mapping[int, float]
    ) -> Schedule | None:
        happenings = task.asking(_Script(answers))
        plan: PartialPlan | None = happenings.root
        if self._can_be_retimed:
            rows = [tuple(values[each.name] for each in task.timed.answers) for values in answers]
            plan = retimed(happenings, self.plan, dict(zip(self.legs, rows, strict=True)), not_before)
        else:
            for number, event in enumerate(self._events):
                plan = plan and happenings.after(plan, event.action, not_before.get(number, 0.0))
        if plan is None:
            return None
        times = happenings.scheduled(plan, True)
        if times is None:
            return None
        return Schedule(happenings, plan, [times.get(number, 0.0) for number in range(len(self._events))])

    def without_idle_drive(self, paths: Mapping[int, Drive]) -> PartialPlan | None:
        """The plan without a drive that its goal does not need, nor a door on its way. None if it needs them all."""
        before: PartialPlan | None = self._happenings.root
        for drive, event in enumerate(self._events):
            if drive in self.legs and self._may_be_idle(drive, paths):
                plan = self._extended(before, [n for n in range(drive + 1, len(self._events)) if n != self.ends[drive]])
                if plan is not None and self._happenings.cost(plan) < math.inf:
                    return plan
            before = before and self._happenings.after(before, event.action)
        return None

    def _extended(self, plan: PartialPlan | None, numbers: list[int]) -> PartialPlan | None:
        for number in numbers:
            if plan is None:
                break
            plan = self._happenings.after(plan, self._events[number].action)
        return plan

    def make_haste(self) -> bool:
        """Hurry the robots as little as the task needs, and say whether it then allows their drives.

        If it does not, they are left in the greatest haste.
        """
        for level in range(len(HASTES)):
            self.haste = dict.fromkeys(self.legs, level)
            if self._fits():
                break
        else:
            return False
        if level == 0:
            return True
        # A deadline binds only the drives before it, so each robot hurries for as few of its first ones as will do.
        for drives in self.drives_of:
            count = bisect_left(range(len(drives)), True, key=partial(self._fits_hurrying, drives, level))
            self._hurry(drives, level, count)
        return True

    def keep_haste(self, earlier: "Order") -> bool:
        """Hurry as in an order that has the same first events, and say whether the task then allows the drives."""
        self.haste |= earlier.haste
        return self._fits()

    def hurry_more(self) -> bool:
        """Hurry all robots further, so that they have time to give way. False if that saves none of them much."""
        before = self.haste
        usual = self._slowed_lengths()
        for level in range(min(before.values(), default=0) + 1, len(HASTES)):
            self.haste = {drive: max(haste, level) for drive, haste in before.items()}
            pairs = zip(self._slowed_lengths(), usual, strict=True)
            if self._fits() and any(hurried < (1 - _WORTH_HASTE) * metres for hurried, metres in pairs):
                return True
        self.haste = before
        return False

    def _slowed_lengths(self) -> list[float]:
        """By robot, that of all its paths."""
        paths = self.routes_alone()
        return [
            sum(metres_of(paths[drive].motion, Measure.SLOWED) for drive in drives if drive in paths)
            for drives in self.drives_of
        ]

    def _may_be_idle(self, drive: int, paths: Mapping[int, Drive]) -> bool:
        """All may be but an approach to a door that the next drive passes, unless the robot stood there already."""
        door = self.targets[drive].door
        later = [each for each in self.drives_of[self.legs[drive].robot] if each > drive]
        if door == CLEAR or not later or paths[drive].motion.length == 0:
            return True
        return not self.robot_of(drive).passes(paths[later[0]].way, door)

    def _fits(self) -> bool:
        return self.schedule(self.routes_alone(), {}) is not None

    def _fits_hurrying(self, drives: list[int], level: int, count: int) -> bool:
        self._hurry(drives, level, count)
        return self._fits()

    def _hurry(self, drives: list[int], level: int, count: int) -> None:
        self.haste |= dict.fromkeys(drives[:count], level)
        self.haste |= dict.fromkeys(drives[count:], 0)

    def _target(self, drive: int) -> Target:
        """The drive's target, with the bounds that this very action and those after it put on its trace."""
        robot = self.robot_of(drive)
        trace = robot.job.names.trace
        durative = self._happenings.starts[self._events[drive].action]
        own_limit = upper_limit(trace, [durative.start.condition, durative.invariant, durative.end.condition])
        later_limit = upper_limit(last_answer(trace).name, self._conditions_after(drive))
        target = list(robot.places)[self.legs[drive].place - 1]
        return robot.bounded(target, min(own_limit, later_limit))

    def _conditions_after(self, drive: int) -> Iterator[logic.Condition]:
        """Those that are tested while this is the last drive to have ended."""
        for number in range(self.ends[drive] + 1, len(self._events)):
            yield self._events[number].action.condition
            if self._events[number].start in self.legs:
                return
        yield self._happenings.timed.task.goal
