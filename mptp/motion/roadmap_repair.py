"""A roadmap for a robot that is under way: the first one, less what new obstacles block, plus ways round them."""

from collections.abc import Sequence

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.base.errors import InputError
from mptp.belief.track import LENGTH
from mptp.motion import samples
from mptp.motion.graph import DOOR, HEAD, TAIL, Graph, build_graph
from mptp.motion.neighbours import components
from mptp.motion.roadmap import Heritage, Roadmap, Site, drivable, joined, neighbour_count, region_site
from mptp.world.field import survey, with_obstacles
from mptp.world.model import World
from mptp.world.scene import CLEAR, Scene, build_scene, fits, obstructions
from mptp.world.schema import Point, Polygon

_RINGS = (0.03, 0.35, 0.8)  # metres beyond the robot's reach at which nodes go round a new obstacle
_RING_SPACING, _MOST_ON_A_RING = 0.6, 150
_SHADOW = 2.5  # metres from a new obstacle within which the steps are described anew
_SAME = 1e-7  # metres
_ELBOW_ROOM = 0.05  # metres beyond its reach to which a robot is led, where there is that much


def repaired_roadmap(base: Roadmap, world: World, blocked: list[Polygon], starts: Sequence[Point]) -> Roadmap:
    """`world` has the obstacles. A region that they fill has no nodes. The roadmap starts at the first start."""
    reach, clutter = world.robot.reach, shapely.union_all([shapely.Polygon(each) for each in blocked])
    around = base.around
    if blocked:
        around = around._replace(scene=build_scene(world), field=with_obstacles(around.field, blocked))
    shapely.prepare(clutter)
    scene, old = around.scene, base.points
    gaps = shapely.distance(clutter, shapely.points(old)) if blocked else np.full(len(old), np.inf)
    spots = {
        name: _spots(world, scene, name) for name, r in world.regions.items() if r.shape.distance(clutter) <= reach
    }
    is_kept, exits = gaps > reach, [way_out(world, scene, start) for start in starts]
    fresh = [np.array(exits), *(each[:: max(len(each) // 8, 1)] for each in spots.values())]
    fresh += [] if world.waypoints else [_rings(world, scene, clutter)]
    points = _with_points(old[is_kept], np.vstack(fresh))
    numbers = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    links = _surviving(base, scene, gaps, numbers)
    count = 3 if world.waypoints else 2 * neighbour_count(len(points))  # between waypoints only the user's links count
    links = np.concatenate([links, drivable(scene, points, _pairs_from(points, int(is_kept.sum()), count), reach)])
    if blocked and not world.waypoints and _is_split(base, numbers, points, links):
        points, links = joined(around, survey(around.field, 0, 0)[0], points, links, reach)
    points = _with_points(points, np.array(starts))
    firsts, leads = [_node_at(points, start) for start in starts], [_node_at(points, each) for each in exits]
    points[firsts] = starts
    cramped = {first: lead for first, lead in zip(firsts, leads, strict=True) if first != lead}
    links = np.concatenate([links, np.array([(*pair, CLEAR) for pair in cramped.items()], int).reshape(-1, 3)])
    graph = build_graph(points, links, world.robot.step)

    def kept(site: Site) -> Site:
        return site._replace(nodes=numbers[site.nodes][is_kept[site.nodes]])

    regions = {name: kept(site) for name, site in base.regions.items()}
    reachable = (parts := components(len(points), links)) == parts[firsts[0]]
    reachable[list(cramped)] = False
    regions |= {name: region_site(world, name, points, each, reachable) for name, each in spots.items() if len(each)}
    return Roadmap(
        world,
        around,
        points,
        graph,
        firsts[0],
        regions,
        {key: kept(site) for key, site in base.approaches.items()},
        components(len(points), links[links[:, DOOR] == CLEAR]),
        frozenset(map(tuple, points[list(cramped)].tolist())),
        Heritage(base, _inherited(base, graph, np.flatnonzero(is_kept), gaps)),
    )


def way_out(world: World, scene: Scene, start: Point) -> Point:
    """The start, or if that is too near a wall, the nearest point with room that no wall lies before."""
    reach, spot, door = world.robot.reach, np.array([start]), world.door_number(world.start_door)
    if not world.floor.encloses(spot)[0] and obstructions(scene, spot, spot, reach)[0] in (CLEAR, door):
        return start
    spots = nearby(start, 1.5 * reach + 2 * _ELBOW_ROOM)
    spots = spots[np.isin(obstructions(scene, spot, spots, 0.0), (CLEAR, door))]
    for room in (reach + _ELBOW_ROOM, reach):
        for x, y in spots[fits(world, scene, spots, room)][:1].tolist():
            return x, y
    raise InputError(f"pose: there is no room for the robot at or near ({start[0]:g}, {start[1]:g})")


def nearby(point: Point, distance: float) -> Array:
    """A lattice round the point, nearest first."""
    offsets = (np.indices((41, 41)).reshape(2, -1).T - 20) * distance / 20
    return point + offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]


def _spots(world: World, scene: Scene, name: str) -> Array:
    try:
        return samples.region_spots(world, scene, name)
    except InputError:
        return np.empty((0, 2))


def _rings(world: World, scene: Scene, clutter: shapely.Geometry) -> Array:
    found = [np.empty((0, 2))]
    for ring in shapely.get_rings(shapely.get_parts(shapely.buffer(clutter, world.robot.reach + np.array(_RINGS)))):
        count = int(np.clip(ring.length / _RING_SPACING, 8, _MOST_ON_A_RING))
        found.append(shapely.get_coordinates(ring.interpolate(np.arange(count) / count, normalized=True)))
    return (points := np.concatenate(found))[fits(world, scene, points, world.robot.reach)]


def _with_points(points: Array, more: Array) -> Array:
    known = points @ (1, 1j)
    for point in more @ (1, 1j):
        known = known if abs(known - point).min(initial=np.inf) < _SAME else np.append(known, point)
    return np.column_stack([known.real, known.imag])


def _node_at(points: Array, point: Point) -> int:
    return int(np.hypot(*(points - point).T).argmin())


def _surviving(base: Roadmap, scene: Scene, gaps: Array, numbers: Array) -> Array:
    links, reach = base.links, base.world.robot.reach
    is_kept = (numbers[links[:, TAIL]] >= 0) & (numbers[links[:, HEAD]] >= 0)
    longest = base.graph.shapes[:, LENGTH].max(initial=0.0)
    near = np.flatnonzero(gaps[links[:, TAIL]] + gaps[links[:, HEAD]] <= longest + 2 * reach)
    tails, heads, doors = links[near].T
    is_kept[near] &= obstructions(scene, base.points[tails], base.points[heads], reach) == doors
    links = links[is_kept]
    return np.column_stack([numbers[links[:, TAIL]], numbers[links[:, HEAD]], links[:, DOOR]])


def _pairs_from(points: Array, first: int, count: int) -> Array:
    """Each point from this one on, with its nearest."""
    count, spots = min(count, len(points)), points @ (1, 1j)
    nearest = [np.argpartition(abs(spots - each), count - 1)[:count] for each in spots[first:]]
    return np.column_stack([np.repeat(np.arange(first, len(points)), count), np.array(nearest, int).ravel()])


def _is_split(base: Roadmap, numbers: Array, points: Array, links: Array) -> bool:
    """Whether a room of the first roadmap has come apart."""
    rooms = components(len(points), links[links[:, DOOR] == CLEAR])[numbers[numbers >= 0]]
    return len(np.unique(rooms)) > len(np.unique(base.rooms[numbers >= 0]))


def _inherited(base: Roadmap, graph: Graph, originals: Array, gaps: Array) -> Array:
    count = len(base.points)
    originals = np.r_[originals, np.full(len(graph.starts) - len(originals), count)]
    tails, heads, gaps = originals[graph.tails], originals[graph.heads], np.r_[gaps, 0.0]
    codes, wanted = base.graph.tails * count + base.graph.heads, tails * count + heads
    edges = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
    if not len(codes):
        return edges
    return np.where((np.minimum(gaps[tails], gaps[heads]) > _SHADOW) & (codes[edges] == wanted), edges, -1)
