"""Splits durative actions into their starts and ends, and makes timed literals actions of their own."""

from dataclasses import replace
from typing import Any, NamedTuple

from mptp.pddl import syntax
from mptp.pddl.derivation import atoms_in
from mptp.pddl.syntax import Atom, Domain, Effect, Fluent, Formula, Junction, Not, Problem, Schema, Timed

OWN_DURATION = Fluent("own duration")  # no PDDL name holds a space
FLOWS = "over all"  # the time of a continuous effect, whose value is its rate


class Halves(NamedTuple):
    start: Schema
    end: Schema  # its condition holds the invariant too
    invariant: Formula
    flows: tuple[Effect, ...]


def needs_clock(domain: Domain, problem: Problem) -> bool:
    """Whether the task has more to it than a sequence of actions that are as short as they may be."""
    return bool(problem.timed) or any(is_flexible(s) or any(e.time == FLOWS for e in s.effects) for s in domain.schemas)


def holds_something_open(domain: Domain) -> bool:
    """Whether an action makes a condition true only while it runs, which is what a sequence cannot use."""
    needed = {atom.name for schema in domain.schemas for atom, _ in syntax.required_atoms(schema.condition)}
    return any(
        Effect(Not(effect.change), effect.parameters, effect.conditions, "at end") in schema.effects
        for schema in domain.schemas
        for effect in schema.effects
        if effect.time == "at start" and isinstance(effect.change, Atom) and effect.change.name in needed
    )


def is_flexible(schema: Schema) -> bool:
    is_open = schema.duration is not None and all(limit.operator != "=" for limit in schema.duration)
    return is_open and syntax.DURATION.name in syntax.fluents_read(schema)


def can_split(domain: Domain) -> bool:
    """Not if one test spans two moments of an action."""
    effects = [effect for schema in domain.schemas for effect in schema.effects]
    if any(_times(test) - {effect.time} for effect in effects for test in effect.conditions):
        return False
    return all(len(_times(part)) < 2 for schema in domain.schemas for part in _conjuncts(schema.condition))


def _conjuncts(formula: Formula) -> list[Formula]:
    if isinstance(formula, Junction) and formula.operator == "and":
        return [each for part in formula.parts for each in _conjuncts(part)]
    if isinstance(formula, syntax.Quantified) and formula.operator == "forall":
        return [replace(formula, body=each) for each in _conjuncts(formula.body)]
    if isinstance(formula, Timed):
        return [Timed(formula.time, each) for each in _conjuncts(formula.body)]
    return [formula]


def _times(formula: Any) -> set[str]:
    if isinstance(formula, Timed):
        return {formula.time}
    parts = [formula.body] if hasattr(formula, "body") else getattr(formula, "parts", ())
    return {time for part in parts for time in _times(part)}


def _untimed(part: Any) -> Any:
    """Without its times, and with ?duration as a number like any other."""
    if isinstance(part, Timed):
        return _untimed(part.body)
    if part == syntax.DURATION:
        return OWN_DURATION
    if type(part) is tuple:
        return tuple(map(_untimed, part))
    names = getattr(part, "__dataclass_fields__", ())
    return replace(part, **{name: _untimed(getattr(part, name)) for name in names}) if names else part


def halves(schema: Schema) -> Halves:
    running = Atom(f"{schema.name} runs", tuple(each.name for each in schema.parameters))

    def tests(time: str) -> tuple[Formula, ...]:
        parts = _conjuncts(schema.condition)
        return tuple(_untimed(part) for part in parts if (_times(part) or {"at start"}) == {time})

    def half(name: str, time: str, needs: tuple[Formula, ...], mark: Atom | Not) -> Schema:
        effects = (replace(_untimed(effect), time="") for effect in schema.effects if effect.time == time)
        return Schema(name, schema.parameters, Junction("and", needs), (*effects, Effect(mark)), None, schema.node)

    changed = {a.name for e in schema.effects if e.time == "at start" for a, _ in atoms_in(e.change)}  # type: ignore[arg-type]
    # What must hold from the start on, and is not the start's own doing, holds before it too.
    early = tuple(part for part in tests(FLOWS) if isinstance(part, Atom) and part.name not in changed)
    return Halves(
        half(schema.name, "at start", (*tests("at start"), *early, Not(running)), running),
        half(f"{schema.name} ends", "at end", (running, *tests(FLOWS), *tests("at end")), Not(running)),
        Junction("and", tests(FLOWS)),
        tuple(effect for effect in schema.effects if effect.time == FLOWS),
    )


def timed_schemas(problem: Problem) -> dict[float, Schema]:
    """One for each moment at which the problem changes something, in their order."""
    schemas: dict[float, Schema] = {}
    for number, time in enumerate(sorted({time for time, _ in problem.timed})):
        before, done = Atom(f"moment {number - 1}", ()), Atom(f"moment {number}", ())
        effects = (*(Effect(change) for at, change in problem.timed if at == time), Effect(done))
        needs = Junction("and", (Not(done), *[before] * bool(number)))
        schemas[time] = Schema(f"at {time}", (), needs, effects, None, problem.node)
    return schemas
