"""Turns a roadmap of the inner disc into one on which a robot with a footprint can drive every walk.

1. The footprint is swept along each edge, and the edges on which it touches a wall or a keepout are removed.
2. The nodes at which it cannot turn all the way round are split by heading (arcs.py).
3. A site keeps the nodes at which the robot can turn to its region's heading. If the robot could drive on from some of
   them, it keeps only those, since the robot never reverses.

The edges of a way out (ways_out.py) are not tested. A ride keeps the heading, so the robot needs room to turn round
in one of the two cabins, unless their doors face each other. The roadmap of a disc is left as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from msgspec import UNSET, UnsetType

from mptp.base.compiled import Array
from mptp.belief.track import HEADING, LENGTH
from mptp.motion.arcs import Arcs, Stances, any_heading, joined, split_edges, split_nodes, split_rides
from mptp.motion.graph import DOOR, HEAD, TAIL, directed_graph, shortest_paths, shortest_paths_from
from mptp.motion.neighbours import components
from mptp.motion.points import nearest_to
from mptp.world.scene import CLEAR, SOLID, obstructions
from mptp.world.schema import Pose
from mptp.world.sweeps import drive_obstructions, outline_of

if TYPE_CHECKING:
    from mptp.motion.roadmap import Roadmap
    from mptp.motion.sites import Site


def for_footprint(roadmap: "Roadmap", starts: Sequence[Pose]) -> "Roadmap":
    """The roadmap for robots that set out from these poses. It starts at the first."""
    world = roadmap.world
    if not world.robot.footprint:
        return roadmap
    standing = [(nearest_to(roadmap.points, (x, y)), heading) for x, y, heading in starts]
    for name, site in roadmap.regions.items():
        facing = world.regions[name].heading
        if facing is not UNSET:
            standing += [(node, facing) for node in site.nodes.tolist()]
    on_ways_out = np.arange(roadmap.first_on_ways_out, len(roadmap.points))
    split = _split(roadmap, standing, on_ways_out, any_heading(on_ways_out[:0]))

    start_nodes = [start_node(split, pose, world.door_number(world.start_door)) for pose in starts]
    sites = _Sites(split, start_nodes)
    regions = {name: sites.of(site, world.regions[name].heading) for name, site in roadmap.regions.items()}
    approaches = {key: sites.of(site, UNSET) for key, site in roadmap.approaches.items()}
    return replace(split, start=start_nodes[0], regions=regions, approaches=approaches)


def through_stops(local: "Roadmap", roadmap: "Roadmap", stops: dict[int, int]) -> "Roadmap":
    """The same for a small roadmap round a path. `stops` gives the node on `roadmap` of its start and of each end.

    Those keep their numbers and their arcs, so that its drives fit to the ones before and after them.
    """
    if roadmap.arcs is None:
        return local
    on_way_out = np.arange(roadmap.steps_out(stops[0], local.points))
    stops = {node: same for node, same in stops.items() if node >= len(on_way_out)}
    settled = roadmap.arcs.of(np.array(list(stops.values()), int))._replace(origins=np.array(list(stops), int))
    return _split(local, [], on_way_out, settled)


def start_node(roadmap: "Roadmap", pose: Pose, door: int) -> int:
    """The node on which a robot with this pose stands, while this door is open."""
    x, y, heading = pose
    first = roadmap.first_on_ways_out
    if any(way[0] == (x, y) for way in roadmap.ways_out):
        return first + nearest_to(roadmap.points[first:], (x, y))
    nearest = nearest_to(roadmap.points, (x, y))
    arcs = roadmap.arcs
    if arcs is None:
        return nearest
    nodes, _ = arcs.parts_of(arcs.origins[[nearest]])
    spare_turns = arcs.spare_turns(nodes, heading)
    spare_turns[(arcs.doors[nodes] != CLEAR) & (arcs.doors[nodes] != door)] = -math.inf
    return int(nodes[spare_turns.argmax()])


def can_drive_on(roadmap: "Roadmap") -> Array:
    """For each node, whether the robot can get from there to where it can turn round, with all doors open."""
    assert roadmap.arcs is not None
    graph = roadmap.graph.with_doors_open
    roomy = np.flatnonzero(np.isinf(roadmap.arcs.halves))
    return np.isfinite(shortest_paths(graph, np.zeros(len(graph.heads)), roomy, np.zeros(len(roomy)), CLEAR).costs)


def _split(roadmap: "Roadmap", standing: list[tuple[int, float]], on_ways_out: Array, settled: Arcs) -> "Roadmap":
    """Steps 1 and 2. `standing` has pairs of a node and a heading that need an arc, even if no edge has it."""
    robot = roadmap.world.robot
    scene = roadmap.surroundings.scene
    points = roadmap.points
    graph = roadmap.graph
    outline = outline_of(robot, robot.clearance)

    edges = graph.edges
    headings = graph.shapes[:, HEADING]
    met = drive_obstructions(scene, outline, np.column_stack([points[graph.tails], headings]), graph.shapes[:, LENGTH])
    edges[:, DOOR] = np.where(np.isin(graph.tails, on_ways_out), graph.doors, met)
    kept = np.flatnonzero((edges[:, DOOR] != SOLID) & ~graph.is_ride)
    rides = np.flatnonzero(graph.is_ride)

    is_roomy = obstructions(scene, points, points, outline.outer) == CLEAR
    is_roomy[on_ways_out] = True
    is_roomy[settled.origins] = False
    stances = Stances(
        nodes=np.r_[edges[kept, TAIL], edges[kept, HEAD], [node for node, _ in standing]].astype(int),
        headings=np.r_[np.tile(headings[kept], 2), [heading for _, heading in standing]],
        is_clear=np.r_[np.tile(met[kept] == CLEAR, 2), np.zeros(len(standing), bool)],
    )
    settled = joined([settled, any_heading(np.flatnonzero(is_roomy))])
    arcs = split_nodes(scene, outline, points, stances, settled)

    arcs, new_rides, ride_sources = split_rides(arcs, edges[rides])
    new_edges, sources = split_edges(arcs, edges[kept], headings[kept])
    new_edges = np.concatenate([new_edges, new_rides])
    sources = np.r_[kept[sources], rides[ride_sources]]
    order = np.lexsort((new_edges[:, HEAD], new_edges[:, TAIL]))  # that of the new graph
    new_points = points[arcs.origins]
    return replace(
        roadmap,
        points=new_points,
        graph=directed_graph(new_points, new_edges, robot.step, roadmap.world.building),
        rooms=components(len(new_points), new_edges[new_edges[:, DOOR] == CLEAR]),
        arcs=arcs,
        unsplit=roadmap,
        unsplit_edges=sources[order],
    )


def with_edges_of(roadmap: "Roadmap", base: "Roadmap") -> "Roadmap":
    """The repaired roadmap with its `repaired_from` pointing at `base`, which is split as it is."""
    if base.unsplit is None or roadmap.repaired_from is None:
        return roadmap
    # The last entry serves the new edges, which have -1.
    split_edge = np.full(len(base.unsplit.graph.heads) + 1, -1)
    split_edge[base.unsplit_edges] = np.arange(len(base.graph.heads))
    edges = split_edge[roadmap.repaired_from.edges[roadmap.unsplit_edges]]
    return replace(roadmap, repaired_from=roadmap.repaired_from._replace(base=base, edges=edges))


class _Sites:
    """Step 3."""

    def __init__(self, split: "Roadmap", start_nodes: list[int]) -> None:
        assert split.arcs is not None
        self._arcs = split.arcs
        graph = split.graph.with_doors_open
        self._distances = np.min([shortest_paths_from(graph, node).costs for node in set(start_nodes)], axis=0)
        self._can_drive_on = can_drive_on(split)

    def of(self, site: "Site", facing: float | UnsetType) -> "Site":
        """The site with its split nodes. Of those on one point, the one that is nearest from a start comes first."""
        nodes, ranks = self._arcs.parts_of(site.nodes)
        nodes = nodes[np.lexsort((self._distances[nodes], ranks))]
        nodes = nodes[self._arcs.doors[nodes] == CLEAR]
        if facing is not UNSET:
            nodes = nodes[self._arcs.spare_turns(nodes, facing) >= 0]
        for is_better in (np.isfinite(self._distances), self._can_drive_on):
            if is_better[nodes].any():
                nodes = nodes[is_better[nodes]]
        return site._replace(nodes=nodes)
