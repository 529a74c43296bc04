"""Splits durative actions into their starts and ends, and makes timed literals actions of their own.

This is the compilation into snap actions of Long and Fox (2003). It works on the syntax, before grounding. The names
that it invents hold a space, which no PDDL name does.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

from mptp.pddl import syntax
from mptp.pddl.derivation import atoms_in
from mptp.pddl.syntax import Atom, Domain, Effect, Formula, Junction, Not, Problem, Quantified, Schema, Timed

OWN_DURATION = syntax.Fluent("own duration")  # stands for ?duration in a start or an end
AT_START = "at start"
OVER_ALL = "over all"  # also the time of a continuous effect, whose value is its rate
AT_END = "at end"


class Halves(NamedTuple):
    """A durative action as two instantaneous ones, and what happens between them."""

    start: Schema  # also needs the facts of the invariant that must be there already, which prunes the grounding
    end: Schema
    invariant: Formula  # the `over all` condition
    flows: tuple[Effect, ...]  # the continuous effects
    at_start: Formula  # the `at start` condition alone
    at_end: Formula  # the `at end` condition alone


def needs_clock(domain: Domain, problem: Problem) -> bool:
    """Whether the task has more to it than a sequence of actions that are as short as they may be."""
    if problem.timed:
        return True
    return any(is_flexible(schema) or _effects_at(schema, OVER_ALL) for schema in domain.schemas)


def is_flexible(schema: Schema) -> bool:
    """Whether the planner chooses the action's duration, and a condition or an effect depends on that choice."""
    if schema.duration is None or any(limit.operator == "=" for limit in schema.duration):
        return False
    return syntax.DURATION.name in syntax.fluents_read(schema)


def holds_something_open(domain: Domain) -> bool:
    """Whether an action makes a condition true only while it runs, which is what a sequence cannot use."""
    needed = set[str]()
    for schema in domain.schemas:
        needed.update(atom.name for atom, _ in syntax.required_atoms(schema.condition))
    for schema in domain.schemas:
        for effect in _effects_at(schema, AT_START):
            if not isinstance(effect.change, Atom) or effect.change.name not in needed:
                continue
            if replace(effect, change=Not(effect.change), time=AT_END) in schema.effects:
                return True
    return False


def unsplittable_action(domain: Domain, problem: Problem) -> Schema | None:
    """The first action with a test that spans two of its moments, such as `(or (at start p) (at end q))`, if any.

    The test of a conditional effect may belong to another moment than the effect if nothing can change its answer.
    """
    effects = [effect for schema in domain.schemas for effect in schema.effects]
    effects += [effect for _, effect in problem.timed]
    changing = set(domain.rules)
    for effect in effects:
        if isinstance(effect.change, syntax.Update):
            changing.add(effect.change.fluent.name)
        else:
            changing.update(atom.name for atom, _ in atoms_in(effect.change))
    for schema in domain.schemas:
        if any(len(_times(part)) > 1 for part in _conjuncts(schema.condition)):
            return schema
        for effect in schema.effects:
            for test in effect.conditions:
                read = {atom.name for atom, _ in atoms_in(test)} | syntax.fluents_read(test)
                if _times(test) - {effect.time} and read & changing:
                    return schema
    return None


def running_atom(schema: Schema, args: tuple[str, ...]) -> Atom:
    """The fact that is true while the action runs with these arguments."""
    return Atom(f"{schema.name} runs", args)


def passed_atom(number: int) -> Atom:
    """The fact that is true once the timed literals of this moment, counted from 0, have happened."""
    return Atom(f"moment {number}", ())


def halves(schema: Schema, may_come_late: Collection[str] = ()) -> Halves:
    """The start and the end of a durative action. `may_come_late` is what `late_predicates` returns."""
    running = running_atom(schema, tuple(each.name for each in schema.parameters))
    at_start = _tests_at(schema, AT_START)
    over_all = _tests_at(schema, OVER_ALL)
    at_end = _tests_at(schema, AT_END)
    late = {*may_come_late, *_added_at_start(schema)}
    beforehand = [part for part in over_all if isinstance(part, Atom) and part.name not in late]
    return Halves(
        start=_half(schema, schema.name, AT_START, (*at_start, *beforehand, Not(running)), running),
        end=_half(schema, f"{schema.name} ends", AT_END, (running, *at_end), Not(running)),
        invariant=Junction("and", over_all),
        flows=_effects_at(schema, OVER_ALL),
        at_start=Junction("and", at_start),
        at_end=Junction("and", at_end),
    )


def late_predicates(domain: Domain) -> set[str]:
    """The predicates that an action may need over all, although no order of events has them true before its start.

    The start itself may bring a derived one about. And actions that start at one instant may supply one another.
    """
    needed_to_add = defaultdict[str, set[str]](set)
    for schema in domain.schemas:
        needed = {atom.name for atom, time in syntax.required_atoms(schema.condition) if time == OVER_ALL}
        added = _added_at_start(schema)
        for name in added:
            needed_to_add[name] |= needed - added
    late = set(domain.rules)
    for name in list(needed_to_add):
        reached = set[str]()
        pending = [name]
        while pending:
            fresh = needed_to_add[pending.pop()] - reached
            reached |= fresh
            pending += fresh
        if name in reached:
            late.add(name)
    return late


def timed_schemas(problem: Problem) -> dict[float, Schema]:
    """An action for each time at which the problem changes something. Each can happen once, after those before it."""
    effects_at = defaultdict[float, list[Effect]](list)
    for time, effect in problem.timed:
        effects_at[time].append(effect)
    schemas: dict[float, Schema] = {}
    for number, time in enumerate(sorted(effects_at)):
        needs: list[Formula] = [Not(passed_atom(number))]
        if number > 0:
            needs.append(passed_atom(number - 1))
        effects = (*effects_at[time], Effect(passed_atom(number)))
        schemas[time] = Schema(f"at {time}", (), Junction("and", tuple(needs)), effects, None, problem.node)
    return schemas


def _half(schema: Schema, name: str, time: str, needs: tuple[Formula, ...], mark: Atom | Not) -> Schema:
    effects = [replace(_untimed(effect), time="") for effect in _effects_at(schema, time)]
    return Schema(name, schema.parameters, Junction("and", needs), (*effects, Effect(mark)), None, schema.node)


def _effects_at(schema: Schema, time: str) -> tuple[Effect, ...]:
    return tuple(effect for effect in schema.effects if effect.time == time)


def _added_at_start(schema: Schema) -> set[str]:
    return {effect.change.name for effect in _effects_at(schema, AT_START) if isinstance(effect.change, Atom)}


def _tests_at(schema: Schema, time: str) -> tuple[Formula, ...]:
    """The parts of the condition that belong to this time. One that names no time belongs to the start."""
    tests = []
    for part in _conjuncts(schema.condition):
        times = _times(part) or {AT_START}
        if times == {time}:
            tests.append(_untimed(part))
    return tuple(tests)


def _conjuncts(formula: Formula) -> list[Formula]:
    """The smallest parts that must all hold."""
    match formula:
        case Junction("and", parts):
            return [each for part in parts for each in _conjuncts(part)]
        case Quantified("forall", parameters, body):
            return [Quantified("forall", parameters, each) for each in _conjuncts(body)]
        case Timed(time, body):
            return [Timed(time, each) for each in _conjuncts(body)]
    return [formula]


def _times(formula: Formula) -> set[str]:
    match formula:
        case Timed(time, _):
            return {time}
        case Not(body) | Quantified(_, _, body):
            return _times(body)
        case Junction(_, parts):
            return set[str]().union(*map(_times, parts))
    return set()


def _untimed(part: Any) -> Any:
    """Any piece of syntax without its times, and with ?duration as a number like any other."""
    if isinstance(part, Timed):
        return _untimed(part.body)
    if part == syntax.DURATION:
        return OWN_DURATION
    if type(part) is tuple:
        return tuple(map(_untimed, part))
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{each.name: _untimed(getattr(part, each.name)) for each in fields(part)})
    return part
