"""The best sequential plan so far, as actions with their ways.

Whatever is offered in its place is first carried out in the task itself, so the itinerary is always a valid plan.
"""

import math
from collections.abc import Iterable, Sequence

from mptp.motion.navigator import Drive, Way
from mptp.motion.targets import Target
from mptp.pddl.task import Action, Task
from mptp.search.incumbent import Incumbent
from mptp.search.space import Node, after
from mptp.systems.navigation.attachment import Navigation

_TIE = 1e-9  # a share of the cost


def carried_out(task: Task, navigation: Navigation, actions: Iterable[Action], ways: Iterable[Way]) -> Node | None:
    """The last node of these actions, with exact beliefs and one of the ways for each call.

    None if that breaks a bound or a condition, or misses the goal.
    """
    node = Node(task.initial, navigation.robot.start, 0, 0.0)
    ways_left = iter(ways)
    for action in actions:
        if not action.condition.holds(*node.state):
            return None
        outcome = None
        answers: tuple[float, ...] = ()
        if action.call:
            outcome = navigation.driven(action.call, node.attached, next(ways_left))
            if outcome is None:
                return None
            answers = tuple(outcome.values[answer.name] for answer in task.answers)
        successor = after(node, action, answers, outcome, 0)
        if successor is None:
            return None
        node = successor
    if not task.is_goal(node.state):
        return None
    return node


class Itinerary:
    """A view of the task search's incumbent, through which the searches over paths improve it."""

    def __init__(self, task: Task, navigation: Navigation, incumbent: Incumbent) -> None:
        self._task = task
        self._navigation = navigation
        self._incumbent = incumbent

    @property
    def nodes(self) -> list[Node]:
        """The search's node after each action."""
        if self._incumbent.best is None:
            return []
        return self._incumbent.best.lineage()

    @property
    def actions(self) -> list[Action]:
        """All actions, whether they drive or not."""
        return [node.action for node in self.nodes if node.action]

    @property
    def drives(self) -> list[Drive]:
        """One for each action that calls."""
        return [node.outcome.motion for node in self.nodes if node.outcome]

    @property
    def ways(self) -> list[Way]:
        """The way of each drive."""
        return [drive.way for drive in self.drives]

    @property
    def targets(self) -> list[Target]:
        """The target of each drive."""
        return self._navigation.targets_along(self.actions)

    @property
    def price(self) -> float:
        """The sum of what the search bounds of each motion, whatever the metric makes of that."""
        if self._incumbent.best is None:
            return math.inf
        return _price(self._incumbent.best)

    def settle(self) -> None:
        """Give the task search's plan the ways and the beliefs that it could do without."""
        if self._incumbent.best is None or self._navigation.tracks_belief:
            return
        ways = []
        for node in self.nodes:
            if node.outcome and node.parent and node.action and node.action.call:
                ways.append(self._navigation.way_of(node.action.call, node.parent.attached, node.outcome))
        self._incumbent.best = carried_out(self._task, self._navigation, self.actions, ways)

    def offer(self, ways: Sequence[Way]) -> bool:
        """Take these ways for the same actions if they are better, and say whether they were."""
        return self.offer_plan(self.actions, ways)

    def offer_plan(self, actions: Sequence[Action], ways: Sequence[Way], allowance: float = 0.0) -> bool:
        """Take this plan if it costs less, or the same by cheaper motions, or at most `allowance` more."""
        node = carried_out(self._task, self._navigation, actions, ways)
        if node is None:
            return False
        best = self._incumbent.best
        if best is not None:
            rise = node.cost - best.cost
            tie = _TIE * max(abs(best.cost), 1.0)
            if rise > allowance + tie:
                return False
            if rise >= -tie and not allowance and _price(node) >= _price(best):
                return False
        self._incumbent.best = node
        return True


def _price(last: Node) -> float:
    return sum(node.answers[0] for node in last.lineage() if node.answers)
