"""A probabilistic roadmap with the connection rule of PRM* (Karaman and Frazzoli, 2011).

1. Nodes are sampled wherever the robot fits (samples.py).
2. Each node is linked to its nearest neighbours, if the robot can drive there in a straight line.
3. Components that are still apart are joined through any passage that the samples missed (joining.py).
4. Each link gives an edge in both directions, except where that goes against a one-way zone.
5. The nodes in each region, and in front of each door, are noted as the sites where motions may end (sites.py).
6. A robot that starts in a keepout gets a chain of edges that only leads out of it (ways_out.py).

In a building, each stop of a lift gets a node if the robot fits there, and rides link those of one lift (rides.py).

Every other link is tested exactly, so a disc of the robot's *reach*, its radius plus its clearance, touches nothing
along it but at most one door. A world may list its own waypoints instead. Those replace steps 1 to 3, and their links
are only tested as lines of no width. A world's lanes replace steps 1 to 4 (lane_network.py and lane_graph.py), on
each floor that has some.

For a robot with a footprint, all this is done with its inner disc, and footprint_roadmap.py then does the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.compiled import Array, on_all_cores
from mptp.belief.steps import Surroundings, build_surroundings
from mptp.motion import narrows, samples
from mptp.motion.arcs import Arcs
from mptp.motion.footprint_roadmap import for_footprint, through_stops
from mptp.motion.graph import DOOR, HEAD, TAIL, Graph, both_ways, directed_graph, shortest_paths_from
from mptp.motion.joining import joining_chains
from mptp.motion.lane_graph import lane_graph
from mptp.motion.lane_network import lane_network, warn_of_dropped_lanes
from mptp.motion.neighbours import components, nearest_pairs
from mptp.motion.one_way_passages import with_ways_back
from mptp.motion.points import as_complex, distances_to, nearest_to
from mptp.motion.rides import are_rides, stop_points, with_rides
from mptp.motion.sites import Site, door_sites, region_site
from mptp.motion.ways_out import pose_after, way_out
from mptp.world.field import survey
from mptp.world.lanes import Lane
from mptp.world.model import Waypoints, World
from mptp.world.one_way import goes_wrong_way
from mptp.world.scene import CLEAR, SOLID, Scene, fits, obstructions
from mptp.world.schema import Point, Pose

_MOST_FULLY_LINKED = 200  # up to this many waypoints with no listed links are all linked to one another
_PAIRS_PER_BATCH = 20_000  # what one thread tests at a time
_DECIMALS = 7  # points whose coordinates round to the same so many decimals are one node
_SHORTEST_LINK = 1e-6  # metres; a shorter one would have no reliable heading
_NO_LINKS = np.empty((0, 3), int)
NOTHING_SAMPLED: tuple[Array, Array] = (np.empty((0, 2)), _NO_LINKS)
"""The points and the links off the lanes, where every floor has lanes."""


class RepairedFrom(NamedTuple):
    """What a repaired roadmap has in common with the one that it was made from."""

    base: "Roadmap"
    """The roadmap before the repair."""
    edges: Array
    """For each edge, the same edge in `base`. It is -1 if the edge is new, or if what is near it has changed."""


@dataclass(frozen=True, eq=False)
class Roadmap:
    """A graph of the straight drives that one robot can make in one world."""

    world: World
    """The map, the robot, the regions and the doors."""
    surroundings: Surroundings
    """The world's walls, doors and landmarks, in the forms that collision tests and the filter need."""
    points: Array
    """For each node, its position (x, y)."""
    graph: Graph
    """The edges between the nodes."""
    start: int
    """The node on which the robot starts."""
    regions: dict[str, Site]
    """For each region's name, its site."""
    approaches: dict[tuple[str, str], Site]
    """For the names of a room and of one of its doors, the site in front of the door on that room's side."""
    rooms: Array
    """For each node, a number that it shares with all that links join it to while every door is shut."""
    ways_out: tuple[list[Point], ...] = ()
    """The corners of a way out from each start that lies in a keepout or too near a wall."""
    repaired_from: RepairedFrom | None = None
    """Where it comes from, if roadmap_repair.py made it."""
    dropped_lanes: dict[Lane, str] = field(default_factory=dict)
    """The world's lanes that the robot cannot take, each with words that say why."""
    arcs: Arcs | None = None
    """For a robot with a footprint, the headings between which it can turn on each node. Nodes then share points."""
    unsplit: "Roadmap | None" = None
    """For such a robot, the roadmap of its inner disc, from which footprint_roadmap.py made this one."""
    unsplit_edges: Array | None = None
    """For each edge, the same edge in `unsplit`."""

    @cached_property
    def is_two_way(self) -> bool:
        """Whether every link may be driven in both directions."""
        starts, _, tails = self.graph.incoming
        return np.array_equal(starts, self.graph.starts) and np.array_equal(tails, self.graph.heads)

    @cached_property
    def links(self) -> Array:
        """Rows (node, node, door), with each link once and its lower node first, whichever way it may be driven."""
        edges = self.graph.edges
        if not self.is_two_way:
            is_one_way = self.graph.opposites == np.arange(len(edges))
            edges = np.concatenate([edges[~is_one_way], both_ways(edges[is_one_way])])
        return edges[edges[:, TAIL] < edges[:, HEAD]]

    @property
    def first_on_ways_out(self) -> int:
        """The nodes from this one on are those of the ways out, without their ends."""
        return len((self.unsplit or self).points) - sum(len(way) - 1 for way in self.ways_out)

    def steps_out(self, start: int, path: Array) -> int:
        """How many of the first points of a path from this node lie on a way out, before its end."""
        if not self.first_on_ways_out <= start < len((self.unsplit or self).points):
            return 0  # though the node may lie where one starts, for another heading of a footprint
        for way in self.ways_out:
            if way[0] == tuple(path[0].tolist()):
                return nearest_to(path, way[-1])
        return 0

    @property
    def cut_off(self) -> list[str]:
        """The regions that cannot be reached even with every door open."""
        distances = shortest_paths_from(self.graph.with_doors_open, self.start).costs
        return [name for name, site in self.regions.items() if np.isinf(distances[site.nodes]).all()]


def build_roadmap(
    world: World, density: float, seed: int, starts: Sequence[Pose] = (), extra: Sequence[Point] = ()
) -> Roadmap:
    """The world's roadmap, with about `density` random nodes to the square metre, and nodes on the `extra` points.

    `starts` are those of other robots that share it.
    Raises an InputError if the start, a region or a door is misplaced, or if the roadmap would be too large.
    """
    surroundings = build_surroundings(world)
    if not world.origin:
        samples.check_start(world, surroundings.walls)
    starts = [world.robot.start, *starts]
    ways_out = [way_out(world, surroundings, each) for each in starts]
    exits = [way[-1] for way in ways_out]
    exit_poses = list(map(pose_after, ways_out, starts))
    spots = {name: samples.region_spots(world, surroundings.scene, name) for name in world.regions}
    if world.has_lanes_everywhere:
        points, links = NOTHING_SAMPLED
    elif world.waypoints:
        points, links = _from_waypoints(world.waypoints, surroundings.scene)
    else:
        random = np.random.default_rng(seed)
        required = np.array([*exits, *extra, *stop_points(world)])
        easing = narrows.stop_samples(world, surroundings, exit_poses, spots)
        points, links = _from_samples(world, surroundings, required, easing, spots, density, random)
    if world.lanes:
        roadmap = roadmap_on_lanes(world, surroundings, exit_poses, spots, (points, links))
        warn_of_dropped_lanes(world, roadmap.dropped_lanes)
    else:
        _check_step_count(world, points, links)
        links = with_rides(world, points, links)
        roadmap = _with_regions(world, surroundings, points, graph_of(world, points, links), links, exits[0], spots)
    for door in world.doors:
        if set(world.doors[door].between).issubset(world.regions):
            roadmap.approaches.update(door_sites(roadmap, door))
    return for_footprint(with_ways_out(roadmap, ways_out), starts)


def roadmap_on_lanes(
    world: World, surroundings: Surroundings, starts: list[Pose], spots: dict[str, Array], sampled: tuple[Array, Array]
) -> Roadmap:
    """The roadmap of the world's lanes, with no sites at doors yet. `spots` has the `region_spots` of every region.

    `sampled` has the points and the links on the floors without lanes.
    """
    network = lane_network(world, surroundings, starts, spots)
    points, edges = lane_graph(world, surroundings.scene, network)
    sampled_points, sampled_links = sampled
    _check_step_count(world, sampled_points, sampled_links)
    _check_step_count(world, points, edges)
    if len(sampled_links):
        sampled_edges = graph_of(world, sampled_points, sampled_links).edges
        edges = np.concatenate([edges, np.add(sampled_edges, (len(points), len(points), 0))])
    points = np.concatenate([points, sampled_points])
    edges = np.concatenate([edges, both_ways(with_rides(world, points, _NO_LINKS))])
    graph = directed_graph(points, edges, world.robot.step, world.building)
    roadmap = _with_regions(world, surroundings, points, graph, edges, starts[0][:2], spots)
    return replace(roadmap, dropped_lanes=network.dropped)


def _with_regions(
    world: World,
    surroundings: Surroundings,
    points: Array,
    graph: Graph,
    links: Array,
    start: Point,
    spots: dict[str, Array],
) -> Roadmap:
    start_node = nearest_to(points, start)
    is_reachable = reachable_from(start_node, len(points), links)
    return Roadmap(
        world=world,
        surroundings=surroundings,
        points=points,
        graph=graph,
        start=start_node,
        regions={name: region_site(world, name, points, spots[name], is_reachable) for name in world.regions},
        approaches={},
        rooms=rooms_of(len(points), links),
    )


def with_ways_out(roadmap: Roadmap, ways: Sequence[list[Point]]) -> Roadmap:
    """The roadmap, which has a node at the end of each way out, with the rest of them. It starts where the first does.

    These nodes are added last, so that they are in no site and no other edge leads to them.
    """
    ways_out = tuple({way[0]: way for way in ways if len(way) > 1}.values())
    if not ways_out:
        return roadmap
    points = roadmap.points
    rooms = roadmap.rooms
    new_edges: list[tuple[int, int, int]] = []
    for way in ways_out:
        end = nearest_to(roadmap.points, way[-1])
        nodes = range(len(points), len(points) + len(way) - 1)
        new_edges += [(tail, head, CLEAR) for tail, head in pairwise([*nodes, end])]
        points = np.vstack([points, way[:-1]])
        rooms = np.append(rooms, np.full(len(nodes), rooms[end]))
    world = roadmap.world
    graph = directed_graph(points, np.vstack([roadmap.graph.edges, new_edges]), world.robot.step, world.building)
    start = nearest_to(points, ways[0][0])
    return replace(roadmap, points=points, graph=graph, start=start, rooms=rooms, ways_out=ways_out)


def roadmap_through(
    roadmap: Roadmap, points: Array, pairs: Array, stops: dict[int, int], forwards_only: bool = False
) -> Roadmap:
    """Another roadmap in the same world, whose nodes are `points` and whose links are the `pairs` that can be driven.

    It starts on node 0, and knows no sites or rooms. If a way out starts there, the next nodes must follow it.
    `stops` gives the node on `roadmap` of its start, and of each node at which a drive may end.
    With `forwards_only`, every edge leads to a later point. A pair of stops of one lift is a ride.
    """
    robot = roadmap.world.robot
    building = roadmap.world.building
    pairs = pairs[_lengths_of(pairs, points) > _SHORTEST_LINK]
    on_way_out = np.arange(roadmap.steps_out(stops[0], points))
    is_barred = roadmap.world.bars(points)
    is_barred[on_way_out] = True
    pairs = pairs[~is_barred[pairs].any(axis=1)]
    is_ride = are_rides(building, points[pairs[:, TAIL]], points[pairs[:, HEAD]])
    rides = _distinct_pairs(pairs[is_ride], len(points))
    links = drivable(roadmap.surroundings.scene, points, pairs[~is_ride], robot.reach)
    links = np.concatenate([links, np.column_stack([rides, np.full(len(rides), CLEAR)])])
    edges_out = np.column_stack([on_way_out, on_way_out + 1, np.full_like(on_way_out, CLEAR)])
    graph = graph_of(roadmap.world, points, links, edges_out)
    if forwards_only:
        graph = directed_graph(points, graph.edges[graph.tails < graph.heads], robot.step, building)
    local = Roadmap(
        world=roadmap.world,
        surroundings=roadmap.surroundings,
        points=points,
        graph=graph,
        start=0,
        regions={},
        approaches={},
        rooms=np.zeros(len(points), int),
    )
    return through_stops(local, roadmap, stops)


# Nodes and links


def graph_of(world: World, points: Array, links: Array, edges_out: Array = _NO_LINKS) -> Graph:
    """The graph of the directions in which the links may be driven. No rule bars the `edges_out` of a way out."""
    edges = both_ways(links)
    if world.zones:
        tails = points[edges[:, TAIL]]
        heads = points[edges[:, HEAD]]
        edges = edges[~goes_wrong_way(world, tails, heads) | are_rides(world.building, tails, heads)]
    return directed_graph(points, np.concatenate([edges, edges_out]), world.robot.step, world.building)


def _from_samples(
    world: World,
    surroundings: Surroundings,
    required: Array,
    easing: Array,
    spots: dict[str, Array],
    density: float,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """The points and the links of a sampled roadmap. `spots` has the `region_spots` of every region.

    `easing` has the `stop_samples` of a robot with a footprint.
    """
    reach = world.robot.reach
    all_over = samples.uniform(world, density, random)
    in_regions = [samples.region_samples(each, random) for each in spots.values()]
    by_doors = [samples.door_samples(world, door) for door in world.doors.values()]
    wall_distances, skeleton = survey(surroundings.field, reach, world.robot.outer_reach + samples.SKELETON_WIDTH)
    is_in_obstacle = world.bars(skeleton[:, :2])
    on_skeleton = samples.skeleton_samples(skeleton[~is_in_obstacle], density)
    in_narrows = narrows.narrow_samples(world.robot, surroundings.field, skeleton[~is_in_obstacle])
    by_zones = samples.zone_samples(world)

    points = np.concatenate([required, *in_regions, *by_doors, on_skeleton, in_narrows, easing, all_over, by_zones])
    points = points[~world.are_on_lane_floors(points)]
    points, _ = _without_repeats(points[fits(world, surroundings.scene, points, reach)])
    if len(points) == 0:  # the robot fits only on floors with lanes
        return NOTHING_SAMPLED
    links = drivable(surroundings.scene, points, _prm_star_pairs(points), reach)
    points, links = with_rooms_joined(world, surroundings, wall_distances, points, links)
    places = np.concatenate([required, *(each[:1] for each in spots.values())])
    join = partial(with_parts_joined, surroundings, reach=world.robot.outer_reach)
    return with_ways_back(world, surroundings.field, join, points, links, places)


def _from_waypoints(waypoints: Waypoints, scene: Scene) -> tuple[Array, Array]:
    """The points and the links of a roadmap that the user has drawn."""
    points, node_of_waypoint = _without_repeats(np.array(waypoints.poses)[:, :2])
    if waypoints.links:
        pairs = node_of_waypoint[np.array(waypoints.links)]
    elif len(points) <= _MOST_FULLY_LINKED:
        pairs = np.column_stack(np.triu_indices(len(points)))
    else:
        pairs = _prm_star_pairs(points)
    return points, drivable(scene, points, pairs, reach=0.0)


def with_rooms_joined(
    world: World, surroundings: Surroundings, wall_distances: Array, points: Array, links: Array
) -> tuple[Array, Array]:
    """`with_parts_joined` for the world's robot. A footprint is joined wherever its outer disc can pass."""
    reach = world.robot.outer_reach
    if not world.robot.footprint:
        return with_parts_joined(surroundings, wall_distances, points, links, reach)
    wide_links = drivable(surroundings.scene, points, links, reach)
    points, with_new = with_parts_joined(surroundings, wall_distances, points, wide_links, reach)
    return points, np.concatenate([links, with_new[len(wide_links) :]])


def with_parts_joined(
    surroundings: Surroundings, wall_distances: Array, points: Array, links: Array, reach: float
) -> tuple[Array, Array]:
    """The points and the links, and after them new ones through the passages that the samples missed.

    `wall_distances` is the lattice of distances that `survey` returns. It is overwritten.
    """
    parts = rooms_of(len(points), links)
    if parts.max() == 0:
        return points, links

    new_points: list[Array] = []
    new_pairs: list[tuple[int, int]] = []
    for chain in joining_chains(surroundings.scene, surroundings.field, wall_distances, points, parts, reach):
        next_node = len(points) + len(new_points)
        nodes_between = range(next_node, next_node + len(chain.between))
        new_pairs += pairwise([chain.first, *nodes_between, chain.last])
        new_points += chain.between

    points, new_numbers = _without_repeats(np.vstack([points, *new_points]))
    pairs = new_numbers[np.array(new_pairs, int).reshape(-1, 2)]
    return points, np.concatenate([links, drivable(surroundings.scene, points, pairs, reach)])


def _without_repeats(points: Array) -> tuple[Array, Array]:
    """The distinct points, in their order, and for each of the given points its index among those."""
    rounded = as_complex(np.round(points, _DECIMALS))
    _, first_of_group, group_of_point = np.unique(rounded, return_index=True, return_inverse=True)
    kept = np.sort(first_of_group)
    return points[kept], np.searchsorted(kept, first_of_group[group_of_point])


def neighbour_count(nodes: int) -> int:
    """The k of PRM* for so many nodes, e (1 + 1/d) log n in d = 2 dimensions, plus one for the node itself."""
    return math.ceil(1.5 * math.e * math.log(nodes)) + 1


def _prm_star_pairs(points: Array) -> Array:
    return nearest_pairs(points, neighbour_count(len(points)))


def drivable(scene: Scene, points: Array, pairs: Array, reach: float) -> Array:
    """The links (node, node, door) for those pairs of nodes between which a disc of radius `reach` can drive."""

    def obstructions_between(batch: Array) -> Array:
        return obstructions(scene, points[batch[:, TAIL]], points[batch[:, HEAD]], reach)

    pairs = _distinct_pairs(pairs, len(points))
    batches = np.array_split(pairs, len(pairs) // _PAIRS_PER_BATCH + 1)
    met = np.concatenate(on_all_cores(obstructions_between, batches))
    return np.column_stack([pairs, met])[met != SOLID]


def _distinct_pairs(pairs: Array, node_count: int) -> Array:
    """Each pair of two different nodes once, with the lower node first."""
    low = np.minimum(pairs[:, TAIL], pairs[:, HEAD])
    high = np.maximum(pairs[:, TAIL], pairs[:, HEAD])
    codes = np.sort((low * node_count + high)[low != high])  # one number a pair sorts much faster than rows do
    is_first = np.diff(codes, prepend=-1) > 0
    return np.column_stack(np.divmod(codes[is_first], node_count))


def _lengths_of(pairs: Array, points: Array) -> Array:
    return distances_to(points[pairs[:, TAIL]], points[pairs[:, HEAD]])


def _check_step_count(world: World, points: Array, links: Array) -> None:
    """Refuse a roadmap whose edge cache, with its row for each step of each edge, would not fit in memory."""
    steps = 2 * np.ceil(_lengths_of(links, points) / world.robot.step).sum()
    if steps > limits.ROADMAP_STEPS:
        cause = f"the roadmap has {steps:,.0f} steps, more than the limit of {limits.ROADMAP_STEPS:,}"
        raise world.error(("robot", "step"), f"{cause}; raise robot.step or lower the density")


def reachable_from(node: int, node_count: int, links: Array) -> Array:
    """For each node, whether the links connect it to this one, in whatever direction, when every door is open."""
    parts = components(node_count, links)
    return parts == parts[node]


def rooms_of(node_count: int, links: Array) -> Array:
    """For each node, the number of its connected component when every door is shut."""
    return components(node_count, links[links[:, DOOR] == CLEAR])
