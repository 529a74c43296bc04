"""Where a robot starts: the world file says it with a pose, and the problem with a region."""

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
from mptp.planner.job import Job, position_of
from mptp.world.model import World
from mptp.world.scene import CLEAR, build_scene, obstructions

log = logging.getLogger(__name__)

_AT = 0.3  # metres from a region within which the start counts as there
_ELSEWHERE = 2.0  # metres; a start this near to the problem's region, and in no other, is taken as meant
_LIKELY_NAMES = ("^robot_in$", r"robot|(^|[-_])(at|in)([-_]|$)")  # of a position's predicate, the likeliest first


def placed_at_start(job: Job, robot: str = "") -> World:
    """The world as this robot has it. A POPF-TIF project has no start, so there the problem's region gives one."""
    assert job.world is not None
    world = job.world.of(robot)
    if not world.waypoints or world.origin:
        return world
    region = problems_region(job, robot)
    if region is None:
        raise job.problem.node.error("no fact such as (robot_in bot r0) names the one region in which the robot starts")
    pose = world.waypoints.poses[world.waypoints.of_region[region]]
    return dataclasses.replace(world, robot=msgspec.structs.replace(world.robot, start=pose))


def world_of_runs(job: Job) -> World:
    """The world in which the job's plans are simulated."""
    assert job.world is not None
    if job.world.is_fleet:
        return job.world
    return placed_at_start(job, job.robots[0])


def warn_of_other_start(job: Job, robot: str) -> None:
    """Warn if the problem and the world disagree about the start, and name the region of each."""
    assert job.world is not None
    world = job.world.of(robot)
    if world.waypoints or world.origin or job.legend:  # jobs have no start of their own
        return
    named = problems_region(job, robot)
    if named is None:
        return
    start = shapely.Point(world.robot.start[:2])
    gaps = {name: region.shape.distance(start) for name, region in world.regions.items()}
    elsewhere = _on_other_floors(world)
    gaps |= dict.fromkeys(elsewhere, math.inf)
    nearest = min(gaps, key=gaps.__getitem__)
    is_inside_another = gaps[nearest] == 0 < gaps[named]
    is_at_another = gaps[nearest] <= _AT < gaps[named]
    is_far = gaps[named] > _ELSEWHERE + len(job.world.robots)  # a row of robots is long
    if not (is_inside_another or is_at_another or is_far):
        return
    here = ""
    if gaps[nearest] <= _AT:
        here = f", in {nearest!r}"
    elif nearest != named and nearest not in elsewhere:
        here = f", nearest to {nearest!r}"
    how_far = f"{gaps[named]:.1f} m from here"
    if named in elsewhere:
        how_far = "on another floor than here"
    log.warning(
        f"{world.place('robot', 'start')}: the problem puts the robot in {named!r}, {how_far}{here}, "
        "where motions start"
    )


def _on_other_floors(world: World) -> set[str]:
    """The regions that are not on the floor where the world's robot starts."""
    building = world.building
    if building is None:
        return set()
    floor = building.floor_at(world.robot.start)
    return {name for name, region in world.regions.items() if building.floor_at(region.shape.bounds) != floor}


def check_poses(world: World) -> None:
    """Refuse a replan's poses if one lies in something solid, or two overlap."""
    scene = build_scene(world)
    robots = world.robots or {"": world.robot}
    for name, robot in robots.items():
        x, y, _ = robot.start
        spot = np.array([(x, y)])
        met = obstructions(scene, spot, spot, 0.0)[0]
        if world.floor.encloses(spot)[0] or met not in (CLEAR, world.door_number(world.of(name).start_door)):
            whose = f"{name} at " if name else ""
            cause = "lies in a wall, a shut door, an obstacle, a blocked polygon or unknown space, or off the map"
            raise InputError(f"pose: {whose}{world.spot((x, y), 'g')} {cause}")
    for (one, first), (other, second) in combinations(robots.items(), 2):
        gap = math.dist(first.start[:2], second.start[:2])
        if gap <= first.radius + second.radius:
            raise InputError(f"pose: {one} and {other} are {gap:.2f} m apart, which is less than their radii")


def problems_region(job: Job, robot: str) -> str | None:
    """The region in which the problem puts this robot; None if that is not clear."""
    assert job.world is not None
    world = job.world
    if world.is_fleet and not robot:
        return None
    position = position_of(job)
    if position:
        subjects = [robot] if world.is_fleet else [None, *position.robots()]
        regions = {position.region(fact) for fact in position.facts() if position.subject(fact) in subjects}
        regions &= world.regions.keys()
        if len(regions) == 1:
            return regions.pop()
    if world.is_fleet or job.position:
        return None
    return _region_by_name(world, job.problem)


def _region_by_name(world: World, problem: Problem) -> str | None:
    """The one region that the likeliest of the predicates names. Only a POPF-TIF project has to take any name."""
    mentions: dict[str, set[str]] = defaultdict(set)
    for fact in problem.facts:
        mentions[fact.name].update(world.regions.keys() & fact.args)
    patterns = list(_LIKELY_NAMES)
    if world.waypoints:
        patterns.append("")
    for pattern in patterns:
        named = {min(regions) for name, regions in mentions.items() if len(regions) == 1 and re.search(pattern, name)}
        if len(named) == 1:
            return named.pop()
        if named:
            return None
    return None
