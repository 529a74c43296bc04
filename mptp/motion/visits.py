"""The routes through a building, cut at their rides.

A *visit* is the part of a route between two rides: from a lift's stop, to some targets on that floor, to a stop. A
*hop* is a visit with the ride after it, as made from one stage of the route graph (route_graph.py). Rides take the same
time between any two floors, so the orders of the floors tie, and many hops make the same visit.

The hops are listed by Dijkstra's algorithm over the stages and stops. A hop is left out only if lengths alone show that
no route through it can beat a given cost. visit_search.py searches the visits.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.route_graph import FINISHED, Exit, Stage
from mptp.motion.targets import Target

NO_STOP = -1  # in place of a stop's node, where a route starts or ends

_MOST_PARTS = 100_000  # about a second of enumerating

Done = tuple[int, ...]
"""The numbers of the targets that have been reached, sorted. One that was reached twice is there twice."""


class Visit(NamedTuple):
    """What a robot does on one floor between two rides. It leaves the order of the targets open."""

    entry: int
    """The node of the stop at which it begins."""
    door: int
    """The door that is open then."""
    done: Done
    """Its targets."""
    end: int
    """The node of the stop at which it ends."""


class Arrival(NamedTuple):
    """Where a route stands before a visit."""

    stage: int
    """The stage of the route graph."""
    entry: int
    """The node of the stop."""


class Hop(NamedTuple):
    """A visit and the ride after it, if any."""

    visit: Visit
    """Where the robot drives."""
    arrival: Arrival
    """Where the hop leads."""
    tolls: float
    """The least that its exits and its ride cost."""
    by_length: float
    """The least that it costs in all, if the belief costs nothing."""
    stages: frozenset[int]
    """The stages through which it may lead."""


class _Part(NamedTuple):
    """The first part of a visit, up to one of its targets."""

    stage: int
    done: Done
    place: Target


class _Ways(NamedTuple):
    """What is known of all the ways to make one part. The fields are those of a Hop."""

    tolls: float
    by_length: float
    stages: frozenset[int]


class Visits:
    """The hops of all routes that may cost less than `limit`.

    `to_go` is that of the route graph of the `stages`. In the first stage the robot stays on the node `start`.
    Raises CutShortError if the hops are too many, or if the time is spent.
    """

    def __init__(
        self, finder: Pathfinder, stages: Sequence[Stage], to_go: Array, start: int, limit: float, budget: Budget
    ) -> None:
        roadmap = finder.roadmap
        assert roadmap.world.building is not None
        self._finder = finder
        self._stages = stages
        self._to_go = to_go
        self._budget = budget
        self._floors = roadmap.world.building.floor_numbers(roadmap.points)
        self._targets = list(dict.fromkeys(each.target for stage in stages for each in stage.exits))
        self._numbers = {target: number for number, target in enumerate(self._targets)}
        self._next_targets: dict[tuple[Done, int], set[int]] = defaultdict(set)  # by what is done, and the open door
        self._part_count = 0

        tails = roadmap.graph.tails
        heads = roadmap.graph.heads
        self.is_ride = self._floors[tails] != self._floors[heads]
        """For each edge of the roadmap, whether it leads to another floor."""
        self._rides: dict[int, dict[int, float]] = defaultdict(dict)  # [from stop][to stop]: the cost
        for edge in np.flatnonzero(self.is_ride):
            self._rides[int(tails[edge])][int(heads[edge])] = float(finder.edge_costs[edge])
        stops = np.union1d(tails[self.is_ride], heads[self.is_ride]).tolist()
        self._stops = {node: self._mark(node) for node in stops}
        self._start = self._mark(start)

        self.first = [(each.toll, Arrival(each.stage, NO_STOP)) for each in stages[0].exits]
        """How a route may begin, each with its toll."""
        self.hops: dict[Arrival, list[Hop]] = {}
        """The hops that may follow each arrival."""
        self._explore(limit)

    def stages_of(self, visit: Visit) -> list[Stage]:
        """The stages of one visit by itself. They allow each order of its targets that some hop has."""
        states: list[tuple[Done, int]] = [((), visit.door)]
        stages = []
        for done, door in states:  # which grow meanwhile
            exits = []
            if done == visit.done:
                exits.append(Exit(self._stops[visit.end]))
            for number in sorted(self._next_targets[done, door]):
                if done.count(number) == visit.done.count(number):
                    continue
                target = self._targets[number]
                more = _with(done, number)
                if more == visit.done and visit.end == NO_STOP:
                    exits.append(Exit(target))
                    continue
                if (more, target.door) not in states:
                    states.append((more, target.door))
                exits.append(Exit(target, states.index((more, target.door))))
            stages.append(Stage(door, exits))
        return stages

    def _mark(self, node: int) -> Target:
        """A target that ends no motion, and asks nothing of the belief."""
        return Target("", np.array([node]), self._finder.roadmap.points[node], np.zeros(1), None)

    def _explore(self, limit: float) -> None:
        serial_numbers = count()
        queue = [(toll, next(serial_numbers), arrival) for toll, arrival in self.first]
        heapq.heapify(queue)
        while queue:
            cost, _, arrival = heapq.heappop(queue)
            if arrival.stage == FINISHED or arrival in self.hops:
                continue
            self._budget.check()
            self.hops[arrival] = list(self._hops_from(arrival, limit - cost))
            for hop in self.hops[arrival]:
                heapq.heappush(queue, (cost + hop.by_length, next(serial_numbers), hop.arrival))

    def _hops_from(self, arrival: Arrival, limit: float) -> Iterator[Hop]:
        """The hops through which the rest of a route may cost less than `limit`."""
        entry = self._stops.get(arrival.entry, self._start)
        floor = self._floors[entry.nodes[0]]
        ends = [node for node in self._stops if self._floors[node] == floor]
        first_door = self._stages[arrival.stage].door
        parts = {_Part(arrival.stage, (), entry): _Ways(0.0, 0.0, frozenset([arrival.stage]))}
        while parts:
            for part, (tolls, by_length, stages) in parts.items():
                visit = Visit(arrival.entry, first_door, part.done, NO_STOP)
                if part.stage == FINISHED:
                    yield Hop(visit, Arrival(FINISHED, NO_STOP), tolls, by_length, stages)
                    continue
                for end in ends:
                    to_end = by_length + self._length(part, self._stops[end])
                    for stop, ride in self._rides[end].items():
                        if to_end + ride + self._to_go[part.stage, stop] < limit:
                            after = Arrival(part.stage, stop)
                            yield Hop(visit._replace(end=end), after, tolls + ride, to_end + ride, stages)
            parts = self._extended(parts, floor, limit)

    def _extended(self, parts: dict[_Part, _Ways], floor: int, limit: float) -> dict[_Part, _Ways]:
        """The parts that have one more target on this floor."""
        self._part_count += len(parts)
        if self._part_count > _MOST_PARTS:
            raise CutShortError(Reason.TOO_MANY_ROUTES)
        longer: dict[_Part, _Ways] = {}
        for part, (tolls, by_length, stages) in parts.items():
            if part.stage == FINISHED:
                continue
            door, exits = self._stages[part.stage]
            for target, next_stage, toll in exits:
                if floor not in self._floors[target.nodes]:
                    continue
                so_far = by_length + self._length(part, target) + toll
                if so_far + self._to_go[next_stage, target.nodes].min() >= limit:
                    continue
                number = self._numbers[target]
                self._next_targets[part.done, door].add(number)
                next_part = _Part(next_stage, _with(part.done, number), target)
                known = longer.get(next_part, _Ways(math.inf, math.inf, frozenset([next_stage])))
                longer[next_part] = _Ways(
                    min(known.tolls, tolls + toll), min(known.by_length, so_far), known.stages | stages
                )
        return longer

    def _length(self, part: _Part, target: Target) -> float:
        """The least control and goal terms of a drive from the part's end to the target."""
        tree = self._finder.tree(target, self._stages[part.stage].door)
        return float(tree.costs[part.place.nodes].min())


def _with(done: Done, number: int) -> Done:
    return tuple(sorted((*done, number)))
