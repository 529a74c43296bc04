"""The one number by which the search compares routes: their cost, with fines for lateness and for finishing last.

A makespan says nothing of any route but the longest. So every route is fined for the time by which it passes a target,
which lies a little under the best makespan so far.
"""

from typing import NamedTuple

from mptp.base.compiled import Floats1D, inner
from mptp.search.routing.tables import NONE

Progress = tuple[float, float, float]
"""The time, the cost and the summed lateness after some part of a route."""


class Prices(NamedTuple):
    """What things count for in one round."""

    lateness: float
    """The fine for each second."""
    overtime: float
    """The fine for each second past the target, at first."""
    target: float
    doubling: float
    """The overtime at which its mean fine has doubled. That makes two routes share it rather than leave it to one."""
    haste: float
    """What a second is worth on the way, where it is not yet known whether it will be missed."""
    blink: float
    """How often a choice is overlooked, so that not only the greedy one is tried."""
    overtaking: float
    """How far neighbouring stops may be out of their deadlines' order. A cheap detour may use up another's slack."""
    waits: Floats1D
    """For each station, how long a vehicle is expected to queue."""


@inner
def score(prices: Prices, progress: Progress) -> float:
    """Of a whole route."""
    time, cost, lateness = progress
    overtime = max(time - prices.target, 0.0)
    return cost + prices.lateness * lateness + prices.overtime * overtime * (1 + overtime / prices.doubling)


@inner
def rank(prices: Prices, progress: Progress) -> float:
    """Of the first part of a route, to choose between ways of coming equally far."""
    time, cost, lateness = progress
    return cost + prices.lateness * lateness + prices.haste * time


@inner
def expected_wait(prices: Prices, station: int) -> float:
    """How long a vehicle is expected to queue at a stop with this station, which may be NONE."""
    if station == NONE:
        return 0.0
    return prices.waits[station]
