"""A binary min-heap in preallocated arrays, for use inside kernels.

The children of position i are at 2i + 1 and 2i + 2, and no child's key is below its parent's. Nothing checks the
capacity or that the heap has an entry to pop.
"""

from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Floats1D, Ints1D, inner, new_counter


class Heap(NamedTuple):
    """A priority queue of integers."""

    keys: Floats1D  # the priorities, in heap order
    items: Ints1D  # the integer that goes with each key
    size: Ints1D  # one element, so that a kernel can change it


def new_heap(capacity: int) -> Heap:
    """An empty heap with room for so many entries."""
    return Heap(np.empty(capacity), np.empty(capacity, np.int64), new_counter())


@inner
def push(heap: Heap, key: float, item: int) -> None:
    """Add an entry at the end, and let it rise past all parents with greater keys."""
    child = heap.size[0]
    heap.size[0] += 1
    while child and heap.keys[(child - 1) >> 1] > key:
        parent = (child - 1) >> 1
        heap.keys[child] = heap.keys[parent]
        heap.items[child] = heap.items[parent]
        child = parent
    heap.keys[child] = key
    heap.items[child] = item


@inner
def pop(heap: Heap) -> tuple[float, int]:
    """Remove the entry with the least key, and return its key and item. The last entry sinks from the top."""
    top = (heap.keys[0], heap.items[0])
    size = heap.size[0] - 1
    heap.size[0] = size
    key = heap.keys[size]
    item = heap.items[size]
    parent = 0
    child = 1
    while child < size:
        # Take the lesser child without a branch. At the heap's end this reads `key` itself, which does no harm.
        child += heap.keys[child + 1] < heap.keys[child]
        if heap.keys[child] >= key:
            break
        heap.keys[parent] = heap.keys[child]
        heap.items[parent] = heap.items[child]
        parent = child
        child = 2 * parent + 1
    heap.keys[parent] = key
    heap.items[parent] = item
    return top
