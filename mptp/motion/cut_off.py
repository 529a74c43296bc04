"""Names the lanes or the one-way zones that leave no way from some nodes of a roadmap to others.

The roadmap is searched again with every link open in both directions and with the dropped lanes put back, at a price.
The rules that the cheapest such path breaks are to blame.
"""

import math
from itertools import pairwise

import numpy as np

from mptp.base.compiled import Array
from mptp.belief.track import LENGTH
from mptp.motion.graph import DOOR, HEAD, TAIL, both_ways, directed_graph, shortest_paths, trail
from mptp.motion.lane_network import END, SAME_POINT, START
from mptp.motion.points import distances_to, nearest_on_segments
from mptp.motion.roadmap import Roadmap
from mptp.world.lanes import Lane
from mptp.world.one_way import NO_ZONE, one_way_zones, opposing_zones
from mptp.world.scene import CLEAR

_DROPPED = 1e-3  # the price of a metre of a dropped lane, which is a likelier cause than a lane's direction
_MOST_NAMED = 2


def rules_in_the_way(roadmap: Roadmap, origins: Array, goals: Array) -> str:
    """Words for what leaves no way from any of the origins to any of the goals. Empty if no lane or zone does."""
    world = roadmap.world
    if roadmap.unsplit and roadmap.arcs:  # the turns that a footprint cannot make are no rules
        return rules_in_the_way(roadmap.unsplit, roadmap.arcs.origins[origins], roadmap.arcs.origins[goals])
    if not (len(origins) and len(goals)) or (roadmap.is_two_way and not world.lanes):
        return ""
    causes = _broken_rules(roadmap, origins, goals)
    if causes is not None:
        return ", and ".join(causes[:_MOST_NAMED])
    ends_on_lanes = [nodes for nodes in (goals, origins) if world.has_lanes_at(roadmap.points[nodes[0]])]
    for nodes in ends_on_lanes:
        if not np.isin(nodes, roadmap.links[:, [TAIL, HEAD]]).any():
            return _without_spur(roadmap, roadmap.points[nodes[0]])
    if len(ends_on_lanes) < 2:
        return ""
    origin = _nearest_lane(roadmap, roadmap.points[origins[0]])
    goal = _nearest_lane(roadmap, roadmap.points[goals[0]])
    return f"no chain of lanes joins {origin} to {goal}"


def _broken_rules(roadmap: Roadmap, origins: Array, goals: Array) -> list[str] | None:
    """Those on the path that breaks the least, in its order. None if even breaking them gives no path."""
    points, dropped = _with_dropped_lanes(roadmap)
    put_back = np.array([(*pair, CLEAR) for pair in dropped], int).reshape(-1, 3)
    edges = both_ways(np.concatenate([roadmap.links, put_back]))
    edges[:, DOOR] = CLEAR
    graph = directed_graph(points, edges, math.inf, roadmap.world.building)

    def are_among(some_edges: Array) -> Array:
        codes = some_edges[:, TAIL] * len(points) + some_edges[:, HEAD]
        return np.isin(graph.tails * len(points) + graph.heads, codes)

    prices = np.select([are_among(roadmap.graph.edges), are_among(put_back)], [0.0, _DROPPED], 1.0)
    tree = shortest_paths(graph, prices * graph.shapes[:, LENGTH], goals, np.zeros(len(goals)), CLEAR)
    origin = origins[tree.costs[origins].argmin()]
    if tree.costs[origin] == math.inf:
        return None

    causes = []
    for tail, head in pairwise(trail(tree.next_nodes, origin)):
        is_allowed = tree.costs[tail] == tree.costs[head]
        if is_allowed:
            continue
        lane = dropped.get((tail, head)) or dropped.get((head, tail))
        if lane:
            causes.append(_dropped(roadmap, lane))
        else:
            causes.append(_one_way_rule(roadmap, points[[tail, head]]))
    return list(dict.fromkeys(causes))


def _with_dropped_lanes(roadmap: Roadmap) -> tuple[Array, dict[tuple[int, int], Lane]]:
    """The roadmap's points and after them the dropped lanes' own ends, and each dropped lane by its two nodes."""
    lanes = roadmap.world.lanes
    if not lanes:
        return roadmap.points, {}
    points = list(map(tuple, roadmap.points.tolist()))
    points += [lanes.nodes[name] for lane in roadmap.dropped_lanes for name in (lane.start, lane.end)]
    node_at: dict[tuple[float, ...], int] = {}
    for node, point in enumerate(points):
        node_at.setdefault(point, node)
    pairs = {(node_at[lanes.nodes[lane.start]], node_at[lanes.nodes[lane.end]]): lane for lane in roadmap.dropped_lanes}
    return np.array(points), pairs


def _one_way_rule(roadmap: Roadmap, move: Array) -> str:
    """Words for the zone or the lane that forbids the move from the first of two points to the second."""
    world = roadmap.world
    [zone] = opposing_zones(world, move[:1], move[1:])
    if zone != NO_ZONE:
        return f"the way there goes against the one-way zone {one_way_zones(world)[zone].name!r}"
    middle = move.mean(axis=0)
    if world.lanes and _gaps_to_lanes(roadmap, middle).min() <= SAME_POINT:
        return f"{_nearest_lane(roadmap, middle)} is one-way"
    return f"the robot can pass {world.spot(middle)} only the other way"


def _without_spur(roadmap: Roadmap, point: Array) -> str:
    cause = f"no straight way is clear between {roadmap.world.spot(point, 'g')} and the lanes"
    lane = _nearest_lane(roadmap, point)
    if lane in roadmap.dropped_lanes:
        return f"{cause}, and {_dropped(roadmap, lane)}"
    return f"{cause}, of which the nearest is {lane}"


def _dropped(roadmap: Roadmap, lane: Lane) -> str:
    return f"{lane} {roadmap.dropped_lanes[lane]}"


def _nearest_lane(roadmap: Roadmap, point: Array) -> Lane:
    assert roadmap.world.lanes is not None
    return roadmap.world.lanes.edges[_gaps_to_lanes(roadmap, point).argmin()]


def _gaps_to_lanes(roadmap: Roadmap, point: Array) -> Array:
    assert roadmap.world.lanes is not None
    segments = np.array(roadmap.world.lanes.segments(), float)
    return distances_to(nearest_on_segments(segments[:, START], segments[:, END], point), point)
