"""Who does which errand, and in what order: simulated annealing on one list with breaks between the robots."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner, kernel

NEVER = 1e7  # stands for an infinite time or price, so that fewer impossible legs are still better
_TRIALS, _MOST_TRIALS = 1500, 1_500_000  # for each pair of entries, and in all
_HEAT = 0.25  # at first, as a share of what an errand costs
_SPREAD = 0.3  # the worth of the mean time beside the longest, without which most changes would seem to change nothing
_LATE = 100.0  # the weight of a second past a deadline


class Errands(NamedTuple):
    """Each array is by robot first. Stop n is errand n, and the last is the start or the end."""

    seconds: Array  # [robot, from stop, to stop], with the work at the second
    prices: Array
    ready: Array  # [robot, stop]: the earliest and the latest time at which it is done
    due: Array
    time_weight: float
    adds_up: bool  # whether the robots take turns


def shares(errands: Errands, random: np.random.Generator) -> list[list[int]]:
    """Each robot's errands in order."""
    robots, count = errands.ready.shape[0], errands.ready.shape[1] - 1
    order = random.permutation(np.minimum(np.arange(count + robots - 1), count))
    legs = (errands.time_weight * errands.seconds / robots + errands.prices)[errands.seconds < NEVER]
    best, draws = order.copy(), random.random((min(_TRIALS * len(order) ** 2, _MOST_TRIALS), 4), np.float32)
    _anneal(errands, _HEAT * float(legs.mean() if len(legs) else 0.0), draws, order, order.copy(), best)
    parts = np.split(best, np.flatnonzero(best == count))
    return [part[part < count].tolist() for part in parts]


@inner
def _costs(errands: Errands, order: Array) -> tuple[float, float]:
    """The cost, and what the mean time would add."""
    end = errands.ready.shape[1] - 1
    who, at, time, longest, total, price = 0, end, 0.0, 0.0, 0.0, 0.0
    for index in range(len(order) + 1):
        stop = order[index] if index < len(order) else end
        time = max(time + errands.seconds[who, at, stop], errands.ready[who, stop])
        price += errands.prices[who, at, stop] + _LATE * max(time - errands.due[who, stop], 0.0)
        at = stop
        if stop == end:
            who, time, longest, total = who + 1, 0.0, max(longest, time), total + time
    return price + errands.time_weight * (total if errands.adds_up else longest), errands.time_weight * total / who


@kernel
def _anneal(errands: Errands, heat: float, draws: Array, order: Array, changed: Array, best: Array) -> None:
    current = least = math.inf
    for trial in range(len(draws)):
        one, other = int(draws[trial, 0] * len(order)) % len(order), int(draws[trial, 1] * len(order)) % len(order)
        first, last, kind = min(one, other), max(one, other), int(draws[trial, 2] * 8) - 3
        for index in range(len(order)):
            source = index
            if first <= index <= last:  # the stretch is reversed, has its ends swapped, or is rotated
                is_mirrored = kind == 0 or (kind > 2 and (index == first or index == last))  # noqa: SIM109
                turned = first + (index - first + kind) % (last - first + 1)
                source = first + last - index if is_mirrored else index if kind > 2 else turned
            changed[index] = order[source]
        cost, mean = _costs(errands, changed)
        if cost + 1e-6 * mean < least:
            least = cost + 1e-6 * mean
            for index in range(len(order)):
                best[index] = changed[index]
        cooled = 1 - trial / len(draws)
        if cost + _SPREAD * cooled * mean <= current - heat * cooled * cooled * math.log(1 - draws[trial, 3]):
            current = cost + _SPREAD * cooled * mean
            for index in range(len(order)):
                order[index] = changed[index]
