"""The last touches to a route: doors that it does not pass are left alone, and its paths are pulled taut."""

import numpy as np

from mptp.base.clock import Budget
from mptp.base.errors import LimitError
from mptp.motion.labels import Effort
from mptp.motion.navigator import Navigator
from mptp.motion.roadmap import Roadmap
from mptp.motion.shortcuts import shortened
from mptp.systems.navigation.itinerary import Itinerary
from mptp.world.scene import CLEAR, obstructions

_ATTEMPTS = 8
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


def pull_taut(itinerary: Itinerary, navigator: Navigator, ratio: float, one_by_one: bool, budget: Budget) -> None:
    """With `one_by_one`, where the whole is no better each motion is offered alone."""
    try:
        for attempt in range(_ATTEMPTS if any(len(way.corners) > 2 for way in itinerary.ways) else 0):
            before = itinerary.price
            ways = shortened(navigator, itinerary.ways, itinerary.targets, attempt, ratio, Effort(budget))
            if ways and not itinerary.offer(itinerary.actions, ways) and one_by_one:
                for index, way in enumerate(ways):
                    itinerary.offer(itinerary.actions, [*itinerary.ways[:index], way, *itinerary.ways[index + 1 :]])
            if attempt and before - itinerary.price <= _SETTLED * before:
                return
    except LimitError:
        return
