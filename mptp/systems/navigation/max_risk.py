"""Planning to a limit on the simulated risk (after Janson, Schmerling and Pavone, 2018)."""

import math
from collections.abc import Iterator
from dataclasses import replace

import msgspec

from mptp.base import limits
from mptp.base.errors import InputError, LimitError, NoPlanError, OutOfTimeError
from mptp.execution.runs import Runs, upper_limit, worst_spot
from mptp.execution.tracking import Tracker
from mptp.motion.costs import CostModel
from mptp.motion.roadmap import Roadmap
from mptp.planner.risk import CHECKING, CHOOSING
from mptp.systems.navigation.routing import Tour, plan_tour, repriced

_WEIGHTS = [10.0 * 4**power for power in range(8)]  # on risk: from barely felt to outweighing any detour
_BISECTIONS = 3  # which find the least weight that serves to within 19%
_DOUBTS = (0.03, 0.015, 0.005)  # for each plan that is checked; together 5%


def _simulate(tour: Tour, roadmap: Roadmap, trials: int, *stream: int) -> Runs:
    job = tour.search.job
    with job.timing("risk", "Estimating the risk"):
        return Tracker(roadmap.world, tour.actions).run(trials, (job.settings.seed, *stream))


def within_risk(first: Tour, roadmap: Roadmap, cost: CostModel, most: float) -> tuple[Tour, float, str]:
    """The cheapest tour found whose risk is at most `most` with 95% confidence; its risk; and a note on the check."""
    if most < 10 / limits.TRIALS:
        raise InputError(f"max_risk: {limits.TRIALS:,} runs cannot confirm a risk below {10 / limits.TRIALS:g}")
    trials = min(max(4000, math.ceil(100 / most)), limits.TRIALS)
    tried, sign = [], -1 if first.search.task.maximize else 1
    checks = iter(enumerate(_DOUBTS))
    for batch in _candidates(first, roadmap, cost, most, trials):
        tried += batch
        hopeful = [tour for tour, runs in batch if _passes(runs, most)]
        for tour in sorted(hopeful, key=lambda each: sign * sum(action.cost for action in each.actions)):
            number, doubt = next(checks, (0, 0.0))
            if not doubt:
                break
            runs = _simulate(tour, roadmap, min(3 * trials, limits.TRIALS), CHECKING, number)
            if (limit := upper_limit(int(runs.failed.sum()), len(runs.rows), doubt)) <= most:
                note = f"The risk is at most {limit:.3%} with 95% confidence, by {len(runs.rows):,} fresh runs."
                return tour, float(runs.failed.mean()), note
    raise _too_risky(*min(tried, key=lambda entry: entry[1].failed.sum()), most, first.search.budget.spent)


def _passes(runs: Runs, most: float) -> bool:
    return upper_limit(int(runs.failed.sum()), len(runs.rows), 0.1) <= most


def _candidates(
    first: Tour, roadmap: Roadmap, cost: CostModel, most: float, trials: int
) -> Iterator[list[tuple[Tour, Runs]]]:
    """In batches: the first tour; those on the way to the least weight on risk that serves; ever safer ones."""
    search = first.search

    def attempt(weight: float) -> list[tuple[Tour, Runs]]:
        if search.budget.spent:
            return []
        weights = msgspec.structs.replace(cost.weights, risk=cost.weights.risk + weight)
        try:
            wary = replace(cost, weights=weights, enforces_doors=True)
            tour = plan_tour(search.job, search.task, roadmap, wary, search.budget, proves=False)
        except (LimitError, NoPlanError):
            return []
        priced = repriced(tour, roadmap, cost)
        return [(priced, _simulate(priced, roadmap, trials, CHOOSING))] if priced else []

    yield [(first, _simulate(first, roadmap, trials, CHOOSING))]
    for high in _WEIGHTS:
        batch, low = attempt(high), high / 4
        for _ in range(_BISECTIONS if batch and _passes(batch[0][1], most) else 0):
            middle = math.sqrt(low * high)
            batch += (latest := attempt(middle))
            low, high = (low, middle) if latest and _passes(latest[0][1], most) else (middle, high)
        yield batch


def _too_risky(tour: Tour, runs: Runs, most: float, out_of_time: bool) -> LimitError:
    message = f"No plan was confirmed to have a risk of at most {most * 100:g}%{' in the time limit' * out_of_time}. "
    message += f"The least risk reached is {runs.failed.mean():.2%}."
    if worst := worst_spot(runs, tour.actions):
        message += f" {worst[0]} A landmark or more room there would help."
    return OutOfTimeError(message) if out_of_time else LimitError(message)
