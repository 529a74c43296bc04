"""The best plan so far, as actions with their ways. Whatever is offered is first carried out in the task itself."""

import math
from collections.abc import Iterable, Sequence

from mptp.motion.navigator import Drive, Way
from mptp.motion.targets import Target
from mptp.pddl.task import Action, Task
from mptp.search.incumbent import Incumbent
from mptp.search.space import Node, after
from mptp.systems.navigation.attachment import Navigation

_TIE = 1e-9


def carried_out(task: Task, navigation: Navigation, actions: Iterable[Action], ways: Iterable[Way]) -> Node | None:
    """With exact beliefs, and a way for each call. None if that breaks a bound or a condition, or misses the goal."""
    node, left = Node(task.initial, navigation.navigator.start, 0, 0.0), iter(ways)
    for action in actions:
        outcome = navigation.driven(action.call, node.attached, next(left)) if action.call else None
        if (action.call and outcome is None) or not action.condition.holds(*node.state):
            return None
        answers = tuple(outcome.values[answer.name] for answer in task.answers) if outcome else ()
        if (successor := after(node, action, answers, outcome, 0)) is None:
            return None
        node = successor
    return node if task.is_goal(node.state) else None


class Itinerary:
    def __init__(self, task: Task, navigation: Navigation, progress: Incumbent) -> None:
        self._task, self._navigation, self._progress = task, navigation, progress

    @property
    def nodes(self) -> list[Node]:
        return self._progress.best.lineage() if self._progress.best else []

    @property
    def actions(self) -> list[Action]:
        return [node.action for node in self.nodes if node.action]

    @property
    def drives(self) -> list[Drive]:
        return [node.outcome.motion for node in self.nodes if node.outcome]

    @property
    def ways(self) -> list[Way]:
        return [drive.way for drive in self.drives]

    @property
    def targets(self) -> list[Target]:
        return [self._navigation.targets[action.call] for action in self.actions if action.call]

    def settle(self) -> None:
        """Give the task search's plan the ways and the beliefs that it could do without."""
        if self._progress.best and not self._navigation.tracks_belief:
            calls = [(n.action.call, n.parent.attached, n.outcome) for n in self.nodes if n.outcome]  # type: ignore[union-attr]
            ways = [self._navigation.way_of(*call) for call in calls]  # type: ignore[arg-type]
            self._progress.best = carried_out(self._task, self._navigation, self.actions, ways)

    def offer(self, actions: Sequence[Action], ways: Sequence[Way] | None, allowance: float = 0.0) -> bool:
        """Whether it was taken: it costs less, or the same by cheaper motions, or at most `allowance` more."""
        node = None if ways is None else carried_out(self._task, self._navigation, actions, ways)
        if node is None:
            return False
        if best := self._progress.best:
            rise, tie = node.cost - best.cost, _TIE * max(abs(best.cost), 1.0)
            if rise > allowance + tie or (rise >= -tie and not allowance and self._price(node) >= self._price(best)):
                return False
        self._progress.best = node
        return True

    @property
    def price(self) -> float:
        """Of all its motions, whatever the metric makes of that."""
        return self._price(self._progress.best) if self._progress.best else math.inf

    def _price(self, last: Node) -> float:
        return sum(node.answers[0] for node in last.lineage() if node.answers)
