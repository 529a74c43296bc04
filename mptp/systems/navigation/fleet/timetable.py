"""A finished plan with drives on a clock: its actions, each drive with its path, its robot and its points' times."""

from collections.abc import Mapping
from typing import NamedTuple

from mptp.base.clock import Budget
from mptp.base.records import PlannedAction
from mptp.execution.separation import meetings
from mptp.motion.sipp import TIME
from mptp.planner.times import in_schedule, time_points
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.trimming import without_needless_actions
from mptp.systems.navigation.fleet.giving_way import TimedDrive
from mptp.systems.navigation.fleet.order import Order


class Timetable(NamedTuple):
    """The written actions and their cost in the search's units, with all that they were written from."""

    cost: float
    actions: list[PlannedAction]
    order: Order
    happenings: Happenings
    plan: PartialPlan
    drives: Mapping[int, TimedDrive]

    def trimmed(self, budget: Budget) -> "Timetable":
        """Without actions that the real drives have made needless, such as a charge. The drives stay as they are."""
        calls = self.happenings.timed.calls
        plan = without_needless_actions(self.happenings, self.plan, budget, lambda action: action not in calls)
        if plan is self.plan:
            return self
        return timetable_of(self.order, self.happenings, plan, self.drives) or self


def timetable_of(
    order: Order, happenings: Happenings, plan: PartialPlan, drives: Mapping[int, TimedDrive]
) -> Timetable | None:
    """The timetable of a plan that has the order's drives. None if two robots come too near in it after all."""
    job = order.robots[0].job
    assert job.world is not None
    actions = in_schedule(job, plan, happenings)
    starts = [number for number, event in enumerate(plan.events) if event.action in happenings.timed.calls]
    for start, number in zip(starts, order.legs, strict=True):
        action = actions[start]
        robot = order.robot_of(number)
        timed = drives[number]
        robot.describe(action, timed.drive, order.targets[number])
        action.values = robot.answers(timed.drive, True, timed.arrival - timed.departure)
        time_points(action, (timed.waypoints[:, TIME] - timed.departure).tolist(), action.duration)
        if job.world.robots:
            action.robot = robot.name
    written = list(actions.values())
    if job.world.is_fleet and any(meetings(job.world, written)):
        return None
    return Timetable(happenings.cost(plan), written, order, happenings, plan, drives)
