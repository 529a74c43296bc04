"""Planning to a limit on the simulated risk, after Monte Carlo motion planning (Janson, Schmerling and Pavone, 2018).

The task is planned with ever more weight on the risk term, and bisection finds about the least weight whose plan looks
safe enough. That plan is then checked on fresh runs, so the limit holds with 95% confidence.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import msgspec

from mptp.base import limits
from mptp.base.clock import Budget
from mptp.base.errors import InputError, LimitError, NoPlanError, OutOfTimeError
from mptp.base.reasons import Reason
from mptp.execution.runs import Controller, Runs, upper_limit, worst_spot
from mptp.motion.costs import CostModel
from mptp.output.reasons import RiskCheck
from mptp.planner.job import Job
from mptp.planner.risk import CHECKING, CHOOSING
from mptp.planner.solution import Solution
from mptp.search.result import SearchResult

_WEIGHT_STEP = 4
_WEIGHTS = [10.0 * _WEIGHT_STEP**power for power in range(8)]  # on risk: from barely felt to outweighing any detour
_BISECTIONS = 3  # which find the least weight that serves to within 19%
_CHOOSING_ALPHA = 0.1
_CHECKING_ALPHAS = (0.03, 0.015, 0.005)  # the chance of a false pass, for each plan that is checked; together 5%
_FEWEST_RUNS = 4000
_FAILURES_AT_THE_LIMIT = 100  # that a plan's runs should hold, to tell its risk from the limit
_FEWEST_FAILURES = 10  # below which no number of runs that is allowed could confirm a limit


class _Candidate(NamedTuple):
    """A plan, and the runs by which it is chosen."""

    solution: Solution
    runs: Runs


class RiskLimit:
    """The search for the cheapest plan that keeps the job's `max_risk`."""

    def __init__(
        self,
        job: Job,
        cost: CostModel,
        budget: Budget,
        search: Callable[[CostModel], SearchResult[Solution]],
        controller: Callable[[Solution], Controller],
    ) -> None:
        """`search` plans under another cost, and states its plan at the prices of `cost`."""
        assert job.settings.max_risk is not None
        self._job = job
        self._cost = cost
        self._budget = budget
        self._search = search
        self._controller = controller
        self._most = job.settings.max_risk
        least = _FEWEST_FAILURES / limits.TRIALS
        if self._most < least:
            raise InputError(f"max_risk: {limits.TRIALS:,} runs cannot confirm a risk below {least:g}")
        self._trials = max(_FEWEST_RUNS, math.ceil(_FAILURES_AT_THE_LIMIT / self._most))

    def kept_by(self, cheapest: SearchResult[Solution]) -> SearchResult[Solution]:
        """The cheapest plan if it keeps the limit, and else a safer one. Raises LimitError if none is confirmed."""
        assert cheapest.plan is not None
        tried = list[_Candidate]()
        checks = list(enumerate(_CHECKING_ALPHAS))
        for batch in self._batches(cheapest.plan):
            tried += batch
            hopeful = [each.solution for each in batch if self._looks_safe(each)]
            hopeful.sort(key=lambda solution: solution.search_cost(self._job))
            for solution in hopeful[: len(checks)]:
                confirmed = self._confirmed(solution, *checks.pop(0))
                if confirmed and solution is cheapest.plan:
                    return cheapest.having(confirmed)
                if confirmed:
                    return SearchResult(confirmed, cheapest.lower_bound, (Reason.RISK_LIMIT,))
            if not checks:
                break
        raise self._too_risky(min(tried, key=lambda each: each.runs.failed.sum()))

    def _batches(self, cheapest: Solution) -> Iterator[list[_Candidate]]:
        """First the cheapest plan. Then for each weight its plan, with those of the bisection if it looks safe."""
        yield [self._candidate(cheapest)]
        for high in _WEIGHTS:
            candidate = self._attempt(high)
            if candidate is None:
                continue
            if self._looks_safe(candidate):
                yield [candidate, *self._bisected(high / _WEIGHT_STEP, high)]
            else:
                yield [candidate]

    def _bisected(self, low: float, high: float) -> Iterator[_Candidate]:
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            candidate = self._attempt(middle)
            if candidate:
                yield candidate
            if candidate and self._looks_safe(candidate):
                high = middle
            else:
                low = middle

    def _attempt(self, weight: float) -> _Candidate | None:
        """The plan with this much more weight on risk, if there is one in time."""
        if self._budget.spent:
            return None
        weights = msgspec.structs.replace(self._cost.weights, risk=self._cost.weights.risk + weight)
        try:
            solution = self._search(replace(self._cost, weights=weights, enforces_doors=True)).plan
        except (LimitError, NoPlanError):
            return None
        assert solution is not None
        return self._candidate(solution)

    def _candidate(self, solution: Solution) -> _Candidate:
        return _Candidate(solution, self._simulate(solution, self._trials, CHOOSING))

    def _looks_safe(self, candidate: _Candidate) -> bool:
        return _risk_at_most(candidate.runs, _CHOOSING_ALPHA) <= self._most

    def _confirmed(self, solution: Solution, number: int, alpha: float) -> Solution | None:
        """The plan with its risk, if fresh runs confirm the limit."""
        runs = self._simulate(solution, 3 * self._trials, CHECKING, number)
        limit = _risk_at_most(runs, alpha)
        if limit > self._most:
            return None
        return replace(solution, risk=float(runs.failed.mean()), risk_check=RiskCheck(limit, len(runs.rows)))

    def _simulate(self, solution: Solution, trials: int, *stream: int) -> Runs:
        with self._job.timing("risk", "Estimating the risk"):
            return self._controller(solution).run(min(trials, limits.TRIALS), (self._job.settings.seed, *stream))

    def _too_risky(self, safest: _Candidate) -> LimitError:
        message = f"No plan was confirmed to have a risk of at most {self._most * 100:g}%"
        if self._budget.spent:
            message += " in the time limit"
        message += f". The least risk reached is {safest.runs.failed.mean():.2%}."
        worst = worst_spot(safest.runs, safest.solution.actions)
        if worst:
            message += f" {worst[0]} A landmark or more room there would help."
        if self._budget.spent:
            return OutOfTimeError(message)
        return LimitError(message)


def _risk_at_most(runs: Runs, alpha: float) -> float:
    return upper_limit(int(runs.failed.sum()), len(runs.rows), alpha)
