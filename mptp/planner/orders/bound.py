"""A lower bound on the makespan of a task that is too large to ground. Admissible, and read from the syntax alone.

A goal needs a visit to a place if every action that can meet it needs a robot there. The robots' tours through those
places are then bounded as in search/temporal/visit_bound.py.
"""

import math

import numpy as np

from mptp.base.compiled import Array
from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Schema
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.planner.orders.driving import predicates_changed
from mptp.planner.orders.logistics import Logistics
from mptp.planner.position import moved_by
from mptp.search.routes import shortest_legs
from mptp.search.temporal.drive_table import DriveTable
from mptp.search.temporal.positions import START
from mptp.search.temporal.visit_bound import least_tours


def least_cost_of_orders(logistics: Logistics, relaxed: DriveTable) -> float:
    """What every plan costs at least. Minus infinity unless the metric is the makespan, and lengths time the drives."""
    if not _is_makespan_of_fixed_drives(logistics, relaxed):
        return -math.inf
    numbers = logistics.driving.numbers
    work = _work_by_place(logistics)
    legs = []
    last_legs = []
    for number, robot in enumerate(logistics.robots):
        seconds = _least_seconds(logistics, relaxed, number)
        stops = [numbers[place] for place in (logistics.starts[number], *work)]
        legs.append(seconds[np.ix_(stops, stops)])
        end = logistics.ends.get(robot)
        to_end = np.zeros(len(stops))
        if end:
            to_end = seconds[stops, numbers[end]]
        last_legs.append(to_end)
    bound = least_tours(np.array(legs), list(work.values()), np.array(last_legs), adds_up=False)
    return bound if math.isfinite(bound) else -math.inf


def _is_makespan_of_fixed_drives(logistics: Logistics, relaxed: DriveTable) -> bool:
    """Whether the makespan is minimised, and nothing that can change has a say in how long a drive takes."""
    problem = logistics.problem
    if problem.metric != syntax.TOTAL_TIME or problem.maximize:
        return False
    if any(isinstance(effect.change, syntax.Update) for _, effect in problem.timed):
        return False
    durations = logistics.driving.schema.duration or ()
    timing = set[str]().union(*(syntax.fluents_read(limit.right) for limit in durations))
    changing = syntax.functions_written(logistics.domain) | relaxed.answers.keys()
    return timing & changing <= {LENGTH, STANDSTILL}


def _work_by_place(logistics: Logistics) -> dict[str, float]:
    """The places that must be visited, each with its seconds. Of two goals only the longer counts: they may overlap."""
    work: dict[str, float] = {}
    for atom, truth in logistics.goals:
        if not truth:
            continue
        place = _place_of(logistics, atom)
        if place and place not in logistics.starts:
            work[place] = max(work.get(place, 0.0), _least_work(logistics, atom))
    return work


def _least_seconds(logistics: Logistics, relaxed: DriveTable, robot: int) -> Array:
    """[from place, to place]: the least time in which the robot with this number gets there, by any drives."""
    driving = logistics.driving
    numbers = {place: number for number, place in enumerate(relaxed.places)}
    columns = np.array([numbers.get(place, START) for place in driving.places])

    def seconds_from(rows: Array) -> Array:
        answers = {name: table[robot][np.ix_(rows, columns)] for name, table in relaxed.answers.items()}
        return np.nan_to_num(driving.seconds(logistics.robots[robot], answers), nan=math.inf, posinf=math.inf)

    seconds = seconds_from(columns)
    from_start = seconds_from(np.full_like(columns, START))
    # The robot's first place stands for its start too, which only shortens the drives from there.
    first = driving.numbers[logistics.starts[robot]]
    seconds[first] = np.minimum(seconds[first], from_start[first])
    seconds[:, columns == START] = math.inf
    return shortest_legs(seconds)


def _least_work(logistics: Logistics, goal: Atom) -> float:
    """For how long any action that adds such a fact keeps a robot at one place."""
    position = logistics.driving.position.name
    if position not in moved_by(logistics.driving.schema):
        return 0.0
    times = []
    for schema in logistics.domain.schemas:
        if goal.name not in predicates_changed(schema.effects):
            continue
        needs = [time for atom, time in syntax.required_atoms(schema.condition) if atom.name == position]
        floors = [limit.right for limit in schema.duration or () if limit.operator[0] != "<"]
        seconds = max([0.0, *(floor for floor in floors if isinstance(floor, float))])
        times.append(seconds if needs == ["over all"] else 0.0)
    return min(times, default=0.0)


def _place_of(logistics: Logistics, goal: Atom) -> str | None:
    """The one place at which a robot must have been for this fact to come true, if there is such a place."""
    if goal.name in logistics.domain.rules or any(effect.change == goal for _, effect in logistics.problem.timed):
        return None
    places = set[str | None]()
    for schema in logistics.domain.schemas:
        for effect in schema.effects:
            if isinstance(effect.change, Atom) and effect.change.name == goal.name:
                places |= _places_of(logistics, schema, dict(zip(effect.change.args, goal.args, strict=True)))
    return places.pop() if len(places) == 1 else None


def _places_of(logistics: Logistics, schema: Schema, binding: syntax.Binding) -> set[str | None]:
    """Where the action may take place with these objects, going by the facts that never change. None is anywhere."""
    driving = logistics.driving
    position = driving.position
    binding = {term: name for term, name in binding.items() if term.startswith("?")}
    if schema is driving.schema:
        args = tuple(binding.get(each.name, "") for each in schema.parameters)
        return {driving.destination(args) or None}
    needs = [syntax.bound(atom, binding) for atom, _ in syntax.required_atoms(schema.condition)]
    others = [each for each in logistics.domain.schemas if each is not driving.schema]
    only_drives_place = position.name not in predicates_changed(effect for each in others for effect in each.effects)
    subjects = {position.subject(fact) for fact in position.facts()}
    spots = [position.region(atom) for atom in needs if atom.name == position.name]
    if not spots or not only_drives_place or not subjects <= {None, *logistics.robots}:
        return {None}
    if spots[0] in driving.numbers:
        return {spots[0]}
    for atom in needs:
        if atom.name not in driving.changing and spots[0] in atom.args:
            facts = [fact for fact in logistics.problem.facts if fact.name == atom.name and _matches(atom, fact)]
            return {fact.args[atom.args.index(spots[0])] for fact in facts} & set(driving.places)
    return {None}


def _matches(atom: Atom, fact: Atom) -> bool:
    return all(term.startswith("?") or term == name for term, name in zip(atom.args, fact.args, strict=True))
