"""Finds the passages that a roadmap needs only because its other ways are one-way.

joining.py looks for a missed passage where the roadmap is in parts. A one-way aisle joins two parts, and yet offers no
way back. So where some place has no way there or back, the parts are joined again: with all one-way zones closed, and
then with only those of one heading open, for each heading in turn.
"""

from collections.abc import Callable

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.motion.graph import HEAD, TAIL, both_ways, directed_graph, shortest_paths_from, shortest_paths_to
from mptp.motion.points import nearest_to
from mptp.motion.rides import with_rides
from mptp.world.field import Field, survey
from mptp.world.model import World
from mptp.world.one_way import goes_wrong_way, one_way_zones

Join = Callable[[Array, Array, Array], tuple[Array, Array]]
"""`with_parts_joined` of roadmap.py, given the distances from the walls, the points and the links."""


def with_ways_back(
    world: World, field: Field, join: Join, points: Array, links: Array, places: Array
) -> tuple[Array, Array]:
    """The points and the links, with more of both if the one-way zones keep any two of these places apart."""
    zones = one_way_zones(world)
    places = places[~world.are_on_lane_floors(places)]
    if not (zones and len(places)):
        return points, links
    for open_direction in (None, *dict.fromkeys(zone.direction for zone in zones)):
        if _are_joined_both_ways(world, points, links, places):
            break
        closed = shapely.union_all([zone.shape for zone in zones if zone.direction != open_direction])
        shapely.prepare(closed)
        is_open = ~shapely.intersects(closed, shapely.linestrings(points[links[:, [TAIL, HEAD]]]))
        distances, _ = survey(field, 0, 0)
        cells = np.flatnonzero(distances > world.robot.reach)
        distances.ravel()[cells[shapely.intersects_xy(closed, *field.points(cells).T)]] = 0.0
        points, joined = join(distances, points, links[is_open])
        links = np.unique(np.concatenate([links, joined]), axis=0)
    return points, links


def _are_joined_both_ways(world: World, points: Array, links: Array, places: Array) -> bool:
    edges = both_ways(links)
    edges = edges[~goes_wrong_way(world, points[edges[:, TAIL]], points[edges[:, HEAD]])]
    edges = np.concatenate([edges, both_ways(with_rides(world, points, links[:0]))])
    graph = directed_graph(points, edges, world.robot.step, world.building).with_doors_open
    nodes = [nearest_to(points, place) for place in places]
    round_trips = shortest_paths_from(graph, nodes[0]).costs + shortest_paths_to(graph, nodes[0]).costs
    return bool(np.isfinite(round_trips[nodes]).all())
