"""The plain implementation: Algorithms 1 and 2 of Thomas et al. (2021) on networkx and filterpy, for the office.

It gets mptp's roadmap for nothing, remembers what each step sees, merges task states that differ only in their
belief, and has a straight-line heuristic. Like the paper's, it asks for every successor's motion at each expansion.
"""

import heapq
import math
from functools import cache
from itertools import count

import networkx
import numpy as np
import shapely

from benchmarks.filter_oracle import PlainFilter

DOCUMENT_COST = 4


class Baseline:
    def __init__(self, graph: networkx.Graph, world: dict) -> None:
        robot, sensor, drawing = world["robot"], world["sensor"], world["map"]
        self._graph, self._world, self._weights = graph, world, world["planner"]["weights"]
        self._filter = PlainFilter(robot["alphas"], robot["step"], sensor["range_std"], sensor["bearing_std"])
        walls = [shapely.LineString(wall).buffer(drawing["wall_thickness"] / 2) for wall in drawing["walls"]]
        self._solid = shapely.union_all([*walls, *map(shapely.Polygon, drawing["obstacles"])]).buffer(-1e-6)
        shapely.prepare(self._solid)
        self._points = {
            name: each.get("point") or np.mean(each["polygon"], axis=0) for name, each in world["regions"].items()
        }
        self._steps, self.calls = cache(self._steps_along), 0

    def plan(self, documents: frozenset[str]) -> float:
        """Algorithm 1. Returns the plan's cost."""
        robot, order, closed = self._world["robot"], count(), set()
        queue = [
            (
                0.0,
                next(order),
                0.0,
                "s",
                documents,
                self._graph.graph["start"],
                robot["start"][2],
                np.diag(robot["start_std"]) ** 2,
            )
        ]
        while queue:
            _, _, cost, region, left, *belief = heapq.heappop(queue)
            if region == "lift":
                return cost
            if (region, left) in closed:
                continue
            closed.add((region, left))
            for target in sorted(left) or ["lift"]:
                price, *end = self._motion(*belief, target)
                if np.trace(end[2]) <= self._world["planner"]["max_trace"]:
                    total, rest = cost + price + DOCUMENT_COST * (target != "lift"), left - {target}
                    here = self._graph.nodes[end[0]]["pos"]
                    ways = (
                        math.dist(here, self._points[n]) + math.dist(self._points[n], self._points["lift"])
                        for n in rest
                    )
                    heapq.heappush(
                        queue,
                        (
                            total + max(ways, default=0) + DOCUMENT_COST * len(rest),
                            next(order),
                            total,
                            target,
                            rest,
                            *end,
                        ),
                    )
        return math.inf

    def _motion(self, node: int, heading: float, covariance: np.ndarray, target: str) -> tuple:
        """Algorithm 2, backing up at dead ends."""
        self.calls += 1
        nodes, weights, visited = self._graph.nodes, self._weights, set()
        stack = [(0.0, 0.0, node, heading, covariance)]
        while True:
            _, cost, node, heading, covariance = stack.pop()
            if target in nodes[node]["regions"]:
                return (
                    cost + weights["goal"] * math.dist(nodes[node]["pos"], self._points[target]),
                    node,
                    heading,
                    covariance,
                )
            if node in visited:
                continue
            visited.add(node)
            offers = []
            for neighbour in set(self._graph[node]) - visited:
                length, steps = self._graph[node][neighbour]["weight"], self._steps(node, neighbour)
                pose, after, traces = (*nodes[node]["pos"], heading), covariance, 0.0
                for step, landmarks in steps:
                    pose, after = step, self._filter.step(after, pose, step, landmarks)
                    traces += np.trace(after) * length / len(steps)
                ahead = weights["goal"] * math.dist(pose[:2], self._points[target]) + weights["uncertainty"] * np.trace(
                    after
                )
                price = weights["control"] * length + weights["uncertainty"] * traces
                offers.append((weights["control"] * length + ahead, cost + price, neighbour, pose[2], after))
            stack += sorted(offers, key=lambda offer: -offer[0])

    def _steps_along(self, tail: int, head: int) -> list[tuple[tuple, list]]:
        start, end = (np.array(self._graph.nodes[node]["pos"]) for node in (tail, head))
        heading, steps = (
            math.atan2(*(end - start)[::-1]),
            math.ceil(math.dist(start, end) / self._world["robot"]["step"]),
        )
        return [((*spot, heading), self._seen_from(spot)) for spot in np.linspace(start, end, steps + 1)[1:].tolist()]

    def _seen_from(self, spot: list[float]) -> list:
        near = [
            each
            for each in self._world["landmarks"].values()
            if math.dist(spot, each) <= self._world["sensor"]["range"]
        ]
        return [each for each in near if not self._solid.intersects(shapely.LineString([spot, each]))]
