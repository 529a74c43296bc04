"""Plans a task as a tour, after Zhang and Shah, "Co-optimizing task and motion planning" (2016).

It finds the stops (`tour_problem.py`), orders them on estimates (`reordering.py`), and carries the order out leg by
leg, repairing it as the true costs come in (`tour_refinement.py`). Where a leg's cost depends on the legs before it,
whole orders are compared instead (`tour_pricing.py`). Every plan is valid, but none is proved to be the best, and a
task may have a plan that no tour finds.
"""

import math

import numpy as np

from mptp.base.clock import ORDERING_SHARE
from mptp.base.errors import CutShortError, InputError
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.search.incumbent import Incumbent, Watcher
from mptp.search.reordering import nearest_neighbour, with_restarts
from mptp.search.space import Space
from mptp.search.tour_pricing import Pricer, best_proposal
from mptp.search.tour_problem import TourProblem, find_tour_problem
from mptp.search.tour_refinement import Refiner

_MIN_STOPS_FOR_AUTO = 8  # with the start and the end; best-first search orders fewer quickly by itself
_ROUNDS = 3  # orders that are carried out; each starts from the costs that the last one learnt
_KICKS_PER_STOP = 100  # enough for the optimum on TSPLIB's small instances
_NEVER_REORDER = math.inf  # as theta: no surprise in a leg's cost is large enough


def plan_tour(space: Space, settings: Settings, incumbent: Incumbent, watch: Watcher) -> None:
    """Offer the incumbent some tours.

    If the user asked for the strategy `tour`, it raises InputError for a task that is no tour, and CutShortError if
    it finds none. Otherwise it leaves such a task to the other searches.
    """
    space.budget.check()
    problem = find_tour_problem(space.projection.task, space.oracle)
    was_asked_for = settings.strategy == "tour"
    if was_asked_for and problem is None:
        raise InputError(
            "this task is not a tour: it has no two fixed places that every plan must visit (a goal such as "
            "'any three of these' names none); use --strategy auto"
        )
    if problem is None:
        return
    if not was_asked_for and len(problem.facts) < _MIN_STOPS_FOR_AUTO:
        return

    random = np.random.default_rng(settings.seed)
    if incumbent.is_exact:
        _order_and_repair(space, problem, incumbent, watch, random, settings.theta)
    else:
        _order_and_compare(space, problem, incumbent, watch, random)

    may_have_plan = incumbent.lower_bound < math.inf
    if was_asked_for and incumbent.best is None and may_have_plan:
        raise CutShortError(Reason.NO_TOUR)


def _order_and_repair(
    space: Space, problem: TourProblem, incumbent: Incumbent, watch: Watcher, random: np.random.Generator, theta: float
) -> None:
    """For legs that cost the same in any order, so that what one round learns serves the next."""
    refiner = Refiner(space, problem, incumbent)
    order = nearest_neighbour(problem.costs, problem.orderings)
    tried = []
    for _ in range(_ROUNDS):
        order = _reordered(space, problem, incumbent, order, random)
        if order in tried:
            return
        tried.append(order)
        order = refiner.refine(order, theta)
        tried.append(order)
        watch(True)
        if incumbent.best is None:
            return


def _order_and_compare(
    space: Space, problem: TourProblem, incumbent: Incumbent, watch: Watcher, random: np.random.Generator
) -> None:
    """For legs whose costs depend on those before them, so that only whole tours can be compared."""
    refiner = Refiner(space, problem, incumbent)
    estimates = problem.costs.copy()
    order = nearest_neighbour(problem.costs, problem.orderings)
    order = refiner.refine(_reordered(space, problem, incumbent, order, random), _NEVER_REORDER)
    watch(True)
    if incumbent.best is None:
        return

    # The costs that were learnt hold only for that one order. Of them, keep just which legs are impossible.
    problem.costs[:] = np.where(np.isfinite(problem.costs), estimates, math.inf)
    calls = {space.oracle.destination[action.index]: action.call for action in space.task.actions if action.call}
    pricer = Pricer(problem, space.oracle, calls)
    order = best_proposal(problem, pricer, order, random, is_late=lambda: space.budget.is_past(ORDERING_SHARE))
    refiner.refine(order, _NEVER_REORDER)
    watch(True)


def _reordered(
    space: Space, problem: TourProblem, incumbent: Incumbent, order: list[int], random: np.random.Generator
) -> list[int]:
    """A better order. Until there is a plan, it leaves time to carry that order out."""
    share = ORDERING_SHARE if incumbent.best is None else 1.0
    kicks = _KICKS_PER_STOP * len(order)
    return with_restarts(problem.costs, problem.orderings, order, random, kicks, lambda: space.budget.is_past(share))
