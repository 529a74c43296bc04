"""Runs the chosen strategy on a task whose actions follow one another, with any attachment."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any

from mptp.base import clock, progress
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.base.records import PlannedAction, Round
from mptp.pddl.task import Task
from mptp.planner.job import Job
from mptp.planner.solution import Solution
from mptp.search.attachment import Attachment
from mptp.search.incumbent import Incumbent
from mptp.search.petlon import check_task, optimistic_space, petlon
from mptp.search.result import SearchResult
from mptp.search.space import Node, Space
from mptp.search.strategies import search

_NOTABLE_RISE = 0.005  # the share by which the bound must move to be written down


class TaskSearch:
    """One task's search. It may be run again, with a finer attachment too, and keeps the best plan so far to beat."""

    def __init__(self, job: Job, task: Task, budget: Budget, count_calls: Callable[[], int] | None = None) -> None:
        """`count_calls` gives the number of motions evaluated, if the attachment knows that better than the search."""
        self.job = job
        self.task = task
        self.budget = budget
        self.incumbent = Incumbent()
        self.space: Space | None = None
        self._attachment: Attachment[Any] | None = None
        self._count_calls = count_calls
        self._rounds: list[Round] = []
        self._started = clock.now()

    def run(
        self, attachment: Attachment[Any] | None, is_enough: Callable[[], bool] = lambda: False
    ) -> SearchResult[Node]:
        """Search to the end, or until `is_enough`. Raises CutShortError if it stops early with no plan."""
        incumbent = self.incumbent
        try:
            with self.job.timing("search", "Searching"), self.shown():
                reasons = self._run_strategy(self._space_with(attachment), is_enough).reasons
        except CutShortError as stop:
            if incumbent.best is None:
                raise
            reasons = (stop.reason,)
        if incumbent.best is None and reasons:
            raise CutShortError(reasons[0])
        if incumbent.best is not None and self.space:
            incumbent.best = self.space.without_idle_steps(incumbent.best)
        if incumbent.best is not None and incumbent.is_exact and not reasons:
            incumbent.lower_bound = incumbent.best.cost
        self.watch(False)
        return incumbent.result(*reasons)

    def bound(self, attachment: Attachment[Any]) -> None:
        """Find the heuristic's lower bound on all plans, with no search."""
        with self.job.timing("search", "Searching"), suppress(CutShortError):
            self.incumbent.raise_bound(self._space_with(attachment).bound_at_root())
        self.watch(False)

    def solution(self, actions: Sequence[PlannedAction], **details: Any) -> Solution:
        """These actions as this search's answer. `details` are further fields of `Solution`."""
        solution = Solution(list(actions), self.task.initial_metric, self.incumbent.expansions, self._calls())
        return replace(solution, rounds=self._rounds, **details)

    def watch(self, ends_round: bool) -> None:
        """Write the best cost and the bound down if they have moved or a round ends, and show them to the user."""
        best = self.task.metric_after(self.incumbent.best_cost)
        bound = self.task.metric_after(self.incumbent.lower_bound)
        if ends_round or self._is_news(best, bound):
            self._rounds.append(Round(clock.now() - self._started, bound, best, self._calls()))
        progress.show(f"Searching: {self.incumbent.expansions:,} states")

    def shown(self) -> AbstractContextManager[None]:
        """Show the incumbent to the user while the block runs, and let Ctrl-C keep it."""
        return self.job.searching(
            self.budget, self.task, lambda: (self.incumbent.best_cost, self.incumbent.lower_bound)
        )

    def _space_with(self, attachment: Attachment[Any] | None) -> Space:
        if self.space is None or attachment is not self._attachment:
            self.incumbent.lower_bound = -math.inf
            self._attachment = attachment
            self.space = Space(self.task, attachment, self.budget)
        return self.space

    def _run_strategy(self, space: Space, is_enough: Callable[[], bool]) -> SearchResult[Node]:
        settings = self.job.settings
        if not settings.is_petlon:
            return search(space, settings, self.incumbent, self.watch, is_enough)
        with clock.setup:
            from mptp.search.external.task_planners import external_planner, write_plain_pddl
        estimated = optimistic_space(space)
        check_task(space, settings.strategy)
        try:
            task_planner = external_planner(settings.task_planner, estimated)
            return petlon(space, estimated, settings, self.incumbent, self.watch, task_planner)
        finally:
            if self.job.plain_pddl:
                write_plain_pddl(estimated, self.job.plain_pddl)

    def _calls(self) -> int:
        if self._count_calls:
            return self._count_calls()
        if self.space:
            return self.space.oracle.calls
        return 0

    def _is_news(self, best: float | None, bound: float | None) -> bool:
        last = Round(0.0, None, None, 0)
        if self._rounds:
            last = self._rounds[-1]
        if best != last.best_cost:
            return True
        if bound is None or bound == last.lower_bound:
            return False
        if last.lower_bound is None or bound == best:
            return True
        return abs(bound - last.lower_bound) > _NOTABLE_RISE * abs(bound)
