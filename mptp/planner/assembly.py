"""Writes a search's best plan down as a record."""

import math
import time
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

import msgspec

from mptp.base import records
from mptp.base.records import PlannedAction, PlanRecord, Statistics, Terms
from mptp.planner.job import Job
from mptp.planner.searching import Search
from mptp.search.space import Node


def later(*seconds: float) -> float:
    """Their sum as a reader of the printed numbers finds it, rounded up to a nanosecond."""
    return math.ceil(sum(Fraction(repr(float(each))) for each in seconds) * 10**9) / 10**9


def planned_actions(search: Search, nodes: Sequence[Node]) -> list[PlannedAction]:
    """Without their motions."""
    task, actions, start = search.task, [], 0.0
    is_timed = search.job.domain.is_timed
    for node in nodes:
        assert node.action is not None and node.parent is not None
        facts, values = node.parent.state
        duration = float(node.action.duration.value(facts, values + node.answers))
        cost = -node.step_cost if task.maximize else node.step_cost
        answers = {name: float(value) for name, value in node.outcome.values.items()} if node.outcome else {}
        name, args = node.action.schema.name, list(node.action.args)
        actions.append(PlannedAction(name, args, start, duration, float(cost) + 0.0, Terms(), [], answers))
        start = later(start, duration, search.job.separation) if is_timed else start + 1
    return actions


def put_on_the_clock(job: Job, actions: list[PlannedAction]) -> None:
    """Give each point of a sequential plan its time, and each drive its robot."""
    assert job.world is not None
    delay = 0.0
    for action in actions:
        action.start, seconds = action.start + delay, action.duration
        if not job.domain.is_timed:  # each action has one second, unless its drive is ours to time
            seconds = action.terms.control / job.world.robot.top_speed if job.position else 1.0
            delay += max(math.ceil(seconds) - 1, 0)
        points = [step.pose[:2] for step in action.trajectory]
        driven = list(accumulate(map(math.dist, points, points[1:]), initial=0.0))
        for step, metres in zip(action.trajectory, driven, strict=False):
            step.time = action.start + seconds * metres / (driven[-1] or 1.0)
        if action.trajectory:
            action.robot = next(iter(job.world.robots), msgspec.UNSET)


def plan_record(
    search: Search, actions: list[PlannedAction], cost_function: str | None = None, risk: float | None = 0.0
) -> PlanRecord:
    job, state = search.job, search.state
    cost = search.task.initial_metric + sum(action.cost for action in actions)
    is_proved = not search.cut_short and (state.is_exact or search.task.maximize)
    bound = cost if is_proved else None if search.task.maximize else search.metric(state.lower_bound)
    statistics = Statistics(state.expansions, search.calls, job.seconds, rounds=search.rounds)
    record = blank_record(job, actions, cost, bound and min(bound, cost), search.cut_short, statistics)
    record.cost_function, record.risk = cost_function, risk if job.wants_risk else None
    return record


def blank_record(
    job: Job, actions: list[PlannedAction], cost: float, bound: float | None, cut_short: str, statistics: Statistics
) -> PlanRecord:
    """With no cost function and no risk."""
    statistics.seconds = seconds = msgspec.structs.replace(job.seconds)
    seconds.load = max(time.perf_counter() - job.started - seconds.roadmap - seconds.search - seconds.risk, 0.0)
    return PlanRecord(
        format=records.FORMAT,
        status="feasible" if cut_short else "optimal",
        cost_function=None,
        cost=cost,
        lower_bound=bound,
        length=sum((action.terms.control for action in actions), 0.0),
        risk=0.0 if job.wants_risk else None,
        actions=actions,
        statistics=statistics,
        notes=[f"{cut_short}, so a better plan may exist."] if cut_short else [],
        seed=job.settings.seed,
        settings=job.settings,
        options=job.options,
        attachments=job.names,
        domain=job.domain.node.source.text,
        problem=job.problem.node.source.text,
        origin=job.origin or msgspec.UNSET,
    )
