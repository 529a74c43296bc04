"""Prepares a domain's drives for the temporal search: each calls at its start, takes time, and locks its robot."""

from dataclasses import replace
from functools import partial
from typing import Any

from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Effect, Fluent, Formula, Junction, Not, Schema, Timed, Update
from mptp.pddl.task import Bridge
from mptp.planner.bridge import calling_schemas, raised_trigger
from mptp.planner.drive_calls import LENGTH, STANDSTILL, drive_duration, paces
from mptp.planner.job import Job, position_of
from mptp.planner.position import Position
from mptp.planner.rewriting import with_atoms_replaced, with_fluents_replaced

_UNDER_WAY = "motion under way"  # the lock: true of a robot while it drives


def durative_bridge(job: Job) -> Bridge:
    """The bridge of a task whose drives take time."""
    return Bridge((job.names.motion, job.names.door), (job.names.cost, job.names.trace, LENGTH, STANDSTILL))


def last_answer(name: str) -> Fluent:
    """The function that keeps an answer once its drive has ended, for other actions to read."""
    return Fluent(f"last {name}")


def with_durative_drives(job: Job) -> Job:
    """The job with such drives. A call's objects become the robot, if there are several, and the destination."""
    assert job.world is not None
    speeds = {name: job.world.of(name).robot.top_speed for name in job.robots}
    position = position_of(job)
    job = _with_answers_kept(job)
    schemas = [_locked(job, schema, position) for schema in job.domain.schemas]
    domain = replace(job.domain, schemas=schemas, predicates=job.domain.predicates | {_UNDER_WAY: ()})
    return replace(job, domain=domain, problem=replace(job.problem, values=job.problem.values | paces(speeds)))


def _with_answers_kept(job: Job) -> Job:
    """In the temporal search an answer belongs to its own drive. Whatever else reads it gets that of the last drive."""
    drives = calling_schemas(job.domain, durative_bridge(job))
    others = [schema for schema in job.domain.schemas if schema not in drives]
    read = set().union(*map(syntax.fluents_read, [*others, job.problem.goal]))
    kept = [name for name in (job.names.cost, job.names.trace) if name in read]
    if not kept:
        return job

    def replacement(fluent: Fluent) -> Fluent:
        if fluent.name in kept:
            return last_answer(fluent.name)
        return fluent

    def changed(schema: Schema) -> Schema:
        if schema not in drives:
            return with_fluents_replaced(schema, replacement)
        keeping = [Effect(Update("assign", last_answer(name), Fluent(name)), time="at end") for name in kept]
        return replace(schema, effects=(*schema.effects, *keeping))

    values = job.problem.values | {last_answer(name): job.problem.values.get(Fluent(name), 0.0) for name in kept}
    problem = replace(job.problem, values=values, goal=with_fluents_replaced(job.problem.goal, replacement))
    return replace(job, domain=replace(job.domain, schemas=list(map(changed, job.domain.schemas))), problem=problem)


def _locked(job: Job, schema: Schema, position: Position | None) -> Schema:
    """A drive takes its robot's lock, and any other action waits until the robots that it needs are at rest."""
    bridge = durative_bridge(job)
    calls = [effect for effect in schema.effects if raised_trigger(effect, bridge)]
    if not calls:
        return replace(schema, condition=with_atoms_replaced(schema.condition, partial(_at_rest, job, position)))
    effects = [effect for effect in schema.effects if effect not in calls]
    conditions: list[Formula] = [schema.condition]
    if schema.duration is None:
        # It happens as the drive begins, and what needs the robot there waits for the lock.
        effects = [replace(effect, time=effect.time or "at start") for effect in effects]
        conditions = [Timed("at start", schema.condition)]
    for call in calls:
        update: Any = call.change
        robot = _driver(job, schema, update.fluent)
        destination = destination_args(job, schema, update.fluent.name, update.fluent.args)
        trigger = Fluent(update.fluent.name, (*robot, *destination))
        lock = Atom(_UNDER_WAY, robot)
        effects.append(replace(call, change=replace(update, fluent=trigger), time="at start"))
        effects.append(replace(call, change=lock, time="at start"))
        effects.append(replace(call, change=Not(lock), time="at end"))
        conditions.append(Timed("at start", Not(lock)))
    duration = schema.duration or drive_duration(robot)
    return replace(schema, condition=Junction("and", tuple(conditions)), effects=tuple(effects), duration=duration)


def destination_args(job: Job, schema: Schema, trigger: str, args: tuple[str, ...]) -> tuple[str, ...]:
    """The last objects of a call: the region of a motion, or the room and the door of an approach."""
    form = ("?from", "?to")
    count = 1
    if trigger != job.names.motion:
        form = ("?room", "?door")
        count = 2
    if len(args) < count:
        raise schema.node.error(f"({trigger}) must name where to go, as in ({trigger} {' '.join(form)})")
    return args[-count:]


def _driver(job: Job, schema: Schema, trigger: Fluent) -> tuple[str, ...]:
    """The term for the robot that makes this call; nothing if the world has only one."""
    if len(job.robots) == 1:
        return ()
    if job.position and trigger.name == job.names.motion:
        return trigger.args[:-1]
    robot_types = set[str]()
    other_types = set[str]()
    for name, types in job.problem.objects.items():
        if name in job.robots:
            robot_types |= types
        else:
            other_types |= types
    fitting = [parameter for parameter in schema.parameters if robot_types.intersection(parameter.types)]
    if len(fitting) != 1 or other_types.intersection(fitting[0].types):
        raise schema.node.error(
            f"{schema.name!r} does not say which robot drives: it needs one parameter whose "
            f"objects are the world's robots, {', '.join(job.robots)}"
        )
    return (fitting[0].name,)


def _at_rest(job: Job, position: Position | None, atom: Atom) -> Formula:
    """A robot is nowhere while it drives, even if the domain deletes its position only at the end."""
    if not position or atom.name != position.name:
        return atom
    subject = position.subject(atom)
    if subject is None:
        return Junction("and", (atom, Not(Atom(_UNDER_WAY, ()))))
    if len(job.robots) > 1:
        return Junction("and", (atom, Not(Atom(_UNDER_WAY, (subject,)))))
    # The one lock has no argument, and the predicate may place other things too.
    is_no_robot = Not(Atom("=", (subject, *position.robots()[:1])))
    return Junction("and", (atom, Junction("or", (Not(Atom(_UNDER_WAY, ())), is_no_robot))))
