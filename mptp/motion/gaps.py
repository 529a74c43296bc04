"""Finds the gap that keeps a robot from a place, for the message that says so.

A flood spreads from the robot over the lattice of the distance field, always from the roomiest cell on its edge. The
way by which it gets to the place is the *widest way*: no other has more room at its narrowest point. Doors are open.
"""

from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.track import LENGTH
from mptp.motion.footprint_roadmap import can_drive_on
from mptp.motion.graph import shortest_paths, shortest_paths_from, trail
from mptp.motion.points import distances_to
from mptp.motion.rides import nodes_at, stop_points
from mptp.motion.roadmap import Roadmap
from mptp.motion.sites import Site
from mptp.world.field import ROOM, Field, survey
from mptp.world.model import World
from mptp.world.scene import CLEAR
from mptp.world.schema import Robot

_UNREACHED = -2
_FIRST = -1  # in place of the parent of the flood's first cell
_BESIDE = 3  # in spacings of the lattice: how far the skeleton may lie from a cell of the widest way


class Gap(NamedTuple):
    """A narrow place."""

    x: float
    y: float
    width: float

    def words(self, world: World) -> str:
        """Its width and its position, for a message."""
        return f"a gap of {self.width:.2f} m at {world.spot((self.x, self.y))}"


def gap_in_the_way(roadmap: Roadmap, start: int, site: Site) -> str:
    """Words for why the robot's size keeps it from the site. They are empty if its size is not to blame."""
    robot = roadmap.world.robot
    is_reached = np.isfinite(shortest_paths_from(roadmap.graph.with_doors_open, start).costs)
    if is_reached[site.nodes].any() or roadmap.world.waypoints:
        return ""
    if roadmap.world.has_lanes_at(site.point):
        return turn_in_the_way(roadmap, np.array([start]), site.nodes)
    here = roadmap.points[start]
    there = roadmap.points[site.nodes[0]] if len(site.nodes) else site.point
    gap = _gap_on_last_floor(roadmap, is_reached, here, there)
    if gap is None:
        return ""
    if gap.width <= robot.width + 2 * robot.clearance:
        return f"the widest way there has {gap.words(roadmap.world)}, and {width_of(robot)}"
    if not robot.footprint:
        return ""

    turning = turning_of(robot)
    if not can_drive_on(roadmap)[start]:
        return f"no way was found out of the tight place at {roadmap.world.spot(here, 'g')}; the robot {turning}"
    if gap.width < 2 * robot.outer_reach:
        words = gap.words(roadmap.world)
        return f"no way was found to line up with {words} and drive on; {width_of(robot)}, {turning}"
    return f"no way was found to arrive there, so near an obstacle; the robot {turning}"


def _gap_on_last_floor(roadmap: Roadmap, is_reached: Array, start: Array, goal: Array) -> Gap | None:
    """The gap of the widest way to the goal, from the start or from a lift that takes the robot to the goal's floor."""
    entries = [start]
    entries += [stop for stop in stop_points(roadmap.world) if is_reached[nodes_at(roadmap.points, stop)].any()]
    building = roadmap.world.building
    if building:
        entries = [entry for entry in entries if building.floor_at(entry) == building.floor_at(goal)]
    gaps = [narrowest_gap(roadmap.surroundings.field, entry, goal) for entry in entries]
    return max((gap for gap in gaps if gap), key=lambda gap: gap.width, default=None)


def turn_in_the_way(roadmap: Roadmap, origins: Array, goals: Array) -> str:
    """Words for where a footprint gets stuck on the way that its inner disc would take. Empty if that has none."""
    if roadmap.unsplit is None or roadmap.arcs is None:
        return ""
    points = roadmap.arcs.origins
    graph = roadmap.unsplit.graph.with_doors_open
    tree = shortest_paths(graph, graph.shapes[:, LENGTH].copy(), points[goals], np.zeros(len(goals)), CLEAR)
    if np.isinf(tree.costs[points[origins[0]]]):
        return ""
    path = np.array(trail(tree.next_nodes, points[origins[0]]))
    is_reached = np.isfinite(shortest_paths_from(roadmap.graph.with_doors_open, origins[0]).costs)
    follows = np.r_[np.isin(path, points[is_reached]), False]
    spot = roadmap.world.spot(roadmap.points[path[follows.argmin() - 1]])
    return f"there is no room to turn at {spot}; the robot {turning_of(roadmap.world.robot)}"


def turning_of(robot: Robot) -> str:
    """Words for the room that a footprint needs to turn, which follow "the robot"."""
    return f"needs {2 * robot.outer_reach:.2f} m to turn round, and never reverses"


def width_of(robot: Robot) -> str:
    """Words for how wide the robot is."""
    words = f"the robot is {robot.width:.2f} m wide"
    if robot.clearance:
        words += f" with a clearance of {robot.clearance:g} m on each side"
    return words


def narrowest_gap(field: Field, start: Array, goal: Array) -> Gap | None:
    """The narrowest place of the widest way between two points. None if walls leave no way at all."""
    room, skeleton = survey(field, field.spacing, np.inf)
    room[[0, -1], :] = 0.0  # so that the flood need not test whether it is leaving the lattice
    room[:, [0, -1]] = 0.0
    first, last = np.ravel_multi_index(tuple(field.cells(np.array([start, goal])).T), room.shape).tolist()
    parents = np.full(room.size, _UNREACHED, np.int32)
    _flood(room.ravel(), room.shape[1], field.spacing, first, last, parents, new_heap(room.size))
    if parents[last] == _UNREACHED:
        return None

    # An end that lies beside a wall is no gap, so the stretches that lead away from such walls do not count.
    cells = np.array(trail(parents, last))
    for _ in range(2):
        stops_rising = np.r_[np.diff(room.ravel()[cells]) < 0, True]
        cells = cells[stops_rising.argmax() :][::-1]
    cell = cells[room.ravel()[cells].argmin()]
    [point] = field.points(np.array([cell]))

    # The skeleton lies midway between the walls, where a cell may not.
    beside = skeleton[distances_to(skeleton[:, :2], point) < _BESIDE * field.spacing]
    if len(beside) == 0:
        return Gap(point[0], point[1], 2 * float(room.ravel()[cell]))
    x, y, half_width = beside[beside[:, ROOM].argmin()].tolist()
    return Gap(x, y, 2 * half_width)


@kernel
def _flood(
    room: Annotated[Array, np.float32, 1],
    width: int,
    least: float,
    first: int,
    last: int,
    parents: Annotated[Array, np.int32, 1],
    heap: Heap,
) -> None:
    """Fill in `parents` until the last cell has one. Cells with no more than the `least` room are walls."""
    parents[first] = _FIRST
    push(heap, 0.0, first)
    while heap.size[0] > 0 and parents[last] == _UNREACHED:
        _, cell = pop(heap)
        if room[cell] <= least:
            continue
        for offset in (1, -1, width, -width, width + 1, width - 1, 1 - width, -1 - width):
            if parents[cell + offset] == _UNREACHED:
                parents[cell + offset] = cell
                push(heap, -float(room[cell + offset]), cell + offset)
