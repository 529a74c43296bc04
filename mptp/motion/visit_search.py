"""Bounds all routes through a building by searching each visit to a floor once, however many routes make it.

The label search (label_search.py) would repeat a visit (visits.py) for every set of floors that can come before it,
although only the belief links it to them. That link is cut here: out of a lift, the robot sets off with any heading
and certain of its pose. A visit then costs no more than in any route. So the cheapest *chain* of hops bounds all
routes, up to what thinning loses. The bound is tight where the robot sees well near the lifts.

A visit counts with its length until it lies on the cheapest chain, and only then is searched. That is LazySP (Dellin
and Srinivasa, 2016).

A chain is no plan, since its beliefs do not join up. But a label search that keeps to its paths soon finds one.
"""

import heapq
import math
from collections.abc import Sequence
from itertools import count

import numpy as np
from msgspec.structs import replace

from mptp.base.clock import Budget
from mptp.belief.track import HEADING
from mptp.motion.label_search import Effort
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.route_graph import FINISHED, RouteGraph, Stage, build_route_graph
from mptp.motion.targets import CERTAIN, Belief
from mptp.motion.visits import NO_STOP, Arrival, Hop, Visit, Visits
from mptp.motion.walk_search import search_walk


class VisitSearch:
    """The visits of the routes that may cost less than `limit`, in the route graph of these stages.

    In the first stage the robot does not drive. Raises CutShortError if the visits are too many to list.
    """

    def __init__(
        self,
        finder: Pathfinder,
        stages: Sequence[Stage],
        routes: RouteGraph,
        start: Belief,
        limit: float,
        budget: Budget,
    ) -> None:
        self._finder = finder
        self._routes = routes
        self._start = start
        self._visits = Visits(finder, stages, routes.to_go, start.node, limit, budget)
        self._edge_costs = np.where(self._visits.is_ride, math.inf, finder.edge_costs)
        self._costs: dict[Visit, float] = {}
        self._labels: dict[Visit, int] = {}
        self._chain: tuple[Hop, ...] = ()
        self._is_near_a_path = np.zeros(len(finder.roadmap.points), bool)

    def least_cost(self, ratio: float, limit: float, effort: Effort) -> float:
        """The cost of the cheapest chain, with its visits searched anew at this ratio, or `limit` if that is less."""
        self._costs.clear()
        self._labels.clear()
        while True:
            cost, self._chain = self._cheapest_chain(limit)
            hop = next((hop for hop in self._chain if hop.visit not in self._costs), None)
            if hop is None:
                return cost
            self._search(hop, ratio, limit, limit - cost, effort)

    def narrowed(self) -> RouteGraph:
        """The route graph, kept to the cheapest chain and the visits' paths. Beside a stop is room to join them up."""
        stages = sorted({0, FINISHED}.union(*(hop.stages for hop in self._chain)))
        to_go = np.full_like(self._routes.to_go, math.inf)
        to_go[stages] = np.where(self._is_near_a_path, self._routes.to_go[stages], math.inf)
        return self._routes._replace(to_go=to_go)

    def labels_unshared(self) -> int:
        """The labels that `least_cost` would have taken, had it searched a visit once for each stage that makes it."""
        uses = {(arrival.stage, hop.visit) for arrival, hops in self._visits.hops.items() for hop in hops}
        return sum(self._labels.get(visit, 0) for _, visit in uses)

    def _cheapest_chain(self, limit: float) -> tuple[float, tuple[Hop, ...]]:
        """Its cost by what is known so far, and its hops. They are the limit and none if no chain costs less."""
        serial_numbers = count()
        queue: list[tuple[float, int, Arrival, tuple[Hop, ...]]] = []
        for toll, arrival in self._visits.first:
            heapq.heappush(queue, (toll, next(serial_numbers), arrival, ()))
        closed = set()
        while queue and queue[0][0] < limit:
            cost, _, arrival, chain = heapq.heappop(queue)
            if arrival.stage == FINISHED:
                return cost, chain
            if arrival in closed:
                continue
            closed.add(arrival)
            for hop in self._visits.hops[arrival]:
                price = max(hop.by_length, hop.tolls + self._costs.get(hop.visit, 0.0))
                heapq.heappush(queue, (cost + price, next(serial_numbers), hop.arrival, (*chain, hop)))
        return limit, ()

    def _search(self, hop: Hop, ratio: float, limit: float, allowance: float, effort: Effort) -> None:
        """Search the hop's visit, which is of no use if the belief adds more than `allowance` to the hop."""
        finder = self._finder
        graph = finder.roadmap.graph
        stages = self._visits.stages_of(hop.visit)
        routes = build_route_graph(graph, self._edge_costs, self._routes.turn_cost, finder.cost, stages)
        # A motion that has failed before its ride cannot fail after it. The weight is lowered by the most that can be.
        most_for_risk = limit - self._routes.to_go[0, self._start.node]
        weights = replace(finder.weights, risk=max(finder.weights.risk - most_for_risk, 0.0))
        visit_limit = hop.by_length - hop.tolls + allowance

        spent_before = effort.spent
        starts = self._starts(hop.visit, routes)
        walk = search_walk(finder.edge_cache, routes, weights, starts, ratio, visit_limit, effort)
        self._costs[hop.visit] = min(walk.cost, visit_limit)
        self._labels[hop.visit] = effort.spent - spent_before

        for path in walk.paths:
            self._is_near_a_path[list(path)] = True
        for stop in {hop.visit.entry, hop.visit.end} - {NO_STOP}:
            self._is_near_a_path[graph.heads[graph.starts[stop] : graph.starts[stop + 1]]] = True

    def _starts(self, visit: Visit, routes: RouteGraph) -> list[Belief]:
        """The beliefs with which it may begin. Out of a lift, one has each heading that could save a turn."""
        if visit.entry == NO_STOP:
            return [self._start]
        graph = self._finder.roadmap.graph
        headings = graph.shapes[graph.starts[visit.entry] : graph.starts[visit.entry + 1], HEADING].tolist()
        headings += routes.facings[~np.isnan(routes.facings)].tolist()
        return [Belief(visit.entry, visit.door, heading, CERTAIN) for heading in headings]
