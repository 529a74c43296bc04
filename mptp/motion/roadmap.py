"""A probabilistic roadmap with PRM* connection (Karaman and Frazzoli, 2011), and the targets on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from mptp.base import limits
from mptp.base.compiled import Array, on_all_cores
from mptp.belief.steps import Surroundings, build_surroundings
from mptp.motion import samples
from mptp.motion.graph import DOOR, HEAD, TAIL, Graph, build_graph, drives_from
from mptp.motion.joining import joining_chains
from mptp.motion.neighbours import components, nearest_pairs
from mptp.world.field import survey
from mptp.world.model import Waypoints, World
from mptp.world.scene import CLEAR, SOLID, Scene, fits, obstructions
from mptp.world.schema import Point

_ALL_PAIRS = 200  # up to this many waypoints without listed neighbours are all joined


class Site(NamedTuple):
    """Where a motion may end."""

    nodes: Array  # the most central one first
    point: Array


class Heritage(NamedTuple):
    base: "Roadmap"
    edges: Array  # by edge: the same one there, or -1 if it is new or its surroundings have changed


@dataclass(frozen=True, eq=False)
class Roadmap:
    world: World
    around: Surroundings
    points: Array
    graph: Graph
    start: int
    regions: dict[str, Site]
    approaches: dict[tuple[str, str], Site]  # by room and door
    rooms: Array  # by node: a label that is equal where no door is in between
    cramped: frozenset[Point] = frozenset()  # starts that are too near a wall; one link leads out of each
    heritage: Heritage | None = None

    @cached_property
    def links(self) -> Array:
        """Rows (node, node, door), each link once."""
        edges = np.column_stack([self.graph.tails, self.graph.heads, self.graph.doors])
        return edges[edges[:, TAIL] < edges[:, HEAD]]

    @property
    def cut_off(self) -> list[str]:
        """The regions that cannot be reached even with every door open."""
        parts = components(len(self.points), self.links)
        return [name for name, site in self.regions.items() if parts[site.nodes[0]] != parts[self.start]]


def build_roadmap(world: World, density: float, seed: int, extra: Sequence[Point] = ()) -> Roadmap:
    around = build_surroundings(world)
    start = samples.standing_point(world, around.scene, ("robot", "start"), "the start", world.robot.start[:2])
    spots = {name: samples.region_spots(world, around.scene, name) for name in world.regions}
    if world.waypoints:
        points, links = _given(world.waypoints, around.scene)
    else:
        points, links = _sampled(world, around, np.array([start, *extra]), spots, density, np.random.default_rng(seed))
    steps = 2 * np.ceil(np.hypot(*(points[links[:, TAIL]] - points[links[:, HEAD]]).T) / world.robot.step).sum()
    if steps > limits.ROADMAP_STEPS:
        cause = f"the roadmap has {steps:,.0f} steps, more than the limit of {limits.ROADMAP_STEPS:,}"
        raise world.error(("robot", "step"), f"{cause}; raise robot.step or lower the density")
    graph = build_graph(points, links, world.robot.step)
    first = int(np.hypot(*(points - start).T).argmin())
    reachable = (parts := components(len(points), links)) == parts[first]
    regions = {name: region_site(world, name, points, spots[name], reachable) for name in world.regions}
    rooms = components(len(points), links[links[:, DOOR] == CLEAR])
    roadmap = Roadmap(world, around, points, graph, first, regions, {}, rooms)
    for name in world.doors:
        roadmap.approaches.update(_approaches(roadmap, name))
    return roadmap


def roadmap_through(roadmap: Roadmap, points: Array, pairs: Array) -> Roadmap:
    """Another in the same world, with no targets, from the pairs that can be driven. It starts at the first point."""
    pairs, robot = pairs[np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T) > 1e-6], roadmap.world.robot
    links = drivable(roadmap.around.scene, points, pairs, robot.reach)
    way_out = [(0, 1, CLEAR)] * (tuple(points[0].tolist()) in roadmap.cramped)
    graph = build_graph(points, np.vstack([links, *way_out]), robot.step)
    return Roadmap(roadmap.world, roadmap.around, points, graph, 0, {}, {}, np.zeros(len(points), int))


def _sampled(
    world: World,
    around: Surroundings,
    given: Array,
    spots: dict[str, Array],
    density: float,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    scene, reach = around.scene, world.robot.reach
    scattered = samples.uniform(world, density, random)
    distances, skeleton = survey(around.field, reach, reach + samples.SKELETON_WIDTH)
    groups = [given, *(samples.region_samples(each, random) for each in spots.values())]
    groups += [samples.door_samples(world, door) for door in world.doors.values()]
    groups += [samples.thinned(skeleton[~world.floor.encloses(skeleton[:, :2])], density), scattered]
    points = np.concatenate(groups)
    points = _distinct(points[fits(world, scene, points, reach)])[0]
    return joined(around, distances, points, drivable(scene, points, _prm_pairs(points), reach), reach)


def joined(around: Surroundings, distances: Array, points: Array, links: Array, reach: float) -> tuple[Array, Array]:
    """With chains through the gaps that the samples missed."""
    scene = around.scene
    parts = components(len(points), links[links[:, DOOR] == CLEAR])
    if parts.max() == 0:
        return points, links
    added, pairs = list[Array](), list[tuple[int, int]]()
    for first, *between, last in joining_chains(scene, around.field, distances, points, parts, reach):
        numbers = range(len(points) + len(added), len(points) + len(added) + len(between))
        pairs += pairwise([first, *numbers, last])
        added += between
    points, renumbered = _distinct(np.vstack([points, *added]))
    joining = drivable(scene, points, renumbered[np.array(pairs, int).reshape(-1, 2)], reach)
    return points, np.concatenate([links, joining])


def _given(waypoints: Waypoints, scene: Scene) -> tuple[Array, Array]:
    points, numbers = _distinct(np.array(waypoints.poses)[:, :2])
    if waypoints.links:
        pairs = numbers[np.array(waypoints.links)]
    else:
        pairs = np.column_stack(np.triu_indices(len(points))) if len(points) <= _ALL_PAIRS else _prm_pairs(points)
    return points, drivable(scene, points, pairs, 0.0)


def _distinct(points: Array) -> tuple[Array, Array]:
    """The points without repeats, in their order, and each one's new number."""
    _, firsts, groups = np.unique(np.round(points, 7) @ (1, 1j), return_index=True, return_inverse=True)
    kept = np.sort(firsts)
    return points[kept], np.searchsorted(kept, firsts[groups])


def _prm_pairs(points: Array) -> Array:
    return nearest_pairs(points, neighbour_count(len(points)))


def neighbour_count(nodes: int) -> int:
    return math.ceil(1.5 * math.e * math.log(nodes)) + 1


def drivable(scene: Scene, points: Array, pairs: Array, reach: float) -> Array:
    """The pairs that the robot can drive between, once each, as rows (node, node, door)."""
    low, high = np.minimum(pairs[:, 0], pairs[:, 1]), np.maximum(pairs[:, 0], pairs[:, 1])
    codes = np.sort((low * len(points) + high)[low != high])
    pairs = np.column_stack(np.divmod(codes[np.diff(codes, prepend=-1) > 0], len(points)))
    chunks = np.array_split(pairs, len(pairs) // 20_000 + 1)
    met = np.concatenate(
        on_all_cores(lambda part: obstructions(scene, points[part[:, 0]], points[part[:, 1]], reach), chunks)
    )
    return np.column_stack([pairs, met])[met != SOLID]


def region_site(world: World, name: str, points: Array, spots: Array, reachable: Array) -> Site:
    region, centre = world.regions[name], spots[0]
    if region.polygon is None:
        return Site(np.hypot(*(points - centre).T).argmin(keepdims=True), centre)
    nodes = np.flatnonzero(shapely.intersects_xy(shapely.Polygon(region.polygon), *points.T))
    nodes = nodes[reachable[nodes]] if reachable[nodes].any() else nodes
    nodes = nodes[np.argsort(np.hypot(*(points[nodes] - centre).T), kind="stable")]
    return Site(nodes, np.array(region.point) if region.point else points[nodes[0]])


def _approaches(roadmap: Roadmap, name: str) -> dict[tuple[str, str], Site]:
    world, points = roadmap.world, roadmap.points
    door = world.doors[name]
    middle, half, normal = samples.door_axes(door)
    if world.floor.encloses(middle + np.outer((-1, 0, 1), normal) * world.robot.reach).all():
        raise world.error(("doors", name), f"the door {name!r} lies in an obstacle or off the map")
    out, along = (points - middle) @ normal, (points - middle) @ half / (half @ half)
    near = np.flatnonzero((abs(out) < samples.APPROACH) & (abs(along) <= 1))
    near = near[obstructions(roadmap.around.scene, points[near], middle, 0.0) != SOLID]
    near = near[np.argsort(np.hypot(*(points[near] - middle).T), kind="stable")]
    fronts = {side: near[side * out[near] > 0] for side in (1, -1)}
    sides = [1 if (roadmap.regions[room].point - middle) @ normal > 0 else -1 for room in door.between]
    if sides[0] == sides[1]:  # a room may wrap round its door, so ask which side is the shorter drive
        for index, room in enumerate(door.between):
            drives = drives_from(roadmap.graph, roadmap.regions[room].nodes[0])[0]
            if drives[fronts[-sides[index]]].min(initial=math.inf) < drives[fronts[sides[index]]].min(initial=math.inf):
                sides[index] *= -1
    if sides[0] == sides[1]:
        rooms = " and ".join(map(repr, door.between))
        raise world.error(("doors", name), f"the rooms {rooms} lie on the same side of their door {name!r}")
    return {(room, name): Site(fronts[side], middle) for room, side in zip(door.between, sides, strict=True)}
