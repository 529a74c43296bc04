"""A last touch to a sequential plan: it opens no door that it does not pass."""

from mptp.systems.navigation.itinerary import Itinerary
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.scene import CLEAR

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
