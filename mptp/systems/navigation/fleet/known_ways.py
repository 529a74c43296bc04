"""The ways that a fleet's robots have found, so that a leg is searched once, however many orders hold it."""

from collections.abc import Hashable

from mptp.motion.navigator import Drive, Navigator, Way
from mptp.motion.targets import Belief, Target


class KnownWays:
    """Robots with the same roadmap and cost share a way, if they start it about equally sure of their poses."""

    def __init__(self) -> None:
        self._ways: dict[Hashable, Way] = {}

    def drive(self, navigator: Navigator, belief: Belief, target: Target) -> Drive | None:
        """The known way to the target, driven from this very belief. None if none is known."""
        way = self._ways.get(_key(navigator, belief, target))
        if way is None:
            return None
        return navigator.drive(belief, way, target)

    def add(self, navigator: Navigator, belief: Belief, target: Target, way: Way) -> None:
        """Remember the way that this navigator has found."""
        self._ways[_key(navigator, belief, target)] = way


def _key(navigator: Navigator, belief: Belief, target: Target) -> Hashable:
    """Each robot has targets of its own, so they go by what they say."""
    cost = navigator.cost
    destination = (target.name, target.door, target.nodes.tobytes(), cost.bound(target))
    return navigator.roadmap, repr(cost.weights), cost.measure, navigator.signature(belief), destination
