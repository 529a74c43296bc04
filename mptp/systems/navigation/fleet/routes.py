"""One robot's drives to some targets in turn, as if it were alone.

They come from the same label search and the same smoothing as a sequential plan's. Where the belief counts those are
slow, and the orders that are tried share most of their legs. So each leg is searched alone, and only once. A route is
searched as a whole if the metric counts its cost, or if legs alone do not keep the trace bounds.

A robot in *haste* puts less weight on all but the `control` term, and at last counts only time or only length. That is
how it meets a deadline or saves its battery.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.base.settings import Weights
from mptp.motion.costs import CostModel, metres_of
from mptp.motion.label_search import Effort
from mptp.motion.measures import Measure
from mptp.motion.navigator import ROUGH, Drive, Navigator, Way
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.targets import Belief, Target
from mptp.systems.navigation.fleet.known_ways import KnownWays
from mptp.systems.navigation.motion_service import MotionService
from mptp.systems.navigation.smoothing import pull_taut

# By level of haste: the share of its weight that each term but control keeps, and the metres that control stands for.
HASTES = (
    (1.0, Measure.PRICED),
    (0.1, Measure.PRICED),
    (0.0, Measure.PRICED),
    (0.0, Measure.SLOWED),
    (0.0, Measure.LENGTH),
)
_SPAN = 3  # motions that are searched at once
_SMOOTHINGS = 50  # attempts that a task's legs share; where it has many, the first gains nearly all
_FINE_LABELS = 1_000_000  # about a second's worth


class Router:
    """Finds and remembers one robot's routes."""

    def __init__(self, robot: MotionService, metric_reads_cost: bool, known_ways: KnownWays) -> None:
        self.robot = robot
        self._known_ways = known_ways
        self._metric_reads_cost = metric_reads_cost
        self._finders = [robot.navigator.finder]
        for care, measure in HASTES[1:]:
            finder = self._finders[-1]
            if _may_help(robot, measure):
                finder = Pathfinder(robot.roadmap, _with_less_care(robot.cost, care, measure))
            self._finders.append(finder)
        # With neither care nor a bound the belief can be left out, and then paths are pulled tauter still.
        self._without_belief = {
            finder: Pathfinder(robot.roadmap, replace(finder.cost, enforces_bounds=False))
            for finder, (care, _) in zip(self._finders, HASTES, strict=True)
            if care == 0
        }
        self._navigators: dict[Pathfinder, Navigator] = {}  # each keeps what the steps of its ways see
        self._known: dict[tuple[Belief, tuple[Target, ...], Pathfinder], list[Drive]] = {}

    def drives(self, start: Belief, targets: Sequence[Target], haste: int) -> list[Drive]:
        """A drive to each target in turn. The list ends before the first target for which none is found."""
        key = (start, tuple(targets), self._finders[haste])
        if key not in self._known:
            self._known[key] = self._search(start, targets, haste)
        return self._known[key]

    def again(self, start: Belief, drive: Drive, target: Target) -> Drive | None:
        """The drive's way from another belief. None if that begins elsewhere, or if the way is then not allowed."""
        robot = self.robot
        is_there = (robot.roadmap.points[start.node] == drive.motion.poses[0, :2]).all()
        if not is_there or robot.roadmap.arcs:  # a footprint may be unable to turn onto the way
            return None
        repeated = robot.navigator.drive(start, drive.way, target)
        return repeated if robot.allows(repeated, target) else None

    def _search(self, start: Belief, targets: Sequence[Target], haste: int) -> list[Drive]:
        if not targets:
            return []
        robot = self.robot
        finder = self._finders[haste]
        if all(robot.cost.bound(target) == math.inf for target in targets):
            finder = self._without_belief.get(finder, finder)
        cost_counts = self._metric_reads_cost and not haste
        if finder.cost.reads_belief and not cost_counts:
            drives = self._by_legs(finder, start, targets)
            if len(drives) == len(targets):
                return drives

        navigator = Navigator(finder, robot.budget, start=start)
        route = _Route(robot, navigator, targets)
        slack = self._rough_slack
        ways = navigator.along(targets, _SPAN, 1 - slack, Effort(robot.budget))
        route.offer(ways)
        if ways is None or (cost_counts and route.drives):
            slack = self._refine(route, navigator, slack)
        if not route.drives:
            ways = self._offered_ways(start, targets)
            if len(ways) < len(targets):
                return self.drives(start, targets[: len(ways)], haste)
            route.offer(ways)
        if _takes_shortcuts(robot) and route.drives:
            pull_taut(route, navigator, slack, bool(robot.prices.function), robot.budget)
        return route.drives

    @property
    def _rough_slack(self) -> float:
        """Under a makespan the order counts, and not the last percent of a path's cost."""
        return self.robot.tolerance / 2

    def _by_legs(self, finder: Pathfinder, belief: Belief, targets: Sequence[Target]) -> list[Drive]:
        """Drives that look no further than their own ends, for as many of the targets as have one."""
        if finder not in self._navigators:
            self._navigators[finder] = Navigator(finder, self.robot.budget)
        navigator = self._navigators[finder]
        drives = []
        for target in targets:
            drive = self._known_ways.drive(navigator, belief, target)
            if drive is None or not self.robot.allows(drive, target):
                drive = self._new_leg(finder, belief, target)
                if drive is None:
                    break
                self._known_ways.add(navigator, belief, target, drive.way)
            drives.append(drive)
            belief = drive.end
        return drives

    def _new_leg(self, finder: Pathfinder, start: Belief, target: Target) -> Drive | None:
        robot = self.robot
        navigator = Navigator(finder, robot.budget, start=start)
        leg = _Route(robot, navigator, [target])
        if not leg.offer(navigator.along([target], 1, ROUGH, Effort(robot.budget))):
            return None
        if _takes_shortcuts(robot):
            attempts = max(_SMOOTHINGS // len(robot.places), 1)
            pull_taut(leg, navigator, self._rough_slack, False, robot.budget, attempts)
        return leg.drives[0]

    def _refine(self, route: "_Route", navigator: Navigator, slack: float) -> float:
        """Search again as finely as the belief tolerance asks, if that is much finer. Returns the slack now used."""
        needed = self.robot.needed_slack(route.belief_share)
        if needed > slack / 2 or not navigator.cost.reads_belief:
            return slack
        try:
            route.offer(navigator.along(route.targets, _SPAN, 1 - needed, Effort(self.robot.budget, _FINE_LABELS)))
        except CutShortError as stop:
            if stop.reason is not Reason.LABEL_LIMIT:
                raise
            return slack
        return needed

    def _offered_ways(self, belief: Belief, targets: Sequence[Target]) -> list[Way]:
        """The ways that a sequential search would be offered, for as many of the targets as have one."""
        ways = []
        for target in targets:
            drives = self.robot.options(belief, target)
            if not drives:
                break
            ways.append(drives[0].way)
            belief = drives[0].end
        return ways


class _Route:
    """The best drives so far. It is `Improvable`, and has no drives until it has taken an offer."""

    def __init__(self, robot: MotionService, navigator: Navigator, targets: Sequence[Target]) -> None:
        self._robot = robot
        self._navigator = navigator
        self.targets = targets
        self.drives: list[Drive] = []
        self.price = math.inf

    @property
    def ways(self) -> list[Way]:
        return [drive.way for drive in self.drives]

    @property
    def belief_share(self) -> float:
        """The share of the price that the control term does not explain; 1 with no drives."""
        if not 0 < self.price < math.inf:
            return 1.0
        return 1 - self._navigator.cost.weights.control * self._metres(self.drives) / self.price

    def offer(self, ways: Sequence[Way] | None) -> bool:
        if ways is None:
            return False
        drives = []
        belief = self._navigator.start
        for way, target in zip(ways, self.targets, strict=True):
            drive = self._navigator.drive(belief, way, target)
            if not self._robot.allows(drive, target):
                return False
            drives.append(drive)
            belief = drive.end
        price = sum(self._navigator.cost.price(drive.motion) for drive in drives)
        if (price, self._metres(drives)) >= (self.price, self._metres(self.drives)):
            return False
        self.drives = drives
        self.price = price
        return True

    def _metres(self, drives: Sequence[Drive]) -> float:
        return sum(metres_of(drive.motion, self._navigator.cost.measure) for drive in drives)


def _may_help(robot: MotionService, measure: Measure) -> bool:
    """Whether paths by this measure could keep a condition that those of the levels before it break."""
    if measure is Measure.SLOWED:
        return robot.travel.has_places_to_avoid or robot.travel.metres_per_radian > 0
    if measure is Measure.LENGTH:
        return bool(robot.job.names.length) and robot.travel.has_delays
    return True


def _with_less_care(cost: CostModel, care: float, measure: Measure) -> CostModel:
    """The cost that pays for these metres, and for this share of the other terms. It enforces the same bounds."""
    weights = cost.weights
    metre = weights.control or 1.0
    scaled = Weights(metre, care * weights.goal, care * weights.uncertainty, care * weights.risk)
    return replace(cost, weights=scaled, flat=0.0, straight=0.0, function=None, measure=measure)


def _takes_shortcuts(robot: MotionService) -> bool:
    """If any floor has lanes, robots give way and are bounded on the roadmap's own edges, so no path leaves those."""
    return robot.takes_shortcuts and not robot.world.lanes
