"""Binds a task to its world by the names under `attachments`: `position` asks for motions, `length` measures them."""

import math
from dataclasses import replace

import msgspec

from mptp.base import clock, support
from mptp.base.errors import InputError, unknown
from mptp.motion.graph import shortest_paths_from
from mptp.motion.points import nearest_to
from mptp.motion.samples import check_start
from mptp.pddl import syntax
from mptp.pddl.syntax import Fluent, Problem, Schema, Update
from mptp.pddl.task import Bridge
from mptp.planner.bridge import calling_schemas, functions_read, is_placeholder
from mptp.planner.choice import search_of_world
from mptp.planner.drive_calls import Leg, with_calls, with_lengths
from mptp.planner.job import Job
from mptp.planner.position import Position
from mptp.systems.navigation.cabins import same_cabins, same_spots
from mptp.systems.navigation.roadmaps import roadmap_for
from mptp.systems.navigation.start import check_poses
from mptp.world.model import World
from mptp.world.scene import build_scene


def bound_to_world(job: Job) -> Job:
    """The job with a bridge and with the map's distances. A domain that has a bridge of its own keeps it."""
    world = job.world
    if world is None:
        raise InputError("attachments: position and length need a world; give one with --world")
    _check_robots(job, world)
    if not (job.names.position or job.names.length):
        return job
    place = f"{world.place('attachments')}: attachments"
    support.require(support.POSITION, search_of_world(job), place)
    if job.names.length:
        _check_length(job, job.names.length, place)
    if job.names.position and not calling_schemas(job.domain, Bridge((job.names.motion,))):
        position = Position(job.domain, job.problem, job.names.position, world.regions, place)
        _check_position(job, world, position, place)
        job = _with_bridge(job, world, position)
    elif job.names.length:
        length = job.names.length
        schemas = [with_lengths(each, length, _legs(each, job.names.motion)) for each in job.domain.schemas]
        job = replace(job, domain=replace(job.domain, schemas=schemas))
    if job.names.length and job.names.length in functions_read(job.domain, job.problem):
        job = _with_distances(job, job.names.length)
    return job


def check_robot_name(world: World, name: str, problem: Problem) -> None:
    """Refuse a robot of the world that is no object of the problem."""
    if name not in problem.objects:
        cause = f"a robot's name is that of an object in the problem: {unknown('object', name, problem.objects)}"
        raise world.error(("robots", name), cause)


def _check_robots(job: Job, world: World) -> None:
    for name in world.robots:
        check_robot_name(world, name, job.problem)
    if world.origin and not world.bodies:
        check_poses(world)
    if world.is_fleet and not world.origin:
        for name in world.robots:
            clock.check()
            own = world.of(name)
            check_start(own, build_scene(own))


def _check_length(job: Job, name: str, place: str) -> None:
    functions = job.domain.functions
    if name not in functions:
        raise InputError(f"{place}: length: {unknown('function', name, functions)}")
    if len(functions[name]) != 2:
        raise InputError(f"{place}: length: {name!r} takes {len(functions[name])} arguments; expected two regions")
    if name in syntax.functions_written(job.domain):
        raise InputError(f"{place}: length: actions change {name!r}, so it cannot come from the map")


def _check_position(job: Job, world: World, position: Position, place: str) -> None:
    """The robots that the predicate moves must be the world's."""
    robots = position.robots()
    if len(robots) > 1 and not world.robots:
        raise InputError(
            f"{place}: position: {position.name!r} moves {', '.join(robots[:5])}, but the world has one robot; "
            "give each its start under `robots`"
        )
    if world.is_fleet and len(job.domain.predicates[position.name]) < 2:
        raise InputError(f"{place}: position: {position.name!r} does not say which of the robots it places")
    for name in robots:
        if world.robots and name not in world.robots:
            raise world.error(("robots",), f"{position.name!r} moves {name!r} too, which has no entry here")


def _with_bridge(job: Job, world: World, position: Position) -> Job:
    # Here the user never meant a function such as (bound) for us, unless it is plainly waiting for a value.
    names = job.names
    for role in ("cost", "trace"):
        if not is_placeholder(job.domain, job.problem, getattr(names, role)):
            names = msgspec.structs.replace(names, **{role: f"motion {role}"})
    robots = list(world.robots) or position.robots() or [""]
    speeds = {name: world.of(name).robot.top_speed for name in robots}
    spots = same_spots(world, position) if job.keeps_rides else set()
    domain, problem = with_calls(job.domain, job.problem, position, names, speeds, spots, same_cabins(world, position))
    return replace(job, domain=domain, problem=problem, names=names, position=position)


def _legs(schema: Schema, trigger: str) -> list[Leg]:
    """The two ends of each drive that this action asks for through a bridge."""
    legs = list[Leg]()
    for effect in schema.effects:
        if isinstance(effect.change, Update) and effect.change.fluent.name == trigger:
            match effect.change.fluent.args:
                case (end,):
                    legs.append((None, end))
                case (*_, start, end):
                    legs.append((start, end))
    return legs


def _with_distances(job: Job, name: str) -> Job:
    """The function's values become the roadmap's distances between the regions' points, with every door open."""
    roadmap = roadmap_for(job)
    graph = roadmap.graph.with_doors_open
    nodes = {}
    for region, site in roadmap.regions.items():
        if region in job.problem.objects and len(site.nodes):
            nodes[region] = int(site.nodes[0])
    values = {fluent: value for fluent, value in job.problem.values.items() if fluent.name != name}
    for start, site in roadmap.regions.items():
        if start not in job.problem.objects:
            continue
        start_node = nodes.get(start, nearest_to(roadmap.points, site.point))  # a robot may leave a filled region
        distances, _ = shortest_paths_from(graph, start_node)
        for end, end_node in nodes.items():
            if distances[end_node] < math.inf:  # where there is no way there is no value
                values[Fluent(name, (start, end))] = float(distances[end_node])
    return replace(job, problem=replace(job.problem, values=values))
