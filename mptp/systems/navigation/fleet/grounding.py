"""Grounds a task whose drives take time: all of it, or only the actions that some routes use."""

from dataclasses import replace

from mptp.pddl.task import Call
from mptp.pddl.timed_task import TimedTask, ground_timed
from mptp.planner.durative_drives import durative_bridge, with_durative_drives
from mptp.planner.job import Job
from mptp.planner.orders.narrowing import Name, with_only
from mptp.systems.navigation.requests import Request, requests_of


def ground_drives(job: Job, only: list[Name] | None = None) -> tuple[TimedTask, list[Request]]:
    """The task of starts and ends, in which a call names its robot, if there are several, and then its destination."""
    durative = with_durative_drives(job)
    domain = durative.domain
    problem = durative.problem
    if only is not None:
        domain, problem = with_only(domain, problem, only)
    timed = ground_timed(domain, problem, durative_bridge(job))
    requests = requests_in(job, timed)
    calls = {}
    for action, destination, _ in requests:
        call = timed.calls[action]
        robot = call.args[:1] if len(job.robots) > 1 else ()
        calls[action] = Call(call.fluent, (*robot, str(destination)))
    return replace(timed, calls=calls), requests


def requests_in(job: Job, timed: TimedTask) -> list[Request]:
    """What the task's drives ask of the motion service."""
    drives = [each for each in timed.duratives if each.start in timed.calls]
    conditions = {each.start: [each.start.condition, each.invariant, each.end.condition] for each in drives}
    return requests_of(job, [(start, timed.calls[start], conditions[start]) for start in conditions])
