"""Searches whole routes: one label search across all motions, and across all orders where they are few enough.

The orders that could still win form a task automaton (search/task_automaton.py). With the roadmap in each of its stages
it becomes a route graph, on which the label search (motion/label_search.py) finds the best walk in belief space.

That search thins its labels out. Its *slack* is 1 less its ratio, and the less slack, the more labels and the less is
lost. So it runs in passes from rough to fine, until the slack is what the belief tolerance needs or the labels that
the time limit allows are used up. A plan is called optimal after a pass over all orders at the needed slack.

Where much of the cost is belief and no proof is in sight, the passes end when one gains little.

A route with several rides is first searched one visit to a floor at a time (motion/visit_search.py). That bounds all
orders for about the labels of one. Only if the plan stays above that bound does the label search take them all at once.
"""

import contextlib
import math

import numpy as np

from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.motion.label_search import Effort
from mptp.motion.navigator import ROUGH
from mptp.motion.pathfinder import bound_margin
from mptp.motion.rides import are_rides
from mptp.motion.route_graph import FINISHED, Exit, RouteGraph, Stage
from mptp.motion.targets import Target
from mptp.motion.visit_search import VisitSearch
from mptp.motion.walk_search import Walk
from mptp.pddl.task import Action
from mptp.planner.solution import PROMISE
from mptp.planner.task_search import TaskSearch
from mptp.search.space import Space
from mptp.search.task_automaton import TaskAutomaton
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import Itinerary
from mptp.systems.navigation.smoothing import smooth
from mptp.world.scene import CLEAR

# The promise of `optimal` was measured to hold up to this belief tolerance, and this share of belief in the cost.
_PROMISED_TOLERANCE = 0.2
_DARKEST = 0.7

_ROUGHEST_SLACK = 1 - ROUGH
_STRIDE = 5.0  # each pass leaves this many times less slack, unless the needed one is within reach at once
_MENDING_SLACK = 0.2
_NEAR_ENOUGH = 1.1  # a slack within this factor of the needed one counts as that
_GROWTH = 0.85  # labels grow at most as this power of 1 over the slack

# Labels for each second of the time limit, of which a core makes about a million. A proof in the light is worth the
# wait. In the dark it is out of reach unless there are few orders, so there the search settles early.
_LABELS_IN_LIGHT = 600_000
_LABELS_FOR_FEW_ORDERS = 200_000
_LABELS_IN_DARK = 65_000
_LABELS_IN_A_REPLAN = 200_000  # in all, since a robot is waiting
_LABELS_FOR_A_MOTION = 400_000  # under the default time limit, in the dark and with no proof in sight
_FEW_LABELS = 50_000  # after a pass of so few, the next is too quick to be worth saving
_NOTABLE_GAIN = 0.15  # as a share of the cost, for each unit of the belief tolerance
_MOSTLY_BELIEF = 0.5  # above this share, the order is sought before its paths are mended
_DIM = 0.35  # the share of belief in the cost from which a world counts as dark
_FEW_STAGES = 8  # those of about three stops

_MOST_STAGE_NODES = 10_000_000  # stages times nodes, each of which takes 12 bytes
_LONGEST_WHOLE = 6  # motions; a longer route is searched two at a time
_NEGLIGIBLE = 1e-6  # also stands for the worth of a motion's cost to a metric that ignores it


class RouteGraphSearch:
    """The passes over one task. Each offers what it finds to the itinerary."""

    def __init__(self, search: TaskSearch, navigation: Navigation, itinerary: Itinerary) -> None:
        assert search.space is not None
        self._search = search
        self._space = search.space
        self._incumbent = search.incumbent
        self._navigation = navigation
        self._itinerary = itinerary
        self._robot = navigation.robot
        self._navigator = navigation.robot.navigator

        # The slope is the least by which the metric rises with each unit of a motion's cost.
        self._slope = 0.0
        if not navigation.bounds_length:
            slopes = [self._space.oracle.slope[action.index] for action in search.task.actions if action.call]
            self._slope = min(slopes, default=0.0)
        self._scale = self._slope or _NEGLIGIBLE
        cost = self._robot.cost
        has_other_weights = cost.function or cost.ignores_length or self._navigator.finder.weights != cost.weights
        is_sampled = search.job.settings.observations == "sampled"
        self._is_priced_alike = self._slope > 0 and not has_other_weights and not is_sampled
        """Whether the label search gives a walk the price that the task does."""

        self._last_slack = math.inf
        self._last_gain = 0.0
        self._last_labels = 0.0
        self._labels_spent = 0.0
        self._stage_count = 0
        self._labels_at_slack_1 = 0.0  # of a pass over all orders, as forecast from a search by visits
        self.has_tried_all_orders = False
        """Whether any pass over all orders has come to its end."""
        self.is_impossible = False
        """Whether it is proved that no walk keeps the bounds."""

    @property
    def needed_slack(self) -> float:
        """The slack that keeps the belief tolerance, judged by the best plan so far."""
        return self._robot.needed_slack(self._belief_share())

    def search_all_orders(self) -> Reason | None:
        """Returns why the plan is not proved optimal; None if it is, or if there is proved to be none."""
        if self._space.oracle.can_fall:
            return Reason.FALLING_METRIC
        try:
            if self._is_cut_by_rides():
                least_cost = self._search_by_visits()
                if least_cost is not None:
                    return self._verdict(least_cost)
            self._mend_hazards()
            if self._is_hopeless():
                return Reason.TOO_MANY_ROUTES
            automaton = self._automaton()
            graph = self._route_graph(self._stages(automaton))
            self._raise_lower_bound(graph)
            while slack := self._next_slack(accepts_less=False):
                relaxed_cost = self._pass_over_orders(automaton, graph, slack)
                if self.is_impossible:
                    return None
                if slack <= self.needed_slack * _NEAR_ENOUGH:
                    return self._verdict(relaxed_cost)
        except CutShortError as stop:
            return stop.reason
        return Reason.TOO_DARK_TO_REFINE

    def search_this_order(self) -> None:
        """Refine the paths of the itinerary's order, as finely as is needed or allowed."""
        count = len(self._itinerary.targets)
        if count == 0:
            return
        # One order has fewer stages than all had, so forecast fewer labels, with half as many again to be safe.
        share_of_stages = 0.0
        if self.has_tried_all_orders:
            share_of_stages = min((count + 1) / max(self._stage_count, 1) * 1.5, 1.0)
        self._last_labels *= share_of_stages
        span = count
        if count > _LONGEST_WHOLE and self._robot.cost.reads_belief:
            span = 2
        with contextlib.suppress(CutShortError):
            while slack := self._next_slack(accepts_less=True):
                effort = Effort(self._search.budget, self._labels_allowed())
                before = self._itinerary.price
                self._pass_over_this_order(span, slack, effort)
                self._count_pass(slack, effort, before)

    def bound_with_belief(self) -> float:
        """A lower bound on all plans that counts the belief, or minus infinity. It is not worth a robot's wait."""
        job = self._search.job
        weights = self._robot.cost.weights
        is_wanted = job.wants_proof and not job.origin and not self._space.oracle.can_fall
        if is_wanted and self._is_priced_alike and (weights.uncertainty or weights.risk):
            with contextlib.suppress(CutShortError):
                between = self._navigation.bounds_with_belief()
                return Space(self._search.task, self._navigation, self._search.budget, between).bound_at_root()
        return -math.inf

    def _is_cut_by_rides(self) -> bool:
        """Whether the belief counts, and the best plan so far visits a floor between two rides."""
        building = self._robot.roadmap.world.building
        lines = [np.array(way.corners) for way in self._itinerary.ways]
        ride_count = sum(are_rides(building, line[:-1], line[1:]).sum() for line in lines)
        return ride_count >= 2 and self._is_priced_alike and self._robot.cost.reads_belief

    def _search_by_visits(self) -> float | None:
        """The least cost of all routes at the needed slack, if the plan meets it. If not, the passes start afresh."""
        labels_before = self._labels_spent
        try:
            automaton = self._automaton()
            stages = self._stages(automaton)
            graph = self._route_graph(stages)
            limit = self._in_search_units(self._cost_limit())
            visits = VisitSearch(self._navigator.finder, stages, graph, self._robot.start, limit, self._search.budget)
            self._raise_lower_bound(graph)
            while slack := self._next_slack(accepts_less=False):
                if slack > self.needed_slack:
                    slack = min(slack, _MENDING_SLACK)  # since this pass stands in for `_mend_hazards`
                least_cost = self._pass_over_visits(automaton, visits, slack)
                forecast = visits.labels_unshared() * slack**_GROWTH
                self._labels_at_slack_1 = max(self._labels_at_slack_1, forecast)  # a fine pass forecasts too few
                if slack <= self.needed_slack * _NEAR_ENOUGH and self._can_meet(least_cost):
                    self.has_tried_all_orders = True
                    return least_cost
        except CutShortError as stop:
            if stop.reason in (Reason.LABEL_LIMIT, Reason.MEMORY_LIMIT):
                self._labels_at_slack_1 = math.inf
            elif stop.reason is not Reason.TOO_MANY_ROUTES:
                raise
        self._last_slack = math.inf
        self._labels_spent = labels_before  # a failed try at saving labels must not cost a proof
        return None

    def _is_hopeless(self) -> bool:
        """Whether the visits have shown that all orders at once can give neither a proof nor a quick rough pass."""
        for_a_proof = self._labels_at_slack_1 / self.needed_slack**_GROWTH
        for_a_rough_pass = self._labels_at_slack_1 / _ROUGHEST_SLACK**_GROWTH
        return for_a_proof > self._labels_allowed() and for_a_rough_pass > _LABELS_IN_DARK * self._search.budget.seconds

    def _pass_over_visits(self, automaton: TaskAutomaton, visits: VisitSearch, slack: float) -> float:
        """Search the visits, and then for a plan along the cheapest chain of them. Returns that chain's cost."""
        before = self._itinerary.price
        limit = self._in_search_units(self._cost_limit())
        effort = Effort(self._search.budget, self._labels_allowed())
        least_cost = visits.least_cost(1 - slack, limit, effort)
        walk = self._navigator.finder.search(visits.narrowed(), self._robot.start, 1 - slack, effort, limit)
        self._offer_walk(automaton, walk, slack)
        self._count_pass(slack, effort, before)
        return least_cost * self._scale

    def _can_meet(self, least_cost: float) -> bool:
        """Whether the plan meets this bound, if need be with the shortcuts that it would get in the end."""
        if self._meets(least_cost):
            return True
        on_the_roadmap = self._incumbent.best
        smooth(self._itinerary, self._search.task, self._navigation, self.needed_slack)
        if self._meets(least_cost):
            return True
        self._incumbent.best = on_the_roadmap  # or no later walk on the roadmap could replace it
        return False

    def _meets(self, least_cost: float) -> bool:
        """Whether the plan costs at most this, give or take the part of the promise that thinning does not use."""
        return self._incumbent.best_cost <= least_cost * (1 + PROMISE / 5) + _NEGLIGIBLE

    def _mend_hazards(self) -> None:
        """Rough single motions leave much hazard that a quick pass removes. That gives a good plan early."""
        has_hazards = self._robot.cost.weights.risk > 0 and len(self._itinerary.targets) > 2
        slack = _MENDING_SLACK
        if has_hazards and self.needed_slack < slack / _STRIDE and self._belief_share() < _MOSTLY_BELIEF:
            effort = Effort(self._search.budget, self._labels_allowed())
            try:
                self._pass_over_this_order(2, slack, effort)
            finally:
                self._labels_spent += effort.spent

    def _pass_over_this_order(self, span: int, slack: float, effort: Effort) -> None:
        limit = math.inf
        if self._is_priced_alike:
            limit = self._itinerary.price * (1 + PROMISE) + _NEGLIGIBLE
        ways = self._navigator.along(self._itinerary.targets, span, 1 - slack, effort, limit)
        if ways is not None:
            self._itinerary.offer(ways)
        self._search.watch(True)

    def _belief_share(self) -> float:
        """The share of the cost that the bound by lengths leaves unexplained. So detours count as belief too."""
        if not self._robot.cost.reads_belief:
            return 0.0
        if self._incumbent.best is None:
            return 1.0
        if self._slope:
            total = self._incumbent.best_cost / self._slope
            explained = self._incumbent.lower_bound / self._slope
        else:
            weights = self._robot.cost.weights
            motions = [drive.motion for drive in self._itinerary.drives]
            total = self._itinerary.price
            explained = sum(weights.control * motion.control + weights.goal * motion.goal for motion in motions)
        if total <= 0:
            return 0.0
        return 1 - max(explained, 0.0) / total

    def _labels_allowed(self) -> float:
        """The labels that further passes may make. Until there is a plan, only the clock limits them."""
        if self._incumbent.best is None:
            return math.inf
        if self._search.job.origin:
            return _LABELS_IN_A_REPLAN - self._labels_spent
        if self._belief_share() <= _DIM:
            rate = _LABELS_IN_LIGHT
        elif 0 < self._stage_count <= _FEW_STAGES:
            rate = _LABELS_FOR_FEW_ORDERS
        else:
            rate = _LABELS_IN_DARK
        at_least = _LABELS_IN_DARK * Settings().time_limit
        return max(rate * self._search.budget.seconds, at_least) - self._labels_spent

    def _next_slack(self, accepts_less: bool) -> float:
        """The slack of the next pass; 0 if none is needed or fits. With `accepts_less`, half a stride will do."""
        needed = self.needed_slack
        if self._last_slack <= needed * _NEAR_ENOUGH:
            return 0.0
        if self._last_slack == math.inf:
            if needed * _STRIDE * 2 > _ROUGHEST_SLACK:
                return needed
            return _ROUGHEST_SLACK
        finest_that_fits = self._last_slack * (self._last_labels / max(self._labels_allowed(), 1.0)) ** (1 / _GROWTH)
        if accepts_less and self._is_dear_and_dark(_DIM):
            wanted = max(self._last_slack / _STRIDE, needed)
            if not self._is_worth_a_pass():
                return 0.0
        elif not accepts_less and self._is_dear_and_dark(_DARKEST):
            return 0.0
        else:
            wanted = self._last_slack / _STRIDE
            may_prove = not accepts_less and self._incumbent.best is not None and self._belief_share() <= _DARKEST
            if wanted <= 2 * needed or (may_prove and finest_that_fits <= needed):
                wanted = needed
        if finest_that_fits <= wanted:
            return wanted
        if accepts_less and finest_that_fits < self._last_slack / 2:
            return finest_that_fits
        return 0.0

    def _is_dear_and_dark(self, share: float) -> bool:
        """Whether passes take long, and over this share of a plan's cost is belief."""
        return self._last_labels > _FEW_LABELS and self._incumbent.best is not None and self._belief_share() > share

    def _is_worth_a_pass(self) -> bool:
        """With no proof in sight, the first fine pass is. Later ones need a notable gain, and labels to spare."""
        if self._last_slack >= _ROUGHEST_SLACK:
            return True
        patience = max(self._search.budget.seconds / Settings().time_limit, 1.0)
        labels = _LABELS_FOR_A_MOTION * len(self._itinerary.targets) * patience
        forecast = self._last_labels * _STRIDE**_GROWTH
        return self._last_gain > _NOTABLE_GAIN * self._robot.tolerance and self._labels_spent + forecast <= labels

    def _count_pass(self, slack: float, effort: Effort, price_before: float) -> None:
        self._last_gain = 1 - self._itinerary.price / max(price_before, _NEGLIGIBLE)
        self._last_slack = slack
        self._last_labels = effort.spent
        self._labels_spent += effort.spent

    def _cost_limit(self) -> float:
        """A little above the best so far, which a thinned search may not quite match."""
        return self._incumbent.best_cost * (1 + PROMISE) + _NEGLIGIBLE

    def _place_targets(self) -> list[Target]:
        """The target of each place. That of the start only marks where the robot is."""
        start = self._robot.start
        point = self._robot.roadmap.points[start.node]
        return [Target("", np.array([start.node]), point, np.zeros(1), None, start.door), *self._robot.places]

    def _automaton(self) -> TaskAutomaton:
        doorless = {place for place, target in enumerate(self._place_targets()) if target.door == CLEAR}
        slope = 0.0 if self._robot.cost.ignores_length else self._slope
        most_stages = _MOST_STAGE_NODES // len(self._robot.roadmap.points)
        least_answers = self._navigation.least_answers
        return TaskAutomaton(self._space, self._cost_limit(), doorless, least_answers, slope, most_stages)

    def _stages(self, automaton: TaskAutomaton) -> list[Stage]:
        targets = self._place_targets()
        numbers = {stage: number for number, stage in enumerate(automaton.stages)}
        next_stage = {stop: numbers[stage] for stop, stage in automaton.stage_of.items()}
        stages = []
        for stage in automaton.stages:
            exits = []
            for stop, toll in stage.exits:
                _, place = stop
                exits.append(Exit(targets[place], next_stage.get(stop, FINISHED), toll / self._scale))
            stages.append(Stage(targets[stage.place].door, exits))
        return stages

    def _route_graph(self, stages: list[Stage]) -> RouteGraph:
        graph = self._navigator.finder.route_graph(stages)
        # The first stage comes before any motion, so the robot may not drive in it.
        is_elsewhere = np.arange(graph.to_go.shape[1]) != self._robot.start.node
        graph.to_go[0, is_elsewhere] = math.inf
        return graph

    def _raise_lower_bound(self, graph: RouteGraph) -> None:
        """The graph's least cost by lengths bounds every plan, if the search prices lengths as the metric does."""
        cost = self._robot.cost
        if self._slope and not cost.function and self._navigator.finder.weights.control == cost.weights.control:
            by_length = float(graph.to_go[0, self._robot.start.node]) * self._slope - _NEGLIGIBLE
            self._incumbent.lower_bound = max(self._incumbent.lower_bound, by_length)

    def _pass_over_orders(self, automaton: TaskAutomaton, graph: RouteGraph, slack: float) -> float:
        """The cost of the best walk in the relaxed task; infinite if none is near the best so far."""
        finder = self._navigator.finder
        start = self._robot.start
        before = self._itinerary.price
        effort = Effort(self._search.budget, self._labels_allowed())
        if self._last_slack == math.inf:
            effort.labels /= 2  # if all orders are too many, something is left for one
        try:
            walk = finder.search(graph, start, 1 - slack, effort, self._in_search_units(self._cost_limit()))
            if walk.cost == math.inf and self._incumbent.best is None and slack < _ROUGHEST_SLACK:
                # Thinning may have lost a walk that only just keeps the bounds, so try with looser ones.
                loose = graph._replace(bounds=graph.bounds * bound_margin(slack))
                self.is_impossible = finder.search(loose, start, 1 - slack, effort).cost == math.inf
        except CutShortError:
            self._labels_spent += effort.spent
            raise
        self.has_tried_all_orders = True
        self._stage_count = len(automaton.stages)
        self._offer_walk(automaton, walk, slack)
        self._count_pass(slack, effort, before)
        return walk.cost * self._scale

    def _offer_walk(self, automaton: TaskAutomaton, walk: Walk, slack: float) -> None:
        if not walk.exits:
            return
        exits = [each for stage in automaton.stages for each in stage.exits]
        actions = list(automaton.actions([exits[number] for number in walk.exits]))
        # The first path is that of the first stage, and has no length.
        self._itinerary.offer_plan(actions, [self._navigator.way(path) for path in walk.paths[1:]])
        self._offer_with_later_bounds(actions, slack)
        self._search.watch(True)

    def _offer_with_later_bounds(self, actions: list[Action], slack: float) -> None:
        """The route graph knows no test of the trace in an action that makes no call. One order's search does."""
        targets = self._navigation.targets_along(actions)
        if all(target in self._robot.places for target in targets):
            return
        effort = Effort(self._search.budget, self._labels_allowed())
        ways = self._navigator.along(targets, len(targets), 1 - slack, effort)
        if ways is not None:
            self._itinerary.offer_plan(actions, ways)

    def _in_search_units(self, cost: float) -> float:
        """A cost of the task as the label search counts it. That prices length even where the cost does not."""
        length = sum(drive.motion.control for drive in self._itinerary.drives)
        tie_break = (self._navigator.finder.weights.control - self._robot.cost.weights.control) * length
        if self._slope:
            return cost / self._scale + tie_break
        return cost / self._scale + tie_break + self._itinerary.price

    def _verdict(self, relaxed_cost: float) -> Reason | None:
        """What a pass over all orders at the needed slack has shown."""
        if self._incumbent.best is None:
            return Reason.NO_ROUTE_FOUND
        if not self._meets(relaxed_cost):
            return Reason.BROKEN_CONDITION
        if not self._robot.cost.reads_belief:  # then nothing was thinned out
            self._incumbent.lower_bound = self._incumbent.best_cost
            return None
        if self._belief_share() > _DARKEST:
            return Reason.TOO_DARK_TO_PROVE
        if self._robot.tolerance > _PROMISED_TOLERANCE:
            return Reason.COARSE_TOLERANCE
        return None
