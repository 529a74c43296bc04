"""Where the problem says that the robot starts."""

import dataclasses
import logging
import math
import re
from collections import defaultdict
from itertools import combinations

import msgspec
import numpy as np
import shapely

from mptp.base.errors import InputError
from mptp.pddl.syntax import Problem
from mptp.planner.job import Job
from mptp.world.model import World
from mptp.world.scene import CLEAR, build_scene, obstructions

log = logging.getLogger(__name__)

_AT = 0.3  # metres from a region that is only a point, within which the start is there
_ELSEWHERE = 2.0  # metres; a start this near to the problem's region is taken as meant


def start_region(world: World, problem: Problem) -> str | None:
    """The one region that the likeliest of the predicates names. Only a POPF-TIF project has to take any name."""
    mentions: dict[str, set[str]] = defaultdict(set)
    for fact in problem.facts:
        mentions[fact.name].update(world.regions.keys() & fact.args)
    for pattern in ("^robot_in$", r"robot|(^|[-_])(at|in)([-_]|$)", *[""] * bool(world.waypoints)):
        if named := {min(each) for name, each in mentions.items() if len(each) == 1 and re.search(pattern, name)}:
            return named.pop() if len(named) == 1 else None
    return None


def _named_start(job: Job, robot: str) -> str | None:
    assert job.world is not None
    world, problem = job.world.of(robot), job.problem
    name = None if job.world.is_fleet else start_region(world, problem)
    if (position := job.position) and (robot or not job.world.is_fleet):
        subjects = None, *([robot] if robot else position.robots())
        facts = (fact for fact in problem.facts if fact.name == position.name and position.subject(fact) in subjects)
        name = next((region for region in map(position.region, facts) if region in world.regions), None)
    return name


def placed_at_start(job: Job, robot: str = "") -> World:
    """A POPF-TIF project has no start of its own: the robot is in the region where the problem puts it."""
    assert job.world is not None
    if not (world := job.world.of(robot)).waypoints or world.origin:
        return world
    if (name := _named_start(job, robot)) is None:
        raise job.problem.node.error("no fact such as (robot_in bot r0) names the one region in which the robot starts")
    pose = world.waypoints.poses[world.waypoints.of_region[name]]
    return dataclasses.replace(world, robot=msgspec.structs.replace(world.robot, start=pose))


def check_start(job: Job, robot: str = "") -> None:
    """Warn if the problem and the world disagree about it."""
    assert job.world is not None
    if (world := job.world.of(robot)).waypoints or world.origin:
        return
    name = _named_start(job, robot)
    gaps = {each: region.shape.distance(shapely.Point(world.robot.start[:2])) for each, region in world.regions.items()}
    if name and gaps[name] > _AT:
        nearest, place = min(gaps, key=gaps.__getitem__), world.place("robot", "start")
        if gaps[nearest] <= _AT or gaps[name] > _ELSEWHERE + len(job.world.robots):  # a row of robots is long
            here = f", {'in' if gaps[nearest] <= _AT else 'nearest to'} {nearest!r}" * (nearest != name)
            where = f"{gaps[name]:.1f} m from here{here}"
            log.warning(f"{place}: the problem puts the robot in {name!r}, {where}, where motions start")


def check_poses(world: World) -> None:
    """Of robots that are under way."""
    scene, robots = build_scene(world), world.robots or {"": world.robot}
    for name, robot in robots.items():
        spot = np.array([robot.start[:2]])
        met = obstructions(scene, spot, spot, 0.0)[0]
        if world.floor.encloses(spot)[0] or met not in (CLEAR, world.door_number(world.start_door)):
            cause = "lies in a wall, a shut door, an obstacle, a blocked polygon or unknown space, or off the map"
            raise InputError(f"pose: {name}{' at ' * bool(name)}({spot[0, 0]:g}, {spot[0, 1]:g}) {cause}")
    for (one, first), (other, second) in combinations(robots.items(), 2):
        if (gap := math.dist(first.start[:2], second.start[:2])) <= first.radius + second.radius:
            raise InputError(f"pose: {one} and {other} are {gap:.2f} m apart, which is less than their radii")
