"""All that the search learns from the attachment passes through the oracle.

It caches, counts and checks the attachment's answers. It also bounds an action's cost from below without making the
action's call, which is what lazy A* and the heuristics need.
"""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

from mptp.base.errors import InputError
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, Call, Task
from mptp.search.attachment import Attachment, Outcome, Placed

START = 0
"""The place before the first call. It is the only place if the attachment is not `Placed`."""
NOWHERE = -1
"""Stands for no place, such as the destination of an action that does not move."""

_RELATIVE_ROUNDING = 1e-9  # the share by which a cost may fall short of its own lower bound


class Answered(NamedTuple):
    """One outcome of a call, after it was checked."""

    answers: tuple[float, ...]
    """The outcome's values, in the order of `Task.answers`. The first is the call's cost."""
    outcome: Outcome[Any]
    """The outcome as the attachment gave it."""


class Oracle:
    """Answers calls, and bounds the costs of actions. A task that makes no calls needs no attachment.

    An action costs at least `base + slope × c`, where c is the cost of its call.
    """

    def __init__(
        self, task: Task, attachment: Attachment[Any] | None, between: list[list[float]] | None = None
    ) -> None:
        """`between` takes the place of the attachment's own bounds between places."""
        self._task = task
        self._attachment = attachment
        self._placed: Placed | None = None
        self._signature = getattr(attachment, "signature", None)
        self._cache: dict[tuple[Call | int, Hashable], list[Answered]] = {}

        self.initial_state: Any = None
        """The attached state before the first action."""
        self.between = [[0.0]]
        """A lower bound on the cost of a call, as `between[origin][destination]`."""
        if attachment:
            self.initial_state = attachment.initial_state()
        if isinstance(attachment, Placed):
            self._placed = attachment
            self.between = between or attachment.bounds_between()

        self.base = [self._base_of(action) for action in task.actions]
        """For each action, the least that it costs if its call is free."""
        self.slope = [self._slope_of(action) for action in task.actions]
        """For each action, how much its cost rises with that of its call."""
        self.destination = [self._destination_of(action) for action in task.actions]
        """For each action, the place to which its call leads, or NOWHERE if it makes none."""
        self.can_fall = any(base < -EPSILON for base in self.base)
        """Whether an action may cost less than nothing. Then the cost so far is no bound on a plan's cost."""
        self._bound_from_anywhere = [self._bound_from_anywhere_of(action) for action in task.actions]

    @property
    def calls(self) -> int:
        """How many different calls the attachment has answered."""
        return len(self._cache)

    @property
    def has_places(self) -> bool:
        """Whether the calls lead to numbered places."""
        return len(self.between) > 1

    def signature(self, attached: Hashable) -> Hashable:
        """A value that is equal for attached states that the search may take to be the same."""
        if self._signature is None:
            return attached
        return self._signature(attached)

    def least_cost(self, action: Action, place: int, attached: Hashable = None) -> float:
        """A lower bound on the action's cost from this place and, if it is given, from this attached state."""
        index = action.index
        if action.call is None:
            return self.base[index]
        call_cost = max(self._bound_from_anywhere[index], self.between[place][self.destination[index]])
        if attached is not None:
            call_cost = max(call_cost, self._lower_bound(action.call, attached))
        if call_cost < math.inf:
            return self.base[index] + self.slope[index] * call_cost
        return math.inf

    def answers(self, call: Call, attached: Hashable) -> list[Answered]:
        """The ways in which the call can end from this attached state. The attachment is asked only once."""
        # Calls to one place have the same outcomes, so they share an entry.
        question = self._placed.destination(call) if self._placed else call
        try:
            known = self._cache.get((question, attached))
        except TypeError:
            raise InputError(f"the attachment's state must be hashable, and {attached!r} is not") from None
        if known is None:
            known = self._ask(call, attached)
            self._cache[question, attached] = known
        return known

    def _ask(self, call: Call, attached: Hashable) -> list[Answered]:
        assert self._attachment is not None
        bound = max(self._lower_bound(call, attached), self._lower_bound(call, None))
        outcomes = self._attachment.outcomes(call, attached)
        return [Answered(self._checked_answers(call, outcome, bound), outcome) for outcome in outcomes]

    def _checked_answers(self, call: Call, outcome: Outcome[Any], lower_bound: float) -> tuple[float, ...]:
        """The outcome's values in the task's order. Raises InputError if they break the attachment's contract."""
        values = []
        for answer in self._task.answers:
            if answer.name not in outcome.values and answer.name in self._task.answers_read:
                raise _faulty_answer(call, f"has no value for ({answer.name}), which the domain reads")
            value = float(outcome.values.get(answer.name, 0.0))
            if not 0 <= value < math.inf:
                raise _faulty_answer(call, f"sets ({answer.name}) to {value}; it must be finite and not negative")
            values.append(value)
        cost = values[0]
        states_cost = self._task.answers[0].name in outcome.values
        if states_cost and cost < lower_bound * (1 - _RELATIVE_ROUNDING) - EPSILON:
            raise _faulty_answer(call, f"costs {cost:g}, less than its own lower bound of {lower_bound:g}")
        return tuple(values)

    def _lower_bound(self, call: Call, attached: Hashable) -> float:
        assert self._attachment is not None
        return self._attachment.lower_bound(call, attached)

    def _base_of(self, action: Action) -> float:
        lowest, _ = action.cost.span(self._task.spans.__getitem__)
        return lowest

    def _slope_of(self, action: Action) -> float:
        if action.call is None:
            return 0.0
        factors = dict(action.cost.terms)
        call_cost = self._task.answers[0]
        return max(factors.get(call_cost, 0.0), 0.0)

    def _destination_of(self, action: Action) -> int:
        if action.call is None:
            return NOWHERE
        if self._placed is None:
            return START
        return self._placed.destination(action.call)

    def _bound_from_anywhere_of(self, action: Action) -> float:
        if action.call is None:
            return 0.0
        return self._lower_bound(action.call, None)


def _faulty_answer(call: Call, fault: str) -> InputError:
    words = " ".join((call.fluent, *call.args))
    return InputError(f"the attachment's answer to ({words}) {fault}")
