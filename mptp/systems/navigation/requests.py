"""What a task's actions ask of the motion service: where to drive, and how well localised to arrive."""

import logging
import math
from collections.abc import Iterable
from typing import NamedTuple

from mptp.base.errors import unknown
from mptp.base.warning import summing
from mptp.pddl.logic import Condition, Positive
from mptp.pddl.task import Action, Call
from mptp.planner.durative_drives import destination_args
from mptp.planner.job import Job

log = logging.getLogger(__name__)


class Destination(NamedTuple):
    """A region, or the spot in front of a door on the side of that region."""

    region: str
    door: str = ""

    def __str__(self) -> str:
        if self.door:
            return f"{self.door} from {self.region}"
        return self.region


class Request(NamedTuple):
    """One ground action's call."""

    action: Action
    destination: Destination
    max_trace: float
    """The largest trace on arrival that the action's own conditions admit; infinite if they set no limit."""


@summing(log)
def requests_of(job: Job, calls: Iterable[tuple[Action, Call, list[Condition]]]) -> list[Request]:
    """A request for each action with its call and its conditions. Refuses a place that the world lacks."""
    requests = []
    checked = set[Destination]()
    for action, call, conditions in calls:
        destination = Destination(*destination_args(job, action.schema, call.fluent, call.args))
        if destination not in checked:
            _check(job, action, destination)
            checked.add(destination)
        requests.append(Request(action, destination, upper_limit(job.names.trace, conditions)))
    return requests


def upper_limit(name: str, conditions: Iterable[Condition]) -> float:
    """The tightest limit that tests such as (< (bound) 0.5) put on this function alone; infinite if there is none."""
    limit = math.inf
    for condition in conditions:
        for test in condition.tests:
            if not isinstance(test, Positive) or len(test.amount.terms) != 1:
                continue
            # The test is: constant + factor × variable > 0.
            variable, factor = test.amount.terms[0]
            if getattr(variable, "name", None) == name and factor < 0:
                limit = min(limit, -test.amount.constant / factor)
    return limit


def _check(job: Job, action: Action, destination: Destination) -> None:
    world = job.world
    assert world is not None
    if not destination.door:
        _check_name(job, action, "region", destination.region, world.regions)
        return
    _check_name(job, action, "door", destination.door, world.doors)
    if destination.region not in world.doors[destination.door].between:
        log.warning(
            f"{world.place('doors', destination.door)}: {destination.door!r} is not a door of "
            f"{destination.region!r}, so {action} is never possible"
        )


def _check_name(job: Job, action: Action, kind: str, name: str, known: Iterable[str]) -> None:
    assert job.world is not None
    if name not in known:
        cause = f"{job.world.path} has no {kind} for it: {unknown(kind, name, known)}"
        raise job.problem.declarations.get(name, action.schema.node).error(f"{action} drives to {name!r}, but {cause}")
