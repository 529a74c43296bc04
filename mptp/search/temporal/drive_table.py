"""A table that stands in for the motion planner, and the cheapest chains of moves on it (Floyd and Warshall).

A move is a durative action that calls for a drive. The table need not be symmetric or keep the triangle inequality, and
may lack entries. If its answers are lower bounds, so are the times and prices of `Moves`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mptp.pddl.logic import Range, Sum, Variable, bits, reads
from mptp.pddl.task import Action, Call
from mptp.pddl.timed_task import Durative, TimedTask
from mptp.search.attachment import Outcome
from mptp.search.routes import shortest_legs
from mptp.search.temporal.positions import START, Spot, Whereabouts, door_approaches, position_facts

_TIE_BREAK = 1e-4  # the weight of a move and of a second, so that of two equally dear chains the shorter is taken


@dataclass
class DriveTable:
    """An attachment whose state is each robot's place, and whose answers are looked up."""

    robots: list[str]
    """The robots' names."""
    places: list[str]
    """The names of the regions and door approaches. The first place stands for each robot's own start."""
    answers: dict[str, NDArray[np.float64]]
    """For each answer's name, its values by [robot, from, to]. Where any answer is infinite there is no way."""

    def spot(self, call: Call) -> Spot:
        """Who drives where. A call's last object is the place, and in a fleet its first is the robot."""
        place = self.places.index(call.args[-1])
        if len(self.robots) == 1:
            return Spot(0, place)
        return Spot(self.robots.index(call.args[0]), place)

    def initial_state(self) -> tuple[int, ...]:
        """Every robot at its start."""
        return (START,) * len(self.robots)

    def lower_bound(self, call: Call, state: tuple[int, ...] | None) -> float:
        """Nothing, since the answer itself is as quick to get."""
        return 0.0

    def outcomes(self, call: Call, state: tuple[int, ...]) -> Iterator[Outcome[tuple[int, ...]]]:
        """The table's entry for this drive, if it has one."""
        robot, place = self.spot(call)
        values = {name: float(table[robot, state[robot], place]) for name, table in self.answers.items()}
        if math.isfinite(sum(values.values())):
            yield Outcome(values, (*state[:robot], place, *state[robot + 1 :]))


class Floors(NamedTuple):
    """The least values that a task's expressions can take in any state."""

    may_be_negative: frozenset[Variable] = frozenset()
    """The numbers of which nothing is known. All others are at least 0."""

    def of(self, amount: Sum, answers: dict[Variable, float]) -> float:
        """A lower bound on the amount, given lower bounds on some of a call's answers."""

        def span(variable: Variable) -> Range:
            if variable in self.may_be_negative:
                return -math.inf, math.inf
            return answers.get(variable, 0.0), math.inf

        return amount.span(span)[0]

    def seconds(self, durative: Durative, answers: dict[Variable, float]) -> float:
        """A lower bound on the action's duration."""
        minima = [self.of(amount, answers) for sign, amount in durative.limits if sign[0] != "<"]
        return max([0.0, *minima])

    def price(self, durative: Durative, answers: dict[Variable, float]) -> float:
        """A lower bound on what the action adds to a metric that cannot fall, time aside."""
        return max(self.of(durative.start.cost, answers), 0.0) + max(self.of(durative.end.cost, answers), 0.0)


def _floors_of(timed: TimedTask) -> Floors:
    """A number stays at least 0 if it starts so, never flows away, and is only ever given such values."""
    task = timed.task
    negative = {each for each in task.variables if task.initial.values[each.slot] < 0}
    for durative in timed.duratives:
        negative.update(variable for variable, rate in durative.rates if rate < 0)
    assignments = [each for action in task.actions for each in action.assignments]
    while True:
        floors = Floors(frozenset(negative))
        for variable, amount in assignments:
            if variable not in negative and floors.of(amount, {}) < 0:
                negative.add(variable)
        if negative == floors.may_be_negative:
            return floors


class Leg(NamedTuple):
    """A robot's drive from one place to another."""

    robot: int
    origin: int
    place: int


class Moves:
    """The moves of a timed task, and what they come to on a table of drives."""

    def __init__(self, timed: TimedTask, table: DriveTable, floors: Floors | None = None) -> None:
        self.timed = timed
        """The task."""
        self.table = table
        """The table."""
        self.moves = {
            each: table.spot(timed.calls[each.start]) for each in timed.duratives if each.start in timed.calls
        }
        """For each move, who drives where."""
        self.spots = position_facts(timed.task, self.moves, table.places)
        """For each fact that says where a robot is, that robot and that place."""
        self.mask = sum(1 << fact for fact in self.spots)
        """Those facts as a bit set."""
        self.whereabouts = [self._whereabouts(robot) for robot in range(len(table.robots))]
        """For each robot, where it may stand when."""
        self.floors = floors or _floors_of(timed)
        """Lower bounds on the task's durations and prices."""

        self._approaches = door_approaches(timed.task, self.moves, table.places)
        self._options: dict[Leg, list[tuple[float, Action]]] = defaultdict(list)  # the starts, each with its weight
        self._seconds, self._prices, self._weights = self._single_moves()
        self._chains: dict[Leg, list[list[Leg]]] = {}

    @cached_property
    def seconds(self) -> NDArray[np.float64]:
        """The least time that any chain of moves takes, by [robot, from, to]."""
        return _by_any_chain(self._seconds)

    @cached_property
    def prices(self) -> NDArray[np.float64]:
        """The least that any chain of moves adds to the metric, time aside, by [robot, from, to]."""
        return _by_any_chain(self._prices)

    @cached_property
    def _weights_to_go(self) -> NDArray[np.float64]:
        return _by_any_chain(self._weights)

    def as_estimates(self) -> "Moves":
        """The moves if no number is ever negative. That is no proof, but a better guide than a floor of nothing."""
        if not self.floors.may_be_negative:
            return self
        for move in self.moves:
            _, numbers = reads(move.start.cost, move.end.cost, *(amount for _, amount in move.limits))
            if self.floors.may_be_negative.intersection(numbers):
                return Moves(self.timed, self.table, Floors())
        return self

    def needed_by(self, facts: int) -> list[Spot]:
        """Where these facts have the robots."""
        return [self.spots[fact] for fact in bits(facts & self.mask)]

    def chains(self, robot: int, origin: int, place: int) -> list[list[Leg]]:
        """Ways from one place to another, of at least one move: the cheapest, and the direct one if that differs."""
        direct = Leg(robot, origin, place)
        if direct not in self._chains:
            chains = []
            stops = self._cheapest_stops(direct)
            if stops:
                chains.append([Leg(robot, *pair) for pair in pairwise(self._without_idle_stops(robot, stops))])
            if direct in self._options and [direct] not in chains:
                chains.append([direct])
            self._chains[direct] = chains
        return self._chains[direct]

    def start_of(self, leg: Leg, facts: int) -> Action | None:
        """The start of the cheapest move that drives this leg of a chain, among those that the facts allow."""
        for _, start in self._options[leg]:
            if start.condition.true & ~facts == 0 and start.condition.false & facts == 0:
                return start
        return None

    def _whereabouts(self, robot: int) -> Whereabouts:
        destinations = {move: spot.place for move, spot in self.moves.items() if spot.robot == robot}
        positions = sum(1 << fact for fact, spot in self.spots.items() if spot.robot == robot)
        has_way = np.all([np.isfinite(answer[robot]) for answer in self.table.answers.values()], axis=0)
        return Whereabouts(self.timed.task, destinations, positions, has_way)

    def _single_moves(self) -> NDArray[np.float64]:
        """The least seconds, price and weight of one move, each by [robot, from, to]. Also files the moves by leg."""
        place_count = len(self.table.places)
        tables = np.full((3, len(self.table.robots), place_count, place_count), math.inf)
        least_seconds, least_prices, least_weights = tables
        for move, (robot, place) in self.moves.items():
            for origin in self.whereabouts[robot].origins[move]:
                leg = Leg(robot, origin, place)
                answers = {each: float(self.table.answers[each.name][leg]) for each in self.timed.answers}
                seconds = self.floors.seconds(move, answers)
                price = self.floors.price(move, answers)
                weight = (self.timed.time_weight + _TIE_BREAK) * seconds + price + _TIE_BREAK
                least_seconds[leg] = min(least_seconds[leg], seconds)
                least_prices[leg] = min(least_prices[leg], price)
                least_weights[leg] = min(least_weights[leg], weight)
                self._options[leg].append((weight, move.start))
        for options in self._options.values():
            options.sort(key=lambda option: option[0])
        return tables

    def _cheapest_stops(self, trip: Leg) -> list[int]:
        """The places on the cheapest chain of at least one move, with both its ends. Empty if there is none."""
        stops = [trip.origin]
        while len(stops) == 1 or stops[-1] != trip.place:
            totals = self._weights[trip.robot, stops[-1]] + self._weights_to_go[trip.robot, :, trip.place]
            if totals.min() == math.inf:
                return []
            stops.append(int(totals.argmin()))
        return stops

    def _without_idle_stops(self, robot: int, stops: list[int]) -> list[int]:
        """Leaves out the regions that one move can skip.

        A stop in a large region looks like a gain, since the table lets the robot arrive on one side and leave from the
        other, but it never is one. A stop at a door opens that door.
        """
        kept = [stops[0]]
        index = 0
        while index < len(stops) - 1:
            farthest = index + 1
            for later in range(index + 2, len(stops)):
                if stops[later - 1] in self._approaches:
                    break
                if Leg(robot, stops[index], stops[later]) in self._options:
                    farthest = later
            index = farthest
            kept.append(stops[index])
        return kept


def _by_any_chain(single_moves: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([shortest_legs(of_one_robot) for of_one_robot in single_moves])
