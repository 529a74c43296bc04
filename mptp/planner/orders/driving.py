"""The action that drives, read for all pairs of places at once. So none of its robots × places² forms is ground."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from mptp.base.compiled import Array
from mptp.pddl import syntax
from mptp.pddl.derivation import atoms_in
from mptp.pddl.syntax import Arithmetic, Atom, Binding, Domain, Expression, Fluent, Not, Problem, Schema, Update
from mptp.planner.orders.narrowing import Name
from mptp.planner.position import Position

_OPERATORS: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


class MisfitError(Exception):
    """The task is no routing problem, so the general search has to plan it. The text says why."""


def predicates_changed(effects: Iterable[syntax.Effect]) -> set[str]:
    """The predicates that these effects add or delete."""
    names = set()
    for effect in effects:
        change = effect.change.body if isinstance(effect.change, Not) else effect.change
        if isinstance(change, Atom):
            names.add(change.name)
    return names


class Driving:
    """The domain's one drive, whose parameters are at most a robot, an origin and a destination.

    Its tables are read as [origin, destination], by the numbers of `places`.
    """

    def __init__(self, domain: Domain, problem: Problem, schema: Schema, position: Position, robots: list[str]) -> None:
        arrivals = list(position.arrivals(schema, robots))
        parameters = dict(schema.parameters)
        if len(arrivals) != 1 or arrivals[0].region not in parameters:
            raise MisfitError(f"{schema.name!r} does not take one robot to any place")
        self._arrival = arrivals[0]
        if parameters.keys() - {self._arrival.robot, self._arrival.origin, self._arrival.region}:
            raise MisfitError(f"{schema.name!r} has parameters besides a robot and two places")
        self.schema = schema
        self.position = position
        self._problem = problem
        # In a replan, the position itself knows only the first problem.
        self._placings = [fact for fact in problem.facts if fact.name == position.name]
        self.places = position.places()
        self.numbers = {place: number for number, place in enumerate(self.places)}
        self._destinations = set(problem.of_types(parameters[self._arrival.region]))
        self.predicates = predicates_changed(schema.effects)
        """Those that a drive changes."""
        effects = [effect for each in domain.schemas for effect in each.effects]
        self.changing = predicates_changed([*effects, *(effect for _, effect in problem.timed)]) | set(domain.rules)
        """The predicates that anything changes."""
        tested = [atom for atom, _ in atoms_in(schema.condition) if self._arrival.region in atom.args]
        self.takes_places = any(atom.name in self.predicates for atom in tested)
        """Whether a robot keeps others from the place where it stands, as by `(free ?to)`."""
        self._tables: dict[Atom | Fluent, Array] = {}

    def name(self, robot: str, origin: str, place: str) -> Name:
        """This robot's drive between two places."""
        objects = {self._arrival.robot: robot, self._arrival.origin: origin, self._arrival.region: place}
        return Name(self.schema.name, tuple(objects[each.name] for each in self.schema.parameters))

    def destination(self, args: tuple[str, ...]) -> str:
        """Where the drive with these arguments ends."""
        return syntax.binding_of(self.schema.parameters, args)[self._arrival.region]

    def start(self, robot: str) -> Atom:
        """The fact that says where the robot is at first."""
        facts = [fact for fact in self._placings if self.position.subject(fact) in (None, robot)]
        if len(facts) != 1:
            raise MisfitError(f"{robot or 'the robot'} does not start at one place")
        return facts[0]

    def is_adrift(self, robot: str) -> bool:
        """Whether the start has a twin that only a drive deletes, as in a replan of a robot that has left its place."""
        twins = [Atom(name, self.start(robot).args) for name in self.predicates - {self.position.name}]
        return any(twin in self._problem.facts for twin in twins)

    def roads(self, robot: str) -> Array:
        """Which drives the facts that never change allow, such as `(connected ?from ?to)`."""
        allowed = np.tile([place in self._destinations for place in self.places], (len(self.places), 1))
        for atom, _ in syntax.required_atoms(self.schema.condition):
            if atom.name not in self.changing:
                allowed &= self._table(syntax.bound(atom, self._binding(robot))) == 1
        return allowed

    def spanning_drives(self, robot: str) -> list[Name]:
        """One drive to each place that the robot can reach, by breadth-first search."""
        roads = self.roads(robot)
        np.fill_diagonal(roads, False)
        origins = [self.numbers[self.position.region(self.start(robot))]]
        is_new = np.ones(len(self.places), bool)
        drives = []
        for origin in origins:  # which grow meanwhile
            for place in np.flatnonzero(roads[origin] & is_new):
                is_new[place] = False
                origins.append(int(place))
                drives.append(self.name(robot, self.places[origin], self.places[place]))
        if self.takes_places:  # then the one way back to the start may be through another robot's
            start = self.places[origins[0]]
            drives += [self.name(robot, self.places[origin], start) for origin in np.flatnonzero(roads[:, origins[0]])]
        return drives

    def seconds(self, robot: str, answers: dict[str, Array]) -> Array:
        """How long each drive takes, given tables of the motion planner's answers."""
        floors = [limit.right for limit in self.schema.duration or () if limit.operator[0] != "<"]
        seconds = np.zeros((len(self.places), len(self.places)))
        for floor in floors:
            seconds = np.maximum(seconds, self._value(floor, robot, answers))
        return seconds

    def change(self, function: str, robot: str, answers: dict[str, Array]) -> Array:
        """What each drive adds to this function."""
        seconds = self.seconds(robot, answers)
        answers = answers | {syntax.DURATION.name: seconds}
        total = np.zeros_like(seconds)
        for effect in self.schema.effects:
            update = effect.change
            if not isinstance(update, Update) or update.fluent.name != function:
                continue
            amount = self._value(update.value, robot, answers)
            if effect.time == "over all":
                amount = amount * seconds
            if update.operator == "assign":
                amount = amount - self._value(update.fluent, robot, answers)
            total += -amount if update.operator == "decrease" else amount
        return total

    def _binding(self, robot: str) -> Binding:
        return {self._arrival.robot or "": robot}

    def _value(self, expression: Expression, robot: str, answers: dict[str, Array]) -> Any:
        """A number or a table. Numbers that change are taken at their first values, and undefined ones are NaN."""
        if isinstance(expression, Arithmetic):
            operands = [self._value(each, robot, answers) for each in expression.operands]
            if expression.operator == "-" and len(operands) == 1:
                return -operands[0]
            with np.errstate(all="ignore"):
                return reduce(_OPERATORS[expression.operator], operands)
        if not isinstance(expression, Fluent):
            return expression
        if expression.name in answers:
            return answers[expression.name]
        return self._table(syntax.bound(expression, self._binding(robot)))

    def _table(self, pattern: Atom | Fluent) -> Array:
        """The first values of a function, or 1 for a true fact. It broadcasts along a place that it does not name."""
        if pattern not in self._tables:
            terms = (self._arrival.origin, self._arrival.region)
            origins, places = (self.places if term in pattern.args else [""] for term in terms)
            table = np.empty((len(origins), len(places)))
            for row, origin in enumerate(origins):
                for column, place in enumerate(places):
                    ground = syntax.bound(pattern, {terms[0] or "": origin, terms[1]: place})
                    table[row, column] = self._problem.values.get(ground, math.nan)
                    if ground in self._problem.facts:
                        table[row, column] = 1.0
            self._tables[pattern] = table
        return self._tables[pattern]
