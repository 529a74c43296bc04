"""Gives a domain that only says where the robot is the bridge that it lacks, so that no search need know."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from mptp.base.errors import InputError, unknown
from mptp.base.settings import BridgeNames
from mptp.pddl import syntax
from mptp.pddl.syntax import Arithmetic, Atom, Compare, Domain, Effect, Fluent, Not, Problem, Schema, Update

# No PDDL name holds a space, so these are never the user's.
LENGTH = "motion length"
STANDSTILL = "motion standstill"  # seconds of a drive in which the robot stands; one of no length has a few
_PACE = "motion pace"  # seconds a metre
_TOTAL = Fluent("motion total")


def likely_position(domain: Domain, problem: Problem, regions: Collection[str]) -> str | None:
    """For a suggestion only: a predicate that an action moves, best one that starts out in a single region."""
    moved = [name for schema in domain.schemas for name in sorted(moved_by(schema)) if len(domain.predicates[name]) < 3]
    starts = {name: [fact for fact in problem.facts if fact.name == name] for name in moved}
    return min(
        moved,
        key=lambda name: (not any(set(fact.args) & set(regions) for fact in starts[name]), len(starts[name]) or 99),
        default=None,
    )


def moved_by(schema: Schema) -> set[str]:
    """The predicates that the action deletes with some arguments and adds with others."""
    added = [effect.change for effect in schema.effects if isinstance(effect.change, Atom)]
    return {new.name for new in added for old in _deleted(schema) if old.name == new.name and old != new}


def _deleted(schema: Schema) -> list[Atom]:
    return [e.change.body for e in schema.effects if isinstance(e.change, Not) and isinstance(e.change.body, Atom)]


class Position:
    """The predicate that says where a robot is."""

    def __init__(self, domain: Domain, problem: Problem, name: str, regions: Collection[str], place: str) -> None:
        self._domain, self._problem, self.name, self._place = domain, problem, name, place
        if name not in domain.predicates:
            raise self._error(unknown("predicate", name, domain.predicates))
        declared = domain.predicates[name]
        if len(declared) not in (1, 2):
            raise self._error(f"{name!r} takes {len(declared)} arguments; expected a region, or a robot and a region")
        if not any(self._arrivals(schema) for schema in domain.schemas):
            raise self._error(f"no action makes {name!r} true, so the robot would never move")
        known = [{fact.args[i] for fact in problem.facts if fact.name == name} for i in range(len(declared))]
        typed = [set(self._problem.of_types(each.types)) for each in declared]
        scores = [(bool(k & set(regions)), len(t & set(regions)), len(t)) for k, t in zip(known, typed, strict=True)]
        self._region = scores.index(max(scores))

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._place}: position: {cause}")

    def _arrivals(self, schema: Schema) -> list[Effect]:
        return [e for e in schema.effects if isinstance(e.change, Atom) and e.change.name == self.name]

    def region(self, atom: Any) -> str:
        return atom.args[self._region]

    def places(self) -> list[str]:
        return self._problem.of_types(self._domain.predicates[self.name][self._region].types)

    def subject(self, atom: Any) -> str | None:
        return atom.args[1 - self._region] if len(atom.args) > 1 else None

    def robots(self) -> list[str]:
        """The predicate may place other things too. A robot is what moves in every action that moves anything."""
        moves = [each for each in self._domain.schemas if self.name in moved_by(each)]
        placed, found = {self.subject(fact) for fact in self._problem.facts if fact.name == self.name}, []
        for schema in moves or self._domain.schemas:
            types = {each.name: each.types for each in schema.parameters}
            terms = [self.subject(each.change) for each in self._arrivals(schema) if not each.parameters]
            found += [
                {o for t in terms if t for o in (self._problem.of_types(types[t]) if t in types else [t])}
            ] * bool(terms)
        candidates = (set.intersection(*found) or set.union(*found)) if found else set()
        return sorted(candidates & placed or candidates)

    def drives(self, schema: Schema, robots: Collection[str]) -> Iterator[tuple[Effect, str | None]]:
        """Each effect that may put a robot somewhere, limited to robots, with where the robot was."""
        before = [*_deleted(schema), *(atom for atom, _ in syntax.required_atoms(schema.condition))]
        types = {each.name: each.types for each in schema.parameters}
        for effect in self._arrivals(schema):
            subject, conditions = self.subject(effect.change), effect.conditions
            if subject:
                kinds = (types | dict(effect.parameters)).get(subject)
                if not set(robots) & set(self._problem.of_types(kinds) if kinds else [subject]):
                    continue
                conditions += (syntax.Junction("or", tuple(Atom("=", (subject, robot)) for robot in robots)),)
            origins = [self.region(a) for a in before if a.name == self.name and self.subject(a) == subject]
            yield replace(effect, conditions=conditions), next(iter(origins), None)


def with_calls(
    domain: Domain, problem: Problem, position: Position, names: BridgeNames, speeds: dict[str, float]
) -> tuple[Domain, Problem]:
    """`speeds` is by robot, or has one entry of any name. A call's objects are the robot, if named, and the region."""
    schemas = []
    for schema in domain.schemas:
        calls, legs = list[Effect](), set[tuple[str | None, str]]()
        for effect, origin in position.drives(schema, speeds):
            subject, region = position.subject(effect.change), position.region(effect.change)
            trigger = Fluent(names.motion, (subject, region) if subject else (region,))
            calls.append(replace(effect, change=Update("assign", trigger, 1.0)))
            legs.add((origin, region))
        if calls:
            schema = with_lengths(schema, names.length or "", legs)
            paid = [replace(each, change=Update("increase", _TOTAL, Fluent(names.cost))) for each in calls]
            schema = replace(schema, effects=(*schema.effects, *calls, *paid), duration=_timed(schema, calls, speeds))
        schemas.append(schema)
    problem = replace(problem, values=problem.values | paces(speeds) | {_TOTAL: 0.0})
    return replace(domain, schemas=schemas), problem if problem.metric is not None else replace(problem, metric=_TOTAL)


def _timed(schema: Schema, calls: list[Effect], speeds: dict[str, float]) -> tuple[Compare, ...] | None:
    """A constant duration is a placeholder for the drive's."""
    if not schema.duration or any(each.operator != "=" or syntax.fluents_read(each.right) for each in schema.duration):
        return schema.duration
    call: Any = calls[0].change
    return drive_time(call.fluent.args[:-1] if len(speeds) > 1 else ())


def drive_time(robot: tuple[str, ...]) -> tuple[Compare, ...]:
    """The robot's term is given where there are several."""
    seconds = Arithmetic("+", (Arithmetic("*", (Fluent(LENGTH), Fluent(_PACE, robot))), Fluent(STANDSTILL)))
    return (Compare("=", syntax.DURATION, seconds),)


def paces(speeds: dict[str, float]) -> dict[Fluent, float]:
    return {Fluent(_PACE, (robot,) if len(speeds) > 1 else ()): 1 / speed for robot, speed in speeds.items()}


def with_lengths(schema: Schema, length: str, legs: Collection[tuple[str | None, str]]) -> Schema:
    """Where the action reads the length between the two ends of its own drive, it reads that of the motion."""

    def is_own(args: tuple[str, ...]) -> bool:
        return any(set(args) == {start, end} or (start is None and args[-1] == end) for start, end in legs)

    def swapped(part: Any) -> Any:
        if isinstance(part, Fluent):
            return Fluent(LENGTH) if part.name == length and is_own(part.args) else part
        if type(part) is tuple:
            return tuple(map(swapped, part))
        names = [name for name in getattr(part, "__dataclass_fields__", ()) if name != "node"]
        return replace(part, **{name: swapped(getattr(part, name)) for name in names}) if names else part

    return swapped(schema)
