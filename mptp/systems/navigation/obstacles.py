"""Why a robot has no route to a place: what navigation adds to the planner's diagnosis."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.cut_off import rules_in_the_way
from mptp.motion.gaps import gap_in_the_way
from mptp.motion.keepout_messages import keepout_over, keepouts_before
from mptp.motion.lift_messages import lifts_in_the_way, where_the_way_ends
from mptp.motion.roadmap import Roadmap
from mptp.motion.sites import Site
from mptp.motion.targets import Target
from mptp.output.wording import TRACE
from mptp.pddl.task import Action
from mptp.planner.diagnosis.no_plan import Hindrance
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.requests import Destination, Request
from mptp.world.model import World
from mptp.world.scene import CLEAR


def hindrances(requests: Iterable[tuple[MotionService, Request]]) -> list[Hindrance]:
    """One for each destination that some robot can never get to. Each request comes with the robot that makes it."""
    causes: dict[MotionService, dict[Destination, str]] = {}
    actions: dict[Destination, set[Action]] = defaultdict(set)
    sentences: dict[Destination, dict[str, None]] = defaultdict(dict)
    for robot, (action, destination, _) in requests:
        if robot not in causes:
            causes[robot] = _causes_by_destination(robot)
        if destination in causes[robot]:
            actions[destination].add(action)
            sentences[destination].setdefault(causes[robot][destination])
    return [
        Hindrance(actions[destination], list(sentences[destination]), destination.region) for destination in actions
    ]


def out_of_reach(world: World, name: str, doors_may_be_shut: bool = False) -> str:
    """The sentence for a place to which the roadmap has no way."""
    if world.waypoints:
        return f"{name} cannot be reached: no chain of neighbouring waypoints leads there."
    cause = f"every way there is blocked or narrower than {world.robot.width + 2 * world.robot.clearance:g} m"
    if doors_may_be_shut:
        cause += ", or passes a door that no action opens in time"
    return f"{name} cannot be reached: {cause}."


def why_cut_off(roadmap: Roadmap, region: str) -> str:
    """The sentence for a region that a lift, a lane, a zone, a keepout or a gap cuts off, or else nothing."""
    by_rules = lifts_in_the_way(roadmap, roadmap.start, roadmap.regions[region].point)
    by_rules = by_rules or rules_in_the_way(roadmap, np.array([roadmap.start]), roadmap.regions[region].nodes)
    if by_rules:
        return f"{region} cannot be reached: {by_rules}."
    return kept_out(roadmap.world, region) or _too_tight(roadmap, roadmap.start, region, roadmap.regions[region])


def _too_tight(roadmap: Roadmap, start: int, name: str, site: Site) -> str:
    """The sentence for a place from which the robot's size keeps it. It is empty if that is not to blame."""
    cause = gap_in_the_way(roadmap, start, site)
    if cause:
        return f"{name} cannot be reached: {cause}."
    return ""


def kept_out(world: World, region: str = "", door: str = "") -> str:
    """The sentence for a region or a door that keepouts fill or cut off. It is empty if they are not to blame."""
    if not world.forbidden:
        return ""
    filling = keepout_over(world, region)
    if filling:
        return f"{region} cannot be reached: {filling} leaves the robot no room to stand there."
    if world.has_lanes_everywhere:  # then a keepout can only drop a lane, which `rules_in_the_way` names
        return ""
    in_the_way = keepouts_before(world, region, door)
    if in_the_way:
        return f"{region or 'the door ' + door} cannot be reached: it is cut off by {' and '.join(in_the_way)}."
    return ""


def _causes_by_destination(robot: MotionService) -> dict[Destination, str]:
    """The sentence for each destination that this robot can never get to."""
    has_way = np.isfinite(robot.roadmap_lengths)
    is_allowed = np.array([_is_allowed(robot, target) for target in robot.places], bool)
    on_the_map = _reached(has_way)
    within_bounds = _reached(has_way & is_allowed)
    blocked = [target for target, place in robot.places.items() if not within_bounds[place]]
    shut_doors = [each for each in blocked if each.door != CLEAR and _is_to_blame(robot, each)]

    causes = {}
    for destination, target in robot.targets.items():
        if target not in blocked:
            continue
        if not on_the_map[robot.places[target]]:
            cause = _off_the_map(robot, target)
        elif _is_to_blame(robot, target):
            cause = _not_allowed(robot, target)
        elif shut_doors:
            cause = f"{_name(target)} lies beyond a door that cannot be opened: {_not_allowed(robot, shut_doors[0])}"
        else:
            cause = f"{_name(target)} lies beyond a place that cannot be passed."
        if len(robot.job.robots) > 1:
            cause = f"For {robot.name}, {cause}"
        causes[destination] = cause
    return causes


def _is_to_blame(robot: MotionService, target: Target) -> bool:
    """Whether drives do get there, and each breaks the bound or is forbidden."""
    return robot.out_of_reach.get(target, math.inf) < math.inf or robot.is_forbidden.get(target, False)


def _is_allowed(robot: MotionService, target: Target) -> bool:
    return target not in robot.out_of_reach and not robot.is_forbidden.get(target, False)


def _reached(passable: Array) -> Array:
    """By place, whether a chain of passable motions leads there from the start. `passable` is [from, to - 1]."""
    reached = np.arange(len(passable)) == 0
    while True:
        fresh = passable[reached].any(axis=0) & ~reached[1:]
        if not fresh.any():
            return reached
        reached[1:] |= fresh


def _name(target: Target) -> str:
    if target.door == CLEAR:
        return target.name
    return f"the door {target.name}"


def _off_the_map(robot: MotionService, target: Target) -> str:
    world = robot.world
    name = _name(target)
    by_rules = ""
    if len(target.nodes):
        by_rules = lifts_in_the_way(robot.roadmap, robot.start.node, target.point)
    by_rules = by_rules or rules_in_the_way(robot.roadmap, np.array([robot.start.node]), target.nodes)
    if by_rules:
        return f"{name} cannot be reached: {by_rules}."
    if target.door == CLEAR:
        by_keepouts = kept_out(world, region=target.name)
    else:
        by_keepouts = kept_out(world, door=target.name)
    if by_keepouts:
        return by_keepouts
    if not len(target.nodes):
        if world.origin and world.origin.blocked:
            return f"{name} is blocked: the robot has no room to stand there."
        if target.door != CLEAR:
            return f"{name} has no place to stand in front of it on the side of the room that the task names."
        if target.name not in robot.roadmap.regions:
            return f"{name} cannot be reached: it has no room for this robot, which is {world.robot.width:.2f} m wide."
    by_size = _too_tight(robot.roadmap, robot.start.node, name, Site(target.nodes, target.point))
    if by_size:
        return by_size
    sentence = out_of_reach(world, name, bool(world.doors))
    if world.origin and world.origin.blocked:  # which is likelier than a fault of the map
        return sentence
    return f"{sentence} {where_the_way_ends(robot.roadmap, robot.start.node, target.point)}".rstrip()


def _not_allowed(robot: MotionService, target: Target) -> str:
    if robot.is_forbidden.get(target):
        cause = f"the cost function {robot.prices.name} gave infinity for each path there that the weights proposed"
        return f"{_name(target)} is forbidden: {cause}. Other paths are not tried."
    relation = "above" if target.door == CLEAR else "not below"
    return (
        f"{_name(target)} is reached with a covariance trace of {robot.out_of_reach[target]:.3g} at best, {relation} "
        f"max_trace = {target.max_trace:g}. Add a landmark near it or raise the bound. "
        f"The trace measures how unsure the robot is: it is {TRACE}."
    )
