"""The projection of a task: the part of it that is known without calling the attachment.

A variable or a fact is *hidden* if its value depends on an answer of the attachment, as a battery does that each motion
drains. The projected task never changes what is hidden, and every test of something hidden passes. So each plan of the
task is a plan of the projection too, and a bound on the projection's plans is admissible for the task.
"""

from collections.abc import Sequence
from dataclasses import replace

from mptp.pddl import logic
from mptp.pddl.logic import AnyOf, Condition, Sum, Variable
from mptp.pddl.task import Action, State, Task


class Projection:
    """A task without its answers, the variables `also_hidden`, and whatever depends on those."""

    def __init__(self, task: Task, also_hidden: Sequence[Variable] = ()) -> None:
        self._hidden_facts = 0  # a bit set
        self._hidden_variables = {*task.answers, *also_hidden}
        self.hidden: list[Variable] = []
        """The task's variables that are hidden."""
        self.task = task
        """The projected task. Its actions keep their indices, but take their costs from `Oracle.least_cost`."""
        if not self._hidden_variables:
            return
        self._hide_dependents(task)
        self.hidden = [variable for variable in task.variables if variable in self._hidden_variables]
        self.task = replace(
            task,
            actions=[self._projected_action(action) for action in task.actions],
            initial=self.state(task.initial),
            goal=self._projected_condition(task.goal),
        )

    def state(self, state: State) -> State:
        """The projected state, in which hidden facts are false and hidden variables are 0."""
        if not self.hidden and not self._hidden_facts:
            return state
        values = list(state.values)
        for variable in self.hidden:
            values[variable.slot] = 0.0
        return State(state.facts & ~self._hidden_facts, tuple(values))

    def _hide_dependents(self, task: Task) -> None:
        """Hide whatever an effect computes from something hidden, until nothing more is added."""
        while True:
            before = self._hidden_facts, len(self._hidden_variables)
            for action in task.actions:
                for variable, amount in action.assignments:
                    if self._reads_hidden(amount):
                        self._hidden_variables.add(variable)
                for switch in action.switches:
                    if self._reads_hidden(switch.condition):
                        self._hidden_facts |= switch.add | switch.delete
            if before == (self._hidden_facts, len(self._hidden_variables)):
                return

    def _reads_hidden(self, part: Condition | Sum) -> bool:
        facts, variables = logic.reads(part)
        return bool(facts & self._hidden_facts) or not self._hidden_variables.isdisjoint(variables)

    def _projected_condition(self, condition: Condition) -> Condition:
        visible = ~self._hidden_facts
        parts = [Condition(condition.true & visible, condition.false & visible)]
        for test in condition.tests:
            if isinstance(test, AnyOf):
                parts.append(logic.any_of(self._projected_condition(option) for option in test.options))
            elif not self._reads_hidden(test.amount):
                parts.append(Condition(tests=(test,)))
        return logic.all_of(parts)

    def _projected_action(self, action: Action) -> Action:
        hidden_facts = self._hidden_facts
        switches = [switch for switch in action.switches if not (switch.add | switch.delete) & hidden_facts]
        assignments = [
            (variable, amount) for variable, amount in action.assignments if variable not in self._hidden_variables
        ]
        return replace(
            action,
            condition=self._projected_condition(action.condition),
            answer_condition=logic.TRUE,
            add=action.add & ~hidden_facts,
            delete=action.delete & ~hidden_facts,
            switches=tuple(switches),
            assignments=tuple(assignments),
            cost=logic.ZERO,
        )
