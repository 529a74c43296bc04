"""The places that every plan must still visit, by label propagation on the delete relaxation (Zhu and Givan, 2003).

A proposition's *label* is the set of places that all ways to it visit. An operator's label is the union of its
preconditions' labels and its own destination. A proposition's label is the intersection of the labels of the operators
that give it. Labels shrink until none changes, and the goal's label is the answer. It may miss a required place, but
it never names one that a plan can avoid.
"""

from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Ints1D, Ints2D, kernel
from mptp.search.heuristics.relaxation import Graph
from mptp.search.oracle import NOWHERE

NO_PLAN = -1
"""What `find_required_places` returns if even the relaxation has no plan."""

# A label is a bit set in several 64-bit words. Their top bits stand for no place and are set only until a proposition
# is reached, so that reaching it always changes its label.
_PLACES_PER_WORD = 62
_ALL_BITS = -1

# The status of a proposition.
_UNREACHED = 0
_QUEUED = 1
_EXPANDED = 2


class Labels(NamedTuple):
    """The arrays in which `find_required_places` works."""

    of_proposition: Ints2D
    """One row of words for each proposition."""
    of_operator: Ints1D
    """The words of the operator that is being applied."""
    status: Ints1D
    """For each proposition, whether it is unreached, queued or expanded."""
    queue: Ints1D
    """A ring buffer of the propositions whose labels have changed."""


def labels_for(graph: Graph, place_count: int) -> Labels:
    """Arrays of the right size for this graph."""
    words = place_count // _PLACES_PER_WORD + 1
    return Labels(
        of_proposition=np.empty((graph.proposition_count, words), np.int64),
        of_operator=np.empty(words, np.int64),
        status=np.empty(graph.proposition_count, np.int64),
        queue=np.empty(graph.proposition_count + 1, np.int64),  # with a spare slot, full differs from empty
    )


@kernel
def find_required_places(
    graph: Graph,
    destination: Ints1D,
    holding: Annotated[Array, np.uint8, 1],
    labels: Labels,
    left_out: int,
    places: Ints1D,
) -> int:
    """Write the required places other than `left_out` to the front of `places`, and return their number or NO_PLAN.

    `destination` gives each operator's place, and `holding` the propositions that are true.
    """
    label, operator_label, status, queue = labels
    words = len(operator_label)
    head = 0
    tail = 0
    for proposition in range(len(holding)):
        status[proposition] = _UNREACHED
        first_label = _ALL_BITS
        if holding[proposition]:
            status[proposition] = _QUEUED
            first_label = 0
            queue[tail] = proposition
            tail += 1
        for word in range(words):
            label[proposition, word] = first_label

    while head != tail:
        proposition = queue[head]
        head = (head + 1) % len(queue)
        status[proposition] = _EXPANDED
        for index in range(graph.needed_by.starts[proposition], graph.needed_by.starts[proposition + 1]):
            operator = graph.needed_by.items[index]

            # Unite the labels of the operator's preconditions, and add its destination.
            is_applicable = True
            for word in range(words):
                operator_label[word] = 0
            for entry in range(graph.needs.starts[operator], graph.needs.starts[operator + 1]):
                needed = graph.needs.items[entry]
                is_applicable &= status[needed] != _UNREACHED
                for word in range(words):
                    operator_label[word] |= label[needed, word]
            if not is_applicable:
                continue
            place = destination[operator]
            if place != NOWHERE:
                operator_label[place // _PLACES_PER_WORD] |= 1 << (place % _PLACES_PER_WORD)

            # Intersect the label of each effect with that.
            for entry in range(graph.gives.starts[operator], graph.gives.starts[operator + 1]):
                given = graph.gives.items[entry]
                has_shrunk = False
                for word in range(words):
                    has_shrunk |= (label[given, word] & ~operator_label[word]) != 0
                    label[given, word] &= operator_label[word]
                if has_shrunk and status[given] != _QUEUED:
                    status[given] = _QUEUED
                    queue[tail] = given
                    tail = (tail + 1) % len(queue)

    if status[graph.goal] == _UNREACHED:
        return NO_PLAN
    count = 0
    for place in range(len(places)):
        is_required = (label[graph.goal, place // _PLACES_PER_WORD] >> (place % _PLACES_PER_WORD)) & 1
        if is_required and place != left_out:
            places[count] = place
            count += 1
    return count
