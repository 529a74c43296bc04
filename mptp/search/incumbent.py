"""How far a search has come. Costs are those of the search: from 0, and less is better."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.search.result import SearchResult
from mptp.search.space import Node


@dataclass
class Incumbent:
    best: Node | None = None  # the best plan so far, by its last node
    lower_bound: float = -math.inf
    expansions: int = 0
    is_exact: bool = True  # whether the attachment offers every outcome that matters; if not, only a relaxation bounds

    @property
    def best_cost(self) -> float:
        return self.best.cost if self.best else math.inf

    def is_beaten_by(self, cost: float) -> bool:
        return cost < (self.best.cost - EPSILON * max(1.0, abs(self.best.cost)) if self.best else math.inf)

    def offer(self, node: Node) -> None:
        if self.is_beaten_by(node.cost):
            self.best = node

    def result(self, *reasons: Reason) -> SearchResult[Node]:
        """What a search returns that ends here, for these reasons or because nothing is left to try."""
        return SearchResult(self.best, self.lower_bound, reasons)

    def raise_bound(self, bound: float) -> None:
        if self.is_exact or self.lower_bound == -math.inf:
            self.lower_bound = min(self.best_cost, max(self.lower_bound, bound))


Watcher = Callable[[bool], None]  # told after every step whether that step ends a round
