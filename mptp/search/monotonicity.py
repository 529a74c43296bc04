"""Reads from a task's actions which way its numbers can move, and which way is better.

The search prunes with this, so every answer errs on the safe side: in doubt, a variable is no resource, and an action
can raise an amount.
"""

import math

from mptp.pddl import logic
from mptp.pddl.logic import AnyOf, Condition, Positive, Sum, Variable
from mptp.pddl.task import Action, Task


def resource_signs(task: Task, candidates: list[Variable]) -> dict[Variable, float]:
    """The candidates that are resources: +1 if more is never worse, as of a battery, and −1 if less is never worse.

    All comparisons must favour a resource in the same direction, and nothing else may read it but its own updates.
    """
    if not candidates:
        return {}
    uses = _Uses(candidates)
    uses.note_condition(task.goal)
    for action in task.actions:
        uses.note_action(action)
    return {variable: min(signs) for variable, signs in uses.signs.items() if len(signs) == 1}


class _Uses:
    """Collects how a task reads the variables that may be resources."""

    def __init__(self, candidates: list[Variable]) -> None:
        self.signs: dict[Variable, set[float]] = {variable: set() for variable in candidates}
        """For each variable that is still a candidate, the signs of its factors in comparisons `amount > 0`."""

    def note_action(self, action: Action) -> None:
        self.note_condition(action.condition)
        self.note_condition(action.answer_condition)
        self._disqualify(action.cost)
        for switch in action.switches:
            self._disqualify(switch.condition)
        for variable, amount in action.assignments:
            for term, factor in amount.terms:
                keeps_order = term is variable and factor >= 0  # whoever had more before has no less after
                if not keeps_order:
                    self._disqualify(logic.single(term))

    def note_condition(self, condition: Condition) -> None:
        for test in condition.tests:
            if isinstance(test, AnyOf):
                for option in test.options:
                    self.note_condition(option)
            else:
                self._note_comparison(test)

    def _note_comparison(self, test: Positive) -> None:
        for term, factor in test.amount.terms:
            if not isinstance(term, Variable):
                self._disqualify(logic.single(term))
            elif term in self.signs:
                self.signs[term].add(math.copysign(1.0, factor))

    def _disqualify(self, part: Condition | Sum) -> None:
        """No variable that this part reads is a resource."""
        _, variables = logic.reads(part)
        for variable in variables:
            self.signs.pop(variable, None)


def can_raise(task: Task, action: Action, amount: Sum) -> bool:
    """Whether the action could make `amount` larger."""
    if not _is_linear(amount):
        return can_change(action, *logic.reads(amount))
    factors = dict(amount.terms)
    rise = logic.ZERO
    for variable, new_value in action.assignments:
        if variable in factors:
            change = new_value.plus(logic.single(variable), -1.0)
            rise = rise.plus(change, factors[variable])
    _, highest = rise.span(task.spans.__getitem__)
    return highest > 0


def can_change(action: Action, facts: int, variables: list[Variable]) -> bool:
    """Whether the action has an effect on one of these facts, which are a bit set, or on one of these variables."""
    add, delete = action.touched
    if facts & (add | delete):
        return True
    return any(variable in variables for variable, _ in action.assignments)


def irrecoverable_goals(task: Task) -> list[Positive]:
    """The numeric goals that no action can restore once they fail, so that a state that fails one is a dead end."""
    goals = []
    for test in task.goal.tests:
        if not isinstance(test, Positive) or not _is_linear(test.amount):
            continue
        if not any(can_raise(task, action, test.amount) for action in task.actions):
            goals.append(test)
    return goals


def _is_linear(amount: Sum) -> bool:
    return all(isinstance(term, Variable) for term, _ in amount.terms)
