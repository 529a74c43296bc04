"""The roadmap as arrays, and shortest paths on it."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.track import LENGTH, shapes_of
from mptp.world.scene import CLEAR, ranks

TAIL, HEAD, DOOR = range(3)  # a link's columns


class Graph(NamedTuple):
    """Every link is an edge each way. The edges that leave node n are starts[n] to starts[n + 1]."""

    starts: Array
    heads: Array
    doors: Array  # the door that must be open, or CLEAR
    steps: Array
    shapes: Array

    @property
    def tails(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def build_graph(points: Array, links: Array, step: float) -> Graph:
    """`links` has rows (node, node, door)."""
    tails, heads, doors = np.concatenate([links, links[:, [HEAD, TAIL, DOOR]]]).T
    order = np.argsort(tails * len(points) + heads)
    tails, heads, doors = tails[order], heads[order], doors[order]
    shapes = shapes_of(points[heads] - points[tails])
    return Graph(
        np.searchsorted(tails, np.arange(len(points) + 1)), heads, doors, step_counts(shapes[:, LENGTH], step), shapes
    )


def step_counts(lengths: Array, step: float) -> Array:
    return np.maximum(np.ceil(lengths / step - 1e-10), 1).astype(np.int64)


def in_steps(corners: Array, step: float) -> Array:
    """The positions along a line of corners, each stretch in equal steps no longer than `step`."""
    along = corners[1:] - corners[:-1]
    lengths = np.hypot(*along.T)
    counts = step_counts(lengths, step) * (lengths > 1e-9)
    edges = np.repeat(np.arange(len(counts)), counts)
    return np.concatenate([corners[edges] + along[edges] * (ranks(counts) / counts[edges])[:, None], corners[-1:]])


def trail(onward: Array, node: int) -> tuple[int, ...]:
    """The nodes from this one to the end of its shortest path."""
    path = [node]
    while (node := int(onward[node])) >= 0:
        path.append(node)
    return tuple(path)


def shortest_paths(
    graph: Graph, weights: Array, nodes: Array, offsets: Array, door: int, known: Array | None = None
) -> tuple[Array, Array]:
    """From every node, the least weight to one of `nodes` plus its offset, and the next node on the way or -1.

    `known` are the weights to other ends, which only have to be lowered.
    """
    onward = np.full(len(graph.starts) - 1, -1)
    costs = np.full(len(onward), math.inf) if known is None else known.copy()
    costs[nodes] = offsets
    _dijkstra(graph, weights, door, nodes, costs, onward, new_heap(len(graph.heads) + len(nodes)))
    return costs, onward


def drives_from(graph: Graph, node: int) -> tuple[Array, Array]:
    """`shortest_paths` by length to one node, through no door."""
    return shortest_paths(graph, graph.shapes[:, LENGTH].copy(), np.array([node]), np.zeros(1), CLEAR)


@kernel
def _dijkstra(graph: Graph, weights: Array, door: int, ends: Array, costs: Array, onward: Array, heap: Heap) -> None:
    for index in range(len(ends)):
        push(heap, costs[ends[index]], ends[index])
    while heap.size[0]:
        cost, node = pop(heap)
        if cost > costs[node]:
            continue
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            head, through = graph.heads[edge], cost + weights[edge]
            if through < costs[head] - 1e-12 and (graph.doors[edge] == CLEAR or graph.doors[edge] == door):
                costs[head], onward[head] = through, node
                push(heap, through, head)
