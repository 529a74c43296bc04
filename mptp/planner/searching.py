"""Runs a strategy on a task with any attachment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mptp import clock, progress
from mptp.clock import Budget
from mptp.errors import LimitError
from mptp.pddl.task import Task
from mptp.planner.job import Job
from mptp.records import Round
from mptp.search.attachment import Attachment
from mptp.search.space import Space
from mptp.search.strategies import Progress, search


@dataclass
class Search:
    """One task's search, which may be resumed with a finer attachment."""

    job: Job
    task: Task
    budget: Budget
    count_calls: Callable[[], int] | None = None  # if the attachment knows better than the search
    state: Progress = field(default_factory=Progress)
    rounds: list[Round] = field(default_factory=list)
    _started: float = field(default_factory=clock.now)
    _space: Space | None = None

    def run(self, attachment: Attachment[Any] | None) -> None:
        """Raises LimitError if it is cut short with no plan."""
        self.state.lower_bound, self.state.cut_short = -math.inf, ""
        try:
            with self.job.timing("search", "Searching"), self.budget.catching_interrupts():
                self._space = Space(self.task, attachment, self.budget)
                search(self._space, self.job.settings, self.budget, self.state, self._watch)
        except LimitError as error:
            if self.state.incumbent.node is None:
                raise
            self.state.cut_short = str(error).removesuffix(" before any plan was found.")
        node = self.state.incumbent.node
        if node is None and self.state.cut_short:
            raise LimitError(f"{self.state.cut_short} before any plan was found.")
        if node is not None and not self.state.cut_short:
            self.state.lower_bound = node.cost
        self._watch(self.state, False)

    @property
    def calls(self) -> int:
        return self.count_calls() if self.count_calls else self._space.oracle.calls if self._space else 0

    def metric(self, cost: float) -> float | None:
        """The metric's value after actions of this total cost; None if that is not finite."""
        return self.task.initial_metric + (-cost if self.task.maximize else cost) if math.isfinite(cost) else None

    def _watch(self, state: Progress, ends_round: bool) -> None:
        best = self.metric(state.incumbent.node.cost) if state.incumbent.node else None
        bound = self.metric(state.lower_bound)
        last = self.rounds[-1] if self.rounds else Round(0.0, None, None, 0)
        rose = bound is not None and (last.lower_bound is None or abs(bound - last.lower_bound) > 0.005 * abs(bound))
        if ends_round or rose or best != last.best_cost or bound == best != last.lower_bound:
            self.rounds.append(Round(clock.now() - self._started, bound, best, self.calls))
        if progress.is_due():
            known = [f"{name} {value:.6g}" for name, value in (("best", best), ("bound", bound)) if value is not None]
            progress.show(", ".join([f"Searching: {state.expansions:,} states", *known]))
