"""The strategies: which searches run, in what order, and when they stop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from mptp import limits
from mptp.clock import Budget
from mptp.search.best_first import GREEDY, BestFirst, Incumbent
from mptp.search.space import Space
from mptp.settings import Settings

_SCOUT_WEIGHTS = (GREEDY, 2.0, 1.5, 1.2, 1.1, 1.05)
_SCOUT_STEPS, _PROOF_STEPS = 300, 1500  # turns are counted in steps, not seconds, so that runs repeat


@dataclass
class Progress:
    """How far the search has come. Costs are those of the search: from 0, and less is better."""

    incumbent: Incumbent = field(default_factory=Incumbent)
    lower_bound: float = -math.inf
    expansions: int = 0
    cut_short: str = ""  # why; empty if the search ran to its end


Watcher = Callable[[Progress, bool], None]  # told after every step, and whether the step ends a round


def search(space: Space, settings: Settings, budget: Budget, progress: Progress, watcher: Watcher) -> None:
    """Improve on `progress` until no better plan is left, or the budget or the memory is spent."""
    proof = BestFirst(space, progress.incumbent, lazy=settings.strategy != "eager")
    searches = [proof]
    steps = _anytime(space, progress.incumbent, searches) if settings.strategy == "auto" else iter(proof.step, False)
    entry_bytes = 900 + len(space.task.facts) // 6 + 16 * len(space.task.variables)
    earlier = progress.expansions
    for _ in steps:
        best = progress.incumbent.node.cost if progress.incumbent.node else math.inf
        progress.lower_bound = min(best, max(progress.lower_bound, proof.lower_bound))
        progress.expansions = earlier + sum(each.expansions for each in searches)
        watcher(progress, False)
        if budget.spent:
            progress.cut_short = budget.cause
        elif entry_bytes * (sum(each.entries for each in searches) + 2 * space.oracle.calls) > limits.SEARCH_BYTES:
            progress.cut_short = f"The search's memory limit of {limits.SEARCH_BYTES / 1e9:g} GB was reached"
        if progress.cut_short:
            return


def _anytime(space: Space, incumbent: Incumbent, searches: list[BestFirst]) -> Iterator[bool]:
    """Ever less greedy scouts look for better plans, in turns with the search that proves."""
    proof = searches[0]
    for weight in _SCOUT_WEIGHTS[:1] if space.oracle.can_fall else _SCOUT_WEIGHTS:
        searches.append(scout := BestFirst(space, incumbent, weight))
        to_beat, exhausted = incumbent.node, False
        while incumbent.node is to_beat and not exhausted:
            for _ in range(_SCOUT_STEPS):
                exhausted = not scout.step()
                yield True
                if exhausted or incumbent.node is not to_beat:
                    break
            for _ in range(_PROOF_STEPS if incumbent.node else _SCOUT_STEPS):
                if not proof.step():
                    return
                yield True
    yield from iter(proof.step, False)
