"""The incumbent, which is the best plan found so far, and a lower bound on the optimum.

Several searches share one incumbent, and each prunes what cannot beat it, as in branch and bound. Costs are those of
the search: they start from 0, and less is better.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mptp.base.reasons import Reason
from mptp.pddl.logic import EPSILON
from mptp.search.result import SearchResult
from mptp.search.space import Node

Watcher = Callable[[bool], None]
"""A search calls this to report progress. The argument says whether a round, such as one of PETLON's, has ended."""


@dataclass
class Incumbent:
    """The best plan so far, and what has been proved of the optimum."""

    best: Node | None = None
    """The last node of the best plan."""
    lower_bound: float = -math.inf
    """No plan costs less."""
    expansions: int = 0
    """How many nodes all the searches have expanded."""
    is_exact: bool = True
    """Whether the attachment offers every outcome that matters. If not, a search of its outcomes proves nothing."""

    @property
    def best_cost(self) -> float:
        """The cost of the best plan, which is infinite while there is none."""
        if self.best is None:
            return math.inf
        return self.best.cost

    def is_beaten_by(self, cost: float) -> bool:
        """Whether a plan of this cost would be better by more than a rounding error."""
        if self.best is None:
            return cost < math.inf
        best_cost = self.best.cost
        return cost < best_cost - EPSILON * max(1.0, abs(best_cost))

    def offer(self, node: Node) -> None:
        """Keep the plan that ends in this goal node, if it is better."""
        if self.is_beaten_by(node.cost):
            self.best = node

    def raise_bound(self, bound_on_better_plans: float) -> None:
        """Take note that every plan that beats the incumbent costs at least this much.

        That is what the front of an A* queue proves. It says nothing of the incumbent itself, because the queue drops
        whatever cannot beat it, and an empty queue gives infinity. The optimum is either one of those better plans or
        the incumbent, so the lower bound is the lesser of the two costs.

        `lower_bound <= best_cost` therefore holds even if the bound is false. Test a bound before it gets here.
        """
        has_bound = self.lower_bound > -math.inf
        if has_bound and not self.is_exact:
            # The first bound is the heuristic's, which holds for all outcomes. Later ones rest on those on offer.
            return
        strongest = max(self.lower_bound, bound_on_better_plans)
        self.lower_bound = min(self.best_cost, strongest)

    def result(self, *reasons: Reason) -> SearchResult[Node]:
        """The result of a search that stops now. With no reasons, it has proved its answer."""
        return SearchResult(self.best, self.lower_bound, reasons)
