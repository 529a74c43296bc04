"""Path smoothing: pulls a robot's route taut by shortcuts, again and again until that gains next to nothing.

A shortcut is kept only if the route's owner finds it valid and cheaper, so a route never gets worse.
"""

import contextlib
from collections.abc import Sequence
from typing import Protocol

from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.motion.label_search import Effort
from mptp.motion.navigator import Navigator, Way
from mptp.motion.shortcuts import shortened
from mptp.motion.targets import Target
from mptp.pddl.task import Task
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import Itinerary

_ATTEMPTS = 8
_ATTEMPTS_IN_A_REPLAN = 2  # the later ones gain too little to keep a robot waiting
_FINEST_SLACK = 0.02  # the roadmap of shortcuts is made anew for each attempt, which gains more than a finer search
_SETTLED = 5e-4  # a gain, as a share of the price, after which more attempts gain next to nothing


class Improvable(Protocol):
    """One robot's drives to some targets in turn, for which better ways may be offered."""

    @property
    def ways(self) -> Sequence[Way]:
        """The way of each drive."""

    @property
    def targets(self) -> Sequence[Target]:
        """The target of each drive."""

    @property
    def price(self) -> float:
        """What the drives come to together."""

    def offer(self, ways: Sequence[Way]) -> bool:
        """Take these ways if they are valid and better, and say whether they were."""


def smooth(itinerary: Itinerary, task: Task, navigation: Navigation, slack: float) -> None:
    """Pull one robot's itinerary taut, if it takes shortcuts and they can gain anything."""
    robot = navigation.robot
    path_matters = robot.cost.reads_belief or navigation.bounds_length or not robot.cost.ignores_length
    if not (robot.takes_shortcuts and path_matters):
        return
    # In these cases one drive's shortcut may break a rule that the label search does not know.
    one_by_one = bool(task.answers_kept or robot.cost.function or robot.job.settings.observations == "sampled")
    pull_taut(itinerary, robot.navigator, slack, one_by_one, robot.budget.extended())


def pull_taut(
    route: Improvable, navigator: Navigator, slack: float, one_by_one: bool, budget: Budget, attempts: int = _ATTEMPTS
) -> None:
    """Improve a route that begins at the navigator's start. When the budget ends, what was gained stays.

    With `one_by_one`, where the shortcuts are turned down as a whole, each drive's are offered alone.
    """
    if all(len(way.corners) <= 2 for way in route.ways):
        return
    attempts = min(attempts, _ATTEMPTS_IN_A_REPLAN if navigator.roadmap.world.origin else _ATTEMPTS)
    ratio = 1 - max(slack, _FINEST_SLACK)
    with contextlib.suppress(CutShortError):
        for attempt in range(attempts):
            before = route.price
            ways = shortened(navigator, route.ways, route.targets, attempt, ratio, Effort(budget))
            if ways and not route.offer(ways) and one_by_one:
                for index, way in enumerate(ways):
                    route.offer([*route.ways[:index], way, *route.ways[index + 1 :]])
            if attempt > 0 and before - route.price <= _SETTLED * before:
                return
