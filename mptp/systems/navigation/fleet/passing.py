"""Two robots that found no way past each other: where that is, and whether there can be none.

The proof takes the two alone, with no margin, and lets them move by turns along their roadmaps' links. It holds if no
joint state that the goal needs is connected to their start.
"""

from typing import NamedTuple

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.motion.graph import HEAD, TAIL
from mptp.motion.neighbours import components
from mptp.motion.rides import are_rides
from mptp.planner.diagnosis.reachability import may_reach_goal
from mptp.search.temporal.drive_table import Moves
from mptp.systems.navigation.fleet.cabins import lift_at
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.tables import possible_ends
from mptp.systems.navigation.fleet.timing import Conflict
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.model import World
from mptp.world.schema import Point

_MOST_PAIRS = 6_000_000  # of one robot's link and the other's node
_REMEDY = "Make room for one to step aside, or give each a place of its own."


class Impasse(NamedTuple):
    """A conflict that no timetable resolved, in words."""

    cause: str
    is_proved: bool


def impasse_of(order: Order, conflict: Conflict, moves: Moves, is_exhausted: bool) -> Impasse:
    """Name the two robots and the place. `is_exhausted` says whether the search of all robots' moves ran to its end."""
    one = order.robots[conflict.robot]
    other = order.robots[conflict.other]
    where = f"{_near(one.world, conflict.spot)}, on the way of {one.name} to {order.targets[conflict.drive].name}"
    last_places = dict(moves.needed_by(moves.timed.task.goal.true))
    starts = (np.array([one.start.node]), np.array([other.start.node]))
    ends = (_nodes_of(one, last_places.get(conflict.robot)), _nodes_of(other, last_places.get(conflict.other)))
    for verb, (own_nodes, others_nodes) in {"start": starts, "must end": ends}.items():
        lift = _lift_round(one, own_nodes)
        if lift is not None and lift == _lift_round(other, others_nodes):
            return Impasse(f"{one.name} and {other.name} both {verb} in the lift {lift}, which takes one robot.", True)
    if _is_hopeless(order, conflict, ends, moves):
        return Impasse(f"{one.name} and {other.name} can never pass each other {where}. {_REMEDY}", True)
    if not is_exhausted:
        cause = f"the search for a way by which {one.name} gets past {other.name} {where}"
        ending = "reached its limit" if conflict.is_out_of_work else "was not complete"
        return Impasse(f"{cause} {ending}, so there may be one. {_REMEDY}", False)
    cause = f"{one.name} and {other.name} could not pass each other {where}"
    return Impasse(f"{cause}, with room for their radii and their uncertainty. {_REMEDY}", False)


def _near(world: World, spot: Point) -> str:
    """The spot in words, with the nearest region or lift on its floor."""
    shapes = {name: region.shape for name, region in world.regions.items()}
    if world.building:
        floor = world.building.floor_at(spot)
        floors = {name: world.building.floor_at(shape.centroid.coords[0]) for name, shape in shapes.items()}
        shapes = {name: shape for name, shape in shapes.items() if floors[name] == floor}
        for name, lift in world.building.lifts.items():
            if floor in lift.stops:
                shapes[f"the lift {name}"] = shapely.Point(lift.stops[floor])
    if not shapes:
        return f"near {world.spot(spot)}"
    nearest = min(shapes, key=lambda name: shapes[name].distance(shapely.Point(spot)))
    return f"near {world.spot(spot)}, by {nearest}"


def _lift_round(robot: MotionService, nodes: Array) -> str | None:
    """The lift that the robot is in on every one of these nodes, if there is one."""
    lifts = (lift_at(robot.world.building, point, robot.world.robot.radius) for point in robot.roadmap.points[nodes])
    first = next(lifts, None)
    if first is None or any(lift != first for lift in lifts):
        return None
    return first


def _is_hopeless(order: Order, conflict: Conflict, ends: tuple[Array, Array], moves: Moves) -> bool:
    """`ends` has the nodes on which the goal lets each of the two robots end."""
    one = order.robots[conflict.robot]
    other = order.robots[conflict.other]
    reached = _joint_states_reached(one, other)
    if reached is None:
        return False
    task = moves.timed.task
    if not reached[np.ix_(*ends)].any():
        return True
    place = order.legs[conflict.drive].place
    arrivals = {move.start for move, spot in moves.moves.items() if spot == (conflict.robot, place)}
    return not reached[_nodes_of(one, place)].any() and not may_reach_goal(task, without=arrivals)


def _nodes_of(robot: MotionService, place: int | None) -> Array:
    """Those at which the robot is at this place; all if no place is given."""
    if not place:
        return np.arange(len(robot.roadmap.points))
    return possible_ends(robot, list(robot.places)[place - 1])


def _joint_states_reached(one: MotionService, other: MotionService) -> Array | None:
    """[one's node, the other's node]: whether they can get there from their starts. None if that is too much work."""
    rows = len(one.roadmap.points)
    columns = len(other.roadmap.points)
    if len(one.roadmap.links) * columns + len(other.roadmap.links) * rows > _MOST_PAIRS:
        return None
    # A joint state's number is its row times the number of columns, plus its column.
    links, standing = _moves_past(one, other)
    own_moves = links * columns + standing
    links, standing = _moves_past(other, one)
    others_moves = standing * columns + links
    parts = components(rows * columns, np.concatenate([own_moves, others_moves])).reshape(rows, columns)
    return parts == parts[one.start.node, other.start.node]


def _moves_past(mover: MotionService, stander: MotionService) -> tuple[Array, Array]:
    """Each of the mover's links, as its two nodes, once for each node at which the other leaves it clear."""
    links = mover.roadmap.links[:, [TAIL, HEAD]]
    ends = mover.roadmap.points[links]
    lines = shapely.linestrings(ends)
    is_ride = are_rides(mover.world.building, ends[:, 0], ends[:, 1])
    lines[is_ride] = shapely.multipoints(ends[is_ride])  # a ride passes nothing on its way
    points = shapely.points(stander.roadmap.points)
    distance = mover.world.robot.radius + stander.world.robot.radius
    is_clear = np.ones((len(lines), len(points)), bool)
    is_clear[tuple(shapely.STRtree(points).query(lines, "dwithin", distance))] = False
    link, node = np.nonzero(is_clear)
    return links[link], node[:, None]
