"""Turns a job's task into what is left of it at the origin of a replan."""

from dataclasses import replace

import shapely

from mptp.base.errors import InputError
from mptp.base.records import PlannedAction
from mptp.belief.laser import ARRIVAL
from mptp.pddl.progression import problem_after
from mptp.pddl.syntax import Atom, Formula, Junction, Not, Parameter, Schema, Timed
from mptp.planner.bridge import calling_schemas
from mptp.planner.job import Job, bridge_for, position_of
from mptp.planner.position import Position
from mptp.planner.rewriting import with_atoms_replaced

_ADRIFT = "motion adrift"  # a twin of the position: true of a place that a robot has left before any drive has ended
_WORKING = "motion working"  # true of every object but the robots that have broken down


def resumed(job: Job) -> Job:
    """The job with the origin's actions applied to its problem, and its clock moved on."""
    assert job.origin is not None
    origin = job.origin
    broken_off = origin.broken_off or []
    check_actions(job, [*origin.done, *broken_off])
    position = position_of(job)
    try:
        problem = problem_after(job.domain, job.problem, bridge_for(job), origin.done, origin.time, broken_off)
    except ArithmeticError:
        raise InputError("this plan is of another task: the effects of its actions are undefined in this one") from None
    job = replace(job, problem=problem)
    if origin.broken_down:
        job = _without_work_for(job, origin.broken_down)
    if position and origin.adrift:
        if len(job.robots) > 1:
            return _with_robots_adrift(job, position, origin.adrift)
        return _with_robots_adrift(job, position, position.robots())
    return job


def check_actions(job: Job, actions: list[PlannedAction]) -> None:
    """Refuse actions that the job's task does not have."""
    arities = {schema.name: len(schema.parameters) for schema in job.domain.schemas}
    for action in actions:
        if arities.get(action.name) != len(action.args) or not set(action.args) <= job.problem.objects.keys():
            raise InputError(f"this plan is of another task: {action} is no action of this one")


def _without_work_for(job: Job, robots: list[str]) -> Job:
    """No action may have one of these robots as an argument."""
    schemas = []
    for schema in job.domain.schemas:
        conditions = [schema.condition]
        for parameter in schema.parameters:
            if set(robots).isdisjoint(job.problem.of_types(parameter.types)):
                continue
            is_working: Formula = Atom(_WORKING, (parameter.name,))
            if schema.duration is not None:
                is_working = Timed("at start", is_working)
            conditions.append(is_working)
        schemas.append(replace(schema, condition=Junction("and", tuple(conditions))))
    predicates = job.domain.predicates | {_WORKING: (Parameter("?object", ("object",)),)}
    working = dict.fromkeys(Atom(_WORKING, (name,)) for name in job.problem.objects if name not in robots)
    problem = replace(job.problem, facts=job.problem.facts | working)
    return replace(job, domain=replace(job.domain, schemas=schemas, predicates=predicates), problem=problem)


def _with_robots_adrift(job: Job, position: Position, robots: list[str]) -> Job:
    """These robots are not where the facts put them, so what needs them there has to wait for a drive."""
    drives = calling_schemas(job.domain, bridge_for(job))

    def really_there(atom: Atom) -> Formula:
        if atom.name != position.name:
            return atom
        return Junction("and", (atom, Not(Atom(_ADRIFT, atom.args))))

    schemas = []
    for schema in job.domain.schemas:
        if schema in drives:
            schemas.append(_ending_the_drift(schema, position))
        else:
            schemas.append(replace(schema, condition=with_atoms_replaced(schema.condition, really_there)))
    predicates = job.domain.predicates | {_ADRIFT: job.domain.predicates[position.name]}

    facts = dict(job.problem.facts)
    for fact in job.problem.facts:
        if fact.name == position.name and position.subject(fact) in (None, *robots) and _has_left(job, position, fact):
            facts[Atom(_ADRIFT, fact.args)] = None
    problem = replace(job.problem, facts=facts, goal=with_atoms_replaced(job.problem.goal, really_there))
    return replace(job, domain=replace(job.domain, schemas=schemas, predicates=predicates), problem=problem)


def _ending_the_drift(drive: Schema, position: Position) -> Schema:
    """The drive, which also deletes the twin of each position fact that it changes."""
    effects = list(drive.effects)
    for effect in drive.effects:
        atom = effect.change.body if isinstance(effect.change, Not) else effect.change
        if isinstance(atom, Atom) and atom.name == position.name:
            effects.append(replace(effect, change=Not(Atom(_ADRIFT, atom.args))))
    return replace(drive, effects=tuple(effects))


def _has_left(job: Job, position: Position, fact: Atom) -> bool:
    assert job.world is not None
    region = job.world.regions.get(position.region(fact))
    robot = job.world.of(position.subject(fact) or "").robot
    return region is None or region.shape.distance(shapely.Point(robot.start[:2])) > ARRIVAL
