"""The last touches to a route: doors that it does not pass are left alone, and its paths are pulled taut."""

import math

import numpy as np

from mptp.base.clock import Budget
from mptp.base.errors import LimitError
from mptp.base.records import PlannedAction
from mptp.motion.label_search import Effort
from mptp.motion.navigator import Navigator, Way
from mptp.motion.roadmap import Roadmap
from mptp.motion.shortcuts import shortened
from mptp.pddl.task import Task
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import Itinerary
from mptp.world.scene import CLEAR, obstructions

_ATTEMPTS, _ATTEMPTS_UNDER_WAY = 8, 2  # the later ones gain too little to keep a robot waiting
_SAME = 1e-6  # metres
_SETTLED = 5e-4  # a gain, as a share of the motions' cost, after which more attempts gain next to nothing
_NEEDLESS = 1e-3  # a share of the cost; stopping afresh at a door shifts the risk term by about this much


def drop_unused_doors(itinerary: Itinerary, roadmap: Roadmap) -> None:
    for index in reversed(range(len(itinerary.ways) - 1)):
        ways, door = itinerary.ways, itinerary.targets[index].door
        onward = np.array(ways[index + 1].corners)
        if door == CLEAR or door in obstructions(
            roadmap.around.scene, onward[:-1], onward[1:], roadmap.world.robot.reach
        ):
            continue
        call = [number for number, action in enumerate(itinerary.actions) if action.call][index]
        joined = ways[index + 1]._replace(corners=ways[index].corners + ways[index + 1].corners[1:])
        actions = [action for number, action in enumerate(itinerary.actions) if number != call]
        itinerary.offer(actions, [*ways[:index], joined, *ways[index + 2 :]], _NEEDLESS * itinerary.price)


def keep_if_better(itinerary: Itinerary, task: Task, navigation: Navigation, former: list[PlannedAction]) -> None:
    """Offer the rest of the plan that is being replaced, if it still starts at the robot and is still clear."""
    roadmap, belief = navigation.navigator.roadmap, navigation.navigator.start
    named = {(action.schema.name, *action.args): action for action in task.actions} if former else {}
    actions, ways, here, door = [], [], roadmap.points[belief.node], belief.door
    for step in former:
        if (action := named.get((step.name, *step.args))) is None or bool(action.call) != bool(step.trajectory):
            return
        actions.append(action)
        if action.call:
            target, line = navigation.targets[action.call], np.array([each.pose[:2] for each in step.trajectory])
            ends = target.nodes[np.hypot(*(roadmap.points[target.nodes] - line[-1]).T) < _SAME]
            met = obstructions(roadmap.around.scene, line[:-1], line[1:], roadmap.world.robot.reach)
            if math.dist(line[0], here) > _SAME or not len(ends) or not np.isin(met, (CLEAR, door)).all():
                return
            ways.append(Way(tuple(map(tuple, [here.tolist(), *line[1:].tolist()])), int(ends[0])))
            here, door = line[-1], target.door
    if former:
        itinerary.offer(actions, ways)


def pull_taut(itinerary: Itinerary, navigator: Navigator, ratio: float, one_by_one: bool, budget: Budget) -> None:
    """With `one_by_one`, where the whole is no better each motion is offered alone."""
    attempts = _ATTEMPTS_UNDER_WAY if navigator.roadmap.world.origin else _ATTEMPTS
    try:
        for attempt in range(attempts if any(len(way.corners) > 2 for way in itinerary.ways) else 0):
            before = itinerary.price
            ways = shortened(navigator, itinerary.ways, itinerary.targets, attempt, ratio, Effort(budget))
            if ways and not itinerary.offer(itinerary.actions, ways) and one_by_one:
                for index, way in enumerate(ways):
                    itinerary.offer(itinerary.actions, [*itinerary.ways[:index], way, *itinerary.ways[index + 1 :]])
            if attempt and before - itinerary.price <= _SETTLED * before:
                return
    except LimitError:
        return
