"""Local search on the order of a tour's stops. It finds good orders, and proves nothing.

A 2-opt move reverses a stretch of the tour. An Or-opt move shifts a short stretch elsewhere, which is the same as to
swap it with the stretch that it passes. Moves are tried only at *affected* stops, which are those beside a leg that has
changed (Zhang and Shah, 2016, Algorithm 2).

An order lists all the stops, and its first and last never move. `costs[a, b]` is the cost of the leg from stop a to
stop b, and may be asymmetric or infinite. `orderings` holds pairs of an earlier and a later stop, which no move swaps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, Ints2D, inner, kernel

# The columns of an ordering.
_EARLIER = 0
_LATER = 1

_LONGEST_SHIFT = 3  # stops that Or-opt moves at once, as Or has it
_LONGEST_KICK = 50  # stops in each stretch that a kick swaps; on a long tour a local kick is mended sooner
_DRAWS_PER_KICK = 3  # where it starts, and the lengths of its two stretches
_KICKS_PER_CALL = 200  # after so many the kernel returns, so that Python can look at the clock
_TOLERATED_LEGS = 0.5  # mean legs by which a tour may be worse than the best and still be kicked on from

# A move must gain more than rounding errors could, or two moves might undo each other for ever.
_LEAST_GAIN = 1e-9
_LEAST_RELATIVE_GAIN = 1e-13


class _Tour(NamedTuple):
    """A tour that the kernels improve in place."""

    costs: Floats2D
    """The legs' costs, with a huge one in place of infinity."""
    orderings: Ints2D
    order: Ints1D
    """For each position, its stop."""
    position: Ints1D
    """For each stop, its position."""
    is_affected: Ints1D
    """For each stop, 1 if moves at it have yet to be tried."""
    forwards: Floats1D
    """For each position, the cost of the tour up to there."""
    backwards: Floats1D
    """The same, if each leg were driven the other way. With it a reversal is priced in constant time."""
    moved: Ints1D
    """Room for the stops of a stretch while they are rearranged."""
    best_order: Ints1D


def nearest_neighbour(costs: Array, orderings: list[tuple[int, int]]) -> list[int]:
    """A first order, which always goes to the nearest stop that waits for no other."""
    end = len(costs) - 1
    order = [0]
    unvisited = set(range(1, end))
    while unvisited:
        waiting = {later for earlier, later in orderings if earlier in unvisited}
        ready = unvisited - waiting
        candidates = sorted(ready or unvisited)  # none is ready if the orderings form a cycle
        costs_from_here = costs[order[-1]]
        nearest = min(candidates, key=costs_from_here.__getitem__)
        order.append(nearest)
        unvisited.remove(nearest)
    return [*order, end]


def two_opt(
    costs: Array, orderings: list[tuple[int, int]], order: list[int], affected: list[int], shifts: bool = False
) -> list[int]:
    """The order after Zhang and Shah's greedy 2-opt, which starts at the `affected` stops. `shifts` adds Or-opt."""
    tour = _new_tour(costs, orderings, order)
    tour.is_affected[affected] = 1
    longest_shift = _LONGEST_SHIFT if shifts else 0
    no_kicks = np.empty((0, _DRAWS_PER_KICK))
    _iterated_local_search(tour, longest_shift, no_kicks, np.inf)
    return tour.best_order.tolist()


def with_restarts(
    costs: Array,
    orderings: list[tuple[int, int]],
    order: list[int],
    random: np.random.Generator,
    kicks: int,
    is_late: Callable[[], bool],
) -> list[int]:
    """The best order that 2-opt and Or-opt find, if they are restarted after each of this many kicks.

    A *kick* swaps two random neighbouring stretches, to get out of a local minimum. Kicking ends once it `is_late`.
    """
    tour = _new_tour(costs, orderings, order)
    tour.is_affected[:] = 1
    draws = random.random((kicks, _DRAWS_PER_KICK))
    best_cost = np.inf
    for first in range(0, kicks, _KICKS_PER_CALL):
        if first > 0 and is_late():
            break
        best_cost = _iterated_local_search(tour, _LONGEST_SHIFT, draws[first : first + _KICKS_PER_CALL], best_cost)
    return tour.best_order.tolist()


def _new_tour(costs: Array, orderings: list[tuple[int, int]], order: list[int]) -> _Tour:
    count = len(order)
    is_possible = np.isfinite(costs)
    # Far more than any possible tour costs, but finite, so that differences of costs are defined.
    huge = 10.0 * count * (costs[is_possible].max(initial=0.0) + 1)
    stops = np.array(order, np.int64)
    return _Tour(
        costs=np.where(is_possible, costs, huge),
        orderings=np.array(orderings, np.int64).reshape(-1, 2),
        order=stops,
        position=np.zeros(count, np.int64),
        is_affected=np.zeros(count, np.int64),
        forwards=np.zeros(count),
        backwards=np.zeros(count),
        moved=stops.copy(),
        best_order=stops.copy(),
    )


@kernel
def _iterated_local_search(tour: _Tour, longest_shift: int, kicks: Floats2D, best_cost: float) -> float:
    """Descend to a local minimum, then kick and descend again for each row of `kicks`.

    It takes and returns the cost of `tour.best_order`, which is infinite at first. So the next call can carry on.
    """
    last = len(tour.order) - 1
    for descent in range(len(kicks) + 1):
        _measure(tour)
        if descent > 0 and last > 2:
            where = kicks[descent - 1, 0]
            first_length = kicks[descent - 1, 1]
            second_length = kicks[descent - 1, 2]
            first = 1 + int(where * (last - 2))
            middle = first + 1 + int(first_length * min(last - first - 1, _LONGEST_KICK))
            end = middle + 1 + int(second_length * min(last - middle, _LONGEST_KICK))
            _try_move(tour, first, middle, end)

        stop = 1
        while stop <= last:
            if tour.is_affected[stop]:
                tour.is_affected[stop] = 0
                if _improve_at(tour, tour.position[stop], longest_shift):
                    stop = 0  # the move affected other stops, so start over
            stop += 1

        # A slightly worse tour is kept for a while, which gets out of deep local minima.
        cost = tour.forwards[last]
        if cost < best_cost:
            best_cost = cost
            for i in range(last):
                tour.best_order[i] = tour.order[i]
        elif cost > best_cost * (1 + _TOLERATED_LEGS / last):
            for i in range(last):
                tour.order[i] = tour.best_order[i]
    return best_cost


@inner
def _improve_at(tour: _Tour, position: int, longest_shift: int) -> bool:
    """Make the first move that pays and that changes the leg into this position. Returns whether there was one."""
    costs = tour.costs
    order = tour.order
    last = len(order) - 1
    least_gain = _LEAST_GAIN + _LEAST_RELATIVE_GAIN * (tour.forwards[last] + tour.backwards[last])
    for other in range(1, len(order)):
        # The stretch first:end runs from the stop `head` to the stop `tail`, between the stops `before` and `after`.
        first = min(position, other)
        end = max(position, other)
        before = order[first - 1]
        head = order[first]
        tail = order[end - 1]
        after = order[end]
        old_joins = costs[before, head] + costs[tail, after]

        # 2-opt gives: before, tail ... head, after.
        asymmetry = tour.backwards[end - 1] - tour.backwards[first] - tour.forwards[end - 1] + tour.forwards[first]
        if end - first > 1:
            pays = costs[before, tail] + costs[head, after] + asymmetry < old_joins - least_gain
            if pays and _try_move(tour, first, first, end):
                return True

        # Or-opt cuts the stretch between `left` and `right`, and gives: before, right ... tail, head ... left, after.
        for length in range(1, min(longest_shift + 1, end - first)):
            for middle in (first + length, end - length):
                left = order[middle - 1]
                right = order[middle]
                new_joins = costs[before, right] + costs[tail, head] + costs[left, after]
                pays = new_joins < old_joins + costs[left, right] - least_gain
                if pays and _try_move(tour, first, middle, end):
                    return True
    return False


@inner
def _try_move(tour: _Tour, first: int, middle: int, end: int) -> bool:
    """Swap the stretches first:middle and middle:end or, if `middle` is `first`, reverse first:end.

    Returns False, and changes nothing, if that would break an ordering.
    """
    order = tour.order
    is_reversal = middle == first
    for pair in range(len(tour.orderings)):
        earlier = tour.position[tour.orderings[pair, _EARLIER]]
        later = tour.position[tour.orderings[pair, _LATER]]
        if first <= earlier < later < end and (is_reversal or earlier < middle <= later):
            return False
    for i in (first - 1, first, middle - 1, middle, end - 1, end):
        tour.is_affected[order[i]] = 1
    length = end - first
    for offset in range(length):
        if is_reversal:
            tour.moved[offset] = order[end - 1 - offset]
        else:
            tour.moved[offset] = order[first + (middle - first + offset) % length]
    for offset in range(length):
        order[first + offset] = tour.moved[offset]
    _measure(tour)
    return True


@inner
def _measure(tour: _Tour) -> None:
    """Bring the positions and the running costs up to date with the order."""
    order = tour.order
    for i in range(1, len(order)):
        tour.position[order[i]] = i
        tour.forwards[i] = tour.forwards[i - 1] + tour.costs[order[i - 1], order[i]]
        tour.backwards[i] = tour.backwards[i - 1] + tour.costs[order[i], order[i - 1]]
