"""What the task search asks of an attachment.

A semantic attachment is code outside the PDDL model, such as a motion planner, that says what an action costs. An
action that needs it makes a *call*. The attachment may remember something between calls, such as the robot's pose and
covariance. That is the *attached state*. The search stores it in its nodes, so the attachment itself stores nothing.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, runtime_checkable

from mptp.pddl.task import Call

S = TypeVar("S", bound=Hashable)
"""The type of the attached state."""


@dataclass(frozen=True, slots=True)
class Outcome(Generic[S]):
    """One way in which a call can end."""

    values: Mapping[str, float]
    """The fluents that the attachment sets, such as `{"external": 12.5}`. They are finite and never negative."""
    state: S
    """The next attached state, which is immutable and hashable."""
    motion: Any = None
    """Whatever the attachment wants back with the finished plan."""


class Attachment(Protocol[S]):
    """Tells the search what an action costs and where it leads. Every method must be a pure function.

    An attachment may also have a method `signature(state)`. The search takes attached states with equal signatures to
    be the same.
    """

    def initial_state(self) -> S:
        """The attached state before the first action."""

    def lower_bound(self, call: Call, state: S | None) -> float:
        """Never more than the cost of any outcome from `state`, or from any state if it is None. 0 always serves."""

    def outcomes(self, call: Call, state: S) -> Iterable[Outcome[S]]:
        """The ways in which the call can end; none if it is infeasible from this state."""


@runtime_checkable
class Placed(Protocol):
    """What an attachment may add if its calls lead to numbered places, so that the search can bound whole tours."""

    def destination(self, call: Call) -> int:
        """The place where every outcome ends; calls to one place have the same outcomes. The start is place 0."""

    def bounds_between(self) -> list[list[float]]:
        """A lower bound on the cost of a call from each place to each place."""
