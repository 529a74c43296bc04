"""The part of a task that is known without calling the attachment, and what can be said of the rest."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mptp.pddl import logic
from mptp.pddl.logic import AnyOf, Condition, Positive, Sum, Variable
from mptp.pddl.task import Action, State, Task


class Projection:
    """`task` is a relaxation in which every test of something that depends on an answer passes."""

    def __init__(self, task: Task, also_hidden: Sequence[Variable] = ()) -> None:
        self._facts, self._variables = 0, {*task.answers, *also_hidden}
        spreading = bool(self._variables)
        while spreading:
            before = self._facts, len(self._variables)
            for action in task.actions:
                self._variables.update(v for v, amount in action.assignments if self._depends(amount))
                for switch in action.switches:
                    self._facts |= switch.add | switch.delete if self._depends(switch.condition) else 0
            spreading = before != (self._facts, len(self._variables))
        self.hidden = [variable for variable in task.variables if variable in self._variables]
        self.task = task
        if self._variables:
            actions = [self._action(action) for action in task.actions]
            self.task = replace(task, actions=actions, initial=self.state(task.initial), goal=self._relaxed(task.goal))

    def state(self, state: State) -> State:
        if not self.hidden and not self._facts:
            return state
        values = list(state.values)
        for variable in self.hidden:
            values[variable.slot] = 0.0
        return State(state.facts & ~self._facts, tuple(values))

    def _depends(self, part: Condition | Sum) -> bool:
        facts, variables = logic.reads(part)
        return bool(facts & self._facts) or not self._variables.isdisjoint(variables)

    def _relaxed(self, condition: Condition) -> Condition:
        parts = [Condition(condition.true & ~self._facts, condition.false & ~self._facts)]
        for test in condition.tests:
            if isinstance(test, AnyOf):
                parts.append(logic.any_of(map(self._relaxed, test.options)))
            elif not self._depends(test.amount):
                parts.append(Condition(tests=(test,)))
        return logic.all_of(parts)

    def _action(self, action: Action) -> Action:
        return replace(
            action,
            condition=self._relaxed(action.condition),
            answer_condition=logic.TRUE,
            add=action.add & ~self._facts,
            delete=action.delete & ~self._facts,
            switches=tuple([each for each in action.switches if not (each.add | each.delete) & self._facts]),
            assignments=tuple([each for each in action.assignments if each[0] not in self._variables]),
            cost=logic.ZERO,
        )


def resources(task: Task, candidates: list[Variable]) -> dict[Variable, float]:
    """Those of which more (+1) or less (−1) is never worse, such as a battery or a sum of traces."""
    signs: dict[Variable, set[float]] = {variable: set() for variable in candidates}

    def spoil(*parts: Condition | Sum) -> None:
        for variable in logic.reads(*parts)[1]:
            signs.pop(variable, None)

    def visit(condition: Condition) -> None:
        for test in condition.tests:
            for option in test.options if isinstance(test, AnyOf) else ():
                visit(option)
            for term, factor in test.amount.terms if isinstance(test, Positive) else ():
                if not isinstance(term, Variable):
                    spoil(logic.single(term))
                elif term in signs:
                    signs[term].add(math.copysign(1.0, factor))

    visit(task.goal)
    for action in task.actions if candidates else ():
        visit(action.condition)
        visit(action.answer_condition)
        spoil(action.cost, *[switch.condition for switch in action.switches])
        for variable, amount in action.assignments:
            spoil(Sum(0.0, tuple([(term, f) for term, f in amount.terms if term is not variable or f < 0])))
    return {variable: min(found) for variable, found in signs.items() if len(found) == 1}


def can_raise(task: Task, action: Action, amount: Sum) -> bool:
    """Whether the action could make `amount` larger."""
    if not all(isinstance(term, Variable) for term, _ in amount.terms):
        facts, variables = logic.reads(amount)
        add, delete = action.touched
        return bool(facts & (add | delete)) or any(variable in variables for variable, _ in action.assignments)
    factors, rise = dict(amount.terms), logic.ZERO
    for variable, new in action.assignments:
        if variable in factors:
            rise = rise.plus(new.plus(logic.single(variable), -1.0), factors[variable])
    return rise.span(task.spans.__getitem__)[1] > 0


def irrecoverable(task: Task) -> list[Positive]:
    """The numeric goals that no action can restore once they fail."""
    linear = [test for test in task.goal.tests if isinstance(test, Positive)]
    linear = [test for test in linear if all(isinstance(term, Variable) for term, _ in test.amount.terms)]
    return [test for test in linear if not any(can_raise(task, action, test.amount) for action in task.actions)]
