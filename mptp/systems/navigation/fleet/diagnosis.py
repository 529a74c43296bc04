"""Says why two robots found no way past each other, and whether there is none."""

import numpy as np
import shapely

from mptp.base.compiled import Array
from mptp.base.errors import LimitError, NoPlanError
from mptp.motion.neighbours import components
from mptp.planner.diagnosis import may_hold, reachable_facts
from mptp.search.temporal.drive_table import Moves
from mptp.systems.navigation.fleet.members import Member
from mptp.systems.navigation.fleet.timetable import Clash
from mptp.world.model import World

_MOST_PAIRS = 6_000_000  # of one robot's link and the other's node


def no_way_past(
    world: World, members: list[Member], travel: Moves, clash: Clash, place: int
) -> LimitError | NoPlanError:
    one, other, (x, y) = members[clash.who], members[clash.other], clash.spot
    gaps = {name: region.shape.distance(shapely.Point(x, y)) for name, region in world.regions.items()}
    where = f"near ({x:.1f}, {y:.1f}), by {min(gaps, key=gaps.__getitem__)}"
    remedy = "Make room for one to step aside, or give each a place of its own."
    errand = f"on the way of {one.name} to {travel.legs.places[place]}"
    if _is_hopeless(one, other, travel, clash, place):
        return NoPlanError(
            f"No plan: {one.name} and {other.name} can never pass each other {where}, {errand}. {remedy}"
        )
    return LimitError(
        f"No plan was found: {one.name} and {other.name} could not pass each other {where}, {errand}, with room for "
        f"their radii and their uncertainty. {remedy}"
    )


def _is_hopeless(one: Member, other: Member, travel: Moves, clash: Clash, place: int) -> bool:
    """Whether the two, alone and with no margin, cannot move by turns to where the goal needs them."""
    task, sizes = travel.timed.task, (len(one.roadmap.points), len(other.roadmap.points))
    if len(one.roadmap.links) * sizes[1] + len(other.roadmap.links) * sizes[0] > _MOST_PAIRS:
        return False
    reach = one.world.robot.radius + other.world.robot.radius
    pairs = [_moves(one, other, reach, sizes[1], 1), _moves(other, one, reach, 1, sizes[1])]
    parts = components(sizes[0] * sizes[1], np.concatenate(pairs)).reshape(sizes)
    reached = parts == parts[one.start.node, other.start.node]

    def nodes(member: Member, place: int | None) -> Array:
        return (
            member.roadmap.regions[travel.legs.places[place]].nodes if place else np.arange(len(member.roadmap.points))
        )

    ends = dict(travel.needed_by(task.goal.true))
    banned = {move.start for move, spot in travel.moves.items() if spot == (clash.who, place)}
    is_needed = not may_hold(task.goal, reachable_facts(task, [each for each in task.actions if each not in banned]))
    can_end = reached[np.ix_(nodes(one, ends.get(clash.who)), nodes(other, ends.get(clash.other)))].any()
    return not can_end or (is_needed and not reached[nodes(one, place)].any())


def _moves(mover: Member, stander: Member, reach: float, own: int, theirs: int) -> Array:
    """The pairs of joint states that one link joins. `own` and `theirs` are the strides of a state's number."""
    links = mover.roadmap.links[:, :2]
    lines, points = shapely.linestrings(mover.roadmap.points[links]), shapely.points(stander.roadmap.points)
    is_clear = np.ones((len(lines), len(points)), bool)
    is_clear[tuple(shapely.STRtree(points).query(lines, "dwithin", reach))] = False
    link, node = np.nonzero(is_clear)
    return links[link] * own + node[:, None] * theirs
