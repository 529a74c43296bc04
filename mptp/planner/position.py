"""The predicate that says where a robot is, and the actions that change it."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from mptp.base.errors import InputError, unknown
from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Domain, Effect, Junction, Not, Problem, Schema


class Arrival(NamedTuple):
    """An effect that puts a robot somewhere. Its terms are the action's variables, or objects."""

    effect: Effect
    """With a condition that limits it to robots."""
    robot: str | None
    """None if the predicate takes only a region."""
    origin: str | None
    """None if the action does not say where the robot was."""
    region: str


def moved_by(schema: Schema) -> set[str]:
    """The predicates that the action deletes with some arguments and adds with others."""
    moved = set()
    for new in _added(schema):
        if any(old.name == new.name and old != new for old in _deleted(schema)):
            moved.add(new.name)
    return moved


def likely_position(domain: Domain, problem: Problem, regions: Collection[str]) -> str | None:
    """For a suggestion only: a predicate that an action moves, best one that starts out in a single region."""

    def rank(name: str) -> tuple[bool, bool, int]:
        facts = [fact for fact in problem.facts if fact.name == name]
        names_a_region = any(arg in regions for fact in facts for arg in fact.args)
        return not names_a_region, not facts, len(facts)

    moved = [name for schema in domain.schemas for name in sorted(moved_by(schema))]
    return min((name for name in moved if len(domain.predicates[name]) <= 2), key=rank, default=None)


class Position:
    """A predicate of a region, or of a region and what is in it, such as (robot_at ?robot ?place)."""

    def __init__(self, domain: Domain, problem: Problem, name: str, regions: Collection[str], place: str) -> None:
        """`place` is where the user named it, for errors."""
        self.name = name
        self._domain = domain
        self._problem = problem
        if name not in domain.predicates:
            raise InputError(f"{place}: position: {unknown('predicate', name, domain.predicates)}")
        count = len(domain.predicates[name])
        if count not in (1, 2):
            cause = f"{name!r} takes {count} arguments; expected a region, or a robot and a region"
            raise InputError(f"{place}: position: {cause}")
        if not any(self._placing_effects(schema) for schema in domain.schemas):
            raise InputError(f"{place}: position: no action makes {name!r} true, so the robot would never move")
        self._region_index = max(range(count), key=lambda index: self._likeness(index, set(regions)))

    def region(self, atom: Atom) -> str:
        """The argument of this fact that names the region."""
        return atom.args[self._region_index]

    def subject(self, atom: Atom) -> str | None:
        """The argument of this fact that names what is there, if it has one."""
        if len(atom.args) == 1:
            return None
        return atom.args[1 - self._region_index]

    def facts(self) -> list[Atom]:
        """The facts of this predicate that hold at the start."""
        return [fact for fact in self._problem.facts if fact.name == self.name]

    def places(self) -> list[str]:
        """The objects that can stand for the region."""
        return self._problem.of_types(self._domain.predicates[self.name][self._region_index].types)

    def robots(self) -> list[str]:
        """The predicate may place other things too. A robot is what moves in every action that moves anything."""
        moves = [schema for schema in self._domain.schemas if self.name in moved_by(schema)]
        movers = []
        for schema in moves or self._domain.schemas:
            effects = [effect for effect in self._placing_effects(schema) if not effect.parameters]
            if effects:
                movers.append({name for effect in effects for name in self._subjects(schema, effect)})
        if not movers:
            return []
        candidates = set.intersection(*movers) or set.union(*movers)
        placed = candidates.intersection(self.subject(fact) for fact in self.facts())
        return sorted(placed or candidates)

    def arrivals(self, schema: Schema, robots: Collection[str]) -> Iterator[Arrival]:
        """Each effect of the action that may put one of these robots somewhere."""
        before = [*_deleted(schema), *(atom for atom, _ in syntax.required_atoms(schema.condition))]
        for effect in self._placing_effects(schema):
            assert isinstance(effect.change, Atom)
            subject = self.subject(effect.change)
            region = self.region(effect.change)
            if subject:
                if set(robots).isdisjoint(self._subjects(schema, effect)):
                    continue
                is_robot = Junction("or", tuple(Atom("=", (subject, robot)) for robot in robots))
                effect = replace(effect, conditions=(*effect.conditions, is_robot))
            origins = (self.region(atom) for atom in before if atom.name == self.name and self.subject(atom) == subject)
            yield Arrival(effect, subject, next(origins, None), region)

    def is_confined_to(self, schema: Schema, arrival: Arrival, regions: set[str]) -> bool:
        """Whether types and unchanging facts let the action start only in these regions, or end only in them."""
        terms = [term for term in (arrival.origin, arrival.region) if term]
        return any(self._objects_for(schema, term) <= regions for term in terms)

    def _objects_for(self, schema: Schema, term: str) -> set[str]:
        """The objects that a term of the action may stand for, and perhaps some more."""
        if not term.startswith("?"):
            return {term}
        objects = set(self.places())
        types = dict(schema.parameters)
        if term in types:
            objects.intersection_update(self._problem.of_types(types[term]))
        added = {atom.name for each in self._domain.schemas for atom in _added(each)}
        for atom, _ in syntax.required_atoms(schema.condition):
            known = {fact for fact in self._problem.facts if fact.name == atom.name}
            if term in atom.args and known and atom.name not in added:
                objects &= {fact.args[atom.args.index(term)] for fact in known}
        return objects

    def _likeness(self, index: int, regions: set[str]) -> tuple[bool, int, int]:
        """How much this argument looks like the region: by the first facts, and then by its type."""
        starts_in_region = any(fact.args[index] in regions for fact in self.facts())
        objects = self._problem.of_types(self._domain.predicates[self.name][index].types)
        return starts_in_region, len(regions.intersection(objects)), len(objects)

    def _placing_effects(self, schema: Schema) -> list[Effect]:
        return [each for each in schema.effects if isinstance(each.change, Atom) and each.change.name == self.name]

    def _subjects(self, schema: Schema, effect: Effect) -> list[str]:
        """The objects that this effect may place."""
        assert isinstance(effect.change, Atom)
        subject = self.subject(effect.change)
        if subject is None:
            return []
        types = dict((*schema.parameters, *effect.parameters))
        if subject in types:
            return self._problem.of_types(types[subject])
        return [subject]


def _added(schema: Schema) -> list[Atom]:
    return [effect.change for effect in schema.effects if isinstance(effect.change, Atom)]


def _deleted(schema: Schema) -> list[Atom]:
    negated = [effect.change.body for effect in schema.effects if isinstance(effect.change, Not)]
    return [body for body in negated if isinstance(body, Atom)]
