"""The delete relaxation of a task, as plain operators over propositions."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.pddl import logic
from mptp.pddl.logic import AnyOf, Condition, Positive, Variable, bits
from mptp.pddl.task import Action, State, Task
from mptp.search.projection import can_raise


class Lists(NamedTuple):
    """List i is items[starts[i]:starts[i + 1]]."""

    starts: Array
    items: Array


class Graph(NamedTuple):
    """Operator i is action i. Later operators are free and stand for disjunctions and conditional effects."""

    needs: Lists
    gives: Lists
    needed_by: Lists
    given_by: Lists
    goal: int


class Relaxation:
    """A negated fact is a proposition of its own. A numeric test is given by any action that can raise it."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._always = len(task.facts)
        self._count = self._always + 1
        self._negations: dict[int, int] = {}
        self._tests: dict[Positive | AnyOf, int] = {}
        self._needs: list[list[int]] = [[] for _ in task.actions]
        self._gives: list[list[int]] = [[] for _ in task.actions]
        changes = [(action.index, action.add, action.delete & ~action.add) for action in task.actions]
        for action in task.actions:
            self._needs[action.index] = self._propositions(action.condition)
            if action.switches:
                # Conditional effects hang on one proposition, so that the action is paid for once.
                self._gives[action.index].append(applied := self._new())
                for switch in action.switches:
                    operator = self._operator([applied, *self._propositions(switch.condition)], [])
                    changes.append((operator, switch.add, switch.delete))
        goal = self._new()
        self._operator(self._propositions(task.goal), [goal])
        for operator, add, delete in changes:
            self._gives[operator] += [*bits(add), *(self._negations[f] for f in bits(delete) if f in self._negations)]
        self._numeric = [(test, number) for test, number in self._tests.items() if isinstance(test, Positive)]
        self._give_numeric_tests()
        self.graph = Graph(
            _lists(self._needs), _lists(self._gives), self._inverse(self._needs), self._inverse(self._gives), goal
        )
        self._negated = np.array(list(self._negations.items()), np.int64).reshape(-1, 2).T

    def holding(self, state: State) -> Array:
        """1 for each proposition that is true in the state."""
        packed = (state.facts | 1 << self._always).to_bytes(self._count // 8 + 1, "little")
        true = np.unpackbits(np.frombuffer(packed, np.uint8), count=self._count, bitorder="little")
        if self._negations:
            true[self._negated[1]] = 1 - true[self._negated[0]]
        for test, number in self._numeric:
            try:
                true[number] = test.holds(*state)
            except ZeroDivisionError:
                continue
        return true

    def costs(self, by_action: Sequence[float]) -> Array:
        return np.concatenate([by_action, np.zeros(len(self._needs) - len(by_action))])

    def _new(self) -> int:
        self._count += 1
        return self._count - 1

    def _operator(self, needs: list[int], gives: list[int]) -> int:
        self._needs.append(needs)
        self._gives.append(gives)
        return len(self._needs) - 1

    def _propositions(self, condition: Condition) -> list[int]:
        for fact in bits(condition.false):
            if fact not in self._negations:
                self._negations[fact] = self._new()
        for test in condition.tests:
            if test not in self._tests:
                number = self._tests[test] = self._new()
                for option in test.options if isinstance(test, AnyOf) else ():
                    self._operator(self._propositions(option), [number])
        negations = (self._negations[fact] for fact in bits(condition.false))
        return sorted({*bits(condition.true), *negations, *map(self._tests.__getitem__, condition.tests)}) or [
            self._always
        ]

    def _give_numeric_tests(self) -> None:
        writers: dict[Variable, list[Action]] = defaultdict(list)
        for action in self._task.actions:
            for variable, _ in action.assignments:
                writers[variable].append(action)
        for test, number in self._numeric:
            facts, variables = logic.reads(test.amount)
            for action in self._task.actions if facts else {a for variable in variables for a in writers[variable]}:
                if can_raise(self._task, action, test.amount):
                    self._gives[action.index].append(number)

    def _inverse(self, lists: list[list[int]]) -> Lists:
        inverse: list[list[int]] = [[] for _ in range(self._count)]
        for operator, propositions in enumerate(lists):
            for proposition in propositions:
                inverse[proposition].append(operator)
        return _lists(inverse)


def _lists(lists: list[list[int]]) -> Lists:
    return Lists(np.cumsum([0, *map(len, lists)]), np.fromiter(chain.from_iterable(lists), np.int64))
