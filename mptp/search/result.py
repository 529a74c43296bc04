"""What every search returns."""

import math
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from mptp.base.reasons import Reason

P = TypeVar("P")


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

    def doubted(self, *reasons: Reason) -> "SearchResult[P]":
        """The same result, with these reasons in front."""
        return replace(self, reasons=tuple(dict.fromkeys((*reasons, *self.reasons))))
