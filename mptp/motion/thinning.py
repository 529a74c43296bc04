"""The thinning rule, which decides which labels the label search follows and which it drops.

A label is one way of reaching a node, with its cost and the robot's covariance there (labels.py).

Plain A* keeps only the cheapest way to each node. That is not enough here, since a dearer way may leave the robot
surer of its pose, and so save more later on. But nearly every walk ends with a covariance of its own, so keeping all
of them is hopeless. The rule lies between the two:

    A label may enter an edge only if it is clearly better localised, in at least one respect,
    than the cheaper labels that have entered that edge before it.

The "respects" are three numbers that sum a covariance up, its *spreads*: see `spreads_on_entering`. For each spread an
edge keeps a *record*, which starts out infinite. A label is "clearly better" if a spread of its own is below `ratio`
times the record, and that spread is then the new record. No costs need to be compared, because A* pops the labels of
a node with the cheapest first. Labels in different stages of the route (route_graph.py) have different tasks left, so
each stage has its own records.

With a ratio of 0.5, for example, a label must halve a record, so few get through and the search is quick. A ratio
near 1 lets nearly every improvement through. Even that is not exact, since three numbers do not say everything about
a covariance. docs/benchmarks.md measures what is lost.

Where a walk must beat a known cost, a dearer label must also be able to win its price back. Its *allowance* is what it
may still spend beyond the least cost to go. The filter is concave, so a label with 90% of another's covariance pays at
least 90% as much for uncertainty on any walk. It cannot win unless it has over 90% of the other's allowance left. So
spreads are divided by the allowance before they meet the records. That is fair only to costs: a search in which a trace
bound turns a label away is made again without it.

Records belong to edges and not to nodes, because the noise of a turn depends on the way in and the way out. For the
same reason a label that has driven into a lift may always ride: its turn comes on the other floor, where it is judged.

With a footprint, the turn into an edge has a risk of its own, so labels do not enter it in the order of their costs.
A label may then also enter if it costs less, with its turn, than the last one that did.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Ints1D, inner, new_counter
from mptp.belief.ekf import Covariance, Model, Vector
from mptp.motion.labels import enlarged

SPREADS = 3  # the number of spreads, and so of records in a set

_NEAR = 3.0  # metres: about as far as the next gap that the robot must hit
_FAR = 15.0  # metres: a long dark stretch, after which little but the heading matters
_CLEARLY_CHEAPER = 0.9999  # which is more than single precision rounds off
_STEEPNESS_OF_RISK = 5.0  # three standard deviations from a wall, a hazard goes as this power of the variance
_LEAST_ALLOWANCE = 1e-9
_SPARE_RECORDS = 50_000  # added whenever the array grows, so that a small search enlarges it only once


class Thinning(NamedTuple):
    """How much one search thins."""

    ratio: float
    """A spread must be below this many times its record."""
    limit: float
    """The cost from which allowances are reckoned. If it is infinite, they are left out."""


class Records(NamedTuple):
    """The records of all edges, in all stages.

    A search visits few of the pairs of a stage and a node, so each gets its *block* of records on the first visit.
    For a node that d edges leave and e edges enter, a block is a row of d + e + 1 sets of SPREADS records:

    - d sets for the labels that set out on its edges;
    - e sets for the labels that have just taken an exit on the node, by the neighbour that they came from;
    - one set for those that have just taken an exit and have not driven at all yet.

    Where turns have a risk, d numbers follow: for each edge, the cost with which the last label entered it.
    """

    inverses: Annotated[Array, np.float32, 1]
    """1 over each record, so that the 0 in a fresh array lets every label through."""
    blocks: Annotated[Array, np.int32, 2]
    """[stage, node]: where its block starts in `inverses`, or 0 if it has none yet."""
    used: Ints1D
    """Its one element is where the next block will start."""


def no_records(blocks: Array) -> Records:
    """The records before a search. They need `with_room_for_records` before they are used.

    `blocks` must be all zeros. Searches of different stages may share it.
    """
    return Records(
        inverses=np.zeros(1, np.float32),
        blocks=blocks,
        used=new_counter(1),  # no block starts at 0, which means "none"
    )


def with_room_for_records(records: Records, needed: int) -> Records:
    """The same records, in an array that has room for `needed` more."""
    return records._replace(inverses=enlarged(records.inverses, records.used[0], needed, _SPARE_RECORDS))


@inner
def block_size(ways_out: int, ways_in: int) -> int:
    """The number of records in the block of a node that so many edges leave and enter."""
    return SPREADS * (ways_out + ways_in + 1)


@inner
def handicap(thinning: Thinning, least_total: float, has_risk: bool) -> float:
    """The factor on the spreads of a label whose whole walk will cost at least `least_total`."""
    if thinning.limit == math.inf:
        return 1.0
    allowance = max(thinning.limit - least_total, _LEAST_ALLOWANCE)
    if has_risk:
        return allowance ** (-1 / _STEEPNESS_OF_RISK)
    return 1 / allowance


@inner
def spreads_on_entering(model: Model, covariance: Covariance, turn: float, cos: float, sin: float) -> Vector:
    """The three spreads of a robot that turns by `turn` into an edge whose heading has this cosine and sine.

    They are the trace, and the variance that its position would have after driving straight on, blind and with no
    further noise, for a short and for a long way. The last two tell how errors of position and heading combine.
    """
    x_variance, _, x_with_heading, y_variance, y_with_heading, heading_variance = covariance
    turn = abs(turn)
    squared_turn = min(turn, 2 * math.pi - turn) ** 2  # the robot turns the shorter way round
    # The turn's own noise, as in `motion_noise` of belief/ekf.py.
    position_variance = x_variance + y_variance + model.alpha4 * squared_turn
    heading_variance += model.alpha1 * squared_turn
    sideways_with_heading = cos * y_with_heading - sin * x_with_heading  # the covariance of these two errors

    trace = position_variance + heading_variance
    # After d metres, a heading error e has added d e to the sideways error. So the position's variance has grown by
    # 2 d sideways_with_heading + d² heading_variance. Far away, only the second term counts.
    near = position_variance + _NEAR * (2 * sideways_with_heading + _NEAR * heading_variance)
    far = position_variance + _FAR**2 * heading_variance
    return trace, near, far


@inner
def breaks_a_record(inverses: Array, first: int, spreads: Vector, ratio: float) -> bool:
    """Whether any spread is below `ratio` times its record. Each that is becomes the new record.

    The set of records starts at `inverses[first]`.
    """
    # This is the search's hottest test. Unsigned indices spare numba's check for negative ones, and | spares branches.
    at = np.uint64(first)
    breaks_first = spreads[0] * inverses[at] < ratio
    breaks_second = spreads[1] * inverses[at + np.uint64(1)] < ratio
    breaks_third = spreads[2] * inverses[at + np.uint64(2)] < ratio
    if not (breaks_first | breaks_second | breaks_third):
        return False
    for index, spread in enumerate(spreads):
        if spread * inverses[first + index] < ratio:
            inverses[first + index] = 1 / abs(spread)  # rounding can leave a spread just below 0
    return True


@inner
def may_enter_after_turn(inverses: Array, index: int, cost: float, breaks_record: bool) -> bool:
    """Whether a label may enter an edge, given its cost after the turn. `inverses[index]` has the last one's."""
    if breaks_record or cost < _CLEARLY_CHEAPER * inverses[index]:
        inverses[index] = cost
        return True
    return False
