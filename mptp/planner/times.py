"""The one writer of times: when each action of a plan starts, how long it lasts, and when each point is reached."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import TYPE_CHECKING

from mptp.base.records import PlannedAction, Terms
from mptp.pddl.task import Action
from mptp.planner.job import Job
from mptp.search.space import Node
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.linear import evaluated

if TYPE_CHECKING:
    from mptp.world.travel import Travel

_DIGITS = 9  # times are whole nanoseconds
_MARGIN = 1e-5  # on numeric conditions, so that they still hold once chosen times are rounded


def in_sequence(job: Job, nodes: Sequence[Node]) -> list[PlannedAction]:
    """The actions that lead to these nodes, each starting when the last has ended. They have no paths yet."""
    actions = []
    start = 0.0
    for node in nodes:
        assert node.action is not None and node.parent is not None
        facts, values = node.parent.state
        action = _planned(node.action, start, _as_metric(job, node.step_cost))
        action.duration = float(node.action.duration.value(facts, values + node.answers))
        if node.outcome:
            action.values = {name: float(value) for name, value in node.outcome.values.items()}
        actions.append(action)
        if job.domain.is_timed:
            start = _sum_as_printed(start, action.duration, job.separation)
        else:
            start += 1
    return actions


def in_schedule(job: Job, plan: PartialPlan, happenings: Happenings) -> dict[int, PlannedAction]:
    """The actions of a plan with overlaps, by the numbers of their first events and in the order of their starts."""
    times = happenings.scheduled(plan, True, _MARGIN) or happenings.scheduled(plan, True)
    assert times is not None
    actions: dict[int, PlannedAction] = {}
    for number, event in enumerate(plan.events):
        time = round(times.get(number, 0.0), _DIGITS) + 0.0
        cost = evaluated(plan.costs[number], times)
        if event.start >= 0:
            action = actions[event.start]
            duration = round(time - action.start, _DIGITS)
            action.duration = float(min(max(duration, event.least), event.most))
            action.cost += cost
        elif not event.is_timed_literal:
            actions[number] = _planned(event.action, time, cost)
        elif actions:
            actions[max(actions)].cost += cost  # a timed literal is no action, so the one before it pays
    # Each action pays for the time by which it ends after all that end before it.
    makespan = 0.0
    for action in sorted(actions.values(), key=_end):
        action.cost = _as_metric(job, action.cost + happenings.timed.time_weight * (_end(action) - makespan))
        makespan = _end(action)
    return dict(sorted(actions.items(), key=lambda entry: entry[1].start))


def time_points(action: PlannedAction, progress: Sequence[float], seconds: float) -> None:
    """Spread the points of the action's path over these seconds, in proportion to their progress from 0."""
    whole = progress[-1] or 1.0
    for step, done in zip(action.trajectory, progress, strict=True):
        step.time = action.start + seconds * done / whole


def time_drives_in_sequence(job: Job, actions: list[PlannedAction], travel: "Travel") -> None:
    """Time the points of a sequential plan, in which nothing waits. A drive may put later actions off."""
    assert job.world is not None
    delay = 0.0
    for action in actions:
        action.start += delay
        slowed = travel.slowed_steps([step.pose for step in action.trajectory])
        seconds = action.duration
        if not job.domain.is_timed:
            # Each action has one second, unless the domain leaves its drive to us.
            seconds = 1.0
            if job.position or travel.has_delays:
                seconds = float(slowed.sum()) / travel.top_speed
            delay += max(math.ceil(seconds) - 1, 0)
        if action.trajectory:
            time_points(action, list(accumulate(slowed.tolist(), initial=0.0)), seconds)
            if job.world.robots:
                action.robot = job.robots[0]


def _planned(action: Action, start: float, cost: float) -> PlannedAction:
    return PlannedAction(action.schema.name, list(action.args), start, 0.0, cost, Terms(), [])


def _end(action: PlannedAction) -> float:
    return action.start + action.duration


def _as_metric(job: Job, cost: float) -> float:
    """The metric's change for this cost of a search. Adding 0.0 turns -0.0 into 0.0."""
    if job.problem.maximize:
        return -float(cost) + 0.0
    return float(cost) + 0.0


def _sum_as_printed(*seconds: float) -> float:
    """Their sum as a reader of the printed numbers finds it, rounded up to a nanosecond."""
    exact = sum(Fraction(repr(float(each))) for each in seconds)
    return math.ceil(exact * 10**_DIGITS) / 10**_DIGITS
