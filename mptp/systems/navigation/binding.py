"""Binds a task to its world by the names under `attachments`: `position` asks for motions, `length` measures them."""

from dataclasses import replace
from itertools import product

import msgspec
import numpy as np

from mptp.base.errors import InputError, unknown
from mptp.motion.graph import drives_from
from mptp.motion.roadmap import Roadmap, build_roadmap
from mptp.motion.roadmap_repair import repaired_roadmap
from mptp.motion.samples import standing_point, with_open_regions
from mptp.pddl import syntax
from mptp.pddl.syntax import Fluent, Problem, Update
from mptp.pddl.task import Bridge
from mptp.planner.bridge import calling_schemas, is_placeholder
from mptp.planner.job import Job
from mptp.planner.position import Position, with_calls, with_lengths
from mptp.systems.navigation.start import check_poses, placed_at_start
from mptp.world.model import World
from mptp.world.scene import CLEAR, build_scene
from mptp.world.schema import Robot


def roadmap_for(job: Job, robot: str = "") -> Roadmap:
    """Robots that differ only in their starts and speeds share one. With no name it is the smallest robot's."""
    assert job.world is not None
    world, settings = placed_at_start(job, robot), job.settings
    base = job.unresumed and roadmap_for(job.unresumed, robot)

    def build(robot: Robot) -> Robot:
        return msgspec.structs.replace(robot, start=(0, 0, 0), start_std=(0, 0, 0), speed=1.0)

    with job.timing("roadmap", "Building the roadmap"):
        key = settings.density, settings.seed, build(world.robot), world.waypoints and world.robot.start
        if key not in job.roadmaps:
            starts = [each.start[:2] for each in job.world.robots.values() if build(each) == key[2]]
            if base and job.origin:
                own = replace(world, regions=base.world.regions)
                job.roadmaps[key] = repaired_roadmap(base, own, job.origin.blocked, [world.robot.start[:2], *starts])
            else:
                world = with_open_regions(world) if world.robot.reach > job.world.robot.reach else world
                job.roadmaps[key] = build_roadmap(world, settings.density, settings.seed, starts)
        return job.roadmaps[key]


def bind(job: Job) -> None:
    """A domain that has a bridge of its own keeps it."""
    world, names = job.world, job.names
    if world:
        _check_robots(job, world)
    if world and world.origin and not world.bodies:
        check_poses(world)
    if not (names.position or names.length):
        return
    if world is None:
        raise InputError("attachments: position and length need a world; give one with --world")
    place = f"{world.place('attachments')}: attachments"
    if world.bodies or world.manipulation:
        raise InputError(f"{place}: position and length are for driving between regions, not for bodies or cubes")
    if names.length:
        _check_length(job, place)
    if names.position and not calling_schemas(job.domain, Bridge((names.motion,))):
        job.position = position = Position(job.domain, job.problem, names.position, world.regions, place)
        robots = position.robots()
        if len(robots) > 1 and not world.robots:
            raise InputError(
                f"{place}: position: {names.position!r} moves {', '.join(robots[:5])}, but the world has one robot; "
                "give each its start under `robots`"
            )
        if world.is_fleet and len(job.domain.predicates[names.position]) < 2:
            raise InputError(f"{place}: position: {names.position!r} does not say which of the robots it places")
        if missing := [name for name in robots if world.robots and name not in world.robots]:
            raise world.error(("robots",), f"{names.position!r} moves {missing[0]!r} too, which has no entry here")
        # Here the user never meant a function such as (bound) for us, unless it is plainly waiting for a value.
        roles = [r for r in ("cost", "trace") if not is_placeholder(job.domain, job.problem, getattr(names, r))]
        job.names = names = msgspec.structs.replace(names, **{role: f"motion {role}" for role in roles})
        speeds = {name: world.of(name).robot.top_speed for name in world.robots or robots or [""]}
        job.domain, job.problem = with_calls(job.domain, job.problem, position, names, speeds)
    elif names.length:
        schemas = [with_lengths(each, names.length, _legs(each, names.motion)) for each in job.domain.schemas]
        job.domain = replace(job.domain, schemas=schemas)
    parts = [*job.domain.schemas, job.problem.goal, job.problem.metric]
    parts += [rule.body for rules in job.domain.rules.values() for rule in rules]
    if names.length and any(names.length in syntax.fluents_read(part) for part in parts):
        others = {fluent: value for fluent, value in job.problem.values.items() if fluent.name != names.length}
        job.problem = replace(job.problem, values=others | _distances(roadmap_for(job), names.length, job))


def check_robot_name(world: World, name: str, problem: Problem) -> None:
    if name not in problem.objects:
        cause = f"a robot's name is that of an object in the problem: {unknown('object', name, problem.objects)}"
        raise world.error(("robots", name), cause)


def _check_robots(job: Job, world: World) -> None:
    for name in world.robots:
        check_robot_name(world, name, job.problem)
    for name in world.robots if world.is_fleet and not world.origin else ():
        own = world.of(name)
        standing_point(own, build_scene(own), ("robot", "start"), "the start", own.robot.start[:2])


def _check_length(job: Job, place: str) -> None:
    name, functions = str(job.names.length), job.domain.functions
    if name not in functions:
        raise InputError(f"{place}: length: {unknown('function', name, functions)}")
    if len(functions[name]) != 2:
        raise InputError(f"{place}: length: {name!r} takes {len(functions[name])} arguments; expected two regions")
    if name in syntax.functions_written(job.domain):
        raise InputError(f"{place}: length: actions change {name!r}, so it cannot come from the map")


def _legs(schema: syntax.Schema, trigger: str) -> list[tuple[str | None, str]]:
    calls = [e.change.fluent for e in schema.effects if isinstance(e.change, Update) and e.change.fluent.args]
    return [((None, *call.args)[-2], call.args[-1]) for call in calls if call.name == trigger]


def _distances(roadmap: Roadmap, name: str, job: Job) -> dict[Fluent, float]:
    """Between the regions' points, with every door open. There is no value where there is no way."""
    graph = roadmap.graph._replace(doors=np.full_like(roadmap.graph.doors, CLEAR))
    sites = {region: site.nodes for region, site in roadmap.regions.items() if region in job.problem.objects}
    nodes = {region: int(each[0]) for region, each in sites.items() if len(each)}
    rows = {region: drives_from(graph, node)[0][list(nodes.values())].tolist() for region, node in nodes.items()}
    pairs = ((Fluent(name, (a, b)), rows[a][index]) for a, (index, b) in product(nodes, enumerate(nodes)))
    return {fluent: length for fluent, length in pairs if length < np.inf}
