"""Prepares a domain's drives for overlapping: each calls at its start, takes time, and has its robot to itself."""

from dataclasses import replace
from typing import Any

from mptp.base.errors import InputError
from mptp.pddl.syntax import Atom, Effect, Fluent, Junction, Not, Schema, Timed, Update
from mptp.planner.job import Job
from mptp.planner.position import drive_time, paces

_UNDER_WAY = "motion under way"


def obstacle_to_overlap(job: Job) -> str:
    """What the search for overlapping drives cannot serve; empty if nothing."""
    assert job.world is not None
    world, settings = job.world, job.settings
    given = {
        "bodies": world.bodies,
        "cubes (manipulation)": world.manipulation,
        "doors": world.doors,
        "max_risk": settings.max_risk,
        f"the strategy {settings.strategy}": settings.strategy != "auto",
        f"the task planner {settings.task_planner}": settings.is_petlon,
        "the greedy motion search": settings.motion_search == "greedy",
        "sampled observations": settings.observations == "sampled",
    }
    return next((name for name, is_given in given.items() if is_given), "")


def with_drives_in_time(job: Job) -> Job:
    """A call's objects become the robot, if there are several, and the region."""
    assert job.world is not None
    robots = job.world.robots if job.world.is_fleet else {"": job.world.robot}
    values = job.problem.values | paces({name: robot.top_speed for name, robot in robots.items()})
    predicates = job.domain.predicates | {_UNDER_WAY: ()}
    domain = replace(job.domain, schemas=[_locked(job, each) for each in job.domain.schemas], predicates=predicates)
    return replace(job, domain=domain, problem=replace(job.problem, values=values))


def _locked(job: Job, schema: Schema) -> Schema:
    def is_call(change: Any) -> bool:
        is_trigger = isinstance(change, Update) and change.fluent.name == job.names.motion
        return is_trigger and change.operator in ("assign", "increase") and change.value != 0.0

    calls = [effect for effect in schema.effects if is_call(effect.change)]
    if not calls:
        return replace(schema, condition=_at_rest(job, schema.condition))
    effects, tests = [effect for effect in schema.effects if effect not in calls], [schema.condition]
    if schema.duration is None:  # it happens as the drive begins, and what needs the robot there waits for the end
        effects, tests = [replace(each, time="at start") for each in effects], [Timed("at start", schema.condition)]
    for call in calls:
        trigger: Any = call.change
        if not trigger.fluent.args:
            raise schema.node.error(f"({job.names.motion}) must name where to go, as in ({job.names.motion} ?from ?to)")
        lock = Atom(_UNDER_WAY, who := _driver(job, schema, trigger.fluent))
        asked = replace(trigger, fluent=Fluent(job.names.motion, (*who, trigger.fluent.args[-1])))
        changes = (asked, "at start"), (lock, "at start"), (Not(lock), "at end")
        effects += [Effect(change, call.parameters, call.conditions, time) for change, time in changes]
        tests.append(Timed("at start", Not(lock)))
    duration = schema.duration or drive_time(who)
    return replace(schema, condition=Junction("and", tuple(tests)), effects=tuple(effects), duration=duration)


def _driver(job: Job, schema: Schema, trigger: Fluent) -> tuple[str, ...]:
    assert job.world is not None
    if not job.world.is_fleet or job.position:
        return trigger.args[:-1] if job.world.is_fleet else ()
    types = set().union(*(job.problem.objects[name] for name in job.world.robots))
    fitting = [each.name for each in schema.parameters if types.intersection(each.types)]
    others = (name for name, own in job.problem.objects.items() if name not in job.world.robots)
    shared = set().union(*(job.problem.objects[name] for name in others))
    if len(fitting) != 1 or any(shared.intersection(p.types) for p in schema.parameters if p.name in fitting):
        raise InputError(
            f"{schema.node.place}: {schema.name!r} does not say which robot drives: it needs one parameter whose "
            f"objects are the world's robots, {', '.join(job.world.robots)}"
        )
    return (fitting[0],)


def _at_rest(job: Job, formula: Any) -> Any:
    """A robot is nowhere while it drives, even if the domain deletes its position only at the end."""
    assert job.world is not None
    if isinstance(formula, Atom) and job.position and formula.name == job.position.name:
        subject = job.position.subject(formula)
        if job.world.is_fleet:
            return Junction("and", (formula, Not(Atom(_UNDER_WAY, (subject,) if subject else ()))))
        resting: Any = Not(Atom(_UNDER_WAY, ()))
        if subject:  # the predicate may place other things too
            resting = Junction("or", (resting, Not(Atom("=", (subject, *job.position.robots()[:1])))))
        return Junction("and", (formula, resting))
    if isinstance(formula, Junction):
        return replace(formula, parts=tuple(_at_rest(job, part) for part in formula.parts))
    is_wrapper = hasattr(formula, "body") and not isinstance(formula, Not)
    return replace(formula, body=_at_rest(job, formula.body)) if is_wrapper else formula
