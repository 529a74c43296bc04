"""Proposes plans for a task that is a routing problem (planner/orders/), by routing its stops and replaying the routes.

A plan that is proposed is valid on its table of drives. That none is found proves nothing.
"""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mptp.base import limits
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, LimitError
from mptp.jobs import wording
from mptp.planner.bridge import calling_schemas
from mptp.planner.durative_drives import durative_bridge, with_durative_drives
from mptp.planner.job import Job, position_of
from mptp.planner.orders.dispatching import Dispatching
from mptp.planner.orders.driving import MisfitError
from mptp.planner.orders.logistics import Logistics, goal_text
from mptp.search.routing.model import Routing
from mptp.search.routing.solver import solve
from mptp.search.temporal.drive_table import DriveTable
from mptp.systems.navigation.fleet.tables import Tables


class _Caution(NamedTuple):
    """What routes allow for, since real paths are longer than the table's and robots hold one another up."""

    stretch: float
    """The factor on all drives."""
    changeover: float
    """The metres that are driven while one robot leaves a station and the next takes it."""
    giving_way: float = 0.0
    """The metres that a robot may lose to each other robot. Routes try to meet every deadline that much sooner."""


_NO_CAUTION = _Caution(1.0, 0.0)
_USUAL = _Caution(1.0, 2.0)
_WHERE_TIME_MAY_RUN_SHORT = (_Caution(1.25, 4.0, 1.5), _Caution(1.1, 3.0, 0.5), _USUAL)  # ever more daring
_SLOWER = 1.5  # the factor on changeovers and on giving way, each time that routes turn out late
_ROUTING_SHARE = 0.15  # of the time limit, for one routing at most
_MOST_NAMED = 10  # late orders in a message


def logistics_of(job: Job) -> Logistics | None:
    """The job as orders, if its robots drive by one plain action. Refuses one that is past the limits."""
    position = position_of(job)
    durative = with_durative_drives(job)
    bridge = durative_bridge(job)
    drives = calling_schemas(durative.domain, bridge)
    if position is None or len(drives) != 1:
        return None
    robots = list(job.robots)
    if len(robots) == 1:
        robots = position.robots()[:1] or robots
    try:
        logistics = Logistics(durative.domain, durative.problem, bridge, drives[0], position, robots)
    except MisfitError:
        return None
    orders = max(Counter(goal.atom.name for goal in logistics.goals).values(), default=0)
    sizes = {"places": (len(logistics.driving.places), limits.PLACES), "orders": (orders, limits.ORDERS)}
    for things, (count, limit) in sizes.items():
        if count > limit and logistics.drive_count > limits.GROUND_FACTS:
            raise job.problem.node.error(f"{count} {things} are more than the limit of {limit}")
    return logistics


class Dispatcher:
    """Routes a task's orders on the tables, as those learn, and remembers why that failed."""

    def __init__(self, job: Job, logistics: Logistics, tables: Tables, reserve: float, budget: Budget) -> None:
        self.logistics = logistics
        self._legend = job.legend
        self._tables = tables
        self._reserve = reserve
        self._budget = budget
        self._is_exclusive = bool(job.settings.sequential)
        self._random = np.random.default_rng(job.settings.seed)
        self._likely: Routing | None = None  # the last routes on the estimated table as it is
        self._offered: Routing | None = None  # the last routes that were on time, from which better ones are sought
        self._last_stretch = math.inf  # of those routes
        self._late_stretch = 0.0  # of the last routes that turned out late
        self._pace = tables.slowest_pace  # the seconds that each metre of caution stands for
        self.misfit = ""
        """Why the task is no routing problem after all; empty if nothing says so."""

    def routings(self, table: DriveTable, is_urgent: bool) -> Iterator[tuple[Dispatching, Routing]]:
        """Routes that serve every order in time, those with most to spare first.

        Unless it `is_urgent`, they dare one step more than the last, if those have not turned out late.
        """
        estimated = self._tables.estimated
        attempts = []
        if table is not self._tables.hopeful:
            attempts += [(estimated, caution) for caution in self._cautions(is_urgent)]
        if table is not estimated:
            attempts.append((table, _NO_CAUTION))
        for each, caution in attempts:
            self._budget.check()
            found = self._routed(each, caution, None if is_urgent else self._offered)
            if found is None:
                continue
            _, routing = found
            if self._is_in_time(routing, caution):
                self._offered = routing
                self._last_stretch = caution.stretch
                yield found

    def allow_for_delays(self) -> None:
        """The last routes turned out late. Later ones expect slower changeovers, and dare less if they can."""
        self._pace *= _SLOWER
        self._late_stretch = self._last_stretch

    def _cautions(self, is_urgent: bool) -> Sequence[_Caution]:
        if not self._can_run_short:
            return [_USUAL]
        if is_urgent:
            return _WHERE_TIME_MAY_RUN_SHORT
        not_late = [each for each in _WHERE_TIME_MAY_RUN_SHORT if each.stretch > self._late_stretch]
        more_daring = [each for each in not_late if each.stretch < self._last_stretch]
        return more_daring or not_late[-1:] or _WHERE_TIME_MAY_RUN_SHORT

    def failure(self) -> Exception:
        """Why no routes made a plan. A MisfitError leaves the task to the general search."""
        if self._legend:
            return LimitError(wording.none_found(self._legend))
        if self._likely and self._likely.late and not self._likely.unserved:
            return LimitError("No plan was found that meets every deadline.")
        if self.misfit:
            return MisfitError(f"It is no routing problem, since {self.misfit}.")
        return MisfitError(self.shortfall() or "The domain did not allow the routes that were found.")

    def shortfall(self) -> str:
        """A sentence on the orders that the best routes serve late or not at all. Empty if there are none."""
        if self._likely is None:
            with contextlib.suppress(CutShortError):
                self._routed(self._tables.estimated, _USUAL, None)
        if self._likely is None:
            return ""
        if self._legend:
            jobs = [goal.atom.args[0] for goal in self.logistics.orders]
            lateness = {jobs[order]: seconds for order, seconds in self._likely.late.items()}
            return wording.shortfall(self._legend, lateness, [jobs[order] for order in self._likely.unserved])
        orders = [goal_text(goal) for goal in self.logistics.orders]
        if self._likely.unserved:
            left_out = _listed([orders[order] for order in self._likely.unserved])
            return f"No route was found for {left_out}, given the ways, the loads and the batteries."
        late = sorted(self._likely.late.items(), key=lambda item: -item[1])
        if not late:
            return ""
        delays = _listed([f"{orders[order]} by {seconds:.1f} s" for order, seconds in late])
        return f"On the best routes that were found, these orders are late: {delays}."

    def _spare_seconds(self, caution: _Caution) -> float:
        return caution.giving_way * self._pace * (len(self._tables.estimated.robots) - 1)

    def _is_in_time(self, routing: Routing, caution: _Caution) -> bool:
        """Whether the routes serve every order by its true deadline, though perhaps with less to spare than wished."""
        if routing.unserved or not np.isfinite(routing.makespan):
            return False
        return max(routing.late.values(), default=0.0) <= self._spare_seconds(caution)

    @cached_property
    def _can_run_short(self) -> bool:
        """Whether a longer drive could break a plan."""
        if self.logistics.problem.timed:
            return True
        try:
            return any(survey.gauges.battery for survey in self.logistics.surveys)
        except MisfitError:
            return False

    def _routed(
        self, table: DriveTable, caution: _Caution, start: Routing | None
    ) -> tuple[Dispatching, Routing] | None:
        if self.misfit:
            return None
        stretch = caution.stretch * (1 + self._reserve)
        try:
            with self._budget.in_force():
                dispatching = Dispatching(self.logistics, table, stretch, self._is_exclusive)
        except MisfitError as error:
            self.misfit = str(error)
            return None
        seed = int(self._random.integers(2**31))
        model = replace(dispatching.model, changeover=caution.changeover * self._pace)
        model = model.with_deadlines_sooner(self._spare_seconds(caution))
        routing = solve(model, seed, budget=self._budget.part(_ROUTING_SHARE), start=start)
        if caution is _USUAL:
            self._likely = routing
        return dispatching, routing


def _listed(items: list[str]) -> str:
    text = ", ".join(items[:_MOST_NAMED])
    if len(items) > _MOST_NAMED:
        text += f" and {len(items) - _MOST_NAMED} more"
    return text
