"""Runs a strategy on a task with any attachment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mptp.base import clock, progress
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.base.records import Round
from mptp.output.reasons import in_words
from mptp.pddl.task import Task
from mptp.planner.job import Job
from mptp.search.attachment import Attachment
from mptp.search.incumbent import Incumbent
from mptp.search.petlon import check_task, guessing, petlon
from mptp.search.result import SearchResult
from mptp.search.space import Node, Space
from mptp.search.strategies import search


@dataclass
class Search:
    """One task's search, which may be run again, with a finer attachment too, and the best plan so far to beat."""

    job: Job
    task: Task
    budget: Budget
    count_calls: Callable[[], int] | None = None  # if the attachment knows better than the search
    state: Incumbent = field(default_factory=Incumbent)
    rounds: list[Round] = field(default_factory=list)
    _started: float = field(default_factory=clock.now)
    space: Space | None = None
    cut_short: str = ""
    _attachment: Attachment[Any] | None = None

    def run(self, attachment: Attachment[Any] | None, is_enough: Callable[[], bool] = lambda: False) -> None:
        """Raises LimitError if it is cut short with no plan."""
        state, settings = self.state, self.job.settings
        self.cut_short = ""
        try:
            with self.job.timing("search", "Searching"), self.budget.catching_interrupts():
                if self.space is None or attachment is not self._attachment:
                    state.lower_bound, self._attachment = -math.inf, attachment
                    self.space = Space(self.task, attachment, self.budget)
                if settings.is_petlon:
                    result = self._run_petlon(self.space)
                else:
                    result = search(self.space, settings, state, self.watch, is_enough)
        except CutShortError as error:
            if state.best is None:
                raise
            result = state.result(error.reason)
        self.cut_short = in_words(result.reasons[0], settings) if result.reasons else ""
        if state.best is None and self.cut_short:
            raise CutShortError(result.reasons[0])
        if state.best is not None and self.space:
            state.best = self.space.without_idle_steps(state.best)
        if state.best is not None and state.is_exact and not self.cut_short:
            state.lower_bound = state.best.cost
        self.watch(False)

    def _run_petlon(self, space: Space) -> SearchResult[Node]:
        with clock.setup:
            from mptp.search.external.task_planners import external_planner, write_plain_pddl
        guessed, settings = guessing(space), self.job.settings
        check_task(space, settings.strategy)
        try:
            return petlon(
                space, guessed, settings, self.state, self.watch, external_planner(settings.task_planner, guessed)
            )
        finally:
            if self.job.plain_pddl:
                write_plain_pddl(guessed, self.job.plain_pddl)

    @property
    def calls(self) -> int:
        return self.count_calls() if self.count_calls else self.space.oracle.calls if self.space else 0

    def metric(self, cost: float) -> float | None:
        """The metric's value after actions of this total cost; None if that is not finite."""
        return (
            float(self.task.initial_metric + (-cost if self.task.maximize else cost)) if math.isfinite(cost) else None
        )

    def watch(self, ends_round: bool) -> None:
        state = self.state
        best, bound = self.metric(state.best_cost), self.metric(state.lower_bound)
        last = self.rounds[-1] if self.rounds else Round(0.0, None, None, 0)
        rose = bound is not None and (last.lower_bound is None or abs(bound - last.lower_bound) > 0.005 * abs(bound))
        if ends_round or rose or best != last.best_cost or bound == best != last.lower_bound:
            self.rounds.append(Round(clock.now() - self._started, bound, best, self.calls))
        if progress.is_due():
            known = [f"{name} {value:.6g}" for name, value in (("best", best), ("bound", bound)) if value is not None]
            progress.show(", ".join([f"Searching: {state.expansions:,} states", *known]))
