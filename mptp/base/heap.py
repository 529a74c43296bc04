"""A binary min-heap in preallocated arrays, for use inside kernels."""

from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner


class Heap(NamedTuple):
    keys: Array
    items: Array
    size: Array  # one element


def new_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity), np.empty(capacity, np.int64), np.zeros(1, np.int64))


@inner
def push(heap: Heap, key: float, item: int) -> None:
    child = heap.size[0]
    heap.size[0] += 1
    while child and heap.keys[(child - 1) >> 1] > key:
        parent = (child - 1) >> 1
        heap.keys[child], heap.items[child] = heap.keys[parent], heap.items[parent]
        child = parent
    heap.keys[child], heap.items[child] = key, item


@inner
def pop(heap: Heap) -> tuple[float, int]:
    top = heap.keys[0], heap.items[0]
    size = heap.size[0] = heap.size[0] - 1
    key, item = heap.keys[size], heap.items[size]
    parent, child = 0, 1
    while child < size:
        child += (
            heap.keys[child + 1] < heap.keys[child]
        )  # at the heap's end this reads `key` itself, which does no harm
        if heap.keys[child] >= key:
            break
        heap.keys[parent], heap.items[parent] = heap.keys[child], heap.items[child]
        parent, child = child, 2 * child + 1
    heap.keys[parent], heap.items[parent] = key, item
    return top
