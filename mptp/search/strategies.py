"""The best-first strategies: which searches run, in what order, and when they stop."""

import math
from collections.abc import Callable, Iterator

from mptp.base import clock
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.search.best_first import GREEDY, BestFirst
from mptp.search.heuristics.table import Table
from mptp.search.incumbent import Incumbent, Watcher
from mptp.search.result import SearchResult
from mptp.search.space import Node, Space

_SCOUT_WEIGHTS = (GREEDY, 2.0, 1.5, 1.2, 1.1, 1.05)  # each about halves the slack of the last
_SCOUT_STEPS, _PROOF_STEPS = 300, 1500  # turns are counted in steps, not seconds, so that runs repeat


def search(
    space: Space, settings: Settings, progress: Incumbent, watch: Watcher, is_enough: Callable[[], bool]
) -> SearchResult[Node]:
    """Improve on `progress` until no better plan is left. Raises CutShortError when the time or the memory is spent."""
    proof = BestFirst(space, progress, lazy=settings.strategy != "eager")
    progress.raise_bound(-math.inf if space.oracle.can_fall else space.to_go(space.root))
    # An exact table leads A* straight to a plan, so a tour pays only without one, or to mend a plan of an earlier run.
    is_lost = not isinstance(space.heuristic, Table) or progress.best is not None
    if settings.strategy == "tour" or (settings.strategy == "auto" and is_lost):
        with clock.setup:
            from mptp.search.tour import plan_tour
        plan_tour(space, settings, progress, watch)
    if settings.strategy == "tour":
        if progress.is_beaten_by(progress.lower_bound):
            return progress.result(Reason.TOUR)
        return progress.result()
    searches = [proof]
    for _ in _anytime(space, progress, searches) if settings.strategy == "auto" else iter(proof.step, False):
        progress.raise_bound(proof.lower_bound)
        watch(False)
        space.check_limits(sum(each.entries for each in searches))
        if is_enough():
            return progress.result(Reason.TOO_MANY_ORDERS)
    return progress.result()


def _anytime(space: Space, progress: Incumbent, searches: list[BestFirst]) -> Iterator[bool]:
    """Ever less greedy scouts look for better plans, in turns with the search that proves."""
    proof = searches[0]
    weights = _SCOUT_WEIGHTS[:1] if space.oracle.can_fall else _SCOUT_WEIGHTS
    for weight in () if progress.best else weights:
        searches.append(scout := BestFirst(space, progress, weight))
        to_beat, exhausted = progress.best, False
        while progress.best is to_beat and not exhausted:
            for _ in range(_SCOUT_STEPS):
                exhausted = not scout.step()
                yield True
                if exhausted or progress.best is not to_beat:
                    break
            for _ in range(_PROOF_STEPS if progress.best else _SCOUT_STEPS):
                if not proof.step():
                    return
                yield True
    yield from iter(proof.step, False)
