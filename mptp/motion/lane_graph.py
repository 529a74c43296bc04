"""The nodes and the edges of a roadmap that follows a network of lanes (lane_network.py).

Every segment gets a node after each of the robot's steps, so that a robot can wait anywhere along it and stop in front
of a door. The two directions of a lane share these nodes, so a robot can turn back on it. Lanes that only cross or
overlap share none.
"""

from itertools import pairwise

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.graph import HEAD, TAIL, in_steps
from mptp.motion.lane_network import SAME_POINT, LaneNetwork
from mptp.motion.points import distances_to
from mptp.world.model import World
from mptp.world.scene import SOLID, Scene
from mptp.world.schema import Point
from mptp.world.sweeps import link_obstructions

_LEAST_SPACING = 0.2  # metres between nodes; more would only slow the searches
_MOST_SPACING = 1.0  # so that one lies close enough in front of a door


def lane_graph(world: World, scene: Scene, network: LaneNetwork) -> tuple[Array, Array]:
    """The nodes' points, and the edges as rows (tail, head, door). The ends of the segments are the first nodes."""
    spacing = float(np.clip(world.robot.step, _LEAST_SPACING, _MOST_SPACING))
    segments = dict.fromkeys((tuple(start), tuple(end)) for start, end in network.segments.tolist())
    points: list[Point] = list(dict.fromkeys(end for segment in segments for end in segment))
    node_at = {point: node for node, point in enumerate(points)}
    for stop in network.stops:
        if distances_to(np.reshape(points, (-1, 2)), stop).min(initial=np.inf) > SAME_POINT:  # it has no spur
            points.append(stop)

    chains: dict[tuple[Point, Point], list[int]] = {}
    for start, end in segments:
        if (end, start) in chains:
            chains[start, end] = chains[end, start][::-1]
            continue
        between = in_steps(np.array([start, end]), spacing)[1:-1].tolist()
        chains[start, end] = [node_at[start], *range(len(points), len(points) + len(between)), node_at[end]]
        points += between

    positions = np.array(points, float).reshape(-1, 2)
    pairs = np.array([pair for chain in chains.values() for pair in pairwise(chain)], int).reshape(-1, 2)
    met = link_obstructions(scene, world.robot, positions[pairs[:, TAIL]], positions[pairs[:, HEAD]])
    return positions, np.column_stack([pairs, met])[met != SOLID]  # an edge can touch two doors at once
