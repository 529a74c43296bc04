"""Starts each robot in the region that the problem names, for callers that send facts and no pose.

A robot keeps the world's start if that lies in the region. Otherwise it gets the most central spot of the region that
no other robot has, or the nearest one beside it if the region is full, as a point is with one robot on it.
"""

import logging
import math
from dataclasses import replace

import numpy as np
import shapely
from msgspec import UNSET

from mptp.base.compiled import Array
from mptp.base.errors import InputError
from mptp.motion.narrows import can_stand
from mptp.motion.points import grid_indices, order_by_distance
from mptp.motion.samples import region_spots
from mptp.planner.job import Job, position_of
from mptp.planner.origin import origin_after
from mptp.planner.position import Position
from mptp.systems.navigation.start import problems_region
from mptp.world.model import World
from mptp.world.scene import CLEAR, build_barriers, build_scene, obstructions
from mptp.world.schema import Pose

log = logging.getLogger(__name__)

_SIGMAS = 3  # of its start's uncertainty, which a robot keeps free round it
_BESIDE = 5.0  # metres from a full region's centre, along x and y, within which a spot is sought
_SPACING = 0.25  # metres between the spots that are tried there
_HEADINGS = 36  # that are tried for a footprint


def started_by_facts(job: Job) -> Job:
    """The job as a replan with nothing done. Its result file then says where the robots started."""
    world = job.world
    assert world is not None
    regions = _regions_of_robots(job)
    if not regions:
        return job
    poses = {}
    for name in job.robots:
        start = world.of(name).robot.start
        if name not in regions or world.regions[regions[name]].shape.intersects(shapely.Point(start[:2])):
            poses[name] = start
    for name, region in regions.items():
        if name not in poses:
            poses[name] = _free_pose(world, name, region, poses)
    origin = origin_after(None, [], world)
    for name, pose in poses.items():
        origin.robots[name].pose = pose
        if world.building:
            origin.robots[name].floor = world.building.floor_at(pose)
    return job.starting_at(origin)


def _regions_of_robots(job: Job) -> dict[str, str]:
    """The region of each robot that the problem's facts put in exactly one."""
    assert job.world is not None
    if job.names.position:
        place = f"{job.world.place('attachments')}: attachments"
        job = replace(job, position=Position(job.domain, job.problem, job.names.position, job.world.regions, place))
    regions = {}
    for name in job.robots:
        region = problems_region(job, name)
        if region:
            regions[name] = region
        elif position_of(job):
            log.warning(
                f"{job.problem.node.place}: the facts put {name or 'the robot'} in no single region of the world, "
                "so it starts where the world file says"
            )
    return regions


def _free_pose(world: World, robot: str, region: str, taken: dict[str, Pose]) -> Pose:
    """A pose for the robot in the region or beside it, clear of the robots that have theirs."""
    own = world.of(robot).without_keepouts()  # a robot may be in one, and then a way leads out
    spots = region_spots(world.of(robot), build_barriers(world.of(robot)), region)
    if len(spots) == 0:
        spots = region_spots(own, build_scene(own), region)
    if taken:
        spots = np.vstack([spots, _spots_beside(own, spots[0])])
    for other, pose in taken.items():
        gaps = np.linalg.norm(spots - pose[:2], axis=1)
        spots = spots[gaps > _room(own) + _room(world.of(other))]
    if len(spots) == 0:
        raise InputError(f"the problem puts {robot} in {region!r}, where the other robots leave it no room")
    x, y = spots[0].tolist()
    return x, y, _heading(own, region, spots[:1])


def _room(world: World) -> float:
    """The radius that the world's robot needs for itself at the start."""
    return world.robot.outer_reach + _SIGMAS * max(world.robot.start_std[:2])


def _spots_beside(world: World, centre: Array) -> Array:
    """Points in sight of the centre on which the robot can stand, the nearest first."""
    count = round(2 * _BESIDE / _SPACING) + 1
    spots = centre - _BESIDE + grid_indices(count, count) * _SPACING
    walls = build_scene(world)
    spots = spots[can_stand(world, walls, spots, UNSET)]
    spots = spots[obstructions(walls, spots, centre, 0.0) == CLEAR]
    return spots[order_by_distance(spots, centre)]


def _heading(world: World, region: str, spot: Array) -> float:
    """The region's heading, or else the start's. A footprint is turned from there until it fits on the spot."""
    wanted = world.regions[region].heading
    if wanted is UNSET:
        wanted = world.robot.start[2]
    walls = build_scene(world)
    for step in range(_HEADINGS):
        heading = math.remainder(wanted + math.tau * step / _HEADINGS, math.tau)
        if can_stand(world, walls, spot, heading)[0]:
            return heading
    return wanted
