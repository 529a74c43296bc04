"""Turns a job's task into what is left of it at the job's origin."""

from dataclasses import replace
from typing import Any

import shapely

from mptp.base.errors import InputError
from mptp.belief.laser import ARRIVAL
from mptp.pddl.progression import problem_after
from mptp.pddl.syntax import Atom, Junction, Not, Schema
from mptp.pddl.task import Bridge
from mptp.planner.bridge import calling_schemas
from mptp.planner.job import Job, bridge_for
from mptp.planner.position import Position, moved_by

_ADRIFT = "motion adrift"  # a twin of the position that a robot has left without a drive's having ended


def resume(job: Job) -> None:
    assert job.origin is not None
    arities = {schema.name: len(schema.parameters) for schema in job.domain.schemas}
    for action in job.origin.done:
        if arities.get(action.name) != len(action.args) or not job.problem.objects.keys() >= set(action.args):
            raise InputError(f"this plan is of another task: {action} is no action of this one")
    position = job.position or _position(job)
    try:
        job.problem = problem_after(job.domain, job.problem, bridge_for(job), job.origin.done, job.origin.time)
    except ArithmeticError:
        raise InputError("this plan is of another task: the effects of its actions are undefined in this one") from None
    if position and job.origin.adrift:
        _cast_off(job, position, job.origin.adrift if job.world and job.world.is_fleet else position.robots())


def _position(job: Job) -> Position | None:
    """In a domain with a bridge: the predicate that its drives move from region to region."""
    regions = job.world.regions if job.world else {}
    moved = {name for each in calling_schemas(job.domain, Bridge((job.names.motion,))) for name in moved_by(each)}
    names = {f.name for f in job.problem.facts if f.name in moved and len(f.args) < 3 and regions.keys() & set(f.args)}
    return Position(job.domain, job.problem, min(names), regions, "") if names else None


def _cast_off(job: Job, position: Position, robots: list[str]) -> None:
    """These robots are not where the facts put them, so what needs them there has to wait for a drive."""
    callers = calling_schemas(job.domain, bridge_for(job))

    def guarded(formula: Any) -> Any:
        if isinstance(formula, Atom) and formula.name == position.name:
            return Junction("and", (formula, Not(Atom(_ADRIFT, formula.args))))
        if isinstance(formula, Junction):
            return replace(formula, parts=tuple(map(guarded, formula.parts)))
        is_wrapper = hasattr(formula, "body") and not isinstance(formula, Not)
        return replace(formula, body=guarded(formula.body)) if is_wrapper else formula

    def changed(schema: Schema) -> Schema:
        if schema not in callers:
            return replace(schema, condition=guarded(schema.condition))
        atoms: Any = ((effect, getattr(effect.change, "body", effect.change)) for effect in schema.effects)
        moves = [(effect, atom) for effect, atom in atoms if isinstance(atom, Atom) and atom.name == position.name]
        moored = [replace(effect, change=Not(Atom(_ADRIFT, atom.args))) for effect, atom in moves]
        return replace(schema, effects=(*schema.effects, *moored))

    def is_left(fact: Atom) -> bool:
        assert job.world is not None
        region, robot = job.world.regions.get(position.region(fact)), job.world.of(position.subject(fact) or "").robot
        return not region or region.shape.distance(shapely.Point(robot.start[:2])) > ARRIVAL

    facts = [f for f in job.problem.facts if f.name == position.name and position.subject(f) in (None, *robots)]
    predicates = job.domain.predicates | {_ADRIFT: job.domain.predicates[position.name]}
    job.domain = replace(job.domain, schemas=list(map(changed, job.domain.schemas)), predicates=predicates)
    twins = dict.fromkeys(Atom(_ADRIFT, fact.args) for fact in facts if is_left(fact))
    job.problem = replace(job.problem, facts=job.problem.facts | twins, goal=guarded(job.problem.goal))
