"""Gives each robot of a job its roadmap: built once for each kind of robot, and repaired for a replan."""

from dataclasses import replace

import msgspec

from mptp.motion.roadmap import Roadmap, build_roadmap
from mptp.motion.roadmap_repair import repaired_roadmap
from mptp.motion.samples import with_open_regions
from mptp.planner.job import Job
from mptp.systems.navigation.start import placed_at_start
from mptp.world.model import World


def roadmap_for(job: Job, robot: str = "") -> Roadmap:
    """Robots of one kind share one. With no name it is the smallest robot's."""
    world = placed_at_start(job, robot)
    first = None
    if job.unresumed:
        first = roadmap_for(job.unresumed, robot)
    # The waypoints of a POPF-TIF project are the same for all problems, but the start is each problem's own.
    start = world.robot.start if world.waypoints else None
    key = (job.settings.density, job.settings.seed, _kind(world), world.localiser, start)
    with job.timing("roadmap", "Building the roadmap"):
        if key not in job.roadmaps:
            job.roadmaps[key] = _new_roadmap(job, world, first)
    return job.roadmaps[key]


def _new_roadmap(job: Job, world: World, first: Roadmap | None) -> Roadmap:
    assert job.world is not None
    starts = [each.start for name, each in job.world.robots.items() if _kind(job.world.of(name)) == _kind(world)]
    if first and job.origin:
        world = replace(world, regions=first.world.regions)
        return repaired_roadmap(first, world, job.origin.blocked, [world.robot.start, *starts])
    smallest = job.world.robot
    if world.robot.reach > smallest.reach or world.robot.footprint != smallest.footprint:
        world = with_open_regions(world)  # a region that only a smaller robot fits is no mistake
    return build_roadmap(world, job.settings.density, job.settings.seed, starts)


def _kind(world: World) -> bytes:
    """The world's robot without what has no bearing on its roadmap. Speed has one where something slows it down."""
    speed = world.robot.top_speed if world.has_speed_limits or world.robot.turn_rate or world.building else 0.0
    robot = msgspec.structs.replace(world.robot, start=(0, 0, 0), start_std=(0, 0, 0), speed=speed)
    return msgspec.json.encode(robot)  # which can be a key, as a footprint's list cannot
