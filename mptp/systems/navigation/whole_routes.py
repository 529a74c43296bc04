"""Searches across motions, and across orders where it can, since a detour on one motion may pay on the next."""

import math

import numpy as np

from mptp.base.errors import CutShortError, LimitError
from mptp.base.settings import Settings
from mptp.motion.label_search import FINISHED, Effort, RouteGraph
from mptp.motion.navigator import ROUGH
from mptp.motion.pathfinder import Exit, Stage, bound_margin
from mptp.motion.targets import Target
from mptp.output.reasons import in_words
from mptp.planner.searching import Search
from mptp.search.task_automaton import Stop, TaskAutomaton
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import Itinerary
from mptp.world.scene import CLEAR

PROMISE = 0.005  # the share of its cost by which an optimal plan may miss the best walk
_PROMISED_TOLERANCE = 0.2
_DARKEST = 0.7  # the share of belief in the cost up to which that promise was measured to hold
_STRIDE = 5.0  # each pass leaves this many times less slack
_GROWTH = 0.85  # labels grow at most as this power of 1 over the slack
# Labels for each second of the time limit, of which a core makes about a million. A proof in the light is worth the
# wait. In the dark it is out of reach unless there are few orders, so there the search settles early.
_IN_LIGHT, _FEW_ORDERS, _IN_DARK = 600_000, 200_000, 65_000
_DIM, _FEW_STAGES = 0.35, 8  # a share of belief in the cost; the stages of about three stops
_MOST_STAGE_NODES = 10_000_000  # stages times nodes, each of which takes 12 bytes
_WHOLE = 6  # motions; a longer route is searched two at a time
_FREE = 1e-6  # stands for the worth of a motion's cost to a metric that ignores it


class WholeRoutes:
    """Its passes thin labels less and less. `slack` is 1 less the label search's ratio."""

    def __init__(self, search: Search, navigation: Navigation, itinerary: Itinerary) -> None:
        assert search.space is not None
        self._search, self._navigation, self._itinerary, self._space = search, navigation, itinerary, search.space
        self._navigator, self._state = navigation.navigator, search.state
        slopes = [self._space.oracle.slope[action.index] for action in search.task.actions if action.call]
        self._slope = 0.0 if navigation.bounds_length else min(slopes, default=0.0)
        self._scale = self._slope or _FREE
        self._slack, self._labels, self._spent = math.inf, 0.0, 0.0  # the last pass and its labels a motion; all labels
        self._stages = 0
        self.has_ordered = False
        self.is_impossible = False

    @property
    def needed_slack(self) -> float:
        """The search loses at most about its slack times the belief's share of the cost."""
        loss = max(self._search.job.settings.belief_tolerance, 0.02) / 50
        return min(loss / max(self._share, 1e-9), 1 - ROUGH)

    @property
    def _share(self) -> float:
        if not self._navigator.cost.reads_belief:
            return 0.0
        if self._state.best is None:
            return 1.0
        weights = self._navigator.cost.weights
        by_length = sum(
            weights.control * d.motion.control + weights.goal * d.motion.goal for d in self._itinerary.drives
        )
        total = self._state.best_cost / self._slope if self._slope else self._itinerary.price
        # Detours count as belief too, so the share is what the relaxation leaves unexplained.
        explained = self._state.lower_bound / self._slope if self._slope else by_length
        return 1 - max(explained, 0.0) / total if total > 0 else 0.0

    def all_orders(self) -> str:
        """Why the plan is not proved optimal; empty if it is, or if there is proved to be none."""
        if self._space.oracle.can_fall:
            return "Whole routes cannot be searched under a metric that can fall"
        try:
            stages, course = self._course()
            while slack := self._next_slack(self._labels, True):
                found = self._pass_over_orders(stages, course, slack)
                if self.is_impossible:
                    return ""
                if slack <= self.needed_slack * 1.1:
                    return self._verdict(found)
        except CutShortError as error:
            return in_words(error.reason, self._search.job.settings)
        return "Too much of the cost is uncertainty to search every route finely in a share of the time limit"

    def this_order(self) -> None:
        itinerary, count = self._itinerary, len(self._itinerary.targets)
        self._labels *= min((count + 1) / max(self._stages, 1) * 1.5, 1.0) if self.has_ordered else 0.0
        span = count if count <= _WHOLE or not self._navigator.cost.reads_belief else 2
        try:
            while count and (slack := self._next_slack(self._labels, False)):
                effort = self._effort()
                ways = self._navigator.along(itinerary.targets, span, 1 - slack, effort)
                self._count(slack, effort)
                itinerary.offer(itinerary.actions, ways)
                self._search.watch(True)
        except LimitError:
            return

    def _allowed(self) -> float:
        if self._state.best is None:
            return math.inf
        rate = _IN_LIGHT if self._share <= _DIM else _FEW_ORDERS if 0 < self._stages <= _FEW_STAGES else _IN_DARK
        seconds = self._search.budget.seconds
        return max(rate * seconds, _IN_DARK * Settings().time_limit) - self._spent

    def _next_slack(self, labels: float, must_stride: bool) -> float:
        """0 if no finer pass is needed or fits."""
        needed = self.needed_slack
        if self._slack <= needed * 1.1:
            return 0.0
        if self._slack == math.inf:
            return needed if needed * _STRIDE * 2 > 1 - ROUGH else 1 - ROUGH
        wanted = self._slack / _STRIDE if self._slack / _STRIDE > 2 * needed else needed
        fitting = self._slack * (labels / max(self._allowed(), 1.0)) ** (1 / _GROWTH)
        if fitting <= wanted:
            return wanted
        return fitting if not must_stride and fitting < self._slack / 2 else 0.0

    def _effort(self) -> Effort:
        return Effort(self._search.budget, self._allowed())

    def _count(self, slack: float, effort: Effort) -> None:
        self._slack, self._labels, self._spent = slack, effort.spent, self._spent + effort.spent

    def _pass_over_orders(self, stages: TaskAutomaton, course: RouteGraph, slack: float) -> float:
        """The cost of the best walk in the relaxed task; infinite if none is near the best so far."""
        limit, navigator = self._limit, self._navigator
        effort, start = self._effort(), navigator.start
        if self._slack == math.inf:
            effort.labels /= 2  # if all orders are too many, something is left for one
        try:
            walk = navigator.finder.search(course, start, 1 - slack, effort, self._in_search_units(limit))
            if walk.cost == math.inf and self._state.best is None and slack < 1 - ROUGH:
                loose = course._replace(bounds=course.bounds * bound_margin(slack))
                self.is_impossible = navigator.finder.search(loose, start, 1 - slack, effort).cost == math.inf
        except LimitError:
            self._spent += effort.spent
            raise
        self._count(slack, effort)
        self.has_ordered, self._stages = True, len(stages.stages)
        if walk.exits:
            keys = [key for stage in stages.stages for key in stage.exits]
            actions = list(stages.actions([keys[number] for number in walk.exits]))
            self._itinerary.offer(actions, [navigator.way(path) for path in walk.paths[1:]])
            self._search.watch(True)
        return walk.cost * self._scale

    def _in_search_units(self, cost: float) -> float:
        """The search prices length even where the cost does not."""
        weights, drives = self._navigator.finder.weights, self._itinerary.drives
        tie_break = (weights.control - self._navigator.cost.weights.control) * sum(d.motion.control for d in drives)
        return cost / self._scale + tie_break + (0.0 if self._slope else self._itinerary.price)

    @property
    def _limit(self) -> float:
        """A little above the best so far, which a thinned search may not quite match."""
        return self._state.best_cost * (1 + PROMISE) + _FREE

    def _course(self) -> tuple[TaskAutomaton, RouteGraph]:
        navigator, start = self._navigator, self._navigator.start
        here = Target("", np.array([start.node]), navigator.roadmap.points[start.node], np.zeros(1), None, start.door)
        targets = [here, *self._navigation.places]
        plain = {place for place, target in enumerate(targets) if target.door == CLEAR}
        slope = 0.0 if navigator.cost.ignores_length else self._slope
        stages = TaskAutomaton(
            self._space,
            self._limit,
            plain,
            self._navigation.least_answers,
            slope,
            _MOST_STAGE_NODES // len(navigator.roadmap.points),
        )
        numbers = {stage: number for number, stage in enumerate(stages.stages)}

        onward = {stop: numbers[stage] for stop, stage in stages.stage_of.items()}

        def exits(keys: dict[tuple[Stop, float], None]) -> list[Exit]:
            return [Exit(targets[stop[1]], onward.get(stop, FINISHED), toll / self._scale) for stop, toll in keys]

        listed = [Stage(targets[each.place].door, exits(each.exits)) for each in numbers]
        course = navigator.finder.route_graph(listed)
        if (
            self._slope
            and navigator.finder.weights.control == navigator.cost.weights.control
            and not navigator.cost.function
        ):
            by_length = min(float(course.to_go[0, start.node]) * self._slope - _FREE, self._state.best_cost)
            self._state.lower_bound = max(self._state.lower_bound, by_length)
        return stages, course

    def _verdict(self, relaxed: float) -> str:
        if self._state.best is None:
            return "No route that was found keeps every bound and condition"
        if self._state.best_cost > relaxed * (1 + PROMISE / 5) + _FREE:
            return "The cheapest routes break a condition on what the motions cost or how well they end"
        if not self._navigator.cost.reads_belief:  # then nothing was thinned out
            self._state.lower_bound = self._state.best_cost
        elif self._share > _DARKEST:
            return "So much of the cost is uncertainty that the search may miss better walks"
        elif self._search.job.settings.belief_tolerance > _PROMISED_TOLERANCE:
            return f"A belief tolerance above {_PROMISED_TOLERANCE:g} thins the search too much for a proof"
        return ""
