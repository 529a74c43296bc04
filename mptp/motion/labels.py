"""The labels of the label search, and the arrays that hold them.

Kernels cannot allocate, so the open list lives in arrays that Python enlarges between two calls of the kernel. An open
label takes up one *slot*, which is a row of `floats` and of `integers`. When it is popped it gets the next *number* and
its slot is used again. Only its parent's number and its move are kept, which is enough to trace the walk back.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, inner, kernel, new_counter
from mptp.base.heap import Heap, new_heap, pop, push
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


class Batch(NamedTuple):
    """Labels outside any store, on their way into one. Each array has a row for each label."""

    keys: Array
    floats: Array
    integers: Array

    @property
    def stages(self) -> Array:
        """For each label, its stage."""
        return self.integers[:, _STAGE]

    def only(self, is_kept: Array) -> "Batch":
        """The labels for which `is_kept` is true."""
        return Batch(self.keys[is_kept], self.floats[is_kept], self.integers[is_kept])


def batch_of(key: float, label: Label) -> Batch:
    """A batch of this one label."""
    floats = [label.cost, label.heading, label.survival, *label.lag, *label.covariance]
    integers = [label.parent, label.move, label.node, label.stage, label.previous_node]
    return Batch(np.array([key], float), np.array([floats], float), np.array([integers], np.int32))


def empty_store() -> LabelStore:
    """A store with no labels. It needs `with_room_for_labels` before any is pushed."""
    return LabelStore(
        heap=new_heap(0),
        floats=np.empty((0, _FLOAT_COLUMNS)),
        integers=np.empty((0, _INTEGER_COLUMNS), np.int32),
        history=np.empty((0, _HISTORY_COLUMNS), np.int32),
        popped=new_counter(),
    )


def least_key(store: LabelStore) -> float:
    """The key of the label that is popped next; infinite if none is open."""
    if store.heap.size[0] == 0:
        return math.inf
    return float(store.heap.keys[0])


def with_batch(store: LabelStore, batch: Batch) -> LabelStore:
    """The store with these labels on its open list too."""
    store = with_room_for_labels(store, len(batch.keys))
    open_count = store.heap.size[0]
    slots = store.heap.items[open_count : open_count + len(batch.keys)]
    store.floats[slots] = batch.floats
    store.integers[slots] = batch.integers
    _open_next_slots(store.heap, batch.keys)
    return store


def taken_from(store: LabelStore) -> Batch:
    """All open labels, which leave the store."""
    open_count = store.heap.size[0]
    slots = store.heap.items[:open_count]
    store.heap.size[0] = 0
    return Batch(store.heap.keys[:open_count].copy(), store.floats[slots], store.integers[slots])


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
    slots = store.heap.items
    if len(slots) < len(keys):
        slots = np.concatenate([slots, np.arange(len(slots), len(keys))])
    return LabelStore(
        heap=Heap(keys, slots, store.heap.size),
        floats=enlarged(store.floats, open_count, needed, _SPARE_LABELS),
        integers=enlarged(store.integers, open_count, needed, _SPARE_LABELS),
        history=enlarged(store.history, store.popped[0], needed, _SPARE_LABELS),
        popped=store.popped,
    )


def parent_and_move(store: LabelStore, number: int) -> tuple[int, int]:
    """What is remembered of the label that was popped with this number."""
    parent, move = store.history[number].tolist()
    return parent, move


@kernel
def _open_next_slots(heap: Heap, keys: Floats1D) -> None:
    """Put the next free slots on the open list, with these keys."""
    for key in keys:
        push(heap, key, heap.items[heap.size[0]])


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
