"""The search's one door to the attachment: it caches, counts and checks the answers, and bounds the costs."""

import math
from collections.abc import Hashable
from typing import Any

from mptp.base.errors import InputError
from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action, Call, Task
from mptp.search.attachment import Attachment, Outcome, Placed

Answered = tuple[tuple[float, ...], Outcome[Any]]


class Oracle:
    def __init__(self, task: Task, attachment: Attachment[Any] | None) -> None:
        self._task, self._attachment = task, attachment
        self._cache: dict[tuple[Call | int, Hashable], list[Answered]] = {}
        self._placed = attachment if isinstance(attachment, Placed) else None
        self._signature = getattr(attachment, "signature", None)
        self.initial_state = attachment.initial_state() if attachment else None
        self.between = self._placed.bounds_between() if self._placed else [[0.0]]
        # By action, a cost is at least base + slope × the attachment's cost.
        self.base = [action.cost.span(task.spans.__getitem__)[0] for action in task.actions]
        self.slope = [max(dict(a.cost.terms).get(task.answers[0], 0.0), 0.0) if a.call else 0.0 for a in task.actions]
        self.destination = [self._destination(action) for action in task.actions]
        self.can_fall = any(base < -EPSILON for base in self.base)
        self._from_anywhere = [self._lower_bound(a.call, None) if a.call else 0.0 for a in task.actions]

    @property
    def calls(self) -> int:
        return len(self._cache)

    def _destination(self, action: Action) -> int:
        if action.call is None:
            return -1
        return self._placed.destination(action.call) if self._placed else 0

    def signature(self, state: Hashable) -> Hashable:
        return self._signature(state) if self._signature else state

    def floor(self, action: Action, place: int, state: Hashable = None) -> float:
        """The least that the action costs from this place and, if given, from this attached state."""
        index = action.index
        if action.call is None:
            return self.base[index]
        least = max(self._from_anywhere[index], self.between[place][self.destination[index]])
        if state is not None:
            least = max(least, self._lower_bound(action.call, state))
        return self.base[index] + self.slope[index] * least if least < math.inf else math.inf

    def _lower_bound(self, call: Call, state: Hashable) -> float:
        assert self._attachment is not None
        return self._attachment.lower_bound(call, state)

    def answers(self, call: Call, state: Hashable) -> list[Answered]:
        assert self._attachment is not None
        key = self._placed.destination(call) if self._placed else call, state
        try:
            known = self._cache.get(key)
        except TypeError:
            raise InputError(f"the attachment's state must be hashable, and {state!r} is not") from None
        if known is None:
            least = max(self._lower_bound(call, state), self._lower_bound(call, None))
            known = [(self._checked(call, each, least), each) for each in self._attachment.outcomes(call, state)]
            self._cache[key] = known
        return known

    def _checked(self, call: Call, outcome: Outcome[Any], least: float) -> tuple[float, ...]:
        def fault(cause: str) -> InputError:
            return InputError(f"the attachment's answer to ({' '.join((call.fluent, *call.args))}) {cause}")

        values = []
        for answer in self._task.answers:
            if answer.name not in outcome.values and answer.name in self._task.answers_read:
                raise fault(f"has no value for ({answer.name}), which the domain reads")
            values.append(float(outcome.values.get(answer.name, 0.0)))
            if not 0 <= values[-1] < math.inf:
                raise fault(f"sets ({answer.name}) to {values[-1]}; it must be finite and not negative")
        if self._task.answers[0].name in outcome.values and values[0] < least * (1 - 1e-9) - EPSILON:
            raise fault(f"costs {values[0]:g}, less than its own lower bound of {least:g}")
        return tuple(values)
