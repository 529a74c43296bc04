"""Says which regions a robot can enter and never leave, since that may be why a task has no plan."""

import numpy as np

from mptp.motion.cut_off import rules_in_the_way
from mptp.motion.footprint_roadmap import start_node
from mptp.motion.gaps import turn_in_the_way
from mptp.motion.graph import shortest_paths, shortest_paths_from
from mptp.motion.roadmap import Roadmap
from mptp.planner.job import Job
from mptp.systems.navigation.roadmaps import roadmap_for
from mptp.world.scene import CLEAR

_MOST_NAMED = 3


def dead_ends(job: Job) -> list[str]:
    """Sentences on the task's regions from which a lane, a one-way zone or a lack of room leaves no way to another."""
    assert job.world is not None
    sentences: dict[str, None] = {}
    for robot in job.robots:
        roadmap = roadmap_for(job, robot)
        if roadmap.is_two_way:
            continue
        world = job.world.of(robot)
        start = start_node(roadmap, world.robot.start, world.door_number(world.start_door))
        from_start = shortest_paths_from(roadmap.graph.with_doors_open, start).costs
        regions = [name for name in roadmap.regions if name in job.problem.objects]
        within_reach = [name for name in regions if np.isfinite(from_start[roadmap.regions[name].nodes]).any()]
        for origin, goal in _one_way_pairs(roadmap, within_reach)[:_MOST_NAMED]:
            origins = roadmap.regions[origin].nodes
            goals = roadmap.regions[goal].nodes
            cause = rules_in_the_way(roadmap, origins, goals) or turn_in_the_way(roadmap, origins, goals)
            sentences.setdefault(f"From {origin} there is no way to {goal}: {cause}.")
    return list(sentences)[:_MOST_NAMED]


def _one_way_pairs(roadmap: Roadmap, regions: list[str]) -> list[tuple[str, str]]:
    """For each region from which some other cannot be reached, the two. Those that reach the fewest come first."""
    graph = roadmap.graph.with_doors_open
    out_of_reach: dict[str, list[str]] = {name: [] for name in regions}
    for goal in regions:
        nodes = roadmap.regions[goal].nodes
        costs = shortest_paths(graph, np.ones(len(graph.heads)), nodes, np.zeros(len(nodes)), CLEAR).costs
        for origin in regions:
            if np.isinf(costs[roadmap.regions[origin].nodes]).all():
                out_of_reach[origin].append(goal)
    deepest_first = sorted(regions, key=lambda name: -len(out_of_reach[name]))
    return [(origin, out_of_reach[origin][0]) for origin in deepest_first if out_of_reach[origin]]
