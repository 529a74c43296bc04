"""Who does which errand, and in what order, by simulated annealing. It proves nothing about the result.

A solution is one list of all errands, with a break between each robot's and the next one's. So the same few changes of
that list both reorder a robot's errands and hand them to other robots.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, Floats3D, Ints1D, inner, kernel

NEVER = 1e7  # stands for an infinite time or price, so that fewer impossible legs are still better
_TRIALS_PER_PAIR = 1500  # of the list's entries
_MOST_TRIALS = 1_500_000
_FIRST_TEMPERATURE = 0.25  # as a share of what an errand costs
_LATENESS_WEIGHT = 100.0  # of a second past a deadline
# Most changes leave the longest time as it is, so the mean time guides the annealing too, with a weight that fades.
_MEAN_WEIGHT = 0.3
_MEAN_TIE_BREAK = 1e-6

_ONE_END, _OTHER_END, _KIND, _ACCEPTANCE = range(4)  # a trial's random numbers, by column
# The kinds of change to a stretch of the list: from -3 to 2 it is rotated by so many entries, but 0 reverses it, and
# 3 and 4 swap its ends.
_FIRST_KIND = -3
_KIND_COUNT = 8
_REVERSAL = 0
_FIRST_SWAP = 3


class Errands(NamedTuple):
    """What each robot would take for each errand. Stop n is errand n, and the last stop is a tour's start and end."""

    seconds: Floats3D
    """By [robot, from stop, to stop], the time for the drive and for the work at its end."""
    prices: Floats3D
    """Likewise, what those add to the metric, time aside."""
    ready: Floats2D
    """By [robot, stop], the earliest time at which it can be done."""
    due: Floats2D
    """By [robot, stop], the time by which it has to be done."""
    time_weight: float
    """What a second of makespan costs."""
    adds_up: bool
    """Whether the robots take turns, so that the makespan is the sum of their times."""


def allocate(errands: Errands, random: np.random.Generator) -> list[list[int]]:
    """Each robot's errands, in order."""
    robot_count, stop_count = errands.ready.shape
    end = stop_count - 1  # which serves as the break in the list
    if end == 0:
        return [[] for _ in range(robot_count)]
    order = random.permutation(np.minimum(np.arange(end + robot_count - 1), end))
    trials = min(_TRIALS_PER_PAIR * len(order) ** 2, _MOST_TRIALS)
    draws = random.random((trials, 4), np.float32)
    best = order.copy()
    _anneal(errands, _FIRST_TEMPERATURE * _mean_leg_cost(errands), draws, order, order.copy(), best)
    tours = np.split(best, np.flatnonzero(best == end))
    return [tour[tour != end].tolist() for tour in tours]


def _mean_leg_cost(errands: Errands) -> float:
    costs = errands.time_weight * errands.seconds / len(errands.seconds) + errands.prices
    is_possible = errands.seconds < NEVER
    if not is_possible.any():
        return 0.0
    return float(costs[is_possible].mean())


@inner
def _costs(errands: Errands, order: Array) -> tuple[float, float]:
    """The cost of a solution, and what the robots' mean time would cost."""
    end = errands.ready.shape[1] - 1
    robot = 0
    previous = end
    time = longest = total = price = 0.0
    for index in range(len(order) + 1):
        stop = order[index] if index < len(order) else end
        time = max(time + errands.seconds[robot, previous, stop], errands.ready[robot, stop])
        lateness = max(time - errands.due[robot, stop], 0.0)
        price += errands.prices[robot, previous, stop] + _LATENESS_WEIGHT * lateness
        previous = stop
        if stop == end:
            longest = max(longest, time)
            total += time
            robot += 1
            time = 0.0
    makespan = total if errands.adds_up else longest
    return price + errands.time_weight * makespan, errands.time_weight * total / robot


@inner
def _change(order: Array, first: int, last: int, kind: int, changed: Array) -> None:
    """Writes into `changed` the list with the stretch from `first` to `last` reversed, rotated, or its ends swapped."""
    for index in range(len(order)):
        changed[index] = order[index]
    if kind >= _FIRST_SWAP:
        changed[first] = order[last]
        changed[last] = order[first]
    elif kind == _REVERSAL:
        for index in range(first, last + 1):
            changed[index] = order[first + last - index]
    else:
        for index in range(first, last + 1):
            changed[index] = order[first + (index - first + kind) % (last - first + 1)]


@kernel
def _anneal(
    errands: Errands,
    temperature: float,
    draws: Annotated[Array, np.float32, 2],
    order: Ints1D,
    changed: Ints1D,
    best: Ints1D,
) -> None:
    """Tries one change for each row of `draws`, and leaves the best list in `best`. `changed` is room to work in."""
    current_score = best_score = math.inf
    for trial in range(len(draws)):
        one = int(draws[trial, _ONE_END] * len(order)) % len(order)
        other = int(draws[trial, _OTHER_END] * len(order)) % len(order)
        kind = _FIRST_KIND + int(draws[trial, _KIND] * _KIND_COUNT)
        _change(order, min(one, other), max(one, other), kind, changed)
        cost, mean = _costs(errands, changed)
        if cost + _MEAN_TIE_BREAK * mean < best_score:
            best_score = cost + _MEAN_TIE_BREAK * mean
            for index in range(len(order)):
                best[index] = changed[index]

        share_left = 1 - trial / len(draws)
        score = cost + _MEAN_WEIGHT * share_left * mean
        tolerance = -temperature * share_left * share_left * math.log(1 - draws[trial, _ACCEPTANCE])  # Metropolis
        if score <= current_score + tolerance:
            current_score = score
            for index in range(len(order)):
                order[index] = changed[index]
