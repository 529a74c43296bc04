"""What every search returns."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from mptp.base.reasons import Reason

P = TypeVar("P")
Q = TypeVar("Q")


@dataclass(frozen=True)
class SearchResult(Generic[P]):
    """The best plan that was found, and what is known of better ones.

    With no reasons the answer is proved: the plan is the best, or there is none.
    """

    plan: P | None
    lower_bound: float = -math.inf
    """No plan costs less, in the search's units: from 0, and less is better. It is not cut down to the plan's cost."""
    reasons: tuple[Reason, ...] = ()
    """Why the answer is not proved, the weightiest first."""
    for_belief: float = 0.0
    """The part of `lower_bound` that is for uncertainty and risk, and for the detours that lessen them."""

    def having(self, plan: Q) -> "SearchResult[Q]":
        """The same claims about the same plan in another form."""
        return SearchResult(plan, self.lower_bound, self.reasons, self.for_belief)
