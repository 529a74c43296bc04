"""Single moves on one vehicle's tour, for a caller who judges the results itself.

A move is one round of ruin and recreate, or reverses a stretch as 2-opt does: no removal of a few stops could turn a
long stretch round. A tour lists all the places, and its first and last never move.
"""

import numpy as np

from mptp.base.compiled import Array
from mptp.search.routing.model import Model, Order, Stop, Variant, Vehicle
from mptp.search.routing.ruin_and_recreate import new_chain, run
from mptp.search.routing.tables import empty_draft, tables_of

_REVERSING_SHARE = 0.4  # of the moves
_MOST_NOISE = 1.0  # the deviation of the logarithm of a drive's cost


class Neighbours:
    """Draws tours that are one move away from a given one. The solver's tables are built only once."""

    def __init__(self, costs: Array, orderings: list[tuple[int, int]], random: np.random.Generator) -> None:
        """`costs[a, b]` is the cost of the drive from place a to b. `orderings` pairs an earlier with a later place."""
        end = len(costs) - 1
        orders = [Order((Variant((Stop(place),)),)) for place in range(1, end)]
        self._tables = tables_of(Model([Vehicle(0, costs, end)], orders, objective="cost"))
        self._chain = new_chain(self._tables, empty_draft(self._tables), random)
        self._orderings = orderings
        self._random = random

    def steer_by(self, costs: Array) -> None:
        """Put stops back by these costs from now on. Noise is added, so that not only their optimum is proposed."""
        noise = self._random.lognormal(0.0, self._random.uniform(0, _MOST_NOISE), costs.shape)
        self._tables.drives["cost"][0, :-1, :-1] = costs * noise

    def draw(self, tour: list[int]) -> list[int]:
        """The tour after one move, or as it is if that breaks an ordering. A reversal may make its cost infinite."""
        moved = self._moved(tour)
        if all(moved.index(earlier) < moved.index(later) for earlier, later in self._orderings):
            return moved
        return tour

    def _moved(self, tour: list[int]) -> list[int]:
        kind, one_end, other_end = self._random.random(3).tolist()
        if kind < _REVERSING_SHARE:
            first, end = sorted(1 + int(share * (len(tour) - 1)) for share in (one_end, other_end))
            return tour[:first] + tour[first:end][::-1] + tour[end:]

        # In the tables the vehicle's end is stop 0, and the other stops have the numbers of their places.
        current = self._chain.current
        trial = self._chain.trial
        current.stops[0] = [*tour[1:-1], 0]
        current.routes["stop_count"][0] = len(tour) - 1
        run(self._tables, 1, 2, 2, self._chain)  # round 1, since round 0 ruins nothing
        if trial.routes["stop_count"][0] < len(tour) - 1:
            return tour  # a stop fitted nowhere
        return [tour[0], *trial.stops[0, :-1].tolist(), tour[-1]]
