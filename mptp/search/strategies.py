"""The strategies `astar`, `eager`, `auto` and `tour`: which searches run, in what order, and when they stop.

`astar` and `eager` run A* alone. `auto` is an anytime search. It finds a first plan with a tour or a greedy search, and
in the second case restarts weighted A* with falling weights to improve it. A* takes turns with those, and is the one
that proves the incumbent optimal. `tour` proves nothing, unless its plan meets the heuristic's bound.
"""

from collections.abc import Callable, Iterator

from mptp.base import clock
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.search.best_first import GREEDY, BestFirst
from mptp.search.heuristics.table import Table
from mptp.search.incumbent import Incumbent, Watcher
from mptp.search.result import SearchResult
from mptp.search.space import Node, Space

_WEIGHTS = (GREEDY, 2.0, 1.5, 1.2, 1.1, 1.05)  # each about halves the last one's excess over 1

# Turns are counted in steps, not seconds, so that runs repeat. A* gets the long turns once there is a plan to prove.
_SHORT_TURN = 300
_LONG_TURN = 1500


def search(
    space: Space, settings: Settings, incumbent: Incumbent, watch: Watcher, is_enough: Callable[[], bool]
) -> SearchResult[Node]:
    """Improve the incumbent until no better plan is left, or until `is_enough` says that the caller will take over.

    Raises CutShortError when the time or the memory is spent. The incumbent then holds the best plan so far.
    """
    astar = BestFirst(space, incumbent, lazy=settings.strategy != "eager")
    # This bounds every plan in the space, and so those that beat the incumbent, which may come from an earlier space.
    incumbent.raise_bound(space.bound_at_root())

    if _starts_with_tour(space, settings, incumbent):
        with clock.setup:  # tours load numba
            from mptp.search.tour import plan_tour
        plan_tour(space, settings, incumbent, watch)
    if settings.strategy == "tour":
        if incumbent.is_beaten_by(incumbent.lower_bound):
            return incumbent.result(Reason.TOUR)
        return incumbent.result()

    searches = [astar]
    steps = _steps_of(astar)
    if settings.strategy == "auto":
        steps = _anytime_steps(space, incumbent, astar, searches)
    for _ in steps:
        incumbent.raise_bound(astar.lower_bound)
        watch(False)
        space.check_limits(sum(each.entries for each in searches))
        if is_enough():
            return incumbent.result(Reason.TOO_MANY_ORDERS)
    return incumbent.result()


def _starts_with_tour(space: Space, settings: Settings, incumbent: Incumbent) -> bool:
    if settings.strategy != "auto":
        return settings.strategy == "tour"
    # An exact table leads A* straight to a plan, so a tour pays only without one, or to mend a plan of an earlier run.
    return not isinstance(space.heuristic, Table) or incumbent.best is not None


def _steps_of(best_first: BestFirst) -> Iterator[None]:
    """Run one search to its end, and yield after each step."""
    while best_first.step():
        yield


def _anytime_steps(space: Space, incumbent: Incumbent, astar: BestFirst, searches: list[BestFirst]) -> Iterator[None]:
    """Run weighted searches in turns with A* until A* ends, and yield after each step.

    Each weighted search gives way to the next when the incumbent improves or when it runs out of nodes. It is added to
    `searches`, so that its memory is counted.
    """
    for weight in _weights(space, incumbent):
        weighted = BestFirst(space, incumbent, weight)
        searches.append(weighted)
        plan_to_beat = incumbent.best
        has_nodes = True
        while has_nodes and incumbent.best is plan_to_beat:
            for _ in range(_SHORT_TURN):
                has_nodes = weighted.step()
                yield
                if not has_nodes or incumbent.best is not plan_to_beat:
                    break
            astar_turn = _SHORT_TURN if incumbent.best is None else _LONG_TURN
            for _ in range(astar_turn):
                if not astar.step():
                    return
                yield
    yield from _steps_of(astar)


def _weights(space: Space, incumbent: Incumbent) -> tuple[float, ...]:
    """The weights of the searches that are worth running beside A*."""
    if incumbent.best is not None:
        return ()  # a tour or an earlier run has already found a good plan
    if space.oracle.can_fall:
        return (GREEDY,)  # the other weights would all search breadth first, as A* then does
    return _WEIGHTS
