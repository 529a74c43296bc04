"""The roadmap's graph as arrays that kernels can read, and Dijkstra's shortest paths on it.

A *link* joins two nodes and has no direction. It gives two directed *edges*, each from its *tail* to its *head*.
The robot drives an edge in equal *steps*, and the Kalman filter runs once for each step.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.track import LENGTH, shapes_of
from mptp.world.scene import CLEAR, ranks

# The columns of an array of links: the two nodes, and the door that the link crosses, or CLEAR.
TAIL, HEAD, DOOR = range(3)

_STEP_ROUNDING = 1e-10  # keeps rounding from adding a step to a length that is a whole number of steps
_NO_LENGTH = 1e-9  # metres below which a segment is a repeated point
_LEAST_GAIN = 1e-12  # a path must be this much cheaper to replace another, so that rounding breaks no ties


class Graph(NamedTuple):
    """A directed graph in compressed sparse row form. Edges are sorted by their tail, and then by their head."""

    starts: Array
    """The edges that leave node n are those in `range(starts[n], starts[n + 1])`."""
    heads: Array
    """For each edge, the node that it leads to."""
    doors: Array
    """For each edge, the door that must be open to drive it, or CLEAR if it crosses none."""
    steps: Array
    """For each edge, the number of steps in which it is driven."""
    shapes: Array
    """For each edge, a row with the columns LENGTH, HEADING, COS and SIN."""

    @property
    def tails(self) -> Array:
        """For each edge, the node that it leaves."""
        nodes = np.arange(len(self.starts) - 1)
        return np.repeat(nodes, np.diff(self.starts))


class PathTree(NamedTuple):
    """The cheapest paths from all nodes to a set of goals."""

    costs: Array
    """For each node, the cost of its path. It is infinite if no goal can be reached."""
    next_nodes: Array
    """For each node, the next one on its path, or -1 if the path ends there. `trail` follows these."""


def build_graph(points: Array, links: Array, step: float) -> Graph:
    """The graph with an edge each way for every row (node, node, door) of `links`, in steps of at most `step`."""
    reversed_links = links[:, [HEAD, TAIL, DOOR]]
    tails, heads, doors = np.concatenate([links, reversed_links]).T
    order = np.argsort(tails * len(points) + heads)
    tails = tails[order]
    heads = heads[order]
    shapes = shapes_of(points[heads] - points[tails])
    return Graph(
        starts=np.searchsorted(tails, np.arange(len(points) + 1)),
        heads=heads,
        doors=doors[order],
        steps=step_counts(shapes[:, LENGTH], step),
        shapes=shapes,
    )


def step_counts(lengths: Array, step: float) -> Array:
    """For each length, the fewest steps of at most `step` that cover it, and at least one."""
    counts = np.ceil(lengths / step - _STEP_ROUNDING)
    return np.maximum(counts, 1).astype(np.int64)


def in_steps(corners: Array, step: float) -> Array:
    """The positions along a polyline, both ends included, with each segment cut into equal steps of at most `step`."""
    segments = corners[1:] - corners[:-1]
    lengths = np.hypot(*segments.T)
    counts = np.where(lengths > _NO_LENGTH, step_counts(lengths, step), 0)
    segment_of_step = np.repeat(np.arange(len(counts)), counts)
    fractions = ranks(counts) / counts[segment_of_step]
    step_starts = corners[segment_of_step] + segments[segment_of_step] * fractions[:, None]
    return np.concatenate([step_starts, corners[-1:]])


def trail(next_nodes: Array, node: int) -> tuple[int, ...]:
    """The path that starts at `node` and follows `next_nodes` until it finds -1 there."""
    path = []
    while node >= 0:
        path.append(node)
        node = int(next_nodes[node])
    return tuple(path)


def shortest_paths(
    graph: Graph, weights: Array, goals: Array, goal_costs: Array, door: int, known: Array | None = None
) -> PathTree:
    """The cheapest path from every node to any of the `goals`, with `door` open.

    A path costs the `weights` of its edges plus the entry of `goal_costs` for the goal at which it ends. The search
    spreads out from the goals, so it charges for each edge the weight of the opposite one.

    `known` may hold the costs of an earlier call with other goals. The search then visits only the nodes for which
    the new goals are cheaper, and only those get a next node.
    """
    node_count = len(graph.starts) - 1
    next_nodes = np.full(node_count, -1)
    costs = np.full(node_count, math.inf) if known is None else known.copy()
    costs[goals] = goal_costs
    _dijkstra(graph, weights, door, goals, costs, next_nodes, new_heap(len(graph.heads) + len(goals)))
    return PathTree(costs, next_nodes)


def shortest_paths_to(graph: Graph, node: int) -> PathTree:
    """The shortest paths, in metres, between one node and all others, with every door shut. They lead to `node`."""
    lengths = graph.shapes[:, LENGTH].copy()  # a strided column would make numba compile the kernel a second time
    return shortest_paths(graph, lengths, np.array([node]), np.zeros(1), CLEAR)


@kernel
def _dijkstra(
    graph: Graph, weights: Array, door: int, goals: Array, costs: Array, next_nodes: Array, heap: Heap
) -> None:
    """Lower `costs` and fill in `next_nodes`, outwards from the goals."""
    for index in range(len(goals)):
        push(heap, costs[goals[index]], goals[index])
    while heap.size[0] > 0:
        cost, node = pop(heap)
        if cost > costs[node]:  # the node was pushed again with a lower cost
            continue
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            head = graph.heads[edge]
            new_cost = cost + weights[edge]
            is_cheaper = new_cost < costs[head] - _LEAST_GAIN
            if is_cheaper and (graph.doors[edge] == CLEAR or graph.doors[edge] == door):
                costs[head] = new_cost
                next_nodes[head] = node
                push(heap, new_cost, head)
