"""Finds the jobs that no robot could do even if it had nothing else to do.

It works on lower bounds for the drives, so what it refuses is proved impossible.
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from mptp.base.errors import NoPlanError
from mptp.base.records import Legend, ListedJob
from mptp.jobs.clashes import ROUNDING, check_for_clashes, lateness, stops_of
from mptp.jobs.clashes import START as START
from mptp.jobs.clashes import Least as Least
from mptp.jobs.wording import listed, of_job, seconds


class Reach(NamedTuple):
    """What one robot's drives take at least."""

    home: str
    metres: Least
    seconds: Least


def check_each_job(legend: Legend, robots: list[Reach]) -> None:
    """Raise NoPlanError with a line for each such job, or else for jobs whose deadlines clash."""
    lines = []
    for name, job in legend.jobs.items():
        cause = _obstacle(legend, job, legend.stops[name], robots)
        if cause:
            lines.append(of_job(job, f"cannot be done: {cause}."))
    if lines:
        raise NoPlanError(listed(lines))

    @cache
    def quickest(origin: str, place: str) -> float:
        return min(robot.seconds(origin, place) for robot in robots)

    check_for_clashes(legend, quickest)


def _obstacle(legend: Legend, job: ListedJob, stops: list[str], robots: list[Reach]) -> str:
    able = [robot for robot in robots if _length(robot, [START, *stops]) < math.inf]
    if not able:
        return "no robot has a way there, from its start and through the job's places in turn"
    able = [robot for robot in able if _round_trip(legend, robot, stops) < math.inf]
    if not able:
        return "no way leads back from there to the start. With `return: false` none is needed"
    if legend.battery is not None:
        needed = min(_charge_needed(legend, robot, stops) for robot in able)
        if needed > legend.battery + ROUNDING:
            between = "between two charges" if legend.chargers else "and there is no charger"
            return f"it takes at least {needed:.1f} m of driving {between}, but the battery lasts {legend.battery:g} m"
    if job.latest is None:
        return ""
    late = min(lateness(stops_of(job, stops), robot.seconds) for robot in able)
    if late > ROUNDING:
        return (
            f"even if it comes first, it ends at {job.latest + late:.1f} s at best, "
            f"which is {seconds(late)} after its `latest` of {job.latest:g} s"
        )
    return ""


def _length(robot: Reach, places: list[str]) -> float:
    return sum(robot.metres(*leg) for leg in pairwise(places))


def _round_trip(legend: Legend, robot: Reach, stops: list[str]) -> float:
    """The metres from the start through the stops, and back if the robot must return."""
    if legend.returns:
        return _length(robot, [START, *stops, robot.home])
    return _length(robot, [START, *stops])


def _charge_needed(legend: Legend, robot: Reach, stops: list[str]) -> float:
    """The longest stretch without a charge on the best way to these stops, and back if the robot must return."""
    if not legend.chargers:
        return _round_trip(legend, robot, stops)
    # The longest hop on the best chain of chargers to each, as in Bellman and Ford's algorithm.
    hops = {START: 0.0} | dict.fromkeys(legend.chargers, math.inf)
    for _ in legend.chargers:
        for charger in legend.chargers:
            hops[charger] = min(max(hop, robot.metres(source, charger)) for source, hop in hops.items())
    needed = 0.0
    for stop in stops:
        onward = 0.0
        if legend.returns:
            onward = min(robot.metres(stop, end) for end in [robot.home, *legend.chargers])
        needed = max(needed, min(max(hop, robot.metres(source, stop) + onward) for source, hop in hops.items()))
    return needed
