"""States a task's orders as a routing model on one table of drives, and turns the routes into lists of actions."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise, product

import numpy as np

from mptp.base import clock
from mptp.base.compiled import Array
from mptp.pddl.logic import EPSILON, Variable
from mptp.pddl.syntax import Atom
from mptp.planner.drive_calls import LENGTH
from mptp.planner.orders.chains import Chain, Goal
from mptp.planner.orders.driving import MisfitError
from mptp.planner.orders.gauges import Refill
from mptp.planner.orders.logistics import Logistics, goal_text
from mptp.planner.orders.narrowing import Name, name_of
from mptp.planner.orders.replay import Entry
from mptp.planner.orders.steps import Step
from mptp.search.routing.model import Charge, Charger, Model, Order, Routing, Stop, Variant, Vehicle, Visit
from mptp.search.temporal.drive_table import DriveTable
from mptp.search.temporal.positions import START

_MOST_WINDOWS = 8  # choices among the windows of one chain's steps
_GAP = 0.01  # seconds that a stop is given on top of its work, for the separations between events


class Dispatching:
    """The model. Its places are those of `Driving`, and then one more for where each robot really stands at first."""

    def __init__(self, logistics: Logistics, table: DriveTable, stretch: float, is_exclusive: bool) -> None:
        """Drives are taken to be `stretch` times as long as the table says. If `is_exclusive`, nothing overlaps."""
        self._logistics = logistics
        self._driving = logistics.driving
        self._table = table
        self._stretch = stretch
        self._start = len(self._driving.places)
        self._stations: dict[Atom | str, int] = {}
        self._chains: dict[tuple[int, int, int], Chain] = {}  # by order, variant and robot
        self._refills: list[dict[int, Refill]] = []  # by charger and robot
        self._previous: dict[int, Array] = {}  # by robot, where drives follow roads: the last place but one of each
        self._counts_time = logistics.surveys[0].repertoire.timed.time_weight > 0
        robots = range(len(logistics.robots))
        self.model = Model(
            [self._vehicle(robot) for robot in robots],
            [self._order(number, goal) for number, goal in enumerate(logistics.orders)],
            self._chargers(),
            "makespan" if self._counts_time and not is_exclusive else "cost",
        )

    def itineraries(self, routing: Routing) -> list[list[Entry]]:
        """For each robot, the actions of its route."""
        routes = enumerate(routing.routes)
        return [list(self._itinerary(robot, route, self._last_place(robot, routing))) for robot, route in routes]

    def exits(self, routing: Routing, count: int) -> list[Name]:
        """Drives by which a robot that is done could make room: on the spot, to its start and to the nearest places."""
        names = []
        places = self._driving.places
        for robot, (vehicle, route) in enumerate(zip(self.model.vehicles, routing.routes, strict=True)):
            start = self._driving.numbers[self._logistics.starts[robot]]
            last = route[-1].place if route else start
            end = self._last_place(robot, routing)
            if end is not None:
                last = end
            nearest = np.argsort(vehicle.seconds[last, : self._start], kind="stable")[:count]
            for place in (last, start, *nearest):
                if places[place] not in self._table.places or places[last] not in self._table.places:
                    continue
                names.append(self._driving.name(self._logistics.robots[robot], places[last], places[place]))
                names.append(self._driving.name(self._logistics.robots[robot], places[place], places[last]))
        return names

    def _vehicle(self, robot: int) -> Vehicle:
        clock.check()
        name = self._logistics.robots[robot]
        _, chains, gauges = self._logistics.surveys[robot]
        # A drive from the start is the same action as one from the robot's first place, but has its own answers.
        tables = [self._drives(robot, from_start) for from_start in (False, True)]
        seconds, costs, energy = (self._joined(robot, *pair) for pair in zip(*tables, strict=True))
        if not (self._driving.roads(name) | np.eye(self._start, dtype=bool)).all():
            seconds, self._previous[robot] = _along_roads(seconds)
            costs, _ = _along_roads(costs)
            energy, _ = _along_roads(energy)
        # The orders that are on board count as a load, so that none is ever negative.
        room = [float(chains.free_slots()), *map(gauges.at_first, gauges.loads)]
        on_board = np.zeros(len(room))
        for ways in filter(None, chains.ways.values()):
            on_board += np.maximum(-np.sum(self._loads(robot, ways[0]), axis=0), 0.0)
        charge = math.inf
        if gauges.battery:
            charge = max(gauges.at_first(gauges.battery), 0.0)
        end = self._logistics.ends.get(name)
        return Vehicle(
            start=self._start,
            seconds=seconds,
            end=self._driving.numbers[end] if end else None,
            costs=None if self._counts_time else costs,
            energy=energy if gauges.battery else None,
            capacity=tuple(on_board + room + EPSILON),
            load=tuple(on_board),
            charge=charge,
            full_charge=min((refill.full for refill in gauges.refills), default=charge),
        )

    def _drives(self, robot: int, from_start: bool) -> list[Array]:
        """The seconds, cost and energy of each drive between two places, which are infinite if there is none."""
        name = self._logistics.robots[robot]
        repertoire, _, gauges = self._logistics.surveys[robot]
        numbers = {place: number for number, place in enumerate(self._table.places)}
        columns = np.array([numbers.get(place, START) for place in self._driving.places])
        rows = np.full_like(columns, START) if from_start else columns
        answers = {key: each[robot][np.ix_(rows, columns)] for key, each in self._table.answers.items()}
        is_possible = np.isfinite(answers[LENGTH]) & (columns != START) & self._driving.roads(name)
        answers = {key: np.where(is_possible, each, 0.0) * self._stretch for key, each in answers.items()}
        seconds = self._driving.seconds(name, answers)
        costs = seconds
        sample = next((step for step in repertoire.steps if step.is_drive), None)
        terms = [term for event in sample.events for term in event.cost.terms] if sample else []
        priced = [f * answers[term.name] for term, f in terms if isinstance(term, Variable) and term.name in answers]
        if priced:
            costs = np.sum(priced, axis=0)
        energy = np.zeros_like(seconds)
        if gauges.battery:
            energy = -gauges.battery.sign * self._driving.change(gauges.battery.variable.name, name, answers)
        is_possible &= np.isfinite(seconds + costs + energy)
        return [np.where(is_possible, np.maximum(each, 0.0), math.inf) for each in (seconds, costs, energy)]

    def _joined(self, robot: int, between_places: Array, from_start: Array) -> Array:
        """One table with the start as its last place. A robot that is at a place already makes no drive to it."""
        first = self._driving.numbers[self._logistics.starts[robot]]
        table = np.full((self._start + 1, self._start + 1), math.inf)
        table[:-1, :-1] = between_places
        table[-1, :-1] = from_start[first]
        if not self._driving.is_adrift(self._logistics.robots[robot]):
            table[-1, first] = 0.0
        np.fill_diagonal(table, 0.0)
        return table

    def _loads(self, robot: int, chain: Chain) -> list[tuple[float, ...]]:
        """For each step, the slots that it takes and then what it adds to each load."""
        _, chains, gauges = self._logistics.surveys[robot]
        pairs = zip(chain, chains.slots_taken(chain), strict=True)
        return [(slots, *(gauges.used(gauge, step) for gauge in gauges.loads)) for step, slots in pairs]

    def _order(self, number: int, goal: Goal) -> Order:
        clock.check()
        robots_by_stops = defaultdict[tuple[Stop, ...], dict[int, Chain]](dict)
        for robot, survey in enumerate(self._logistics.surveys):
            for chain in survey.chains.ways.get(goal, []):
                for stops in self._stops(robot, chain):
                    robots_by_stops[stops][robot] = chain
        if not robots_by_stops:
            raise MisfitError(f"the work for {goal_text(goal)} has no place, or fits no window")
        for variant, chains in enumerate(robots_by_stops.values()):
            self._chains |= {(number, variant, robot): chain for robot, chain in chains.items()}
        return Order(tuple(Variant(stops, frozenset(robots)) for stops, robots in robots_by_stops.items()))

    def _stops(self, robot: int, chain: Chain) -> Iterator[tuple[Stop, ...]]:
        """The chain's stops, for each choice of windows. A step with no place is taken where the one before it is."""
        repertoire, _, gauges = self._logistics.surveys[robot]
        place = next((step.place for step in chain if step.place), None)
        if place is None:
            return
        choices = []
        for step, load in zip(chain, self._loads(robot, chain), strict=True):
            place = step.place or place
            seconds = repertoire.seconds(step)
            energy = gauges.used(gauges.battery, step) if gauges.battery else 0.0
            cost = self._cost(robot, step, seconds)
            number = self._driving.numbers[place]
            station = self._station(robot, step)
            choices.append(
                [
                    Stop(number, seconds + _GAP, first, last + seconds + _GAP, load, energy, cost, station)
                    for first, last in repertoire.windows(step)
                ]
            )
        yield from islice(product(*choices), _MOST_WINDOWS)

    def _station(self, robot: int, step: Step) -> int | None:
        lock: Atom | str | None = self._logistics.surveys[robot].repertoire.station(step)
        if lock is None and self._driving.takes_places:
            lock = step.place
        if lock is None:
            return None
        return self._stations.setdefault(lock, len(self._stations))

    def _chargers(self) -> list[Charger]:
        """Robots that refill alike at a place share one."""
        refills = defaultdict[Charger, dict[int, Refill]](dict)
        for robot, survey in enumerate(self._logistics.surveys):
            for refill in survey.gauges.refills:
                step = refill.step
                assert step.place is not None
                place = self._driving.numbers[step.place]
                cost = self._cost(robot, step, refill.seconds)
                station = self._station(robot, step)
                charger = Charger(
                    place, refill.seconds + _GAP, refill.seconds_per_unit, refill.is_partial, cost, station
                )
                refills[charger][robot] = refill
        self._refills = list(refills.values())
        return [replace(charger, vehicles=frozenset(robots)) for charger, robots in refills.items()]

    def _cost(self, robot: int, step: Step, seconds: float) -> float:
        if self._counts_time:
            return seconds
        return sum(self._logistics.surveys[robot].repertoire.value(event.cost) for event in step.events)

    def _itinerary(self, robot: int, route: tuple[Visit | Charge, ...], end: int | None) -> Iterator[Entry]:
        chains = self._logistics.surveys[robot].chains
        here = self._start
        time = 0.0
        for call in route:
            if isinstance(call, Charge):
                refill = self._refills[call.charger][robot]
                steps = [refill.step]
                repeats = max(math.ceil(call.gain / refill.portion - EPSILON), 1)
            else:
                steps = chains.alike(self._chains[call.order, call.variant, robot][call.stop])
                repeats = 1
            is_arrival = steps[0].is_drive  # the drive itself is the work
            yield from self._trip(robot, here, call.place, time, is_arrival and here == self._start)
            if not is_arrival:
                yield from [Entry(call.start, call.end, tuple(name_of(step.events[0]) for step in steps))] * repeats
            here = call.place
            time = call.end
        if end is not None:
            yield from self._trip(robot, here, end, time, False)

    def _last_place(self, robot: int, routing: Routing) -> int | None:
        """Where the goal wants the robot. Or its first place, if it would keep another robot from a stop."""
        end = self.model.vehicles[robot].end
        route = routing.routes[robot]
        if end is not None or not route or not self._driving.takes_places:
            return end
        others = [call for each in routing.routes if each is not route for call in each]
        is_in_the_way = any(call.place == route[-1].place for call in others)
        first = self._logistics.starts[robot]
        if is_in_the_way and first in self._table.places:
            return self._driving.numbers[first]
        return None

    def _trip(self, robot: int, origin: int, place: int, time: float, must_drive: bool) -> Iterator[Entry]:
        """The drives from one place to another, which leave at this time."""
        name = self._logistics.robots[robot]
        names = [*self._driving.places, self._logistics.starts[robot]]
        is_adrift = origin == self._start and self._driving.is_adrift(name)
        if names[origin] == names[place] and not must_drive and not is_adrift:
            return
        stops = [place]
        while robot in self._previous and self._previous[robot][origin, stops[-1]] != origin:
            stops.append(self._previous[robot][origin, stops[-1]])
        for here, there in pairwise([origin, *reversed(stops)]):
            if len(stops) > 1 and names[here] == names[there] and not is_adrift:
                continue
            arrival = time + self.model.vehicles[robot].seconds[here, there]
            yield Entry(time, arrival, (self._driving.name(name, names[here], names[there]),))
            time = arrival


def _along_roads(table: Array) -> tuple[Array, Array]:
    """The least sums over chains of drives, and the last place but one of each chain."""
    from scipy.sparse.csgraph import shortest_path  # most domains have no roads

    graph = np.ma.masked_invalid(table + EPSILON)  # since to scipy a 0 is no edge
    sums, previous = shortest_path(graph, return_predecessors=True)
    return sums, previous
