"""Repairs a roadmap for a replan, when the robot has moved and may have found new obstacles.

1. The nodes and the links that the new obstacles block are removed.
2. New nodes are added, and linked to their nearest neighbours: where the robots stand, in rings round the obstacles,
   and in the regions that the obstacles touch.
3. If a room has come apart all the same, its parts are joined as on a new roadmap (joining.py).

That is much quicker than building anew, most of all because edges far from the obstacles keep their rows in the edge
cache. Links are tested as exactly as before. A robot that has strayed too near a wall, or into a keepout, is led out
(ways_out.py). A roadmap of lanes is small, so it is built anew, without the lanes that the obstacles block. In a
building, the floors without lanes are repaired all the same.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.belief.steps import Surroundings
from mptp.belief.track import LENGTH
from mptp.motion import narrows
from mptp.motion.footprint_roadmap import for_footprint, with_edges_of
from mptp.motion.graph import DOOR, HEAD, TAIL, Graph
from mptp.motion.lane_network import warn_of_dropped_lanes
from mptp.motion.one_way_passages import with_ways_back
from mptp.motion.points import as_complex, nearest_to
from mptp.motion.rides import are_rides, with_rides
from mptp.motion.roadmap import (
    NOTHING_SAMPLED,
    RepairedFrom,
    Roadmap,
    drivable,
    graph_of,
    neighbour_count,
    reachable_from,
    roadmap_on_lanes,
    rooms_of,
    with_parts_joined,
    with_rooms_joined,
    with_ways_out,
)
from mptp.motion.samples import door_axes, region_spots_if_any
from mptp.motion.sites import Site, nodes_in_front, region_site
from mptp.motion.ways_out import pose_after, way_out
from mptp.world.field import survey, with_obstacles
from mptp.world.model import World
from mptp.world.scene import Scene, build_barriers, build_scene, fits, obstructions
from mptp.world.schema import Point, Polygon, Pose

_REMOVED = -1  # in place of a node's new number

_RING_GAPS = (0.03, 0.35, 0.8)  # metres beyond the robot's reach at which rings of nodes go round a new obstacle
_RING_SPACING = 0.6  # metres between the nodes of a ring
_FEWEST_ON_A_RING = 8
_MOST_ON_A_RING = 150
_NODES_PER_REGION = 8  # about so many are added to a region that an obstacle touches
_NEIGHBOURS_AMONG_WAYPOINTS = 3  # few, so that new nodes add hardly any routes to those that the user has drawn
_INFLUENCE = 2.5  # metres from a new obstacle within which the edge cache is worked out anew
_SAME_POINT = 1e-7  # metres


def repaired_roadmap(base: Roadmap, world: World, blocked: list[Polygon], starts: Sequence[Pose]) -> Roadmap:
    """The roadmap `base`, adapted to the new obstacles `blocked`, which `world` already includes.

    It has a node on each of the robots' `starts`, and starts on the first. A region that the obstacles fill is left
    with no nodes. Raises an InputError if a robot has no room at or near its start.
    """
    roadmap = _repaired(base.unsplit or base, world, blocked, starts)
    return with_edges_of(for_footprint(roadmap, starts), base)


def _repaired(base: Roadmap, world: World, blocked: list[Polygon], starts: Sequence[Pose]) -> Roadmap:
    """The same for the robot's disc, or for the inner disc of its footprint."""
    reach = world.robot.reach
    surroundings = base.surroundings
    obstacles = shapely.union_all([shapely.Polygon(each) for each in blocked])
    shapely.prepare(obstacles)
    gaps = np.full(len(base.points), np.inf)  # from each old node to the new obstacles
    if blocked:
        surroundings = _with_blocked(surroundings, world, blocked)
        gaps = shapely.distance(obstacles, shapely.points(base.points))
    if world.has_lanes_everywhere:
        return _on_remaining_lanes(base, world, surroundings, starts, NOTHING_SAMPLED)

    # The old nodes that are kept come first, in their old order.
    is_kept = (gaps > reach) & ~world.are_on_lane_floors(base.points)
    is_kept[base.first_on_ways_out :] = False
    new_numbers = np.where(is_kept, np.cumsum(is_kept) - 1, _REMOVED)
    ways_out = [way_out(world, surroundings, start) for start in starts]
    exits = [way[-1] for way in ways_out]
    touched_regions = _spots_of_touched_regions(world, surroundings.scene, obstacles)
    points = _with_points(
        base.points[is_kept], _new_points(world, surroundings.scene, obstacles, exits, touched_regions)
    )
    if world.robot.footprint:
        poses = list(map(pose_after, ways_out, starts))
        points = _with_points(points, _points_for_footprint(world, surroundings, obstacles, poses, touched_regions))
    points = points[~world.are_on_lane_floors(points)]
    if len(points) == 0:
        return _on_remaining_lanes(base, world, surroundings, starts, NOTHING_SAMPLED)

    old_links = _surviving_links(base, surroundings.scene, gaps, new_numbers)
    links = np.concatenate([old_links, _new_links(world, surroundings, points, first_new=int(is_kept.sum()))])
    may_be_apart = bool(blocked) and not world.waypoints
    # A gap that is left for the inner disc may be none for a footprint.
    if may_be_apart and (world.robot.footprint or _has_split_a_room(base, new_numbers, len(points), links)):
        wall_distances, _ = survey(surroundings.field, 0, 0)
        points, links = with_rooms_joined(world, surroundings, wall_distances, points, links)
    if blocked and world.zones:
        centres = [base.points[site.nodes[:1]] for site in base.regions.values()]
        join = partial(with_parts_joined, surroundings, reach=world.robot.outer_reach)
        points, links = with_ways_back(world, surroundings.field, join, points, links, np.vstack([exits, *centres]))
    if world.lanes:
        return _on_remaining_lanes(base, world, surroundings, starts, (points, links))

    links = with_rides(world, points, links)
    exit_nodes = [nearest_to(points, each) for each in exits]
    points[exit_nodes] = exits  # exactly, where one fell on an old node
    is_reachable = reachable_from(exit_nodes[0], len(points), links)
    regions = {name: _surviving_site(site, new_numbers) for name, site in base.regions.items()}
    for name, spots in touched_regions.items():
        regions[name] = region_site(world, name, points, spots, is_reachable)

    roadmap = Roadmap(
        world=world,
        surroundings=surroundings,
        points=points,
        graph=graph_of(world, points, links),
        start=exit_nodes[0],
        regions=regions,
        approaches={key: _surviving_site(site, new_numbers) for key, site in base.approaches.items()},
        rooms=rooms_of(len(points), links),
    )
    roadmap = with_ways_out(roadmap, ways_out)
    unchanged_edges = _unchanged_edges(base, roadmap.graph, np.flatnonzero(is_kept), gaps)
    return replace(roadmap, repaired_from=RepairedFrom(base, unchanged_edges))


def _on_remaining_lanes(
    base: Roadmap, world: World, surroundings: Surroundings, starts: Sequence[Pose], sampled: tuple[Array, Array]
) -> Roadmap:
    """A new roadmap of the unblocked lanes and the `sampled` floors. Each room keeps its side of each door."""
    ways_out = [way_out(world, surroundings, start) for start in starts]
    spots = {name: region_spots_if_any(world, surroundings.scene, name) for name in world.regions}
    roadmap = roadmap_on_lanes(world, surroundings, list(map(pose_after, ways_out, starts)), spots, sampled)
    newly_dropped = {lane: cause for lane, cause in roadmap.dropped_lanes.items() if lane not in base.dropped_lanes}
    warn_of_dropped_lanes(world, newly_dropped)
    for (room, door), site in base.approaches.items():
        if len(site.nodes):
            middle, half, normal = door_axes(world.doors[door])
            side = int(np.sign((base.points[site.nodes[0]] - middle) @ normal))
            roadmap.approaches[room, door] = Site(nodes_in_front(roadmap, middle, half, normal)[side], middle)
    return with_ways_out(roadmap, ways_out)


def _with_blocked(surroundings: Surroundings, world: World, blocked: list[Polygon]) -> Surroundings:
    """The surroundings with the new obstacles, which are both walls and barriers."""
    walls = build_scene(world)
    wall_field = with_obstacles(surroundings.wall_field, blocked)
    scene = walls
    field = wall_field
    if world.forbidden:
        scene = build_barriers(world)
        field = with_obstacles(surroundings.field, blocked)
    return surroundings._replace(scene=scene, field=field, walls=walls, wall_field=wall_field)


# Nodes


def _spots_of_touched_regions(world: World, scene: Scene, obstacles: shapely.Geometry) -> dict[str, Array]:
    """Where the robot can still stand, for each region that the obstacles come near but do not fill."""
    touched = {}
    for name, region in world.regions.items():
        if region.shape.distance(obstacles) <= world.robot.outer_reach:
            spots = region_spots_if_any(world, scene, name)
            if len(spots):
                touched[name] = spots
    return touched


def _new_points(
    world: World, scene: Scene, obstacles: shapely.Geometry, exits: list[Point], touched_regions: dict[str, Array]
) -> Array:
    groups = [np.array(exits)]
    for spots in touched_regions.values():
        stride = max(len(spots) // _NODES_PER_REGION, 1)
        groups.append(spots[::stride])
    if not world.waypoints:
        groups.append(_rings_round(obstacles, world, scene))
    return np.vstack(groups)


def _points_for_footprint(
    world: World, surroundings: Surroundings, obstacles: shapely.Geometry, starts: list[Pose], spots: dict[str, Array]
) -> Array:
    """The samples of narrows.py for the new starts, for the regions with these spots, and by the obstacles."""
    robot = world.robot
    points = narrows.stop_samples(world, surroundings, starts, spots)
    if not obstacles.is_empty:
        _, skeleton = survey(surroundings.field, robot.reach, 2 * robot.outer_reach)
        skeleton = skeleton[shapely.dwithin(obstacles, shapely.points(skeleton[:, :2]), 2 * robot.outer_reach)]
        points = np.concatenate([points, narrows.narrow_samples(robot, surroundings.field, skeleton)])
    return points[fits(world, surroundings.scene, points, robot.reach)]


def _rings_round(obstacles: shapely.Geometry, world: World, scene: Scene) -> Array:
    """Points on which the robot can stand, evenly spaced along outlines at a few distances from the obstacles."""
    grown = shapely.buffer(obstacles, world.robot.outer_reach + np.array(_RING_GAPS))
    groups = [np.empty((0, 2))]
    for ring in shapely.get_rings(shapely.get_parts(grown)):
        count = int(np.clip(ring.length / _RING_SPACING, _FEWEST_ON_A_RING, _MOST_ON_A_RING))
        on_ring = ring.interpolate(np.arange(count) / count, normalized=True)
        groups.append(shapely.get_coordinates(on_ring))
    points = np.concatenate(groups)
    return points[fits(world, scene, points, world.robot.reach)]


def _with_points(points: Array, more: Array) -> Array:
    """The points, followed by those of `more` that are not among them yet."""
    known = as_complex(points)
    for point in as_complex(more):
        if abs(known - point).min(initial=np.inf) >= _SAME_POINT:
            known = np.append(known, point)
    return np.column_stack([known.real, known.imag])


def _surviving_site(site: Site, new_numbers: Array) -> Site:
    nodes = new_numbers[site.nodes]
    return site._replace(nodes=nodes[nodes != _REMOVED])


# Links


def _surviving_links(base: Roadmap, scene: Scene, gaps: Array, new_numbers: Array) -> Array:
    """The old links that the new obstacles do not block, between the nodes' new numbers. Rides are left out."""
    reach = base.world.robot.reach
    tails, heads, doors = base.links.T
    survives = (new_numbers[tails] != _REMOVED) & (new_numbers[heads] != _REMOVED)
    survives &= ~are_rides(base.world.building, base.points[tails], base.points[heads])

    # By the triangle inequality, only these links can come within reach of a new obstacle.
    longest_link = base.graph.shapes[:, LENGTH].max(initial=0.0)
    near = np.flatnonzero(gaps[tails] + gaps[heads] <= longest_link + 2 * reach)
    met = obstructions(scene, base.points[tails[near]], base.points[heads[near]], reach)
    survives[near] &= met == doors[near]

    links = base.links[survives]
    return np.column_stack([new_numbers[links[:, TAIL]], new_numbers[links[:, HEAD]], links[:, DOOR]])


def _new_links(world: World, surroundings: Surroundings, points: Array, first_new: int) -> Array:
    """The links from each node from `first_new` on to its nearest neighbours."""
    count = 2 * neighbour_count(len(points))  # twice, since the old nodes choose no new neighbours in return
    if world.waypoints:
        count = _NEIGHBOURS_AMONG_WAYPOINTS
    count = min(count, len(points))

    positions = as_complex(points)
    nearest = [np.argpartition(abs(positions - each), count - 1)[:count] for each in positions[first_new:]]
    new_nodes = np.arange(first_new, len(points))
    pairs = np.column_stack([np.repeat(new_nodes, count), np.array(nearest, int).ravel()])
    return drivable(surroundings.scene, points, pairs, world.robot.reach)


def _has_split_a_room(base: Roadmap, new_numbers: Array, node_count: int, links: Array) -> bool:
    """Whether the old nodes that are kept now lie in more rooms than they did."""
    is_kept = new_numbers != _REMOVED
    rooms_before = base.rooms[is_kept]
    if base.world.building:  # a way round by another floor does not make up for a passage that is lost
        is_ride = base.world.building.are_rides(base.points[base.links[:, TAIL]], base.points[base.links[:, HEAD]])
        rooms_before = rooms_of(len(base.points), base.links[~is_ride])[is_kept]
    rooms_now = rooms_of(node_count, links)[new_numbers[is_kept]]
    return len(np.unique(rooms_now)) > len(np.unique(rooms_before))


def _unchanged_edges(base: Roadmap, graph: Graph, kept_nodes: Array, gaps: Array) -> Array:
    """For each edge of the new graph, the same edge in `base`, or -1 if there is none or it is near a new obstacle.

    `kept_nodes` has the old numbers of the new graph's first nodes.
    """
    edges = np.full(len(graph.heads), -1)
    if len(base.graph.heads) == 0:
        return edges

    is_far = np.zeros(len(graph.starts) - 1, bool)  # a new node never counts as far
    is_far[: len(kept_nodes)] = gaps[kept_nodes] > _INFLUENCE
    tails = graph.tails
    far_edges = np.flatnonzero(is_far[tails] & is_far[graph.heads])

    # Edges are sorted by tail and head, so with one number made of the two, bisection finds an edge.
    old_count = len(base.points)
    old_codes = base.graph.tails * old_count + base.graph.heads
    codes = kept_nodes[tails[far_edges]] * old_count + kept_nodes[graph.heads[far_edges]]
    matches = np.minimum(np.searchsorted(old_codes, codes), len(old_codes) - 1)
    edges[far_edges] = np.where(old_codes[matches] == codes, matches, -1)
    return edges
