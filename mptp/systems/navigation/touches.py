"""Two last touches to a sequential plan: it opens no door that it does not pass, and a replan keeps what was good."""

import math
from collections.abc import Sequence

import numpy as np

from mptp.base.records import PlannedAction
from mptp.motion.navigator import Way
from mptp.pddl.task import Task
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import Itinerary
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.scene import CLEAR

_SAME = 1e-6  # metres
_NEEDLESS = 1e-3  # a share of the cost; stopping afresh at a door shifts the risk term by about this much


def drop_unused_doors(itinerary: Itinerary, robot: MotionService) -> None:
    """Where the drive after an approach does not pass the door, make one drive of the two."""
    for index in reversed(range(len(itinerary.ways) - 1)):
        ways = itinerary.ways
        approach = ways[index]
        onward = ways[index + 1]
        door = itinerary.targets[index].door
        if door == CLEAR or robot.passes(onward, door):
            continue
        actions = itinerary.actions
        calls = [number for number, action in enumerate(actions) if action.call]
        del actions[calls[index]]
        joined = onward._replace(corners=approach.corners + onward.corners[1:])
        itinerary.offer_plan(actions, [*ways[:index], joined, *ways[index + 2 :]], _NEEDLESS * itinerary.price)


def offer_former_plan(
    itinerary: Itinerary, task: Task, navigation: Navigation, former: Sequence[PlannedAction]
) -> None:
    """Offer the rest of the plan that is being replaced, if it still starts at the robot and is still clear."""
    if not former or navigation.robot.world.lanes:  # a lane that is blocked anywhere is dropped whole
        return
    roadmap = navigation.robot.roadmap
    here = roadmap.points[navigation.robot.start.node]
    door = navigation.robot.start.door
    heading = navigation.robot.start.heading
    by_name = {(action.schema.name, *action.args): action for action in task.actions}
    actions = []
    ways = []
    for planned in former:
        action = by_name.get((planned.name, *planned.args))
        if action is None or bool(action.call) != bool(planned.trajectory):
            return
        actions.append(action)
        if not action.call:
            continue
        target = navigation.targets[action.call]
        poses = np.array([step.pose for step in planned.trajectory])
        poses[0, 2] = heading
        line = poses[:, :2]
        ends = target.nodes[np.hypot(*(roadmap.points[target.nodes] - line[-1]).T) < _SAME]
        is_clear = np.isin(navigation.robot.met_along(poses, door), (CLEAR, door)).all()
        if math.dist(line[0], here) > _SAME or not len(ends) or not is_clear:
            return
        corners = [here.tolist(), *line[1:].tolist()]
        ways.append(Way(tuple(map(tuple, corners)), int(ends[0])))
        here = line[-1]
        heading = poses[-1, 2]
        door = target.door
    itinerary.offer_plan(actions, ways)
