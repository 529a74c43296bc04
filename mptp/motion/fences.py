"""Finds the keepouts that cut a place off, for the message that says so.

The roadmap is built once more without the keepouts. Of its paths to the place, the one with the fewest metres in
keepouts shows which of them are in the way. If it has no path either, the keepouts are not to blame.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from msgspec import structs

from mptp.base.compiled import Array
from mptp.belief.steps import build_surroundings
from mptp.belief.track import LENGTH
from mptp.motion.graph import in_steps, shortest_paths, trail
from mptp.motion.roadmap import Roadmap, build_roadmap
from mptp.motion.samples import region_spots_if_any, with_open_regions
from mptp.motion.ways_out import way_out
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, build_barriers, build_scene, obstructions

_FREE_METRE = 1e-4  # what a metre outside keepouts weighs, against 1 for a metre in one
_SPACING = 0.05  # metres between the points at which the path is tested


def keepout_over(world: World, region: str) -> str:
    """Words for the keepout that leaves the robot no room in this region. They are empty if none does."""
    if not world.forbidden or region not in world.regions:
        return ""
    if len(region_spots_if_any(world, build_barriers(world), region)):
        return ""
    spots = region_spots_if_any(world.without_keepouts(), build_scene(world), region)
    if len(spots) == 0:
        return ""
    x, y = spots[0].tolist()
    return world.forbidden.name_at((x, y))


def keepouts_before(world: World, region: str = "", door: str = "") -> list[str]:
    """Words for each keepout that the robot would have to cross to get to this region or door, with all doors open."""
    if not world.forbidden:
        return []
    roadmap = _roadmap_without_keepouts(world)
    sites = [site for name, site in roadmap.regions.items() if name == region]
    sites += [site for (_, name), site in roadmap.approaches.items() if name == door]
    goals = np.concatenate([np.empty(0, int), *(site.nodes for site in sites)])
    barriers = build_barriers(world)

    def are_barred(starts: Array, ends: Array) -> Array:
        return world.bars(starts) | (obstructions(barriers, starts, ends, world.robot.reach) == SOLID)

    graph = roadmap.graph._replace(doors=np.full_like(roadmap.graph.doors, CLEAR))
    is_barred = are_barred(roadmap.points[graph.tails], roadmap.points[graph.heads])
    weights = graph.shapes[:, LENGTH] * np.where(is_barred, 1.0, _FREE_METRE)
    tree = shortest_paths(graph, weights, goals, np.zeros(len(goals)), CLEAR)
    if not np.isfinite(tree.costs[roadmap.start]):
        return []

    path = in_steps(roadmap.points[list(trail(tree.next_nodes, roadmap.start))], _SPACING)
    is_barred = are_barred(path[:-1], path[1:])
    names = []
    for is_crossing, group in groupby(range(len(is_barred)), is_barred.__getitem__):
        steps = list(group)
        if is_crossing:
            x, y = path[steps[len(steps) // 2]].tolist()
            names.append(world.forbidden.name_at((x, y)))
    return list(dict.fromkeys(names))


@lru_cache(1)  # one message follows another
def _roadmap_without_keepouts(world: World) -> Roadmap:
    """It starts where the robot's way out ends, since a keepout that the robot starts in may cut nothing off."""
    x, y, heading = world.robot.start
    x, y = way_out(world, build_surroundings(world), (x, y))[-1]
    led_out = replace(world, robot=structs.replace(world.robot, start=(x, y, heading)))
    return build_roadmap(with_open_regions(led_out.without_keepouts()), world.planner.density, world.planner.seed)
