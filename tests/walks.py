"""A slow search over whole walks that shares no code with the planner: matrices, rays and breadth first."""

import itertools
import math

import networkx
import numpy as np

from tests.support import ROBOT, SENSOR, visible

LEVERS = (2.0, 10.0)  # a label lives if it is on the front of cost against spread at either


def _information(world, pose):
    sensor, total = SENSOR | world.get("sensor", {}), np.zeros((3, 3))
    for name in visible(world, pose, None):
        dx, dy = np.subtract(world["landmarks"][name], pose[:2])
        q = dx * dx + dy * dy
        h = np.array([[-dx / q**0.5, -dy / q**0.5, 0], [dy / q, -dx / q, -1]])
        total += h.T @ np.diag([sensor["range_std"] ** -2, sensor["bearing_std"] ** -2]) @ h
    return total


def _times(first, second):
    """The products of two stacks of 3 × 3 matrices. numpy is far quicker when a stack runs along the last axis."""
    return np.einsum("ijn,jkn->ikn", first, second)


def _inverse(stack):
    """The inverses of a stack of symmetric 3 × 3 matrices, by Cramer's rule."""
    (a, b, c), (_, d, e), (_, _, f) = stack
    first = [d * f - e * e, c * e - b * f, b * e - c * d]
    second = [first[1], a * f - c * c, b * c - a * e]
    third = [first[2], second[2], a * d - b * b]
    return np.array([first, second, third]) / (a * first[0] + b * first[1] + c * first[2])


def _least_lengths(distances, nodes):
    """By the set of stops made, as bits, and by node: the length of the shortest walk through the other stops."""
    table = np.zeros((2 ** len(nodes), distances.shape[1]))
    for made in range(len(table) - 1):
        left = [stop for stop in range(len(nodes)) if not made >> stop & 1]
        lengths = []
        for order in itertools.permutations(left):
            between = sum(distances[stop, nodes[following]] for stop, following in itertools.pairwise(order))
            lengths.append(distances[order[0]] + between)
        table[made] = np.min(lengths, axis=0)
    return table


class Walks:
    """Under the cost `mptp`, for a world whose regions are points."""

    def __init__(self, graph, world):
        self.graph, self.world, self.robot = graph, world, ROBOT | world["robot"]
        self.tails, self.heads = np.array(sorted(graph.to_directed().edges)).T
        points = np.array([graph.nodes[node]["pos"] for node in range(len(graph))])
        along = points[self.heads] - points[self.tails]
        self.lengths, self.headings = np.hypot(*along.T), np.arctan2(along[:, 1], along[:, 0])
        self.steps = np.ceil(self.lengths / self.robot["step"] - 1e-10).astype(int)
        seconds = [graph.edges[edge].get("seconds", 0) for edge in zip(self.tails, self.heads, strict=True)]
        self.is_ride = np.array(seconds) > 0
        self.lengths[self.is_ride] = np.array(seconds)[self.is_ride] * self.robot.get("speed", 0.5)
        self.steps[self.is_ride] = 0
        self.information = np.zeros((len(along), self.steps.max(), 3, 3))
        for link, count in enumerate(self.steps):
            floor = world["floors"][graph.nodes[self.tails[link]]["floor"]] if "floors" in world else world
            for k in range(count):
                position = points[self.tails[link]] + along[link] * (k + 1) / count
                self.information[link, k] = _information(floor, [*position, self.headings[link]])

    def _driven(self, links, headings, covariances):
        """Drives each covariance along its link, in place, and returns the integrals of their traces."""
        a1, a2, a3, a4 = self.robot["alphas"]
        turns = (self.headings[links] - headings + math.pi) % math.tau - math.pi
        uncertainty = np.zeros(len(links))
        stack = np.ascontiguousarray(np.moveaxis(covariances, 0, -1))
        for k in range(self.steps[links].max(initial=0)):
            on = np.flatnonzero(self.steps[links] > k)
            link = links[on]
            turned = turns[on] ** 2 if k == 0 else 0
            d = self.lengths[link] / self.steps[link]
            cos, sin = np.cos(self.headings)[link], np.sin(self.headings)[link]
            zero, one = np.zeros(len(on)), np.ones(len(on))
            f = np.array([[one, zero, -d * sin], [zero, one, d * cos], [zero, zero, one]])
            v = np.array([[-d * sin, cos, zero], [d * cos, sin, zero], [one, zero, one]])
            run = d * self.robot["step"]
            noise = np.array([a1 * turned + a2 * run, a3 * run + a4 * turned, a2 * run])
            p = _times(_times(f, stack.take(on, axis=2)), f.swapaxes(0, 1)) + _times(v * noise, v.swapaxes(0, 1))
            lit = np.flatnonzero(self.information[link, k, 2, 2])
            information = np.moveaxis(self.information[link[lit], k], 0, -1)
            p[:, :, lit] = _inverse(_inverse(p.take(lit, axis=2)) + information)
            stack[:, :, on] = p
            uncertainty[on] += d * np.trace(p)
        covariances[:] = np.moveaxis(stack, -1, 0)
        return uncertainty

    def cheapest(self, stops, limit, max_trace=math.inf, ratio=0.99):
        """The least cost below the limit that is found for visiting the stops in any order."""
        graph, weight = self.graph, self.world["planner"]["weights"]["uncertainty"]
        nodes = [next(node for node, names in graph.nodes(data="regions") if stop in names) for stop in stops]
        distances = [networkx.single_source_dijkstra_path_length(graph, node) for node in nodes]
        distances = np.array([[each.get(node, math.inf) for node in range(len(graph))] for each in distances])
        least_length = _least_lengths(distances, nodes)
        bits = 1 << np.arange(len(stops))
        kept = np.empty((0, 2 + len(LEVERS)))  # link and stops made as one number, cost, spreads
        at, headings, made, costs = (np.array([x]) for x in (graph.graph["start"], self.robot["start"][2], 0, 0.0))
        covariances = np.diag(self.robot.get("start_std", [0.07, 0.07, 0.02]))[None] ** 2
        best = math.inf
        while len(at):
            parents, links = np.nonzero(at[:, None] == self.tails)
            to_go = least_length[made[parents], self.heads[links]]
            near = costs[parents] + self.lengths[links] + to_go < min(limit, best)
            parents, links = parents[near], links[near]
            covariances = covariances[parents]
            costs = costs[parents] + self.lengths[links] + weight * self._driven(links, headings[parents], covariances)
            headings = np.where(self.is_ride[links], headings[parents], self.headings[links])
            at, traces = self.heads[links], np.trace(covariances, axis1=1, axis2=2)
            # On a ride, only labels with the same heading compete.
            links = links + self.is_ride[links] * len(self.tails) * np.round(100 * (headings + 4)).astype(int)
            made = made[parents] | ((at[:, None] == nodes) @ bits) * (traces <= max_trace)
            best = costs[made == bits.sum()].min(initial=best)
            spreads = [traces + (lever**2 - 1) * covariances[:, 2, 2] for lever in LEVERS]
            rows = np.vstack([kept, np.column_stack([links << len(stops) | made, costs, *spreads])])
            order = np.lexsort((rows[:, 1], rows[:, 0]))
            # The offset lets each group's running minimum start afresh.
            grades = np.floor(np.log(rows[order, 2:]) / -math.log(ratio)) - 1e5 * rows[order, :1]
            lives = np.r_[True, (grades[1:] < np.minimum.accumulate(grades)[:-1]).any(axis=1)]
            fresh = order[lives & (order >= len(kept))] - len(kept)
            kept, fresh = rows[order[lives]], fresh[made[fresh] < bits.sum()]
            at, headings, made, costs, covariances = (x[fresh] for x in (at, headings, made, costs, covariances))
        return best
