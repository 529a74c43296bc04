"""States jobs as a PDDL domain and a problem, which a person can read and carry on from."""

import logging
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.errors import InputError, NoWayError, unknown
from mptp.base.records import Legend
from mptp.jobs import domain
from mptp.jobs.reader import Jobs
from mptp.jobs.site import Site, site_of
from mptp.pddl.tokens import Source
from mptp.world.model import World

log = logging.getLogger(__name__)

_GRACE = 0.005  # seconds past `latest`, for the moments that PDDL puts between events; so a window may be exact


class Translation(NamedTuple):
    """The task that jobs stand for, its world, and the way back to the user's words."""

    domain: Source
    problem: Source
    world: Site
    legend: Legend


def as_pddl(jobs: Jobs, world: World) -> Translation:
    """The jobs as PDDL. Refuses a place that the world lacks, and a load that no robot can carry."""
    if world.bodies or world.manipulation or world.waypoints:
        raise InputError(
            f"{world.path}: jobs need a world file with a map and places, and no `bodies` or `manipulation`"
        )
    site = site_of(world)
    legend = _legend(jobs, site)
    for job in jobs.jobs:
        if jobs.capacity is not None and job.load > jobs.capacity:
            raise NoWayError(
                f"{job.line}: {job} cannot be done: its load of {job.load:g} is over the capacity of {jobs.capacity:g}."
            )
    if any(door.max_trace is not None for door in world.doors.values()):
        log.warning(f"{world.place('doors')}: jobs take every door to be open, so a door's max_trace has no effect")
    features = _features(legend)
    path = jobs.document.path
    problem = "\n".join(_problem(jobs, legend, features)) + "\n"
    return Translation(Source(path, domain.domain_text(features)), Source(path, problem), site, legend)


def _legend(jobs: Jobs, site: Site) -> Legend:
    spellings = {region: name for region, name in site.names.items() if region in site.regions}
    regions = {_folded(name): region for region, name in spellings.items()}
    regions |= {name.lower(): region for region, name in spellings.items()}
    names: dict[str, str] = {}

    def region_of(line: str, typed: str) -> str:
        region = regions.get(typed.lower()) or regions.get(_folded(typed))
        if region is None:
            cause = unknown("place", typed, spellings.values())
            raise InputError(f"{line}: {cause} (the places are the regions of {site.path})")
        names.setdefault(region, typed)
        if len(names) + len(site.homes) > limits.PLACES:
            raise InputError(f"{line}: the places and the robots' starts are more than the limit of {limits.PLACES}")
        return region

    listed = {f"job-{number}": job for number, job in enumerate(jobs.jobs, start=1)}
    stops = {name: [region_of(job.line, place) for place in job.places] for name, job in listed.items()}
    chargers = []
    for index, place in enumerate(jobs.battery.places if jobs.battery else []):
        chargers.append(region_of(jobs.line_of("battery", "chargers", index), place))
    for robot, home in site.homes.items():
        names[robot] = site.names.get(robot, "the robot")
        start = f"the start of {names[robot]}" if site.is_fleet else "the start"
        names.setdefault(home, site.names.get(home, start))
    return Legend(
        path=jobs.document.path,
        names=names | {name: typed for name, typed in site.names.items() if name not in names},
        jobs=listed,
        stops=stops,
        homes=site.homes,
        returns=jobs.returns,
        capacity=jobs.capacity,
        battery=jobs.battery.metres if jobs.battery else None,
        chargers=list(dict.fromkeys(chargers)),
    )


def _folded(name: str) -> str:
    """The name without what a person does not see as a difference."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _features(legend: Legend) -> set[str]:
    """The tags of the domain's lines that these jobs need."""
    jobs = legend.jobs.values()
    is_used = {
        "visit": any(len(job.places) == 1 for job in jobs),
        "delivery": any(len(job.places) == 2 for job in jobs),
        "earliest": any(job.earliest for job in jobs),
        "latest": any(job.latest is not None for job in jobs),
        "capacity": legend.capacity is not None and sum(job.load for job in jobs) > legend.capacity,
        "battery": legend.battery is not None,
        "charger": bool(legend.chargers),
    }
    return {feature for feature in is_used if is_used[feature]}


def _problem(jobs: Jobs, legend: Legend, features: set[str]) -> Iterator[str]:
    """The problem's lines."""
    yield f"(define (problem jobs) (:domain {domain.NAME})"
    yield "  (:objects"
    places = [place for stops in legend.stops.values() for place in stops]
    for name in dict.fromkeys([*legend.homes, *legend.homes.values(), *places, *legend.chargers]):
        typed = legend.names[name]
        kind = "robot" if name in legend.homes else "place"
        comment = _comment(typed) if typed != name else ""
        yield f"    {name} - {kind}  {comment}".rstrip()
    for name in legend.jobs:
        yield f"    {name} - job"
    yield "  )"
    yield "  (:init"
    for robot, home in legend.homes.items():
        facts = [f"(robot_at {robot} {home})", f"(idle {robot})"]
        if "capacity" in features:
            facts.append(_value(f"room {robot}", legend.capacity))
        if "battery" in features:
            facts.append(_value(f"battery {robot}", legend.battery))
        yield "    " + " ".join(facts)
    if jobs.battery and legend.chargers:
        yield "    " + " ".join(f"(charger_free {place})" for place in legend.chargers)
        yield f"    {_value('full_battery', legend.battery)} {_value('charging_seconds', jobs.battery.seconds)}"
    for name, job in legend.jobs.items():
        yield ""
        yield "    " + _comment(str(job))
        yield "    " + " ".join(_facts_of_job(legend, name, features))
    yield "  )"
    yield "  (:goal (and"
    for name in legend.jobs:
        yield f"    (done {name})"
    if legend.returns:
        for robot, home in legend.homes.items():
            yield f"    (robot_at {robot} {home})"
    yield "  ))"
    yield "  (:metric minimize (total-time)))"


def _facts_of_job(legend: Legend, name: str, features: set[str]) -> Iterator[str]:
    job = legend.jobs[name]
    match legend.stops[name]:
        case [place]:
            yield f"(to_visit {name} {place})"
        case [origin, destination]:
            yield f"(waits_at {name} {origin}) (bound_for {name} {destination})"
            if "capacity" in features:
                yield _value(f"weight {name}", job.load)
    yield _value(f"seconds {name}", job.seconds)
    if job.earliest:
        yield f"(at {_number(job.earliest)} (released {name}))"
    elif "earliest" in features:
        yield f"(released {name})"
    if "latest" in features:
        yield f"(in_time {name})"
    if job.latest is not None:
        yield f"(at {_number(job.latest + _GRACE)} (not (in_time {name})))"


def _value(fluent: str, value: float | None) -> str:
    assert value is not None
    return f"(= ({fluent}) {_number(value)})"


def _number(value: float) -> str:
    """With no exponent, which PDDL lacks."""
    return np.format_float_positional(value, precision=9, trim="-")


def _comment(text: str) -> str:
    """On one line, so that none of the user's text is read as PDDL."""
    return "; " + " ".join(text.split())
