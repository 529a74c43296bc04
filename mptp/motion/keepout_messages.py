"""Finds the keepouts that hold a robot, fill a region or cut a place off, for the messages that say so.

For a place that is cut off, the roadmap is built once more without the keepouts. Of its paths there, the one with the
fewest metres in keepouts shows which of them are in the way. If it has no path either, the keepouts are not to blame.
"""

import logging
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from msgspec import structs

from mptp.base.compiled import Array
from mptp.base.warning import silence, summing
from mptp.belief.steps import build_surroundings
from mptp.belief.track import LENGTH
from mptp.motion import lane_network
from mptp.motion.graph import in_steps, shortest_paths, trail
from mptp.motion.rides import are_rides
from mptp.motion.roadmap import Roadmap, build_roadmap
from mptp.motion.samples import region_spots_if_any, with_open_regions
from mptp.motion.ways_out import is_in_keepout, pose_after, way_out
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, build_barriers, build_scene
from mptp.world.sweeps import link_obstructions

log = logging.getLogger(__name__)

_FREE_METRE = 1e-4  # what a metre outside keepouts weighs, against 1 for a metre in one
_SPACING = 0.05  # metres between the points at which the path is tested


def warn_of_start_in_keepout(world: World, roadmap: Roadmap, robot: str = "") -> None:
    """Warn if the robot of this name starts in a keepout. `roadmap` is its own."""
    world = world.of(robot)
    x, y, _ = world.robot.start
    if world.forbidden and is_in_keepout(world, roadmap.surroundings, world.robot.start):
        place = "pose" if world.origin else world.place("robot", "start")
        keepout = world.forbidden.name_at((x, y))
        log.warning(f"{place}: {robot or 'the robot'} starts in {keepout}, so its first drive leads out of that")


@summing(log)
def warn_of_filled_regions(roadmap: Roadmap) -> None:
    """Warn of the regions that keepouts fill. They are no mistake, since a task may do without them."""
    world = roadmap.world
    if world.origin:  # the first plan has said so
        return
    for name, site in roadmap.regions.items():
        if len(site.nodes) == 0:
            keepout = keepout_over(world, name)
            log.warning(f"{world.place('regions', name)}: no drive can end in {name!r}: {keepout} leaves no room there")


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
        return world.bars(starts) | (link_obstructions(barriers, world.robot, starts, ends) == SOLID)

    graph = roadmap.graph.with_doors_open
    is_barred = are_barred(roadmap.points[graph.tails], roadmap.points[graph.heads])
    weights = graph.shapes[:, LENGTH] * np.where(is_barred, 1.0, _FREE_METRE)
    tree = shortest_paths(graph, weights, goals, np.zeros(len(goals)), CLEAR)
    if not np.isfinite(tree.costs[roadmap.start]):
        return []

    path = in_steps(roadmap.points[list(trail(tree.next_nodes, roadmap.start))], _SPACING, world.building)
    is_barred = are_barred(path[:-1], path[1:]) & ~are_rides(world.building, path[:-1], path[1:])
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
    start = world.robot.start
    way = way_out(world, build_surroundings(world), start)
    led_out = replace(world, robot=structs.replace(world.robot, start=pose_after(way, start)))
    with silence(lane_network.log):  # the true roadmap has named the lanes that are dropped
        return build_roadmap(with_open_regions(led_out.without_keepouts()), world.planner.density, world.planner.seed)
