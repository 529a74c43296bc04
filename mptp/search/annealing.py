"""Simulated annealing on a tour's order, for legs whose costs depend on those before them."""

import math
from collections.abc import Callable, Hashable

import numpy as np

from mptp.pddl.task import Call
from mptp.search.errands import Errands
from mptp.search.oracle import Oracle

_TRIALS = 25  # for each pair of stops
_HEAT = 0.3  # at first, as a share of the mean leg
_PLAUSIBLE = 1.0  # mean legs by which a change may raise the estimate; the rest are not worth their calls


class Annealing:
    """It asks the attachment alone, and takes states with one signature to be the same, so most legs are known."""

    def __init__(self, errands: Errands, oracle: Oracle, calls: dict[int, Call]) -> None:
        """`calls` has one for each place that a call leads to."""
        self._errands, self._oracle, self._calls = errands, oracle, calls
        self._known: dict[tuple[Hashable, int], tuple[float, Hashable]] = {}
        self._states: dict[Hashable, Hashable] = {None: oracle.initial_state}

    def improved(self, order: list[int], random: np.random.Generator, is_late: Callable[[], bool]) -> list[int]:
        estimates, count = self._errands.costs, len(order)
        best = order
        least = cost = self._cost(order, math.inf)
        trials = _TRIALS * count**2 if count > 3 and cost < math.inf else 0
        for trial in range(trials):
            if is_late():
                break
            changed = _changed(order, random.random(3).tolist())
            rise = estimates[changed[:-1], changed[1:]].sum() - estimates[order[:-1], order[1:]].sum()
            if not rise < _PLAUSIBLE * cost / count or not self._is_allowed(changed):
                continue
            admitted = cost + random.exponential(_HEAT * (1 - trial / trials) * cost / count)
            if (new := self._cost(changed, admitted)) < admitted:
                order, cost = changed, new
                least, best = min((least, best), (cost, order))
        return best

    def _is_allowed(self, order: list[int]) -> bool:
        return all(order.index(earlier) < order.index(later) for earlier, later in self._errands.orderings)

    def _cost(self, order: list[int], limit: float) -> float:
        """Infinite as soon as it cannot stay below the limit."""
        estimates = self._errands.costs[order[:-1], order[1:]].tolist()
        total, signature = sum(estimates), None
        for stop, estimate in zip(order[1:-1], estimates, strict=False):
            if (key := (signature, self._errands.places[stop])) not in self._known:
                self._known[key] = self._leg(*key)
            cost, signature = self._known[key]
            if not (total := total + cost - estimate) < limit:
                return math.inf
        return total

    def _leg(self, signature: Hashable, place: int) -> tuple[float, Hashable]:
        if place not in self._calls:
            return 0.0, signature
        if not (answered := self._oracle.answers(self._calls[place], self._states[signature])):
            return math.inf, signature
        answers, outcome = answered[0]
        self._states.setdefault(after := self._oracle.signature(outcome.state), outcome.state)
        return answers[0], after


def _changed(order: list[int], draws: list[float]) -> list[int]:
    """With a stretch reversed, or a short one moved."""
    first, end = sorted(1 + int(draw * (len(order) - 1)) for draw in draws[:2])
    stretch, kind = order[first:end], int(draws[2] * 8) - 4
    stretch = stretch[::-1] if kind in (-4, 0) else stretch[kind:] + stretch[:kind]
    return order[:first] + stretch + order[end:]
