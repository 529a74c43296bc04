"""Local search on the order of a tour's stops. The first and the last stay; costs may be asymmetric or infinite."""

from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel

_EARLIER, _LATER = range(2)  # an ordering's columns
_LONGEST_SHIFT = 3  # stops that Or-opt moves at once, as Or has it
_KICK_SPAN = 50  # stops in a swapped stretch; on a long tour a local kick is mended sooner


class _Work(NamedTuple):
    costs: Array
    orderings: Array
    order: Array
    trial: Array
    position: Array
    affected: Array  # by stop
    sums: Array  # the cost up to each position, driven forwards and backwards


def _work(costs: Array, orderings: list[tuple[int, int]], order: list[int]) -> _Work:
    finite = np.isfinite(costs)
    forbidden = 10.0 * len(order) * (costs[finite].max(initial=0.0) + 1)
    pairs, stops = np.array(orderings, np.int64).reshape(-1, 2), np.array(order, np.int64)
    blank = np.zeros(len(order), np.int64)
    return _Work(
        np.where(finite, costs, forbidden), pairs, stops, stops.copy(), blank, blank.copy(), np.zeros((2, len(order)))
    )


def nearest_neighbour(costs: Array, orderings: list[tuple[int, int]]) -> list[int]:
    order, left = [0], set(range(1, len(costs) - 1))
    while left:
        ready = left - {later for earlier, later in orderings if earlier in left}
        order.append(min(sorted(ready or left), key=costs[order[-1]].__getitem__))
        left.remove(order[-1])
    return [*order, len(costs) - 1]


def two_opt(
    costs: Array, orderings: list[tuple[int, int]], order: list[int], affected: list[int], shifts: bool = False
) -> list[int]:
    """Zhang and Shah's greedy 2-opt (2016, Algorithm 2): moves at affected stops only. `shifts` adds Or-opt."""
    work = _work(costs, orderings, order)
    work.affected[affected] = 1
    _search(work, _LONGEST_SHIFT * shifts, np.empty((0, 3)), work.order.copy())
    return work.order.tolist()


def with_restarts(
    costs: Array, orderings: list[tuple[int, int]], order: list[int], random: np.random.Generator, kicks: int
) -> list[int]:
    """2-opt and Or-opt, restarted from random swaps of two neighbouring stretches."""
    work = _work(costs, orderings, order)
    work.affected[:] = 1
    _search(work, _LONGEST_SHIFT, random.random((kicks, 3)), work.order.copy())
    return work.order.tolist()


@inner
def _measure(work: _Work) -> float:
    order = work.order
    for i in range(1, len(order)):
        work.position[order[i]] = i
        work.sums[0, i] = work.sums[0, i - 1] + work.costs[order[i - 1], order[i]]
        work.sums[1, i] = work.sums[1, i - 1] + work.costs[order[i], order[i - 1]]
    return work.sums[0, len(order) - 1]


@inner
def _exchange(work: _Work, first: int, middle: int, end: int) -> bool:
    """Swap the stretches first:middle and middle:end, or reverse first:end if middle is first. Keeps orderings."""
    order = work.order
    for pair in range(len(work.orderings)):
        early, late = work.position[work.orderings[pair, _EARLIER]], work.position[work.orderings[pair, _LATER]]
        if first <= early < late < end and (middle == first or early < middle <= late):
            return False
    for i in (first - 1, first, middle - 1, middle, end - 1, end):
        work.affected[order[i]] = 1
    for i in range(first, end):
        work.trial[i] = order[
            end - 1 - i + first if middle == first else first + (i - first + middle - first) % (end - first)
        ]
    for i in range(first, end):
        order[i] = work.trial[i]
    _measure(work)
    return True


@inner
def _improve_at(work: _Work, i: int, longest_shift: int) -> bool:
    """Make the first move that pays and changes the leg into position i."""
    costs, order, sums = work.costs, work.order, work.sums
    least = 1e-9 + 1e-13 * (sums[0, len(order) - 1] + sums[1, len(order) - 1])
    for k in range(1, len(order)):
        first, end = min(i, k), max(i, k)
        a, b, c, d = order[first - 1], order[first], order[end - 1], order[end]
        broken = costs[a, b] + costs[c, d]
        backwards = sums[1, end - 1] - sums[1, first] - sums[0, end - 1] + sums[0, first]
        if (
            end - first > 1
            and costs[a, c] + costs[b, d] + backwards < broken - least
            and _exchange(work, first, first, end)
        ):
            return True
        for length in range(1, min(longest_shift + 1, end - first)):
            for middle in (first + length, end - length):
                m, n = order[middle - 1], order[middle]
                pays = costs[a, n] + costs[c, b] + costs[m, d] < broken + costs[m, n] - least
                if pays and _exchange(work, first, middle, end):
                    return True
    return False


@kernel
def _search(work: _Work, longest_shift: int, kicks: Array, best: Array) -> None:
    order, last, least = work.order, len(work.order) - 1, np.inf
    for kick in range(len(kicks) + 1):
        _measure(work)
        if kick and last > 2:
            first = 1 + int(kicks[kick - 1, 0] * (last - 2))
            middle = first + 1 + int(kicks[kick - 1, 1] * min(last - first - 1, _KICK_SPAN))
            _exchange(work, first, middle, middle + 1 + int(kicks[kick - 1, 2] * min(last - middle, _KICK_SPAN)))
        stop = 1
        while stop <= last:
            if work.affected[stop]:
                work.affected[stop] = 0
                stop = 0 if _improve_at(work, work.position[stop], longest_shift) else stop
            stop += 1
        # A slightly worse tour is kept for a while, which gets out of deep local minima.
        cost = work.sums[0, last]
        if cost < least:
            least = cost
            for i in range(last):
                best[i] = order[i]
        elif kick == len(kicks) or cost > least * (1 + 0.5 / last):
            for i in range(last):
                order[i] = best[i]
