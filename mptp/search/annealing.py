"""Simulated annealing on a tour's order, for legs whose costs depend on those before them. It proves nothing.

Each trial changes the order a little, and keeps the change if the whole tour gets cheaper, or dearer by less than a
random allowance. The allowance's mean is the *temperature*, which falls to 0.

Tours are priced by the attachment alone, with one call for each stop. Attached states with one signature are taken to
be the same, so most legs are soon known. The task's conditions are left to `tour_refinement.py`.
"""

import math
from collections.abc import Callable, Hashable

import numpy as np

from mptp.pddl.task import Call
from mptp.search.oracle import Oracle
from mptp.search.tour_problem import TourProblem

_TRIALS_PER_PAIR = 25  # for each pair of stops
_FIRST_TEMPERATURE = 0.3  # in mean legs
_PLAUSIBLE_RISE = 1.0  # in mean legs; a change that raises the estimate by more is not worth its calls

# A change rotates a stretch by one of these numbers of stops, which is Or-opt, or reverses it, which is 2-opt.
_REVERSE = 0
_CHANGES = (_REVERSE, -3, -2, -1, _REVERSE, 1, 2, 3)

_AT_START = None  # stands for the signature of the attachment's initial state


class Annealing:
    """Improves orders of one problem's stops, and remembers the legs that it has priced."""

    def __init__(self, problem: TourProblem, oracle: Oracle, calls: dict[int, Call]) -> None:
        """`calls` has a call for each place to which one leads."""
        self._problem = problem
        self._oracle = oracle
        self._calls = calls
        self._priced_legs: dict[tuple[Hashable, int], tuple[float, Hashable]] = {}  # the results of `_price_leg`
        self._state_with: dict[Hashable, Hashable] = {_AT_START: oracle.initial_state}  # by signature

    def improved(self, order: list[int], random: np.random.Generator, is_late: Callable[[], bool]) -> list[int]:
        """The best order that is met on a walk from this one. The walk ends early once `is_late` says so."""
        count = len(order)
        cost = self._cost(order, math.inf)
        has_choice = count > 3  # the start, the end and two stops to swap
        if not has_choice or cost == math.inf:
            return order
        best = cost, order
        trials = _TRIALS_PER_PAIR * count**2
        for trial in range(trials):
            if is_late():
                break
            changed = _changed(order, random)
            # The rise is NaN if both estimates are infinite, and then the change is not plausible either.
            rise = self._estimates(changed).sum() - self._estimates(order).sum()
            is_plausible = rise < _PLAUSIBLE_RISE * cost / count
            if not is_plausible or not self._keeps_orderings(changed):
                continue
            temperature = _FIRST_TEMPERATURE * (1 - trial / trials) * cost / count
            limit = cost + random.exponential(temperature)
            changed_cost = self._cost(changed, limit)
            if changed_cost < limit:
                order = changed
                cost = changed_cost
                best = min(best, (cost, order))
        _, best_order = best
        return best_order

    def _keeps_orderings(self, order: list[int]) -> bool:
        return all(order.index(earlier) < order.index(later) for earlier, later in self._problem.orderings)

    def _estimates(self, order: list[int]) -> np.ndarray:
        """The estimate of each of the order's legs."""
        return self._problem.costs[order[:-1], order[1:]]

    def _cost(self, order: list[int], limit: float) -> float:
        """The tour's cost, or infinity as soon as it cannot stay below the limit.

        It starts from the sum of the estimates, and replaces one after another. The leg to the end keeps its estimate.
        """
        estimates = self._estimates(order).tolist()
        total = sum(estimates)
        signature: Hashable = _AT_START
        for stop, estimate in zip(order[1:-1], estimates, strict=False):
            leg = signature, self._problem.places[stop]
            if leg not in self._priced_legs:
                self._priced_legs[leg] = self._price_leg(*leg)
            cost, signature = self._priced_legs[leg]
            total = total + cost - estimate
            if not total < limit:  # which is also true of NaN
                return math.inf
        return total

    def _price_leg(self, signature: Hashable, place: int) -> tuple[float, Hashable]:
        """The cost of going to the place from a state with this signature, and the signature on arrival."""
        if place not in self._calls:
            return 0.0, signature
        endings = self._oracle.answers(self._calls[place], self._state_with[signature])
        if not endings:
            return math.inf, signature
        answers, outcome = endings[0]
        on_arrival = self._oracle.signature(outcome.state)
        self._state_with.setdefault(on_arrival, outcome.state)
        return answers[0], on_arrival


def _changed(order: list[int], random: np.random.Generator) -> list[int]:
    """The order with a random stretch reversed or rotated."""
    one_end, other_end, kind = random.random(3).tolist()
    first, end = sorted(1 + int(draw * (len(order) - 1)) for draw in (one_end, other_end))
    change = _CHANGES[int(kind * len(_CHANGES))]
    stretch = order[first:end]
    if change == _REVERSE:
        stretch.reverse()
    else:
        stretch = stretch[change:] + stretch[:change]
    return order[:first] + stretch + order[end:]
