"""Improves a tour whose legs' costs depend on those before them. It proves nothing.

No table can price such a tour. So the routing solver only proposes orders (`routing/neighbours.py`), and the attachment
prices them. One is kept if it is cheaper, or dearer by less than a random allowance whose mean falls to 0.

The attachment's calls take most of the time, so one is made only while a forecast says that the order may be kept. The
forecast and the solver share a table of *hopes*. These sink from what legs have cost so far to their estimates, so
likely legs are tried first and long shots last.

Attached states with one signature share their prices, and a walk is drawn to where that errs. So an order counts as the
best only at its true cost. The task's conditions are left to `tour_refinement.py`.
"""

import math
from collections.abc import Callable, Hashable
from itertools import pairwise

import numpy as np

from mptp.base.compiled import Array
from mptp.pddl.task import Call
from mptp.search.oracle import Oracle
from mptp.search.routing.neighbours import Neighbours
from mptp.search.tour_problem import TourProblem

_TABLES_PER_STOP = 10  # each table of hopes serves as many proposals as there are stops
_FIRST_ALLOWANCE = 0.2  # in mean legs

# These stand in for signatures.
_AT_START = object()
_UNKNOWN = object()


class Pricer:
    """Prices orders of one problem's stops, and remembers what their legs have cost."""

    def __init__(self, problem: TourProblem, oracle: Oracle, calls: dict[int, Call]) -> None:
        """`calls` has a call for each place to which one leads."""
        self._problem = problem
        self._oracle = oracle
        self._calls = calls
        self._priced_legs: dict[tuple[Hashable, int], tuple[float, Hashable]] = {}  # by signature and place
        self._state_with: dict[Hashable, Hashable] = {_AT_START: oracle.initial_state}  # by signature
        self._least_costs = np.full_like(problem.costs, math.inf)  # that each leg has had
        self._likely_arrival: dict[tuple[int, int], Hashable] = {}  # the signature after a leg when it cost least

    def hopes(self, markup: float, trust: float) -> Array:
        """A cost for each leg, which is its estimate if `trust` is near 0.

        Near 1, it is the least that the leg has cost or, if it is untried, its estimate times the markup.
        """
        estimates = self._problem.costs
        if_tried = trust * self._least_costs + (1 - trust) * estimates
        hopes = np.where(if_tried < math.inf, if_tried, estimates * markup**trust)
        hopes[:, -1] = estimates[:, -1]
        return hopes

    def cost(self, order: list[int], hopes: Array, limit: float) -> float:
        """The tour's cost, or infinity once its forecast reaches the limit. The leg to the end keeps its estimate."""
        while True:
            forecast, unpriced = self._forecast(order, hopes)
            if forecast >= limit:
                return math.inf
            if unpriced is None:
                return forecast
            self._price_leg(*unpriced)

    def true_cost(self, order: list[int]) -> float:
        """The tour's cost from the very states that it meets. Their legs' prices replace those of similar states."""
        total = self._problem.costs.item(order[-2], order[-1])
        signature: Hashable = _AT_START
        for origin, stop in pairwise(order[:-1]):
            cost, signature, state = self._price_leg(signature, origin, stop)
            if cost == math.inf:
                return cost
            self._state_with[signature] = state
            total += cost
        return total

    def _forecast(self, order: list[int], hopes: Array) -> tuple[float, tuple[Hashable, int, int] | None]:
        """The tour's cost with hopes for the legs that have no price. Also the first of those, after its signature."""
        places = self._problem.places
        total = hopes.item(order[-2], order[-1])
        signature: Hashable = _AT_START
        unpriced = None
        for origin, stop in pairwise(order[:-1]):
            priced = self._priced_legs.get((signature, places[stop]))
            if priced is None:
                unpriced = unpriced or (signature, origin, stop)
                priced = hopes.item(origin, stop), self._likely_arrival.get((origin, stop), _UNKNOWN)
            cost, signature = priced
            total += cost
        return total, unpriced

    def _price_leg(self, signature: Hashable, origin: int, stop: int) -> tuple[float, Hashable, Hashable]:
        """Ask for a leg's cost from a state with this signature. Also returns the signature and state on arrival."""
        place = self._problem.places[stop]
        state = self._state_with[signature]
        cost = 0.0
        on_arrival = signature
        if place in self._calls:
            cost = math.inf
            for answers, outcome in self._oracle.answers(self._calls[place], state)[:1]:
                cost = answers[0]
                state = outcome.state
                on_arrival = self._oracle.signature(state)
        self._state_with.setdefault(on_arrival, state)
        self._priced_legs[signature, place] = cost, on_arrival
        if cost < self._least_costs[origin, stop]:
            self._least_costs[origin, stop] = cost
            self._likely_arrival[origin, stop] = on_arrival
        return cost, on_arrival, state


def best_proposal(
    problem: TourProblem, pricer: Pricer, order: list[int], random: np.random.Generator, is_late: Callable[[], bool]
) -> list[int]:
    """The best order that is met on a walk from this one. The walk ends early once `is_late` says so."""
    count = len(order)
    cost = pricer.true_cost(order)
    has_choice = count > 3  # the start, the end and two stops to swap
    if not has_choice or cost == math.inf:
        return order
    neighbours = Neighbours(problem.costs, problem.orderings, random)
    best_order = order
    best_cost = cost
    for share_left in np.linspace(1, 0, _TABLES_PER_STOP * count)[1:-1].tolist():
        estimate = _estimate(problem, order)
        markup = cost / estimate if 0 < estimate < cost else 1.0
        hopes = pricer.hopes(markup, trust=share_left)
        neighbours.steer_by(hopes)
        for allowance in random.exponential(_FIRST_ALLOWANCE * share_left * cost / count, count).tolist():
            if is_late():
                return best_order
            proposal = neighbours.draw(order)
            if proposal == order:
                continue
            price = pricer.cost(proposal, hopes, cost + allowance)
            if price < best_cost:
                price = pricer.true_cost(proposal)
            # A leg that the task forbids may have a price all the same, learnt from another leg.
            if price < math.inf and _estimate(problem, proposal) < math.inf:
                order = proposal
                cost = price
            if cost < best_cost:
                best_order = order
                best_cost = cost
    return best_order


def _estimate(problem: TourProblem, order: list[int]) -> float:
    return float(problem.costs[order[:-1], order[1:]].sum())
