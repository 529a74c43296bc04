"""Finds out what a better tuned AMCL would gain, so that a plan's notes can say which parameters to set.

The task is planned again, with no try for a proof, for a robot whose AMCL has those parameters. That plan is simulated
like any other. So the figures are those that the user gets after setting the parameters, or slightly worse.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from mptp.base.clock import Budget
from mptp.base.errors import LimitError, NoPlanError
from mptp.base.warning import silence
from mptp.output.reasons import Tuning
from mptp.planner.job import Job, Stopwatch
from mptp.planner.risk import BRIEFLY_WITH_AMCL, risk_of
from mptp.planner.solution import Solution
from mptp.search.result import SearchResult
from mptp.systems.navigation.start import world_of_runs
from mptp.world.amcl_settings import tuned_parameters

Search = Callable[[Job, Budget], SearchResult[Solution]]

_SHARE_OF_THE_LIMIT = 0.1  # for the second search
_LOWER_RISK = 0.03  # the least fall of the risk that is worth a word; less is a run or two, and may be chance
_SHORTER_ROUTE = 0.03  # and the least share of the length


def with_tuning(job: Job, result: SearchResult[Solution], search: Search, budget: Budget) -> SearchResult[Solution]:
    """The result, whose plan has its risk, with advice if tuning would lower that or shorten the route."""
    solution = result.plan
    assert solution is not None
    is_safe = solution.risk.value < _LOWER_RISK
    bound_by_length = result.lower_bound - result.for_belief
    is_direct = bound_by_length >= (1 - _SHORTER_ROUTE) * solution.search_cost(job)
    if is_safe and is_direct:
        return result
    tuning = tuning_for(job, solution, search, budget)
    if tuning is None:
        return result
    fall_of_risk = solution.risk.value - tuning.risk.value
    is_safer = fall_of_risk >= _LOWER_RISK
    is_shorter = tuning.length <= (1 - _SHORTER_ROUTE) * solution.length and fall_of_risk >= -_LOWER_RISK
    if is_safer or is_shorter:
        return result.having(replace(solution, tuning=tuning))
    return result


def tuning_for(job: Job, solution: Solution, search: Search, budget: Budget) -> Tuning | None:
    """What tuning would lead to. None if there is no AMCL to tune, or if the user is not to be kept waiting."""
    world = job.world
    if not (world and world.localiser and job.wants_tuning) or job.origin or budget.interrupted:
        return None
    own_worlds = [world.of(name) for name in job.robots]
    localisers = [own.localiser for own in own_worlds if own.localiser]
    parameters = tuned_parameters([own.robot.alphas for own in own_worlds], localisers)
    if not parameters:
        return None
    tuned_world = world.with_amcl_changed(parameters)
    tuned = replace(job, world=tuned_world, roadmaps={}, wants_proof=False, plain_pddl=None, stopwatch=Stopwatch())

    with job.timing("risk", "Trying a tuned AMCL"), silence():
        if not budget.is_past(1 - _SHARE_OF_THE_LIMIT):
            with suppress(LimitError, NoPlanError):  # then the plan in hand will do
                solution = search(tuned, budget.part(_SHARE_OF_THE_LIMIT)).plan or solution
        risk = risk_of(tuned, world_of_runs(tuned), solution.actions, budget, BRIEFLY_WITH_AMCL)
    return Tuning(parameters, risk, solution.length)
