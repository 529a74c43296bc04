"""Combines a system's two searches: one that takes its actions one at a time, and one that lets them overlap.

Whatever the combination, the result claims no more than was proved for plans with overlaps.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, InputError, LimitError, NoPlanError, NoWayError
from mptp.base.reasons import Reason
from mptp.output.reasons import in_words, limit_error
from mptp.pddl.splitting import holds_something_open
from mptp.planner.choice import Choice, Overlap
from mptp.planner.job import Job
from mptp.planner.solution import Solution, meets_bound
from mptp.search.result import SearchResult
from mptp.search.temporal.linear import NotLinearError

Planning = Callable[[Budget], SearchResult[Solution]]
"""A search that returns a plan, or raises NoPlanError or LimitError."""

_GLANCE = 0.05  # the share of the time limit for overlaps that are unlikely to help


def with_overlaps(
    job: Job, choice: Choice, budget: Budget, one_at_a_time: Planning, overlapping: Planning | None = None
) -> SearchResult[Solution]:
    """The best plan under the choice's rule for overlaps. `overlapping` is needed unless the choice rules it out."""
    if choice.overlap is Overlap.NEVER:
        return one_at_a_time(budget)
    if choice.why_not_overlapped:
        return _without_overlaps(job, choice, budget, one_at_a_time)
    assert overlapping is not None
    if choice.overlap is Overlap.ALWAYS:
        return overlapping(budget)
    try:
        result = one_at_a_time(budget)
    except NoWayError:
        raise
    except NoPlanError as error:
        return _instead_of_a_sequence(job, error, budget, overlapping)
    if choice.overlap is Overlap.IF_BETTER:
        return _better_of(job, result, budget.extended(), overlapping)
    return result


@contextlib.contextmanager
def refusing_nonlinear(job: Job) -> Iterator[None]:
    """Turn the temporal search's failure on a number that its linear program cannot hold into an error of input."""
    try:
        yield
    except NotLinearError:
        cause = "a number that depends on the schedule may only be added, scaled and compared in a plain condition"
        raise InputError(f"{job.domain.node.place}: {cause}") from None


def _without_overlaps(job: Job, choice: Choice, budget: Budget, one_at_a_time: Planning) -> SearchResult[Solution]:
    try:
        result = one_at_a_time(budget)
    except NoPlanError as error:
        if isinstance(error, NoWayError) or not holds_something_open(job.domain):
            raise
        words = in_words(Reason.NOT_OVERLAPPED, job.settings, choice.why_not_overlapped)
        raise LimitError(f"{error} {words}, so that is not proved.") from None
    if choice.overlap is Overlap.IF_BETTER:
        return SearchResult(result.plan, -math.inf, (*result.reasons, Reason.NOT_OVERLAPPED))
    return result


def _instead_of_a_sequence(
    job: Job, no_sequence: NoPlanError, budget: Budget, overlapping: Planning
) -> SearchResult[Solution]:
    """With motions the search for overlaps can seldom prove anything, so it gets its time only if they are likely."""
    if job.world is None or holds_something_open(job.domain):
        try:
            return overlapping(budget)
        except CutShortError as stop:
            kind = type(limit_error(stop, job.settings))
            raise kind(f"{no_sequence} With overlaps, the search reached its limit with no plan.") from None
    try:
        return overlapping(budget.part(_GLANCE))
    except (InputError, LimitError, NoPlanError):
        raise no_sequence from None


def _better_of(
    job: Job, sequence: SearchResult[Solution], budget: Budget, overlapping: Planning
) -> SearchResult[Solution]:
    try:
        other = overlapping(budget)
    except (LimitError, NoPlanError):
        return SearchResult(sequence.plan, -math.inf, (*sequence.reasons, Reason.NO_OVERLAP_FOUND))
    assert sequence.plan is not None and other.plan is not None
    cost = sequence.plan.search_cost(job)
    if other.plan.search_cost(job) < cost:
        return other
    # Only the bound on plans with overlaps is a bound on all plans.
    if not other.reasons or meets_bound(cost, other.lower_bound):
        return SearchResult(sequence.plan, other.lower_bound)
    return SearchResult(sequence.plan, other.lower_bound, (*sequence.reasons, Reason.OVERLAPS_UNTRIED))
