"""The delete relaxation of a task, in which whatever becomes true stays true.

Each plan of the task is a relaxed plan too, so a lower bound on relaxed plans is admissible. The relaxation is written
as plain *operators* that need some *propositions* and give others, in arrays that kernels can read.

- A fact is a proposition, and so is the negation of a fact that some condition wants false.
- A numeric comparison is a proposition, which any action gives that can raise the compared amount.
- A disjunction is a proposition, which a free operator gives for each of its options.
- A conditional effect is a free operator, which needs its condition and that its action was applied.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from mptp.base import clock
from mptp.base.compiled import Array, Ints1D
from mptp.pddl import logic
from mptp.pddl.logic import AnyOf, Condition, Positive, Variable, bits
from mptp.pddl.task import Action, State, Task
from mptp.search.monotonicity import can_raise


class Lists(NamedTuple):
    """Lists of integers, packed into two arrays. List i is `items[starts[i]:starts[i + 1]]`."""

    starts: Ints1D
    """Where each list starts, and then where the last one ends."""
    items: Ints1D
    """All the lists, one after another."""


class Graph(NamedTuple):
    """The relaxed task. Operator i is action i, and the operators after the last action are free."""

    needs: Lists
    """For each operator, its preconditions. It has at least one."""
    gives: Lists
    """For each operator, its effects."""
    needed_by: Lists
    """For each proposition, the operators that need it."""
    given_by: Lists
    """For each proposition, the operators that give it."""
    goal: int
    """The one proposition that stands for the whole goal."""

    @property
    def operator_count(self) -> int:
        """The number of operators."""
        return len(self.needs.starts) - 1

    @property
    def proposition_count(self) -> int:
        """The number of propositions."""
        return len(self.needed_by.starts) - 1


class _Effect(NamedTuple):
    """The facts that an operator adds and deletes in the task, as bit sets."""

    operator: int
    add: int
    delete: int


class Relaxation:
    """Builds the graph of a task, and translates the task's states and costs for it. Proposition i is fact i."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._always_true = len(task.facts)  # the precondition of an operator that has no other
        self._proposition_count = self._always_true + 1
        self._negation_of: dict[int, int] = {}
        self._proposition_of: dict[Positive | AnyOf, int] = {}
        self._needs: list[list[int]] = [[] for _ in task.actions]
        self._gives: list[list[int]] = [[] for _ in task.actions]

        effects = []
        for action in clock.checking(task.actions):
            effects += self._add_action(action)
        goal = self._new_proposition()
        self._new_operator(self._preconditions(task.goal), [goal])

        # Only now that every condition has been read is it known which negations and comparisons matter.
        for effect in clock.checking(effects):
            self._give_facts(effect)
        self._comparisons = [
            (test, proposition) for test, proposition in self._proposition_of.items() if isinstance(test, Positive)
        ]
        self._give_comparisons()
        self._negated_facts = np.array(list(self._negation_of), np.int64)
        self._negations = np.array(list(self._negation_of.values()), np.int64)

        self.graph = Graph(
            needs=_packed(self._needs),
            gives=_packed(self._gives),
            needed_by=_packed(self._by_proposition(self._needs)),
            given_by=_packed(self._by_proposition(self._gives)),
            goal=goal,
        )
        """The relaxed task."""

    def holding(self, state: State) -> Array:
        """For each proposition, 1 if it is true in the state and 0 if not. Disjunctions are left to their operators."""
        true_bits = state.facts | (1 << self._always_true)
        true_bytes = true_bits.to_bytes(self._proposition_count // 8 + 1, "little")
        holding = np.unpackbits(np.frombuffer(true_bytes, np.uint8), count=self._proposition_count, bitorder="little")
        if self._negation_of:
            holding[self._negations] = 1 - holding[self._negated_facts]
        for comparison, proposition in self._comparisons:
            try:
                holding[proposition] = comparison.holds(*state)
            except ZeroDivisionError:
                continue  # an undefined comparison is false
        return holding

    def operator_costs(self, action_costs: Sequence[float]) -> Array:
        """A cost for each operator, given one for each action."""
        free_operators = len(self._needs) - len(action_costs)
        return np.concatenate([action_costs, np.zeros(free_operators)])

    def _new_proposition(self) -> int:
        self._proposition_count += 1
        return self._proposition_count - 1

    def _new_operator(self, needs: list[int], gives: list[int]) -> int:
        self._needs.append(needs)
        self._gives.append(gives)
        return len(self._needs) - 1

    def _add_action(self, action: Action) -> list[_Effect]:
        """Set the preconditions of the action's operators, and return their effects."""
        self._needs[action.index] = self._preconditions(action.condition)
        effects = [_Effect(action.index, action.add, action.delete & ~action.add)]
        if action.switches:
            # Conditional effects hang on one proposition, so that the action is paid for once.
            was_applied = self._new_proposition()
            self._gives[action.index].append(was_applied)
            for switch in action.switches:
                operator = self._new_operator([was_applied, *self._preconditions(switch.condition)], [])
                effects.append(_Effect(operator, switch.add, switch.delete))
        return effects

    def _preconditions(self, condition: Condition) -> list[int]:
        """The propositions that together stand for the condition. Those that do not exist yet are made."""
        propositions = set(bits(condition.true))
        for fact in bits(condition.false):
            if fact not in self._negation_of:
                self._negation_of[fact] = self._new_proposition()
            propositions.add(self._negation_of[fact])
        for test in condition.tests:
            if test not in self._proposition_of:
                self._add_test(test)
            propositions.add(self._proposition_of[test])
        if not propositions:
            return [self._always_true]
        return sorted(propositions)

    def _add_test(self, test: Positive | AnyOf) -> None:
        proposition = self._new_proposition()
        self._proposition_of[test] = proposition
        if isinstance(test, AnyOf):
            for option in test.options:
                self._new_operator(self._preconditions(option), [proposition])

    def _give_facts(self, effect: _Effect) -> None:
        gives = self._gives[effect.operator]
        gives.extend(bits(effect.add))
        for fact in bits(effect.delete):
            if fact in self._negation_of:
                gives.append(self._negation_of[fact])

    def _give_comparisons(self) -> None:
        writers: dict[Variable, list[Action]] = defaultdict(list)
        for action in self._task.actions:
            for variable, _ in action.assignments:
                writers[variable].append(action)
        for comparison, proposition in self._comparisons:
            facts, variables = logic.reads(comparison.amount)
            candidates: Collection[Action] = self._task.actions
            if not facts:  # then only the actions that write its variables can change it
                candidates = set(chain.from_iterable(writers[variable] for variable in variables))
            for action in candidates:
                if can_raise(self._task, action, comparison.amount):
                    self._gives[action.index].append(proposition)

    def _by_proposition(self, by_operator: list[list[int]]) -> list[list[int]]:
        """For each proposition, the operators whose lists hold it."""
        operators: list[list[int]] = [[] for _ in range(self._proposition_count)]
        for operator, propositions in enumerate(by_operator):
            for proposition in propositions:
                operators[proposition].append(operator)
        return operators


def _packed(lists: list[list[int]]) -> Lists:
    lengths = [len(each) for each in lists]
    return Lists(starts=np.cumsum([0, *lengths]), items=np.fromiter(chain.from_iterable(lists), np.int64))
