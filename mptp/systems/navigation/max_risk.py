"""Planning to a limit on the simulated risk, after Monte Carlo motion planning (Janson, Schmerling and Pavone, 2018).

The task is planned with ever more weight on the risk term, and bisection finds about the least weight whose plan looks
safe enough. That plan is then checked on fresh runs. All checks together pass a plan that is too risky with a
probability of at most 5%, so the limit holds with 95% confidence.

A plan whose runs miss a deadline is made again with a *time reserve*: it must hold even if each drive takes longer by
some share. That share is doubled until the runs are in time, and bisected once it leaves no plan.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace

import msgspec

from mptp.base.clock import Budget
from mptp.base.errors import LimitError, NoPlanError, OutOfTimeError
from mptp.base.reasons import Reason
from mptp.execution.runs import Controller, worst_spot
from mptp.motion.costs import CostModel
from mptp.output.reasons import Risk
from mptp.output.text import interval_text
from mptp.planner.job import Job
from mptp.planner.risk import CHECKING, CHOOSING, Sample, check_limit, effort_in, require_confirmable
from mptp.planner.solution import Solution
from mptp.search.result import SearchResult

_WEIGHT_STEP = 4
_WEIGHTS = [10.0 * _WEIGHT_STEP**power for power in range(8)]  # on risk: from barely felt to outweighing any detour
_BISECTIONS = 3  # which find the least weight that serves to within 19%
_BISECTING_SHARE = (
    0.6  # of the time limit, after which what is left goes to confirming a plan, and not to a cheaper one
)
_CHOOSING_ALPHA = 0.2  # a false pass here only wastes a check
_CHECKING_ALPHA = 0.05  # the chance of a false pass in all checks together
_FIRST_RESERVE = 0.02  # of each drive's duration
_LARGEST_RESERVE = 1.0
_RESERVE_PRECISION = 0.002
_RESERVE_SHARE = 0.25  # of the time limit for one search with a reserve, which may find no plan and no proof of that


@dataclass
class _Candidate:
    """A plan, and what its latest runs say."""

    solution: Solution
    sample: Sample
    looks_safe: bool


class RiskLimit:
    """The search for the cheapest plan that keeps the job's `max_risk`."""

    def __init__(
        self,
        job: Job,
        cost: CostModel,
        budget: Budget,
        search: Callable[[CostModel, float, Budget], SearchResult[Solution]],
        controller: Callable[[Solution], Controller],
    ) -> None:
        """`search` plans under another cost and with a time reserve, and states its plan at the prices of `cost`."""
        assert job.settings.max_risk is not None and job.world is not None
        self._job = job
        self._cost = cost
        self._budget = budget
        self._search = search
        self._controller = controller
        self._most = job.settings.max_risk
        self._effort = effort_in(job.world)
        self._tried: dict[Hashable, _Candidate] = {}
        self._checks = 0
        self._reserve = 0.0  # the largest with which a plan was found
        self._excessive_reserve = math.inf  # the least with which none was
        require_confirmable(self._most)

    def kept_by(self, cheapest: SearchResult[Solution]) -> SearchResult[Solution]:
        """The cheapest plan if it keeps the limit, and else a safer one. Raises LimitError if none is confirmed."""
        assert cheapest.plan is not None
        confirmed = self._confirmed(cheapest.plan)  # no runs had a part in choosing it, so all of them are fresh
        if confirmed:
            return cheapest.having(confirmed)
        for solution in self._hopeful_plans():
            confirmed = self._confirmed(solution)
            if confirmed:
                return replace(cheapest, plan=confirmed, reasons=(Reason.RISK_LIMIT,))
        raise self._too_risky()

    def _hopeful_plans(self) -> Iterator[Solution]:
        """For each weight whose plan looks safe, that plan and those of the bisection below it, the cheapest first."""
        for high in _WEIGHTS:
            if not self._looks_safe(high):
                continue
            self._bisect(high / _WEIGHT_STEP, high)
            hopeful = [each.solution for each in self._tried.values() if each.looks_safe]
            yield from sorted(hopeful, key=lambda solution: solution.search_cost(self._job))

    def _bisect(self, low: float, high: float) -> None:
        for _ in range(_BISECTIONS):
            if self._budget.is_past(_BISECTING_SHARE):
                return
            middle = math.sqrt(low * high)
            if self._looks_safe(middle):
                high = middle
            else:
                low = middle

    def _looks_safe(self, weight: float) -> bool:
        """Plan with this much more weight on risk, and with more time in reserve while the runs are late."""
        candidate = self._candidate(weight, self._reserve)
        if candidate is None:
            return False
        while self._needs_more_time(candidate) and not self._budget.spent:
            reserve = self._next_reserve()
            if reserve > _LARGEST_RESERVE or reserve - self._reserve < _RESERVE_PRECISION:
                break
            earlier = self._candidate(weight, reserve)
            if earlier is None:
                self._excessive_reserve = reserve
            else:
                self._reserve = reserve
                candidate = earlier
        return candidate.looks_safe

    def _needs_more_time(self, candidate: _Candidate) -> bool:
        """Whether it is too risky, and late runs alone take up over half of the risk that is allowed."""
        return not candidate.looks_safe and candidate.sample.risk().lateness > self._most / 2

    def _next_reserve(self) -> float:
        if self._excessive_reserve < math.inf:
            return (self._reserve + self._excessive_reserve) / 2
        return max(2 * self._reserve, _FIRST_RESERVE)

    def _candidate(self, weight: float, reserve: float) -> _Candidate | None:
        """Search, if there is time, and simulate the plan unless it is an old one. None if no plan is found."""
        if self._budget.spent:
            return None
        budget = self._budget
        if reserve:
            budget = budget.part(_RESERVE_SHARE)
        weights = msgspec.structs.replace(self._cost.weights, risk=self._cost.weights.risk + weight)
        try:
            solution = self._search(replace(self._cost, weights=weights, enforces_doors=True), reserve, budget).plan
        except (LimitError, NoPlanError):
            return None
        assert solution is not None
        key = _key(solution)
        if key not in self._tried:
            # One doubling less than a check has, so that a plan which passes here is likely to pass that.
            effort = self._effort._replace(doublings=self._effort.doublings - 1)
            sample = Sample(self._controller(solution), (self._job.settings.seed, CHOOSING), effort, self._budget)
            with self._job.timing("risk", "Estimating the risk"):
                risk = check_limit(sample, self._most, _CHOOSING_ALPHA, wants_precision=False)
            self._tried[key] = _Candidate(solution, sample, risk.is_confirmed)
        return self._tried[key]

    def _confirmed(self, solution: Solution) -> Solution | None:
        """The plan with its risk, if fresh runs confirm the limit."""
        self._checks += 1
        alpha = _CHECKING_ALPHA / (self._checks * (self._checks + 1))  # 1/2 + 1/6 + 1/12 + ... = 1
        seed = (self._job.settings.seed, CHECKING, self._checks)
        sample = Sample(self._controller(solution), seed, self._effort, self._budget.extended())
        with self._job.timing("risk", "Confirming the risk"):
            risk = check_limit(sample, self._most, alpha)
        self._tried[_key(solution)] = _Candidate(solution, sample, risk.is_confirmed)
        if not risk.is_confirmed:
            return None
        return replace(solution, risk=risk)

    def _too_risky(self) -> LimitError:
        safest = min(self._tried.values(), key=lambda each: each.sample.risk().interval[1])
        risk = safest.sample.risk()
        is_out_of_time = self._budget.spent
        message = f"No plan was confirmed to have a risk of at most {self._most * 100:g}%"
        if self._budget.interrupted:
            message += " before Ctrl-C"
        elif is_out_of_time:
            message += " in the time limit"
        message += f". The least risk reached is {risk.value:.2%} ({interval_text(risk.interval)})."
        assert self._job.world is not None
        worst = worst_spot(self._job.world, safest.sample.runs, safest.solution.actions)
        is_open = risk.is_cut_short and risk.interval[0] <= self._most
        if is_open and risk.is_interrupted:
            message += f" The question was still open after {risk.runs:,} runs."
        elif is_open:
            message += f" The time limit left the question open after {risk.runs:,} runs; raise --time-limit."
        elif worst:
            message += f" {worst[0]} {self._remedy(risk)}"
        if is_out_of_time:
            return OutOfTimeError(message)
        return LimitError(message)

    def _remedy(self, risk: Risk) -> str:
        remedy = "A landmark or more room there would help."
        if risk.is_mostly_lateness:
            remedy = "A later deadline or a faster robot would help."
        if self._excessive_reserve < math.inf:
            return (
                f"No plan was found that is in time if its drives take {self._excessive_reserve:.2%} longer. {remedy}"
            )
        return remedy


def _key(solution: Solution) -> Hashable:
    """What two plans have in common if their runs are alike."""
    parts = []
    for action in solution.actions:
        path = tuple((step.pose, step.time) for step in action.trajectory)
        parts.append((str(action), action.start, action.duration, path))
    return tuple(parts)
