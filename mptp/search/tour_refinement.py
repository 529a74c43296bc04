"""Carries an order of stops out leg by leg, and repairs it on the way (Zhang and Shah, 2016, Algorithm 1).

A *stop* is a fact to make true at a place, and has a number (`tour_problem.py`). An *order* lists all the stops, from
the start to the end, and a *leg* leads from one of them to the next.

To *refine* a leg is to find its actions and its true cost. That is a small best-first search in the task itself, so
doors, work at a stop and every condition hold, and each plan that comes out is valid. If a leg's cost is far from its
estimate, 2-opt repairs the order. If a leg fails, the refiner tries these in turn:

1. Do a later stop first, since that may unblock this one.
2. Search the last few legs again as one, which finds a recharge that was needed earlier.
3. Forbid the leg, and repair the order.
"""

import math

import numpy as np

from mptp.pddl.task import State
from mptp.search.best_first import BestFirst
from mptp.search.incumbent import Incumbent
from mptp.search.oracle import NOWHERE
from mptp.search.reordering import two_opt
from mptp.search.space import Heuristic, Node, Space
from mptp.search.tour_problem import TourProblem

_MAX_LEGS_BACK = 4  # earlier legs that are searched again together with one that failed
_MAX_STEPS_PER_LEG = 2000  # search steps; a leg that takes more is no simple trip to a stop
_MAX_DEAD_ENDS = 30  # in one order; after that the task is taken to be no tour

_Leg = tuple[int, int]  # the stop at which it starts, and the one at which it ends


class Refiner:
    """Turns orders of stops into plans, and offers those to the incumbent.

    It writes what it learns into the problem's `costs` and `orderings`. In its methods, `reached[i]` is the node at
    which stop `order[i]` is done.
    """

    def __init__(self, space: Space, problem: TourProblem, incumbent: Incumbent) -> None:
        self._space = space
        self._problem = problem
        self._incumbent = incumbent
        self._searched: dict[tuple[Node, int, bool], Node | None] = {}  # by the arguments of `_reach`
        self._refined_legs: set[_Leg] = set()

    def refine(self, order: list[int], theta: float, repairs: bool = True) -> list[int]:
        """Carry the order out, and return it as it was repaired.

        A leg causes a repair if its cost misses its estimate by more than `theta` times the mean leg. Without
        `repairs` this is the paper's top-down planning, which fails where a leg does.
        """
        reached = [self._space.root]
        dead_ends = 0
        while len(reached) < len(order):
            index = len(reached)
            previous = reached[-1]
            node = self._reach(previous, order[index])
            if node is None and repairs:
                order, node = self._with_another_stop_first(order, index, previous)
            if node is None and repairs and self._search_again_from_earlier(order, reached):
                continue

            leg = order[index - 1], order[index]
            if node is not None:
                reached.append(node)
                if repairs and self._learn_cost(order, leg, previous, node, theta):
                    order = self._repair(order, leg, reached)
                continue

            # Nothing helped, so this is a dead end.
            self._problem.costs[leg] = math.inf
            dead_ends += 1
            if not repairs or dead_ends > _MAX_DEAD_ENDS:
                return order
            repaired = self._repair(order, leg, reached)
            if repaired == order:
                return order
            order = repaired
        self._incumbent.offer(reached[-1])
        return order

    def _learn_cost(self, order: list[int], leg: _Leg, first: Node, last: Node, theta: float) -> bool:
        """The first time that a leg is refined, replace its estimate with the cost from its first node to its last.

        Returns whether the two differ so much that the order needs a repair.
        """
        if leg in self._refined_legs or last is first:
            return False
        self._refined_legs.add(leg)
        costs = self._problem.costs
        estimates = costs[order[:-1], order[1:]]
        tolerance = theta * estimates[np.isfinite(estimates)].sum() / len(estimates)
        # A stop's own work costs the same from everywhere, so the estimates leave it out.
        travel = last.cost - first.cost - self._work_between(first, last)
        surprise = abs(travel - costs[leg])
        costs[leg] = travel
        return surprise > tolerance

    def _work_between(self, first: Node, last: Node) -> float:
        """The part of the cost from one node to a descendant that is not travel."""
        work = 0.0
        node = last
        while node is not first and node.action and node.parent:
            work += self._problem.routes.residual[node.action.index]
            node = node.parent
        return work

    def _repair(self, order: list[int], leg: _Leg, reached: list[Node]) -> list[int]:
        """A better order, now that this leg's cost has changed. `reached` is cut back to where the two orders part."""
        repaired = two_opt(self._problem.costs, self._problem.orderings, order, list(leg), shifts=True)
        for index, stop in enumerate(order):
            if stop != repaired[index]:
                del reached[index:]
                break
        return repaired

    def _with_another_stop_first(self, order: list[int], index: int, node: Node) -> tuple[list[int], Node | None]:
        """Move to `index` the first remaining stop that can be reached from the node.

        Returns the new order and the node at that stop, or the old order and None.
        """
        orderings = self._problem.orderings
        waiting = order[index:-1]
        candidates = waiting or [order[-1]]  # the end only when nothing else is left
        for may_pass_stops in (False, True):
            for offset, stop in enumerate(candidates):
                if any(later == stop and earlier in waiting for earlier, later in orderings):
                    continue
                arrival = self._reach(node, stop, may_pass_stops)
                if arrival is None:
                    continue
                # The stops that were tried from here and failed may need this one, so they stay behind it for good.
                for blocked in waiting[:offset]:
                    if (node, blocked, False) in self._searched:
                        orderings.append((stop, blocked))
                rest = [other for other in order[index:] if other != stop]
                return [*order[:index], stop, *rest], arrival
        return order, None

    def _search_again_from_earlier(self, order: list[int], reached: list[Node]) -> bool:
        """Try to reach the next stop by one search that starts some stops back, and may spend more on the way.

        Returns whether that worked. If so, `reached` is rewritten from there on, and includes the next stop.
        """
        if not self._space.task.variables:
            return False  # only a number, such as a battery's charge, is worth going back for
        next_index = len(reached)
        latest_start = next_index - 2
        earliest_start = max(latest_start - _MAX_LEGS_BACK + 1, 0)
        for start in range(latest_start, earliest_start - 1, -1):
            stops = order[start + 1 : next_index + 1]
            guide = _ThroughStops(self._problem, stops)
            last = self._search(reached[start], guide, stops)
            if last is None:
                continue
            way = [reached[start], *last.lineage()[reached[start].depth :]]
            del reached[start + 1 :]
            for count in range(1, len(stops)):
                nodes_that_far = (node for node in way if guide.stops_done(node.state) >= count)
                reached.append(next(nodes_that_far, last))
            reached.append(last)
            return True
        return False

    def _reach(self, node: Node, stop: int, may_pass_stops: bool = False) -> Node | None:
        """The node at which the stop is done, by one leg from this node, or None if no such leg is found.

        Unless `may_pass_stops` is set, the leg keeps away from the other stops' places if it can.
        """
        key = node, stop, may_pass_stops
        if key not in self._searched:
            self._searched[key] = self._search_leg(node, stop, may_pass_stops)
        return self._searched[key]

    def _search_leg(self, node: Node, stop: int, may_pass_stops: bool) -> Node | None:
        problem = self._problem
        if self._is_end(stop):
            targets = sorted(problem.routes.ends)
            if not targets:
                return None
            if may_pass_stops:
                # More may be left of the goal than a drive, which only the task's own heuristic sees.
                return self._search(node, self._space.heuristic, [stop])
        elif self._is_done(node, problem.facts[stop]):
            return node
        else:
            targets = [problem.places[stop]]
        origin = problem.routes.place(node.state, node.place)
        return self._search(node, _TowardsPlaces(problem, origin, targets, may_pass_stops), [stop])

    def _is_end(self, stop: int) -> bool:
        return stop == len(self._problem.facts) - 1

    def _is_done(self, node: Node, fact: int) -> bool:
        """Whether a stop's fact holds. If it is no goal, it is enough that it held at some time."""
        if node.state.facts & fact:
            return True
        if self._space.task.goal.true & fact:
            return False
        return any(earlier.state.facts & fact for earlier in node.lineage())

    def _search(self, start: Node, guide: Heuristic, stops: list[int]) -> Node | None:
        """The first node found in which these stops' facts hold or, if the last of them is the end, the task's goal."""
        subgoal = None
        if not self._is_end(stops[-1]):
            subgoal = sum(self._problem.facts[stop] for stop in stops)
        found = Incumbent()
        search = BestFirst(self._space.subproblem(start, guide, subgoal), found)
        for _ in range(_MAX_STEPS_PER_LEG):
            if found.best is not None or not search.step():
                break
        self._incumbent.expansions += found.expansions
        return found.best


class _TowardsPlaces:
    """The heuristic for one leg: the distance to the nearest target.

    It is not admissible. Unless `may_pass_stops` is set or there is no other way, it takes the other stops' places for
    dead ends, so that the leg does not visit them out of turn.
    """

    def __init__(self, problem: TourProblem, origin: int, targets: list[int], may_pass_stops: bool) -> None:
        self._routes = problem.routes
        to_go = problem.direct[:, targets].min(axis=1)
        if may_pass_stops or to_go[origin] == math.inf:
            to_go = problem.distances[:, targets].min(axis=1)
        else:
            other_stops = problem.stop_places - {origin, *targets}
            to_go[list(other_stops)] = math.inf
        self._to_go: list[float] = to_go.tolist()

    def cost(self, state: State, place: int) -> float:
        place = self._routes.place(state, place)
        if place == NOWHERE:
            return 0.0
        return self._to_go[place]

    steps = cost


class _ThroughStops:
    """The heuristic for several legs: the distance through the remaining stops in their order.

    It is not admissible, because the search is free to find a cheaper order.
    """

    def __init__(self, problem: TourProblem, stops: list[int]) -> None:
        self._routes = problem.routes
        stops = [stop for stop in stops if problem.facts[stop]]  # the end has no fact and no place
        self._facts = [problem.facts[stop] for stop in stops]
        places = [problem.places[stop] for stop in stops]
        # For each stop, the distance from every place to it and on through the later stops.
        self._to_go: list[list[float]] = []
        onward = 0.0
        for index in reversed(range(len(places))):
            to_go = problem.distances[:, places[index]] + onward
            self._to_go.insert(0, to_go.tolist())
            if index > 0:
                onward = to_go[places[index - 1]]

    def stops_done(self, state: State) -> int:
        """How many of the stops are done before the first one that is not."""
        for index, fact in enumerate(self._facts):
            if not state.facts & fact:
                return index
        return len(self._facts)

    def cost(self, state: State, place: int) -> float:
        next_stop = self.stops_done(state)
        place = self._routes.place(state, place)
        if next_stop == len(self._facts) or place == NOWHERE:
            return 0.0
        return self._to_go[next_stop][place]

    steps = cost
