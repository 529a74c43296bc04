"""The labels of the label search, and the arrays that hold them.

Kernels cannot allocate, so the open list lives in arrays that Python enlarges between two calls of the kernel. An open
label takes up one *slot*, which is a row of `floats` and of `integers`. When it is popped it gets the next *number* and
its slot is used again. Only its parent's number and its move are kept, which is enough to trace the walk back.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, Ints1D, inner
from mptp.base.heap import Heap, pop, push
from mptp.belief.ekf import Covariance, Vector, covariance_at, vector_at

NONE = -1  # stands for the start's parent, and for the node before the start

# The columns of `LabelStore.floats`, `.integers` and `.history`. They are named after the fields of Label.
_COST, _HEADING, _SURVIVAL = range(3)
_LAG = 3  # and the next two
_COVARIANCE = 6  # and the next five
_FLOAT_COLUMNS = 12
_PARENT, _MOVE, _NODE, _STAGE, _PREVIOUS_NODE = range(5)
_INTEGER_COLUMNS = 5
_HISTORY_COLUMNS = 2  # only _PARENT and _MOVE

_SPARE_LABELS = 8000  # added whenever an array grows, so that a small search enlarges it only once

# Integers are stored in 32 bits to save memory. Labels have 64 throughout, or numba would compile for each mixture.
_widened: Any = np.int64


class Label(NamedTuple):
    """A walk from the start, summed up by where it ends, what it has cost and the belief that it ends with."""

    cost: float
    """The cost so far, which A* calls g."""
    heading: float
    """The robot's heading."""
    survival: float
    """The chance that the current motion has not failed so far."""
    lag: Vector
    """What recent updates took off the position's covariance. The risk term adds it back (belief/steps.py)."""
    covariance: Covariance
    """The covariance of the robot's pose."""
    parent: int
    """The number of the label that this one extends."""
    move: int
    """How it extends its parent: the node that it drove to or, if negative, `~exit`, which is −1 − the exit taken."""
    node: int
    """The roadmap's node on which the robot stands."""
    stage: int
    """The stage of the route graph."""
    previous_node: int
    """The node from which the robot last drove to this one."""


class LabelStore(NamedTuple):
    """The open list of A*, and the history of the labels that have left it."""

    heap: Heap
    """The slots of the open labels, by g + h. Beyond the heap's size, its items list the free slots."""
    floats: Floats2D
    """For each slot, the real-valued fields of its label."""
    integers: Annotated[Array, np.int32, 2]
    """For each slot, the whole-numbered fields of its label."""
    history: Annotated[Array, np.int32, 2]
    """For each label that was popped, by its number: its parent and its move."""
    popped: Ints1D
    """Its one element counts the labels that were popped."""


def store_with(start: Label) -> LabelStore:
    """A store whose only open label is the start. It needs `with_room_for_labels` before it is searched."""
    floats = [start.cost, start.heading, start.survival, *start.lag, *start.covariance]
    integers = [start.parent, start.move, start.node, start.stage, start.previous_node]
    return LabelStore(
        heap=Heap(keys=np.zeros(1), items=np.zeros(1, np.int64), size=np.ones(1, np.int64)),
        floats=np.array([floats], float),
        integers=np.array([integers], np.int32),
        history=np.empty((0, _HISTORY_COLUMNS), np.int32),
        popped=np.zeros(1, np.int64),
    )


def enlarged(array: Array, used: int, needed: int, spare: int) -> Array:
    """The array itself if it has over `needed` rows beyond the `used` ones.

    Otherwise a copy that is padded with zeros, to twice the used rows plus the needed ones plus `spare` more.
    """
    if used + needed < len(array):
        return array
    larger = np.zeros((2 * used + spare + needed, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def with_room_for_labels(store: LabelStore, needed: int) -> LabelStore:
    """The same labels, in arrays that have room for `needed` more."""
    open_count = store.heap.size[0]
    keys = enlarged(store.heap.keys, open_count, needed, _SPARE_LABELS)
    new_slots = np.arange(len(store.heap.items), len(keys))
    return LabelStore(
        heap=Heap(keys, np.concatenate([store.heap.items, new_slots]), store.heap.size),
        floats=enlarged(store.floats, open_count, needed, _SPARE_LABELS),
        integers=enlarged(store.integers, open_count, needed, _SPARE_LABELS),
        history=enlarged(store.history, store.popped[0], needed, _SPARE_LABELS),
        popped=store.popped,
    )


def moves_to_last_label(store: LabelStore) -> list[int]:
    """The moves that lead from the start to the label that was popped last."""
    moves = []
    number = int(store.popped[0]) - 1
    while number > 0:
        number, move = store.history[number].tolist()
        moves.append(move)
    return moves[::-1]


@inner
def push_label(store: LabelStore, key: float, label: Label) -> None:
    """Put the label on the open list."""
    slot = store.heap.items[store.heap.size[0]]
    # The tuples are in the order of the columns.
    floats = (label.cost, label.heading, label.survival) + label.lag + label.covariance  # noqa: RUF005
    for column, value in enumerate(floats):
        store.floats[slot, column] = value
    integers = (label.parent, label.move, label.node, label.stage, label.previous_node)
    for column, number in enumerate(integers):
        store.integers[slot, column] = number
    push(store.heap, key, slot)


@inner
def pop_label(store: LabelStore) -> Label:
    """Take the label with the least key off the open list, and add it to the history."""
    _, slot = pop(store.heap)
    store.heap.items[store.heap.size[0]] = slot  # the slot is free again
    floats = store.floats[slot]
    integers = store.integers[slot]

    number = store.popped[0]
    store.popped[0] = number + 1
    store.history[number, _PARENT] = integers[_PARENT]
    store.history[number, _MOVE] = integers[_MOVE]
    return Label(
        cost=floats[_COST],
        heading=floats[_HEADING],
        survival=floats[_SURVIVAL],
        lag=vector_at(floats, _LAG),
        covariance=covariance_at(floats, _COVARIANCE),
        parent=_widened(integers[_PARENT]),
        move=_widened(integers[_MOVE]),
        node=_widened(integers[_NODE]),
        stage=_widened(integers[_STAGE]),
        previous_node=_widened(integers[_PREVIOUS_NODE]),
    )
