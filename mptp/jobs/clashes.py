"""Finds jobs whose deadlines cannot all be met, however many other jobs there are.

Two jobs *clash* if a robot that did nothing else would be late for one of them, in every order of their stops. Jobs
that all clash with one another need a robot each, so more of them than there are robots is a proof. Such a group, a
clique, is grown greedily from each job. The drives are lower bounds, so a group that is found is real. One may be
missed.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

from mptp.base.errors import NoPlanError
from mptp.base.records import Legend, ListedJob
from mptp.jobs.wording import clash

START = ""  # the place at which a robot stands at first
ROUNDING = 0.01  # seconds or metres

Least = Callable[[str, str], float]
"""A lower bound for any way from one place to another, which is infinite if there is none."""


class Stop(NamedTuple):
    """A stay at one of a job's places."""

    place: str
    earliest: float
    seconds: float
    latest: float


def stops_of(job: ListedJob, places: list[str]) -> list[Stop]:
    """The stops of a job that has a deadline. Its window holds for each of them."""
    assert job.latest is not None
    return [Stop(place, job.earliest, job.seconds, job.latest) for place in places]


def lateness(stops: list[Stop], drive_seconds: Least) -> float:
    """The least by which the worst of these stops ends late, if a robot makes them in turn. Negative if none does."""
    place = START
    time = 0.0
    worst = -math.inf
    for stop in stops:
        time = max(time + drive_seconds(place, stop.place), stop.earliest) + stop.seconds
        worst = max(worst, time - stop.latest)
        place = stop.place
    return worst


def check_for_clashes(legend: Legend, drive_seconds: Least) -> None:
    """Raise NoPlanError if there is such a group. No robot makes any drive in less than `drive_seconds`."""
    stops = {name: stops_of(job, legend.stops[name]) for name, job in legend.jobs.items() if job.latest is not None}
    clashes: dict[str, dict[str, float]] = {name: {} for name in stops}  # by two jobs, the lateness
    for one, other in combinations(stops, 2):
        late = _least_lateness(stops[one], stops[other], drive_seconds)
        if 0 < late < math.inf:  # jobs with no way between them are not a matter of time
            clashes[one][other] = late
            clashes[other][one] = late
    for first in stops:
        group = [first]
        for job in clashes[first]:
            if all(job in clashes[member] for member in group):
                group.append(job)
            if len(group) > len(legend.homes):
                late = min(clashes[one][other] for one, other in combinations(group, 2))
                raise NoPlanError(clash(legend, group, late))


def _least_lateness(one: list[Stop], other: list[Stop], drive_seconds: Least) -> float:
    """The lateness of two jobs in their best order, or 0 if they fit."""
    least = math.inf
    for order in _interleavings(one, other):
        least = min(least, lateness(order, drive_seconds))
        if least <= ROUNDING:
            return 0.0
    return least


def _interleavings(one: list[Stop], other: list[Stop]) -> Iterator[list[Stop]]:
    """Each order of both lists' stops that keeps the order within each."""
    if not one or not other:
        yield one + other
        return
    for rest in _interleavings(one[1:], other):
        yield [one[0], *rest]
    for rest in _interleavings(one, other[1:]):
        yield [other[0], *rest]
