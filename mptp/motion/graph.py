"""The roadmap's graph as arrays that kernels can read, and Dijkstra's shortest paths on it.

A *link* joins two nodes and has no direction. An *edge* is one direction of a link, from its *tail* to its *head*. A
link that may be driven only one way has only one edge, so the way back can be longer than the way there, or not exist.
The robot drives an edge in equal *steps*, and the Kalman filter runs once for each step. The edge of a
ride in a lift (rides.py) has no length, no steps and no heading.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.track import LENGTH, shapes_of
from mptp.motion.rides import are_rides
from mptp.world.building import Building
from mptp.world.scene import CLEAR, ranks

# The columns of an array of links: the two nodes, and the door that the link crosses, or CLEAR.
TAIL, HEAD, DOOR = range(3)

_STEP_ROUNDING = 1e-10  # keeps rounding from adding a step to a length that is a whole number of steps
_NO_LENGTH = 1e-9  # metres below which a segment is a repeated point
_LEAST_GAIN = 1e-12  # a path must be this much cheaper to replace another, so that rounding breaks no ties


class Adjacency(NamedTuple):
    """The edges that leave each node, or those that enter it."""

    starts: Ints1D
    """Node n has the entries in `range(starts[n], starts[n + 1])`."""
    edges: Ints1D
    """For each entry, the edge's number."""
    neighbours: Ints1D
    """For each entry, the node at the edge's other end."""


class Graph(NamedTuple):
    """A directed graph in compressed sparse row form. Edges are sorted by their tail, and then by their head."""

    starts: Ints1D
    """The edges that leave node n are those in `range(starts[n], starts[n + 1])`."""
    heads: Ints1D
    """For each edge, the node that it leads to."""
    doors: Ints1D
    """For each edge, the door that must be open to drive it, or CLEAR if it crosses none."""
    steps: Ints1D
    """For each edge, the number of steps in which it is driven."""
    shapes: Floats2D
    """For each edge, a row with the columns LENGTH, HEADING, COS and SIN."""
    incoming: Adjacency
    """The edges that enter each node, sorted by their tails."""

    @property
    def opposites(self) -> Array:
        """For each edge, the one that leads back, or the edge itself if none does."""
        node_count = len(self.starts) - 1
        tails = self.tails
        codes = tails * node_count + self.heads  # these rise with the edge's number
        wanted = self.heads * node_count + tails
        matches = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        return np.where(codes[matches] == wanted, matches, np.arange(len(codes)))

    @property
    def outgoing(self) -> Adjacency:
        """The edges that leave each node."""
        return Adjacency(self.starts, np.arange(len(self.heads)), self.heads)

    @property
    def with_doors_open(self) -> "Graph":
        """The same graph, with no door in the way."""
        return self._replace(doors=np.full_like(self.doors, CLEAR))

    @property
    def is_ride(self) -> Array:
        """For each edge, whether it is a ride in a lift."""
        return self.shapes[:, LENGTH] == 0

    @property
    def tails(self) -> Array:
        """For each edge, the node that it leaves."""
        nodes = np.arange(len(self.starts) - 1)
        return np.repeat(nodes, np.diff(self.starts))

    @property
    def edges(self) -> Array:
        """For each edge, a row (tail, head, door)."""
        return np.column_stack([self.tails, self.heads, self.doors])


class PathTree(NamedTuple):
    """The cheapest paths from all nodes to a set of goals."""

    costs: Array
    """For each node, the cost of its path. It is infinite if no goal can be reached."""
    next_nodes: Array
    """For each node, the next one on its path, or -1 if the path ends there. `trail` follows these."""


def build_graph(points: Array, links: Array, step: float) -> Graph:
    """The graph with an edge each way for every row (node, node, door) of `links`, in steps of at most `step`."""
    return directed_graph(points, both_ways(links), step)


def both_ways(links: Array) -> Array:
    """The two edges of each link, as rows (tail, head, door)."""
    return np.concatenate([links, links[:, [HEAD, TAIL, DOOR]]])


def directed_graph(points: Array, edges: Array, step: float, building: Building | None = None) -> Graph:
    """The graph with just these edges, which are rows (tail, head, door), in steps of at most `step`.

    Those between two floors of the `building` are rides.
    """
    tails, heads, doors = edges.T
    order = np.argsort(tails * len(points) + heads)
    tails = tails[order]
    heads = heads[order]
    offsets = points[heads] - points[tails]
    is_ride = np.zeros(len(offsets), bool)
    if building:
        is_ride = building.are_rides(points[tails], points[heads])
        offsets[is_ride] = 0.0
    shapes = shapes_of(offsets)
    nodes = np.arange(len(points) + 1)
    by_head = np.argsort(heads * len(points) + tails)
    return Graph(
        starts=np.searchsorted(tails, nodes),
        heads=heads,
        doors=doors[order],
        steps=np.where(is_ride, 0, step_counts(shapes[:, LENGTH], step)),
        shapes=shapes,
        incoming=Adjacency(np.searchsorted(heads[by_head], nodes), by_head, tails[by_head]),
    )


def step_counts(lengths: Array, step: float) -> Array:
    """For each length, the fewest steps of at most `step` that cover it, and at least one."""
    counts = np.ceil(lengths / step - _STEP_ROUNDING)
    return np.maximum(counts, 1).astype(np.int64)


def in_steps(corners: Array, step: float, building: Building | None = None) -> Array:
    """The positions along a polyline, both ends included, with each segment cut into equal steps of at most `step`.

    A ride between two floors of the `building` stays one step.
    """
    segments = corners[1:] - corners[:-1]
    lengths = np.hypot(*segments.T)
    counts = np.where(lengths > _NO_LENGTH, step_counts(lengths, step), 0)
    counts[are_rides(building, corners[:-1], corners[1:])] = 1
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

    A path costs the `weights` of its edges plus the entry of `goal_costs` for the goal at which it ends.

    `known` may hold the costs of an earlier call with other goals. The search then visits only the nodes for which
    the new goals are cheaper, and only those get a next node.
    """
    return _grown_tree(graph.incoming, graph.doors, weights, goals, goal_costs, door, known)


def costs_between(graph: Graph, weights: Array, places: Sequence[Array], budget: Budget | None = None) -> Array:
    """[from place, to place]: the cost of the cheapest path with the doors shut. A place is an array of nodes."""
    columns = []
    for goals in places:
        if budget:
            budget.check()
        costs = shortest_paths(graph, weights, goals, np.zeros(len(goals)), CLEAR).costs
        columns.append([costs[nodes].min(initial=math.inf) for nodes in places])
    return np.array(columns).T


def shortest_paths_to(graph: Graph, node: int) -> PathTree:
    """The shortest paths, in metres, from all nodes to this one, with every door shut."""
    return _tree_of_lengths(graph, graph.incoming, node)


def cheapest_paths_from(graph: Graph, weights: Array, node: int) -> PathTree:
    """The paths of least weight from this node to all others, with the doors shut. `trail` gives each reversed."""
    return _grown_tree(graph.outgoing, graph.doors, weights, np.array([node]), np.zeros(1), CLEAR, None)


def shortest_paths_from(graph: Graph, node: int) -> PathTree:
    """The shortest paths, in metres, from this node to all others, with the doors shut. `trail` gives each reversed."""
    return _tree_of_lengths(graph, graph.outgoing, node)


def _tree_of_lengths(graph: Graph, adjacency: Adjacency, root: int) -> PathTree:
    lengths = graph.shapes[:, LENGTH].copy()  # a strided column would make numba compile the kernel a second time
    return _grown_tree(adjacency, graph.doors, lengths, np.array([root]), np.zeros(1), CLEAR, None)


def _grown_tree(
    adjacency: Adjacency, doors: Array, weights: Array, roots: Array, root_costs: Array, door: int, known: Array | None
) -> PathTree:
    node_count = len(adjacency.starts) - 1
    next_nodes = np.full(node_count, -1)
    costs = np.full(node_count, math.inf) if known is None else known.copy()
    costs[roots] = root_costs
    _dijkstra(adjacency, doors, weights, door, roots, costs, next_nodes, new_heap(len(doors) + len(roots)))
    return PathTree(costs, next_nodes)


@kernel
def _dijkstra(
    adjacency: Adjacency,
    doors: Ints1D,
    weights: Floats1D,
    door: int,
    roots: Ints1D,
    costs: Floats1D,
    next_nodes: Ints1D,
    heap: Heap,
) -> None:
    """Lower `costs` and fill in `next_nodes`, outwards from the roots."""
    for index in range(len(roots)):
        push(heap, costs[roots[index]], roots[index])
    while heap.size[0] > 0:
        cost, node = pop(heap)
        if cost > costs[node]:  # the node was pushed again with a lower cost
            continue
        for entry in range(adjacency.starts[node], adjacency.starts[node + 1]):
            edge = adjacency.edges[entry]
            neighbour = adjacency.neighbours[entry]
            new_cost = cost + weights[edge]
            is_cheaper = new_cost < costs[neighbour] - _LEAST_GAIN
            if is_cheaper and (doors[edge] == CLEAR or doors[edge] == door):
                costs[neighbour] = new_cost
                next_nodes[neighbour] = node
                push(heap, new_cost, neighbour)
